"""Shortest paths of exactly two edges, in an undirected graph without weights.

Random walks that never visit a node twice.
"""

import numpy as np

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import Bytes, Csr, Floats, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.jit import kernel
from midpath.kernels.primitives import holds, last_at_most, uniform

_NEAR = 2**32 - 1


@kernel
def accumulate_two_hops(
    rows: Csr, weight: Floats, score_of: Nodes, sources: Nodes, paths: Nodes, accumulator: SparseAccumulator
) -> int:
    """Credit the middle nodes that have a score with their shares of the pairs two hops from each source.

    A pair weighs the product of its ends' `weight`. `paths` is all zeros before and after: one count per node
    is all the memory it takes, however many pairs a hub lies between. Return the work.
    """
    work = 0
    for source in sources:
        middles = rows.neighbors[rows.offsets[source] : rows.offsets[source + 1]]
        paths[source] = _NEAR
        for middle in middles:
            paths[middle] = _NEAR
        for middle in middles:
            for target in rows.neighbors[rows.offsets[middle] : rows.offsets[middle + 1]]:
                paths[target] += paths[target] != _NEAR
        for middle in middles:
            if score_of[middle] != ABSENT:
                carried = 0.0
                for target in rows.neighbors[rows.offsets[middle] : rows.offsets[middle + 1]]:
                    carried += weight[target] / paths[target] if paths[target] != _NEAR else 0.0
                add(accumulator, score_of[middle], weight[source] * carried, 0.0)
        for middle in middles:
            paths[middle] = 0
            for target in rows.neighbors[rows.offsets[middle] : rows.offsets[middle + 1]]:
                paths[target] = 0
            work += 3 * (rows.offsets[middle + 1] - rows.offsets[middle]) + 20
    return work


@kernel
def two_hops_apart(rows: Csr, sources: Ints, targets: Ints) -> Bytes:
    """1 for each pair that has a common neighbour and no edge."""
    apart = np.zeros(len(sources), np.uint8)
    for pair, (source, target) in enumerate(zip(sources, targets)):  # noqa: B905
        short = rows.neighbors[rows.offsets[source] : rows.offsets[source + 1]]
        long = rows.neighbors[rows.offsets[target] : rows.offsets[target + 1]]
        if holds(short, target):
            continue
        if len(short) > len(long):
            short, long = long, short
        for middle in short:
            if holds(long, middle):
                apart[pair] = 1
                break
    return apart


@kernel
def accumulate_walks(
    rows: Csr, score_of: Nodes, starts: Ints, hops: Ints, keys: Ints, accumulator: SparseAccumulator
) -> int:
    """Credit 1 to each node that a walk steps on. It ends after its `hops`, or where it is stuck. Return the work."""
    path, barred, work = np.empty(hops.max() + 1, np.int64), np.empty(hops.max() + 1, np.int64), 0
    for walk, start in enumerate(starts):
        path[0] = start
        for hop in range(hops[walk]):
            row = rows.neighbors[rows.offsets[path[hop]] : rows.offsets[path[hop] + 1]]
            # The places in the row that lead back, in rising order.
            count = 0
            for visited in path[: hop if len(row) else 0]:
                place = last_at_most(row, visited)
                if row[place] == visited:
                    at = count
                    while at and barred[at - 1] > place:
                        barred[at] = barred[at - 1]
                        at -= 1
                    barred[at] = place
                    count += 1
            work += 100 + 24 * hop
            if count == len(row):
                break
            choice = int(uniform(keys[walk], hop) * (len(row) - count))
            for place in barred[:count]:
                choice += place <= choice
            path[hop + 1] = row[choice]
            if score_of[row[choice]] != ABSENT:
                add(accumulator, score_of[row[choice]], 1.0, 1.0)
    return work
