"""The samplers for closeness, whose samples are single-source searches, and the totals that they add up to."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from midpath.algorithms.closeness.source_groups import SourceGroup
from midpath.bounds.rule import Sums
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.buffers import read_only
from midpath.graph.structure import is_weighted, node_count, reversed_network
from midpath.kernels.accumulator import SparseAccumulator, drain, new_accumulator
from midpath.kernels.arrays import Bytes, CsrGraph, Floats, Nodes
from midpath.kernels.betweenness import max_work
from midpath.kernels.multi_source_bfs import WIDTH, add_multi_source_terms, new_multi_source_bfs
from midpath.kernels.sssp import Sssp, Terms, add_samples, add_searches, harmonic_floors, new_sssp

# The floor of harmonic samples in a multi-source BFS. The nodes below it are a node's neighbours.
MULTI_SOURCE_FLOOR = 2


@dataclass(frozen=True, eq=False)
class _Searches(Sampler):
    """Searches from `sources`, one at a time or, by multi-source BFS, `WIDTH` at once."""

    network: CsrGraph
    terms: Terms
    sources: Nodes
    multi_source: bool
    # By node. A distance below the floor counts as the floor.
    floor: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)

    @property
    def n_scores(self) -> int:
        return node_count(self.network)

    @property
    def max_work(self) -> int:
        return max_work(self.network) // (16 if self.multi_source else 1)

    @property
    def grain(self) -> int:
        """Single searches come several to a batch, as their sums have a row for every node."""
        return WIDTH if self.multi_source else 8

    @property
    def thread_bytes(self) -> int:
        """Per node: the search, the accumulator, and two sets of sums being merged."""
        return ((76 if self.multi_source else 44) + 24 + 32) * node_count(self.network)

    def _sssp(self) -> Sssp:
        return scratch(new_sssp, node_count(self.network), is_weighted(self.network))

    def _add_multi_source(self, sources: Nodes, first_row: int, floor: int, accumulator: SparseAccumulator) -> int:
        state, work = scratch(new_multi_source_bfs, node_count(self.network)), 0
        for start in range(0, len(sources), WIDTH):
            row, some = first_row + start if first_row >= 0 else first_row, read_only(sources[start : start + WIDTH])
            work += add_multi_source_terms(state, self.network, self.terms, some, row, floor, accumulator)
        return work

    def _accumulated(self, sources: Nodes, *, first_row: int = -1) -> Sums:
        accumulator, sources = scratch(new_accumulator, node_count(self.network)), read_only(sources.view())
        if self.multi_source:
            work = self._add_multi_source(sources, first_row, -1, accumulator)
        else:
            floors = read_only(self.floor.view())
            work = add_searches(self._sssp(), self.network.forward, self.terms, sources, first_row, floors, accumulator)
        return Sums.of(self.n_scores, len(sources), work, *drain(accumulator))


class EachSourceSampler(_Searches, stored_as="FromEach"):
    """Sample i searches from `sources[i]`. Every other node that it reaches gets its term, and a count of 1."""

    def draw(self, batch: Batch) -> Sums:
        return self._accumulated(self.sources[batch.start : batch.stop])


class PerNodeSampler(_Searches, stored_as="OwnSearches"):
    """Row i gets the terms of all nodes that `sources[i]` reaches, and their number."""

    @property
    def n_scores(self) -> int:
        return len(self.sources)

    def draw(self, batch: Batch) -> Sums:
        return self._accumulated(self.sources[batch.start : batch.stop], first_row=batch.start)


@dataclass(frozen=True, eq=False)
class RandomSourceSampler(_Searches, stored_as="RandomSources"):
    """A sample is a target's term for a uniform one of `sources`, less that of its `pivot`.

    `floor` and `pivot` are empty where they are not used. A multi-source BFS has no pivots, and one floor for all.
    """

    targets: Nodes
    pivot: Nodes

    def draw(self, batch: Batch) -> Sums:
        sources = self.sources[batch.words()[:, 0] % np.uint64(len(self.sources))]
        if self.multi_source:
            # Nearly every node is reached, so the accumulator's own array is the sums.
            accumulator = new_accumulator(self.n_scores)
            work = self._add_multi_source(sources, -1, MULTI_SOURCE_FLOOR if self.terms.harmonic else 0, accumulator)
            return Sums(self.n_scores, batch.size, work, None, accumulator.values)
        latest, sums = scratch(np.empty, self.n_scores), np.zeros((self.n_scores, 2))
        targets, floor, pivot = (read_only(array.view()) for array in (self.targets, self.floor, self.pivot))
        work = add_samples(self._sssp(), self.network.forward, self.terms, sources, targets, floor, pivot, latest, sums)
        return Sums(self.n_scores, batch.size, work, None, sums)


@dataclass(frozen=True, eq=False)
class NearFieldSampler(_Searches, stored_as="NearParts"):
    """Row i gets the near part and the floor of `sources[i]`, from a search back over about `budget` arcs."""

    counted: Bytes
    budget: float

    @property
    def n_scores(self) -> int:
        return len(self.sources)

    @property
    def max_work(self) -> int:
        return min(int(20 * self.budget) + 100, super().max_work)

    def draw(self, batch: Batch) -> Sums:
        nodes, counted = read_only(self.sources[batch.start : batch.stop]), read_only(self.counted.view())
        parts = np.empty((batch.size, 2))
        work = harmonic_floors(self._sssp(), self.network.backward, self.terms, counted, nodes, self.budget, parts)
        return Sums.of(self.n_scores, batch.size, work, np.arange(batch.start, batch.stop), parts)


class DistanceSums:
    """Each node's sum of terms, put together from exact and estimated parts.

    `bounds` has a row each for the estimate, the lower and the upper bound. `reaching` counts the nodes that reach each
    node, and is always exact.
    """

    def __init__(self, loop: Loop, network: CsrGraph, terms: Terms) -> None:
        self.loop, self.network, self.terms = loop, network, terms
        self.bounds = np.zeros((3, node_count(network)))
        self.reaching = np.zeros(node_count(network))
        # False once a method that proves no bound has given an estimate.
        self.is_bounded = True

    def add_exact(self, sources: Nodes, *, counted: bool) -> None:
        """Add these sources' terms for every node that they reach."""
        if len(sources):
            sampler = EachSourceSampler(self.network, self.terms, sources, multi_source=not is_weighted(self.network))
            total, reaching = self.loop.complete("exact", sampler, len(sources), counted=counted).dense().T
            self.bounds += total
            self.reaching += reaching

    def add_estimate(self, group: SourceGroup, targets: Nodes, bounds: Iterable[Floats]) -> None:
        """Add the estimate, lower and upper bound of the group's sum for these of its targets."""
        nodes = group.numbers[targets]
        for own, added in zip(self.bounds, bounds, strict=True):
            own[nodes] += added
        self.reaching[nodes] += len(group.sources) - np.isin(targets, group.sources, kind="table")

    def replace_by_exact(self, nodes: Nodes, *, multi_source: bool, counted: bool) -> None:
        """Replace all that was added for these nodes by the result of their own searches. This comes last."""
        if len(nodes):
            sampler = PerNodeSampler(reversed_network(self.network), self.terms, nodes, multi_source)
            sums = self.loop.complete("own searches", sampler, len(nodes), counted=counted)
            self.bounds[:, nodes], self.reaching[nodes] = sums.dense().T
