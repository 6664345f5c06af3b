"""AIPS spectral types, which carry the standard of rest as a suffix: FREQ-LSR."""

import re
from typing import Any

from ..._wcs.description import Param
from ..entry import Entry

_FRAMES = {
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
    "GEO": "GEOCENTR",
    "HEL": "BARYCENT",  # what AIPS calls heliocentric
    "BAR": "BARYCENT",
    "LSR": "LSRK",
    "LSK": "LSRK",
    "LSD": "LSRD",
    "GAL": "GALACTOC",
    "LGR": "LOCALGRP",
    "CMB": "CMBDIPOL",
    "COB": "CMBDIPOL",
    "SOU": "SOURCE",
    "RES": "SOURCE",
}
_SUFFIXED = re.compile(rf"(FREQ|VELO|FELO|VRAD|VOPT|WAVE)-+({'|'.join(_FRAMES)})[A-Z]?")
_SPECSYS = Param("SPECSYS")
_VELOCITIES = {"RADI": "VRAD", "OPTI": "VOPT", "RELA": "VELO"}
_BY_VELREF = dict(
    enumerate("LSRK BARYCENT TOPOCENT LSRD GEOCENTR SOURCE GALACTOC".split(), 1)
)
_RADIO = 256  # added to VELREF for the radio convention


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    veldef = values.get(Param("VELDEF"), "").upper()
    velref = values.get(Param("VELREF"), 0) if entry.key == " " else 0
    velocity = _VELOCITIES.get(veldef[:4]) or ("VRAD" if velref >= _RADIO else "")
    # In SDFITS it is the frame of the source's velocity, and not that of the axis.
    coded = "" if entry.convention else _BY_VELREF.get(velref % _RADIO, "")
    for param in [p for p in values if p.name == "CTYPE"]:
        name, system = values[param].upper(), ""
        if match := _SUFFIXED.fullmatch(name):
            name = match[1]
            system = "LSRD" if match[0].endswith("LSRD") else _FRAMES[match[2]]
            is_refined = match[2] == "HEL" and values.get(_SPECSYS) == "HELIOCEN"
            if not (is_refined or (_SPECSYS in entry.values and _SPECSYS in values)):
                values[_SPECSYS] = coded or system
        elif (
            coded and name in ("FREQ", "VELO", "FELO") and _SPECSYS not in entry.stated
        ):
            system = values[_SPECSYS] = coded
        if name in ("VELO", "FELO") and veldef[5:8] in _FRAMES:
            values.setdefault(_SPECSYS, _FRAMES[veldef[5:8]])
        if name == "FELO":
            values[param] = "VOPT-F2W"
        elif name == "VELO" and (system or coded or entry.convention):
            # With a frame and no convention, AIPS means the optical one.
            values[param] = velocity or ("VOPT" if system or coded else "VELO")
        elif system:
            values[param] = name
    return values, shape
