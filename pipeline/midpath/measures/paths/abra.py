"""ABRA (Riondato and Upfal): sample pairs until a bound on the Rademacher average proves ε."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.abra import AbraRule
from midpath.bounds.fingerprints import fingerprint_terms
from midpath.bounds.pilot import Goal, kth_highest
from midpath.bounds.sums import Sums
from midpath.bounds.top import candidates
from midpath.engine.loop import LEAST_WORK, Loop
from midpath.engine.sampler import Batch, Sampler
from midpath.kernels.shares import Share
from midpath.measures.paths.default import patience
from midpath.measures.paths.problem import Estimate, Problem
from midpath.measures.paths.samplers import Pairs

# How far one pass of the top k's first phase tightens ε, at least and at most.
_LEAST_TIGHTENING, _MOST_TIGHTENING = 1.25, 4.0


@dataclass(frozen=True, eq=False)
class Fingerprinted(Sampler):
    """The samples of `pairs` for the `wanted` scores, with a fingerprint after each one's Σf and Σf²."""

    pairs: Pairs
    wanted: NDArray[np.bool_]

    @property
    def scores(self) -> int:
        return self.pairs.scores

    @property
    def most_work(self) -> int:
        return self.pairs.most_work

    @property
    def thread_bytes(self) -> int:
        """Four more columns, in two sets of sums being merged."""
        return self.pairs.thread_bytes + 64 * self.scores

    def draw(self, batch: Batch) -> Sums:
        samples, scores, amounts, work = self.pairs.entries(batch)
        kept = self.wanted[scores]
        index, rows = np.unique(scores[kept], return_inverse=True)
        terms = fingerprint_terms(batch.start + samples[kept], amounts[kept])
        values = np.column_stack([np.bincount(rows, column) for column in terms]).astype(float)
        return Sums.of(self.scores, batch.size, work, index, values)


def abra(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    return _solved(loop, problem, goal, "abra")


def abra_linear(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    """The paper bounds 2g in [0, 2]. Its bound there is twice the bound for g, the sample here."""
    linear = replace(problem, pairs=replace(problem.pairs, share=Share.LINEAR))
    return _solved(loop, linear, replace(goal, scale=2 * goal.scale), "abra-linear")


def _solved(loop: Loop, problem: Problem, goal: Goal, method: str) -> Estimate:
    runs = _Runs(loop, problem, method)
    if not goal.top:
        return runs.absolute("sampling", goal, problem.pairs.can_be_positive())
    if estimate := _top(runs, goal):
        return estimate
    loop.note_turning_exact()
    return problem.exact.complete(loop)


class _Runs:
    """Runs of ABRA on one problem, each with samples of its own, and what they cost."""

    def __init__(self, loop: Loop, problem: Problem, method: str) -> None:
        self.problem, self._loop, self._method = problem, loop, method
        self._work, self._sample_work = 0, float(LEAST_WORK)

    def absolute(self, phase: str, goal: Goal, wanted: NDArray[np.bool_]) -> Estimate:
        """Right for the `wanted` scores alone."""
        rule = AbraRule(goal, int(wanted.sum()))
        sums = self._loop.run(phase + self.problem.tag, Fingerprinted(self.problem.pairs, wanted), rule)
        self._work, self._sample_work = self._work + sums.work, max(sums.work_per_sample(), LEAST_WORK)
        half_width = rule.error(sums)
        assert half_width is not None, "with no time budget, a run ends at a step of its schedule"
        scores = sums.dense()[:, 0] / max(sums.count, 1) * goal.scale
        return Estimate(self._method, scores, np.full(sums.scores, half_width))

    def if_cheap(self, phase: str, goal: Goal, wanted: NDArray[np.bool_]) -> Estimate | None:
        """`absolute`, unless the exact method is the better use of the work."""
        most_work = AbraRule(goal, int(wanted.sum())).most_samples * self._sample_work
        is_cheap = self._work + most_work <= patience(self._loop, self.problem)
        return self.absolute(phase, goal, wanted) if is_cheap else None


def _top(runs: _Runs, goal: Goal) -> Estimate | None:
    """ABRA-s-k, with half of δ for each phase, or None where the exact method has to do it."""
    assert goal.top
    assert goal.epsilon
    varying = runs.problem.pairs.can_be_positive()
    rough = _first_phase(runs, goal, varying) if goal.top <= np.count_nonzero(varying) else None
    if rough is None:
        return None
    assert rough.half_widths is not None
    lower, upper = rough.scores - rough.half_widths, rough.scores + rough.half_widths
    floor = kth_highest(lower, goal.top)
    wanted = varying & (upper >= floor)

    # The k-th score is at least `floor`. At a half-width ξ, no candidate's lower bound is more than 4ξ below that.
    tolerance = goal.epsilon * floor / (1 + 4 * goal.epsilon)
    fine = runs.if_cheap("sampling", replace(goal, epsilon=tolerance, delta=goal.delta / 2), wanted)
    if fine is None:
        return None
    assert fine.half_widths is not None
    scores = np.where(wanted, fine.scores, rough.scores)
    half_widths = np.where(wanted, fine.half_widths, rough.half_widths)
    # If the first phase put `floor` very near the truth, a score that it ruled out can come back, still rough.
    chosen = candidates(scores - half_widths, scores + half_widths, goal.top)
    is_precise = np.all(half_widths[chosen] <= goal.epsilon * (scores - half_widths)[chosen])
    return Estimate(fine.method, scores, half_widths) if is_precise else None


def _first_phase(runs: _Runs, goal: Goal, varying: NDArray[np.bool_]) -> Estimate | None:
    """Tighten an absolute ε until it is a small part of the k-th score. Pass i has δ/2^(i + 1)."""
    assert goal.top
    assert goal.epsilon
    # The two phases cost 1/part² and 1/(ε·(1 − part))², and this makes the sum least.
    part, epsilon = 1 / (1 + goal.epsilon ** (-2 / 3)), goal.epsilon
    for number in itertools.count(1):
        rough = runs.if_cheap(
            f"first phase {number}", replace(goal, epsilon=epsilon, delta=goal.delta / 2 ** (number + 1)), varying
        )
        if rough is None:
            break
        assert rough.half_widths is not None
        enough = part * kth_highest(rough.scores, goal.top)
        if rough.half_widths[0] <= enough:
            return rough
        epsilon = max(enough / _LEAST_TIGHTENING, epsilon / _MOST_TIGHTENING)
    return None
