"""What `midpath info` says about a graph."""

from typing import Any

import numpy as np

from midpath.graph.csr import Graph


def graph_facts(graph: Graph) -> dict[str, Any]:
    degrees = np.diff(graph.network.forward.offsets)
    if graph.directed:
        degrees += np.diff(graph.network.backward.offsets)
    return {
        "nodes": graph.nodes,
        "edges": graph.edges,
        "directed": graph.directed,
        "weighted": graph.weighted,
        "id_type": str(graph.ids.type),
        "isolated_nodes": int(np.count_nonzero(degrees == 0)),
        "largest_degree": int(degrees.max(initial=0)),
    }
