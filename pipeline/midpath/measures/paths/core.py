"""Node betweenness of an undirected graph, with the paths through its cut points counted in closed form.

What is left are the paths inside blocks, where each member stands for all that hangs on it. Hanging trees have
no blocks, so they are never searched, and a hub's variance loses the part that comes from its own leaves.
"""

import numpy as np

from midpath.bounds.sums import Sums
from midpath.graph.blocks import Decomposition
from midpath.graph.buffers import read_only
from midpath.graph.parts import is_directed, node_count
from midpath.kernels.arrays import Floats, Network
from midpath.kernels.credit import Credited
from midpath.kernels.dag import ABSENT
from midpath.measures.paths.credited import nodes_of, score_count
from midpath.measures.paths.samplers import EverySource, Pairs
from midpath.measures.paths.traffic import BlockTraffic, Demand
from midpath.measures.paths.ways import Way

# Taking a graph apart costs about as much as this many searches of all of it.
SEARCHES_TO_SPLIT = 5


def can_split(network: Network, credited: Credited) -> bool:
    return not (is_directed(network) or len(credited.edge_starts) or len(credited.gain))


def leaf_part(network: Network) -> float:
    """The part of the nodes that have one neighbour or none. It tells what splitting may save, and costs no search."""
    return np.count_nonzero(np.diff(network.forward.offsets) < 2) / node_count(network)


class Core:
    """`separated` has, for each score, the ordered pairs whose every path passes through its node."""

    def __init__(self, network: Network, credited: Credited) -> None:
        self._nodes, self._scores = node_count(network), score_count(credited)
        score_of = credited.score_of if len(credited.score_of) else np.arange(self._nodes, dtype=np.uint32)
        wanted, decomposition = np.flatnonzero(score_of != ABSENT), Decomposition(network)
        self.separated = np.zeros(self._scores)
        self.separated[score_of[wanted]] = decomposition.separated_pairs()[wanted]
        self._blocks = blocks = decomposition.blocks_with(wanted.astype(np.uint32))
        self._credited = nodes_of(blocks.network)._replace(score_of=read_only(score_of[blocks.nodes]))
        self.members = len(blocks.nodes)

    def every_source(self) -> EverySource:
        """Its sums over all sources are the rest of each score's pairs."""
        reach = self._blocks.reach.astype(float)
        demand = Demand(np.arange(self.members, dtype=np.uint32), reach, np.empty(0), reach)
        return EverySource(self._blocks.network, self._credited, demand, size=self._scores)

    def way(self) -> Way:
        """There must be members."""
        traffic, pairs = BlockTraffic.of(self._blocks), self._nodes * (self._nodes - 1)
        sampler = Pairs(self._blocks.network, self._credited, traffic, size=self._scores)
        return _CoreWay(sampler, float(traffic.cumulative[-1]) / pairs, self.separated / pairs)


class _CoreWay(Way):
    """A sample is the known part plus `weight` times a share, over the most that this can be."""

    def __init__(self, sampler: Pairs, weight: float, known: Floats) -> None:
        super().__init__("core", sampler, weight + float(known.max()))
        self._weight, self._cut_points = weight / self.factor, np.flatnonzero(known)
        self._known = known[self._cut_points] / self.factor

    def _unfold(self, sums: Sums) -> Sums:
        if not sums.count:
            return sums
        values = sums.dense() * [self._weight, self._weight**2]
        first, known = values[self._cut_points, 0], self._known
        values[self._cut_points] += np.column_stack([sums.count * known, known * (sums.count * known + 2 * first)])
        index = np.flatnonzero(values[:, 0])
        return Sums.of(sums.scores, sums.count, sums.work, index, values[index])
