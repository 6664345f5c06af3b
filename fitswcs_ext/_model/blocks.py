"""Element-wise work in blocks that stay in the processor's cache."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

_BLOCK = 32_768
_BLOCKS_PER_THREAD = 8  # fewer do not repay starting one
_MOST_THREADS = 8  # beyond this they queue for the interpreter and for memory


def usable_threads() -> int:
    """How many threads are worth starting."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _MOST_THREADS)
    return min(os.cpu_count() or 1, _MOST_THREADS)


def in_blocks(
    kernel: Callable[..., None], inputs: Sequence[Any], count: int
) -> list[np.ndarray]:
    """Fill ``count`` arrays by calling ``kernel(outputs, *inputs)`` on each block.

    Inputs are scalars, or arrays with the same number of axes that broadcast.
    """
    shape = np.broadcast_shapes(*(np.shape(value) for value in inputs))
    outputs = [np.empty(shape) for _ in range(count)]
    if 0 in shape:
        return outputs
    axis = next((k for k, length in enumerate(shape) if length > 1), 0)
    stride = max(1, _BLOCK // math.prod(shape[axis + 1 :]))
    is_cut = [np.ndim(value) and value.shape[axis] > 1 for value in inputs]

    def work(starts: range) -> None:
        with np.errstate(all="ignore"):  # points with no coordinates become NaN
            for start in starts:
                block = (*[slice(None)] * axis, slice(start, start + stride))
                kernel(
                    [output[block] for output in outputs],
                    *(
                        v[block] if cut else v
                        for v, cut in zip(inputs, is_cut, strict=True)
                    ),
                )

    starts = range(0, shape[axis], stride)
    threads = min(usable_threads(), len(starts) // _BLOCKS_PER_THREAD)
    if threads < 2:
        work(starts)
    else:
        share = -(-len(starts) // threads)
        with ThreadPoolExecutor(threads) as pool:
            shares = (starts[k : k + share] for k in range(0, len(starts), share))
            list(pool.map(work, shares))
    return outputs
