"""Strongly connected components, what a set of nodes reaches, and the subgraph on a set of nodes."""

import numpy as np

from midpath.kernels.arrays import Adjacency, Bytes, Floats, Ints, Nodes
from midpath.kernels.heap import Heap, offer, pop
from midpath.kernels.jit import kernel

_UNSEEN = 0
_PLACED = 2**32 - 1


@kernel
def strong_components(rows: Adjacency) -> Nodes:
    """Label each node with its component, by Tarjan's method with a stack of our own.

    Components are numbered from 0, and no arc leads to a component with a higher number.
    """
    nodes = len(rows.offsets) - 1
    label = np.empty(nodes, np.uint32)
    # When a node was first seen, from 1, and the earliest node still open that it is known to reach.
    seen_at, lowest = np.zeros(nodes, np.uint32), np.empty(nodes, np.uint32)
    path, next_arc, unplaced = np.empty(nodes, np.uint32), np.empty(nodes, np.int64), np.empty(nodes, np.uint32)
    clock = components = waiting = 0
    for root in range(nodes):
        depth, entering = -1, root if seen_at[root] == _UNSEEN else -1
        while entering >= 0 or depth >= 0:
            if entering >= 0:
                clock, depth = clock + 1, depth + 1
                seen_at[entering] = lowest[depth] = clock
                path[depth], next_arc[depth], unplaced[waiting] = entering, rows.offsets[entering], entering
                waiting, entering = waiting + 1, -1
            node = path[depth]
            for neighbor in rows.neighbors[next_arc[depth] : rows.offsets[node + 1]]:
                next_arc[depth] += 1
                if seen_at[neighbor] == _UNSEEN:
                    entering = neighbor
                    break
                lowest[depth] = min(lowest[depth], seen_at[neighbor])
            if entering >= 0:
                continue
            if lowest[depth] == seen_at[node]:
                while seen_at[node] != _PLACED:
                    waiting -= 1
                    label[unplaced[waiting]], seen_at[unplaced[waiting]] = components, _PLACED
                components += 1
            else:
                lowest[depth - 1] = min(lowest[depth - 1], lowest[depth])
            depth -= 1
    return label


@kernel
def induced(rows: Adjacency, kept: Nodes) -> Adjacency:
    """The arcs among the sorted nodes `kept`, which are numbered by their place there."""
    most = 0
    for node in kept:
        most += rows.offsets[node + 1] - rows.offsets[node]
    weighted = len(rows.lengths) > 0
    offsets, neighbors, lengths = (
        np.zeros(len(kept) + 1, np.int64),
        np.empty(most, np.uint32),
        np.empty(most * weighted),
    )
    arcs = 0
    for place, node in enumerate(kept):
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            other = np.searchsorted(kept, rows.neighbors[arc])
            if other < len(kept) and kept[other] == rows.neighbors[arc]:
                neighbors[arcs] = other
                if weighted:
                    lengths[arcs] = rows.lengths[arc]
                arcs += 1
        offsets[place + 1] = arcs
    return Adjacency(offsets, neighbors[:arcs], lengths[: arcs * weighted])


@kernel
def reachable(rows: Adjacency, sources: Nodes) -> Bytes:
    """1 for each node that any of the distinct `sources` reaches."""
    seen, queue = np.zeros(len(rows.offsets) - 1, np.uint8), np.empty(len(rows.offsets) - 1, np.uint32)
    for place, source in enumerate(sources):
        seen[source], queue[place] = 1, source
    size = len(sources)
    while size:
        size -= 1
        node = queue[size]
        for neighbor in rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]:
            if not seen[neighbor]:
                seen[neighbor], queue[size] = 1, neighbor
                size += 1
    return seen


@kernel
def heaviest_chain(rows: Adjacency, label: Nodes, order: Ints, weight: Floats) -> float:
    """The greatest total `weight` of the strong components that one path visits. `order` has nodes by rising label.

    If `rows` has lengths, those of the arcs between the components count too.
    """
    chain = weight.copy()
    for node in order:
        own = label[node]
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            other = label[rows.neighbors[arc]]
            if other != own:
                length = rows.lengths[arc] if len(rows.lengths) else 0.0
                chain[own] = max(chain[own], weight[own] + length + chain[other])
    return float(chain.max())


@kernel
def component_radii(rows: Adjacency, label: Nodes, hubs: Ints, heap: Heap) -> Floats:
    """By strong component, the greatest distance from its hub to its nodes. It is one Dijkstra search from all hubs."""
    radii = np.zeros(len(hubs))
    for hub in hubs:
        offer(heap, hub, 0.0)
    while heap.size[0]:
        node = pop(heap)
        radii[label[node]] = heap.distance[node]
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            if label[rows.neighbors[arc]] == label[node]:
                offer(heap, rows.neighbors[arc], heap.distance[node] + rows.lengths[arc])
    return radii


@kernel
def lowest_reached(rows: Adjacency, label: Nodes, order: Ints) -> Nodes:
    """By strong component, the lowest label that it reaches. `order` has nodes by rising label."""
    lowest = np.arange(label.max() + 1).astype(np.uint32)
    for node in order:
        for neighbor in rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]:
            lowest[label[node]] = min(lowest[label[node]], lowest[label[neighbor]])
    return lowest


@kernel
def total_reached(rows: Adjacency, label: Nodes, order: Ints, weight: Floats) -> Floats:
    """By strong component, at least the total `weight` of those that it reaches. `order` has nodes by rising label.

    A component that is reached in two ways counts twice, so this is exact only where they form a forest.
    """
    total, counted_for, most = weight.copy(), np.full(len(weight), -1), weight.sum()
    for node in order:
        own = label[node]
        for neighbor in rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]:
            other = label[neighbor]
            if other != own and counted_for[other] != own:
                total[own], counted_for[other] = min(total[own] + total[other], most), own
    return total
