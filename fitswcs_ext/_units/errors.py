"""The errors and warnings of the unit language."""

import os
import sys
import warnings
from enum import Enum
from typing import TypeAlias

import astropy
from astropy.units import FunctionUnitBase, UnitBase, UnitsWarning

AnyUnit: TypeAlias = UnitBase | FunctionUnitBase

_LONGEST_QUOTATION = 80
_LIBRARY_FOLDERS = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(astropy.__file__) + os.sep,
)


class Fault(Enum):
    """Each error, by its name and its class. All but the last two are from pywcs."""

    MULTIPLIER = "Invalid numeric multiplier", ValueError
    DANGLING_OPERATOR = "Dangling binary operator", SyntaxError
    INITIAL_SYMBOL = "Invalid symbol in INITIAL context", SyntaxError
    FUNCTION_CONTEXT = "Function in invalid context", SyntaxError
    EXPONENT_SYMBOL = "Invalid symbol in EXPON context", SyntaxError
    BRACKET = "Unbalanced bracket", SyntaxError
    PARENTHESIS = "Unbalanced parenthesis", SyntaxError
    CONSECUTIVE_OPERATORS = "Consecutive binary operators", SyntaxError
    UNLIKE_UNITS = "Non-conformant unit specifications", SyntaxError
    UNLIKE_FUNCTIONS = "Non-conformant functions", SyntaxError
    UNSAFE_TRANSLATION = "Potentially unsafe translation", ValueError
    TOO_LONG = "Unit string too long", ValueError
    TOO_DEEP = "Unit string nested too deeply", ValueError

    def error(self, explanation: str) -> Exception:
        """The exception that a user sees."""
        title, error_class = self.value
        return error_class(f"{title}. {explanation}")

    def at(self, text: str, index: int, explanation: str) -> Exception:
        """The exception for a fault at one place in ``text``."""
        return self.error(f"At position {index + 1} of {quoted(text)}: {explanation}")


#: The classes of every `Fault`.
UNIT_ERRORS = (SyntaxError, ValueError)


def quoted(text: str) -> str:
    """``text`` made safe for a message: escaped, and cut short if it is long."""
    if len(text) > _LONGEST_QUOTATION:
        return f"{text[:_LONGEST_QUOTATION]!r}..."
    return repr(text)


def warn(message: str) -> None:
    """Give a `UnitsWarning` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARY_FOLDERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UnitsWarning, stacklevel=level)
