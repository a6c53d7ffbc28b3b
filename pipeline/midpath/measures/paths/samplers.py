"""Samplers of shares of shortest paths."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.buffers import read_only
from midpath.graph.parts import can_be_inner, is_directed, is_weighted, node_count, reversed_network
from midpath.kernels.arrays import Floats, Ints, Network
from midpath.kernels.credit import Credited, Sink, new_ledger
from midpath.kernels.dag import Dag, new_dag
from midpath.kernels.shares import Search, Share, credit_pairs, credit_sources, most_work, new_search
from midpath.kernels.tally import harvest, new_tally
from midpath.measures.paths.credited import score_count
from midpath.measures.paths.traffic import Demand, Traffic, keys


class Entries(NamedTuple):
    """The positive amounts of a batch, one by one: the sample's place in the batch, the score, and the amount."""

    samples: Ints
    scores: Ints
    amounts: Floats
    work: int


@dataclass(frozen=True, eq=False)
class PathSampler(Sampler):
    network: Network
    credited: Credited
    # The number of scores, where some of them are credited by no node.
    size: int | None = field(default=None, kw_only=True)

    @cached_property
    def scores(self) -> int:
        return self.size or score_count(self.credited)

    @property
    def most_work(self) -> int:
        return most_work(self.network)

    @property
    def thread_bytes(self) -> int:
        """Per node, the search and a slot in the DAG. Per score, the tally and two sets of sums being merged."""
        return ((57 if is_weighted(self.network) else 9) + 4) * node_count(self.network) + (24 + 32) * self.scores

    @property
    def _edges(self) -> int:
        return len(self.network.forward.neighbors) // (1 if is_directed(self.network) else 2)

    def _scratch(self) -> tuple[Search, Dag]:
        nodes = node_count(self.network)
        return scratch(new_search, nodes, is_weighted(self.network)), scratch(new_dag, nodes, self._edges)

    def _harvested(self, batch: Batch, work: int) -> Sums:
        return Sums.of(self.scores, batch.size, work, *harvest(scratch(new_tally, self.scores)))


@dataclass(frozen=True, eq=False)
class Pairs(PathSampler):
    """A sample is a score's share of the shortest paths of one pair, drawn from `traffic`. It lies in [0, 1]."""

    traffic: Traffic
    share: Share = Share.EXACT

    def draw(self, batch: Batch) -> Sums:
        _, work = self._credit(scratch(new_tally, self.scores), self._drawn(batch), 0)
        return self._harvested(batch, work)

    def entries(self, batch: Batch) -> Entries:
        """The same samples as `draw`, before they are added up."""
        ledger, drawn = scratch(new_ledger, self.scores), self._drawn(batch)
        parts, done, work = [], 0, 0
        while done < batch.size:
            done, searched = self._credit(ledger, drawn, done)
            work += searched
            parts.append([column[: ledger.size[0]].copy() for column in ledger[:3]])
            ledger.size[0] = 0
        samples, scores, amounts = map(np.concatenate, zip(*parts, strict=True))
        return Entries(samples, scores, amounts, work)

    def can_be_positive(self) -> NDArray[np.bool_]:
        """False for scores whose every sample is sure to be 0."""
        credited = self.credited
        if len(credited.edge_starts):
            return np.ones(self.scores, bool)
        inner = can_be_inner(self.network) & (credited.gain > 0 if len(credited.gain) else True)
        if not len(credited.score_of):
            return inner
        return np.isin(np.arange(self.scores), credited.score_of[inner])

    def _drawn(self, batch: Batch) -> tuple[Ints, Ints, Ints]:
        words = batch.words()
        return *self.traffic.pairs(words), keys(words)

    def _credit(self, sink: Sink, drawn: tuple[Ints, Ints, Ints], first: int) -> tuple[int, int]:
        return credit_pairs(self.network, *self._scratch(), sink, self.credited, int(self.share), *drawn, first)


@dataclass(frozen=True, eq=False)
class _SourceSampler(PathSampler):
    @property
    def thread_bytes(self) -> int:
        """A pair's DAG is tiny, but a source's may hold every node and edge."""
        return super().thread_bytes + 48 * node_count(self.network) + 8 * self._edges

    def _credit(self, demand: Demand, *, linear: bool = False, flipped: bool = False) -> int:
        network = reversed_network(self.network) if flipped else self.network
        tally, credited = scratch(new_tally, self.scores), self.credited._replace(flipped=flipped)
        weights = demand.supply, read_only(demand.level), read_only(demand.mass)
        sources = demand.sources.astype(np.int64)
        return credit_sources(network, *self._scratch(), tally, credited, sources, *weights, linear)


@dataclass(frozen=True, eq=False)
class EverySource(_SourceSampler):
    """Sample i is a score's shares, times their weights, over the pairs from one of the demand's sources (Brandes).

    Nodes are numbered by degree, so the sources are taken with a long stride. Any run of samples then
    costs about the same as any other, and the first few tell the cost of the rest.
    """

    demand: Demand

    def draw(self, batch: Batch) -> Sums:
        return self._harvested(batch, self._credit(self.demand.part(_strided(batch, len(self.demand.sources)))))

    def alone(self, place: int) -> Sums:
        """The sample of the source at this place in the demand."""
        work = self._credit(self.demand.part(np.array([place])))
        return Sums.of(self.scores, 1, work, *harvest(scratch(new_tally, self.scores)))


class LinearSources(_SourceSampler):
    """A sample is a score's mean share over the pairs from one uniform node, or to it, with linear scaling.

    A share counts by how far along its path the score lies, seen from the sampled end, so being next to that end
    adds little variance (Geisberger, Sanders and Schultes, "Better approximation of betweenness centrality"). The
    two ends' factors add up to 1, so the mean is half that of `Pairs` on uniform traffic.
    """

    def draw(self, batch: Batch) -> Sums:
        words, nodes = batch.words(), node_count(self.network)
        ends = (words[:, 0] % np.uint64(nodes)).astype(np.uint32)
        backward = (words[:, 1] & np.uint64(is_directed(self.network))).astype(bool)
        work = 0
        for flipped in False, True:
            sources = ends[backward == flipped]
            demand = Demand(sources, np.full(len(sources), 1 / (nodes - 1)), np.empty(0))
            work += self._credit(demand, linear=True, flipped=flipped)
        return self._harvested(batch, work)


def _strided(batch: Batch, size: int) -> Ints:
    """The batch's part of a fixed order of 0 to `size`, any run of which is evenly spread."""
    stride = int(size * 0.618) + 1
    while math.gcd(stride, size) > 1:
        stride += 1
    places = np.arange(batch.start, batch.stop, dtype=np.uint64) + np.uint64(1)
    return (places * np.uint64(stride) % np.uint64(size)).astype(np.int64)
