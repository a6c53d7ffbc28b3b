"""Ways to sample one problem. They have the same means, and differ in variance and in the work of a sample."""

from dataclasses import dataclass, replace

from midpath.algorithms.betweenness.samplers import LinearScalingSampler, PairSampler
from midpath.bounds.rule import Sums
from midpath.engine.sampler import Batch, Sampler
from midpath.graph.structure import ReachabilityIntervals
from midpath.kernels.arrays import Ints

# Drawing a pair and looking up its ends, in arcs scanned.
_SCREENING_COST = 80


class Estimator:
    """The mean of the problem's pairs is `factor` times that of the `moments` sums of `sampler`."""

    def __init__(self, method: str, sampler: Sampler, factor: float = 1.0) -> None:
        self.method, self.sampler, self.factor = method, sampler, factor
        self._latest: tuple[Sums, Sums] | None = None

    def moments(self, sums: Sums) -> Sums:
        """Σf and Σf², or more than Σf², of each score's samples f in [0, 1]."""
        if self._latest is None or self._latest[0] is not sums:
            self._latest = sums, self._to_moments(sums)
        return self._latest[1]

    def _to_moments(self, sums: Sums) -> Sums:
        return sums


def by_pairs(pairs: PairSampler) -> Estimator:
    return Estimator("pairs", pairs)


def by_sources(pairs: PairSampler) -> Estimator:
    return Estimator("sources", LinearScalingSampler(pairs.network, pairs.score_index), 2.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ScreenedPairs(PairSampler, stored_as="_ScreenedPairs"):
    spans: ReachabilityIntervals

    def draw(self, batch: Batch) -> Sums:
        sums = super().draw(batch)
        return replace(sums, work=sums.work + _SCREENING_COST * batch.size)

    def _drawn(self, batch: Batch) -> tuple[Ints, Ints, Ints]:
        sources, targets, keys = super()._drawn(batch)
        hopeful = self.spans.may_reach(sources, targets)
        return sources[hopeful], targets[hopeful], keys[hopeful]


def by_screened_pairs(pairs: PairSampler) -> Estimator:
    """Pairs, with no search for those that the strong components show to have no path."""
    return Estimator(
        "pairs",
        _ScreenedPairs(
            pairs.network, pairs.score_index, pairs.distribution, spans=ReachabilityIntervals.of(pairs.network)
        ),
    )
