"""The edges of the bins on each axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u

from ..._wcs.errors import CoordinateError, warn
from .columns import Domain

Limits = tuple[float | None, float | None]

_MOST_BINS = 1e300  # keeps an absurd count finite, so that it can be refused


@dataclass(frozen=True)
class Bins:
    """Equal bins from ``low``. Both ends are in range; the last bin may pass ``high``.

    With ``high_opens_bin``, a ``high`` on an edge gets a bin of its own.
    """

    low: float
    high: float
    size: float
    high_opens_bin: bool = False

    @cached_property
    def count(self) -> int:
        steps = min((self.high - self.low) / self.size, _MOST_BINS)
        if self.high_opens_bin:
            return math.floor(steps) + 1
        # 0.9 / 0.3 is a little over 3, and should not make a fourth bin.
        rounding = 4 * math.ulp(max(abs(self.low), abs(self.high))) / self.size
        return max(1, math.ceil(steps - min(rounding, 0.01)))


def choose_bins(
    domains: Sequence[Domain],
    sizes: Any,
    ranges: Any,
    extents: Callable[[], np.ndarray],
) -> list[Bins]:
    """The bins of each axis; ``extents`` reads the least and greatest of the data."""
    sizes = [
        _size(size, domain)
        for size, domain in zip(_sizes(sizes, len(domains)), domains, strict=True)
    ]
    asked = [
        _limits(pair, domain)
        for pair, domain in zip(_ranges(ranges, len(domains)), domains, strict=True)
    ]
    needs_data = any(
        given is None and stated is None
        for pair, domain in zip(asked, domains, strict=True)
        for given, stated in zip(pair, (domain.low, domain.high), strict=True)
    )
    found = extents().tolist() if needs_data else [(math.nan, math.nan)] * len(domains)
    return [_bins(*axis) for axis in zip(domains, sizes, asked, found, strict=True)]


def _bins(domain: Domain, size: float, asked: Limits, found: Sequence[float]) -> Bins:
    if domain.doubt and None in asked:
        warn(domain.doubt)
    if domain.is_integer:  # on the grid of a wcs, the data are not whole
        found = np.floor(np.add(found, 0.5)).tolist()
    low, high = (
        next(limit for limit in choices if limit is not None)
        for choices in zip(asked, (domain.low, domain.high), found, strict=True)
    )
    if not (math.isfinite(low) and math.isfinite(high)):
        raise CoordinateError(
            f"The range of {domain.label} is not known: no limits are stated, and no "
            "event has a value. Give range=."
        )
    if domain.is_integer:
        bins = Bins(math.ceil(low) - 0.5, math.floor(high) + 0.5, size)
    else:
        # Limits from 1 to a whole number count pixels, and the last is one of them.
        counts_pixels = domain.low == 1 and high.is_integer()
        opens = asked[1] is None and (domain.high is None or counts_pixels)
        bins = Bins(low, high, size, opens)
    if math.isinf(bins.high - bins.low):
        raise CoordinateError(
            f"The range of {domain.label}, from {low:g} to {high:g}, is too wide to "
            "bin. Give range=."
        )
    is_point = bins.low >= bins.high and not bins.high_opens_bin
    if low > high or (is_point and asked != (None, None)):
        raise CoordinateError(
            f"The range of {domain.label}, from {low:g} to {high:g}, is empty. Give "
            "range= as (low, high)."
        )
    return bins


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _sizes(sizes: Any, naxis: int) -> Sequence[Any]:
    if not _is_sequence(sizes):
        return [sizes] * naxis
    if len(sizes) != naxis:
        raise CoordinateError(
            f"bin has {len(sizes)} sizes for {naxis} axes. Give one size, or one for "
            "each axis."
        )
    return sizes


def _ranges(ranges: Any, naxis: int) -> Sequence[Any]:
    if ranges is None:
        return [(None, None)] * naxis
    if _is_sequence(ranges):
        if len(ranges) == 2 and not any(map(_is_sequence, ranges)):
            return [ranges] * naxis
        pairs = [(None, None) if pair is None else pair for pair in ranges]
        if len(pairs) == naxis and all(_is_sequence(p) and len(p) == 2 for p in pairs):
            return pairs
    raise CoordinateError(
        f"range must be (low, high), or one such pair for each of the {naxis} axes."
    )


def _size(given: Any, domain: Domain) -> float:
    size = _number(given, domain, "bin")
    if size <= 0:
        raise CoordinateError(
            f"bin is {size:g} for {domain.label}. Give a size greater than zero."
        )
    return size


def _limits(pair: Any, domain: Domain) -> Limits:
    low, high = (None if end is None else _number(end, domain, "range") for end in pair)
    return low, high


def _number(given: Any, domain: Domain, argument: str) -> float:
    """A number or a Quantity, in the unit of the column."""
    if isinstance(given, u.Quantity):
        units = [u.one, u.pix] if domain.unit is None else [domain.unit, u.one]
        unit = next(filter(given.unit.is_equivalent, units), None)
        if unit is None:
            raise CoordinateError(
                f"{argument} is in {str(given.unit)!r}, but {domain.label} is in "
                f"{str(domain.unit or 'no unit')!r}. Give {argument} in the values of "
                "the column, and not in its world coordinates."
            )
        given = given.to_value(unit)
    try:
        number = float(given)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise CoordinateError(
            f"{argument} has {given!r} for {domain.label}. Give a finite number."
        )
    return number


def require_room(bins: Sequence[Bins], itemsize: int, max_bytes: float) -> None:
    """Raise, with the bin size that would fit, if the image is over the limit."""
    # The sizes to suggest are any whole number, or else multiples of those given.
    is_square = len({b.size for b in bins}) == 1 and bins[0].size.is_integer()
    too_small = int(bins[0].size) if is_square else 1

    def widened(factor: int) -> list[Bins]:
        # As fractions, since the factor may be too large for a float.
        sizes = (Fraction(1 if is_square else b.size) * factor for b in bins)
        return [replace(b, size=float(s)) for b, s in zip(bins, sizes, strict=True)]

    def is_too_large(factor: int) -> bool:
        return math.prod(b.count for b in widened(factor)) * itemsize > max_bytes

    if not isinstance(max_bytes, Real):
        raise TypeError(
            f"max_bytes is a number of bytes, not {max_bytes!r}. For no limit, give "
            "float('inf')."
        )
    if not max_bytes >= itemsize:
        raise CoordinateError(
            f"max_bytes is {max_bytes}, which is less than one pixel. Raise it."
        )
    if not is_too_large(too_small):
        return
    enough = 2 * too_small
    while is_too_large(enough):
        too_small, enough = enough, 2 * enough
    while enough - too_small > 1:
        middle = (too_small + enough) // 2
        too_small, enough = (
            (middle, enough) if is_too_large(middle) else (too_small, middle)
        )
    sizes = [f"{b.size:.15g}" for b in widened(enough)]
    fitting = sizes[0] if len(set(sizes)) == 1 else f"({', '.join(sizes)})"
    needed = math.prod(float(b.count) for b in bins) * itemsize
    raise CoordinateError(
        f"An image of {' x '.join(f'{b.count:.15g}' for b in bins)} pixels would take "
        f"{_amount(needed)}, over the limit of {_amount(max_bytes)}. bin={fitting} "
        "would fit; or give a smaller range, or raise max_bytes."
    )


def _amount(size: float) -> str:
    for unit, scale in (("GiB", 2**30), ("MiB", 2**20)):
        if size >= scale:
            return f"{size / scale:.4g} {unit}"
    return f"{size:.0f} bytes"
