"""Event lists from before TCTYPn, whose image keywords describe X and Y."""

from astropy import units as u

from ..._model.axis_types import PROJECTIONS, axis_type
from ..._model.description import Param
from ..._model.errors import Fault, listing
from ..cards import as_number
from ..column_values import is_numeric, unit_of
from ..entry import Entry, Ref
from ..statements import Stated, entry_from
from .common import TableHeader, is_described

_EVENT_TABLES = ("EVENTS", "STDEVT", "REJEVT", "ALLEVT")


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    stated = table.image_axes()
    numbers = [
        s for p, s in stated.items() if p.name in ("CRVAL", "CRPIX", "CDELT", "CD")
    ]
    if not numbers or any(entry.dialect for entry in entries):
        return entries
    pair = tuple(name for axis in "XY" if (name := table.column_named(axis)))
    if _plainly_describe(stated, pair, table) and not any(
        is_described(entries, n) for n in pair
    ):
        own = {param: s for param, s in stated.items() if param.i}
        wide = table.statements.table_wide(" ", by_row=False)
        return [*entries, entry_from("pixel", pair, " ", own, wide)]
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
            effect="tolerated" if entries else "warns",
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
        length, limit = (
            table.cards.get(f"AXLEN{i}"),
            table.cards.get(f"TLMAX{table.number[name]}"),
        )
        lengths = {as_number(length), as_number(limit)} - {None}
        text = stated[Param("CTYPE", i)].value if Param("CTYPE", i) in stated else ""
        if not (
            axis_type(str(text)).algorithm in PROJECTIONS
            and all(Param(needed, i) in stated for needed in ("CRVAL", "CRPIX"))
            and any(p.name in ("CDELT", "CD") and p.i == i for p in stated)
            and is_numeric(table.columns[name])
            and not table.holds_arrays(name)
            and (unit is None or unit == u.pix)
            and (not lengths or max(lengths) - min(lengths) <= 1)  # type: ignore[operator, type-var]
        ):
            return False
    return all(
        max(p.axes, default=0) <= 2 and not isinstance(s.value, Ref)
        for p, s in stated.items()
    )
