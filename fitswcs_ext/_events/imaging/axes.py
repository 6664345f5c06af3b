"""The world coordinates of the columns that are binned, as one description."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from astropy import units as u
from astropy.table import Column

from ..._header.column_values import unit_of
from ..._header.entry import Entry
from ..._header.keywords import Form
from ..._header.normalize import faults_of, normalize
from ..._header.statements import Statements, entry_from
from ..._io.stored_columns import Block
from ..._table.binding import Binding, bind, bindings
from ..._table.combination import combined
from ..._table.finding import system
from ..._table.tracking import Derived
from ..._units import quiet_text
from ..._wcs.arrangement import in_order, side_by_side
from ..._wcs.axis_types import axis_type
from ..._wcs.card_text import is_header_text
from ..._wcs.comparison import are_alike, differences
from ..._wcs.description import SPECTRAL, TIME, Description, Param
from ..._wcs.errors import CoordinateError, listing, warn
from ..._wcs.frames.time import zero_of_time
from ..._wcs.row_groups import RowGroup
from ..event_lists import EventList

ONE_CLOCK = (
    "Times are not converted. Put them on one clock in a new column, from "
    "system(table, name).time(), and bin that."
)
_LONGEST_TEXT = 68  # what one card holds


@dataclass(frozen=True)
class Axes:
    """Entries that between them describe some columns, each column once.

    ``parameters`` has the unit of each Greenbank column that the entries need.
    """

    names: Sequence[str]
    entries: Sequence[Entry]
    parameters: dict[str, Any]

    def row_groups(self, block: Block) -> list[RowGroup]:
        """The descriptions of the rows of a block, with the axes in our order."""
        columns = {
            name: Column(block[name], unit=unit, copy=False)
            for name, unit in self.parameters.items()
        }
        nrows = max(map(len, columns.values()), default=1)
        row_groups = combined(
            [normalize(entry, columns) for entry in self.entries], nrows
        )
        _require_unbroken(row_groups)
        every = [name for entry in self.entries for name in entry.columns]
        order = [every.index(name) + 1 for name in self.names]
        return [
            replace(p, description=p.description and in_order(p.description, order))
            for p in row_groups
        ]

    def descriptions(self, events: EventList) -> Iterator[Description | None]:
        """Each description that some events have; None where they have none."""
        blocks = events.run(self.parameters).blocks() if self.parameters else [{}]
        for block in blocks:
            yield from (group.description for group in self.row_groups(block))

    def constant(self, events: EventList) -> Description:
        """The one description of all the events."""
        first = None
        for description in self.descriptions(events):
            first = first or description
            if self.parameters and not are_alike(
                [RowGroup(None, first), RowGroup(None, description)]
            ):
                first = None
                break
        if first is None:
            raise CoordinateError(
                f"The rows of {listing(self.names)} are not on one grid, since they "
                f"take it from the columns {listing(self.parameters)}. Give wcs=, the "
                "grid to bring them onto."
            )
        return first


def _require_unbroken(row_groups: list[RowGroup]) -> None:
    for fault in faults_of(row_groups):
        if fault.breaks:
            raise fault.error()


def axes_of(
    events: EventList, names: Sequence[str], key: str = " ", lookups: bool = False
) -> Axes:
    """What describes some columns under a letter; -TAB axes only with ``lookups``.

    Columns that lack the letter keep their primary coordinates. Those that have
    none, or none without another column, are linear axes of their own values.
    An alternate that cannot be given is an error: nothing may pass under its letter.
    """
    table = events.table
    found = [b for b in bindings(table.columns, names) if set(b.names) & set(names)]
    entries: list[Entry] = []
    left = list(names)
    for binding in sorted(found, key=lambda b: b.entry.key != key):
        if binding.entry.key in (key, " ") and (
            entry := _restricted(binding, left, lookups)
        ):
            entries.append(_with_time_units(entry, table))
            left = [name for name in left if name not in entry.columns]
    if left:
        entries.append(_plain_entry(events, left, entries))
    refs = sorted({name for entry in entries for name in entry.refs()})
    return Axes(names, entries, {name: unit_of(table[name]) for name in refs})


def _restricted(binding: Binding, names: Sequence[str], lookups: bool) -> Entry | None:
    """The entry for the wanted ones of a system's columns, if they stand alone."""
    wanted = [name for name in binding.names if name in names]
    if isinstance(binding.misfit, Derived) and len(wanted) > 1:
        warn(f"{binding.misfit} The image's axes give the values of the columns.")
    if not wanted or isinstance(binding.misfit, Derived):  # a radius, say
        return None
    if binding.misfit or binding.lost or not binding.entry.refs():
        _require_unbroken(binding.row_groups())
    needed = {*names, *binding.entry.refs()}
    columns = {n: column for n, column in binding.columns.items() if n in needed}
    rest = bind(binding.entry, columns)
    is_alternate = binding.entry.key != " "
    if rest.misfit:
        if is_alternate:
            others = [name for name in binding.names if name not in wanted]
            raise CoordinateError(
                f"In description {binding.entry.key!r}, the coordinates of "
                f"{listing(wanted)} depend on {listing(others)}. Bin those too."
            )
        return None
    if not lookups and any(
        param.name == "CTYPE" and axis_type(str(value)).algorithm == "TAB"
        for param, value in rest.entry.values.items()
    ):
        reason = (
            f"The coordinates of {listing(rest.names)} need a lookup table, which one "
            "image HDU cannot hold"
        )
        if is_alternate:
            raise CoordinateError(f"{reason}. Give wcs=, or bin a column of them.")
        warn(f"{reason}, so its axes give the values of the columns.")
        return None
    return rest.entry


