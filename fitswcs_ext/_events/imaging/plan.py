"""What is to be binned, settled from the keywords before any pixel is allocated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from astropy import units as u

from ..._header.column_values import unit_of
from ..._wcs.arrangement import in_order, side_by_side
from ..._wcs.description import Description
from ..._wcs.errors import CoordinateError
from ..event_lists import EventList
from ..workers import Job
from .axes import Axes, alternates, axes_of, letter_of, shared
from .columns import (
    Domain,
    binned_columns,
    common_unit,
    domain_of,
    run_of,
    weights_column,
    widest,
)
from .counting import Reading
from .frame_checks import in_frame_of_events, require_one_timeref
from .reprojection import Grid, reprojection


@dataclass(frozen=True)
class Plan:
    """The work for each event list, and the axes and the unit of the result.

    ``descriptions``, by letter, take as pixels the positions that the jobs give.
    """

    jobs: list[Job]
    domains: list[Domain]
    descriptions: dict[str, Description]
    unit: Any

    @property
    def events(self) -> int:
        return sum(run.count * run.cell_size for _, run in self.jobs)


def make_plan(
    lists: Sequence[EventList], columns: Sequence[Any], weights: Any, wcs: Any, key: str
) -> Plan:
    if len(lists) > 1 and not isinstance(weights, str | None):
        raise CoordinateError(
            "With several event lists, weights must be the name of a column."
        )
    grid = None if wcs is None else Grid.of(wcs)
    jobs: list[Job] = []
    units, letters, samples = [], [], []
    for events in lists:
        with events.named_in_errors():
            names = binned_columns(events, columns, key)
            if not columns and jobs:
                names = _in_like_order(names, jobs[0][0].names)
            weights_name, weights_values = weights_column(events, weights, names[0])
            letters.append(letter_of(events, names, key))
            way = None
            if grid:
                axes = axes_of(events, names, letters[-1], lookups=True)
                samples.append(_sample(axes, events))
                way = reprojection(axes, samples[-1], grid.description)
            needed = [*names, *(way.axes.parameters if way else ())]
            run = run_of(events, needed, weights_name, weights_values)
        jobs.append((Reading(names, weights_name, way), run))
        units.append(u.count if weights is None else unit_of(weights_values))
    readings = [reading for reading, _ in jobs]
    domains, descriptions = _image_axes(lists, readings, letters, grid, samples)
    if descriptions[" "].of_kind("time"):
        require_one_timeref(lists)
    return Plan(jobs, domains, descriptions, common_unit(units, "weights"))


def _in_like_order(names: list[str], first: Sequence[str]) -> list[str]:
    """Columns that nobody named, in the order that they have in the first list."""
    place = {name.upper(): k for k, name in enumerate(first)}
    return sorted(names, key=lambda name: place.get(name.upper(), 0))


def _sample(axes: Axes, events: EventList) -> Description:
    """The description of the first events that have one."""
    sample = next(filter(None, axes.descriptions(events)), None)
    if sample is None:
        raise CoordinateError(
            "No row has coordinates, so none can be brought onto wcs. Leave this "
            "event list out."
        )
    return sample


def _image_axes(
    lists: Sequence[EventList],
    readings: Sequence[Reading],
    letters: Sequence[str],
    grid: Grid | None,
    samples: Sequence[Description],
) -> tuple[list[Domain], dict[str, Description]]:
    """The grid's axes stand where the columns that feed them were named."""
    layouts = {
        (len(r.names), tuple(r.reprojection.places if r.reprojection else ()))
        for r in readings
    }
    if len(layouts) > 1:
        raise CoordinateError(
            "The event lists differ in their axes. Name the columns to bin."
        )
    ((naxis, places),) = layouts
    others = [k for k in range(naxis) if k not in places]
    names = [[reading.names[k] for k in others] for reading in readings]
    domains = [
        widest([domain_of(e, own[n]) for e, own in zip(lists, names, strict=True)])
        for n in range(len(others))
    ]
    if grid is None:
        primary = shared(lists, names, letters)
        return domains, {" ": primary} | alternates(lists, names, primary)
    pieces = [in_frame_of_events(grid.description, samples)]
    if others:
        pieces.append(shared(lists, names, letters))
    order = [[*places, *others].index(k) + 1 for k in range(naxis)]
    description = in_order(side_by_side(pieces), order)
    domains = [*map(grid.domain, grid.description.axes), *domains]
    return [domains[i - 1] for i in order], {" ": description}
