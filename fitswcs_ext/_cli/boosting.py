"""``fitswcs boost``."""

import re
from argparse import Namespace

from astropy import constants
from astropy import units as u

from .. import _alternates
from .._io.sources import Source, is_table
from .._units import UnitConverter
from .._wcs.errors import CoordinateError
from .inputs import Input, items, numbers, read_table
from .inspecting import first_described
from .outputs import require_fits_output
from .rewriting import with_header, with_table
from .terminal import show

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_VELOCITY = re.compile(rf"\s*((?>{_NUMBER})(?:[\s,]+(?>{_NUMBER}))*+)\s*\*?\s*(\S.*)")


def boost(options: Namespace) -> int:
    require_fits_output(options.output, options.overwrite)
    velocity, named = _velocity(options.velocity), Input.of(options.file)
    with named.open() as source:
        number = _hdu_number(named, source)
        hdu = source.choose(number)
        try:
            boosted = _alternates.boost(
                read_table(source, number) if is_table(hdu) else hdu.header,
                velocity,
                key=options.key,
                name=options.name,
                dilate=options.dilate,
                from_key=options.from_key,
                columns=items(options.columns) or None,
                axes=[int(a) if a.isdecimal() else a for a in items(options.axes)]
                or None,
                overwrite=options.replace,
            )
        except CoordinateError as error:  # here these are other options
            message = str(error).replace("overwrite=True", "--replace")
            message = message.replace("with key=", "with from_key=")
            raise CoordinateError(message) from None
        write = with_table if is_table(hdu) else with_header
        write(source, number, boosted, options.output, options.overwrite)
    letter = options.key.strip().upper()
    made = f"alternate {letter}" if letter else "a new primary description"
    show(f"Wrote {options.output}, with {made} in HDU {number}.")
    return 0


def _hdu_number(named: Input, source: Source) -> int:
    """The first HDU with coordinates, else the first table: units may be enough."""
    hdus = named.chosen(source)
    try:
        return first_described(source, hdus, "HDU with coordinates")
    except CoordinateError:
        source.require_whole()
        for number, hdu in hdus:
            if is_table(hdu):
                return number
        raise


def _velocity(text: str) -> u.Quantity:
    components = text.split(",")
    if len(components) > 1 and all(map(_VELOCITY.fullmatch, components)):
        return u.Quantity([_velocity(component) for component in components])
    match = _VELOCITY.fullmatch(text)
    if not match:
        raise ValueError(
            f"--velocity {text.strip()!r} needs a number and a unit, as in 0.6c, "
            "'300 km/s' or '0.3,0.4 c'."
        )
    values = numbers(items(match[1].split()), "--velocity")
    unit = constants.c if match[2].strip() == "c" else UnitConverter.parse(match[2])
    return (values[0] if len(values) == 1 else values) * unit
