"""The grammar of unit strings.

::

    string   = "[" whole "]" anything | whole
    whole    = function "(" product ")" | product
    product  = [multiplier | "1"] [["/"] factor {(" " | "*" | "." | "/") factor}]
    factor   = (name | "(" product ")" | "sqrt(" product ")") [power]

A slash takes the next factor only. Lenient reading adds other names, any number as a
multiplier, and a few more ways to write a power or a product.
"""

import math
import re
import sys
from fractions import Fraction

from .errors import Fault, quoted
from .expression import Expression, Power, Term, out_of_range
from .real_vocabulary import EXTRA_FUNCTIONS
from .spellings import find_spelling, hint
from .symbols import STANDARD_NAMES, STRICT_WORDS, Symbol
from .vocabulary import PAPER_FUNCTIONS, TRIGONOMETRIC_FUNCTIONS

MAX_LENGTH = 1024
MAX_DEPTH = 32
MAX_POWER = 10_000

_FUNCTIONS = {name: name for name in (*PAPER_FUNCTIONS, *TRIGONOMETRIC_FUNCTIONS)}
_LENIENT_FUNCTIONS = _FUNCTIONS | EXTRA_FUNCTIONS

# Blanks match possessively throughout, or a long run of them would take cubic time.
_WORD = re.compile(r"[A-Za-z]+")
_LENIENT_WORD = re.compile(r"e-(?![0-9A-Za-z])|[A-Za-z][A-Za-z_]*|%")
_DECIMAL = r"(?:[0-9]+\.[0-9]*|\.[0-9]+)"
_IN_PARENTHESES = rf"[+-]?\s*+(?:[0-9]+\s*+/\s*+[0-9]+|{_DECIMAL}|[0-9]+)"
_POWER = re.compile(
    rf"""\s*+(?P<operator>\*\*|\^)?\s*+
    (?: \(\s*+(?P<enclosed>{_IN_PARENTHESES})\s*+\)
      | (?P<bare>(?:[+-]\s*+)?[0-9]+)(?P<decimals>\.[0-9]+)?
    )""",
    re.VERBOSE,
)
# One digit or no power at all, where nothing doubtful follows.
_COMMON_POWER = re.compile(
    r"(?:(?:\*\*|\^)?(?:([+-]?[1-9])|\(([+-]?[1-9])\)))?(?=\Z|\)| ?[/*.]? ?[A-Za-z])"
)
# "mag(2)" is a power, but "mag(1)" is how astropy writes a magnitude of a pure number.
_FUNCTION = re.compile(
    rf"\s*+([A-Za-z]+|log10)(\s*+)\((?:(?=1\)\Z)|(?!\s*+{_IN_PARENTHESES}\s*+\)))"
)
_FUNCTION_OF_NUMBER = re.compile(r"\s*+(log|log10|ln|exp|a?(?:sin|cos|tan)h?)(\s*+)\(")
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


def check_length(text: str) -> None:
    """Refuse text that is too long to be a unit."""
    if len(text) > MAX_LENGTH:
        raise Fault.TOO_LONG.error(
            f"{quoted(text)} has {len(text)} characters, and the most is {MAX_LENGTH}."
        )


def unit_span(text: str) -> tuple[int, int]:
    """Where the unit is: inside the square brackets, if the text opens with one."""
    stripped = text.lstrip()
    if not stripped.startswith("["):
        return 0, len(text)
    start = len(text) - len(stripped) + 1
    end = text.find("]", start)
    if end < 0:
        raise Fault.BRACKET.at(text, start - 1, "this '[' is never closed. Add a ']'.")
    return start, end


def parse_expression(text: str, lenient: bool) -> Expression:
    """Parse ``text``, taking each word as it is spelled."""
    check_length(text)
    return _Parser(text, lenient).parse()


