"""Which columns are binned or give the weights, and what is known of their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units as u

from ..._keywords.cards import Card, as_number
from ..._keywords.column_values import data_and_mask, unit_of
from ..._model.errors import CoordinateError, listing
from ..._units import read_unit
from ..binding import bindings
from ..finding import column_names, system
from ..header_notes import column_cards, limits
from ..links import Links
from .event_lists import EventList
from .runs import Run

GIVEN_WEIGHTS = ""  # the name of weights that are no column, since none can have it


@dataclass(frozen=True)
class Domain:
    """The values that an axis may take. A limit that is not stated is None."""

    label: str
    unit: Any
    is_integer: bool
    low: float | None = None
    high: float | None = None


def binned_columns(events: EventList, asked: Sequence[Any], key: str) -> list[str]:
    """The columns that some names mean; with none, those of the only or sky system."""
    table = events.table
    names = column_names(table, asked)
    if not names and not bindings(table.columns):
        raise CoordinateError(
            "This table has no coordinates, so name the columns to bin, from "
            f"{listing(table.columns, 100)}. A table keeps the coordinates of its file "
            "if it is read with format='fits-wcs'."
        )
    names = names or list(system(table, key=key).columns)
    for binding in bindings(table.columns, names):
        if binding.entry.form != "pixel" and set(binding.names) & set(names):
            raise CoordinateError(
                f"The coordinates of {listing(binding.names)} are those of an image in "
                "each row, and not of a pixel list. Name columns that hold one value "
                "for each event."
            )
    for name in names:
        _require_numbers(table[name], f"Column {name!r}")
    if len({_cell(table[name]) for name in names}) > 1:
        raise CoordinateError(
            f"The columns {listing(names)} differ in shape. Name columns that hold "
            "one value for each event."
        )
    return names


def weights_column(
    events: EventList, weights: Any, binned: str
) -> tuple[str | None, Any]:
    """The name under which a block has the weights, and the column or array."""
    if weights is None:
        return None, None
    if isinstance(weights, str):
        (name,) = column_names(events.table, [weights])
        column = events.table[name]
    else:
        name, column = GIVEN_WEIGHTS, np.asanyarray(weights)
        if column.shape[:1] != (events.nrows,):
            raise CoordinateError(
                f"weights has the shape {column.shape}, but there are {events.nrows} "
                "rows. Give one weight for each row, or the name of a column."
            )
    _require_numbers(column, "weights")
    if _cell(column) not in ((), _cell(events.table[binned])):
        raise CoordinateError(
            f"weights and {binned!r} differ in shape. Give one weight for each event."
        )
    return name, column


def run_of(
    events: EventList, names: Sequence[str], name: str | None, weights: Any
) -> Run:
    """All rows of some columns and of the weights."""
    if name != GIVEN_WEIGHTS:
        return events.run({*names} if name is None else {*names, name})
    run = events.run(names)
    return replace(run, arrays={**run.arrays, name: data_and_mask(weights)})


def _cell(column: Any) -> tuple[int, ...]:
    return tuple(length for length in column.shape[1:] if length != 1)


def _require_numbers(column: Any, subject: str) -> None:
    if (
        not isinstance(column, np.ndarray)
        or column.dtype.kind not in "iufb"
        or 0 in column.shape[1:]
    ):
        raise CoordinateError(
            f"{subject} does not hold a real number for each event, so it cannot be "
            "binned. Use a column that does."
        )


def domain_of(events: EventList, name: str) -> Domain:
    column = events.table[name]
    cards = column_cards(Links(events.table.columns), name)
    unit, (low, high) = unit_of(column), limits(cards)
    stated = _value(cards, "TUNIT")
    was = read_unit(stated, parse_strict="silent") if isinstance(stated, str) else None
    if unit is not None and was is not None and was != unit:
        # The column has been converted since its limits were read.
        scalable = isinstance(was, u.UnitBase) and was.is_equivalent(unit)
        low, high = (
            float(was.to(unit, limit)) if scalable and limit is not None else None
            for limit in (low, high)
        )
    if low is not None and high is not None and low > high:
        low = high = None
    is_integer = column.dtype.kind != "f" or (
        _was_integer(cards) and (events.file is not None or _is_whole(events, name))
    )
    return Domain(repr(name), unit, is_integer, low, high)


def _value(cards: dict[str, Card], stem: str, default: Any = None) -> Any:
    card = cards.get(stem + "{n}")
    return default if card is None else card.value


def _was_integer(cards: dict[str, Card]) -> bool:
    """Whether the file has whole numbers; a QTable or a TZERO makes floats of them."""
    code = str(_value(cards, "TFORM", "")).strip().lstrip("0123456789")[:1].upper()
    zero = as_number(_value(cards, "TZERO")) or 0.0
    unscaled = as_number(_value(cards, "TSCAL")) in (None, 1)
    return code in ("B", "I", "J", "K") and unscaled and zero.is_integer()


def _is_whole(events: EventList, name: str) -> bool:
    return all(
        np.array_equal(np.rint(block[name]), block[name], equal_nan=True)
        for block in events.run([name]).blocks()
    )


def widest(domains: Sequence[Domain]) -> Domain:
    """The domain of a column that several event lists have."""
    first = domains[0]
    lows, highs = ([getattr(d, end) for d in domains] for end in ("low", "high"))
    return Domain(
        first.label,
        common_unit([domain.unit for domain in domains], f"column {first.label}"),
        all(domain.is_integer for domain in domains),
        None if None in lows else min(lows),
        None if None in highs else max(highs),
    )


def common_unit(units: Sequence[Any], subject: str) -> Any:
    """The unit of something that is summed over event lists, or None."""
    first, *others = [unit for unit in units if unit is not None] or [None]
    for other in others:
        if other != first:
            raise CoordinateError(
                f"The event lists have {subject} in different units, "
                f"{listing([str(first), str(other)])}. Convert them to one."
            )
    return first
