"""A coordinate description: the values of an image header, by parameter."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from astropy import units as u

from .axis_types import AxisType, axis_type
from .errors import Fault

MOST_AXES = 99

Number = Any  # a float, or a float array with one value per row
T = TypeVar("T")

SKY = frozenset({"RADESYS", "EQUINOX", "LONPOLE", "LATPOLE"})
SPECTRAL = frozenset(
    "RESTFRQ RESTWAV SPECSYS SSYSOBS SSYSSRC VELOSYS ZSOURCE VSOURCE VELANGL "
    "VELREF VELDEF".split()
)
TIME = frozenset(
    "TIMESYS TIMEUNIT TIMEOFFS DATEREF MJDREF MJDREFI MJDREFF JDREF JDREFI JDREFF "
    "TIMEZERI TIMEZERF TREFPOS TREFDIR PLEPHEM".split()
)
MATRICES = ("PC", "CD")


class Param(NamedTuple):
    """An image keyword without its letter: ``Param("PC", 1, 2)`` is PC1_2.

    Axes count from 1. ``j`` is the pixel axis of a matrix element, or the
    parameter number of PV and PS.
    """

    name: str
    i: int = 0
    j: int = 0

    def __str__(self) -> str:
        if self.name in (*MATRICES, "PV", "PS"):
            return f"{self.name}{self.i}_{self.j}"
        return f"{self.name}{self.i or ''}"

    @classmethod
    def from_text(cls, text: str) -> "Param":
        """The reverse of ``str``."""
        name, *numbers = re.split(r"(?<=[A-Z])(?=\d)|_", text)
        return cls(name, *map(int, numbers))

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes that it concerns."""
        if self.name in MATRICES:
            return self.i, self.j
        return (self.i,) if self.i else ()


def renumbered(
    values: Mapping[Param, T], new_axis: Mapping[int, int]
) -> dict[Param, T]:
    """Parameters under new axis numbers, without those of the other axes."""
    return {
        Param(param.name, *(new_axis[i] for i in param.axes), *extra): value
        for param, value in values.items()
        if all(i in new_axis for i in param.axes)
        for extra in [(param.j,) if param.name in ("PV", "PS") else ()]
    }


def is_per_row(value: object) -> bool:
    return isinstance(value, np.ndarray)


@dataclass(frozen=True, eq=False)
class Lookup:
    """One cell of the table that a -TAB axis refers to."""

    values: np.ndarray
    unit: str = ""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lookup)
            and self.unit == other.unit
            and np.array_equal(self.values, other.values, equal_nan=True)
        )


class LookupName(NamedTuple):
    """Where a `Lookup` is in its file."""

    extension: str
    version: int
    level: int
    column: str


@dataclass(frozen=True, eq=False)
class Description:
    """The coordinates of rows that share their axis types, units and frame names.

    A number is a float or an array over those rows, in the units of the
    standard. CUNIT holds a unit object. VALUES, which is no keyword, holds for
    each row the coordinate of each pixel along one axis.
    """

    naxis: int
    values: Mapping[Param, Any]
    labels: Mapping[Param, str] = field(default_factory=dict)  # as the file spells them
    lookups: Mapping[LookupName, Lookup] = field(default_factory=dict)

    def get(self, name: str, i: int = 0, j: int = 0, default: Any = None) -> Any:
        return self.values.get(Param(name, i, j), default)

    def named(self, *names: str) -> dict[Param, Any]:
        return {p: value for p, value in self.values.items() if p.name in names}

    def label(self, name: str, i: int = 0, j: int = 0) -> str:
        param = Param(name, i, j)
        return self.labels.get(param) or str(param)

    def fault(self, param: Param, message: str, **options: Any) -> Fault:
        return Fault(self.label(*param), message, **options)

    def updated(
        self, values: Mapping[Param, Any], without: Iterable[str] = ()
    ) -> "Description":
        """A copy without the parameters of some names, and with new values."""
        dropped = set(without)
        kept = {p: value for p, value in self.values.items() if p.name not in dropped}
        return replace(self, values={**kept, **values})

    @property
    def axes(self) -> range:
        return range(1, self.naxis + 1)

    @cached_property
    def types(self) -> dict[int, AxisType]:
        return {i: axis_type(self.get("CTYPE", i, default="")) for i in self.axes}

    @cached_property
    def units(self) -> dict[int, u.UnitBase]:
        return {
            i: self.get("CUNIT", i, default=self.types[i].default_unit)
            for i in self.axes
        }

    def of_kind(self, kind: str) -> list[int]:
        return [i for i in self.axes if self.types[i].kind == kind]

    @cached_property
    def sky_axes(self) -> tuple[int, int] | None:
        """The longitude and the latitude axis, if there is such a pair."""
        for lon in self.of_kind("longitude"):
            for lat in self.of_kind("latitude"):
                if self.types[lon].pairs_with(self.types[lat]):
                    return lon, lat
        return None

    @property
    def frame_names(self) -> frozenset[str]:
        """The parameters that fix the frames of the axes that this has."""
        names: frozenset[str] = SKY if self.sky_axes else frozenset()
        names |= SPECTRAL if self.of_kind("spectral") else frozenset()
        return names | TIME if self.of_kind("time") else names

    def lookup_name(self, i: int, m: int) -> LookupName:
        """Where axis ``i`` finds its coordinates (``m`` = 1) or its index (2)."""
        return LookupName(
            self.get("PS", i, 0, "").upper(),
            int(np.ravel(self.get("PV", i, 1, 1))[0]),
            int(np.ravel(self.get("PV", i, 2, 1))[0]),
            self.get("PS", i, m, "").upper(),
        )

    def take(self, rows: Any) -> "Description":
        """The description of some of the rows."""
        return self.updated(
            {p: value[rows] for p, value in self.values.items() if is_per_row(value)}
        )

    def with_axes(self, order: Sequence[int]) -> "Description":
        """Some of the axes, in a new order."""
        new_axis = {old: new for new, old in enumerate(order, 1)}
        return Description(
            len(order),
            renumbered(self.values, new_axis),
            renumbered(self.labels, new_axis),
            self.lookups,
        )
