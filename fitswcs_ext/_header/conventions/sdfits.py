"""SDFITS: image keywords, as cards or as columns, describe the DATA column."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from ..._units import read_unit
from ..._wcs.description import MATRICES, Description, Param
from ..._wcs.frames.observer import mjd
from ..cards import as_number
from ..column_values import is_numeric, texts, unit_of
from ..entry import Entry, Ref
from ..keywords import Form
from .common import TableHeader, is_described

NAME = "sdfits"
TDIM, CLOCK = Param("TDIM"), Param("TIME")
_DIMENSIONS = re.compile(r"\(\s*\d{1,9}(\s*,\s*\d{1,9})*\s*\)")
# Temperature scales, which TUNITn holds for kelvin. As a unit, Ta is 1e12 years.
_TEMPERATURE = re.compile(r"T_?(A|R|B|MB|SYS)[*']?", re.IGNORECASE)


def data_column(table: TableHeader, *other_names: str) -> str | None:
    """The column that image-style keywords would describe."""
    for name, n in table.number.items():
        if table.cards.get(f"TMATX{n}") in (True, "T"):
            return name
    named = (table.column_named(name) for name in ("DATA", "SPECTRUM", *other_names))
    return next((name for name in named if name and table.holds_arrays(name)), None)


def companion(table: TableHeader, stem: str, column: str) -> str | None:
    """The TDIMn or TUNITn column that speaks for ``column``."""
    if own := table.column_named(f"{stem}{table.number[column]}"):
        return own
    if column != data_column(table):
        return None
    # Tools that drop columns leave the old number in the name.
    names = list(table.columns)
    for name in names:
        match = re.fullmatch(rf"{stem}([1-9]\d*)", name.upper())
        n = int(match[1]) if match else 0
        if n and (n > len(names) or not table.holds_arrays(names[n - 1])):
            return name
    return None


def data_unit(text: str) -> Any:
    """The unit that a cell of a TUNITn column names."""
    return (
        u.K if _TEMPERATURE.fullmatch(text) else read_unit(text, parse_strict="silent")
    )


def stated_units(column: Any) -> list[Any]:
    """The different units that the rows of a TUNITn column name."""
    values = texts(column, slice(None))
    units: list[Any] = []
    for text in np.unique(values) if values is not None else ():
        if (unit := data_unit(str(text))) not in units:
            units.append(unit)
    return units


def common_unit(column: Any) -> Any:
    """The unit that every row of a TUNITn column names, if there is one."""
    units = stated_units(column)
    if len(units) != 1 or units[0] == u.one:
        return None
    return None if isinstance(units[0], u.UnrecognizedUnit) else units[0]


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    by_row = any(p.i for p in table.statements.image_columns.get(" ", {}))
    marked = any(key.startswith("TMATX") for key in table.cards)
    if by_row or marked or table.text("EXTNAME") == "SINGLE DISH":
        column = data_column(table)
        is_claimed = any(entry.convention for entry in entries)
        if column and not (is_claimed or is_described(entries, column)):
            own = table.image_entries(Form.ARRAY, column, NAME)
            entries = entries + [_with_clock(entry, table) for entry in own]
    if not any(name.upper().startswith("TDIM") for name in table.columns):
        return entries
    return [_with_dimensions(entry, table) for entry in entries]


def _with_clock(entry: Entry, table: TableHeader) -> Entry:
    """With TIME, the seconds since the midnight of a DATE-OBS that has no time."""
    name = table.column_named("TIME")
    if name is None:
        clock: Any = as_number(table.cards.get("TIME"))
    else:
        column = table.columns[name]
        is_seconds = is_numeric(column) and unit_of(column) in (None, u.s)
        clock = Ref(name) if is_seconds and not table.holds_arrays(name) else None
    if clock is None or Param("DATE-OBS") not in entry.stated:
        return entry
    return replace(entry, inherited={**entry.inherited, CLOCK: clock})


def _with_dimensions(entry: Entry, table: TableHeader) -> Entry:
    name = (
        companion(table, "TDIM", entry.columns[0]) if entry.form is Form.ARRAY else None
    )
    if name is None:
        return entry
    return replace(
        entry,
        values={**entry.values, TDIM: Ref(name)},
        labels={**entry.labels, TDIM: name},
    )


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    if text := values.pop(TDIM, ""):
        stated = (
            tuple(map(int, re.findall(r"\d+", text)))
            if _DIMENSIONS.fullmatch(text)
            else ()
        )
        if not stated or math.prod(stated) > math.prod(shape):
            raise entry.fault(
                TDIM,
                f"is {text!r}, which are not the dimensions of a cell of "
                f"{math.prod(shape)} elements. Correct it.",
            ).error()
        shape = stated
    clock, date = values.pop(CLOCK, None), values.get(Param("DATE-OBS"))
    if clock is not None and date is not None and np.char.str_len(date).max() <= 10:
        midnight = mjd(Description(0, {Param("DATE-OBS"): date}), "OBS")
        if midnight is not None:
            values.setdefault(Param("MJD-OBS"), midnight + clock / 86400)
    if entry.convention == NAME:
        values = at_reference_values(entry, values, shape)
    return values, shape


def at_reference_values(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> dict[Param, Any]:
    """Put each axis of one pixel at its CRVAL, and let no other lean on a default."""
    axes = {
        param.i
        for param in values
        if param.name in ("CTYPE", "CRVAL", "CDELT", "CRPIX")
    }
    in_matrix = {param.i for param in values if param.name in MATRICES}
    for i in sorted(axes):
        single = shape[i - 1 : i] in ((), (1,))
        needed = (
            ["CRVAL"]
            if single
            else ["CRVAL", "CRPIX", *["CDELT"] * (i not in in_matrix)]
        )
        for name in needed:
            if Param(name, i) not in values:
                raise entry.fault(
                    Param(name, i),
                    f"is neither a card nor a column, but axis {i} of "
                    f"{entry.columns[0]!r} needs it. Add it.",
                ).error()
        if Param("CRPIX", i) not in values or not (
            Param("CDELT", i) in values or i in in_matrix
        ):
            values[Param("CRPIX", i)] = 1.0
    return values
