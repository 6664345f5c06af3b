"""The writer of ``format="fits-wcs"``."""

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time

from .._keywords.cards import COMMENTARY, Card, as_number
from .._keywords.column_values import texts
from .._keywords.dialects.sdfits import common_unit
from .._keywords.references import WCSX
from .._keywords.resolve import ALL, faults_of
from .._keywords.scan import scan_table
from .._keywords.spellings import address_of
from .._keywords.statements import Statements, entry_from
from .._model.description import TIME, Description, Param
from .._model.errors import CoordinateError, listing, warn
from .._model.lookup_tables import lookup_hdus
from .._model.parts import Part, differences, in_order
from .._model.times import reference_epoch
from .binding import Binding, bind, bindings
from .files import existing_places, write_extensions
from .header_notes import STORAGE, column_cards, last_column, numbered, table_notes
from .links import Links
from .records import contents_of
from .storing import free_name
from .unit_text import text_to_write
from .write_data import BLOCK, Encoded, encode, from_epoch, is_plain
from .write_header import group_cards, header_bytes, meta_cards
from .write_systems import Detail, Layout, Place, Plan, place_lookups, spell_systems

# astropy never leaves these in a table's meta, so there they are the user's own wish.
_OVERRIDES = re.compile(r"(TCTYP|TCUNI|TCRPX|TCRVL|TCDLT)\d+")
_MOST_COLUMNS = 999


def write_table(
    table: Table,
    output: Any,
    overwrite: bool = False,
    append: bool = False,
    name: str | None = None,
) -> None:
    """Write a table as a FITS binary table, with its coordinate keywords.

    Parameters
    ----------
    table : `~astropy.table.Table`
        The table, which is not changed.
    output : path or file object
        A name that ends in ``.gz``, ``.bz2`` or ``.xz`` is compressed.
    overwrite : bool, optional
        Replace a file that exists. The old one stays whole until the new one is.
    append : bool, optional
        Add the table to the end of the file, if there is one.
    name : str, optional
        The EXTNAME, in place of that in the table's meta.
    """
    occupied = existing_places(output) if append else set()
    write_extensions(output, table_bytes(table, occupied, name), overwrite, append)


def table_bytes(
    table: Table, occupied: Collection[Place] = (), name: str | None = None
) -> list[Any]:
    """The table's HDU, then its lookup tables, in pieces to be written in turn.

    The lookup tables avoid the extensions that are ``occupied``.
    """
    writer = _Writer(table, occupied, name)
    layout, cards = writer.settle()
    encoded = writer.encode(layout)
    pieces = [header_bytes(writer.header(layout, cards, encoded)), *encoded.pieces]
    if writer.lookups:
        buffer = io.BytesIO()
        fits.HDUList([fits.PrimaryHDU(), *lookup_hdus(writer.lookups)]).writeto(buffer)
        pieces.append(buffer.getvalue()[BLOCK:])
    return pieces


