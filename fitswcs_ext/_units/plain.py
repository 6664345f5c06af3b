"""A fast path for the commonest strings: standard names with small whole powers.

It gives up on anything else, so it only ever agrees with the grammar.
"""

import re
from functools import lru_cache

import astropy.units as u

from .expression import Power, composite
from .plausibility import WATCHED_NAMES
from .symbols import STANDARD_NAMES, Symbol

_TERM = r"[A-Za-z]++(?:(?:\*\*|\^)?(?:[+-]?[1-9]|\([+-]?[1-9]\)))?+"
_JOIN = r"(?: ?[/*.] ?| )"
_FACTOR = rf"(?:{_TERM}|\({_TERM}(?:{_JOIN}{_TERM})*+\))"
_PLAIN = re.compile(
    r"(?:10(?:\*\*|\^|(?=[+-]))(?:([+-]?[0-9]{1,2})|\(([+-]?[0-9]{1,2})\))"
    r"(?:\*(?!/)| )?"
    r"|1 ?(?=/))?"
    rf"((?:/ ?)?{_FACTOR}(?:{_JOIN}{_FACTOR})*+)"
)
_PIECE = re.compile(rf"{_TERM}|[/()]")
_NAME_AND_POWER = re.compile(r"([A-Za-z]+)[*^(]*([+-]?[1-9])?")


@lru_cache(maxsize=4096)
def _term(text: str) -> tuple[Symbol, int] | None:
    name, power = _NAME_AND_POWER.findall(text)[0]
    if name not in STANDARD_NAMES or name in WATCHED_NAMES:
        return None
    return STANDARD_NAMES[name], int(power or 1)


def plain_unit(text: str) -> u.UnitBase | None:
    """The unit, if ``text`` is plain enough to need no judgement."""
    if text in STANDARD_NAMES and text not in WATCHED_NAMES:
        return STANDARD_NAMES[text].unit
    match = _PLAIN.fullmatch(text)
    if not match:
        return None
    bare, enclosed, product = match.groups()
    powers: dict[Symbol, Power] = {}
    # The signs that a slash gives: next factor, open parentheses, last factor.
    sign = group_sign = last_sign = 1
    for piece in _PIECE.findall(product):
        if piece == "/":
            sign = -1
            continue
        if piece == ")":
            last_sign, group_sign = group_sign, 1
            continue
        if sign > last_sign:
            return None  # a product after a divisor may deserve a warning
        if piece == "(":
            group_sign, sign, last_sign = sign, 1, 1
            continue
        term = _term(piece)
        if term is None:
            return None
        symbol, power = term
        powers[symbol] = powers.get(symbol, 0) + power * sign * group_sign
        sign, last_sign = 1, sign
    exponent = bare or enclosed
    return composite(float(f"1e{exponent}") if exponent else 1.0, powers, text)
