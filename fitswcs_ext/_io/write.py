"""The writer of ``format="fits-wcs"``."""

import io
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from .._header.cards import COMMENTARY, Card
from .._header.column_values import texts
from .._header.conventions.sdfits import common_unit
from .._header.lookups import place_of
from .._header.normalize import ALL
from .._table.binding import bindings
from .._table.column_cards import card_value, numbered
from .._table.column_meta import contents_of
from .._table.storing import free_name
from .._table.tracking import ColumnTracker
from .._wcs.description import Lookup, LookupName
from .._wcs.errors import CoordinateError, listing, warn
from .._wcs.lookup_tables import lookup_hdus
from .files import appending, has_content, is_path
from .sources import opened
from .write_cards import OtherCards
from .write_data import BLOCK, Encoded, encode, is_plain
from .write_file import NewHDU, copy_hdus, write_hdu, write_new
from .write_header import header_bytes
from .write_labels import separate_labels
from .write_review import contradictions, verify_round_trip
from .write_systems import Layout, Place, Plan, place_lookups, spell_systems
from .write_times import with_times
from .write_units import text_to_write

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
    if append and not overwrite:
        with appending(output) as stream:
            occupied = set()
            if is_path(output) and has_content(output):
                with opened(output) as old:
                    occupied = {place_of(hdu) for hdu in old}
                    copy_hdus(old, stream, {})
            elif is_path(output) or not stream.tell():
                write_hdu(stream, fits.PrimaryHDU())
            encoded = encode_table(table, occupied, name)
            for hdu in (encoded.hdu, *encoded.lookups):
                write_hdu(stream, hdu)
        return
    encoded = encode_table(table, (), name)
    hdus = [fits.PrimaryHDU(), encoded.hdu, *encoded.lookups]
    write_new(output, hdus, overwrite=overwrite)


class EncodedTable(NamedTuple):
    hdu: NewHDU
    lookups: list[fits.BinTableHDU]


def encode_table(
    table: Table, occupied: Collection[Place] = (), name: str | None = None
) -> EncodedTable:
    (header, *pieces), lookups = table_bytes(table, occupied, name)
    return EncodedTable(NewHDU(header, pieces, True), list(lookup_hdus(lookups)))


def table_bytes(
    table: Table, occupied: Collection[Place] = (), name: str | None = None
) -> tuple[list[Any], dict[LookupName, Lookup]]:
    """The table's HDU, in pieces to be written in turn, and the lookups that it needs.

    The lookups avoid the extensions that are ``occupied``.
    """
    writer = _Writer(table, occupied, name)
    layout, cards = writer.settle()
    encoded = writer.encode(layout)
    header = header_bytes(writer.header(layout, cards, encoded))
    return [header, *encoded.pieces], writer.lookups


def lookup_bytes(lookups: Mapping[LookupName, Lookup]) -> bytes:
    """The extensions that hold some lookups."""
    if not lookups:
        return b""
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *lookup_hdus(lookups)]).writeto(buffer)
    return buffer.getvalue()[BLOCK:]


class _Writer:
    def __init__(
        self, table: Table, occupied: Collection[Place], name: str | None
    ) -> None:
        self.tracker = ColumnTracker(table.columns)

        meta = {**table.meta, "EXTNAME": name} if name is not None else table.meta
        self.others = OtherCards(self.tracker, meta)
        self.plans = [Plan.of(binding) for binding in bindings(table.columns)]
        separate_labels(self.plans)
        self.columns, self.time_cards, self.epoch_cards = with_times(
            dict(table.columns.items()), self.others.meta, self.plans
        )
        self.lookups = place_lookups([p for p in self.plans if p.as_keywords], occupied)
        # The names that astropy gives the columns into which it takes a mixin apart.
        self.stored_names = list(self.columns)
        if not all(map(is_plain, self.columns.values())):
            self.stored_names = list(
                encode({n: c[:2] for n, c in self.columns.items()}, {}).columns
            )

    def settle(self) -> tuple[Layout, list[Card]]:
        """Spell the systems until a reader would get from them what the table has."""
        while True:
            layout = self._layout()
            cards, dropped = self.others.gathered(layout)
            if not verify_round_trip(self.plans, layout, cards, self.lookups.get):
                break
        for plan in self.plans:
            if not plan.as_keywords:
                warn(f"{plan.fault} Its keywords are written as comments only.")
            if plan.unkept:
                warn(
                    f"{listing(plan.binding.names)} will be read with another "
                    f"{plan.unkept[0].name}, which a table can state only once. Write "
                    "the columns apart to keep it."
                )
        for name, keyword in contradictions(self.plans, layout, cards):
            warn(
                f"The table's {keyword} does not agree with the coordinates of "
                f"{name!r}, and readers of SDFITS and the like will go by it. Correct "
                "or remove it, and the other image keywords."
            )
        if unheeded := self.others.unheeded(self.plans):
            warn(
                f"meta has other values for {listing(unheeded)} than the coordinates "
                "were read with, and they keep the old ones. To change a frame, use "
                "add_system."
            )
        if dropped:
            warn(
                f"{listing(dropped)} would describe other columns than they once did, "
                "or contradict the table's systems, and are written as comments only."
            )
        for name, new in layout.file_names.items():
            if new.startswith("OLD_"):
                warn(
                    f"Column {name!r} is written as {new!r}: its name is a keyword "
                    "that it no longer stands for."
                )
        return layout, self.others.overridden(cards)

    def _layout(self) -> Layout:
        layout = Layout(
            {name: self.columns.get(name, Column([])) for name in self.stored_names}
        )
        stated = {card.keyword for card in self.others.meta} | set(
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
            once_numbered = numbered(upper)[1] and self.tracker.knows(name)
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
            for record in contents_of(self.tracker.columns[name], "companion"):
                try:
                    yield (
                        name,
                        record["name"],
                        self.tracker.parameter(record["of"], name, record["token"]),
                    )
                except CoordinateError:
                    yield name, record["name"], None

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
            {
                layout.name_in_file(name): cards
                for name, cards in self.others.by_column.items()
            },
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
            was = self.others.by_column.get(name, {})
            if (
                is_plain(column)
                and column.unit is not None
                and name not in self.in_unit_column
            ):
                stored["TUNIT"] = (
                    text_to_write(column.unit, card_value(was, "TUNIT")) or None
                )
            for stem, value in stored.items():
                old = was.get(stem + "{n}", Card("", None))
                is_same = stem == "TTYPE" or str(old.value).strip() == str(value)
                if value is not None:
                    yield Card(f"{stem}{n}", value, old.comment if is_same else "")
        yield from [*cards, *self.epoch_cards]
        stated = {card.keyword for card in [*structure, *cards]} - set(COMMENTARY)
        yield from (card for card in encoded.others if card.keyword not in stated)
