"""Node betweenness of an undirected graph, with the paths through its cut points counted in closed form.

What is left are the paths inside blocks, where each member stands for all that hangs on it. Hanging trees have
no blocks, so they are never searched, and a hub's variance loses the part that comes from its own leaves.
"""

import numpy as np

from midpath.algorithms.betweenness.estimators import Estimator
from midpath.algorithms.betweenness.pair_distributions import BlockPairs, SourceWeights
from midpath.algorithms.betweenness.samplers import BrandesSampler, PairSampler, node_scores, score_count
from midpath.bounds.rule import Sums
from midpath.graph.block_cut import BlockCutForest
from midpath.graph.buffers import read_only
from midpath.graph.structure import is_directed, node_count
from midpath.kernels.arrays import CsrGraph, Floats
from midpath.kernels.betweenness import ScoreIndex
from midpath.kernels.dag import ABSENT

# Taking a graph apart costs about as much as this many searches of all of it.
SEARCHES_TO_REDUCE = 5


def can_reduce(network: CsrGraph, score_index: ScoreIndex) -> bool:
    return not (is_directed(network) or len(score_index.edge_starts) or len(score_index.gain))


def leaf_part(network: CsrGraph) -> float:
    """The part of the nodes that have one neighbour or none. It tells what splitting may save, and costs no search."""
    return np.count_nonzero(np.diff(network.forward.offsets) < 2) / node_count(network)


class BlockCutReduction:
    """`separated` has, for each score, the ordered pairs whose every path passes through its node."""

    def __init__(self, network: CsrGraph, score_index: ScoreIndex) -> None:
        self._nodes, self._scores = node_count(network), score_count(score_index)
        score_of = score_index.score_of if len(score_index.score_of) else np.arange(self._nodes, dtype=np.uint32)
        wanted, decomposition = np.flatnonzero(score_of != ABSENT), BlockCutForest(network)
        self.separated = np.zeros(self._scores)
        self.separated[score_of[wanted]] = decomposition.separated_pairs()[wanted]
        self._blocks = blocks = decomposition.blocks_with(wanted.astype(np.uint32))
        self._score_index = node_scores(blocks.network)._replace(score_of=read_only(score_of[blocks.nodes]))
        self.members = len(blocks.nodes)

    def brandes_sampler(self) -> BrandesSampler:
        """Its sums over all sources are the rest of each score's pairs."""
        reach = self._blocks.reach.astype(float)
        demand = SourceWeights(np.arange(self.members, dtype=np.uint32), reach, np.empty(0), reach)
        return BrandesSampler(self._blocks.network, self._score_index, demand, size=self._scores)

    def estimator(self) -> Estimator:
        """There must be members."""
        distribution, pairs = BlockPairs.of(self._blocks), self._nodes * (self._nodes - 1)
        sampler = PairSampler(self._blocks.network, self._score_index, distribution, size=self._scores)
        return _BlockCutEstimator(sampler, float(distribution.cumulative[-1]) / pairs, self.separated / pairs)


class _BlockCutEstimator(Estimator):
    """A sample is the known part plus `weight` times a share, over the most that this can be."""

    def __init__(self, sampler: PairSampler, weight: float, known: Floats) -> None:
        super().__init__("core", sampler, weight + float(known.max()))
        self._weight, self._cut_points = weight / self.factor, np.flatnonzero(known)
        self._known = known[self._cut_points] / self.factor

    def _to_moments(self, sums: Sums) -> Sums:
        if not sums.count:
            return sums
        values = sums.dense() * [self._weight, self._weight**2]
        first, known = values[self._cut_points, 0], self._known
        values[self._cut_points] += np.column_stack([sums.count * known, known * (sums.count * known + 2 * first)])
        index = np.flatnonzero(values[:, 0])
        return Sums.of(sums.n_scores, sums.count, sums.work, index, values[index])
