"""The doubling rule of Thai, Thai, Vu and Dinh, "SaPHyRa: a learning theory approach to ranking nodes in large
networks", for samples that are 0 or 1.

Sizes double up to a cap. Half of δ goes to an empirical Bernstein bound at each size (Maurer and Pontil, "Empirical
Bernstein bounds and sample variance penalization"), shared among the scores as a pilot suggests. The other half goes to
the cap, which rests on the VC dimension.
"""

import math

import numpy as np

from midpath.bounds import vc_dimension
from midpath.bounds.rule import Rule, Sums, Verdict
from midpath.kernels.arrays import Floats


def first_size(epsilon: float, delta: float) -> int:
    return max(vc_dimension.size_for(epsilon, 0, delta), 2)


def cap(epsilon: float, delta: float, max_hits: int) -> int:
    """The size that suffices at half of δ, if no sample hits more than `max_hits` scores."""
    return max(vc_dimension.size_for(epsilon, vc_dimension.dimension(max_hits), delta / 2), 2)


def bernstein_width(count: int, variance: Floats, log_term: Floats) -> Floats:
    """A bound on one side that fails with probability d, where `log_term` is ln(2/d)."""
    width: Floats = np.sqrt(2 * variance * log_term / count) + 7 * log_term / (3 * (count - 1))
    return width


def _variance(sums: Sums) -> Floats:
    mean = sums.dense()[:, 0] / sums.count
    variance: Floats = mean * (1 - mean) * sums.count / (sums.count - 1)
    return variance


class DoublingRule(Rule):
    def __init__(self, pilot: Sums, epsilon: float, delta: float, max_hits: int) -> None:
        self._epsilon, self._first, self.cap = epsilon, first_size(epsilon, delta), cap(epsilon, delta, max_hits)
        # The Bernstein bound is used at every size, the cap included.
        checks = math.ceil(math.log2(self.cap / self._first)) + 1
        # Each score's d is in proportion to the one with which the pilot would just have reached ε.
        a, b = 7 / (3 * (pilot.count - 1)), np.sqrt(2 * _variance(pilot) / pilot.count)
        needed = (2 * epsilon / (b + np.sqrt(b**2 + 4 * a * epsilon))) ** 2
        log_weight = needed.min() - needed
        log_share = log_weight - math.log(np.exp(log_weight).sum())
        self._log_term = math.log(2) - (log_share + math.log(delta) - math.log(4 * checks))

    def check(self, sums: Sums) -> Verdict:
        if sums.count and self.error(sums) <= self._epsilon:
            return Verdict(sums.count, sums.count)
        return Verdict(min(max(2 * sums.count, self._first), self.cap), self.cap)

    def error(self, sums: Sums) -> float:
        return float(self.half_widths(sums).max()) if sums.count > 1 else 1.0

    def half_widths(self, sums: Sums) -> Floats:
        """Return each score's half-width. It is valid only at the sizes that `check` asks for."""
        return np.minimum(self.bernstein_widths(sums), self._epsilon if sums.count >= self.cap else 1.0)

    def bernstein_widths(self, sums: Sums) -> Floats:
        return bernstein_width(sums.count, _variance(sums), self._log_term)
