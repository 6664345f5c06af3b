"""Text to an expression or a unit, strictly or leniently."""

from functools import lru_cache, partial

import astropy.units as u

from .errors import UNIT_ERRORS, AnyUnit, quoted, warn
from .expression import Expression
from .grammar import check_length, parse_expression
from .plain import plain_unit
from .plausibility import MISLEADING, doubts_about, is_suspect, judge, refuse_lookalike
from .symbols import STANDARD_NAMES, registry_state
from .typography import plain_text
from .vocabulary import UNSAFE_TRANSLATIONS

_CACHE_SIZE = 2048
_CARD_LENGTH = 80


def check_ctrl(ctrl: str) -> str:
    """The letters of ``ctrl`` in one order and case."""
    if not isinstance(ctrl, str):
        raise TypeError(f"ctrl must be text such as 'shd', not {type(ctrl).__name__}")
    return "".join(letter for letter in "shd" if letter in ctrl.lower()) if ctrl else ""


def interpret(text: str, ctrl: str, lenient: bool) -> Expression:
    """Parse ``text`` and settle what each word means. Gives no warning."""
    if not lenient:
        return _translated(parse_expression(text, lenient=False), ctrl)
    check_length(text)
    cleaned = plain_text(text)
    try:
        expression = _read_leniently(cleaned, ctrl)
    except UNIT_ERRORS:
        # The rules for odd text are loaded only once some text needs them.
        from .annotations import read_annotated

        annotated = read_annotated(cleaned, partial(_read_part, ctrl=ctrl))
        if annotated is None:
            raise
        expression = annotated
    if expression.text != text:
        expression.has_standard_syntax = False
    return expression


def _read_leniently(text: str, ctrl: str) -> Expression:
    """Read text that is a unit and nothing else."""
    refuse_lookalike(text)
    try:
        expression = parse_expression(text, lenient=True)
    except UNIT_ERRORS as error:
        expression = _rewritten(text, error)
    else:
        # Text that parses may still be prose, as "deg C" and "per cent" are.
        is_standard = all(
            term.is_settled or term.word in STANDARD_NAMES for term in expression.terms
        )
        if expression.guesses or not is_standard or MISLEADING.search(text):
            expression = _rewritten(text, expression)
    judge(_translated(expression, ctrl))
    return expression


def _read_part(text: str, ctrl: str) -> Expression | None:
    """Read one part of annotated text; None unless it names a unit."""
    try:
        expression = _read_leniently(text, ctrl)
    except UNIT_ERRORS:
        return None
    return expression if expression.terms else None


def _rewritten(text: str, as_written: Expression | Exception) -> Expression:
    """Parse ``text`` again after rewriting it, if any rule applies."""
    from .rewriting import rewrite

    new_text, guesses = rewrite(text)
    if new_text == text.strip():
        if isinstance(as_written, Exception):
            raise as_written
        as_written.doubts += doubts_about(text)
        return as_written
    try:
        refuse_lookalike(new_text)
        expression = parse_expression(new_text, lenient=True)
    except UNIT_ERRORS:
        if isinstance(as_written, Exception):
            raise as_written from None  # its position is in the user's own text
        raise
    expression.has_standard_syntax = False
    expression.guesses += guesses
    expression.doubts += doubts_about(text) + doubts_about(new_text)
    return expression


def _translated(expression: Expression, ctrl: str) -> Expression:
    if ctrl:
        for term in expression.terms:
            time_unit = UNSAFE_TRANSLATIONS.get(term.word)
            if time_unit and time_unit in ctrl:
                term.symbol, term.is_settled = STANDARD_NAMES[time_unit], True
    return expression


def warning_for(text: str, expression: Expression) -> str:
    """What to tell the user about the guesses in a reading; empty if there are none."""
    if not (expression.guesses or expression.doubts):
        return ""
    sentences = " ".join(dict.fromkeys(expression.guesses + expression.doubts))
    return (
        f"The unit {quoted(text)} is ambiguous. {sentences} "
        "Write the unit in its standard spelling to settle it."
    )


@lru_cache(maxsize=_CACHE_SIZE)
def _reading(
    text: str, ctrl: str, lenient: bool, enabled: object
) -> tuple[AnyUnit, str]:
    """A unit and its warning. ``enabled`` only keys the cache on the user's units."""
    # Most strings are plain, and skip the grammar and every rule.
    is_short = lenient and len(text) <= _CARD_LENGTH
    if is_short and not is_suspect(text) and (unit := plain_unit(text)) is not None:
        return unit, ""
    expression = interpret(text, ctrl, lenient)
    return expression.to_unit(), warning_for(text, expression)


def parse_unit(text: str, ctrl: str, lenient: bool) -> AnyUnit:
    """The unit that ``text`` names. A guess warns on every call."""
    # The warning is cached as text, so that a cache hit still gives it.
    unit, warning = _reading(text, ctrl, lenient, registry_state())
    if warning:
        warn(warning)
    return unit


def read_unit(text: str, *, ctrl: str = "", parse_strict: str = "warn") -> AnyUnit:
    """Read the value of a TUNIT, CUNIT or BUNIT card leniently.

    Parameters
    ----------
    text : str
        The value. Blank text is dimensionless.
    ctrl : str, optional
        Which of ``S``, ``H`` and ``D`` to take as units of time without a warning.
    parse_strict : {"warn", "silent", "raise"}, optional
        What to do about text that is not a unit. "silent" also hides guesses, and
        "warn" is quiet about a common label such as ``UTC`` or ``NA``.

    Returns
    -------
    unit : `~astropy.units.UnitBase` or `~astropy.units.FunctionUnitBase`
        An `~astropy.units.UnrecognizedUnit` with the exact text, if that is no unit.

    Raises
    ------
    ValueError
        If the text is not a unit and ``parse_strict`` is "raise".
    """
    if parse_strict not in ("warn", "silent", "raise"):
        raise ValueError(
            f"parse_strict must be 'warn', 'silent' or 'raise', not {parse_strict!r}"
        )
    ctrl = check_ctrl(ctrl)
    read = _reading_or_problem if len(text) <= _CARD_LENGTH else _try_reading
    unit, message = read(text, ctrl, registry_state())
    if message and unit is not None and parse_strict != "raise":
        from .annotations import is_day_count

        if is_day_count(text):
            return u.UnrecognizedUnit(text)
    if unit is None:
        if parse_strict == "raise":
            raise ValueError(message)
        from .annotations import is_label

        unit = u.UnrecognizedUnit(text)
        message = "" if is_label(text) else f"{message} The text is kept as it is."
    if message and parse_strict != "silent":
        warn(message)
    return unit


def _try_reading(text: str, ctrl: str, enabled: object) -> tuple[AnyUnit | None, str]:
    try:
        return _reading(text, ctrl, True, enabled)
    except UNIT_ERRORS as error:
        return None, f"{quoted(text)} did not parse as a FITS unit. {error}"


# Refusals are cached too, but only for text that fits a card: it may be of any length.
_reading_or_problem = lru_cache(maxsize=_CACHE_SIZE)(_try_reading)
