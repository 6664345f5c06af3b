"""What the checker finds in the unit strings of an HDU."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._header.cards import Card
from .._header.entry import Entry
from .._io.loading import axis_unit_texts
from .._table.column_cards import numbered
from .._units import quiet_text, read_unit, review_unit
from .._wcs.errors import Fault

# Each letter's standard meaning, and the names of columns that mean another unit by it.
_LONE_LETTERS = {
    "A": ("ampere", "WAVE|LAMBDA|^WL", "Angstrom"),
    "C": ("coulomb", "TEMP|TAMB", "deg_C"),
    "D": ("debye", "TIME|DATE|JD|PERIOD", "d"),
    "H": ("henry", "TIME|^(RA|HA|LST|UT)", "h"),
    "S": ("siemens", "TIME|EXPOS|DURATION|START|STOP|PERIOD", "s"),
}


def unit_faults(
    cards: Sequence[Card], entries: Sequence[Entry], columns: Mapping[str, Any]
) -> Iterator[Fault]:
    yield from _lone_letter_faults(cards)
    texts = {(c.keyword, c.value) for c in cards if _holds_unit(c, len(columns))}
    texts.update(pair for entry in entries for pair in axis_unit_texts(entry, columns))
    for keyword, text in sorted(texts):
        yield from _text_faults(keyword, text)


def _holds_unit(card: Card, ncolumns: int) -> bool:
    template, n = numbered(card.keyword)
    return isinstance(card.value, str) and (
        card.keyword == "BUNIT" or (template == "TUNIT{n}" and n <= ncolumns)
    )


def _lone_letter_faults(cards: Sequence[Card]) -> Iterator[Fault]:
    values = {card.keyword: str(card.value).strip() for card in cards}
    for keyword, text in values.items():
        if keyword.startswith("TUNIT") and text in _LONE_LETTERS:
            standard, names, likely = _LONE_LETTERS[text]
            name = values.get(keyword.replace("TUNIT", "TTYPE"), "")
            if re.search(names, name.upper()):
                yield Fault(
                    keyword,
                    f"is {text!r}, the {standard} (Paper I, Sect. 4), on the column "
                    f"{name!r}. Write {likely!r} if that is meant.",
                    effect="tolerated",
                )


def _text_faults(keyword: str, text: str) -> Iterator[Fault]:
    review = review_unit(text)
    standard = f"Write {review.standard_text!r}." if review.standard_text else ""
    if not text.strip():
        return
    if not review.is_unit:
        message = (
            f"which is no unit (Paper I, Sect. 4): {review.problem} Correct it, or "
            "move it to a comment."
        )
    elif review.ambiguous_slash:
        message = (
            "where a slash divides by the next term only (Paper I, Sect. 4), but other "
            "readers divide by all that follows. Write "
            f"{quiet_text(read_unit(text, parse_strict='silent'))!r} if that is meant."
        )
    elif not review.is_standard:
        mend = standard or (
            "Leave it blank."
            if review.standard_text == ""
            else "The standard has no such unit; use one that it has, if any will do."
        )
        message = f"which is not a standard unit string (Paper I, Sect. 4). {mend}"
    else:
        return
    yield Fault(keyword, f"is {text!r}, {message}", effect="tolerated")
