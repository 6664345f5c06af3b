"""Coordinate systems in a few words each, for a terminal or a notebook."""

import html
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._header.cards import read_cards
from .._header.images import image_entries, image_shape, undistorted
from .._header.lookups import Fetch
from .._header.normalize import faults_of, normalize
from .._header.statements import Statements
from .._wcs.description import Param
from .._wcs.errors import printable


class Summary(NamedTuple):
    """One system as text. A broken one has a problem, and no units."""

    columns: Sequence[str]
    key: str
    name: str
    types: Sequence[str]
    units: Sequence[str]
    problem: str

    def cells(self) -> list[str]:
        cells = [
            ", ".join(self.columns),
            self.key.strip(),
            self.name,
            *(
                ", ".join(text or "-" for text in axes)
                for axes in (self.types, self.units)
            ),
            self.problem and f"broken: {self.problem}",
        ]
        return [printable(cell) for cell in cells]


def image_summaries(fetch: Fetch, hdu: Any) -> list[Summary]:
    """The descriptions of an image HDU."""
    cards = read_cards(hdu.header)
    summaries = []
    for key, entry in image_entries(Statements.of(cards), fetch).items():
        (group,) = normalize(entry, {}, shape=image_shape(cards))
        faults = faults_of([replace(group, description=undistorted(group.description))])
        problem = next((str(fault) for fault in faults if fault.breaks), "")
        types, units = entry.written_types(), []
        if group.description and not problem:
            types = [kind.text for kind in group.description.types.values()]
            units = [str(unit) for unit in group.description.units.values()]
        name = str(entry.values.get(Param("WCSNAME")) or "")
        summaries.append(Summary((), key, name, types, units, problem))
    return summaries


def _grid(summaries: Sequence[Summary]) -> list[list[str]]:
    """The headings and the rows, less the columns that only tables or faults fill."""
    rows = [summary.cells() for summary in summaries]
    start = any(not summary.columns for summary in summaries)
    end = None if any(summary.problem for summary in summaries) else -1
    return [row[start:end] for row in [list(Summary._fields), *rows]]


def as_text(summaries: Sequence[Summary]) -> str:
    headings, *rows = cells = _grid(summaries)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rules = [
        "-" * (len(heading) if heading == "problem" else width)
        for heading, width in zip(headings, widths, strict=True)
    ]
    return "\n".join(
        "  ".join(map(str.ljust, row, widths)).rstrip()
        for row in [headings, rules, *rows]
    )


def as_html(summaries: Sequence[Summary]) -> str:
    def line(tag: str, row: list[str]) -> str:
        cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        return f"<tr>{cells}</tr>"

    headings, *rows = _grid(summaries)
    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
