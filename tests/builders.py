"""FITS files for the tests, made without the package and with any cards at all."""

import io
import warnings

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

SKY_CARDS = {
    "TCTYP2": "RA---TAN",
    "TCTYP3": "DEC--TAN",
    "TCRVL2": 150.0,
    "TCRVL3": 60.0,
    "TCRPX2": 300.5,
    "TCRPX3": 300.5,
    "TCDLT2": -0.001,
    "TCDLT3": 0.001,
    "TLMIN2": 1,
    "TLMAX2": 600,
    "TLMIN3": 1,
    "TLMAX3": 600,
}
# Where the first event of `events` is, by the gnomonic formulae.
FIRST_POSITION = (149.80000081, 59.99984885)
VISIBILITY_CARDS = {"TMATX1": True} | {
    f"{keyword}{i}": value
    for i, axis in enumerate(
        [("FREQ", 3, 1.0), ("BAND", 2, 1.0), ("RA", 1, 0.0), ("DEC", 1, 0.0)], 1
    )
    for keyword, value in zip(
        ["CTYPE", "MAXIS", "CRVAL", "CDELT", "CRPIX"], [*axis, 1.0, 1.0], strict=True
    )
}
WAVE_CARDS = {
    "1CTYP2": "AWAV",
    "1CUNI2": "Angstrom",
    "1CRPX2": 1.0,
    "1CRVL2": 3700.0,
    "1CDLT2": 0.25,
}


def card_image(keyword, value):
    if isinstance(value, float):
        return f"{keyword:<8}= {repr(float(value)).upper():>20}".ljust(80)
    return fits.Card(keyword, value).image


def table_bytes(columns, cards=(), units=None):
    """One table HDU. Cards are pairs or whole images, added as they are."""
    if isinstance(columns, dict):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            columns = fits.table_to_hdu(Table(columns))
    buffer = io.BytesIO()
    columns.writeto(buffer)
    whole = buffer.getvalue()[2880:]
    end = next(k for k in range(0, len(whole), 80) if whole[k : k + 4] == b"END ")
    cards = list(cards.items() if isinstance(cards, dict) else cards)
    names = columns.columns.names
    cards += [(f"TUNIT{names.index(n) + 1}", text) for n, text in (units or {}).items()]
    images = [c.ljust(80) if isinstance(c, str) else card_image(*c) for c in cards]
    header = whole[:end] + "".join(images).encode("latin-1") + b"END"
    data = whole[end + 80 + -(end + 80) % 2880 :]
    return header.ljust(len(header) + -len(header) % 2880) + data


def fits_file(*extensions):
    return io.BytesIO(
        b"".join([fits.PrimaryHDU().header.tostring().encode(), *extensions])
    )


def read(columns, cards=(), units=None, cls=Table, after=(), **options):
    """A table as the reader gives it, from columns and cards."""
    source = fits_file(table_bytes(columns, cards, units), *after)
    return cls.read(source, format="fits-wcs", **options)


def event_columns(**more):
    return {
        "TIME": [10.0, 20.0, 30.0, 40.0],
        "X": [400.5, 300.5, 12.0, 599.0],
        "Y": [300.5, 300.5, 580.0, 1.0],
        **more,
    }


def events(cards=(), cls=Table, **more):
    return read(
        event_columns(**more),
        {"EXTNAME": "EVENTS", **SKY_CARDS, **dict(cards)},
        cls=cls,
    )


def spectra(cards=(), units=None, cls=Table, **more):
    """Three spectra of five channels in column 2; a card that is None is left out."""
    columns = {"ID": [1, 2, 3], "FLUX": np.arange(15.0).reshape(3, 5), **more}
    cards = {k: v for k, v in {**WAVE_CARDS, **dict(cards)}.items() if v is not None}
    return read(columns, cards, units, cls)


def single_dish(cards=(), units=None, **changes):
    """An SDFITS table; a column that is None is left out."""
    columns = {
        "DATE-OBS": [
            "2020-03-01T00:00:00",
            "2020-03-01T06:00:00",
            "2020-03-02T00:00:00",
        ],
        "DATA": np.arange(12.0).reshape(3, 4),
        "TDIM2": ["(4,1,1,1)"] * 3,
        "TUNIT2": ["Ta"] * 3,
        "CTYPE1": ["FREQ-OBS"] * 3,
        "CRVAL1": [1.42e9, 1.43e9, 1.44e9],
        "CRPIX1": [2.0] * 3,
        "CDELT1": [1e3, -2e3, 4e3],
        "CTYPE2": ["RA"] * 3,
        "CRVAL2": [10.0, 20.0, 30.0],
        "CTYPE3": ["DEC"] * 3,
        "CRVAL3": [-5.0, 5.0, 15.0],
        "CRVAL4": [-5, -6, -5],
        "RESTFREQ": [1.4204e9] * 3,
        "VELDEF": ["RADI-LSR"] * 3,
        "EQUINOX": [2000.0] * 3,
        "RADESYS": ["FK5"] * 3,
        **{name.replace("_", "-"): values for name, values in changes.items()},
    }
    columns = {name: values for name, values in columns.items() if values is not None}
    return read(
        columns, {"EXTNAME": "SINGLE DISH", "CTYPE4": "STOKES", **dict(cards)}, units
    )


SINGLE_DISH_HERTZ = np.array([[1.42e9], [1.43e9], [1.44e9]]) + np.outer(
    [1e3, -2e3, 4e3], [-1, 0, 1, 2]
)


def written(table, **options):
    buffer = io.BytesIO()
    table.write(buffer, format="fits-wcs", **options)
    return io.BytesIO(buffer.getvalue())


def reread(table, **options):
    return type(table).read(written(table), format="fits-wcs", **options)


def header_of(table):
    return fits.getheader(written(table), 1)


def peer(cards, **options):
    """What astropy.wcs makes of some image cards."""
    header = cards
    if not isinstance(cards, fits.Header):
        header = fits.Header.fromstring(
            "".join(card_image(*card) for card in cards.items())
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(header, **options)


def values(system, rows=None):
    """A system's world coordinates as one array, with the axis first."""
    return np.array([axis.value for axis in system.world(rows)])


def lookup_bytes(cells, name="LOOK", cards=(), units=None):
    """A one-row table for -TAB axes to refer to."""
    columns = {key: np.asarray(cell, float)[None] for key, cell in cells.items()}
    return table_bytes(columns, {"EXTNAME": name, **dict(cards)}, units)
