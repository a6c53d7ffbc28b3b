"""The default method: sample the sources of each block until every sum is within a factor 1 ± ε.

Sources outside all blocks are searched from exactly. Nodes that the largest block does not reach, and those
that sampling would take too long to pin down, get a search of their own. A node's sum is then exact parts plus
block estimates that are each within the factor, so it is within the factor too.
"""

import math
from dataclasses import dataclass

import numpy as np

from midpath._options import DistanceOptions
from midpath.bounds.relative import RelativeGoal, RelativeRule, log_risk
from midpath.bounds.rule import FixedSize
from midpath.graph.parts import is_directed, is_weighted, node_count
from midpath.kernels.arrays import Nodes
from midpath.kernels.shares import most_work
from midpath.measures.distance.blocks import Block, find_blocks
from midpath.measures.distance.design import design
from midpath.measures.distance.totals import Totals

_PILOT_PART = 0.05
# A wide search for the sums of its own sources does about this much work per search and node reached.
_WIDE_OWN_WORK = 2
# `sources` is asked for by name to sample, so it leaves at most this part of a block to own searches.
_NAMED_EXACT_PART = 0.1
# The exact method cannot stop at a time budget, so it must fit with this much to spare.
_TIME_MARGIN = 3


@dataclass(frozen=True)
class _Share:
    """One block's part of δ and of the budgets. Blocks are numbered from 1, the largest first."""

    delta: float
    samples: float
    work: float
    number: int

    @property
    def tag(self) -> str:
        """What sets the block's phases, and so its random numbers, apart."""
        return f", block {self.number}" if self.number > 1 else ""


def estimate_totals(totals: Totals, wanted: Nodes, options: DistanceOptions) -> None:
    """Fill in the totals of the `wanted` nodes."""
    loop, network, auto = totals.loop, totals.network, options.method == "auto"
    nodes, wide = node_count(network), not is_weighted(network)
    searches = min(_usual_searches(options, len(wanted)), loop.samples_left(), _timed_searches(totals))
    if auto and len(wanted) <= min(searches, nodes / 2):
        totals.settle(wanted, wide=wide, counted=True)
        return
    blocks = list(find_blocks(network, searches))[: max(int(min(loop.samples_left() / 16, nodes)), 1)]
    is_wanted, unsampled, own = np.zeros(nodes, bool), np.ones(nodes, bool), np.zeros(nodes, bool)
    is_wanted[wanted] = True
    if auto and blocks and len(blocks[0].sources) <= searches:
        blocks = []
    elif blocks and is_directed(network):
        own = is_wanted & ~np.isfinite(blocks[0].from_hub)

    unfinished, sampled = np.zeros(nodes, bool), False
    all_sources = sum(len(block.sources) for block in blocks)
    # The largest comes last, to take whatever time is left.
    for left, block in reversed(list(enumerate(blocks, 1))):
        rows = block.targets[(is_wanted & ~own)[block.numbers[block.targets]]]
        part = len(block.sources) / all_sources
        work = loop.thread_work() * loop.threads() * part
        share = _Share(options.delta * part, loop.samples_left() // left if options.samples else math.inf, work, left)
        left_over = _sample_block(totals, block, rows, options, share, searches) if len(rows) else rows
        if left_over is not None:
            sampled = True
            unsampled[block.numbers[block.sources]] = False
            unfinished[block.numbers[left_over]] = True

    totals.add_exact(np.flatnonzero(unsampled).astype(np.uint32), counted=not sampled)
    totals.settle(np.flatnonzero(own).astype(np.uint32), wide=wide, counted=False)
    totals.settle(
        np.flatnonzero(unfinished).astype(np.uint32), wide=bool(blocks) and blocks[0].small_world, counted=True
    )


def _usual_searches(options: DistanceOptions, nodes: int) -> float:
    """About how many searches ε takes on a graph that suits sampling.

    The variance left by k pivots falls as 1/k on a plane, so the cost k + 2·ln(1/d)/(k·ε²) is least at
    k = √(2·ln(1/d))/ε. Runs take several times that.
    """
    if options.target_epsilon is None:
        return math.inf
    return 8 * math.sqrt(-2 * log_risk(options.delta, nodes)) / options.target_epsilon


def _timed_searches(totals: Totals) -> float:
    return totals.loop.thread_work() * totals.loop.threads() / most_work(totals.network) / _TIME_MARGIN


def _sample_block(
    totals: Totals, block: Block, rows: Nodes, options: DistanceOptions, share: _Share, searches: float
) -> Nodes | None:
    """Add the block's estimate for `rows`, and return those that still need a search of their own.

    Return None, having added nothing, if searching from all its sources is cheaper.
    """
    loop, size, epsilon = totals.loop, len(block.sources), options.target_epsilon
    began, searches = loop.samples, min(searches, share.samples)
    sampler, values = design(loop, block, totals.terms, rows, searches)
    pilot_size = min(_PILOT_PART * share.samples, sampler.grain if sampler.wide else _PILOT_PART * searches + 16)
    pilot = loop.run(f"pilot{share.tag}", sampler, FixedSize(int(pilot_size)))

    samples_left = share.samples - (loop.samples - began)
    in_time = share.work / (pilot.work_per_sample() if pilot.count else sampler.most_work)
    price = 1 + sampler.wide * _WIDE_OWN_WORK * size / pilot.work_per_sample()
    most_exact = 0 if options.budgeted else len(rows) if options.method == "auto" else _NAMED_EXACT_PART * len(rows)
    likely_size = min(samples_left, math.inf if epsilon or options.samples else in_time)
    rule = RelativeRule(pilot, values, RelativeGoal(epsilon, share.delta, likely_size, price, int(most_exact)))
    if options.method == "auto" and size <= min(rule.cost, samples_left, in_time / _TIME_MARGIN):
        return None

    most_samples = samples_left if share.number == 1 else max(min(samples_left, in_time), 1)
    sums = loop.run(f"sampling{share.tag}", sampler, rule, pilot=pilot, most_samples=most_samples)
    if rule.check(sums).size > sums.count:
        loop.exhausted = loop.exhausted or ("samples" if sums.count >= samples_left else "seconds")
    estimate, lower, upper = rule.intervals(sums)
    totals.add_estimate(block, rows, (size * estimate, size * lower, size * upper))
    return rows[rule.unfinished(sums)]
