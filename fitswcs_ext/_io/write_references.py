"""Cards that refer to another extension of their own file."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from .._header.cards import Card
from .._header.extension_names import extension_names

# In the data subspace of CIAO and the XMM SAS, ':GTI7' is the extension of that name.
_SUBSPACE_REFERENCE = re.compile(r"\d*DSREF?\d+")


def dangling_references(
    cards: Iterable[Card], headers: Iterable[Mapping[str, Any]]
) -> list[Card]:
    """The cards that name an extension which is none of ``headers``."""
    names = {name for header in headers for name in extension_names(header)}
    return [
        card
        for card in cards
        if _SUBSPACE_REFERENCE.fullmatch(card.keyword)
        and (match := re.fullmatch(r":(.+)", str(card.value).strip()))
        and match[1].upper() not in names
    ]
