"""FITS-IDI: image keywords describe the column that TMATXn marks, shaped by MAXISi."""

import math
from dataclasses import replace
from typing import Any

from ..._wcs.description import MOST_AXES, Param
from ..cards import as_number
from ..entry import Entry, Ref
from ..keywords import Form
from .common import TableHeader, is_described
from .sdfits import at_reference_values, data_column

NAME = "fits-idi"


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    lengths = {}
    for i in range(1, MOST_AXES + 1):
        if column := table.column_named(f"MAXIS{i}"):
            lengths[Param("MAXIS", i)] = Ref(column)
        elif f"MAXIS{i}" in table.cards:
            lengths[Param("MAXIS", i)] = table.cards[f"MAXIS{i}"]
        else:
            break
    column = data_column(table, "FLUX") if lengths else None
    # DiFX marks column 11, wherever FLUX is.
    size = math.prod(as_number(length) or 0 for length in lengths.values())
    flux = table.column_named("FLUX")
    if column and flux and _size(table, column) != size == _size(table, flux):
        column = flux
    if column is None or is_described(entries, column):
        return entries
    own = table.image_entries(Form.ARRAY, column, NAME)
    return entries + [replace(e, values={**e.values, **lengths}) for e in own]


def _size(table: TableHeader, name: str) -> int:
    return math.prod(table.columns[name].shape[1:])


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    if entry.convention != NAME:
        return values, shape
    stated = [
        as_number(values.pop(p)) or 0 for p in sorted(values) if p.name == "MAXIS"
    ]
    if stated and (
        min(stated) < 1
        or math.prod(stated) != math.prod(shape)
        or any(n % 1 for n in stated)
    ):
        raise entry.fault(
            Param("MAXIS", 1),
            f"and the other MAXISi do not multiply to the {math.prod(shape)} elements "
            f"of a cell of {entry.columns[0]!r}. Correct them.",
        ).error()
    shape = tuple(map(int, stated)) or shape
    return at_reference_values(entry, values, shape), shape
