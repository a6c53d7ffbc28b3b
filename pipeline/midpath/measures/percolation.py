"""Percolation centrality.

A node's score is its share of the shortest paths, averaged over the pairs of other nodes by their weight. Pairs
are drawn from all of the weight Z, so the mean share of v has to be multiplied by Z/Z_v, where Z_v is the weight
of the pairs without v. That is at most about 2 for all but three nodes, and those get samples of their own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from midpath import _events
from midpath._errors import InputError
from midpath._options import PercolationOptions
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.graph.parts import can_be_inner
from midpath.kernels.arrays import Floats
from midpath.measures.paths.credited import nodes_of
from midpath.measures.paths.methods import answer, solve
from midpath.measures.paths.problem import Estimate, Exact, Problem
from midpath.measures.paths.samplers import EverySource, Pairs
from midpath.measures.paths.traffic import BySource, Demand, Ramp, Traffic
from midpath.measures.public import GraphLike, measure, takes
from midpath.measures.result import Result
from midpath.measures.scales import unit_of
from midpath.measures.scores import Scores
from midpath.measures.states import node_states

# The part of δ that goes to each node with samples of its own.
_OWN_RISK = 1 / 8
# Below this part of all the weight, Z/Z_v or 1/Z_v could overflow.
_LEAST_WEIGHT = 1e-280


@takes(PercolationOptions)
def percolation(graph: GraphLike, options: PercolationOptions) -> Result:
    """How much each node carries a contagion, given every node's state x in [0, 1].

    A node's score is the share of the shortest paths from s to t that pass through it, averaged over the pairs
    of other nodes with the weight max(x_s − x_t, 0). With `definition="source"` the weight is x_s, as in
    networkx. On the path 0–1–2–3 with the states 1, 0.5, 0.5 and 0, both inner nodes score 3/4.

    `states` is a table or its path, a mapping or series by id, or an array for the ids 0 to n − 1.

    With probability 1 − delta, every score is within epsilon of the truth, and between its `lower` and `upper`.
    With `top`, the rows include all of the true top, and each is within a factor 1 ± epsilon.
    """
    return measure("percolation", graph, options, _compute)


class _Weights(NamedTuple):
    """The pairs' weights: how to draw from them, their sum Z, and Z_v for each node."""

    traffic: Traffic
    total: float
    without: Floats
    # For each node that is in more than half of the weight: traffic and its sum, less the node's own part.
    heavy: dict[int, tuple[Traffic, float]]
    demand: Demand


def _ramp(states: Floats) -> _Weights:
    traffic = Ramp.of(states)
    without = traffic.weight - traffic.weights_at(states)
    heavy: dict[int, tuple[Traffic, float]] = {}
    for node in np.flatnonzero(without < traffic.weight / 2).tolist():
        rest = Ramp.of(states, without=node)
        without[node], heavy[node] = rest.weight, (rest, rest.weight)
    sources = np.flatnonzero(states > states.min()).astype(np.uint32)
    return _Weights(traffic, traffic.weight, without, heavy, Demand(sources, states[sources], states))


def _by_source(states: Floats) -> _Weights:
    n, traffic, total = len(states), BySource.of(states), float(states.sum())
    others = total - states
    heavy: dict[int, tuple[Traffic, float]] = {}
    for node in np.flatnonzero(others < total / 2).tolist():
        rest = np.where(np.arange(n) == node, 0.0, states)
        others[node] = rest.sum()
        heavy[node] = BySource.of(rest), others[node] * (n - 1)
    demand = Demand(traffic.sources, states[traffic.sources], np.empty(0))
    return _Weights(traffic, total * (n - 1), others * (n - 2), heavy, demand)


def _compute(graph: Graph, options: PercolationOptions, loop: Loop) -> Scores:
    n, states = graph.nodes, node_states(graph, options, loop)
    estimate, highest = Estimate("exact", np.zeros(n)), can_be_inner(graph.network).astype(float)
    if n > 2 and graph.edges:
        # Only ratios of weights count, and a power of two changes no digit.
        states = np.ldexp(states, -np.frexp(states.max())[1])
        weights = (_ramp if options.definition == "ramp" else _by_source)(states)
        if any(0 < weights.without[node] < _LEAST_WEIGHT * weights.total for node in weights.heavy):
            raise InputError(
                f"--states: all states but one are below {_LEAST_WEIGHT:g} of it, which is too little to compute with. "
                "Round them to 0."
            )
        highest[weights.without <= 0] = 0
        if weights.total:
            estimate = _estimate(graph, options, loop, weights, highest)
        else:
            reason = "all states are equal" if options.definition == "ramp" else "all states are 0"
            _events.warn(f"No pair of nodes has any weight, as {reason}. Every score is 0.")
    return answer(estimate, options.top, unit_of("percolation", graph, options.scale), highest)


def _estimate(graph: Graph, options: PercolationOptions, loop: Loop, weights: _Weights, highest: Floats) -> Estimate:
    network, heavy = graph.path_network(), [node for node in weights.heavy if highest[node]]
    inverse = np.divide(1, weights.without, np.zeros(graph.nodes), where=weights.without > 0)
    exact = Exact(EverySource(network, nodes_of(network), weights.demand), inverse)

    # Each node's samples are multiplied by its own Z/Z_v, and all are divided by the largest to stay in [0, 1].
    multiplier = weights.total * inverse
    multiplier[list(weights.heavy)] = 0
    scale = max(float(multiplier.max()), 1.0)
    pairs = Pairs(network, nodes_of(network, gain=multiplier / scale), weights.traffic)
    with loop.sharing(1 / (1 + len(heavy))):
        estimate = solve(loop, Problem(pairs, scale, exact), options, options.delta * (1 - _OWN_RISK * len(heavy)))
    if estimate.half_widths is None:
        return estimate

    for place, node in enumerate(heavy):
        (traffic, total), alone = weights.heavy[node], nodes_of(network, np.array([node], np.uint32))
        own_exact = Exact(replace(exact.sampler, credited=alone), inverse[node])
        problem = Problem(Pairs(network, alone, traffic), total * inverse[node], own_exact, f", node {place + 1}")
        with loop.sharing(1 / (len(heavy) - place)):
            own = solve(loop, problem, options, options.delta * _OWN_RISK)
        estimate.scores[node] = own.scores[0]
        estimate.half_widths[node] = 0.0 if own.half_widths is None else own.half_widths[0]
    return estimate
