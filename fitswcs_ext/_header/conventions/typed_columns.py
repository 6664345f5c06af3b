"""Columns that hold world coordinates already, and have TCTYPn only to say which."""

from dataclasses import replace

from ..._wcs.axis_types import axis_type
from ..._wcs.description import Param
from ..._wcs.errors import Fault
from ..column_values import unit_of
from ..entry import Entry
from ..keywords import GEOMETRY, Form
from .common import TableHeader

_DEFAULTS = {"CRVAL": 0.0, "CRPIX": 0.0, "CDELT": 1.0}


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    return [_in_own_units(e, table) if _has_only_types(e) else e for e in entries]


def _has_only_types(entry: Entry) -> bool:
    placed = GEOMETRY & {
        param.name
        for param, value in entry.values.items()
        if param.name not in _DEFAULTS or value != _DEFAULTS[param.name]
    }
    return entry.form is Form.PIXEL and placed == {"CTYPE"}


def _in_own_units(entry: Entry, table: TableHeader) -> Entry:
    """With TUNITn for a missing TCUNIn, whose default would rescale the values."""
    units = {}
    for i, name in enumerate(entry.columns, 1):
        text, param = entry.values.get(Param("CTYPE", i)), Param("CUNIT", i)
        kind = axis_type(text if isinstance(text, str) else "")
        unit = unit_of(table.columns[name]) if name in table.columns else None
        has_default = (
            kind.is_celestial or kind.kind == "spectral"
        ) and not kind.algorithm
        if (
            has_default
            and not entry.values.get(param)
            and unit not in (None, kind.default_unit)
            and kind.takes(unit)
        ):
            units[param] = table.cards.get(f"TUNIT{table.number[name]}") or str(unit)
            message = (
                f"is missing, so other readers take {name!r} to be in "
                f"{kind.default_unit} (Paper I, Sect. 2.3). Write {units[param]!r}."
            )
            table.faults.append(Fault(entry.label(param), message, "tolerated"))
    return replace(entry, values={**entry.values, **units})
