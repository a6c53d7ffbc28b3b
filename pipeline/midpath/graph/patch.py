"""A graph with some nodes and edges changed, made by splicing its rows and not by sorting them again.

Nodes keep their order and new ones come last, so a patched graph is no longer numbered by degree. An edge is a key, its
tail above its head; an undirected one has its lower end first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from midpath.graph.buffers import read_only, to_arrow
from midpath.graph.csr import Graph
from midpath.graph.lengths import scale_to_whole
from midpath.kernels.arc_lists import Arcs
from midpath.kernels.arrays import Csr, CsrGraph, Floats, Ints, Nodes
from midpath.kernels.dag import ABSENT
from midpath.kernels.dynamic import Ends, Words, find_arcs

_HALF = np.uint64(32)


class Delta(NamedTuple):
    """What some changes amount to. `ids` are those of the graph's nodes and then of the new ones."""

    ids: pa.Array
    gone: Nodes
    # The edges that are to be there, and their weights: 1 on a graph without.
    put: Words
    weights: Floats
    # The edges that are there and are to go, those of the `gone` nodes among them.
    dropped: Words


class Patched(NamedTuple):
    graph: Graph
    # The old graph and the new in one, each edge at its lesser length, with the nodes of the delta.
    union: CsrGraph
    # The edges that differ, at their lengths in the union, and how many of them are new and dropped.
    changed: Arcs
    added: int
    removed: int
    # For each node of the union, its number in the new graph or ABSENT.
    numbers: Nodes
    delta: Delta


def edge_keys(tails: NDArray[np.integer], heads: NDArray[np.integer], directed: bool) -> Words:
    if not directed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    keys: Words = tails.astype(np.uint64) << _HALF | heads.astype(np.uint64)
    return keys


def ends_of(keys: Words) -> Ends:
    return Ends((keys >> _HALF).astype(np.uint32), keys.astype(np.uint32))


def located(rows: Csr, keys: Words) -> tuple[Ints, NDArray[np.bool_]]:
    """Where each arc is or would be inserted, and whether it is there."""
    places, found = np.empty(len(keys), np.int64), np.empty(len(keys), bool)
    find_arcs(rows, read_only(keys), places, found)
    return places, found


def listed_edges(graph: Graph) -> tuple[Ends, Floats]:
    """Each edge once, by rising key, and its weight."""
    offsets, heads, lengths = graph.network.forward
    tails = np.repeat(np.arange(graph.nodes, dtype=np.uint32), np.diff(offsets))
    once = slice(None) if graph.directed else tails < heads
    ends = Ends(tails[once], heads[once])
    return ends, lengths[once] / 10.0**graph.decimals if graph.weighted else np.ones(len(ends.sources))


def edges_at(graph: Graph, nodes: list[int]) -> Words:
    """The edges that begin or end at these nodes, each once."""
    keys = [np.empty(0, np.uint64)]
    for rows in _sides(graph, graph.network):
        for node in nodes:
            others = rows.neighbors[rows.offsets[node] : rows.offsets[node + 1]]
            owners = np.full(len(others), node, np.uint32)
            tails, heads = (owners, others) if rows is graph.network.forward else (others, owners)
            keys.append(edge_keys(tails, heads, graph.directed))
    return np.unique(np.concatenate(keys))


def patch(graph: Graph, delta: Delta) -> Patched:
    """If the new weights need another unit of length, all lengths are in that one."""
    return _patched(*_in_common_unit(graph, delta.weights), delta)


def in_whole_lengths(old: Graph, patched: Patched) -> Patched | None:
    """The same patch between the lengths that are searched, or None if edges outside it have new lengths too."""
    new, delta = patched.graph, patched.delta
    before, after = old.whole_lengths.network, new.whole_lengths.network
    if before is old.network and after is new.network:
        return patched if new.decimals == old.decimals else None
    tails, heads = (patched.numbers[ends] for ends in ends_of(delta.put))
    whole = _patched(replace(old, network=before), _lengths(new, after, edge_keys(tails, heads, new.directed)), delta)
    return whole if np.array_equal(whole.graph.network.forward.lengths, after.forward.lengths) else None


