"""Apply node and edge changes to a graph by splicing its CSR arrays, without sorting them again.

Nodes keep their order and new ones come last, so a patched graph is no longer numbered by degree. An edge is a 64-bit
key as in `kernels.arc_lists`; an undirected one has its lower end first.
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
from midpath.kernels.arrays import ABSENT, Csr, CsrGraph, Floats, Ints, Nodes, Words
from midpath.kernels.dynamic import Ends, find_arcs

_HALF = np.uint64(32)


class Delta(NamedTuple):
    """The net effect of some changes. `ids` lists the graph's nodes and then the new ones."""

    ids: pa.Array
    gone: Nodes
    # The edges to insert or reweight, and their weights, which are 1 on an unweighted graph.
    put: Words
    weights: Floats
    # The existing edges to delete, including those of the deleted nodes in `gone`.
    dropped: Words


class Patched(NamedTuple):
    graph: Graph
    # The union of the old and the new graph, on the delta's nodes, with each edge at the lesser of its lengths.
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


def locate_arcs(csr: Csr, keys: Words) -> tuple[Ints, NDArray[np.bool_]]:
    """Return the index in `csr` at which each arc is or would be inserted, and whether it is there."""
    indices, found = np.empty(len(keys), np.int64), np.empty(len(keys), bool)
    find_arcs(csr, read_only(keys), indices, found)
    return indices, found


def listed_edges(graph: Graph) -> tuple[Ends, Floats]:
    """Return each edge once, in key order, and its weight."""
    offsets, heads, lengths = graph.network.forward
    tails = np.repeat(np.arange(graph.nodes, dtype=np.uint32), np.diff(offsets))
    once = slice(None) if graph.directed else tails < heads
    ends = Ends(tails[once], heads[once])
    return ends, lengths[once] / 10.0**graph.decimals if graph.weighted else np.ones(len(ends.sources))


def edges_at(graph: Graph, nodes: list[int]) -> Words:
    """The edges that begin or end at these nodes, each once."""
    keys = [np.empty(0, np.uint64)]
    for csr in _sides(graph, graph.network):
        for node in nodes:
            others = csr.neighbors[csr.offsets[node] : csr.offsets[node + 1]]
            owners = np.full(len(others), node, np.uint32)
            tails, heads = (owners, others) if csr is graph.network.forward else (others, owners)
            keys.append(edge_keys(tails, heads, graph.directed))
    return np.unique(np.concatenate(keys))


def patch(graph: Graph, delta: Delta) -> Patched:
    """Apply `delta`. If the new weights need another unit of length, all lengths are converted to it."""
    return _patched(*_in_common_unit(graph, delta.weights), delta)


def in_whole_lengths(old: Graph, patched: Patched) -> Patched | None:
    """Redo the patch on `whole_lengths`. Return None if that changes the lengths of edges outside the delta too."""
    new, delta = patched.graph, patched.delta
    before, after = old.whole_lengths.network, new.whole_lengths.network
    if before is old.network and after is new.network:
        return patched if new.decimals == old.decimals else None
    tails, heads = (patched.numbers[ends] for ends in ends_of(delta.put))
    whole = _patched(replace(old, network=before), _lengths(new, after, edge_keys(tails, heads, new.directed)), delta)
    return whole if np.array_equal(whole.graph.network.forward.lengths, after.forward.lengths) else None


def _patched(graph: Graph, lengths: Floats, delta: Delta) -> Patched:
    """Apply `delta`, where `lengths` has the lengths of the edges in `delta.put`."""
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
        ids = ids.take(to_arrow(staying))
        sides = [_renumbered(side, staying, numbers) for side in _sides(graph, network)]
        network = CsrGraph(sides[0], sides[-1], network.exact_below)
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
    """Return the graph and the weights as lengths in one unit, which only ever gets finer, or inexact."""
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
    sides = [side._replace(lengths=read_only(part)) for side, part in zip(sides, parts, strict=True)]
    return replace(graph, network=CsrGraph(sides[0], sides[-1], unit.exact_below), decimals=unit.decimals), lengths


def _lengths(graph: Graph, network: CsrGraph, keys: Words) -> Floats:
    """Return the length of each edge, which is infinite if the edge is missing."""
    indices, found = locate_arcs(network.forward, keys)
    lengths = np.where(found, 1.0, np.inf)
    if graph.weighted:
        lengths[found] = network.forward.lengths[indices[found]]
    return lengths


def _spliced(graph: Graph, network: CsrGraph, nodes: int, keys: Words, lengths: Floats) -> CsrGraph:
    """Grow to `nodes` nodes and set these lengths, where ∞ deletes an edge. A call inserts or deletes, never both."""
    if not len(keys) and nodes == len(network.forward.offsets) - 1:
        return network
    reverse_keys = keys << _HALF | keys >> _HALF
    if graph.directed:
        forward = _spliced_csr(network.forward, graph.weighted, nodes, Arcs(keys, lengths))
        backward = _spliced_csr(network.backward, graph.weighted, nodes, Arcs(reverse_keys, lengths))
    else:
        both = Arcs(np.append(keys, reverse_keys), np.tile(lengths, 2))
        forward = backward = _spliced_csr(network.forward, graph.weighted, nodes, both)
    return CsrGraph(forward, backward, network.exact_below)


def _spliced_csr(csr: Csr, weighted: bool, nodes: int, arcs: Arcs) -> Csr:
    order = np.argsort(arcs.keys)
    keys, wanted = arcs.keys[order], arcs.lengths[order]
    (tails, heads), (indices, found), deleted = ends_of(keys), locate_arcs(csr, keys), np.isinf(wanted)
    neighbors, lengths = csr.neighbors, csr.lengths
    if weighted and found.any():
        lengths = lengths.copy()
        lengths[indices[found]] = wanted[found]
    if deleted.any():
        neighbors = np.delete(neighbors, indices[deleted])
        lengths = np.delete(lengths, indices[deleted]) if weighted else lengths
    if not found.all():
        neighbors = np.insert(neighbors, indices[~found], heads[~found])
        lengths = np.insert(lengths, indices[~found], wanted[~found]) if weighted else lengths
    offsets = np.pad(csr.offsets, (0, nodes + 1 - len(csr.offsets)), "edge")
    offsets[1:] += np.cumsum(np.bincount(tails[~found], minlength=nodes) - np.bincount(tails[deleted], minlength=nodes))
    return Csr(read_only(offsets), read_only(neighbors), read_only(lengths))


def _renumbered(csr: Csr, staying: Ints, numbers: Nodes) -> Csr:
    """Drop the deleted nodes. They have no arcs left and the others keep their order, so the rows stay sorted."""
    offsets = np.append(csr.offsets[staying], csr.offsets[-1])
    return Csr(read_only(offsets), read_only(numbers[csr.neighbors]), csr.lengths)
