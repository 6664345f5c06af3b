"""FITS-IDI and AIPS UV tables, whose band offsets and positions are in other tables.

The columns that matter of those tables travel with the description, as its
lookups. Each row finds its own values by its frequency setup and source numbers.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..._wcs.description import Description, Lookup, LookupName, Param
from ..._wcs.errors import Fault, warn
from ..._wcs.linear import LinearStep
from ..column_values import numbers, texts
from ..entry import Columns, Entry, Ref
from ..keywords import Form
from .bands import Bands, band_numbers, frequency_parameters
from .common import (
    RowIndex,
    TableHeader,
    Values,
    axis_named,
    is_in_hertz,
    row_numbers,
    with_derived,
)
from .data_matrix import FITS_IDI

_SETUP, _SOURCE = Param("FREQID"), Param("SOURCE")
PARAMETERS = frozenset({_SETUP.name, _SOURCE.name})
_ID_COLUMNS = {
    _SETUP: ("FREQID", "FREQSEL"),
    _SOURCE: ("SOURCE_ID", "SOURCE", "SOURCE ID", "ID_NO."),
}
# Other spellings of FITS-IDI's columns. The first is AIPS's.
_SPELLINGS = {
    "FREQID": ("FRQSEL",),
    "BANDFREQ": ("IF FREQ",),
    "CH_WIDTH": ("CH WIDTH",),
    "SOURCE_ID": ("ID. NO.", "ID_NO."),
    "EQUINOX": ("EPOCH",),
}
_AIPS_NAMES = {"FREQUENCY": "AIPS FQ", "SOURCE": "AIPS SU"}
_AIPS_KEYWORDS = frozenset({"CTYPE", "CRVAL", "CDELT", "CRPIX", "CROTA"})
# Each column as an array with a row for each row of the table.
_Table = dict[str, np.ndarray]


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    return [
        _with_tables(entry, table) if _leaves_to_tables(entry, table) else entry
        for entry in entries
    ]


def _leaves_to_tables(entry: Entry, table: TableHeader) -> bool:
    # More keywords than AIPS writes mean that the offsets are already in them.
    is_aips = (
        table.text("EXTNAME") == "AIPS UV"
        and entry.form is Form.ARRAY
        and all(param.name in _AIPS_KEYWORDS for param in entry.values)
    )
    return (
        (is_aips or entry.convention == FITS_IDI)
        and entry.key == " "
        and _has_plain_frequency_axis(entry)
    )


def _has_plain_frequency_axis(entry: Entry) -> bool:
    """Whether it has a FREQ axis in Hz, and no matrix or keyword given by row."""
    i = axis_named(entry, "FREQ")
    needed = (entry.values.get(Param(name, i)) for name in ("CRVAL", "CRPIX", "CDELT"))
    return (
        is_in_hertz(entry, i)
        and all(isinstance(value, float) for value in needed)
        and entry.values[Param("CDELT", i)] != 0
        and not any(
            param.name in ("PC", "CD") or isinstance(value, Ref)
            for param, value in entry.values.items()
            if param.i
        )
    )


def _with_tables(entry: Entry, table: TableHeader) -> Entry:
    ids = {}
    for param, names in _ID_COLUMNS.items():
        found = (table.column_named(name) for name in names)
        if name := next(filter(None, found), None):
            ids[param] = Ref(name)
    setups = _read_setups(entry, table)
    sources = _read_sources(entry, table)
    sky = [axis_named(entry, name) for name in ("RA", "DEC")]
    has_position = any(entry.values.get(Param("CRVAL", i)) for i in sky)
    # Without source numbers the header's position stands, unless it is a dummy.
    if _SOURCE not in ids and (has_position or len(sources.get("RAEPO", ())) > 1):
        sources = {}
    if not sources:
        ids.pop(_SOURCE, None)
    if setups and _SETUP not in ids and _changes_nothing(setups):
        setups = {}
    if not (setups or "FREQID" in sources):
        ids.pop(_SETUP, None)
    for param, listed in ((_SETUP, setups), (_SOURCE, sources)):
        if listed and param in ids:
            table.faults += _unknown_ids(entry, param, ids[param].column, listed, table)
    lookups = {
        LookupName(extension, 1, 1, name): Lookup(values)
        for extension, kept in (("FREQUENCY", setups), ("SOURCE", sources))
        for name, values in kept.items()
    }
    labels = {param: ref.column for param, ref in ids.items()}
    return replace(
        entry,
        values={**entry.values, **ids},
        labels={**entry.labels, **labels},
        lookups=lookups,
    )


def _changes_nothing(setups: _Table) -> bool:
    return not setups["BANDFREQ"].any() and bool((setups["CH_RATIO"] == 1).all())


def _unknown_ids(
    entry: Entry, param: Param, column: str, listed: _Table, table: TableHeader
) -> list[Fault]:
    """A warning if rows name a setup or a source that its table does not list."""
    name, key = ("FREQUENCY", "FREQID") if param == _SETUP else ("SOURCE", "SOURCE_ID")
    used = numbers(table.columns[column], slice(None))
    unknown = np.setdiff1d([] if used is None else used[np.isfinite(used)], listed[key])
    if not unknown.size:
        return []
    message = (
        f"is {unknown[0]:g} in some rows, which the {_extension(entry, name)} table "
        "does not list, so their coordinates are NaN. Correct one or the other."
    )
    return [Fault(column, message, "warns")]


def _extension(entry: Entry, name: str) -> str:
    """The EXTNAME that FITS-IDI's table of that name has in the entry's file."""
    return name if entry.convention else _AIPS_NAMES[name]


def _fetch(
    entry: Entry, table: TableHeader, name: str, needed: str, optional: str
) -> _Table:
    """Some columns of another table; nothing if it is absent or unusable."""
    extension = _extension(entry, name)
    other = table.other_tables and table.other_tables(extension)
    if not other:
        return {}
    found = {
        column: values
        for column in (*needed.split(), *optional.split())
        if (values := _numeric_column(other, column)) is not None
    }
    if missing := [column for column in needed.split() if column not in found]:
        message = (
            f"has no numbers in the file's {extension} table, so that table is not "
            "applied. Correct it."
        )
        table.faults.append(Fault(missing[0], message, "warns"))
        return {}
    return found


def _numeric_column(table: Mapping[str, Any], name: str) -> np.ndarray | None:
    for spelling in (name, *_SPELLINGS.get(name, ())):
        if spelling not in table or not len(table[spelling]):
            continue
        values = numbers(table[spelling], slice(None))
        if (
            name == "EQUINOX"
            and (text := texts(table[spelling], slice(None))) is not None
        ):
            # 'J2000' or '1950.0B'
            years = [re.search(r"\d{4}(\.\d*)?", one) for one in text]
            values = np.array([[float(year[0]) if year else np.nan] for year in years])
        if values is not None and values.size:
            return values
    return None


def _read_setups(entry: Entry, table: TableHeader) -> _Table:
    """The frequency setups, with the sideband folded into offset and width."""
    setups = _fetch(entry, table, "FREQUENCY", "FREQID BANDFREQ", "CH_WIDTH SIDEBAND")
    if not setups:
        return {}
    i = axis_named(entry, "FREQ")
    cdelt, crpix = (entry.values[Param(name, i)] for name in ("CDELT", "CRPIX"))
    offset = setups["BANDFREQ"]
    width, sideband = (
        np.broadcast_to(setups[name], offset.shape)
        if name in setups and setups[name].shape[1] in (1, offset.shape[1])
        else np.full(offset.shape, default)
        for name, default in (("CH_WIDTH", cdelt), ("SIDEBAND", 1.0))
    )
    # CH_WIDTH has single precision, so CDELT is the better value where they agree.
    width = np.where(width == 0, cdelt, width)
    is_cdelt = np.isclose(np.abs(width), abs(cdelt), rtol=2e-7, atol=0)
    width = np.where(is_cdelt, np.copysign(cdelt, width), width)
    lower = (sideband < 0) & (width > 0)
    if cdelt < 0:
        width = np.where(lower, -width, width)
    elif lower.any() and entry.convention:
        # The channels of an upper sideband in reverse: c becomes 1 + NO_CHAN - c.
        channels = entry.values.get(Param("MAXIS", i))
        shift = 1 + (channels if isinstance(channels, int | float) else 1) - 2 * crpix
        offset = np.where(lower, offset + shift * width, offset)
        width = np.where(lower, -width, width)
        message = (
            "is -1 in the FREQUENCY table, beside a positive CH_WIDTH. Such a band's "
            "channels are taken in reverse order over the same range, but programs "
            "differ in this: check a known line."
        )
        table.faults.append(Fault("SIDEBAND", message, "warns"))
    # Relative to CDELT, so that a rebinned column keeps the right widths.
    return {"FREQID": setups["FREQID"], "BANDFREQ": offset, "CH_RATIO": width / cdelt}


def _read_sources(entry: Entry, table: TableHeader) -> _Table:
    sources = _fetch(
        entry, table, "SOURCE", "SOURCE_ID RAEPO DECEPO", "EQUINOX FREQID FREQOFF"
    )
    # A source has a row for each setup only because FREQOFF may differ.
    if not np.nan_to_num(sources.get("FREQOFF", 0)).any():
        sources.pop("FREQOFF", None)
        sources.pop("FREQID", None)
    return sources


def _carried(entry: Entry, extension: str) -> _Table:
    """The columns that an entry carries of the FREQUENCY or SOURCE table."""
    # A -TAB axis may name an extension of the same name.
    if any(param.name == "PS" for param in entry.values):
        return {}
    return {
        name.column: lookup.values
        for name, lookup in entry.lookups.items()
        if name.extension == extension
    }


def other_tables(entry: Entry) -> dict[str, _Table]:
    """The tables from which a reader would get what ``entry`` carries."""
    setups, sources = _carried(entry, "FREQUENCY"), _carried(entry, "SOURCE")
    cdelt = entry.values.get(Param("CDELT", axis_named(entry, "FREQ")))
    if setups and isinstance(cdelt, int | float):
        setups["CH_WIDTH"] = setups.pop("CH_RATIO") * cdelt
        setups["SIDEBAND"] = np.sign(np.nan_to_num(setups["CH_WIDTH"]))
    tables: dict[str, _Table] = {}
    for extension, columns in (("FREQUENCY", setups), ("SOURCE", sources)):
        for name, values in columns.items():
            if name in ("FREQID", "SOURCE_ID", "SIDEBAND"):
                values = np.nan_to_num(values, nan=-1).astype(np.int32)
            if name in _SPELLINGS and (name == "EQUINOX" or not entry.convention):
                name = _SPELLINGS[name][0]
            table = tables.setdefault(_extension(entry, extension), {})
            table[name] = values[:, 0] if values.shape[1] == 1 else values
    return tables


class _Match(NamedTuple):
    """For each row, the row of another table that it names, and whether one does."""

    row: np.ndarray
    found: np.ndarray


def _match(wanted: np.ndarray, ids: np.ndarray) -> _Match:
    order = np.argsort(ids, kind="stable")
    row = order[np.searchsorted(ids[order], wanted).clip(max=len(ids) - 1)]
    return _Match(row, ids[row] == wanted)


def _row_ids(
    entry: Entry, param: Param, ids: np.ndarray, columns: Columns, rows: RowIndex
) -> np.ndarray:
    """The setup or source number of each row."""
    stated = entry.values.get(param)
    if stated is None:
        return np.array(ids.min())
    # With one setup or source, the column says nothing and may be dropped.
    if stated.column not in columns and (ids == ids[0]).all():
        return np.array(ids[0])
    return row_numbers(entry, param, columns, rows)


def resolve(entry: Entry, columns: Columns, rows: RowIndex) -> tuple[Entry, Columns]:
    setups, sources = _carried(entry, "FREQUENCY"), _carried(entry, "SOURCE")
    if not (setups or sources):
        return entry, columns
    if not _has_plain_frequency_axis(entry):
        raise entry.fault(
            Param("CRVAL", axis_named(entry, "FREQ")),
            "and the other axis keywords must be cards for the FREQUENCY and SOURCE "
            "tables to apply. Attach coordinates with add_system.",
        ).error()
    setup_ids = (setups or sources).get("FREQID", np.ones((1, 1)))[:, 0]
    setup_id = _row_ids(entry, _SETUP, setup_ids, columns, rows)
    setup = _match(setup_id, setup_ids)
    source = _Match(np.array(0), np.array(True))
    derived: Values = {}
    if sources:
        source = _find_sources(entry, sources, setup_id, columns, rows)
        derived |= _positions(entry, sources, source)
    lookups: dict[LookupName, Lookup] = {}
    if setups or "FREQOFF" in sources:
        shape = _cell_shape(entry, columns)
        bands, tuning = _tunings(entry, shape, setups, sources, setup, source)
        frequencies, lookups = frequency_parameters(entry, shape, bands, tuning)
        derived |= frequencies
    # A row that names no known setup or source is null.
    known = setup.found & source.found
    if not known.all():
        crval = Param("CRVAL", axis_named(entry, "FREQ"))
        derived[crval] = np.where(
            known, derived.get(crval, entry.values[crval]), np.nan
        )
    entry = replace(entry, lookups=lookups)
    return with_derived(entry, columns, rows, derived, without=PARAMETERS)


def _find_sources(
    entry: Entry, sources: _Table, setup: np.ndarray, columns: Columns, rows: RowIndex
) -> _Match:
    ids = sources["SOURCE_ID"][:, 0]
    wanted = _row_ids(entry, _SOURCE, ids, columns, rows)
    first = _match(wanted, ids)
    if "FREQID" not in sources:
        return first
    # Complex numbers sort by both parts, and so serve as pairs of numbers.
    exact = _match(wanted + 1j * setup, ids + 1j * sources["FREQID"][:, 0])
    return _Match(np.where(exact.found, exact.row, first.row), first.found)


def _positions(entry: Entry, sources: _Table, source: _Match) -> Values:
    lon, lat = axis_named(entry, "RA"), axis_named(entry, "DEC")
    if not (lon and lat):
        return {}
    values = {
        Param("CRVAL", lon): sources["RAEPO"][source.row, 0],
        Param("CRVAL", lat): sources["DECEPO"][source.row, 0],
    }
    if "EQUINOX" in sources and (sources["EQUINOX"] > 0).all():
        values[Param("EQUINOX")] = sources["EQUINOX"][source.row, 0]
    return values | {Param("CRPIX", lon): 1.0, Param("CRPIX", lat): 1.0}


def _cell_shape(entry: Entry, columns: Columns) -> dict[int, int]:
    """The length of each axis, from MAXISi or else from the cells."""
    shape = dict(enumerate(columns[entry.columns[0]].shape[:0:-1], 1))
    stated = {p.i: value for p, value in entry.values.items() if p.name == "MAXIS"}
    size = np.prod(list(shape.values()))
    # MAXISi that do not fit are reported later, and must size no array until then.
    is_usable = all(
        isinstance(n, int | float) and 1 <= n <= size for n in stated.values()
    )
    return {i: int(n) for i, n in stated.items()} if stated and is_usable else shape


def _tunings(
    entry: Entry,
    shape: Mapping[int, int],
    setups: _Table,
    sources: _Table,
    setup: _Match,
    source: _Match,
) -> tuple[Bands, np.ndarray]:
    """The bands of every pair of setup and source, and the pair of each row."""
    numbers = band_numbers(entry, shape)

    def by_band(table: _Table, name: str, default: float) -> np.ndarray:
        values = table.get(name, np.full((1, 1), default))
        # Writers give FREQOFF once if it is the same for all bands.
        if values.shape[1] == 1 and (name == "FREQOFF" or name not in table):
            return np.repeat(values, len(numbers), axis=1)
        if (numbers % 1).any() or numbers.min() < 1 or numbers.max() > values.shape[1]:
            raise Fault(
                name,
                f"lists {values.shape[1]} bands, but {entry.columns[0]!r} has bands "
                f"{numbers.min():g} to {numbers.max():g}. Correct it, and keep the "
                "bands apart when rebinning.",
            ).error()
        return values[:, numbers.astype(int) - 1]

    offsets, ratios = by_band(setups, "BANDFREQ", 0), by_band(setups, "CH_RATIO", 1)
    shifts = np.nan_to_num(by_band(sources, "FREQOFF", 0))
    bands = Bands(
        (offsets[:, None] + shifts).reshape(-1, len(numbers)),
        np.repeat(ratios, len(shifts), axis=0),
    )
    setup_row = setup.row if setups else 0
    source_row = source.row if "FREQOFF" in sources else 0
    return bands, np.asarray(setup_row * len(shifts) + source_row)


def _band_axis(description: Description) -> int:
    types = description.types.items()
    return next((i for i, kind in types if kind.name in ("BAND", "IF")), 0)


def warn_positions(description: Description, axes: Sequence[u.Quantity]) -> None:
    """Warn if the world coordinates ``axes`` have the dummy position (0, 0)."""
    pair = description.sky_axes
    if (
        pair
        and _band_axis(description)
        and not any(np.asarray(axes[i - 1]).any() for i in pair)
    ):
        warn(
            f"{description.label('CRVAL', pair[0])} and its latitude are zero, which "
            "in visibility data stand for the position in the SOURCE table. Read the "
            "table from a file or HDUList that has one."
        )


def warn_frequencies(description: Description, axes: Sequence[u.Quantity]) -> None:
    """Warn if the world coordinates ``axes`` give all bands the same frequencies."""
    band, spectral = _band_axis(description), description.of_kind("spectral")
    if not (spectral and 0 < band <= len(axes)):
        return
    has_offsets = (
        description.types[spectral[0]].algorithm == "TAB"
        or Param("PC", spectral[0], band) in description.values
        or band in LinearStep.of(description).scales(spectral[0])
    )
    numbers = np.asarray(axes[band - 1])
    if not has_offsets and len(np.unique(numbers[np.isfinite(numbers)])) > 1:
        warn(
            "Every band gets the frequencies of the first. Read the table from a "
            "file or HDUList that has its FREQUENCY or FQ table."
        )
