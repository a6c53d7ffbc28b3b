"""What `midpath info` says about a graph."""

from typing import Any

import numpy as np

from midpath.engine.sampler import PROCESS_BYTES
from midpath.graph.csr import Graph
from midpath.measures.paths.credited import nodes_of
from midpath.measures.paths.samplers import EverySource, Pairs
from midpath.measures.paths.traffic import Uniform


def graph_facts(graph: Graph) -> dict[str, Any]:
    forward, backward, _ = graph.network
    degrees = np.diff(forward.offsets)
    if graph.directed:
        degrees += np.diff(backward.offsets)
    credited, traffic = nodes_of(graph.network), Uniform(graph.nodes)
    shared_bytes = sum({id(array): array.nbytes for array in (*forward, *backward)}.values())
    if graph.weighted and not graph.network.exact_below:  # Paths are counted on a rounded copy of the lengths.
        shared_bytes += (1 + graph.directed) * forward.lengths.nbytes
    return {
        "nodes": graph.nodes,
        "edges": graph.edges,
        "directed": graph.directed,
        "weighted": graph.weighted,
        "id_type": str(graph.ids.type),
        "isolated_nodes": int(np.count_nonzero(degrees == 0)),
        "largest_degree": int(degrees.max(initial=0)),
        # A host needs the first, and for each of its threads one of the others.
        "host_bytes": PROCESS_BYTES + shared_bytes,
        "thread_bytes": Pairs(graph.network, credited, traffic).thread_bytes,
        "exact_thread_bytes": EverySource(graph.network, credited, traffic.demand()).thread_bytes,
    }
