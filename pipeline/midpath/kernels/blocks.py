"""Biconnected components, or blocks, of an undirected graph (Hopcroft and Tarjan), with a stack of our own.

In a depth-first tree a block hangs from its top node, its head, by one tree edge. The child on that edge names
the block. Every other node of the block has its own tree edge in it, and every edge is in the block of its later end.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Adjacency, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.jit import kernel, step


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
def block_forest(rows: Adjacency) -> Forest:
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
def split_rows(rows: Adjacency, forest: Forest, own_member: Nodes, head_member: Nodes, members: int) -> Adjacency:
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
    return Adjacency(offsets[:-1], neighbors, lengths)
