"""Opening FITS files, and choosing an HDU, with errors that say what is wrong."""

import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.io.fits.verify import VerifyWarning

from .._header.cards import is_hdu, mended
from .._header.lookups import find_lookup, place_of
from .._wcs.description import Lookup, LookupName
from .._wcs.errors import CoordinateError, UnreadableFileError, printable

TABLES = (fits.BinTableHDU, fits.TableHDU)
_GZIP = b"\x1f\x8b"
_CARD = 80
# What astropy raises on a header or data that make no sense.
_DAMAGE = (
    OSError, EOFError, zlib.error, fits.VerifyError, ValueError, TypeError,
    KeyError, IndexError, AttributeError, AssertionError, OverflowError, MemoryError,
)  # fmt: skip


def is_table(hdu: Any) -> bool:
    return isinstance(hdu, TABLES) and not isinstance(hdu, fits.CompImageHDU)


def _mend(header: fits.Header) -> None:
    """Replace the cards that astropy cannot read, in an HDU that it would refuse."""
    for place, card in enumerate(list(header.cards)):
        try:
            _ = card.value
        except fits.VerifyError:
            del header[place]
            header.insert(place, mended(card))


class Source:
    """The HDUs of a file, read as they are needed."""

    def __init__(self, hdus: Any, name: str) -> None:
        self.hdus = hdus
        self.name = name
        self._cut_short = False
        self._is_ours = False

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn astropy's ways of meeting a damaged file into one error."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    yield
                finally:
                    told = " ".join(str(warning.message) for warning in caught)
                    self._cut_short |= (
                        "truncated" in told or "validating header" in told
                    )
        except (CoordinateError, FileNotFoundError, PermissionError, IsADirectoryError):
            raise
        except _DAMAGE as error:
            short = (
                self._cut_short
                or isinstance(error, EOFError)
                or "END card" in str(error)
            )
            raise self.damaged(short, str(error)) from error
        for warning in caught:
            # Those of verification concern keywords, on which we report ourselves.
            if not issubclass(warning.category, VerifyWarning) and not self._cut_short:
                warnings.warn(
                    printable(warning.message), warning.category, stacklevel=4
                )

    def damaged(self, short: bool, reason: str = "") -> UnreadableFileError:
        if short:
            what = "is truncated: it ends before its last HDU does. Fetch it again"
        elif "SIMPLE" in reason or "Empty" in reason:
            what = "is not a FITS file: it does not begin with a FITS header"
        else:
            what = f"is a damaged FITS file: {reason.rstrip('.')}"
        return UnreadableFileError(printable(f"{self.name} {what}."))

    def __iter__(self) -> Iterator[Any]:
        hdus = iter(self.hdus)
        while True:
            with self.guarded():
                hdu = next(hdus, None)
                try:
                    _ = hdu is None or place_of(hdu)
                except fits.VerifyError:
                    _mend(hdu.header)  # type: ignore[union-attr]
            if hdu is None:
                return
            yield hdu

    def require_whole(self) -> None:
        """Raise if the file ends too soon; this may read all of it."""
        last = [*self][-1:]
        # A file that says SIMPLE = F has one HDU, of unknown extent.
        info: Any = self._is_ours and last and getattr(last[0], "fileinfo", dict)()
        if info and info["file"].compression:
            with self.guarded():  # astropy takes a broken stream for its end
                info["file"].seek(info["datLoc"] + info["datSpan"])
                while info["file"].read(2**20):
                    pass
        if self._cut_short:
            raise self.damaged(short=True)

    def data(self, hdu: Any) -> Any:
        with self.guarded():
            try:
                return hdu.data
            except fits.VerifyError:
                _mend(hdu.header)
                return hdu.data

    def cell(self, name: LookupName) -> Lookup | None:
        """The lookup that a -TAB axis names, if it is here."""
        return find_lookup(self, name, self.data)

    def choose(self, which: Any, wanted: str = "") -> Any:
        """The HDU that a number, a name or a (name, version) pair picks."""
        if isinstance(which, int | np.integer) and which < 0:
            which += len(list(self))
        name, version = which if isinstance(which, tuple) else (which, None)
        for number, hdu in enumerate(self):
            named = isinstance(name, str) and hdu.name.upper() == name.strip().upper()
            if (
                hdu is which
                or (not isinstance(name, str) and number == name)
                or (named and version in (None, hdu.ver))
            ):
                if wanted == "table" and not is_table(hdu):
                    raise self.lacks(f"HDU {which!r} of {self.name} is not a table.")
                return hdu
        raise self.lacks(f"{self.name} has no HDU {which!r}.")

    def lacks(self, message: str) -> CoordinateError:
        """An error that lists the HDUs, unless the file is truncated."""
        choices = ", ".join(
            f"{number} {hdu.name!r} ({'table' if is_table(hdu) else 'image'})"
            for number, hdu in enumerate(self)
        )
        self.require_whole()
        return CoordinateError(printable(f"{message} Its HDUs are: {choices}."))


@contextmanager
def opened(source: Any, **options: Any) -> Iterator[Source]:
    """A path, a file object, an HDU or an HDUList; what we open, we close."""
    if isinstance(source, Source):
        yield source
        return
    if isinstance(source, fits.HDUList):
        yield Source(source, source.filename() or "The HDUList")
        return
    if is_hdu(source):
        yield Source([source], "The HDU")
        return
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "read"):
        raise TypeError(
            "Expected a path, a file object, an HDU or an HDUList, not "
            f"{type(source).__name__}."
        )
    result = Source(
        [], os.fspath(source) if is_path else str(getattr(source, "name", "The file"))
    )
    with ExitStack() as stack:
        with result.guarded():
            if is_path and os.path.exists(path := os.path.expanduser(source)):
                # astropy leaves a file open when it refuses its first header.
                source = stack.enter_context(open(path, "rb"))
                _require_not_text(source.peek(_CARD + 2), result.name)
            elif is_path and re.fullmatch(r"(?!.*://).+\[.*\]", result.name):
                raise FileNotFoundError(
                    f"There is no file {result.name!r}. Give an HDU as hdu=, and not "
                    "in brackets."
                )
            elif isinstance(source, io.BytesIO) and source.getbuffer()[:2] == _GZIP:
                source.seek(0)  # astropy looks for compression only in real files
                source = stack.enter_context(gzip.GzipFile(fileobj=source, mode="rb"))
            result.hdus, result._is_ours = fits.open(source, **options), True
        stack.callback(_close, result.hdus, is_path)
        yield result


def _require_not_text(start: bytes, name: str) -> None:
    if start.startswith(b"SIMPLE") and b"\n" in start[: _CARD + 2]:
        raise UnreadableFileError(
            f"{printable(name)} is not a FITS file, but a header saved as lines of "
            "text. astropy's Header.fromtextfile reads such a file."
        )


def _close(hdus: fits.HDUList, file_too: bool) -> None:
    # In a stream that stays open, astropy reads on, through HDUs that nobody wanted.
    with warnings.catch_warnings(), suppress(*_DAMAGE):
        warnings.simplefilter("ignore")
        hdus.close(closed=file_too)
