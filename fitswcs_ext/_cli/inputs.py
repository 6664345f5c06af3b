"""The files, HDUs and lists that a command line names."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from astropy.table import Table

from .._io.sources import Source, opened

_HDU = re.compile(r"\s*(?:(\d+)|([^\[\],=<>]+?)\s*(?:,\s*(\d+))?)\s*")


class Input(NamedTuple):
    """A path, and the HDU in brackets after it, if any."""

    path: str
    hdu: int | str | tuple[str, int] | None = None

    @classmethod
    def of(cls, word: str) -> "Input":
        if os.path.exists(word) or not (word.endswith("]") and "[" in word):
            return cls(word)
        path, _, inside = word[:-1].rpartition("[")
        match = _HDU.fullmatch(inside)
        if not match or (path.endswith("]") and not os.path.exists(path)):
            raise ValueError(
                f"In {word!r}, the brackets may hold only an HDU: a number, a name, or "
                "a name and a version. They cannot filter or bin."
            )
        number, name, version = match.groups()
        if number:
            return cls(path, int(number))
        return cls(path, (name, int(version)) if version else name)

    @contextmanager
    def open(self) -> Iterator[Source]:
        with opened(self.path, character_as_bytes=True) as source:
            yield source

    def chosen(self, source: Source) -> list[tuple[int, Any]]:
        """The HDU that it names, or else all of them, with their numbers."""
        wanted = None if self.hdu is None else source.choose(self.hdu)
        return [(n, hdu) for n, hdu in enumerate(source) if wanted in (None, hdu)]


def read_table(source: Source, number: int, **options: Any) -> Table:
    """One table of an open file; text that is no unit is the checker's to report."""
    return Table.read(
        source,
        format="fits-wcs",
        hdu=number,
        unit_parse_strict="silent",
        **options,
    )


def items(words: Iterable[str]) -> list[str]:
    """The items of a list that has blanks or commas between them."""
    return [item.strip() for word in words for item in word.split(",") if item.strip()]


def numbers(words: Iterable[str], option: str) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError as error:
        wrong = str(error).rpartition(": ")[2]
        raise ValueError(f"{option} takes numbers, and {wrong} is none.") from None
