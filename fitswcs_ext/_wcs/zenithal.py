"""The gnomonic (TAN) and orthographic (SIN) projections in closed form."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u

from . import sphere
from .blocks import in_blocks
from .description import Description
from .linear import LinearStep, along_rows, sum_terms, term
from .sky_parameters import fiducial_point, lonpole

_ROUNDING = 1e-15  # in a component of a unit vector


class Zenithal:
    """A TAN or SIN pair, with the linear step folded into each block."""

    @staticmethod
    def covers(description: Description, axes: tuple[int, int]) -> bool:
        lat = axes[1]
        parameters = {p: v for p, v in description.named("PV").items() if p.i in axes}
        return description.types[lat].algorithm in ("TAN", "SIN") and all(
            p.i == lat and p.j <= 2 and not np.any(v) for p, v in parameters.items()
        )

    def __init__(self, description: Description, axes: tuple[int, int]) -> None:
        self.axes = axes
        self._is_tan = description.types[axes[1]].algorithm == "TAN"
        self._degrees = [description.units[i].to(u.deg) for i in axes]
        lon, lat = fiducial_point(description, axes)
        self._pole = (lon, lat, *sphere.cos_sin(lat))
        self._turn = sphere.cos_sin(lonpole(description, axes))

    def to_world(
        self, linear: LinearStep, pixels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        cos, sin = self._turn
        across, along = (linear.scales(i) for i in self.axes)
        terms = []
        for j in sorted({*across, *along}):
            x = across.get(j, 0.0) * math.radians(self._degrees[0])
            y = along.get(j, 0.0) * math.radians(self._degrees[1])
            east, north = -x * cos - y * sin, x * sin - y * cos
            terms += term(pixels[j - 1], linear.crpix[j], east, north)
        pole = [along_rows(value, pixels[0].ndim) for value in self._pole]
        return in_blocks(self._deproject, [*pole, *terms], 2, spare=4)

    def _deproject(self, arrays: list[np.ndarray], *inputs: Any) -> None:
        _, _, east, north, *spare = arrays
        sum_terms([east, north], spare, inputs[4:])
        up: Any = 1.0
        if not self._is_tan:
            up = np.square(east)
            up += np.square(north, out=spare[0])
            np.sqrt(np.subtract(1, up, out=up), out=up)
        sphere.to_celestial(arrays, up, *inputs[:4])

    def to_intermediate(self, world: Sequence[np.ndarray]) -> list[np.ndarray]:
        fixed = [along_rows(v, world[0].ndim) for v in (*self._turn, *self._pole)]
        return in_blocks(self._project, [*world, *fixed], 2, spare=4)

    def _project(self, arrays: list[np.ndarray], *inputs: Any) -> None:
        x, y, east, north, up, spare = arrays
        lon, lat, cos, sin, *pole = inputs
        sphere.to_native([east, north, up, spare, x], lon, lat, *pole)
        # The horizon is in the SIN projection, and is not in TAN.
        lowest = _ROUNDING if self._is_tan else -_ROUNDING
        if np.fmin.reduce(up, axis=None) < lowest:
            np.copyto(east, np.nan, where=up < lowest)
        if self._is_tan:
            east /= up
            north /= up
        across, along = (math.degrees(1) / degrees for degrees in self._degrees)
        np.multiply(north, sin * across, out=x)
        x -= np.multiply(east, cos * across, out=spare)
        np.multiply(north, cos * -along, out=y)
        y -= np.multiply(east, sin * along, out=spare)
