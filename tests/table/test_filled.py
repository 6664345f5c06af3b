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
