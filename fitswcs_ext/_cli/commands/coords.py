"""``fitswcs coords``."""

import io
import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from ..._header.conventions.visibilities import warn_frequencies, warn_positions
from ..._header.keywords import address_of
from ..._header.normalize import ALL
from ..._io.files import replacing, require_writable
from ..._io.read import read_table
from ..._io.sources import Source
from ..._table.finding import system, systems
from ..._table.storing import free_name
from ..._table.system import CoordinateSystem, described_by, summary_of
from ..._wcs.axis_types import EQUATORIAL, axis_type
from ..._wcs.description import Description
from ..._wcs.errors import CoordinateError, warn
from ..._wcs.frames.celestial import frame_name
from ..arguments import Parser
from ..inputs import Input, has_coordinates
from ..outputs import kind_of, require_fits_output
from ..rewriting import Copy
from ..terminal import show
from ..values import items

EXAMPLES = """
    fitswcs coords evt2.fits -o with_sky.fits
    fitswcs coords 'evt2.fits[EVENTS]' --columns chipx chipy -o chip.ecsv
"""


def add_arguments(parser: Parser) -> None:
    parser.add_file()
    parser.add_output("a FITS file, or ECSV if the name ends in .ecsv")
    parser.add_columns("those of the system; by default the only sky one, else all")
    parser.add_argument(
        "--key", default=" ", help="the letter or the WCSNAME of an alternate"
    )


def run(options: Namespace) -> int:
    is_ecsv = kind_of(options.output) == "ecsv"
    if is_ecsv:
        require_writable(options.output, options.overwrite)
    else:
        require_fits_output(options.output, options.overwrite)
    named = Input.of(options.file)
    with named.open() as source:
        number = _table_number(named, source)
        table = read_table(source, number, unit_parse_strict="silent")
        chosen = _systems(table, items(options.columns), options.key)
        added = [name for one in chosen for name in _add(table, one, len(chosen) > 1)]
        if is_ecsv:
            _write_ecsv(table, options.output, options.overwrite)
        else:
            copy = Copy(source)
            copy.put_table(source.find(number), table)
            copy.write(options.output, options.overwrite)
    show(f"Wrote {options.output}, with the new columns {', '.join(added)}.")
    return 0


def _table_number(named: Input, source: Source) -> int:
    if named.hdu is not None:
        return source.find(named.hdu, table=True).number
    for hdu in source.stored():
        if hdu.is_table and has_coordinates(source, hdu):
            return hdu.number
    raise source.lacks(f"{source.name} has no table with coordinates.")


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
    world, row_groups = one.world(), described_by(one).row_groups(ALL)
    descriptions = [group.description for group in row_groups if group.description]
    if descriptions and isinstance(world[0], u.Quantity) and not has_own_column:
        warn_positions(descriptions[0], world)
        warn_frequencies(descriptions[0], world)
    for i, (ctype, values) in enumerate(zip(one.types, world, strict=True)):
        owner = one.columns[i] if has_own_column else one.columns[0]
        name = _axis_name(ctype) or (owner if has_own_column else f"AXIS{i + 1}")
        if is_one_of_many and not has_own_column:
            name = f"{owner}_{name}"
        name += f"_{one.key}".rstrip("_ ")
        if free_name(name, table.colnames) != name or address_of(name.upper()):
            name = free_name(f"{name}_WORLD", table.colnames)
        table[name] = _column(values)
        if frame := _frame(descriptions, i + 1):
            # The frame keywords of the header may be those of another system.
            table[name].description = f"{frame}, from {owner}"
        names.append(f"{name} ({frame})" if frame else name)
    return names


def _frame(descriptions: Sequence[Description], i: int) -> str:
    """The reference system, or the standard of rest, of an axis in any of the rows."""
    frames = []
    having = [one for one in descriptions if i in one.axes]
    is_mixed = len({one.types[i].name for one in having}) > 1
    for one in having:
        pair, frame = one.sky_axes, ""
        if pair and i in pair and one.types[pair[0]].name in EQUATORIAL:
            frame = frame_name(one).partition(" ")[2]
        elif one.types[i].kind == "spectral":
            frame = one.get("SPECSYS", default="")
        if frame:
            frames.append(
                f"{frame} in rows of {one.types[i].name}" if is_mixed else frame
            )
    return " or ".join(dict.fromkeys(frames))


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
