"""Exact sums over chosen sources, of which networkx's scores are made. All are by node number."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from midpath._options import RunOptions
from midpath.algorithms.betweenness.pair_distributions import SourceWeights
from midpath.algorithms.betweenness.samplers import BrandesSampler
from midpath.algorithms.closeness.samplers import DistanceSums
from midpath.engine.checkpoint import Checkpoint
from midpath.engine.executor import open_executor
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.graph.structure import reversed_network
from midpath.kernels.arrays import CsrGraph, Floats, Nodes
from midpath.kernels.betweenness import ScoreIndex
from midpath.kernels.sssp import Terms


@contextmanager
def _loop(graph: Graph, options: RunOptions) -> Iterator[Loop]:
    with open_executor(options) as executor:
        executor.prepare(graph)
        yield Loop(executor, Checkpoint(), seed=0)


def shares(graph: Graph, options: RunOptions, score_index: ScoreIndex, sources: Nodes, supply: Floats) -> Floats:
    """Each score's share of the shortest paths from each source to each target, times the source's supply."""
    sampler = BrandesSampler(graph.network, score_index, SourceWeights(sources, supply, np.empty(0)))
    if not graph.edges:
        return np.zeros(sampler.n_scores)
    with _loop(graph, options) as loop:
        return loop.complete("exact", sampler, len(sources)).dense()[:, 0]


def pairs_ended(graph: Graph, options: RunOptions, sources: Nodes) -> Floats:
    """Of the pairs that a path from one of the sources joins, how many begin or end at each node."""
    forward, backward = (rows._replace(lengths=rows.lengths[:0]) for rows in graph.network[:2])
    network, terms = CsrGraph(forward, backward, graph.network.exact_below), Terms(False, 1.0)
    with _loop(graph, options) as loop:
        inward, outward = DistanceSums(loop, network, terms), DistanceSums(loop, reversed_network(network), terms)
        inward.add_exact(sources, counted=True)
        outward.replace_by_exact(sources, multi_source=True, counted=True)
    return inward.reaching + outward.reaching


def distance_sums(
    graph: Graph, options: RunOptions, wanted: Nodes, sources: Nodes, *, harmonic: bool
) -> tuple[Floats, Floats]:
    """For the wanted nodes, the sum of d or 1/d over the sources that reach them, and the number of those."""
    with _loop(graph, options) as loop:
        totals = DistanceSums(loop, graph.network, Terms(harmonic, 1.0))
        if graph.edges and len(sources) == graph.nodes >= 2 * len(wanted):
            totals.replace_by_exact(wanted, multi_source=not graph.weighted, counted=True)
        elif graph.edges:
            totals.add_exact(sources, counted=True)
    return totals.bounds[0], totals.reaching
