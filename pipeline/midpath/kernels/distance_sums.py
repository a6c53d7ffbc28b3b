"""Sums over distances, one search at a time.

A distance d adds a term: d for closeness, 1/d for harmonic centrality. Lengths are divided by `unit` first.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Adjacency, Bytes, Floats, Nodes
from midpath.kernels.jit import kernel, step
from midpath.kernels.sweep import Sweep, sweep
from midpath.kernels.tally import Tally, add


class Terms(NamedTuple):
    harmonic: bool
    unit: float


@step
def term(terms: Terms, distance: float) -> float:
    return terms.unit / distance if terms.harmonic else distance / terms.unit


@kernel
def add_searches(
    state: Sweep, rows: Adjacency, terms: Terms, sources: Nodes, first_row: int, floor: Floats, tally: Tally
) -> int:
    """Add each term and a count of 1: to the node reached, or with `first_row` ≥ 0 to the row of its source.

    If `floor` is not empty, a distance below that of the source counts as the floor, and so does its own.
    """
    work = 0
    for place, source in enumerate(sources):
        size, _, searched = sweep(state, rows, source, np.inf, np.inf)
        work += searched
        least = floor[source] if len(floor) else 0.0
        for reached in range(0 if least else 1, size):
            row = state.order[reached] if first_row < 0 else first_row + place
            add(tally, row, term(terms, max(state.distance[reached], least)), 1.0)
    return work


@kernel
def add_samples(
    state: Sweep,
    rows: Adjacency,
    terms: Terms,
    sources: Nodes,
    targets: Nodes,
    floor: Floats,
    pivot: Nodes,
    latest: Floats,
    sums: Floats,
) -> int:
    """Add x and x² to each of `targets`, which every source must reach, where x is its term less that of its pivot.

    A distance below the node's `floor` counts as the floor. `floor` and `pivot` are empty if there are none.
    """
    work = 0
    for source in sources:
        size, _, searched = sweep(state, rows, source, np.inf, np.inf)
        work += searched + 4 * size
        for reached, node in enumerate(state.order[:size]):
            distance = state.distance[reached]
            latest[node] = term(terms, max(distance, floor[node]) if len(floor) else distance)
        for node in targets:
            sample = latest[node] - latest[pivot[node]] if len(pivot) else latest[node]
            sums[node, 0] += sample
            sums[node, 1] += sample * sample
    return work


@kernel
def near_parts(
    state: Sweep, inward: Adjacency, terms: Terms, counted: Bytes, nodes: Nodes, budget: float, parts: Floats
) -> int:
    """Give each node a floor, and what raising shorter distances to it takes from its harmonic sum.

    Only the nodes marked in `counted` are in that sum. The node itself, which should add nothing, is at the
    floor too.
    """
    work = 0
    for place, node in enumerate(nodes):
        size, floor, searched = sweep(state, inward, node, np.inf, budget)
        work += searched
        at_floor = term(terms, floor)
        taken = -at_floor * counted[node]
        for reached in range(1, size):
            if counted[state.order[reached]]:
                taken += term(terms, state.distance[reached]) - at_floor
        parts[place, 0], parts[place, 1] = taken, floor
    return work
