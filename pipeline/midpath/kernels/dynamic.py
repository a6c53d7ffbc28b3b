"""Kernels for dynamic betweenness, which retains its sampled pairs and redoes only those that a change affects.

Shares are in fixed point, so a pair can be subtracted exactly. Affected pairs are found by multi-source BFS from the
changed edges, with distances stored as bit planes so that 256 of them are added and compared at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import ABSENT, Csr, CsrGraph, Floats, Ints, Nodes, Words
from midpath.kernels.betweenness import ACCUMULATION_COST, Search, pair_dag
from midpath.kernels.dag import Dag, accumulate_dependencies, measure_distances, release
from midpath.kernels.jit import kernel, step
from midpath.kernels.multi_source_bfs import MultiSourceBfs, first_level, next_level
from midpath.kernels.primitives import index_in_row, prefetch, uniform

# Shares are whole multiples of this, so doubles add and subtract them exactly up to a sum of 2^23.
QUANTUM = 2.0**-30
_RECORD_COST = 12
_PAIRS_AHEAD = 8
_ZERO, _ALL = np.uint64(0), np.uint64(2**64 - 1)


class Ends(NamedTuple):
    sources: Nodes
    targets: Nodes


@step
def _draw_node(node_slots: Nodes, key: int, counter: int, other: int) -> int:
    """Draw a uniform node by rejection: try random slots until one holds a node that is not `other`."""
    while True:
        node: int = node_slots[int(uniform(key, counter) * len(node_slots))]
        if node != ABSENT and node != other:
            return node
        counter += 2**42


@kernel
def pairs_from_slots(node_slots: Nodes, key: int, numbers: Ints, ends: Ends) -> None:
    """Fill in the ends of the pairs `numbers`. `node_slots` holds each of at least two nodes once, or ABSENT."""
    for index, number in enumerate(numbers):
        ends.sources[index] = _draw_node(node_slots, key, 2 * number, ABSENT)
        ends.targets[index] = _draw_node(node_slots, key, 2 * number + 1, np.int64(ends.sources[index]))  # type: ignore[arg-type]


@kernel
def accumulate_retained(
    network: CsrGraph,
    search: Search,
    dag: Dag,
    accumulator: SparseAccumulator,
    ends: Ends,
    numbers: Ints,
    stats: Floats,
) -> None:
    """Accumulate each pair's shares on the nodes, and write its distance and its work to a row of `stats`.

    Columns of the accumulator past Σf and Σf² get 16 bits each of a fingerprint of the pair's number and the share.
    """
    for pair, number in enumerate(numbers):
        source, target = np.int64(ends.sources[pair]), np.int64(ends.targets[pair])
        size, arcs, searched = pair_dag(search, network, dag, source, target)
        stats[pair, 0], stats[pair, 1] = np.inf, searched + ACCUMULATION_COST * arcs
        if not size:
            continue
        measure_distances(dag, network.forward, source, arcs)  # type: ignore[arg-type]
        stats[pair, 0] = dag.distance[dag.slot[target]]
        for slot in range(size):
            dag.demand[slot] = dag.nodes[slot] == target
        accumulate_dependencies(dag, source, size, arcs)  # type: ignore[arg-type]
        for slot in range(size):
            if dag.flow[slot] >= QUANTUM / 2:
                quanta = np.int64(min(dag.flow[slot], 1.0) / QUANTUM + 0.5)
                node, share = dag.nodes[slot], quanta * QUANTUM
                add(accumulator, node, share, np.ceil(quanta * share) * QUANTUM)
                for column in range(2, accumulator.values.shape[1]):
                    key = int(uniform(column, number) * 2.0**62) + quanta
                    accumulator.values[node, column] += int(uniform(int(key), 0) * 2**16)
        release(dag, size)


@kernel
def find_arcs(csr: Csr, keys: Words, indices: Ints, found: NDArray[np.bool_]) -> None:
    """Fill in where each arc is in `csr`, or where it would be inserted, and whether it is there."""
    for arc, key in enumerate(keys):
        tail, head = np.int64(key >> np.uint64(32)), np.int64(key & np.uint64(2**32 - 1))
        indices[arc], found[arc] = len(csr.neighbors), False
        if tail < len(csr.offsets) - 1:
            indices[arc] = csr.offsets[tail]
            if csr.offsets[tail] < csr.offsets[tail + 1]:
                index = csr.offsets[tail] + index_in_row(csr, tail, head)  # type: ignore[arg-type]
                indices[arc], found[arc] = index + (csr.neighbors[index] < head), csr.neighbors[index] == head


@kernel
def record_distances(
    multi_source: MultiSourceBfs, network: CsrGraph, sources: Nodes, row_of: Nodes, planes: Words
) -> int:
    """Search from 256 sources, and record the distances of the nodes that have a row. Return the work.

    `planes[row, 0]` gets a bit for each search that arrives, and `planes[row, 1 + k]` bit k of its distance. A
    distance that has too many bits is recorded as the largest that fits.
    """
    level, recorded = first_level(multi_source, sources), 0
    while level.arrivals:
        digits = 2 * min(level.distance, (1 << (planes.shape[1] - 1)) - 1) + 1
        for node in multi_source.arrivals[: level.arrivals]:
            row = row_of[node]
            if row != ABSENT:
                for plane in range(planes.shape[1]):
                    if digits >> plane & 1:
                        for word in range(4):
                            planes[row, plane, word] |= multi_source.arriving[4 * np.int64(node) + word]
        recorded += level.arrivals
        level = next_level(multi_source, network, level)
    return level.work + _RECORD_COST * recorded


@kernel
def mark_affected(
    before: Words, after: Words, swap: int, hop: Words, rows: Ends, distance: Floats, near: NDArray[np.bool_]
) -> None:
    """Mark the pairs for which some search gives a route no longer than their distance, by bit-sliced addition.

    A route's length is the source's distance in `before`, plus 1 if the search has its bit in `hop`, plus the target's
    distance in `after`. A search in word w of `before` is matched with the one in word `w ^ swap` of `after`.
    """
    for pair in range(len(distance)):
        ahead = min(pair + _PAIRS_AHEAD, len(distance) - 1)
        for word in range(0, 4 * before.shape[1], 8):
            prefetch(before, 4 * before.shape[1] * np.int64(rows.sources[ahead]) + word)
            prefetch(after, 4 * after.shape[1] * np.int64(rows.targets[ahead]) + word)
        source, target, reachable = rows.sources[pair], rows.targets[pair], distance[pair] < np.inf
        bound, found = np.int64(distance[pair] if reachable else 0), _ZERO
        for word in range(4):
            carry, longer = hop[word], _ZERO
            for plane in range(1, before.shape[1] if reachable else 1):
                left, right = before[source, plane, word], after[target, plane, word ^ swap]
                digit, bound_digit = left ^ right ^ carry, _ALL if bound >> (plane - 1) & 1 else _ZERO
                carry = (left & right) | (carry & (left ^ right))
                longer = (digit & ~bound_digit) | (longer & ~(digit ^ bound_digit))
            longer = longer | carry if reachable else _ZERO
            found |= before[source, 0, word] & after[target, 0, word ^ swap] & ~longer
        near[pair] = found != _ZERO
