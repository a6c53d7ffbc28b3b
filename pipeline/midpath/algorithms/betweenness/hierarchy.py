"""Pairs answered by a contraction hierarchy."""

from dataclasses import dataclass

import numpy as np

from midpath.algorithms.betweenness.estimators import Estimator
from midpath.algorithms.betweenness.pair_distributions import PairDistribution
from midpath.algorithms.betweenness.samplers import PairSampler
from midpath.bounds.rule import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.hierarchy import Hierarchy
from midpath.kernels.accumulator import drain, new_accumulator
from midpath.kernels.ch_query import UpwardGraph, accumulate_ch_pairs, new_ch_search
from midpath.kernels.dag import ABSENT

# The work of a search up a road network's hierarchy, give or take a factor of ten.
_USUAL_WORK = 2**16


@dataclass(frozen=True, eq=False)
class ChFlowSampler(Sampler, stored_as="Flows"):
    """A sample is the flow of one pair over the nodes and arcs of a hierarchy. The sums have one column."""

    upward_graph: UpwardGraph
    distribution: PairDistribution

    @property
    def n_scores(self) -> int:
        return len(self.upward_graph.rank) + len(self.upward_graph.log_paths)

    @property
    def max_work(self) -> int:
        return _USUAL_WORK

    @property
    def thread_bytes(self) -> int:
        """Per node, two searches. Per score, the tally and two sets of sums being merged."""
        return 58 * len(self.upward_graph.rank) + (24 + 16) * self.n_scores

    def draw(self, batch: Batch) -> Sums:
        ch_search = scratch(new_ch_search, len(self.upward_graph.rank), len(self.upward_graph.log_paths))
        accumulator = scratch(new_accumulator, self.n_scores)
        work = accumulate_ch_pairs(self.upward_graph, ch_search, accumulator, *self.distribution.pairs(batch.words()))
        index, values = drain(accumulator)
        return Sums.of(self.n_scores, batch.size, work, index, values[:, :1].copy())


class HierarchyEstimator(Estimator):
    """Flows give the sum of a score's shares but not of their squares. A share is at most 1, so the sum stands in."""

    def __init__(self, pairs: PairSampler, hierarchy: Hierarchy) -> None:
        super().__init__("hierarchy", ChFlowSampler(hierarchy.upward_graph, pairs.distribution))
        self._pairs, self._hierarchy = pairs, hierarchy

    def _to_moments(self, sums: Sums) -> Sums:
        score_index, scores = self._pairs.score_index, self._pairs.n_scores
        if not sums.count:
            return Sums.empty(scores)
        nodes, edges = self._hierarchy.spread(sums.dense()[:, 0])
        shares = np.minimum(edges if len(score_index.edge_starts) else nodes, sums.count)
        gain = score_index.gain if len(score_index.gain) else 1.0
        values = np.column_stack([shares * gain, shares * gain**2])
        if len(score_index.score_of):
            chosen = np.flatnonzero(score_index.score_of != ABSENT)
            values = values[chosen[np.argsort(score_index.score_of[chosen])]]
        index = np.flatnonzero(values[:, 0])
        return Sums.of(scores, sums.count, sums.work, index, values[index])
