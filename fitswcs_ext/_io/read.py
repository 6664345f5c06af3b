"""The reader of ``format="fits-wcs"``."""

from collections.abc import Iterator
from typing import Any

from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from .._header.cards import is_hdu
from .._header.conventions.sdfits import common_unit, stated_units
from .._table.column_cards import numbered, sort_cards
from .._table.column_meta import carried, pack
from .._table.storing import fingerprint, store_read
from .._units import read_unit
from .._wcs.errors import report
from .loading import Loaded, axis_unit_texts, companions, pick_table
from .read_columns import ColumnOptions
from .read_mixins import (
    as_astropy_reads,
    prefer_stored,
    restore_attributes,
    with_mixins,
)
from .sources import is_table, opened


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
    theirs = as_astropy_reads(loaded.hdu, False) if loaded.is_serialized else None
    if theirs is not None and restore_attributes(columns, theirs):
        prefer_stored(loaded)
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
        elif (
            template == "TUNIT{n}"
            and sum(unit != u.one for unit in stated_units(columns[name])) > 1
        ):
            columns[owner].unit = None  # a column outranks a card
    stored = {
        name: carried(column) for name, column in columns.items() if carried(column)
    }
    fresh = {name: column for name, column in columns.items() if name not in stored}
    store_read(
        fresh, [e for e in scan.entries if e.columns[0] in fresh], origin, notes.records
    )
    table = Table(list(columns.values()), meta=notes.meta, copy=False)
    if native:
        theirs = as_astropy_reads(loaded.hdu, True)
    return table if theirs is None else with_mixins(table, theirs)


def _unit_texts(loaded: Loaded) -> Iterator[str]:
    for keyword, value, _ in loaded.cards:
        is_unit = keyword.startswith("TUNIT") and isinstance(value, str)
        if is_unit and 0 < numbered(keyword)[1] <= len(loaded.columns):
            yield value
    for entry in loaded.scan.entries:
        yield from axis_unit_texts(entry, loaded.columns).values()
