"""What a header, a WCS and a table have in common: a description to derive from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table

from .._keywords.spellings import checked_letter
from .._model.card_text import is_header_text
from .._model.description import Description, Param
from .._model.errors import CoordinateError
from .._model.parts import Part
from .._model.row_groups import collapsed

_LONGEST_TEXT = 68  # of a card; WCSLIB does not follow CONTINUE


class Holder(ABC):
    """An object with the description to start from, and room for an alternate.

    Attributes
    ----------
    parts : list of Part
        The source description, none of it broken.
    columns : tuple of str
        The column of each axis, in a pixel list.
    table : Table or None
        The table, if it is one.
    has_rows : bool
        Whether each row may have a frame of its own.
    """

    parts: list[Part]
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
        return next(part.description for part in self.parts if part.description)

    def pixel_range(self, part: Part, j: int) -> tuple[float, float] | None:
        """The first and the last pixel on an axis, if they are known."""
        return (1, (*part.shape[j - 1 : j], 1)[0]) if any(part.shape) else None

    def derive(
        self,
        change: Callable[[Description, Part, np.ndarray], Description],
        numbers: np.ndarray | None = None,
    ) -> Any:
        """A copy of the object with the alternate that ``change`` makes.

        ``numbers`` has one axis, or a second and last one if it varies by row;
        ``change`` gets those of a part's rows. A row with a NaN becomes null.
        """
        parts = []
        for part, own in self._with_numbers(
            np.empty(0) if numbers is None else numbers
        ):
            if part.description:
                new = self._finished(change(part.description, part, own))
                part = replace(part, description=new)
            parts.append(part)
        return self._with_alternate(parts)

    def _with_numbers(self, numbers: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        for part in self.parts:
            if numbers.ndim == 1 or part.description is None:
                yield part, numbers
                continue
            rows, own = np.arange(numbers.shape[1])[part.index], numbers[:, part.index]
            null = np.isnan(own).any(axis=0)
            if null.any():
                yield Part(rows[null], None, part.shape), own[:, null]
            if not null.all():
                known = part.description.take(~null)
                yield Part(rows[~null], known, part.shape), own[:, ~null]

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
    def _with_alternate(self, parts: list[Part]) -> Any:
        """A copy of the object that has ``parts`` as letter ``key``."""
