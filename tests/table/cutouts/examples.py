"""Small tables of each kind that `cutout` and `rebin` must follow."""

import numpy as np
from astropy.table import Table

from ...builders import read

SKY = {
    **{"CTYPE1": "RA---TAN", "CRVAL1": 359.9, "CRPIX1": 4.25, "CDELT1": -0.05},
    **{"CTYPE2": "DEC--TAN", "CRVAL2": 70.0, "CRPIX2": 3.5, "CDELT2": 0.04},
}
PHYSICAL = {
    **{"WCSN2P": "PHYSICAL", "1CTY2P": "RAWX", "2CTY2P": "RAWY"},
    **{"1CRV2P": 640, "1CRP2P": 1, "2CRV2P": 210, "2CRP2P": 1},
}
_STEMS = {"CTYPE": "CTYP", "CRVAL": "CRVL", "CRPIX": "CRPX", "CDELT": "CDLT"}
_STEMS |= {"CROTA": "CROT", "CUNIT": "CUNI"}
FLUX = np.arange(3 * 8 * 10.0).reshape(3, 8, 10)


def for_column(cards, n):
    """Image cards as those of array column ``n`` (Paper I, Table 8)."""

    def spelt(keyword):
        if keyword[:5] in _STEMS:
            return f"{keyword[5]}{_STEMS[keyword[:5]]}{n}"
        name, i, j = keyword[:2], keyword[2], keyword[4]
        return f"{i}{j}{name}{n}" if name in ("PC", "CD") else f"{i}{name[1]}{n}_{j}"

    return {spelt(keyword): value for keyword, value in cards.items()}


def stamps(cards=(), cls=Table, **more):
    """Three images of 8 by 10 pixels in column 2; a card that is None is left out."""
    cards = {"EXTNAME": "PIXELS", **for_column(SKY, 2), **PHYSICAL, **dict(cards)}
    cards = {keyword: value for keyword, value in cards.items() if value is not None}
    columns = {"TIME": [0.0, 1.0, 2.0], "FLUX": FLUX, "FLUX_ERR": FLUX / 10, **more}
    return read(columns, cards, {"FLUX": "count"}, cls)


def visibilities(cards=(), **more):
    """FITS-IDI: flat cells of 2 parts, 2 polarisations and 6 channels."""
    axes = [("COMPLEX", 2, 1.0, 1.0), ("STOKES", 2, -5.0, -1.0), ("FREQ", 6, 1e9, 1e3)]
    own = {"EXTNAME": "UV_DATA", "TMATX1": True, "MAXIS": 3}
    own |= {"NO_STKD": 2, "STK_1": -5, "NO_CHAN": 6, "CHAN_BW": 1e3, "REF_PIXL": 1.0}
    for i, axis in enumerate(axes, 1):
        names = ("CTYPE", "MAXIS", "CRVAL", "CDELT", "CRPIX")
        own |= {f"{k}{i}": v for k, v in zip(names, (*axis, 1.0), strict=True)}
    return read({"FLUX": np.arange(48.0).reshape(2, 24), **more}, own | dict(cards))


def response(cards=(), **more):
    """CALDB: an area over 4 bins of energy and 3 angles."""
    columns = {
        "ENERG_LO": [[1.0, 2.0, 4.0, 8.0]],
        "ENERG_HI": [[2.0, 4.0, 8.0, 16.0]],
        "THETA": [[0.0, 1.0, 5.0]],
        "AREA": np.arange(12.0).reshape(1, 3, 4),
        **more,
    }
    cards = {"CREF4": "(ENERG_LO:ENERG_HI,THETA)", **dict(cards)}
    return read(columns, cards, {"ENERG_LO": "keV", "ENERG_HI": "keV"})


def ragged(*cells):
    column = np.empty(len(cells), object)
    column[:] = [np.asarray(cell, float) for cell in cells]
    return column
