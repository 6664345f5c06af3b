"""The files that the commands are tried on."""

import io
from pathlib import Path

import numpy as np
from astropy.io import fits

from tests.builders import SKY_CARDS, event_columns, fits_file, table_bytes

GTI = table_bytes({"START": [0.0]}, ["EXTNAME = 'GTI'", "odd     = no value at all"])
SPACETIME = {
    **{"CTYPE1": "X", "CUNIT1": "lyr", "CRPIX1": 1.0},
    **{"CTYPE2": "TIME", "CUNIT2": "yr", "CRPIX2": 1.0},
}


def image_bytes(cards, kind=fits.ImageHDU):
    buffer = io.BytesIO()
    data = np.arange(12, dtype="i2").reshape(3, 4)
    fits.HDUList([fits.PrimaryHDU(), kind(data, fits.Header(cards))]).writeto(
        buffer, checksum=True
    )
    return buffer.getvalue()[2880:]


def save(name, *extensions):
    Path(name).write_bytes(fits_file(*extensions).getvalue())
    return name


def event_file(name="evt.fits", cards=(), **more):
    cards = {"EXTNAME": "EVENTS", **SKY_CARDS, **dict(cards)}
    return save(
        name, GTI, table_bytes(event_columns(**more), cards), image_bytes(SPACETIME)
    )
