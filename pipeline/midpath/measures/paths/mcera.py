"""The `mcera` method: pairs, stopped by Monte Carlo Rademacher averages or by a variance-aware cap."""

from dataclasses import dataclass

import numpy as np

from midpath.bounds.mcera import SIGN_VECTORS, BootstrapRule, MceraRule
from midpath.bounds.pilot import Goal
from midpath.bounds.sums import Sums
from midpath.engine.loop import Loop
from midpath.engine.sampler import Batch, Sampler
from midpath.graph.diameter import vertex_diameter_bound
from midpath.measures.paths.problem import Estimate, Problem
from midpath.measures.paths.samplers import Pairs

_COLUMNS = 2 + SIGN_VECTORS
# A batch has about 2^22 arcs of work, at most one entry for every two of those, and 72 bytes for each entry.
_ENTRY_BYTES = 72 * 2**21


def mcera(loop: Loop, problem: Problem, goal: Goal) -> Estimate:
    pairs, most_work = problem.pairs, loop.thread_work()
    # A pair's shares add up to the mean number of inner nodes, or of edges, on its shortest paths.
    most_total = min(pairs.scores, max(vertex_diameter_bound(pairs.network) - 1, 1))
    # A time budget runs from here, so the diameter's kernels have been compiled outside it.
    bootstrap = loop.run("bootstrap" + problem.tag, pairs, BootstrapRule(goal, most_work))
    rule = MceraRule(bootstrap, goal, most_total, most_work)
    sums = loop.run("sampling" + problem.tag, SignedPairs(pairs), rule, pilot=bootstrap)
    return Estimate("mcera", *rule.intervals(sums))


@dataclass(frozen=True, eq=False)
class SignedPairs(Sampler):
    """Σf and Σf², then Σλf for each vector λ of random signs, for the scores touched.

    A sample's signs are the low bits of its fourth word, on which neither its pair nor its exact shares depend.
    """

    pairs: Pairs

    @property
    def scores(self) -> int:
        return self.pairs.scores

    @property
    def most_work(self) -> int:
        return self.pairs.most_work

    @property
    def thread_bytes(self) -> int:
        """At worst every score is touched: the ledger, then two sets of sums and their sum. And a batch's entries."""
        return self.pairs.thread_bytes + (24 + 3 * 8 * (_COLUMNS + 1)) * self.scores + _ENTRY_BYTES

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
        return Sums.of(self.scores, batch.size, work, index, values)
