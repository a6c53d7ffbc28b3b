"""Breadth-first searches that leave the DAG of shortest paths, for graphs without weights.

The search for a pair grows from both ends, always on the side whose last level has fewer arcs to scan. It
keeps one byte per node, saying which side has it, and neither distances nor path counts. Where levels grow
fast the last one is most of the work, so a level that is likely to meet the other side is first scanned
without writing anything.

The way back needs no distances either. Once a level is unmarked, a marked neighbour of one of its nodes can
only be in the level before. Unmarking as it goes, the walk also leaves the scratch clean.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Bytes, Csr, CsrGraph, Ints, Nodes, signed
from midpath.kernels.dag import ABSENT, Dag, assign_local_ids, reverse_arcs
from midpath.kernels.jit import step
from midpath.kernels.primitives import holds, prefetch

# One binary search in a long row takes about as long as scanning this many arcs.
_SEARCH_COST = 24
# Work is counted in arcs scanned. These are the costs of a node reached and of a pair, in that unit.
NODE_COST = 8
_PAIR_COST = 200
_ROWS_AHEAD = 8
# Shortest paths favour hubs, so on the way back it is quicker to scan the level before again, whose rows are
# still in the cache, unless it has this many times more nodes. The nodes reached are marked for that scan.
_RESCAN_RATIO = 4
_REACHED = 4


class _Side(NamedTuple):
    """The nodes found from one end: level k is `queue[starts[k]:starts[k + 1]]`."""

    label: int
    queue: Nodes
    starts: Nodes


class Bfs(NamedTuple):
    mark: Bytes
    outward: _Side
    inward: _Side
    # By side's label: the number of its last level, and how many arcs leave that level's nodes before `weighed`.
    depth: Ints
    fan_out: Ints
    weighed: Ints


def new_bfs(nodes: int) -> Bfs:
    outward, inward = (_Side(label, np.empty(nodes + 1, np.uint32), np.empty(nodes + 2, np.uint32)) for label in (1, 2))
    return Bfs(
        np.zeros(nodes, np.uint8), outward, inward, np.zeros(3, np.int64), np.zeros(3, np.int64), np.zeros(3, np.int64)
    )


@step
def _start(search: Bfs, side: _Side, rows: Csr, node: int) -> None:
    search.mark[node] = side.label
    side.queue[0] = node
    side.starts[0], side.starts[1] = 0, 1
    search.depth[side.label] = 0
    search.fan_out[side.label] = rows.offsets[node + 1] - rows.offsets[node]
    search.weighed[side.label] = 1


@step
def _weigh(search: Bfs, side: _Side, rows: Csr, enough: float) -> bool:
    """Count the arcs that leave the last level, until they are more than `enough`. Say whether they are.

    The level that ends a search is the largest, and its first few nodes settle all that is asked about it.
    """
    place, fan_out = np.uint64(search.weighed[side.label]), search.fan_out[side.label]
    last = np.uint64(side.starts[search.depth[side.label] + 1])
    while place < last and fan_out <= enough:
        stop = min(place + np.uint64(8), last)
        for node in side.queue[place:stop]:
            fan_out += rows.offsets[node + np.uint64(1)] - rows.offsets[node]
        place = stop
    search.weighed[side.label], search.fan_out[side.label] = place, fan_out
    return bool(fan_out > enough)


@step
def _outward_is_lighter(search: Bfs, network: CsrGraph) -> bool:
    """Whether no more arcs leave its last level than the other side's. The lighter side is then fully weighed."""
    while True:
        if not _weigh(search, search.outward, network.forward, search.fan_out[2]):
            return True
        if not _weigh(search, search.inward, network.backward, search.fan_out[1] - 1):
            return False


@step
def _label(mark: Bytes, nodes: Nodes, label: int) -> None:
    for node in nodes:
        mark[node] = label


