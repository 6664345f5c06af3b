"""Some rows that have one description."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .description import Description
from .errors import Fault


@dataclass(frozen=True)
class Part:
    """Some rows and their description.

    With no description the rows are null, or broken if there are ``faults``.
    """

    rows: np.ndarray | None  # positions among the rows asked for; None is all
    description: Description | None
    shape: tuple[int, ...] = ()  # of a cell, in FITS order
    faults: tuple[Fault, ...] = ()

    @property
    def index(self) -> Any:
        return slice(None) if self.rows is None else self.rows