def _patched(graph: Graph, lengths: Floats, delta: Delta) -> Patched:
    """`lengths` are those of the edges that the delta puts."""
    before, nodes = _lengths(graph, graph.network, delta.put), len(delta.ids)
    lighter, heavier = lengths < before, lengths > before
    union = _spliced(graph, graph.network, nodes, delta.put[lighter], lengths[lighter])
    keys = np.concatenate([delta.put[heavier], delta.dropped])
    network = _spliced(graph, union, nodes, keys, np.append(lengths[heavier], np.full(len(delta.dropped), np.inf)))

    numbers, ids = np.zeros(nodes, np.uint32), delta.ids
    numbers[delta.gone] = ABSENT
    staying = np.flatnonzero(numbers != ABSENT)
    numbers[staying] = np.arange(len(staying))
    if len(delta.gone):
        ids, sides = ids.take(to_arrow(staying)), _sides(graph, network)
        rows = [_renumbered(side, staying, numbers) for side in sides]
        network = CsrGraph(rows[0], rows[-1], network.exact_below)
    changed = np.concatenate([delta.put[lighter], keys])
    return Patched(
        replace(graph, network=network, ids=ids, stored={}),
        union,
        Arcs(changed, _lengths(graph, union, changed)),
        int(np.isinf(before).sum()),
        len(delta.dropped),
        numbers,
        delta,
    )


def _sides(graph: Graph, network: CsrGraph) -> list[Csr]:
    return [network.forward, network.backward] if graph.directed else [network.forward]


def _in_common_unit(graph: Graph, weights: Floats) -> tuple[Graph, Floats]:
    """The graph, and the weights as lengths. The unit only ever gets finer, or inexact."""
    lengths = np.append(weights, float(f"1e-{graph.decimals}"))
    unit = scale_to_whole(lengths, graph.nodes + 2 * len(weights))
    if not graph.weighted or not graph.network.exact_below:
        return graph, weights
    if unit == (graph.decimals, graph.network.exact_below):
        return graph, lengths[:-1]
    sides = _sides(graph, graph.network)
    lengths = np.concatenate([*(side.lengths / 10.0**graph.decimals for side in sides), weights])
    unit = scale_to_whole(lengths, graph.nodes + 2 * len(weights))
    *parts, lengths = np.split(lengths, graph.arcs * np.arange(1, len(sides) + 1))
    rows = [side._replace(lengths=read_only(part)) for side, part in zip(sides, parts, strict=True)]
    return replace(graph, network=CsrGraph(rows[0], rows[-1], unit.exact_below), decimals=unit.decimals), lengths


def _lengths(graph: Graph, network: CsrGraph, keys: Words) -> Floats:
    """An edge that is not there is infinitely long."""
    places, found = located(network.forward, keys)
    lengths = np.where(found, 1.0, np.inf)
    if graph.weighted:
        lengths[found] = network.forward.lengths[places[found]]
    return lengths


def _spliced(graph: Graph, network: CsrGraph, nodes: int, keys: Words, lengths: Floats) -> CsrGraph:
    """The network on so many nodes, with these edges at these lengths. Either none is new or none is infinite."""
    if not len(keys) and nodes == len(network.forward.offsets) - 1:
        return network
    turned = keys << _HALF | keys >> _HALF
    if graph.directed:
        forward = _spliced_rows(network.forward, graph.weighted, nodes, Arcs(keys, lengths))
        backward = _spliced_rows(network.backward, graph.weighted, nodes, Arcs(turned, lengths))
    else:
        both = Arcs(np.append(keys, turned), np.tile(lengths, 2))
        forward = backward = _spliced_rows(network.forward, graph.weighted, nodes, both)
    return CsrGraph(forward, backward, network.exact_below)


def _spliced_rows(rows: Csr, weighted: bool, nodes: int, arcs: Arcs) -> Csr:
    order = np.argsort(arcs.keys)
    keys, wanted = arcs.keys[order], arcs.lengths[order]
    (tails, heads), (places, found), cut = ends_of(keys), located(rows, keys), np.isinf(wanted)
    neighbors, lengths = rows.neighbors, rows.lengths
    if weighted and found.any():
        lengths = lengths.copy()
        lengths[places[found]] = wanted[found]
    if cut.any():
        neighbors, lengths = np.delete(neighbors, places[cut]), np.delete(lengths, places[cut]) if weighted else lengths
    if not found.all():
        neighbors = np.insert(neighbors, places[~found], heads[~found])
        lengths = np.insert(lengths, places[~found], wanted[~found]) if weighted else lengths
    offsets = np.pad(rows.offsets, (0, nodes + 1 - len(rows.offsets)), "edge")
    offsets[1:] += np.cumsum(np.bincount(tails[~found], minlength=nodes) - np.bincount(tails[cut], minlength=nodes))
    return Csr(read_only(offsets), read_only(neighbors), read_only(lengths))


def _renumbered(rows: Csr, staying: Ints, numbers: Nodes) -> Csr:
    """The nodes that go have no arcs left, and the others keep their order, so the rows stay sorted."""
    offsets = np.append(rows.offsets[staying], rows.offsets[-1])
    return Csr(read_only(offsets), read_only(numbers[rows.neighbors]), rows.lengths)
