"""What has a score: all nodes, some of them, or the edges."""

import numpy as np

from midpath.graph.buffers import read_only
from midpath.graph.parts import edge_starts, is_directed, node_count
from midpath.kernels.arrays import Floats, Ints, Network, Nodes
from midpath.kernels.credit import Credited
from midpath.kernels.dag import ABSENT


def nodes_of(network: Network, subset: Nodes | None = None, gain: Floats | None = None) -> Credited:
    """Score i is that of node `subset[i]`, or else of node i."""
    score_of = np.full(0 if subset is None else node_count(network), ABSENT, np.uint32)
    if subset is not None:
        score_of[subset] = np.arange(len(subset))
    gain = np.empty(0) if gain is None else gain
    no_edges = read_only(np.empty(0, np.int64))
    return Credited(read_only(score_of), read_only(gain), no_edges, network.forward, is_directed(network))


def edges_of(network: Network) -> Credited:
    return nodes_of(network)._replace(edge_starts=edge_starts(network))


def score_count(credited: Credited) -> int:
    if len(credited.edge_starts):
        return int(credited.edge_starts[-1])
    if len(credited.score_of):
        return int(np.count_nonzero(credited.score_of != ABSENT))
    return len(credited.rows.offsets) - 1


def edge_ends(credited: Credited, scores: Ints) -> tuple[Nodes, Nodes]:
    """The owner and the other end of these edges."""
    owners = np.searchsorted(credited.edge_starts, scores, side="right") - 1
    others = credited.rows.neighbors[credited.rows.offsets[owners] + scores - credited.edge_starts[owners]]
    return owners.astype(np.uint32), others
