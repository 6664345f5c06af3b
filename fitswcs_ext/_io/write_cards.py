"""Bringing the cards of systems, of columns and of a table's meta into one header."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._header.cards import Card, as_parameter
from .._header.entry import Ref
from .._header.keywords import address_of
from .._header.statements import Statements
from .._table.column_cards import STORAGE, column_cards, last_column, table_notes
from .._table.tracking import ColumnTracker
from .write_header import group_cards, meta_cards
from .write_systems import Layout, Plan

# astropy never leaves these in a table's meta, so there they are the user's own wish.
_OVERRIDES = re.compile(r"(TCTYP|TCUNI|TCRPX|TCRVL|TCDLT)\d+")


class OtherCards:
    """The cards that a table has besides those of its systems."""

    def __init__(self, tracker: ColumnTracker, meta: Mapping[Any, Any]) -> None:
        self._tracker = tracker
        self.by_column = {name: column_cards(tracker, name) for name in tracker.columns}
        comments, self._stale = table_notes(tracker.columns)
        self.meta = list(meta_cards(meta, comments))

    def gathered(self, layout: Layout) -> tuple[list[Card], list[str]]:
        """Every card but those of storage, and the keywords that had to be left out."""
        own = self._of_columns(layout)
        kept, dropped = self._of_meta(layout, own)
        for card in self._stale:
            is_past_the_end = last_column(card.keyword) > len(layout.columns)
            (kept if is_past_the_end else dropped).append(card)
        stated = {_meaning(card.keyword) for card in kept}
        wide = [
            card
            for keyword, card in layout.table_wide.items()
            if keyword not in own and _meaning(keyword) not in stated
        ]
        groups = group_cards(
            self._tracker, layout.file_names, [c.keyword for c in kept]
        )
        remarks = [*layout.remarks, *(f"{c.keyword} was {c.value!a}" for c in dropped)]
        comments = [
            Card("COMMENT", text.encode("ascii", "backslashreplace").decode())
            for text in remarks
        ]
        cards = [*own.values(), *groups, *wide, *kept, *comments]
        return cards, [card.keyword for card in dropped]

    def overridden(self, cards: Sequence[Card]) -> list[Card]:
        """The cards, with the user's own values in place of ours."""
        wishes = {c.keyword: c for c in self.meta if _OVERRIDES.fullmatch(c.keyword)}
        return [wishes.pop(card.keyword, card) for card in cards] + [*wishes.values()]

    def unheeded(self, plans: Sequence[Plan]) -> list[str]:
        """The frame cards of the meta that were edited, since no system has them."""
        inherited = defaultdict(list)
        for plan in plans:
            entry = plan.binding.entry
            in_use = {name for d in plan.descriptions for name in d.frame_names}
            for param, value in entry.inherited.items():
                if param.name in in_use and not isinstance(value, Ref):
                    inherited[entry.label(param)].append(value)
        now = Statements.of(self.meta).image
        return [
            statement.keyword
            for stated in now.values()
            for param, statement in stated.items()
            if (was := inherited[statement.keyword])
            and statement.value not in was
            and as_parameter(param, statement.value) not in was
        ]

    def _of_columns(self, layout: Layout) -> dict[str, Card]:
        own, described = dict(layout.cards), _slots(layout.cards)
        for name, cards in self.by_column.items():
            for template, card in cards.items():
                if name not in layout.number or template[:-3] in STORAGE:
                    continue
                keyword = template.format(n=layout.number[name])
                lists_axes = isinstance(card.value, str) and card.value.strip("() ")
                if template == "CREF{n}" and lists_axes:
                    if keyword in own:  # it was made anew from the system
                        own[keyword] = own[keyword]._replace(comment=card.comment)
                elif not _slots([keyword]) & described:
                    own.setdefault(keyword, card._replace(keyword=keyword))
        return own

    def _of_meta(
        self, layout: Layout, own: dict[str, Card]
    ) -> tuple[list[Card], list[Card]]:
        """The cards to keep, taken out of ``own``, and those that contradict it."""
        kept, dropped, described = [], [], _slots(layout.cards)
        for card in self.meta:
            keyword = card.keyword
            if keyword in layout.withdrawn or _OVERRIDES.fullmatch(keyword):
                continue
            if _slots([keyword]) & described:
                if keyword not in own or own[keyword].value != card.value:
                    dropped.append(card)
                continue
            own.pop(keyword, None)
            kept.append(layout.cards.get(keyword, card)._replace(comment=card.comment))
        return kept, dropped


def _slots(keywords: Iterable[str]) -> set[tuple[int, str]]:
    """The column and the letter of each keyword that describes a column."""
    addresses = filter(None, map(address_of, keywords))
    return {(address.column, address.key) for address in addresses if address.column}


def _meaning(keyword: str) -> Any:
    """What is the same for two spellings of a keyword."""
    address = address_of(keyword)
    return (address.param, address.column, address.key) if address else keyword
