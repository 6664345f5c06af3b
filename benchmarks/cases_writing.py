"""Writing a large table, against ``format="fits"``."""

from astropy.io import fits
from astropy.table import Table
from measuring import Line, best_times, faster, peak_allocation, require

import fitswcs_ext  # noqa: F401 (it registers the format)


def write_events(setting):
    table = Table.read(setting.event_file, format="fits-wcs")
    # Selecting rows gives each column its own array, as in a table that is saved.
    table = table[table["energy"] > 0]
    # Without our column meta, which format="fits" would spend time on.
    plain = Table({name: table[name].data for name in table.colnames}, copy=False)
    paths = [setting.folder / name for name in ("ours.fits", "theirs.fits")]

    def ours(**options):
        paths[0].unlink(missing_ok=True)
        table.write(paths[0], format="fits-wcs", **options)

    def theirs(checksum=False):
        paths[1].unlink(missing_ok=True)
        if checksum:
            hdu = fits.table_to_hdu(plain, character_as_bytes=True)
            hdu.writeto(paths[1], checksum=True)
        else:
            plain.write(paths[1], format="fits")

    work = f"Table.write, {len(table):,} events"
    times = best_times([ours, theirs], setting.repeats)
    yield faster(work, 'format="fits"', times, 1.5, 3)
    both = [lambda: ours(checksum=True), lambda: theirs(checksum=True)]
    times = best_times(both, setting.repeats)
    sums = [fits.getval(path, "DATASUM", ext=1) for path in paths]
    data = [fits.getdata(path, 1) for path in paths]
    require(sums[0] == sums[1] and (data[0] == data[1]).all(), "The written table")
    del data
    yield faster(f"{work}, with checksums", "astropy.io.fits", times)
    sizes = [peak_allocation(write)[1] for write in (ours, theirs)]
    peaks = [f"{size / 1e6:.1f} MB" for size in sizes]
    yield Line(
        f"{work}: memory", 'format="fits"', *peaks, f"{sizes[1] / sizes[0]:.0f}x less"
    )
    for path in paths:
        path.unlink()


CASES = {"write": write_events}
