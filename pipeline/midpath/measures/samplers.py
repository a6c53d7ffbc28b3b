"""Samplers of shares of shortest paths."""

import math
from dataclasses import dataclass

import numpy as np

from midpath._errors import InputError
from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler, scratch
from midpath.graph.parts import is_directed, is_weighted, node_count
from midpath.kernels.arrays import Ints, Network
from midpath.kernels.dag import Dag, new_dag
from midpath.kernels.shares import Search, credit_pairs, credit_sources, most_work, new_search, was_blurred
from midpath.kernels.tally import Tally, harvest, new_tally


@dataclass(frozen=True, eq=False)
class _PathSampler(Sampler):
    network: Network

    @property
    def scores(self) -> int:
        return node_count(self.network)

    @property
    def most_work(self) -> int:
        return most_work(self.network)

    @property
    def thread_bytes(self) -> int:
        """Per node: the search, a slot in the DAG, the tally, and two sets of sums on their way to be merged."""
        return ((57 if is_weighted(self.network) else 9) + 4 + 24 + 32) * self.scores

    @property
    def _edges(self) -> int:
        return len(self.network.forward.neighbors) // (1 if is_directed(self.network) else 2)

    def _scratch(self) -> tuple[Search, Dag, Tally]:
        return (
            scratch(new_search, self.scores, is_weighted(self.network)),
            scratch(new_dag, self.scores, self._edges),
            scratch(new_tally, self.scores),
        )

    def _sums(self, batch: Batch, work: int, search: Search, tally: Tally) -> Sums:
        sums = Sums.of(self.scores, batch.size, work, *harvest(tally))
        if was_blurred(search):
            raise InputError(
                "Some weights are below a trillionth of the routes they lie on, so detours over them cannot be told "
                "from ties. Pass --min-weight X, with X at least a billionth of the longest route."
            )
        return sums


class UniformPairs(_PathSampler):
    """A sample is a node's share of the shortest paths of a uniform ordered pair, so its mean is b(v)."""

    def pairs(self, batch: Batch) -> tuple[Ints, Ints]:
        words = batch.words()
        sources = (words[:, 0] % np.uint64(self.scores)).astype(np.int64)
        others = (words[:, 1] % np.uint64(self.scores - 1)).astype(np.int64)
        return sources, others + (others >= sources)

    def draw(self, batch: Batch) -> Sums:
        search, dag, tally = self._scratch()
        work = credit_pairs(self.network, search, dag, tally, *self.pairs(batch))
        return self._sums(batch, work, search, tally)


class EverySource(_PathSampler):
    """Sample i is a node's shares summed over the pairs that start at one source. Samples 0 to n cover them all.

    Nodes are numbered by degree, so the sources are taken with a long stride. Any run of samples then
    costs about the same as any other, and the first few tell the cost of the rest.
    """

    @property
    def thread_bytes(self) -> int:
        """A pair's DAG is tiny, but a source's may hold every node and edge."""
        return super().thread_bytes + 32 * self.scores + 8 * self._edges

    def draw(self, batch: Batch) -> Sums:
        search, dag, tally = self._scratch()
        work = credit_sources(self.network, search, dag, tally, strided(batch, self.scores))
        return self._sums(batch, work, search, tally)


def strided(batch: Batch, size: int) -> Ints:
    """The batch's part of a fixed order of 0 to `size`, any run of which is evenly spread."""
    stride = int(size * 0.618) + 1
    while math.gcd(stride, size) > 1:
        stride += 1
    places = np.arange(batch.start, batch.stop, dtype=np.uint64) + np.uint64(1)
    return (places * np.uint64(stride) % np.uint64(size)).astype(np.int64)
