"""Pivots: a few nodes that leave no node far from one.

Two nodes that are close have nearly the same distance to every source. So where a pivot's sum is known
exactly, only the small difference to it has to be sampled.
"""

import numpy as np

from midpath.graph.parts import is_weighted, node_count, reached
from midpath.kernels.arrays import Floats, Nodes
from midpath.kernels.shares import most_work
from midpath.kernels.sweep import new_sweep
from midpath.measures.distance.blocks import Block

# Each new pivot is searched from only as far as it can be the nearest. On a long thin graph all those searches
# cost as much as a few whole ones. In a small world each is nearly whole, and more pivots would not help.
_MOST_SEARCHES = 40


def farthest_first(block: Block, most: int) -> tuple[Nodes, Floats]:
    """Each node's pivot and its distance to it, on an undirected block. Nodes outside it get the hub, and 0."""
    network = block.network
    state = new_sweep(node_count(network), is_weighted(network))
    pivot = np.full(node_count(network), block.hub, np.uint32)
    gap = np.where(np.isfinite(block.from_hub), block.from_hub, 0.0)
    work_left = _MOST_SEARCHES * most_work(network)
    for _ in range(most - 1):
        farthest = int(np.argmax(gap))
        if gap[farthest] == 0 or work_left < 0:
            break
        nodes, distances, work = reached(state, network.forward, farthest, gap[farthest])
        nearer = distances < gap[nodes]
        pivot[nodes[nearer]], gap[nodes[nearer]] = farthest, distances[nearer]
        work_left -= work
    return pivot, gap
