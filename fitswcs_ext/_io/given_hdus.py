"""astropy's HDUs in the form of stored ones, so that one reader serves both."""

import copy
import io
import tempfile
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits

from .._header.cards import Card, read_cards
from .hdus import StoredHDU, header_to_bytes, parse_header, scan_hdus, writable
from .stored_columns import RowLayout
from .streams import FileBytes


class GivenHDU(StoredHDU):
    """One of astropy's HDUs, whose bytes are found or made when they are needed."""

    def __init__(self, hdu: Any, number: int, source_name: str) -> None:
        self.hdu, self.number, self._source_name = hdu, number, source_name
        self.header, self.head = hdu.header, b""

    def __getattr__(self, name: str) -> Any:
        if name in ("file", "start", "header_bytes", "data_start", "data_size"):
            return getattr(self._stored, name)
        raise AttributeError(name)

    @cached_property
    def _stored(self) -> StoredHDU:
        return self._in_its_file() or self._written_out()

    @cached_property
    def cards(self) -> list[Card]:
        # A header that was built in memory may hold NumPy numbers.
        return [
            card._replace(value=card.value.item())
            if isinstance(card.value, np.generic)
            else card
            for card in read_cards(self.header)
        ]

    @cached_property
    def layout(self) -> RowLayout:
        return self._stored.layout

    def _in_its_file(self) -> StoredHDU | None:
        """Its bytes on disk, if astropy has not loaded data that may be edited."""
        if "data" in vars(self.hdu) or isinstance(self.hdu, fits.CompImageHDU):
            return None
        info: Any = getattr(self.hdu, "fileinfo", dict)()
        if not info or info["file"].closed:
            return None
        file = FileBytes(self._source_name, info["file"], info["file"].size or None)
        header = file.read(info["hdrLoc"], info["datLoc"] - info["hdrLoc"])
        if read_cards(parse_header(header)) != self.cards:
            header = header_to_bytes(self.header)
        return StoredHDU(file, self.number, info["datLoc"] - len(header), header)

    def _written_out(self) -> StoredHDU:
        hdu = copy.copy(self.hdu)
        hdu.header = writable(self.header)  # writing changes a header
        # astropy can write random groups only to a real file.
        with tempfile.TemporaryFile() if self.is_groups else io.BytesIO() as draft:
            hdu.writeto(draft, output_verify="ignore")
            draft.seek(0)
            content = draft.read()
        file = FileBytes(self._source_name, io.BytesIO(content), len(content))
        *_, stored = scan_hdus(file)
        stored.number = self.number
        return stored

    @property
    def is_table(self) -> bool:
        return is_table(self.hdu)

    @property
    def is_groups(self) -> bool:
        return isinstance(self.hdu, fits.GroupsHDU)

    def as_astropy(self, decompress: bool = True) -> Any:
        return self.hdu


def is_table(hdu: object) -> bool:
    """Whether an HDU, ours or astropy's, is a table."""
    if isinstance(hdu, StoredHDU):
        return hdu.is_table
    is_image = isinstance(hdu, fits.CompImageHDU)
    return isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and not is_image
