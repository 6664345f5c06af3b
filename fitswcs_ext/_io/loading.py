"""A table HDU as columns and entries, before either is put on a Table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Column

from .._header.cards import Card, read_cards
from .._header.column_values import texts
from .._header.conventions.common import TableHeader
from .._header.conventions.sdfits import companion
from .._header.entry import Entry, Ref
from .._header.keywords import GEOMETRY, address_of
from .._header.normalize import ALL, faults_of
from .._header.plausibility import doubts
from .._header.scan import Scan, scan_table
from .._header.statements import Statements
from .._table.binding import bind
from .._table.column_cards import numbered
from .._wcs.errors import Fault, listing
from .read_columns import ColumnOptions, read_columns
from .sources import Source, is_table

SERIALIZED = (
    "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--",
    "--END-ASTROPY-SERIALIZED-COLUMNS--",
)


@dataclass
class Loaded:
    """A table HDU with its cards, its columns and what its keywords say."""

    hdu: Any
    cards: list[Card]
    columns: dict[str, Column]
    scan: Scan

    @property
    def is_serialized(self) -> bool:
        """Whether astropy left a description of the columns in the comments."""
        return any(
            card.keyword == "COMMENT" and card.value == SERIALIZED[0]
            for card in self.cards
        )

    def faults(self, brief: bool = False) -> Iterator[Fault]:
        """Everything that is wrong; if ``brief``, one fault for each broken system."""
        yield from self.scan.faults
        values = {card.keyword: card.value for card in self.cards}
        for entry in self.scan.entries:
            row_groups = bind(entry, self.columns).row_groups()
            faults = faults_of(row_groups)
            yield from _in_brief(entry, faults) if brief else faults
            if not any(fault.breaks for fault in faults):
                yield from doubts(entry, row_groups, self.columns, values)


def _in_brief(entry: Entry, faults: list[Fault]) -> list[Fault]:
    breaking = [fault for fault in faults if fault.breaks]
    if not breaking:
        return faults
    first = breaking[0]
    others = dict.fromkeys(f.keyword for f in breaking if f.keyword != first.keyword)
    message = first.message + f" Also at fault: {', '.join(others)}." * bool(others)
    message += f" The coordinates of {listing(entry.columns)} cannot be used."
    return [Fault(first.keyword, message)]


def load(
    source: Source, hdu: Any, options: ColumnOptions, cards: list[Card] | None = None
) -> Loaded:
    cards = read_cards(hdu.header) if cards is None else cards
    with source.guarded():
        data = source.data(hdu)
        columns = (
            {}
            if data is None or not data.dtype.names
            else read_columns(data, hdu.header, options)
        )
    return Loaded(
        hdu, cards, columns, scan_table(cards, columns, source.cell, options.ctrl)
    )


def _may_have_coordinates(cards: list[Card]) -> bool:
    """A look at the header alone, which spares reading most other tables."""
    for keyword, value, _ in cards:
        address = address_of(
            str(value).strip().upper() if keyword.startswith("TTYPE") else keyword
        )
        if (address and address.param.name in GEOMETRY) or keyword.startswith("CREF"):
            return True
        if keyword == "COMMENT" and ":system:" in value:
            return True
    return False


def pick_table(source: Source, which: Any, options: ColumnOptions) -> Loaded:
    """The table asked for, else the first that has coordinates, else the first."""
    if which is not None:
        return load(source, source.choose(which, "table"), options)
    first = None
    for hdu in filter(is_table, source):
        cards = read_cards(hdu.header)
        first = first or (hdu, cards)
        if _may_have_coordinates(cards):
            loaded = load(source, hdu, options, cards)
            if loaded.scan.entries or loaded.is_serialized:
                return loaded
    if first is None:
        raise source.lacks(f"{source.name} has no table.")
    source.require_whole()
    return load(source, first[0], options, first[1])


def axis_unit_texts(entry: Entry, columns: Any) -> dict[tuple[str, str], str]:
    """Each CUNIT value of an entry, by its keyword and itself."""
    found = {}
    for param, value in entry.values.items():
        if param.name == "CUNIT":
            cells = (
                texts(columns[value.column], ALL) if isinstance(value, Ref) else [value]
            )
            for text in (
                np.unique(cells).tolist() if cells is not None and value else ()
            ):
                if isinstance(text, str):
                    found[entry.label(param), text] = text
    return found


def companions(loaded: Loaded) -> dict[str, tuple[str, str]]:
    """Columns named for another's number: the name's template, and that other."""
    names = list(loaded.columns)
    in_use = {name for entry in loaded.scan.entries for name in entry.refs()}
    found = {}
    for name in names:
        template, n = numbered(name.strip().upper())
        if 0 < n <= len(names) and (name not in in_use or template == "TDIM{n}"):
            found[name] = (template, names[n - 1])
    table = TableHeader(
        Statements(), {c.keyword: c.value for c in loaded.cards}, loaded.columns, []
    )
    for entry in loaded.scan.entries:
        for stem in ("TDIM", "TUNIT") if entry.convention else ():
            if name := companion(table, stem, entry.columns[0]) or "":
                found[name] = (stem + "{n}", entry.columns[0])
    return found
