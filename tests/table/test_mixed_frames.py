"""Plain columns of tables that are stacked or joined with tables of other frames."""

import numpy as np
import pytest
from astropy import table as astropy_table
from astropy import units as u
from astropy.table import QTable, Table

import fitswcs_ext as fw
from tests.builders import read, reread, written
from tests.table.test_times import TT_1998, clock

LATER = TT_1998 | {"MJDREF": 50815.0}


def stacked_by_astropy(*tables):
    return astropy_table.vstack(tables, metadata_conflicts="silent")


def dates(table):
    return fw.system(table, "TIME").time().isot.tolist()


def positions(cards, names=("RA", "DEC")):
    return read(dict(zip(names, ([10.0], [20.0]), strict=True)), cards)


@pytest.mark.parametrize("other", [{"EQUINOX": 2000.0}, {}])
def test_positions_in_two_frames_give_no_coordinates(other):
    table = stacked_by_astropy(positions({"EQUINOX": 1950.0}), positions(other))
    with pytest.raises(fw.CoordinateError, match="differ in RADESYS or EQUINOX"):
        fw.system(table, "RA", "DEC").skycoord()


@pytest.mark.parametrize(
    ("names", "other", "frame"),
    [
        (("RA", "DEC"), {"RADECSYS": "FK4"}, "fk4"),
        (("RA_ICRS", "DE_ICRS"), {}, "icrs"),
        (("L", "B"), {}, "galactic"),
    ],
)
def test_positions_in_one_frame_stack(names, other, frame):
    tables = positions({"EQUINOX": 1950.0}, names), positions(other, names)
    assert fw.system(stacked_by_astropy(*tables), *names).skycoord().name == frame


def test_stating_one_epoch_for_rows_of_two_warns():
    table = stacked_by_astropy(clock(TT_1998), clock(LATER))
    with pytest.warns(fw.CoordinateWarning, match="differ in MJDREF"):
        written(table)
    with pytest.warns(fw.CoordinateWarning, match="differ in MJDREF"):
        fw.add_system(table, "TIME", {"CTYPE1": "TIME"})


@pytest.mark.parametrize(
    ("cards", "units"),
    [
        ([{}, {}], ["bkjd", "btjd"]),
        ([TT_1998, TT_1998], ["s", "d"]),
        ([TT_1998, TT_1998 | {"TIMEUNIT": "d"}], [None, None]),
    ],
)
def test_times_in_two_units_give_no_dates(cards, units):
    tables = [clock(own, unit=unit) for own, unit in zip(cards, units, strict=True)]
    with pytest.raises(fw.CoordinateError, match="was stacked"):
        dates(stacked_by_astropy(*tables))


def test_a_qtable_converts_the_unit_of_its_times():
    tables = [clock(TT_1998, [1.0], unit, cls=QTable) for unit in ("s", "d")]
    expected = ["1998-01-01T00:00:01.000", "1998-01-02T00:00:00.000"]
    assert dates(fw.vstack(tables)) == expected


def test_vstack_goes_by_the_meta_as_it_is_now():
    moved, given = clock(LATER), clock({})
    moved["TIME"] += 86400
    for table in (moved, given):
        table.meta.update(TT_1998)
    result = dates(fw.vstack([clock(TT_1998), moved, given]))
    assert result == [f"1998-01-0{day}T00:00:10.000" for day in (1, 2, 1)]


def test_vstack_remembers_the_epochs_of_tables_that_were_never_read():
    tables = [Table({"TIME": [55000.0] * u.d}, meta={"MJDREF": m}) for m in (1.0, 9.0)]
    with pytest.warns(fw.CoordinateWarning, match="merge"):
        table = fw.vstack(tables)
    with pytest.raises(fw.CoordinateError, match="differ in MJDREF"):
        dates(table)


def test_a_plain_time_stacks_with_one_that_has_a_type():
    plain, typed = clock(TT_1998), clock(TT_1998 | {"TCTYP1": "TIME"})
    for tables in ([plain, typed], [typed, plain]):
        assert dates(reread(fw.vstack(tables))) == ["1998-01-01T00:00:10.000"] * 2
    with pytest.raises(fw.CoordinateError, match="merge"):
        fw.vstack([clock(LATER), typed])


def test_stamps_at_different_points_of_their_bins():
    cards = TT_1998 | {"TIMEDEL": 2.0}
    with pytest.warns(fw.CoordinateWarning, match="TIMEPIXR"):
        table = fw.vstack([clock(cards | {"TIMEPIXR": 0.0}), clock(cards)])
    with pytest.raises(fw.CoordinateError, match="TIMEDEL"):
        fw.system(table, "TIME").time(timepixr=0.5)


def test_a_join_that_brings_another_offset_warns():
    same, other = (read({"A": [1]}, TT_1998 | {"TIMEZERO": t}) for t in (0.0, 100.0))
    assert dates(astropy_table.hstack([clock(TT_1998), same]))[0].endswith("10.000")
    with pytest.warns(fw.CoordinateWarning, match="another TIMEOFFS or TIMEZERO"):
        dates(astropy_table.hstack([clock(TT_1998), other]))


def test_native_times_from_two_epochs_are_written():
    tables = [clock(own, unit="s", astropy_native=True) for own in (TT_1998, LATER)]
    result = dates(reread(stacked_by_astropy(*tables)))
    assert np.array_equal(result, [f"1998-01-0{day}T00:00:10.000" for day in (1, 2)])


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("order", [1, -1])
def test_a_stack_converts_columns_from_the_unit_that_they_imply(kind, order):
    meta = {"MJDREF": 50000.0, "TIMESYS": "TT"}
    bare = kind({"RA": [10.0], "DEC": [20.0], "TIME": [43200.0]}, meta=meta)
    stated = {"RA": [np.pi] * u.rad, "DEC": [0.0] * u.rad, "TIME": [1.0] * u.d}
    both = fw.vstack([bare, kind(stated, meta=meta)][::order])[::order]
    sky = fw.system(both, "RA", "DEC").skycoord()
    assert [*sky.ra.deg, *sky.dec.deg] == pytest.approx([10, 180, 20, 0])
    assert fw.system(both, "TIME").time().mjd - 50000 == pytest.approx([0.5, 1])


def energies(values, unit, limits=()):
    cards = dict(zip(("TLMIN1", "TLMAX1"), limits, strict=False))
    return read({"ENERGY": np.array(values)}, cards, units={"ENERGY": unit})


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize(
    ("second", "limits"),
    [
        (lambda: energies([1500.0, 2500.0], "eV", (50.0, 3000.0)), [50, 12000]),
        (lambda: energies([1500.0, 2500.0], "eV"), [None, None]),
        (lambda: energies([20.0, 30.0], "keV"), [None, None]),
        (lambda: Table({"ENERGY": [20.0, 30.0] * u.keV}), [None, None]),
    ],
)
def test_the_limits_of_a_stack_hold_all_its_rows(kind, second, limits):
    first = energies([0.5, 8.0], "keV", (0.1, 12.0))
    both = fw.vstack([kind(first), kind(second())])
    for table in (both, reread(both)):
        assert fw.image(table, "ENERGY", bin=0.1 * u.keV).data.sum() == 4
    header = fw.table_to_hdu(both).header
    assert [header.get("TLMIN1"), header.get("TLMAX1")] == pytest.approx(limits)
    assert fw.table_to_hdu(first).header["TLMAX1"] == 12


def test_qtables_with_bits_that_have_a_label_for_a_unit():
    def bits():
        return QTable(read({"BITS": np.array([True, False])}, units={"BITS": "NA"}))

    assert len(fw.vstack([bits(), bits()])) == 4
