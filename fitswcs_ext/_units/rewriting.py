"""Rules that turn the prose and typography of real files into the grammar."""

import re
from collections.abc import Callable
from functools import cache

from .errors import Fault
from .real_vocabulary import DIMENSIONLESS_WORDS, NAMES, QUALIFIERS, QUANTITY_LABELS
from .spellings import LONG_PREFIXES

_Replacement = str | Callable[[re.Match[str]], str]

_TYPOGRAPHY = str.maketrans(
    {
        "\N{MICRO SIGN}": "u",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}": "Angstrom",
        "\N{ANGSTROM SIGN}": "Angstrom",
        "\N{GREEK CAPITAL LETTER OMEGA}": "Ohm",
        "\N{OHM SIGN}": "Ohm",
        "\N{DEGREE SIGN}": "deg",
        "\N{SUN}": "sun",
        "\N{CIRCLED DOT OPERATOR}": "sun",
        "\N{MINUS SIGN}": "-",
        "\N{MIDDLE DOT}": "*",
        "\N{DOT OPERATOR}": "*",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{SUPERSCRIPT MINUS}": "-",
        "\N{SUPERSCRIPT PLUS SIGN}": "+",
        **dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", strict=True)),
        "{": "(",
        "}": ")",
        "$": "",
    }
)
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def _any_of(words: list[str] | tuple[str, ...]) -> str:
    longest_first = sorted(words, key=len, reverse=True)
    return "|".join(re.escape(word).replace(r"\ ", "[ _-]+") for word in longest_first)


def _letters(match: re.Match[str]) -> str:
    return re.sub("[ _.-]", "", match[0])


_PHRASES = _any_of([name for names in NAMES.values() for name in names if " " in name])
_PLURAL_NAMES = _any_of(
    [name for names in NAMES.values() for name in names if name != "mag"]
)
_QUALIFIER = _any_of(QUALIFIERS)
_MINUS_ONE = r"(?=(?:\^|\*\*)?\(?-1)"

_DIMENSIONLESS = re.compile(
    rf"[(\[]?(?:{_any_of(DIMENSIONLESS_WORDS)}|nounits?)[)\]]?", re.I
)

#: Each rule is a pattern, its replacement, and a sentence if the rule is a guess.
_RULES: tuple[tuple[str, _Replacement, str], ...] = (
    # Markup: quotation marks, LaTeX, and the codes of IDL plots.
    (r"""(['"])([A-Za-z](?:[^'"]*[^'" ])?) *\1""", r"\2", ""),
    (r"\\(?:mathrm|rm|text)\b ?|\\[,; ]", " ", ""),
    (r"\\mu ?", "u", ""),
    (r"\\AA\b", "Angstrom", ""),
    (r"_\(?\\odot\)?", "sun", ""),
    (r"(?i)![ue]([+-]?[0-9]+)!n", r"^\1 ", ""),
    # Brackets that are not the ones around a whole unit.
    (r"(?i)^dimensionless ?\[[a-z ]*\]$", "", ""),
    (rf"(?i)^(?:{_any_of(QUANTITY_LABELS)}) ?\[([^\]]+)\]$", r"\1", ""),
    (r"(?i)^(log|log10|ln) ?\[([^\]]+)\]$", r"\1(\2)", ""),
    (r"(?i)^log_\(?10\)?", "log10", ""),
    (r"(?i)^(log|log10|ln)[ _]+(?=[A-Za-z])([^ ()]+)$", r"\1(\2)", ""),
    (
        rf"(?i)\b({_PLURAL_NAMES})\(s\)(?![-+0-9*^(])",
        r"\1",
        "'(s)' was taken as a plural.",
    ),
    # Magnitudes in a system, and decibels against a milliwatt.
    (r"(?i)^(AB|ST)[ _-]?mag(?:nitude)?s?$", lambda m: f"mag({m[1].upper()})", ""),
    (
        r"(?i)^mag(?:nitude)?s?[ _]?[(\[]?(AB|ST)[)\]]?$",
        lambda m: f"mag({m[1].upper()})",
        "",
    ),
    (r"(?i)^dBm$", "dB(mW)", ""),
    (r"(?i)^dBW$", "dB(W)", ""),
    (r"(?i)\bvega[ _]?mag|\bmag[ _]?vega", "mag", "The Vega zero point is not kept."),
    (
        rf"(?i)(?<=[A-Za-z0-9]) ?[(\[](?:{_QUALIFIER})[)\]](?!\*\*)",
        "",
        "The remark in brackets was dropped.",
    ),
    (
        r"\b([mun]?K)[ _,]{0,2}(?i:cmb|rj|t_?mb|thermodynamic|antenna)\b"
        r"|\b([mun]?K)[ _](?:T_?[aA]\*?|mb)(?![A-Za-z])",
        r"\1\2",
        "The name of the temperature scale was dropped.",
    ),
    # Names of several words.
    (r"\b([MLR]) (?i:sun)\b", r"\1sun", "The letter and 'Sun' were taken as one unit."),
    (
        r"\bdeg[ .]++([CKF])\b(?![-+0-9^*(])",
        r"deg\1",
        "'deg' and the letter after it were taken as one unit of temperature.",
    ),
    (rf"(?i)(?<![a-z])(?:{_any_of(list(LONG_PREFIXES))})[ -](?=[a-z])", _letters, ""),
    (
        rf"(?i)(?<![a-z])(?:{_any_of(list(LONG_PREFIXES))}|[mu](?=arc))?"
        rf"(?!deg [ckf]\b)(?:{_PHRASES})(?:(?<=[a-z]{{2}})s)?(?![a-z])",
        _letters,
        "",
    ),
    (r"\b(?!deg )(?i:deg(?:rees?)?[ .]++[ckf])\b", _letters, ""),
    (r"\bE-(?![0-9A-Za-z])", "e-", ""),
    # Operators in words.
    (r"(?i)(?:^|[ _-])per[ _-]", "/", ""),
    (r"(?i)\b(?:square[ _-]?|sqr?[ ._-]*)(?!d\b|rt|t|uare)([a-z]+)", r"\1^2", ""),
    (r"(?i)\bcubic[ _-]([a-z]+)", r"\1^3", ""),
    (r"(?i)(?<=[a-z])[ _-](?:squared|sq\b\.?)", "^2", ""),
    (r"(?i)(?<=[a-z])[ _-]cubed", "^3", ""),
    (r"(?<=[0-9]) ?[xX] ?(?=10\b)|(?<= )[xX] ?(?=[0-9A-Za-z])", "*", ""),
    (r"^[xX*] ?(?=1)", "", ""),
    (r"(?<=[A-Za-z]{3})\.$", "", ""),
    (r"^# ?(?=/)", "", ""),
    (r"(?<=JY/)B\b", "BEAM", ""),
    # Units run together.
    (r"\b(W|g|kg)(c?m)(?=(?:\^|\*\*)?\(?-[23])", r"\1 \2", ""),
    (r"\b(K|Jy|JY)(km|KM)(?=/|s)", r"\1 \2", ""),
    (rf"(?i)\b(km)s{_MINUS_ONE}", r"\1 s", ""),
    (
        rf"(?i)^([-+0-9e^*(). ]*erg)s{_MINUS_ONE}",
        r"\1 s",
        "'ergs-1' was taken as 'erg s-1'.",
    ),
    (r"(?i)^c(?= ?/ ?s(?:ec)?\b)", "count", "'c' was taken as 'count'."),
)


