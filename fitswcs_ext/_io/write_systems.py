"""Spelling a table's systems for the columns as they will stand in the file.

Each system is first spelt as it was read. The header is then read back, and a
system that would come out otherwise is spelt more fully, or refused.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from .._header.cards import Card
from .._header.conventions.caldb import EDGES, cref_text
from .._header.entry import Entry, Ref
from .._header.keywords import KEYWORDS, Form, address_of, has_letter, spell
from .._header.normalize import faults_of
from .._header.parameters import UNKNOWN_FRAME
from .._header.references import WCST, WCSX, follow
from .._table.binding import Binding
from .._table.storing import dimensions_column, entry_of
from .._units import read_unit
from .._wcs.description import Description, Lookup, LookupName, Param
from .._wcs.errors import CoordinateError, Fault
from .._wcs.lookup_tables import under_free_versions
from .._wcs.merging import complete, merged
from .._wcs.row_groups import RowGroup
from .write_units import text_to_write

Place = tuple[Any, ...]


class Detail(IntEnum):
    """How fully a system is spelt."""

    AS_READ = 0
    SELF_CONTAINED = 1  # with what it inherited or referred to, and its ties
    EXPLICIT = 2  # in standard keywords, with every default


@dataclass
class Plan:
    """A system, what its coordinates must be, and how it is to be written."""

    binding: Binding
    row_groups: list[RowGroup]
    fault: Fault | None
    detail: Detail = Detail.AS_READ
    # False for one whose keywords would mislead, and are kept as comments.
    as_keywords: bool = True
    # What a reader would get otherwise, although it moves no coordinate.
    unkept: list[Param] = field(default_factory=list)

    @classmethod
    def of(cls, binding: Binding) -> "Plan":
        row_groups = binding.row_groups()
        faults = [fault for fault in faults_of(row_groups) if fault.breaks]
        lost_since_read = faults and binding.lost and not binding.entry.faults
        edited = binding.is_stale or bool(lost_since_read)
        return cls(
            binding, row_groups, next(iter(faults), None), as_keywords=not edited
        )

    @property
    def descriptions(self) -> list[Description]:
        return [group.description for group in self.row_groups if group.description]


def place_lookups(
    plans: Sequence[Plan], occupied: Collection[Place]
) -> dict[LookupName, Lookup]:
    """The lookups to write, under versions that no other extension has."""
    placed: dict[LookupName, Lookup] = {}
    for plan in plans:
        plan.row_groups = [
            replace(p, description=under_free_versions(p.description, placed, occupied))
            if p.description
            else p
            for p in plan.row_groups
        ]
    return placed


@dataclass
class Layout:
    """The columns of the file, in order, and the coordinate cards that go with them."""

    columns: dict[str, Any]  # by the name in the table; new ones are added at the end
    file_names: dict[str, str] = field(default_factory=dict)
    cards: dict[str, Card] = field(default_factory=dict)
    table_wide: dict[str, Card] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    withdrawn: set[str] = field(
        default_factory=set
    )  # keywords to leave out of the meta
    number: dict[str, int] = field(init=False)

    def __post_init__(self) -> None:
        self.number = {name: n for n, name in enumerate(self.columns, 1)}
        self._keywords = {name.upper() for name in self.file_names.values()}

    def name_in_file(self, name: str) -> str:
        return self.file_names.get(name, name)

    def claim(self, name: str, keyword: str, column: Any) -> None:
        """Have a column stand for ``keyword``, or a copy if it is spoken for."""
        if keyword.upper() in self._keywords:
            return
        if name in self.file_names or self.columns.get(name) is not column:
            name = f"{keyword} (added)"
            self.columns[name] = column
            self.number[name] = len(self.columns)
        self.file_names[name] = keyword
        self._keywords.add(keyword.upper())


def spell_systems(
    plans: Sequence[Plan], layout: Layout, stated: Collection[str]
) -> None:
    """Add the cards and the column names of every system to ``layout``.

    ``stated`` are the keywords that the table has besides, as cards or columns.
    """
    labels = {p.binding.entry.values.get(WCST) for p in plans if p.as_keywords}
    crefs = []
    for plan in sorted(plans, key=lambda plan: plan.detail):
        entry, columns = _entry_to_write(plan, labels, stated)
        labels.add(entry.values.get(WCST))
        if plan.as_keywords:
            _spell(entry, columns, layout)
            crefs += [entry] if Param("LOWER", 1) in entry.values else []
        else:
            _as_remarks(plan, layout)
    for entry in crefs:
        keyword = f"CREF{layout.number[entry.columns[0]]}"
        text = cref_text(entry.renamed(layout.file_names).values)
        layout.cards[keyword] = Card(keyword, text)


def _entry_to_write(
    plan: Plan, labels: Collection[Any], stated: Collection[str]
) -> tuple[Entry, Mapping[str, Any]]:
    entry, columns = plan.binding.entry, plan.binding.columns
    if plan.detail == Detail.EXPLICIT:
        return _explicit(plan, stated)
    if plan.detail == Detail.SELF_CONTAINED:
        entry = _without_reference(entry, labels)
        if entry.form is Form.PIXEL and len(entry.columns) > 1:
            entry = replace(entry, values={**_ties(entry), **entry.values})
    if (
        WCSX not in entry.values
        and not entry.convention
        and (plan.detail or entry.key != " ")
    ):
        # Other readers give an alternate only the table-wide keywords of its letter.
        needed = {name for d in plan.descriptions for name in d.frame_names}
        own = {
            param: value
            for param, value in entry.inherited.items()
            if param.name in needed
            and spell(entry.form, param)
            and (plan.detail or _is_borrowed(entry, param))
        }
        entry = replace(entry, values={**entry.values, **own})
    return entry, columns


def _is_borrowed(entry: Entry, param: Param) -> bool:
    """Whether an alternate took a card from the primary description."""
    is_card = not isinstance(entry.inherited[param], Ref)
    return (
        is_card
        and entry.label(param) != spell(Form.IMAGE, param, entry.key)
        and has_letter(param.name)
    )


def _ties(entry: Entry) -> dict[Param, float]:
    """The matrix elements that are implied, whose presence makes columns one system."""
    if any(param.name == "CROTA" and value for param, value in entry.values.items()):
        return {}
    name = "CD" if any(param.name == "CD" for param in entry.values) else "PC"
    axes = range(1, len(entry.columns) + 1)
    return {
        Param(name, i, j): float(i == j and name == "PC") for i in axes for j in axes
    }


def _without_reference(entry: Entry, labels: Collection[Any]) -> Entry:
    """A referrer with its target's keywords, and its label if the target is gone."""
    chain = [
        member.values.get(param)
        for member in (entry, *entry.targets)
        for param in (WCST, WCSX)
    ]
    if WCSX not in entry.values or any(isinstance(label, Ref) for label in chain):
        return entry
    ((_, end),) = follow(entry, lambda member, param: member.values[param])
    assert isinstance(end, Entry)  # a broken one is only ever written as it was read
    values = {
        p: v for p, v in {**end.values, **entry.values}.items() if p not in (WCST, WCSX)
    }
    if WCST in entry.values or entry.values[WCSX] not in labels:
        values[WCST] = entry.values.get(WCST, entry.values[WCSX])
    return replace(end, columns=entry.columns, key=entry.key, values=values)


