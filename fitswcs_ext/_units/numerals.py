"""The numbers in a unit string: powers and multipliers."""

import math
import re
import sys
from fractions import Fraction

from .errors import Fault
from .expression import Expression, Power, out_of_range

MAX_POWER = 10_000

# Blanks match possessively throughout, or a long run of them would take cubic time.
_DECIMAL = r"(?:[0-9]+\.[0-9]*|\.[0-9]+)"
ENCLOSED_POWER = rf"[+-]?\s*+(?:[0-9]+\s*+/\s*+[0-9]+|{_DECIMAL}|[0-9]+)"
_POWER = re.compile(
    rf"""\s*+(?P<operator>\*\*|\^)?\s*+
    (?: \(\s*+(?P<enclosed>{ENCLOSED_POWER})\s*+\)
      | (?P<bare>(?:[+-]\s*+)?[0-9]+)(?P<decimals>\.[0-9]+)?
    )""",
    re.VERBOSE,
)
# One digit or no power at all, where nothing doubtful follows.
_COMMON_POWER = re.compile(
    r"(?:(?:\*\*|\^)?(?:([+-]?[1-9])|\(([+-]?[1-9])\)))?(?=\Z|\)| ?[/*.]? ?[A-Za-z])"
)
_NUMBER = re.compile(
    # In "10.m" the stop is a product.
    r"(?P<digits>-?(?:[0-9]*\.[0-9]+|[0-9]+(?:\.(?![A-Za-z(])|\.(?=[eED][-+0-9]))?))"
    r"(?:[eED](?P<exponent>[+-]?[0-9]+))?"
)
_STARTS_NUMBER = re.compile(r"-?\.?[0-9]")
_LATER_MULTIPLIER = re.compile(
    r"10\s*+(?:\*\*|\^)|10[+-][0-9]|[0-9.]+[eE][+-]?[0-9]|1\s*+/"
)
_NEXT_IS_UNIT = re.compile(r"\s*+[A-Za-z(]")


