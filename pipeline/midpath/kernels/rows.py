"""Turn arcs into sorted rows in linear time, with no comparison sort.

Arcs are dealt into their rows in any order, and each row's repeats are merged. Transposing then sorts for
free: when rows are read in the order of their new numbers, every row of the transpose receives its
neighbours in rising order. Each pass reads its input a row at a time and keeps one number per node.

`cursors[v]` is where the next arc of row v goes. Arrays of lengths are empty on an unweighted graph.
"""

from midpath.kernels.arrays import Adjacency, Floats, Ints, Nodes
from midpath.kernels.jit import kernel


@kernel
def deal_arcs(tails: Nodes, heads: Nodes, weights: Floats, cursors: Ints, rows: Adjacency) -> None:
    """Append each arc to the row of its tail."""
    weighted = len(weights) > 0
    for arc in range(len(tails)):
        place = cursors[tails[arc]]
        cursors[tails[arc]] = place + 1
        rows.neighbors[place] = heads[arc]
        if weighted:
            rows.lengths[place] = weights[arc]


@kernel
def merge_repeats(rows: Adjacency, last_place: Ints) -> None:
    """Keep the lightest arc to each neighbour, closing the gaps in place. `last_place` starts negative."""
    offsets, neighbors, lengths = rows
    weighted = len(lengths) > 0
    start = kept = 0
    for node in range(len(offsets) - 1):
        row_start, stop = kept, offsets[node + 1]
        for arc in range(start, stop):
            neighbor = neighbors[arc]
            place = last_place[neighbor]
            if place < row_start:
                last_place[neighbor] = kept
                neighbors[kept] = neighbor
                if weighted:
                    lengths[kept] = lengths[arc]
                kept += 1
            elif weighted and lengths[arc] < lengths[place]:
                lengths[place] = lengths[arc]
        offsets[node + 1] = kept
        start = stop


@kernel
def transpose(rows: Adjacency, order: Nodes, cursors: Ints, reversed_rows: Adjacency) -> None:
    """Reverse every arc, calling its old tail `order[i]` by the number i. `cursors` go by the old numbers."""
    weighted = len(rows.lengths) > 0
    for number in range(len(order)):
        node = order[number]
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            neighbor = rows.neighbors[arc]
            place = cursors[neighbor]
            cursors[neighbor] = place + 1
            reversed_rows.neighbors[place] = number
            if weighted:
                reversed_rows.lengths[place] = rows.lengths[arc]
