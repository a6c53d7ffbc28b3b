"""Exact sums over chosen sources, of which networkx's scores are made. All are by node number."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from midpath._options import RunOptions
from midpath.engine.checkpoint import Checkpoint
from midpath.engine.executor import open_executor
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.graph.parts import reversed_network
from midpath.kernels.arrays import Floats, Network, Nodes
from midpath.kernels.credit import Credited
from midpath.kernels.distance_sums import Terms
from midpath.measures.distance.totals import Totals
from midpath.measures.paths.samplers import EverySource
from midpath.measures.paths.traffic import Demand


@contextmanager
def _loop(graph: Graph, options: RunOptions) -> Iterator[Loop]:
    with open_executor(options) as executor:
        executor.prepare(graph)
        yield Loop(executor, Checkpoint(), seed=0)


def shares(graph: Graph, options: RunOptions, credited: Credited, sources: Nodes, supply: Floats) -> Floats:
    """Each score's share of the shortest paths from each source to each target, times the source's supply."""
    sampler = EverySource(graph.network, credited, Demand(sources, supply, np.empty(0)))
    if not graph.edges:
        return np.zeros(sampler.scores)
    with _loop(graph, options) as loop:
        return loop.complete("exact", sampler, len(sources)).dense()[:, 0]


def pairs_ended(graph: Graph, options: RunOptions, sources: Nodes) -> Floats:
    """Of the pairs that a path from one of the sources joins, how many begin or end at each node."""
    forward, backward = (rows._replace(lengths=rows.lengths[:0]) for rows in graph.network[:2])
    network, terms = Network(forward, backward, graph.network.exact_below), Terms(False, 1.0)
    with _loop(graph, options) as loop:
        inward, outward = Totals(loop, network, terms), Totals(loop, reversed_network(network), terms)
        inward.add_exact(sources, counted=True)
        outward.settle(sources, wide=True, counted=True)
    return inward.reaching + outward.reaching


def distance_sums(
    graph: Graph, options: RunOptions, wanted: Nodes, sources: Nodes, *, harmonic: bool
) -> tuple[Floats, Floats]:
    """For the wanted nodes, the sum of d or 1/d over the sources that reach them, and the number of those."""
    with _loop(graph, options) as loop:
        totals = Totals(loop, graph.network, Terms(harmonic, 1.0))
        if graph.edges and len(sources) == graph.nodes >= 2 * len(wanted):
            totals.settle(wanted, wide=not graph.weighted, counted=True)
        elif graph.edges:
            totals.add_exact(sources, counted=True)
    return totals.bounds[0], totals.reaching
