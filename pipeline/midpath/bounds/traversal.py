"""Certain bounds on sums of distances, from sources that are spread over a connected, undirected graph.

A search from c gives its sum W(c). By the triangle inequality, another node u is within d(c, u) of c's distance
to each of the n − 2 remaining nodes, so W(u) lies in W(c) ± (n − 2)·d(c, u). The methods differ only in the next
source, which they choose by each node's gap: its distance to the nearest source so far.
"""

import math
from typing import NamedTuple

import numpy as np

from midpath.bounds.proportional import draw_one
from midpath.bounds.rule import Rule, Verdict
from midpath.bounds.sums import Sums
from midpath.kernels.arrays import Floats, Nodes

# Turning sums into scores rounds them, which must not lift an error of exactly ε above it.
_MARGIN = 1 - 1e-9


class Spread(NamedTuple):
    """The next source is drawn in proportion to gap**`power`; an infinite power takes the largest gap.

    If `scaled`, a distance to the source c counts in units of W(c).
    """

    power: float
    scaled: bool = False


SPREADS = {
    "fft": Spread(math.inf),
    "fft-scaled": Spread(math.inf, scaled=True),
    "kmedian++": Spread(1),
    "kmeans++": Spread(2),
}


class Traversal(Rule):
    """One search a round, until the `wanted` nodes are within `epsilon`. No distance is below `shortest`."""

    def __init__(
        self, spread: Spread, size: int, wanted: Nodes, shortest: float, epsilon: float, random: np.random.Generator
    ) -> None:
        self._spread, self._wanted, self._epsilon, self._random = spread, wanted, epsilon, random
        self._lower, self._upper = np.full(size, (size - 1) * shortest), np.full(size, np.inf)
        self._gap = np.full(size, np.inf)
        self._error = 1.0
        self._source = 0 if math.isinf(spread.power) else draw_one(np.ones(size), random)

    def check(self, sums: Sums) -> Verdict:
        if self._error <= self._epsilon * _MARGIN:
            return Verdict(sums.count, sums.count)
        return Verdict(sums.count + 1, len(self._gap), (self._source,))

    def observe(self, drawn: Sums) -> None:
        distances = drawn.dense()[:, 0]
        total, slack = distances.sum(), (len(distances) - 2) * distances
        np.minimum(self._gap, distances / total if self._spread.scaled else distances, out=self._gap)
        unsearched = self._gap > 0
        np.maximum(self._lower, total - slack, out=self._lower, where=unsearched)
        np.minimum(self._upper, total + slack, out=self._upper, where=unsearched)
        self._lower[self._source] = self._upper[self._source] = total
        self._error = float(((self._upper - self._lower) / (self._upper + self._lower))[self._wanted].max())
        if unsearched.any():
            self._source = self._next_source()

    def error(self, sums: Sums) -> float:
        return self._error

    def intervals(self) -> tuple[Floats, Floats, Floats]:
        """Estimate, lower and upper bound. The middle has the least relative error in closeness, its inverse."""
        return (self._lower + self._upper) / 2, self._lower, self._upper

    def _next_source(self) -> int:
        if math.isinf(self._spread.power):
            return int(np.argmax(self._gap))
        return draw_one((self._gap / self._gap.max()) ** self._spread.power, self._random)
