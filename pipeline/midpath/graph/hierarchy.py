"""A contraction hierarchy that counts shortest paths: building one, and reading flows off it."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from midpath import _events
from midpath.graph.buffers import read_only
from midpath.graph.parts import edge_starts, is_directed, is_weighted, node_count
from midpath.kernels.arrays import MAX_NODES, Adjacency, Floats, Network, Nodes
from midpath.kernels.contraction import (
    Arcs,
    Joints,
    Order,
    Pool,
    Progress,
    Rows,
    Witness,
    contract,
    enqueue,
    number_arcs,
)
from midpath.kernels.heap import new_heap
from midpath.kernels.jit import interruptibly
from midpath.kernels.upward import Ladder, spread_flows

_Table = TypeVar("_Table", Pool, Arcs, Joints)

# Building looks at its budget after each slice of this much work.
_SLICE = 2**24
# A hierarchy with more joints than this, per edge and besides, is given up for its memory.
_JOINTS_PER_EDGE, _SPARE_JOINTS = 16, 2**26


class Hierarchy(NamedTuple):
    """Workers need the `ladder` alone. The rest numbers arcs as they were made, beginning with the graph's edges."""

    ladder: Ladder
    # The number of each of the ladder's arcs.
    numbers: Nodes
    joints: Joints
    # The part of its shortcut's paths that a joint has, and the part of its own that an edge has kept.
    joint_shares: Floats
    edge_shares: Floats
    arc_count: int

    def spread(self, flows: Floats) -> tuple[Floats, Floats]:
        """From flows on the ladder's nodes and arcs to those through the graph's nodes and along its edges."""
        nodes, arc_flows = len(self.ladder.rank), np.zeros(self.arc_count)
        node_flows, arc_flows[self.numbers] = flows[self.ladder.rank], flows[nodes:]
        spread_flows(self.joints, self.joint_shares, node_flows, arc_flows)
        return node_flows, arc_flows[: len(self.edge_shares)] * self.edge_shares


def build_hierarchy(network: Network, most_work: float) -> Hierarchy | None:
    """None as soon as it looks like more than `most_work`. Nodes only get dearer, so the latest set the forecast."""
    nodes, (rows, pool) = node_count(network), _first_rows(network)
    edges = len(pool.arcs) // 2
    arcs, joints = Arcs(np.zeros(edges), np.ones(edges)), Joints(*np.empty((4, 0), np.uint32))
    order, shortest = _first_order(rows, nodes), float(pool.lengths.min())
    witness = Witness(new_heap(nodes), np.empty(nodes, np.uint32), shortest)
    done = mark = Progress(0, len(pool.arcs), edges, 0, 0, 0)
    while done.nodes < nodes:
        _events.progress("building the hierarchy", done.nodes, nodes)
        done, entries, shortcuts = interruptibly(
            contract, rows, pool, arcs, joints, order, witness, done, mark.work + _SLICE
        )
        if done.joints + shortcuts > min(_JOINTS_PER_EDGE * edges + _SPARE_JOINTS, MAX_NODES - edges):
            return None
        if done.work >= mark.work + _SLICE:
            work_per_try, mark = (done.work - mark.work) / max(done.tries - mark.tries, 1), done
            if done.work + (nodes - done.nodes) * work_per_try > most_work:
                return None
        pool = _lengthened(pool, done.entries + entries)
        arcs, joints = _lengthened(arcs, done.arcs + shortcuts), _lengthened(joints, done.joints + shortcuts)

    log_paths, joints = arcs.log_paths[: done.arcs], Joints(*(column[: done.joints].copy() for column in joints))
    shares = np.exp(log_paths[joints.first] + log_paths[joints.second] - log_paths[joints.shortcut])
    ladder, numbers = _ladder(network, rows, pool, log_paths, order.contracted[::-1], shortest)
    return Hierarchy(ladder, numbers, joints, shares, np.exp(-log_paths[:edges]), done.arcs)


def _first_rows(network: Network) -> tuple[Rows, Pool]:
    directed, starts = is_directed(network), edge_starts(network)
    sides = (network.forward, network.backward) if directed else (network.forward,)
    size = np.concatenate([np.diff(side.offsets) for side in sides])
    neighbors = np.concatenate([side.neighbors for side in sides])
    lengths = np.concatenate([side.lengths for side in sides]) if is_weighted(network) else np.ones(len(neighbors))
    arcs = np.empty(len(neighbors), np.uint32)
    for side, numbers in zip(sides, np.split(arcs, len(sides)), strict=True):
        interruptibly(number_arcs, network.forward, side, starts, side is network.forward, directed, numbers)
    inward = node_count(network) if directed else 0
    return Rows(np.cumsum(size) - size, size, size.copy(), inward), Pool(neighbors, lengths, arcs)


def _first_order(rows: Rows, nodes: int) -> Order:
    """Until a node is tried, its growth is guessed from its degree, so that hubs are not tried early."""
    outs, ins = rows.size[:nodes], rows.size[rows.inward :]
    growth = outs * np.maximum(ins - 1, 0) / np.maximum(outs + ins, 1)
    order = Order(new_heap(nodes), np.zeros(nodes), growth, np.empty(nodes, np.uint32))
    interruptibly(enqueue, order)
    return order


def _lengthened(table: _Table, size: int) -> _Table:
    if size <= len(table[0]):
        return table
    columns: tuple[Any, ...] = table
    longer: list[Any] = [np.empty(size + size // 2, column.dtype) for column in columns]
    for column, old in zip(longer, columns, strict=True):
        column[: len(old)] = old
    return type(table)(*longer)


def _ladder(
    network: Network, rows: Rows, pool: Pool, log_paths: Floats, top_down: Nodes, shortest: float
) -> tuple[Ladder, Nodes]:
    rank = np.empty(len(top_down), np.uint32)
    rank[top_down] = np.arange(len(top_down))
    sides, numbers = [], []
    for first_row in sorted({0, rows.inward}):
        start, size = (column[first_row:][top_down] for column in (rows.start, rows.size))
        offsets = np.append(0, np.cumsum(size))
        entries = np.repeat(start - offsets[:-1], size) + np.arange(offsets[-1])
        sides.append(Adjacency(*map(read_only, (offsets, rank[pool.neighbors[entries]], pool.lengths[entries]))))
        numbers.append(pool.arcs[entries])
    every, descending = np.concatenate(numbers), len(numbers[0]) if rows.inward else 0
    upward = Network(sides[0], sides[-1], network.exact_below)
    return Ladder(upward, read_only(rank), read_only(log_paths[every]), descending, shortest), every
