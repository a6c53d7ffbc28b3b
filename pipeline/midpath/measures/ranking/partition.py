"""The framework of Thai, Thai, Vu and Dinh, "SaPHyRa: a learning theory approach to ranking nodes in large networks".

A score is the chance that a random sample hits its node. The sample space is cut in two: a part that is summed
exactly, and the rest, which is sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from midpath import _events
from midpath._errors import InputError
from midpath.bounds.absolute import AbsoluteRule
from midpath.bounds.doubling import DoublingRule, first_size
from midpath.bounds.pilot import Goal, PilotRule
from midpath.bounds.rule import FixedSize
from midpath.bounds.sums import Sums
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch, Sampler
from midpath.kernels.arrays import Floats
from midpath.measures.paths.problem import Estimate


@dataclass(frozen=True)
class Partition:
    """A centrality of your own, for `rank(graph, partition=...)`. Arrays have one entry per node to be ranked.

    exact: each node's score from the part of the sample space that is summed exactly.
    weight: the probability of the rest of the space.
    draw: `draw(rng, count)` takes `count` independent samples from the rest, with all their randomness from the
        numpy generator `rng`, and returns how many of them hit each node. Any thread or worker may call it.
    most_hits: the most nodes that one sample can hit. The VC cap rests on it.
    """

    exact: ArrayLike
    weight: float
    draw: Callable[[np.random.Generator, int], ArrayLike]
    most_hits: int


class Split(NamedTuple):
    """The scores are `exact` plus `weight` times the sampler's means."""

    exact: Floats
    weight: float
    sampler: Sampler
    most_hits: int


@dataclass(frozen=True, eq=False)
class _OwnDraws(Sampler):
    hits: Callable[[np.random.Generator, int], ArrayLike]
    size: int

    @property
    def scores(self) -> int:
        return self.size

    @property
    def most_work(self) -> int:
        """Its cost is unknown. This makes batches of about a thousand."""
        return 4096

    @property
    def thread_bytes(self) -> int:
        return 48 * self.size

    def draw(self, batch: Batch) -> Sums:
        hits = np.asarray(self.hits(np.random.default_rng(batch.part(batch.start, 1).words()[0]), batch.size), float)
        if hits.shape != (self.size,) or not ((hits >= 0) & (hits <= batch.size) & (hits == np.rint(hits))).all():
            raise InputError(f"Partition.draw must return {self.size} whole numbers from 0 to count, one per node.")
        return Sums(self.size, batch.size, batch.size * self.most_work, None, np.column_stack([hits, hits]))


def split_of(partition: object, size: int) -> Split:
    if not isinstance(partition, Partition):
        raise InputError(f"partition= must return a midpath.Partition, not a {type(partition).__name__}.")
    exact = np.array(partition.exact, float)
    if exact.shape != (size,) or not ((exact >= 0) & (exact <= 1)).all():
        raise InputError(f"Partition.exact must hold {size} numbers from 0 to 1, one per node.")
    if not 0 <= partition.weight <= 1 or partition.most_hits < 1:
        raise InputError("A Partition needs a weight from 0 to 1, and most_hits of at least 1.")
    return Split(exact, float(partition.weight), _OwnDraws(partition.draw, size), int(partition.most_hits))


def by_default_rule(loop: Loop, split: Split, goal: Goal, method: str) -> Estimate:
    if not split.weight:
        return Estimate("exact", split.exact)
    goal = replace(goal, scale=split.weight)
    pilot = loop.run("pilot", split.sampler, PilotRule(goal, loop.thread_work()))
    rule = AbsoluteRule(pilot, goal)
    rest, half_widths = rule.intervals(loop.run("sampling", split.sampler, rule, pilot=pilot))
    return Estimate(method, split.exact + rest, half_widths)


def by_doubling(loop: Loop, split: Split, epsilon: float, delta: float) -> Estimate:
    """The sampler's samples must be 0 or 1."""
    if not split.weight:
        return Estimate("exact", split.exact)
    if split.weight <= epsilon:  # The rest is too small to matter, and a rejection sampler might never find it.
        return Estimate("saphyra", split.exact, np.full(len(split.exact), split.weight))
    tolerance = epsilon / split.weight
    pilot = loop.run("pilot", split.sampler, FixedSize(first_size(tolerance, delta)))
    rule = DoublingRule(pilot, tolerance, delta, split.most_hits)
    sums = loop.run("sampling", split.sampler, rule, pilot=pilot)
    if rule.bernstein_widths(sums).max() > tolerance:
        _events.note("Sampling stopped at the VC cap, whose constant of 0.5 rests on experiments and not on a proof.")
    rest = split.weight * sums.dense()[:, 0] / sums.count
    return Estimate("saphyra", split.exact + rest, np.minimum(split.weight * rule.half_widths(sums), epsilon))
