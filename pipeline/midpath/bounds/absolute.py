"""The default rule: stop when every score's Bernstein interval is within ε."""

import math

import numpy as np

from midpath.bounds import bernstein
from midpath.bounds.pilot import Forecast, Goal
from midpath.bounds.rule import Rule, Verdict
from midpath.bounds.sums import Sums
from midpath.kernels.arrays import Floats, Ints

_FIRST_PART = 0.7
_LEAST_GROWTH, _MOST_GROWTH = 1.02, 4.0


def fewest_samples(goal: Goal) -> float:
    """The rule cannot end sooner than this, whatever the samples are."""
    if goal.epsilon is None:
        return goal.most_samples
    return min(
        goal.most_samples, (math.log(2) - math.log(goal.delta)) * goal.scale / (bernstein.MAX_BET * goal.epsilon)
    )


class AbsoluteRule(Rule):
    """Scores that neither the pilot nor the samples touched are one class, so a check costs no O(n)."""

    def __init__(self, pilot: Sums, goal: Goal) -> None:
        forecast = Forecast(pilot, goal)
        self.forecast = forecast.size
        self._goal = goal
        self._piloted = forecast.index
        self._settings = np.column_stack([forecast.centre, forecast.bets(), forecast.log_risks()])

    def check(self, sums: Sums) -> Verdict:
        if not sums.count:
            first = self.forecast if self._goal.epsilon is None else _FIRST_PART * self.forecast
            return Verdict(max(math.ceil(first), 1), self.forecast)
        if self._goal.epsilon is None:
            return Verdict(2 * sums.count, self.forecast)
        excess = self.error(sums) / self._goal.epsilon
        if excess <= 1:
            return Verdict(sums.count, sums.count)
        growth = max(min(excess, 1e9) ** 2, _LEAST_GROWTH)
        return Verdict(math.ceil(min(growth, _MOST_GROWTH) * sums.count), growth * sums.count)

    def error(self, sums: Sums) -> float:
        return float(self._half_widths(sums)[1].max())

    def intervals(self, sums: Sums) -> tuple[Floats, Floats]:
        """Every score's estimate and half-width."""
        index, half_widths = self._half_widths(sums)
        every = np.full(sums.scores, half_widths[-1])
        every[index] = half_widths[: len(index)]
        return sums.dense()[:, 0] / sums.count * self._goal.scale, every

    def _half_widths(self, sums: Sums) -> tuple[Ints, Floats]:
        """The touched scores and their half-widths, followed by that of the others if there are any."""
        listed = sums.listed()
        index = _union(self._piloted, listed)
        rows = min(len(index) + 1, sums.scores)
        settings = np.tile(self._settings[-1], (rows, 1))
        settings[np.searchsorted(index, self._piloted)] = self._settings[:-1]
        moments = np.zeros((rows, 2))
        moments[np.searchsorted(index, listed)] = sums.values[:, :2]

        centre, bet, log_risk = settings.T
        spread = np.maximum(moments[:, 1] - 2 * centre * moments[:, 0] + sums.count * centre**2, 0.0)
        half_widths = np.minimum(bernstein.half_width(sums.count, spread, bet, log_risk), 1.0)
        return index, half_widths * self._goal.scale


def _union(left: Ints, right: Ints) -> Ints:
    """Many times faster than `np.union1d`, which hashes."""
    both = np.sort(np.concatenate([left, right]))
    return both[np.diff(both, prepend=-1) > 0]
