"""Timing, and the lines of the report."""

import gc
import math
import time
import tracemalloc
from typing import NamedTuple


class Line(NamedTuple):
    """One line of the report. ``is_met`` is None where there is no target."""

    work: str
    peer: str
    ours: str
    theirs: str
    result: str
    target: str = ""
    is_met: bool | None = None


class MismatchError(Exception):
    """A result is not that of its peer, so its speed means nothing."""


def require(is_equal, what):
    if not is_equal:
        raise MismatchError(f"{what} differs from the peer's.")


def best_times(functions, repeats):
    """The shortest time of each. They take turns, so that other load falls on all."""
    best = [math.inf] * len(functions)
    for _ in range(repeats):
        for k, function in enumerate(functions):
            gc.collect()
            start = time.perf_counter()
            result = function()
            best[k] = min(best[k], time.perf_counter() - start)
            del result  # freeing it is no part of the work
    return best


def peak_allocation(function):
    """A function's result, and the most bytes that it had allocated at once."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.1f} us"


def faster(work, peer, times, least=None, aim=None):
    ratio = times[1] / times[0]
    target = least and (f"{least}x (aim {aim}x)", ratio >= least)
    return Line(
        work, peer, *map(duration, times), f"{ratio:.1f}x faster", *target or ()
    )


def no_slower(work, peer, times, most, aim=None):
    ratio = times[0] / times[1]
    target = f"at most {most}x" + (f" (aim {aim}x)" if aim else "")
    result = f"{ratio:.2f}x its time"
    return Line(work, peer, *map(duration, times), result, target, ratio <= most)
