"""The systems of plain columns, which are worked out when they are asked for."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, Table
from astropy.time import Time

from .._header.cards import Card
from .._header.column_values import TableColumn, texts
from .._header.entry import Columns, Entry
from .._header.inheritance import frame_cards, not_stated
from .._header.keywords import address_of
from .._header.normalize import ALL, header_frames
from .._header.plain_columns import (
    holds_dates,
    plain_entries,
    time_axis,
    with_own_clock,
)
from .._header.statements import Statements
from .._wcs.errors import Fault
from .._wcs.frames import TimeFrame
from .._wcs.frames.dates import JD_OF_MJD_ZERO, days_and_fractions
from .._wcs.frames.time import TimeScale
from .._wcs.keyword_table import Family, Param
from .binding import Binding, bind, bindings
from .column_meta import contents_of, kind_of, pack, put

INHERITED, CLOCK = "inherited", "clock"


def frame_records(
    columns: Columns, cards: Sequence[Card], inherited: Sequence[Card]
) -> dict[str, dict[str, str]]:
    """What each column that is read must remember of the frames of its file.

    The cards from other HDUs are in no ``meta``. And astropy's ``vstack`` mixes the
    metas of tables, so only a time column's own record can show that two differed.
    """
    shared = pack(INHERITED, [card[:2] for card in inherited]) if inherited else {}
    clock = frame_cards([*cards, *inherited], Family.TIME)
    statements = Statements.of(clock)
    own = shared | _clock_record(clock)
    return {
        name: own if _counts_from_epoch(name, columns[name], statements) else shared
        for name in columns
    }


def _counts_from_epoch(name: str, column: TableColumn, statements: Statements) -> bool:
    is_numbers = isinstance(column, np.ndarray) and column.dtype.kind in "iuf"
    if not is_numbers or isinstance(getattr(column, "unit", None), u.UnrecognizedUnit):
        return False
    return time_axis(name, column, statements).get(Param("CTYPE", 1)) == "TIME"


def _clock_record(cards: Sequence[Card]) -> dict[str, str]:
    clock = frame_cards(cards, Family.TIME, remarks=False)
    return pack(CLOCK, [c[:2] for c in clock if isinstance(c.value, str | int | float)])


def forget_frames(table: Table) -> None:
    """Let a table's meta alone state its frames, once its rows are all in them."""
    for column in table.columns.values():
        put(column, {}, lambda key, _: kind_of(key) in (INHERITED, CLOCK))


def inherited_cards(table: Table) -> list[Card]:
    """The frame cards that a table took from other HDUs, unless its meta has them."""
    found = {
        keyword: Card(keyword, value)
        for column in table.columns.values()
        for record in contents_of(column, INHERITED)
        for keyword, value in record
    }
    return not_stated(list(found.values()), _meta_cards(table)) if found else []


def table_cards(table: Table) -> list[Card]:
    """The table-wide WCS keywords of a table as it is now, inherited ones included."""
    return [*_meta_cards(table), *inherited_cards(table)]


def _meta_cards(table: Table) -> list[Card]:
    cards = []
    for key, values in table.meta.items():
        if address_of(keyword := str(key).upper()):
            repeated = values if isinstance(values, list) else [values]
            cards += [Card(keyword, card_value(keyword, value)) for value in repeated]
    return cards


def card_value(keyword: str, value: Any) -> Any:
    """A value of a table's meta as the card that it stands for would have it."""
    if isinstance(value, tuple) and value:  # with its comment
        value = value[0]
    if isinstance(value, Time) and value.isscalar:  # from astropy_native=True
        return float(value.mjd) if keyword.startswith("MJD") else value.isot
    return value.item() if isinstance(value, np.generic) else value


def implied_bindings(table: Table, asked: Collection[str] = ()) -> list[Binding]:
    """The systems of the columns with no primary WCS, or of those ``asked`` for."""
    return [
        _bound(entry, table)
        for entry in implied_entries(table)
        if not asked or set(entry.columns) & set(asked)
    ]


