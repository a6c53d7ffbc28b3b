"""Graphs held in memory by other libraries: SciPy sparse arrays, networkx graphs, and frames of edges."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.graph.buffers import to_arrow
from midpath.io.declared import ENDS, Declared, Input, edge_layout, numbered_nodes, whole_table
from midpath.io.frames import arrow_column, arrow_rows, frame_table, held, is_instance, python_ids
from midpath.io.table import Rows


def open_object(source: object, options: ReadOptions) -> Input:
    if is_instance(source, "networkx", "Graph"):
        return _networkx(source, options)
    if is_instance(source, "scipy.sparse", "sparray", "spmatrix"):
        return _sparse(source, options)
    if table := frame_table(source):
        return Input(table)
    raise InputError(
        f"Cannot read a graph from a {type(source).__name__}. Give a path, a Graph, an Arrow table, "
        "a pandas, polars or Dask frame, a SciPy sparse array or a networkx graph."
    )


def _sparse(matrix: Any, options: ReadOptions) -> Input:
    """Each stored entry is an edge from its row to its column, as in `scipy.sparse.csgraph`."""
    name = "the sparse array"
    if matrix.shape != (matrix.shape[0],) * 2:
        raise InputError(f"An adjacency matrix is square, but {name} has the shape {matrix.shape}.")
    nodes = numbered_nodes(matrix.shape[0], name, first=0)
    matrix = matrix.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    entries = matrix.tocoo()
    columns = {"source": to_arrow(entries.row), "target": to_arrow(entries.col)}
    real = entries.dtype.kind != "c"
    if real and options.weight is not None:
        columns["weight"] = to_arrow(entries.data if entries.dtype == np.float32 else entries.data.astype(np.float64))

    def batches(wanted: Sequence[str]) -> Iterator[Rows]:
        return arrow_rows(
            pa.table(columns), lambda index: f"{name}, entry ({entries.row[index]}, {entries.col[index]})"
        )

    layout = edge_layout("SciPy", {"weight": bool((entries.data != 1).any())} if real else {})
    symmetric = (matrix != matrix.T).nnz == 0
    doubt = options.directed is None and not symmetric
    remarks = ["it is not symmetric (if its entries are arcs, pass directed=True)"] if doubt else []
    return Input(whole_table(held(name), layout, batches), Declared(None, nodes, symmetric, remarks))


def _networkx(graph: Any, options: ReadOptions) -> Input:
    name = "the networkx graph"
    nodes = python_ids(
        list(graph), name, "Relabel them first, as with networkx.convert_node_labels_to_integers(graph)."
    )
    edges = list(graph.edges(data=True))
    if options.directed and not graph.is_directed():
        edges += [(target, source, data) for source, target, data in edges if source != target]
    numeric: dict[str, bool] = {}
    for *_, data in edges:
        for key, value in data.items():
            if isinstance(key, str):
                numeric[key] = numeric.get(key, True) and isinstance(value, numbers.Real)
    if not edges and options.weight is not None:
        numeric[str(options.weight)] = True

    def column(key: str) -> pa.Array:
        if key in ENDS:
            position = {node: index for index, node in enumerate(graph)}
            end = ENDS.index(key)
            return nodes.take(to_arrow(np.fromiter((position[edge[end]] for edge in edges), np.int64)))
        cells = [data.get(key) for *_, data in edges]
        cells = [float(cell) if isinstance(cell, numbers.Real) else cell for cell in cells]
        return arrow_column(cells, f"Attribute {key!r} of {name}")

    def batches(wanted: Sequence[str]) -> Iterator[Rows]:
        return arrow_rows(pa.table({key: column(key) for key in wanted}), lambda i: f"{name}, edge {edges[i][:2]!r}")

    table = whole_table(held(name), edge_layout(type(graph).__name__, numeric), batches)
    return Input(table, Declared(graph.is_directed(), nodes))
