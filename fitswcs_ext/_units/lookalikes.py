"""Text that fits the grammar, but means something else or nothing."""

import re

from .errors import Fault

_NOT_A_UNIT = re.compile(
    r"""\s*+\[?+(?=[-0-9A-Zadhmnp])(?:
        (?P<a_FITS_data_format>[0-9]+[ADJ]|1[KC]|[ADFG][0-9]{2,3})
      | (?P<an_epoch>J[12][0-9]{3})
      | (?P<a_time_scale>TT|ET)
      | (?P<a_temperature_scale>Ta|TA|TR)
      | (?P<an_abbreviation>N/A|S/N|A/D|T/F|S/C|N/S|M/H|m/H|a\.u|AB|ST|[np]H
          # Two capitals such as EW and TS, but not the everyday EV, YR, PC and TW.
          | (?!EV|YR|P[ACHS])(?:[EZY][ACFGHJKNRSTVW]|[TP][ACFGHKNRST]))
      | (?P<a_derivative>d[A-Z]/d[A-Za-z])
      | (?P<a_quantity_with_a_remark>[ACDFGHJMNRSTV]\ ?\([A-Za-z][^()]*\))
      | (?P<an_abundance>(?<=\[)[A-Z]/[HN](?=\]))
      | (?P<a_sexagesimal_format>(?i:(?:h|hr|d|deg)[ .]m(?:in)?[ .]s(?:ec)?))
      | (?P<a_plain_number>(?!10*\b)[0-9]+|-[0-9]+(?:\.0*)?)
    )\]?\s*""",
    re.VERBOSE,
)


def refuse_lookalike(text: str) -> None:
    """Refuse text that fits the grammar by accident, such as ``N/A`` and ``J2000``."""
    if match := _NOT_A_UNIT.fullmatch(text):
        kind = str(match.lastgroup).replace("_", " ")
        raise Fault.INITIAL_SYMBOL.at(
            text,
            0,
            f"this is {kind}, not a unit. Give the unit of the values, or none.",
        )


#: Text of standard names that must still pass the rules of rewriting and of doubt.
#: Each choice opens with a literal, which lets the search skip all other characters.
MISLEADING = re.compile(
    r"deg[ .]+[CKFNW]\b|\[|\((?:s\)|T[TaAR]\)|[gTNR]\)|T/K)|K T[aA]|R Sun"
    r"|m(?:ag(?:(?<=^[A-Zgu] mag)| ?\(?[A-Zgu]\b)|s[*^(]*-[12])"
)

#: Each pattern keeps its standard meaning, and gives this warning.
_DOUBTS = (
    (
        re.compile(
            r"^\s*\[(?:Sun|sol(?:Mass|Lum|Rad)|[MLR]sun|cm/s2|cm[. ]s-2|cm-[23]|-)"
            r"\]\s*$"
        ),
        "The brackets were ignored, but in a CDS catalogue they mean 'log(...)'.",
    ),
    (
        re.compile(r"(?<![A-Za-z])ms(?:\*\*|\^)?\(?-[12](?![0-9])"),
        "'ms' was read as a millisecond, but often means 'm s' before such a power.",
    ),
    (
        re.compile(r"(?i:log|log10|ln) ?\((?:[gTNMR]|T/K)\)"),
        "The letter was read as a unit, but often names the quantity.",
    ),
)


def doubts_about(text: str) -> tuple[str, ...]:
    """Why the standard meaning of ``text`` may not be the intended one."""
    return tuple(doubt for pattern, doubt in _DOUBTS if pattern.search(text))
