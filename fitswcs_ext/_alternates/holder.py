"""What a header, a WCS and a table have in common: a description to derive from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table

from .._header.keywords import checked_letter
from .._wcs.card_text import is_header_text
from .._wcs.description import Description, Param
from .._wcs.errors import CoordinateError
from .._wcs.row_groups import RowGroup, collapsed

_LONGEST_TEXT = 68  # of a card; WCSLIB does not follow CONTINUE


class Holder(ABC):
    """An object with the description to start from, and room for an alternate.

    Attributes
    ----------
    row groups : list of RowGroup
        The source description, none of it broken.
    columns : tuple of str
        The column of each axis, in a pixel list.
    table : Table or None
        The table, if it is one.
    has_rows : bool
        Whether each row may have a frame of its own.
    """

    row_groups: list[RowGroup]
    columns: tuple[str, ...] = ()
    table: Table | None = None
    has_rows = False

    def __init__(self, key: str, name: str) -> None:
        self.key = checked_letter(key)
        if not (
            isinstance(name, str)
            and is_header_text(name)
            and len(name) + name.count("'") <= _LONGEST_TEXT
        ):
            raise CoordinateError(
                f"name={name!a} cannot be a WCSNAME, which is at most {_LONGEST_TEXT} "
                "characters of printable ASCII, with no line breaks. Change it."
            )
        self._name = name

    @property
    def first(self) -> Description:
        """The description of the first rows that have one."""
        return next(group.description for group in self.row_groups if group.description)

    def pixel_range(self, group: RowGroup, j: int) -> tuple[float, float] | None:
        """The first and the last pixel on an axis, if they are known."""
        return (1, (*group.shape[j - 1 : j], 1)[0]) if any(group.shape) else None

    def derive(
        self,
        change: Callable[[Description, RowGroup, np.ndarray], Description],
        numbers: np.ndarray | None = None,
    ) -> Any:
        """A copy of the object with the alternate that ``change`` makes.

        ``numbers`` has one axis, or a second and last one if it varies by row;
        ``change`` gets those of a row group's rows. A row with a NaN becomes null.
        """
        row_groups = []
        for group, own in self._with_numbers(
            np.empty(0) if numbers is None else numbers
        ):
            if group.description:
                new = self._finished(change(group.description, group, own))
                group = replace(group, description=new)
            row_groups.append(group)
        return self._with_alternate(row_groups)

    def _with_numbers(
        self, numbers: np.ndarray
    ) -> Iterator[tuple[RowGroup, np.ndarray]]:
        for group in self.row_groups:
            if numbers.ndim == 1 or group.description is None:
                yield group, numbers
                continue
            rows, own = (
                np.arange(numbers.shape[1])[group.index],
                numbers[:, group.index],
            )
            null = np.isnan(own).any(axis=0)
            if null.any():
                yield RowGroup(rows[null], None, group.shape), own[:, null]
            if not null.all():
                known = group.description.take(~null)
                yield RowGroup(rows[~null], known, group.shape), own[:, ~null]

    def _finished(self, description: Description) -> Description:
        """With its name, and with a constant for whatever all rows share."""
        values = {
            param: value.item() if isinstance(value, np.generic) else collapsed(value)
            for param, value in description.values.items()
        }
        return description.updated({**values, Param("WCSNAME"): self._name})

    def _letter_is_taken(self, where: str) -> CoordinateError:
        return CoordinateError(
            f"key={self.key!r} is already used {where}. Choose another letter, or "
            "pass overwrite=True to replace that description."
        )

    @abstractmethod
    def _with_alternate(self, row_groups: list[RowGroup]) -> Any:
        """A copy of the object that has ``row_groups`` as letter ``key``."""
