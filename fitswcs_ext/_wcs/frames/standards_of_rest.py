"""The velocity between two standards of rest (SPECSYS), for many rows at once.

As in astropy's SpectralCoord, only the component along the line of sight counts:
there is no transverse Doppler shift and no gravitational redshift.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import erfa
import numpy as np
from astropy import units as u

from ..axis_types import EQUATORIAL, PROJECTIONS
from ..description import Description, Number, Param, is_per_row
from ..errors import CoordinateError, listing
from ..row_groups import RowGroup
from ..sky_parameters import fiducial_point, reference_system
from ..spectral_axes import SPEED_OF_LIGHT
from ..transform import Transform
from .celestial import is_on_sky, sky_frame
from .earth_motion import Earth, without_aberration
from .observer import location, mjd

# The SPECSYS values of WCS Paper III (Greisen et al. 2006, Table 12).
STANDARDS_OF_REST = (
    *("TOPOCENT", "GEOCENTR", "BARYCENT", "HELIOCEN", "LSRK", "LSRD"),
    *("GALACTOC", "LOCALGRP", "CMBDIPOL", "SOURCE"),
)
_HORIZONTAL = ("AZ", "AZIMUTH")
_ON_THE_GROUND = (6.3e6, 6.5e6)  # m from the geocentre


class MissingKeywordError(CoordinateError):
    """The site, the date, the pointing or the like is not stated."""


def checked_standard(specsys: object) -> str:
    """A user's ``specsys`` argument as its SPECSYS value."""
    name = specsys.strip().upper() if isinstance(specsys, str) else None
    if name not in STANDARDS_OF_REST:
        raise CoordinateError(
            f"specsys={specsys!r} is no standard of rest. Leave it out, or give one "
            f"of {listing(STANDARDS_OF_REST)}."
        )
    return str(name)


@cache
def solar_motions() -> dict[str, np.ndarray]:
    """The barycentre's velocity in each inertial standard of rest: ICRS, in m/s."""
    from astropy.coordinates import FK4, ICRS, Galactic

    def towards(frame: FK4 | Galactic) -> np.ndarray:
        return frame.transform_to(ICRS()).cartesian.xyz.value

    def galactic(lon: float, lat: float) -> np.ndarray:
        return towards(Galactic(lon * u.deg, lat * u.deg))

    rotation = galactic(90, 0)
    peculiar = 9 * galactic(0, 0) + 12 * rotation + 7 * galactic(0, 90)
    in_km_per_s = {
        "BARYCENT": np.zeros(3),
        # Gordon 1975.
        "LSRK": 20 * towards(FK4(270 * u.deg, 30 * u.deg, equinox="B1900")),
        # Delhaye 1965.
        "LSRD": peculiar,
        # The 220 km/s of Kerr & Lynden-Bell 1986 is the speed of the LSR, so the
        # Sun's own motion is added, as in SLALIB and at the GBT. astropy omits it.
        "GALACTOC": peculiar + 220 * rotation,
        # IAU Transactions XVI B, p. 201.
        "LOCALGRP": 300 * rotation,
        # Bennett et al. 2003.
        "CMBDIPOL": 368 * galactic(263.85, 48.25),
    }
    return {name: 1e3 * velocity for name, velocity in in_km_per_s.items()}


