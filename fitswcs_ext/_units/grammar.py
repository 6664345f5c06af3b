"""The grammar of unit strings.

::

    string   = "[" whole "]" anything | whole
    whole    = function "(" product ")" | product
    product  = [multiplier | "1"] [["/"] factor {(" " | "*" | "." | "/") factor}]
    factor   = (name | "(" product ")" | "sqrt(" product ")") [power]

A slash takes the next factor only. Lenient reading adds other names, any number as a
multiplier, and a few more ways to write a power or a product.
"""

import re
from fractions import Fraction

from .errors import Fault, quoted
from .expression import Expression, Power, Term, out_of_range
from .numerals import ENCLOSED_POWER, NumeralReader
from .real_vocabulary import EXTRA_FUNCTIONS
from .spellings import find_spelling, hint
from .symbols import STANDARD_NAMES, STRICT_WORDS, Symbol, enabled_symbol
from .vocabulary import PAPER_FUNCTIONS, TRIGONOMETRIC_FUNCTIONS

MAX_LENGTH = 1024
MAX_DEPTH = 32

_FUNCTIONS = {name: name for name in (*PAPER_FUNCTIONS, *TRIGONOMETRIC_FUNCTIONS)}
_LENIENT_FUNCTIONS = _FUNCTIONS | EXTRA_FUNCTIONS

_WORD = re.compile(r"[A-Za-z]+")
_LENIENT_WORD = re.compile(r"e-(?![0-9A-Za-z])|[A-Za-z][A-Za-z_]*|%")
_USER_WORD = re.compile(r"[^\W\d]\w*")
# "mag(2)" is a power, but "mag(1)" is how astropy writes a magnitude of a pure number.
_FUNCTION = re.compile(
    rf"\s*+([A-Za-z]+|(?i:log10))(\s*+)\((?:(?=1\)\Z)|(?!\s*+{ENCLOSED_POWER}\s*+\)))"
)
_FUNCTION_OF_NUMBER = re.compile(r"\s*+(log|log10|ln|exp|a?(?:sin|cos|tan)h?)(\s*+)\(")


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
    start, end = unit_span(text)
    return _Parser(text, start, end, lenient).parse()


class _Parser(NumeralReader):
    """A recursive-descent parser, good for one string."""

    __slots__ = ()

    def parse(self) -> Expression:
        found = self.found
        # The unit is in square brackets, which only a comment may have.
        if self.index:
            found.has_standard_syntax = False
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
            # Nothing stands between two factors, as in "cm2s".
            if index == last_end and not after_number:
                sign = self._join_without_operator(after_divisor)
            if is_number:
                factor = self._multiplier(is_first and not operator, after_number, sign)
            else:
                factor = self._factor(sign, depth)
            if factor != 1.0:
                scale = self._checked(scale * factor, index)
            # In "kg /m s" astropy would divide by the second as well.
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
        # Whoever writes "erg/cm2s" means both units below the slash.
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
        if self.lenient and self._enabled_unit(match[0] if match else "", sign):
            return 1.0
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

    def _enabled_unit(self, word: str, sign: int) -> bool:
        """Read a name that the user has enabled, unless the standard has it too."""
        index = self.index
        # The user's names may hold digits, which would otherwise be a power.
        longest = _USER_WORD.match(self.text, index)
        for name in (longest[0] if longest else "", word):
            # "e" must not be found in "e-", nor may a user redefine "m".
            if len(name) < len(word) or name in STRICT_WORDS:
                continue
            if found := enabled_symbol(name):
                self.index += len(name)
                self.found.has_standard_words = False
                power = sign * self._power()
                self.found.terms.append(Term(name, index, found, power, True))
                return True
        return False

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
            # The writer's two ways to say that a name means just what it says.
            term.is_settled |= self.text.startswith(
                (f"({term.word}**", f"({term.word})**("), opening
            ) and (len(terms) == first + 1)
        if scale == 1.0:
            return scale
        # It may have no real power.
        if scale < 0:
            raise self._fault(Fault.MULTIPLIER, "put a negative number first.", opening)
        try:
            return self._checked(scale ** float(power), closing)
        except OverflowError:
            raise out_of_range(self.found.text, closing) from None
