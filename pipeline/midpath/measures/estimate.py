"""Means within an absolute ε: by sampling under the default rule, or exactly where that is less work."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from midpath._options import RunOptions
from midpath.bounds.absolute import AbsoluteRule, fewest_samples
from midpath.bounds.pilot import Goal, PilotRule
from midpath.bounds.rule import FixedSize
from midpath.engine.loop import Loop
from midpath.engine.sampler import Sampler
from midpath.kernels.arrays import Floats

# A few searches of the exact method tell its cost. They are run if they add this little to the sampling.
_TRIAL_SIZE = 16
_TRIAL_PART = 0.03
# No sample costs less than this, in arcs scanned.
_LEAST_WORK = 200


class Estimate(NamedTuple):
    """Scores, each within its half-width of the truth. There are no half-widths if the scores are exact."""

    scores: Floats
    half_widths: Floats | None = None


@dataclass(frozen=True)
class Exact:
    """An exact method: the scores are `scale` times the sums of the sampler's first `size` samples."""

    sampler: Sampler
    size: int
    scale: float

    def run(self, loop: Loop) -> Estimate | None:
        """The scores, unless a budget ran out."""
        sums = loop.run("exact", self.sampler, FixedSize(self.size))
        return Estimate(sums.dense()[:, 0] * self.scale) if sums.count == self.size else None

    def most_work(self, loop: Loop) -> float:
        return self.size * self.sampler.most_work if self.size <= loop.samples_left() else math.inf

    def likely_work(self, loop: Loop, sampling_work: float) -> float:
        """Far less than `most_work` where searches reach little of the graph, which only a trial can show."""
        worth_a_trial = _TRIAL_SIZE * self.sampler.most_work < _TRIAL_PART * sampling_work
        if worth_a_trial and _TRIAL_SIZE < self.size <= loop.samples_left() - _TRIAL_SIZE:
            return self.size * loop.run("trial", self.sampler, FixedSize(_TRIAL_SIZE)).work_per_sample()
        return self.most_work(loop)


def estimate(loop: Loop, sampler: Sampler, scale: float, options: RunOptions, rival: Exact | None = None) -> Estimate:
    """Estimate `scale` times the sampler's means, unless `rival` is counted to be less work."""
    goal = Goal(options.target_epsilon, options.delta, scale, loop.samples_left())
    timed = options.max_seconds is not None
    if goal.epsilon is None and options.samples is None:
        goal = replace(goal, likely_work=loop.thread_work() * loop.threads())

    rival_work = rival.most_work(loop) if rival else math.inf
    if rival and not timed and rival_work <= fewest_samples(goal) * _LEAST_WORK and (exact := rival.run(loop)):
        return exact

    pilot = loop.run("pilot", sampler, PilotRule(goal, min(rival_work, loop.thread_work())))
    rule = AbsoluteRule(pilot, goal)
    most_samples = math.inf
    if rival:
        sampling_work = rule.forecast * pilot.work_per_sample()
        rival_work = rival.likely_work(loop, sampling_work)
        if not timed and rival_work <= sampling_work and (exact := rival.run(loop)):
            return exact
        # Time may run out in the exact method, so first sample for as much work, to have an answer then.
        break_even = math.ceil(min(rival_work / pilot.work_per_sample(), 2**62))
        if timed and break_even + rival.size <= loop.samples_left():
            most_samples = break_even

    sums = loop.run("sampling", sampler, rule, pilot=pilot, most_samples=most_samples)
    if rival and sums.count == most_samples < rule.check(sums).size and (exact := rival.run(loop)):
        return exact
    return Estimate(*rule.intervals(sums))
