"""The factor between two units."""

from typing import Any

from astropy import units as u


def scale_between(unit: Any, wanted: Any) -> float | None:
    """The factor that converts one unit to another, if a factor does."""
    if unit == wanted:
        return 1.0
    plain = isinstance(unit, u.UnitBase) and isinstance(wanted, u.UnitBase)
    return unit.to(wanted) if plain and unit.is_equivalent(wanted) else None