class NumeralReader:
    """A position in one string, and the means to read a number there."""

    __slots__ = ("end", "found", "index", "lenient", "text")

    def __init__(self, text: str, start: int, end: int, lenient: bool) -> None:
        self.found = Expression(text)
        self.lenient = lenient
        self.index, self.end = start, end
        self.text = text[:end]

    def _fault(self, fault: Fault, explanation: str, index: int = -1) -> Exception:
        return fault.at(
            self.found.text, self.index if index < 0 else index, explanation
        )

    def _skip_blanks(self) -> None:
        while self.text[self.index : self.index + 1].isspace():
            self.index += 1

    def _is_number(self, is_first: bool) -> bool:
        if self.text[self.index] in ".-" and not is_first:
            return False
        return bool(_STARTS_NUMBER.match(self.text, self.index))

    def _power(self) -> Power:
        """Read the power that follows, if there is one."""
        text, start = self.text, self.index
        if quick := _COMMON_POWER.match(text, start):
            self.index = quick.end()
            return int(quick[1] or quick[2] or 1)
        match = _POWER.match(text, start)
        if not match:
            self._refuse_empty_power()
            return 1
        operator, enclosed, bare, decimals = match.groups()
        # After a blank, a number may open a multiplier, as in "erg 10**-17".
        if bare and not operator and text[start].isspace():
            if _LATER_MULTIPLIER.match(text, match.start("bare")):
                return 1
            if self.lenient and (abs(int("".join(bare.split()))) > 9 or bare.isdigit()):
                self._refuse_detached_number(match)
        self.index = match.end()
        if len(match[0].split()) > 1 or text[start].isspace():
            self.found.has_standard_syntax = False
        if enclosed:
            return self._enclosed_power("".join(enclosed.split()), start)
        digits = "".join(bare.split())
        if decimals:
            if not (self.lenient and operator):
                raise self._needs_parentheses(digits + decimals, start)
            self.found.has_standard_syntax = False
            return self._enclosed_power(digits + decimals, start)
        # "m^3/2" is either a root or half a cubic metre, so Paper I forbids it.
        if text.startswith("/", self.index) and (
            ratio := re.match(r"/[0-9]+(?![0-9]*[*^eE+-])", text[self.index :])
        ):
            raise self._needs_parentheses(digits + ratio[0], start)
        if digits[0] == "0" and not operator:
            raise self._fault(
                Fault.EXPONENT_SYMBOL, "a power cannot start with 0.", start
            )
        return self._checked_power(int(digits), start)

    def _refuse_empty_power(self) -> None:
        rest = self.text[self.index :].lstrip()
        if rest.startswith(("**", "^")):
            raise self._fault(
                Fault.EXPONENT_SYMBOL,
                "a power must be a number, as in 'm**2', 'm**(-1.5)' or 'm**(3/2)'.",
                self.end - len(rest),
            )

    def _refuse_detached_number(self, match: re.Match[str]) -> None:
        """Tell "cm 2" from an offset or a count, as in "d - 2450000" and "s 16"."""
        if match["bare"] not in ("2", "3"):
            raise self._fault(
                Fault.EXPONENT_SYMBOL,
                "this number stands apart from the unit. If it is a power, use '**'.",
                match.start("bare"),
            )

    def _needs_parentheses(self, power: str, index: int) -> Exception:
        return self._fault(
            Fault.EXPONENT_SYMBOL,
            f"a fractional power needs parentheses. Did you mean '**({power})'?",
            index,
        )

    def _enclosed_power(self, digits: str, index: int) -> Power:
        try:
            power = Fraction(digits)
        except ZeroDivisionError:
            raise self._fault(
                Fault.EXPONENT_SYMBOL, "the power divides by zero.", index
            ) from None
        self._checked_power(power, index)
        if power.denominator == 1:
            return power.numerator
        # astropy holds a decimal that is no simple ratio as a float.
        return float(power) if "." in digits and power.denominator > 100 else power

    def _checked_power(self, power: Power, index: int) -> Power:
        if not -MAX_POWER <= math.trunc(power) <= MAX_POWER:
            raise self._fault(
                Fault.MULTIPLIER,
                f"a power beyond {MAX_POWER} is out of range. Use a smaller one.",
                index,
            )
        return power

    def _checked(self, scale: float, index: int) -> float:
        if not sys.float_info.min <= abs(scale) <= sys.float_info.max:
            raise out_of_range(self.found.text, index)
        return scale

    def _multiplier(self, is_first: bool, after_number: bool, sign: int) -> float:
        """Read a number, and return it, inverted if it is a divisor."""
        text, start = self.text, self.index
        is_allowed_later = self.lenient and _LATER_MULTIPLIER.match(text, start)
        if not is_first and not is_allowed_later:
            raise self._fault(
                Fault.MULTIPLIER, "a multiplier goes before the units, as in '10**3 m'."
            )
        number = _NUMBER.match(text, start)
        value, is_standard = self._number(number) if number else (0.0, False)
        is_one_over = (
            number and number[0] == "1" and text[self.index :].lstrip()[:1] == "/"
        )
        if not value or not (self.lenient or is_standard or is_one_over):
            raise self._fault(
                Fault.MULTIPLIER,
                "write a whole power of ten, as '10**3', '10^3', '10+3' or '10(3)'.",
                start,
            )
        # "count/10**4 s" is per second to its author, and times a second to FITS.
        if sign < 0 and _NEXT_IS_UNIT.match(text, self.index):
            raise self._fault(
                Fault.MULTIPLIER,
                "the slash may or may not cover the next unit. Add parentheses.",
                start,
            )
        if not is_first and value**sign > 1 and self._follows_operator(start):
            self.found.doubts += (
                "The number after the unit was read as part of it, but often is what "
                "the values were multiplied by.",
            )
        if not (is_standard and is_first):
            self.found.has_standard_syntax = False
        return value**sign

    def _follows_operator(self, index: int) -> bool:
        return bool(self.found.terms) and self.text[:index].rstrip()[-1] in "*/"

    def _number(self, number: re.Match[str]) -> tuple[float, bool]:
        """The value of a multiplier, and whether it has the standard form."""
        start, self.index = number.span()
        digits, exponent = number.group("digits", "exponent")
        if number[0] == "10":
            power = _POWER.match(self.text, self.index)
            if (power and not (power["bare"] or "").isdigit()) or (
                power and power["operator"]
            ):
                value = self._power()
                # 10.0 ** value may be off by a bit from the decimal literal.
                if isinstance(value, int):
                    return self._checked(float(f"1e{value}"), start), True
                if abs(float(value)) > sys.float_info.max_10_exp:
                    raise out_of_range(self.found.text, start)
                return self._checked(10 ** float(value), start), False
        if not digits.strip("-.0"):
            return 0.0, False
        value = self._checked(float(f"{digits}e{exponent or 0}"), start)
        if digits == "10" and exponent:
            self.found.doubts += (
                f"{number[0]!r} was read as {value:g}, but often means 1e{exponent}.",
            )
        return value, False
