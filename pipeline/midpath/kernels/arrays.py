"""The array types that kernels share, and the graph in compressed sparse row (CSR) form."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Nodes: TypeAlias = NDArray[np.uint32]
Words: TypeAlias = NDArray[np.uint64]

# The largest uint32 is the sentinel for "none" in every array of node numbers, slots or codes.
ABSENT = 2**32 - 1
MAX_NODES = ABSENT - 1

# A cast to int64. In a kernel, `int` leaves an unsigned number unsigned, and unsigned plus signed gives a float.
signed = cast(Callable[[Any], int], np.int64)


class Csr(NamedTuple):
    """Arcs in compressed sparse rows: those of node v are at `offsets[v]:offsets[v + 1]`, sorted by neighbour.

    The arrays are always read-only, so that built and mapped graphs share one compiled signature.
    `lengths` is empty on an unweighted graph.
    """

    offsets: Ints
    neighbors: Nodes
    lengths: Floats


class CsrGraph(NamedTuple):
    """A graph as kernels see it. On an undirected graph `backward` is `forward`.

    Sums of lengths below `exact_below` carry no rounding error. It is 0 if the lengths are not whole numbers.
    """

    forward: Csr
    backward: Csr
    exact_below: float
