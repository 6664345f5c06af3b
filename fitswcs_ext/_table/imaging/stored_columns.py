"""The values of some columns, from the bytes of some rows of a FITS table."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from ..._keywords.column_values import data_and_mask
from ..read_columns import ColumnOptions, read_columns

Block = dict[str, np.ndarray]  # the same rows of each column, NaN where null

_FITS_BLOCK = 2880
_UNSIGNED_LONG_ZERO = 2**63


def with_nulls(values: np.ndarray, mask: Any) -> np.ndarray:
    """Values with NaN, or blank text, wherever they are masked."""
    if not np.any(mask):
        return values
    if values.dtype.kind in "SU":
        return np.where(mask, values.dtype.type(), values)
    values = values.astype(float)
    values[mask] = np.nan
    return values


def hdu_of_rows(kind: Any, header: fits.Header, content: bytes, count: int) -> Any:
    """A table HDU that has only some rows, and no heap."""
    header = header.copy()
    header["NAXIS2"], header["PCOUNT"] = count, 0
    for keyword in ("THEAP", "CHECKSUM", "DATASUM"):
        header.remove(keyword, ignore_missing=True, remove_all=True)
    padding = b" " * (-len(content) % _FITS_BLOCK)
    return kind.fromstring(header.tostring().encode() + content + padding, uint=True)


@dataclass(frozen=True)
class _Field:
    """Where a column is in a row of a binary table, and what its numbers mean."""

    offset: int
    dtype: np.dtype
    is_logical: bool
    scale: float
    zero: float
    null: int | None

    def values(self, content: Any, count: int, width: int) -> np.ndarray:
        row = {"formats": [self.dtype], "offsets": [self.offset], "itemsize": width}
        stored = np.frombuffer(content, {"names": ["cell"], **row}, count)["cell"]  # type: ignore[call-overload]
        if self.is_logical:
            return with_nulls(stored == ord("T"), stored == 0)
        values = stored = stored.astype(stored.dtype.newbyteorder("="))
        if (self.scale, self.zero, stored.dtype) == (1, _UNSIGNED_LONG_ZERO, np.int64):
            values = stored.view(np.uint64) ^ np.uint64(_UNSIGNED_LONG_ZERO)
        elif (self.scale, self.zero) != (1, 0):
            values = stored.astype(float) * self.scale + self.zero
        if self.null is None or stored.dtype.kind not in "iu":
            return values
        limits = np.iinfo(stored.dtype)
        # astropy writes the null of an unsigned column as it is meant, not as stored.
        is_stored = limits.min <= self.null <= limits.max
        return with_nulls(values, (stored if is_stored else values) == self.null)


class BinaryColumns:
    """Decodes only the columns asked for, since the others can be most of a row."""

    def __init__(self, hdu: Any, names: Collection[str], masks: dict[str, str]) -> None:
        self.width = hdu.header["NAXIS1"]
        self._masks = masks
        self._fields = {}
        row = hdu.columns.dtype
        for spec, name in zip(hdu.columns, row.names, strict=True):
            if spec.name in names or spec.name in masks.values():
                dtype, offset = row.fields[name][:2]
                self._fields[spec.name] = _Field(
                    offset,
                    dtype.newbyteorder(">"),
                    spec.format.format == "L",
                    spec.bscale or 1,
                    spec.bzero or 0,
                    None if spec.null in (None, "") else int(spec.null),
                )

    def decode(self, content: Any, count: int) -> Block:
        block = {
            name: field.values(content, count, self.width)
            for name, field in self._fields.items()
        }
        for name, mask in self._masks.items():
            block[name] = with_nulls(block[name], block.pop(mask) == 1)
        return block


class TextColumns:
    """Leaves the rows of an ASCII table to the table reader."""

    def __init__(self, hdu: Any, names: Collection[str]) -> None:
        self.width = hdu.header["NAXIS1"]
        self._names = names
        # Without the other cards, which would be parsed again for each block.
        self._header = fits.Header(
            card
            for card in hdu.header.cards
            if card.keyword.rstrip("0123456789") in _TEXT_LAYOUT
        ).tostring()

    def decode(self, content: Any, count: int) -> Block:
        header = fits.Header.fromstring(self._header)
        rows = bytes(content[: count * self.width])
        hdu = hdu_of_rows(fits.TableHDU, header, rows, count)
        columns = read_columns(hdu.data, hdu.header, ColumnOptions())
        return {n: with_nulls(*data_and_mask(columns[n])) for n in self._names}


_TEXT_LAYOUT = frozenset(
    "XTENSION BITPIX NAXIS PCOUNT GCOUNT TFIELDS TTYPE TFORM TBCOL TNULL TSCAL "
    "TZERO".split()
)
