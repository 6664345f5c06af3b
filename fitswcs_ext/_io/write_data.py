"""The bytes of a table's columns, and the cards that say how they are stored.

astropy does the work, on columns made ready for it: left alone it would give a
null to a real value, write small integers as logicals, and flatten the cells of
variable-length columns.
"""

import io
import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Column, QTable
from astropy.utils.masked import Masked

from .._header.cards import Card, read_cards
from .._header.column_values import data_and_mask
from .._table.column_cards import card_value, integer_storage
from .._table.column_meta import META_KEY
from .._wcs.card_text import is_header_text
from .._wcs.errors import CoordinateError
from .read_columns import HEAP_TYPES, python_format

BLOCK = 2880
_EXACT_IN_FLOAT = 2**52
_VARIABLE = re.compile(rf"1?[PQ]([{''.join(HEAP_TYPES)}])")
_WIDER = {"i1": "i2", "f2": "f4"}
_HEAP_WIDER = {**_WIDER, "u2": "i4", "u4": "i8"}


@dataclass
class Encoded:
    """A table's data, and its storage cards by stem for each column as written."""

    columns: dict[str, dict[str, Any]]
    others: list[Card]  # NAXISn and the like, and what astropy adds for its mixins
    pieces: list[Any] = field(default_factory=list)


def is_plain(column: Any) -> bool:
    """Whether a column is one array with at most a unit, and so one FITS column."""
    if isinstance(column, Masked):
        column = column.unmasked
    simple = type(column) is u.Quantity or isinstance(
        column, Column | u.FunctionQuantity
    )
    return simple and not column.dtype.names


def encode(
    columns: Mapping[str, Any], was: Mapping[str, Mapping[str, Card]]
) -> Encoded:
    """Encode some columns; ``was`` has the cards that each was read with."""
    heap = bytearray()
    ready, patches = {}, {}
    for name, column in columns.items():
        if not is_header_text(name) or len(name) + name.count("'") > 68:
            raise CoordinateError(
                f"The column name {name!a} does not fit a FITS header, which takes up "
                "to 68 printable ASCII characters. Rename the column."
            )
        if is_plain(column):
            ready[name], patches[name] = _prepared(
                name, column, was.get(name, {}), heap
            )
        else:
            ready[name] = column.copy()
            ready[name].info.meta = own_meta(column)
    # astropy would give a column of no width one element. It needs only its cards.
    wide = {name: c for name, c in ready.items() if 0 not in c.shape[1:]}
    if ready and not wide:
        raise CoordinateError(
            "No column has any elements, so there is nothing to write."
        )
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)  # on unusual names
        QTable(wide, copy=False).write(buffer, format="fits")
    buffer.seek(BLOCK)
    cards = read_cards(fits.Header.fromfile(buffer))
    result = _sorted(cards)
    for name, patch in patches.items():
        result.columns.setdefault(name, {}).update(patch)
    counts = {"PCOUNT": len(heap), "TFIELDS": len(result.columns)}
    result.others = [
        c._replace(value=counts.get(c.keyword, c.value)) for c in result.others
    ]
    size = math.prod(
        card.value for card in cards if card.keyword in ("NAXIS1", "NAXIS2")
    )
    result.pieces = [
        buffer.getbuffer()[buffer.tell() :][:size],
        heap,
        bytes(-(size + len(heap)) % BLOCK),
    ]
    return result


def _sorted(cards: list[Card]) -> Encoded:
    by_number: dict[str, dict[str, Any]] = {}
    others = []
    for card in cards:
        if match := re.fullmatch(r"(T[A-Z]+)(\d+)", card.keyword):
            by_number.setdefault(match[2], {})[match[1]] = card.value
        else:
            others.append(card)
    ordered = (by_number[n] for n in sorted(by_number, key=int))
    return Encoded({stored["TTYPE"]: stored for stored in ordered}, others)


