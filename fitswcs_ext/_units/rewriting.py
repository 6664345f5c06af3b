"""Rules that turn the prose and markup of real files into the grammar."""

import re
from collections.abc import Callable, Iterable
from functools import cache

from .real_vocabulary import (
    DIMENSIONLESS_WORDS,
    EVERYDAY_PREFIXES,
    NAMES,
    NUMBER_WORDS,
    REFERENCES,
)
from .spellings import LONG_PREFIXES, find_spelling
from .symbols import STRICT_WORDS, Symbol

_Replacement = str | Callable[[re.Match[str]], str]

#: Prefixes that are units too, and the only units that each is joined to over a blank.
_PREFIX_OR_UNIT = {
    "m": {"Jy", "mag", "arcsec", "Crab", "Angstrom", "bar", "eV", "Hz", "deg"},
    "h": {"Pa"},
    "K": {"eV", "pc"},
    "M": {"Hz", "eV", "yr", "pc", "Jy", "W", "Ohm", "bit", "byte"},
    "G": {"Hz", "eV", "yr", "pc"},
    "T": {"Hz", "eV"},
}


def _any_of(words: Iterable[str]) -> str:
    longest_first = sorted(words, key=len, reverse=True)
    return "|".join(re.escape(word).replace(r"\ ", "[ _-]+") for word in longest_first)


def _letters(match: re.Match[str]) -> str:
    return re.sub("[ _.-]", "", match[0])


def _symbol_of(word: str) -> Symbol | None:
    spelling = find_spelling(word)
    return STRICT_WORDS.get(word) or (spelling.symbol if spelling else None)


def _join_prefix(match: re.Match[str]) -> str:
    """Close the gap in "M Hz" and "n m", but not in the products "m s" and "G cm"."""
    letter, word, negative_power = match.groups()
    prefix = {"mu": "u", "K": "k"}.get(letter, letter)
    if word == "as" and prefix in "mu":
        return f"{prefix}as{negative_power or ''}"
    found = _symbol_of(word)
    if not found or found.prefix or prefix not in EVERYDAY_PREFIXES.get(found.base, ""):
        return match[0]
    if letter in _PREFIX_OR_UNIT:
        may_be_unit = letter != "M" and (match.start() > 0 or negative_power)
        is_likely = found.base in _PREFIX_OR_UNIT[letter] or match[0] == "m sec"
        if may_be_unit or not is_likely:
            return match[0]
    return prefix + found.base + (negative_power or "")


def _split_product(match: re.Match[str]) -> str:
    """Open the gap in "ergcm-2" and "Kkm/s", where the whole is not a unit."""
    word = match[0]
    if _symbol_of(word):
        return word
    for tail in ("km", "KM", "cm", "sr", "Hz", "pc", "yr", "m", "s"):
        head = word.removesuffix(tail)
        if head != word and head in STRICT_WORDS:
            return f"{head} {tail}"
    return word


def _power_of_two(match: re.Match[str]) -> str:
    return f"{2.0 ** int(match[1].strip('()'))!r} "


def _fraction(match: re.Match[str]) -> str:
    return f"{int(match[1]) / int(match[2])!r} "


_PHRASES = _any_of([name for names in NAMES.values() for name in names if " " in name])
_PLURAL_NAMES = _any_of(
    [name for names in NAMES.values() for name in names if name != "mag"]
)
_MAGNITUDE = r"(?i:mag(?:nitude)?s?)"
_NEGATIVE_POWER = r"(?:\^|\*\*)?\(?-[1-9]"
_MINUS_ONE = r"(?=(?:\^|\*\*)?\(?-1)"

_DIMENSIONLESS = re.compile(
    rf"[(\[]?(?:{_any_of(DIMENSIONLESS_WORDS)}|nounits?|-+)[)\]]?", re.I
)

