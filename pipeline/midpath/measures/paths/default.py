"""The default rule's methods. Each is one way to sample, and `auto` takes the least work of those and `exact`."""

import math
from dataclasses import replace
from typing import NamedTuple

from midpath import _events
from midpath._errors import InputError
from midpath.bounds.absolute import AbsoluteRule, fewest_samples
from midpath.bounds.pilot import Goal, PilotRule
from midpath.bounds.rule import Unfolded
from midpath.bounds.sums import Sums
from midpath.bounds.top import TopRule
from midpath.engine.loop import LEAST_WORK, Loop
from midpath.engine.work_limit import PATIENCE
from midpath.graph.hierarchy import build_hierarchy
from midpath.measures.paths.core import Core, can_split
from midpath.measures.paths.hierarchy import HierarchyWay
from midpath.measures.paths.preparation import way_for_pairs
from midpath.measures.paths.problem import Estimate, Problem
from midpath.measures.paths.traffic import Uniform
from midpath.measures.paths.ways import Way, by_pairs, by_sources


class _Plan(NamedTuple):
    """A way to sample, after its pilot."""

    way: Way
    pilot: Sums
    rule: AbsoluteRule

    @property
    def work(self) -> float:
        return self.rule.forecast * self.pilot.work_per_sample()


def pairs(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    return _named(loop, problem, goal, by_pairs(problem.pairs))


def sources(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    return _named(loop, problem, goal, by_sources(problem.pairs))


def core(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    if not can_split(problem.pairs.network, problem.pairs.credited):
        raise InputError("--method core is for the nodes of undirected graphs. Use --method auto or pairs.")
    split = Core(problem.pairs.network, problem.pairs.credited)
    return _named(loop, problem, goal, split.way()) if split.members else _closed_form(split, problem)


def hierarchy(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    exact_work = max(problem.exact.size * problem.pairs.most_work, PATIENCE)
    if built := build_hierarchy(problem.pairs.network, min(exact_work, max(loop.thread_work(), PATIENCE))):
        return _named(loop, problem, goal, HierarchyWay(problem.pairs, built))
    _events.warn("This graph's hierarchy grows too dense, or takes too long. Pairs are searched without one.")
    return pairs(loop, problem, goal)


def auto(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    exact, timed = problem.exact, math.isfinite(loop.seconds_left())
    exact_work = exact.most_work(loop)
    if not timed and exact_work <= fewest_samples(goal) * LEAST_WORK and (scores := exact.run(loop)):
        return scores
    way = way_for_pairs(loop, problem, goal, exact_work)
    if way is None:
        return _closed_form(Core(problem.pairs.network, problem.pairs.credited), problem)
    plan = _piloted(loop, problem, goal, way, exact_work)
    exact_work = exact.likely_work(loop, plan.work)
    if isinstance(problem.pairs.traffic, Uniform) and goal.epsilon is not None and math.isinf(goal.most_samples):
        rival_work = min(plan.work, exact_work)
        if (
            fewest_samples(replace(goal, scale=2 * goal.scale), problem.pairs.scores) * exact_work / exact.size
            < rival_work
        ):
            rival = _piloted(loop, problem, goal, by_sources(problem.pairs), rival_work)
            plan = min(plan, rival, key=lambda plan: plan.work)
    if not timed and exact_work <= plan.work and (scores := exact.run(loop)):
        return scores
    # Time may run out in the exact method, so under a time budget it waits until there is an answer to fall back on.
    return _sampled(loop, problem, plan, exact_work if timed or goal.top else math.inf)


def patience(loop: Loop, problem: Problem) -> float:
    """Sampling cannot bound a score of 0 within a factor, so after this much work the top k is found exactly."""
    return max(problem.exact.most_work(loop), PATIENCE)


def _closed_form(split: Core, problem: Problem) -> Estimate:
    return Estimate("exact", split.separated * problem.exact.scale)


def _named(loop: Loop, problem: Problem, goal: Goal, way: Way) -> Estimate:
    most_work = patience(loop, problem) if goal.top else math.inf
    return _sampled(loop, problem, _piloted(loop, problem, goal, way, most_work), most_work)


def _piloted(loop: Loop, problem: Problem, goal: Goal, way: Way, rival_work: float) -> _Plan:
    goal = replace(goal, scale=way.factor * goal.scale)
    phase = "pilot of sources" if way.method == "sources" else "pilot"
    rule = Unfolded(PilotRule(goal, min(rival_work, loop.thread_work())), way.unfolded)
    pilot = loop.run(phase + problem.tag, way.sampler, rule)
    return _Plan(way, pilot, (TopRule if goal.top else AbsoluteRule)(way.unfolded(pilot), goal))


def _sampled(loop: Loop, problem: Problem, plan: _Plan, most_work: float) -> Estimate:
    """Sample, and turn to the exact method if that has taken `most_work` and is not done."""
    way, rule = plan.way, Unfolded(plan.rule, plan.way.unfolded)
    most_samples = math.ceil(min(most_work / plan.pilot.work_per_sample(), 2**62))
    if most_samples + problem.exact.size > loop.samples_left():
        most_samples = 2**62
    sums = loop.run("sampling" + problem.tag, way.sampler, rule, pilot=plan.pilot, most_samples=most_samples)
    if sums.count == most_samples < rule.check(sums).size and (scores := problem.exact.run(loop)):
        loop.note_turning_exact()
        return scores
    return Estimate(way.method, *plan.rule.intervals(way.unfolded(sums)))
