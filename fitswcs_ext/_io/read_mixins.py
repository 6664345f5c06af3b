"""What astropy's own writer stores in comments: mixin columns and column meta."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits, registry
from astropy.table import Column, QTable, Table
from astropy.time import Time

from .._table.binding import bindings
from .._table.column_meta import META_KEY, carried, texts_of
from .._table.system import CoordinateSystem
from .._wcs.errors import CoordinateError
from .loading import SERIALIZED, Loaded
from .write_data import is_plain


def as_astropy_reads(hdu: Any, native: bool) -> Table:
    """For the mixin columns, which astropy alone can rebuild."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        read = registry.get_reader("fits", Table)  # which keeps Quantity subclasses
        return read(hdu, astropy_native=native, unit_parse_strict="silent")


def restore_attributes(columns: dict[str, Column], theirs: Table) -> bool:
    """Copy descriptions and meta from astropy's reading; whether any has records."""
    for name in columns.keys() & theirs.colnames:
        columns[name].description = theirs[name].info.description
        columns[name].meta = theirs[name].info.meta
        if columns[name].unit is None and isinstance(theirs[name], np.ndarray):
            columns[name].unit = theirs[name].unit
    return any(META_KEY in column.meta for column in columns.values())


def prefer_stored(loaded: Loaded) -> None:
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


def with_mixins(table: Table, theirs: Table) -> Table:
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
            # astropy takes no notice of TCRVLn, TCDLTn, MJDREFI or TIMEZERO.
            own = [
                b
                for b in bindings(table.columns, [name])
                if b.names == (name,) and b.entry.key == " "
            ]
            if own:
                with suppress(CoordinateError):  # it is no time axis, or was warned of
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
