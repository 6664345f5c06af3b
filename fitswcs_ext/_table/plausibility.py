"""Pixel-list keywords that are legal, and almost surely not what was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

from astropy import units as u

from .._keywords.cards import as_number
from .._keywords.column_values import unit_of
from .._keywords.entry import Entry
from .._model.axis_types import PROJECTIONS
from .._model.description import Description, Param, is_per_row
from .._model.errors import Fault
from .._model.linear import LinearStep

_ABSURD_SPAN = 1000.0  # degrees in the plane of a projection


def doubts(
    entry: Entry, description: Description, columns: Any, cards: Mapping[str, Any]
) -> Iterator[Fault]:
    if entry.form != "pixel":
        return
    for i in description.sky_axes or ():
        kind, name = description.types[i], entry.columns[i - 1]
        if kind.algorithm not in PROJECTIONS or not description.units[i].is_equivalent(
            u.deg
        ):
            continue
        unit = unit_of(columns[name])
        if unit is not None and unit.is_equivalent(u.deg):
            yield entry.fault(
                Param("CTYPE", i),
                f"projects {name!r} as pixels, but that column is already in {unit}: "
                "if it holds sky positions, use it as it is and remove the keywords.",
                effect="warns",
            )
            return
        n = list(columns).index(name) + 1
        low, high = (
            as_number(cards.get(f"{limit}{n}")) for limit in ("TLMIN", "TLMAX")
        )
        scale = LinearStep.of(description).scales(i).get(i, 0.0)
        if low is None or high is None or is_per_row(scale):
            continue
        span = abs((high - low) * scale * description.units[i].to(u.deg))
        if span > _ABSURD_SPAN:
            yield entry.fault(
                Param("CDELT", i),
                f"makes the range of {name!r} {span:.0f} degrees wide, so the "
                "coordinates are probably wrong. Check the unit, "
                f"{entry.label(Param('CUNIT', i))}.",
                effect="warns",
            )
            return
