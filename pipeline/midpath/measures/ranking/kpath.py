"""k-path centrality: the chance that a random walk steps on a node.

The walk starts at a uniform node, and its length is uniform from 1 to k. Each step goes to a uniform neighbour that
it has not visited, and it ends early if there is none (Alahakoon, Tripathi, Kourtellis, Simha and Iamnitchi, "K-path
centrality: a new centrality measure in social networks"). The exact part is the walks of length 1.
"""

from dataclasses import dataclass

import numpy as np

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.parts import node_count
from midpath.kernels.arrays import Adjacency, Network, Nodes
from midpath.kernels.tally import harvest, new_tally
from midpath.kernels.walks import credit_walks
from midpath.measures.paths.credited import nodes_of
from midpath.measures.paths.traffic import below, keys
from midpath.measures.ranking.partition import Split


@dataclass(frozen=True, eq=False)
class _LongerWalks(Sampler):
    """Walks of 2 to `hops` steps."""

    rows: Adjacency
    score_of: Nodes
    size: int
    hops: int

    @property
    def scores(self) -> int:
        return self.size

    @property
    def most_work(self) -> int:
        return self.hops * (100 + 12 * self.hops)

    @property
    def thread_bytes(self) -> int:
        return 56 * self.size

    def draw(self, batch: Batch) -> Sums:
        words, tally = batch.words(), scratch(new_tally, self.size)
        starts, hops = below(words[:, 0], len(self.score_of)), 2 + below(words[:, 1], self.hops - 1)
        work = credit_walks(self.rows, self.score_of, starts, hops, keys(words), tally)
        return Sums.of(self.size, batch.size, work, *harvest(tally))


def kpath_split(network: Network, wanted: Nodes, hops: int) -> Split:
    offsets, neighbors, _ = network.backward
    ways_in, ways_out = np.diff(offsets)[wanted], np.diff(network.forward.offsets)
    owner = np.repeat(np.arange(len(wanted)), ways_in)
    arcs = np.arange(len(owner)) + (offsets[wanted] - (np.cumsum(ways_in) - ways_in))[owner]
    first_steps = np.bincount(owner, 1 / ways_out[neighbors[arcs]], len(wanted)) / node_count(network)
    sampler = _LongerWalks(network.forward, nodes_of(network, wanted).score_of, len(wanted), hops)
    return Split(first_steps / hops, (hops - 1) / hops if first_steps.any() else 0.0, sampler, min(hops, len(wanted)))
