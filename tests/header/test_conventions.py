from contextlib import nullcontext

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import (
    FIRST_POSITION,
    SINGLE_DISH_HERTZ,
    VISIBILITY_CARDS,
    event_columns,
    header_of,
    peer,
    read,
    reread,
    single_dish,
    spectra,
    values,
)


def turned(table):
    return reread(table[table.colnames[::-1]])


class TestSdfits:
    def test_axes_of_one_pixel_sit_at_their_reference_values(self):
        system = fw.system(single_dish(), "DATA")
        hertz, ra, dec, _ = values(system)
        assert system.types == ("FREQ", "RA", "DEC", "STOKES")
        assert_array_equal(hertz, SINGLE_DISH_HERTZ)
        assert_array_equal([ra[:, 3], dec[:, 3]], [[10, 20, 30], [-5, 5, 15]])
        assert system.stokes().symbol[:, 0].tolist() == ["XX", "YY", "XX"]
        assert system.skycoord().frame.name == "fk5"
        assert system.world()[1].strides[1] == 0
        assert_allclose(
            system.wcs(1).wcs_pix2world([[1] * 4], 1), [[1.430002e9, 20, 5, -6]]
        )
        assert system.wcs(1).wcs.specsys == "TOPOCENT"

    def test_a_zero_increment_on_such_an_axis_is_no_fault(self):
        table = single_dish({"CRPIX2": 0.0}, CDELT2=[0.0, 0.0, 1.0])
        assert_array_equal(values(fw.system(table))[1, :, 0], [10, 20, 31])

    def test_rows_in_different_frames(self):
        table = single_dish(
            CTYPE2=["RA", "AZ", "RA"],
            CTYPE3=["DEC", "EL", "DEC"],
            RADESYS=["FK5", "", "FK5"],
            EQUINOX=[2000, 0, 2000],
        )
        system = fw.system(table)
        assert_array_equal(values(system)[1, :, 0], [10, 20, 30])
        assert system.spectral().target is None
        with pytest.raises(
            fw.CoordinateError, match=r"'RA/DEC FK5 2000', 'AZ/EL'.*rows="
        ):
            system.skycoord()
        assert system.skycoord(table["CTYPE2"] == "RA").ra.deg[:, 0].tolist() == [
            10,
            30,
        ]
        assert system.skycoord(1).obstime.isot == "2020-03-01T06:00:00.000"

    @pytest.mark.parametrize("equinox", [[2000, 1950, 2000], [2000, 2010, 2000]])
    def test_rows_of_different_equinoxes(self, equinox):
        system = fw.system(single_dish(RADESYS=None, EQUINOX=equinox))
        with pytest.raises(fw.CoordinateError, match=str(equinox[1])):
            system.skycoord()
        assert system.skycoord(1).equinox.value == equinox[1]

    def test_rows_that_share_a_frame_and_little_else(self):
        table = single_dish(
            VELDEF=["RADI-LSR", "OPTI-LSR", "RADI-LSR"], RESTFREQ=[1e9, 2e9, 3e9]
        )
        spectral = fw.system(table).spectral()
        assert spectral.doppler_convention is None
        assert spectral[1].doppler_rest == 2 * u.GHz
        with pytest.raises(fw.CoordinateError, match="standard of rest"):
            fw.system(
                single_dish(CTYPE1=["FREQ-OBS", "FREQ-LSR", "FREQ-OBS"])
            ).spectral()

    @pytest.mark.parametrize(
        ("ctype", "veldef", "standard", "specsys"),
        [
            ("FREQ-LSR", "RADI-LSR", "FREQ", "LSRK"),
            ("FREQ-HEL", "RADI-LSR", "FREQ", "BARYCENT"),
            ("FREQ-LSD", "RADI-LSR", "FREQ", "LSRD"),
            ("FREQ-GAL", "RADI-LSR", "FREQ", "GALACTOC"),
            ("VELO-LSR", "RADI-LSR", "VRAD", "LSRK"),
            ("VELO-BAR", "", "VOPT", "BARYCENT"),
            ("VELO", "OPTI-HEL", "VOPT", "BARYCENT"),
            ("FELO-GEO", "OPTI-HEL", "VOPT-F2W", "GEOCENTR"),
        ],
    )
    def test_aips_types(self, ctype, veldef, standard, specsys):
        system = fw.system(
            single_dish(CTYPE1=[ctype] * 3, VELDEF=[veldef] * 3, CRVAL1=[1e4] * 3)
        )
        assert (system.types[0], system.wcs(0).wcs.specsys) == (standard, specsys)

    def test_aips_types_in_standard_keywords(self):
        cards = {
            "1CTYP2": "VELO-HEL",
            "1CUNI2": "m/s",
            "VELREF": 258,
            "SPECSYS": "HELIOCEN",
        }
        wcs = fw.system(spectra(cards)).wcs()
        assert (wcs.wcs.ctype[0], wcs.wcs.specsys) == ("VRAD", "HELIOCEN")

    def test_each_row_has_its_own_dimensions(self):
        table = single_dish(
            {"CRPIX4": 1.0, "CDELT4": -1.0},
            TDIM2=["(2,1,1,2)", "(4,1,1,1)", "(3, 1,1,1)"],
        )
        hertz, _, _, stokes = values(fw.system(turned(table)))
        assert_array_equal(hertz[0], SINGLE_DISH_HERTZ[0, [0, 1, 0, 1]])
        assert_array_equal(stokes, [[-5, -5, -6, -6], [-6] * 4, [-5, -5, -5, np.nan]])

    @pytest.mark.parametrize(
        ("changes", "said"),
        [
            ({"TDIM2": ["(5,1)"] * 3}, "TDIM2"),
            ({"TDIM2": ["4"] * 3}, "TDIM2"),
            ({"CRPIX1": None}, "CRPIX1 is neither"),
            ({"CRVAL3": None}, "CRVAL3 is neither"),
        ],
    )
    def test_no_default_stands_in_for_what_is_missing(self, changes, said):
        with pytest.warns(fw.CoordinateWarning, match=said):
            table = single_dish(**changes)
        with pytest.raises(fw.CoordinateError, match=said):
            fw.system(table).world()

    @pytest.mark.parametrize(
        ("texts", "unit"),
        [
            (["Ta", "Ta*", "K"], u.K),
            (["Jy"] * 3, u.Jy),
            (["Jy", "K", "K"], None),
            (["raw stuff"] * 3, None),
        ],
    )
    def test_the_unit_column(self, texts, unit):
        table = turned(single_dish(TUNIT2=texts))
        assert (table["DATA"].unit, table["TUNIT16"].tolist()) == (unit, texts)

    def test_converted_data_change_the_unit_column(self):
        table = single_dish()
        table["DATA"].convert_unit_to(u.mK)
        assert reread(table)["TUNIT2"].tolist() == ["mK"] * 3

    def test_it_stays_sdfits(self):
        table = single_dish()
        table.remove_column("DATE-OBS")
        table.rename_column("CRVAL1", "centre")
        again = reread(table)
        assert again.colnames[:5] == ["DATA", "TDIM1", "TUNIT1", "CTYPE1", "CRVAL1"]
        assert again.meta == {"EXTNAME": "SINGLE DISH", "CTYPE4": "STOKES"}
        table.rename_column("DATA", "POWER")
        assert header_of(table)["TMATX1"] is True
        assert_array_equal(values(fw.system(reread(table)))[0], SINGLE_DISH_HERTZ)

    def test_columns_that_kept_an_old_number(self):
        table = single_dish(
            TDIM2=None, TUNIT2=None, TDIM7=["(4,1,1,1)"] * 3, TUNIT77=["K"] * 3
        )
        assert table["DATA"].unit == u.K
        assert reread(table).colnames[-2:] == ["TDIM2", "TUNIT2"]

    def test_a_second_column_of_spectra_gets_standard_keywords(self):
        table = single_dish({"CRPIX4": 1.0, "CDELT4": -1.0}, TDIM2=["(2,1,1,2)"] * 3)
        table["CALIBRATED"] = table["DATA"] * 2
        again = reread(table)
        for name in ("DATA", "CALIBRATED"):
            assert_array_equal(
                values(fw.system(again, name)), values(fw.system(table, "DATA"))
            )

    def test_a_frame_that_is_lost_does_not_become_the_default(self):
        table = single_dish()
        table.remove_columns(["RADESYS", "EQUINOX"])
        with pytest.raises(fw.CoordinateError, match="no longer in the table"):
            fw.system(table).skycoord()
        again = fw.system(reread(table))
        assert_array_equal(values(again)[0], SINGLE_DISH_HERTZ)
        with pytest.raises(fw.CoordinateError, match="UNKNOWN"):
            again.skycoord()

    def test_cut_spectra_are_not_written_under_the_old_keywords(self):
        table = single_dish(TDIM2=None)
        table["DATA"] = table["DATA"][:, 1:]
        with pytest.raises(fw.CoordinateError, match="would get wrong coordinates"):
            reread(table)

    def test_the_spectral_axis_alone_can_be_written(self):
        table = single_dish()["DATA", "CTYPE1", "CRVAL1", "CRPIX1", "CDELT1"]
        with pytest.warns(fw.CoordinateWarning, match="comments only"):
            assert_array_equal(values(fw.system(reread(table))), [SINGLE_DISH_HERTZ])


