"""Apply a conversion to any kind of array, and give back the same kind."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked

from .conversion import Coefficients
from .errors import AnyUnit
from .reader import read_unit


def convert_array(
    array: Any, coefficients: Coefficients, units: Callable[[], tuple[AnyUnit, AnyUnit]]
) -> Any:
    """Convert ``array``. ``units`` gives the two units, if the array has one."""
    if isinstance(array, list | tuple) and any(hasattr(item, "unit") for item in array):
        array = u.Quantity(array, subok=True)
    values, mask = _values_and_mask(array)
    unit = getattr(array, "unit", None)
    # format="fits" leaves a unit such as "KM/SEC" unread.
    if isinstance(unit, u.UnrecognizedUnit):
        unit = read_unit(unit.name, parse_strict="raise")

    # What lies under a mask may be anything, and must not cause warnings.
    with np.errstate(all=None if mask is None else "ignore"):
        want = None
        if unit is not None:
            have, want = units()
            values = values if unit == have else unit.to(have, values)
        result = coefficients.scale * values
        if coefficients.offset:
            result += coefficients.offset
        if coefficients.power != 1:
            result **= coefficients.power
    return _like(array, result, mask, want)


def _values_and_mask(array: Any) -> tuple[np.ndarray, np.ndarray | None]:
    mask = None
    if isinstance(array, Masked):
        array, mask = array.unmasked, array.mask.copy()
    elif isinstance(array, np.ma.MaskedArray):
        array, mask = np.ma.getdata(array), np.ma.getmaskarray(array).copy()
    values = np.asarray(array)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"convert takes numbers, not values of type {values.dtype}")
    return values.astype(np.promote_types(values.dtype, float), copy=False), mask


def _like(
    original: Any, values: Any, mask: np.ndarray | None, unit: AnyUnit | None
) -> Any:
    if isinstance(original, Column | MaskedColumn):
        # The format and the meta describe the old values, so they stay behind.
        labels = {"name": original.name, "description": original.description}
        if mask is None:
            return Column(values, unit=unit, copy=False, **labels)
        return MaskedColumn(values, mask=mask, unit=unit, copy=False, **labels)
    if unit is not None:
        values = u.Quantity(values, unit, subok=True)
    if mask is None:
        return values
    if isinstance(original, Masked):
        return Masked(values, mask=mask)
    return np.ma.MaskedArray(values, mask=mask)
