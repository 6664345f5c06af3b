"""``fitswcs boost``."""

from argparse import Namespace
from functools import partial

from ..._alternates import boost
from ..alternates import (
    add_alternate_options,
    alternate_arguments,
    default_hdu,
    write_alternates,
)
from ..arguments import Parser
from ..inputs import Input
from ..outputs import require_fits_output
from ..values import velocity

EXAMPLES = """
    fitswcs boost cube.fits --velocity 0.6c -o moving.fits
    fitswcs boost 'hits.fits[1]' -c X Y T -v '3000,-4000 km/s' -o moving.fits
"""


def add_arguments(parser: Parser) -> None:
    parser.add_file()
    parser.add_output("the FITS file to write")
    parser.add_argument(
        "-v",
        "--velocity",
        required=True,
        help="a speed along the first spatial axis, as 0.6c or '300 km/s', or "
        "components with commas between them and one unit after them",
    )
    parser.add_flag("--dilate", help="scale CDELT by the Lorentz factor")
    add_alternate_options(
        parser,
        axes="the axes of space and time, by type or number; by default all",
        name="Moving frame",
    )


def run(options: Namespace) -> int:
    require_fits_output(options.output, options.overwrite)
    add = partial(
        boost,
        velocity=velocity(options.velocity),
        dilate=options.dilate,
        **alternate_arguments(options),
    )
    named = Input.of(options.file)
    with named.open() as source:
        write_alternates(source, [default_hdu(named, source)], add, options)
    return 0