def own_meta(column: Any) -> dict[str, Any]:
    return {
        key: value for key, value in (column.info.meta or {}).items() if key != META_KEY
    }


def _prepared(
    name: str, column: Any, was: Mapping[str, Card], heap: bytearray
) -> tuple[Column, dict[str, Any]]:
    """A column that astropy writes faithfully, and the cards to correct afterwards."""
    data, mask = data_and_mask(column)
    data = _widened(data, _WIDER)
    patch: dict[str, Any] = {"TTYPE": name}
    fill = getattr(column, "fill_value", None)
    if (whole := _as_it_was_stored(column, data, mask, was)) is not None:
        (data, zero), fill = whole, None
        patch |= {"TZERO": zero} if zero else {}
    tform = str(card_value(was, "TFORM", "")).strip()
    if data.dtype.kind == "O" and _holds_text(data, tform):
        data = np.array(data.tolist() or "", ndmin=1)[: len(data)]
    kind = data.dtype.kind
    bits = re.fullmatch(r"(\d*)X", tform)
    if kind == "O":
        data = _descriptors(name, data, mask, heap, patch)
        if not len(data) and (stored := _VARIABLE.match(tform)):
            patch["TFORM"] = f"P{stored[1]}(0)"
    elif kind in "iu" and np.ndim(mask):
        data = _with_null(data, mask, fill, patch)
    elif kind == "b" and np.any(mask):
        data = np.where(mask, 0, np.where(data, ord("T"), ord("F"))).astype(np.uint8)
        patch["TFORM"] = f"{math.prod(data.shape[1:])}L"
    elif kind == "b" and bits and data.ndim == 2:
        patch |= {"TFORM": f"{data.shape[1]}X", "TDIM": None}
        data = np.packbits(data, axis=1)
    elif np.any(mask):
        data = np.where(
            mask, np.array(np.nan if kind in "fc" else "", data.dtype), data
        )
    if 0 in data.shape[1:]:
        patch["TFORM"] = f"0{_type_code(data.dtype) or 'A'}"
    if data.dtype.kind == "U":
        try:
            data = data.astype(f"S{max(data.dtype.itemsize // 4, 1)}")
        except UnicodeEncodeError as error:
            raise CoordinateError(
                f"Column {name!r} holds {error.object!a}, but FITS text is ASCII. "
                "Change it."
            ) from None
    display, tdisp = column.info.format, card_value(was, "TDISP")
    if display is not None and display == python_format(tdisp):
        if (tdisp.strip()[0] in "IBOZ") <= (kind in "iu"):
            patch["TDISP"] = tdisp
        display = None
    elif kind in "Ob":
        display = None
    ready = Column(
        data, description=column.info.description, meta=own_meta(column), copy=False
    )
    with suppress(ValueError):  # it suited the column before a change of type
        ready.format = display
    return ready, patch


def _holds_text(cells: np.ndarray, tform: str) -> bool:
    if not cells.size:
        return "A" in tform
    return all(isinstance(cell, str | bytes) for cell in cells.flat)


def _as_it_was_stored(
    column: Any, data: np.ndarray, mask: Any, was: Mapping[str, Card]
) -> tuple[np.ndarray, int] | None:
    """Integers and their TZERO, for floats that a QTable or that TZERO made of them.

    As floats they would be binned with other edges, by us and by CFITSIO.
    """
    storage = integer_storage(was)
    if storage is None or data.dtype.kind != "f":
        return None
    dtype, zero = storage
    if not (zero or isinstance(column, u.Quantity)) or abs(zero) > _EXACT_IN_FLOAT:
        return None
    values, limits = np.where(mask, 0, data.astype(float) - zero), np.iinfo(dtype)
    low, high = max(limits.min, -_EXACT_IN_FLOAT), min(limits.max, _EXACT_IN_FLOAT)
    fits_type = np.array_equal(values, np.rint(values).clip(low, high))
    if not fits_type or not np.all((values + zero == data) | mask):
        return None
    return values.astype(dtype), zero


