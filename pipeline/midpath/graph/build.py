"""Edges as readers hand them to the builder.

From batches of edges to a graph, in one pass over the input.

1. Code the ids of each batch and drop its loops. Sort the edges, which merges their repeats.
2. Count the degrees, and order the nodes by falling degree, then by id.
3. Renumber each edge, both ways round, and sort again. The sorted arcs are the rows.

Every array that grows with the number of edges is a spool of the workspace, in memory or in a file, and is
written and read in order. All else takes a few numbers per node, or is as small as a batch or a run.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath import _events
from midpath.graph.buffers import read_only
from midpath.graph.csr import Graph
from midpath.graph.external_sort import Runs, Workspace, sliced
from midpath.graph.ids import IdTable
from midpath.graph.lengths import scale_to_whole
from midpath.kernels.arc_lists import Arcs, count_ends, pack_edges, renumber, split_keys
from midpath.kernels.arrays import Csr, CsrGraph, Floats, Nodes

_IN_MEMORY = Workspace()


class EdgeBatch(NamedTuple):
    """Some rows of an edge list, already checked: no null ids, and weights finite and positive.

    Ids are integers or strings, and the type may differ between columns and between batches: a text file
    can hold a million plain numbers before its first name. The builder finds one type for all of them.
    """

    source: pa.Array
    target: pa.Array
    weight: Floats | None = None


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
    workspace: Workspace = _IN_MEMORY,
) -> Built:
    """Build the graph of `batches`. Its arrays do not depend on the order or the batching of the rows.

    `extra_nodes` are nodes whether or not an edge names them.
    """
    table = IdTable(workspace.check_room)
    coder = _Coder(table, directed, weighted)
    listed = Runs(coder.chunks(batches, workspace.run), workspace)
    if extra_nodes is not None:
        table.encode(extra_nodes)
    nodes = len(table)

    edges, degrees = _merged(listed, nodes, workspace)
    unit = scale_to_whole(edges.lengths, nodes)
    _events.progress("Numbering nodes", 0)
    order = _by_falling_degree(table.rising(), degrees)
    ids = table.decode(order)
    loops, proper = coder.loops, coder.proper
    del table, coder, degrees
    numbers = np.empty(nodes, np.uint32)
    numbers[order] = np.arange(nodes, dtype=np.uint32)

    sides = [slice(0, 1), slice(1, 2)] if directed else [slice(0, 2)]
    arcs = [Runs(_renumbered(edges, numbers, ways, workspace.run), workspace) for ways in sides]
    del edges, numbers, order
    rows = [_rows(side, nodes, workspace) for side in arcs]

    graph = Graph(directed, weighted, CsrGraph(rows[0], rows[-1], unit.exact_below), ids, unit.decimals)
    return Built(graph, loops, proper - graph.edges)


class _Coder:
    """Turns rows into arcs between codes, and counts the loops and the proper edges among them."""

    def __init__(self, table: IdTable, directed: bool, weighted: bool) -> None:
        self._table, self._directed, self._weighted = table, directed, weighted
        self.loops = self.proper = 0

    def chunks(self, batches: Iterable[EdgeBatch], size: int) -> Iterator[Arcs]:
        for batch in batches:
            # An empty batch still tells the type of the ids.
            for start in range(0, max(len(batch.source), 1), size):
                yield self._chunk(batch, slice(start, start + size))

    def _chunk(self, batch: EdgeBatch, rows: slice) -> Arcs:
        sources, targets = self._table.encode(batch.source[rows]), self._table.encode(batch.target[rows])
        arcs = Arcs(np.empty(len(sources), np.uint64), np.empty(len(sources) * self._weighted))
        if self._weighted:
            assert batch.weight is not None, "every batch of a weighted graph has weights"
            arcs.lengths[:] = batch.weight[rows]
        kept = pack_edges(sources, targets, self._directed, arcs)
        self.proper += kept
        self.loops += len(sources) - kept
        return sliced(arcs, 0, kept)


def _merged(listed: Runs, nodes: int, workspace: Workspace) -> tuple[Arcs, Nodes]:
    """Each edge once, and how many of them touch each node."""
    keys, lengths = workspace.spool(np.uint64), workspace.spool(np.float64)
    degrees = np.zeros(nodes, np.uint32)
    for piece in listed.merged("Merging edges"):
        count_ends(piece.keys, degrees)
        keys.append(piece.keys)
        lengths.append(piece.lengths)
    return Arcs(keys.whole(), lengths.whole()), degrees


def _by_falling_degree(by_id: Nodes, degrees: Nodes) -> Nodes:
    """Sorting one key, the degree's complement above the rank of the id, is much faster than a stable argsort."""
    keys = (~degrees[by_id]).astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= np.arange(len(keys), dtype=np.uint32)
    keys.sort()
    return by_id[keys.astype(np.uint32)]


def _renumbered(edges: Arcs, numbers: Nodes, ways: slice, size: int) -> Iterator[Arcs]:
    """The edges between the new numbers. `ways` picks from the pair (as listed, reversed)."""
    for start in range(0, len(edges.keys), size):
        _events.progress("Renumbering edges", start, len(edges.keys))
        chunk = sliced(edges, start, start + size)
        both = np.empty_like(chunk.keys), np.empty_like(chunk.keys)
        renumber(chunk.keys, numbers, *both)
        for keys in both[ways]:
            yield Arcs(keys, chunk.lengths)


def _rows(arcs: Runs, nodes: int, workspace: Workspace) -> Csr:
    neighbors, lengths = workspace.spool(np.uint32), workspace.spool(np.float64)
    offsets = np.zeros(nodes + 1, np.int64)
    done = 0
    for piece in arcs.merged("Sorting neighbours"):
        heads = np.empty(len(piece.keys), np.uint32)
        split_keys(piece.keys, done, offsets[1:], heads)
        done += len(heads)
        neighbors.append(heads)
        lengths.append(piece.lengths)
    np.maximum.accumulate(offsets, out=offsets)  # An empty row ends where the one before it does.
    return Csr(read_only(offsets), read_only(neighbors.whole()), read_only(lengths.whole()))
