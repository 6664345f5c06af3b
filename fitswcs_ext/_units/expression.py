"""A parsed unit string, and the astropy unit that it stands for."""

import sys
from dataclasses import dataclass, field
from fractions import Fraction
from math import log10
from typing import Any

import astropy.units as u

from .errors import Fault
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
            powers[term.symbol] = powers.get(term.symbol, 0) + term.power
        return powers

    def check_range(self) -> None:
        """Refuse a unit whose size in SI would overflow, or vanish, as a float."""
        # Large and small factors count apart, since astropy multiplies in any order.
        sizes = [log10(abs(self.scale))]
        sizes += [symbol.decades * power for symbol, power in self.powers().items()]
        large = sum(size for size in sizes if size > 0)
        small = sum(size for size in sizes if size < 0)
        if large > _MOST_DECADES or small < _FEWEST_DECADES:
            raise out_of_range(self.text, 0)

    def to_unit(self) -> Any:
        """The astropy unit."""
        terms = self.terms
        if self.scale == 1.0 and len(terms) == 1 and terms[0].power == 1:
            unit = terms[0].symbol.unit
        elif self.scale == 1.0 and not terms:
            unit = u.dimensionless_unscaled
        else:
            self.check_range()
            bases = [term.symbol.unit for term in terms]
            unit = u.CompositeUnit(self.scale, bases, [term.power for term in terms])
        if not self.function:
            return unit
        try:
            return FUNCTION_UNITS[self.function](unit)
        except u.UnitsError:
            raise Fault.FUNCTION_CONTEXT.at(
                self.text, 0, "astropy has no unit for the logarithm of a logarithm."
            ) from None


def out_of_range(text: str, index: int) -> Exception:
    """The error for a scale that a float cannot hold."""
    return Fault.MULTIPLIER.at(
        text,
        index,
        "the scale is outside the range of a float, "
        f"{sys.float_info.min:.0e} to {sys.float_info.max:.0e}. Use smaller powers.",
    )
