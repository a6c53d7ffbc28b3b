"""Arrow tables and pandas, polars and Dask frames as tables.

An object can belong to a library only if that is imported already, so none is imported to find out.

Graphs held in memory by other libraries: SciPy sparse arrays, networkx graphs, and frames of edges.
"""

import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.graph.buffers import to_arrow
from midpath.readers.files import File
from midpath.readers.table import ENDS, Declared, Input, Layout, Rows, Table, edge_layout, numbered_nodes, whole_table

BATCH_ROWS = 1 << 19


def is_instance(value: object, module: str, *classes: str) -> bool:
    return isinstance(value, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def held(name: str) -> File:
    """What stands for the file of something in memory."""
    return File(None, "", name, 1)


def frame_table(frame: Any) -> Table | None:
    """The table in a frame, or None if this is no frame."""
    if is_instance(frame, "dask.dataframe", "DataFrame"):
        return _pandas("Dask", frame._meta, frame.npartitions, lambda index, labels: _partition(frame, index, labels))
    if is_instance(frame, "pandas", "DataFrame"):
        return _pandas("pandas", frame, 1, lambda _, labels: frame[labels])
    if is_instance(frame, "polars", "DataFrame", "LazyFrame"):
        lazy = frame.lazy()
        schema = lazy.collect_schema()
        layout = Layout("polars", schema.names(), True, [kind.is_numeric() for kind in schema.dtypes()])
        return _table("the frame", layout, 1, lambda _, wanted: lazy.select(wanted).collect().to_arrow())
    if isinstance(frame, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        table = pa.table(frame)
        layout = Layout("Arrow", table.column_names, True, [_is_numeric(field.type) for field in table.schema])
        return _table("the table", layout, 1, lambda _, wanted: table.select(wanted))
    return None


def arrow_rows(table: pa.Table, place: Callable[[int], str]) -> Iterator[Rows]:
    """A table in batches. `place` names a row by its index in the whole."""
    for start in range(0, len(table), BATCH_ROWS):
        batch = table.slice(start, BATCH_ROWS)
        columns = {name: plain(batch[name]) for name in batch.column_names}
        share = (start + len(batch)) / len(table)
        yield Rows(columns, lambda index, start=start: place(start + index), False, share)  # type: ignore[misc]


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column in one piece, without dictionaries or string views."""
    if isinstance(column, pa.ChunkedArray):
        return pa.concat_arrays([plain(chunk) for chunk in column.chunks or [pa.nulls(0, column.type)]])
    if pa.types.is_dictionary(column.type):
        return plain(column.dictionary).take(column.indices)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def arrow_column(cells: Any, what: str) -> pa.Array:
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError) as error:
        raise InputError(f"{what} has no one type ({error}). Convert it to numbers or to strings.") from None


def python_ids(nodes: Sequence[Any], what: str, remedy: str) -> pa.Array:
    """Python values as ids, if they are all strings or all integers of 64 bits."""
    if nodes and all(isinstance(node, str) for node in nodes):
        return arrow_column(nodes, what)
    for node in nodes:
        if not isinstance(node, numbers.Integral) or isinstance(node, bool):
            odd = next((other for other in nodes if not isinstance(other, str | numbers.Integral)), node)
            raise InputError(f"Node ids are all integers or all strings, but {what} has {odd!r}. {remedy}")
    integers = list(map(int, nodes))
    try:
        return to_arrow(np.array(integers, np.uint64 if max(integers, default=0) >= 2**63 else np.int64))
    except OverflowError:
        raise InputError(f"No 64-bit integer type holds all the node ids of {what}. {remedy}") from None


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _table(name: str, layout: Layout, parts: int, fetch: Callable[[int, list[str]], pa.Table]) -> Table:
    def batches(wanted: Sequence[str]) -> Iterator[Rows]:
        for part in range(parts):
            where = f"{name}, partition {part}" if parts > 1 else name
            for rows in arrow_rows(fetch(part, list(wanted)), lambda index: f"{where}, row {index + 1}"):  # noqa: B023
                yield rows._replace(share=(part + rows.share) / parts)

    return whole_table(held(name), layout, batches)


def _partition(frame: Any, index: int, labels: list[Any]) -> Any:
    return frame[labels].partitions[index].compute()


def _pandas(kind: str, sample: Any, parts: int, fetch: Callable[[int, list[Any]], Any]) -> Table:
    """A frame with the columns of `sample`. The levels of its index count as columns if they have names."""
    labels = list(sample.columns)
    named = labels != list(range(len(labels)))
    columns = list(map(str, labels)) if named else [str(label + 1) for label in labels]
    levels = [name for name in sample.index.names if isinstance(name, str) and name not in columns]
    types = [*sample.dtypes, *(sample.index[:0].get_level_values(name).dtype for name in levels)]

    def part(index: int, wanted: list[str]) -> pa.Table:
        label = dict(zip(columns, labels, strict=True))
        frame = fetch(index, [label[name] for name in wanted if name in label])
        found = {name: frame[label[name]] if name in label else frame.index.get_level_values(name) for name in wanted}
        return pa.table({name: arrow_column(cells, f"Column {name!r} of the frame") for name, cells in found.items()})

    return _table("the frame", Layout(kind, columns + levels, named, [t.kind in "iuf" for t in types]), parts, part)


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
