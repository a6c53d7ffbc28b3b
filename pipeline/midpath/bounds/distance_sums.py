"""Published rules that choose the sources from which sums of distances are estimated, for closeness.

`BaseSet` and `Progressive` sample in proportion to size, after Chechik, Cohen and Kaplan, "Average distance queries
through weighted samples in graphs and metric spaces". Node u has the coefficient γ(u): the largest share d(c, u)/W(c)
that it has in the sum of a searched node c, and at least 1/n. A source's distances are divided by its chance of being
drawn, so the sums are unbiased. No interval is proved.

`Traversal` gives deterministic bounds on a connected, undirected graph, by farthest-first traversal or k-means++
seeding. A search from c gives its sum W(c), and by the triangle inequality W(u) lies in W(c) ± (n − 2)·d(c, u). The
variants differ only in the next source, which they choose by each node's gap: its distance to the nearest source.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from midpath.bounds.rule import Rule, Sums, Verdict
from midpath.kernels.arrays import Floats, Ints, Nodes

# The base set has this many times ln n nodes, but takes no more than this part of the searches.
_BASE_FACTOR = 1.33
_BASE_PART = 0.25

# Turning sums into scores rounds them, which must not lift an error of exactly ε above it.
_MARGIN = 1 - 1e-9


def draw_one(sizes: Floats, random: np.random.Generator) -> int:
    """Draw one index, with probability in proportion to `sizes`."""
    ends = np.cumsum(sizes)
    return int(np.searchsorted(ends, (1 - random.random()) * ends[-1]))


def draw_several(sizes: Floats, count: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw exactly `count` indices by randomised systematic sampling. Return them and their chances min(1, c·size)."""
    certain = np.zeros(len(sizes), bool)
    while True:
        left = count - int(certain.sum())
        chances = np.where(certain, 1.0, sizes * (left / sizes[~certain].sum()))
        if not (chances > 1).any():
            break
        certain |= chances > 1
    order = random.permutation(np.flatnonzero(~certain & (sizes > 0)))
    steps = np.searchsorted(np.cumsum(chances[order])[:-1], random.random() + np.arange(left), side="right")
    drawn = np.concatenate([np.flatnonzero(certain), order[steps]])
    return drawn, chances[drawn]


class BaseSet(Rule):
    """Searches from a few uniform nodes, one a round. They count towards `searches`, which is below `size`."""

    def __init__(self, size: int, searches: int, random: np.random.Generator) -> None:
        self._searches, self._random = searches, random
        base_size = math.ceil(min(_BASE_FACTOR * math.log(size), _BASE_PART * searches))
        self._base = random.permutation(size)[:base_size]
        self._base_totals: list[float] = []
        self._waiting = deque(map(int, self._base))
        self.searches_left = searches
        # A searched node has the coefficient 0, so it is never drawn again. Its distances are in `known`.
        self.coefficients = np.full(size, 1 / size)
        self.known = np.zeros(size)

    def check(self, sums: Sums) -> Verdict:
        if not self._waiting:
            return Verdict(sums.count, sums.count)
        return Verdict(sums.count + 1, self._searches, (self._waiting[0],))

    def observe(self, drawn: Sums) -> None:
        distances = drawn.dense()[:, 0]
        total = distances.sum()
        self.coefficients[self._waiting.popleft()] = 0
        np.maximum(self.coefficients, distances / total, out=self.coefficients, where=self.coefficients > 0)
        self.known += distances
        self.searches_left -= 1
        if len(self._base_totals) < len(self._base):
            self._base_totals.append(total)

    def with_exact_base(self, estimate: Floats) -> Floats:
        """Fill in the base set's exact sums. Doing so for later sources, only when they are drawn, would add bias."""
        estimate[self._base] = self._base_totals
        return estimate


class Progressive(BaseSet):
    """Goes on after the base set, in draws of one source or of a Poisson sample. Every search updates γ.

    A draw's estimate is `known` as it stood before, plus its sources' distances over their chances, and is
    unbiased whatever went before. So is a mean of those whose weights are each fixed before their draw and add
    up to 1. A draw gets the part of the weight left that it is expected to take of the searches left, and the
    last search is kept for a draw of one source, which takes the rest.
    """

    def __init__(self, size: int, searches: int, random: np.random.Generator, *, poisson: bool) -> None:
        super().__init__(size, searches, random)
        self._poisson = poisson
        self._weight_left = 1.0
        self._factors: dict[int, float] = {}
        self.estimate = np.zeros(size)

    def observe(self, drawn: Sums) -> None:
        self.estimate += self._factors.pop(self._waiting[0], 0.0) * drawn.dense()[:, 0]
        super().observe(drawn)
        while self.searches_left and not self._waiting:
            expected, chances = self._draw_poisson() if self._poisson and self.searches_left > 1 else self._draw_one()
            weight = self._weight_left * expected / self.searches_left
            self._weight_left -= weight
            self.estimate += weight * self.known
            self._factors = {source: weight / chance for source, chance in chances.items()}
            self._waiting.extend(chances)

    def _draw_one(self) -> tuple[float, dict[int, float]]:
        source = draw_one(self.coefficients, self._random)
        return 1.0, {source: self.coefficients[source] / self.coefficients.sum()}

    def _draw_poisson(self) -> tuple[float, dict[int, float]]:
        """A sample too large for the searches left is thinned uniformly."""
        room = self.searches_left - 1
        drawn = np.flatnonzero(self._random.random(len(self.coefficients)) < self.coefficients)
        kept = self._random.permutation(drawn)[:room]
        chances = {int(source): self.coefficients[source] * len(kept) / len(drawn) for source in kept}
        return min(self.coefficients.sum(), room), chances


class Seeding(NamedTuple):
    """The next source is drawn in proportion to gap**`power`; an infinite power takes the largest gap.

    If `scaled`, a distance to the source c counts in units of W(c).
    """

    power: float
    scaled: bool = False


SEEDINGS = {
    "fft": Seeding(math.inf),
    "fft-scaled": Seeding(math.inf, scaled=True),
    "kmedian++": Seeding(1),
    "kmeans++": Seeding(2),
}


class Traversal(Rule):
    """One search a round, until the `wanted` nodes are within `epsilon`. No distance is below `shortest`."""

    def __init__(
        self, seeding: Seeding, size: int, wanted: Nodes, shortest: float, epsilon: float, random: np.random.Generator
    ) -> None:
        self._seeding, self._wanted, self._epsilon, self._random = seeding, wanted, epsilon, random
        self._lower, self._upper = np.full(size, (size - 1) * shortest), np.full(size, np.inf)
        self._gap = np.full(size, np.inf)
        self._error = 1.0
        self._source = 0 if math.isinf(seeding.power) else draw_one(np.ones(size), random)

    def check(self, sums: Sums) -> Verdict:
        if self._error <= self._epsilon * _MARGIN:
            return Verdict(sums.count, sums.count)
        return Verdict(sums.count + 1, len(self._gap), (self._source,))

    def observe(self, drawn: Sums) -> None:
        distances = drawn.dense()[:, 0]
        total, slack = distances.sum(), (len(distances) - 2) * distances
        gap = distances / total if self._seeding.scaled else distances
        # A gap of 0 marks a node that has been searched from, so no other may underflow to 0.
        np.minimum(self._gap, np.where(distances > 0, np.maximum(gap, np.finfo(float).tiny), 0.0), out=self._gap)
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
        if math.isinf(self._seeding.power):
            return int(np.argmax(self._gap))
        return draw_one((self._gap / self._gap.max()) ** self._seeding.power, self._random)
