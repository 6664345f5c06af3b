"""The one door to astropy.wcs, which gets only clean headers that we built."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .card_text import make_card
from .description import Lookup, LookupName, Param, is_per_row
from .errors import Fault
from .linear import LinearStep
from .lookup_tables import lookup_hdus
from .row_groups import group_rows

if TYPE_CHECKING:
    from astropy.wcs import WCS


def build_wcs(
    naxis: int,
    values: Mapping[Param, Any],
    lookups: Mapping[LookupName, Lookup],
    label: str,
    extra_cards: Sequence[fits.Card] = (),
    extra_hdus: Sequence[Any] = (),
) -> "WCS":
    """A WCS from constant values; if it is refused, the error names ``label``."""
    from astropy.wcs import WCS

    hdus = [*lookup_hdus(lookups), *extra_hdus]
    try:
        with warnings.catch_warnings():
            # They would speak of our header, and not of the user's.
            warnings.simplefilter("ignore")
            cards = [make_card(str(param), value) for param, value in values.items()]
            header = fits.Header([("WCSAXES", naxis), *cards, *extra_cards])
            whole = fits.HDUList([fits.PrimaryHDU(), *hdus]) if hdus else None
            wcs = WCS(header, whole, fix=False)
            wcs.wcs.set()
    except (ValueError, KeyError, MemoryError, RuntimeError) as error:
        lines = str(error).splitlines()
        reason = " ".join(line for line in lines if not re.match(r"ERROR \d+ in", line))
        raise Fault(
            label, f"belongs to axes that WCSLIB refuses: {reason}"
        ).error() from None
    return wcs


class Delegated:
    """The non-linear step of some axes, which astropy.wcs takes.

    Its header has a unit matrix, so that what it sees as pixels are our
    intermediate coordinates, multiplied by ``scales``. Rows that differ in a
    value of that header are worked in groups.
    """

    def __init__(
        self,
        axes: Sequence[int],
        values: Mapping[Param, Any],
        scales: Sequence[float],
        label: str,
        lookups: Mapping[LookupName, Lookup] | None = None,
    ) -> None:
        self.axes = tuple(axes)
        self._scales = scales
        self._label = label
        self._lookups = lookups or {}
        self._varying = {p: value for p, value in values.items() if is_per_row(value)}
        self._values = {**values, **{p: v[0] for p, v in self._varying.items()}}
        self._first = self._wcs({})

    def _wcs(self, changes: Mapping[Param, Any]) -> "WCS":
        values = {**self._values, **changes}
        return build_wcs(len(self.axes), values, self._lookups, self._label)

    def to_world(
        self, linear: LinearStep, pixels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        # A lookup is indexed by the intermediate coordinate plus CRVAL.
        first_step = linear.world if self._lookups else linear.intermediate
        offsets = [
            first_step(i, pixels) * scale
            for i, scale in zip(self.axes, self._scales, strict=True)
        ]
        return self._apply(lambda wcs: wcs.all_pix2world, offsets)

    def to_intermediate(self, world: Sequence[np.ndarray]) -> list[np.ndarray]:
        offsets = self._apply(lambda wcs: wcs.wcs_world2pix, world)
        return [x / scale for x, scale in zip(offsets, self._scales, strict=True)]

    def _apply(
        self, method: Callable[["WCS"], Any], inputs: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        points = np.stack(np.broadcast_arrays(*inputs), axis=-1)
        if not self._varying:
            return list(np.moveaxis(_evaluate(method(self._first), points), -1, 0))
        columns = list(self._varying.values())
        points = np.broadcast_to(points, (len(columns[0]), *points.shape[1:]))
        result = np.empty(points.shape)
        for rows in group_rows(columns):
            wcs = self._wcs({p: v[rows[0]] for p, v in self._varying.items()})
            result[rows] = _evaluate(method(wcs), points[rows])
        return list(np.moveaxis(result, -1, 0))


def _evaluate(function: Callable[..., np.ndarray], points: np.ndarray) -> np.ndarray:
    """Apply a WCS method to the finite points alone; the others are NaN."""
    result = np.full(points.shape, np.nan)
    finite = np.isfinite(points).all(axis=-1)
    if finite.any():
        result[finite] = function(points[finite], 1)
    result[np.isinf(result)] = np.nan
    return result
