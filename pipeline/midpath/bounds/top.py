"""The default rule for the top k: stop when every score that may be among them is within a factor 1 ± ε.

All intervals hold at once. So k scores are at least the k-th highest lower bound, and a score whose upper bound
is below that is not in the top k. The others are the candidates.
"""

import numpy as np

from midpath.bounds.absolute import AbsoluteRule
from midpath.bounds.pilot import kth_highest
from midpath.bounds.sums import Sums
from midpath.kernels.arrays import Floats, Ints

# Equal scores that were added up in different orders differ in their last digits, and still tie.
TIE_TOLERANCE = 1e-12


class TopRule(AbsoluteRule):
    """It cannot stop while a candidate's lower bound is 0, as with fewer than k positive scores."""

    def error(self, sums: Sums) -> float:
        _, scores, half_widths = self._touched(sums)
        lower = scores - half_widths
        chosen = candidates(lower, scores + half_widths, self._goal.top or 1)
        return float(np.max(half_widths[chosen] / lower[chosen])) if lower[chosen].min() > 0 else np.inf

    def _growth(self, sums: Sums) -> float:
        """A score is done once it is precise or ruled out, so its tolerance is the wider of the two."""
        _, scores, half_widths = self._touched(sums)
        assert self._goal.epsilon is not None
        threshold = kth_highest(scores, self._goal.top or 1) / (1 + self._goal.epsilon)
        tolerance = np.maximum(scores * self._goal.epsilon / (1 + self._goal.epsilon), threshold - scores)
        return float(np.max(half_widths / np.maximum(tolerance, 1e-9 * half_widths))) ** 2


def candidates(lower: Floats, upper: Floats, top: int) -> Ints:
    """The scores that may be in the top, which takes in all that tie for its last place."""
    return np.flatnonzero(upper >= kth_highest(lower, top) * (1 - TIE_TOLERANCE))


def certain(lower: Floats, upper: Floats, top: int) -> np.ndarray:
    """For each candidate, whether fewer than `top` of the others can be above it."""
    bar = lower * (1 + TIE_TOLERANCE)
    above = len(upper) - np.searchsorted(np.sort(upper), bar, side="right") - (upper > bar)
    sure: np.ndarray = above < top
    return sure
