"""After any cuts, each element has the coordinates of where it came from.

Two columns hold each element's own FITS pixel, and are cut and averaged with the
rest. WCSLIB, given the first header, says where those pixels are.
"""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st

import fitswcs_ext as fw

from ...builders import fits_file, lookup_bytes, peer, read, reread, values
from .examples import SKY, for_column

NROWS, HEIGHT, WIDTH = 2, 9, 12
TURN = {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.5, "PC2_2": 0.9}
UNSCALED = {k: v for k, v in SKY.items() if not k.startswith("CDELT")}
SLIT = {"CTYPE2": "OFFSET", "CRVAL2": 3.0, "CRPIX2": 2.0, "CDELT2": 0.5}
AXIS = {"CRVAL1": 5e-7, "CRPIX1": 3.0, "CDELT1": 1e-9}
HEADERS = {
    "cdelt": SKY,
    "pc": SKY | TURN,
    "some pc": SKY | {"PC1_2": 0.3},
    "cd": UNSCALED | {k.replace("PC", "CD"): v / 20 for k, v in TURN.items()},
    "crota": SKY | {"CROTA2": 35.0},
    "aitoff": SKY | TURN | {"CTYPE1": "GLON-AIT", "CTYPE2": "GLAT-AIT"},
    "defaults": {"CTYPE1": "X", "CTYPE2": "Y", "CRVAL1": 1.0, "CRVAL2": 2.0},
    "log": SLIT | AXIS | {"CTYPE1": "WAVE-LOG"},
    "f2w": SLIT | AXIS | {"CTYPE1": "WAVE-F2W"},
    "tab": SLIT
    | {"CTYPE1": "TEMP-TAB", "CRVAL1": 1.0, "PS1_0": "LOOK", "PS1_1": "VALUES"},
}
LOOKUP = lookup_bytes({"VALUES": np.arange(1.0, 16).reshape(-1, 1) ** 2})


def make(kind, storage, cls):
    """A table, the columns that have coordinates, and the image header of each row."""
    cards = HEADERS[kind]
    y, x = np.mgrid[1.0 : HEIGHT + 1, 1.0 : WIDTH + 1]
    columns = {"DATA": np.stack([x] * NROWS), "Y": np.stack([y] * NROWS)}
    headers = [cards] * NROWS
    own = for_column(cards, 1)
    if storage in ("greenbank", "shared"):
        crpix = [2.0, 4.5] if kind != "tab" else [0.0, -1.5]
        headers = [cards | {"CRPIX1": value} for value in crpix]
        own.pop("1CRPX1", None)
        columns["1CRPX1"] = np.array(crpix, "f4")
    if storage == "shared":
        own |= {"WCST1": "grid", "WCSX2": "grid"}
    described = ["DATA", "Y"] if storage == "shared" else ["DATA"]
    return read(columns, own, cls=cls, after=[LOOKUP]), described, headers


@st.composite
def step(draw, shape):
    """A function that cuts or rebins cells of some shape."""
    if draw(st.booleans()):
        factor = [
            draw(st.sampled_from([k for k in (1, 2, 3) if n % k == 0])) for n in shape
        ]
        return lambda table: fw.rebin(table, factor)
    index = []
    for length in shape:
        low = draw(st.integers(0, length // 3))
        high = draw(st.integers(max(low, 2 * length // 3), length - 1))
        stride = draw(st.sampled_from([1, 1, 2, 3, -1, -2]))
        ends = (low, high + 1) if stride > 0 else (high, low - 1 if low else None)
        index.append(slice(*ends, stride))
    return lambda table: fw.cutout(table, tuple(index))


@pytest.mark.parametrize("kind", HEADERS)
@settings(max_examples=12)
@given(
    storage=st.sampled_from(["cards", "greenbank", "shared"]),
    cls=st.sampled_from([Table, QTable]),
    data=st.data(),
)
def test_elements_keep_their_coordinates(kind, storage, cls, data):
    table, described, headers = make(kind, storage, cls)
    for _ in range(data.draw(st.integers(1, 4))):
        table = data.draw(step(table["DATA"].shape[1:]))(table)
        if data.draw(st.booleans()):
            table = reread(table)
    with fits.open(fits_file(LOOKUP)) as hdus:
        wcses = [peer(header, fobj=hdus) for header in headers]
    for result in (table, reread(table)):
        for row, wcs in enumerate(wcses):
            x, y = (np.asarray(result[name][row]) for name in ("DATA", "Y"))
            expected = np.array(wcs.wcs_pix2world(x, y, 1))
            for name in described:
                found = values(fw.system(result, name), row)
                if wcs.has_celestial:
                    found[0] = expected[0] + (found[0] - expected[0] + 180) % 360 - 180
                scale = np.abs(expected).max(axis=(1, 2), keepdims=True) + 1e-9
                floor = 1e-8 if wcs.has_celestial or kind == "defaults" else 0
                assert np.all(np.abs(found - expected) <= 1e-9 * scale + floor)


@settings(max_examples=30)
@given(data=st.data())
def test_single_dish_rows_keep_their_frequencies(data):
    crval, crpix, cdelt = np.array([[1.4e9, 1.5e9], [5, 8], [1e3, -3e3]])
    hertz = crval[:, None] + cdelt[:, None] * (np.arange(1, 37) - crpix[:, None])
    columns = {"DATA": hertz, "TDIM1": ["(36,1,1)"] * 2, "CRVAL1": crval}
    columns |= {"CRPIX1": crpix.astype("i2"), "CDELT1": cdelt.astype("f4")}
    cards = {"EXTNAME": "SINGLE DISH", "CTYPE1": "FREQ", "CTYPE2": "RA", "CRVAL2": 1.0}
    table = read(columns, cards | {"CTYPE3": "DEC", "CRVAL3": 2.0})
    for _ in range(data.draw(st.integers(1, 4))):
        table = data.draw(step(table["DATA"].shape[1:]))(table)
    table = reread(table)
    assert table.colnames == list(columns)
    assert list(table["TDIM1"]) == [f"({np.size(table['DATA'][0])},1,1)"] * 2
    np.testing.assert_allclose(values(fw.system(table))[0], table["DATA"], rtol=1e-14)
