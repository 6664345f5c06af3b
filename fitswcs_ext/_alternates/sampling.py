"""How near a shifted axis comes to the true values, where FITS has no exact form."""

import numpy as np

from .._wcs.description import Description, Number, Param
from .._wcs.errors import warn
from .._wcs.linear import LinearStep, along_rows
from .._wcs.row_groups import RowGroup
from .._wcs.transform import Transform
from .holder import Holder
from .spectral_maps import Shift, shifted_values

# Errors in pixels: one that needs no word, and the most that is let through.
_NEGLIGIBLE, _TOLERABLE = 1e-3, 0.5
_USUAL_RANGE = (1, 1024)  # for an axis whose length is not stated


@np.errstate(all="ignore")
def require_close(
    old: Description,
    new: Description,
    i: int,
    shift: Shift,
    holder: Holder,
    group: RowGroup,
) -> None:
    """Warn or raise if axis ``i`` of ``new`` strays from the shifted ``old``."""
    before, after = LinearStep.of(old), LinearStep.of(new)
    ranges = {j: holder.pixel_range(group, j) or _USUAL_RANGE for j in before.scales(i)}
    # The error is zero at the reference point and grows away from it.
    pixels = [np.ones((1, 2)) for _ in old.axes]
    for j, scale in before.scales(i).items():
        rises = along_rows(np.atleast_1d(scale), 2) > 0
        pixels[j - 1] = np.where(rises, ranges[j], ranges[j][::-1])
    values = _world(old, i, before.intermediate(i, pixels))
    true, _ = shifted_values(old, i, values, shift.along_rows(2))
    gap = np.abs(_world(new, i, after.intermediate(i, pixels)) - true)
    size: Number = np.sqrt(sum(scale**2 for scale in after.scales(i).values()))
    error = np.max(gap / along_rows(size, 2))
    if error <= _NEGLIGIBLE:
        return
    fault = old.fault(
        Param("CTYPE", i),
        f"is {old.types[i].text!r}, which this shift makes non-linear in a way that "
        "FITS cannot state: the new axis is exact at its reference point, and off by "
        f"{error:.2g} pixels at its end. For exact values use "
        "SpectralCoord.with_radial_velocity_shift, or an axis that is even in "
        "frequency or vacuum wavelength.",
    )
    if not error <= _TOLERABLE:
        raise fault.error()
    warn(str(fault))


def _world(description: Description, i: int, intermediate: np.ndarray) -> np.ndarray:
    alone = description.with_axes([i]).updated(
        {}, without=["CRPIX", "CDELT", "PC", "CD", "CROTA"]
    )
    return Transform(alone).to_world([intermediate])[0]
