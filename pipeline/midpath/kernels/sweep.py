"""Distances from one source: to every node, or only to the nearest.

A sweep lists nodes in `order`, nearest first, with their `distance`, and returns how many it listed, a radius
and its work. Every node nearer than the radius is listed. It stops at the distance `limit`, or where going on
would scan more than `budget` arcs; it always scans those of the source.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from midpath.kernels.arrays import Adjacency, Bytes, Floats, Nodes
from midpath.kernels.breadth import NODE_COST as LEVEL_NODE_COST
from midpath.kernels.dijkstra import ARC_COST, NODE_COST
from midpath.kernels.heap import Heap, drain, new_heap, offer, pop
from midpath.kernels.jit import by_type, kernel, step


class _ByLevels(NamedTuple):
    order: Nodes
    distance: Floats
    seen: Bytes


class _ByHeap(NamedTuple):
    order: Nodes
    distance: Floats
    heap: Heap


Sweep: TypeAlias = _ByLevels | _ByHeap


def new_sweep(nodes: int, weighted: bool) -> Sweep:
    """`distance` is by place in `order`, not by node."""
    order, distance = np.empty(nodes + 1, np.uint32), np.empty(nodes + 1)
    return (
        _ByHeap(order, distance, new_heap(nodes)) if weighted else _ByLevels(order, distance, np.zeros(nodes, np.uint8))
    )


@step
def _sweep_levels(
    state: _ByLevels, rows: Adjacency, source: int, limit: float, budget: float
) -> tuple[int, float, int]:
    order, seen = state.order, state.seen
    order[0], seen[source] = source, 1
    first, last, level, scanned = np.uint64(0), np.uint64(1), 0.0, 0
    while first < last:
        state.distance[first:last] = level
        fan_out = 0
        for node in order[first:last]:
            fan_out += rows.offsets[node + 1] - rows.offsets[node]
        level += 1
        if level >= limit or (first > 0 and scanned + fan_out > budget):
            break
        scanned += fan_out
        first, frontier = last, order[first:last]
        for node in frontier:
            for neighbor in rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]:
                order[last] = neighbor
                last += np.uint64(seen[neighbor] == 0)
                seen[neighbor] = 1
    for node in order[:last]:
        seen[node] = 0
    size = np.int64(last)
    return size, level, 2 * scanned + LEVEL_NODE_COST * size  # type: ignore[return-value]


@step
def _sweep_heap(state: _ByHeap, rows: Adjacency, source: int, limit: float, budget: float) -> tuple[int, float, int]:
    heap = state.heap
    offer(heap, source, 0.0)
    size, scanned, radius = 0, 0, 0.0
    while heap.size[0]:
        node = pop(heap)
        radius, fan_out = heap.distance[node], rows.offsets[node + 1] - rows.offsets[node]
        state.order[size], state.distance[size] = node, radius
        size += 1
        if radius >= limit or (size > 1 and scanned + fan_out > budget):
            break
        scanned += fan_out
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            offer(heap, rows.neighbors[arc], radius + rows.lengths[arc])
    drain(heap)
    for node in state.order[:size]:
        heap.distance[node] = np.inf
    return size, radius, ARC_COST * scanned + NODE_COST * size


sweep: Callable[[Sweep, Adjacency, int, float, float], tuple[int, float, int]] = by_type(
    {_ByLevels: _sweep_levels, _ByHeap: _sweep_heap}
)


@kernel
def sweep_from(state: Sweep, rows: Adjacency, source: int, limit: float) -> tuple[int, int]:
    """List the nodes nearer to `source` than `limit`, and perhaps one more. Return their number and the work."""
    size, _, work = sweep(state, rows, source, limit, np.inf)
    return size, work
