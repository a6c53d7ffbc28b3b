"""Shares of shortest paths from a contraction hierarchy.

Every shortest path climbs to its highest node and then descends, so it is found once, where a search upward from
the source meets one upward from the target. A pair's shares are kept as flows on the hierarchy's nodes and arcs.
Flows add up, so those of any number of pairs are spread over the graph's own nodes and edges in one pass.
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
    """A hierarchy as searches see it. Nodes are numbered from the top down, by `rank`.

    `network.forward` has the arcs that climb and `network.backward` those that descend, each in the row of its
    lower end. An arc's number is its place there, plus `descending` if it descends. In a tally, arcs follow nodes.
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
    wanted: Bytes
    # How many nodes and arcs are listed.
    sizes: Ints


class ChSearch(NamedTuple):
    outward: _Side
    inward: _Side


def new_ch_search(nodes: int, arcs: int) -> ChSearch:
    def side() -> _Side:
        lists = (np.empty(size + 1, np.uint32) for size in (nodes, arcs, arcs))
        by_node = np.empty(nodes), np.empty(nodes), np.zeros(nodes, np.uint8)
        return _Side(new_heap(nodes), *lists, *by_node, np.zeros(2, np.int64))  # type: ignore[call-arg,arg-type]

    return ChSearch(side(), side())


@step
def _settle(side: _Side, rows: Csr, back_rows: Csr) -> tuple[int, int]:
    """Settle the nearest node, and climb on unless a way down to it is shorter. Return the node and the work."""
    heap = side.heap
    node = side.settled[side.sizes[0]] = pop(heap)
    side.sizes[0] += 1
    reached = heap.distance[node]
    first, last = np.uint64(back_rows.offsets[node]), np.uint64(back_rows.offsets[node + 1])
    for arc in range(first, last):
        if heap.distance[back_rows.neighbors[arc]] + back_rows.lengths[arc] < reached:
            return node, 2 * NODE_COST + signed(arc - first)
    work = 2 * NODE_COST + signed(last - first)
    first, last, listed = np.uint64(rows.offsets[node]), np.uint64(rows.offsets[node + 1]), side.sizes[1]
    for arc in range(first, last):
        head, distance = rows.neighbors[arc], reached + rows.lengths[arc]
        if distance <= heap.distance[head]:
            side.tails[listed], side.arcs[listed] = node, arc
            listed += 1
            push_or_decrease(heap, head, distance)
    side.sizes[1] = listed
    return node, work + ARC_COST * signed(last - first)


@step
def _count(side: _Side, rows: Csr, log_paths: Floats) -> int:
    """Keep, at the end of the list, the arcs that lead to wanted nodes, and count paths. Return where they begin."""
    distance, kept = side.heap.distance, side.sizes[1]
    for place in range(side.sizes[1] - 1, -1, -1):
        tail, arc = side.tails[place], side.arcs[place]
        head = rows.neighbors[arc]
        if side.wanted[head] and distance[tail] + rows.lengths[arc] <= distance[head]:
            kept -= 1
            side.tails[kept], side.arcs[kept] = tail, arc
            side.wanted[tail], side.log_paths[tail], side.flow[tail] = 1, -np.inf, 0.0
    side.log_paths[side.settled[0]] = 0.0
    for place in range(kept, side.sizes[1]):
        arc, head = side.arcs[place], rows.neighbors[side.arcs[place]]
        side.log_paths[head] = log_add(side.log_paths[head], side.log_paths[side.tails[place]] + log_paths[arc])
    return int(kept)


@step
def _descend(
    side: _Side, rows: Csr, log_paths: Floats, kept: int, accumulator: SparseAccumulator, first_score: int
) -> None:
    """Hand the flow of the highest nodes down to the side's end, and credit what it passes."""
    for place in range(side.sizes[1] - 1, kept - 1, -1):
        tail, arc = side.tails[place], side.arcs[place]
        head = rows.neighbors[arc]
        flow = side.flow[head] * math.exp(side.log_paths[tail] + log_paths[arc] - side.log_paths[head])
        side.flow[tail] += flow
        add(accumulator, first_score + arc, flow, 0.0)
        if tail != side.settled[0]:
            add(accumulator, tail, flow, 0.0)


