"""The default rule's methods. Each is one way to sample, and `auto` takes the least work of those and `exact`.

Whether to prepare a graph before sampling its pairs, and how. A few plain searches tell what there is to save.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from midpath import _events
from midpath._errors import InputError
from midpath.algorithms.betweenness.block_cut import SEARCHES_TO_REDUCE, BlockCutReduction, can_reduce, leaf_part
from midpath.algorithms.betweenness.estimators import Estimator, by_pairs, by_screened_pairs, by_sources
from midpath.algorithms.betweenness.hierarchy import HierarchyEstimator
from midpath.algorithms.betweenness.pair_distributions import UniformPairs
from midpath.algorithms.betweenness.problem import Estimate, Problem, patience
from midpath.algorithms.betweenness.samplers import PairSampler
from midpath.bounds.absolute import AbsoluteRule, TopRule, min_samples
from midpath.bounds.pilot import Forecast, Goal, PilotRule
from midpath.bounds.rule import FixedSize, OnMoments, Sums
from midpath.engine.loop import MIN_WORK, PATIENCE, Loop
from midpath.graph.hierarchy import build_hierarchy
from midpath.graph.structure import is_directed

_TRIAL_SIZE = 32
# Less sampling than this is over before more kernels could be loaded.
_WORTH_PREPARING = 2**27
# A graph is long and thin if a search from both ends covers this part of it. Only there do hierarchies pay.
_THIN_PART = 1 / 32
# A hierarchy costs at least this many searches of the whole graph. It may take this part of the work that it saves.
_SEARCHES_TO_CONTRACT, _BUILDING_PART = 200, 0.5
# Finding the components may add this part to the sampling. It is less on an undirected graph, where a search
# that cannot succeed ends with the smaller of two components.
_SCREENING_PART = {True: 0.05, False: 0.002}


class _Plan(NamedTuple):
    """A way to sample, after its pilot."""

    estimator: Estimator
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
    if not can_reduce(problem.pairs.network, problem.pairs.score_index):
        raise InputError("--method core is for the nodes of undirected graphs. Use --method auto or pairs.")
    split = BlockCutReduction(problem.pairs.network, problem.pairs.score_index)
    return _named(loop, problem, goal, split.estimator()) if split.members else _closed_form(split, problem)


def hierarchy(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    exact_work = max(problem.exact.size * problem.pairs.max_work, PATIENCE)
    if built := build_hierarchy(problem.pairs.network, min(exact_work, max(loop.thread_work(), PATIENCE))):
        return _named(loop, problem, goal, HierarchyEstimator(problem.pairs, built))
    _events.warn("This graph's hierarchy grows too dense, or takes too long. Pairs are searched without one.")
    return pairs(loop, problem, goal)


def auto(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    exact, timed = problem.exact, math.isfinite(loop.seconds_left())
    exact_work = exact.max_work(loop)
    if not timed and exact_work <= min_samples(goal) * MIN_WORK and (scores := exact.run(loop)):
        return scores
    estimator = choose_pair_estimator(loop, problem, goal, exact_work)
    if estimator is None:
        return _closed_form(BlockCutReduction(problem.pairs.network, problem.pairs.score_index), problem)
    plan = _piloted(loop, problem, goal, estimator, exact_work)
    exact_work = exact.likely_work(loop, plan.work)
    if (
        isinstance(problem.pairs.distribution, UniformPairs)
        and goal.epsilon is not None
        and math.isinf(goal.max_samples)
    ):
        rival_work = min(plan.work, exact_work)
        if (
            min_samples(replace(goal, scale=2 * goal.scale), problem.pairs.n_scores) * exact_work / exact.size
            < rival_work
        ):
            rival = _piloted(loop, problem, goal, by_sources(problem.pairs), rival_work)
            plan = min(plan, rival, key=lambda plan: plan.work)
    if not timed and exact_work <= plan.work and (scores := exact.run(loop)):
        return scores
    # Time may run out in the exact method, so under a time budget it waits until there is an answer to fall back on.
    return _sampled(loop, problem, plan, exact_work if timed or goal.top else math.inf)


def _closed_form(split: BlockCutReduction, problem: Problem) -> Estimate:
    return Estimate("exact", split.separated * problem.exact.scale)


def _named(loop: Loop, problem: Problem, goal: Goal, estimator: Estimator) -> Estimate:
    max_work = patience(loop, problem) if goal.top else math.inf
    return _sampled(loop, problem, _piloted(loop, problem, goal, estimator, max_work), max_work)


def _piloted(loop: Loop, problem: Problem, goal: Goal, estimator: Estimator, rival_work: float) -> _Plan:
    goal = replace(goal, scale=estimator.factor * goal.scale)
    phase = "pilot of sources" if estimator.method == "sources" else "pilot"
    rule = OnMoments(PilotRule(goal, min(rival_work, loop.thread_work())), estimator.moments)
    pilot = loop.run(phase + problem.tag, estimator.sampler, rule)
    return _Plan(estimator, pilot, (TopRule if goal.top else AbsoluteRule)(estimator.moments(pilot), goal))


def _sampled(loop: Loop, problem: Problem, plan: _Plan, max_work: float) -> Estimate:
    """Sample, and turn to the exact method if that has taken `max_work` and is not done."""
    estimator, rule = plan.estimator, OnMoments(plan.rule, plan.estimator.moments)
    max_samples = math.ceil(min(max_work / plan.pilot.work_per_sample(), 2**62))
    if max_samples + problem.exact.size > loop.samples_left():
        max_samples = 2**62
    sums = loop.run("sampling" + problem.tag, estimator.sampler, rule, pilot=plan.pilot, max_samples=max_samples)
    if sums.count == max_samples < rule.check(sums).size and (scores := problem.exact.run(loop)):
        loop.note_turning_exact()
        return scores
    return Estimate(estimator.method, *plan.rule.intervals(estimator.moments(sums)))


def choose_pair_estimator(loop: Loop, problem: Problem, goal: Goal, rival_work: float) -> Estimator | None:
    """The hierarchy, the core, screened pairs or plain ones; or None if there is nothing to sample.

    Another method can do with `rival_work`.
    """
    pairs, search_work = problem.pairs, problem.pairs.max_work
    if type(pairs) is not PairSampler or rival_work < _WORTH_PREPARING or loop.samples_left() < 32 * _TRIAL_SIZE:
        return by_pairs(pairs)
    trial = loop.run("trial of pairs" + problem.tag, pairs, FixedSize(_TRIAL_SIZE))
    work = min(Forecast(trial, goal).size * trial.work_per_sample(), rival_work, loop.thread_work())
    if work < _WORTH_PREPARING:
        return by_pairs(pairs)

    is_thin = trial.work_per_sample() > _THIN_PART * search_work
    if is_thin and _SEARCHES_TO_CONTRACT * search_work < _BUILDING_PART * work:
        hierarchy = build_hierarchy(pairs.network, _BUILDING_PART * work)
        if hierarchy:
            return HierarchyEstimator(pairs, hierarchy)
    # A pair with a leaf at one end is cheaper in the core, and so is the variance that it gave the leaf's neighbour.
    splits = isinstance(pairs.distribution, UniformPairs) and can_reduce(pairs.network, pairs.score_index)
    if splits and SEARCHES_TO_REDUCE * search_work < leaf_part(pairs.network) * work:
        core = BlockCutReduction(pairs.network, pairs.score_index)
        if not core.members:
            return None
        # In a chain of large blocks a pair counts in many, and the samples' range grows with that.
        if (estimator := core.estimator()).factor < 2:
            return estimator
    if 2 * search_work < _SCREENING_PART[is_directed(pairs.network)] * work:
        return by_screened_pairs(pairs)
    return by_pairs(pairs)