def _explicit(plan: Plan, stated: Collection[str]) -> tuple[Entry, Mapping[str, Any]]:
    old = plan.binding.entry
    if old.form is Form.ROWS:
        raise CoordinateError(
            f"The images of {old.columns[0]!r} and its fellow columns cannot be "
            "described twice in one table. Write each set in a table of its own."
        )
    row_groups = [
        replace(p, description=p.description and complete(p.description))
        for p in plan.row_groups
    ]
    description = merged(row_groups, plan.binding.nrows)
    cell = plan.binding.columns[old.columns[0]].shape[:0:-1]
    entry, added = entry_of(
        description, old.form, old.columns, old.key, list(plan.binding.columns)
    )
    values = dict(entry.values)
    if plan.descriptions[0].of_kind("spectral"):  # or those of the table would apply
        for name, blank in {"SPECSYS": "", "RESTFRQ": 0.0, "RESTWAV": 0.0}.items():
            if any(k in stated for k in KEYWORDS[name].image.replace("a", "").split()):
                values.setdefault(Param(name), blank)
    if WCST in old.values and not isinstance(old.values[WCST], Ref):
        values[WCST] = old.values[WCST]
    if old.form is Form.PIXEL and len(old.columns) > 1:
        values = {**_ties(entry), **values}
    if old.form is Form.ARRAY:
        values |= dimensions_column(
            plan.row_groups, cell, plan.binding.nrows, [], added
        )
    return replace(entry, values=values), added


