"""What the conventions are given, and what several of them need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._wcs.errors import Fault
from ..column_values import is_ragged
from ..entry import Columns, Entry
from ..keywords import Form
from ..statements import Stated, Statements, entry_from

# The columns, by upper-case name, of the file's first table of some EXTNAME.
OtherTables = Callable[[str], Mapping[str, Any] | None]


@dataclass
class TableHeader:
    """A table as a convention sees it; a convention adds to ``faults``."""

    statements: Statements
    cards: Mapping[str, Any]
    columns: Columns
    faults: list[Fault]
    other_tables: OtherTables | None = None

    @cached_property
    def number(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.columns, 1)}

    @cached_property
    def _by_upper(self) -> dict[str, str]:
        return {name.strip().upper(): name for name in reversed(self.number)}

    def column_named(self, name: str) -> str | None:
        """The column of that name, exactly or else ignoring case."""
        return name if name in self.number else self._by_upper.get(name.strip().upper())

    def holds_arrays(self, name: str) -> bool:
        column = self.columns[name]
        return len(column.shape) > 1 or is_ragged(column)

    def text(self, keyword: str) -> str:
        return str(self.cards.get(keyword, "")).strip().upper()

    def image_axes(self, key: str = " ") -> Stated:
        """The image-style keywords of the axes, a column outranking a card."""
        both = {
            **self.statements.image.get(key, {}),
            **self.statements.image_columns.get(key, {}),
        }
        return {p: s for p, s in both.items() if p.i or p.name == "WCSAXES"}

    def image_entries(self, form: Form, column: str, convention: str) -> list[Entry]:
        """The image-style keywords, of each letter, as descriptions of ``column``."""
        letters = sorted({*self.statements.image, *self.statements.image_columns})
        stated = {key: self.image_axes(key) for key in letters}
        return [
            entry_from(
                form,
                (column,),
                key,
                own,
                self.statements.table_wide(key, by_row=True),
                convention=convention,
            )
            for key, own in stated.items()
            if any(param.name == "CRVAL" or key == " " for param in own if param.i)
        ]


def is_described(entries: Sequence[Entry], column: str) -> bool:
    return any(column in entry.columns and entry.key == " " for entry in entries)
