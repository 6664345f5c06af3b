"""Pixel-list columns that state less than a description does: at most a TUNIT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from .._header.column_values import is_numeric, is_ragged, unit_of
from .._table.attach import add_system
from .._table.binding import bindings
from .._units import quiet_text
from .._wcs.description import Description, Param
from .._wcs.linear import LinearStep
from .._wcs.unit_scales import scale_between
from .axes import with_column_names

# A column in any other unit, such as pixel or chan, is not yet a coordinate.
_PHYSICAL = (u.m, u.s, u.Hz, u.J, u.m**-1)


def plain_columns(table: Table) -> list[str]:
    """The columns of single numbers that have no part in a primary description."""
    taken = set()
    for binding in bindings(table.columns):
        taken |= binding.entry.refs()
        taken |= set(binding.names if binding.entry.key == " " else ())
    return [
        name
        for name, column in table.columns.items()
        if name not in taken
        and is_numeric(column)
        and column.ndim == 1
        and not is_ragged(column)
    ]


def as_axis(name: str, column: Any) -> Description:
    """The description that a plain column has by default."""
    unit = unit_of(column)
    values = {} if unit is None else {Param("CUNIT", 1): unit}
    return with_column_names(Description(1, values), [name])


def with_plain_axes(table: Table, names: Sequence[str]) -> Table:
    """The table, or a copy in which the plain ones of ``names`` are their own axes.

    That is what the defaults of Paper I make of them. The primary description is
    stated, since an alternate may not be given without one.
    """
    plain = set(plain_columns(table)).intersection(names)
    if plain:
        table = table.copy()
    for name in plain:
        unit = quiet_text(unit_of(table[name]))
        add_system(table, name, {"CRVAL1": 0.0} | ({"CUNIT1": unit} if unit else {}))
    return table


def with_column_units(description: Description, columns: Sequence[Any]) -> Description:
    """With TUNIT for a missing TCUNI, on each axis that does not rescale its column."""
    units = {}
    for i, column in zip(description.axes, columns, strict=True):
        kind, unit = description.types[i], unit_of(column)
        if (
            kind.kind == "other"
            and not kind.algorithm
            and description.units[i] == u.one
            and any(scale_between(unit, physical) for physical in _PHYSICAL)
        ):
            scales = LinearStep.of(description).scales(i)
            if all(np.all(scale == (i == j)) for j, scale in scales.items()):
                units[Param("CUNIT", i)] = unit
    return description.updated(units)
