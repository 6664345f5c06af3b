"""The reader of ``NDDataRef.read(..., format="fits-wcs")``."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import Table

from .._header import conventions
from .._header.auxiliary import set_auxiliary
from .._header.cards import is_hdu, read_cards
from .._header.column_values import data_and_mask, is_ragged, selected
from .._header.image_sources import DISTORTION, iraf_dispersion
from .._header.images import entry_with_key, image_entries, undistorted
from .._header.keywords import Form
from .._header.normalize import faults_of, normalize
from .._header.statements import Statements
from .._table.binding import Binding, bindings
from .._table.evaluation import Rows
from .._table.finding import column_names, system
from .._units import read_unit
from .._wcs.card_text import make_card
from .._wcs.comparison import are_alike
from .._wcs.description import Description
from .._wcs.errors import CoordinateError, Fault, fault_of, listing, report
from .._wcs.image_wcs import image_wcs
from .loading import Loaded, companions, pick_table
from .read import as_table
from .read_columns import ColumnOptions
from .sources import Source, is_table, opened

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.wcs import WCS

_DISTORTION_HDUS = ("WCSDVARR", "D2IMARR")
_TIME_COLUMNS = ("TIME", "MJD")


class _Options(NamedTuple):
    """The arguments of `read_cell` that cells and images share."""

    key: str
    strict: bool
    ctrl: str
    parse_strict: str

    def unit(self, text: object) -> u.UnitBase | None:
        """The unit in the value of a BUNIT or TUNITn card, if there is one."""
        if not isinstance(text, str) or not text.strip():
            return None
        return read_unit(text, ctrl=self.ctrl, parse_strict=self.parse_strict)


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
    """Read a cell, a whole array column or an image, with its unit and its WCS.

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
        The row. Without it, a table of several rows gives all its cells as a cube,
        whose first NumPy axis is the time in its TIME or MJD column.
    key : str, optional
        The letter or the WCSNAME of the description.
    strict, translate_units, unit_parse_strict, memmap
        As for ``Table.read(..., format="fits-wcs")``.

    Returns
    -------
    `~astropy.nddata.NDDataRef`
        Its ``wcs`` is None where there are no coordinates or, with a warning,
        where they are broken.

    Examples
    --------
    >>> from astropy.nddata import NDDataRef
    >>> scan = NDDataRef.read("demo/scans.fits", format="fits-wcs", row=1)
    >>> scan.unit, scan.wcs.wcs.specsys
    (Unit("K"), 'LSRK')
    """
    options = _Options(key, strict, translate_units, unit_parse_strict)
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
            return _cells(loaded, column, row, options)
        if column is not None or row is not None:
            raise source.lacks(
                "column= and row= pick a cell of a table, but that HDU is an image."
            )
        return _image(source, chosen, options)


def _cells(
    loaded: Loaded, column: str | None, row: int | None, options: _Options
) -> NDDataRef:
    """One cell of an array column or, without a row, all of them as a cube."""
    # Nothing is reported of the other columns.
    table = as_table(loaded, None, "silent", options.ctrl)
    name = _array_column(table, column)
    is_cube = row is None and len(table) != 1
    rows = Rows.of(None, len(table)) if is_cube else _one_row(row or 0, len(table))
    times = _row_times(table, name) if is_cube else None
    if is_ragged(table[name]):
        data, mask = data_and_mask(table[name][row or 0][None])
    else:
        data, mask = selected(table[name], rows.index)
    wcs, shape = _cell_wcs(table, name, rows, options)
    shape = shape or data.shape[1:] or (1,)
    if times is not None and wcs is not None:
        from .._wcs.cube_wcs import CubeWCS  # which imports astropy.wcs

        # The time axis must follow the cell's last, even if that is one pixel long.
        wcs, shape = CubeWCS(wcs, times), wcs.array_shape

    def shaped(cells: np.ndarray) -> np.ndarray:
        # Beyond the dimensions that TDIMn or MAXISi give, a cell is padding.
        cells = cells.reshape(rows.count, -1)[:, : math.prod(shape)]
        return cells.reshape(-1, *shape) if is_cube else cells.reshape(shape).copy()

    return NDDataRef(
        shaped(data),
        mask=shaped(mask) if np.any(mask) else None,
        unit=_cell_unit(loaded, table, name, rows, options),
        wcs=wcs,
        meta=table.meta,
    )


def _array_column(table: Table, column: str | None) -> str:
    """The column asked for, else the only one that is described or holds arrays."""
    arrays = [n for n, c in table.columns.items() if c.ndim > 1 or is_ragged(c)]
    described = [b.names[0] for b in _array_bindings(table)]
    choices = list(dict.fromkeys(described)) or arrays
    names = column_names(table, [column]) if column is not None else choices
    if len(names) != 1 or names[0] not in (*arrays, *choices):
        raise CoordinateError(
            f"Name an array column with column=. The choices are: {listing(choices)}."
        )
    return names[0]


def _array_bindings(table: Table) -> list[Binding]:
    return [b for b in bindings(table.columns) if b.entry.form is Form.ARRAY]


def _one_row(row: int, nrows: int) -> Rows:
    try:
        rows = Rows.of(row, nrows)
    except IndexError as error:
        raise CoordinateError(str(error)) from None
    if not rows.is_single:
        raise CoordinateError("row= takes one row number.")
    return rows


def _no_cube(table: Table, reason: str) -> CoordinateError:
    return CoordinateError(
        f"Pick one of the {len(table)} rows with row=. They make no cube: {reason}."
    )


def _row_times(table: Table, name: str) -> "Time":
    """The time of each row, which is a cube's last axis."""
    if is_ragged(table[name]):
        raise _no_cube(table, f"the cells of {name!r} vary in length")
    by_upper = {other.upper(): other for other in table.colnames}
    column = next((by_upper[n] for n in _TIME_COLUMNS if n in by_upper), None)
    if column is None:
        raise _no_cube(table, "the table has no TIME or MJD column")
    # In SDFITS and FITS-IDI, TIME is only the time of day.
    if any(b.entry.convention for b in _array_bindings(table) if b.names == (name,)):
        raise _no_cube(table, f"{column!r} does not count from an epoch")
    times = system(table, column).time()
    if times.shape != (len(table),) or not len(table) or np.all(times.mask):
        raise _no_cube(table, f"{column!r} does not give each row a time")
    return times


