"""Whether descriptions give the same coordinates, however they are stated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .axis_types import EQUATORIAL, PROJECTIONS
from .description import Description, Param, is_per_row
from .lookup_tables import used_lookups
from .merging import complete, merged
from .row_groups import RowGroup, collapsed, is_uniform
from .sky_parameters import reference_system

# Parameters that move no coordinate and change no frame.
_REMARKS = frozenset(
    "CNAME CRDER CSYER CZPHS CPERI SSYSOBS SSYSSRC VELOSYS ZSOURCE VSOURCE VELANGL "
    "VELREF VELDEF PLEPHEM TREFDIR".split()
)
# Values that say the same as no card at all.
_UNSAID = {
    "RESTFRQ": 0.0,
    "RESTWAV": 0.0,
    "TIMEOFFS": 0.0,
    "MJDREF": 0.0,
    "TIMESYS": "UTC",
}


def canonical_form(description: Description) -> Description:
    """A complete description with only what its coordinates and frames depend on."""
    full = complete(description)
    names = full.frame_names - _REMARKS
    pair = full.sky_axes
    if pair and full.types[pair[0]].name not in EQUATORIAL:
        names -= {"RADESYS", "EQUINOX"}
    elif reference_system(full)[1] is None:
        names -= {"EQUINOX"}
    if pair and full.types[pair[0]].algorithm not in PROJECTIONS:
        names -= {"LONPOLE", "LATPOLE"}
    values = {
        param: value
        for param, value in full.values.items()
        if (param.name not in _REMARKS if param.i else param.name in names)
        and not (param.name in _UNSAID and are_equal(value, _UNSAID[param.name]))
    }
    return replace(full, values=values, lookups=used_lookups(full))


def differences(
    first: Sequence[RowGroup], second: Sequence[RowGroup], nrows: int
) -> list[Param]:
    """The parameters in which two sets of coordinates for the same rows differ.

    Broken rows agree with broken rows, and null rows with null rows.
    """
    summaries = []
    for row_groups in (first, second):
        state = np.zeros(max(nrows, 1), int)
        for group in row_groups:
            state[group.index] = 0 if group.description else 1 + bool(group.faults)
        usable = [
            RowGroup(
                group.rows, group.description and canonical_form(group.description)
            )
            for group in row_groups
        ]
        whole = Description(0, {}) if state.all() else merged(usable, nrows)
        summaries.append((state, whole))
    (state, one), (other_state, other) = summaries
    if not np.array_equal(state, other_state) or one.naxis != other.naxis:
        return [Param("WCSAXES")]
    differing = [
        param
        for param in {**one.values, **other.values}
        if not are_equal(one.values.get(param), other.values.get(param))
    ]
    return differing + [Param("PS", 1, 1)] * (one.lookups != other.lookups)


def varies(description: Description) -> bool:
    """Whether its rows differ in their coordinates or frames."""
    values = canonical_form(description).values.values()
    return any(
        is_per_row(value) and not (len(value) and is_uniform(value)) for value in values
    )


def are_alike(row_groups: Sequence[RowGroup]) -> bool:
    """Whether row groups have the same constant coordinates and frames."""
    if not all(
        group.description and not varies(group.description) for group in row_groups
    ):
        return False
    first, *others = ([RowGroup(None, group.description)] for group in row_groups)
    return not any(differences(first, other, 1) for other in others)


def are_equal(one: Any, other: Any) -> bool:
    one, other = collapsed(one), collapsed(other)
    if is_per_row(one) and is_per_row(other):
        return np.array_equal(
            one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f"
        )
    if is_per_row(one) or is_per_row(other):
        return False
    return bool(one == other) or (one != one and other != other)
