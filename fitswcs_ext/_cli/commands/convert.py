"""``fitswcs convert``."""

from argparse import Namespace

from ..._units import UnitConverter
from ..arguments import Parser
from ..terminal import show

EXAMPLES = """
    fitswcs convert km/s m/s 1 2.5
    fitswcs convert 'log(MHz)' 'ln(Hz)'
    fitswcs convert KM/S m/s 3 --ctrl s
"""


def add_arguments(parser: Parser) -> None:
    parser.add_argument("have", metavar="HAVE", help="the unit of the values")
    parser.add_argument("want", metavar="WANT", help="the unit to convert to")
    parser.add_argument(
        "values", nargs="*", type=float, metavar="VALUE", help="numbers to convert"
    )
    parser.add_argument(
        "--ctrl",
        default="",
        metavar="LETTERS",
        help="any of s, h and d, to read S, H and D as seconds, hours and days",
    )
    parser.add_argument(
        "--constants",
        choices=["fits", "astropy"],
        default="fits",
        help="the sizes of measured units: those of WCS Paper I (default) or today's",
    )


def run(options: Namespace) -> int:
    converter = _converter(options)
    if options.values:
        show("\n".join(f"{value:.15g}" for value in converter.convert(options.values)))
        return 0
    show(
        f"From {converter.have or '1'} to {converter.want or '1'}, x becomes "
        "(scale * x + offset) ** power"
    )
    for name in ("scale", "offset", "power"):
        show(f"{name} = {getattr(converter, name):.15g}")
    return 0


def _converter(options: Namespace) -> UnitConverter:
    """The standard reading where there is one, else that of real files."""
    units = options.have, options.want
    lenient = not all(_is_standard(text, options.ctrl) for text in units)
    return UnitConverter(
        *units, options.ctrl, lenient=lenient, constants=options.constants
    )


def _is_standard(text: str, ctrl: str) -> bool:
    try:
        UnitConverter(text, text, ctrl)
    except (SyntaxError, ValueError):
        return False
    return True
