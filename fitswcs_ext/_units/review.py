"""What a file checker needs to know about a unit string."""

from dataclasses import dataclass

from .errors import UNIT_ERRORS, AnyUnit
from .expression import Expression
from .reader import interpret
from .vocabulary import UNITS
from .writer import write_unit


@dataclass(frozen=True)
class UnitReview:
    """The verdict on one unit string.

    Attributes
    ----------
    is_unit : bool
        Whether lenient reading finds a unit.
    is_standard : bool
        Whether the text is strictly as in Paper I, and was taken at its word.
    standard_text : str or None
        The spelling in Paper I, if that has the unit; standard text is its own.
    ambiguous_slash : bool
        Whether a product follows a divisor, which other readers take as part of it.
    problem : str
        Why the text is not a unit; empty if it is one.
    guess : str
        What lenient reading had to guess, or doubts; empty if nothing.
    """

    is_unit: bool
    is_standard: bool
    standard_text: str | None
    ambiguous_slash: bool
    problem: str
    guess: str = ""


def review_unit(text: str) -> UnitReview:
    """Judge a unit string, without raising or warning.

    Parameters
    ----------
    text : str
        The value of a TUNIT, CUNIT or BUNIT card.

    Returns
    -------
    review : `UnitReview`
        The verdict.
    """
    try:
        expression = interpret(text, "", lenient=True)
        unit = expression.to_unit()
    except UNIT_ERRORS as error:
        return UnitReview(False, False, None, False, str(error))
    is_standard = _is_paper_one(expression)
    standard_text = text.strip() if is_standard else _paper_one_text(unit)
    guess = " ".join(dict.fromkeys(expression.guesses + expression.doubts))
    return UnitReview(
        True, is_standard, standard_text, expression.has_ambiguous_slash, "", guess
    )


def _is_paper_one(expression: Expression) -> bool:
    return (
        expression.has_standard_words
        and expression.has_standard_syntax
        and not expression.guesses
        and all(
            UNITS[term.symbol.base].source == "Paper I" for term in expression.terms
        )
    )


def _paper_one_text(unit: AnyUnit) -> str | None:
    try:
        # The writer falls back on names outside the standard, so read it back.
        text = write_unit(unit).text
        return text if _is_paper_one(interpret(text, "", lenient=False)) else None
    except UNIT_ERRORS:
        return None
