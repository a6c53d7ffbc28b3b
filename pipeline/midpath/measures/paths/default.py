"""The default rule's methods: `pairs`, `sources`, and `auto`, which takes the least work of those and `exact`."""

import math
from dataclasses import replace
from typing import NamedTuple

from midpath.bounds.absolute import AbsoluteRule, fewest_samples
from midpath.bounds.pilot import Goal, PilotRule
from midpath.bounds.sums import Sums
from midpath.bounds.top import TopRule
from midpath.engine.loop import Loop
from midpath.engine.sampler import Sampler
from midpath.measures.paths.problem import Estimate, Problem
from midpath.measures.paths.samplers import LinearSources
from midpath.measures.paths.traffic import Uniform

# No sample costs less than this, in arcs scanned.
LEAST_WORK = 200
# A method that is asked for by name samples for at least this much work before the top k is found exactly.
_PATIENCE = 2**30


class _Plan(NamedTuple):
    """A way to sample, after its pilot."""

    method: str
    sampler: Sampler
    pilot: Sums
    rule: AbsoluteRule

    @property
    def work(self) -> float:
        return self.rule.forecast * self.pilot.work_per_sample()


def pairs(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    return _named(loop, problem, goal, "pairs")


def sources(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    return _named(loop, problem, goal, "sources")


def auto(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    exact, timed = problem.exact, math.isfinite(loop.seconds_left())
    exact_work = exact.most_work(loop)
    if not timed and exact_work <= fewest_samples(goal) * LEAST_WORK and (scores := exact.run(loop)):
        return scores
    plan = _piloted(loop, problem, goal, "pairs", exact_work)
    exact_work = exact.likely_work(loop, plan.work)
    if isinstance(problem.pairs.traffic, Uniform) and goal.epsilon is not None and math.isinf(goal.most_samples):
        rival_work = min(plan.work, exact_work)
        if (
            fewest_samples(replace(goal, scale=2 * goal.scale), problem.pairs.scores) * exact_work / exact.size
            < rival_work
        ):
            plan = min(plan, _piloted(loop, problem, goal, "sources", rival_work), key=lambda plan: plan.work)
    if not timed and exact_work <= plan.work and (scores := exact.run(loop)):
        return scores
    # Time may run out in the exact method, so under a time budget it waits until there is an answer to fall back on.
    return _sampled(loop, problem, plan, exact_work if timed or goal.top else math.inf)


def patience(loop: Loop, problem: Problem) -> float:
    """Sampling cannot bound a score of 0 within a factor, so after this much work the top k is found exactly."""
    return max(problem.exact.most_work(loop), _PATIENCE)


def _named(loop: Loop, problem: Problem, goal: Goal, method: str) -> Estimate:
    most_work = patience(loop, problem) if goal.top else math.inf
    return _sampled(loop, problem, _piloted(loop, problem, goal, method, most_work), most_work)


def _piloted(loop: Loop, problem: Problem, goal: Goal, method: str, rival_work: float) -> _Plan:
    sampler: Sampler = problem.pairs
    if method == "sources":
        sampler, goal = (
            LinearSources(problem.pairs.network, problem.pairs.credited),
            replace(goal, scale=2 * goal.scale),
        )
    phase = "pilot" if method == "pairs" else f"pilot of {method}"
    pilot = loop.run(phase + problem.tag, sampler, PilotRule(goal, min(rival_work, loop.thread_work())))
    return _Plan(method, sampler, pilot, (TopRule if goal.top else AbsoluteRule)(pilot, goal))


def _sampled(loop: Loop, problem: Problem, plan: _Plan, most_work: float) -> Estimate:
    """Sample, and turn to the exact method if that has taken `most_work` and is not done."""
    most_samples = math.ceil(min(most_work / plan.pilot.work_per_sample(), 2**62))
    if most_samples + problem.exact.size > loop.samples_left():
        most_samples = 2**62
    sums = loop.run("sampling" + problem.tag, plan.sampler, plan.rule, pilot=plan.pilot, most_samples=most_samples)
    if sums.count == most_samples < plan.rule.check(sums).size and (scores := problem.exact.run(loop)):
        return scores
    return Estimate(plan.method, *plan.rule.intervals(sums))
