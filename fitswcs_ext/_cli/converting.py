"""``fitswcs convert``."""

from argparse import Namespace

from .._units import UnitConverter
from .terminal import show


def convert(options: Namespace) -> int:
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
