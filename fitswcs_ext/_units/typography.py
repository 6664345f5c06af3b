"""Unicode in a unit string, brought to the ASCII that FITS would have."""

import re
import unicodedata
from contextlib import suppress

_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")

# Look-alikes that NFKC would leave, or turn into the letter o or a blank.
_BEFORE_NFKC = str.maketrans(
    {
        "\N{MASCULINE ORDINAL INDICATOR}": "\N{DEGREE SIGN}",
        "\N{RING ABOVE}": "\N{DEGREE SIGN}",
        "\N{MODIFIER LETTER MACRON}": "\N{SUPERSCRIPT MINUS}",
    }
)
_SYMBOLS = {
    # A detached mu stays apart, so that joining it to its unit gives a warning.
    "\N{GREEK SMALL LETTER MU} ": "mu ",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}ngstr": "Angstr",
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}": "Angstrom",
    "\N{LATIN SMALL LETTER A WITH RING ABOVE}ngstr": "angstr",
    "\N{LATIN SMALL LETTER O WITH DIAERESIS}": "o",
    "\N{GREEK CAPITAL LETTER OMEGA}": "Ohm",
    "\N{DEGREE SIGN}": "deg",
    "\N{RING OPERATOR}": "deg",
    "\N{PRIME}\N{PRIME}": "arcsec",
    "\N{PRIME}": "arcmin",
    "\N{PER MILLE SIGN}": "10**-3",
    **dict.fromkeys("\N{SUN}\N{CIRCLED DOT OPERATOR}", "sun"),
    **dict.fromkeys("\N{EARTH}\N{CIRCLED PLUS}", "earth"),
    "\N{JUPITER}": "jup",
    "\N{MINUS SIGN}": "-",
    **dict.fromkeys("\N{FRACTION SLASH}\N{DIVISION SLASH}", "/"),
    **dict.fromkeys("\N{MIDDLE DOT}\N{DOT OPERATOR}\N{BULLET}", "*"),
    **dict.fromkeys("\N{BULLET OPERATOR}\N{ASTERISK OPERATOR}", "*"),
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{SQUARE ROOT}": "sqrt ",
}
# By Unicode category: invisible marks, dashes, and opening and closing quotation marks.
_BY_CATEGORY = {"Cf": "", "Pd": "-", "Pi": "'", "Pf": "'"}


def normalize_unicode(text: str) -> str:
    """Replace each character that has an ASCII spelling in a unit string."""
    if text.isascii():
        return text
    with suppress(UnicodeError):  # UTF-8 that was decoded as Latin-1
        text = text.encode("latin-1").decode("utf-8")
    # Mark the powers first, or NFKC makes plain digits of them: 10³ is not 103.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text.translate(_BEFORE_NFKC))
    text = unicodedata.normalize("NFKC", text)
    for symbol, spelling in _SYMBOLS.items():
        text = text.replace(symbol, spelling)
    return "".join(_BY_CATEGORY.get(unicodedata.category(c), c) for c in text)
