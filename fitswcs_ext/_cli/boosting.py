"""``fitswcs boost``."""

import re
from argparse import Namespace

from astropy import constants
from astropy import units as u

from .. import _frames
from .._model.errors import CoordinateError
from .._table.files import refuse_to_overwrite
from .._table.sources import is_table
from .._units import UnitConverter
from .inputs import Input, items, numbers, read_table
from .inspecting import first_described
from .rewriting import with_header, with_table
from .terminal import show

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_VELOCITY = re.compile(rf"\s*((?>{_NUMBER})(?:[\s,]+(?>{_NUMBER}))*+)\s*\*?\s*(\S.*)")


def boost(options: Namespace) -> int:
    refuse_to_overwrite(options.output, options.overwrite)
    velocity, named = _velocity(options.velocity), Input.of(options.file)
    with named.open() as source:
        number = first_described(source, named.chosen(source), "HDU with coordinates")
        hdu = source.choose(number)
        try:
            boosted = _frames.boost(
                read_table(source, number) if is_table(hdu) else hdu.header,
                velocity,
                key=options.key,
                name=options.name,
                dilate=options.dilate,
                from_key=options.from_key,
                columns=items(options.columns) or None,
                overwrite=options.replace,
            )
        except CoordinateError as error:  # here that is another option
            message = str(error).replace("overwrite=True", "--replace")
            raise CoordinateError(message) from None
        write = with_table if is_table(hdu) else with_header
        write(source, number, boosted, options.output, options.overwrite)
    show(
        f"Wrote {options.output}, with alternate {options.key.upper()} in HDU {number}."
    )
    return 0


def _velocity(text: str) -> u.Quantity:
    match = _VELOCITY.fullmatch(text)
    if not match:
        raise ValueError(
            f"--velocity {text.strip()!r} needs a number and a unit, as in 0.6c, "
            "'300 km/s' or '0.3,0.4 c'."
        )
    values = numbers(items(match[1].split()), "--velocity")
    unit = constants.c if match[2].strip() == "c" else UnitConverter.parse(match[2])
    return (values[0] if len(values) == 1 else values) * unit
