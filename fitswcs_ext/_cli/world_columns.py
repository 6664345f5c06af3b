"""``fitswcs coords``."""

import io
import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from .._keywords.spellings import address_of
from .._model.axis_types import axis_type
from .._model.errors import CoordinateError, warn
from .._table.files import refuse_to_overwrite, replacing
from .._table.finding import system, systems
from .._table.sources import Source, is_table
from .._table.storing import free_name
from .._table.system import CoordinateSystem, described_by, summary_of
from .inputs import Input, items, read_table
from .inspecting import first_described
from .rewriting import with_table
from .terminal import show


def coords(options: Namespace) -> int:
    refuse_to_overwrite(options.output, options.overwrite)
    named = Input.of(options.file)
    with named.open() as source:
        number = _table_number(named, source)
        table = read_table(source, number)
        chosen = _systems(table, items(options.columns), options.key)
        added = [name for one in chosen for name in _add(table, one, len(chosen) > 1)]
        if re.search(r"\.ecsv(\.gz|\.bz2|\.xz)?$", options.output, re.IGNORECASE):
            _write_ecsv(table, options.output, options.overwrite)
        else:
            with_table(source, number, table, options.output, options.overwrite)
    show(f"Wrote {options.output}, with the new columns {', '.join(added)}.")
    return 0


def _table_number(named: Input, source: Source) -> int:
    if named.hdu is not None:
        source.choose(named.hdu, "table")
    tables = [(number, hdu) for number, hdu in named.chosen(source) if is_table(hdu)]
    return first_described(source, tables, "table with coordinates")


def _systems(table: Table, names: Sequence[str], key: str) -> list[CoordinateSystem]:
    """The system asked for; where nothing singles one out, all that work."""
    try:
        return [system(table, *names, key=key)]
    except CoordinateError:
        wanted = key.strip().upper()
        keyed = [
            one
            for one in systems(table)
            if wanted == one.key.strip() or (wanted and wanted == one.name.upper())
        ]
        if names or not keyed:
            raise
    working = [one for one in keyed if not summary_of(one).problem] or keyed
    for one in keyed:
        if one not in working:
            warn(f"{', '.join(one.columns)} gets no columns: its system is broken.")
    return working


def _add(table: Table, one: CoordinateSystem, is_one_of_many: bool) -> list[str]:
    names, has_own_column = [], described_by(one).entry.form == "pixel"
    axes = zip(one.types, one.world(), strict=True)
    for i, (ctype, values) in enumerate(axes):
        owner = one.columns[i] if has_own_column else one.columns[0]
        name = _axis_name(ctype) or (owner if has_own_column else f"AXIS{i + 1}")
        if is_one_of_many and not has_own_column:
            name = f"{owner}_{name}"
        name += f"_{one.key}".rstrip("_ ")
        if free_name(name, table.colnames) != name or address_of(name.upper()):
            name = free_name(f"{name}_WORLD", table.colnames)
        table[name] = _column(values)
        names.append(name)
    return names


def _axis_name(ctype: str) -> str:
    """RA for RA---TAN; RA_OR_AZ where the rows have both."""
    names = dict.fromkeys(axis_type(text).name for text in ctype.split("|"))
    return re.sub(r"\W+", "_", "_OR_".join(filter(None, names)), flags=re.ASCII).strip(
        "_"
    )


def _column(values: Any) -> Column:
    if isinstance(values, u.Quantity):
        unit, data = values.unit, values.value
        cell = zip(data.shape[1:], data.strides[1:], strict=True)
        if data.ndim > 1 and all(length == 1 or not step for length, step in cell):
            data = data[(slice(None), *[0] * (data.ndim - 1))]  # one value for a cell
    else:
        unit, data = values[0].unit if values else u.one, np.empty(len(values), object)
        for row, one in enumerate(values):
            data[row] = one.value
    return Column(np.array(data), unit=None if unit == u.one else unit)


def _write_ecsv(table: Table, output: str, overwrite: bool) -> None:
    text = io.StringIO()
    table.convert_bytestring_to_unicode()
    table.write(text, format="ascii.ecsv")
    with replacing(output, overwrite) as stream:
        stream.write(text.getvalue().encode())
