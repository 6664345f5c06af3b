"""From an entry and its columns to descriptions that can be evaluated."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._units import read_unit
from .._wcs.description import MOST_AXES, Description, Param, is_per_row
from .._wcs.errors import CoordinateError, Fault, fault_of
from .._wcs.linear import LinearStep
from .._wcs.row_groups import RowGroup, group_rows
from .._wcs.transform import all_faults
from . import conventions
from .column_values import is_ragged, selected, texts
from .entry import Columns, Entry, Ref
from .keywords import Form
from .parameters import (
    UNKNOWN_FRAME,
    Parameters,
    in_standard_units,
    null_rows,
    of_rows,
    read_parameters,
)
from .references import WCST, WCSX, follow

ALL = slice(None)
# Text that differs from row to row without changing how a row is worked out.
_INCIDENTAL = frozenset({"DATE-OBS", "DATE-AVG", "WCSNAME", "CNAME"})


def normalize(
    entry: Entry, columns: Columns, rows: Any = ALL, shape: tuple[int, ...] = ()
) -> list[RowGroup]:
    """The descriptions of ``rows``, a slice or an array of positions.

    Nothing is raised: rows that are broken come back with their faults.
    ``shape`` is that of an image, which has no column to give it.
    """
    cell = columns[entry.columns[0]] if entry.form is Form.ARRAY else None
    if cell is not None and not is_ragged(cell):
        shape = cell.shape[:0:-1]
    shapes: Any = shape
    if cell is not None and is_ragged(cell):
        shapes = [np.shape(row)[::-1] for row in selected(cell, rows)[0]]
    if WCSX not in entry.values:
        return list(_row_groups(entry, columns, rows, shapes))

    def label(member: Entry, param: Param) -> Any:
        stated = member.values[param]
        if not isinstance(stated, Ref):
            return str(stated)
        if stated.column not in columns:
            raise member.fault(
                param,
                f"was the column {stated.column!r}, which is no longer in the table.",
            ).error()
        found = texts(columns[stated.column], rows)
        if found is None:
            raise member.fault(param, "is a column that does not hold text.").error()
        return found

    try:
        ends = list(follow(entry, label))
    except CoordinateError as error:
        return [RowGroup(None, None, shape, (fault_of(error),))]
    row_groups = []
    for among, end in ends:
        if not isinstance(end, Entry):
            row_groups.append(RowGroup(among, None, shape, (end,) if end else ()))
            continue
        own = {p: v for p, v in entry.values.items() if p != WCSX}
        end = replace(end, values={**end.values, **own})
        if among is None:
            row_groups += _row_groups(end, columns, rows, shapes)
            continue
        some = [shapes[k] for k in among] if isinstance(shapes, list) else shapes
        for group in _row_groups(end, columns, np.arange(len(cell))[rows][among], some):  # type: ignore[arg-type]
            row_groups.append(replace(group, rows=among[group.index]))
    return row_groups


def _row_groups(
    entry: Entry, columns: Columns, rows: Any, shapes: Any
) -> Iterator[RowGroup]:
    """Split the rows by whatever changes how they are worked out."""
    found = read_parameters(entry, columns, rows)
    shape = shapes if isinstance(shapes, tuple) else (shapes or [(0,)])[0]
    if [p for p in entry.values if p.i or p.name in ("WCSAXES", "WCST")] == [WCST]:
        message = (
            "labels a description that has no coordinate keywords (Paper I, Sect. "
            "3.5). Add them, or remove it."
        )
        found.faults.append(entry.fault(WCST, message))
    if any(fault.breaks for fault in found.faults):
        yield RowGroup(None, None, shape, tuple(found.faults))
        return
    keys = []
    for param, value in found.values.items():
        if not is_per_row(value) or value.ndim > 1:
            continue
        if value.dtype.kind == "U" or param.name in ("WCSAXES", "VELREF", "MAXIS"):
            keys += [value] * (param.name not in _INCIDENTAL)
        elif param.name == "EQUINOX":
            keys.append(np.digitize(np.nan_to_num(value), [1e-9, 1984]))
        elif param.name in ("RESTFRQ", "RESTWAV"):
            keys.append(np.isnan(value))
        elif param.name == "PV":
            picks_lookup = Param("PS", param.i, 0) in found.values
            keys.append(value if picks_lookup else value == -np.inf)
    if isinstance(shapes, list):
        keys.append(np.array([str(one) for one in shapes]))
    null = null_rows(found.values)
    if null is not None:
        yield RowGroup(None if null.all() else np.flatnonzero(null), None, shape)
        keys.append(null)
    groups: list[Any] = group_rows(keys)
    if not groups and any(is_per_row(v) and not len(v) for v in found.values.values()):
        found.values = _for_no_rows(found.values)
    for among in groups if len(groups) > 1 else [None]:
        first = 0 if among is None else among[0]
        if null is None or not null[first]:
            shape = shapes[first] if isinstance(shapes, list) and shapes else shape
            yield replace(
                _group(entry, found, ALL if among is None else among, shape), rows=among
            )


def _for_no_rows(values: Mapping[Param, Any]) -> dict[Param, Any]:
    """Stand-ins for the columns of a table that has no rows to describe."""
    return {
        p: v if not is_per_row(v) else "" if v.dtype.kind == "U" else 1.0
        for p, v in values.items()
        if not (is_per_row(v) and (v.ndim > 1 or p.name in ("WCSAXES", "PV")))
    }


def _group(
    entry: Entry, found: Parameters, among: Any, shape: tuple[int, ...]
) -> RowGroup:
    values = of_rows(found.values, among)
    faults = list(found.faults)
    try:
        faults += in_standard_units(entry, values, found.units)
        values, shape = conventions.standardise(entry, values, shape)
        naxis = _count_axes(entry, values, shape)
    except CoordinateError as error:
        return RowGroup(None, None, shape, (*faults, fault_of(error)))
    description = Description(naxis, values, found.labels, entry.lookups)
    for name, fault in found.conditional.items():
        if name == "SKY":
            label = f"The frame is lost, since {fault} RADESYS"
            labels = {**found.labels, Param("RADESYS"): label}
            description = description.updated({Param("RADESYS"): UNKNOWN_FRAME})
            description = replace(description, labels=labels)
        elif name in description.frame_names:
            faults.append(fault)
    description = _with_lookup_units(description, faults)
    description = _with_angstroms(description, faults)
    if entry.form is not Form.PIXEL:
        description = _with_single_pixels(description, shape, faults)
    broken = any(fault.breaks for fault in faults)
    return RowGroup(None, None if broken else description, shape, tuple(faults))


def _count_axes(entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]) -> int:
    if entry.form is Form.PIXEL:
        return len(entry.columns)
    last = max(values, key=lambda param: max(param.axes, default=0), default=Param(""))
    highest, given = max(last.axes, default=0), values.pop(Param("WCSAXES"), None)
    if given is None:
        naxis = max(highest, len(shape), 1)
        if naxis <= MOST_AXES:
            return naxis
        given = naxis
    most = 9 if entry.form is Form.ARRAY and not entry.convention else MOST_AXES
    if given not in range(1, max(most, min(len(shape), MOST_AXES)) + 1):
        raise entry.fault(
            Param("WCSAXES"),
            f"is {given:g}, but a description has from 1 to {most} axes (Paper I, "
            "Sect. 3.3). Correct it.",
        ).error()
    if given < highest:
        raise entry.fault(
            Param("WCSAXES"),
            f"is {given:g}, but {entry.label(last)} describes axis {highest} (Paper I, "
            "Sect. 2.2). Raise it, or remove that keyword.",
        ).error()
    return int(given)


def _with_lookup_units(description: Description, faults: list[Fault]) -> Description:
    """Give each -TAB axis the unit of its coordinate array, which must be its own."""
    for i, kind in description.types.items():
        lookup = (
            description.lookups.get(description.lookup_name(i, 1))
            if kind.algorithm == "TAB"
            else None
        )
        if lookup and lookup.unit:
            unit = read_unit(lookup.unit, parse_strict="silent")
            if description.get(
                "CUNIT", i, default=unit
            ) != unit and lookup.values.shape[1:][-1:] in ((), (1,)):
                faults.append(
                    description.fault(
                        Param("CUNIT", i),
                        f"differs from {lookup.unit!r}, the unit of its lookup column; "
                        "the two must match. Correct one.",
                    )
                )
            description = description.updated(
                {Param("CUNIT", i): description.get("CUNIT", i, default=unit)}
            )
    return description


def _with_angstroms(description: Description, faults: list[Fault]) -> Description:
    """Read A as Angstrom on a wavelength axis, where it cannot be the ampere."""
    for param, unit in description.named("CUNIT").items():
        if unit == u.A and description.types[param.i].name in ("WAVE", "AWAV"):
            message = "is 'A', the ampere, and is taken as Angstrom. Write 'Angstrom'."
            faults.append(description.fault(param, message, effect="warns"))
            description = description.updated({param: u.AA})
    return description


def _with_single_pixels(
    description: Description, shape: tuple[int, ...], faults: list[Fault]
) -> Description:
    """Let an axis of one pixel, and no increment, sit at its CRVAL."""
    for param, cdelt in description.named("CDELT").items():
        i = param.i
        if (
            np.all(cdelt)
            or description.named("CD")
            or shape[i - 1 : i] not in ((), (1,))
        ):
            continue
        if not shape or any(
            i in tie and tie != (i, i) for tie in LinearStep.of(description).pc
        ):
            continue
        crpix = description.get("CRPIX", i, default=0.0)
        description = description.updated(
            {
                param: np.where(cdelt == 0, 1.0, cdelt)[()],
                Param("CRPIX", i): np.where(cdelt == 0, 1.0, crpix)[()],
            }
        )
        faults.append(
            description.fault(
                param,
                "is zero, which no increment may be (Paper I, Sect. 2.1.2); its axis "
                "has one pixel, taken to lie at CRVAL. Write 1, with CRPIX = 1.",
                effect="tolerated",
            )
        )
    return description


def faults_of(row_groups: list[RowGroup]) -> list[Fault]:
    """Every fault of some row groups, each once."""
    faults: list[Fault] = []
    for group in row_groups:
        faults += group.faults
        if group.description:
            faults += all_faults(group.description)
    return list(dict.fromkeys(faults))
