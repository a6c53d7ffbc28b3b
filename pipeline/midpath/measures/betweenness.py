"""Node betweenness."""

import numpy as np

from midpath._options import BetweennessOptions
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.measures.estimate import Estimate, Exact, estimate
from midpath.measures.public import GraphLike, Scores, measure, takes
from midpath.measures.result import Result
from midpath.measures.samplers import EverySource, UniformPairs


@takes(BetweennessOptions)
def betweenness(graph: GraphLike, options: BetweennessOptions) -> Result:
    """How much of the graph's shortest-path traffic passes through each node.

    A node's score is the share of the shortest paths from s to t that pass through it, averaged over the
    (n − 1)(n − 2) ordered pairs of other nodes. On the path 0–1–2–3, node 1 lies between 0 and 2 and between
    0 and 3, each in two directions, and scores 4/6.

    With probability 1 − delta, every score is within epsilon of the truth, and between its `lower` and `upper`.
    """
    return measure("betweenness", graph, options, _compute)


def _compute(graph: Graph, options: BetweennessOptions, loop: Loop) -> Scores:
    score, half_widths = _normalized(graph, options, loop)
    unit = _unit(graph, options.scale)
    if half_widths is None:
        return Scores("exact", "exact", 0.0, score * unit, score * unit, score * unit)
    # No path passes through a node that lacks a way in, or another way out.
    ways_out, ways_in = (np.diff(rows.offsets) for rows in (graph.network.forward, graph.network.backward))
    most = np.minimum(ways_in, ways_out) > (0 if graph.directed else 1)
    score, lower, upper = (
        np.clip(value, 0, most) * unit for value in (score, score - half_widths, score + half_widths)
    )
    return Scores("pairs", "absolute", float(half_widths.max()), score, lower, upper)


def _normalized(graph: Graph, options: BetweennessOptions, loop: Loop) -> Estimate:
    n = graph.nodes
    if n < 3 or not graph.edges:
        return Estimate(np.zeros(n))
    exact = Exact(EverySource(graph.network), size=n, scale=1 / ((n - 1) * (n - 2)))
    if options.method == "exact" and (scores := exact.run(loop)):
        return scores
    # Pairs that end at v count in the sampled mean, as zeros, and not in the score.
    return estimate(
        loop, UniformPairs(graph.network), n / (n - 2), options, exact if options.method == "auto" else None
    )


def _unit(graph: Graph, scale: str) -> float:
    """What a normalized score of 1 is on `scale`."""
    n = max(graph.nodes, 2)
    return {"normalized": 1.0, "raw": (n - 1) * (n - 2) / (1 if graph.directed else 2), "pairs": (n - 2) / n}[scale]
