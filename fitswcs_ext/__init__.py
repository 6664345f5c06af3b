"""World coordinates in FITS tables, and the whole FITS unit language.

Importing this package registers the unit format ``fitsw`` and the table format
``fits-wcs`` with astropy, and changes nothing else. Only the names in
``__all__`` are public.
"""

from ._frames import boost, doppler, transform
from ._model.errors import CoordinateError, CoordinateWarning
from ._table import connect as _connect
from ._table.attach import add_system
from ._table.checker import check
from ._table.finding import system, systems
from ._table.imaging import image
from ._table.stack import vstack
from ._table.system import CoordinateSystem
from ._units import UnitConverter, keyword_quantity

__all__ = [
    "CoordinateError",
    "CoordinateSystem",
    "CoordinateWarning",
    "UnitConverter",
    "add_system",
    "boost",
    "check",
    "doppler",
    "image",
    "keyword_quantity",
    "system",
    "systems",
    "transform",
    "vstack",
]

_connect.register()
