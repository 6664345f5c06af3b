"""Seeded random cuts of real event lists, against ``fitscopy`` and ``fitsverify``."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import fitswcs_ext as fw

from ..builders import fits_file, table_bytes
from .observations import fitscopy, fitsverify, raw_hdus, stored_rows, within

pytestmark = pytest.mark.filterwarnings("ignore::fitswcs_ext.CoordinateWarning")

LISTS = [
    "corpus/chandra_acis_evt2_2rows.fits",
    "corpus/chandra_acis_evt2_stale_keywords.fits",
    "corpus/ixpe_sim_evt2.fits",
    "corpus/nicer_xti_evt_old.fits",
    "corpus/nustar_fpma_sunpos_evt.fits",
    "corpus/rosat_pspc_events_cfitsio.fits",
    "corpus/xmm_mos2_events.fits",
    "jobs/cta_run_a.fits.gz",
    "jobs/cta_run_b.fits.gz",
    "jobs/fermi_ft1.fits.gz",
    "jobs/nustar_events_gti.evt",
    "jobs/nustar_repeated_cards.evt",
]
CUTS = 3  # of each kind, for each list


class Trial:
    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        content = source.read_bytes()
        self.plain, self.out = folder / "in.fits", folder / "out.fits"
        self.plain.write_bytes(
            gzip.decompress(content) if source.suffix == ".gz" else content
        )
        self.events = Table.read(source, format="fits-wcs", unit_parse_strict="silent")
        self.events.rename_columns(
            self.events.colnames, [name.upper() for name in self.events.colnames]
        )
        self.random = np.random.default_rng(len(content))

    def values(self, name, count):
        """Of real events, so that some lie exactly on a limit."""
        known = np.ma.compressed(self.events[name])
        return np.sort(self.random.choice(known, count)).astype(float).tolist()

    def compare(self, expression, **cuts):
        fw.select(self.source, output=self.out, overwrite=True, **cuts)
        expected = fitscopy(self.plain, expression, self.folder / "theirs.fits")
        assert stored_rows(self.out) == expected, expression

    def assert_valid(self):
        """Some originals have faults of their own, which a copy must keep."""
        assert (np.array(fitsverify(self.out)) <= fitsverify(self.plain)).all()


@pytest.fixture(params=LISTS)
def trial(request, samples, tmp_path):
    return Trial(samples / request.param, tmp_path)


def test_ranges(trial):
    names = [
        name
        for name, column in trial.events.columns.items()
        if column.ndim == 1 and column.dtype.kind in "iuf" and np.ma.count(column)
    ]
    for _ in range(CUTS):
        chosen = trial.random.choice(names, 2, replace=False).tolist()
        where = {name: trial.values(name, 4)[::3] for name in chosen}
        # CFITSIO reads a number with no point as an integer.
        tests = [f"{n}>={a:.17e}&&{n}<={b:.17e}" for n, (a, b) in where.items()]
        trial.compare("&&".join(tests), where=where)
    trial.assert_valid()


def test_regions(trial):
    pytest.importorskip("regions")
    region, names = trial.folder / "src.reg", trial.events.colnames
    for _ in range(CUTS):
        if "X" in names:
            (x1, x, x2), (y1, y, y2) = (trial.values(name, 3) for name in "XY")
            size, turn = max(x2 - x1, y2 - y1, 4), trial.random.uniform(0, 180)
            region.write_text(
                f"physical\ncircle({x},{y},{size})\nellipse({x1},{y2},{size},3,{turn})\n"
                f"-box({x},{y},{size},{size / 3},{turn})\n"
            )
            trial.compare(f'regfilter("{region}",X,Y)', region=region)
        elif "RA" in names:
            (ra,), (dec,) = trial.values("RA", 1), trial.values("DEC", 1)
            radius = trial.random.uniform(0.2, 4)
            region.write_text(f"fk5\ncircle({ra},{dec},{radius})\n")
            trial.compare(f"angsep(RA,DEC,{ra},{dec})<={radius}", region=region)
        else:
            pytest.skip("this list has no positions")
    trial.assert_valid()


@pytest.mark.parametrize(
    ("name", "frame"),
    [(LISTS[1], "icrs"), (LISTS[2], "icrs"), (LISTS[6], "fk5"), (LISTS[10], "fk5")],
)
def test_sky_regions(samples, tmp_path, name, frame):
    pytest.importorskip("regions")
    trial, region = Trial(samples / name, tmp_path), tmp_path / "src.reg"
    ra, dec = (axis.value for axis in fw.system(trial.events, "X", "Y").world())
    for row in trial.random.choice(np.flatnonzero(np.isfinite(ra)), CUTS):
        size, turn = trial.random.uniform([20, 0], [90, 180])
        at = f"{ra[row]},{dec[row]}"
        region.write_text(
            f'{frame}\ncircle({at},{size}")\n-box({at},{size}",{size / 2}",{turn})\n'
        )
        trial.compare(f'regfilter("{region}")', region=region)


def test_good_times(trial):
    gti, before = trial.folder / "gti.fits", raw_hdus(trial.plain)
    for _ in range(CUTS):
        rows = np.reshape(trial.values("TIME", 8), (-1, 2))
        cells = {"START": rows[:, 0], "STOP": rows[:, 1]}
        gti.write_bytes(fits_file(table_bytes(cells, {"EXTNAME": "GTI"})).getvalue())
        trial.compare(f'gtifilter("{gti}[GTI]")', gti=gti)
    trial.assert_valid()
    with fits.open(trial.plain) as old, fits.open(trial.out) as new:
        for k, (hdu, after) in enumerate(zip(old, raw_hdus(trial.out), strict=True)):
            if "GTI" in hdu.name:
                good = sum(
                    max(min(stop, b) - max(start, a), 0)
                    for start, stop in hdu.data.tolist()
                    for a, b in rows
                )
                found = new[k].data["STOP"] - new[k].data["START"]
                assert found.sum() == pytest.approx(good, abs=1e-5)
            elif hdu.name != "EVENTS":
                assert after == before[k]


def test_its_own_good_times(trial):
    with fits.open(trial.plain) as hdus:
        if "GTI" in hdus:
            trial.compare("gtifilter()", gti=True)
        elif "GTI00006" in hdus:  # CFITSIO knows nothing of chips
            times, chips = trial.events["TIME"], trial.events["CCDNR"]
            good = [
                within(times, hdus[f"GTI00{n}06"].data.tolist()) & (chips == n + 1)
                for n in range(7)
            ]
            assert len(fw.select(trial.source, gti=True)[1].data) == np.sum(good)
        else:
            with pytest.raises(fw.CoordinateError, match="there is none"):
                fw.select(trial.source, gti=True)


def test_two_halves_in_time_merge_to_the_whole(trial):
    if len(times := np.unique(trial.events["TIME"])) < 2:
        pytest.skip("this list has only one instant")
    middle = times[len(times) // 2 :][:2].mean()
    limits = (None, middle), (middle, None)
    halves = [fw.select(trial.source, where={"TIME": pair}) for pair in limits]
    fw.merge(halves, output=trial.out)
    trial.assert_valid()
    merged = Table.read(trial.out, format="fits-wcs", unit_parse_strict="silent")
    assert sorted(merged.columns[0].tolist()) == sorted(
        trial.events.columns[0].tolist()
    )
    with fits.open(trial.plain) as old, fits.open(trial.out) as new:
        for before, after in zip(old, new, strict=True):
            if "GTI" in before.name:
                assert after.data.tolist() == before.data.tolist()


def test_the_two_simulated_runs(samples):
    merged = fw.merge([samples / name for name in LISTS[7:9]])
    assert (len(merged[1].data), merged[1].header["LIVETIME"]) == (8031, 3420)
