"""The betweenness of a few nodes, and of each against each other, from the dependencies of uniform sources."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from midpath import _events
from midpath._errors import InputError
from midpath._options import CompareOptions
from midpath.bounds.absolute import AbsoluteRule, fewest_samples
from midpath.bounds.chain import Chain
from midpath.bounds.pilot import Goal, PilotRule
from midpath.bounds.rule import FixedSize, Unfolded
from midpath.engine.loop import Loop
from midpath.engine.work_limit import WorkLimit
from midpath.graph.buffers import to_arrow
from midpath.graph.csr import Graph
from midpath.graph.parts import can_be_inner
from midpath.kernels.arrays import Floats
from midpath.measures.pair_table import Bounded, pair_table, ratios_of
from midpath.measures.paths.credited import nodes_of
from midpath.measures.paths.dependencies import Dependencies, part
from midpath.measures.paths.methods import goal_for
from midpath.measures.paths.problem import work_limit
from midpath.measures.paths.samplers import EverySource
from midpath.measures.paths.traffic import Uniform
from midpath.measures.public import GraphLike, measure, takes
from midpath.measures.result import Result
from midpath.measures.scales import unit_of
from midpath.measures.scores import Scores
from midpath.measures.subset import chosen_nodes

# Every batch of samples carries sums for every pair.
MOST_NODES = 200
_PHASE = "sampling"


class _Means(NamedTuple):
    """The normalized scores and the relative scores, at i·k + j, each with their half-widths."""

    method: str
    scores: tuple[Floats, Floats | float]
    relative: tuple[Floats, Floats | float]
    chain: Chain | None = None


@takes(CompareOptions)
def compare(graph: GraphLike, options: CompareOptions) -> Result:
    """The betweenness of a few nodes and, in `result.pairs`, how each compares with each other.

    A source's dependency on a node is the node's share of the shortest paths from it, summed over all targets. For a
    pair, `ratio` is the betweenness of `node` over that of `versus`, and `relative` is the mean over all sources of
    min(1, dependency on `node` / dependency on `versus`), where x/0 is 1 and 0/0 is 0. On the path 0–1–2–3 the
    dependencies on node 1 are 2, 0, 1, 1 and those on node 2 are 1, 1, 0, 2: the ratio is 1, and relative is 2.5/4.

    With probability 1 − delta, every score is within epsilon of the truth, and every interval of both tables holds.
    """
    return measure("compare", graph, options, _compared)


def _compared(graph: Graph, options: CompareOptions, loop: Loop) -> Scores:
    wanted = chosen_nodes(graph, options, loop)
    n, k = graph.nodes, len(wanted)
    if k > MOST_NODES:
        raise InputError(
            f"--nodes lists {k:,} nodes, and compare takes at most {MOST_NODES}, as it works on every pair of them. "
            "List fewer, or use `midpath rank`."
        )
    means = _Means("exact", (np.zeros(k), 0.0), (np.zeros(k * k), 0.0))
    if n > 2 and graph.edges:
        network = graph.path_network()
        searches = EverySource(network, nodes_of(network, wanted), Uniform(n).demand())
        means = _limited(loop, Dependencies(searches, traced=options.method == "mh"), options)

    highest = can_be_inner(graph.network)[wanted].astype(float)
    scores = _bounded(*means.scores, highest)
    relative = Bounded(*(end.reshape(k, k) for end in _bounded(*means.relative, np.repeat(highest, k))))
    ratios, details = ratios_of(scores), {}
    if chain := means.chain:
        scores = scores.moved_to(_chain_scores(chain, relative.value.diagonal() * n / (n - 1), scores.value))
        # The chain cannot visit a node whose score is proved to be 0, and need not.
        ratios = ratios.moved_to(np.where(highest[:, None] > 0, chain.ratios(), ratios.value))
        details = {"acceptance_rate": chain.acceptance_rate, "effective_sample_size": chain.effective_sample_size}

    unit = unit_of("nodes", graph, options.scale)
    return Scores(
        means.method,
        "exact" if means.method == "exact" else "absolute",
        float(np.maximum(scores.value - scores.lower, scores.upper - scores.value).max()),
        scores.value * unit,
        scores.lower * unit,
        scores.upper * unit,
        wanted,
        pairs=pair_table(graph.ids.take(to_arrow(wanted)), scores, ratios, relative),
        details=details,
    )


def _bounded(means: Floats, half_widths: Floats | float, highest: Floats) -> Bounded:
    return Bounded(*(np.clip(end, 0, highest) for end in (means, means - half_widths, means + half_widths)))


def _chain_scores(chain: Chain, positive_shares: Floats, proposed: Floats) -> Floats:
    """The chain never visits a source with no dependency, so only the proposals can tell how many there are."""
    scores = chain.positive_means() * positive_shares
    if missed := int(np.count_nonzero(np.isnan(scores) & (proposed > 0))):
        _events.note(f"The chain never visited {_events.counted(missed, 'node')}. The proposals' mean stands in.")
    return np.where(np.isnan(scores), proposed, scores)


def _goal(loop: Loop, sampler: Dependencies, options: CompareOptions) -> Goal:
    """That of the scores. The relative scores get the other half of δ."""
    n, epsilon = sampler.sources, options.target_epsilon
    if epsilon is not None and sampler.traced:
        epsilon /= 2  # The chain's estimate may lie anywhere in the proposals' interval.
    delta = options.delta / 2 if sampler.chosen > 1 else options.delta
    return replace(goal_for(loop, options, n / (n - 1), delta), epsilon=epsilon)


def _limited(loop: Loop, sampler: Dependencies, options: CompareOptions) -> _Means:
    """The estimates, unless they would cost several times as much as the true values."""
    searches, pair_work = work_limit(sampler.searches), sampler.sources * sampler.chosen**2
    with loop.limited(WorkLimit(sampler.sources, lambda at_stake: searches.exact_work(at_stake) + pair_work)):
        return _estimated(loop, sampler, options)
    exact = _exact(loop, sampler, budgeted=False)
    assert exact
    return exact


def _estimated(loop: Loop, sampler: Dependencies, options: CompareOptions) -> _Means:
    """A sample costs as much as a source of the exact method, so `auto` never draws more than n if it can help it."""
    n, goal, auto = sampler.sources, _goal(loop, sampler, options), options.method == "auto"
    # Time may run out in the exact method, so under a time budget it waits until there is an answer to fall back on.
    eager = auto and options.max_seconds is None
    if (options.method == "exact" or (eager and n <= fewest_samples(goal))) and (exact := _exact(loop, sampler)):
        return exact

    of_scores = partial(part, rows=sampler.score_rows)
    most_work = min(n * sampler.most_work if auto else math.inf, loop.thread_work())
    pilot = loop.run("pilot", sampler, Unfolded(PilotRule(goal, most_work), of_scores))
    rule = AbsoluteRule(of_scores(pilot), goal)
    if eager and n <= rule.forecast and (exact := _exact(loop, sampler)):
        return exact
    most_samples = n if auto and 2 * n <= loop.samples_left() else math.inf
    sums = loop.run(_PHASE, sampler, Unfolded(rule, of_scores), pilot=pilot, most_samples=most_samples)
    if sums.count == most_samples < rule.check(of_scores(sums)).size and (exact := _exact(loop, sampler)):
        loop.note_turning_exact()
        return exact

    # These bounds hold at every sample size at once, and so at the one where the scores stopped.
    pair_goal = Goal(None, options.delta / 2, most_samples=pilot.count + min(rule.forecast, most_samples))
    relative = AbsoluteRule(part(pilot, sampler.pair_rows), pair_goal).intervals(part(sums, sampler.pair_rows))
    chain = sampler.chain(sums, loop.seed, _PHASE) if sampler.traced else None
    return _Means("mh" if chain else "sources", rule.intervals(of_scores(sums)), relative, chain)


def _exact(loop: Loop, sampler: Dependencies, *, budgeted: bool = True) -> _Means | None:
    """The true values, unless a budget ran out."""
    n = sampler.sources
    if n > loop.samples_left():
        return None
    sums = loop.run("exact", replace(sampler, in_order=True), FixedSize(n), budgeted=budgeted, exact=True)
    if sums.count < n:
        return None
    scores, relative = (part(sums, rows).values[:, 0] for rows in (sampler.score_rows, sampler.pair_rows))
    return _Means("exact", (scores / (n - 1), 0.0), (relative / n, 0.0))
