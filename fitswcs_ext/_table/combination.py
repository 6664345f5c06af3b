"""Several pixel-list systems, or some axes of one, as a single set of parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model.arrangement import side_by_side
from .._model.parts import Part
from .._model.row_groups import row_groups


def combined(each: Sequence[list[Part]], nrows: int) -> list[Part]:
    """The parts of independent systems, side by side."""
    if len(each) == 1:
        return each[0]
    if all(len(parts) == 1 for parts in each):
        return [_joined([parts[0] for parts in each])]
    kinds = [np.zeros(nrows, int) for _ in each]
    for kind, parts in zip(kinds, each, strict=True):
        for k, part in enumerate(parts):
            kind[part.index] = k
    result = []
    for rows in row_groups(kinds):
        pieces = [
            _of_rows(parts[kind[rows[0]]], rows)
            for kind, parts in zip(kinds, each, strict=True)
        ]
        result.append(replace(_joined(pieces), rows=rows))
    return result


def _of_rows(part: Part, rows: np.ndarray) -> Part:
    within = rows if part.rows is None else np.searchsorted(part.rows, rows)
    return replace(part, description=part.description and part.description.take(within))


def _joined(parts: Sequence[Part]) -> Part:
    descriptions = [part.description for part in parts if part.description]
    faults = tuple(fault for part in parts for fault in part.faults)
    whole = side_by_side(descriptions) if len(descriptions) == len(parts) else None
    return Part(None, whole, faults=faults)
