"""Conventions that state coordinates otherwise than the standard.

A convention is a module with either or both of two functions:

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
from .common import TableHeader

# In order: a later one sees what the earlier ones made.
_RECOGNISERS = (fits_idi, sdfits, caldb, mbfits, row_images, old_events, typed_columns)
_STANDARDISERS = (fits_idi, sdfits, caldb, aips)


def recognise(
    entries: list[Entry],
    statements: Statements,
    cards: Sequence[Card],
    columns: Columns,
    faults: list[Fault],
) -> list[Entry]:
    table = TableHeader(
        statements, {c.keyword: c.value for c in cards}, columns, faults
    )
    for convention in _RECOGNISERS:
        entries = convention.recognise(entries, table)
    return entries


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    for convention in _STANDARDISERS:
        values, shape = convention.standardise(entry, values, shape)
    return values, shape
