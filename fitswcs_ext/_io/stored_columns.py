"""The values of some columns, from the bytes of some rows of a FITS table."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from .._header.column_values import data_and_mask
from .read_columns import ColumnOptions, read_columns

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
    code: str
    shape: tuple[int, ...]
    scale: float
    zero: float
    null: int | None

    def within(self, rows: np.ndarray) -> np.ndarray:
        """A view of the cells, in the bytes of some rows."""
        cells = rows[:, self.offset : self.offset + self.dtype.itemsize]
        return cells.view(self.dtype.base)

    def values(self, stored: np.ndarray) -> np.ndarray:
        """What the cells mean; ``stored`` has a flat one for each row."""
        if self.code == "X":
            stored = np.unpackbits(stored, axis=1)
        stored = stored[:, : math.prod(self.shape)].reshape(-1, *self.shape)
        if self.code == "L":
            return with_nulls(stored == ord("T"), stored == 0)
        values = stored
        if (self.scale, self.zero, stored.dtype) == (1, _UNSIGNED_LONG_ZERO, np.int64):
            values = stored.view(np.uint64) ^ np.uint64(_UNSIGNED_LONG_ZERO)
        elif (self.scale, self.zero) != (1, 0):
            values = stored.astype(float) * self.scale + self.zero
        if self.null is None:
            return values
        limits = np.iinfo(stored.dtype)
        # astropy writes the null of an unsigned column as it is meant, not as stored.
        is_stored = limits.min <= self.null <= limits.max
        return with_nulls(values, (stored if is_stored else values) == self.null)


@dataclass(frozen=True)
class BinaryColumns:
    """Decodes only the columns asked for, since the others can be most of a row."""

    width: int
    fields: dict[str, _Field]
    masks: dict[str, str]  # astropy can store a mask as a column of its own

    cost = 1  # the memory that a row needs, in events

    @classmethod
    def of(cls, hdu: Any, table: Any) -> "BinaryColumns":
        """The columns of an HDU that the reader has made ``table`` of."""
        shapes = {n: c.shape[1:] for n, c in table.columns.items()}
        hidden = set(hdu.columns.names) - set(shapes)
        masks = {name: f"{name}.mask" for name in shapes if f"{name}.mask" in hidden}
        shapes |= {mask: shapes[name] for name, mask in masks.items()}
        fields = {}
        row = hdu.columns.dtype
        for spec, name in zip(hdu.columns, row.names, strict=True):
            dtype, offset = row.fields[name][:2]
            is_integer = spec.format.format in "BIJK"
            fields[spec.name] = _Field(
                offset,
                dtype.newbyteorder(">"),
                spec.format.format,
                shapes.get(spec.name, ()),
                spec.bscale or 1,
                spec.bzero or 0,
                int(spec.null) if is_integer and spec.null not in (None, "") else None,
            )
        return cls(hdu.header["NAXIS1"], fields, masks)

    def only(self, names: Collection[str]) -> "BinaryColumns":
        masks = {name: self.masks[name] for name in names if name in self.masks}
        fields = {name: self.fields[name] for name in (*names, *masks.values())}
        return replace(self, fields=fields, masks=masks)

    def decode(self, chunks: Iterable[np.ndarray], count: int) -> Block:
        stored = {
            name: np.empty(
                (count, math.prod(field.dtype.shape)),
                field.dtype.base.newbyteorder("="),
            )
            for name, field in self.fields.items()
        }
        start = 0
        for rows in chunks:
            for name, field in self.fields.items():
                stored[name][start : start + len(rows)] = field.within(rows)
            start += len(rows)
        block = {
            name: field.values(stored[name]) for name, field in self.fields.items()
        }
        for name, mask in self.masks.items():
            block[name] = with_nulls(block[name], block.pop(mask) == 1)
        return block


@dataclass(frozen=True)
class TextColumns:
    """Leaves the rows of an ASCII table to the table reader."""

    width: int
    header: str
    names: Collection[str] = ()

    @classmethod
    def of(cls, hdu: Any) -> "TextColumns":
        # Without the other cards, which would be parsed again for each block.
        header = fits.Header(
            card
            for card in hdu.header.cards
            if card.keyword.rstrip("0123456789") in _TEXT_LAYOUT
        )
        return cls(header["NAXIS1"], header.tostring())

    @property
    def cost(self) -> int:
        return 1 + self.width // 16  # all its columns are decoded

    def only(self, names: Collection[str]) -> "TextColumns":
        return replace(self, names=list(names))

    def decode(self, chunks: Iterable[np.ndarray], count: int) -> Block:
        header = fits.Header.fromstring(self.header)
        rows = b"".join(chunk.tobytes() for chunk in chunks)
        hdu = hdu_of_rows(fits.TableHDU, header, rows, count)
        columns = read_columns(hdu.data, hdu.header, ColumnOptions())
        return {n: with_nulls(*data_and_mask(columns[n])) for n in self.names}


_TEXT_LAYOUT = frozenset(
    "XTENSION BITPIX NAXIS PCOUNT GCOUNT TFIELDS TTYPE TFORM TBCOL TNULL TSCAL "
    "TZERO".split()
)