def _keywords(
    entry: Entry, numbers: tuple[int, ...]
) -> Iterator[tuple[str, Param, Any]]:
    for param, value in sorted(
        entry.values.items(), key=lambda item: item[0].name != "WCSAXES"
    ):
        if param.name == "MAXIS":
            yield str(param), param, value
        elif param.name == "TDIM":
            yield f"TDIM{numbers[0]}", param, value
        elif param.name not in EDGES:
            own = (
                "" if entry.convention else spell(entry.form, param, entry.key, numbers)
            )
            yield own or _image_keyword(entry, param), param, value


def _image_keyword(entry: Entry, param: Param) -> str:
    """An image keyword as the file had it (RESTFREQ), else the standard one."""
    label = entry.labels.get(param, "").upper()
    address = address_of(label)
    if (
        address
        and address.form is Form.IMAGE
        and address.param == param
        and not address.is_slip
    ):
        return label
    return spell(Form.IMAGE, param, entry.key) or str(param)


def _spell(entry: Entry, columns: Mapping[str, Any], layout: Layout) -> None:
    numbers = tuple(layout.number[name] for name in entry.columns)
    for keyword, param, value in _keywords(entry, numbers):
        _require_standard(entry, param, keyword)
        if not isinstance(value, Ref):
            if param.name == "CUNIT" and isinstance(value, str):
                value = text_to_write(
                    read_unit(value, ctrl=entry.ctrl, parse_strict="silent"), value
                )
            layout.cards[keyword] = Card(keyword, value, entry.comments.get(param, ""))
        elif value.column in columns:
            layout.claim(value.column, keyword, columns[value.column])
        elif param.name in ("RADESYS", "EQUINOX"):
            _unknown_frame(entry, numbers, layout)
    for param, value in entry.inherited.items():
        keyword = _image_keyword(entry, param)
        if param in entry.values:
            continue
        if not isinstance(value, Ref):
            if WCSX not in entry.values:
                layout.table_wide.setdefault(keyword, Card(keyword, value))
        elif value.column in columns:
            layout.claim(value.column, keyword, columns[value.column])
        elif param.name in ("RADESYS", "EQUINOX"):
            _unknown_frame(entry, numbers, layout)
    if (
        entry.convention
        and entry.form is Form.ARRAY
        and entry.columns[0].upper() != "DATA"
    ):
        keyword = f"TMATX{numbers[0]}"
        if (
            not any(other.startswith("TMATX") for other in layout.cards)
            and "DATA" not in layout.columns
        ):
            layout.table_wide.setdefault(
                keyword, Card(keyword, True, "the data matrix")
            )


def _unknown_frame(entry: Entry, numbers: tuple[int, ...], layout: Layout) -> None:
    """Keep a frame that was lost with its column from becoming the default one."""
    form = Form.IMAGE if entry.convention else entry.form
    keyword = spell(form, Param("RADESYS"), entry.key, numbers)
    layout.cards[keyword] = Card(keyword, UNKNOWN_FRAME, "its column was removed")


def _require_standard(entry: Entry, param: Param, keyword: str) -> None:
    if entry.form is Form.ARRAY and not entry.convention:
        stated = entry.values[param] if param.name == "WCSAXES" else 0
        if max(param.axes, default=0) > 9 or (
            isinstance(stated, int) and 9 < stated < 100
        ):
            raise CoordinateError(
                f"The coordinates of {entry.columns[0]!r} have more than 9 axes, which "
                "the keywords of an array column cannot number (Paper I, Sect. 3.3)."
            )
    if len(keyword) > 8:
        raise CoordinateError(
            f"{param} of {entry.columns[0]!r} would be the keyword {keyword}, which is "
            "longer than 8 characters. Move the column nearer the start of the table."
        )


def _as_remarks(plan: Plan, layout: Layout) -> None:
    entry = plan.binding.entry
    layout.remarks.append(
        f"Coordinate keywords that no longer fit {', '.join(plan.binding.names)}:"
    )
    for param, value in entry.values.items():
        shown = f"column {value.column}" if isinstance(value, Ref) else ascii(value)
        layout.remarks.append(f"  {entry.label(param)} was {shown}")
        if entry.convention:
            layout.withdrawn.add(entry.label(param))