class LineOfSight:
    """The site, date and pointing of some rows, and the velocities that follow.

    Each is looked up only when it is needed, so LSRK to BARYCENT takes no date.
    Vectors are on ICRS axes, with the shape (3,) or (rows, 3); a null row is NaN.

    Parameters
    ----------
    description : Description
        Of rows that share their axis types.
    shape : tuple of int or None
        Of a cell or an image, in FITS order; empty if unknown; None in a pixel list.
    angles : tuple of array, optional
        The longitude and latitude of each row of a pixel list, in degrees.
    """

    def __init__(
        self,
        description: Description,
        shape: tuple[int, ...] | None,
        angles: tuple[Number, Number] | None = None,
    ) -> None:
        self._description, self._shape, self._angles = description, shape, angles

    def recession(self, new: str) -> Number:
        """The speed of ``new`` in the axis's own frame: m/s, away from the source."""
        old = self._standard("SPECSYS")
        if old == new:
            return 0.0
        if "SOURCE" not in (old, new):
            return self._between(old, new)
        redshift, measured_in = self._source_motion(old)
        # Rapidities add, where velocities near that of light do not.
        rapidity = np.log1p(redshift)
        if old == "SOURCE":
            rapidity += np.arctanh(self._between(measured_in, new) / SPEED_OF_LIGHT)
        else:
            step = np.arctanh(self._between(old, measured_in) / SPEED_OF_LIGHT)
            rapidity = step - rapidity
        return SPEED_OF_LIGHT * np.tanh(rapidity)

    def _between(self, old: str, new: str) -> Number:
        if old == new:
            return 0.0
        change = self.velocity(old) - self.velocity(new)
        return np.einsum("...i,...i", change, self.direction)

    def _standard(self, keyword: str) -> str:
        name = self._description.get(keyword, default="").upper()
        if not name:
            raise self._missing("standard of rest", keyword)
        if name not in STANDARDS_OF_REST:
            raise self._description.fault(
                Param(keyword),
                f"is {name!r}, which is none of the standards of rest "
                f"{listing(STANDARDS_OF_REST)}. Correct it.",
            ).error()
        return name

    def _source_motion(self, own: str) -> tuple[Number, str]:
        """The redshift of the source, and the standard of rest that it is given in."""
        redshift = self._description.get("ZSOURCE")
        if redshift is None:
            if (velocity := self._description.get("VSOURCE")) is None:
                raise self._missing("redshift of the source", "ZSOURCE")
            redshift = np.expm1(np.arctanh(velocity / SPEED_OF_LIGHT))
        if own != "SOURCE" and not self._description.get("SSYSSRC"):
            return redshift, own
        if (standard := self._standard("SSYSSRC")) == "SOURCE":
            raise self._missing("standard of rest of ZSOURCE", "SSYSSRC")
        return redshift, standard

    def velocity(self, standard: str) -> np.ndarray:
        """The barycentric velocity, in m/s, of any standard of rest but SOURCE."""
        if standard == "TOPOCENT":
            return self.earth.velocity + self.site_motion[1]
        if standard == "GEOCENTR":
            return self.earth.velocity
        if standard == "HELIOCEN":
            return self.earth.sun_velocity
        return -solar_motions()[standard]

    @cached_property
    def earth(self) -> Earth:
        """The Earth at the middle of the observation, or else at its start."""
        description = self._description
        date = mjd(description, "AVG")
        if date is None and (date := mjd(description, "OBS")) is None:
            raise self._missing("date", "DATE-OBS", "MJD-OBS")
        scale = description.get("TIMESYS", default="UTC").upper().partition("(")[0]
        return Earth(np.asarray(date), scale.lower())

    @cached_property
    def _site(self) -> np.ndarray:
        """The observatory's ITRS position, in m."""
        place = location(self._description, (-1,))
        if place is None:
            raise self._missing("site", "OBSGEO-L")
        return np.stack([x.to_value(u.m) for x in place.geocentric], axis=-1)

    @cached_property
    def site_motion(self) -> tuple[np.ndarray, np.ndarray]:
        """The observatory's geocentric position and velocity."""
        return self.earth.site(self._site)

    @cached_property
    def direction(self) -> np.ndarray:
        """The unit vector towards the source, as seen from the barycentre."""
        description = self._description
        pair = description.sky_axes
        if pair is None or not is_on_sky(description):
            raise MissingKeywordError(
                "The pointing is not stated: no CTYPE names a pair of celestial axes. "
                "Add them, such as RA and DEC, with the pointing as their CRVAL."
            )
        lon, lat = np.radians(np.broadcast_arrays(*self._pointing(pair)))
        lat = np.where(np.abs(lat) <= np.pi / 2, lat, np.nan)
        name = description.types[pair[0]].name
        if name in (*_HORIZONTAL, "HA"):
            fixed = _terrestrial(lon, lat, self._site, name in _HORIZONTAL)
            apparent = self.earth.from_terrestrial(fixed)
            return without_aberration(apparent, self.velocity("TOPOCENT"))
        vector = _unit_vector(lon, lat)
        if name in EQUATORIAL and reference_system(description)[0] == "GAPPT":
            apparent = self.earth.from_true_equinox(vector, ecliptic=name != "RA")
            return without_aberration(apparent, self.earth.velocity)
        return _in_icrs(description, vector)

    def _pointing(self, pair: tuple[int, int]) -> tuple[Number, Number]:
        """The longitude and latitude, in degrees, that stand for each spectrum."""
        description, shape = self._description, self._shape
        if self._angles is not None:
            return self._angles
        algorithms = {description.types[i].algorithm for i in pair}
        if shape is None and not algorithms & PROJECTIONS:
            raise MissingKeywordError(
                "Each row of this pixel list has its own pointing. Name its sky "
                "columns too, as in system(table, 'FREQ', 'RA', 'DEC').spectral(...)."
            )
        for i in pair:
            if description.get("CRVAL", i) is None and "TAB" not in algorithms:
                raise self._missing("pointing", Param("CRVAL", i))
        crpix = [description.get("CRPIX", i) for i in pair]
        # A single spectrum is where its one pixel is. For a cube, as in astropy,
        # the reference point serves every pixel.
        is_single = shape and all(shape[i - 1 : i] in ((), (1,)) for i in pair)
        if is_single and all(value is not None for value in crpix):
            if all(np.all(value == 1) for value in crpix) and "TAB" not in algorithms:
                return fiducial_point(description, pair)
        elif "TAB" not in algorithms:
            return fiducial_point(description, pair)
        sky = description.with_axes(pair)
        lon, lat = (
            np.squeeze(angle) * sky.units[i].to(u.deg)
            for i, angle in enumerate(Transform(sky).to_world([np.ones(1)] * 2), 1)
        )
        return lon, lat

    def _missing(self, what: str, *keywords: str | Param) -> MissingKeywordError:
        names = " or ".join(map(str, keywords))
        return MissingKeywordError(f"The {what} is not stated. Give {names}.")