@cache
def _compiled_rules() -> list[tuple[re.Pattern[str], _Replacement, str]]:
    # Compiled on first use, so that importing the package stays quick.
    return [(re.compile(pattern), new, guess) for pattern, new, guess in _RULES]


_NOT_A_UNIT = re.compile(
    r"""\s*\[?(?:
        (?P<a_FITS_data_format>[0-9]+[ADJ]|1[KC]|[ADFG][0-9]{2,3})
      | (?P<an_epoch>J[12][0-9]{3})
      | (?P<a_time_scale>TT|ET)
      | (?P<a_temperature_scale>Ta|TA|TR)
      | (?P<an_abbreviation>N/A|S/N|A/D|T/F|S/C|N/S|M/H|m/H|a\.u|AB|ST)
      | (?P<an_abundance>(?<=\[)[A-Z]/[HN](?=\]))
      | (?P<a_sexagesimal_format>(?i:(?:h|hr|d|deg)[ .]m(?:in)?[ .]s(?:ec)?))
      | (?P<a_plain_number>(?!10*\b)[0-9]+|-[0-9]+(?:\.0*)?)
    )\]?\s*""",
    re.VERBOSE,
)


def refuse_lookalike(text: str) -> None:
    """Refuse text that fits the grammar by accident, such as ``N/A`` and ``J2000``."""
    if match := _NOT_A_UNIT.fullmatch(text):
        kind = str(match.lastgroup).replace("_", " ")
        raise Fault.INITIAL_SYMBOL.at(
            text,
            0,
            f"this is {kind}, not a unit. Give the unit of the values, or none.",
        )


def rewrite(text: str) -> tuple[str, tuple[str, ...]]:
    """Return ``text`` in the terms of the grammar, and the guesses that this took."""
    text = _SUPERSCRIPT.sub(r"^\g<0>", text).translate(_TYPOGRAPHY).strip()
    if _DIMENSIONLESS.fullmatch(text):
        return "", ()
    guesses = []
    if inline := re.match(r"\[([^\]]*)\](?![/*^]|[-+]?[0-9])", text):
        text = inline[1].strip()
    elif text.startswith("["):
        guesses.append("What follows the bracket was taken as part of the unit.")
        text = text.replace("[", "(").replace("]", ")")
    for pattern, replacement, guess in _compiled_rules():
        text, count = pattern.subn(replacement, text)
        if count and guess:
            guesses.append(guess)
    return text, tuple(guesses)
