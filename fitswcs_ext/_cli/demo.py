"""``fitswcs demo``: files that plain astropy writes, read through the real reader."""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import constants
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from .._frames import boost
from .._table.checker import check
from .._table.finding import system, systems
from .._table.imaging import image
from .._units import UnitConverter
from .plotting import draw, prepare
from .terminal import show

_EVENT_CARDS = {
    "EXTNAME": "EVENTS",
    "OBJECT": "Three made-up sources",
    "RADESYS": "ICRS",
    **{"TCTYP2": "RA---TAN", "TCRVL2": 150.0, "TCRPX2": 300.5, "TCDLT2": -0.001},
    **{"TCTYP3": "DEC--TAN", "TCRVL3": 60.0, "TCRPX3": 300.5, "TCDLT3": 0.001},
    **{"TCTYP4": "ENER", "TCUNI4": "keV", "TCRVL4": 0.0, "TCDLT4": 0.01},
    **{"TLMIN2": 1, "TLMAX2": 600, "TLMIN3": 1, "TLMAX3": 600},
}
# The pixel, the width in pixels and the number of events of each source.
_SOURCES = (((400, 300), 6, 4000), ((180, 420), 28, 7000), ((220, 150), 4, 900))
_BACKGROUND = 8100


def demo(options: Namespace) -> int:
    if options.plot:
        prepare(options.plot, options.overwrite)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        events = _events(folder / "events.fits")
        _editing(events, folder / "hard.fits")
        field = _image(events)
        _spectra(folder / "spectra.fits")
    _units()
    _moving_frame()
    if options.plot:
        draw(field, options.plot, options.overwrite)
        show(f"\nDrew the image in {options.plot}.")
    return 0


def _written_and_read(path: Path, columns: dict, cards: dict[str, Any]) -> Table:
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update(cards)
    hdu.writeto(path)
    return Table.read(path, format="fits-wcs")


def _heading(text: str, code: str) -> None:
    show(f"\n== {text}: {code}")


def _events(path: Path) -> Table:
    random = np.random.default_rng(2002)
    groups = [random.normal(at, width, (n, 2)) for at, width, n in _SOURCES]
    groups.append(random.uniform(1, 600, (_BACKGROUND, 2)))
    x, y = random.permutation(np.concatenate(groups)).round().astype(np.int16).T
    columns = {
        "TIME": np.sort(random.uniform(0, 1e4, len(x))),
        "X": x,
        "Y": y,
        "PI": random.integers(30, 1000, len(x), np.int16),
    }
    events = _written_and_read(path, columns, _EVENT_CARDS)
    show(f"== An event list of {len(events)} rows: fw.systems(events)")
    show(repr(systems(events)))
    _heading("Sky positions", 'fw.system(events, "X", "Y").skycoord()')
    positions = system(events, "X", "Y").skycoord(slice(3))
    for event, position in zip(events, positions, strict=False):
        show(
            f"pixel ({event['X']:3}, {event['Y']:3})  RA {position.ra.deg:.6f}  "
            f"Dec {position.dec.deg:+.6f}  {position.frame.name.upper()}"
        )
    return events


def _editing(events: Table, path: Path) -> None:
    _heading("Filtered and reordered", 'hard.write(path, format="fits-wcs")')
    hard = events[events["PI"] > 200]["Y", "X"]
    hard.write(path, format="fits-wcs")
    header = fits.getheader(path, 1)
    cards = ", ".join(f"TCTYP{n} = {header[f'TCTYP{n}']}" for n in (1, 2))
    show(f"{len(hard)} rows; now {cards}; fw.check has {len(check(path))} findings")


def _image(events: Table) -> fits.ImageHDU:
    _heading("An image", 'fw.image(events, "X", "Y", bin=4)')
    field = image(events, "X", "Y", bin=4)
    height, width = field.data.shape
    show(
        f"{width} x {height} pixels, CRPIX1 = {field.header['CRPIX1']:g}, CDELT1 = "
        f"{field.header['CDELT1']:g}; the brightest has {field.data.max()} events"
    )
    return field


def _spectra(path: Path) -> None:
    _heading("A frequency axis for each row", 'fw.system(scans, "DATA").world()')
    columns = {"DATA": np.ones((3, 4)), "1CRVL1": [1420.0, 1420.2, 1420.4]}
    cards = {"1CTYP1": "FREQ", "1CUNI1": "MHz", "1CRPX1": 1.0, "1CDLT1": 0.05}
    (frequency,) = system(_written_and_read(path, columns, cards), "DATA").world()
    for row, channels in enumerate(frequency):
        show(f"row {row}: {channels}")


def _units() -> None:
    _heading("Units as files spell them", 'u.Unit(text, format="fitsw")')
    for text in ("JY/BEAM", "1E-17 ergs/cm^2/s/Ang", "log(solMass)"):
        show(f"{text} is {u.Unit(text, format='fitsw')}")
    converted = UnitConverter("log(MHz)", "ln(Hz)").convert(1)
    show(f"1 in log(MHz) is {converted:.4f} in ln(Hz)")


def _moving_frame() -> None:
    _heading("A moving observer", "fw.boost(header, 0.6 * c)")
    header = fits.Header(
        {"CTYPE1": "X", "CUNIT1": "lyr", "CTYPE2": "TIME", "CUNIT2": "yr"}
    )
    moving = boost(header, 0.6 * constants.c)
    for i in (1, 2):
        show("  ".join(f"PC{i}_{j}V = {moving[f'PC{i}_{j}V']:+.4f}" for j in (1, 2)))
