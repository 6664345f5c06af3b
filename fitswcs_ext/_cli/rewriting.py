"""A copy of a file in which one HDU is new, and the others are the same bytes."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import chain
from typing import Any

from astropy.io import fits
from astropy.table import Table

from .._header.lookups import place_of
from .._io.files import replacing
from .._io.sources import Source, opened
from .._io.write import lookup_bytes, table_bytes

_CHUNK = 2**22


def with_table(
    source: Source, number: int, table: Table, output: str, overwrite: bool
) -> None:
    pieces, lookups = table_bytes(table)
    present = {place_of(hdu) for hdu in source}
    new = {name: one for name, one in lookups.items() if name[:3] not in present}
    with _as_stored(source) as stored:
        _rewrite(stored, number, pieces, lookup_bytes(new), output, overwrite)


def with_header(
    source: Source, number: int, header: fits.Header, output: str, overwrite: bool
) -> None:
    hdu = source.choose(number)
    with _as_stored(source) as stored:
        own = stored.choose(number)
        if isinstance(hdu, fits.CompImageHDU):
            # On disk it has the header of a table, to which the changes are carried.
            header = _carried_over(hdu.header, header, own.header.copy())
        header.remove("CHECKSUM", ignore_missing=True)
        text, place = header.tostring().encode("ascii", "replace"), own.fileinfo()
        data = _stored(place, place["datLoc"], place["datLoc"] + place["datSpan"])
        _rewrite(stored, number, chain([text], data), b"", output, overwrite)


def _as_stored(source: Source) -> AbstractContextManager[Source]:
    """With compressed images as tables, or astropy 7.0 cannot say where they are."""
    return opened(source.name, disable_image_compression=True)


def _carried_over(old: fits.Header, new: fits.Header, onto: fits.Header) -> fits.Header:
    for keyword in {*old, "ZHECKSUM"} - set(new):
        onto.remove(keyword, ignore_missing=True)
    for card in new.cards:
        if card.keyword not in old or old[card.keyword] != new[card.keyword]:
            onto.remove(card.keyword, ignore_missing=True)
            onto.append(card, end=True)
    return onto


def _stored(place: dict[str, Any], start: int, end: int) -> Iterator[bytes]:
    for at in range(start, end, _CHUNK):
        place["file"].seek(at)
        yield place["file"].read(min(_CHUNK, end - at))


def _rewrite(
    source: Source,
    number: int,
    pieces: Iterable[Any],
    appendix: bytes,
    output: str,
    overwrite: bool,
) -> None:
    source.require_whole()
    with replacing(output, overwrite) as stream:
        for n, hdu in enumerate(source):
            place = hdu.fileinfo()
            whole = _stored(place, place["hdrLoc"], place["datLoc"] + place["datSpan"])
            for piece in pieces if n == number else whole:
                stream.write(piece)
        stream.write(appendix)
