"""Credit nodes with their shares of shortest paths: of given pairs, or of all pairs from given sources."""

from collections.abc import Callable
from typing import TypeAlias

from midpath.kernels import breadth, dijkstra
from midpath.kernels.arrays import Ints, Network
from midpath.kernels.dag import Dag, release, route_demand
from midpath.kernels.jit import by_type, kernel
from midpath.kernels.tally import Tally, credit

Search: TypeAlias = breadth.Breadth | dijkstra.Dijkstra
_Filler: TypeAlias = Callable[..., tuple[int, int, int]]

_pair_dag: _Filler = by_type({breadth.Breadth: breadth.pair_dag, dijkstra.Dijkstra: dijkstra.pair_dag})
_source_dag: _Filler = by_type({breadth.Breadth: breadth.source_dag, dijkstra.Dijkstra: dijkstra.source_dag})

# The cost of routing demand over one arc of a DAG, in arcs scanned by a breadth-first search.
_ROUTING_COST = 6


def new_search(nodes: int, weighted: bool) -> Search:
    return dijkstra.new_dijkstra(nodes) if weighted else breadth.new_breadth(nodes)


def was_blurred(search: Search) -> bool:
    """Whether a search since the last call met weights so far apart that its shortest paths cannot be trusted."""
    if isinstance(search, breadth.Breadth):
        return False
    blurred, search.blurred[0] = bool(search.blurred[0]), False
    return blurred


def most_work(network: Network) -> int:
    """About the work of a search that covers the whole graph."""
    rows = network.forward
    nodes, arcs = len(rows.offsets) - 1, len(rows.neighbors)
    if len(rows.lengths):
        return dijkstra.ARC_COST * arcs + (dijkstra.NODE_COST + _ROUTING_COST) * nodes
    return 2 * arcs + (breadth.NODE_COST + _ROUTING_COST) * nodes


@kernel
def credit_pairs(network: Network, search: Search, dag: Dag, tally: Tally, sources: Ints, targets: Ints) -> int:
    """Add one sample per pair of distinct nodes: each node's share of the pair's shortest paths. Return the work."""
    work = 0
    for pair, source in enumerate(sources):
        size, arcs, searched = _pair_dag(search, network, dag, source, targets[pair])
        work += searched + _ROUTING_COST * arcs
        if size:
            for slot in range(size):
                dag.demand[slot] = dag.nodes[slot] == targets[pair]
            route_demand(dag, source, size, arcs)
            for slot in range(size):
                # Rounding can leave a share a hair above 1, and the bounds need it in [0, 1].
                credit(tally, dag.nodes[slot], min(dag.flow[slot], 1.0))
            release(dag, size)
    return work


@kernel
def credit_sources(network: Network, search: Search, dag: Dag, tally: Tally, sources: Ints) -> int:
    """Add one sample per source: each node's shares summed over all targets (Brandes). Return the work."""
    work = 0
    for source in sources:
        size, arcs, searched = _source_dag(search, network, dag, source)
        work += searched + _ROUTING_COST * arcs
        for slot in range(size):
            dag.demand[slot] = 1.0
        route_demand(dag, source, size, arcs)
        for slot in range(size):
            credit(tally, dag.nodes[slot], dag.flow[slot])
        release(dag, size)
    return work
