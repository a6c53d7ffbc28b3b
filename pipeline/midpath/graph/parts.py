"""Parts of a graph: its strong components, the nodes that one reaches, and the network on some of its nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.graph.buffers import read_only
from midpath.kernels.arrays import Adjacency, Floats, Ints, Network, Nodes
from midpath.kernels.components import induced, lowest_reached, strong_components, total_reached
from midpath.kernels.jit import interruptibly
from midpath.kernels.search import lower_starts
from midpath.kernels.sweep import Sweep, sweep_from


def is_directed(network: Network) -> bool:
    return network.backward.neighbors is not network.forward.neighbors


def is_weighted(network: Network) -> bool:
    return len(network.forward.lengths) > 0


def node_count(network: Network) -> int:
    return len(network.forward.offsets) - 1


def edge_starts(network: Network) -> Ints:
    """An edge's number is that of its owner here, plus its place in the owner's row."""
    rows = network.forward
    return rows.offsets if is_directed(network) else read_only(interruptibly(lower_starts, rows))


def reversed_network(network: Network) -> Network:
    return network._replace(forward=network.backward, backward=network.forward)


def can_be_inner(network: Network) -> NDArray[np.bool_]:
    """No path passes through a node that lacks a way in, or another way out."""
    ways_out, ways_in = np.diff(network.forward.offsets), np.diff(network.backward.offsets)
    return np.minimum(ways_in, ways_out) > (0 if is_directed(network) else 1)


def large_components(network: Network, least: float) -> list[Nodes]:
    """The sorted nodes of the largest strong component, and of all others with `least` nodes, by falling size."""
    labels = interruptibly(strong_components, network.forward)
    sizes = np.bincount(labels)
    large = sizes >= min(least, sizes.max())
    if sizes.max() < least:
        large[np.argmax(sizes) + 1 :] = False
    members = np.flatnonzero(large[labels]).astype(np.uint32)
    members = members[np.argsort(labels[members], kind="stable")]
    return sorted(np.split(members, np.cumsum(sizes[large])[:-1]), key=len, reverse=True)


def reach_bounds(network: Network) -> list[Floats]:
    """By node, upper bounds on the nodes and on the arcs that a search from it covers."""
    labels = interruptibly(strong_components, network.forward)
    sizes = [np.bincount(labels, part).astype(float) for part in (None, np.diff(network.forward.offsets))]
    if is_directed(network):
        order = np.argsort(labels)
        sizes = [interruptibly(total_reached, network.forward, labels, order, size) for size in sizes]
    return [size[labels] for size in sizes]


class Spans(NamedTuple):
    """By node: the lowest and the highest label of a strong component that it reaches."""

    lowest: Nodes
    highest: Nodes

    @classmethod
    def of(cls, network: Network) -> "Spans":
        labels = interruptibly(strong_components, network.forward)
        if not is_directed(network):
            return cls(labels, labels)
        return cls(interruptibly(lowest_reached, network.forward, labels, np.argsort(labels))[labels], labels)

    def may_reach(self, sources: Ints, targets: Ints) -> NDArray[np.bool_]:
        """A source reaches all that its target does, so its span holds the target's."""
        return (self.lowest[sources] <= self.lowest[targets]) & (self.highest[targets] <= self.highest[sources])


def reached(state: Sweep, rows: Adjacency, source: int, limit: float = np.inf) -> tuple[Nodes, Floats, int]:
    """The nodes that `source` reaches, nearest first, their distances and the work. Valid until the next sweep."""
    size, work = interruptibly(sweep_from, state, rows, int(source), limit)
    return state.order[:size], state.distance[:size], work


def subnetwork(network: Network, kept: Nodes) -> Network:
    """The network on the sorted nodes `kept`, which are numbered by their place there."""

    def rows_of(rows: Adjacency) -> Adjacency:
        offsets, neighbors, lengths = interruptibly(induced, rows, kept)
        return Adjacency(read_only(offsets), read_only(neighbors), read_only(lengths))

    forward = rows_of(network.forward)
    return Network(forward, rows_of(network.backward) if is_directed(network) else forward, network.exact_below)
