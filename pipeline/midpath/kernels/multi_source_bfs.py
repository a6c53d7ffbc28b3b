"""256 breadth-first searches at once, one bit each.

A node's four words say which searches have reached it. Where the searches run abreast, as they do in a small
world, one scan of an arc serves them all. A crowded level is pulled: each unfinished node gathers the bits of
its neighbours. A sparse one is pushed from the nodes that have new bits, so a search that reaches little costs
little.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from midpath.kernels.accumulator import SparseAccumulator, add
from midpath.kernels.arrays import Csr, CsrGraph, Ints, Nodes, signed
from midpath.kernels.jit import kernel, step
from midpath.kernels.primitives import lowest_bit, popcount, prefetch
from midpath.kernels.sssp import Terms, term

WIDTH = 256
# Pushing over an arc takes about as long as pulling over this many.
_PUSH_COST = 4
_NODE_COST = 12
_STRIDE, _AHEAD = np.uint64(8), np.uint64(24)

_Words: TypeAlias = NDArray[np.uint64]
_Bits: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_ZERO = np.uint64(0)
_NONE = (_ZERO, _ZERO, _ZERO, _ZERO)


class MultiSourceBfs(NamedTuple):
    """`seen` and `arriving` have four words per node, and `everyone` those of the searches in use."""

    seen: _Words
    arriving: _Words
    everyone: _Words
    # The nodes with bits in `seen`, those that got some in the last level, and those with bits in `arriving`.
    touched: Nodes
    active: Nodes
    arrivals: Nodes
    arrivals_by_search: Ints


class Level(NamedTuple):
    """The first `arrivals` of `Wide.arrivals` are reached at this distance. `work` is that of all levels so far."""

    distance: int
    arrivals: int
    touched: int
    work: int


def new_multi_source_bfs(nodes: int) -> MultiSourceBfs:
    seen, arriving = _aligned_words(4 * nodes), _aligned_words(4 * nodes)
    touched, active, arrivals = (np.empty(nodes, np.uint32) for _ in range(3))
    return MultiSourceBfs(seen, arriving, np.zeros(4, np.uint64), touched, active, arrivals, np.zeros(WIDTH, np.int64))


def _aligned_words(size: int) -> _Words:
    """No node's words straddle two cache lines."""
    words = np.zeros(size + 4, np.uint64)
    return words[-words.ctypes.data % 32 // 8 :][:size]


@step
def _get(words: _Words, node: int) -> _Bits:
    first = np.uint64(4 * np.int64(node))
    return words[first], words[first + np.uint64(1)], words[first + np.uint64(2)], words[first + np.uint64(3)]


@step
def _set(words: _Words, node: int, bits: _Bits) -> None:
    for word in range(4):
        words[np.uint64(4 * np.int64(node) + word)] = bits[word]


@step
def _either(a: _Bits, b: _Bits) -> _Bits:
    return a[0] | b[0], a[1] | b[1], a[2] | b[2], a[3] | b[3]


@step
def _without(a: _Bits, b: _Bits) -> _Bits:
    return a[0] & ~b[0], a[1] & ~b[1], a[2] & ~b[2], a[3] & ~b[3]


@step
def _any(bits: _Bits) -> bool:
    return bool((bits[0] | bits[1] | bits[2] | bits[3]) != _ZERO)


@step
def _look_ahead(words: _Words, rows: Csr, arc: int) -> None:
    ahead = min(np.uint64(arc) + _AHEAD, np.uint64(len(rows.neighbors) - 1))
    prefetch(words, 4 * signed(rows.neighbors[ahead]))


@step
def _pull(multi_source: MultiSourceBfs, inward: Csr) -> tuple[int, int]:
    """Fill `arriving`. Return the number of nodes with new bits, and the work."""
    arrivals, work, everyone = 0, len(inward.offsets), _get(multi_source.everyone, 0)
    for node in range(len(inward.offsets) - 1):
        bits = seen = _get(multi_source.seen, node)
        if _any(_without(everyone, seen)):
            arc, last = np.uint64(inward.offsets[node]), np.uint64(inward.offsets[node + 1])
            # Hubs come first in a row, and in the late levels they alone have every search.
            while arc < last and _any(_without(everyone, bits)):
                stop = min(arc + _STRIDE, last)
                for place in range(arc, stop):
                    _look_ahead(multi_source.seen, inward, place)
                    bits = _either(bits, _get(multi_source.seen, inward.neighbors[place]))
                arc = stop
            work += 2 * (signed(arc) - inward.offsets[node])
            new = _without(bits, seen)
            if _any(new):
                _set(multi_source.arriving, node, new)
                multi_source.arrivals[arrivals] = node
                arrivals += 1
    return arrivals, work


@step
def _push(multi_source: MultiSourceBfs, outward: Csr, active: int) -> int:
    arrivals = 0
    for node in multi_source.active[:active]:
        bits = _get(multi_source.seen, node)
        for arc in range(np.uint64(outward.offsets[node]), np.uint64(outward.offsets[node + 1])):
            _look_ahead(multi_source.seen, outward, arc)
            _look_ahead(multi_source.arriving, outward, arc)
            neighbor = outward.neighbors[arc]
            new = _without(bits, _get(multi_source.seen, neighbor))
            if _any(new):
                earlier = _get(multi_source.arriving, neighbor)
                if not _any(earlier):
                    multi_source.arrivals[arrivals] = neighbor
                    arrivals += 1
                _set(multi_source.arriving, neighbor, _either(earlier, new))
    return arrivals


@step
def first_level(multi_source: MultiSourceBfs, sources: Nodes) -> Level:
    arrivals = 0
    multi_source.everyone[:] = 0
    for search, source in enumerate(sources):
        if not _any(_get(multi_source.arriving, source)):
            multi_source.arrivals[arrivals] = source
            arrivals += 1
        bit = np.uint64(1) << np.uint64(search & 63)
        multi_source.arriving[4 * np.int64(source) + (search >> 6)] |= bit
        multi_source.everyone[search >> 6] |= bit
    return Level(0, arrivals, 0, 0)


@step
def next_level(multi_source: MultiSourceBfs, network: CsrGraph, level: Level) -> Level:
    """The searches that arrive one step further on. A level with no arrivals is the last, and leaves all clean."""
    touched, fan_out, outward, inward = level.touched, 0, network.forward, network.backward
    for place, node in enumerate(multi_source.arrivals[: level.arrivals]):
        seen = _get(multi_source.seen, node)
        if not _any(seen):
            multi_source.touched[touched] = node
            touched += 1
        _set(multi_source.seen, node, _either(seen, _get(multi_source.arriving, node)))
        _set(multi_source.arriving, node, _NONE)
        multi_source.active[place] = node
        fan_out += outward.offsets[node + 1] - outward.offsets[node]
    if _PUSH_COST * fan_out > len(inward.neighbors) + len(inward.offsets):
        arrivals, work = _pull(multi_source, inward)
    else:
        arrivals, work = _push(multi_source, outward, level.arrivals), 2 * _PUSH_COST * fan_out
    for node in multi_source.touched[: 0 if arrivals else touched]:
        _set(multi_source.seen, node, _NONE)
    return Level(level.distance + 1, arrivals, touched, level.work + work + _NODE_COST * level.arrivals)


@step
def _add_to_nodes(
    multi_source: MultiSourceBfs, arrivals: int, accumulator: SparseAccumulator, first: float, second: float
) -> None:
    for node in multi_source.arrivals[:arrivals]:
        bits = _get(multi_source.arriving, node)
        searches = popcount(bits[0]) + popcount(bits[1]) + popcount(bits[2]) + popcount(bits[3])
        add(accumulator, node, searches * first, searches * second)


@step
def _add_to_searches(
    multi_source: MultiSourceBfs, arrivals: int, accumulator: SparseAccumulator, first_row: int, amount: float
) -> int:
    work = 0
    for node in multi_source.arrivals[:arrivals]:
        for word, bits in enumerate(_get(multi_source.arriving, node)):
            while bits:
                multi_source.arrivals_by_search[64 * word + lowest_bit(bits)] += 1
                bits &= bits - np.uint64(1)
    for search, count in enumerate(multi_source.arrivals_by_search):
        add(accumulator, first_row + search, count * amount, count)
        multi_source.arrivals_by_search[search] = 0
        work += 1 + count
    return work


@kernel
def add_multi_source_terms(
    multi_source: MultiSourceBfs,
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
    level, work = first_level(multi_source, sources), 0
    while level.arrivals:
        if floor >= 0:
            sample = term(terms, max(level.distance, floor))
            _add_to_nodes(multi_source, level.arrivals, accumulator, sample, sample * sample)
        elif level.distance and first_row < 0:
            _add_to_nodes(multi_source, level.arrivals, accumulator, term(terms, level.distance), 1.0)
        elif level.distance:
            work += _add_to_searches(multi_source, level.arrivals, accumulator, first_row, term(terms, level.distance))
        level = next_level(multi_source, network, level)
    return work + level.work
