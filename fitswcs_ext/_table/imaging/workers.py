"""Working through runs of rows on threads or on a Dask cluster.

Results come in the order of the rows, so that sums round the same way each time,
and only a few are in hand at once, so that memory does not grow with the work.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from ..._model.blocks import usable_threads
from .counting import Reading
from .runs import Run

T = TypeVar("T")
Work = Callable[[Reading, Run], Iterable[T]]
Job = tuple[Reading, Run]

_EVENTS_PER_THREAD_TASK = 2**18
_EVENTS_PER_CLUSTER_TASK = 2**22
_BYTES_PER_CLUSTER_TASK = 2**22  # of rows sent along; Dask warns of much more
_FEWEST_CLUSTER_TASKS = 16  # workers may be still to come


def on_threads(work: Work[T], jobs: Sequence[Job]) -> Generator[T, None, None]:
    threads = usable_threads()
    with ThreadPoolExecutor(threads) as pool:
        for reading, run in jobs:
            if threads < 2 or run.is_sequential or run.count < _EVENTS_PER_THREAD_TASK:
                yield from work(reading, run)
            else:
                pieces = ((reading, p) for p in run.split(_EVENTS_PER_THREAD_TASK))
                yield from _in_order(pool.submit, work, pieces, threads + 1)


def on_cluster(
    client: Any, work: Work[T], jobs: Sequence[Job]
) -> Generator[T, None, None]:
    """Each task holds all that it needs, so Dask can repeat those of a lost worker."""
    pieces = (
        (reading, piece)
        for reading, run in jobs
        for piece in run.split(_cluster_task_size(run))
    )
    ahead = max(2 * sum(client.nthreads().values()), _FEWEST_CLUSTER_TASKS)
    # The same path may hold other events than it did for an earlier call.
    return _in_order(partial(client.submit, pure=False), work, pieces, ahead)


def require_client(client: Any) -> None:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(
            f"client must be a distributed.Client, not {type(client).__name__}. Dask "
            "comes with: pip install 'fitswcs_ext[dask]'."
        )


def _cluster_task_size(run: Run) -> int:
    if not run.arrays:
        return _EVENTS_PER_CLUSTER_TASK
    return _BYTES_PER_CLUSTER_TASK // max(run.bytes_held_per_row, 1) * run.cell_size


def _bin_events(work: Work[T], reading: Reading, run: Run) -> list[T]:
    return list(work(reading, run))


def _in_order(
    submit: Callable[..., Any], work: Work[T], jobs: Iterable[Job], ahead: int
) -> Generator[T, None, None]:
    pending: deque[Any] = deque()
    try:
        for job in jobs:
            pending.append(submit(_bin_events, work, *job))
            if len(pending) > ahead:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
