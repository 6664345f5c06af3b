"""``add_system`` with the WCS of a sliced NDData."""

import numpy as np
import pytest
from astropy.nddata import NDDataRef
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.wcs.wcsapi import BaseWCSWrapper, SlicedLowLevelWCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitswcs_ext as fw
from fitswcs_ext._wcs.cube_wcs import CubeWCS
from tests.builders import peer, reread, values

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 84.0, "CRVAL2": -80.0}
SKY |= {"CRPIX1": 2.0, "CRPIX2": 3.0}
MATRICES = [
    {"CDELT1": -0.1, "CDELT2": 0.2, "PC1_2": 0.3, "CDELT3": 1e6},
    {"CDELT1": -0.1, "CDELT2": 0.2, "CROTA2": 30.0, "CDELT3": 1e6},
    {"CD1_1": -0.1, "CD2_2": 0.2, "CD2_1": 0.05, "CD3_3": 1e6},
]
SHAPE = (4, 5, 6)
TIMES = Time("2016-12-31T23:59:00") + TimeDelta([0, 30, 100, 4000], format="sec")


def spectral_cube(matrix=MATRICES[0]):
    wcs = peer(SKY | matrix | {"CTYPE3": "FREQ", "CRVAL3": 1e9, "CRPIX3": 1.0})
    wcs.array_shape = SHAPE
    return wcs


def time_cube(times=TIMES, matrix=MATRICES[0]):
    cell = peer(SKY | {k: v for k, v in matrix.items() if not k.endswith("3")})
    cell.array_shape = SHAPE[1:]
    return NDDataRef(np.ones(SHAPE), wcs=CubeWCS(cell, times))


def attached(cells, wcs):
    table = Table({"CELLS": cells})
    fw.add_system(table, "CELLS", wcs)
    return fw.system(reread(table))


def everywhere(wcs):
    return np.array(wcs.pixel_to_world_values(*np.indices(SHAPE)[::-1]))


def indices(length):
    ends = st.lists(st.integers(0, length), min_size=2, max_size=2, unique=True)
    return st.integers(0, length - 1) | ends.map(lambda two: slice(*sorted(two)))


@settings(max_examples=30)
@given(st.tuples(*map(indices, SHAPE)), st.sampled_from(MATRICES))
def test_each_element_keeps_its_coordinates(index, matrix):
    if not any(isinstance(one, slice) for one in index):
        index = (*index[:2], slice(None))
    wcs = spectral_cube(matrix)
    system = attached([np.ones(SHAPE)[index]], SlicedLowLevelWCS(wcs, index))
    whole = dict(zip(wcs.wcs.ctype, everywhere(wcs), strict=True))
    assert len(system.types) == SlicedLowLevelWCS(wcs, index).world_n_dim
    for ctype, found in zip(system.types, values(system, 0), strict=True):
        assert_allclose(found, whole[ctype][index], rtol=1e-12)


def test_slices_of_slices():
    wcs = spectral_cube()
    part = NDDataRef(np.ones(SHAPE), wcs=wcs)[1:, 1:][2][1:3, 2:]
    found = values(attached([part.data], part.wcs), 0)
    assert_allclose(found, everywhere(wcs)[:2, 3, 2:4, 2:], rtol=1e-12)


def test_a_pixel_list():
    table = Table({"X": [1.0], "Y": [1.0]})
    fw.add_system(
        table, ["X", "Y"], SlicedLowLevelWCS(spectral_cube(), np.s_[0, 2:, 1:])
    )
    assert_allclose(values(fw.system(table), 0), [84, -80])


@pytest.mark.parametrize("index", [np.s_[:], np.s_[1:, 1:4, 2:], np.s_[:, 2]], ids=str)
def test_the_time_axis_of_a_cube_is_left_to_the_rows(index):
    cube = time_cube()
    system = attached(cube[index].data, cube[index].wcs)
    assert_allclose(values(system), [w[index] for w in everywhere(cube.wcs)[:2]])


def test_one_frame_of_a_cube():
    frame = time_cube()[2, 1:, 1:]
    found = values(attached([frame.data], frame.wcs), 0)
    assert_allclose(found, everywhere(time_cube().wcs)[:2, 2, 1:, 1:])


@pytest.mark.parametrize("matrix", MATRICES)
def test_a_whole_cube_in_one_cell_keeps_its_times(matrix):
    cube = time_cube(matrix=matrix)
    system = attached([cube[1:, 1:].data], cube[1:, 1:].wcs)
    assert_allclose((system.time(0)[:, 0, 0] - TIMES[1:]).sec, 0, atol=1e-6)
    assert_allclose(values(system, 0)[:2], everywhere(cube.wcs)[:2, 1:, 1:])


def test_null_times_make_no_axis():
    times = TIMES.copy()
    times[1] = np.ma.masked
    with pytest.raises(fw.CoordinateError, match="null times"):
        attached(np.ones((1, *SHAPE)), time_cube(times).wcs)


def test_negative_indices_count_from_the_end():
    wcs = spectral_cube()
    system = attached(np.ones((1, 2, 6)), SlicedLowLevelWCS(wcs, np.s_[-1, -2:]))
    assert_allclose(values(system, 0), everywhere(wcs)[:2, -1, -2:])


def test_other_wrappers_are_refused():
    class Mirrored(BaseWCSWrapper):
        def pixel_to_world_values(self, *pixels):
            return self._wcs.pixel_to_world_values(*pixels[::-1])

        def world_to_pixel_values(self, *world):
            return self._wcs.world_to_pixel_values(*world)[::-1]

    with pytest.raises(fw.CoordinateError, match="Mirrored cannot be stated"):
        attached(np.ones((1, *SHAPE)), Mirrored(spectral_cube()))
