"""Building a contraction hierarchy that counts shortest paths.

Nodes are taken out one by one. Among those that remain, distances and numbers of shortest paths stay what they
were: two arcs that met at the node become a shortcut, unless a strictly shorter route is found. A shortcut that
ties with an arc adds its paths to that arc. The rows that a node has when it goes lead only to nodes that go later.

Numbers of paths multiply along a route and soon outgrow a double, so their logarithms are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from midpath.kernels.arrays import Csr, Floats, Ints, Nodes, signed
from midpath.kernels.dijkstra import ARC_COST, NODE_COST
from midpath.kernels.heap import Heap, clear_heap, min_key, pop, push_or_decrease
from midpath.kernels.jit import kernel, step
from midpath.kernels.primitives import index_in_row

# A search for shorter routes ends after this many nodes. One that ends too soon costs a shortcut, never a wrong count.
_WITNESS_NODES = 400
# What a neighbour that went before adds to a node's priority. It spreads the contraction evenly over the graph.
_LEVEL_STEP = 0.25


class EntryPool(NamedTuple):
    """The entries of all rows. Each is a neighbour, and the length and number of the arc that leads there."""

    neighbors: Nodes
    lengths: Floats
    arcs: Nodes


class DynamicAdjacency(NamedTuple):
    """Rows that can grow. Row v has the arcs out of v, and row `inward + v` those into it.

    On an undirected graph `inward` is 0, and both directions of an edge are one arc.
    """

    start: Ints
    size: Ints
    room: Ints
    inward: int


class ArcPaths(NamedTuple):
    """By arc: the logarithm of its number of paths, and the edges on one of them."""

    log_paths: Floats
    hops: Floats


class ShortcutTriples(NamedTuple):
    """Each says that some paths of `shortcut` are those of `first`, then the node `middle`, then those of `second`."""

    shortcut: Nodes
    first: Nodes
    second: Nodes
    middle: Nodes


class NodeOrder(NamedTuple):
    """A node's priority is its `level`, from the longest chain of neighbours that went before it, plus its `growth`."""

    waiting: Heap
    level: Floats
    growth: Floats
    contracted: Nodes


class WitnessSearch(NamedTuple):
    heap: Heap
    settled: Nodes
    shortest_edge: float


class ContractionCounts(NamedTuple):
    """How much of each table is in use, how often a node was tried, and the work so far."""

    nodes: int
    entries: int
    arcs: int
    triples: int
    tries: int
    work: int


@step
def log_add(left: float, right: float) -> float:
    """ln(e^left + e^right), where `left` may be −∞."""
    return right if left == -np.inf else max(left, right) + math.log1p(math.exp(-abs(left - right)))


@step
def _find(rows: DynamicAdjacency, pool: EntryPool, row: int, neighbor: int) -> int:
    for entry in range(rows.start[row], rows.start[row] + rows.size[row]):
        if pool.neighbors[entry] == neighbor:
            return entry
    return -1


@step
def _set(pool: EntryPool, entry: int, neighbor: int, length: float, arc: int) -> None:
    pool.neighbors[entry], pool.lengths[entry], pool.arcs[entry] = neighbor, length, arc


@step
def _copy(pool: EntryPool, entry: int, to: int) -> None:
    _set(pool, to, pool.neighbors[entry], pool.lengths[entry], pool.arcs[entry])


@step
def _remove(rows: DynamicAdjacency, pool: EntryPool, row: int, neighbor: int) -> None:
    entry = _find(rows, pool, row, neighbor)
    rows.size[row] -= 1
    _copy(pool, rows.start[row] + rows.size[row], entry)


@step
def _put(
    rows: DynamicAdjacency, pool: EntryPool, row: int, neighbor: int, length: float, arc: int, entries: int
) -> int:
    """Add or replace the row's entry for `neighbor`. A full row moves to the pool's end. Return that end."""
    entry = _find(rows, pool, row, neighbor)
    if entry < 0:
        if rows.size[row] == rows.room[row]:
            for place in range(rows.size[row]):
                _copy(pool, rows.start[row] + place, entries + place)
            rows.start[row], rows.room[row] = entries, 2 * rows.size[row] + 2
            entries += rows.room[row]
        entry = rows.start[row] + rows.size[row]
        rows.size[row] += 1
    _set(pool, entry, neighbor, length, arc)
    return entries


