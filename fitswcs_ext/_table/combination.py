"""Several pixel-list systems, or some axes of one, as a single set of row groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._wcs.arrangement import side_by_side
from .._wcs.row_groups import RowGroup, group_rows


def combined(each: Sequence[list[RowGroup]], nrows: int) -> list[RowGroup]:
    """The row groups of independent systems, side by side."""
    if len(each) == 1:
        return each[0]
    if all(len(row_groups) == 1 for row_groups in each):
        return [_joined([row_groups[0] for row_groups in each])]
    kinds = [np.zeros(nrows, int) for _ in each]
    for kind, row_groups in zip(kinds, each, strict=True):
        for k, group in enumerate(row_groups):
            kind[group.index] = k
    result = []
    for rows in group_rows(kinds):
        pieces = [
            _of_rows(row_groups[kind[rows[0]]], rows)
            for kind, row_groups in zip(kinds, each, strict=True)
        ]
        result.append(replace(_joined(pieces), rows=rows))
    return result


def _of_rows(group: RowGroup, rows: np.ndarray) -> RowGroup:
    within = rows if group.rows is None else np.searchsorted(group.rows, rows)
    return replace(
        group, description=group.description and group.description.take(within)
    )


def _joined(row_groups: Sequence[RowGroup]) -> RowGroup:
    descriptions = [group.description for group in row_groups if group.description]
    faults = tuple(fault for group in row_groups for fault in group.faults)
    whole = side_by_side(descriptions) if len(descriptions) == len(row_groups) else None
    return RowGroup(None, whole, faults=faults)