class TestFitsIdi:
    def table(self, cards=(), **columns):
        axes = [
            ("COMPLEX", 2, 1.0, 1.0),
            ("STOKES", 1, -5.0, -1.0),
            ("FREQ", 3, 4e7, 1e3),
            ("RA", 1, 7.0, 0.0),
        ]
        header = {"MAXIS": 4, "TMATX2": True}
        for i, (name, length, start, step) in enumerate(axes, 1):
            header |= {
                f"MAXIS{i}": length,
                f"CTYPE{i}": name,
                f"CRVAL{i}": start,
                f"CDELT{i}": step,
                f"CRPIX{i}": 1.0,
            }
        return read(
            {"WEIGHT": np.ones((2, 3)), "VIS": np.ones((2, 6)), **columns},
            header | dict(cards),
        )

    def test_a_flat_cell_gets_its_dimensions(self):
        expected = [
            [1, 2] * 3,
            [-5] * 6,
            np.repeat([4e7, 4.0001e7, 4.0002e7], 2),
            [7] * 6,
        ]
        for table in (
            self.table(),
            turned(self.table()),
            turned(self.table(MAXIS3=[3, 3])),
        ):
            (system,) = fw.systems(table)
            assert_array_equal(values(system, 1), expected)
            assert system.wcs().pixel_shape == (2, 1, 3, 1)
        assert "TMATX2" not in header_of(turned(self.table()))

    def test_dimensions_that_do_not_fit(self):
        with pytest.warns(fw.CoordinateWarning, match="MAXIS1.*6 elements"):
            self.table({"MAXIS3": 4})

    def test_aips_tables_may_have_no_increment_on_single_pixels(self):
        table = spectra({"2CTYP2": "RA", "2CRVL2": 7.0, "2CDLT2": 0.0})
        assert_array_equal(values(fw.system(table))[1], 7)
        with pytest.warns(fw.CoordinateWarning, match="2CDLT2 is zero"):
            spectra({"2CDLT2": 0.0, "21PC2": 0.5})