@step
def _share(upward_graph: UpwardGraph, ch_search: ChSearch, accumulator: SparseAccumulator, shortest: float) -> None:
    """Credit the routes that the two finished searches found, whose length is `shortest`."""
    outward, inward, network, nodes = ch_search.outward, ch_search.inward, upward_graph.network, len(upward_graph.rank)
    # The highest nodes are listed in a heap's array, which the searches no longer need.
    peaks, count = outward.heap.nodes, 0
    for node in outward.settled[: outward.sizes[0]]:
        if outward.heap.distance[node] + inward.heap.distance[node] <= shortest:
            peaks[count] = node
            count += 1
            outward.wanted[node] = inward.wanted[node] = 1
            outward.log_paths[node] = inward.log_paths[node] = -np.inf
    outward_kept = _count(outward, network.forward, upward_graph.log_paths)
    inward_kept = _count(inward, network.backward, upward_graph.log_paths[upward_graph.descending :])
    total = -np.inf
    for node in peaks[:count]:
        total = log_add(total, outward.log_paths[node] + inward.log_paths[node])
    for node in peaks[:count]:
        flow = outward.flow[node] = inward.flow[node] = math.exp(
            outward.log_paths[node] + inward.log_paths[node] - total
        )
        if node != outward.settled[0] and node != inward.settled[0]:
            add(accumulator, node, flow, 0.0)
    _descend(outward, network.forward, upward_graph.log_paths, outward_kept, accumulator, nodes)
    _descend(
        inward,
        network.backward,
        upward_graph.log_paths[upward_graph.descending :],
        inward_kept,
        accumulator,
        nodes + upward_graph.descending,
    )


@kernel
def accumulate_ch_pairs(
    upward_graph: UpwardGraph, ch_search: ChSearch, accumulator: SparseAccumulator, sources: Ints, targets: Ints
) -> int:
    """Add the flows of these pairs of distinct nodes to the tally's first column. Return the work."""
    outward, inward, network, work = ch_search.outward, ch_search.inward, upward_graph.network, 0
    for pair in range(len(sources)):
        push_or_decrease(outward.heap, upward_graph.rank[sources[pair]], 0.0)
        push_or_decrease(inward.heap, upward_graph.rank[targets[pair]], 0.0)
        best = np.inf
        while outward.heap.size[0] or inward.heap.size[0]:
            if min(min_key(outward.heap), min_key(inward.heap)) > best:
                break
            if min_key(outward.heap) <= min_key(inward.heap):
                node, searched = _settle(outward, network.forward, network.backward)
            else:
                node, searched = _settle(inward, network.backward, network.forward)
            best = min(best, outward.heap.distance[node] + inward.heap.distance[node])
            work += searched
        clear_heap(outward.heap)
        clear_heap(inward.heap)
        if best < np.inf:
            _share(upward_graph, ch_search, accumulator, best)
        for side in (outward, inward):
            for node in side.settled[: side.sizes[0]]:
                side.heap.distance[node], side.wanted[node] = np.inf, 0
            side.sizes[:] = 0
    return work


@kernel
def unpack_shortcuts(triples: ShortcutTriples, shares: Floats, node_flows: Floats, arc_flows: Floats) -> None:
    """Add each shortcut's flow to the nodes and arcs that it stands for. A joint has `shares` of its paths."""
    for triple in range(len(shares) - 1, -1, -1):
        flow = arc_flows[triples.shortcut[triple]] * shares[triple]
        if flow > 0:
            arc_flows[triples.first[triple]] += flow
            arc_flows[triples.second[triple]] += flow
            node_flows[triples.middle[triple]] += flow
