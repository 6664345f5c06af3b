"""The keywords of the observation that still hold for an image of its events."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from .._wcs.comparison import are_equal
from .._wcs.description import SKY, TIME, Description
from .._wcs.errors import CoordinateError
from .._wcs.frames.observer import day_and_fraction
from .._wcs.frames.time import zero_of_time
from .cards import COMMENTARY, Card, as_number, as_parameter
from .image_sources import DISTORTION
from .keywords import COLUMN_CARD, Form, address_of

# Cards about the HDU, its columns or some other image.
_NOT_OBSERVATION = re.compile(
    r"SIMPLE|EXTEND|GROUPS|BLOCKED|NAXIS\d+|EXT(NAME|VER|LEVEL)|HDU(NAME|VER|LEVEL)"
    r"|DATE|LONGSTRN|B(UNIT|SCALE|ZERO|LANK)|DATAM(IN|AX)|P(TYPE|SCAL|ZERO)\d+"
    r"|TSORTKEY|CPREF|M(TYPE|FORM)\d+|NAXLEN|AXLEN\d+|LTV\d+|LTM\d+_\d+"
    r"|REF[XY](C(TYP|RPX|RVL|DLT|UNI)|[LD]M(IN|AX))|NEVENTS"
)
_OF_ONE_GRID = ("WCSAXES", "WCSNAME", "LONPOLE", "LATPOLE")
_DURATION = re.compile(
    r"(EXPOSURE?|XPOSURE|ONTIME|LIVETIME|LIVTIME|LIVETI)\d*|XS-(ONTI|LIVTI)"
)
_EARLIEST = ("TSTART", "DATE-OBS", "DATE-BEG", "MJD-OBS", "MJD_OBS", "MJD-BEG")
_LATEST = ("TSTOP", "DATE-END", "MJD-END")
_CLOCK = re.compile(r"(M?JD|DATE)REF[IF]?|TIME(SYS|UNIT|ZERO|OFFS)")


def observation_cards(headers: Sequence[Sequence[Card]]) -> list[Card]:
    """The cards that are true of the sum of some event lists."""
    first = [card for card in headers[0] if _is_of_observation(card.keyword)]
    if len(headers) == 1:
        return first
    stated = [{card.keyword: card.value for card in cards} for cards in headers]
    clocks = [{k: v for k, v in own.items() if _CLOCK.fullmatch(k)} for own in stated]
    remarks = set.intersection(
        *(
            {card[:2] for card in cards if card.keyword in COMMENTARY}
            for cards in headers
        )
    )
    merged = {}
    for keyword in {card.keyword for card in first} - set(COMMENTARY):
        values = [own.get(keyword) for own in stated]
        on_other_clocks = keyword in ("TSTART", "TSTOP") and not _all_equal(clocks)
        if None not in values and not on_other_clocks:
            merged[keyword] = _merged(keyword, values)
    start, stop = (as_number(merged.get(keyword)) for keyword in ("TSTART", "TSTOP"))
    merged["TELAPSE"] = None if start is None or stop is None else stop - start
    return [
        card._replace(value=merged.get(card.keyword, card.value))
        for card in first
        if merged.get(card.keyword) is not None
        or (card.keyword in COMMENTARY and card[:2] in remarks)
    ]


def in_frames_of(
    descriptions: Mapping[str, Description], cards: Sequence[Card]
) -> list[Card]:
    """Without the cards that would give the image's axes another frame than theirs."""
    primary = descriptions[" "]
    owners = dict.fromkeys(primary.frame_names, primary)
    if timed := next((d for d in descriptions.values() if d.of_kind("time")), None):
        owners |= dict.fromkeys(TIME, timed)  # these cards have no letter
    kept, stated = [], {}
    for card in cards:
        address = address_of(card.keyword)
        if address is None or (owner := owners.get(address.param.name)) is None:
            kept.append(card)
        elif (value := as_parameter(address.param, card.value)) is not None:
            stated[address.param] = value
            is_same = are_equal(owner.values.get(address.param, 0), value)
            kept += [card] * (is_same and address.param.name not in SKY)
    if timed and _zero_if_known(timed) != _zero_if_known(Description(0, stated)):
        return [card for card in kept if card.keyword not in ("TSTART", "TSTOP")]
    return kept


def _zero_if_known(description: Description) -> Any:
    with suppress(CoordinateError):  # a DATEREF that is no date
        return zero_of_time(description)
    return None


def _is_of_observation(keyword: str) -> bool:
    if address := address_of(keyword):
        param = address.param
        is_wide = address.form is Form.IMAGE and address.key == " " and not param.i
        return is_wide and param.name not in _OF_ONE_GRID
    return not any(
        pattern.fullmatch(keyword)
        for pattern in (_NOT_OBSERVATION, COLUMN_CARD, DISTORTION)
    )


def _all_equal(values: Sequence[Any]) -> bool:
    return all(value == values[0] for value in values)


def _merged(keyword: str, values: Sequence[Any]) -> Any:
    """The value for all the lists together, or None if there is none."""
    if _DURATION.fullmatch(keyword):
        total = sum(map(_as_float, values))
        return total if math.isfinite(total) else None
    if keyword in (*_EARLIEST, *_LATEST):
        instants = [
            sum(day_and_fraction(str(v)))
            if keyword.startswith("DATE")
            else _as_float(v)
            for v in values
        ]
        if all(map(math.isfinite, instants)):
            return values[
                instants.index((max if keyword in _LATEST else min)(instants))
            ]
    return values[0] if _all_equal(values) else None


def _as_float(value: Any) -> float:
    number = as_number(value)
    return math.nan if number is None else number
