"""The nodes that a user asks about."""

import hashlib

import numpy as np
import pyarrow as pa

from midpath import _events
from midpath._errors import InputError
from midpath._options import SubsetOptions
from midpath.engine.loop import Loop
from midpath.graph.csr import Graph
from midpath.io.nodes import locate_nodes, read_nodes
from midpath.kernels.arrays import Nodes


def chosen_nodes(graph: Graph, options: SubsetOptions, loop: Loop) -> Nodes:
    """The sorted numbers of the nodes in `--nodes`, or of all nodes."""
    if options.nodes is None:
        loop.checkpoint.require("--nodes", None)
        return np.arange(graph.nodes, dtype=np.uint32)
    table = read_nodes(options.nodes, "nodes", options)
    located = locate_nodes(graph, table.ids)
    if len(located.unknown):
        raise InputError(f"--nodes: {not_in_graph(located.unknown)}. Remove them, or add them with --vertices.")
    numbers = np.unique(located.numbers)
    if not len(numbers):
        raise InputError(f"--nodes: {table.description} lists no node. List at least one.")
    _events.note(f"Read {_events.counted(len(numbers), 'node')} from {table.description}.")
    loop.checkpoint.require("--nodes", f"{len(numbers)} nodes with hash {hashlib.sha256(numbers.data).hexdigest()}")
    return numbers


def not_in_graph(ids: pa.Array) -> str:
    """A clause that counts these ids and names the first few."""
    ids = ids.unique()
    examples = ", ".join(map(repr, ids[:5].to_pylist())) + (", …" if len(ids) > 5 else "")
    return f"the graph lacks {_events.counted(len(ids), 'id')} ({examples})"
