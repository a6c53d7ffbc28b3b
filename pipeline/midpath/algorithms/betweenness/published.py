"""ABRA (Riondato and Upfal): sample pairs until a bound on the Rademacher average proves ε.

The `mcera` method: pairs, stopped by Monte Carlo Rademacher averages or by a variance-aware cap.

Riondato and Kornaropoulos, "Fast approximation of betweenness centrality through sampling".

One uniform shortest path a pair, and a number of pairs that is fixed by the most scores that one path can touch.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from midpath import _events
from midpath.algorithms.betweenness.problem import Estimate, Problem, patience
from midpath.algorithms.betweenness.samplers import PairSampler
from midpath.bounds import vc_dimension
from midpath.bounds.abra import AbraRule, fingerprint_terms
from midpath.bounds.absolute import candidates
from midpath.bounds.mcera import SIGN_VECTORS, BootstrapRule, MceraRule
from midpath.bounds.pilot import Goal, kth_highest
from midpath.bounds.rule import FixedSize, Sums
from midpath.engine.loop import MIN_WORK, Loop
from midpath.engine.sampler import Batch, Sampler
from midpath.graph.structure import vertex_diameter_bound
from midpath.kernels.betweenness import Share

# How far one pass of the top k's first phase tightens ε, at least and at most.
_MIN_TIGHTENING, _MAX_TIGHTENING = 1.25, 4.0

_COLUMNS = 2 + SIGN_VECTORS
# A batch has about 2^22 arcs of work, at most one entry for every two of those, and 72 bytes for each entry.
_ENTRY_BYTES = 72 * 2**21


@dataclass(frozen=True, eq=False)
class FingerprintSampler(Sampler, stored_as="Fingerprinted"):
    """The samples of `pairs` for the `wanted` scores, with a fingerprint after each one's Σf and Σf²."""

    pairs: PairSampler
    wanted: NDArray[np.bool_]

    @property
    def n_scores(self) -> int:
        return self.pairs.n_scores

    @property
    def max_work(self) -> int:
        return self.pairs.max_work

    @property
    def thread_bytes(self) -> int:
        """Four more columns, in two sets of sums being merged."""
        return self.pairs.thread_bytes + 64 * self.n_scores

    def draw(self, batch: Batch) -> Sums:
        samples, scores, amounts, work = self.pairs.entries(batch)
        kept = self.wanted[scores]
        index, rows = np.unique(scores[kept], return_inverse=True)
        terms = fingerprint_terms(batch.start + samples[kept], amounts[kept])
        values = np.column_stack([np.bincount(rows, column) for column in terms]).astype(float)
        return Sums.of(self.n_scores, batch.size, work, index, values)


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
        self._work, self._sample_work = 0, float(MIN_WORK)

    def absolute(self, phase: str, goal: Goal, wanted: NDArray[np.bool_]) -> Estimate:
        """Right for the `wanted` scores alone."""
        rule = AbraRule(goal, int(wanted.sum()))
        sums = self._loop.run(phase + self.problem.tag, FingerprintSampler(self.problem.pairs, wanted), rule)
        self._work, self._sample_work = self._work + sums.work, max(sums.work_per_sample(), MIN_WORK)
        half_width = rule.error(sums)
        assert half_width is not None, "with no time budget, a run ends at a step of its schedule"
        scores = sums.dense()[:, 0] / max(sums.count, 1) * goal.scale
        return Estimate(self._method, scores, np.full(sums.n_scores, half_width))

    def if_cheap(self, phase: str, goal: Goal, wanted: NDArray[np.bool_]) -> Estimate | None:
        """`absolute`, unless the exact method is the better use of the work."""
        max_work = AbraRule(goal, int(wanted.sum())).max_samples * self._sample_work
        is_cheap = self._work + max_work <= patience(self._loop, self.problem)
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
        epsilon = max(enough / _MIN_TIGHTENING, epsilon / _MAX_TIGHTENING)
    return None


def mcera(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    pairs, max_work = problem.pairs, loop.thread_work()
    # A pair's shares add up to the mean number of inner nodes, or of edges, on its shortest paths.
    max_total = min(pairs.n_scores, max(vertex_diameter_bound(pairs.network) - 1, 1))
    # A time budget runs from here, so the diameter's kernels have been compiled outside it.
    bootstrap = loop.run("bootstrap" + problem.tag, pairs, BootstrapRule(goal, max_work))
    rule = MceraRule(bootstrap, goal, max_total, max_work)
    sums = loop.run("sampling" + problem.tag, SignedPairs(pairs), rule, pilot=bootstrap)
    return Estimate("mcera", *rule.intervals(sums))


@dataclass(frozen=True, eq=False)
class SignedPairs(Sampler, stored_as="SignedPairs"):
    """Σf and Σf², then Σλf for each vector λ of random signs, for the scores touched.

    A sample's signs are the low bits of its fourth word, on which neither its pair nor its exact shares depend.
    """

    pairs: PairSampler

    @property
    def n_scores(self) -> int:
        return self.pairs.n_scores

    @property
    def max_work(self) -> int:
        return self.pairs.max_work

    @property
    def thread_bytes(self) -> int:
        """At worst every score is touched: the ledger, then two sets of sums and their sum. And a batch's entries."""
        return self.pairs.thread_bytes + (24 + 3 * 8 * (_COLUMNS + 1)) * self.n_scores + _ENTRY_BYTES

    def draw(self, batch: Batch) -> Sums:
        samples, scores, amounts, work = self.pairs.entries(batch)
        index, rows = np.unique(scores, return_inverse=True)
        values = np.empty((len(index), _COLUMNS))
        values[:, 0] = np.bincount(rows, amounts, len(index))
        values[:, 1] = np.bincount(rows, amounts * amounts, len(index))
        words = batch.words()[:, 3]
        for vector in range(SIGN_VECTORS):
            signs = 1.0 - 2.0 * (words >> np.uint64(vector) & np.uint64(1))
            values[:, 2 + vector] = np.bincount(rows, amounts * signs[samples], len(index))
        return Sums.of(self.n_scores, batch.size, work, index, values)


def rk(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    paths = replace(problem.pairs, share=Share.ONE_PATH)
    varying = int(np.count_nonzero(paths.can_be_positive()))
    dimension = vc_dimension.dimension(varying)
    if varying > 1:
        max_on_a_path = vertex_diameter_bound(paths.network) - (1 if len(paths.score_index.edge_starts) else 2)
        dimension = min(dimension, vc_dimension.dimension(max_on_a_path))
    if not vc_dimension.is_proved(dimension, varying):
        _events.note(
            f"The error bound of rk rests on the constant c = {vc_dimension.CONSTANT}, which is an experimental "
            "estimate. That of --method auto is proved."
        )
    # With a budget alone, asking for more than it has lets the loop say that it ended the run.
    size = (
        int(goal.max_samples) + 1
        if goal.epsilon is None
        else vc_dimension.size_for(goal.epsilon / goal.scale, dimension, goal.delta)
    )
    sums = loop.run("sampling" + problem.tag, paths, FixedSize(size))
    half_width = goal.scale * vc_dimension.error_at(sums.count, dimension, goal.delta)
    return Estimate("rk", sums.dense()[:, 0] / max(sums.count, 1) * goal.scale, np.full(sums.n_scores, half_width))
