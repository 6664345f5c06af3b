"""Element-wise work in blocks that stay in the processor's cache."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

_BLOCK = 2**15
# Threads queue for the interpreter between NumPy calls, so theirs must last longer.
_THREADED_BLOCK = 2**17
_BLOCKS_PER_SHARE = 4  # so that threads seldom write to the same page of memory
_MOST_THREADS = 8  # beyond this they queue for the interpreter and for memory


def usable_threads() -> int:
    """How many threads are worth starting."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _MOST_THREADS)
    return min(os.cpu_count() or 1, _MOST_THREADS)


def in_blocks(
    kernel: Callable[..., None],
    inputs: Sequence[np.ndarray | float],
    count: int,
    spare: int = 0,
) -> list[np.ndarray]:
    """Fill ``count`` arrays by calling ``kernel(arrays, *inputs)`` on each block.

    ``arrays`` has the outputs, and then ``spare`` more of their shape to work in.
    Inputs are scalars, or arrays with the same number of axes that broadcast.
    """
    shape = np.broadcast_shapes(*(np.shape(value) for value in inputs))
    outputs = [np.empty(shape) for _ in range(count)]
    if 0 in shape:
        return outputs
    # Blocks are cut along the first axis that is longer than 1.
    axis = next((k for k, length in enumerate(shape) if length > 1), 0)
    whole = math.prod(shape) // _THREADED_BLOCK
    threads = min(usable_threads(), whole) if whole > 1 else 1
    size = _THREADED_BLOCK if threads > 1 else _BLOCK
    stride = min(max(1, size // math.prod(shape[axis + 1 :])), shape[axis])
    is_cut = [np.ndim(value) and np.shape(value)[axis] > 1 for value in inputs]
    before = (slice(None),) * axis

    def work(runs: Iterable[range]) -> None:
        scratch = np.empty((spare, *shape[:axis], stride, *shape[axis + 1 :]))
        for start in (start for run in runs for start in run):
            block = (*before, slice(start, start + stride))
            used = (*before, slice(shape[axis] - start))
            arrays = [*(out[block] for out in outputs), *(own[used] for own in scratch)]
            own = (
                np.asanyarray(value)[block] if cut else value
                for value, cut in zip(inputs, is_cut, strict=True)
            )
            with np.errstate(all="ignore"):  # points with no coordinates become NaN
                kernel(arrays, *own)

    starts = range(0, shape[axis], stride)
    if threads == 1:
        work([starts])
        return outputs
    # Each thread takes the next share when it is free, as cores may be unevenly busy.
    step = min(_BLOCKS_PER_SHARE, math.ceil(len(starts) / threads))
    runs = iter([starts[k : k + step] for k in range(0, len(starts), step)])
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, [runs] * threads))
    return outputs
