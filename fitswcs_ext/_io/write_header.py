"""The cards of a table that are neither its storage nor its coordinates."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.time import Time

from .._header.cards import COMMENTARY, Card
from .._table.column_cards import STORAGE, STRUCTURE, numbered, whole_groups
from .._table.tracking import ColumnTracker
from .._wcs.card_text import is_header_text, is_plain_keyword, make_card
from .._wcs.errors import CoordinateError, warn
from .write_data import BLOCK

# A sum over the bytes that were read is not one over those written.
_CHECKSUMS = ("CHECKSUM", "DATASUM")


def meta_cards(meta: Mapping[Any, Any], comments: Mapping[str, str]) -> Iterator[Card]:
    """A table's meta as cards, as ``format="fits"`` would make them."""
    for key, value in meta.items():
        keyword = "COMMENT" if key == "comments" else str(key).removeprefix("HIERARCH ")
        keyword = keyword.upper() if is_plain_keyword(keyword.upper()) else keyword
        if keyword in _CHECKSUMS or keyword.startswith("__"):
            continue
        if (
            STRUCTURE.fullmatch(keyword)
            or numbered(keyword)[0].removesuffix("{n}") in STORAGE
        ):
            warn(
                f"meta[{key!r}] is not written: that keyword follows from the columns."
            )
            continue
        for item in value if isinstance(value, list) else [value]:
            comment = comments.get(keyword, "")
            if isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], str):
                item, comment = item
            if keyword in COMMENTARY:
                yield from (
                    Card(keyword, line) for line in str(item).splitlines() or [""]
                )
            elif (item := _as_value(keyword, item)) is not NotImplemented:
                yield Card(keyword, item, comment)
            else:
                warn(
                    f"meta[{key!r}] is not written: a FITS card cannot hold its value."
                )


def _as_value(keyword: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Time) and value.isscalar:  # from astropy_native=True
        return float(value.mjd) if keyword.startswith("MJD") else value.isot
    if value is None or isinstance(value, fits.Undefined):
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return NotImplemented
    return value if isinstance(value, str | int | float | complex) else NotImplemented


def group_cards(
    tracker: ColumnTracker, file_names: Mapping[str, str], taken: Iterable[str]
) -> Iterator[Card]:
    """MTYPEn and MFORMn, for the groups whose columns are all still there."""
    used = {
        keyword[5:] for keyword in taken if re.fullmatch(r"M(TYPE|FORM)\d+", keyword)
    }
    for members, cards in whole_groups(tracker):
        n = int(cards[-1].keyword[5:])
        while str(n) in used:
            n += 1
        used.add(str(n))
        names = ",".join(file_names.get(name, name) for name in members)
        if names.upper() != cards[-1].value.replace(" ", "").upper():
            cards[-1] = cards[-1]._replace(value=names)
        yield from (card._replace(keyword=f"{card.keyword[:5]}{n}") for card in cards)


def header_bytes(cards: Iterable[Card]) -> bytes:
    """A whole header; raises if a card cannot be written."""
    images = [_image(card) for card in cards]
    text = "".join(images)
    if any(image[80:88] == "CONTINUE" for image in images) and not any(
        image.startswith("LONGSTRN") for image in images
    ):
        text += make_card(
            "LONGSTRN", "OGIP 1.0", "long text goes on in CONTINUE cards"
        ).image
    text += "END"
    return text.ljust(len(text) + -len(text) % BLOCK).encode("ascii")


def _image(card: Card) -> str:
    if card.keyword not in COMMENTARY:
        return make_card(*card).image
    text = str(card.value)
    if not is_header_text(text):
        raise CoordinateError(
            f"The {card.keyword or 'blank'} card {text!a} is not printable ASCII, "
            "which a FITS header must be. Change the text."
        )
    return "".join(
        f"{card.keyword:<8}{text[k : k + 72]:<72}" for k in range(0, len(text) or 1, 72)
    )