def _type_code(dtype: np.dtype) -> str | None:
    codes = {np.dtype(kind).str[1:]: code for code, kind in HEAP_TYPES.items()}
    return codes.get(dtype.str[1:])


def _widened(data: np.ndarray, wider: Mapping[str, str]) -> np.ndarray:
    return (
        data.astype(wider[data.dtype.str[1:]]) if data.dtype.str[1:] in wider else data
    )


def _with_null(
    data: np.ndarray, mask: np.ndarray, fill: Any, patch: dict[str, Any]
) -> np.ndarray:
    """Integers with their masked elements set to a value that no other has."""
    limits, real = np.iinfo(data.dtype), data[~mask]
    own = (
        [int(fill)]
        if fill is not None and fill != np.ma.default_fill_value(data)
        else []
    )
    usual = [limits.min, limits.max] if limits.min else [limits.max, 0]
    choices = [
        n for n in own + usual * bool(mask.any()) if limits.min <= n <= limits.max
    ]
    null = next((n for n in choices if not (real == n).any()), None)
    if null is None and not mask.any():
        return data
    if null is None:
        used = np.unique(real)
        gaps = used[:-1][used[:-1] + 1 != used[1:]]
        if not len(gaps):
            return _with_null(data.astype(f"i{2 * data.itemsize}"), mask, None, patch)
        null = int(gaps[0]) + 1
    # TNULL is a stored value, and so comes before the TZERO of an unsigned column.
    offset = (
        2 ** (limits.bits - 1) if data.dtype.kind == "u" and data.itemsize > 1 else 0
    )
    patch["TNULL"] = null - offset
    return np.where(mask, np.array(null, data.dtype), data)


def _descriptors(
    name: str, data: np.ndarray, mask: Any, heap: bytearray, patch: dict[str, Any]
) -> np.ndarray:
    """Put variable-length cells on the heap; the length and the place of each."""
    hidden = np.broadcast_to(mask, data.shape).ravel()
    cells = [
        np.ma.asarray([] if gone else cell)
        for cell, gone in zip(data.flat, hidden, strict=True)
    ]
    filled = [cell for cell in cells if cell.size] or cells[:1] or [np.ma.zeros(0)]
    inner = {cell.shape[1:] for cell in filled}
    if (
        data.ndim > 1
        or len(inner) > 1
        or any(cell.dtype.kind not in "biufc" for cell in filled)
    ):
        raise CoordinateError(
            f"Column {name!r} holds objects that FITS cannot: each cell must be an "
            "array of numbers, with only its first axis changing in length."
        )
    joined = np.ma.concatenate([cell.ravel() for cell in filled])
    values, gaps = _widened(joined.data, _HEAP_WIDER), np.ma.getmaskarray(joined)
    if values.dtype.kind in "iu" and gaps.any():
        values = _with_null(values, gaps, None, patch)
    elif values.dtype.kind in "fc":
        values = np.where(gaps, np.array(np.nan, values.dtype), values)
    code = _type_code(values.dtype)
    if code is None:
        raise CoordinateError(
            f"Column {name!r} holds {values.dtype}, which has no variable-length form."
        )
    if code == "L":
        values = np.where(values, ord("T"), ord("F")).astype(np.uint8)
    sizes = np.array([cell.size for cell in cells], np.int64)
    starts = len(heap) + (np.cumsum(sizes) - sizes) * values.itemsize
    heap += values.astype(values.dtype.newbyteorder(">")).tobytes()
    wide, longest = len(heap) >= 2**31, int(sizes.max(initial=0))
    shape = inner.pop()
    dimensions = (*shape[::-1], longest // (math.prod(shape) or 1))
    patch["TFORM"] = f"{'Q' if wide else 'P'}{code}({longest})"
    patch["TDIM"] = f"({','.join(map(str, dimensions))})" if shape else None
    return np.stack([sizes, starts], axis=1).astype(np.int64 if wide else np.int32)
