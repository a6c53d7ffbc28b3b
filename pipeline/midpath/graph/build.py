"""Build a CSR graph from batches of edges, in one pass over the input.

1. Intern the ids of each batch and drop its loops. Sort the edges, which merges their repeats.
2. Count the degrees, and order the nodes by falling degree, then by id.
3. Renumber each edge, in both directions, and sort again. The sorted arcs are the CSR rows.

Every array that grows with the number of edges is spooled by the workspace, in memory or in a file, and is written and
read in order. All else takes a few numbers per node, or is as small as a batch or a sorted run.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from midpath import _events
from midpath.graph.buffers import csr_graph
from midpath.graph.csr import Graph
from midpath.graph.external_sort import SortedRuns, Workspace, sliced
from midpath.graph.ids import IdTable
from midpath.graph.lengths import scale_to_whole
from midpath.kernels.arc_lists import Arcs, count_ends, pack_edges, renumber, split_keys
from midpath.kernels.arrays import Csr, Floats, Nodes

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
    encoder = _EdgeEncoder(table, directed, weighted)
    listed = SortedRuns(encoder.chunks(batches, workspace.run), workspace)
    if extra_nodes is not None:
        table.encode(extra_nodes)
    nodes = len(table)

    edges, degrees = _merged(listed, nodes, workspace)
    unit = scale_to_whole(edges.lengths, nodes)
    _events.progress("Numbering nodes", 0)
    order = _by_falling_degree(table.sorted_codes(), degrees)
    ids = table.decode(order)
    loops, non_loops = encoder.loops, encoder.non_loops
    del table, encoder, degrees
    numbers = np.empty(nodes, np.uint32)
    numbers[order] = np.arange(nodes, dtype=np.uint32)

    sides = [slice(0, 1), slice(1, 2)] if directed else [slice(0, 2)]
    arcs = [SortedRuns(_renumbered(edges, numbers, directions, workspace.run), workspace) for directions in sides]
    del edges, numbers, order
    network = csr_graph([_to_csr(side, nodes, workspace) for side in arcs], unit.exact_below)

    graph = Graph(directed, weighted, network, ids, unit.decimals)
    return Built(graph, loops, non_loops - graph.edges)


class _EdgeEncoder:
    """Turns rows into arcs between codes, and counts the loops and the other edges."""

    def __init__(self, table: IdTable, directed: bool, weighted: bool) -> None:
        self._table, self._directed, self._weighted = table, directed, weighted
        self.loops = self.non_loops = 0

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
        self.non_loops += kept
        self.loops += len(sources) - kept
        return sliced(arcs, 0, kept)


def _merged(listed: SortedRuns, nodes: int, workspace: Workspace) -> tuple[Arcs, Nodes]:
    """Return each distinct edge once, and the degree of each node."""
    keys, lengths = workspace.spool(np.uint64), workspace.spool(np.float64)
    degrees = np.zeros(nodes, np.uint32)
    for piece in listed.merged("Merging edges"):
        count_ends(piece.keys, degrees)
        keys.append(piece.keys)
        lengths.append(piece.lengths)
    return Arcs(keys.whole(), lengths.whole()), degrees


def _by_falling_degree(by_id: Nodes, degrees: Nodes) -> Nodes:
    """Sort one packed key, the complement of the degree and then the rank of the id. A stable argsort is slower."""
    keys = (~degrees[by_id]).astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= np.arange(len(keys), dtype=np.uint32)
    keys.sort()
    return by_id[keys.astype(np.uint32)]


def _renumbered(edges: Arcs, numbers: Nodes, directions: slice, size: int) -> Iterator[Arcs]:
    """Yield the edges with their ends renumbered. `directions` picks from the pair (as listed, reversed)."""
    for start in range(0, len(edges.keys), size):
        _events.progress("Renumbering edges", start, len(edges.keys))
        chunk = sliced(edges, start, start + size)
        both = np.empty_like(chunk.keys), np.empty_like(chunk.keys)
        renumber(chunk.keys, numbers, *both)
        for keys in both[directions]:
            yield Arcs(keys, chunk.lengths)


def _to_csr(arcs: SortedRuns, nodes: int, workspace: Workspace) -> Csr:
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
    return Csr(offsets, neighbors.whole(), lengths.whole())
