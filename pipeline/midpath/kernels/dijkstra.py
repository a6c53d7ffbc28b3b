"""Bidirectional Dijkstra, which builds the shortest-path DAG of a pair in a weighted graph.

See Dijkstra, "A note on two problems in connexion with graphs", and Pohl, "Bi-directional search". A node belongs to
the side that settles it first. The search goes on until the two heaps' minima add up to more than the best path;
stopping at equality would lose ties. By then every shortest path is some forward nodes, one joining arc, and some
backward nodes. Ties must be exact, so callers pass whole-number lengths, whose sums have no rounding error.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import ABSENT, Bytes, Csr, CsrGraph, Ints, Nodes, signed
from midpath.kernels.dag import Dag, assign_local_ids, reverse_arcs
from midpath.kernels.heap import Heap, clear_heap, min_key, new_heap, pop, push_or_decrease
from midpath.kernels.jit import step

# The cost of an arc relaxed, a node settled and a pair, in arcs scanned by a BFS.
ARC_COST = 3
NODE_COST = 40
_PAIR_COST = 200


class _Side(NamedTuple):
    label: int
    heap: Heap
    settled: Nodes


class Dijkstra(NamedTuple):
    mark: Bytes
    forward: _Side
    backward: _Side
    # By side's label: how many nodes it has settled, and the work that took.
    settled_count: Ints
    work: Ints


def new_dijkstra(nodes: int) -> Dijkstra:
    forward, backward = (_Side(label, new_heap(nodes), np.empty(nodes, np.uint32)) for label in (1, 2))
    return Dijkstra(np.zeros(nodes, np.uint8), forward, backward, np.zeros(3, np.int64), np.zeros(3, np.int64))


@step
def _meet(search: Dijkstra, network: CsrGraph, dag: Dag) -> int:
    """Settle nodes until no shortest path can be missing. List the joining arcs and return their number."""
    best, joining = np.inf, 0
    while True:
        gap = min_key(search.forward.heap) + min_key(search.backward.heap)
        # Neither side has done any work at first, so the two ends are the first two nodes settled.
        if search.work[2] and (gap == np.inf or gap > best):
            return joining
        if search.work[1] <= search.work[2]:
            side, other, csr, near, far = search.forward, search.backward, network.forward, dag.tails, dag.heads
        else:
            side, other, csr, near, far = search.backward, search.forward, network.backward, dag.heads, dag.tails
        node = pop(side.heap)
        if search.mark[node]:
            side.heap.distance[node] = np.inf
            continue
        search.mark[node] = side.label
        side.settled[search.settled_count[side.label]] = node
        search.settled_count[side.label] += 1
        search.work[side.label] += ARC_COST * (csr.offsets[node + 1] - csr.offsets[node]) + NODE_COST
        reached = side.heap.distance[node]
        # Unsigned indices skip the check for negative ones.
        for arc in range(np.uint64(csr.offsets[node]), np.uint64(csr.offsets[node + 1])):
            neighbor, distance = csr.neighbors[arc], reached + csr.lengths[arc]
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
def _list_tight_arcs(search: Dijkstra, side: _Side, csr: Csr, node: int, near: Nodes, far: Nodes, arcs: int) -> int:
    """List the arcs by which `node` is reached from nodes marked by `side`. Return the new number of arcs."""
    distance = side.heap.distance
    reached = distance[node]
    for arc in range(np.uint64(csr.offsets[node]), np.uint64(csr.offsets[node + 1])):
        neighbor = csr.neighbors[arc]
        if distance[neighbor] + csr.lengths[arc] <= reached and search.mark[neighbor] == side.label:
            near[arcs], far[arcs] = node, neighbor
            arcs += 1
    return arcs


@step
def pair_dag(search: Dijkstra, network: CsrGraph, dag: Dag, source: int, target: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths of a pair. Return its size (0 if there is no path), arcs and the work."""
    for side, end in ((search.forward, source), (search.backward, target)):
        search.settled_count[side.label] = search.work[side.label] = 0
        push_or_decrease(side.heap, end, 0.0)
    joining = _meet(search, network, dag)
    size, arcs, forward_arcs = 0, joining, 0
    for side, csr, near, far in (
        (search.forward, network.backward, dag.heads, dag.tails),
        (search.backward, network.forward, dag.tails, dag.heads),
    ):
        forward_arcs = arcs
        size = assign_local_ids(dag, far, 0, joining, size)
        clear_heap(side.heap)
        for index in range(search.settled_count[side.label] - 1, -1, -1):
            node = side.settled[index]
            search.mark[node] = 0
            if dag.slot[node] != ABSENT:
                first_arc = arcs
                arcs = _list_tight_arcs(search, side, csr, node, near, far, arcs)
                assign_local_ids(dag, near, first_arc, arcs, size)
                size = assign_local_ids(dag, far, first_arc, arcs, size)
            side.heap.distance[node] = np.inf
    reverse_arcs(dag, forward_arcs)
    return size, arcs, search.work[1] + search.work[2] + _PAIR_COST


@step
def source_dag(search: Dijkstra, network: CsrGraph, dag: Dag, source: int) -> tuple[int, int, int]:
    """Fill `dag` with the shortest paths from `source`. Return its size, its arcs and the work."""
    heap, csr, one = search.forward.heap, network.forward, np.uint64(1)
    push_or_decrease(heap, source, 0.0)
    size, arcs, scanned = np.uint64(0), np.uint64(0), 0
    while heap.size[0]:
        node = np.uint64(pop(heap))
        dag.slot[node], dag.nodes[size] = size, node
        size += one
        reached = heap.distance[node]
        for arc in range(np.uint64(csr.offsets[node]), np.uint64(csr.offsets[node + one])):
            push_or_decrease(heap, csr.neighbors[arc], reached + csr.lengths[arc])
    # Now that all distances are known, a second pass lists the tight arcs with no branch per arc.
    for tail in range(size):
        node = np.uint64(dag.nodes[tail])
        reached = heap.distance[node]
        scanned += csr.offsets[node + one] - csr.offsets[node]
        for arc in range(np.uint64(csr.offsets[node]), np.uint64(csr.offsets[node + one])):
            head, distance = dag.slot[csr.neighbors[arc]], heap.distance[csr.neighbors[arc]]
            is_tight = (reached + csr.lengths[arc] <= distance) & (head > tail)
            dag.tails[arcs], dag.heads[arcs] = tail, head
            arcs += np.uint64(is_tight)
    for settled in dag.nodes[:size]:
        heap.distance[settled] = np.inf
    return signed(size), signed(arcs), ARC_COST * scanned + NODE_COST * signed(size)
