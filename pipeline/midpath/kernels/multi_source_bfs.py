"""Multi-source bit-parallel BFS (Then et al., "The more the merrier: efficient multi-source graph traversal").

256 searches run at once, and a node's four words have one bit for each. Where their frontiers overlap, as they do in a
small world, one scan of an arc serves them all. A dense level is pulled bottom-up: each unfinished node gathers the
bits of its neighbours. A sparse one is pushed top-down from the nodes that have new bits, so a search that reaches
little costs little (Beamer, Asanović and Patterson, "Direction-optimizing breadth-first search").
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import Csr, CsrGraph, Ints, Nodes, Words, signed
from midpath.kernels.jit import kernel, step
from midpath.kernels.primitives import lowest_bit, popcount, prefetch
from midpath.kernels.sssp import Terms, term

WIDTH = 256
# Pushing over an arc takes about as long as pulling over this many.
_PUSH_COST = 4
_NODE_COST = 12
_STRIDE, _AHEAD = np.uint64(8), np.uint64(24)

_Bits: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_ZERO = np.uint64(0)
_NONE = (_ZERO, _ZERO, _ZERO, _ZERO)


class MultiSourceBfs(NamedTuple):
    """`seen` and `arriving` have four words per node, and `all_searches` has the bits of the searches in use."""

    seen: Words
    arriving: Words
    all_searches: Words
    # The nodes with bits in `seen`, those that got some in the last level, and those with bits in `arriving`.
    touched: Nodes
    active: Nodes
    arrivals: Nodes
    arrivals_by_search: Ints


class Level(NamedTuple):
    """One BFS level: its distance, the lengths of the two lists of nodes so named, and the work so far."""

    distance: int
    arrivals: int
    touched: int
    work: int


def new_multi_source_bfs(nodes: int) -> MultiSourceBfs:
    seen, arriving = _aligned_words(4 * nodes), _aligned_words(4 * nodes)
    touched, active, arrivals = (np.empty(nodes, np.uint32) for _ in range(3))
    return MultiSourceBfs(seen, arriving, np.zeros(4, np.uint64), touched, active, arrivals, np.zeros(WIDTH, np.int64))


def _aligned_words(size: int) -> Words:
    """Allocate zeros aligned to 32 bytes, so that no node's words straddle two cache lines."""
    words = np.zeros(size + 4, np.uint64)
    return words[-words.ctypes.data % 32 // 8 :][:size]


@step
def _get(words: Words, node: int) -> _Bits:
    first = np.uint64(4 * np.int64(node))
    return words[first], words[first + np.uint64(1)], words[first + np.uint64(2)], words[first + np.uint64(3)]


@step
def _set(words: Words, node: int, bits: _Bits) -> None:
    for word in range(4):
        words[np.uint64(4 * np.int64(node) + word)] = bits[word]


@step
def _or(a: _Bits, b: _Bits) -> _Bits:
    return a[0] | b[0], a[1] | b[1], a[2] | b[2], a[3] | b[3]


@step
def _and_not(a: _Bits, b: _Bits) -> _Bits:
    return a[0] & ~b[0], a[1] & ~b[1], a[2] & ~b[2], a[3] & ~b[3]


@step
def _any(bits: _Bits) -> bool:
    return bool((bits[0] | bits[1] | bits[2] | bits[3]) != _ZERO)


@step
def _prefetch_ahead(words: Words, csr: Csr, arc: int) -> None:
    ahead = min(np.uint64(arc) + _AHEAD, np.uint64(len(csr.neighbors) - 1))
    prefetch(words, 4 * signed(csr.neighbors[ahead]))


@step
def _pull(bfs: MultiSourceBfs, backward: Csr) -> tuple[int, int]:
    """Fill `arriving`. Return the number of nodes with new bits, and the work."""
    arrivals, work, all_searches = 0, len(backward.offsets), _get(bfs.all_searches, 0)
    for node in range(len(backward.offsets) - 1):
        bits = seen = _get(bfs.seen, node)
        if _any(_and_not(all_searches, seen)):
            arc, last = np.uint64(backward.offsets[node]), np.uint64(backward.offsets[node + 1])
            # Hubs come first in a row, and in the late levels they often supply every missing bit.
            while arc < last and _any(_and_not(all_searches, bits)):
                stop = min(arc + _STRIDE, last)
                for index in range(arc, stop):
                    _prefetch_ahead(bfs.seen, backward, index)
                    bits = _or(bits, _get(bfs.seen, backward.neighbors[index]))
                arc = stop
            work += 2 * (signed(arc) - backward.offsets[node])
            new = _and_not(bits, seen)
            if _any(new):
                _set(bfs.arriving, node, new)
                bfs.arrivals[arrivals] = node
                arrivals += 1
    return arrivals, work


@step
def _push(bfs: MultiSourceBfs, forward: Csr, active: int) -> int:
    arrivals = 0
    for node in bfs.active[:active]:
        bits = _get(bfs.seen, node)
        for arc in range(np.uint64(forward.offsets[node]), np.uint64(forward.offsets[node + 1])):
            _prefetch_ahead(bfs.seen, forward, arc)
            _prefetch_ahead(bfs.arriving, forward, arc)
            neighbor = forward.neighbors[arc]
            new = _and_not(bits, _get(bfs.seen, neighbor))
            if _any(new):
                earlier = _get(bfs.arriving, neighbor)
                if not _any(earlier):
                    bfs.arrivals[arrivals] = neighbor
                    arrivals += 1
                _set(bfs.arriving, neighbor, _or(earlier, new))
    return arrivals


@step
def first_level(bfs: MultiSourceBfs, sources: Nodes) -> Level:
    arrivals = 0
    bfs.all_searches[:] = 0
    for search, source in enumerate(sources):
        if not _any(_get(bfs.arriving, source)):
            bfs.arrivals[arrivals] = source
            arrivals += 1
        bit = np.uint64(1) << np.uint64(search & 63)
        bfs.arriving[4 * np.int64(source) + (search >> 6)] |= bit
        bfs.all_searches[search >> 6] |= bit
    return Level(0, arrivals, 0, 0)


@step
def next_level(bfs: MultiSourceBfs, network: CsrGraph, level: Level) -> Level:
    """Advance all searches by one level. A level with no arrivals is the last, and leaves the scratch clean."""
    touched, fan_out, forward, backward = level.touched, 0, network.forward, network.backward
    for index, node in enumerate(bfs.arrivals[: level.arrivals]):
        seen = _get(bfs.seen, node)
        if not _any(seen):
            bfs.touched[touched] = node
            touched += 1
        _set(bfs.seen, node, _or(seen, _get(bfs.arriving, node)))
        _set(bfs.arriving, node, _NONE)
        bfs.active[index] = node
        fan_out += forward.offsets[node + 1] - forward.offsets[node]
    if _PUSH_COST * fan_out > len(backward.neighbors) + len(backward.offsets):
        arrivals, work = _pull(bfs, backward)
    else:
        arrivals, work = _push(bfs, forward, level.arrivals), 2 * _PUSH_COST * fan_out
    for node in bfs.touched[: 0 if arrivals else touched]:
        _set(bfs.seen, node, _NONE)
    return Level(level.distance + 1, arrivals, touched, level.work + work + _NODE_COST * level.arrivals)


@step
def _add_to_nodes(
    bfs: MultiSourceBfs, arrivals: int, accumulator: SparseAccumulator, first: float, second: float
) -> None:
    for node in bfs.arrivals[:arrivals]:
        bits = _get(bfs.arriving, node)
        searches = popcount(bits[0]) + popcount(bits[1]) + popcount(bits[2]) + popcount(bits[3])
        add(accumulator, node, searches * first, searches * second)


@step
def _add_to_searches(
    bfs: MultiSourceBfs, arrivals: int, accumulator: SparseAccumulator, first_row: int, amount: float
) -> int:
    work = 0
    for node in bfs.arrivals[:arrivals]:
        for word, bits in enumerate(_get(bfs.arriving, node)):
            while bits:
                bfs.arrivals_by_search[64 * word + lowest_bit(bits)] += 1
                bits &= bits - np.uint64(1)
    for search, count in enumerate(bfs.arrivals_by_search):
        add(accumulator, first_row + search, count * amount, count)
        bfs.arrivals_by_search[search] = 0
        work += 1 + count
    return work


@kernel
def add_multi_source_terms(
    bfs: MultiSourceBfs,
    network: CsrGraph,
    terms: Terms,
    sources: Nodes,
    first_row: int,
    floor: int,
    accumulator: SparseAccumulator,
) -> int:
    """Search from up to `WIDTH` sources, and return the work.

    With no `floor` (below 0) this adds what `add_searches` does. With one it adds each term and its square,
    as `add_samples` does.
    """
    level, work = first_level(bfs, sources), 0
    while level.arrivals:
        if floor >= 0:
            sample = term(terms, max(level.distance, floor))
            _add_to_nodes(bfs, level.arrivals, accumulator, sample, sample * sample)
        elif level.distance and first_row < 0:
            _add_to_nodes(bfs, level.arrivals, accumulator, term(terms, level.distance), 1.0)
        elif level.distance:
            work += _add_to_searches(bfs, level.arrivals, accumulator, first_row, term(terms, level.distance))
        level = next_level(bfs, network, level)
    return work + level.work
