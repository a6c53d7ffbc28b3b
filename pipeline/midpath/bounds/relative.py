"""The default rule for a relative ε: stop when every half-width is at most ε times the lower bound.

A value is a known part plus the mean of samples that lie in a range of its own. The Bernstein bound needs only
that no sample is farther than 1 from the centre, so each value's samples are divided by the greater distance
from its centre to an end of its range.

Some values may need far more samples than the rest. Each can be had exactly for a price, so the rule stops as
soon as paying that for all that remain is cheaper than going on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from midpath.bounds import bernstein
from midpath.bounds.rule import Rule, Verdict
from midpath.bounds.sums import Sums
from midpath.kernels.arrays import Floats, Nodes

_FIRST_PART = 0.85
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 4.0


class Values(NamedTuple):
    """For each of `rows`: its known part, the range of its samples, and a positive number that it is not below."""

    rows: Nodes
    known: Floats
    low: Floats
    high: Floats
    least: Floats


@dataclass(frozen=True)
class RelativeGoal:
    """With no `epsilon`, sampling goes on to `size`, or past it if there is time.

    At most `most_exact` values may be left to the exact method, at `price` samples each.
    """

    epsilon: float | None
    delta: float
    size: float
    price: float
    most_exact: int


def log_risk(delta: float, values: int) -> float:
    """ln d for one side of one value. Relative variances differ little, so δ is spread evenly."""
    return math.log(delta) - math.log(2 * values)


class RelativeRule(Rule):
    """`forecast` is the number of samples it expects to draw, and `cost` adds the price of the exact values."""

    def __init__(self, pilot: Sums, values: Values, goal: RelativeGoal) -> None:
        self._values, self._goal = values, goal
        self._log_risk = log_risk(goal.delta, len(values.rows))
        count = max(pilot.count, 1)
        mean, square = (pilot.dense()[values.rows] / count).T
        self._centre = np.clip(mean, values.low, values.high)
        self._reach = np.maximum(self._centre - values.low, values.high - self._centre)
        self._inverse_reach = np.divide(1, self._reach, np.zeros_like(self._reach), where=self._reach > 0)
        variance = np.maximum(square - mean**2, 0) * self._inverse_reach**2
        variance = np.minimum(variance * (1 + 2 / math.sqrt(count)) + 0.25 / count, 1.0)

        self.forecast = self.cost = goal.size
        exponent = -self._log_risk - math.log(bernstein.OWN_PART)
        if goal.epsilon is not None:
            tolerance = goal.epsilon / (1 + goal.epsilon) * np.maximum(values.known + self._centre, values.least)
            rate = bernstein.rate(np.maximum(tolerance * self._inverse_reach, 1e-100), variance)
            self.forecast, self.cost = self._cheapest(0, np.where(self._reach > 0, exponent / rate, 0))
            self.forecast = min(self.forecast, goal.size)
        ideal = 1 / (1 + np.sqrt(max(self.forecast, 1) * variance / (2 * exponent)))
        self._bet = np.minimum(ideal, bernstein.MAX_BET)

    def check(self, sums: Sums) -> Verdict:
        if not sums.count:
            first = self.forecast if self._goal.epsilon is None else _FIRST_PART * self.forecast
            return Verdict(max(math.ceil(first), 1), self.forecast)
        if self._goal.epsilon is None:
            return Verdict(2 * sums.count, self.forecast)
        excess = np.minimum(self._relative_errors(sums) / self._goal.epsilon, 1e9)
        needed = np.where(excess > 1, sums.count * np.maximum(excess**2, _LEAST_GROWTH), 0)
        size, _ = self._cheapest(sums.count, needed)
        return Verdict(math.ceil(min(size, _MOST_GROWTH * sums.count)), size)

    def error(self, sums: Sums) -> float:
        return float(self._relative_errors(sums).max())

    def unfinished(self, sums: Sums) -> Nodes:
        """The places in `rows` of the values that are left to the exact method, the worst first."""
        errors = self._relative_errors(sums)
        places = np.flatnonzero(errors > (self._goal.epsilon or math.inf))
        return places[np.argsort(-errors[places], kind="stable")][: self._goal.most_exact].astype(np.uint32)

    def intervals(self, sums: Sums) -> tuple[Floats, Floats, Floats]:
        """The estimate, lower bound and upper bound of each value."""
        values, count = self._values, sums.count
        total, squares = sums.dense()[values.rows].T
        spread = np.maximum(squares - 2 * self._centre * total + count * self._centre**2, 0) * self._inverse_reach**2
        half_width = self._reach * bernstein.half_width(count, spread, self._bet, np.array([self._log_risk]))
        estimate, most = values.known + total / count, values.known + values.high
        least = np.minimum(np.maximum(values.known + values.low, values.least), most)
        lower, upper = (np.clip(estimate + sign * half_width, least, most) for sign in (-1, 1))
        return np.clip(estimate, lower, upper), lower, upper

    def _relative_errors(self, sums: Sums) -> Floats:
        """These bound the relative error of a value, and of its inverse."""
        estimate, lower, upper = self.intervals(sums)
        errors: Floats = np.maximum(estimate - lower, upper - estimate) / lower
        return errors

    def _cheapest(self, count: int, needed: Floats) -> tuple[float, float]:
        """The size, at least `count`, with the least cost if each value needs so many samples; and that cost."""
        sizes = np.sort(np.append(needed[needed > count], count))[::-1][: self._goal.most_exact + 1]
        costs = sizes + self._goal.price * np.arange(len(sizes))
        best = int(np.argmin(costs))
        return float(sizes[best]), float(costs[best])
