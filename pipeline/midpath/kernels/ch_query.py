"""The contraction hierarchy query: bidirectional upward Dijkstra with stall-on-demand, extended to count paths.

See Geisberger, Sanders, Schultes and Delling, "Contraction hierarchies: faster and simpler hierarchical routing in road
networks". Every shortest path has one highest node, its peak, so it is found once, where the upward searches from its
ends meet. A pair's shares are kept as flows on the hierarchy's nodes and arcs. Flows add up, so those of any number of
pairs are unpacked onto the graph's own nodes and edges in one pass.
"""

import math
from typing import NamedTuple

import numpy as np

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import Bytes, Csr, CsrGraph, Floats, Ints, Nodes, signed
from midpath.kernels.ch_build import ShortcutTriples, log_add
from midpath.kernels.dijkstra import ARC_COST, NODE_COST
from midpath.kernels.heap import Heap, clear_heap, min_key, new_heap, pop, push_or_decrease
from midpath.kernels.jit import kernel, step


class UpwardGraph(NamedTuple):
    """A hierarchy as queries see it. Nodes are numbered from the top down, by `rank`.

    `network.forward` has the upward arcs and `network.backward` the downward ones, each in the row of its lower end. An
    arc's number is its index there, plus `descending` if it goes down. In an accumulator, arcs follow nodes.
    """

    network: CsrGraph
    rank: Nodes
    log_paths: Floats
    descending: int
    # No search reads this. It is part of the name by which checkpoints know a sampler.
    shortest_edge: float


class _Side(NamedTuple):
    heap: Heap
    settled: Nodes
    # The arcs that were as short as any known to their head when they were scanned, in that order.
    tails: Nodes
    arcs: Nodes
    # By node on a shortest path: the logarithm of its paths from this side's end, and its share. Else 0.
    log_paths: Floats
    flow: Floats
    on_path: Bytes
    # How many nodes and arcs are listed.
    sizes: Ints


class ChSearch(NamedTuple):
    forward: _Side
    backward: _Side


def new_ch_search(nodes: int, arcs: int) -> ChSearch:
    def side() -> _Side:
        lists = (np.empty(size + 1, np.uint32) for size in (nodes, arcs, arcs))
        by_node = np.empty(nodes), np.empty(nodes), np.zeros(nodes, np.uint8)
        return _Side(new_heap(nodes), *lists, *by_node, np.zeros(2, np.int64))  # type: ignore[call-arg,arg-type]

    return ChSearch(side(), side())


@step
def _settle(side: _Side, csr: Csr, reverse: Csr) -> tuple[int, int]:
    """Settle the nearest node. Relax its arcs, unless a shorter path from above stalls it. Return it and the work."""
    heap = side.heap
    node = side.settled[side.sizes[0]] = pop(heap)
    side.sizes[0] += 1
    reached = heap.distance[node]
    first, last = np.uint64(reverse.offsets[node]), np.uint64(reverse.offsets[node + 1])
    for arc in range(first, last):
        if heap.distance[reverse.neighbors[arc]] + reverse.lengths[arc] < reached:
            return node, 2 * NODE_COST + signed(arc - first)
    work = 2 * NODE_COST + signed(last - first)
    first, last, listed = np.uint64(csr.offsets[node]), np.uint64(csr.offsets[node + 1]), side.sizes[1]
    for arc in range(first, last):
        head, distance = csr.neighbors[arc], reached + csr.lengths[arc]
        if distance <= heap.distance[head]:
            side.tails[listed], side.arcs[listed] = node, arc
            listed += 1
            push_or_decrease(heap, head, distance)
    side.sizes[1] = listed
    return node, work + ARC_COST * signed(last - first)


@step
def _count_paths(side: _Side, csr: Csr, log_paths: Floats) -> int:
    """Move the arcs on shortest paths to the end of the list and count paths over them. Return where they begin."""
    distance, kept = side.heap.distance, side.sizes[1]
    for index in range(side.sizes[1] - 1, -1, -1):
        tail, arc = side.tails[index], side.arcs[index]
        head = csr.neighbors[arc]
        if side.on_path[head] and distance[tail] + csr.lengths[arc] <= distance[head]:
            kept -= 1
            side.tails[kept], side.arcs[kept] = tail, arc
            side.on_path[tail], side.log_paths[tail], side.flow[tail] = 1, -np.inf, 0.0
    side.log_paths[side.settled[0]] = 0.0
    for index in range(kept, side.sizes[1]):
        arc, head = side.arcs[index], csr.neighbors[side.arcs[index]]
        side.log_paths[head] = log_add(side.log_paths[head], side.log_paths[side.tails[index]] + log_paths[arc])
    return int(kept)


