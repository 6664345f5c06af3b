"""Rows in groups that each have one description, and the way back to one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units as u

from .._units import UnitConverter
from .axis_types import EQUATORIAL, PROJECTIONS
from .description import SKY, SPECTRAL, TIME, Description, Param, is_per_row, renumbered
from .errors import CoordinateError, Fault
from .linear import LinearStep
from .lookup_tables import lookup_groups, used_lookups
from .observation import mjd
from .row_groups import collapsed, is_uniform
from .sky_parameters import lonpole, projection_default, reference_system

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


@dataclass(frozen=True)
class Part:
    """Some rows and their description.

    With no description the rows are null, or broken if there are ``faults``.
    """

    rows: np.ndarray | None  # positions among the rows asked for; None is all
    description: Description | None
    shape: tuple[int, ...] = ()  # of a cell, in FITS order
    faults: tuple[Fault, ...] = ()

    @property
    def index(self) -> Any:
        return slice(None) if self.rows is None else self.rows


def complete(description: Description) -> Description:
    """The same coordinates with every default stated, in the PC form."""
    values = LinearStep.of(description).values()
    for i in description.axes:
        values[Param("CTYPE", i)] = description.types[i].text
        values[Param("CUNIT", i)] = description.units[i]
    if pair := description.sky_axes:
        if description.types[pair[0]].name in EQUATORIAL:
            values[Param("RADESYS")], equinox = reference_system(description)
            if equinox is not None:
                values[Param("EQUINOX")] = equinox
        projected = description.types[pair[0]].algorithm in PROJECTIONS
        if projected and all(description.units[i].is_equivalent(u.deg) for i in pair):
            values[Param("LONPOLE")] = lonpole(description, pair)
            values[Param("LATPOLE")] = description.get("LATPOLE", default=90.0)
    return description.updated(values, without=["PC", "CD", "CROTA"])


def essence(description: Description) -> Description:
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
        and not (param.name in _UNSAID and _equal(value, _UNSAID[param.name]))
    }
    return replace(full, values=values, lookups=used_lookups(full))


def merged(parts: Sequence[Part], nrows: int) -> Description:
    """The values of all ``parts`` as constants and arrays over ``nrows`` rows.

    Unlike elsewhere, types and units may then vary too, as arrays of text, so
    the result is for storing and comparing, and not for evaluating.
    """
    for part in parts:
        if part.description is None and part.faults:
            raise part.faults[0].error()
    known = [(part.index, part.description) for part in parts if part.description]
    if not known:
        raise CoordinateError(
            "Every row has a null parameter, so there are no coordinates."
        )
    first = known[0][1]
    if len(parts) == 1:
        return first
    if any(description.naxis != first.naxis for _, description in known):
        raise CoordinateError("The rows differ in their number of axes.")
    if any(
        description.values.keys() != first.values.keys() for _, description in known
    ):
        known = [(rows, complete(description)) for rows, description in known]
    lookups: dict = {}
    for _, description in known:
        for name, lookup in used_lookups(description).items():
            if lookups.setdefault(name, lookup) != lookup:
                raise CoordinateError(
                    f"The rows have different lookup tables named {name.extension!r}. "
                    "Give each its own EXTVER."
                )
    values = {}
    for param in {param: None for _, d in known for param in d.values}:
        pieces = [(rows, _stated(description, param)) for rows, description in known]
        values[param] = _over_rows(param, pieces, nrows)
    if len(known) < len(parts):
        null = np.full(nrows, np.nan)
        for rows, description in known:
            null[rows] = description.get("CRVAL", 1, default=0.0)
        values[Param("CRVAL", 1)] = null
    return Description(first.naxis, values, first.labels, lookups)


def _stated(description: Description, param: Param) -> Any:
    """A value for rows that may not have given it; None where blank will do."""
    if param in description.values:
        return description.values[param]
    kind = description.types.get(param.i)
    if param.name == "PV" and kind:
        if kind.kind == "longitude" or kind.algorithm in ("GRI", "GRA"):
            raise CoordinateError(
                f"{param} is given for only some of the rows. Give it for all."
            )
        return (
            1.0
            if kind.algorithm == "TAB"
            else projection_default(kind.algorithm, param.j)
        )
    usual = {"PC": 0.0, "CRDER": 0.0, "CSYER": 0.0, "LONPOLE": 0.0, "LATPOLE": 90.0}
    return usual.get(param.name)


def _over_rows(param: Param, pieces: list[tuple[Any, Any]], nrows: int) -> Any:
    given = [value for _, value in pieces if value is not None]
    constant = len(given) == len(pieces) and not any(map(is_per_row, given))
    if constant and all(value == given[0] for value in given):
        return given[0]
    is_unit = param.name in ("CUNIT", "TIMEUNIT")
    if is_unit:
        pieces = [(r, UnitConverter.to_string(v)) for r, v in pieces if v is not None]
    elif param.name == "CTYPE":  # in a column, blank is null
        pieces = [(rows, text or "LINEAR") for rows, text in pieces]
    is_text = is_unit or np.asarray(given[0]).dtype.kind == "U"
    column = np.full(
        (nrows, *np.shape(given[0])[1:]),
        "" if is_text else np.nan,
        object if is_text else float,
    )
    for rows, value in pieces:
        if value is not None:
            column[rows] = value
    return column.astype(str) if is_text else collapsed(column)


def differences(
    first: Sequence[Part], second: Sequence[Part], nrows: int
) -> list[Param]:
    """The parameters in which two sets of coordinates for the same rows differ.

    Broken rows agree with broken rows, and null rows with null rows.
    """
    summaries = []
    for parts in (first, second):
        state = np.zeros(max(nrows, 1), int)
        for part in parts:
            state[part.index] = 0 if part.description else 1 + bool(part.faults)
        usable = [
            Part(part.rows, part.description and essence(part.description))
            for part in parts
        ]
        whole = Description(0, {}) if state.all() else merged(usable, nrows)
        summaries.append((state, whole))
    (state, one), (other_state, other) = summaries
    if not np.array_equal(state, other_state) or one.naxis != other.naxis:
        return [Param("WCSAXES")]
    differing = [
        param
        for param in {**one.values, **other.values}
        if not _equal(one.values.get(param), other.values.get(param))
    ]
    return differing + [Param("PS", 1, 1)] * (one.lookups != other.lookups)


def varies(description: Description) -> bool:
    """Whether its rows differ in their coordinates or frames."""
    values = essence(description).values.values()
    return any(
        is_per_row(value) and not (len(value) and is_uniform(value)) for value in values
    )


def are_alike(parts: Sequence[Part]) -> bool:
    """Whether parts have the same constant coordinates, and differ only in the rest."""
    if not all(part.description and not varies(part.description) for part in parts):
        return False
    first, *others = ([Part(None, part.description)] for part in parts)
    return not any(differences(first, other, 1) for other in others)


def _equal(one: Any, other: Any) -> bool:
    one, other = collapsed(one), collapsed(other)
    if is_per_row(one) and is_per_row(other):
        return np.array_equal(
            one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f"
        )
    if is_per_row(one) or is_per_row(other):
        return False
    return bool(one == other) or (one != one and other != other)


def sharing_frames(parts: Sequence[Part], nrows: int) -> Description:
    """The first description, with each row's own date, place, pointing and rest value.

    For parts that are known to agree in their frames.
    """
    known = [(part.index, part.description) for part in parts if part.description]
    first = known[0][1]
    if len(parts) == 1:
        return first
    pieces = []
    for rows, description in known:
        values = {
            param: value
            for param, value in description.values.items()
            if not param.i and np.asarray(value).dtype.kind == "f"
        }
        values |= {Param(f"MJD-{w}"): mjd(description, w) for w in ("OBS", "AVG")}
        if first.sky_axes == description.sky_axes:
            for i in first.sky_axes or ():
                scale = description.units[i].to(first.units[i])
                values[Param("CRVAL", i)] = description.get("CRVAL", i, 0, 0.0) * scale
        pieces.append((rows, values))
    overlay = {}
    for param in {
        p: None for _, values in pieces for p, v in values.items() if v is not None
    }:
        given = [values[param] for _, values in pieces if values.get(param) is not None]
        column = np.full(nrows, np.ravel(given[0])[0])  # null rows take any value
        for rows, values in pieces:
            usual = column[0] if param.name == "EQUINOX" else np.nan
            column[rows] = usual if values.get(param) is None else values[param]
        overlay[param] = collapsed(column)
    return first.updated(overlay, without=["DATE-OBS", "DATE-AVG"])


def side_by_side(descriptions: Sequence[Description]) -> Description:
    """Independent descriptions as one, each after the other."""
    values: dict[Param, Any] = {}
    labels: dict[Param, str] = {}
    lookups: dict = {}
    owned: dict[str, Any] = {}
    naxis = 0
    for description in descriptions:
        step = LinearStep.of(description)
        own = description.updated(
            step.values(), without=["PC", "CD", "CROTA", "WCSNAME"]
        )
        new_axis = {i: naxis + i for i in own.axes}
        for name in own.frame_names:
            if not _equal(owned.setdefault(name, own.get(name)), own.get(name)):
                raise CoordinateError(
                    f"The columns differ in {own.label(name)}, which one system "
                    "holds only once. Ask for them one at a time."
                )
        foreign = (SKY | SPECTRAL | TIME) - own.frame_names
        for param, value in renumbered(own.values, new_axis).items():
            if param.name not in foreign or param == Param("TIMESYS"):
                values.setdefault(param, value)
        labels |= renumbered(own.labels, new_axis)
        lookups |= own.lookups
        naxis += own.naxis
    if owned.get("TIMESYS"):
        values[Param("TIMESYS")] = owned["TIMESYS"]
    name, *others = (d.get("WCSNAME", default="") for d in descriptions)
    if np.any(name != "") and all(_equal(name, other) for other in others):
        values[Param("WCSNAME")] = name
    return Description(naxis, values, labels, lookups)


def is_separable(description: Description, axes: Sequence[int]) -> bool:
    """Whether some axes and the others can each be worked out alone."""
    ties = [*LinearStep.of(description).pc, *lookup_groups(description)]
    ties.append(description.sky_axes or ())
    return all(len({i in axes for i in tie}) < 2 for tie in ties)


def in_order(description: Description, axes: Sequence[int]) -> Description:
    """Some of the axes, in a new order, with the same coordinates."""
    step = LinearStep.of(description)
    if description.named("CROTA", "CD") and not (
        description.named("PC") and description.named("CD")
    ):
        description = description.updated(step.values(), without=["PC", "CD", "CROTA"])
    return description.with_axes(axes)
