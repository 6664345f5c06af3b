"""Event lists, and what astropy.wcs and NumPy say of their images."""

import numpy as np
from astropy.io import fits

from ..builders import SKY_CARDS, fits_file, peer, table_bytes

GRID = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 150.0,
    "CRVAL2": 60.0,
    "CRPIX1": 300.5,
    "CRPIX2": 300.5,
    "CDELT1": -0.001,
    "CDELT2": 0.001,
}


def scattered(count=2000, seed=0, dtype="i2", **more):
    random = np.random.default_rng(seed)
    x, y = random.uniform(1, 600, (2, count)).astype(dtype)
    return {"TIME": np.arange(count) + 5e8, "X": x, "Y": y, **more}


def sky_cards(cards=()):
    """The usual sky grid on columns 2 and 3; a card that is None is left out."""
    cards = {"EXTNAME": "EVENTS", **SKY_CARDS, **dict(cards)}
    return {keyword: value for keyword, value in cards.items() if value is not None}


def write(path, columns, cards=(), units=None, before=()):
    path.write_bytes(fits_file(*before, table_bytes(columns, cards, units)).getvalue())
    return path


def binary_table(*columns):
    return fits.BinTableHDU.from_columns(columns)


def counted(x, y, size=1, shape=(600, 600), weights=None):
    """The image of pixels that count from 1."""
    edges = [0.5 + size * np.arange(length + 1) for length in shape]
    return np.histogram2d(y, x, edges, weights=weights)[0]


def tally(hdu):
    return tuple(hdu.header[keyword] for keyword in ("NBINNED", "NNULL", "NOUTSIDE"))


def separation(one, other):
    """Degrees between two sets of longitudes and latitudes, good at any distance."""

    def vector(lon, lat):
        lon, lat = np.radians(lon), np.radians(lat)
        return np.array(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )

    return np.degrees(np.linalg.norm(vector(*one) - vector(*other), axis=0))


def assert_same_sky(hdu, cards, sizes, key=" ", low=(0.5, 0.5)):
    """Each pixel is where the image cards put the middle of its bin."""
    pixels = np.indices(hdu.data.shape)[::-1].reshape(2, -1) + 1
    middles = np.c_[list(low)] + (pixels - 0.5) * np.c_[list(sizes)]
    found = peer(hdu.header, key=key).all_pix2world(*pixels, 1)
    assert separation(found, peer(cards).all_pix2world(*middles, 1)).max() < 1e-11
