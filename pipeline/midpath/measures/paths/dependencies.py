"""The dependencies of single sources on a few nodes: the samples that `compare` is made of."""

from dataclasses import dataclass

import numpy as np

from midpath.bounds.chain import Chain, capped_ratios
from midpath.bounds.sums import Sums
from midpath.engine.sampler import Batch, Sampler
from midpath.kernels.arrays import Floats, Ints
from midpath.measures.paths.samplers import EverySource

_STEPS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Dependencies(Sampler):
    """A sample is one source: a uniform one or, `in_order`, the one with the sample's number.

    With k chosen nodes, the sums have these rows:

    - `score_rows`: f_i, the source's dependency on node i over n − 2, which is the most it can be.
    - `pair_rows`: min(1, f_i/f_j), at i·k + j. Where i is j, that is 1 if f_i is positive.
    - If `traced`, a row at source·k + i after those, with Σf_i and the number of times the source was drawn.
      The seed tells which sample drew which source, so these rows are all that a chain needs, however long it is.
    """

    searches: EverySource
    in_order: bool = False
    traced: bool = False

    @property
    def chosen(self) -> int:
        return self.searches.scores

    @property
    def sources(self) -> int:
        return len(self.searches.demand.sources)

    @property
    def score_rows(self) -> range:
        return range(self.chosen)

    @property
    def pair_rows(self) -> range:
        return range(self.chosen, self.chosen + self.chosen**2)

    @property
    def scores(self) -> int:
        return self.pair_rows.stop + self.traced * self.sources * self.chosen

    @property
    def most_work(self) -> int:
        return self.searches.most_work + self.chosen**2

    @property
    def thread_bytes(self) -> int:
        return self.searches.thread_bytes + 4 * 24 * self.pair_rows.stop

    def draw(self, batch: Batch) -> Sums:
        drawn = np.arange(batch.start, batch.stop) if self.in_order else self._proposals(batch)[0]
        sources, repeats = np.unique(drawn, return_counts=True)
        dependencies, work = np.zeros((len(sources), self.chosen)), batch.size * self.chosen**2
        for row, source in enumerate(sources.tolist()):
            alone = self.searches.alone(source)
            dependencies[row] = np.minimum(alone.dense()[:, 0] / (self.sources - 2), 1.0)
            work += alone.work * int(repeats[row])
        pairs = np.stack([_moments(capped_ratios(dependencies, versus), repeats) for versus in self.score_rows], axis=1)
        index, values = [np.arange(self.pair_rows.stop)], [_moments(dependencies, repeats), pairs.reshape(-1, 2)]
        if self.traced:
            rows, nodes = np.nonzero(dependencies)
            index.append(self.pair_rows.stop + sources[rows] * self.chosen + nodes)
            values.append(np.column_stack([dependencies[rows, nodes] * repeats[rows], repeats[rows]]))
        return Sums.of(self.scores, batch.size, work, np.concatenate(index), np.concatenate(values))

    def chain(self, sums: Sums, seed: int, phase: str) -> Chain:
        """The chain whose proposals are the samples in these traced sums."""
        traced = (sums.listed() >= self.pair_rows.stop) & (sums.values[:, 1] > 0)
        owners, nodes = np.divmod(sums.listed()[traced] - self.pair_rows.stop, self.chosen)
        known, rows = np.unique(owners, return_inverse=True)
        # The last row is for the sources that depend on none of the nodes.
        dependencies, row_of = np.zeros((len(known) + 1, self.chosen)), np.full(self.sources, len(known))
        dependencies[rows, nodes] = sums.values[traced, 0] / sums.values[traced, 1]
        row_of[known] = np.arange(len(known))
        chain, samples = Chain(dependencies), Batch(seed, phase, 0, sums.count)
        for start in range(0, sums.count, _STEPS_AT_ONCE):
            sources, proposed, uniforms = self._proposals(samples.part(start, _STEPS_AT_ONCE))
            chain.advance(row_of[sources], proposed, uniforms)
        return chain

    def _proposals(self, batch: Batch) -> tuple[Ints, Ints, Floats]:
        """Each sample's source and, for the chain, its node and the number that decides its acceptance."""
        words = batch.words()
        sources, nodes = (words[:, :2] % np.array([self.sources, self.chosen], np.uint64)).astype(np.int64).T
        return sources, nodes, (words[:, 2] >> np.uint64(11)) * 2.0**-53


def _moments(samples: Floats, repeats: Ints) -> Floats:
    """Σf and Σf² of each column. A matrix product would add in an order that depends on the machine."""
    weighted = samples * repeats[:, None]
    return np.column_stack([weighted.sum(axis=0), (weighted * samples).sum(axis=0)])


def part(sums: Sums, rows: range) -> Sums:
    """These rows alone. Every draw lists them and all before them."""
    if not sums.count:
        return Sums.empty(len(rows))
    return Sums(len(rows), sums.count, sums.work, None, sums.values[rows.start : rows.stop])
