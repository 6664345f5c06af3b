"""Working through runs of rows, here or on a Dask cluster.

Results are taken one at a time and in the order of the rows, so that sums round
the same way each time. Only a few are in hand at once, so that memory does not
grow with the work.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, TypeVar

from .._io.runs import Run
from .._io.stored_columns import Block
from .._wcs.blocks import usable_threads
from .imaging.counting import Reading

T = TypeVar("T")
Work = Callable[[Reading, Iterable[Block]], Iterable[T]]
Job = tuple[Reading, Run]

_BLOCKS_AHEAD = 2
_EVENTS_PER_CLUSTER_TASK = 2**22
_BYTES_PER_CLUSTER_TASK = 2**22  # of rows sent along; Dask warns of much more
_FEWEST_CLUSTER_TASKS = 16  # workers may be still to come


def here(work: Work[T], jobs: Sequence[Job], take: Callable[[T], None]) -> None:
    """Give ``take`` each result of ``work``, while another thread reads.

    More threads would gain nothing: NumPy holds the interpreter as it adds to an image.
    """
    for reading, run in jobs:
        blocks = run.blocks()
        if run.count > run.block_rows and usable_threads() > 1:
            blocks = _read_ahead(blocks)
        with closing(blocks):
            for result in work(reading, blocks):
                take(result)


def _read_ahead(blocks: Generator[Block, None, None]) -> Generator[Block, None, None]:
    with closing(blocks), ThreadPoolExecutor(1) as pool:
        pending = deque(pool.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
        while (block := pending.popleft().result()) is not None:
            pending.append(pool.submit(next, blocks, None))
            yield block


def on_cluster(
    client: Any, work: Work[T], jobs: Sequence[Job], take: Callable[[T], None]
) -> None:
    """Each task holds all that it needs, so Dask can repeat those of a lost worker."""
    futures = (
        # Not pure, as a path may hold other events than it did for an earlier call.
        client.submit(_bin_events, work, reading, piece, pure=False)
        for reading, run in jobs
        for piece in run.split(_rows_per_cluster_task(run))
    )
    ahead = max(2 * sum(client.nthreads().values()), _FEWEST_CLUSTER_TASKS)
    with closing(_in_order(futures, ahead)) as results:
        for result in results:
            take(result)


def require_client(client: Any) -> None:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(
            f"client must be a distributed.Client, not {type(client).__name__}. To "
            "install Dask: pip install 'dask[distributed]'."
        )
    if getattr(client, "status", "") in ("closing", "closed"):
        raise ValueError("client is closed. Give one that is running.")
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
    return list(work(reading, run.blocks()))


def _in_order(futures: Iterator[Any], ahead: int) -> Generator[Any, None, None]:
    """Draw futures, never far ahead of their results; a failure cancels the rest."""
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) > ahead:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