@step
def _row(rows: Csr, nodes: Nodes, place: int) -> tuple[int, int]:
    """The ends of the row of `nodes[place]`, for a caller that takes them in turn. Those soon to come start loading."""
    if place == 0:
        for node in nodes[:_ROWS_AHEAD]:
            prefetch(rows.neighbors, rows.offsets[node])
    if place + _ROWS_AHEAD < len(nodes):
        ahead = rows.offsets[nodes[np.uint64(place + _ROWS_AHEAD)]]
        prefetch(rows.neighbors, ahead)
        prefetch(rows.neighbors, ahead + 16)
    node = nodes[np.uint64(place)]
    return rows.offsets[node], rows.offsets[node + np.uint64(1)]


@step
def _expand(search: Bfs, side: _Side, rows: Csr) -> bool:
    """Add a level to `side`, unless it would touch the other side. Say whether it was added."""
    mark, queue, depth = search.mark, side.queue, search.depth[side.label]
    first = side.starts[depth + 1]
    last, seen = np.uint64(first), 0
    frontier = queue[side.starts[depth] : first]
    for place in range(len(frontier)):
        start, stop = _row(rows, frontier, place)
        for arc in range(np.uint64(start), np.uint64(stop)):
            neighbor = rows.neighbors[arc]
            # No branch here: whether a neighbour is new cannot be predicted.
            label = mark[neighbor]
            seen |= label
            mark[neighbor] = label if label else side.label
            queue[last] = neighbor
            last += np.uint64(label == 0)
    if seen & ~side.label:
        _label(mark, queue[first:last], 0)
        return False
    side.starts[depth + 2] = last
    search.depth[side.label] = depth + 1
    search.fan_out[side.label], search.weighed[side.label] = 0, first
    return True


@step
def _scan(row: Nodes, mark: Bytes, wanted: int, node: int, near: Nodes, far: Nodes, arcs: int) -> int:
    """List the arcs from `node` to the neighbours marked `wanted`, which is one bit. Return the new number of arcs."""
    listed, eight = np.uint64(arcs), np.uint64(8)
    whole = np.uint64(len(row)) & ~np.uint64(7)
    for first in range(np.uint64(0), whole, eight):
        seen = 0
        for place in range(8):
            seen |= mark[row[np.uint64(first) + np.uint64(place)]]
        if seen & wanted:
            for place in range(8):
                other = far[listed] = row[np.uint64(first) + np.uint64(place)]
                listed += np.uint64(mark[other] == wanted)
    for place in range(whole, np.uint64(len(row))):
        other = far[listed] = row[place]
        listed += np.uint64(mark[other] == wanted)
    for arc in range(np.uint64(arcs), listed):
        near[arc] = node
    return signed(listed)


@step
def _link(rows: Csr, nodes: Nodes, level: Nodes, mark: Bytes, near: Nodes, far: Nodes, arcs: int) -> tuple[int, int]:
    """List the arcs from `nodes` to `level` in `near` and `far`. Return the new number of arcs, and the work.

    Among the neighbours of `nodes`, only those in `level` may carry its mark.
    """
    wanted, search_cost, work = mark[level[0]], _SEARCH_COST * len(level), 0
    for place, node in enumerate(nodes):
        start, stop = _row(rows, nodes, place)
        row = rows.neighbors[start:stop]
        work += min(len(row), search_cost) + NODE_COST
        if len(row) > search_cost:
            for other in level:
                if holds(row, other):
                    near[arcs], far[arcs] = node, other
                    arcs += 1
        else:
            arcs = _scan(row, mark, wanted, node, near, far, arcs)
    return arcs, work


