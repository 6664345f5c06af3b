"""Whatever a user gives as events, with its keywords read and its rows not yet."""

import bz2
import gzip
import lzma
import math
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._header.cards import Card, is_hdu, read_cards
from .._header.column_values import data_and_mask
from .._io.lazy_gzip import LazyGzipFile
from .._io.loading import load
from .._io.read import as_table, read_table
from .._io.read_columns import ColumnOptions
from .._io.runs import Run, Stored
from .._io.sources import Source, is_table, opened
from .._io.stored_columns import BinaryColumns, TextColumns, hdu_of_rows
from .._io.write_header import meta_cards
from .._table.column_cards import table_notes
from .._wcs.errors import CoordinateError, printable

# By the first two bytes. Any other kind of file is left to astropy, and read whole.
_STREAMED: dict[bytes, Any] = {
    b"SI": None,
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


@dataclass(frozen=True)
class EventList:
    """A table of events. Where they are in a file, ``table`` is only a sample."""

    name: str
    table: Table
    nrows: int
    file: Stored | None = None

    @cached_property
    def cards(self) -> list[Card]:
        """The cards of its header that belong to no column."""
        return list(meta_cards(self.table.meta, table_notes(self.table.columns)[0]))

    def run(self, names: Collection[str]) -> Run:
        """All rows of some columns."""
        cell_size = max([1, *(math.prod(self.table[n].shape[1:]) for n in names)])
        if self.file is None:
            arrays = {name: data_and_mask(self.table[name]) for name in names}
            return Run(self.nrows, arrays, None, cell_size)
        stored = replace(self.file, columns=self.file.columns.only(names))
        return Run(self.nrows, {}, stored, cell_size)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which file is at fault, since it may be one among many."""
        try:
            yield
        except CoordinateError as error:
            if self.file is None:
                raise
            raise CoordinateError(f"{printable(self.name)}: {error}") from None


def event_lists(source: Any, hdu: Any) -> list[EventList]:
    """One list for a table, a path, a file object or an HDU; or one for each."""
    is_one = (
        isinstance(
            source, str | bytes | os.PathLike | Table | fits.HDUList | np.ndarray
        )
        or hasattr(source, "read")
        or not isinstance(source, Iterable)
    )
    if isinstance(source, np.ndarray) and source.dtype.kind in "UO":
        source, is_one = np.asarray(source).ravel().tolist(), False
    sources = [source] if is_one else list(source)
    if not sources:
        raise CoordinateError("There are no event lists to bin. Give at least one.")
    return [_event_list(one, hdu, n) for n, one in enumerate(sources, 1)]


def _event_list(source: Any, hdu: Any, number: int) -> EventList:
    name = f"event list {number}"
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if os.path.isfile(path := os.path.abspath(os.path.expanduser(name))):
            with open(path, "rb") as stream:
                signature = stream.read(2)
            if signature in _STREAMED:
                return _in_file(name, path, _STREAMED[signature], hdu)
    elif isinstance(source, Table):
        return EventList(name, source, len(source))
    elif not (
        is_hdu(source) or isinstance(source, fits.HDUList) or hasattr(source, "read")
    ):
        raise TypeError(
            "Expected a Table, a path, a file object, an HDU or a list of them, not "
            f"{type(source).__name__}."
        )
    table = read_table(source, hdu, unit_parse_strict="silent")
    return EventList(name, table, len(table))


def _in_file(name: str, path: str, decompress: Any, which: Any) -> EventList:
    with ExitStack() as stack:
        is_gzip = decompress is gzip.open
        given: Any = stack.enter_context(LazyGzipFile(path, "rb")) if is_gzip else name
        source = stack.enter_context(opened(given, memmap=False))
        if is_gzip:  # first, or astropy would unpack the rest as it lets go
            stack.callback(given.close)
        hdu, loaded = _pick(source, which)
        offset, nrows = hdu.fileinfo()["datLoc"], hdu.header["NAXIS2"]
        end = offset + hdu.header["NAXIS1"] * nrows
        if not decompress and os.path.getsize(path) < end:
            raise source.damaged(short=True)  # now, and not after all the other files
        table = as_table(loaded, False, "silent", "")
    columns = (
        TextColumns.of(loaded.hdu)
        if isinstance(hdu, fits.TableHDU)
        else BinaryColumns.of(loaded.hdu, table)
    )
    # A copy lets go of the HDU, which counts when there are thousands of files.
    return EventList(
        name, table.copy(), nrows, Stored(path, offset, columns, decompress)
    )


def _sample(hdu: Any) -> Any:
    """A table HDU without its rows; with one if ASCII, as astropy needs one there."""
    if not isinstance(hdu, fits.TableHDU):
        return hdu_of_rows(type(hdu), hdu.header, b"", 0)
    place = hdu.fileinfo()
    place["file"].seek(place["datLoc"])
    width = hdu.header["NAXIS1"]
    row = place["file"].read(width) if hdu.header["NAXIS2"] else b""
    return hdu_of_rows(fits.TableHDU, hdu.header, row.ljust(width), 1)


def _pick(source: Source, which: Any) -> tuple[Any, Any]:
    """The HDU that the table reader would take, and the reading of its `_sample`."""
    hdus = (
        filter(is_table, source) if which is None else [source.choose(which, "table")]
    )
    first = None
    for hdu in hdus:
        cards = read_cards(hdu.header)
        with source.guarded():
            sample = _sample(hdu)
        loaded = load(source, sample, ColumnOptions(), cards)
        if loaded.scan.entries or loaded.is_serialized:
            return hdu, loaded
        first = first or (hdu, loaded)
    if first is None:
        raise source.lacks(f"{source.name} has no table.")
    source.require_whole()
    return first