def _cell_wcs(
    table: Table, name: str, rows: Rows, options: _Options
) -> tuple["WCS | None", tuple[int, ...]]:
    """The WCS that some cells share and their NumPy shape, or None and ``()``."""
    own = {b.entry.key: b for b in _array_bindings(table) if b.names == (name,)}
    if not own and not options.key.strip():
        return None, ()
    chosen = system(table, name, key=options.key)
    row_groups = own[chosen.key].row_groups(rows.index)
    faults, wcs = faults_of(row_groups), None
    is_broken = any(fault.breaks for fault in faults)
    if not is_broken:
        shapes = {group.shape for group in row_groups}
        if not rows.is_single and not (are_alike(row_groups) and len(shapes) == 1):
            raise _no_cube(table, f"the WCS of {name!r} changes from row to row")
        first = int(rows.index[0]) if rows.is_single else 0
        wcs = _or_fault(lambda: chosen.wcs(first), faults)
    report(faults, options.strict)
    return wcs, () if is_broken else row_groups[0].shape[::-1]


def _cell_unit(
    loaded: Loaded, table: Table, name: str, rows: Rows, options: _Options
) -> u.UnitBase | None:
    """The column's unit, unless a TUNITn column gives these rows another."""
    keyword = f"TUNIT{list(loaded.columns).index(name) + 1}"
    text = next((c.value for c in loaded.cards if c.keyword == keyword), None)
    options.unit(text)  # for its warning, which the table was read without
    for other, place in companions(loaded).items():
        if place == ("TUNIT{n}", name):
            units = conventions.stated_units(table[other][rows.index])
            if len(units) > 1:
                raise _no_cube(table, f"{other!r} gives them different units")
            if units and units[0] != u.one:
                return units[0]
    return table[name].unit


def _or_fault(make: Callable[[], "WCS"], faults: list[Fault]) -> "WCS | None":
    try:
        return make()
    except CoordinateError as error:
        faults.append(fault_of(error))
        return None


def _image(source: Source, hdu: Any, options: _Options) -> NDDataRef:
    key, strict, ctrl, _ = options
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
    return NDDataRef(data, unit=options.unit(text), wcs=wcs, meta=hdu.header.copy())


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
