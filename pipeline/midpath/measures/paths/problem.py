"""What a method is given, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from midpath.bounds.rule import FixedSize
from midpath.engine.loop import Loop
from midpath.engine.work_limit import WorkLimit
from midpath.graph.parts import node_count, reach_bounds
from midpath.kernels.arrays import Floats
from midpath.kernels.shares import search_work
from midpath.measures.paths.core import Core, can_split
from midpath.measures.paths.samplers import EverySource, Pairs

# A few searches of the exact method tell its cost. They are run if they add this little to the sampling.
_TRIAL_SIZE = 16
_TRIAL_PART = 0.03
# Less work than this is over before more kernels could be loaded.
_WORTH_SPLITTING = 2**26


class Estimate(NamedTuple):
    """Scores, each within its half-width of the truth. There are no half-widths if the scores are exact."""

    method: str
    scores: Floats
    half_widths: Floats | None = None


def work_limit(searches: EverySource, reduced: Callable[[], EverySource] | None = None) -> WorkLimit:
    """The limit on sampling where these `searches`, or the `reduced` ones, would give the exact scores."""
    sources = len(searches.demand.sources)

    @cache
    def close_bound() -> float:
        sampler = reduced() if reduced else searches
        nodes, arcs = (bound[sampler.demand.sources].sum() for bound in reach_bounds(sampler.network))
        return search_work(sampler.network, float(nodes), float(arcs))

    def exact_work(at_stake: float) -> float:
        # The close bound takes several passes over the graph on one thread, so it waits until far more is at stake.
        return close_bound() if at_stake > math.sqrt(sources) * searches.most_work else sources * searches.most_work

    return WorkLimit(sources, exact_work)


@dataclass(frozen=True)
class Exact:
    """The scores are `scale` times the sums over all the sampler's sources."""

    sampler: EverySource
    scale: float | Floats

    @property
    def size(self) -> int:
        return len(self.sampler.demand.sources)

    def run(self, loop: Loop, *, budgeted: bool = True) -> Estimate | None:
        """The scores, unless a budget ran out."""
        sampler, known = self._reduced
        size = len(sampler.demand.sources)
        sums = loop.run("exact", sampler, FixedSize(size), budgeted=budgeted, exact=True)
        return Estimate("exact", (known + sums.dense()[:, 0]) * self.scale) if sums.count == size else None

    def complete(self, loop: Loop) -> Estimate:
        """The scores, whatever the budgets say."""
        estimate = self.run(loop, budgeted=False)
        assert estimate
        return estimate

    def work_limit(self) -> WorkLimit:
        return work_limit(self.sampler, lambda: self._reduced[0])

    def as_fallback_for(self, loop: Loop, sample: Callable[[], Estimate]) -> Estimate:
        """What `sample` returns, unless that would cost several times as much as the exact scores."""
        with loop.limited(self.work_limit()):
            return sample()
        return self.complete(loop)

    @cached_property
    def _reduced(self) -> tuple[EverySource, float | Floats]:
        """A sampler with no more sources, and what its sums lack."""
        network, credited, demand = self.sampler.network, self.sampler.credited, self.sampler.demand
        is_uniform = self.size == node_count(network) and bool(np.all(demand.supply == 1))
        is_uniform &= not len(demand.level) and not len(demand.mass)
        if is_uniform and can_split(network, credited) and self.size * self.sampler.most_work > _WORTH_SPLITTING:
            core = Core(network, credited)
            if core.members <= self.size:
                return core.every_source(), core.separated
        return self.sampler, 0.0

    def most_work(self, loop: Loop) -> float:
        return self.size * self.sampler.most_work if self.size <= loop.samples_left() else math.inf

    def likely_work(self, loop: Loop, sampling_work: float) -> float:
        """Far less than `most_work` where searches reach little of the graph, which only a trial can show."""
        worth_a_trial = _TRIAL_SIZE * self.sampler.most_work < _TRIAL_PART * sampling_work
        if worth_a_trial and _TRIAL_SIZE < self.size <= loop.samples_left() - _TRIAL_SIZE:
            return self.size * loop.run("trial", self.sampler, FixedSize(_TRIAL_SIZE)).work_per_sample()
        return self.most_work(loop)


@dataclass(frozen=True)
class Problem:
    """The scores are `scale` times the means of `pairs`, and `exact` gives them without sampling.

    Where one run solves several problems, `tag` is added to each one's phases to set its random numbers apart.
    """

    pairs: Pairs
    scale: float
    exact: Exact
    tag: str = ""
