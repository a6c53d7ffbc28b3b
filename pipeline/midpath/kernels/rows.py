"""Turn arcs into sorted rows in linear time, with no comparison sort.

Arcs are dealt into their rows in any order, and each row's repeats are merged. Transposing then sorts for
free: when rows are read in the order of their new numbers, every row of the transpose receives its
neighbours in rising order. The time goes into cache misses, so each kernel asks for the places it will need
some arcs ahead.

Arrays of lengths are empty on an unweighted graph.
"""

from typing import NamedTuple

from midpath.kernels.arrays import Adjacency, Floats, Ints, Nodes
from midpath.kernels.intrinsics import prefetch
from midpath.kernels.jit import kernel

_AHEAD = 16


class Arcs(NamedTuple):
    """Arcs in no particular order."""

    tails: Nodes
    heads: Nodes
    lengths: Floats


@kernel
def deal_arcs(arcs: Arcs, cursors: Ints, rows: Adjacency) -> None:
    """Append each arc to the row of its tail. `cursors[tail]` is that row's next free place."""
    tails, heads, lengths = arcs
    weighted = len(lengths) > 0
    for arc in range(len(tails)):
        if arc + 2 * _AHEAD < len(tails):
            prefetch(cursors, tails[arc + 2 * _AHEAD])
            prefetch(rows.neighbors, cursors[tails[arc + _AHEAD]])
            if weighted:
                prefetch(rows.lengths, cursors[tails[arc + _AHEAD]])
        place = cursors[tails[arc]]
        cursors[tails[arc]] = place + 1
        rows.neighbors[place] = heads[arc]
        if weighted:
            rows.lengths[place] = lengths[arc]


@kernel
def merge_repeats(rows: Adjacency, last_place: Ints) -> None:
    """Keep the lightest arc to each neighbour, closing the gaps in place. `last_place` starts negative."""
    offsets, neighbors, lengths = rows
    weighted = len(lengths) > 0
    start = kept = 0
    for node in range(len(offsets) - 1):
        row_start, stop = kept, offsets[node + 1]
        for arc in range(start, stop):
            if arc + 2 * _AHEAD < len(neighbors):
                prefetch(last_place, neighbors[arc + 2 * _AHEAD])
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
def list_reversed(rows: Adjacency, order: Nodes, start: int, stop: int, arcs: Arcs) -> None:
    """List the rows `order[start:stop]` in `arcs`: an arc from `order[i]` to v as one from v to i."""
    weighted = len(rows.lengths) > 0
    listed = 0
    for number in range(start, stop):
        if number + _AHEAD < stop:
            prefetch(rows.offsets, order[number + _AHEAD])
            coming = rows.offsets[order[number + _AHEAD // 2]]
            prefetch(rows.neighbors, coming)
            if weighted:
                prefetch(rows.lengths, coming)
        node = order[number]
        for arc in range(rows.offsets[node], rows.offsets[node + 1]):
            arcs.tails[listed] = rows.neighbors[arc]
            arcs.heads[listed] = number
            if weighted:
                arcs.lengths[listed] = rows.lengths[arc]
            listed += 1
