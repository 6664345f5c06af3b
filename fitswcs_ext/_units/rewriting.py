"""Rules that turn the prose and typography of real files into the grammar."""

import re
from collections.abc import Callable
from functools import cache

from .real_vocabulary import (
    ADJECTIVES,
    DIMENSIONLESS_WORDS,
    FUNCTION_LABELS,
    NAMES,
    QUALIFIERS,
    QUANTITY_LABELS,
)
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
_LABEL = _any_of(QUANTITY_LABELS)
_WORDS_BEFORE_LABEL = rf"(?:(?!(?:{_any_of(FUNCTION_LABELS)})\b)[a-z]{{3,}}+ ){{0,2}}"
_MAGNITUDE = r"(?i:mag(?:nitude)?s?)"
# A lone capital after a label is a band as often as a unit.
_NO_LONE_CAPITAL = r"(?!(?-i:[A-Z])[)\]]$)"
_MINUS_ONE = r"(?=(?:\^|\*\*)?\(?-1)"

_DIMENSIONLESS = re.compile(
    rf"[(\[]?(?:{_any_of(DIMENSIONLESS_WORDS)}|nounits?|-+)[)\]]?", re.I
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
    (r"^(?i:wavelength) ?[(\[]A[)\]]$", "Angstrom", "'A' was taken as 'Angstrom'."),
    (r"^(?i:temperature) ?[(\[]([CKF])[)\]]$", r"deg\1", ""),
    (rf"(?i)^(?:{_LABEL}) ?\[{_NO_LONE_CAPITAL}([^\]]+)\]$", r"\1", ""),
    (
        rf"(?i)^{_WORDS_BEFORE_LABEL}"
        rf"(?:{_LABEL}) ?[(\[]{_NO_LONE_CAPITAL}(?!(?:AB|ST|{_QUALIFIER})[)\]])"
        r"(?=.*[a-z])((?:[^()\[\]]|\([^()]*+\))++)[)\]]$",
        r"\1",
        "The words before the brackets were taken as a label.",
    ),
    (
        rf"(?i)^{_WORDS_BEFORE_LABEL}"
        rf"(?:{_LABEL}|counts?|values?|data) in (?:units of )?(?=[0-9a-z]{{2}})",
        "",
        "The words before 'in' were taken as a label.",
    ),
    (
        rf"(?i)^(?:{_any_of(ADJECTIVES)})[ _](?=[a-z]{{2}})",
        "",
        "The first word was taken as a remark, and dropped.",
    ),
    (
        r"(?i)(?<![a-z/])([MLR])(?:_?(?:\*|star))? ?/ ?"
        r"(?P<bracket>\[)?(\1_?(?:sun|sol(?:ar)?|earth|jup))\b(?(bracket)\])",
        r"\3",
        "A quantity over its unit was taken as that unit.",
    ),
    (r"(?i)^(log|log10|ln) ?\[([^\]]+)\]$", r"\1(\2)", ""),
    (r"(?i)^log_\(?10\)?", "log10", ""),
    # In "log g" and "log T" the letter is the quantity.
    (r"(?i)^(log|log10|ln)[ _]+((?-i:K)|[a-z][^ ()]+)$", r"\1(\2)", ""),
    (
        r"(?i)^(log10|log)(?:[ _]+(?=[a-z]{2})|(?=[a-z]{3}))([^()\[\]]+)$",
        r"\1(\2)",
        "The logarithm was taken to cover all that follows.",
    ),
    (
        rf"(?i)\b(?=[^(]*+\(s\))({_PLURAL_NAMES})\(s\)(?![-+0-9*^(])",
        r"\1",
        "'(s)' was taken as a plural.",
    ),
    # Magnitudes in a system, and decibels against a milliwatt.
    (r"(?i)^(AB|ST)[ _-]?mag(?:nitude)?s?$", lambda m: f"mag({m[1].upper()})", ""),
    (
        r"(?i)^mag(?:nitude)?s?,?[ _]?[(\[]?(AB|ST)[)\]]?$",
        lambda m: f"mag({m[1].upper()})",
        "",
    ),
    (
        r"(?i)(?<![a-z(])(?:AB|ST)[ _-]?(?=(?:nano|[mun])?(?:mag|mgy|jy))"
        r"|(?:(?<=mag)|(?<=mags))[ _]?(?:\((?:AB|ST)\)(?=.)|(?:AB|ST)\b)",
        "",
        "The zero point is not kept.",
    ),
    (
        rf"^(?:[A-Zgu] {_MAGNITUDE}|{_MAGNITUDE}(?: [A-Zgu]| ?\([A-Zgu]\)))"
        r"(?=$| ?/| per | arc)",
        "mag",
        "The letter was taken as a band, and dropped.",
    ),
    (r"(?i)\bmy(?=jy)", "u", "'MY' was taken as the Greek letter, for micro."),
    (
        r"(?i)(?<=[a-z0-9]) ?\((?:planck|wmap) ?[0-9]*\)$",
        "",
        "The name of the cosmology was dropped.",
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
        r"|\b([mun]?K)[ _](?:T_?[aAbB]\*?|mb)(?![A-Za-z])",
        r"\1\2",
        "The name of the temperature scale was dropped.",
    ),
    (
        r"(?i)^(deg(?:rees?)?)[ _](?:(?-i:[NEW])|north|east)$",
        r"\1",
        "The point of the compass was dropped.",
    ),
    # Names of several words.
    (r"(?i)\blight[ _-]?(milli|micro|nano)(?=sec)", r"\1light", ""),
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
    (r"(?i)^(?:inverse|reciprocal)[ _-]?(?=[a-z]+$)", "/", ""),
    (r"(?i)\b(?:square[ _-]?|sqr?[ ._-]*)(?!d\b|rt|t|uare)([a-z]+)", r"\1^2", ""),
    (r"(?i)\bcubic[ _-]([a-z]+)", r"\1^3", ""),
    (r"(?i)(?<=[a-z])[ _-](?:squared|sq\b\.?)", "^2", ""),
    (r"(?i)(?<=[a-z])[ _-]cubed", "^3", ""),
    (r"(?<=[0-9]) ?[xX] ?(?=10\b)|(?<= )[xX] ?(?=[0-9A-Za-z])", "*", ""),
    (r"^[xX*] ?(?=1)", "", ""),
    (r"(?<=[A-Za-z]{3})\.$", "", ""),
    (r"^# ?(?=/)", "", ""),
    (r"(?<=JY/)B\b", "BEAM", ""),
    (r"(?<=[0-9])_(?=[A-Za-z])", " ", ""),
    (r"(?<=eV)/c(?![A-Za-z])", "/(lsec/s)", ""),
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
        # Few rules apply, and a search is far quicker than a substitution of nothing.
        if pattern.search(text):
            text = pattern.sub(replacement, text)
            if guess:
                guesses.append(guess)
    return text, tuple(guesses)
