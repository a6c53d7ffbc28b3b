"""What is sampled for a block, and what is known beforehand.

A target's value is its mean term over the block's sources. Two things take variance out of the samples and
put it in the known part: the exact sum of the target's pivot and, for harmonic centrality, the exact terms of
its nearest sources.
"""

from typing import NamedTuple

import numpy as np

from midpath.bounds.relative import Values
from midpath.engine.loop import Loop
from midpath.graph.parts import is_directed, is_weighted, node_count
from midpath.kernels.arrays import Floats, Nodes
from midpath.kernels.distance_sums import Terms
from midpath.measures.distance.blocks import Block
from midpath.measures.distance.pivots import farthest_first
from midpath.measures.distance.samplers import NearParts, OwnSearches, RandomSources

# The part of the expected number of searches that goes into pivots.
_PIVOT_PART = 1 / 8


class Design(NamedTuple):
    sampler: RandomSources
    values: Values


def design(loop: Loop, block: Block, terms: Terms, rows: Nodes, searches: float) -> Design:
    """The design for the targets `rows`, in proportion to a run of about so many `searches`."""
    network, size, wide = block.network, len(block.sources), block.small_world
    pivot, gap = np.empty(0, np.uint32), np.empty(0)
    if not wide and not is_directed(network) and _PIVOT_PART * searches >= 1:
        pivot, gap = farthest_first(block, int(_PIVOT_PART * min(searches, size)))
    pivots = np.unique(pivot[rows]) if len(pivot) else pivot

    near, floor = np.zeros(node_count(network)), np.empty(0)
    if terms.harmonic:
        near, floor = _near_parts(loop, block, terms, rows, pivots, 0 if wide else _near_size(size, searches))

    known = near[rows] if terms.harmonic else _same(0.0, rows)
    if len(pivot):
        # Summed with their floors. Taking the near part off afterwards could cancel every digit.
        sums = loop.complete("pivots", OwnSearches(network, terms, pivots, wide, floor=floor), len(pivots))
        known = known + sums.dense()[:, 0][np.searchsorted(pivots, pivot[rows])]
        low, high = _range_of_difference(terms, floor, rows, pivot[rows], gap[rows])
    else:
        low, high = _range_of_term(terms, floor, rows, _farthest(block, rows))
    shortest = network.forward.lengths.min() if is_weighted(network) else 1.0
    others = (size - 1) / size
    least = (
        others * terms.unit / _farthest(block, rows) if terms.harmonic else _same(others * shortest / terms.unit, rows)
    )
    values = Values(rows, known / size if known.any() else known, low, high, least)
    return Design(RandomSources(network, terms, block.sources, wide, rows, pivot, floor=floor), values)


def _same(value: float, rows: Nodes) -> Floats:
    """One value for all rows, in no memory."""
    return np.broadcast_to(value, len(rows))


def _near_size(sources: int, searches: float) -> float:
    """How many of a node's nearest to take exactly. For all nodes, k of them cost as much as k whole searches.

    On a plane the samples' range, and so their number, then falls as √(n/k). This is about where the two balance.
    """
    return min(float((searches / 3 * sources**0.5) ** (2 / 3)), 4 * searches, sources / 8)


def _farthest(block: Block, rows: Nodes) -> Floats:
    """No source is farther from these targets."""
    return block.hub_radius + block.from_hub[rows]


def _near_parts(
    loop: Loop, block: Block, terms: Terms, rows: Nodes, pivots: Nodes, searches: float
) -> tuple[Floats, Floats]:
    """By node, for `rows` and `pivots`. To give every node its `searches` nearest costs so many whole searches."""
    network, nodes = block.network, node_count(block.network)
    chosen, counted = np.zeros(nodes, bool), np.zeros(nodes, np.uint8)
    chosen[rows] = chosen[pivots] = counted[block.sources] = True
    centres = np.flatnonzero(chosen).astype(np.uint32)
    sampler = NearParts(network, terms, centres, False, counted, searches * len(network.forward.neighbors) / nodes)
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

    def most_above(own: Floats, other: Floats) -> Floats:
        return terms.unit / own - terms.unit / np.maximum(other, own + gap)

    return -most_above(floor[pivots], floor[rows]), most_above(floor[rows], floor[pivots])
