"""No header may crash, hang, or raise anything but the documented errors."""

import io
import os
import subprocess
import sys
import textwrap
import warnings
from contextlib import suppress

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning
from hypothesis import given, settings
from hypothesis import strategies as st

import fitswcs_ext as fw
from tests.builders import (
    SKY_CARDS,
    WAVE_CARDS,
    card_image,
    fits_file,
    lookup_bytes,
    table_bytes,
    written,
)

# Set FITSWCS_FUZZ to a larger number for a long run.
EXAMPLES = int(os.environ.get("FITSWCS_FUZZ", 60))

TEMPLATES = """
    TCTYP{n} TCUNI{n} TCRVL{n} TCDLT{n} TCRPX{n} TCROT{n} TCTY{n}{a} TCRV{n}{a}
    TP{n}_{k}{a} TC{n}_{k}{a} TV{n}_{m}{a} TS{n}_{m}{a} TCRD{n}{a} TCNA{n}{a}
    {i}CTYP{n} {i}CUNI{n} {i}CRVL{n} {i}CDLT{n} {i}CRPX{n} {i}CROT{n} {i}CTY{n}{a}
    {i}CDE{n}{a} {i}{j}PC{n}{a} {i}{j}CD{n}{a} {i}V{n}_{m}{a} {i}S{n}_{m}{a}
    {i}V{n}_X{a}
    WCAX{n}{a} WCSN{n}{a} WCST{n}{a} WCSX{n}{a} LONP{n}{a} LATP{n}{a} RADE{n}{a}
    EQUI{n}{a} RFRQ{n}{a} RWAV{n}{a} SPEC{n}{a} MJDOB{n} DOBS{n} OBSGX{n}
    CTYPE{i}{a} CRVAL{i}{a} CDELT{i}{a} CRPIX{i}{a} CUNIT{i}{a} CROTA{i} PC{i}_{j}{a}
    CD{i}_{j}{a} PV{i}_{m}{a} PS{i}_{m}{a} WCSAXES{a} RADESYS EQUINOX RESTFRQ SPECSYS
    VELREF VELDEF TIMESYS TIMEUNIT TIMEZERO MJDREF DATEREF DATE-OBS MJD-OBS LONPOLE
    OBSGEO-X SITELAT MAXIS{i} TMATX{n} CREF{n} MFORM{i} TLMIN{n} TLMAX{n} AXLEN{i}
""".split()
TEXTS = [
    *"""
    RA---TAN DEC--TAN RA---ZPN DEC--ZPN GLON-CAR GLAT-CAR RA---TPV DEC--TPV RA---COE
    DEC--COE RA DEC AZ EL FREQ FREQ-LOG WAVE-F2W VOPT-F2W VELO-LSR AWAV-GRA AFRQ ZOPT
    TIME TIME-TAB UTC MJD JEPOCH STOKES LOOK T deg m Hz s km/s log(m) sin(deg) FK4 GAPPT
    TOPOCENT LSRK RADI-LSR X,Y (X:Y) (DATA) (2,2) 2020-01-01 9999-99-99 1.5 J2000 '
    """.split(),
    "",
]
NUMBERS = [0, 1, -1, 2, 3, 0.5, 90.0, 1e-300, 1e300, -1e300, 100_000_000, 2**63, 1950.0]

keywords = st.builds(
    str.format,
    st.sampled_from(TEMPLATES),
    i=st.integers(1, 3),
    j=st.integers(1, 3),
    n=st.sampled_from([1, 2, 2, 3, 3, 4, 4, 5, 9]),
    k=st.integers(1, 5),
    m=st.integers(0, 4),
    a=st.sampled_from(["", "", "", "A"]),
)
card_values = st.sampled_from([*TEXTS, *NUMBERS, *NUMBERS, True, None, 1j])
column_values = st.one_of(
    st.lists(st.sampled_from(TEXTS), min_size=2, max_size=2),
    st.lists(st.sampled_from([*NUMBERS, np.nan, np.inf]), min_size=2, max_size=2).map(
        lambda numbers: np.array(numbers, float)
    ),
    st.sampled_from([np.ones((2, 3)), [True, False]]),
)
ARRAY_CARDS = {key[:-1] + "4": value for key, value in WAVE_CARDS.items()}
IMAGE_CARDS = {
    **{"CTYPE1": "FREQ", "CRVAL1": 1e9, "CDELT1": 1e3, "CRPIX1": 1.0},
    **{"CTYPE2": "RA---SIN", "CRVAL2": 1.0, "CDELT2": 0.1, "CRPIX2": 1.0},
    **{"CTYPE3": "DEC--SIN", "CRVAL3": 1.0, "CDELT3": 0.1, "CRPIX3": 1.0},
}
STARTS = [
    {},
    SKY_CARDS,
    ARRAY_CARDS,
    SKY_CARDS | ARRAY_CARDS | {"TCTYP1": "TIME", "WCST4": "T", "WCSX5": "T"},
    IMAGE_CARDS | {"EXTNAME": "SINGLE DISH"},
    {"1CTYP4": "TIME-TAB", "1S4_0": "LOOK", "1S4_1": "T"},
]
LOOKUP = lookup_bytes({"T": [[1], [2], [4]]})


def uses(table):
    """Everything that a user may do with a table's coordinates."""
    yield lambda: written(table[table.colnames[::-1]])
    yield lambda: fw.vstack([table, table[:1]])
    yield lambda: fw.image(table, max_bytes=1e6)
    yield lambda: fw.doppler(table, 30 * u.km / u.s)
    yield lambda: fw.boost(table, 30 * u.km / u.s)
    for system in fw.systems(table):
        names = "world skycoord spectral time stokes uncertainty"
        yield from (getattr(system, name) for name in names.split())
        yield lambda system=system: system.wcs(0)
        yield lambda system=system: system.pixel(*system.world())


