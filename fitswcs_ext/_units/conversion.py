"""The scale, offset and power that take one expression to another."""

import math
import sys
from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import NamedTuple

import astropy.units as u

from .errors import Fault, quoted
from .expression import Expression, Power, check_range
from .own_units import STEPS_PER_DECADE
from .symbols import STANDARD_NAMES, STRICT_WORDS, Symbol, symbol
from .vocabulary import MEASURED_UNITS, UNITS, UNSAFE_TRANSLATIONS

_TOLERANCE = 1e-12

Powers = dict[Symbol, Power]


class Coefficients(NamedTuple):
    """A conversion, ``(scale * x + offset) ** power``."""

    scale: float = 1.0
    offset: float = 0.0
    power: float = 1.0


class _Size(NamedTuple):
    """A multiple of base units. A fraction keeps ratios such as 3600 exact."""

    factor: Fraction
    dimensions: dict[str, Power]


def coefficients(have: Expression, want: Expression, constants: str) -> Coefficients:
    """The conversion from ``have`` to ``want``."""
    pair = f"{quoted(have.text)} to {quoted(want.text)}"
    _check_dimensions(have, want, pair)
    are_logarithms = {have.function, want.function} <= STEPS_PER_DECADE.keys()
    if have.function != want.function and not are_logarithms:
        raise Fault.UNLIKE_FUNCTIONS.error(
            f"Cannot convert {pair}: a logarithm converts only to a logarithm, and any "
            "other function only to itself."
        )
    exact = _factor(have, constants) / _factor(want, constants)
    # A negative scale has no logarithm, and is no exponent that we can undo.
    if not sys.float_info.min <= abs(exact) <= sys.float_info.max or (
        have.function and exact < 0
    ):
        raise Fault.MULTIPLIER.error(
            f"Cannot convert {pair}: the scale is out of range. Use closer units."
        )
    ratio = float(exact)
    if not have.function:
        return Coefficients(scale=ratio)
    if are_logarithms:
        # log(ratio * x) = log(x) + log(ratio). Adding 0.0 turns -0.0 into 0.0.
        step = STEPS_PER_DECADE[want.function]
        return Coefficients(
            step / STEPS_PER_DECADE[have.function], step * math.log10(ratio) + 0.0
        )
    # exp(ratio * x) = exp(x) ** ratio.
    if have.function == "exp":
        return Coefficients(power=ratio)
    if not math.isclose(ratio, 1, rel_tol=_TOLERANCE):
        raise Fault.UNLIKE_FUNCTIONS.error(
            f"Cannot convert {pair}: the arguments of {have.function}() must be equal."
        )
    return Coefficients()


def _check_dimensions(have: Expression, want: Expression, pair: str) -> None:
    excess = _excess(have, want, "")
    if not excess:
        return
    # Name the fewest of S, H and D that would make the units conform as times.
    for count in (1, 2, 3):
        for letters in combinations(UNSAFE_TRANSLATIONS.values(), count):
            ctrl = "".join(letters)
            if not _excess(have, want, ctrl):
                changes = " and ".join(f"{t.upper()!r} is taken as {t!r}" for t in ctrl)
                raise Fault.UNSAFE_TRANSLATION.error(
                    f"Can convert {pair} only if {changes}. Pass ctrl={ctrl!r} if so."
                )
    left_over = " ".join(
        name if power == 1 else f"{name}**({power})" for name, power in excess.items()
    )
    raise Fault.UNLIKE_UNITS.error(
        f"Cannot convert {pair}: their ratio has the dimensions of {left_over}."
    )


def _excess(have: Expression, want: Expression, ctrl: str) -> dict[str, Power]:
    """The dimensions of ``have / want`` after the translations in ``ctrl``."""
    powers: Powers = defaultdict(int)
    for expression, sign in ((have, 1), (want, -1)):
        for term in expression.terms:
            time_unit = UNSAFE_TRANSLATIONS.get(term.word)
            if time_unit and time_unit in ctrl:
                powers[STANDARD_NAMES[time_unit]] += sign * term.power
            else:
                powers[term.symbol] += sign * term.power
    return _dimensions(powers)


def _dimensions(powers: Powers) -> dict[str, Power]:
    total: dict[str, Power] = defaultdict(int)
    for part, power in powers.items():
        for dimension, inner in _size(part, "fits").dimensions.items():
            total[dimension] += inner * power
    return {
        name: power for name, power in total.items() if abs(float(power)) > _TOLERANCE
    }


def _factor(expression: Expression, constants: str) -> Fraction:
    powers = expression.powers()
    check_range(expression.scale, powers, expression.text)
    # Through repr, 1e-17 is that decimal and not the binary float nearest to it.
    return _product(Fraction(repr(expression.scale)), powers, constants).factor


def _product(factor: Fraction, powers: Powers, constants: str) -> _Size:
    for part, power in powers.items():
        size = _size(part, constants).factor
        # Only the fractional part of a power need be rounded.
        whole = int(power)
        factor *= size**whole
        if power != whole:
            factor *= Fraction(float(size) ** float(power - whole))
    return _Size(factor, _dimensions(powers))


@cache
def _size(part: Symbol, constants: str) -> _Size:
    if part.prefix:
        prefix = Fraction(10) ** part.exponent
        return _product(prefix, {symbol("", part.base): 1}, constants)
    if part.base not in UNITS:
        return _size_from_astropy(part.unit, constants)
    definition = UNITS[part.base]
    factor = Fraction(definition.factor)
    if not definition.of:
        return _Size(factor, {part.base: 1})
    powers: Powers = {STANDARD_NAMES[n]: p for n, p in definition.of.items()}
    size = _product(factor, powers, constants)
    if constants == "astropy" and part.base in MEASURED_UNITS:
        return size._replace(factor=Fraction(part.unit.decompose().scale))
    return size


def _size_from_astropy(unit: u.UnitBase, constants: str) -> _Size:
    """The size of a unit that is outside the standard."""
    unit = unit.decompose()
    standard, own = {}, {}
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base.name in STRICT_WORDS:
            standard[STRICT_WORDS[base.name]] = power
        else:
            own[base.name] = power
    size = _product(Fraction(str(unit.scale)), standard, constants)
    return _Size(size.factor, size.dimensions | own)
