"""Parts of a graph: its strong components, the nodes that one reaches, and the network on some of its nodes.

Upper bounds on the diameter: the most nodes on any shortest path, and the greatest length of one.

A path enters each strong component at most once, and its part in there is a shortest path of that component. So
bound each component alone, and take the heaviest chain of components.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.graph.buffers import read_only
from midpath.kernels.arrays import Csr, CsrGraph, Floats, Ints, Nodes
from midpath.kernels.components import (
    component_radii,
    heaviest_chain,
    induced,
    lowest_reached,
    strong_components,
    total_reached,
)
from midpath.kernels.heap import new_heap
from midpath.kernels.jit import interruptibly
from midpath.kernels.primitives import lower_starts
from midpath.kernels.sssp import Sssp, new_sssp, sssp_from

# A smaller component is bounded by its size, unless it is the largest.
_MIN_SEARCHED = 32
# Far more than rounding can add to a path's length.
_SLACK = 1e-6


def is_directed(network: CsrGraph) -> bool:
    return network.backward.neighbors is not network.forward.neighbors


def is_weighted(network: CsrGraph) -> bool:
    return len(network.forward.lengths) > 0


def node_count(network: CsrGraph) -> int:
    return len(network.forward.offsets) - 1


def edge_starts(network: CsrGraph) -> Ints:
    """An edge's number is that of its owner here, plus its place in the owner's row."""
    rows = network.forward
    return rows.offsets if is_directed(network) else read_only(interruptibly(lower_starts, rows))


def reversed_network(network: CsrGraph) -> CsrGraph:
    return network._replace(forward=network.backward, backward=network.forward)


def can_be_interior(network: CsrGraph) -> NDArray[np.bool_]:
    """No path passes through a node that lacks a way in, or another way out."""
    ways_out, ways_in = np.diff(network.forward.offsets), np.diff(network.backward.offsets)
    return np.minimum(ways_in, ways_out) > (0 if is_directed(network) else 1)


def large_components(network: CsrGraph, least: float) -> list[Nodes]:
    """The sorted nodes of the largest strong component, and of all others with `least` nodes, by falling size."""
    labels = interruptibly(strong_components, network.forward)
    sizes = np.bincount(labels)
    large = sizes >= min(least, sizes.max())
    if sizes.max() < least:
        large[np.argmax(sizes) + 1 :] = False
    members = np.flatnonzero(large[labels]).astype(np.uint32)
    members = members[np.argsort(labels[members], kind="stable")]
    return sorted(np.split(members, np.cumsum(sizes[large])[:-1]), key=len, reverse=True)


def reach_bounds(network: CsrGraph) -> list[Floats]:
    """By node, upper bounds on the nodes and on the arcs that a search from it covers."""
    labels = interruptibly(strong_components, network.forward)
    sizes = [np.bincount(labels, part).astype(float) for part in (None, np.diff(network.forward.offsets))]
    if is_directed(network):
        order = np.argsort(labels)
        sizes = [interruptibly(total_reached, network.forward, labels, order, size) for size in sizes]
    return [size[labels] for size in sizes]


class ReachabilityIntervals(NamedTuple):
    """By node: the lowest and the highest label of a strong component that it reaches."""

    lowest: Nodes
    highest: Nodes

    @classmethod
    def of(cls, network: CsrGraph) -> "ReachabilityIntervals":
        labels = interruptibly(strong_components, network.forward)
        if not is_directed(network):
            return cls(labels, labels)
        return cls(interruptibly(lowest_reached, network.forward, labels, np.argsort(labels))[labels], labels)

    def may_reach(self, sources: Ints, targets: Ints) -> NDArray[np.bool_]:
        """A source reaches all that its target does, so its span holds the target's."""
        return (self.lowest[sources] <= self.lowest[targets]) & (self.highest[targets] <= self.highest[sources])


def reached(state: Sssp, rows: Csr, source: int, limit: float = np.inf) -> tuple[Nodes, Floats, int]:
    """The nodes that `source` reaches, nearest first, their distances and the work. Valid until the next sweep."""
    size, work = interruptibly(sssp_from, state, rows, int(source), limit)
    return state.order[:size], state.distance[:size], work


def subnetwork(network: CsrGraph, kept: Nodes) -> CsrGraph:
    """The network on the sorted nodes `kept`, which are numbered by their place there."""

    def rows_of(rows: Csr) -> Csr:
        offsets, neighbors, lengths = interruptibly(induced, rows, kept)
        return Csr(read_only(offsets), read_only(neighbors), read_only(lengths))

    forward = rows_of(network.forward)
    return CsrGraph(forward, rows_of(network.backward) if is_directed(network) else forward, network.exact_below)


def vertex_diameter_bound(network: CsrGraph) -> int:
    labels = interruptibly(strong_components, network.forward)
    max_nodes = np.bincount(labels).astype(float)
    for members in large_components(network, _MIN_SEARCHED):
        max_nodes[labels[members[0]]] = min(len(members), 1 + _max_hops(subnetwork(network, members)))
    unweighted = network.forward._replace(lengths=network.forward.lengths[:0])
    return int(interruptibly(heaviest_chain, unweighted, labels, np.argsort(labels), max_nodes))


def distance_bound(network: CsrGraph, hub_order: Ints) -> float:
    """No shortest path of a weighted network is longer than this. Inside a component it is the way through a hub.

    A component's hub is the first of its nodes in `hub_order`. Given that, the bound does not depend on the numbering.
    """
    labels = interruptibly(strong_components, network.forward)
    hubs = hub_order[np.unique(labels[hub_order], return_index=True)[1]]

    def radii(rows: Csr) -> Floats:
        return interruptibly(component_radii, rows, labels, hubs, new_heap(len(labels)))

    if not is_directed(network):
        return 2 * float(radii(network.forward).max()) * (1 + _SLACK)
    across = radii(network.forward) + radii(network.backward)
    return interruptibly(heaviest_chain, network.forward, labels, np.argsort(labels), across) * (1 + _SLACK)


def _max_hops(component: CsrGraph) -> int:
    """No shortest path is longer than the way through node 0, and only so many of the lightest edges fit in that."""
    state = new_sssp(node_count(component), is_weighted(component))
    longest = sum(float(reached(state, rows, 0)[1][-1]) for rows in (component.forward, component.backward))
    if not is_weighted(component):
        return int(longest)
    lightest = np.sort(component.forward.lengths)[:: 1 if is_directed(component) else 2]
    return int(np.searchsorted(np.cumsum(lightest), longest * (1 + _SLACK), side="right"))
