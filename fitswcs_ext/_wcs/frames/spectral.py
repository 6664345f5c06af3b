"""The standard of rest and the rest value of a spectral axis (Paper III)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from astropy import units as u

from ..axis_types import four_three
from ..keyword_table import SPECTRAL, Number, Param, is_per_row
from ..row_groups import are_equal

if TYPE_CHECKING:
    from astropy.coordinates import SpectralCoord

    from ..description import Description
    from .standards_of_rest import SightLines

_CONVENTIONS = {
    **{"VRAD": "radio", "RADI": "radio"},
    **{"VOPT": "optical", "ZOPT": "optical", "OPTI": "optical"},
    **{"VELO": "relativistic", "BETA": "relativistic", "RELA": "relativistic"},
}


@dataclass(frozen=True, eq=False)
class SpectralFrame:
    """What a spectral value is relative to.

    Attributes
    ----------
    standard_of_rest : str
        SPECSYS; blank if it is not stated.
    rest_frequency, rest_wavelength : float or None
        In Hz and in m.
    convention : str or None
        The Doppler convention of the axis type, else of VELDEF. It moves no
        coordinate, and so has no part in equality.
    """

    standard_of_rest: str = ""
    rest_frequency: Number | None = None
    rest_wavelength: Number | None = None
    convention: str | None = None

    KEYWORDS: ClassVar = SPECTRAL

    @classmethod
    def of(cls, description: "Description") -> "SpectralFrame":
        def stated(name: str) -> Number | None:
            value = description.get(name, default=0.0)
            return value if np.any(value > 0) else None  # 0 is written for "none"

        names = [description.types[i].name for i in description.of_kind("spectral")[:1]]
        names.append(description.get("VELDEF", default="").upper()[:4])
        return cls(
            description.get("SPECSYS", default="").upper(),
            stated("RESTFRQ"),
            stated("RESTWAV"),
            next(filter(None, map(_CONVENTIONS.get, names)), None),
        )

    @staticmethod
    def splits_rows(param: Param, values: np.ndarray) -> np.ndarray | None:
        """A key that differs between rows that state their rest value differently."""
        if param.name == "VELREF":
            return values
        return np.isnan(values) if param.keyword.quantity == "rest value" else None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SpectralFrame):
            return False
        ours, theirs = self.cards(), other.cards()
        return all(are_equal(ours.get(p), theirs.get(p)) for p in ours | theirs)

    def __hash__(self) -> int:
        return hash(self.standard_of_rest)

    def cards(self) -> dict[Param, Any]:
        cards = {
            Param("SPECSYS"): self.standard_of_rest or None,
            Param("RESTFRQ"): self.rest_frequency,
            Param("RESTWAV"): self.rest_wavelength,
        }
        return {param: value for param, value in cards.items() if value is not None}

    def rest(self, shape: int | tuple[int, ...] = -1) -> u.Quantity | None:
        """The rest frequency or wavelength; it gets ``shape`` if it varies by row."""
        for value, unit in ((self.rest_frequency, u.Hz), (self.rest_wavelength, u.m)):
            if is_per_row(value):
                return np.where(value > 0, value, np.nan).reshape(shape) * unit
            if value is not None:
                return value * unit
        return None

    def to_astropy(
        self, values: u.Quantity, sightlines: "SightLines", shape: tuple[int, ...]
    ) -> "SpectralCoord":
        """Values in this frame; attributes that vary by row get ``shape``."""
        from .spectral_coord import observer_and_target, spectral_coord

        observer, target = observer_and_target(sightlines, self.standard_of_rest, shape)
        return spectral_coord(
            values,
            doppler_rest=self.rest(shape),
            doppler_convention=self.convention,
            observer=observer,
            target=target,
        )


def in_standard_of_rest(
    description: "Description", standard: str, redshift: Number | None
) -> "Description":
    """With the SPECSYS of the new frame, and no keyword that held only for the old.

    ``redshift`` is one that was taken out of the axis. No coordinate is changed.
    """
    old = description.get("SPECSYS", default="")
    # Blank is stated, since in a table a missing SPECSYS would be inherited.
    values: dict[Param, Any] = {Param("SPECSYS"): standard}
    stale = ["VELOSYS"]
    if redshift is not None:
        if old == "SOURCE" and description.named("ZSOURCE"):  # a further correction
            before = description.get("ZSOURCE")
            redshift = before + redshift + before * redshift
            old = description.get("SSYSSRC", default="")
        values |= {Param("ZSOURCE"): redshift, Param("SSYSSRC"): old}
        stale += ["VSOURCE", "VELANGL"]
    elif description.named("ZSOURCE", "VSOURCE"):
        values[Param("SSYSSRC")] = description.get("SSYSSRC", default=old)
    return description.updated(values, without=stale)


def in_air(vacuum: u.Quantity, label: str) -> u.Quantity:
    """The inverse of `in_vacuum`."""
    air = vacuum
    for _ in range(4):  # each round gains four digits or more
        air = air * (vacuum / in_vacuum(air, label)).to(u.one)
    return air


def in_vacuum(air: u.Quantity, label: str) -> u.Quantity:
    """Air wavelengths in vacuum, which is what a SpectralCoord holds."""
    from ..wcslib import build_wcs

    # An AWAV axis translated to WAVE-A2W, at unit increment in air.
    wcs = build_wcs(1, {Param("CTYPE", 1): "AWAV", Param("CRVAL", 1): 5e-7}, {}, label)
    wcs.wcs.sptr(four_three("WAVE", "A2W"))
    offsets = air.to_value(u.m).reshape(-1, 1) - 5e-7
    finite = np.isfinite(offsets[:, 0])
    if finite.any():
        offsets[finite] = wcs.wcs_pix2world(offsets[finite], 1)
    return (offsets.reshape(air.shape) * u.m).to(air.unit)
