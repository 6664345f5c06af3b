"""Finding the rows that agree."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def is_uniform(column: np.ndarray) -> bool:
    """Whether every row equals the first, taking NaN as equal to NaN."""
    same = column == column[:1]
    if column.dtype.kind == "f":
        same |= np.isnan(column) & np.isnan(column[:1])
    return bool(same.all())


def collapsed(value: Any) -> Any:
    """One value in place of a per-row array that does not vary."""
    if isinstance(value, np.ndarray) and value.ndim == 1 and len(value):
        return value[0].item() if is_uniform(value) else value
    return value


def row_groups(columns: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The positions of the rows that agree in all ``columns``, by first appearance."""
    group = None
    for column in columns:
        if group is None:
            group = np.zeros(len(column), int)
        if not is_uniform(column):
            kinds, kind = np.unique(column, return_inverse=True)
            group = np.unique(group * len(kinds) + kind, return_inverse=True)[1]
    if group is None or not len(group):
        return []
    order = np.argsort(group, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    return sorted(groups, key=lambda rows: rows[0])