@step
def _search(
    witness: WitnessSearch, rows: DynamicAdjacency, pool: EntryPool, source: int, limit: float
) -> tuple[int, int]:
    """Find some routes from `source` that are shorter than `limit`. Return the nodes settled and the work."""
    heap, size, work = witness.heap, 0, 0
    push_or_decrease(heap, source, 0.0)
    while min_key(heap) + witness.shortest_edge < limit and size < _WITNESS_NODES:
        node = witness.settled[size] = pop(heap)
        size += 1
        work += NODE_COST + ARC_COST * rows.size[node]
        reached, first = heap.distance[node], np.uint64(rows.start[node])
        for entry in range(first, first + np.uint64(rows.size[node])):
            if reached + pool.lengths[entry] < limit:
                push_or_decrease(heap, pool.neighbors[entry], reached + pool.lengths[entry])
    return size, work


@step
def _propose(
    witness: WitnessSearch, rows: DynamicAdjacency, pool: EntryPool, triples: ShortcutTriples, node: int, count: int
) -> tuple[int, int]:
    """List the shortcuts that `node` needs, from joint `count` on, as places in its two rows.

    Return the new number of joints, and the work.
    """
    ins, outs, work = rows.start[rows.inward + node], rows.start[node], 0
    for first in range(rows.size[rows.inward + node]):
        tail, before = pool.neighbors[ins + first], pool.lengths[ins + first]
        seconds, longest = rows.size[node] if rows.inward else first, 0.0
        for second in range(seconds):
            if pool.neighbors[outs + second] != tail:
                longest = max(longest, pool.lengths[outs + second])
        if not longest:
            continue
        size, searched = _search(witness, rows, pool, tail, before + longest)
        work += searched
        for second in range(seconds):
            rival = witness.heap.distance[pool.neighbors[outs + second]]
            triples.first[count], triples.second[count] = first, second
            count += before + pool.lengths[outs + second] <= rival
        clear_heap(witness.heap)
        for settled in witness.settled[:size]:
            witness.heap.distance[settled] = np.inf
    return count, work


@step
def _growth(
    rows: DynamicAdjacency,
    pool: EntryPool,
    arcs: ArcPaths,
    triples: ShortcutTriples,
    node: int,
    first_triple: int,
    last_triple: int,
) -> float:
    """What these proposals add over what taking `node` out removes: in arcs, plus in the edges that arcs span."""
    ins, outs = rows.start[rows.inward + node], rows.start[node]
    added, removed, removed_hops = 0.0, 0, 0.0
    for triple in range(first_triple, last_triple):
        added += arcs.hops[pool.arcs[ins + triples.first[triple]]] + arcs.hops[pool.arcs[outs + triples.second[triple]]]
    for row in (node, rows.inward + node):
        removed += rows.size[row]
        for arc in pool.arcs[rows.start[row] : rows.start[row] + rows.size[row]]:
            removed_hops += arcs.hops[arc]
    listed = 1 if rows.inward else 2
    return listed * ((last_triple - first_triple) / removed + added / removed_hops) if removed else 0.0


@step
def _take_out(
    rows: DynamicAdjacency,
    pool: EntryPool,
    arcs: ArcPaths,
    triples: ShortcutTriples,
    node: int,
    done: ContractionCounts,
    last_triple: int,
) -> tuple[int, int]:
    """Put the proposed shortcuts in the place of `node`. Return the new numbers of entries and of arcs."""
    ins, outs, entries, arc_count = rows.start[rows.inward + node], rows.start[node], done.entries, done.arcs
    for head in pool.neighbors[outs : outs + rows.size[node]]:
        _remove(rows, pool, rows.inward + head, node)
    for tail in pool.neighbors[ins : ins + (rows.size[rows.inward + node] if rows.inward else 0)]:
        _remove(rows, pool, tail, node)
    for triple in range(done.triples, last_triple):
        into, out = ins + triples.first[triple], outs + triples.second[triple]
        tail, head = signed(pool.neighbors[into]), signed(pool.neighbors[out])
        first, second, length = pool.arcs[into], pool.arcs[out], pool.lengths[into] + pool.lengths[out]
        entry = _find(rows, pool, tail, head)
        if entry >= 0 and pool.lengths[entry] <= length:
            shortcut = signed(pool.arcs[entry])
        else:
            shortcut, arc_count = arc_count, arc_count + 1
            arcs.log_paths[shortcut], arcs.hops[shortcut] = -np.inf, arcs.hops[first] + arcs.hops[second]
            entries = _put(rows, pool, tail, head, length, shortcut, entries)
            entries = _put(rows, pool, rows.inward + head, tail, length, shortcut, entries)
        arcs.log_paths[shortcut] = log_add(arcs.log_paths[shortcut], arcs.log_paths[first] + arcs.log_paths[second])
        triples.shortcut[triple], triples.middle[triple] = shortcut, node
        triples.first[triple], triples.second[triple] = first, second
    return entries, arc_count


