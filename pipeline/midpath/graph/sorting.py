"""Sort and merge any number of arcs in bounded memory, reading and writing only in long stretches.

Arcs are sorted a run at a time and spooled. Keys sampled evenly from every run then cut all runs at the
same places, into pieces that are each about a run long, and each piece is sorted on its own (Shi and
Schaeffer, "Parallel sorting by regular sampling"). A run has no repeats, so neither a hub nor an edge that
is listed a billion times makes a piece large. Both rounds use numpy's vectorised sort, inside the cache.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from midpath import _events
from midpath.graph.workspace import Workspace
from midpath.kernels.rows import Arcs, merge_repeats

# More would wait for the thread that feeds them, and each holds a run in memory.
_THREADS = 2


class Runs:
    """Arcs, taken in any order and spooled as sorted runs."""

    def __init__(self, chunks: Iterable[Arcs], workspace: Workspace) -> None:
        keys, lengths = workspace.spool(np.uint64), workspace.spool(np.float64)
        for run in _each_sorted(_grouped(chunks, workspace.run)):
            keys.append(run.keys)
            lengths.append(run.lengths)
        self._runs = list(map(Arcs, keys.parts(), lengths.parts()))
        self._piece = workspace.run

    def merged(self, stage: str) -> Iterator[Arcs]:
        """All arcs by rising key, the lightest of each, in pieces that are not empty. This uses up the runs."""
        return _each_sorted(self._pieces(stage))

    def _pieces(self, stage: str) -> Iterator[list[Arcs]]:
        runs, self._runs = self._runs, []
        if not runs:
            return
        stride = max(self._piece // len(runs), 1)
        samples = np.sort(np.concatenate([run.keys[stride - 1 :: stride] for run in runs]))
        step = self._piece // stride
        cuts = samples[step::step]
        borders = np.zeros((len(cuts) + 2, len(runs)), np.uint32)
        for number, run in enumerate(runs):
            borders[1:-1, number], borders[-1, number] = np.searchsorted(run.keys, cuts), len(run.keys)
        del samples
        for piece in range(len(cuts) + 1):
            _events.progress(stage, piece, len(cuts) + 1)
            spans = zip(runs, borders[piece].tolist(), borders[piece + 1].tolist(), strict=True)
            if parts := [sliced(run, start, stop) for run, start, stop in spans if start < stop]:
                yield parts


def sliced(arcs: Arcs, start: int, stop: int) -> Arcs:
    return Arcs(arcs.keys[start:stop], arcs.lengths[start:stop])


def _grouped(chunks: Iterable[Arcs], size: int) -> Iterator[list[Arcs]]:
    """The same arcs in groups of `size`, and one last group of the rest."""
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
