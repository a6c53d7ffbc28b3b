"""Shortest paths of exactly two edges, in an undirected graph without weights."""

import numpy as np

from midpath.kernels.arrays import Adjacency, Bytes, Floats, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.jit import kernel
from midpath.kernels.search import holds
from midpath.kernels.tally import Tally, add

_NEAR = 2**32 - 1


@kernel
def credit_two_hops(
    rows: Adjacency, weight: Floats, score_of: Nodes, sources: Nodes, paths: Nodes, tally: Tally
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
                add(tally, score_of[middle], weight[source] * carried, 0.0)
        for middle in middles:
            paths[middle] = 0
            for target in rows.neighbors[rows.offsets[middle] : rows.offsets[middle + 1]]:
                paths[target] = 0
            work += 3 * (rows.offsets[middle + 1] - rows.offsets[middle]) + 20
    return work


@kernel
def two_hops_apart(rows: Adjacency, sources: Ints, targets: Ints) -> Bytes:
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
