"""Arcs packed into 64-bit keys, tail in the high half and head in the low, so that sorting gives CSR order.

Looking up an arc's ends in a table of nodes misses the cache, so the kernels prefetch some arcs ahead.
"""

from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Floats, Ints, Nodes, Words
from midpath.kernels.jit import kernel
from midpath.kernels.primitives import prefetch

_AHEAD = 32
_HALF = np.uint64(32)
_HEAD = np.uint64(2**32 - 1)


class Arcs(NamedTuple):
    """`lengths` is empty on an unweighted graph."""

    keys: Words
    lengths: Floats


@kernel
def pack_edges(sources: Nodes, targets: Nodes, directed: bool, arcs: Arcs) -> int:
    """Fill in the keys of `arcs`, leaving out loops and their lengths. Return the number kept.

    An undirected edge starts at its lower end, so that it has one key in whichever direction it was listed.
    """
    keys, lengths = arcs
    kept = 0
    for row in range(len(sources)):
        tail, head = np.uint64(sources[row]), np.uint64(targets[row])
        if not directed:
            tail, head = min(tail, head), max(tail, head)
        keys[kept] = tail << _HALF | head
        if len(lengths):
            lengths[kept] = lengths[row]
        kept += tail != head
    return kept


@kernel
def merge_repeats(arcs: Arcs) -> int:
    """Deduplicate sorted arcs in place, keeping the shortest length of each key. Return the number kept."""
    keys, lengths = arcs
    kept = 0
    for arc in range(len(keys)):
        if kept == 0 or keys[arc] != keys[kept - 1]:
            keys[kept] = keys[arc]
            if len(lengths):
                lengths[kept] = lengths[arc]
            kept += 1
        elif len(lengths):
            lengths[kept - 1] = min(lengths[kept - 1], lengths[arc])
    return kept


@kernel
def count_ends(keys: Words, degrees: Nodes) -> None:
    """Add sorted arcs to the degrees of both their ends."""
    for arc in range(len(keys)):
        if arc + _AHEAD < len(keys):
            prefetch(degrees, keys[arc + _AHEAD] & _HEAD)
        degrees[keys[arc] >> _HALF] += 1
        degrees[keys[arc] & _HEAD] += 1


@kernel
def renumber(keys: Words, numbers: Nodes, forward: Words, backward: Words) -> None:
    """Replace the ends of sorted arcs by their `numbers`. `forward` gets each arc, and `backward` its reverse."""
    for arc in range(len(keys)):
        if arc + _AHEAD < len(keys):
            prefetch(numbers, keys[arc + _AHEAD] & _HEAD)
        tail, head = np.uint64(numbers[keys[arc] >> _HALF]), np.uint64(numbers[keys[arc] & _HEAD])
        forward[arc] = tail << _HALF | head
        backward[arc] = head << _HALF | tail


@kernel
def split_keys(keys: Words, before: int, row_ends: Ints, heads: Nodes) -> None:
    """Unpack sorted arcs into CSR `heads` and `row_ends`. `before` is the number of arcs in earlier calls."""
    for arc in range(len(keys)):
        row_ends[keys[arc] >> _HALF] = before + arc + 1
        heads[arc] = keys[arc] & _HEAD
