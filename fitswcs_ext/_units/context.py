"""Rules that read a word by the company it keeps. Each change is a guess."""

from itertools import takewhile

from .errors import Fault
from .expression import Expression, Term
from .real_vocabulary import ABBREVIATIONS, MISCASED_NAMES
from .spellings import find_spelling, with_letter_prefix
from .symbols import STANDARD_NAMES, STRICT_WORDS, Symbol, symbol
from .vocabulary import UNSAFE_TRANSLATIONS

#: The standard names that a rule below may change, in a string of standard names.
WATCHED_NAMES = frozenset(
    {*UNSAFE_TRANSLATIONS, *MISCASED_NAMES, "A", "mA", "a", "as", "cy", "h"}
)

_DETECTED = {"count", "photon", "adu", "DN", "electron"}
_COUNTED = _DETECTED | {"pixel", "voxel", "chan", "bin", "beam", "bit", "byte"}
_SPECTROSCOPIC = {"erg", "photon", "pixel", "chan", "bin", "Jy", "mag", "solLum"}
_ON_THE_SKY = {"sr", "deg", "arcmin", "arcsec"}
_ELECTRICAL = {"V", "Ohm", "C", "F", "Wb", "T"}
_RADIATED = {"erg", "J", "W", "photon", "count"}
_FLOWING = _RADIATED | _DETECTED | {"eV"}
_FLUX_DIVISORS = _ON_THE_SKY | {"s", "Hz", "eV", "Angstrom", "m", "micron", "pixel"}


def apply_context(expression: Expression) -> None:
    """Change the terms that plainly mean something else, or refuse the string."""
    for term in expression.terms:
        is_plain = expression.has_standard_words and term.word not in WATCHED_NAMES
        if term.is_settled or is_plain:
            continue
        others = [other for other in expression.terms if other is not term]
        _refuse_prose(expression, term, others)
        meant = _meaning(expression, term, others)
        if meant is not None:
            term.symbol = meant
            expression.guesses += (f"{term.word!r} was taken as {meant.name!r}.",)


def doubt_slash(expression: Expression) -> None:
    """Note a flux such as ``erg/cm2 s``, whose author meant the slash to cover all."""
    above = list(takewhile(lambda term: term.power > 0, expression.terms))
    below = expression.terms[len(above) :]
    if len(below) < 2 or expression.text.count("/") != 1:
        return
    divisor = below[0]
    is_per_area = divisor.symbol.base == "m" and divisor.power < -1
    is_flux = above[0].symbol.base in _FLOWING if above else is_per_area
    if is_flux and all(term.symbol.base in _FLUX_DIVISORS for term in below):
        expression.doubts += (
            f"The slash was applied to {divisor.word!r} alone, as FITS requires. "
            "Parentheses would make it cover the rest.",
        )


def _refuse_prose(expression: Expression, term: Term, others: list[Term]) -> None:
    reason = ""
    if term.word == "h" and any(o.symbol.base in ("pc", "solMass") for o in others):
        reason = (
            "beside a distance or a mass, 'h' is the Hubble parameter, not an hour."
        )
    elif term.word in ABBREVIATIONS and not others:
        reason = f"this is too short to trust. Did you mean {term.symbol.name!r}?"
    elif term.word not in STANDARD_NAMES and _is_a_number_after(expression, term):
        reason = "this is a name and a number. If the number is a power, use '**'."
    elif _is_noun_phrase(expression, term, others):
        reason = "this describes the values. If it is a product, use '*'."
    if reason:
        raise Fault.INITIAL_SYMBOL.at(expression.text, term.index, reason)


def _is_a_number_after(expression: Expression, term: Term) -> bool:
    """Whether a "power" is a label or an offset, as in "channel1" and "days-2000"."""
    after = expression.text[term.index + len(term.word) :]
    digits = after.removeprefix("-")
    return (digits[:2].isdigit() and len(digits) > 1) or (
        after == "1" and term.index == 0
    )


def _is_noun_phrase(expression: Expression, term: Term, others: list[Term]) -> bool:
    """Whether the text is like "photon counts" or "degrees (deg)"."""
    if expression.has_standard_words or len(others) != 1:
        return False
    (other,) = others
    if term.power != 1 or other.power != 1 or any(c in expression.text for c in "*."):
        return False
    return (
        term.symbol is other.symbol or {term.symbol.base, other.symbol.base} <= _COUNTED
    )


def _meaning(expression: Expression, term: Term, others: list[Term]) -> Symbol | None:
    """What the term is guessed to mean, or None where there is nothing to guess."""
    word = term.word
    bases = {other.symbol.base for other in others}
    if word not in STRICT_WORDS:
        spelling = find_spelling(word)
        if spelling is None or not spelling.is_guess:
            return None
        if term.symbol.base == "Jy" and word[0] in "mM" and "sr" in bases:
            return symbol("M", "Jy")
        return term.symbol
    if word in MISCASED_NAMES:
        name = MISCASED_NAMES[word]
        return STANDARD_NAMES.get(name) or symbol("", name)
    if word in UNSAFE_TRANSLATIONS:
        is_time = (
            not expression.has_standard_words
            or (term.power < 0 and not expression.has_standard_syntax)
            or _is_rate(term, others)
        )
        return STANDARD_NAMES[UNSAFE_TRANSLATIONS[word]] if is_time else None
    if word == "A" or (word == "a" and "s" in bases and bases & _RADIATED):
        return symbol("", "Angstrom") if _is_wavelength(term, others) else None
    if word == "mA" and bases & _SPECTROSCOPIC:
        return symbol("m", "Angstrom")
    if word == "as" and bases & (_SPECTROSCOPIC | _DETECTED | {"yr"}):
        return symbol("", "arcsec")
    if word == "cy" and term.power > 0 and _is_per(others, {"s", "d", "h"}):
        return symbol("", "turn")
    return (
        None
        if expression.has_standard_words
        else _without_case(expression, term, bases)
    )


def _without_case(expression: Expression, term: Term, bases: set[str]) -> Symbol | None:
    """A standard name in a string that pays no heed to case."""
    found = term.symbol
    if found.base == "S" and found.prefix and term.word == found.name:
        return symbol(found.prefix, "s")
    if not expression.text.isupper():
        return None
    if term.word == "G" and "m" in bases:
        return symbol("", "g")
    if found.prefix == "M" and term.word == found.name:
        spelling = with_letter_prefix(term.word)
        return spelling.symbol if spelling else found
    return None


def _is_per(terms: list[Term], bases: set[str]) -> bool:
    return any(term.power < 0 and term.symbol.base in bases for term in terms)


def _is_rate(term: Term, others: list[Term]) -> bool:
    """Whether the text is like "count/S", which no electrician would write."""
    flowing = _DETECTED | {"erg", "deg", "arcsec"}
    return term.power < 0 and any(
        other.power > 0 and (other.symbol.base in flowing or other.word == "km")
        for other in others
    )


def _is_wavelength(term: Term, others: list[Term]) -> bool:
    """Whether an "A" is an angstrom."""
    bases = {other.symbol.base for other in others}
    if bases & _ELECTRICAL:
        return False
    if bases & (_SPECTROSCOPIC | _ON_THE_SKY - {"deg"}):
        return True
    if term.power < 0 and bases & _DETECTED:
        return True
    if term.power == -1 and [(o.word, o.power) for o in others] == [("cm", 2)]:
        return True  # an effective area for each wavelength
    # A flux density: the area is on the same side of the slash as the wavelength.
    return bool(bases & {"W", "J", "eV", "s"}) and any(
        other.symbol.base == "m" and other.power == 2 * term.power for other in others
    )