#: Each rule is a pattern, its replacement, and a sentence if the rule is a guess.
_RULES: tuple[tuple[str, _Replacement, str], ...] = (
    # Markup: quotation marks, and the codes of IDL plots.
    (r"""(['"])([A-Za-z](?:[^'"]*[^'" ])?) *\1""", r"\2", ""),
    (r"(?i)![ue]([+-]?[0-9]+)!n", r"^\1 ", ""),
    # Brackets that are not the ones around a whole unit.
    (r"(?i)^dimensionless ?\[[a-z ]*\]$", "", ""),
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
        rf"^(?:M?[A-Zgu] {_MAGNITUDE}|{_MAGNITUDE}(?: [A-Zgu]| ?\([A-Zgu]\)))"
        r"(?=$| ?/| per | arc)",
        "mag",
        "The letter was taken as a band, and dropped.",
    ),
    (r"(?i)\bmy(?=jy)", "u", "'MY' was taken as the Greek letter, for micro."),
    (r"\b[cp]([kMG]pc)", r"\1", "The letter for comoving or proper was dropped."),
    (r"(?i)^dBm$", "dB(mW)", ""),
    (r"^(?i:dB)-?(W|K|Hz)$", r"dB(\1)", ""),
    (r"(?i)\bvega[ _]?mag|\bmag[ _]?vega", "mag", "The Vega zero point is not kept."),
    (
        rf"(?i)(?<=[A-Za-z0-9]) ?[(\[](?:{_any_of(REFERENCES)})[)\]](?!\*\*)",
        "",
        "The remark in brackets was dropped.",
    ),
    (
        r"\b([mun]?K)[ _,-]{0,2}(?i:cmb|rj|t_?mb|thermodynamic|antenna)\b"
        r"|\b([mun]?K)[ _](?:T_?[aAbB]\*?|mb)(?![A-Za-z])",
        r"\1\2",
        "The name of the temperature scale was dropped.",
    ),
    (
        r"(?<![\w.^*-])(mu|[kcnuPmhKMGT]) ([A-Za-z]+)((?:\*\*|\^)?\(?-)?",
        _join_prefix,
        "A prefix and the unit after it were taken as one word.",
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
    (r"\b(?:E-|e\^-|e\^\(-\))(?![0-9A-Za-z])", "e-", ""),
    # Operators in words.
    (r"(?i)(?:^|[ _-]|(?<=\())per[ _-]", "/", ""),
    (r"(?i)sqrt ([a-z]{2,})\b", r"sqrt(\1)", ""),
    (r"(?i)^(?:inverse|reciprocal)[ _-]?(?=[a-z]+$)", "/", ""),
    (r"(?i)\b(?:square[ _-]?|sqr?[ ._-]*)(?!d\b|rt|t|uare)([a-z]+)", r"\1^2", ""),
    (r"(?i)\bcubic[ _-]([a-z]+)", r"\1^3", ""),
    (r"(?i)(?<=[a-z])[ _-](?:squared|sq\b\.?)", "^2", ""),
    (r"(?i)(?<=[a-z])[ _-]cubed", "^3", ""),
    (r"(?<=[0-9]) ?[xX] ?(?=10\b)|(?<= )[xX] ?(?=[0-9A-Za-z])", "*", ""),
    (r"^[xX*] ?(?=1)", "", ""),
    (r"(?<=[A-Za-z]{3})\.(?=$|\))", "", ""),
    (rf"^# ?(?=/|[a-z]+{_NEGATIVE_POWER})", "", ""),
    (r"^n(?=/c[cm])|(?<=e[Vv]/)n\b", "nucleon", "'n' was taken as a particle."),
    (r"(?i)^events?(?= ?/| [a-z]+[-^*])", "count", "An event was taken as a count."),
    (
        r"^(?:\"|'')(?= ?/ ?[A-Za-z])",
        "arcsec",
        "The quotation mark was taken as 'arcsec'.",
    ),
    # Multipliers.
    (r"^([1-9][0-9]{0,8}) ?/ ?([1-9][0-9]{0,17})(?: |\*)+(?=[A-Za-z])", _fraction, ""),
    (
        r"^2(?:\*\*|\^)(-?[0-9]{1,2}|\(-?[0-9]{1,2}\))[ *]+(?=[A-Za-z])",
        _power_of_two,
        "",
    ),
    (
        rf"(?i)^({_any_of(NUMBER_WORDS)})s?(?: of)?(?: an?)?(?= |$)",
        lambda m: f"1e{NUMBER_WORDS[m[1].lower()]}",
        "",
    ),
    (
        r"(?<=[A-Za-z)]) ?/ ?(?:([1-9][0-9]+)$|([0-9][0-9.]* ?(?![eEx])[A-Za-z]+\b))",
        lambda m: f"/({m[1] or m[2]})",
        "The number was taken as part of the divisor.",
    ),
    (
        r"(?i)\b((?:f|phot)(?:lam|nu))([12][0-9])$",
        r"1e-\2 \1",
        "The number was taken as a negative power of ten.",
    ),
    (r"(?<=JY/)B\b", "BEAM", ""),
    (r"(?<=[0-9])_(?=[A-Za-z])", " ", ""),
    (r"(?<=eV)/c(?![A-Za-z])", "/(lsec/s)", ""),
    # Units run together.
    (rf"(?<![A-Za-z])[A-Za-z]++(?={_NEGATIVE_POWER}|(?<=km|KM)/)", _split_product, ""),
    (r"\b(K|Jy|JY)(km|KM)(?=s)", r"\1 \2", ""),
    (rf"(?i)\b(km)s{_MINUS_ONE}", r"\1 s", ""),
    (r"(?i)\bkms(?=$|[ /)])", "km/s", "'kms' was taken as 'km/s'."),
    (
        rf"(?i)^([-+0-9e^*(). ]*erg)s{_MINUS_ONE}",
        r"\1 s",
        "'ergs-1' was taken as 'erg s-1'.",
    ),
    (r"^(?:c|C(?!/s$))(?= ?/ ?(?i:s|sec)\b)", "count", "'c' was taken as 'count'."),
    (r"^c(?= ?/ ?d(?:ay)?$)", "turn", "'c' was taken as a cycle."),
)


@cache
def _compiled_rules() -> list[tuple[re.Pattern[str], _Replacement, str]]:
    # Compiled on first use, which files with standard units never reach.
    return [(re.compile(pattern), new, guess) for pattern, new, guess in _RULES]


def rewrite(text: str) -> tuple[str, tuple[str, ...]]:
    """Return ``text`` in the terms of the grammar, and the guesses that this took."""
    text = text.strip()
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
        if pattern.search(text) and (new := pattern.sub(replacement, text)) != text:
            text = new
            if guess:
                guesses.append(guess)
    return text, tuple(guesses)
