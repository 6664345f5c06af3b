"""What was not edited stays, no edit is dropped, and nothing stale is written."""

import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Angle, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import (
    SINGLE_DISH_HERTZ,
    WAVE_CARDS,
    events,
    fits_file,
    header_of,
    read,
    reread,
    single_dish,
    spectra,
    table_bytes,
    values,
    written,
)


def hertz(table):
    return fw.system(table).spectral().to_value(u.Hz).reshape(len(table), -1)


def with_crpix_card():
    return single_dish({"CRPIX1": 2.0}, CRPIX1=None, TDIM2=None)


@pytest.mark.parametrize("text", ["K_CMB", "counts/s keV", "e-/s", "Celsius", "mmHg"])
@pytest.mark.filterwarnings("ignore::astropy.units.UnitsWarning")
def test_unit_text_that_the_standard_cannot_say_exactly(text):
    assert header_of(read({"A": [1.0]}, units={"A": text}))["TUNIT1"] == text


def test_scaling_lasts_while_the_values_fit_it():
    cards = {"TSCAL1": 0.1, "TZERO1": 5.0, "TNULL1": -1}
    table = read({"A": np.array([-1, 3, 32767], "i2")}, cards)
    assert {key: header_of(table)[key] for key in cards} == cards
    assert reread(table.filled())["A"].mask.tolist() == [True, False, False]
    for value in (5.25, 1e6):  # between two steps, and out of range
        table["A"][1] = value
        assert "TSCAL1" not in header_of(table)
        assert reread(table)["A"].tolist() == table["A"].tolist()


def test_a_type_that_the_user_chose_is_kept():
    table = read({"A": np.array([1, 2], "i2"), "B": np.array([1, 2], "u2")})
    table["A"] = table["A"].astype("f8")
    table["B"] = table["B"].astype("i8") - 5
    assert [header_of(table)[f"TFORM{n}"] for n in (1, 2)] == ["D", "K"]
    assert reread(table)["B"].tolist() == [-4, -3]


@pytest.mark.parametrize("cls", [Table, QTable])
def test_filled_nulls_are_still_null(cls):
    pixels = np.array([-1, 2, 3, 4], "i2")
    table = cls(events({"TNULL2": -1, "TUNIT2": "pixel"}, X=pixels).filled())
    again = reread(table)
    assert header_of(table)["TNULL2"] == -1
    assert np.isnan(values(fw.system(again))[0]).tolist() == [True, False, False, False]


def test_keywords_keep_their_spelling_and_order_in_other_columns():
    cards = ["1CRVAL2 = 5.0", "OBJECT  = 'M 1'", "1CTYP2  = 'X'", "1CRPX2F = 3.0"]
    table = read({"N": [1], "F": np.ones((1, 3))}, [*cards, "1CTYP2F = 'Y'"])
    assert list(header_of(table))[-5:] == [c[:7].strip() for c in cards] + ["1CTYP2F"]
    assert {"1CRVAL1", "1CRPX1F"} <= set(header_of(table[["F"]]))
    for n in range(100):
        table.add_column([0], name=f"C{n}", index=0)
    assert {"1CRVL102", "1CRP102F"} <= set(header_of(table))


def test_a_frame_on_both_columns_of_a_pair_stays_while_it_is_true():
    table = events({"RADE2": "FK4", "RADE3": "FK4"})
    assert [header_of(table)[f"RADE{n}"] for n in (2, 3)] == ["FK4", "FK4"]
    wcs = fw.system(table).wcs()
    wcs.wcs.radesys, wcs.wcs.equinox = "FK5", 2000
    fw.add_system(table, ["X", "Y"], wcs)
    assert "FK4" not in header_of(table).values()


def test_descriptions_are_tcomm_cards():
    table = read({"A": [1], "B": [2], "C": [3]}, {"TCOMM1": "old", "TCOMM2": "gone"})
    assert "COMMENT" not in header_of(table)
    table["B"].description, table["C"].description = "", "new"
    header = header_of(table["C", "B", "A"])
    assert [header.get(f"TCOMM{n}") for n in (1, 2, 3)] == ["new", None, "old"]
    assert Table.read(written(table), format="fits")["C"].description == "new"
    table["C"].description = "5 µm"
    assert [c.description for c in reread(table).itercols()] == ["old", None, "5 µm"]


def test_limits_follow_a_change_of_unit():
    table = read({"E": [500.0]}, {"TLMIN1": 100, "TLMAX1": 1e4}, {"E": "eV"})
    table["E"].convert_unit_to(u.keV)
    assert [header_of(table)[k] for k in ("TLMIN1", "TLMAX1")] == pytest.approx(
        [0.1, 10]
    )


