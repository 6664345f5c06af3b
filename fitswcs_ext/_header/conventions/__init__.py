"""Conventions that state coordinates otherwise than the FITS standard.

The rest of the package uses only the names in ``__all__``, and so names no
convention or telescope. A convention is a module with one or both of:

``recognise(entries, table)``
    Given the entries found so far, returns them with its own added or amended.
``standardise(entry, values, shape)``
    Given the values of some rows and the shape of their cells, returns both as
    the standard would state them, or raises the error of a `Fault`.
"""

from collections.abc import Sequence
from typing import Any

from ..._wcs.description import Param
from ..._wcs.errors import Fault
from ..cards import Card
from ..entry import Columns, Entry
from ..statements import Statements
from . import (
    aips,
    caldb,
    fits_idi,
    mbfits,
    old_events,
    row_images,
    sdfits,
    typed_columns,
)
from .common import OtherTables, TableHeader
from .sdfits import common_unit, stated_units
from .visibilities import warn_frequencies, warn_positions

__all__ = [
    "OtherTables",
    "column_cards",
    "common_unit",
    "companion_columns",
    "has_own_keyword",
    "other_tables",
    "recognise",
    "resolve",
    "standardise",
    "stated_units",
    "warn_frequencies",
    "warn_positions",
]

# In order: a later one sees what the earlier ones made.
_RECOGNISERS = (fits_idi, sdfits, caldb, mbfits, row_images, old_events, typed_columns)
_STANDARDISERS = (fits_idi, sdfits, caldb, aips)


def recognise(
    entries: list[Entry],
    statements: Statements,
    cards: Sequence[Card],
    columns: Columns,
    faults: list[Fault],
    tables: OtherTables | None = None,
) -> list[Entry]:
    table = TableHeader(
        statements, {c.keyword: c.value for c in cards}, columns, faults, tables
    )
    for convention in _RECOGNISERS:
        entries = convention.recognise(entries, table)
    return entries


def resolve(entry: Entry, columns: Columns, rows: Any) -> tuple[Entry, Columns]:
    """The entry and columns with the parameters that are derived row by row."""
    return entry, columns


def other_tables(entries: Sequence[Entry]) -> dict[str, dict[str, Any]]:
    """The columns of the tables, by EXTNAME, that a file needs beside ``entries``."""
    return {}


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    for convention in _STANDARDISERS:
        values, shape = convention.standardise(entry, values, shape)
    return values, shape


def companion_columns(
    entries: Sequence[Entry], cards: Sequence[Card], columns: Columns
) -> dict[str, tuple[str, str]]:
    """The columns that hold a data column's TDIMn or TUNITn, row by row.

    Each name maps to its template, such as ``"TDIM{n}"``, and to the data column.
    """
    table = TableHeader(Statements(), {c.keyword: c.value for c in cards}, columns, [])
    return {
        name: (stem + "{n}", entry.columns[0])
        for entry in entries
        if entry.convention
        for stem in ("TDIM", "TUNIT")
        if (name := sdfits.companion(table, stem, entry.columns[0]))
    }


def has_own_keyword(param: Param) -> bool:
    """False for a parameter that is not written as a keyword or column of its own."""
    return param.name not in caldb.EDGES


def column_cards(entry: Entry, number: int) -> list[Card]:
    """The cards that state the parameters which have no keyword of their own.

    ``number`` is that of the described column, and ``entry`` names columns as the
    file does.
    """
    text = caldb.cref_text(entry.values)
    return [Card(f"CREF{number}", text)] if text else []
