"""Whether to prepare a graph before sampling its pairs, and how. A few plain searches tell what there is to save."""

from midpath.bounds.pilot import Forecast, Goal
from midpath.bounds.rule import FixedSize
from midpath.engine.loop import Loop
from midpath.graph.hierarchy import build_hierarchy
from midpath.graph.parts import is_directed
from midpath.measures.paths.core import SEARCHES_TO_SPLIT, Core, can_split, leaf_part
from midpath.measures.paths.hierarchy import HierarchyWay
from midpath.measures.paths.problem import Problem
from midpath.measures.paths.samplers import Pairs
from midpath.measures.paths.traffic import Uniform
from midpath.measures.paths.ways import Way, by_pairs, by_screened_pairs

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


def way_for_pairs(loop: Loop, problem: Problem, goal: Goal, rival_work: float) -> Way | None:
    """The hierarchy, the core, screened pairs or plain ones; or None if there is nothing to sample.

    Another method can do with `rival_work`.
    """
    pairs, search_work = problem.pairs, problem.pairs.most_work
    if type(pairs) is not Pairs or rival_work < _WORTH_PREPARING or loop.samples_left() < 32 * _TRIAL_SIZE:
        return by_pairs(pairs)
    trial = loop.run("trial of pairs" + problem.tag, pairs, FixedSize(_TRIAL_SIZE))
    work = min(Forecast(trial, goal).size * trial.work_per_sample(), rival_work, loop.thread_work())
    if work < _WORTH_PREPARING:
        return by_pairs(pairs)

    is_thin = trial.work_per_sample() > _THIN_PART * search_work
    if is_thin and _SEARCHES_TO_CONTRACT * search_work < _BUILDING_PART * work:
        hierarchy = build_hierarchy(pairs.network, _BUILDING_PART * work)
        if hierarchy:
            return HierarchyWay(pairs, hierarchy)
    # A pair with a leaf at one end is cheaper in the core, and so is the variance that it gave the leaf's neighbour.
    splits = isinstance(pairs.traffic, Uniform) and can_split(pairs.network, pairs.credited)
    if splits and SEARCHES_TO_SPLIT * search_work < leaf_part(pairs.network) * work:
        core = Core(pairs.network, pairs.credited)
        if not core.members:
            return None
        # In a chain of large blocks a pair counts in many, and the samples' range grows with that.
        if (way := core.way()).factor < 2:
            return way
    if 2 * search_work < _SCREENING_PART[is_directed(pairs.network)] * work:
        return by_screened_pairs(pairs)
    return by_pairs(pairs)