@settings(max_examples=EXAMPLES)
@given(
    st.sampled_from(STARTS),
    st.dictionaries(keywords, card_values, max_size=6),
    st.dictionaries(keywords, column_values, max_size=3),
)
def test_any_table_header(start, cards, greenbank):
    data = np.arange(12.0).reshape(2, 2, 3)
    columns = {"T": [1.0, 2], "X": [3, 4], "Y": [5.0, 6], "DATA": data, "E": data}
    cards = {key: value for key, value in (start | cards).items() if len(key) <= 8}
    content = fits_file(table_bytes(columns | greenbank, cards), LOOKUP).getvalue()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.filterwarnings("ignore", "ERFA function")  # on absurd dates
        table = Table.read(io.BytesIO(content), format="fits-wcs", hdu=1)
        assert (table["DATA"] == data).all()
        assert repr(fw.systems(table))
        assert all(finding.message for finding in fw.check(io.BytesIO(content)))
        for use in uses(table):
            with suppress(fw.CoordinateError):
                use()


@settings(max_examples=EXAMPLES)
@given(st.dictionaries(keywords, card_values, max_size=8))
def test_any_image_header(cards):
    header = fits.ImageHDU(np.ones((2, 2, 3))).header.tostring(
        endcard=False, padding=False
    )
    cards = {k: value for k, value in (IMAGE_CARDS | cards).items() if len(k) <= 8}
    header += "".join(card_image(*card) for card in cards.items()) + "END"
    content = fits_file(
        header.ljust(2880 * 2)[: -2880 * (len(header) <= 2880) or None].encode(),
        bytes(2880),
        LOOKUP,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.filterwarnings("ignore", "ERFA function")
        assert all(finding.hdu for finding in fw.check(io.BytesIO(content.getvalue())))
        assert NDDataRef.read(content, format="fits-wcs").data.shape == (2, 2, 3)
        with suppress(fw.CoordinateError):
            fw.doppler(fits.Header.fromstring(header), 30 * u.km / u.s)


@settings(max_examples=EXAMPLES)
@given(
    st.lists(
        st.tuples(st.integers(2880, 2880 + 80 * 28), st.binary(max_size=3)), max_size=4
    )
)
def test_any_damage_to_the_bytes(changes):
    columns = {"T": [1.0, 2], "X": [3, 4], "Y": [5.0, 6]}
    content = bytearray(fits_file(table_bytes(columns, SKY_CARDS)).getvalue())
    for place, new in changes:
        content[place : place + len(new)] = new
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        assert all(finding.message for finding in fw.check(io.BytesIO(content)))
        with suppress(fw.CoordinateError):
            table = Table.read(io.BytesIO(content), format="fits-wcs")
            repr(fw.systems(table))
            written(table)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_absurd_values_are_refused_within_a_cap_on_memory_and_time():
    script = """
        import resource, warnings
        import fitswcs_ext as fw
        from tests.builders import fits_file, read, single_dish, spectra, table_bytes

        with open("/proc/self/statm") as file:
            in_use = int(file.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29,) * 2)
        warnings.simplefilter("ignore", fw.CoordinateWarning)
        for table in [
            spectra({"WCAX2": 100_000_000}),
            spectra(WCAX2=[10**8] * 3),
            spectra({"WCAX2": -(10**18)}),
            single_dish({"WCSAXES": 100_000_000}),
            single_dish(TDIM2=["(999999999,999999999)"] * 3),
            single_dish({"MAXIS1": 10**12, "MAXIS2": 10**12}),
        ]:
            try:
                fw.system(table).world()
            except fw.CoordinateError as error:
                print(str(error).split()[0])
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        capture_output=True,
        text=True,
        timeout=120,
        cwd=os.path.dirname(os.path.dirname(os.path.dirname(__file__))),
    )
    assert done.stdout.split() == [*["WCAX2"] * 3, "WCSAXES", "TDIM2", "MAXIS1"], (
        done.stderr
    )


@pytest.mark.parametrize("keyword", ["1CRV{n}{a}", "TCRV{n}{a}", "chain", "MFORM"])
def test_work_grows_in_step_with_the_cards(keyword):
    """Counts calls, which unlike seconds do not depend on the machine."""

    def calls(ncolumns):
        cards = {}
        for n in range(1, ncolumns + 1):
            if keyword == "chain":
                cards |= {"1CRV1": 1.0, "WCST1": "t", f"WCSX{n}A": "t"}
            elif keyword == "MFORM":
                cards |= {f"TCRV{n}": 1.0, f"MFORM{n}": f"C{n},C{n - n % 2 or 1}"}
            else:
                cards |= {keyword.format(n=n, a=a): 1.0 for a in ("", "A", "Z")}
        columns = {f"C{n}": np.ones((1, 2)) for n in range(1, ncolumns + 1)}
        source, count = fits_file(table_bytes(columns, cards)), 0

        def counter(*_):
            nonlocal count
            count += 1

        sys.setprofile(counter)
        try:
            found = fw.systems(Table.read(source, format="fits-wcs"))
        finally:
            sys.setprofile(None)
        assert len(found) >= ncolumns / 2
        return count

    calls(2)  # imports and caches
    assert calls(200) < 4.6 * calls(50)
