"""Spectral and time frames, which binning does not convert, and so must agree."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy import units as u

from ..._wcs.axis_types import INTERCHANGEABLE
from ..._wcs.comparison import are_equal, canonical_form
from ..._wcs.description import SKY, SPECTRAL, TIME, Description, is_per_row
from ..._wcs.errors import CoordinateError, listing
from ..._wcs.frames.time import reference_epoch
from ..event_lists import EventList
from .axes import ONE_CLOCK

_REST = ("RESTFRQ", "RESTWAV")
_TOGETHER = ({*_REST}, TIME - {"TREFPOS", "TREFDIR", "PLEPHEM"})


def require_same_measure(
    source: Description, k: int, target: Description, i: int
) -> None:
    """Raise unless a change of unit is all that lies between two axes off the sky."""
    ours, theirs = source.types[k], target.types[i]
    unit, wanted = source.units[k], target.units[i]
    spectral = u.spectral() if theirs.name in INTERCHANGEABLE else []
    trouble = ""
    mend = (
        "Make them agree, or give only the sky axes, as in wcs.celestial, to bin the "
        "other columns as they are."
    )
    takes_any_unit = wanted == u.one and theirs.kind == "other"
    if not (takes_any_unit or unit == wanted or unit.is_equivalent(wanted, spectral)):
        trouble = f"their units, {listing([str(unit), str(wanted)])}"
    if "other" not in (ours.kind, theirs.kind):
        names = TIME if ours.kind == "time" else SPECTRAL
        frames = [_frame_values(d, names) for d in (source, target)]
        # What the grid leaves unsaid of a spectral frame is taken from the events.
        differing = [
            name
            for name in (
                sorted({*frames[0], *frames[1]}) if names is TIME else frames[1]
            )
            if not _is_same(name, frames[0].get(name), frames[1].get(name))
        ]
        differing += _stated_apart([source, target], ["TREFPOS"] * (names is TIME))
        if ours.name != theirs.name and not {ours.name, theirs.name} <= INTERCHANGEABLE:
            trouble = "their types"
        elif differing:
            trouble = source.label(differing[0])
            mend = ONE_CLOCK if names is TIME else mend
    if trouble:
        raise CoordinateError(
            f"The {ours.text!r} axis of the events and the {theirs.text!r} axis of wcs "
            f"differ in {trouble}. {mend}"
        )


def _frame_values(description: Description, names: frozenset[str]) -> dict[str, Any]:
    values = {p.name: v for p, v in canonical_form(description).named(*names).items()}
    if names is not TIME:
        return values
    kept = {name: values[name] for name in ("TIMESYS", "TIMEOFFS") if name in values}
    return kept | {"MJDREF": sum(reference_epoch(description))}


def _is_same(name: str, one: Any, other: Any) -> bool:
    if name in _REST and isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-13)  # astropy rounds its cards
    if name == "TREFPOS":  # only three letters count
        return str(one).upper()[:3] == str(other).upper()[:3]
    return are_equal(one, other)


def _stated_apart(
    descriptions: Sequence[Description], names: Iterable[str]
) -> list[str]:
    """The parameters to which two descriptions give different values."""
    found = []
    for name in names:
        values = [
            one.get(name)
            for one in descriptions
            if np.any(one.get(name, default=0) != 0)
        ]
        if not all(_is_same(name, values[0], value) for value in values):
            found.append(name)
    return found


def in_frame_of_events(grid: Description, events: Sequence[Description]) -> Description:
    """A grid with the events' spectral and time frames, where it states none."""
    stated = {param.name for param, value in grid.values.items() if np.any(value != 0)}
    unsaid = grid.frame_names - SKY - stated
    unsaid = unsaid.difference(*(group for group in _TOGETHER if group & stated))
    is_velocity = any(
        grid.types[i].name not in (*INTERCHANGEABLE, "AWAV", "AFRQ")
        for i in grid.of_kind("spectral")
    )
    vital = unsaid & {"SPECSYS", "TREFPOS", *_REST * is_velocity}
    if differing := _stated_apart(events, sorted(vital)):
        raise CoordinateError(
            f"The event lists differ in {differing[0]}, and wcs does not convert that. "
            "Bring them into one frame first, or bin them apart."
        )
    shared = {
        param: value
        for param, value in events[0].named(*unsaid).items()
        if not is_per_row(value)
        and all(are_equal(one.values.get(param), value) for one in events)
    }
    return grid.updated(shared)


def require_one_timeref(lists: Sequence[EventList]) -> None:
    """OGIP marks barycentred times with TIMEREF, where the standard has TREFPOS."""
    places = {
        str(card.value).strip().upper()
        for events in lists
        for card in events.cards
        if card.keyword == "TIMEREF"
    }
    if len(places) > 1:
        raise CoordinateError(
            f"The event lists differ in TIMEREF ({listing(sorted(places))}), so their "
            "times do not share an axis. Correct them to one place first."
        )
