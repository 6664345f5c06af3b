"""Reading a table: some of its columns against fitsio, and all against astropy."""

import numpy as np
from astropy.io import fits
from astropy.table import Table
from measuring import Line, best_times, faster, no_slower, peak_allocation, require

import fitswcs_ext  # noqa: F401 (registers the format)

_FORMS = {"TIME": "D", "X": "E", "Y": "E", "ENERGY": "E", "PHA": "J"}
_FORMS |= {"PI": "J", "CCD": "I", "GRADE": "I", "DETX": "E", "DETY": "E"}


def _ten_columns(setting):
    count, path = setting.size(3 * 10**6), setting.folder / "ten_columns.fits"
    values = np.random.default_rng(4).uniform(1, 8192, count)
    columns = [fits.Column(name, form, array=values) for name, form in _FORMS.items()]
    hdu = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    hdu.header.update(TCTYP2="RA---TAN", TCTYP3="DEC--TAN", TCDLT2=-1e-4, TCDLT3=1e-4)
    hdu.writeto(path, overwrite=True)
    return path, count


def reading(setting):
    path, count = _ten_columns(setting)
    whole = (
        lambda: Table.read(path, format="fits-wcs"),
        lambda: Table.read(path, format="fits"),
    )
    ours, theirs = (read() for read in whole)
    require(all(np.array_equal(ours[n], theirs[n]) for n in _FORMS), "A column")
    del ours, theirs
    times = best_times(whole, setting.repeats)
    yield no_slower(f"Reading {count:,} events", 'format="fits"', times, 1.1)

    def two_columns():
        return Table.read(path, format="fits-wcs", include_names=["X", "Y"])

    table, peak = peak_allocation(two_columns)
    share = peak / sum(column.nbytes for column in table.itercols())
    work = f"Reading 2 of 10 columns of {count:,} events"
    yield Line(
        f"{work}: memory", "", f"{peak / 1e6:.0f} MB", "", f"{share:.2f}x their size"
    )
    try:
        import fitsio
    except ImportError:
        return
    pair = (two_columns, lambda: fitsio.read(path, ext=1, columns=["X", "Y"]))
    theirs = pair[1]()
    require(all(np.array_equal(table[n], theirs[n]) for n in "XY"), "A column")
    yield faster(work, "fitsio.read", best_times(pair, setting.repeats), 2, 4)
    path.unlink()


CASES = {"reading": reading}