def implied_entries(table: Table) -> Iterator[Entry]:
    taken = {
        name
        for binding in bindings(table.columns)
        if binding.entry.key == " "
        for name in binding.names
    }
    # A Greenbank column is a parameter of another column, except for a date.
    free = {
        name: column
        for name, column in table.columns.items()
        if name not in taken and _is_no_parameter(name)
    }
    place = {name: n for n, name in enumerate(table.columns)}
    entries = plain_entries(free, Statements.of(table_cards(table), table.colnames))
    yield from sorted(entries, key=lambda entry: place[entry.columns[0]])


def _is_no_parameter(name: str) -> bool:
    address = address_of(name.strip().upper())
    return address is None or address.param.keyword.family is Family.OBSERVER


def _bound(entry: Entry, table: Table) -> Binding:
    name = entry.columns[0]
    columns = {n: table[n] for n in (*entry.columns, *entry.refs())}
    column = columns[name]
    if isinstance(column, Time):
        entry, columns[name] = _of_time(entry, column)
    elif holds_dates(column):
        entry, columns[name] = _of_dates(entry, column, table)
    binding = replace(bind(entry, columns), is_implied=True)
    return replace(binding, misfit=binding.misfit or _mixed_clocks(name, column))


def _of_time(entry: Entry, time: Time) -> tuple[Entry, Column]:
    """A Time as an MJD in two parts."""
    cards: dict[Param, Any] = {Param("TIMESYS"): time.scale.upper()}
    if time.location is not None and time.location.isscalar:
        for axis, length in zip("XYZ", time.location.geocentric, strict=True):
            cards[Param(f"OBSGEO-{axis}")] = float(length.to_value(u.m))
    bare = time.unmasked
    parts = np.stack([bare.jd1 - JD_OF_MJD_ZERO, bare.jd2], axis=-1)
    parts[np.broadcast_to(time.mask, time.shape)] = np.nan
    return with_own_clock(entry, cards), Column(parts, name=entry.columns[0])


def _of_dates(entry: Entry, column: TableColumn, table: Table) -> tuple[Entry, Column]:
    """ISO 8601 text as an MJD in two parts, on the scale that TCTYPn may name."""
    own = {
        template: value
        for record in contents_of(column, "cards")
        for template, (value, _) in record["cards"].items()
    }
    scale = TimeScale.named(str(own.get("TCTYP{n}") or own.get("TUNIT{n}")))
    cards = {Param("TIMESYS"): scale.value} if scale else {}
    if position := own.get("TRPOS{n}"):
        cards[Param("TREFPOS")] = position
    scale = scale or TimeFrame.of(header_frames(table_cards(table))).scale
    name, dates = entry.columns[0], texts(column, ALL)
    assert dates is not None
    parts = days_and_fractions(dates, scale.in_astropy)
    entry = with_own_clock(entry, cards)
    for row in np.flatnonzero(np.isnan(parts[:, 0]) & (dates != ""))[:1]:
        message = (
            f"has {str(dates[row])!r} in row {row}, which is no date like "
            "2000-01-31T12:00:00. Correct it, or mask that row."
        )
        entry = replace(entry, faults=(Fault(f"Column {name!r}", message),))
    return entry, Column(parts, name=name)


def _mixed_clocks(name: str, column: TableColumn) -> Fault | None:
    clocks = [] if isinstance(column, Time) else contents_of(column, CLOCK)
    frames = [
        TimeFrame.of(header_frames(Card(*card) for card in clock)) for clock in clocks
    ]
    for other in frames[1:]:
        if keyword := frames[0].difference(other):
            return Fault(
                f"Column {name!r}",
                f"was stacked from tables that differ in {keyword}, so its rows count "
                "from different epochs. Put them on one with fitswcs_ext.merge.",
            )
    return None
