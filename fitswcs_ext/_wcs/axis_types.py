"""What a CTYPE value means."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from astropy import units as u

ZENITHAL = frozenset("AZP SZP TAN STG SIN ARC ZPN ZEA AIR XPH NCP TPV".split())
CONIC = frozenset("COP COE COD COO".split())
PROJECTIONS = (
    ZENITHAL
    | CONIC
    | frozenset("CYP CEA CAR MER SFL PAR MOL AIT BON PCO TSC CSC QSC HPX GLS".split())
)
# The longitudes to which RADESYS and EQUINOX apply.
EQUATORIAL = ("RA", "ELON", "HLON")
# The spectral types between which a change of unit alone converts.
INTERCHANGEABLE = frozenset({"FREQ", "WAVE", "ENER", "WAVN"})
SPECTRAL_UNITS = {
    "FREQ": u.Hz,
    "AFRQ": u.rad / u.s,
    "ENER": u.J,
    "WAVN": u.m**-1,
    "VRAD": u.m / u.s,
    "WAVE": u.m,
    "VOPT": u.m / u.s,
    "ZOPT": u.dimensionless_unscaled,
    "AWAV": u.m,
    "VELO": u.m / u.s,
    "BETA": u.dimensionless_unscaled,
}
_TIME_NAMES = frozenset(
    "TIME MJD JD JEPOCH BEPOCH TAI TT TDT ET IAT UT1 UTC GMT GPS TCG TCB TDB "
    "LOCAL".split()
)
# Longitude and latitude names that follow no pattern. LONG and NPOL are the
# azimuth and the polar distance of Chandra's mirror coordinates.
_NAMED_PAIRS = {
    "RA": "DEC",
    "HA": "DEC",
    "AZ": "EL",
    "AZIMUTH": "ELEVATIO",
    "LONG": "NPOL",
}
_FOUR_THREE = re.compile(r"(.{4})-([A-Z0-9]{1,3})(?:-([A-Z0-9]{3}))?")
# 'RA--TAN' and 'DEC-TAN' have the wrong padding and only one meaning.
_MISPADDED = re.compile(rf"([A-Z]{{2,4}})[- ]+({'|'.join(PROJECTIONS)})")
Kind = Literal["longitude", "latitude", "spectral", "time", "integral", "other"]
_CELESTIAL = ("longitude", "latitude")
_SPECTRAL_ALGORITHM = re.compile(r"[FWAV]2[FWAV]|GRI|GRA")


@dataclass(frozen=True)
class AxisType:
    """A parsed CTYPE.

    ``algorithm`` is empty on a linear axis. ``unknown_code`` holds a code that
    was given but names no algorithm, which leaves the axis linear.
    """

    text: str
    name: str
    kind: Kind
    algorithm: str = ""
    unknown_code: str = ""
    distortion: str = ""

    @property
    def is_celestial(self) -> bool:
        return self.kind in _CELESTIAL

    @property
    def default_unit(self) -> u.UnitBase:
        if self.is_celestial:
            return u.deg
        return SPECTRAL_UNITS.get(self.name, u.dimensionless_unscaled)

    def takes(self, unit: u.UnitBase) -> bool:
        """Whether an axis of this type can be in ``unit``."""
        if not self.is_celestial and self.kind != "spectral":
            return True
        angles = u.dimensionless_angles() if self.name == "AFRQ" else []
        return isinstance(unit, u.UnitBase) and unit.is_equivalent(
            self.default_unit, angles
        )

    def pairs_with(self, latitude: "AxisType") -> bool:
        """Whether this is the longitude that goes with ``latitude``."""
        return self.kind == "longitude" and _latitude_for(self.name) == latitude.name


def four_three(name: str, code: str) -> str:
    """A CTYPE in the form that carries an algorithm code."""
    return f"{name[:4]:-<4}-{code}"


def _latitude_for(name: str) -> str:
    if re.fullmatch(r"[A-Z]LON", name):
        return name[0] + "LAT"
    if re.fullmatch(r"[A-Z]{2}LN", name):
        return name[:2] + "LT"
    return _NAMED_PAIRS.get(name, "")


def _kind(name: str, code: str) -> Kind:
    if name in ("LONG", "NPOL") and not code:
        return "other"
    if _latitude_for(name):
        return "longitude"
    if name in _NAMED_PAIRS.values() or re.fullmatch(r"[A-Z]LAT|[A-Z]{2}LT", name):
        return "latitude"
    if name in SPECTRAL_UNITS:
        return "spectral"
    if name.partition("(")[0] in _TIME_NAMES or name.startswith("UT("):
        return "time"
    return "integral" if name in ("STOKES", "COMPLEX") else "other"


@lru_cache(maxsize=1024)
def axis_type(text: str) -> AxisType:
    """Parse a CTYPE, whatever its case and padding."""
    text = text.strip()
    upper = text.upper()
    name, code, distortion = upper.rstrip("- "), "", ""
    if match := _FOUR_THREE.fullmatch(upper):
        name, code, distortion = match[1].rstrip("- "), match[2], match[3] or ""
    elif (match := _MISPADDED.fullmatch(upper)) and _kind(
        *match.groups()
    ) in _CELESTIAL:
        name, code = match.groups()
    kind = _kind(name, code)
    if code in ("TNX", "ZPX") and kind in _CELESTIAL:
        return AxisType(upper, name, kind, "TAN", distortion=code)
    known = (
        code in ("LOG", "TAB")
        or (code in PROJECTIONS and kind in _CELESTIAL)
        or (kind == "spectral" and _SPECTRAL_ALGORITHM.fullmatch(code))
    )
    if known:
        standard = four_three(name, code) + (f"-{distortion}" if distortion else "")
        return AxisType(standard, name, kind, code, distortion=distortion)
    return AxisType(text if kind == "other" else upper, name, kind, unknown_code=code)
