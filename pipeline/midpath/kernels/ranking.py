"""Kernels for ranking a subset of the nodes: exact two-hop betweenness, and the self-avoiding walks of k-path.

Shortest paths of two edges are counted and not sampled, on an undirected, unweighted graph (Thai, Thai, Vu and Dinh,
"SaPHyRa: a learning theory approach to ranking nodes in large networks").
"""

import numpy as np

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import ABSENT, Bytes, Csr, Floats, Ints, Nodes
from midpath.kernels.jit import kernel
from midpath.kernels.primitives import contains, last_at_most, uniform


@kernel
def accumulate_two_hops(
    csr: Csr, weight: Floats, score_of: Nodes, sources: Nodes, paths: Nodes, accumulator: SparseAccumulator
) -> int:
    """Add to each scored middle node its shares of the pairs two hops from each source. Return the work.

    A pair weighs the product of its ends' `weight`. `paths` counts the paths to each target, with ABSENT for the source
    and its neighbours, and is all zeros before and after. So memory does not grow with the pairs around a hub.
    """
    work = 0
    for source in sources:
        middles = csr.neighbors[csr.offsets[source] : csr.offsets[source + 1]]
        paths[source] = ABSENT
        for middle in middles:
            paths[middle] = ABSENT
        for middle in middles:
            for target in csr.neighbors[csr.offsets[middle] : csr.offsets[middle + 1]]:
                paths[target] += paths[target] != ABSENT
        for middle in middles:
            if score_of[middle] != ABSENT:
                carried = 0.0
                for target in csr.neighbors[csr.offsets[middle] : csr.offsets[middle + 1]]:
                    carried += weight[target] / paths[target] if paths[target] != ABSENT else 0.0
                add(accumulator, score_of[middle], weight[source] * carried, 0.0)
        for middle in middles:
            paths[middle] = 0
            for target in csr.neighbors[csr.offsets[middle] : csr.offsets[middle + 1]]:
                paths[target] = 0
            work += 3 * (csr.offsets[middle + 1] - csr.offsets[middle]) + 20
    return work


@kernel
def two_hops_apart(csr: Csr, sources: Ints, targets: Ints) -> Bytes:
    """Mark with 1 each pair that has a common neighbour and no edge."""
    apart = np.zeros(len(sources), np.uint8)
    for pair, (source, target) in enumerate(zip(sources, targets)):  # noqa: B905
        short = csr.neighbors[csr.offsets[source] : csr.offsets[source + 1]]
        long = csr.neighbors[csr.offsets[target] : csr.offsets[target + 1]]
        if contains(short, target):
            continue
        if len(short) > len(long):
            short, long = long, short
        for middle in short:
            if contains(long, middle):
                apart[pair] = 1
                break
    return apart


@kernel
def accumulate_walks(
    csr: Csr, score_of: Nodes, starts: Ints, hops: Ints, keys: Ints, accumulator: SparseAccumulator
) -> int:
    """Add 1 to each node that a self-avoiding walk steps on, for `hops` steps or until it is stuck. Return the work.

    The walk is from Alahakoon et al., "K-path centrality: a new centrality measure in social networks".
    """
    path, excluded, work = np.empty(hops.max() + 1, np.int64), np.empty(hops.max() + 1, np.int64), 0
    for walk, start in enumerate(starts):
        path[0] = start
        for hop in range(hops[walk]):
            row = csr.neighbors[csr.offsets[path[hop]] : csr.offsets[path[hop] + 1]]
            # Insertion-sort the indices of the neighbours already visited, so that the draw can skip them.
            count = 0
            for visited in path[: hop if len(row) else 0]:
                index = last_at_most(row, visited)
                if row[index] == visited:
                    at = count
                    while at and excluded[at - 1] > index:
                        excluded[at] = excluded[at - 1]
                        at -= 1
                    excluded[at] = index
                    count += 1
            work += 100 + 24 * hop
            if count == len(row):
                break
            choice = int(uniform(keys[walk], hop) * (len(row) - count))
            for index in excluded[:count]:
                choice += index <= choice
            path[hop + 1] = row[choice]
            if score_of[row[choice]] != ABSENT:
                add(accumulator, score_of[row[choice]], 1.0, 1.0)
    return work