class TestCaldb:
    def table(self, cref="(E_LO:e_hi,THETA)", shape=(2, 3), **changes):
        columns = {
            "E_LO": [[1.0, 2, 4], [2, 4, 8]],
            "E_HI": [[2.0, 4, 8], [4, 8, 16]],
            "THETA": [[5.0, 0]] * 2,
            "AREA": np.ones((2, *shape)),
        }
        return read(
            columns | changes,
            {"CREF4": cref, "1CTYP4": "ENERGY"},
            {"E_LO": "keV", "E_HI": "keV", "THETA": "arcmin"},
        )

    @pytest.mark.parametrize("shape", [(2, 3), (6,)])
    def test_axes_are_the_bin_centres_of_each_row(self, shape):
        system = fw.system(self.table(shape=shape))
        energy, theta = values(system).reshape(2, 2, 2, 3)
        assert (system.types, system.units) == (("ENERGY", "THETA"), (u.keV, u.arcmin))
        assert_array_equal(energy[:, 1], [[1.5, 3, 6], [3, 6, 12]])
        assert_array_equal(theta[0, :, 0], [5, 0])
        assert_allclose(
            system.pixel([9, 3, 15], 2.5, row=1), [[2.5, 1, 3.5], [1.5] * 3]
        )
        assert_allclose(
            np.reshape(system.pixel(*system.world())[0], (4, 3)), [[1, 2, 3]] * 4
        )
        assert_allclose(system.wcs(1).wcs_pix2world([[2.5, 2]], 1), [[9, 0]])
        with pytest.raises(fw.CoordinateError, match="row"):
            system.wcs()

    def test_the_card_follows_the_columns(self):
        table = self.table()
        table.rename_column("E_LO", "LOW")
        assert header_of(table[table.colnames[::-1]])["CREF1"] == "(LOW:E_HI,THETA)"
        assert_array_equal(values(fw.system(turned(table))), values(fw.system(table)))

    @pytest.mark.parametrize(
        "changes",
        [{"cref": "(E_LO:GONE,THETA)"}, {"shape": (3, 2)}, {"E_HI": [[1.0, 2]] * 2}],
        ids=str,
    )
    def test_axes_that_do_not_fit(self, changes):
        with pytest.warns(fw.CoordinateWarning, match="CREF4"):
            table = self.table(**changes)
        with pytest.warns(fw.CoordinateWarning, match="CREF4"):
            table = reread(table)
        with pytest.raises(fw.CoordinateError, match="CREF4"):
            fw.system(table).world()

    def test_lists_with_no_inverse_or_one_value(self):
        with pytest.raises(fw.CoordinateError, match="not in order"):
            fw.system(self.table(THETA=[[1.0, 1.0]] * 2)).pixel(2, 1, row=0)
        system = fw.system(self.table(shape=(3,), THETA=[4.0, 4.0]))
        assert_array_equal(values(system)[1], 4)
        assert_array_equal(system.pixel(3, [4, 5], row=0)[1], [1, np.nan])


