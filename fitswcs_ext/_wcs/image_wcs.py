"""A description as an ordinary `astropy.wcs.WCS`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .axis_types import EQUATORIAL, PROJECTIONS, four_three
from .card_text import is_header_text
from .comparison import canonical_form
from .description import SKY, Description, Param, is_per_row
from .errors import CoordinateError, warn
from .frames.celestial import require_known_system
from .frames.observer import location, mjd
from .frames.time import epoch_as_mjd, time_offset
from .linear import LinearStep
from .lookup_tables import tabulated, used_lookups
from .merging import complete
from .sky_parameters import fiducial_point, is_polar_distance
from .spectral_axes import si_scale
from .wcslib import build_wcs

if TYPE_CHECKING:
    from astropy.wcs import WCS

_NOT_FOR_WCSLIB = frozenset(
    "VELDEF VELREF VSOURCE DATE-OBS DATE-AVG OBSGEO-L OBSGEO-B OBSGEO-H".split()
)


def image_wcs(
    description: Description,
    extra_cards: Sequence[fits.Card] = (),
    extra_hdus: Sequence[Any] = (),
) -> "WCS":
    """The WCS of a valid description whose rows all have the same coordinates."""
    description = tabulated(description)
    for param, value in canonical_form(description).values.items():
        if is_per_row(value):
            raise CoordinateError(
                f"{description.label(*param)} changes from row to row, and a WCS "
                "describes one row. Say which, as in wcs(row=0)."
            )
    require_known_system(description)
    values = standard_axes(description) | _circumstances(description)
    for param, value in complete(description).values.items():
        if param.name not in (*_NOT_FOR_WCSLIB, *_LINEAR):
            values.setdefault(param, value)
    pair = description.sky_axes
    if not pair or description.types[pair[0]].name not in EQUATORIAL:
        # astropy would let RADESYS outrank the axis types.
        unwanted = {"RADESYS", "EQUINOX"} if pair else SKY
        values = {p: value for p, value in values.items() if p.name not in unwanted}
    for name in ("LONPOLE", "LATPOLE"):
        if description.get(name) is None:
            values.pop(Param(name), None)
    values = {p: value for p, value in values.items() if _fits_a_card(value)}
    return build_wcs(
        description.naxis,
        values,
        used_lookups(description),
        description.label("CTYPE", 1),
        extra_cards,
        extra_hdus,
    )


_LINEAR = ("CRPIX", "CRVAL", "CDELT", "PC")


def _fits_a_card(value: Any) -> bool:
    if isinstance(value, str):
        return is_header_text(value) and len(value) + value.count("'") <= 68
    if isinstance(value, float):
        return bool(np.isfinite(value))
    return not is_per_row(value) and value != u.dimensionless_unscaled


def standard_axes(description: Description) -> dict[Param, Any]:
    """The linear step, types and units, in the forms that WCSLIB takes."""
    values: dict[Param, Any] = LinearStep.of(description).values()
    errors = description.named("CRDER", "CSYER")
    values |= errors
    for i, kind in description.types.items():
        unit, scale = description.units[i], 1.0
        if kind.algorithm != "TAB" and kind.is_celestial and kind.takes(unit):
            unit, scale = u.deg, unit.to(u.deg)
        elif kind.algorithm != "TAB" and kind.kind == "spectral" and kind.takes(unit):
            scale = si_scale(description, i)
            unit = kind.default_unit
        for name in ("CRVAL", "CDELT", "CRDER", "CSYER"):
            if Param(name, i) in values:
                values[Param(name, i)] = values[Param(name, i)] * scale
        values[Param("CUNIT", i)] = unit
        if kind.unknown_code:
            values[Param("CTYPE", i)] = kind.name
    pair = description.sky_axes
    if (
        pair
        and description.types[pair[0]].algorithm in ("TAN", "TPV")
        and description.named("PV")
    ):
        _require_polynomial_axes_first(description, pair)
        # WCSLIB applies the TPV polynomial before CDELT, so CDELT must be 1.
        for param in [p for p in values if p.name == "PC" and p.i in pair]:
            values[param] = values[param] * values[Param("CDELT", param.i)]
        values |= {Param("CDELT", i): 1.0 for i in pair}
    if pair and is_polar_distance(description, pair[1]):
        warn(
            f"{description.label('CTYPE', pair[1])} is a polar distance, which a WCS "
            "cannot give: its axis is the latitude, 90 degrees less that distance."
        )
        values[Param("CRVAL", pair[1])] = fiducial_point(description, pair)[1]
    if pair and description.types[pair[0]].name in ("LONG", "AZ", "HA"):
        code, name = (
            description.types[pair[0]].algorithm,
            description.types[pair[0]].name,
        )
        if code in PROJECTIONS:
            values[Param("CTYPE", pair[0])] = four_three(f"{name[:2]}LN", code)
            values[Param("CTYPE", pair[1])] = four_three(f"{name[:2]}LT", code)
    return values


def has_polynomial(description: Description) -> bool:
    """Whether its sky axes have TPV terms, which SCAMP also gives to TAN."""
    pair = description.sky_axes
    code = description.types[pair[0]].algorithm if pair else ""
    if pair is None or code not in ("TAN", "TPV"):
        return False
    terms = [p for p, v in description.named("PV").items() if p.i in pair and np.any(v)]
    return any(code == "TPV" or p.i == pair[1] or p.j > 4 for p in terms)


def _require_polynomial_axes_first(
    description: Description, pair: tuple[int, int]
) -> None:
    """WCSLIB feeds a TPV polynomial from axes 1 and 2, whatever their types."""
    if pair != (1, 2) and has_polynomial(description):
        raise description.fault(
            Param("CTYPE", pair[0]),
            "has a TPV polynomial, which astropy.wcs gets wrong unless the longitude "
            "and the latitude are the first and the second axis. Name them in that "
            "order, or use world() or skycoord().",
        ).error()


def _circumstances(description: Description) -> dict[Param, Any]:
    """The time and the place, as the numbers that astropy reads."""
    values = {
        Param(f"MJD-{which}"): mjd(description, which) for which in ("OBS", "AVG")
    }
    if description.named("TIMEZERI", "TIMEZERF"):
        values[Param("TIMEOFFS")] = time_offset(description)
    values |= epoch_as_mjd(description)
    site = location(description, -1)
    if site is not None and site.isscalar:
        for letter, length in zip("XYZ", site.geocentric, strict=True):
            values[Param(f"OBSGEO-{letter}")] = float(length.to_value(u.m))
    return {param: value for param, value in values.items() if value is not None}
