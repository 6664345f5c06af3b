"""Whole jobs on radio tables and pixel files: their clocks, stacks and advice."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import QTable, Table, TableMergeError

import fitswcs_ext as fw


def hdu_of(columns, units=(), **cards):
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update({f"TUNIT{n}": unit for n, unit in enumerate(units, 1) if unit})
    hdu.header.update(cards)
    return hdu


def read(source, kind=Table, **options):
    return kind.read(source, format="fits-wcs", **options)


def radio_file(path, table, primary=(), **antennas):
    first = fits.PrimaryHDU()
    first.header.update(primary)
    fits.HDUList([first, hdu_of({"NOSTA": [1]}, **antennas), table]).writeto(path)
    return path


def spectra(veldef=("RADI-LSR",), unit="Counts", nchan=4, **cards):
    n = len(veldef)
    columns = {"DATA": np.ones((n, nchan)), "TUNIT1": [unit] * n, "VELDEF": veldef}
    axis = {"CTYPE1": "FREQ-LSR", "CRVAL1": 0.99e9, "CRPIX1": 1.0, "CDELT1": 1e3}
    axis["RESTFREQ"] = 1e9
    return hdu_of(columns, EXTNAME="SINGLE DISH", **axis | cards)


def dates(table):
    time = fw.system(table, "TIME").time()
    return time.scale, [text[:16] for text in time.isot]


@pytest.mark.parametrize(("stated", "scale"), [("UTC", "utc"), ("IAT", "tai")])
def test_time_of_visibilities_counts_from_the_date_of_its_row(tmp_path, stated, scale):
    rows = hdu_of({"DATE": [2456355.5, 2456356.5], "TIME": [0.75, 0.25]}, ["DAYS"] * 2)
    path = radio_file(tmp_path / "a.fits", rows, RDATE="2013-03-04", TIMSYS=stated)
    expected = scale, ["2013-03-04T18:00", "2013-03-05T06:00"]
    table = read(path, hdu=2, include_names=["TIME"])
    assert dates(table) == expected
    table.write(tmp_path / "b.fits", format="fits-wcs")
    assert dates(read(tmp_path / "b.fits")) == expected


@pytest.mark.parametrize(
    ("rdate", "primary"),
    [("2013-03-04T20:36:26", {}), ("2013-03-", {"DATE-OBS": "2013-03-04"})],
)
def test_time_of_other_tables_counts_from_the_reference_day(tmp_path, rdate, primary):
    rows = hdu_of({"TIME": [1.5]}, ["DAYS"])
    path = radio_file(tmp_path / "a.fits", rows, primary, RDATE=rdate, TIMSYS="IAT")
    table = read(path, hdu=2)
    assert dates(table) == ("tai", ["2013-03-05T12:00"])
    table.write(tmp_path / "b.fits", format="fits-wcs", template=path)
    assert "MJDREF" not in fits.getheader(tmp_path / "b.fits", 2)


@pytest.mark.parametrize(
    "cards", [{"RDATE": "none"}, {"RDATE": "2013-03-04", "TIMSYS": "LST"}]
)
def test_a_doubtful_reference_day_is_not_taken(tmp_path, cards):
    path = radio_file(tmp_path / "a.fits", hdu_of({"TIME": [1.5]}, ["d"]), **cards)
    with pytest.warns(fw.CoordinateWarning, match="no MJDREF"):
        fw.system(read(path, hdu=2), "TIME").time()


def test_visibilities_without_their_dates_have_no_epoch(tmp_path):
    rows = hdu_of({"TIME": [0.5]}, ["DAYS"], EXTNAME="UV_DATA")
    path = radio_file(tmp_path / "a.fits", rows, RDATE="2013-03-04")
    with pytest.warns(fw.CoordinateWarning, match="no MJDREF"):
        fw.system(read(path, hdu=2), "TIME").time()


def test_a_native_read_keeps_the_time_of_day_that_dates_the_spectra():
    columns = {"DATA": np.ones((1, 4)), "TIME": [43200.0], "DATE-OBS": ["2022-01-05"]}
    hdu = hdu_of(columns, ["", "s"], EXTNAME="SINGLE DISH", CTYPE1="FREQ-OBS")
    hdu.header.update(CRVAL1=1e9, CRPIX1=1.0, CDELT1=1e3)
    table = read(hdu, astropy_native=True)
    assert fw.system(table).wcs(0).wcs.mjdobs == pytest.approx(59584.5)


def test_time_of_day_of_a_single_dish():
    table = read(spectra(["RADI-LSR"] * 2))
    table["DATE-OBS"], table["TIME"] = ["2022-01-05", "2022-01-07"], [3600.0, 60.0]
    assert dates(table) == ("utc", ["2022-01-05T01:00", "2022-01-07T00:01"])
    clock = fw.system(table, "TIME")
    assert clock.pixel(clock.time())[0] == pytest.approx([3600, 60])


@pytest.mark.parametrize("unit", ["Ba", "ta", "JD - 2450000 d", "BJD-2457000 [days]"])
def test_units_of_time_axes_give_no_warning(unit):
    assert str(read(hdu_of({"TIME": [1.0]}, [unit]))["TIME"].unit) == unit


def test_velocities_of_rows_that_differ_in_convention():
    axis = fw.system(read(spectra(["RADI-LSR", "OPTI-LSR"]))).spectral(specsys="LSRK")
    for one in (axis, axis[0], pickle.loads(pickle.dumps(axis))):
        with pytest.raises(fw.CoordinateError, match=r"VELDEF.*doppler_convention="):
            one.to("km/s")
    radio = axis.to("km/s", doppler_convention="radio")
    assert radio.value[:, 0] == pytest.approx(2997.92458)
    assert axis.to("GHz").value[0, 0] == pytest.approx(0.99)


def test_velocities_without_a_rest_frequency():
    axis = fw.system(read(spectra(RESTFREQ=0.0))).spectral()
    with pytest.raises(fw.CoordinateError, match=r"RESTFRQ.*doppler_rest="):
        axis.to("km/s")
    assert axis.to("km/s", doppler_rest=0.99 * u.GHz).value[0, 0] == pytest.approx(0)


def test_spectral_alternates_are_offered():
    table = Table({"DATA": np.ones((1, 4))})
    fw.add_system(table, "DATA", {"CTYPE1": "PIXEL"})
    fw.add_system(table, "DATA", {"CTYPE1": "VRAD"}, key="R")
    with pytest.raises(fw.CoordinateError, match=r"'R' \(VRAD\).* key="):
        fw.system(table).spectral()
    with pytest.raises(fw.CoordinateError, match=r"'R' \(VRAD\).* from_key="):
        fw.doppler(table, specsys="LSRK")


def test_a_slice_of_channels_that_falls_on_an_axis_of_one_element():
    table = Table({"DATA": np.ones((2, 1, 8))})
    fw.add_system(table, "DATA", {"CTYPE1": "FREQ"})
    with pytest.raises(fw.CoordinateError, match=r"leaves nothing.*\[:, 2:6\]"):
        fw.cutout(table, np.s_[2:6])
    with pytest.warns(fw.CoordinateWarning, match=r"cuts nothing.*\[:, :6\]"):
        fw.cutout(table, np.s_[:6])
    assert fw.cutout(table, np.s_[:])["DATA"].shape == (2, 1, 8)


@pytest.mark.parametrize("kind", [Table, QTable])
def test_stacked_spectra_keep_the_unit_of_each_row(tmp_path, kind):
    both = fw.vstack([read(spectra(unit=unit), kind) for unit in ("Counts", "Ta")])
    both.write(tmp_path / "both.fits", format="fits-wcs")
    again = read(tmp_path / "both.fits")
    assert again["TUNIT1"].tolist() == ["Counts", "Ta"]
    assert again["DATA"].unit is None
    assert fw.vstack([both, read(spectra(unit="Ta"), kind)])["DATA"].unit is None


@pytest.mark.parametrize("kind", [Table, QTable])
def test_stacked_columns_come_to_one_unit(kind):
    first = kind({"FLUX": [2] * u.Jy, "TSYS": [20.0]})
    second = kind({"FLUX": [3] * u.mJy, "TSYS": [30.0] * u.K})
    both = fw.vstack([first, second])
    assert type(both) is kind
    assert u.allclose(u.Quantity(both["FLUX"]), [2000, 3] * u.mJy)
    assert u.allclose(u.Quantity(both["TSYS"]), [20, 30] * u.K)
    assert (first["FLUX"].unit, first["FLUX"].value[0]) == (u.Jy, 2)


def test_light_curves_stack_as_qtables():
    curve = read(hdu_of({"TIME": [0.5]}, ["BJD - 2454833"]), QTable)
    both = fw.vstack([curve, curve])
    assert isinstance(both["TIME"], u.Quantity)
    assert dates(both) == ("tdb", ["2009-01-02T00:00"] * 2)


def test_spectra_of_different_lengths_do_not_stack():
    with pytest.raises(TableMergeError, match=r"'DATA' have different shapes.*cutout"):
        fw.vstack([read(spectra()), read(spectra(nchan=8))])


def test_a_broken_cell_warns_once():
    hdu = hdu_of({"FLUX": np.ones((1, 2, 2))}, **{"1CTYP1": 1.0, "2CTYP1": 2.0})
    with pytest.warns(fw.CoordinateWarning, match="1CTYP1") as caught:
        assert NDDataRef.read(hdu, format="fits-wcs").wcs is None
    assert len(caught) == 1


@pytest.mark.parametrize("unit", ["s", "h", "d"])
@pytest.mark.parametrize("in_file", [False, True])
def test_the_time_of_day_may_be_in_any_unit(unit, in_file):
    noon = [12] * u.h
    time = noon.to(unit if in_file else "s")
    columns = {"DATA": np.ones((1, 4)), "TIME": time, "DATE-OBS": ["2022-01-05"]}
    axis = {"CTYPE1": "FREQ-OBS", "CRVAL1": 1e9, "CRPIX1": 1.0, "CDELT1": 1e3}
    table = read(hdu_of(columns, EXTNAME="SINGLE DISH", **axis))
    table["TIME"] = table["TIME"].to(unit)
    assert fw.system(table).wcs(0).wcs.mjdobs == pytest.approx(59584.5, abs=1e-9)
    assert dates(table) == ("utc", ["2022-01-05T12:00"])


def test_a_length_that_is_both_a_card_and_a_column_follows_a_cut():
    axis = {"CTYPE1": "FREQ", "CRVAL1": 1e9, "CRPIX1": 1.0, "CDELT1": 1e3}
    columns = {"DATA": np.ones((2, 8)), "MAXIS1": [8, 8]}
    table = read(hdu_of(columns, EXTNAME="SINGLE DISH", MAXIS=1, MAXIS1=8, **axis))
    hdu = fw.table_to_hdu(fw.cutout(table, np.s_[2:5]))
    assert [hdu.header["MAXIS1"], *hdu.data["MAXIS1"]] == [3, 3, 3]
