"""Random groups go back into their file, or into a valid binary table."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import fitswcs_ext as fw
from tests.builders import header_of, written
from tests.io.test_writing_template import save, table_of


def groups_file(path, bitpix=-32):
    data = fits.GroupData(
        np.arange(24).reshape(4, 1, 2, 3),
        bitpix=bitpix,
        parnames=["UU", "DATE", "DATE"],
        pardata=[np.arange(4), np.arange(4) + 10, np.arange(4) + 20],
    )
    hdu = fits.GroupsHDU(data)
    hdu.header.update(OBJECT=("3C 84", "the source"), HISTORY="observed")
    antennas = fits.BinTableHDU.from_columns([fits.Column("N", "J", array=[1])])
    fits.HDUList([hdu, antennas]).writeto(path)
    content = path.read_bytes()
    scaling = (
        "PSCAL1  =                 0.25".ljust(80) + "PZERO2  =            2450000.5"
    )
    end = content.index(b"END".ljust(80))
    cards = (scaling.ljust(160) + "END").encode()
    path.write_bytes(content[:end] + cards + content[end + len(cards) :])
    return path


@pytest.mark.parametrize("bitpix", [-32, 16])
def test_groups_go_back_into_their_file(tmp_path, bitpix):
    path = groups_file(tmp_path / "a.uvfits", bitpix)
    table = table_of(path)
    assert written(table, template=path).getvalue() == path.read_bytes()
    table["UU"] *= 2
    table.meta["OBJECT"] = "M 87"
    save(table[1::2], path, template=path, checksum=True)
    with fits.open(path, checksum=True) as (groups, antennas):
        assert groups.data.par("UU").tolist() == [0.5, 1.5]
        assert groups.data.par("DATE").tolist() == [2450032.5, 2450036.5]
        assert_array_equal(groups.data.data, np.arange(24).reshape(4, 1, 2, 3)[1::2])
        assert (groups.header["OBJECT"], len(antennas.data)) == ("M 87", 1)


def test_what_the_groups_cannot_hold_is_refused(tmp_path):
    path = groups_file(tmp_path / "a.uvfits", 16)
    table, before = table_of(path), path.read_bytes()
    with pytest.raises(fw.CoordinateError, match="the table has others"):
        save(table["UU", "DATA"], path, template=path)
    table["UU"][0] = 1e6
    with pytest.raises(fw.CoordinateError, match="'UU' has values that the 16-bit"):
        save(table, path, template=path)
    assert path.read_bytes() == before


def test_without_a_template_groups_become_a_table(tmp_path):
    table = table_of(path := groups_file(tmp_path / "a.uvfits"))
    header = header_of(table)
    assert not {"SIMPLE", "GROUPS", "NAXIS3", "PSCAL1"} & set(header)
    assert header["OBJECT"] == "3C 84"
    with pytest.warns(fw.CoordinateWarning, match="without its other HDUs"):
        save(table, path)


def test_real_visibilities_come_back_as_they_were(samples):
    path = samples / "jobs" / "vlba.uvfits"
    assert written(table_of(path), template=path).getvalue() == path.read_bytes()
