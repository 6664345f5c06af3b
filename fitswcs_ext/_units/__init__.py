"""The FITS unit language: text to astropy units, and back.

Importing this package registers the astropy unit format ``fitsw``. The parser and its
tables are loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .cards import keyword_quantity
from .converter import UnitConverter

if TYPE_CHECKING:
    from .annotations import is_label
    from .reader import read_unit
    from .review import UnitReview, review_unit
    from .writer import quiet_text

__all__ = [
    "UnitConverter",
    "UnitReview",
    "is_label",
    "keyword_quantity",
    "quiet_text",
    "read_unit",
    "review_unit",
]

_MODULES = {
    "UnitReview": ".review",
    "is_label": ".annotations",
    "quiet_text": ".writer",
    "read_unit": ".reader",
    "review_unit": ".review",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