@pytest.mark.parametrize("make", [single_dish, with_crpix_card])
def test_cells_reshaped_by_hand_do_not_keep_their_axis(make):
    table = make()
    table["DATA"] = table["DATA"][:, ::2]
    # A stale TDIM, or a missing card, would stop us but not every reader.
    with pytest.warns(fw.CoordinateWarning, match="rebin.*'CRVAL1' get OLD_"):
        names = {*fits.getdata(written(table)).names, *header_of(table)}
    assert names & {"CRVAL1", "CDELT1", "CRPIX1", "CRVAL2"} == {"CRVAL2"}
    table["DATA"] = np.array(table["DATA"])
    with pytest.raises(fw.CoordinateError, match="rebin"):
        written(table)


@pytest.mark.parametrize("make", [single_dish, with_crpix_card])
@pytest.mark.parametrize("keep", [np.array, lambda column: column], ids=["new", "same"])
def test_cells_trimmed_by_hand_with_their_keywords(make, keep):
    table = make()
    table["DATA"] = keep(table["DATA"][:, 1:3])
    if "CRPIX1" in table.meta:
        table.meta["CRPIX1"] -= 1
    else:
        table["CRPIX1"] -= 1
        table["TDIM2"] = "(2,1,1,1)"
    assert_allclose(hertz(reread(table)), SINGLE_DISH_HERTZ[:, 1:3], rtol=1e-15)


@pytest.mark.parametrize("make", [single_dish, with_crpix_card])
def test_a_cutout_is_not_taken_for_a_correction_by_hand(make):
    table = fw.cutout(make(), np.s_[1:])
    table["DATA"] = np.array(table["DATA"])
    assert_allclose(hertz(reread(table)), SINGLE_DISH_HERTZ[:, 1:], rtol=1e-15)
    table["DATA"] = table["DATA"][:, 1:]
    with pytest.raises(fw.CoordinateError, match="rebin"):
        written(table)


def test_new_dimensions_alone_are_written_with_a_warning():
    table = single_dish()
    table["DATA"], table["TDIM2"] = table["DATA"][:, :2], "(2,1,1,1)"
    with pytest.warns(fw.CoordinateWarning, match="as they were read.*rebin"):
        assert_allclose(hertz(reread(table)), SINGLE_DISH_HERTZ[:, :2], rtol=1e-15)


def test_calibrated_data_keep_the_axis_of_a_convention():
    table = single_dish()
    table["DATA"] = np.ones((3, 4))
    assert_allclose(hertz(reread(table)), SINGLE_DISH_HERTZ, rtol=1e-15)


def test_a_card_of_a_convention_can_be_edited():
    table = with_crpix_card()
    table.meta["CRPIX1"] = 1.0
    assert_allclose(hertz(reread(table))[:, :3], SINGLE_DISH_HERTZ[:, 1:], rtol=1e-15)
    for column in table.itercols():  # as release 0.1.0 stored it
        records = column.meta["fits-wcs"]
        column.meta["fits-wcs"] = {
            k: v for k, v in records.items() if "described" not in k
        }
    with pytest.warns(fw.CoordinateWarning, match="CRPIX1.* is not written"):
        assert header_of(table)["CRPIX1"] == 2


def test_the_unit_column_can_be_edited():
    table = single_dish(units={"DATA": "K"})
    table["TUNIT2"] = "Jy"
    assert (reread(table)["DATA"].unit, header_of(table)["TUNIT2"]) == (u.Jy, "Jy")
    table["DATA"].unit = u.mK
    with pytest.warns(fw.CoordinateWarning, match="'TUNIT2' does not agree"):
        assert reread(table)["DATA"].unit == u.mK


@pytest.mark.parametrize("table", [spectra, lambda **k: events({"TCTYP1": "T"}, **k)])
def test_a_column_that_lost_its_coordinates_is_warned_of(table):
    table = table(cls=QTable)
    name = fw.systems(table)[0].columns[0]
    table[name] = np.array(table[name]) * u.s
    with pytest.warns(fw.CoordinateWarning, match=f"'{name}' had coordinates"):
        written(table)


def test_half_a_greenbank_description_is_not_written():
    table = spectra(**{"1CRVL2": [1.0, 2.0, 3.0]})
    bare = Table({name: table[name].tolist() for name in table.colnames})
    with pytest.warns(fw.CoordinateWarning, match="only a part"):
        assert not fw.systems(reread(bare))
    bare.meta |= {k: v for k, v in WAVE_CARDS.items() if k != "1CRVL2"}
    assert_array_equal(values(fw.system(reread(bare))), values(fw.system(table)))


def test_numbered_cards_from_the_plain_reader():
    columns = {
        "ID": [1, 2],
        "FLUX": np.ones((2, 5)),
        "SKY": np.ones((2, 5)),
        "Q": [0, 0],
    }
    content = fits_file(table_bytes(columns, WAVE_CARDS)).getvalue()

    def plain():
        return Table.read(fits.HDUList.fromstring(content), format="fits")

    assert fw.system(reread(plain())).columns == ("FLUX",)
    table = plain()
    table.remove_column("ID")
    for edited, options in [
        (table, {}),
        (table[[0, 1]], {"template": fits.HDUList.fromstring(content)}),
        (plain()[[0, 1]]["SKY", "Q"], {}),
    ]:
        with pytest.warns(fw.CoordinateWarning, match='comments only.*"fits-wcs"'):
            assert not fw.systems(
                Table.read(written(edited, **options), format="fits-wcs")
            )
    with pytest.warns(fw.CoordinateWarning, match="wrong if any column was moved"):
        written(table[[0, 1]])


