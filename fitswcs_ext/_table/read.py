"""The reader of ``format="fits-wcs"``."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits, registry
from astropy.table import Column, QTable, Table
from astropy.time import Time

from .._keywords.cards import Card, read_cards
from .._keywords.column_values import texts
from .._keywords.dialects.common import TableHeader
from .._keywords.dialects.sdfits import common_unit, companion
from .._keywords.entry import Entry, Ref
from .._keywords.resolve import ALL, faults_of
from .._keywords.scan import Scan, scan_table
from .._keywords.spellings import GEOMETRY, address_of
from .._keywords.statements import Statements
from .._model.errors import Fault, listing, report
from .._units import read_unit
from .binding import bind, bindings
from .header_notes import numbered, sort_cards
from .plausibility import doubts
from .read_columns import ColumnOptions, read_columns
from .records import META_KEY, carried, pack, texts_of
from .sources import Source, is_hdu, is_table, opened
from .storing import fingerprint, store_read
from .system import CoordinateSystem
from .write_data import is_plain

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
            parts = bind(entry, self.columns).parts()
            faults = faults_of(parts)
            yield from _in_brief(entry, faults) if brief else faults
            if parts[0].description and not any(fault.breaks for fault in faults):
                yield from doubts(entry, parts[0].description, self.columns, values)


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


def read_table(
    input: Any,
    hdu: Any = None,
    astropy_native: bool = False,
    memmap: bool = False,
    character_as_bytes: bool = True,
    unit_parse_strict: str = "warn",
    mask_invalid: bool = True,
    strip_spaces: bool = True,
    use_fsspec: bool | None = None,
    fsspec_kwargs: dict[str, Any] | None = None,
    *,
    strict: bool = False,
    translate_units: str = "",
) -> Table:
    """Read a FITS table, keeping its coordinate keywords on its columns.

    Parameters
    ----------
    input : path, file object, HDU or HDUList
        Where the table is. A file may be compressed.
    hdu : int, str or (str, int), optional
        The HDU. By default the first table that has coordinates, else the first.
    astropy_native, memmap, character_as_bytes, unit_parse_strict
        As for ``format="fits"``.
    mask_invalid, strip_spaces, use_fsspec, fsspec_kwargs
        As for ``format="fits"``.
    strict : bool, optional
        Raise `~fitswcs_ext.CoordinateError` in place of each
        `~fitswcs_ext.CoordinateWarning`.
    translate_units : str, optional
        Any of the letters "s", "h" and "d", to read the units S, H and D as
        seconds, hours and days.

    Returns
    -------
    `~astropy.table.Table`
    """
    in_memory = not memmap  # both would page in a whole mapped file
    options = ColumnOptions(
        mask_invalid and in_memory, strip_spaces and in_memory, translate_units
    )
    with opened(
        input,
        memmap=memmap,
        character_as_bytes=character_as_bytes,
        use_fsspec=use_fsspec,
        fsspec_kwargs=fsspec_kwargs,
    ) as source:
        hdu, primary = None if is_hdu(input) else hdu, next(iter(source), None)
        if isinstance(primary, fits.GroupsHDU) and (
            hdu == 0 or not any(map(is_table, source))
        ):
            # Random groups have no table keywords.
            return Table.read(
                primary, format="fits", unit_parse_strict=unit_parse_strict
            )
        loaded = pick_table(source, hdu, options)
        return as_table(
            loaded, strict, unit_parse_strict, translate_units, astropy_native
        )


def as_table(
    loaded: Loaded,
    strict: bool | None,
    parse_strict: str,
    ctrl: str,
    native: bool = False,
) -> Table:
    """Put a loaded table's descriptions on its columns, and report what is wrong.

    With ``strict`` None, the report is left to the caller.
    """
    columns, scan = loaded.columns, loaded.scan
    theirs = _as_astropy_reads(loaded.hdu, False) if loaded.is_serialized else None
    if theirs is not None and _restore_attributes(columns, theirs):
        _prefer_stored(loaded)
    if strict is not None:
        report(loaded.faults(brief=True), strict)
    for text in dict.fromkeys(_unit_texts(loaded)):
        read_unit(text, ctrl=ctrl, parse_strict=parse_strict)
    origin = fingerprint(columns, columns, repr(loaded.cards))
    notes = sort_cards(loaded.cards, list(columns), scan, origin)
    for name, (template, owner) in companions(loaded).items():
        notes.records[name] |= pack(
            "companion",
            {"name": template, "token": f"{origin}:{name}", "of": f"{origin}:{owner}"},
        )
        if template == "TUNIT{n}" and (unit := common_unit(columns[name])) is not None:
            columns[owner].unit = unit
    stored = {
        name: carried(column) for name, column in columns.items() if carried(column)
    }
    fresh = {name: column for name, column in columns.items() if name not in stored}
    store_read(
        fresh, [e for e in scan.entries if e.columns[0] in fresh], origin, notes.records
    )
    table = Table(list(columns.values()), meta=notes.meta, copy=False)
    if native:
        theirs = _as_astropy_reads(loaded.hdu, True)
    return table if theirs is None else _with_mixins(table, theirs)


def _unit_texts(loaded: Loaded) -> Iterator[str]:
    for keyword, value, _ in loaded.cards:
        is_unit = keyword.startswith("TUNIT") and isinstance(value, str)
        if is_unit and 0 < numbered(keyword)[1] <= len(loaded.columns):
            yield value
    for entry in loaded.scan.entries:
        yield from axis_unit_texts(entry, loaded.columns).values()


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
        for stem in ("TDIM", "TUNIT") if entry.dialect else ():
            if name := companion(table, stem, entry.columns[0]) or "":
                found[name] = (stem + "{n}", entry.columns[0])
    return found


def _as_astropy_reads(hdu: Any, native: bool) -> Table:
    """For the mixin columns, which astropy alone can rebuild."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        read = registry.get_reader("fits", Table)  # which keeps Quantity subclasses
        return read(hdu, astropy_native=native, unit_parse_strict="silent")