def _with_time_units(entry: Entry, table: Any) -> Entry:
    """An image axis has no column to take its unit of time from."""
    values = dict(entry.values)
    for i, name in enumerate(entry.columns, 1):
        kind = axis_type(str(values.get(Param("CTYPE", i), ""))).kind
        unit = unit_of(table[name])
        if kind == "time" and unit is not None and unit.is_equivalent(u.s):
            values.setdefault(Param("CUNIT", i), quiet_text(unit))
    return replace(entry, values=values)


def _plain_entry(
    events: EventList, names: Sequence[str], others: Sequence[Entry]
) -> Entry:
    taken = {
        axis_type(str(value)).kind
        for entry in others
        for param, value in entry.values.items()
        if param.name == "CTYPE"
    }
    units = [unit_of(events.table[name]) for name in names]
    in_degrees = [
        axis_type(name)
        for name, unit in zip(names, units, strict=True)
        if unit in (None, u.deg) and axis_type(name).is_celestial
    ]
    is_pair = len(in_degrees) == 2 and (
        in_degrees[0].pairs_with(in_degrees[1])
        or in_degrees[1].pairs_with(in_degrees[0])
    )
    values: dict[Param, Any] = {}
    for i, (name, unit) in enumerate(zip(names, units, strict=True), 1):
        kind = axis_type(name)
        # A name becomes the type only where it means what the column holds.
        suits = {
            "longitude": is_pair and kind in in_degrees,
            "latitude": is_pair and kind in in_degrees,
            "spectral": unit is not None and unit.is_equivalent(kind.default_unit),
            "time": unit is None or unit.is_equivalent(u.s),
        }.get(kind.kind, True)
        is_free = kind.kind == "other" or kind.kind not in taken
        is_text = is_header_text(name) and len(name) <= _LONGEST_TEXT
        if suits and is_free and is_text and not (kind.algorithm or kind.unknown_code):
            values[Param("CTYPE", i)] = kind.text
            taken.add(kind.kind)
        else:
            values[Param("CTYPE", i)] = "LINEAR"
            values |= {Param("CNAME", i): name} if is_text else {}
        if unit is not None:
            values[Param("CUNIT", i)] = quiet_text(unit)
    wide = Statements.of(events.cards).table_wide(" ", by_row=False)
    return replace(entry_from(Form.PIXEL, tuple(names), " ", {}, wide), values=values)


def letter_of(events: EventList, names: Sequence[str], key: str) -> str:
    """The letter that ``key`` means; one of the columns must have it."""
    if isinstance(key, str) and not key.strip():
        return " "
    errors = []
    for name in names:
        try:
            return system(events.table, name, key=key).key
        except CoordinateError as error:
            errors.append(error)
    raise errors[0]


def alternates(
    lists: Sequence[EventList], names: Sequence[Sequence[str]], primary: Description
) -> dict[str, Description]:
    """The alternate descriptions that some columns have in every event list."""
    first, *others = (
        {
            b.entry.key
            for b in bindings(events.table.columns, own)
            if {*b.names} & {*own}
        }
        for events, own in zip(lists, names, strict=True)
    )
    found: dict[str, Description] = {}
    for key in sorted(first - {" "}):
        try:
            if not all(key in letters for letters in others):
                raise CoordinateError("Not every event list has it.")
            description = shared(lists, names, [key] * len(lists))
            _require_one_clock([primary, *found.values(), description])
            found[key] = description
        except CoordinateError as error:
            warn(f"The alternate description {key!r} is left out of the image. {error}")
    return found


def _require_one_clock(descriptions: Sequence[Description]) -> None:
    clocks = {
        (zero_of_time(one), one.get("TIMESYS", default="UTC"))
        for one in descriptions
        if one.of_kind("time")
    }
    if len(clocks) > 1:
        raise CoordinateError("It has a clock of its own, and an image only one.")


def shared(
    lists: Sequence[EventList], names: Sequence[Sequence[str]], letters: Sequence[str]
) -> Description:
    """The description that some columns have in every event list; raises if none."""
    first, *others = map(_description, lists, names, letters)
    for events, other in zip(lists[1:], others, strict=True):
        differing = [
            param
            for param in differences(
                [RowGroup(None, first)], [RowGroup(None, other)], 1
            )
            if param.name != "CTYPE"
            or first.types[param.i].name != other.types[param.i].name
            or first.types[param.i].algorithm != other.types[param.i].algorithm
        ]
        if differing:
            stating = first if differing[0] in first.labels else other
            raise CoordinateError(
                f"{lists[0].name!r} and {events.name!r} are on different grids: they "
                f"differ in {stating.label(*differing[0])}. {_mend(differing[0])}"
            )
    # The date and the place of the first list are not those of the sum.
    kept = {
        param: value
        for param, value in first.values.items()
        if param.i
        or param.name in first.frame_names
        or all(other.values.get(param) == value for other in others)
    }
    return replace(first, values=kept)


def _mend(differing: Param) -> str:
    if differing.name in TIME:
        return ONE_CLOCK
    if differing.name in SPECTRAL:
        return "Bring them into one spectral frame first."
    return "Give wcs=, the grid to merge them on."


def _description(events: EventList, names: Sequence[str], key: str) -> Description:
    with events.named_in_errors():
        axes = axes_of(events, names, key)
        description = side_by_side([axes.constant(events)])
    titles = {
        title
        for entry in axes.entries
        if entry.key == key
        and isinstance(title := entry.stated.get(Param("WCSNAME")), str)
    }
    if len(titles) == 1:
        description = description.updated({Param("WCSNAME"): titles.pop()})
    return description
