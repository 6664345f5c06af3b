"""FITS-IDI and AIPS UV tables, with their frequency and source tables."""

import io
import pickle

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import fits_file, reread, table_bytes, values, written

REFERENCE, WIDTH, CHANNELS, PIXEL = 8.4e9, 5e5, 4, 1.5
SETUPS, SOURCES = [1, 2, 1, 2], [7, 7, 3, 3]
POSITIONS = {3: (187.7, 12.4), 7: (49.9, 41.5)}
EVEN = [[0.0, 8e6, 16e6], [1e9, 1.004e9, 1.008e9]]
UNEVEN = [[0.0, 64e6, 1e6], [-6e9, -5.9e9, 2e6]]  # the first and last overlap
KINDS = pytest.mark.parametrize("offsets", [EVEN, UNEVEN], ids=["even", "uneven"])


def axis_cards(nbands, band="BAND"):
    axes = [
        ("COMPLEX", 2, 1.0, 1.0, 1.0),
        ("STOKES", 1, -1.0, -1.0, 1.0),
        ("FREQ", CHANNELS, REFERENCE, WIDTH, PIXEL),
        (band, nbands, 1.0, 1.0, 1.0),
        ("RA", 1, 0.0, 0.0, 1.0),
        ("DEC", 1, 0.0, 0.0, 1.0),
    ]
    names = ("CTYPE", "MAXIS", "CRVAL", "CDELT", "CRPIX")
    return {
        f"{name}{i}": value
        for i, axis in enumerate(axes, 1)
        for name, value in zip(names, axis, strict=True)
    }


def idi_file(offsets=EVEN, frequency=(), source=(), cards=(), **data):
    """Two setups and two sources; a column that is None is left out."""
    shape = np.shape(offsets)
    tables = {
        "FREQUENCY": {
            "FREQID": [1, 2],
            "BANDFREQ": offsets,
            "CH_WIDTH": np.full(shape, WIDTH, "f4"),
            "SIDEBAND": np.ones(shape, "i4"),
            **dict(frequency),
        },
        "SOURCE": {
            "SOURCE_ID": [7, 3],
            "FREQID": [1, 1],
            "FREQOFF": np.zeros((2, shape[1])),
            "RAEPO": [POSITIONS[n][0] for n in (7, 3)],
            "DECEPO": [POSITIONS[n][1] for n in (7, 3)],
            "EQUINOX": ["J2000"] * 2,
            **dict(source),
        },
        "UV_DATA": {
            "SOURCE_ID": SOURCES,
            "FREQID": SETUPS,
            "FLUX": np.ones((4, 2 * CHANNELS * shape[1]), "f4"),
            **data,
        },
    }
    extra = {"UV_DATA": axis_cards(shape[1]) | dict(cards)}
    return fits_file(
        *(
            table_bytes(
                {key: column for key, column in columns.items() if column is not None},
                {"EXTNAME": name, **extra.get(name, {})},
            )
            for name, columns in tables.items()
        )
    )


def idi(*args, **changes):
    return Table.read(idi_file(*args, **changes), format="fits-wcs")


def expected(offsets, widths=WIDTH, setups=SETUPS):
    """Hertz by row, band and channel."""
    steps = np.arange(1, CHANNELS + 1) - PIXEL
    widths = np.broadcast_to(widths, np.shape(offsets))[..., None]
    by_setup = REFERENCE + np.array(offsets)[..., None] + widths * steps
    return by_setup[np.array(setups) - 1]


def hertz(table, channels=CHANNELS):
    found = fw.system(table).spectral().to_value("Hz")
    return found.reshape(len(table), -1, channels, 2)[..., 0]


def check(table, frequencies, sources=SOURCES):
    assert_allclose(hertz(table), frequencies, atol=1e-4, rtol=0)
    sky = fw.system(table).skycoord().reshape(len(table), -1)[:, -1]
    assert sky.frame.name == "fk5"
    assert_allclose(np.c_[sky.ra.deg, sky.dec.deg], [POSITIONS[n] for n in sources])


@KINDS
def test_every_band_and_row(offsets):
    table = idi(offsets)
    check(table, expected(offsets))
    system = fw.system(table)
    assert_array_equal(values(system)[3, 0], np.repeat([1, 2, 3], 2 * CHANNELS))
    world = system.wcs(1).wcs_pix2world([[1, 1, 4, 3, 1, 1]], 1)[0]
    assert_allclose(world[2:], [expected(offsets)[1, 2, 3], 3, 49.9, 41.5], rtol=1e-14)
    _, _, channel, band, _, _ = system.pixel(*system.world())
    assert_allclose(channel.reshape(4, 3, 4, 2)[..., 0] - [1, 2, 3, 4], 0, atol=1e-6)
    assert_allclose(band, values(system)[3], atol=1e-6)


