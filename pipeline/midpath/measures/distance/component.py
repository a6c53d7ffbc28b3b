"""Samplers that search one component, and number its nodes by their place in `members`."""

from dataclasses import dataclass

import numpy as np

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.parts import is_weighted, node_count
from midpath.kernels.arrays import Floats, Ints, Network, Nodes
from midpath.kernels.shares import most_work
from midpath.kernels.sweep import new_sweep, sweep_from


@dataclass(frozen=True, eq=False)
class FromChosen(Sampler):
    """A sample is every member's distance, in `unit`s, from the source that the rule chose."""

    network: Network
    members: Nodes
    unit: float

    @property
    def scores(self) -> int:
        return len(self.members)

    @property
    def most_work(self) -> int:
        return most_work(self.network) * self.scores // node_count(self.network)

    @property
    def thread_bytes(self) -> int:
        """The search and its distances by node, and a few sets of sums."""
        return (44 + 8) * node_count(self.network) + 32 * self.scores

    def draw(self, batch: Batch) -> Sums:
        return self._weighted_sum(np.array(batch.chosen), np.ones(batch.size))

    def _weighted_sum(self, sources: Ints, weights: Floats) -> Sums:
        nodes = node_count(self.network)
        state, by_node = scratch(new_sweep, nodes, is_weighted(self.network)), scratch(np.empty, nodes)
        total, work = np.zeros(self.scores), 0
        for source, weight in zip(self.members[sources], weights, strict=True):
            size, searched = sweep_from(state, self.network.forward, int(source), np.inf)
            by_node[state.order[:size]] = state.distance[:size]
            total += by_node.take(self.members) / self.unit * weight
            work += searched
        return Sums(self.scores, len(sources), work, None, total[:, None])


@dataclass(frozen=True, eq=False)
class FromWeighted(FromChosen):
    """Sample i is the distances from `sources[i]`, times `weights[i]`."""

    sources: Ints
    weights: Floats

    @property
    def grain(self) -> int:
        """Several to a batch, as their sums have a row for every member."""
        return 8

    def draw(self, batch: Batch) -> Sums:
        return self._weighted_sum(self.sources[batch.start : batch.stop], self.weights[batch.start : batch.stop])
