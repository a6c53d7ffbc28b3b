"""Strongly connected components, what a set of nodes reaches, and the subgraph on a set of nodes.

Biconnected components, or blocks, of an undirected graph (Hopcroft and Tarjan), with a stack of our own.

In a depth-first tree a block hangs from its top node, its head, by one tree edge. The child on that edge names
the block. Every other node of the block has its own tree edge in it, and every edge is in the block of its later end.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Bytes, Csr, Floats, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.heap import Heap, pop, push_or_decrease
from midpath.kernels.jit import kernel, step

_UNSEEN = 0
_PLACED = 2**32 - 1


@kernel
def strong_components(rows: Csr) -> Nodes:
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
def induced(rows: Csr, kept: Nodes) -> Csr:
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
    return Csr(offsets, neighbors[:arcs], lengths[: arcs * weighted])


@kernel
def reachable(rows: Csr, sources: Nodes) -> Bytes:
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
def heaviest_chain(rows: Csr, label: Nodes, order: Ints, weight: Floats) -> float:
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
def component_radii(rows: Csr, label: Nodes, hubs: Ints, heap: Heap) -> Floats:
    """By strong component, the greatest distance from its hub to its nodes. It is one Dijkstra search from all hubs."""
    radii = np.zeros(len(hubs))
    for hub in hubs:
        push_or_decrease(heap, hub, 0.0)
    while heap.size[0]:
        node = pop(heap)
        radii[label[node]] = heap.distance[node]
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            if label[rows.neighbors[arc]] == label[node]:
                push_or_decrease(heap, rows.neighbors[arc], heap.distance[node] + rows.lengths[arc])
    return radii


@kernel
def lowest_reached(rows: Csr, label: Nodes, order: Ints) -> Nodes:
    """By strong component, the lowest label that it reaches. `order` has nodes by rising label."""
    lowest = np.arange(label.max() + 1).astype(np.uint32)
    for node in order:
        for neighbor in rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]:
            lowest[label[node]] = min(lowest[label[node]], lowest[label[neighbor]])
    return lowest


@kernel
def total_reached(rows: Csr, label: Nodes, order: Ints, weight: Floats) -> Floats:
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


class Forest(NamedTuple):
    """By node. A root has no parent and no block."""

    seen_at: Nodes
    parent: Nodes
    block: Nodes
    subtree_size: Ints
    component_size: Ints
    # The edges of which it is the later end.
    edges_back: Nodes


@kernel
def block_forest(rows: Csr) -> Forest:
    nodes = len(rows.offsets) - 1
    seen_at, parent = np.full(nodes, ABSENT, np.uint32), np.full(nodes, ABSENT, np.uint32)
    order, lowest, size = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32), np.ones(nodes, np.int64)
    next_arc, edges_back, clock = rows.offsets[:-1].copy(), np.zeros(nodes, np.uint32), 0
    for root in range(nodes):
        node = root if seen_at[root] == ABSENT else ABSENT
        while node != ABSENT:
            if seen_at[node] == ABSENT:
                seen_at[node], lowest[node], order[clock] = clock, clock, node
                clock += 1
            if next_arc[node] < rows.offsets[node + 1]:
                neighbor = rows.neighbors[next_arc[node]]
                next_arc[node] += 1
                if seen_at[neighbor] == ABSENT:
                    parent[neighbor], node = node, neighbor
                else:
                    lowest[node] = min(lowest[node], seen_at[neighbor])
                    edges_back[node] += seen_at[neighbor] < seen_at[node]
            else:
                child, node = node, parent[node]
                if node != ABSENT:
                    lowest[node] = min(lowest[node], lowest[child])
                    size[node] += size[child]

    block, component_size = np.full(nodes, ABSENT, np.uint32), size.copy()
    for below in order:
        above = parent[below]
        if above != ABSENT:
            block[below] = below if lowest[below] >= seen_at[above] else block[above]
            component_size[below] = component_size[above]
    return Forest(seen_at, parent, block, size, component_size, edges_back)


@step
def _member(forest: Forest, own_member: Nodes, head_member: Nodes, node: int, block: int) -> int:
    member: int = own_member[node] if forest.block[node] == block else head_member[block]
    return member


@kernel
def split_rows(rows: Csr, forest: Forest, own_member: Nodes, head_member: Nodes, members: int) -> Csr:
    """The rows of the graph in which each block stands apart, with a node of its own for each of its members.

    `own_member` has each node's number in the block of its tree edge, and `head_member` that of each block's
    head. Blocks for which these are ABSENT are left out. Rows stay sorted if members are in the order of their nodes.
    """
    offsets = np.zeros(members + 2, np.int64)
    neighbors, lengths = np.empty(0, np.uint32), np.empty(0)
    for filling in (False, True):
        for node in range(len(rows.offsets) - 1):
            for arc in range(rows.offsets[node], rows.offsets[node + 1]):
                neighbor = rows.neighbors[arc]
                block = forest.block[node if forest.seen_at[node] > forest.seen_at[neighbor] else neighbor]
                if head_member[block] != ABSENT:
                    member = _member(forest, own_member, head_member, node, block)
                    if filling:
                        neighbors[offsets[member + 1]] = _member(forest, own_member, head_member, neighbor, block)
                        if len(lengths):
                            lengths[offsets[member + 1]] = rows.lengths[arc]
                    offsets[member + 2 - filling] += 1
        if not filling:
            for member in range(members):
                offsets[member + 2] += offsets[member + 1]
            neighbors, lengths = np.empty(offsets[-1], np.uint32), np.empty(offsets[-1] if len(rows.lengths) else 0)
    return Csr(offsets[:-1], neighbors, lengths)
