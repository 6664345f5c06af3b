"""The cards of a header as plain values, and their values as coordinate parameters."""

import copy
import math
import re
import warnings
from typing import Any, NamedTuple

from astropy.io import fits

from .._model.description import Param
from .spellings import KEYWORDS

COMMENTARY = ("COMMENT", "HISTORY", "")
_TEXT_CARD = re.compile(r"[^=]*= *'((?:[^']|'')*)' *(?:/(.*))?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?")


class Card(NamedTuple):
    keyword: str
    value: Any  # None if undefined
    comment: str = ""


def mend_in_place(card: fits.Card) -> None:
    """Let astropy make text of a value that is no FITS value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        card.verify("silentfix+ignore")


def read_cards(header: fits.Header) -> list[Card]:
    """Every card of a header, however badly it is written."""
    cards = []
    for card in header.cards:
        try:
            value, comment = card.rawvalue, card.comment
        except (fits.VerifyError, ValueError):
            try:
                card = copy.copy(card)
                mend_in_place(card)
                value, comment = card.rawvalue, card.comment
            except (fits.VerifyError, ValueError):
                value, comment = None, ""
        if isinstance(value, str) and value.endswith("'") and "'" in comment:
            value, comment = _past_inner_quotes(card) or (value, comment)
        value = None if isinstance(value, fits.Undefined) else value
        keyword = card.rawkeyword if card.field_specifier else card.keyword
        cards.append(Card(keyword, value, comment))
    return cards


def _past_inner_quotes(card: fits.Card) -> tuple[str, str] | None:
    """Text with a quote before a slash, which astropy takes for its end."""
    card = copy.copy(card)
    mend_in_place(card)
    match = _TEXT_CARD.fullmatch(card.image)
    return match and (match[1].replace("''", "'").rstrip(), (match[2] or "").strip())


def as_number(value: Any, name: str = "") -> float | None:
    """A finite number, also where it is written as text; otherwise None."""
    if isinstance(value, str):
        text = value.strip().upper()
        if name == "EQUINOX" and text[:1] in ("J", "B"):
            text = text[1:]
        value = float(text.replace("D", "E")) if _NUMBER.fullmatch(text) else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < math.inf and abs(value) < 1e308 else None


def as_parameter(param: Param, value: Any) -> Any:
    """A card's value in the type of its keyword, or None if it cannot be."""
    kind = KEYWORDS[param.name].type if param.name in KEYWORDS else object
    if kind is str:
        return value.strip() if isinstance(value, str) else None
    if kind is object:
        return value
    number = None if kind is list else as_number(value, param.name)
    if kind is int and number is not None:
        return int(number) if number.is_integer() else None
    return number
