"""Sources for the tests of frames, and the textbook formulae to compare with."""

import numpy as np
from astropy import constants
from astropy import units as u
from astropy.io import fits

from ..builders import card_image, peer, read

c = constants.c
C = 299_792_458.0
PIXELS = np.array([[1.0, 1, 1, 1], [2048, 7, 128, 3], [300.5, 1999, 40, 2]])


def header(cards):
    """A header with all the digits of its numbers; a card that is None is left out."""
    images = (card_image(*card) for card in cards.items() if card[1] is not None)
    return fits.Header.fromstring("".join(images))


def axes_cards(*axes):
    """The cards of axes given as (CTYPE, CUNIT, CRPIX, CRVAL, CDELT)."""
    names = ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")
    return {
        f"{name}{i}": value
        for i, axis in enumerate(axes, 1)
        for name, value in zip(names, axis, strict=True)
    }


def paper(**changes):
    """The rest frame of Paper I, Sect. 6."""
    shape = {"NAXIS": 3, "NAXIS1": 2048, "NAXIS2": 2048, "NAXIS3": 128}
    axes = axes_cards(
        ("X", "km", 1024.5, 0.0, 3.0),
        ("Y", "km", 1024.5, 0.0, 3.0),
        ("TIME", "us", 64.5, 0.0, 10.0),
    )
    return header({**shape, **axes, "WCSNAME": "Rest frame", **changes})


def spectrum(ctype, cunit, crval, cdelt, **more):
    axis = axes_cards((ctype, cunit, 20.0, crval, cdelt))
    frame = {"RESTFRQ": 1.42e9, "SPECSYS": "TOPOCENT"}
    return header({"NAXIS": 1, "NAXIS1": 64, **axis, **frame, **more})


def world(source, key=" ", pixels=PIXELS):
    """What astropy.wcs gives at some pixels, in SI units, with the axis first."""
    wcs = peer(source, key=key) if isinstance(source, fits.Header) else source
    values = wcs.all_pix2world(pixels[:, : wcs.naxis], 1).T
    lengths_and_times = [
        unit.si.scale if unit.is_equivalent((u.m, u.s)) else 1 for unit in wcs.wcs.cunit
    ]
    return values * np.array(lengths_and_times)[:, None]


def lorentz(position, time, velocity):
    """The Lorentz equations in SI units, for positions with the component first."""
    v = np.asarray(velocity, float)
    gamma = 1 / np.sqrt(1 - v @ v / C**2)
    along = np.tensordot(v, position, 1)
    change = gamma**2 / (gamma + 1) * along / C**2 - gamma * time
    return position + np.multiply.outer(v, change), gamma * (time - along / C**2)


def lettered(cards, key="V"):
    return {k: v for k, v in cards.items() if k.endswith(key)}


def cubes(cards=(), nrows=4, units=None, **more):
    """A table whose column 2 holds images of 5 places at 3 times."""
    columns = {"ID": np.arange(nrows), "CUBE": np.zeros((nrows, 3, 5)), **more}
    axes = {"1CTYP2": "X", "1CUNI2": "km", "1CRVL2": 7.0, "1CDLT2": 3.0}
    axes |= {"2CTYP2": "TIME", "2CUNI2": "us", "2CRPX2": 2.0, "2CDLT2": 10.0}
    return read(columns, axes | dict(cards), units)


def hits(cards=(), **more):
    """A pixel list whose columns T, X and Y are three separate systems."""
    columns = {"T": [1.0, 2, 9], "ID": [1, 2, 3], "X": [5, 60, 7], "Y": [8.0, 1, 30]}
    axes = {"TCTYP1": "TIME", "TCUNI1": "ms", "TCDLT1": 0.01, "TCRVL1": 0.5}
    axes |= {"TCTYP3": "X", "TCUNI3": "km", "TCDLT3": 3.0, "TCRPX3": 10.0}
    axes |= {"TCTYP4": "Y", "TCUNI4": "m", "TCDLT4": 500.0}
    axes = {k: v for k, v in (axes | dict(cards)).items() if v is not None}
    return read(columns | more, axes, {"T": "ms"})


def in_si(system):
    return np.array([axis.si.value for axis in system.world()])
