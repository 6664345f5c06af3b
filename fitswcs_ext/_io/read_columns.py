"""The data of a table HDU as columns, with the nulls that the standard defines."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn

from .._units import read_unit

_DISPLAY = re.compile(r"(EN|ES|[ALIBOZFEGD])(\d{1,3})(?:\.(\d{1,3}))?(?:E\d+)?")
_DISPLAY_TYPES = {"I": "d", "B": "b", "O": "o", "Z": "x", "F": "f", "G": "g"}

HEAP_TYPES = {
    "L": "?",
    "B": "u1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "E": ">f4",
    "D": ">f8",
    "C": ">c8",
    "M": ">c16",
}


@dataclass(frozen=True)
class ColumnOptions:
    mask_invalid: bool = True
    strip_spaces: bool = True
    ctrl: str = ""


def python_format(tdisp: Any) -> str | None:
    """The format string for a TDISP value, or None if that is none."""
    match = _DISPLAY.fullmatch(str(tdisp).strip())
    if not match:
        return None
    code, width, precision = match.groups()
    if code in "AL":
        return f"{{:>{width}}}"
    if code in "IBOZ":
        return f"{{:{width}{_DISPLAY_TYPES[code]}}}"
    return precision and f"{{:{width}.{precision}{_DISPLAY_TYPES.get(code, 'e')}}}"


def read_columns(
    data: fits.FITS_rec, header: fits.Header, options: ColumnOptions
) -> dict[str, Column]:
    """The columns of a table's data, not copied where that can be helped."""
    stored, is_ascii = np.asarray(data), header["XTENSION"] == "TABLE"
    columns = {}
    for place, spec in enumerate(data.columns):
        raw = stored[stored.dtype.names[place]]  # type: ignore[index]
        written_null = header.get(f"TNULL{place + 1}") if is_ascii else None
        if is_ascii and "D" in str(written_null) and spec.format.format != "A":
            values = _from_text(spec, raw)
        elif _is_offset_long(spec):
            values = _offset_longs(spec, raw)
        else:
            values = _field(data, place, options)
        if values.dtype.kind == "O":
            values = _ragged(data, place, header)
        elif values.dtype.kind in "SU":
            values = np.asarray(values)
            values = np.char.rstrip(values) if options.strip_spaces else values
        mask, fill = (
            _text_nulls(written_null, values, raw) if is_ascii else (None, None)
        )
        if mask is None:
            mask, fill = _nulls(spec, values, raw, options)
        if mask is None:
            column = Column(values, name=spec.name, copy=False)
        else:
            column = MaskedColumn(
                values, name=spec.name, mask=mask, fill_value=fill, copy=False
            )
        if spec.unit and spec.unit.strip():
            column.unit = read_unit(spec.unit, ctrl=options.ctrl, parse_strict="silent")
        if display := python_format(spec.disp):
            with suppress(
                ValueError
            ):  # one that does not suit the values only shows them
                column.format = display
        columns[spec.name] = column
    return columns


def _field(data: fits.FITS_rec, place: int, options: ColumnOptions) -> np.ndarray:
    if not (options.mask_invalid and data.columns[place].format.endswith("L")):
        return data.field(place)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*contains NULL")  # we mask those
        return data.field(place)


def _is_offset_long(spec: fits.Column) -> bool:
    """Whether it is a 64-bit column with a TZERO on which astropy fails."""
    is_unsigned = (spec.bscale or 1, spec.bzero) == (1, 2**63)
    return spec.format.format == "K" and bool(spec.bzero) and not is_unsigned


def _offset_longs(spec: fits.Column, raw: np.ndarray) -> np.ndarray:
    """As integers where they can be, since a float holds only 53 of their bits."""
    scale, zero, limits = spec.bscale or 1, spec.bzero, np.iinfo(np.int64)
    is_real = raw != int(spec.null) if spec.null not in (None, "") else True
    if scale == 1 and zero == int(zero):
        low, high = raw.min(initial=0, where=is_real), raw.max(initial=0, where=is_real)
        if limits.min <= int(low) + int(zero) and int(high) + int(zero) <= limits.max:
            return raw + np.int64(zero)
    return raw.astype(float) * scale + zero


def _from_text(spec: fits.Column, raw: np.ndarray) -> np.ndarray:
    """Numbers with a null such as INDEF, whose D astropy takes for an exponent."""
    text = np.char.strip(raw.astype("S"))
    text[(text == str(spec.null).strip().encode()) | (text == b"")] = b"0"
    kind = np.int64 if spec.format.format == "I" else float
    values = np.char.replace(text, b"D", b"E").astype(kind)
    if (spec.bscale or 1, spec.bzero or 0) == (1, 0):
        return values
    return values * float(spec.bscale or 1) + float(spec.bzero or 0)


