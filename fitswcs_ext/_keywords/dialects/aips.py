"""AIPS spectral types, which carry the standard of rest as a suffix: FREQ-LSR."""

import re
from typing import Any

from ..._model.description import Param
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
_VELOCITIES = {"RADI": "VRAD", "OPTI": "VOPT", "RELA": "VELO"}
_RADIO = 256  # added to VELREF for the radio convention


def standardise(
    entry: Entry, values: dict[Param, Any], shape: tuple[int, ...]
) -> tuple[dict[Param, Any], tuple[int, ...]]:
    veldef = values.get(Param("VELDEF"), "").upper()
    velref = values.get(Param("VELREF"), 0)
    velocity = _VELOCITIES.get(veldef[:4]) or ("VRAD" if velref > _RADIO else "")
    for param in [p for p in values if p.name == "CTYPE"]:
        name, system = values[param].upper(), ""
        if match := _SUFFIXED.fullmatch(name):
            name = match[1]
            system = "LSRD" if match[0].endswith("LSRD") else _FRAMES[match[2]]
            if not (match[2] == "HEL" and values.get(Param("SPECSYS")) == "HELIOCEN"):
                values[Param("SPECSYS")] = system
        if name == "FELO":
            values[param] = "VOPT-F2W"
        elif name == "VELO" and (system or entry.dialect):
            # With a suffix and no convention, AIPS means the optical one.
            values[param] = velocity or ("VOPT" if system else "VELO")
        elif system:
            values[param] = name
    return values, shape
