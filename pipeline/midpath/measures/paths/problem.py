"""What a method is given, and what it returns."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from midpath.bounds.rule import FixedSize
from midpath.engine.loop import Loop
from midpath.kernels.arrays import Floats
from midpath.measures.paths.samplers import EverySource, Pairs

# A few searches of the exact method tell its cost. They are run if they add this little to the sampling.
_TRIAL_SIZE = 16
_TRIAL_PART = 0.03


class Estimate(NamedTuple):
    """Scores, each within its half-width of the truth. There are no half-widths if the scores are exact."""

    method: str
    scores: Floats
    half_widths: Floats | None = None


@dataclass(frozen=True)
class Exact:
    """The scores are `scale` times the sums over all the sampler's sources."""

    sampler: EverySource
    scale: float | Floats

    @property
    def size(self) -> int:
        return len(self.sampler.demand.sources)

    def run(self, loop: Loop) -> Estimate | None:
        """The scores, unless a budget ran out."""
        sums = loop.run("exact", self.sampler, FixedSize(self.size))
        return Estimate("exact", sums.dense()[:, 0] * self.scale) if sums.count == self.size else None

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
