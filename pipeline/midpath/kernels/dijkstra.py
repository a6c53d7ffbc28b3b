"""Dijkstra searches that leave the DAG of shortest paths, for graphs with weights.

The search for a pair grows from both ends, and a node belongs to the side that settles it first. It goes on
until the two heaps' nearest distances add up to more than the best route; stopping at equality would lose
ties. By then every shortest path is a run of outward nodes, one joining arc, and a run of inward nodes.

Two routes tie only if their lengths are equal. Callers pass whole-number lengths, whose sums have no rounding error.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Bytes, Csr, CsrGraph, Ints, Nodes, signed
from midpath.kernels.dag import ABSENT, Dag, assign_local_ids, reverse_arcs
from midpath.kernels.heap import Heap, clear_heap, min_key, new_heap, pop, push_or_decrease
from midpath.kernels.jit import step

# The cost of an arc relaxed, a node settled and a pair, in arcs scanned by a breadth-first search.
ARC_COST = 3
NODE_COST = 40
_PAIR_COST = 200


class _Side(NamedTuple):
    label: int
    heap: Heap
    settled: Nodes


class Dijkstra(NamedTuple):
    mark: Bytes
    outward: _Side
    inward: _Side
    # By side's label: how many nodes it has settled, and the work that took.
    settled_count: Ints
    work: Ints


def new_dijkstra(nodes: int) -> Dijkstra:
    outward, inward = (_Side(label, new_heap(nodes), np.empty(nodes, np.uint32)) for label in (1, 2))
    return Dijkstra(np.zeros(nodes, np.uint8), outward, inward, np.zeros(3, np.int64), np.zeros(3, np.int64))


@step
def _meet(search: Dijkstra, network: CsrGraph, dag: Dag) -> int:
    """Settle nodes until no shortest path can be missing. List the joining arcs and return their number."""
    best, joining = np.inf, 0
    while True:
        gap = min_key(search.outward.heap) + min_key(search.inward.heap)
        # Neither side has done any work at first, so the two ends are the first two nodes settled.
        if search.work[2] and (gap == np.inf or gap > best):
            return joining
        if search.work[1] <= search.work[2]:
            side, other, rows, near, far = (
                search.outward,
                search.inward,
                network.forward,
                dag.tails,
                dag.heads,
            )
        else:
            side, other, rows, near, far = (
                search.inward,
                search.outward,
                network.backward,
                dag.heads,
                dag.tails,
            )
        node = pop(side.heap)
        if search.mark[node]:
            side.heap.distance[node] = np.inf
            continue
        search.mark[node] = side.label
        side.settled[search.settled_count[side.label]] = node
        search.settled_count[side.label] += 1
        search.work[side.label] += ARC_COST * (rows.offsets[node + 1] - rows.offsets[node]) + NODE_COST
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            neighbor, distance = rows.neighbors[arc], side.heap.distance[node] + rows.lengths[arc]
            if search.mark[neighbor] != other.label:
                push_or_decrease(side.heap, neighbor, distance)
                continue
            length = distance + other.heap.distance[neighbor]
            if length < best:
                best, joining = length, 0
            if length == best:
                near[joining], far[joining] = node, neighbor
                joining += 1


@step
def _link(search: Dijkstra, side: _Side, rows: Csr, node: int, near: Nodes, far: Nodes, arcs: int) -> int:
    """List the arcs by which `node` is reached from nodes marked by `side`. Return the new number of arcs."""
    distance = side.heap.distance
    reached = distance[node]
    for arc in range(rows.offsets[node], rows.offsets[node + 1]):
        neighbor = rows.neighbors[arc]
        if distance[neighbor] + rows.lengths[arc] <= reached and search.mark[neighbor] == side.label:
            near[arcs], far[arcs] = node, neighbor
            arcs += 1
    return arcs


@step
def pair_dag(search: Dijkstra, network: CsrGraph, dag: Dag, source: int, target: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths of a pair. Return its size (0 if there is no path), arcs and the work."""
    for side, end in ((search.outward, source), (search.inward, target)):
        search.settled_count[side.label] = search.work[side.label] = 0
        push_or_decrease(side.heap, end, 0.0)
    joining = _meet(search, network, dag)
    size, arcs, outward_arcs = 0, joining, 0
    for side, rows, near, far in (
        (search.outward, network.backward, dag.heads, dag.tails),
        (search.inward, network.forward, dag.tails, dag.heads),
    ):
        outward_arcs = arcs
        size = assign_local_ids(dag, far, 0, joining, size)
        clear_heap(side.heap)
        for place in range(search.settled_count[side.label] - 1, -1, -1):
            node = side.settled[place]
            search.mark[node] = 0
            if dag.slot[node] != ABSENT:
                first_arc = arcs
                arcs = _link(search, side, rows, node, near, far, arcs)
                assign_local_ids(dag, near, first_arc, arcs, size)
                size = assign_local_ids(dag, far, first_arc, arcs, size)
            side.heap.distance[node] = np.inf
    reverse_arcs(dag, outward_arcs)
    return size, arcs, search.work[1] + search.work[2] + _PAIR_COST


@step
def source_dag(search: Dijkstra, network: CsrGraph, dag: Dag, source: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths from `source`. Return its size, its arcs and the work."""
    heap, rows, one = search.outward.heap, network.forward, np.uint64(1)
    push_or_decrease(heap, source, 0.0)
    size, arcs, scanned = np.uint64(0), np.uint64(0), 0
    while heap.size[0]:
        node = np.uint64(pop(heap))
        dag.slot[node], dag.nodes[size] = size, node
        size += one
        reached = heap.distance[node]
        for arc in range(np.uint64(rows.offsets[node]), np.uint64(rows.offsets[node + one])):
            push_or_decrease(heap, rows.neighbors[arc], reached + rows.lengths[arc])
    # A pass of its own takes no branch per arc, now that all distances are known.
    for tail in range(size):
        node = np.uint64(dag.nodes[tail])
        reached = heap.distance[node]
        scanned += rows.offsets[node + one] - rows.offsets[node]
        for arc in range(np.uint64(rows.offsets[node]), np.uint64(rows.offsets[node + one])):
            head, distance = dag.slot[rows.neighbors[arc]], heap.distance[rows.neighbors[arc]]
            is_tight = (reached + rows.lengths[arc] <= distance) & (head > tail)
            dag.tails[arcs], dag.heads[arcs] = tail, head
            arcs += np.uint64(is_tight)
    for settled in dag.nodes[:size]:
        heap.distance[settled] = np.inf
    return signed(size), signed(arcs), ARC_COST * scanned + NODE_COST * signed(size)
