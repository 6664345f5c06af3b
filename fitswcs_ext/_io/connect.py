"""Registration of ``fits-wcs``, with no identifier: it is used only when asked for."""

from astropy.io import registry
from astropy.nddata import NDDataRef
from astropy.table import Table

from .read import read_table
from .read_cell import read_cell
from .write import write_table

FORMAT = "fits-wcs"


def register() -> None:
    registry.register_reader(FORMAT, Table, read_table, force=True)
    registry.register_writer(FORMAT, Table, write_table, force=True)
    registry.register_reader(FORMAT, NDDataRef, read_cell, force=True)
