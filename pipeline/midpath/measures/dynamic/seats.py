"""Pairs that stay uniform as nodes come and go.

Each node has a seat, and some seats are free. Each end of pair i tries a random sequence of seats, fixed by the seed
and i, and is the first node that it finds. So the pairs are independent and uniform over whichever nodes are there. A
node that leaves moves only the pairs that ended at it, and a new one only those that now find it first.
"""

import numpy as np

from midpath.engine.sampler import Batch
from midpath.graph.buffers import read_only
from midpath.kernels.arrays import Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.kept import Ends, seat_pairs

_SPARE = 16


def new_seats(nodes: int) -> Nodes:
    seats = np.full(nodes + nodes // 4 + _SPARE, ABSENT, np.uint32)
    seats[:nodes] = np.arange(nodes)
    return read_only(seats)


def reseated(seats: Nodes, known: int, numbers: Nodes) -> Nodes | None:
    """The seats after a patch whose `numbers` begin with `known` old nodes, or None if they are too few or too many."""
    new, nodes = numbers[known:][numbers[known:] != ABSENT], np.count_nonzero(numbers != ABSENT)
    if not nodes <= len(seats) <= 3 * (nodes + _SPARE):
        return None
    if nodes == known and not len(new):
        return seats
    after = np.append(numbers, np.uint32(ABSENT))[np.minimum(seats, len(numbers))]
    after[np.flatnonzero(after == ABSENT)[: len(new)]] = new
    return read_only(after)


def pair_ends(seats: Nodes, seed: int, stream: str, numbers: Ints) -> Ends:
    key = int(Batch(seed, f"kept {stream}", 0, 1).words()[0, 0] >> np.uint64(1))
    ends = Ends(np.empty(len(numbers), np.uint32), np.empty(len(numbers), np.uint32))
    seat_pairs(seats, key, read_only(numbers), ends)
    return ends