def _text_nulls(
    null: Any, values: np.ndarray, raw: np.ndarray
) -> tuple[np.ndarray | None, Any]:
    """`_nulls` for an ASCII table: the fields that are TNULL, and blank floats."""
    is_float = values.dtype.kind == "f"
    if raw.dtype.kind not in "SU" or (null is None and not is_float):
        return None, None
    text = np.char.strip(raw.astype("S"))
    mask = (text == b"") & is_float
    if null is not None:
        mask |= text == str(null).strip().encode()
    elif not mask.any():
        return None, None
    return mask, np.nan if is_float else None


def _nulls(
    spec: fits.Column,
    values: np.ndarray,
    raw: np.ndarray,
    options: ColumnOptions,
) -> tuple[np.ndarray | None, Any]:
    """A column's mask, or None, and the value that fills it."""
    kind, mask, fill = values.dtype.kind, None, None
    if spec.null not in (None, "") and raw.dtype.kind in "iu" and kind != "O":
        if _is_offset_long(spec):
            return raw == int(spec.null), np.nan if kind == "f" else None
        null = _physical_null(spec, raw.dtype)
        if kind == "f":  # scaled, so allow for rounding
            return np.abs(values - null) < abs(spec.bscale or 1) / 2, np.nan
        if (
            kind in "iu"
            and np.iinfo(values.dtype).min <= null <= np.iinfo(values.dtype).max
        ):
            return values == null, null
    elif options.mask_invalid and kind in "fc":
        mask, fill = np.isnan(values), np.nan
    elif options.mask_invalid and kind in "SU":
        fill = values.dtype.type()
        mask = values == fill
    elif options.mask_invalid and kind == "b" and spec.format.format == "L":
        # A column of nothing but zeros was meant as false, by a careless writer.
        mask, fill = (raw == 0) & (raw.max(initial=0) >= ord("F")), False
    return (mask, fill) if mask is not None and mask.any() else (None, None)


def _physical_null(spec: fits.Column, stored: np.dtype) -> Any:
    """TNULL after TSCAL and TZERO, to which it is prior."""
    null, scale, zero = int(spec.null), spec.bscale or 1, spec.bzero or 0
    limits = np.iinfo(stored.str.replace("u", "i") if stored.itemsize > 1 else "u1")
    if not limits.min <= null <= limits.max:
        return null  # astropy writes that of an unsigned column as it is meant
    return null + int(zero) if scale == 1 and zero == int(zero) else null * scale + zero


def _ragged(data: fits.FITS_rec, place: int, header: fits.Header) -> np.ndarray:
    """The cells of a variable-length column, scaled, and masked at TNULL."""
    spec, field = data.columns[place], data.field(place)
    scale, zero = spec.bscale or 1, spec.bzero or 0
    heap = _heap(data, header) if (scale, zero) != (1, 0) else None
    stored = np.asarray(data)
    cells = np.empty(len(field), object)
    for row, cell in enumerate(field):
        cell = np.asarray(cell)
        if cell.dtype.kind in "SU":
            cells[row] = "".join(c or " " for c in cell.astype(str).ravel().tolist())
            continue
        if spec.format.p_format == "L" and cell.dtype.kind != "b":
            cell = cell == ord("T")  # astropy 7 leaves the letters
        if heap is not None:  # astropy would scale into the stored type, and overflow
            count, start = stored[row][place].tolist()
            kind = HEAP_TYPES[spec.format.p_format]
            cell = np.frombuffer(heap, kind, count, start).reshape(cell.shape)
        if spec.null not in (None, "") and cell.dtype.kind in "iu":
            cell = np.ma.masked_equal(cell, int(spec.null))
        cells[row] = (
            cell
            if heap is None
            else cell.astype(np.result_type(cell, float)) * scale + zero
        )
    return cells


def _heap(data: fits.FITS_rec, header: fits.Header) -> np.ndarray | None:
    """The bytes of the heap, if the data came from a file."""
    size = header["NAXIS1"] * header["NAXIS2"]
    whole: Any = data
    while isinstance(whole, np.ndarray) and whole.nbytes <= size:
        whole = whole.base
    if not isinstance(whole, np.ndarray):
        return None
    return np.asarray(whole).view(np.uint8)[header.get("THEAP", size) :]