class _Writer:
    def __init__(
        self, table: Table, occupied: Collection[Place], name: str | None
    ) -> None:
        self.links = Links(table.columns)
        self.was = {name: column_cards(self.links, name) for name in table.columns}
        comments, self.stale = table_notes(table.columns)
        meta = {**table.meta, "EXTNAME": name} if name is not None else table.meta
        self.meta = list(meta_cards(meta, comments))
        self.columns, self.time_cards = self._with_times(dict(table.columns.items()))
        self.plans = [Plan.of(binding) for binding in bindings(table.columns)]
        self.lookups = place_lookups([p for p in self.plans if p.as_keywords], occupied)
        # The names that astropy gives the columns into which it takes a mixin apart.
        self.stored_names = list(self.columns)
        if not all(map(is_plain, self.columns.values())):
            self.stored_names = list(
                encode({n: c[:2] for n, c in self.columns.items()}, {}).columns
            )

    def _with_times(
        self, columns: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Count Time columns from the table's epoch; astropy would from zero."""
        times = [name for name, column in columns.items() if isinstance(column, Time)]
        if not times:
            return columns, {}
        stated = entry_from(
            "image", (), " ", Statements.of(self.meta).image[" "], {}
        ).values
        numbers = {
            p: v
            for p, v in stated.items()
            if v is not None and (p.name == "DATEREF" or as_number(v) is not None)
        }
        if not any("REF" in param.name and param.name in TIME for param in numbers):
            return columns, {}
        epoch = reference_epoch(Description(0, numbers))
        cards = {
            name: {"TCTYP": columns[name].scale.upper(), "TCUNI": "d"} for name in times
        }
        return columns | {
            name: from_epoch(columns[name], *epoch) for name in times
        }, cards

    def settle(self) -> tuple[Layout, list[Card]]:
        """Spell the systems until a reader would get from them what the table has."""
        while True:
            layout = self._layout()
            cards, dropped = self._cards(layout)
            if not self._escalate(layout, cards):
                break
        for plan in self.plans:
            if not plan.as_keywords:
                warn(f"{plan.fault} Its keywords are written as comments only.")
        if dropped:
            warn(
                f"{listing(dropped)} would describe other columns than they once did, "
                "or contradict the table's systems, and are written as comments only."
            )
        for name, new in layout.file_names.items():
            if (
                address_of(new) is None
                and numbered(new)[1] == 0
                and not new.startswith("MAXIS")
            ):
                warn(
                    f"Column {name!r} is written as {new!r}: its name is a keyword "
                    "that it no longer stands for."
                )
        overrides = {c.keyword: c for c in self.meta if _OVERRIDES.fullmatch(c.keyword)}
        return layout, [overrides.pop(card.keyword, card) for card in cards] + list(
            overrides.values()
        )

    def _layout(self) -> Layout:
        layout = Layout(
            {name: self.columns.get(name, Column([])) for name in self.stored_names}
        )
        stated = {card.keyword for card in self.meta} | set(
            map(str.upper, self.columns)
        )
        spell_systems(self.plans, layout, stated)
        for name, template, owner in self._companions():
            if name not in layout.file_names and owner in layout.number:
                layout.claim(
                    name, template.format(n=layout.number[owner]), self.columns[name]
                )
        # No other column may keep a name that reads as a numbered keyword.
        claimed = {name.upper() for name in layout.file_names.values()}
        for name in self.columns:
            upper = name.strip().upper()
            once_numbered = numbered(upper)[1] and self.links.knows(name)
            if name not in layout.file_names and (upper in claimed or once_numbered):
                taken = [*layout.columns, *layout.file_names.values()]
                layout.file_names[name] = free_name(f"OLD_{name}", taken)
        if len(layout.columns) > _MOST_COLUMNS:
            raise CoordinateError(
                f"The file would have {len(layout.columns)} columns, and FITS allows "
                f"{_MOST_COLUMNS}."
            )
        return layout

    def _companions(self) -> Iterator[tuple[str, str, str | None]]:
        """Each column named for another's number, its template, and that other."""
        for name in self.columns:
            for record in contents_of(self.links.columns[name], "companion"):
                try:
                    yield (
                        name,
                        record["name"],
                        self.links.parameter(record["of"], name, record["token"]),
                    )
                except CoordinateError:
                    yield name, record["name"], None

    def _cards(self, layout: Layout) -> tuple[list[Card], list[str]]:
        """Every card but those of storage, and the keywords that had to be left out."""
        own = dict(layout.cards)
        described = {(a.column, a.key) for k in layout.cards if (a := address_of(k))}
        for name, cards in self.was.items():
            for template, card in cards.items():
                keyword = template.format(n=layout.number.get(name))
                address = address_of(keyword)
                if name not in layout.number or template[:-3] in STORAGE:
                    continue
                if (
                    template == "CREF{n}"
                    and isinstance(card.value, str)
                    and card.value.strip("() ")
                ):
                    if keyword in own:  # it was made anew from the system
                        own[keyword] = own[keyword]._replace(comment=card.comment)
                elif not (address and (address.column, address.key) in described):
                    own.setdefault(keyword, card._replace(keyword=keyword))
        kept, dropped = [], []
        for card in self.meta:
            address = address_of(card.keyword)
            if card.keyword in layout.withdrawn or _OVERRIDES.fullmatch(card.keyword):
                continue
            if (
                address
                and address.column
                and (address.column, address.key) in described
            ):
                dropped += [card] * (
                    own.get(card.keyword, card._replace(value=None)).value != card.value
                )
            elif card.keyword in layout.cards:
                kept.append(
                    own.pop(card.keyword, layout.cards[card.keyword])._replace(
                        comment=card.comment
                    )
                )
            else:
                own.pop(card.keyword, None)
                kept.append(card)
        for card in self.stale:
            (
                kept if last_column(card.keyword) > len(layout.columns) else dropped
            ).append(card)
        stated = {a[1:4] for card in kept if (a := address_of(card.keyword))}
        wide = [
            card
            for keyword, card in layout.table_wide.items()
            if keyword not in own
            and (address_of(keyword) or (keyword,) * 4)[1:4] not in stated
        ]
        groups = group_cards(
            self.links, layout.file_names, [card.keyword for card in kept]
        )
        remarks = [*layout.remarks, *(f"{c.keyword} was {c.value!a}" for c in dropped)]
        comments = [
            Card("COMMENT", text.encode("ascii", "backslashreplace").decode())
            for text in remarks
        ]
        return [*own.values(), *groups, *wide, *kept, *comments], [
            card.keyword for card in dropped
        ]

    def _escalate(self, layout: Layout, cards: list[Card]) -> bool:
        """Read the header back, and spell more fully whatever came out wrong."""
        columns = {
            layout.name_in_file(name): column for name, column in layout.columns.items()
        }
        scan = scan_table(cards, columns, self.lookups.get)
        found = {(frozenset(entry.columns), entry.key): entry for entry in scan.entries}
        wrong = []
        for plan in self.plans:
            names = [layout.name_in_file(name) for name in plan.binding.names]
            entry = found.get((frozenset(names), plan.binding.entry.key))
            read_back = bind(entry, columns) if entry else None
            if differing := _misreading(plan, read_back, names):
                wrong.append((plan, differing))
        # Targets go first; then one referrer a label, to stand in for a lost one.
        targets = [item for item in wrong if WCSX not in item[0].binding.entry.values]
        by_label = {
            item[0].binding.entry.values.get(WCSX): item for item in wrong[::-1]
        }
        for plan, differing in targets or by_label.values():
            subject = listing(plan.binding.names)
            if plan.fault and plan.as_keywords:
                plan.as_keywords = False
            elif plan.fault:
                raise CoordinateError(
                    f"{plan.fault} Written as it is, {subject} would get wrong "
                    "coordinates."
                )
            elif plan.detail == Detail.EXPLICIT:
                raise CoordinateError(
                    f"The coordinates of {subject} need another "
                    f"{plan.binding.entry.label(differing[0])} than the rest of the "
                    "table has, which FITS cannot state for one column. Correct the "
                    "table's meta, or write the columns apart."
                )
            else:
                skip = plan.binding.entry.dialect or plan.detail
                plan.detail = Detail.EXPLICIT if skip else Detail.SELF_CONTAINED
        return bool(wrong)

    def encode(self, layout: Layout) -> Encoded:
        columns = {
            **self.columns,
            **{n: c for n, c in layout.columns.items() if n not in self.stored_names},
        }
        self.in_unit_column = set()
        for name, template, owner in self._companions():
            unit = getattr(columns.get(owner or ""), "unit", None)
            if (
                template == "TUNIT{n}"
                and unit is not None
                and texts(columns[name], ALL) is not None
            ):
                self.in_unit_column.add(owner)
                if common_unit(columns[name]) not in (
                    unit,
                    None,
                ):  # the data were converted
                    columns[name] = Column(
                        np.full(len(columns[name]), text_to_write(unit))
                    )
                elif common_unit(columns[name]) is None:
                    self.in_unit_column.remove(owner)
        named = {layout.name_in_file(name): column for name, column in columns.items()}
        return encode(
            named,
            {layout.name_in_file(name): cards for name, cards in self.was.items()},
        )

    def header(
        self, layout: Layout, cards: list[Card], encoded: Encoded
    ) -> Iterator[Card]:
        structure = [
            card
            for card in encoded.others
            if re.fullmatch(r"XTENSION|BITPIX|NAXIS\d?|[PG]COUNT|TFIELDS", card.keyword)
        ]
        yield from structure
        for n, (name, column) in enumerate(layout.columns.items(), 1):
            stored = encoded.columns[layout.name_in_file(name)] | self.time_cards.get(
                name, {}
            )
            was = self.was.get(name, {})
            if (
                is_plain(column)
                and column.unit is not None
                and name not in self.in_unit_column
            ):
                stored["TUNIT"] = (
                    text_to_write(
                        column.unit, was.get("TUNIT{n}", Card("", None)).value
                    )
                    or None
                )
            for stem, value in stored.items():
                old = was.get(stem + "{n}", Card("", None))
                is_same = stem == "TTYPE" or str(old.value).strip() == str(value)
                if value is not None:
                    yield Card(f"{stem}{n}", value, old.comment if is_same else "")
        yield from cards
        stated = {card.keyword for card in [*structure, *cards]} - set(COMMENTARY)
        yield from (card for card in encoded.others if card.keyword not in stated)


def _misreading(plan: Plan, read_back: Binding | None, names: list[str]) -> list[Param]:
    """The parameters in which what a reader would get differs from what was meant."""
    anything = [Param("CTYPE", 1)]
    if read_back is None:
        return [] if plan.fault else anything
    parts = read_back.parts()
    if plan.fault:
        if any(fault.breaks for fault in faults_of(parts)):
            return []
        # A dialect's remaining axes are right, if only whole axes were lost.
        lost = {param.name for param in plan.binding.lost if param.i}
        harmless = (
            lost
            and lost <= {"CTYPE", "CRVAL", "CRPIX", "CDELT"}
            and not plan.binding.misfit
        )
        return (
            []
            if harmless and plan.binding.entry.dialect and not plan.as_keywords
            else anything
        )
    if plan.binding.entry.form == "pixel" and list(read_back.entry.columns) != names:
        order = [read_back.entry.columns.index(name) + 1 for name in names]
        parts = [
            replace(p, description=p.description and in_order(p.description, order))
            for p in parts
        ]
    if _shapes(parts) != _shapes(plan.parts):
        return anything
    try:
        differing = differences(plan.parts, parts, plan.binding.nrows)
    except CoordinateError:  # rows too unlike to compare as a whole
        if len(parts) != len(plan.parts):
            return anything
        differing = [
            param
            for one, other in zip(plan.parts, parts, strict=True)
            for param in differences(
                [replace(one, rows=None)], [replace(other, rows=None)], 1
            )
        ]
    # A time axis that states no epoch takes the table's.
    stated = {
        param for description in plan.descriptions for param in description.values
    }
    has_epoch = any(param.name in TIME for param in stated)
    return [param for param in differing if has_epoch or param.name not in TIME]


def _shapes(parts: list[Part]) -> set[tuple[int, ...]]:
    return {
        tuple(n for n in part.shape if n != 1) for part in parts if part.description
    }
