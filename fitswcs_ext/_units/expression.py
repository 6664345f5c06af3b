"""A parsed unit string, and the astropy unit that it stands for."""

import sys
from dataclasses import dataclass, field
from fractions import Fraction
from math import log10

import astropy.units as u

from .errors import AnyUnit, Fault
from .own_units import FUNCTION_UNITS
from .symbols import Symbol

Power = int | Fraction | float

_MOST_DECADES = 308.25
_FEWEST_DECADES = -307.65


@dataclass(slots=True)
class Term:
    """One named unit in a product, with every power and slash applied."""

    word: str
    index: int
    symbol: Symbol
    power: Power
    #: Set where the word means just what it says, so that no guess may change it.
    is_settled: bool = False


@dataclass(slots=True)
class Expression:
    """``function(scale * product of terms)``, and how it was written."""

    text: str
    terms: list[Term] = field(default_factory=list)
    scale: float = 1.0
    function: str = ""
    #: Whether every word is a standard name, rather than another spelling of one.
    has_standard_words: bool = True
    #: Whether the operators, powers and multiplier are written as in Paper I.
    has_standard_syntax: bool = True
    #: Whether a product follows a divisor, as in "kg /m s".
    has_ambiguous_slash: bool = False
    #: Each place where the text was not taken at its word, as a sentence.
    guesses: tuple[str, ...] = ()
    #: Each place where it was, although it probably means something else.
    doubts: tuple[str, ...] = ()

    def powers(self) -> dict[Symbol, Power]:
        """The whole power of each symbol."""
        powers: dict[Symbol, Power] = {}
        for term in self.terms:
            if term.symbol in powers:
                powers[term.symbol] += term.power
            else:
                powers[term.symbol] = term.power
        return powers

    def to_unit(self) -> AnyUnit:
        """The astropy unit."""
        unit = composite(self.scale, self.powers(), self.text)
        if not self.function:
            return unit
        try:
            return FUNCTION_UNITS[self.function](unit)
        except u.UnitsError:
            raise Fault.FUNCTION_CONTEXT.at(
                self.text, 0, "astropy has no unit for the logarithm of a logarithm."
            ) from None


def composite(scale: float, powers: dict[Symbol, Power], text: str) -> u.UnitBase:
    """The astropy unit for ``scale`` times a product, as read from ``text``."""
    check_range(scale, powers, text)
    rows = []
    for symbol, power in powers.items():
        if type(power) is float or not symbol.astropy_name:
            if scale == 1.0 and power == 1 and len(powers) == 1:
                return symbol.unit
            bases = [symbol.unit for symbol in powers]
            return u.CompositeUnit(scale, bases, list(powers.values()))
        if type(power) is Fraction:
            power = _as_astropy_holds(power)
        if power:
            rows.append((-power, symbol.astropy_name, symbol.unit))
    if scale == 1.0:
        if not rows:
            return u.dimensionless_unscaled
        if len(rows) == 1 and rows[0][0] == -1:
            return rows[0][2]
    # The constructor would take longer than the parser to find that there is nothing
    # to gather. These three attributes are what astropy's own pickles store.
    rows.sort()
    unit = object.__new__(u.CompositeUnit)
    unit._scale = scale
    unit._bases = [row[2] for row in rows]
    unit._powers = [-row[0] for row in rows]
    return unit


def _as_astropy_holds(power: Fraction) -> Power:
    """An integer if it is one, else a float if that is exact, else the fraction."""
    if power.denominator == 1:
        return power.numerator
    return float(power) if power.denominator.bit_count() == 1 else power


def check_range(scale: float, powers: dict[Symbol, Power], text: str) -> None:
    """Refuse a unit whose size in SI would overflow, or vanish, as a float."""
    # Large and small factors count apart, since astropy multiplies them in any order.
    size = log10(abs(scale))
    large, small = (size, 0.0) if size > 0 else (0.0, size)
    for symbol, power in powers.items():
        size = symbol.decades * float(power)
        if size > 0:
            large += size
        else:
            small += size
    if large > _MOST_DECADES or small < _FEWEST_DECADES:
        raise out_of_range(text, 0)


def out_of_range(text: str, index: int) -> Exception:
    """The error for a scale that a float cannot hold."""
    return Fault.MULTIPLIER.at(
        text,
        index,
        "the scale is outside the range of a float, "
        f"{sys.float_info.min:.0e} to {sys.float_info.max:.0e}. Use smaller powers.",
    )
