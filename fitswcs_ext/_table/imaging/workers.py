"""Working through runs of rows on threads or on a Dask cluster.

Results are taken one at a time and in the order of the rows, so that sums round
the same way each time. Only a few are in hand at once, so that memory does not
grow with the work.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ..._model.blocks import usable_threads
from .counting import Reading
from .runs import Run

T = TypeVar("T")
Work = Callable[[Reading, Run], Iterable[T]]
Job = tuple[Reading, Run]

_MOST_THREADS = 4  # more would only wait for their turn to add to the image
_EVENTS_PER_CLUSTER_TASK = 2**22
_BYTES_PER_CLUSTER_TASK = 2**22  # of rows sent along; Dask warns of much more
_FEWEST_CLUSTER_TASKS = 16  # workers may be still to come


def on_threads(work: Work[T], jobs: Sequence[Job], take: Callable[[T], None]) -> None:
    """Give ``take`` each result of ``work``."""
    threads = min(usable_threads(), _MOST_THREADS)

    def in_turn(reading: Reading, block: Run, earlier: Future | None) -> None:
        results = list(work(reading, block))
        if earlier:
            earlier.result()
        for result in results:  # here, while they are in this core's cache
            take(result)

    def submitted(reading: Reading, run: Run) -> Iterator[Future]:
        future = None
        for block in run.split(run.block_rows):
            yield (future := pool.submit(in_turn, reading, block, future))

    with ThreadPoolExecutor(threads) as pool:
        for reading, run in jobs:
            is_long = run.count > 2 * run.block_rows and not run.is_sequential
            if threads > 1 and is_long and reading.suits_threads:
                _wait_in_order(submitted(reading, run), 16 * threads, lambda _: None)
            else:
                for result in work(reading, run):
                    take(result)


def on_cluster(
    client: Any, work: Work[T], jobs: Sequence[Job], take: Callable[[T], None]
) -> None:
    """Each task holds all that it needs, so Dask can repeat those of a lost worker."""

    def take_all(results: list[T]) -> None:
        for result in results:
            take(result)

    futures = (
        # Not pure, as a path may hold other events than it did for an earlier call.
        client.submit(_bin_events, work, reading, piece, pure=False)
        for reading, run in jobs
        for piece in run.split(_rows_per_cluster_task(run))
    )
    ahead = max(2 * sum(client.nthreads().values()), _FEWEST_CLUSTER_TASKS)
    _wait_in_order(futures, ahead, take_all)


def require_client(client: Any) -> None:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(
            f"client must be a distributed.Client, not {type(client).__name__}. Dask "
            "comes with: pip install 'fitswcs_ext[dask]'."
        )
    if getattr(client, "asynchronous", False):
        raise TypeError(
            "client is asynchronous, but image() waits for its result. Give a client "
            "made with asynchronous=False."
        )


def _rows_per_cluster_task(run: Run) -> int:
    if run.arrays:
        return _BYTES_PER_CLUSTER_TASK // run.bytes_held_per_row
    return _EVENTS_PER_CLUSTER_TASK // run.cell_size


def _bin_events(work: Work[T], reading: Reading, run: Run) -> list[T]:
    return list(work(reading, run))


def _wait_in_order(
    futures: Iterable[Any], ahead: int, take: Callable[[Any], None]
) -> None:
    """Draw futures, never far ahead of their results; a failure cancels the rest."""
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) > ahead:
                take(pending.popleft().result())
        while pending:
            take(pending.popleft().result())
    finally:
        for future in pending:
            future.cancel()
