"""Lets ASDF write the units and quantities that astropy lacks.

asdf finds `extensions` through an entry point, and needs no base classes.
"""

from typing import Any

import astropy.units as u

_CLASSES = (
    *("_SingletonUnit", "_Crab", "PrefixedCrab"),
    *("LnUnit", "ExpUnit", "TrigonometricUnit"),
    *("LnQuantity", "ExpQuantity", "TrigonometricQuantity"),
)


class _AsAstropyConverter:
    """Passes each on as a plain astropy object, which reads without this package."""

    tags = ()
    types = tuple(f"{__package__}.own_units.{name}" for name in _CLASSES)

    def select_tag(self, obj: Any, tags: Any, ctx: Any) -> None:
        return None  # asdf then converts what `to_yaml_tree` returns

    def to_yaml_tree(self, obj: Any, tag: Any, ctx: Any) -> u.UnitBase | u.Quantity:
        if isinstance(obj, u.Quantity):
            return u.Quantity(obj.value, u.UnrecognizedUnit(str(obj.unit)))
        return u.UnrecognizedUnit(str(obj))

    def from_yaml_tree(self, node: Any, tag: Any, ctx: Any) -> None:
        raise NotImplementedError("No tag is written, so none is read.")


class _UnitsExtension:
    extension_uri = "asdf://fitswcs_ext/extensions/units-1.0.0"
    converters = (_AsAstropyConverter(),)


def extensions() -> list[_UnitsExtension]:
    """The ASDF extensions of this package."""
    return [_UnitsExtension()]
