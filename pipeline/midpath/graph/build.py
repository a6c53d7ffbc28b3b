"""From batches of edges to a graph, in one pass over the input and linear time in the edges.

1. Code the ids of each batch, drop its loops and keep the coded chunk.
2. Count the arcs of each node, deal the chunks into rows and merge each row's repeats.
3. Order the nodes by falling degree, then by id.
4. Transpose the rows in that order, which renumbers and sorts them at once.

Every array that grows with the number of edges comes from `allocate`. All else takes a few numbers per node,
or is as small as a batch.
"""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from midpath.graph.buffers import read_only
from midpath.graph.csr import Graph
from midpath.graph.edges import EdgeBatch
from midpath.graph.ids import IdTable
from midpath.graph.lengths import scale_to_whole
from midpath.kernels.arrays import Adjacency, Ints, Network, Nodes
from midpath.kernels.rows import Arcs, deal_arcs, list_reversed, merge_repeats

Allocate: TypeAlias = Callable[[int, DTypeLike], NDArray[Any]]

_TRANSPOSED_AT_ONCE = 1 << 16


class Built(NamedTuple):
    """A graph, with the number of rows that were dropped as loops and merged as repeats."""

    graph: Graph
    loops: int
    repeats: int


def build_graph(
    batches: Iterable[EdgeBatch],
    *,
    directed: bool,
    weighted: bool,
    extra_nodes: pa.Array | None = None,
    allocate: Allocate = np.empty,
) -> Built:
    """Build the graph of `batches`. Its arrays do not depend on the order or the batching of the rows.

    `extra_nodes` are nodes whether or not an edge names them. `allocate(size, dtype)` returns a writable
    array, in memory or mapped from a file.
    """
    table = IdTable()
    chunks, loops = _code_batches(batches, table, weighted, allocate)
    if extra_nodes is not None:
        table.encode(extra_nodes)
    listed = sum(len(chunk.tails) for chunk in chunks)

    rows = _merged(_deal_chunks(chunks, len(table), directed, weighted, allocate))
    unit = scale_to_whole(rows.lengths, len(table))

    out_degrees = np.diff(rows.offsets)
    in_degrees = _count([rows.neighbors], len(table)) if directed else out_degrees
    by_id = table.rising()
    order = by_id[np.argsort(-(out_degrees + in_degrees)[by_id], kind="stable")]
    ids = table.decode(order)
    del table

    rows = _transposed(rows, order, in_degrees, allocate)
    forward = backward = _frozen(rows)
    if directed:
        unchanged = np.arange(len(order), dtype=np.uint32)
        forward = _frozen(_transposed(rows, unchanged, out_degrees[order], allocate))

    graph = Graph(directed, weighted, Network(forward, backward, unit.exact_below), ids, unit.decimals)
    return Built(graph, loops, listed - graph.edges)


def _code_batches(
    batches: Iterable[EdgeBatch], table: IdTable, weighted: bool, allocate: Allocate
) -> tuple[deque[Arcs], int]:
    """The batches as chunks, and the number of loops left out."""
    chunks: deque[Arcs] = deque()
    loops = 0
    for batch in batches:
        sources, targets = table.encode(batch.source), table.encode(batch.target)
        proper = sources != targets
        size = int(np.count_nonzero(proper))
        loops += len(proper) - size
        chunk = _blank_arcs(size, weighted, allocate)
        chunk.tails[:], chunk.heads[:] = sources[proper], targets[proper]
        if weighted:
            assert batch.weight is not None, "every batch of a weighted graph has weights"
            chunk.lengths[:] = batch.weight[proper]
        chunks.append(chunk)
    return chunks, loops


def _deal_chunks(chunks: deque[Arcs], nodes: int, directed: bool, weighted: bool, allocate: Allocate) -> Adjacency:
    """Unsorted rows with their repeats. Each chunk is let go once it is dealt."""
    degrees = _count((chunk.tails for chunk in chunks), nodes)
    if not directed:
        degrees += _count((chunk.heads for chunk in chunks), nodes)
    rows = _blank_rows(degrees, weighted, allocate)
    cursors = rows.offsets[:-1].copy()
    while chunks:
        chunk = chunks.popleft()
        deal_arcs(chunk, cursors, rows)
        if not directed:
            deal_arcs(Arcs(chunk.heads, chunk.tails, chunk.lengths), cursors, rows)
    return rows


def _merged(rows: Adjacency) -> Adjacency:
    merge_repeats(rows, np.full(len(rows.offsets) - 1, -1, np.int64))
    arcs = rows.offsets[-1]
    return Adjacency(rows.offsets, rows.neighbors[:arcs], rows.lengths[:arcs])


def _transposed(rows: Adjacency, order: Nodes, in_degrees: Ints, allocate: Allocate) -> Adjacency:
    """The reversed arcs in sorted rows, with node `order[i]` renumbered i."""
    weighted = len(rows.lengths) > 0
    reversed_rows = _blank_rows(in_degrees[order], weighted, allocate)
    cursors = np.empty(len(order), np.int64)
    cursors[order] = reversed_rows.offsets[:-1]
    before = _offsets(np.diff(rows.offsets)[order])
    borders = np.searchsorted(before, np.arange(0, before[-1], _TRANSPOSED_AT_ONCE))
    for start, stop in pairwise([*borders.tolist(), len(order)]):
        arcs = _blank_arcs(int(before[stop] - before[start]), weighted, np.empty)
        list_reversed(rows, order, start, stop, arcs)
        deal_arcs(arcs, cursors, reversed_rows)
    return reversed_rows


def _count(columns: Iterable[Nodes], nodes: int) -> Ints:
    """How often each node occurs. `np.bincount` would cost O(nodes) and a 64-bit copy per column."""
    counts = np.zeros(nodes, np.int64)
    for column in columns:
        np.add.at(counts, column, 1)
    return counts


def _offsets(degrees: Ints) -> Ints:
    offsets = np.zeros(len(degrees) + 1, np.int64)
    np.cumsum(degrees, out=offsets[1:])
    return offsets


def _blank_arcs(size: int, weighted: bool, allocate: Allocate) -> Arcs:
    return Arcs(allocate(size, np.uint32), allocate(size, np.uint32), allocate(size * weighted, np.float64))


def _blank_rows(degrees: Ints, weighted: bool, allocate: Allocate) -> Adjacency:
    offsets = _offsets(degrees)
    arcs = int(offsets[-1])
    return Adjacency(offsets, allocate(arcs, np.uint32), allocate(arcs * weighted, np.float64))


def _frozen(rows: Adjacency) -> Adjacency:
    return Adjacency(read_only(rows.offsets), read_only(rows.neighbors), read_only(rows.lengths))
