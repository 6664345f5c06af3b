"""One word of a real file to a symbol, by rules of case, plural and prefix."""

import re
from functools import lru_cache
from typing import NamedTuple

from .real_vocabulary import (
    ABBREVIATIONS,
    ASTROPY_UNITS,
    CASELESS_AFTER_PREFIX,
    CASELESS_SYMBOLS,
    COUNTED_THINGS,
    DERIVED_UNITS,
    EVERYDAY_PREFIXES,
    EXACT_SPELLINGS,
    FALSE_FRIENDS,
    NAMES,
)
from .symbols import STANDARD_NAMES, STRICT_WORDS, Symbol, symbol
from .vocabulary import PREFIX_RULES, PREFIXES, UNITS


class Spelling(NamedTuple):
    """What a word is read as, and whether it could have meant something else."""

    symbol: Symbol
    is_guess: bool = False


LONG_PREFIXES = {prefix.name: letter for letter, prefix in PREFIXES.items()} | {
    "deka": "da",
    "mili": "m",
}

_EXACT = {name: name for name in (*ASTROPY_UNITS, *DERIVED_UNITS)} | EXACT_SPELLINGS
_CASELESS_SYMBOLS = {name.lower(): name for name in CASELESS_SYMBOLS}
_LETTERS = {name.lower(): name for name in CASELESS_AFTER_PREFIX}
_CASELESS = {
    re.sub("[ _]", "", name) + plural: base
    for base, names in NAMES.items()
    for name in names
    for plural in ("", "s")
} | _CASELESS_SYMBOLS
_COUNTED = {thing + plural for thing in COUNTED_THINGS for plural in ("", "s")}
_FIRST_WORDS = {name.split()[0] for names in NAMES.values() for name in names}


@lru_cache(maxsize=1024)
def find_spelling(word: str) -> Spelling | None:
    """Read a word that the standard language does not have."""
    if word in FALSE_FRIENDS:
        return None
    if word.lower() in _COUNTED:
        return Spelling(symbol("", "number"), is_guess=True)
    if word in _EXACT:
        return Spelling(symbol("", _EXACT[word]))
    if word in ABBREVIATIONS:
        return Spelling(symbol("", ABBREVIATIONS[word]), is_guess=True)
    if word.endswith("_"):
        return None
    joined = word.replace("_", "")
    if base := _CASELESS.get(joined.lower()):
        return Spelling(symbol("", base))
    # With an underscore, a letter is a variable with a subscript, as in "m_s".
    return _with_long_prefix(joined) or with_letter_prefix(word) or _near_miss(word)


def _near_miss(word: str) -> Spelling | None:
    """Read a long name that is cut short or has one slip: "CENTIGRA", "angstom"."""
    word = word.lower()
    # "solar" and "decimal" open a name, but are words of their own.
    if len(word) < 4 or word in _FIRST_WORDS or word in LONG_PREFIXES:
        return None
    names = [name for name in _CASELESS if name.startswith(word)]
    if len(word) >= 7 and not names:
        slips = _without_a_letter(word)
        similar = (name for name in _CASELESS if name[0] == word[0] and len(name) >= 6)
        names = [name for name in similar if slips & _without_a_letter(name)]
    bases = {_CASELESS[name] for name in names}
    if len(bases) != 1 or 2 * len(word) <= min(map(len, names)):
        return None
    return Spelling(symbol("", bases.pop()), is_guess=True)


def _without_a_letter(word: str) -> set[str]:
    # The ending stays, since English words differ there: "radiant", "counter".
    return {word[:i] + word[i + 1 :] for i in range(1, len(word) - 1)} | {word}


def _prefixed(prefix: str, base: str) -> Symbol:
    if (prefix, base) == ("m", "arcsec"):
        return symbol("", "mas")
    return symbol(prefix, base)


def _with_long_prefix(word: str) -> Spelling | None:
    for name, prefix in (*LONG_PREFIXES.items(), ("mu", "u")):
        if not word.lower().startswith(name):
            continue
        rest = word[len(name) :]
        base = rest if rest in UNITS else _CASELESS.get(rest.lower(), "")
        if name == "mu":
            # Too short to trust on any unit: "mud" and "mumin" are not times.
            allowed = "u" in EVERYDAY_PREFIXES.get(base, "")
        else:
            allowed = base in EVERYDAY_PREFIXES or (
                base in UNITS and bool(PREFIX_RULES[UNITS[base].prefixes])
            )
        if allowed:
            return Spelling(_prefixed(prefix, base))
    return None


def with_letter_prefix(word: str) -> Spelling | None:
    """Read a one-letter prefix and a unit, either of which may be in the wrong case."""
    letter, rest = word[0], word[1:]
    folded = rest.lower()
    base = _EXACT.get(rest) or _CASELESS.get(folded) or _LETTERS.get(folded, "")
    choices = [
        p for p in EVERYDAY_PREFIXES.get(base, "") if p.lower() == letter.lower()
    ]
    if not choices:
        return None
    is_symbol = folded == base.lower() and len(base) <= 2
    has_lost_case = word.isupper() or (word.islower() and is_symbol and rest != base)
    prefix = letter if letter in choices and not has_lost_case else choices[0]
    milli_or_mega = letter in "mM" and (
        prefix != letter or prefix != choices[0] or (has_lost_case and len(choices) > 1)
    )
    # "KS" could be kilosiemens, and "KG" kilogauss.
    other_unit = rest != base and rest in UNITS
    return Spelling(_prefixed(prefix, base), milli_or_mega or other_unit)


def hint(word: str, lenient: bool) -> str:
    """A sentence that says what an unknown word may have meant, or nothing."""
    if word in FALSE_FRIENDS:
        return f" {FALSE_FRIENDS[word]}".rstrip()
    spelling = None if lenient else find_spelling(word)
    if spelling and spelling.symbol.name not in STANDARD_NAMES:
        return " It is outside the standard: pass lenient=True to read it."
    if spelling and not spelling.is_guess:
        return f" Did you mean {spelling.symbol.name!r}? lenient=True reads it so."
    names = [name for name in STANDARD_NAMES if name.lower() == word.lower()]
    if not names:
        import difflib

        known = {w.lower(): s for w, s in STRICT_WORDS.items() if not s.prefix}
        known |= {
            (prefix + base).lower(): symbol(prefix, base)
            for base in ("m", "Hz", "eV", "Jy", "pc", "yr")
            for prefix in reversed(EVERYDAY_PREFIXES[base])
        }
        close = difflib.get_close_matches(word[:40].lower(), known, cutoff=0.7)
        names = list(dict.fromkeys(known[match].name for match in close))
    return f" Did you mean {' or '.join(map(repr, names))}?" if names else ""
