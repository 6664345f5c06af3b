"""Event lists from before TCTYPn, whose image keywords describe X and Y."""

import numpy as np
from astropy import units as u

from ..._wcs.axis_types import PROJECTIONS, axis_type
from ..._wcs.description import Param
from ..._wcs.errors import Fault, listing
from ..cards import as_number
from ..column_values import is_numeric, unit_of
from ..entry import Entry, Ref
from ..keywords import Form
from ..statements import Stated, entry_from
from .common import TableHeader, is_described

_SAMPLE = 10_000  # rows
_EVENT_TABLES = ("EVENTS", "STDEVT", "REJEVT", "ALLEVT")


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    stated = table.image_axes()
    numbers = [
        s for p, s in stated.items() if p.name in ("CRVAL", "CRPIX", "CDELT", "CD")
    ]
    if not numbers or any(entry.convention for entry in entries):
        return entries
    pair = tuple(name for axis in "XY" if (name := table.column_named(axis)))
    if _plainly_describe(stated, pair, table) and not any(
        is_described(entries, n) for n in pair
    ):
        own = {param: s for param, s in stated.items() if param.i}
        wide = table.statements.table_wide(" ", by_row=False)
        return [*entries, entry_from(Form.PIXEL, pair, " ", own, wide)]
    keywords = sorted(s.keyword for s in stated.values())
    arrays = [name for name in table.columns if table.holds_arrays(name)]
    example = list(pair) if len(pair) == 2 else arrays[0] if arrays else ["X", "Y"]
    table.faults.append(
        Fault(
            keywords[0],
            f"and the other image keywords ({listing(keywords[1:], 12)}) do not say "
            "which columns they describe, and are not used. If you know, attach "
            f"them: fitswcs_ext.add_system(table, {example!r}, fits.getheader(path, "
            "hdu)).",
            # Beside table keywords, they are a copy kept for older readers.
            effect="tolerated"
            if entries and all(map(_has_scale, entries))
            else "warns",
        )
    )
    return entries


def _plainly_describe(
    stated: Stated, pair: tuple[str, ...], table: TableHeader
) -> bool:
    """Whether these are events with X and Y in pixels, and a whole sky grid."""
    is_events = "AXLEN1" in table.cards or any(
        table.text(keyword) in _EVENT_TABLES for keyword in ("EXTNAME", "HDUCLAS1")
    )
    if not is_events or len(pair) != 2:
        return False
    for i, name in enumerate(pair, 1):
        unit = unit_of(table.columns[name])

        text = stated[Param("CTYPE", i)].value if Param("CTYPE", i) in stated else ""
        if not (
            axis_type(str(text)).algorithm in PROJECTIONS
            and all(Param(needed, i) in stated for needed in ("CRVAL", "CRPIX"))
            and any(p.name in ("CDELT", "CD") and p.i == i for p in stated)
            and is_numeric(table.columns[name])
            and not table.holds_arrays(name)
            and (unit is None or unit == u.pix)
            and _fits_the_column(
                as_number(stated[Param("CRPIX", i)].value), i, name, table
            )
        ):
            return False
    return all(
        max(p.axes, default=0) <= 2 and not isinstance(s.value, Ref)
        for p, s in stated.items()
    )


def _fits_the_column(
    crpix: float | None, i: int, name: str, table: TableHeader
) -> bool:
    """Whether the grid is the column's own, and not that of a binned image."""
    n = table.number[name]
    length, low, high = (
        as_number(table.cards.get(keyword))
        for keyword in (f"AXLEN{i}", f"TLMIN{n}", f"TLMAX{n}")
    )
    if length is not None and high is not None:
        return abs(length - high) <= 1
    if crpix is None:
        return False
    if (high := length or high) is not None:  # the reference is in the middle half
        low = low or 0.0
        return abs(crpix - (low + high) / 2) <= (high - low) / 4
    pixels = np.ma.masked_invalid(table.columns[name][:_SAMPLE])
    return bool(pixels.count() and pixels.max() <= 2 * crpix + 1)


def _has_scale(entry: Entry) -> bool:
    """False for a projected pixel list whose scale may be in the image keywords."""
    projected = any(axis_type(text).algorithm for text in entry.written_types())
    scaled = any(param.name in ("CDELT", "CD", "PC") for param in entry.values)
    return scaled or not (projected and entry.form is Form.PIXEL)
