"""What a report needs from all of a result's rows. They come in batches, so their number costs no memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath.bounds.top import TIE_TOLERANCE
from midpath.graph.buffers import to_numpy
from midpath.kernels.arrays import Floats, Ints
from midpath.report.wording import Row

Batches = Callable[[], Iterable[pa.RecordBatch]]

_BINS = 40
# Scores that span more than this factor get bins of equal ratio.
_LINEAR_SPAN = 100


class Distribution(NamedTuple):
    """`counts` of the scores above 0, between `edges`."""

    rows: int
    edges: Floats
    counts: Ints
    logarithmic: bool

    @property
    def zeros(self) -> int:
        return self.rows - int(self.counts.sum())


class Standing(NamedTuple):
    """The ranks that a row may truly have, and whether it and all rows above it are surely ahead of all others.

    `worst` is None where rows that the result leaves out may be ahead too.
    """

    best: int
    worst: int | None
    apart: bool


def distribution(batches: Batches) -> Distribution:
    rows, least, most, last = 0, np.inf, 0.0, np.inf
    for score in _scores(batches):
        if not (np.diff(score, prepend=last) <= 0).all():
            raise InputError("The result's rows are no longer best first. Give the file as Midpath wrote it.")
        rows, last = rows + len(score), score[-1]
        least, most = min(least, score.min(where=score > 0, initial=np.inf)), max(most, score[0])
    if not most:
        return Distribution(rows, np.zeros(1), np.zeros(0, np.int64), False)
    if most < least * 1.001:
        least, most = least * 0.99, most * 1.01
    logarithmic = bool(most > _LINEAR_SPAN * least)
    edges = np.geomspace(least, most, _BINS + 1) if logarithmic else np.linspace(least, most, _BINS + 1)
    counts = np.zeros(_BINS, np.int64)
    for score in _scores(batches):
        counts += np.histogram(score, edges)[0]
    return Distribution(rows, edges, counts, logarithmic)


def _scores(batches: Batches) -> Iterator[Floats]:
    return (to_numpy(batch["score"]) for batch in batches() if len(batch))


def standings(best: Sequence[Row], batches: Batches, top: int | None) -> list[Standing]:
    """Each of the best rows against every other, since one far down may have a wide interval. Ties share a rank.

    With `top`, the result leaves out rows, all of them below the top-th highest lower bound. A row that fewer than
    `top` others can reach has its own lower bound at least that high.
    """
    if not best or best[0]["lower"] is None:
        return []
    lower, upper = (np.array([row[side] for row in best]) for side in ("lower", "upper"))
    above, bar = upper * (1 + TIE_TOLERANCE), lower * (1 + TIE_TOLERANCE)
    surely, maybe = np.zeros(len(best), np.int64), -(upper > bar).astype(np.int64)
    # Above the lowest lower bound so far: the rows down to this one, and others only if they may come between.
    floor, reaching = np.minimum.accumulate(lower) * (1 - TIE_TOLERANCE), np.zeros(len(best), np.int64)
    for batch in filter(len, batches()):
        near = to_numpy(batch["upper"]) >= floor[-1]
        lowers, uppers = (np.sort(to_numpy(batch[side])[near]) for side in ("lower", "upper"))
        surely += len(lowers) - np.searchsorted(lowers, above, side="right")
        maybe += len(uppers) - np.searchsorted(uppers, bar, side="right")
        reaching += len(uppers) - np.searchsorted(uppers, floor, side="left")
    known = top or np.inf
    return [
        Standing(int(ahead) + 1, int(rivals) + 1 if rivals < known else None, place == count and place <= known)
        for place, (ahead, rivals, count) in enumerate(zip(surely, maybe, reaching.tolist(), strict=True), 1)
    ]
