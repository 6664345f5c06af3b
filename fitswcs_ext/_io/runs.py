"""Runs of consecutive rows, in memory or in a file, that give their values in blocks.

A run pickles, and one in a file holds no open handle, so it can go to any worker.
"""

import zlib
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from lzma import LZMAError
from typing import Any

import numpy as np

from .._wcs.errors import UnreadableFileError, printable
from .stored_columns import BinaryColumns, Block, TextColumns, with_nulls

# Large enough that a thread which reads ahead seldom queues for the interpreter.
_BLOCK_EVENTS = 2**19
_READ_BYTES = 2**21


@dataclass(frozen=True)
class Stored:
    """Where rows are in a file. ``decompress`` opens a file that is compressed."""

    path: str
    offset: int
    columns: BinaryColumns | TextColumns
    decompress: Callable[..., Any] | None = None

    def blocks(self, count: int, step: int) -> Iterator[Block]:
        # Reading, unlike mapping, leaves no pages of the file in this process.
        with (self.decompress or open)(self.path, "rb") as stream, self._guarded():
            stream.seek(self.offset)
            for start in range(0, count, step):
                rows = min(step, count - start)
                yield self.columns.decode(self._chunks(stream, rows), rows)
            with suppress(EOFError):  # the checksum of a packed file is at its end
                while self.decompress and stream.read(_READ_BYTES):
                    pass

    def _chunks(self, stream: Any, count: int) -> Iterator[np.ndarray]:
        """The bytes of the next rows, a few at a time, in one buffer."""
        step = min(max(_READ_BYTES // self.columns.width, 1), count)
        buffer = np.empty((step, self.columns.width), np.uint8)
        for start in range(0, count, step):
            chunk = buffer[: count - start]
            if stream.readinto(chunk.reshape(-1).data) < chunk.size:
                raise EOFError("it ends before its events do")
            yield chunk

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError, zlib.error, LZMAError) as error:
            raise UnreadableFileError(
                printable(
                    f"{self.path} is truncated or damaged: {error}. Fetch it again."
                )
            ) from error


@dataclass(frozen=True)
class Run:
    """Some rows: ``arrays`` has values and mask by name; the rest are ``stored``."""

    count: int
    arrays: Mapping[str, tuple[np.ndarray, Any]] = field(default_factory=dict)
    stored: Stored | None = None
    cell_size: int = 1

    @property
    def is_sequential(self) -> bool:
        """Whether a row can be reached only by reading those before it."""
        return bool(self.stored and self.stored.decompress)

    @property
    def bytes_held_per_row(self) -> int:
        return sum(data[:1].nbytes + 1 for data, _ in self.arrays.values())

    @property
    def block_rows(self) -> int:
        share = self.stored.columns.cost if self.stored else 1
        return max(_BLOCK_EVENTS // max(self.cell_size, share), 1)

    def split(self, rows: int) -> Iterator["Run"]:
        """Shorter runs, of about so many rows each."""
        step = max(1, self.count if self.is_sequential else rows)
        for start in range(0, self.count, step):
            stored = self.stored and replace(
                self.stored,
                offset=self.stored.offset + start * self.stored.columns.width,
            )
            count = min(step, self.count - start)
            yield Run(count, self._slices(start, count), stored, self.cell_size)

    def blocks(self) -> Generator[Block, None, None]:
        step = self.block_rows
        starts = range(0, self.count, step)
        read: Iterator[Block] = (
            self.stored.blocks(self.count, step)
            if self.stored
            else ({} for _ in starts)
        )
        for start, block in zip(starts, read, strict=True):
            held = self._slices(start, step)
            yield block | {
                name: with_nulls(_packed(data), mask)
                for name, (data, mask) in held.items()
            }

    def _slices(self, start: int, count: int) -> dict[str, tuple[np.ndarray, Any]]:
        rows = slice(start, start + count)
        return {
            name: (data[rows], mask[rows] if np.ndim(mask) else False)
            for name, (data, mask) in self.arrays.items()
        }


def _packed(values: np.ndarray) -> np.ndarray:
    """Side by side and in this machine's byte order, as they are gone over often."""
    return np.ascontiguousarray(values, values.dtype.newbyteorder("="))
