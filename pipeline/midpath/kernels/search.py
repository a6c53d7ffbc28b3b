"""Binary search in sorted rows."""

import numpy as np

from midpath.kernels.arrays import Adjacency, Floats, Ints, Nodes, signed
from midpath.kernels.jit import kernel, step


@step
def last_at_most(row: Nodes, node: int) -> int:
    """The last place in a row, which is not empty, that holds at most `node`; or else 0. It takes no branches."""
    low, span = np.uint64(0), np.uint64(len(row))
    while span > 1:
        half = span >> np.uint64(1)
        low += half * np.uint64(row[low + half] <= node)
        span -= half
    return signed(low)


@step
def holds(row: Nodes, node: int) -> bool:
    return len(row) > 0 and row[last_at_most(row, node)] == node


@step
def place_in_row(rows: Adjacency, owner: int, neighbor: int) -> int:
    return last_at_most(rows.neighbors[rows.offsets[owner] : rows.offsets[owner + 1]], neighbor)


@kernel
def lower_starts(rows: Adjacency) -> Ints:
    """Offsets as they would be if each row held only the neighbours with a lower number than its own."""
    starts = np.zeros(len(rows.offsets), np.int64)
    for node in range(len(rows.offsets) - 1):
        starts[node + 1] = starts[node]
        if rows.offsets[node] < rows.offsets[node + 1] and rows.neighbors[rows.offsets[node]] < node:
            starts[node + 1] += place_in_row(rows, node, node) + 1
    return starts


@kernel
def counts_at_most(rising: Floats | Ints, values: Floats | Ints) -> Ints:
    """For each value, how many of `rising` are at most that.

    All the searches take each step together, so no load waits for another. That is many times faster than numpy's.
    """
    counts, span = np.zeros(len(values), np.int64), np.uint64(len(rising))
    while span:
        half = (span + np.uint64(1)) >> np.uint64(1)
        for place in range(len(values)):
            last = np.uint64(counts[place]) + half - np.uint64(1)
            counts[place] += signed(half) * (rising[last] <= values[place])
        span -= half
    return counts