@step
def _accumulate_side(
    side: _Side, csr: Csr, log_paths: Floats, kept: int, accumulator: SparseAccumulator, first_score: int
) -> None:
    """Propagate the flow from the peaks down to this side's endpoint, adding it to each node and arc passed."""
    for index in range(side.sizes[1] - 1, kept - 1, -1):
        tail, arc = side.tails[index], side.arcs[index]
        head = csr.neighbors[arc]
        flow = side.flow[head] * math.exp(side.log_paths[tail] + log_paths[arc] - side.log_paths[head])
        side.flow[tail] += flow
        add(accumulator, first_score + arc, flow, 0.0)
        if tail != side.settled[0]:
            add(accumulator, tail, flow, 0.0)


@step
def _accumulate_pair(ch: UpwardGraph, search: ChSearch, accumulator: SparseAccumulator, shortest: float) -> None:
    """Accumulate the flows of the paths of length `shortest` that the two finished searches found."""
    forward, backward, network, nodes = search.forward, search.backward, ch.network, len(ch.rank)
    # The peaks are listed in a heap's array, which the searches no longer need.
    peaks, count = forward.heap.nodes, 0
    for node in forward.settled[: forward.sizes[0]]:
        if forward.heap.distance[node] + backward.heap.distance[node] <= shortest:
            peaks[count] = node
            count += 1
            forward.on_path[node] = backward.on_path[node] = 1
            forward.log_paths[node] = backward.log_paths[node] = -np.inf
    forward_kept = _count_paths(forward, network.forward, ch.log_paths)
    backward_kept = _count_paths(backward, network.backward, ch.log_paths[ch.descending :])
    total = -np.inf
    for node in peaks[:count]:
        total = log_add(total, forward.log_paths[node] + backward.log_paths[node])
    for node in peaks[:count]:
        flow = forward.flow[node] = backward.flow[node] = math.exp(
            forward.log_paths[node] + backward.log_paths[node] - total
        )
        if node != forward.settled[0] and node != backward.settled[0]:
            add(accumulator, node, flow, 0.0)
    _accumulate_side(forward, network.forward, ch.log_paths, forward_kept, accumulator, nodes)
    _accumulate_side(
        backward, network.backward, ch.log_paths[ch.descending :], backward_kept, accumulator, nodes + ch.descending
    )


@kernel
def accumulate_ch_pairs(
    ch: UpwardGraph, search: ChSearch, accumulator: SparseAccumulator, sources: Ints, targets: Ints
) -> int:
    """Add the flows of these pairs of distinct nodes to the accumulator's first column. Return the work."""
    forward, backward, network, work = search.forward, search.backward, ch.network, 0
    for pair in range(len(sources)):
        push_or_decrease(forward.heap, ch.rank[sources[pair]], 0.0)
        push_or_decrease(backward.heap, ch.rank[targets[pair]], 0.0)
        best = np.inf
        while forward.heap.size[0] or backward.heap.size[0]:
            if min(min_key(forward.heap), min_key(backward.heap)) > best:
                break
            if min_key(forward.heap) <= min_key(backward.heap):
                node, searched = _settle(forward, network.forward, network.backward)
            else:
                node, searched = _settle(backward, network.backward, network.forward)
            best = min(best, forward.heap.distance[node] + backward.heap.distance[node])
            work += searched
        clear_heap(forward.heap)
        clear_heap(backward.heap)
        if best < np.inf:
            _accumulate_pair(ch, search, accumulator, best)
        for side in (forward, backward):
            for node in side.settled[: side.sizes[0]]:
                side.heap.distance[node], side.on_path[node] = np.inf, 0
            side.sizes[:] = 0
    return work


@kernel
def unpack_shortcuts(triples: ShortcutTriples, shares: Floats, node_flows: Floats, arc_flows: Floats) -> None:
    """Add each shortcut's flow to the nodes and arcs that it stands for, split among its triples by `shares`."""
    for triple in range(len(shares) - 1, -1, -1):
        flow = arc_flows[triples.shortcut[triple]] * shares[triple]
        if flow > 0:
            arc_flows[triples.first[triple]] += flow
            arc_flows[triples.second[triple]] += flow
            node_flows[triples.middle[triple]] += flow
