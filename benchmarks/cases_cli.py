"""The memory that ``fitswcs coords`` allocates, which must not grow with the file."""

import contextlib
import io

from astropy.io import fits
from measuring import Line, peak_allocation, require

from fitswcs_ext._cli import main


def coords(setting):
    source, output = setting.event_file, setting.folder / "with_sky.fits"
    words = ["coords", str(source), "-o", str(output), "--overwrite"]
    with contextlib.redirect_stdout(io.StringIO()):
        status, peak = peak_allocation(lambda: main(words))
    count = fits.getval(source, "NAXIS2", 1)
    require(not status and fits.getval(output, "NAXIS2", 1) == count, "The row count")
    output.unlink()
    work = f"fitswcs coords on {count:,} events: memory"
    yield Line(work, "", f"{peak / 1e6:.0f} MB", "", "", "< 300 MB", peak < 300e6)


CASES = {"coords": coords}
