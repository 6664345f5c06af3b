"""Whole event files, with GTI tables and exposures, and the checks on a written one."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits

from ..builders import fits_file, table_bytes
from .helpers import sky_cards

CLOCK = {"MJDREF": 55000.0, "TIMESYS": "TT", "TIMEUNIT": "s", "TIMEZERO": 0.0}
GOOD = [(0.0, 300.0), (400.0, 700.0), (800.0, 1000.0)]
EXPOSURE = {"ONTIME": 800.0, "LIVETIME": 720.0, "EXPOSURE": 640.0}
CHIPS = {7: [(0.0, 1000.0)], 6: [(100.0, 300.0), (600.0, 900.0)]}


def columns(count=1500, seed=0, dtype="i2", **more):
    random = np.random.default_rng(seed)
    x, y = random.uniform(1, 600, (2, count)).astype(dtype)
    return {
        "TIME": np.sort(random.uniform(0, 1000, count)),
        "X": x,
        "Y": y,
        "ENERGY": random.uniform(100, 9000, count).astype("f4"),
        "CCD_ID": random.choice([6, 7], count).astype("i2"),
        **more,
    }


def stated(cards):
    return {keyword: value for keyword, value in cards.items() if value is not None}


def gti_bytes(rows, cards=(), unit="s", **more):
    start, stop = np.array(rows, float).reshape(-1, 2).T
    cards = stated({"EXTNAME": "GTI", **CLOCK, **dict(cards)})
    units = {"START": unit, "STOP": unit} if unit else None
    return table_bytes({"START": start, "STOP": stop, **more}, cards, units)


def observation(path, data=None, cards=(), gti=GOOD, after=(), units=None):
    """EVENTS, GTI and BADPIX; a card that is None is left out."""
    span = {"TSTART": 0.0, "TSTOP": 1000.0}
    cards = sky_cards({**CLOCK, **EXPOSURE, **span, **dict(cards)})
    units = {"TIME": "s", "ENERGY": "eV"} if units is None else units
    hdus = [table_bytes(columns() if data is None else data, cards, units)]
    if gti is not None:
        own = {keyword: cards.get(keyword) for keyword in (*CLOCK, "TIMEREF")}
        hdus.append(gti_bytes(gti, {**own, "ONTIME": float(np.diff(gti).sum())}))
    hdus.append(table_bytes({"RAWX": [3, 4]}, {"EXTNAME": "BADPIX"}))
    path.write_bytes(fits_file(*hdus, *after).getvalue())
    return path


def by_chip(path, chips=CHIPS, data=None):
    """As Chandra: a GTI table, a subspace component and exposures for each chip."""
    cards = {"DSTYP1": "time", "DSVAL1": "TABLE", "DSTYP2": "ccd_id"}
    tables = []
    for component, (chip, rows) in enumerate(chips.items(), 1):
        prefix, good = component if component > 1 else "", float(np.diff(rows).sum())
        cards |= {f"{prefix}DSREF1": f":GTI{chip}", f"{prefix}DSVAL2": f"{chip}:{chip}"}
        cards |= {f"ONTIME{chip}": good, f"LIVTIME{chip}": good / 2}
        cards.setdefault("ONTIME", good)
        cards.setdefault("LIVETIME", good / 2)
        tables.append(gti_bytes(rows, {"EXTVER": chip, "HDUNAME": f"GTI{chip}"}))
    return observation(path, data, {**cards, "EXPOSURE": None}, None, tables)


def intervals_of(hdu):
    return list(zip(hdu.data["START"].tolist(), hdu.data["STOP"].tolist(), strict=True))


def within(times, rows):
    return np.any([(times >= start) & (times <= stop) for start, stop in rows], axis=0)


def raw_hdus(path):
    """The bytes of each HDU of a file that is not compressed."""
    content = path.read_bytes()
    with fits.open(path) as hdus:
        places = [hdu.fileinfo() for hdu in hdus]
    return [content[p["hdrLoc"] : p["datLoc"] + p["datSpan"]] for p in places]


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def fitsverify(path):
    """Its numbers of warnings and of errors."""
    need("fitsverify")
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
    words = report.stdout.rpartition("Verification found")[2].split()
    return int(words[0]), int(words[3])


def fitscopy(path, expression, output, hdu="EVENTS"):
    """The rows that CFITSIO keeps."""
    need("fitscopy")
    subprocess.run(
        ["fitscopy", f"{path}[{hdu}][{expression}]", f"!{output}"], check=True
    )
    return stored_rows(output, hdu)


def stored_rows(path, hdu="EVENTS"):
    with fits.open(path) as hdus:
        place, header = hdus[hdu].fileinfo(), hdus[hdu].header
        start, size = place["datLoc"], header["NAXIS1"] * header["NAXIS2"]
    return path.read_bytes()[start : start + size]