def recession_by_row(
    sightlines: Sequence[tuple[RowGroup, LineOfSight]], nrows: int, standard: str
) -> np.ndarray:
    """`LineOfSight.recession` for every row; NaN where a row is null."""
    speeds = np.full(nrows, np.nan)
    errors = []
    for group, sightline in sightlines:
        try:
            speeds[group.index] = sightline.recession(standard)
        except MissingKeywordError as error:
            errors.append(error)
    if errors and len(errors) == len(sightlines):
        raise errors[0]
    return speeds


def _unit_vector(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1
    )


def _terrestrial(
    lon: np.ndarray, lat: np.ndarray, site: np.ndarray, is_horizontal: bool
) -> np.ndarray:
    """An azimuth and elevation, or an hour angle and declination, as an ITRS vector."""
    with np.errstate(invalid="ignore"):  # null rows
        east, north, _, _ = erfa.ufunc.gc2gd(erfa.WGS84, site)
        if is_horizontal:  # taken to be free of refraction
            lon, lat = erfa.ae2hd(lon, lat, north)
    return _unit_vector(*np.broadcast_arrays(east - lon, lat))


def _in_icrs(description: Description, vector: np.ndarray) -> np.ndarray:
    """Directions in a frame that is fixed on the sky, such as FK4 or galactic."""
    from astropy import coordinates

    equinoxes = description.get("EQUINOX")
    if is_per_row(equinoxes):  # an astropy frame has one equinox
        vector = np.broadcast_to(vector, (len(equinoxes), 3)).copy()
        for equinox in np.unique(equinoxes):
            rows = equinoxes == equinox
            same = description.updated({Param("EQUINOX"): float(equinox)})
            vector[rows] = _in_icrs(same, vector[rows])
        return vector
    frame = sky_frame(description.updated({}, without=["DATE-OBS", "MJD-OBS"]), (-1,))
    if isinstance(frame, coordinates.HeliocentricMeanEcliptic):  # no parallax
        frame = coordinates.BarycentricMeanEcliptic(equinox=frame.equinox)
    point = coordinates.CartesianRepresentation(vector, xyz_axis=-1)
    icrs = frame.realize_frame(point).transform_to(coordinates.ICRS()).cartesian
    return (icrs / icrs.norm()).get_xyz(xyz_axis=-1).value
