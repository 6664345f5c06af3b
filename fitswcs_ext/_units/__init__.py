"""The FITS unit language: text to astropy units, and back.

Importing this package registers the astropy unit format ``fitsw``.
"""

from .cards import keyword_quantity
from .converter import UnitConverter
from .reader import read_unit
from .review import UnitReview, review_unit
from .writer import quiet_text

__all__ = [
    "UnitConverter",
    "UnitReview",
    "keyword_quantity",
    "quiet_text",
    "read_unit",
    "review_unit",
]
