"""What is sampled for a block, and what is known beforehand.

A target's value is its mean term over the block's sources. Two things take variance out of the samples and
put it in the known part: the exact sum of the target's pivot and, for harmonic centrality, the exact terms of
its nearest sources.

Pivots: a few nodes that leave no node far from one.

Two nodes that are close have nearly the same distance to every source. So where a pivot's sum is known
exactly, only the small difference to it has to be sampled.
"""

from typing import NamedTuple

import numpy as np

from midpath.algorithms.closeness.samplers import NearFieldSampler, PerNodeSampler, RandomSourceSampler
from midpath.algorithms.closeness.source_groups import SourceGroup
from midpath.bounds.relative import Values
from midpath.engine.loop import Loop
from midpath.graph.structure import is_directed, is_weighted, node_count, reached
from midpath.kernels.arrays import Floats, Nodes
from midpath.kernels.betweenness import max_work
from midpath.kernels.sssp import Terms, new_sssp

# The part of the expected number of searches that goes into pivots.
_PIVOT_PART = 1 / 8

# Each new pivot is searched from only as far as it can be the nearest. On a long thin graph all those searches
# cost as much as a few whole ones. In a small world each is nearly whole, and more pivots would not help.
_MAX_SEARCHES = 40


class ControlVariates(NamedTuple):
    sampler: RandomSourceSampler
    values: Values


def control_variates(loop: Loop, group: SourceGroup, terms: Terms, rows: Nodes, searches: float) -> ControlVariates:
    """The design for the targets `rows`, in proportion to a run of about so many `searches`."""
    network, size, multi_source = group.network, len(group.sources), group.is_small_world
    pivot, gap = np.empty(0, np.uint32), np.empty(0)
    if not multi_source and not is_directed(network) and _PIVOT_PART * searches >= 1:
        pivot, gap = farthest_first(group, int(_PIVOT_PART * min(searches, size)))
    pivots = np.unique(pivot[rows]) if len(pivot) else pivot

    near, floor = np.zeros(node_count(network)), np.empty(0)
    if terms.harmonic:
        near, floor = _near_parts(loop, group, terms, rows, pivots, 0 if multi_source else _near_size(size, searches))

    known = near[rows] if terms.harmonic else _same(0.0, rows)
    if len(pivot):
        # Summed with their floors. Taking the near part off afterwards could cancel every digit.
        sums = loop.complete("pivots", PerNodeSampler(network, terms, pivots, multi_source, floor=floor), len(pivots))
        known = known + sums.dense()[:, 0][np.searchsorted(pivots, pivot[rows])]
        low, high = _range_of_difference(terms, floor, rows, pivot[rows], gap[rows])
    else:
        low, high = _range_of_term(terms, floor, rows, _farthest(group, rows))
    shortest = network.forward.lengths.min() if is_weighted(network) else 1.0
    others = (size - 1) / size
    least = (
        others * terms.unit / _farthest(group, rows) if terms.harmonic else _same(others * shortest / terms.unit, rows)
    )
    values = Values(rows, known / size if known.any() else known, low, high, least)
    return ControlVariates(
        RandomSourceSampler(network, terms, group.sources, multi_source, rows, pivot, floor=floor), values
    )


def _same(value: float, rows: Nodes) -> Floats:
    """One value for all rows, in no memory."""
    return np.broadcast_to(value, len(rows))


def _near_size(sources: int, searches: float) -> float:
    """How many of a node's nearest to take exactly. For all nodes, k of them cost as much as k whole searches.

    On a plane the samples' range, and so their number, then falls as √(n/k). This is about where the two balance.
    """
    return min(float((searches / 3 * sources**0.5) ** (2 / 3)), 4 * searches, sources / 8)


def _farthest(group: SourceGroup, rows: Nodes) -> Floats:
    """No source is farther from these targets."""
    return group.hub_radius + group.from_hub[rows]


def _near_parts(
    loop: Loop, group: SourceGroup, terms: Terms, rows: Nodes, pivots: Nodes, searches: float
) -> tuple[Floats, Floats]:
    """By node, for `rows` and `pivots`. To give every node its `searches` nearest costs so many whole searches."""
    network, nodes = group.network, node_count(group.network)
    chosen, counted = np.zeros(nodes, bool), np.zeros(nodes, np.uint8)
    chosen[rows] = chosen[pivots] = counted[group.sources] = True
    centres = np.flatnonzero(chosen).astype(np.uint32)
    sampler = NearFieldSampler(
        network, terms, centres, False, counted, searches * len(network.forward.neighbors) / nodes
    )
    near, floor = np.zeros(nodes), np.ones(nodes)
    near[centres], floor[centres] = loop.complete("near parts", sampler, len(centres), counted=False).dense().T
    return near, floor


def _range_of_term(terms: Terms, floor: Floats, rows: Nodes, farthest: Floats) -> tuple[Floats, Floats]:
    if terms.harmonic:
        return terms.unit / np.maximum(farthest, floor[rows]), terms.unit / floor[rows]
    return _same(0.0, rows), farthest / terms.unit


def _range_of_difference(terms: Terms, floor: Floats, rows: Nodes, pivots: Nodes, gap: Floats) -> tuple[Floats, Floats]:
    """The distances of a node and its pivot differ by at most `gap`. Inverses differ most with one at its floor."""
    if not terms.harmonic:
        return -gap / terms.unit, gap / terms.unit

    def max_above(own: Floats, other: Floats) -> Floats:
        return terms.unit / own - terms.unit / np.maximum(other, own + gap)

    return -max_above(floor[pivots], floor[rows]), max_above(floor[rows], floor[pivots])


def farthest_first(group: SourceGroup, most: int) -> tuple[Nodes, Floats]:
    """Each node's pivot and its distance to it, on an undirected block. Nodes outside it get the hub, and 0."""
    network = group.network
    state = new_sssp(node_count(network), is_weighted(network))
    pivot = np.full(node_count(network), group.hub, np.uint32)
    gap = np.where(np.isfinite(group.from_hub), group.from_hub, 0.0)
    work_left = _MAX_SEARCHES * max_work(network)
    for _ in range(most - 1):
        farthest = int(np.argmax(gap))
        if gap[farthest] == 0 or work_left < 0:
            break
        nodes, distances, work = reached(state, network.forward, farthest, gap[farthest])
        nearer = distances < gap[nodes]
        pivot[nodes[nearer]], gap[nodes[nearer]] = farthest, distances[nearer]
        work_left -= work
    return pivot, gap
