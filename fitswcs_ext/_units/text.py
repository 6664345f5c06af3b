"""The text of a unit, for a message or for column meta."""

import warnings
from typing import Any

from astropy import units as u

from .converter import UnitConverter


def quiet_text(unit: Any) -> str:
    """A unit's text, without the warning for one that the standard lacks."""
    if unit is None:
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", u.UnitsWarning)
        try:
            return UnitConverter.to_string(unit)
        except (ValueError, TypeError):
            return str(unit)