IMAGE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0}
IMAGE |= {"CRPIX1": 300.5, "CRPIX2": 300.5, "CDELT1": -0.001, "CDELT2": 0.001}


class TestOldEvents:
    def test_image_keywords_describe_x_and_y(self):
        table = read(event_columns(), {"EXTNAME": "EVENTS", "RADECSYS": "FK4", **IMAGE})
        for system in (fw.system(table), fw.system(turned(table), "X", "Y")):
            assert_allclose(values(system, 0), FIRST_POSITION, atol=1e-8, rtol=0)
            assert system.skycoord().frame.name == "fk4"
        assert header_of(table)["TCTYP2"] == "RA---TAN"

    @pytest.mark.parametrize(
        ("cards", "units"),
        [
            ({"EXTNAME": "SOURCES"}, {}),
            ({"AXLEN1": 512, "TLMAX2": 8192}, {}),
            ({"EXTNAME": "EVENTS"}, {"X": "mm"}),
            ({"EXTNAME": "EVENTS", "CTYPE3": "FREQ"}, {}),
        ],
    )
    def test_where_that_is_not_clear_the_warning_shows_the_way(self, cards, units):
        with pytest.warns(
            fw.CoordinateWarning, match=r"add_system\(table, \['X', 'Y'\]"
        ):
            table = read(event_columns(), IMAGE | cards, units)
        assert not fw.systems(table)
        assert table.meta["CRVAL1"] == 150
        fw.add_system(table, ["X", "Y"], IMAGE)
        assert_allclose(
            values(fw.system(reread(table)), 0), FIRST_POSITION, atol=1e-8, rtol=0
        )


def test_one_image_for_each_row():
    rows = [{**IMAGE, "CRVAL1": ra} for ra in (150.0, 151.0)]
    columns = [
        fits.Column(
            key,
            "A8" if key.startswith("CTYPE") else "D25.17",
            array=[row[key] for row in rows],
        )
        for key in IMAGE
    ]
    table = read(
        fits.TableHDU.from_columns(columns),
        {"CRVAL1": "right ascension", "CTYPE1": "first type"},
    )
    for system in (fw.system(table), fw.system(turned(table))):
        assert_allclose(values(system), [[150, 151], [60, 60]])
        assert_allclose(
            system.wcs(1).wcs_pix2world(1, 2, 1), peer(rows[1]).wcs_pix2world(1, 2, 1)
        )