def test_evenly_spaced_bands_stay_linear():
    assert fw.system(idi(EVEN)).types[2:4] == ("FREQ", "BAND")
    assert fw.system(idi(UNEVEN)).types[2:4] == ("FREQ-TAB", "BAND-TAB")


@settings(max_examples=15)
@given(st.data(), st.integers(1, 4))
def test_any_offsets_and_widths(data, nbands):
    def draw(numbers):
        row = st.lists(numbers, min_size=nbands, max_size=nbands)
        return np.array([data.draw(row), data.draw(row)], float)

    offsets = draw(st.integers(-4000, 4000)) * 1e6
    widths = draw(st.sampled_from([WIDTH, -WIDTH, 125e3, -2e6]))
    frequency = {"CH_WIDTH": widths, "SIDEBAND": np.sign(widths)}
    check(idi(offsets, frequency), expected(offsets, widths))


def as_ecsv(table):
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return Table.read(text.getvalue(), format="ascii.ecsv")


def renamed(table):
    table.rename_column("FREQID", "setup")
    return table


@KINDS
@pytest.mark.parametrize(
    "way",
    [
        as_ecsv,
        lambda table: pickle.loads(pickle.dumps(table)),
        reread,
        lambda table: reread(table[table.colnames[::-1]]),
        lambda table: reread(fw.vstack([table[:1], table[1:]])),
        renamed,
    ],
)
def test_selected_rows_keep_their_coordinates(offsets, way):
    rows = [3, 0, 1]
    check(way(idi(offsets)[rows]), expected(offsets)[rows], np.array(SOURCES)[rows])


@KINDS
def test_it_is_written_as_fits_idi(offsets):
    with fits.open(written(idi(offsets))) as hdus:
        assert hdus["UV_DATA"].columns.names == ["SOURCE_ID", "FREQID", "FLUX"]
        assert hdus["UV_DATA"].header["CRVAL3"] == REFERENCE
        assert_array_equal(hdus["FREQUENCY"].data["BANDFREQ"], offsets)
        assert_array_equal(hdus["SOURCE"].data["RAEPO"], [49.9, 187.7])


@KINDS
def test_it_is_written_into_its_own_file(offsets):
    with fits.open(idi_file(offsets)) as hdus:
        table = Table.read(hdus, format="fits-wcs")
        output = written(table[1:], template=hdus)
    with fits.open(output) as hdus:
        assert len(hdus) == 4
        assert hdus["UV_DATA"].columns.names == table.colnames
        check(Table.read(hdus, format="fits-wcs"), expected(offsets)[1:], SOURCES[1:])


def test_files_of_different_setups_stack():
    both = fw.vstack([idi(UNEVEN), idi(np.add(UNEVEN, 5e6))])
    frequencies = np.concatenate([expected(UNEVEN), expected(UNEVEN) + 5e6])
    check(both, frequencies, SOURCES * 2)


@KINDS
def test_cutting_and_rebinning(offsets):
    cut = fw.cutout(idi(offsets), np.s_[:, :, 1:, 2:])
    binned = fw.rebin(idi(offsets), (1, 1, 1, 2, 1, 1))
    means = expected(offsets).reshape(4, 3, 2, 2).mean(-1)
    for table, frequencies in ((cut, expected(offsets)[:, 1:, 2:]), (binned, means)):
        for one in (table, reread(table)):
            assert_allclose(hertz(one, 2), frequencies, atol=1e-4, rtol=0)


def test_a_lower_sideband_runs_backwards():
    with pytest.warns(fw.CoordinateWarning, match="SIDEBAND is -1"):
        table = idi(frequency={"SIDEBAND": [[1, -1, 1]] * 2})
    frequencies = expected(EVEN)
    frequencies[:, 1] = frequencies[:, 1, ::-1]
    check(reread(table), frequencies)


def test_a_lower_sideband_whose_header_descends():
    table = idi(frequency={"SIDEBAND": -np.ones((2, 3))}, cards={"CDELT3": -WIDTH})
    check(table, expected(EVEN, -WIDTH))


def test_the_header_has_the_more_precise_width():
    width = 1e6 / 3
    frequency = {"CH_WIDTH": np.full((2, 3), width, "f4")}
    check(idi(frequency=frequency, cards={"CDELT3": width}), expected(EVEN, width))


def test_each_source_has_its_own_offset_in_each_setup():
    source = {
        "SOURCE_ID": [7, 7, 3],
        "FREQID": [1, 2, 1],
        "FREQOFF": [1e3, 2e3, 3e3],
        "RAEPO": [49.9, 49.9, 187.7],
        "DECEPO": [41.5, 41.5, 12.4],
        "EQUINOX": None,
        "EPOCH": [2000.0] * 3,
    }
    shifts = np.reshape([1e3, 2e3, 3e3, 3e3], (4, 1, 1))
    check(reread(idi(source=source)), expected(EVEN) + shifts)


