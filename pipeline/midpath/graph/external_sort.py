"""External sort of arcs in bounded memory with sequential I/O, and the workspace that holds its buffers.

Arcs are sorted a run at a time and spooled. Keys sampled evenly from every run then split all runs at the same keys,
into pieces that are each about a run long, and each piece is sorted on its own (Shi and Schaeffer, "Parallel sorting by
regular sampling"). A run has no repeats, so neither a hub nor an edge that is listed a billion times makes a piece
large. Both rounds use numpy's vectorised sort, inside the cache.
"""

import math
import mmap
import tempfile
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from midpath import _events
from midpath._errors import InputError
from midpath.kernels.arc_lists import Arcs, merge_repeats

_MIB = 1 << 20
# Bounds on unmapped memory, in bytes. The first covers Python, the libraries and the batches being read.
_FIXED = 320 * _MIB
_PER_RUN_ARC = 192
_PER_NODE = 64
_PER_TEXT_BYTE = 4

# More sorting threads would wait for the thread that feeds them, and each holds a run in memory.
_THREADS = 2


class ArrayBuffer:
    """An array that is written in parts, and then taken once: as those parts, or whole."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._parts: deque[NDArray[Any]] = deque()

    def append(self, part: NDArray[Any]) -> None:
        self._parts.append(part)

    def parts(self) -> list[NDArray[Any]]:
        return [self._parts.popleft() for _ in range(len(self._parts))]

    def whole(self) -> NDArray[Any]:
        return np.concatenate([np.empty(0, self._dtype), *self.parts()])


class FileBuffer(ArrayBuffer):
    """A buffer in an unnamed file, which disappears with its arrays, or when the process is killed.

    It is written in order and only then mapped, so a full disk is an exception and not a bus error.
    """

    def __init__(self, dtype: DTypeLike, folder: Path) -> None:
        super().__init__(dtype)
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".midpath-", suffix=".tmp")  # noqa: SIM115
        weakref.finalize(self, self._file.close)  # A build may fail before it takes the array.
        self._sizes: list[int] = []

    def append(self, part: NDArray[Any]) -> None:
        self._file.write(part.data)
        self._sizes.append(len(part))

    def parts(self) -> list[NDArray[Any]]:
        whole = self.whole()
        return [whole[start:stop] for start, stop in pairwise(accumulate(self._sizes, initial=0))]

    def whole(self) -> NDArray[Any]:
        with self._file as file:
            file.flush()
            return np.frombuffer(mmap.mmap(file.fileno(), 0) if file.tell() else bytearray(), self._dtype)


@dataclass(frozen=True)
class Workspace:
    """Buffers are files in `folder`, if given. `limit` bounds unmapped memory, and messages call it `limit_name`."""

    folder: Path | None = None
    limit: float = math.inf
    limit_name: str = ""
    # How many arcs are sorted at once.
    run: int = 1 << 20

    @classmethod
    def within(cls, limit: int, limit_name: str, folder: Path) -> "Workspace":
        """Sorting gets a quarter of the limit at most. Longer runs are fewer, but each is slower to sort."""
        workspace = cls(folder, limit, limit_name, min(max(limit // 4 // _PER_RUN_ARC, 1 << 16), 1 << 21))
        workspace.check_room(0, 0)
        return workspace

    def spool(self, dtype: DTypeLike) -> ArrayBuffer:
        return ArrayBuffer(dtype) if self.folder is None else FileBuffer(dtype, self.folder)

    def check_room(self, nodes: int, text_bytes: int) -> None:
        """Refuse to go on if the tables of so many nodes would pass the limit at any later step."""
        needed = _FIXED + _PER_RUN_ARC * self.run + _PER_NODE * nodes + _PER_TEXT_BYTE * text_bytes
        if needed > self.limit:
            what = f"the {nodes:,} nodes read so far need" if nodes else "even an empty graph needs"
            raise InputError(
                f"Cannot ingest within {self.limit_name}: {what} {math.ceil(needed / _MIB):,}MiB. Edges go to disk, "
                f"but each node takes {_PER_NODE} bytes of memory, and more if its id is text. Allow more memory."
            )


class SortedRuns:
    """Arcs, taken in any order and spooled as sorted runs."""

    def __init__(self, chunks: Iterable[Arcs], workspace: Workspace) -> None:
        keys, lengths = workspace.spool(np.uint64), workspace.spool(np.float64)
        for run in _each_sorted(_grouped(chunks, workspace.run)):
            keys.append(run.keys)
            lengths.append(run.lengths)
        self._runs = list(map(Arcs, keys.parts(), lengths.parts()))
        self._piece = workspace.run

    def merged(self, stage: str) -> Iterator[Arcs]:
        """Yield the arcs in key order, each once at its least length, in non-empty pieces. This uses up the runs."""
        return _each_sorted(self._pieces(stage))

    def _pieces(self, stage: str) -> Iterator[list[Arcs]]:
        runs, self._runs = self._runs, []
        if not runs:
            return
        stride = max(self._piece // len(runs), 1)
        samples = np.sort(np.concatenate([run.keys[stride - 1 :: stride] for run in runs]))
        step = self._piece // stride
        splitters = samples[step::step]
        borders = np.zeros((len(splitters) + 2, len(runs)), np.uint32)
        for number, run in enumerate(runs):
            borders[1:-1, number], borders[-1, number] = np.searchsorted(run.keys, splitters), len(run.keys)
        del samples
        for piece in range(len(splitters) + 1):
            _events.progress(stage, piece, len(splitters) + 1)
            spans = zip(runs, borders[piece].tolist(), borders[piece + 1].tolist(), strict=True)
            if parts := [sliced(run, start, stop) for run, start, stop in spans if start < stop]:
                yield parts


def sliced(arcs: Arcs, start: int, stop: int) -> Arcs:
    return Arcs(arcs.keys[start:stop], arcs.lengths[start:stop])


def _grouped(chunks: Iterable[Arcs], size: int) -> Iterator[list[Arcs]]:
    """Regroup the arcs into groups of `size`. The last group may be smaller."""
    group: list[Arcs] = []
    room = size
    for chunk in chunks:
        while len(chunk.keys):
            group.append(sliced(chunk, 0, room))
            chunk, room = sliced(chunk, room, len(chunk.keys)), room - len(group[-1].keys)
            if room == 0:
                yield group
                group, room = [], size
    if group:
        yield group


def _each_sorted(groups: Iterable[list[Arcs]]) -> Iterator[Arcs]:
    """Sort groups in the background, while the caller makes the next and uses the last."""
    with ThreadPoolExecutor(_THREADS, "midpath-sort") as pool:
        pending: deque[Future[Arcs]] = deque()
        for group in groups:
            pending.append(pool.submit(_sorted, group))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _sorted(group: list[Arcs]) -> Arcs:
    keys, lengths = map(np.concatenate, zip(*group, strict=True))
    if len(lengths):
        order = keys.argsort()
        keys, lengths = keys[order], lengths[order]
    else:
        keys.sort()
    arcs = Arcs(keys, lengths)
    return sliced(arcs, 0, merge_repeats(arcs))
