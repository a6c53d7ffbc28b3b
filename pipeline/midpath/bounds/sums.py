"""Partial sums: what a sampler returns and a rule reads."""

from dataclasses import dataclass

import numpy as np

from midpath.kernels.arrays import Floats, Ints
from midpath.kernels.tally import add_sparse


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over `count` samples, with a row per score. The usual columns are Σf and Σf².

    `values` has the rows in the sorted `index`, and all other rows are zero. Where listing them all is
    smaller, `index` is None. `work` is what the samples cost, counted in arcs scanned.
    """

    scores: int
    count: int
    work: int
    index: Ints | None
    values: Floats

    @classmethod
    def empty(cls, scores: int, columns: int = 2) -> "Sums":
        return cls(scores, 0, 0, np.empty(0, np.int64), np.empty((0, columns)))

    @classmethod
    def of(cls, scores: int, count: int, work: int, index: Ints, values: Floats) -> "Sums":
        """The given rows, in whichever form is smaller."""
        sparse = cls(scores, count, work, index, values)
        columns = values.shape[1]
        return (
            sparse if len(index) * (columns + 1) < scores * columns else cls(scores, count, work, None, sparse.dense())
        )

    def __add__(self, other: "Sums") -> "Sums":
        if not self.count:
            return other
        count, work = self.count + other.count, self.work + other.work
        if self.index is None or other.index is None:
            return Sums(self.scores, count, work, None, self.dense() + other.dense())
        return Sums.of(self.scores, count, work, *add_sparse(self.index, self.values, other.index, other.values))

    def listed(self) -> Ints:
        """The scores that `values` has rows for."""
        return np.arange(self.scores) if self.index is None else self.index

    def dense(self) -> Floats:
        if self.index is None:
            return self.values
        rows = np.zeros((self.scores, self.values.shape[1]))
        rows[self.index] = self.values
        return rows

    def work_per_sample(self) -> float:
        return max(self.work / max(self.count, 1), 1.0)