def _restore_attributes(columns: dict[str, Column], theirs: Table) -> bool:
    """Copy descriptions and meta from astropy's reading; whether any has records."""
    for name in columns.keys() & theirs.colnames:
        columns[name].description = theirs[name].info.description
        columns[name].meta = theirs[name].info.meta
        if columns[name].unit is None and isinstance(theirs[name], np.ndarray):
            columns[name].unit = theirs[name].unit
    return any(META_KEY in column.meta for column in columns.values())


def _prefer_stored(loaded: Loaded) -> None:
    """In a file from ``format="fits"``, trust the records over the names of columns."""
    loaded.scan.faults.clear()
    loaded.scan.entries[:] = [
        entry
        for entry in loaded.scan.entries
        if not any(
            name in loaded.columns and carried(loaded.columns[name])
            for name in (*entry.columns, *entry.refs())
        )
    ]


def _with_mixins(table: Table, theirs: Table) -> Table:
    """Our columns and meta, with the mixins that astropy rebuilt from them."""
    columns = []
    for name, column in theirs.columns.items():
        plain = isinstance(column, np.ndarray) and name in table.columns
        if plain and f"{name}.mask" in set(table.colnames) - set(theirs.colnames):
            column.unit, column.info.meta = table[name].unit, table[name].meta
        elif plain and is_plain(column):
            column = table[name]
        elif (
            isinstance(column, Time)
            and name in table.columns
            and texts_of(table[name], "system")
        ):
            # astropy takes no notice of TCRVLn and TCDLTn.
            own = [
                b
                for b in bindings(table.columns, [name])
                if b.names == (name,) and b.entry.key == " "
            ]
            if own and {"CRVAL", "CDELT", "CRPIX"} & {
                p.name for p in own[0].entry.values
            }:
                column = CoordinateSystem(own).time()
        columns.append(column)
    meta = table.meta
    comments = meta.get("comments", [])
    if SERIALIZED[0] in comments and SERIALIZED[1] in comments:
        del comments[comments.index(SERIALIZED[0]) : comments.index(SERIALIZED[1]) + 1]
        if not comments:
            del meta["comments"]
    meta |= {
        key: value
        for key, value in theirs.meta.items()
        if key.startswith("__") or isinstance(value, Time)
    }
    kind = QTable if any(isinstance(c, u.Quantity) for c in columns) else Table
    return kind(columns, names=theirs.colnames, meta=meta, copy=False)
