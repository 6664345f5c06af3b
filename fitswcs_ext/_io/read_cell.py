"""The reader of ``NDDataRef.read(..., format="fits-wcs")``."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDDataRef

from .._header.auxiliary import set_auxiliary
from .._header.cards import is_hdu, read_cards
from .._header.column_values import data_and_mask, is_ragged, texts
from .._header.conventions.sdfits import data_unit
from .._header.image_sources import DISTORTION, iraf_dispersion
from .._header.images import entry_with_key, image_entries, undistorted
from .._header.keywords import Form
from .._header.normalize import faults_of, normalize
from .._header.statements import Statements
from .._table.binding import bindings
from .._table.evaluation import Rows
from .._table.finding import column_names, system
from .._units import read_unit
from .._wcs.card_text import make_card
from .._wcs.description import Description
from .._wcs.errors import CoordinateError, Fault, fault_of, listing, report
from .._wcs.image_wcs import image_wcs
from .loading import companions, pick_table
from .read import as_table
from .read_columns import ColumnOptions
from .sources import Source, is_table, opened

_DISTORTION_HDUS = ("WCSDVARR", "D2IMARR")


def read_cell(
    input: Any,
    hdu: Any = None,
    column: str | None = None,
    row: int | None = None,
    key: str = " ",
    *,
    strict: bool = False,
    translate_units: str = "",
    unit_parse_strict: str = "warn",
    memmap: bool = False,
) -> NDDataRef:
    """Read one cell of an array column, or an image, with its unit and its WCS.

    Parameters
    ----------
    input : path, file object, HDU or HDUList
        Where the data are.
    hdu : int, str or (str, int), optional
        The HDU. By default the first that has data; with ``column`` or ``row``,
        the first table that has coordinates.
    column : str, optional
        The array column. Needed unless only one has coordinates.
    row : int, optional
        The row. Needed unless the table has only one.
    key : str, optional
        The letter or the WCSNAME of the description.
    strict, translate_units, unit_parse_strict, memmap
        As for ``Table.read(..., format="fits-wcs")``.

    Returns
    -------
    `~astropy.nddata.NDDataRef`
        Its ``wcs`` is None where there are no coordinates or, with a warning,
        where they are broken.
    """
    with opened(input, memmap=memmap, character_as_bytes=True) as source:
        chosen = input if is_hdu(input) else None if hdu is None else source.choose(hdu)
        if chosen is None and column is None and row is None:
            chosen = next(
                (one for one in source if one.header.get("NAXIS") and one.size), None
            )
            chosen = None if is_table(chosen) else chosen
        if chosen is None or is_table(chosen):
            loaded = pick_table(
                source, chosen, ColumnOptions(not memmap, not memmap, translate_units)
            )
            return _cell(
                loaded, column, row, key, strict, translate_units, unit_parse_strict
            )
        if column is not None or row is not None:
            raise source.lacks(
                "column= and row= pick a cell of a table, but that HDU is an image."
            )
        return _image(source, chosen, key, strict, translate_units, unit_parse_strict)


def _cell(
    loaded: Any,
    column: str | None,
    row: int | None,
    key: str,
    strict: bool,
    ctrl: str,
    parse_strict: str,
) -> NDDataRef:
    # Only what concerns this cell is reported.
    table = as_table(loaded, None, "silent", ctrl)
    arrays = [
        name
        for name in table.colnames
        if table[name].ndim > 1 or is_ragged(table[name])
    ]
    found = [b for b in bindings(table.columns) if b.entry.form is Form.ARRAY]
    choices = list(dict.fromkeys(b.names[0] for b in found)) or arrays
    names = column_names(table, [column]) if column is not None else choices
    if len(names) != 1 or names[0] not in (*arrays, *choices):
        raise CoordinateError(
            f"Name an array column with column=. The choices are: {listing(choices)}."
        )
    if row is None and len(table) != 1:
        raise CoordinateError(f"Pick one of the {len(table)} rows with row=.")
    try:
        rows = Rows.of(row or 0, len(table))
    except IndexError as error:
        raise CoordinateError(str(error)) from None
    if not rows.is_single:
        raise CoordinateError("row= takes one row number.")
    name, wcs = names[0], None
    data, mask = data_and_mask(
        table[name][row or 0] if is_ragged(table[name]) else table[name][rows.index]
    )
    shape = data.shape[not is_ragged(table[name]) :] or (1,)
    if any(b.names == (name,) for b in found) or key.strip():
        chosen = system(table, name, key=key)
        (binding,) = (
            b for b in found if b.names == (name,) and b.entry.key == chosen.key
        )
        row_groups = binding.row_groups(rows.index)
        faults = faults_of(row_groups)
        if not any(fault.breaks for fault in faults):
            wcs, shape = (
                _or_fault(lambda: chosen.wcs(row or 0), faults),
                row_groups[0].shape[::-1] or shape,
            )
        report(faults, strict)
    unit, n = table[name].unit, list(loaded.columns).index(name) + 1
    read_unit(
        str(loaded.hdu.header.get(f"TUNIT{n}") or ""),
        ctrl=ctrl,
        parse_strict=parse_strict,
    )
    for other, place in companions(loaded).items():
        if (
            place == ("TUNIT{n}", name)
            and (text := texts(table[other], rows.index)) is not None
            and text[0]
        ):
            unit = data_unit(str(text[0]))

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1)[: math.prod(shape)].reshape(shape).copy()

    return NDDataRef(
        shaped(data),
        mask=shaped(mask) if np.any(mask) else None,
        unit=unit,
        wcs=wcs,
        meta=table.meta,
    )


def _or_fault(make: Any, faults: list[Fault]) -> Any:
    try:
        return make()
    except CoordinateError as error:
        faults.append(fault_of(error))
        return None


def _image(
    source: Source, hdu: Any, key: str, strict: bool, ctrl: str, parse_strict: str
) -> NDDataRef:
    cards = read_cards(hdu.header)
    with source.guarded():
        data = getattr(hdu, "data", None)
    if not isinstance(data, np.ndarray) or data.dtype.names:
        raise source.lacks(f"HDU {hdu.name!r} of {source.name} holds no image.")
    statements = Statements.of(cards)
    entries = image_entries(statements, source.cell, ctrl)
    entry, wcs = entry_with_key(entries, key), None
    if entry:
        (group,) = normalize(entry, {}, shape=data.shape[::-1])
        faults = [
            *statements.faults,
            *filter(None, [iraf_dispersion(entry, cards)]),
            *faults_of([replace(group, description=undistorted(group.description))]),
        ]
        if group.description and not any(fault.breaks for fault in faults):
            extra = _distortion_cards(cards, group.description, entry.key)
            hdus = (
                [h.copy() for h in source if h.name in _DISTORTION_HDUS]
                if extra
                else []
            )
            wcs = _or_fault(lambda: image_wcs(group.description, extra, hdus), faults)
        report(faults, strict)
    if wcs is not None:
        set_auxiliary(wcs, cards)
        wcs.pixel_shape = (*data.shape[::-1], *[1] * wcs.naxis)[: wcs.naxis]
    text = next((card.value for card in cards if card.keyword == "BUNIT"), None)
    unit = (
        read_unit(text, ctrl=ctrl, parse_strict=parse_strict)
        if isinstance(text, str) and text.strip()
        else None
    )
    return NDDataRef(data, unit=unit, wcs=wcs, meta=hdu.header.copy())


def _distortion_cards(
    cards: list[Any], description: Description, key: str
) -> list[fits.Card]:
    """The distortion cards that apply to a description, without its letter."""
    distorted = key == " " or any(
        kind.distortion for kind in description.types.values()
    )
    own = []
    for keyword, value, _ in cards:
        if DISTORTION.fullmatch(keyword) and value is not None:
            lettered = keyword[-2].isdigit() and keyword[-1].isalpha()
            if keyword[-1] == key if lettered else distorted:
                own.append(make_card(keyword[:-1] if lettered else keyword, value))
    return own
