"""Interferometer data, whose keywords leave part of the coordinates to other tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._wcs.description import Description
from ..._wcs.errors import warn


def _bands(description: Description, axes: Sequence[Any]) -> int:
    """The length of the BAND or IF axis; 0 if there is none."""
    for kind, axis in zip(description.types.values(), axes, strict=False):
        if kind.name in ("BAND", "IF"):
            values = np.asarray(axis)
            return len(np.unique(values[np.isfinite(values)]))
    return 0


def warn_positions(description: Description, axes: Sequence[Any]) -> None:
    """Warn if the sky axes, among some world coordinates, hold only stand-ins."""
    pair = description.sky_axes
    if (
        pair
        and _bands(description, axes)
        and not any(np.asarray(axes[i - 1]).any() for i in pair)
    ):
        warn(
            f"{description.label('CRVAL', pair[0])} and its latitude are zero, which "
            "in visibility data stand for the position in the SOURCE table. Take it "
            "from there."
        )


def warn_frequencies(description: Description, axes: Sequence[Any]) -> None:
    """Warn if some world coordinates give several bands the same frequencies."""
    if description.of_kind("spectral") and _bands(description, axes) > 1:
        warn(
            "Every band gets the frequencies of the first. Add each band's offset, "
            "from the file's FREQUENCY or FQ table."
        )
