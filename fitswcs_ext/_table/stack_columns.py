"""Stacking the values of columns whose units differ, or are only labels."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from astropy import table as astropy_table
from astropy import units as u
from astropy.table import QTable, Table

from .._header import conventions
from .._wcs.errors import listing


def stacked_columns(
    tables: Sequence[Table], pixels: Collection[str], data: Collection[str]
) -> Table:
    """Astropy's ``vstack``, with each column in one unit. It changes ``tables``.

    ``pixels`` are pixel-list columns, which are never converted. ``data`` are those
    that may have their unit in a TUNITn column.
    """
    if len(tables) == 1:
        return tables[0].copy()
    kind = QTable if any(isinstance(t, QTable) for t in tables) else None
    units = {}
    for name in dict.fromkeys(name for table in tables for name in table.colnames):
        holders = [table for table in tables if name in table.columns]
        columns = [table[name] for table in holders]
        _require_one_shape(name, columns)
        own = [column.unit for column in columns if _has_unit(column)]
        if not own or not all(isinstance(c, np.ndarray) for c in columns):
            continue
        unit, differ = own[-1], any(other != own[-1] for other in own)
        by_row = name in data and all(_has_row_units(t, name) for t in holders)
        if by_row and (differ or len(own) < len(columns)):
            unit = None  # each row goes on stating its own
        elif differ:
            if name in pixels or not all(map(unit.is_equivalent, own)):
                continue  # astropy warns, or refuses
        elif not (kind and _is_awkward(columns, unit)):
            continue
        for table, column in zip(holders, columns, strict=True):
            table.replace_column(name, _bare(column, unit), copy=False)
        units[name] = unit
    result = astropy_table.vstack(list(tables))
    for name, unit in units.items():
        column = result[name].copy(copy_data=False)
        column.unit = unit
        result.replace_column(name, column, copy=False)
    return result


def _has_unit(column: Any) -> bool:
    is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "iufc"
    return is_numeric and getattr(column, "unit", None) is not None


def _require_one_shape(name: str, columns: Sequence[Any]) -> None:
    shapes = dict.fromkeys(column.shape[1:] for column in columns)
    if len(shapes) > 1:
        raise astropy_table.TableMergeError(
            f"The cells of {name!r} have different shapes ({listing(shapes)}). Bring "
            "them to one with fitswcs_ext.cutout or fitswcs_ext.rebin."
        )


def _has_row_units(table: Table, name: str) -> bool:
    """Whether a TUNITn column states the units of a column, which has no other."""
    return any(
        table[name].unit in (None, conventions.common_unit(column))
        for other, column in table.columns.items()
        if re.fullmatch(r"TUNIT\d+", other.upper())
    )


def _is_awkward(columns: Sequence[Any], unit: u.UnitBase) -> bool:
    """Astropy cannot join a Quantity to bare numbers, nor two in 'BJD - 2457000'."""
    return isinstance(unit, u.UnrecognizedUnit) or not all(
        isinstance(column, u.Quantity) for column in columns
    )


def _bare(column: Any, unit: u.UnitBase | None) -> Any:
    """A column without its unit, and converted to ``unit`` if there is one."""
    bare = Table([column], names=["bare"], copy=False)["bare"]
    bare = bare.copy(copy_data=False)
    if unit is not None and bare.unit is not None and bare.unit != unit:
        converted = bare.unit.to(unit, np.asarray(bare))
        bare = bare.astype(converted.dtype)
        np.asarray(bare)[...] = converted
        bare.format = None  # its digits suited the old unit
    bare.unit = None
    return bare
