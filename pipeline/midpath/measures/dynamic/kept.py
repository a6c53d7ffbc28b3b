"""The first so many pairs of a stream, with their sums, and the ways to draw more and to search some again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from midpath.bounds.rule import FixedSize, Rule, Verdict
from midpath.bounds.sums import Sums
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch, scratch
from midpath.graph.parts import node_count
from midpath.kernels.arrays import Floats, Ints, Network, Nodes
from midpath.kernels.kept import credit_kept
from midpath.kernels.tally import Tally, add_sparse, harvest, new_tally
from midpath.measures.dynamic.seats import pair_ends
from midpath.measures.paths.credited import nodes_of
from midpath.measures.paths.samplers import PathSampler

# So many rows that sums with them are always sparse.
_ROWS = 2**60


class Kept(NamedTuple):
    """The rows of the nodes in `credited`, as in `Sums`; and for each pair, its distance and the work of its search."""

    credited: Ints
    values: Floats
    distance: Floats
    work: Floats

    @classmethod
    def empty(cls, columns: int) -> "Kept":
        return cls(np.empty(0, np.int64), np.empty((0, columns)), np.empty(0), np.empty(0))

    @property
    def size(self) -> int:
        return len(self.distance)

    def sums(self, nodes: int) -> Sums:
        return Sums(nodes, self.size, int(self.work.sum()), self.credited, self.values)

    def plus(self, other: "Kept", sign: int = 1) -> "Kept":
        """With the other's sums added or subtracted."""
        if not len(other.credited):
            return self
        index, values = add_sparse(self.credited.copy(), self.values.copy(), other.credited, sign * other.values)
        if sign < 0:
            left = values[:, 0] > 0
            index, values = index[left], np.maximum(values[left], 0)
        return self._replace(credited=index, values=values)

    def followed_by(self, other: "Kept") -> "Kept":
        distance, work = np.append(self.distance, other.distance), np.append(self.work, other.work)
        return self.plus(other)._replace(distance=distance, work=work)


def _new_tally(nodes: int, columns: int) -> Tally:
    return new_tally(nodes)._replace(values=np.zeros((nodes, columns)))


@dataclass(frozen=True, eq=False)
class Stream(PathSampler):
    """Sample j is the pair `numbers[j]`, or else `first + j`. Its row in the sums comes after the nodes' rows."""

    seats: Nodes
    name: str
    columns: int
    first: int = 0
    numbers: Ints | None = None

    @classmethod
    def of(cls, network: Network, seats: Nodes, name: str, columns: int) -> "Stream":
        return cls(network, nodes_of(network), seats, name, columns, size=_ROWS)

    @property
    def nodes(self) -> int:
        return node_count(self.network)

    @property
    def thread_bytes(self) -> int:
        return PathSampler(self.network, self.credited).thread_bytes + 24 * (self.columns - 2) * self.nodes

    def draw(self, batch: Batch) -> Sums:
        places = np.arange(batch.start, batch.stop)
        numbers = self.first + places if self.numbers is None else self.numbers[places]
        tally, facts = scratch(_new_tally, self.nodes, self.columns), np.zeros((batch.size, self.columns))
        ends = pair_ends(self.seats, batch.seed, self.name, numbers)
        credit_kept(self.network, *self._scratch(), tally, ends, numbers, facts)
        index, values = harvest(tally)
        index, work = np.append(index, self.nodes + places), int(facts[:, 1].sum())
        return Sums(_ROWS, batch.size, work, index, np.vstack([values, facts]))

    def grown(self, loop: Loop, kept: Kept, rule: Rule, like: Kept) -> tuple[Kept, Sums]:
        """`kept` with as many more pairs as the rule wants, and their sums. Pairs cost what those of `like` did."""
        continued = _Continued(self, kept, rule)
        drawn = loop.run(self.name, replace(self, first=kept.size), continued, pilot=like.sums(self.nodes))
        return continued.joined(drawn)

    def searched(self, loop: Loop, phase: str, numbers: Ints, like: Kept) -> Kept:
        """These pairs alone."""
        sampler, rule = replace(self, numbers=numbers), FixedSize(len(numbers), len(numbers))
        return self.parted(loop.run(f"{self.name}, {phase}", sampler, rule, pilot=like.sums(self.nodes)))

    def parted(self, drawn: Sums) -> Kept:
        if not drawn.count:
            return Kept.empty(self.columns)
        facts = drawn.values[-drawn.count :]
        return Kept(drawn.listed()[: -drawn.count], drawn.values[: -drawn.count], facts[:, 0], facts[:, 1])


class _Continued(Rule):
    """A rule that sees the kept pairs before those that the loop draws."""

    def __init__(self, stream: Stream, kept: Kept, rule: Rule) -> None:
        self._stream, self._kept, self._rule = stream, kept, rule
        self._latest: tuple[Sums, Kept, Sums] | None = None

    def joined(self, drawn: Sums) -> tuple[Kept, Sums]:
        if self._latest is None or self._latest[0] is not drawn:
            both = self._kept.followed_by(self._stream.parted(drawn)) if drawn.count else self._kept
            self._latest = drawn, both, both.sums(self._stream.nodes)
        return self._latest[1:]

    def check(self, sums: Sums) -> Verdict:
        verdict = self._rule.check(self.joined(sums)[1])
        return Verdict(verdict.size - self._kept.size, verdict.forecast - self._kept.size)

    def error(self, sums: Sums) -> float | None:
        return self._rule.error(self.joined(sums)[1])
