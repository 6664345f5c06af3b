"""The names of output files, which must not promise another format."""

import re

from .._io.files import require_writable

_NOT_FITS = frozenset(
    "csv ecsv tsv txt json xml vot html parquet h5 hdf5 asdf npy "
    "png pdf svg jpg jpeg eps".split()
)


def kind_of(path: str) -> str:
    """The ending of a name, before that of any compression."""
    match = re.search(r"\.(\w+?)(\.gz|\.bz2|\.xz)?$", path.lower())
    return match[1] if match else ""


def require_fits_output(path: str, overwrite: bool) -> None:
    """Raise whatever would stop the writing, before the long work."""
    if path == "-":
        raise ValueError("-o needs the name of a file: '-' is not standard output.")
    if (kind := kind_of(path)) in _NOT_FITS:
        raise ValueError(
            f"{path!r} would be a FITS file, and not {kind.upper()}. Give it a name "
            "that ends in .fits."
        )
    require_writable(path, overwrite)
