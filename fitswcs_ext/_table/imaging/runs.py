"""Runs of consecutive rows, in memory or in a file, that give their values in blocks.

A run pickles, and one in a file holds no open handle, so it can go to any worker.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from lzma import LZMAError
from typing import Any

import numpy as np

from ..._model.errors import UnreadableFileError, printable
from .stored_columns import BinaryColumns, Block, TextColumns, with_nulls

_BLOCK_ROWS = 32_768  # the arrays of a block stay in the processor's cache
_BLOCK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Stored:
    """Where rows are in a file. ``decompress`` opens a file that is compressed."""

    path: str
    offset: int
    columns: BinaryColumns | TextColumns
    decompress: Callable[..., Any] | None = None

    def blocks(self, count: int, step: int) -> Iterator[Block]:
        width = self.columns.width
        buffer = memoryview(np.empty(min(step, count) * width, np.uint8))  # type: ignore[arg-type]
        # Reading, unlike mapping, leaves no pages of the file in this process.
        with (self.decompress or open)(self.path, "rb") as stream:
            stream.seek(self.offset)
            for start in range(0, count, step):
                rows = min(step, count - start)
                self._fill(buffer[: rows * width], stream)
                yield self.columns.decode(buffer, rows)

    def _fill(self, buffer: memoryview, stream: Any) -> None:
        try:
            if stream.readinto(buffer) < len(buffer):
                raise EOFError("it ends before its events do")
        except (EOFError, OSError, zlib.error, LZMAError) as error:
            raise UnreadableFileError(
                printable(
                    f"{self.path} is truncated or damaged: {error}. Fetch it again."
                )
            ) from error


@dataclass(frozen=True)
class Run:
    """Some rows: ``arrays`` has values and mask by name, and the rest are ``stored``."""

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

    def split(self, events: int) -> Iterator["Run"]:
        """Shorter runs, of about so many events each."""
        step = max(1, self.count if self.is_sequential else events // self.cell_size)
        for start in range(0, self.count, step):
            stored = self.stored and replace(
                self.stored,
                offset=self.stored.offset + start * self.stored.columns.width,
            )
            count = min(step, self.count - start)
            yield Run(count, self._slices(start, count), stored, self.cell_size)

    def blocks(self) -> Iterator[Block]:
        step = _BLOCK_ROWS // self.cell_size
        if self.stored:
            step = min(step, _BLOCK_BYTES // self.stored.columns.width)
        step = max(step, 1)
        starts = range(0, self.count, step)
        read: Iterator[Block] = (
            self.stored.blocks(self.count, step)
            if self.stored
            else ({} for _ in starts)
        )
        for start, block in zip(starts, read, strict=True):
            held = self._slices(start, step)
            yield block | {name: with_nulls(*pair) for name, pair in held.items()}

    def _slices(self, start: int, count: int) -> dict[str, tuple[np.ndarray, Any]]:
        rows = slice(start, start + count)
        return {
            name: (data[rows], mask[rows] if np.ndim(mask) else False)
            for name, (data, mask) in self.arrays.items()
        }
