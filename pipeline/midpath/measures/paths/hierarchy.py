"""Pairs answered by a contraction hierarchy."""

from dataclasses import dataclass

import numpy as np

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.hierarchy import Hierarchy
from midpath.kernels.dag import ABSENT
from midpath.kernels.tally import harvest, new_tally
from midpath.kernels.upward import Ladder, credit_climbs, new_climb
from midpath.measures.paths.samplers import Pairs
from midpath.measures.paths.traffic import Traffic
from midpath.measures.paths.ways import Way

# The work of a search up a road network's hierarchy, give or take a factor of ten.
_USUAL_WORK = 2**16


@dataclass(frozen=True, eq=False)
class Flows(Sampler):
    """A sample is the flow of one pair over the nodes and arcs of a hierarchy. The sums have one column."""

    ladder: Ladder
    traffic: Traffic

    @property
    def scores(self) -> int:
        return len(self.ladder.rank) + len(self.ladder.log_paths)

    @property
    def most_work(self) -> int:
        return _USUAL_WORK

    @property
    def thread_bytes(self) -> int:
        """Per node, two searches. Per score, the tally and two sets of sums being merged."""
        return 58 * len(self.ladder.rank) + (24 + 16) * self.scores

    def draw(self, batch: Batch) -> Sums:
        climb = scratch(new_climb, len(self.ladder.rank), len(self.ladder.log_paths))
        tally = scratch(new_tally, self.scores)
        work = credit_climbs(self.ladder, climb, tally, *self.traffic.pairs(batch.words()))
        index, values = harvest(tally)
        return Sums.of(self.scores, batch.size, work, index, values[:, :1].copy())


class HierarchyWay(Way):
    """Flows give the sum of a score's shares but not of their squares. A share is at most 1, so the sum stands in."""

    def __init__(self, pairs: Pairs, hierarchy: Hierarchy) -> None:
        super().__init__("hierarchy", Flows(hierarchy.ladder, pairs.traffic))
        self._pairs, self._hierarchy = pairs, hierarchy

    def _unfold(self, sums: Sums) -> Sums:
        credited, scores = self._pairs.credited, self._pairs.scores
        if not sums.count:
            return Sums.empty(scores)
        nodes, edges = self._hierarchy.spread(sums.dense()[:, 0])
        shares = np.minimum(edges if len(credited.edge_starts) else nodes, sums.count)
        gain = credited.gain if len(credited.gain) else 1.0
        values = np.column_stack([shares * gain, shares * gain**2])
        if len(credited.score_of):
            chosen = np.flatnonzero(credited.score_of != ABSENT)
            values = values[chosen[np.argsort(credited.score_of[chosen])]]
        index = np.flatnonzero(values[:, 0])
        return Sums.of(scores, sums.count, sums.work, index, values[index])