@step
def _room_needed(rows: DynamicAdjacency, pool: EntryPool, node: int) -> tuple[int, int]:
    """The most entries and the most shortcuts that taking `node` out can add."""
    shortcuts, entries = rows.size[node] * rows.size[rows.inward + node], 0
    for row, facing in ((node, rows.inward), (rows.inward + node, signed(0))):
        for neighbor in pool.neighbors[rows.start[row] : rows.start[row] + rows.size[row]]:
            entries += rows.size[facing + neighbor] + 2
    # A row that moves doubles, so all its moves take at most four times its final size.
    return 4 * (entries + 2 * shortcuts), shortcuts + 1


@kernel
def contract(
    rows: DynamicAdjacency,
    pool: EntryPool,
    arcs: ArcPaths,
    triples: ShortcutTriples,
    order: NodeOrder,
    witness: WitnessSearch,
    done: ContractionCounts,
    max_work: int,
) -> tuple[ContractionCounts, int, int]:
    """Take nodes out until none is left, the work passes `max_work`, or a table may be too short for the next.

    Return the progress, and the entries and shortcuts that the next node may add.
    """
    waiting, entries, shortcuts = order.waiting, 0, 0
    while waiting.size[0] and done.work < max_work:
        entries, shortcuts = _room_needed(rows, pool, signed(waiting.nodes[0]))
        if (
            done.entries + entries > len(pool.arcs)
            or done.arcs + shortcuts > len(arcs.hops)
            or done.triples + shortcuts > len(triples.first)
        ):
            break
        node = signed(pop(waiting))
        # Changing the neighbours' rows means finding entries in them, which is dear beside a hub.
        last_triple, tries, work = done.triples, done.tries, done.work + NODE_COST + entries // 8
        # Priorities are brought up to date only here: the level first, as that costs nothing.
        if order.level[node] + order.growth[node] <= min_key(waiting):
            last_triple, searched = _propose(witness, rows, pool, triples, node, done.triples)
            order.growth[node] = _growth(rows, pool, arcs, triples, node, done.triples, last_triple)
            tries, work = tries + 1, work + searched
        if order.level[node] + order.growth[node] > min_key(waiting):
            waiting.distance[node] = np.inf
            push_or_decrease(waiting, node, order.level[node] + order.growth[node])
            done = ContractionCounts(done.nodes, done.entries, done.arcs, done.triples, tries, work)
            continue
        for row in (node, rows.inward + node):
            for neighbor in pool.neighbors[rows.start[row] : rows.start[row] + rows.size[row]]:
                order.level[neighbor] = max(order.level[neighbor], order.level[node] + _LEVEL_STEP)
        order.contracted[done.nodes] = node
        used, arc_count = _take_out(rows, pool, arcs, triples, node, done, last_triple)
        done = ContractionCounts(done.nodes + 1, used, arc_count, last_triple, tries, work)
    return done, entries, shortcuts


@kernel
def enqueue(order: NodeOrder) -> None:
    for node, growth in enumerate(order.growth):
        push_or_decrease(order.waiting, node, growth)


@kernel
def number_arcs(forward: Csr, rows: Csr, starts: Ints, owned: bool, directed: bool, arcs: Nodes) -> None:
    """Give each entry of `rows` the number of its edge: `starts` of its owner, plus its place in the owner's row.

    `owned` says that these are the rows of the arcs' tails. An undirected edge is its higher end's.
    """
    for node in range(len(rows.offsets) - 1):
        for entry in range(rows.offsets[node], rows.offsets[node + 1]):
            other = signed(rows.neighbors[entry])
            owner, end = (node, other) if (owned if directed else other < node) else (other, node)
            arcs[entry] = starts[owner] + index_in_row(forward, owner, end)
