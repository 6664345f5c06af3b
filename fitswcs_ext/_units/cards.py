"""Units in the comments of header cards (Paper I, Sect. 5.2)."""

import numbers
import re
from typing import TYPE_CHECKING

import astropy.units as u

from .errors import quoted

if TYPE_CHECKING:
    from astropy.io.fits import Header

_OPENING_UNIT = re.compile(r"\s*\[((?:[^\[\]]|\[[^\[\]]*\])*)\]")


def keyword_quantity(header: "Header", keyword: str) -> u.Quantity:
    """A card's value, with the unit in square brackets that opens its comment.

    Parameters
    ----------
    header : `~astropy.io.fits.Header`
        The header.
    keyword : str
        The keyword of a card that holds a number.

    Returns
    -------
    quantity : `~astropy.units.Quantity`
        The value, with the unit read as by ``format="fitsw"``. It is dimensionless if
        the comment does not open with square brackets.

    Raises
    ------
    KeyError
        If the header has no such card.
    ValueError
        If the value is not a number, or the text in the brackets is not a unit.

    Warns
    -----
    astropy.units.UnitsWarning
        If reading the unit took a guess.

    Examples
    --------
    >>> from astropy.io import fits
    >>> from fitswcs_ext import keyword_quantity
    >>> header = fits.Header([("EXPTIME", 1200.0, "[s] exposure time")])
    >>> keyword_quantity(header, "EXPTIME")
    <Quantity 1200. s>
    """
    from .reader import read_unit

    value = header[keyword]
    if isinstance(value, bool) or not isinstance(value, numbers.Number):
        raise ValueError(
            f"The card {keyword!r} holds {quoted(str(value))}, which is not a number. "
            "Read it from the header directly."
        )
    comment = header.comments[keyword]
    match = _OPENING_UNIT.match(comment)
    if not match and comment.lstrip().startswith("["):
        raise ValueError(
            f"In the comment of the card {keyword!r}, the '[' that opens the unit is "
            "never closed. Add a ']'."
        )
    try:
        unit = read_unit(match[1] if match else "", parse_strict="raise")
    except ValueError as error:
        raise ValueError(f"In the comment of the card {keyword!r}, {error}") from None
    return u.Quantity(value, unit, subok=True)
