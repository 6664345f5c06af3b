"""Named units with their prefixes, and the astropy unit that each stands for."""

import math
from functools import cached_property

import astropy.units as u
from astropy.units import imperial

from .own_units import CRAB, NAMED_UNITS
from .real_vocabulary import DERIVED_UNITS
from .vocabulary import (
    ALIASES,
    PREFIX_RULES,
    PREFIXED_ALIASES,
    PREFIXES,
    SHORT_NAMES,
    UNITS,
)

# To astropy, "cy" is a cycle.
_NOT_BY_NAME = NAMED_UNITS | {"turn": u.cycle, "cy": u.hyr, "deg_F": imperial.deg_F}


class Symbol:
    """A named unit with its prefix. `symbol` makes the only instance of each."""

    def __init__(self, prefix: str, base: str) -> None:
        self.prefix = prefix
        self.base = base
        self.name = prefix + base
        self.exponent = PREFIXES[prefix].exponent if prefix else 0

    @cached_property
    def unit(self) -> u.UnitBase:
        """The unit, as astropy's own object wherever astropy has one."""
        if not self.prefix:
            return _unprefixed_unit(self.base)
        base = symbol("", self.base).unit
        multiple = u.CompositeUnit(float(f"1e{self.exponent}"), [base], [1])
        if base is CRAB:
            return u.def_unit(self.name, multiple)
        # astropy may use the name for something else: its "ha" is a hectare.
        named = getattr(u, self.prefix + getattr(base, "name", self.base), None)
        return (
            named if isinstance(named, u.UnitBase) and named == multiple else multiple
        )

    @cached_property
    def astropy_name(self) -> str:
        """The name of `unit`; empty if it has none, or may be another symbol's too."""
        is_standard = self.name in STANDARD_NAMES and self.base != "cy"
        return getattr(self.unit, "name", "") if is_standard else ""

    @cached_property
    def decades(self) -> float:
        """The logarithm of the unit's size in SI."""
        return math.log10(abs(self.unit.decompose().scale))


def _unprefixed_unit(name: str) -> u.UnitBase:
    if name in _NOT_BY_NAME:
        return _NOT_BY_NAME[name]
    if name in DERIVED_UNITS:
        factor, powers = DERIVED_UNITS[name]
        bases = [getattr(u, base) for base in powers]
        return u.CompositeUnit(factor, bases, list(powers.values()))
    return getattr(u, name)


_SYMBOLS: dict[tuple[str, str], Symbol] = {}


def symbol(prefix: str, base: str) -> Symbol:
    """The symbol for a prefix and a unit, both from the vocabulary."""
    # setdefault is atomic, so threads that race get the same instance.
    return _SYMBOLS.setdefault((prefix, base), Symbol(prefix, base))


def _standard_names() -> dict[str, Symbol]:
    names = {
        prefix + base: symbol(prefix, base)
        for base, definition in UNITS.items()
        for prefix in PREFIX_RULES[definition.prefixes]
    }
    # A unit's own name wins: "Pa" is not a peta-year.
    names |= {base: symbol("", base) for base in UNITS}
    names |= {short: names[name] for short, name in SHORT_NAMES.items()}
    # So does an alias: "YR" is not a yotta-rayleigh.
    aliases = {alias for group in ALIASES.values() for alias in group}
    return {name: found for name, found in names.items() if name not in aliases}


#: Every name of the standard language, prefixed ones included.
STANDARD_NAMES = _standard_names()

#: Every word that strict reading knows: the standard names and their aliases.
STRICT_WORDS = {
    **STANDARD_NAMES,
    **{a: STANDARD_NAMES[name] for name, group in ALIASES.items() for a in group},
    **{
        prefix + alias: symbol(prefix, base)
        for alias, base in PREFIXED_ALIASES.items()
        for prefix in PREFIX_RULES[UNITS[base].prefixes]
    },
}