@step
def _meet(search: Bfs, network: CsrGraph, dag: Dag) -> tuple[int, int]:
    """Grow both sides until arcs join them, or one runs out. List those arcs; return their number and the work."""
    work = 0
    while True:
        if _outward_is_lighter(search, network):
            side, other, near, far = search.outward, search.inward, dag.tails, dag.heads
            rows, other_rows = network.forward, network.backward
        else:
            side, other, near, far = search.inward, search.outward, dag.heads, dag.tails
            rows, other_rows = network.backward, network.forward
        fan_out = search.fan_out[side.label]
        if fan_out == 0:
            return 0, work
        depth, other_depth = search.depth[side.label], search.depth[other.label]
        frontier = side.queue[side.starts[depth] : side.starts[depth + 1]]
        # Whether, in a random graph with these degrees, half an arc or more would join the two last levels.
        must_link = fan_out > 4 * len(frontier) and _weigh(search, other, other_rows, len(rows.neighbors) / 2 / fan_out)
        while True:
            if must_link:
                facing = other.queue[other.starts[other_depth] : other.starts[other_depth + 1]]
                arcs, scanned = _link(rows, frontier, facing, search.mark, near, far, 0)
                work += scanned
                if arcs:
                    return arcs, work
            work += 2 * fan_out + NODE_COST * len(frontier)
            if _expand(search, side, rows):
                break
            must_link = True


@step
def _walk_back(
    search: Bfs,
    side: _Side,
    rows: Csr,
    back_rows: Csr,
    dag: Dag,
    near: Nodes,
    far: Nodes,
    joining: int,
    size: int,
    arcs: int,
) -> tuple[int, int, int]:
    """Follow the first `joining` arcs back to where `side` began. Return the DAG's size, its arcs and the work."""
    first_slot, work = size, 0
    size = assign_local_ids(dag, far, 0, joining, size)
    for depth in range(search.depth[side.label], 0, -1):
        _label(search.mark, side.queue[side.starts[depth] : side.starts[depth + 1]], 0)
        reached, before = dag.nodes[first_slot:size], side.queue[side.starts[depth - 1] : side.starts[depth]]
        first_arc = arcs
        if len(before) == 1:
            for node in reached:
                near[arcs], far[arcs] = node, before[0]
                arcs += 1
        elif len(before) <= _RESCAN_RATIO * len(reached):
            _label(search.mark, reached, _REACHED)
            arcs, scanned = _link(rows, before, reached, search.mark, far, near, arcs)
            _label(search.mark, reached, 0)
            work += scanned
        else:
            arcs, scanned = _link(back_rows, reached, before, search.mark, near, far, arcs)
            work += scanned
        first_slot = size
        assign_local_ids(dag, near, first_arc, arcs, size)
        size = assign_local_ids(dag, far, first_arc, arcs, size)
    search.mark[side.queue[0]] = 0
    return size, arcs, work


@step
def pair_dag(search: Bfs, network: CsrGraph, dag: Dag, source: int, target: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths of a pair. Return its size (0 if there is no path), arcs and the work."""
    _start(search, search.outward, network.forward, source)
    _start(search, search.inward, network.backward, target)
    joining, work = _meet(search, network, dag)
    size, arcs, outward_arcs = 0, joining, 0
    for side, rows, back_rows, near, far in (
        (search.outward, network.forward, network.backward, dag.heads, dag.tails),
        (search.inward, network.backward, network.forward, dag.tails, dag.heads),
    ):
        outward_arcs = arcs
        size, arcs, scanned = _walk_back(search, side, rows, back_rows, dag, near, far, joining, size, arcs)
        work += scanned
    reverse_arcs(dag, outward_arcs)
    return size, arcs, work + _PAIR_COST


@step
def source_dag(search: Bfs, network: CsrGraph, dag: Dag, source: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths from `source`. Return its size, its arcs and the work.

    Slots are the queue. A neighbour whose slot is past the current level is in the next one.
    """
    rows, one = network.forward, np.uint64(1)
    dag.slot[source], dag.nodes[0] = 0, source
    tail, size, level_end, arcs, work = np.uint64(0), one, one, np.uint64(0), 0
    while tail < size:
        if tail == level_end:
            level_end = size
        node = dag.nodes[tail]
        row = rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]
        work += len(row) + NODE_COST
        for neighbor in row:
            head = np.uint64(dag.slot[neighbor])
            if head == ABSENT:
                head = size
                dag.slot[neighbor], dag.nodes[size] = size, neighbor
                size += one
            dag.tails[arcs], dag.heads[arcs] = tail, head
            arcs += np.uint64(head >= level_end)
        tail += one
    return signed(size), signed(arcs), work
