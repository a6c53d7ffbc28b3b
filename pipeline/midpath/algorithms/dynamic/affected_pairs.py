"""Finding the retained pairs whose shortest paths a batch of changes may affect.

A pair's shortest paths change only if a changed edge (u, v) lay on one before or lies on one now. Either way
d(s, u) + length + d(v, t) is at most the pair's old distance, in the graph that has the edges of both versions. A node
that comes or goes stands for all its edges, as an edge of length 0 from it to itself.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.rule import Rule, Sums, Verdict
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.buffers import read_only
from midpath.graph.patch import Patched, ends_of
from midpath.graph.structure import can_be_interior, node_count, reversed_network
from midpath.kernels.arrays import ABSENT, Csr, CsrGraph, Floats, Nodes, Words
from midpath.kernels.betweenness import max_work
from midpath.kernels.dynamic import Ends, mark_affected, record_distances
from midpath.kernels.multi_source_bfs import WIDTH, new_multi_source_bfs
from midpath.kernels.sssp import new_sssp, sssp_from

# What it costs to test a pair against one probe, and against those of a multi-source BFS, in arcs scanned.
_TEST_COST, _MULTI_SOURCE_TEST_COST = 4, 24
# A multi-source BFS in a small world costs about as much as this many plain ones.
_MULTI_SOURCE_COST = 3


class Probes(NamedTuple):
    """The changed edges that the pairs are tested against."""

    tails: Nodes
    heads: Nodes
    lengths: Floats


def probes_for(patched: Patched, known: int) -> Probes:
    """The graph had `known` nodes before. Pairs that end at a node that comes or goes need no probe, as they move."""
    tails, heads = ends_of(patched.changed.keys)
    passing = patched.numbers == ABSENT
    passing[known:] = True
    edges = ~(passing[tails] | passing[heads])
    nodes = np.flatnonzero(passing & can_be_interior(patched.union) if passing.any() else []).astype(np.uint32)
    lengths = np.append(patched.changed.lengths[edges], np.zeros(len(nodes)))
    return Probes(np.append(tails[edges], nodes), np.append(heads[edges], nodes), lengths)


@dataclass(frozen=True, eq=False)
class AffectedPairFilter(Sampler, stored_as="Screen"):
    """A sample tests every pair against a group of probes. The sums have a row for each pair that it marks."""

    network: CsrGraph
    directed: bool
    weighted: bool
    probes: Probes
    ends: Ends
    distance: Floats

    @property
    def n_scores(self) -> int:
        return len(self.distance)

    @property
    def max_work(self) -> int:
        if self.weighted:
            return 2 * max_work(self.network) + _TEST_COST * (2 - self.directed) * self.n_scores
        return (
            _MULTI_SOURCE_COST * (1 + self.directed) * max_work(self.network) + _MULTI_SOURCE_TEST_COST * self.n_scores
        )

    @property
    def thread_bytes(self) -> int:
        nodes = node_count(self.network)
        return 60 * nodes + 40 * self.n_scores if self.weighted else 112 * nodes + 400 * min(nodes, 2 * self.n_scores)

    @property
    def _group(self) -> int:
        return 1 if self.weighted else WIDTH if self.directed else WIDTH // 2

    def marked(self, loop: Loop, budget: float) -> NDArray[np.bool_] | None:
        """Whether each pair may be affected, or None if finding out would take more work than the budget."""
        groups = math.ceil(len(self.probes.tails) / self._group)
        sums = loop.run("finding affected pairs", self, _WithinBudget(groups, self.max_work, budget))
        return sums.dense()[:, 0] > 0 if sums.count == groups else None

    def draw(self, batch: Batch) -> Sums:
        marked, work = np.zeros(self.n_scores, bool), 0
        for group in range(batch.start, batch.stop):
            # The last group is filled up with repeats.
            chosen = np.minimum(group * self._group + np.arange(self._group), len(self.probes.tails) - 1)
            probes = Probes(self.probes.tails[chosen], self.probes.heads[chosen], self.probes.lengths[chosen])
            near, searched = self._by_dijkstra(probes) if self.weighted else self._by_bfs(probes)
            marked |= near
            work += searched
        index = np.flatnonzero(marked)
        return Sums(self.n_scores, batch.size, work, index, np.ones((len(index), 1)))

    def _by_dijkstra(self, probe: Probes) -> tuple[NDArray[np.bool_], int]:
        before, backward_work = self._distances(self.network.backward, probe.tails[0])
        after, forward_work = self._distances(self.network.forward, probe.heads[0])
        sources, targets = self.ends
        route = before[sources] + after[targets]
        if not self.directed:
            route = np.minimum(route, after[sources] + before[targets])
        near = (route + probe.lengths[0] <= self.distance) & (route < np.inf)
        return near, backward_work + forward_work + _TEST_COST * (2 - self.directed) * self.n_scores

    def _distances(self, csr: Csr, source: int) -> tuple[Floats, int]:
        state = scratch(new_sssp, node_count(self.network), True)
        size, work = sssp_from(state, csr, int(source), np.inf)
        distances = np.full(node_count(self.network), np.inf)
        distances[state.order[:size]] = state.distance[:size]
        return distances, work

    def _by_bfs(self, probes: Probes) -> tuple[NDArray[np.bool_], int]:
        """On an undirected graph the tails and the heads share one search, which then tests both directions."""
        tails, heads, lengths = probes
        hop = np.packbits(np.resize(lengths > 0, WIDTH), bitorder="little").view("<u8")
        sources, targets = self.ends
        if self.directed:
            before, (source_rows,), work = self._planes(reversed_network(self.network), tails, sources)
            after, (target_rows,), more = self._planes(self.network, heads, targets)
        else:
            before, (source_rows, target_rows), work = self._planes(self.network, np.append(tails, heads), *self.ends)
            after, more = before, 0
        near, turn = np.empty(self.n_scores, bool), 0 if self.directed else 2
        mark_affected(before, after, turn, hop, Ends(source_rows, target_rows), read_only(self.distance), near)
        return near, work + more + _MULTI_SOURCE_TEST_COST * self.n_scores

    def _planes(self, network: CsrGraph, starts: Nodes, *wanted: Nodes) -> tuple[Words, list[Nodes], int]:
        """The wanted nodes' distances from the starts as bit planes, the row of each of those nodes, and the work."""
        row_of = np.full(node_count(network), ABSENT, np.uint32)
        for nodes in wanted:
            row_of[nodes] = 0
        listed = np.flatnonzero(row_of == 0)
        row_of[listed] = np.arange(len(listed))
        digits = int(self.distance.max(initial=1, where=self.distance < np.inf)).bit_length()
        planes = np.zeros((len(listed), 1 + digits, 4), np.uint64)
        work = record_distances(scratch(new_multi_source_bfs, len(row_of)), network, starts, row_of, planes)
        return planes, [row_of[nodes] for nodes in wanted], work


@dataclass(frozen=True)
class _WithinBudget(Rule):
    """Goes on, in rounds that double, for as long as all `size` samples look set to stay within the budget."""

    size: int
    likely_work: float
    budget: float

    def check(self, sums: Sums) -> Verdict:
        affordable = self.size * (sums.work_per_sample() if sums.count else self.likely_work) <= self.budget
        return Verdict(min(2 * sums.count + 1, self.size) if affordable else 0, self.size)
