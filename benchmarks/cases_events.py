"""`select` and `merge`, from file to file."""

import importlib.util
import shutil
import subprocess
from functools import partial

import numpy as np
import samples
from astropy.io import fits
from astropy.table import Table
from measuring import Line, best_times, faster, no_slower, peak_allocation, require

import fitswcs_ext as fw

_BAND = {"energy": (500, 2000)}


def _rows(path):
    return fits.getdata(path, "EVENTS").view(np.ndarray).view(np.uint8)


def _cuts(setting):
    """For each: its name, our arguments, and CFITSIO's row filter."""
    yield "a band", {"where": _BAND}, "energy>=500&&energy<=2000"

    region = setting.folder / "circle.reg"
    region.write_text("physical\ncircle(4096.5,4096.5,2000)\n")
    if importlib.util.find_spec("regions"):
        yield "a circle", {"region": region}, f'regfilter("{region}")'

    gti = setting.folder / "gti.fits"
    edges = np.linspace(0, setting.size(10**7), 400)  # the events are 1 s apart
    table = Table({"START": edges[::2], "STOP": edges[1::2]}, meta={"EXTNAME": "GTI"})
    table.write(gti, overwrite=True)
    yield "200 GTIs", {"gti": gti}, f'gtifilter("{gti}[GTI]")'


def select(setting):
    path = setting.event_file
    our_file, their_file = setting.folder / "ours.fits", setting.folder / "theirs.fits"
    for name, cut, row_filter in _cuts(setting):
        work = f"select(), {name}, {setting.size(10**7):,} events"
        if not shutil.which("fitscopy"):
            yield Line(work, "fitscopy", "", "", "not run: install libcfitsio-bin")
            continue
        command = ["fitscopy", f"{path}[EVENTS][{row_filter}]", f"!{their_file}"]
        both = [
            partial(fw.select, path, output=our_file, overwrite=True, **cut),
            partial(subprocess.run, command, check=True),
        ]
        times = best_times(both, min(setting.repeats, 3))
        require(np.array_equal(_rows(our_file), _rows(their_file)), "A row")
        yield faster(work, "fitscopy", times, 2, 5)


def _elsewhere(path, count):
    """A list with another pointing and another epoch, so that both are converted."""
    samples.write_events(path, count)
    with fits.open(path, mode="update") as hdus:
        hdus[1].header.update(TCRVL2=150.1, MJDREF=50815.0)
    return path


def streaming(setting):
    """Memory at each size, and time against that of a tenth as many events."""
    counts = [setting.size(10**7)] + ([setting.size(10**8)] if setting.large else [])
    output, times = setting.folder / "ours.fits", {}
    for count in counts:
        halves = [
            samples.write_events(setting.folder / "first.fits", count // 2),
            _elsewhere(setting.folder / "second.fits", count - count // 2),
        ]
        merged = setting.folder / "merged.fits"
        jobs = {
            "merge()": partial(fw.merge, halves, output=merged, overwrite=True),
            "select()": partial(
                fw.select, merged, where=_BAND, output=output, overwrite=True
            ),
        }
        for name, job in jobs.items():
            peak = peak_allocation(job)[1] / 1e6
            work = f"{name}, {count:,} events"
            yield Line(work, "", "", "", f"{peak:.0f} MB", "under 300 MB", peak < 300)
            times.setdefault(name, []).extend(best_times([job], 1))
        require(fits.getval(merged, "NAXIS2", 1) == count, "The number of events")
        for path in (*halves, merged, output):
            path.unlink()
    if setting.large:
        for name, own in times.items():  # a fifth is spared for noise
            work = f"{name}, {counts[1]:,} events"
            yield no_slower(work, "a tenth of them", own[::-1], 12)


CASES = {case.__name__: case for case in (select, streaming)}