class _Parser:
    """A recursive-descent parser, good for one string."""

    __slots__ = ("end", "found", "index", "lenient", "text")

    def __init__(self, text: str, lenient: bool) -> None:
        self.found = Expression(text)
        self.lenient = lenient
        self.index, self.end = unit_span(text)
        self.text = text[: self.end]
        if self.index:
            self.found.has_standard_syntax = False

    def parse(self) -> Expression:
        found = self.found
        opening = self._function_opening() if "(" in self.text else None
        if opening is None:
            found.scale = self._product(depth=0)
        else:
            found.scale = self._group(opening, depth=1)
        self._skip_blanks()
        if self.index == self.end:
            return found
        if self.text[self.index] == ")":
            raise self._fault(Fault.PARENTHESIS, "this ')' closes nothing. Remove it.")
        raise self._fault(
            Fault.FUNCTION_CONTEXT,
            f"nothing may follow {found.function}(...). Move it inside, or remove it.",
        )

    def _fault(self, fault: Fault, explanation: str, index: int = -1) -> Exception:
        return fault.at(
            self.found.text, self.index if index < 0 else index, explanation
        )

    def _skip_blanks(self) -> None:
        while self.text[self.index : self.index + 1].isspace():
            self.index += 1

    def _function_opening(self) -> int | None:
        """Find the parenthesis of a function that encloses the whole string."""
        match = _FUNCTION.match(self.text, self.index) or _FUNCTION_OF_NUMBER.match(
            self.text, self.index
        )
        if not match:
            return None
        word, blank = match.groups()
        if not self.lenient:
            function = _FUNCTIONS.get(word)
        elif blank and word in STANDARD_NAMES:
            function = None  # "mag (km/s)" is a product
        else:
            function = _LENIENT_FUNCTIONS.get(word) or _LENIENT_FUNCTIONS.get(
                word.lower()
            )
        if function is None:
            return None
        self.found.function = function
        if blank or word not in PAPER_FUNCTIONS:
            self.found.has_standard_syntax = False
        return match.end() - 1

    def _group(self, opening: int, depth: int) -> float:
        """Read a product in parentheses, and return its multiplier."""
        if depth > MAX_DEPTH:
            raise self._fault(
                Fault.TOO_DEEP, f"at most {MAX_DEPTH} parentheses may be open.", opening
            )
        self.index = opening + 1
        self._skip_blanks()
        if self.text.startswith(")", self.index):
            raise self._fault(Fault.INITIAL_SYMBOL, "put a unit in the parentheses.")
        scale = self._product(depth)
        if self.index == self.end:
            raise self._fault(
                Fault.PARENTHESIS, "this '(' is never closed. Add a ')'.", opening
            )
        self.index += 1
        return scale

    def _product(self, depth: int) -> float:
        """Read up to a ")" or the end, add the terms, and return the multiplier."""
        text, end, found = self.text, self.end, self.found
        scale = 1.0
        operator, operator_index = "", 0
        is_first, after_divisor, after_number = True, False, False
        last_end = -1
        while True:
            index = self.index
            character = text[index] if index < end else ")"
            if character == ")":
                break
            if character.isspace():
                self.index += 1
                continue
            is_number = character in "0123456789.-" and self._is_number(is_first)
            if not is_number and character in "/*.":
                self._check_operator(character, operator, is_first)
                operator, operator_index = character, index
                self.index += 1
                continue

            sign = -1 if operator == "/" else 1
            if index == last_end and not after_number:
                sign = self._join_without_operator(after_divisor)
            if is_number:
                factor = self._multiplier(is_first and not operator, after_number, sign)
            else:
                factor = self._factor(sign, depth)
            if factor != 1.0:
                scale = self._checked(scale * factor, index)
            if after_divisor and sign > 0:
                found.has_ambiguous_slash = True
            is_first, after_divisor, after_number = False, sign < 0, is_number
            operator, last_end = "", self.index
        if operator:
            raise self._fault(
                Fault.DANGLING_OPERATOR,
                f"no unit follows {operator!r}. Add one, or remove the operator.",
                operator_index,
            )
        return scale

    def _is_number(self, is_first: bool) -> bool:
        if self.text[self.index] in ".-" and not is_first:
            return False
        return bool(_STARTS_NUMBER.match(self.text, self.index))

    def _check_operator(self, character: str, pending: str, is_first: bool) -> None:
        if pending:
            raise self._fault(
                Fault.CONSECUTIVE_OPERATORS,
                f"{character!r} follows {pending!r}. Remove one; a power is a number.",
            )
        if is_first and character != "/":
            raise self._fault(
                Fault.DANGLING_OPERATOR,
                f"no unit comes before {character!r}. Remove it.",
            )

    def _join_without_operator(self, after_divisor: bool) -> int:
        """Allow "m(s)", and leniently "cm2s" and "K-km"; return the power's sign."""
        text, index, found = self.text, self.index, self.found
        found.has_standard_syntax = False
        if text[index] in "([]" or (text[index - 1] == ")" and text[index].isalpha()):
            return 1
        has_hyphen = text[index] == "-"
        word = _WORD.match(text, index + has_hyphen) if self.lenient else None
        if not word or not found.terms or self._is_acronym(word[0], has_hyphen):
            raise self._fault(
                Fault.EXPONENT_SYMBOL,
                f"{quoted(text[index])} cannot follow a unit. "
                "Write a power, a blank or an operator.",
            )
        self.index = word.start()
        if after_divisor:
            found.guesses += (f"{word[0]!r} was taken as part of the divisor.",)
        elif has_hyphen:
            found.guesses += ("A hyphen was taken as a product.",)
        return -1 if after_divisor else 1

    def _is_acronym(self, word: str, has_hyphen: bool) -> bool:
        """Whether the text opens with two lone letters, as "J-K" and "S2N" do."""
        letters = "".join(term.word for term in self.found.terms) + word
        return len(letters) == 2 and (has_hyphen or letters.isupper())

    def _factor(self, sign: int, depth: int) -> float:
        """Read a name or a group with its power, and return its multiplier."""
        text, index, terms = self.text, self.index, self.found.terms
        if text[index] == "(":
            return self._raised_group(index, sign, depth)
        match = (_LENIENT_WORD if self.lenient else _WORD).match(text, index)
        if not match:
            raise self._unexpected(text[index])
        word = match[0]
        self.index = match.end()
        symbol = STANDARD_NAMES.get(word)
        if symbol is None:
            if word == "sqrt" or (self.lenient and word.lower() == "sqrt"):
                return self._square_root(word, sign, depth)
            symbol = self._other_spelling(word, index)
        power = self._power()
        terms.append(Term(word, index, symbol, sign * power))
        return 1.0

    def _unexpected(self, character: str) -> Exception:
        if character in "[]":
            return self._fault(
                Fault.BRACKET, "one pair of square brackets may enclose the whole unit."
            )
        return self._fault(
            Fault.INITIAL_SYMBOL, f"a unit cannot start with {quoted(character)}."
        )

    def _other_spelling(self, word: str, index: int) -> Symbol:
        self.found.has_standard_words = False
        if word in STRICT_WORDS:
            return STRICT_WORDS[word]
        if self.lenient and (spelling := find_spelling(word)):
            return spelling.symbol
        if word in _FUNCTIONS:
            raise self._fault(
                Fault.FUNCTION_CONTEXT,
                f"{word} must enclose the whole unit, as in '{word}(m/s)'.",
                index,
            )
        raise self._fault(
            Fault.INITIAL_SYMBOL,
            f"{quoted(word)} is not a unit.{hint(word, self.lenient)}",
            index,
        )

    def _square_root(self, word: str, sign: int, depth: int) -> float:
        word_end = self.index
        self._skip_blanks()
        if not self.text.startswith("(", self.index):
            raise self._fault(
                Fault.FUNCTION_CONTEXT, "sqrt needs parentheses, as in 'sqrt(Hz)'."
            )
        if word != "sqrt" or self.index != word_end:
            self.found.has_standard_syntax = False
        return self._raised_group(self.index, Fraction(sign, 2), depth)

    def _raised_group(self, opening: int, outer: Power, depth: int) -> float:
        terms = self.found.terms
        first = len(terms)
        scale = self._group(opening, depth + 1)
        closing = self.index
        power = outer * self._power()
        for term in terms[first:]:
            term.power = self._checked_power(power * term.power, opening)
            term.is_settled |= self.text.startswith(f"({term.word})**(", opening)
        if scale == 1.0:
            return scale
        if scale < 0:
            raise self._fault(Fault.MULTIPLIER, "put a negative number first.", opening)
        try:
            return self._checked(scale ** float(power), closing)
        except OverflowError:
            raise out_of_range(self.found.text, closing) from None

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
        if sign < 0 and _NEXT_IS_UNIT.match(text, self.index):
            raise self._fault(
                Fault.MULTIPLIER,
                "the slash may or may not cover the next unit. Add parentheses.",
                start,
            )
        if not (is_standard and is_first):
            self.found.has_standard_syntax = False
        return value**sign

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
