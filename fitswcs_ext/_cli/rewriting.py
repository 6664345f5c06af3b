"""A copy of a file in which some HDUs are new, and the others are the same bytes."""

from astropy.io import fits
from astropy.table import Table

from .._header.lookups import place_of
from .._io.hdus import StoredHDU
from .._io.sources import Source
from .._io.write_file import NewHDU, Replacement, write_copy
from .._io.write_table import encode_table
from .._io.write_template import cut_images
from .._wcs.errors import CoordinateError


class Copy:
    """Gathers the changes to a file, and then writes it in one pass."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._replaced: dict[int, Replacement] = {}
        self._appended: list[fits.BinTableHDU] = []

    def put_table(self, hdu: StoredHDU, table: Table) -> None:
        """As ``write(template=)`` does, which takes only one table."""
        encoded = encode_table(table, self.source, hdu)
        self._replaced[hdu.number] = encoded.hdu
        self._replaced.update(cut_images(table, self.source))
        self._append(encoded.lookups)

    def put_header(self, hdu: StoredHDU, old: fits.Header, new: fits.Header) -> None:
        """Carry the changes from ``old`` to ``new`` onto the stored header.

        The two differ for a compressed image, which is stored as a table.
        """
        header = hdu.header.copy()
        for keyword in {*old, "ZHECKSUM"} - set(new):
            header.remove(keyword, ignore_missing=True)
        for card in new.cards:
            if card.keyword not in old or old[card.keyword] != new[card.keyword]:
                header.remove(card.keyword, ignore_missing=True)
                header.append(card, end=True)
        self._replaced[hdu.number] = NewHDU(header, hdu.data_chunks(), is_final=True)

    def _append(self, lookups: list[fits.BinTableHDU]) -> None:
        if {*map(place_of, lookups)} & {*map(place_of, self._appended)}:
            raise CoordinateError(
                "Several tables need a new lookup table of the same name. Take them "
                "one at a time, with FILE[HDU]."
            )
        self._appended += lookups

    def write(self, output: str, overwrite: bool) -> None:
        write_copy(
            self.source,
            output,
            self._replaced,
            appended=self._appended,
            overwrite=overwrite,
        )
