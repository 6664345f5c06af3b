"""Writing files so that a failure leaves the old one whole."""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from astropy.io import fits

from .._header.lookups import place_of
from .sources import opened


def _gzip(file: Any, mode: str) -> gzip.GzipFile:
    if _is_path(file):
        return gzip.GzipFile(file, mode)
    return gzip.GzipFile("", mode, fileobj=file)  # or it stores the name of the draft


_COMPRESSORS: dict[str, Any] = {".gz": _gzip, ".bz2": bz2.open, ".xz": lzma.open}
_SIGNATURES: dict[bytes, Any] = {
    b"\x1f\x8b": _gzip,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


def _is_path(output: Any) -> bool:
    return isinstance(output, str | os.PathLike)


def _real(path: Any) -> Path:
    """Where a path leads, so that a link to a file stays a link."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def require_writable(path: Any, overwrite: bool) -> None:
    """Raise if a file is in the way, or there is no folder for it."""
    real = _real(path)
    if not real.parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {str(real.parent)!r} to write {real.name!r} in."
        )
    if not overwrite and _has_content(real):
        raise FileExistsError(
            f"File {os.fspath(path)!r} already exists. If you mean to replace it, use "
            "overwrite=True."
        )


def existing_places(output: Any) -> set[tuple[Any, ...]]:
    """The extensions of a file that is to be added to, which must be whole FITS."""
    path = output if _is_path(output) else getattr(output, "name", None)
    if not _is_path(path) or not _has_content(_real(path)):
        return set()
    with opened(path) as source:
        places = {place_of(hdu) for hdu in source}
        source.require_whole()
    return places


def _compression(path: Path) -> Any:
    with path.open("rb") as stream:
        return _SIGNATURES.get(stream.read(2))


@contextmanager
def replacing(
    output: Any, overwrite: bool, compressor: Any = None
) -> Iterator[IO[bytes]]:
    """A stream whose bytes take the place of a file only once they are all on disk."""
    require_writable(output, overwrite)
    path = _real(output)
    if path.exists() and not path.is_file():  # a device or a pipe
        with path.open("wb") as stream:
            yield stream
        return
    compressor = compressor or _COMPRESSORS.get(Path(output).suffix.lower())
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    draft.touch(exist_ok=False)
    try:
        with draft.open("wb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            if compressor:
                with compressor(stream, "wb") as packed:
                    yield packed
            else:
                yield stream
            stream.flush()
            os.fsync(stream.fileno())
        require_writable(output, overwrite)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_extensions(
    output: Any, pieces: Iterable[Any], overwrite: bool, append: bool
) -> None:
    """Write some HDUs after an empty primary one, or after those that are there."""
    primary = fits.PrimaryHDU().header.tostring().encode("ascii")
    if not _is_path(output):
        _write_to_stream(output, primary, pieces, append)
        return
    path = _real(output)
    adding = append and _has_content(path)
    compressor = _compression(path) if adding else None
    with replacing(output, overwrite or append, compressor) as stream:
        if adding:
            with (compressor or open)(path, "rb") as old:
                shutil.copyfileobj(old, stream)
        else:
            stream.write(primary)
        for piece in pieces:
            stream.write(piece)


def _write_to_stream(
    stream: Any, primary: bytes, pieces: Iterable[Any], append: bool
) -> None:
    if not hasattr(stream, "write"):
        raise TypeError(
            f"Expected a path or a binary file object, not {type(stream).__name__}."
        )
    start = stream.seek(0, os.SEEK_END) if append else 0
    try:
        for piece in pieces if start else [primary, *pieces]:
            stream.write(piece)
        stream.flush()
    except BaseException:
        if append:
            with suppress(OSError):
                stream.truncate(start)
        raise
