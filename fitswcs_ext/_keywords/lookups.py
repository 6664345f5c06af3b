"""Fetching the lookup tables that -TAB axes name."""

from collections.abc import Callable
from dataclasses import replace

from .._model.description import Lookup, LookupName
from .._model.lookup_tables import lookup_groups
from .entry import Columns, Entry
from .resolve import resolve

Fetch = Callable[[LookupName], Lookup | None]


def with_lookups(entry: Entry, columns: Columns, fetch: Fetch) -> Entry:
    """The entry, with those of its lookups that ``fetch`` finds."""
    if not any(param.name == "PS" for param in entry.values):
        return entry
    names = {
        part.description.lookup_name(i, m)
        for part in resolve(entry, columns)
        if part.description
        for axes in lookup_groups(part.description)
        for i in axes
        for m in (1, 2)
    }
    found = {name: fetch(name) for name in sorted(names) if name.column}
    return replace(entry, lookups={name: one for name, one in found.items() if one})
