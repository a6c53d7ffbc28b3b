"""Samplers whose samples are searches for distances."""

from dataclasses import dataclass, field

import numpy as np

from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.buffers import read_only
from midpath.graph.parts import is_weighted, node_count
from midpath.kernels.arrays import Bytes, Floats, Network, Nodes
from midpath.kernels.distance_sums import Terms, add_samples, add_searches, near_parts
from midpath.kernels.shares import most_work
from midpath.kernels.sweep import Sweep, new_sweep
from midpath.kernels.tally import Tally, harvest, new_tally
from midpath.kernels.wide import WIDTH, add_wide, new_wide

# The floor of harmonic samples in a wide search. The nodes below it are a node's neighbours.
WIDE_FLOOR = 2


@dataclass(frozen=True, eq=False)
class _Searches(Sampler):
    """Searches from `sources`: one at a time or, if `wide`, `WIDTH` at once."""

    network: Network
    terms: Terms
    sources: Nodes
    wide: bool
    # By node. A distance below the floor counts as the floor.
    floor: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)

    @property
    def scores(self) -> int:
        return node_count(self.network)

    @property
    def most_work(self) -> int:
        return most_work(self.network) // (16 if self.wide else 1)

    @property
    def grain(self) -> int:
        """Single searches come several to a batch, as their sums have a row for every node."""
        return WIDTH if self.wide else 8

    @property
    def thread_bytes(self) -> int:
        """Per node: the search, the tally, and two sets of sums on their way to be merged."""
        return ((76 if self.wide else 44) + 24 + 32) * node_count(self.network)

    def _sweep(self) -> Sweep:
        return scratch(new_sweep, node_count(self.network), is_weighted(self.network))

    def _add_wide(self, sources: Nodes, first_row: int, floor: int, tally: Tally) -> int:
        state, work = scratch(new_wide, node_count(self.network)), 0
        for start in range(0, len(sources), WIDTH):
            row, some = first_row + start if first_row >= 0 else first_row, read_only(sources[start : start + WIDTH])
            work += add_wide(state, self.network, self.terms, some, row, floor, tally)
        return work

    def _tallied(self, sources: Nodes, *, first_row: int = -1) -> Sums:
        tally, sources = scratch(new_tally, node_count(self.network)), read_only(sources.view())
        if self.wide:
            work = self._add_wide(sources, first_row, -1, tally)
        else:
            floors = read_only(self.floor.view())
            work = add_searches(self._sweep(), self.network.forward, self.terms, sources, first_row, floors, tally)
        return Sums.of(self.scores, len(sources), work, *harvest(tally))


class FromEach(_Searches):
    """Sample i searches from `sources[i]`. Every other node that it reaches gets its term, and a count of 1."""

    def draw(self, batch: Batch) -> Sums:
        return self._tallied(self.sources[batch.start : batch.stop])


class OwnSearches(_Searches):
    """Row i gets the terms of all nodes that `sources[i]` reaches, and their number."""

    @property
    def scores(self) -> int:
        return len(self.sources)

    def draw(self, batch: Batch) -> Sums:
        return self._tallied(self.sources[batch.start : batch.stop], first_row=batch.start)


@dataclass(frozen=True, eq=False)
class RandomSources(_Searches):
    """A sample is a target's term for a uniform one of `sources`, less that of its `pivot`.

    `floor` and `pivot` are empty where they are not used. A wide search has no pivots, and one floor for all.
    """

    targets: Nodes
    pivot: Nodes

    def draw(self, batch: Batch) -> Sums:
        sources = self.sources[batch.words()[:, 0] % np.uint64(len(self.sources))]
        if self.wide:
            # Nearly every node is reached, so the tally's own array is the sums.
            tally = new_tally(self.scores)
            work = self._add_wide(sources, -1, WIDE_FLOOR if self.terms.harmonic else 0, tally)
            return Sums(self.scores, batch.size, work, None, tally.values)
        latest, sums = scratch(np.empty, self.scores), np.zeros((self.scores, 2))
        targets, floor, pivot = (read_only(array.view()) for array in (self.targets, self.floor, self.pivot))
        rows = self.network.forward
        work = add_samples(self._sweep(), rows, self.terms, sources, targets, floor, pivot, latest, sums)
        return Sums(self.scores, batch.size, work, None, sums)


@dataclass(frozen=True, eq=False)
class NearParts(_Searches):
    """Row i gets the near part and the floor of `sources[i]`, from a search back over about `budget` arcs."""

    counted: Bytes
    budget: float

    @property
    def scores(self) -> int:
        return len(self.sources)

    @property
    def most_work(self) -> int:
        return min(int(20 * self.budget) + 100, super().most_work)

    def draw(self, batch: Batch) -> Sums:
        nodes, counted = read_only(self.sources[batch.start : batch.stop]), read_only(self.counted.view())
        parts = np.empty((batch.size, 2))
        work = near_parts(self._sweep(), self.network.backward, self.terms, counted, nodes, self.budget, parts)
        return Sums.of(self.scores, batch.size, work, np.arange(batch.start, batch.stop), parts)