def test_sources_of_different_equinoxes():
    system = fw.system(idi(source={"EQUINOX": ["J2000", "1950.0B"]}))
    assert [system.skycoord(row).frame.name for row in (0, 2)] == ["fk5", "fk4"]


@KINDS
@pytest.mark.parametrize("column", ["FREQID", "SOURCE_ID"])
def test_a_number_that_is_not_listed(offsets, column):
    numbers = {"FREQID": [1, 9, 1, 2], "SOURCE_ID": [7, 9, 3, 3]}[column]
    with pytest.warns(fw.CoordinateWarning, match=f"{column} is 9 in some rows"):
        table = idi(offsets, **{column: numbers})
    assert np.isnan(values(fw.system(table))[:, 1]).all()
    check(table[[0, 2, 3]], expected(offsets)[[0, 2, 3]], [7, 3, 3])


def test_the_number_columns_are_needed_only_to_choose():
    with pytest.raises(fw.CoordinateError, match="'FREQID', which is no longer"):
        fw.system(idi()["SOURCE_ID", "FLUX"]).world()
    one = {"FREQID": [2], "BANDFREQ": EVEN[1:], "CH_WIDTH": None, "SIDEBAND": None}
    table = idi(frequency=one, FREQID=[2] * 4)["SOURCE_ID", "FLUX"]
    check(table, expected(EVEN, setups=[2] * 4))
    check(idi(FREQID=None), expected(EVEN, setups=[1] * 4))


def test_without_source_numbers_the_header_has_the_position():
    cards = {"CRVAL5": 49.9, "CRVAL6": 41.5, "EQUINOX": 2000.0}
    check(idi(cards=cards, SOURCE_ID=None), expected(EVEN), [7] * 4)
    with pytest.warns(fw.CoordinateWarning, match="SOURCE table"):
        fw.system(idi(SOURCE_ID=None)).skycoord()


def test_tables_that_do_not_fit():
    with pytest.warns(fw.CoordinateWarning, match="BANDFREQ has no numbers"):
        table = idi(frequency={"BANDFREQ": None})
    with pytest.warns(fw.CoordinateWarning, match="Every band"):
        fw.system(table).spectral()
    with pytest.warns(fw.CoordinateWarning, match="lists 2 bands.*bands 1 to 3"):
        idi(frequency={"BANDFREQ": [[0.0, 1e6]] * 2})


@KINDS
def test_aips_uv_tables(offsets):
    short = {"CTYPE": "CTYP", "CRVAL": "CRVL", "CDELT": "CDLT", "CRPIX": "CRPX"}
    cards = {
        f"{keyword[-1]}{short[keyword[:-1]]}3": value
        for keyword, value in axis_cards(3, "IF").items()
        if keyword[:-1] in short
    }
    ra, dec = zip(*POSITIONS.values(), strict=True)
    sources = {"ID. NO.": [3, 7], "RAEPO": ra, "DECEPO": dec, "EPOCH": [2000.0] * 2}
    data = {"SOURCE": SOURCES, "FREQSEL": SETUPS, "VIS": np.ones((4, 1, 1, 3, 4, 1, 2))}
    source = fits_file(
        table_bytes({"FRQSEL": [1, 2], "IF FREQ": offsets}, {"EXTNAME": "AIPS FQ"}),
        table_bytes(sources, {"EXTNAME": "AIPS SU"}),
        table_bytes(data, {"EXTNAME": "AIPS UV", **cards}),
    )
    table = Table.read(source, format="fits-wcs")
    for one in (table, reread(table)):
        check(one, expected(offsets))


def test_lwa_file_with_an_offset(samples):
    with fits.open(samples / "jobs/lwa_fits_idi_one_band.fits") as hdus:
        hdus["FREQUENCY"].data["BANDFREQ"] = 1e6
        system = fw.system(Table.read(hdus, format="fits-wcs"))
        ra, dec = (hdus["SOURCE"].data[name][0] for name in ("RAEPO", "DECEPO"))
    assert_array_equal(
        system.spectral(3).value[::2], 41003906.25 + 47851.5625 * np.arange(418)
    )
    assert_allclose(values(system, 3)[4:, 0], [ra, dec])


def test_a_further_array_may_have_its_own_reference_frequency():
    check(idi(ARRAY=[1] * 4), expected(EVEN))
    with pytest.warns(fw.CoordinateWarning, match="ARRAY is 2.*ARRAY_GEOMETRY"):
        idi(ARRAY=[1, 1, 2, 2])
