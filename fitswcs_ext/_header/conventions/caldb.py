"""OGIP CALDB: CREFn names the columns that list each axis of column n."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._wcs.description import Param
from ..._wcs.errors import Fault, listing
from ..entry import Entry, Ref
from ..keywords import GEOMETRY, Form
from .common import TableHeader

EDGES = ("LOWER", "UPPER")


def recognise(entries: list[Entry], table: TableHeader) -> list[Entry]:
    by_column = {
        e.columns[0]: e for e in entries if e.form is Form.ARRAY and e.key == " "
    }
    for name, n in table.number.items():
        text = table.cards.get(keyword := f"CREF{n}")
        if not isinstance(text, str) or not text.strip("() "):
            if name in by_column:
                table.faults += _unlisted(by_column[name], keyword, table)
            continue
        old = by_column.get(name)
        entry = old or Entry(Form.ARRAY, (name,))
        values: dict[Param, Any] = {}
        labels, faults = {}, []
        for i, axis in enumerate(text.strip("() ").split(","), 1):
            edges = [edge.strip() for edge in axis.split(":")]
            values[Param("CTYPE", i)] = edges[0].upper().removesuffix("_LO")
            labels[Param("VALUES", i)] = keyword
            for kind, edge in zip(EDGES, edges, strict=False):
                column = table.column_named(edge)
                values[Param(kind, i)], labels[Param(kind, i)] = (
                    Ref(column or edge),
                    keyword,
                )
                if column is None or len(edges) > 2:
                    faults.append(
                        Fault(
                            keyword,
                            f"names {axis.strip()!r}, which is no column of this "
                            "table, nor a LO:HI pair of them. Correct it.",
                        )
                    )
        entry = replace(
            entry,
            values={**values, **entry.values},
            labels={**entry.labels, **labels},
            faults=tuple(faults),
        )
        entries = [e for e in entries if e is not old] + [entry]
    return entries


def _unlisted(entry: Entry, keyword: str, table: TableHeader) -> list[Fault]:
    """A doubt about axes that have only types, beside columns of bin edges."""
    if GEOMETRY & {param.name for param in entry.values} != {"CTYPE"}:
        return []
    edges = [name for name in table.columns if name.upper().endswith("_LO")]
    message = (
        f"is missing, so the axes of {entry.columns[0]!r} are bare pixel numbers. If "
        f"columns such as {listing(edges[:1])} list their values, name them in it."
    )
    return [Fault(keyword, message, "warns")] if edges else []


def cref_text(values: Mapping[Param, Any]) -> str:
    """The value of CREFn for an entry's values; empty if it lists no axis."""
    axes = [
        ":".join(
            values[Param(kind, i)].column for kind in EDGES if Param(kind, i) in values
        )
        for i in sorted(param.i for param in values if param.name == "LOWER")
    ]
    return f"({','.join(axes)})" if axes else ""


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    listed = sorted(param for param in values if param.name == "LOWER")
    if not listed:
        return values, shape
    lengths = []
    for param in listed:
        i = param.i
        lower = _cells(values.pop(param))
        upper = _cells(values.pop(Param("UPPER", i), lower))
        lengths.append(lower.shape[1] if lower.shape == upper.shape else -1)
        if lengths[-1] > 0:
            values[Param("VALUES", i)] = (lower + upper) / 2
        for name in ("CRVAL", "CRPIX", "CDELT"):  # the list says it all
            values.pop(Param(name, i), None)
    stated, real = [n for n in lengths if n != 1], [n for n in shape if n != 1]
    if min(lengths) < 1 or (stated != real and real != [math.prod(stated)]):
        raise entry.fault(
            listed[0],
            f"names columns whose lengths do not match the dimensions {shape} of "
            f"{entry.columns[0]!r}. Correct it, or keep the cells whole.",
        ).error()
    return values, tuple(lengths)


def _cells(values: Any) -> np.ndarray:
    """A row of values for each table row, less the padding of variable-length cells."""
    values = np.reshape(values, (-1, 1)) if np.ndim(values) < 2 else values
    values = values[:, ~(values == -np.inf).all(axis=0)]
    return np.where(np.isinf(values), np.nan, values)