class TestOtherSingleDishProducers:
    @pytest.mark.parametrize(
        "clock", [{"TIME": [21600.0] * 3}, {"cards": {"TIME": 21600.0}}], ids=str
    )
    def test_time_of_day_beside_a_bare_date(self, clock):
        table = single_dish(DATE_OBS=["2020-03-01"] * 3, **clock)
        for one in (table, turned(table), fw.vstack([table, table])):
            assert fw.system(one).wcs(0).wcs.mjdobs == 58909.25
        assert fw.system(single_dish(**clock)).wcs(0).wcs.mjdobs == 58909

    def test_a_single_pixel_with_no_increment_ignores_crpix(self):
        assert values(fw.system(single_dish({"CRPIX2": 0.0})), 0)[1, 0] == 10

    @pytest.mark.parametrize(
        ("changes", "said"),
        [
            ({"CRVAL1": [0.0] * 3}, "CRVAL1 is zero.*offsets from RESTFREQ"),
            ({"units": {"CRVAL1": "MHz"}}, "CDELT1 is a column with no unit"),
        ],
    )
    def test_doubts(self, changes, said):
        with pytest.warns(fw.CoordinateWarning, match=said):
            single_dish(**changes)

    def test_units_by_row_outrank_the_card(self):
        assert (
            single_dish(units={"DATA": "K"}, TUNIT2=["K", "Jy", "K"])["DATA"].unit
            is None
        )

    def test_no_axis_keywords_are_no_identity(self):
        cards = {"EXTNAME": "SINGLE DISH", "EQUINOX": 2000.0}
        with pytest.raises(fw.CoordinateError, match="header describes none"):
            fw.system(read({"DATA": np.ones((1, 4))}, cards))


def test_visibilities_say_what_their_axes_leave_out():
    cards = VISIBILITY_CARDS  # whose TMATX1 marks the weights, as DiFX's does
    table = read({"WEIGHT": np.ones((1, 2)), "FLUX": np.ones((1, 6))}, cards)
    (system,) = fw.systems(turned(table))
    assert system.columns == ("FLUX",)
    with pytest.warns(fw.CoordinateWarning, match="SOURCE table"):
        system.skycoord()
    with pytest.warns(fw.CoordinateWarning, match="Every band"):
        system.spectral()


def test_bin_edges_that_no_card_names():
    columns = {"AREA": np.ones((1, 2)), "E_LO": [[1.0, 2]], "E_HI": [[2.0, 4]]}
    with pytest.warns(fw.CoordinateWarning, match="CREF1 is missing.*'E_LO'"):
        read(columns, {"1CTYP1": "ENERGY"})
    assert fw.system(read(columns, {"CREF1": "(E_LO:E_HI)"})).pixel(3.0) == (2,)


@pytest.mark.parametrize("limits", [{}, {"TLMAX1": 15360, "TLMAX2": 15360}], ids=str)
@pytest.mark.parametrize("crpix", [256.5, 7680.0])
def test_old_events_do_not_take_the_grid_of_a_binned_image(limits, crpix):
    cards = {"EXTNAME": "EVENTS", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", **limits}
    for i in (1, 2):
        cards |= {f"CRVAL{i}": 5.0, f"CRPIX{i}": crpix, f"CDELT{i}": 1e-4}
    warned = pytest.warns(fw.CoordinateWarning, match="add_system")
    with nullcontext() if crpix == 7680 else warned:
        table = read({"X": [7680], "Y": [7680]}, cards)
    assert len(fw.systems(table)) == (crpix == 7680)


def test_mbfits_channels_beside_undescribed_feeds():
    cards = {"EXTNAME": "ARRAYDATA-MBFITS", "WCSNM2F": "LSR_Freq", "1SPEC2F": "LSR"}
    cards |= {"1CTYP2F": "FREQ", "1CRPX2F": 2.0, "1CRVL2F": 1e9, "11CD2F": 1e5}
    table = read({"MJD": [1.0], "DATA": np.ones((1, 2, 3))}, cards)
    for one in (table, turned(table)):
        system = fw.system(one, key="LSR_Freq")
        assert values(system, 0)[0].tolist() == [[0.9999e9, 1e9, 1.0001e9]] * 2
        assert system.wcs().wcs.specsys == "LSRK"
