"""Named units with their prefixes, and the astropy unit that each stands for."""

import math
import weakref
from functools import cached_property, lru_cache
from importlib import import_module

import astropy.units as u

from .own_units import CRAB, NAMED_UNITS, PrefixedCrab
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
_NOT_BY_NAME = NAMED_UNITS | {"turn": u.cycle, "cy": u.hyr}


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
            return PrefixedCrab(self.name, multiple)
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
    if name == "deg_F":
        return import_module("astropy.units.imperial").deg_F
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


def enabled_symbol(name: str) -> Symbol | None:
    """The unit or alias that the user has enabled in astropy under ``name``."""
    registry = u.get_current_unit_registry()
    unit = registry.registry.get(name)
    # astropy's own names put every prefix on every unit: its "dad" is ten days.
    if unit is None or unit is vars(u).get(name):
        unit = registry.aliases.get(name)
    return _user_symbol(name, id(unit), unit) if isinstance(unit, u.UnitBase) else None


@lru_cache(maxsize=256)
def _user_symbol(name: str, identity: int, unit: u.UnitBase) -> Symbol:
    found = Symbol("", name)
    found.unit = unit
    return found


def registry_state() -> tuple[object, int, int]:
    """A cache key that changes whenever the user enables or disables a unit."""
    registry = u.get_current_unit_registry()
    return weakref.ref(registry), len(registry.registry), len(registry.aliases)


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
