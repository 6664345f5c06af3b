"""Unicode, LaTeX and HTML in a unit string, brought to plain ASCII."""

import html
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
    "\N{DEGREE SIGN}A": " Angstrom",  # as copied from a PDF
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

_HAS_MARKUP = re.compile(r"[\\${~<&]")
_BRACED = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_MARKUP = (
    (r"<sup>([^<]*)</sup>", r"^(\1)"),
    (r"<sub>([^<]*)</sub>", r"_\1"),
    (r"\$|\\(?:left|right)\b|\\!|\\(?=%)", ""),
    (r"(?<![A-Za-z])\{([^{}\\]*/[^{}\\]*)\}", r"(\1)"),  # "{km/s}^2" is no LaTeX
    # Spacing and fonts.
    (
        r"~|\\[,;: ]|\\(?:(?:math|text)?(?:rm|it|bf|sf|tt)|text|ensuremath|si|unit)\b",
        " ",
    ),
    # A brace groups a power, a divisor or an argument. Elsewhere it prints as nothing.
    (rf"\\frac{_BRACED}{_BRACED}", r"(\1)/(\2)"),
    (rf"(?:(?<=[\^*/])|(?<=sqrt)|(?<=log)){_BRACED}", r"(\1)"),
    (r"(?<=\^)\{([^{}]*)\}", r"(\1)"),
    (r"[{}]", ""),
    (r"\s+", " "),
    (r"(?<=[_^(\[]) | (?=[_^)\]])", ""),
    (r"\\mu ?(?=\\?[A-Za-z])\\?", "u"),
    (r"_?\\(?:odot|sun)\b", "sun"),
    (r"_?\\(?:oplus|earth)\b", "earth"),
    (r"\^(?:\\circ|\(\\circ\)) ?", "deg"),
    (r"\^\(\\prime ?\\prime\)", "arcsec"),
    (r"\\(?:times|cdot|ast|star)\b", "*"),
    # Most other macros are named after what they print.
    (r"(?<![^ (\[/])\\(?!pm|psi|bar)", ""),
    (r"\\(?!pm|psi|bar)(?=[A-Za-z])", " "),
)


def plain_text(text: str) -> str:
    """Replace each character and each piece of markup that has a plain spelling."""
    if _HAS_MARKUP.search(text):
        text = html.unescape(text)
        for pattern, replacement in _MARKUP:
            text = re.sub(pattern, replacement, text)
        text = text.strip()
    return text if text.isascii() else _from_unicode(text)


def _from_unicode(text: str) -> str:
    with suppress(UnicodeError):  # UTF-8 that was decoded as Latin-1
        text = text.encode("latin-1").decode("utf-8")
    # Mark the powers first, or NFKC makes plain digits of them: 10³ is not 103.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text.translate(_BEFORE_NFKC))
    text = unicodedata.normalize("NFKC", text)
    for symbol, spelling in _SYMBOLS.items():
        text = text.replace(symbol, spelling)
    return "".join(_BY_CATEGORY.get(unicodedata.category(c), c) for c in text)
