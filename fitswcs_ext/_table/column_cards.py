"""The cards that are no part of a description, but must follow a column or be kept."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._header.cards import COMMENTARY, Card, as_number
from .._header.keywords import COLUMN_CARD, Form, address_of, spell
from .._header.pixel_lists import name_groups
from .._header.scan import Scan
from .column_meta import contents_of, pack, unplain
from .tracking import ColumnTracker

STRUCTURE = re.compile(
    r"XTENSION|BITPIX|NAXIS[12]?|PCOUNT|GCOUNT|TFIELDS|THEAP|END|CONTINUE"
)
# The cards that say how a column is stored, which the writer makes anew.
STORAGE = (
    "TTYPE",
    "TFORM",
    "TUNIT",
    "TNULL",
    "TSCAL",
    "TZERO",
    "TDISP",
    "TBCOL",
    "TDIM",
)
_WIDEST: dict[str, Any] = {
    "TLMIN{n}": min,
    "TDMIN{n}": min,
    "TLMAX{n}": max,
    "TDMAX{n}": max,
}
_INTEGER_TYPES = {"B": "u1", "I": "i2", "J": "i4", "K": "i8"}
_MOST_CARRIERS = 4


@dataclass
class Sorted:
    """A header's other cards: the table's meta, and records by column."""

    meta: dict[str, Any] = field(default_factory=dict)
    records: dict[str, dict[str, str]] = field(
        default_factory=lambda: defaultdict(dict)
    )


def sort_cards(
    cards: Sequence[Card], names: Sequence[str], scan: Scan, origin: str
) -> Sorted:
    """Share out the cards that no entry has taken."""
    result = Sorted()
    by_column: dict[str, dict[str, Any]] = defaultdict(dict)
    whole: dict[str, Any] = {"comments": {}, "stale": []}
    grouped = _store_groups(cards, names, origin, result)
    for keyword, value, comment in cards:
        if keyword in scan.taken or keyword in grouped or STRUCTURE.fullmatch(keyword):
            continue
        template, n = numbered(keyword)
        if n > len(names) and template[:-3] in STORAGE:
            continue  # of a column that is not there, and an error in any file
        if keyword in scan.stale or n > len(names):
            whole["stale"].append([keyword, value, comment])
        elif n:
            by_column[names[n - 1]][template] = [value, comment]
        else:
            add_to_meta(result.meta, keyword, value)
            if comment:
                whole["comments"][keyword] = comment
    for name, own in by_column.items():
        result.records[name] |= pack(
            "cards", {"token": f"{origin}:{name}", "cards": own}
        )
    if whole["comments"] or whole["stale"]:
        # A table has no place of its own for these, and any one column may go.
        likeliest = [
            *names[:1],
            *(entry.columns[0] for entry in scan.entries[::-1]),
            *names[-1:],
        ]
        record = pack("header", whole)
        for name in list(dict.fromkeys(likeliest))[:_MOST_CARRIERS]:
            result.records[name] |= record
    return result


def numbered(keyword: str) -> tuple[str, int]:
    """A keyword with ``{n}`` for its column number, and that number; else 0."""
    if match := COLUMN_CARD.fullmatch(keyword):
        return match[1] + "{n}", int(match[2])
    address = address_of(keyword)
    if not address or not address.column:
        return keyword, 0
    form = Form.ARRAY if address.form is Form.TABLE else address.form
    blanks: Any = ("{n}",) * max(address.param.i, address.param.j, 1)
    return spell(form, address.param, address.key, blanks), address.column


def last_column(keyword: str) -> int:
    """The highest column number in a keyword, of which TPn_k has two."""
    address = address_of(keyword)
    others = address.param.axes if address and address.form is Form.PIXEL else ()
    return max((numbered(keyword)[1], *others))


def add_to_meta(meta: dict[str, Any], keyword: str, value: Any) -> None:
    """File a card as ``format="fits"`` does, where a repeated keyword has a list."""
    key = "comments" if keyword == "COMMENT" else keyword
    if isinstance(meta.get(key), list):
        meta[key].append(value)
    elif key in meta:
        meta[key] = [meta[key], value]
    else:
        meta[key] = [value] if keyword in COMMENTARY else value


def _store_groups(
    cards: Sequence[Card], names: Sequence[str], origin: str, result: Sorted
) -> set[str]:
    """Put each MFORMn that names columns, and its MTYPEn, on those columns."""
    by_keyword = {card.keyword: card for card in cards}
    taken = set()
    for keyword, members in name_groups(cards, names).items():
        pair = [
            by_keyword[k]
            for k in (keyword.replace("FORM", "TYPE"), keyword)
            if k in by_keyword
        ]
        tokens = [f"{origin}:{names[n - 1]}" for n in members]
        record = pack("group", {"tokens": tokens, "cards": pair})
        for n in members:
            result.records[names[n - 1]] |= record
        taken |= {card.keyword for card in pair}
    return taken


def column_cards(tracker: ColumnTracker, name: str) -> dict[str, Card]:
    """The numbered cards of a column, by template; of stacked limits, the widest."""
    cards: dict[str, Card] = {}
    for record in contents_of(tracker.columns[name], "cards"):
        if tracker.is_derived(name, record["token"]):
            continue
        for template, (value, comment) in record["cards"].items():
            value = unplain(value)
            if template in _WIDEST and template in cards:
                both = [
                    v
                    for v in (cards[template].value, value)
                    if as_number(v) is not None
                ]
                value = _WIDEST[template](both, key=as_number, default=value)
            cards[template] = Card(template, value, comment)
    return cards


def card_value(cards: Mapping[str, Card], stem: str, default: Any = None) -> Any:
    """The value of one of a column's cards, such as TFORM."""
    card = cards.get(stem + "{n}")
    return default if card is None else card.value


def limits(cards: dict[str, Card]) -> tuple[float | None, float | None]:
    """TLMIN and TLMAX among a column's cards."""
    return as_number(card_value(cards, "TLMIN")), as_number(card_value(cards, "TLMAX"))


def integer_storage(cards: Mapping[str, Card]) -> tuple[str, int] | None:
    """The type and the TZERO of a column that its file held as whole numbers.

    A QTable or a TZERO makes floats of such a column.
    """
    form, scale, zero = (
        card_value(cards, stem) for stem in ("TFORM", "TSCAL", "TZERO")
    )
    dtype = _INTEGER_TYPES.get(str(form).strip().lstrip("0123456789")[:1].upper())
    zero = as_number(zero) or 0.0
    if dtype and as_number(scale) in (None, 1) and zero.is_integer():
        return dtype, int(zero)
    return None


def table_notes(columns: Any) -> tuple[dict[str, str], list[Card]]:
    """The comments of the cards in a table's meta, and its stale cards."""
    comments: dict[str, str] = {}
    stale: dict[str, Card] = {}
    for name in columns:
        for record in contents_of(columns[name], "header"):
            comments |= record["comments"]
            stale |= {
                k: Card(k, unplain(value), text) for k, value, text in record["stale"]
            }
    return comments, list(stale.values())


def whole_groups(tracker: ColumnTracker) -> Iterator[tuple[list[str], list[Card]]]:
    """The MFORMn groups that still have all their columns: those, and the old cards."""
    seen = set()
    for name in tracker.columns:
        for record in contents_of(tracker.columns[name], "group"):
            for members, fault in tracker.axis_sets(record["tokens"], tracker.columns):
                if all(members) and not fault and tuple(members) not in seen:
                    seen.add(tuple(members))
                    yield (
                        [str(m) for m in members],
                        [Card(*card) for card in record["cards"]],
                    )
