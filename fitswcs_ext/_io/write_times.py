"""Time columns, counted from the epoch that the rest of the table counts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column
from astropy.time import Time

from .._header.cards import Card
from .._header.keywords import KEYWORDS, Form
from .._header.statements import Statements, entry_from
from .._units import read_unit
from .._wcs.description import TIME, Description, Param
from .._wcs.frames.time import reference_epoch, time_offset
from .write_data import own_meta
from .write_systems import Plan

_EPOCHS = ("MJDREF", "JDREF", "DATEREF")


def with_times(
    columns: dict[str, Any], meta: Sequence[Card], plans: Sequence[Plan]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]], list[Card]]:
    """The columns with numbers for their Times, their cards, and cards to add.

    astropy would count from JD 0, and so is left only tables that have no epoch.
    Its reader knows no epoch in two parts, so MJDREF is to be added beside one.
    """
    times = {name: c for name, c in columns.items() if isinstance(c, Time)}
    if not times:
        return columns, {}, []
    stated = entry_from(Form.IMAGE, (), " ", Statements.of(meta).image[" "], {}).values
    cards: dict[Param, Any] = {
        param: value
        for param, value in stated.items()
        if param.name in TIME
        and isinstance(value, str if KEYWORDS[param.name].type is str else float)
    }
    has_time_axes = any(d.of_kind("time") for plan in plans for d in plan.descriptions)
    if not has_time_axes and not any(p.name.startswith(_EPOCHS) for p in cards):
        return columns, {}, []
    day, fraction = reference_epoch(Description(0, cards))
    forms = {param.name for param in cards if param.name.startswith("MJDREF")}
    whole = Card("MJDREF", day + fraction, "MJDREFI + MJDREFF")
    added = [whole] if forms == {"MJDREFI", "MJDREFF"} else []
    unit = read_unit(cards.get(Param("TIMEUNIT"), "s"), parse_strict="silent")
    if unit.is_equivalent(u.day):
        fraction += time_offset(Description(0, cards)) * unit.to(u.day)
    counted = {name: _from_epoch(time, day, fraction) for name, time in times.items()}
    own = {name: {"TCTYP": t.scale.upper(), "TCUNI": "d"} for name, t in times.items()}
    return columns | counted, own, added


def _from_epoch(column: Time, day: float, fraction: float) -> Column:
    """Times as two-part days since an MJD, which is how FITS holds them."""
    two_part = np.stack(
        [column.unmasked.jd1 - 2_400_000.5 - day, column.unmasked.jd2 - fraction],
        axis=-1,
    )
    two_part[np.broadcast_to(column.mask, column.shape)] = np.nan
    return Column(
        two_part, unit=u.day, description=column.info.description, meta=own_meta(column)
    )
