"""Random walks that never visit a node twice."""

import numpy as np

from midpath.kernels.arrays import Adjacency, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.jit import kernel
from midpath.kernels.search import last_at_most
from midpath.kernels.splitmix import uniform
from midpath.kernels.tally import Tally, add


@kernel
def credit_walks(rows: Adjacency, score_of: Nodes, starts: Ints, hops: Ints, keys: Ints, tally: Tally) -> int:
    """Credit 1 to each node that a walk steps on. It ends after its `hops`, or where it is stuck. Return the work."""
    path, barred, work = np.empty(hops.max() + 1, np.int64), np.empty(hops.max() + 1, np.int64), 0
    for walk, start in enumerate(starts):
        path[0] = start
        for hop in range(hops[walk]):
            row = rows.neighbors[rows.offsets[path[hop]] : rows.offsets[path[hop] + 1]]
            # The places in the row that lead back, in rising order.
            count = 0
            for visited in path[: hop if len(row) else 0]:
                place = last_at_most(row, visited)
                if row[place] == visited:
                    at = count
                    while at and barred[at - 1] > place:
                        barred[at] = barred[at - 1]
                        at -= 1
                    barred[at] = place
                    count += 1
            work += 100 + 24 * hop
            if count == len(row):
                break
            choice = int(uniform(keys[walk], hop) * (len(row) - count))
            for place in barred[:count]:
                choice += place <= choice
            path[hop + 1] = row[choice]
            if score_of[row[choice]] != ABSENT:
                add(tally, score_of[row[choice]], 1.0, 1.0)
    return work
