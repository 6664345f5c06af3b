"""Null events stay null after ``filled()``, unless it is given a value."""

import numpy as np
import pytest

import fitswcs_ext as fw
from tests.builders import events, reread, values


@pytest.mark.parametrize(("given", "nulls"), [((), 1), ((7,), 0)])
def test_filled_pixel_columns(given, nulls):
    pixels = np.array([400, 5, 12, 599], "i2")
    cards = {"TNULL2": 5, "TLMIN2": 1, "TLMAX2": 600, "TLMIN3": 1, "TLMAX3": 600}
    table = events(cards, X=pixels).filled(*given)
    for one in (table, reread(table)):
        assert np.isnan(values(fw.system(one, "X"))[0]).sum() == nulls
        assert fw.image(one, bin=50).data.sum() == 4 - nulls
        assert len(fw.select(one, where={"X": (0, 100)})) == 2 - nulls


@pytest.mark.parametrize("filled_before", [False, True])
def test_nulls_stay_null_through_a_stack(filled_before):
    table = events({"TNULL2": 5}, X=np.array([400, 5, 12, 5], "i2"))
    first = table[:2].filled() if filled_before else table[:2]
    both = fw.vstack([first, table[2:]])
    for one in (both, both.filled(), reread(both.filled())):
        is_null = np.isnan(values(fw.system(one, "X"))[0])
        assert is_null.tolist() == [False, True, False, True]


def test_null_floats_stay_null_through_a_stack():
    table = events({}, X=np.array([400, np.nan, 12, 599], "f4"))
    both = fw.vstack([table[:2], table[2:]]).filled()
    assert np.isnan(values(fw.system(both, "X"))[0]).tolist() == [0, 1, 0, 0]