def test_an_angle_column_keeps_its_system():
    table = QTable({"A": Angle(np.ones((2, 3)), "deg")})
    fw.add_system(table, "A", {"CTYPE1": "FREQ", "CRVAL1": 5.0})
    assert header_of(table)["1CRVL1"] == 5
    assert_array_equal(values(fw.system(reread(table))), values(fw.system(table)))


def test_mixins_are_as_astropy_writes_them():
    places = EarthLocation.from_geodetic([0, 10], [20, 30])
    table = QTable({"N": [1, 2], "C": SkyCoord([1, 2], [3, 4], unit="deg")})
    table["T"] = Time([58000.5, 58001.5], format="mjd", location=places)
    table["S"] = np.array([(1, 2.5), (3, 4.5)], [("a", "i4"), ("b", "f8")])
    table["N"].info.meta = {"mine": 1}
    again = QTable.read(written(table), format="fits", astropy_native=True)
    assert (again["N"].info.meta, again["S"]["b"][1]) == ({"mine": 1}, 4.5)
    assert_array_equal(again["C"].dec.deg, [3, 4])
    assert_array_equal(again["T"].mjd, table["T"].mjd)


@pytest.mark.parametrize("method", ["data_mask", {"A": "data_mask"}])
def test_serialize_method(method):
    table = Table({"A": MaskedColumn([7, 8, 9], mask=[0, 0, 1], dtype="i1", unit="m")})
    for form in ("fits", "fits-wcs"):
        again = Table.read(written(table, serialize_method=method), format=form)["A"]
        assert (again.data.data.tolist(), again.tolist()) == ([7, 8, 9], [7, 8, None])
        assert again.unit == u.m


@pytest.mark.skipif(
    "write_indices" not in type(Table.write).__doc__, reason="new in astropy 7.2"
)
def test_write_indices():
    table = events()
    table.add_index("X")
    for form in ("fits", "fits-wcs"):
        again = Table.read(written(table, write_indices=True), format=form)
        assert (again.colnames, again.loc[12.0]["TIME"]) == (table.colnames, 30)


@settings(max_examples=60)
@given(
    arrays.arrays(
        st.sampled_from("? u1 i2 >u2 i4 u4 >i8 u8 f4 >f8 c8 c16".split()),
        arrays.array_shapes(max_dims=3, max_side=3),
    )
)
def test_astropy_reads_any_array_back(data):
    stored = fits.getdata(written(Table({"N": np.ones(len(data), "u1"), "A": data})))
    assert_array_equal(stored["A"], data)


def test_text_of_any_shape():
    table = read({"A": [["abc", "d"]], "B": ["wide text"]})
    table["A"] = Column([["x", "y"]], meta=table["A"].meta)
    table["B"] = Column([b"b"], meta=table["B"].meta)
    table["C"] = np.array([["é".encode(), b""]])
    header = header_of(table)
    assert [header[k] for k in ("TFORM1", "TDIM1", "TFORM2")] == ["6A", "(3,2)", "9A"]
    assert reread(table)["A"].tolist() == [["x", "y"]]


def test_only_a_block_of_rows_is_held(tmp_path):
    count = 2 * 10**6
    table = Table({"T": np.arange(count, dtype="f8"), "S": np.full(count, "abc")})
    table["N"] = MaskedColumn(np.arange(count, dtype="u4"), mask=table["T"] % 7 == 0)
    fw.add_system(table, "T", {"CTYPE1": "X", "CDELT1": 2.0})
    written(table[:1])  # the writer is imported when it is first used
    tracemalloc.start()
    table.write(tmp_path / "a.fits", format="fits-wcs", checksum=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.fits").stat().st_size / 3
    again = Table.read(tmp_path / "a.fits", format="fits-wcs")
    assert_array_equal(again["N"].filled(0), table["N"].filled(0))
    assert (again["S"] == "abc").all()


def test_an_alternate_is_not_corrected_along_with_the_primary():
    table = fw.doppler(single_dish(), 10 * u.km / u.s)
    table["DATA"], table["TDIM2"] = table["DATA"][:, 1:], "(3,1,1,1)"
    table["CRPIX1"] -= 1
    with pytest.warns(fw.CoordinateWarning, match="rebin.*comments only|OLD_"):
        again = reread(table)
    assert len(fw.systems(again)) == 1
    assert_allclose(hertz(again), SINGLE_DISH_HERTZ[:, 1:], rtol=1e-15)
