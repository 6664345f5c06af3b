"""The text of a unit for TUNITn and CUNITi."""

from typing import Any

from astropy import units as u

from .._units import UnitConverter, quiet_text, read_unit, review_unit


def text_to_write(unit: Any, was: Any = None) -> str:
    """A unit's text for a header: ``was``, if that is standard and still true."""
    is_true = isinstance(was, str) and read_unit(was, parse_strict="silent") == unit
    if is_true:
        review = review_unit(was)
        if unit == u.one or (review.is_standard and not review.ambiguous_slash):
            return was
        # A name such as mmHg says more than the odd multiple that it stands for.
        if (
            was.isalpha()
            and review.standard_text is None
            and quiet_text(unit)[:1].isdigit()
        ):
            return was
    return UnitConverter.to_string(unit)
