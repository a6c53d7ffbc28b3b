"""Credit nodes or edges with their shares of shortest paths: of given pairs, or of all pairs from given sources."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from midpath.kernels import breadth, dijkstra
from midpath.kernels.arrays import Adjacency, Floats, Ints, Network
from midpath.kernels.credit import Credited, Scaling, Sink, credit_flows, is_full
from midpath.kernels.dag import Dag, keep_one_path, measure_distances, release, route_demand
from midpath.kernels.intrinsics import prefetch
from midpath.kernels.jit import by_type, kernel, step
from midpath.kernels.tally import Tally

Search: TypeAlias = breadth.Breadth | dijkstra.Dijkstra
_Filler: TypeAlias = Callable[..., tuple[int, int, int]]

pair_dag: _Filler = by_type({breadth.Breadth: breadth.pair_dag, dijkstra.Dijkstra: dijkstra.pair_dag})
_source_dag: _Filler = by_type({breadth.Breadth: breadth.source_dag, dijkstra.Dijkstra: dijkstra.source_dag})

# The cost of routing demand over one arc of a DAG, in arcs scanned by a breadth-first search.
ROUTING_COST = 6


class Share(IntEnum):
    """What a pair gives to the nodes or edges on its shortest paths."""

    EXACT = 0
    # 1 along one of the paths, picked uniformly.
    ONE_PATH = 1
    # The exact share, times how far along the path it lies as seen from a random end. The mean is halved.
    LINEAR = 2


def new_search(nodes: int, weighted: bool) -> Search:
    return dijkstra.new_dijkstra(nodes) if weighted else breadth.new_breadth(nodes)


def most_work(network: Network) -> int:
    """About the work of a search that covers the whole graph."""
    return int(search_work(network, len(network.forward.offsets) - 1, len(network.forward.neighbors)))


def search_work(network: Network, nodes: float, arcs: float) -> float:
    """About the work of searches that cover so many nodes and arcs."""
    if len(network.forward.lengths):
        return dijkstra.ARC_COST * arcs + (dijkstra.NODE_COST + ROUTING_COST) * nodes
    return 2 * arcs + (breadth.NODE_COST + ROUTING_COST) * nodes


@step
def _look_ahead(rows: Adjacency, ends: Ints, pair: int) -> None:
    """Start loading the row of the next pair's end, and the place of the row after that."""
    if pair + 2 < len(ends):
        prefetch(rows.neighbors, rows.offsets[ends[pair + 1]])
        prefetch(rows.offsets, ends[pair + 2])


@kernel
def credit_pairs(
    network: Network,
    search: Search,
    dag: Dag,
    sink: Sink,
    credited: Credited,
    share: int,
    sources: Ints,
    targets: Ints,
    keys: Ints,
    first: int,
) -> tuple[int, int]:
    """Credit one sample per pair of distinct nodes, from pair `first` until the sink is full.

    `keys` holds a random number for each pair. Return the number of the next pair, and the work.
    """
    work = 0
    for pair in range(first, len(sources)):
        if is_full(sink):
            return pair, work
        source, target = sources[pair], targets[pair]
        _look_ahead(network.forward, sources, pair)
        _look_ahead(network.backward, targets, pair)
        size, arcs, searched = pair_dag(search, network, dag, source, target)
        work += searched + ROUTING_COST * arcs
        if not size:
            continue
        scaling = Scaling(1.0, 0.0, 1.0)
        if share == Share.ONE_PATH.value:
            arcs = keep_one_path(dag, source, target, size, arcs, keys[pair])
        elif share == Share.LINEAR.value:
            measure_distances(dag, network.forward, source, arcs)
            slope = 1 / dag.distance[dag.slot[target]]
            scaling = Scaling(1.0, -slope, 1.0) if keys[pair] & 1 else Scaling(0.0, slope, 1.0)
        for slot in range(size):
            dag.demand[slot] = dag.nodes[slot] == target
        route_demand(dag, source, size, arcs)
        credit_flows(sink, credited, dag, size, arcs, pair, scaling)
        release(dag, size)
    return len(sources), work


@kernel
def credit_sources(
    network: Network,
    search: Search,
    dag: Dag,
    tally: Tally,
    credited: Credited,
    sources: Ints,
    supply: Floats,
    level: Floats,
    mass: Floats,
    linear: bool,
) -> int:
    """Credit one sample per source: the shares summed over all targets (Brandes). Return the work.

    A target weighs the source's `supply` less its own `level`, if that is positive, times its `mass`. With
    `linear`, a share is also scaled by how far along the path it lies.
    """
    work = 0
    for sample, source in enumerate(sources):
        size, arcs, searched = _source_dag(search, network, dag, source)
        work += searched + ROUTING_COST * arcs
        for slot in range(size):
            dag.demand[slot] = max(supply[sample] - level[dag.nodes[slot]], 0.0) if len(level) else supply[sample]
            if len(mass):
                dag.demand[slot] *= mass[dag.nodes[slot]]
        if linear:
            measure_distances(dag, network.forward, source, arcs)
            for slot in range(1, size):
                dag.demand[slot] /= dag.distance[slot]
        route_demand(dag, source, size, arcs)
        scaling = Scaling(0.0, 1.0, 1.0) if linear else Scaling(1.0, 0.0, np.inf)
        credit_flows(tally, credited, dag, size, arcs, sample, scaling)
        release(dag, size)
    return work
