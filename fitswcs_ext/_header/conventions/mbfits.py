"""MBFITS: each alternate describes the channels, and says nothing of the feeds."""

from dataclasses import replace
from typing import Any

from ..._wcs.description import Param
from ..entry import Entry
from ..keywords import Form
from .common import TableHeader


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    if table.text("EXTNAME") != "ARRAYDATA-MBFITS":
        return entries
    return [_completed(e, table) if _is_spectral(e) else e for e in entries]


def _is_spectral(entry: Entry) -> bool:
    axes = {i for param in entry.values for i in param.axes}
    return (
        entry.form is Form.ARRAY and axes == {1} and Param("CD", 1, 1) in entry.values
    )


def _completed(entry: Entry, table: TableHeader) -> Entry:
    (name,), values = entry.columns, dict[Param, Any]()
    for i in range(2, len(table.columns[name].shape)):
        values[Param("CD", i, i)] = 1.0
    suffix = f"{table.number[name]}{entry.key}".strip()
    if frame := table.text(f"1SPEC{suffix}"):
        values[Param("SPECSYS")] = "LSRK" if frame == "LSR" else frame
    if title := table.cards.get(f"WCSNM{suffix}"):
        values[Param("WCSNAME")] = str(title)
    return replace(entry, values={**values, **entry.values})
