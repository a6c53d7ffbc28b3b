"""Synthetic graphs as streams of edges, in memory that does not grow with the graph."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from midpath.kernels.arrays import Floats, Nodes

Block: TypeAlias = tuple[Nodes, Nodes]

# Small enough for numpy's temporaries to stay in the cache. The graph that a seed gives depends on it.
_BLOCK = 1 << 15


def powerlaw(nodes: int, rows: int, exponent: float, seed: int) -> Iterator[Block]:
    """A Chung-Lu graph: both ends of each row are drawn independently, so loops and repeats occur.

    The node of rank i = 1, 2, ... is drawn in proportion to i^(-1/(exponent - 1)). Its id is a shuffle of
    its rank, and so says nothing about its degree.
    """
    random = np.random.default_rng(seed)
    keys = random.integers(2**32, size=(4, 2), dtype=np.uint32)
    law = _PowerLaw(nodes, 1 / (exponent - 1))
    for start in range(0, rows, _BLOCK):
        size = min(_BLOCK, rows - start)
        ends = _shuffled(law.draw(random, 2 * size), nodes, keys)
        yield ends[:size], ends[size:]


def grid(nodes: int) -> Iterator[Block]:
    """A lattice ceil(√nodes) wide, numbered row by row. Its last row may be short."""
    if nodes == 1:  # An edge list can name a lone node only by a loop.
        yield np.zeros(1, np.uint32), np.zeros(1, np.uint32)
    width = _grid_width(nodes)
    for start in range(0, nodes, _BLOCK):
        block = np.arange(start, min(start + _BLOCK, nodes), dtype=np.uint32)
        left = block[(block % width < width - 1) & (block < nodes - 1)]
        upper = block[block < nodes - width]
        yield np.concatenate([left, upper]), np.concatenate([left + 1, upper + width])


def grid_rows(nodes: int) -> int:
    """The number of rows that `grid` yields."""
    width = _grid_width(nodes)
    return max(1, (nodes - math.ceil(nodes / width)) + (nodes - width))


def _grid_width(nodes: int) -> int:
    return math.isqrt(nodes - 1) + 1


class _PowerLaw:
    """Draws k in 1..n with probability exactly proportional to k^-decay, without a table.

    This is rejection-inversion (Hörmann and Derflinger, "Rejection-inversion to generate variates from
    monotone discrete distributions"). Invert the area under x^-decay and round. The strip that rounds to k
    has a little more area than k^-decay, since the curve is convex, and a draw in the excess is made again.
    """

    def __init__(self, size: int, decay: float) -> None:
        self._size, self._decay = size, decay
        self._growth = 1 - decay
        self._lowest, second = self._strip_start(np.array([1.0, 2.0]))
        self._highest = self._area(np.array(size + 0.5))
        # No excess reaches closer to its k than that of k = 2, which spares most draws the full test.
        self._safe = 2 - self._inverse_area(second)

    def draw(self, random: np.random.Generator, count: int) -> Nodes:
        """Draw `count` values of k - 1."""
        area = self._lowest + (self._highest - self._lowest) * random.random(count)
        position = self._inverse_area(area)
        rank = np.rint(position).clip(1, self._size)
        doubtful = np.flatnonzero(rank - position > self._safe)
        rejected = doubtful[area[doubtful] < self._strip_start(rank[doubtful])]
        drawn: Nodes = (rank - 1).astype(np.uint32)
        if len(rejected):
            drawn[rejected] = self.draw(random, len(rejected))
        return drawn

    def _strip_start(self, rank: Floats) -> Floats:
        return self._area(rank + 0.5) - rank**-self._decay

    def _area(self, position: Floats) -> Floats:
        return np.expm1(self._growth * np.log(position)) / self._growth

    def _inverse_area(self, area: Floats) -> Floats:
        return np.exp(np.log1p(self._growth * area) / self._growth)


def _shuffled(values: Nodes, size: int, keys: Nodes) -> Nodes:
    """Apply a pseudorandom permutation of range(size), chosen by `keys`, by cycle walking.

    Each step permutes the numbers of as many bits as `size` needs. A value that lands beyond `size` goes
    through again, and must come back in range because it lies on a cycle that started there.
    """
    bits = (size - 1).bit_length()
    for factor, addend in keys:
        values = (values * (factor | 1) + addend) & (2**bits - 1)
        values ^= values >> (bits // 2 + 1)
    beyond = np.flatnonzero(values >= size)
    if len(beyond):
        values[beyond] = _shuffled(values[beyond], size, keys)
    return values
