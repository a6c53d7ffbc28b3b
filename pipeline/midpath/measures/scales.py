"""The scales. Measures work on `normalized`, where ε is stated, and multiply by one factor at the end."""

from typing import Literal

from midpath.graph.csr import Graph


def unit_of(measure: Literal["nodes", "edges", "percolation", "harmonic"], graph: Graph, scale: str) -> float:
    """What a normalized score of 1 is on `scale`. `nodes` and `edges` are the two kinds of betweenness."""
    n, orders = max(graph.nodes, 2), 1 if graph.directed else 2
    units = {
        ("nodes", "raw"): (n - 1) * (n - 2) / orders,
        ("nodes", "pairs"): (n - 2) / n,
        ("edges", "raw"): n * (n - 1) / orders,
        ("edges", "pairs"): 1.0,
        ("percolation", "pairs"): 1 / (n * (n - 1)),
        ("harmonic", "raw"): n - 1.0,
    }
    return 1.0 if scale == "normalized" else units[measure, scale]
