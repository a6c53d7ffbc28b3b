"""Progressive sampling with Rademacher averages: the stopping rule of Riondato and Upfal, "ABRA: Approximating
betweenness centrality in static and dynamic graphs with Rademacher averages".

Its bound holds at a sample size that was fixed in advance. So all sizes that may be checked, and their parts of δ, are
laid down before the first sample. The samples decide only which of them are skipped.

The bound needs the distinct vectors of samples, one vector per score, which are told apart without being kept. A
vector's fingerprint is the sum of hash(sample number, amount) over its positive amounts, modulo 2^64, so it merges like
any other sum. It is kept in four float columns of 16 bits, after Σf and Σf², which add exactly for 2^37 samples.
"""

import math
from typing import NamedTuple

import numpy as np

from midpath.bounds import vc_dimension
from midpath.bounds.pilot import Goal
from midpath.bounds.rule import FixedSize, Rule, Sums, Verdict
from midpath.kernels.arrays import Floats, Ints, Words

_GROWTH = 1.5
_BISECTIONS = 20
_SHIFTS = np.arange(0, 64, 16, dtype=np.uint64)


def rademacher_bound(squares: Floats, count: int) -> float:
    """ω of Theorem 3.4, from the squared norms of the distinct vectors: min over r of ln Σ exp(r²‖v‖²/(2ℓ²)) / r.

    With s = r²·max‖v‖²/(2ℓ²), the slope changes sign once, below 2·ln(vectors). Any r gives a valid bound.
    """
    if not (largest := float(squares.max())):
        return 0.0
    parts, low, high = squares / largest, 0.0, 2 * math.log(len(squares) + 1)
    for _ in range(_BISECTIONS):
        s = (low + high) / 2
        terms = np.exp(s * (parts - 1))
        log_sum = s + math.log(terms.sum())
        low, high = (low, s) if 2 * s * (terms * parts).sum() > log_sum * terms.sum() else (s, high)
    return log_sum * math.sqrt(largest / (2 * s)) / count


def deviation_bound(rademacher: float, count: int, risk: float) -> float:
    """ξ of Theorem 3.3. The paper prints half of the middle term, but its proof gives this."""
    gamma = math.log(3) - math.log(risk)
    middle = (gamma + math.sqrt(gamma * (gamma + 4 * count * rademacher))) / count
    return 2 * rademacher + middle + math.sqrt(gamma / (2 * count))


def first_size(tolerance: float, risk: float) -> int:
    """The least size at which `deviation_bound` could be within the tolerance, which is where ω = 0."""
    gamma = math.log(3) - math.log(risk)
    return math.ceil(gamma * (1 + 8 * tolerance + math.sqrt(1 + 16 * tolerance)) / (4 * max(tolerance, 1e-100) ** 2))


class ScheduleStep(NamedTuple):
    """A size that may be checked, and its part of δ. At the cap, the pseudodimension gives the bound."""

    size: int
    risk: float
    is_cap: bool = False


def schedule(goal: Goal, dimension: int) -> list[ScheduleStep]:
    """List the sizes to check. Step j gets δ/2^j, and the last, the cap or the end of the budget, gets the rest."""
    if goal.epsilon is None:
        return [ScheduleStep(int(goal.max_samples), goal.delta)]
    tolerance, risk = goal.epsilon / goal.scale, goal.delta
    steps, size = [], first_size(tolerance, risk / 2)
    while size < min(cap := vc_dimension.size_for(tolerance, dimension, risk), goal.max_samples):
        risk /= 2
        steps.append(ScheduleStep(size, risk))
        size = math.ceil(_GROWTH * size)
    return [
        *steps,
        ScheduleStep(cap, risk, is_cap=True) if cap <= goal.max_samples else ScheduleStep(int(goal.max_samples), risk),
    ]


class AbraRule(Rule):
    """ABRA's rule, on fingerprinted sums in which at most `varying` scores can be positive. It takes no time budget."""

    def __init__(self, goal: Goal, varying: int) -> None:
        self._goal, self._dimension = goal, vc_dimension.dimension(varying)
        self._steps = {step.size: step for step in schedule(goal, self._dimension)}
        self.max_samples = max(self._steps)

    def check(self, sums: Sums) -> Verdict:
        ahead = [step for step in self._steps.values() if step.size > sums.count]
        if (step := self._steps.get(sums.count)) is None:
            return FixedSize(ahead[0].size).check(sums)
        if step.is_cap:
            return Verdict(sums.count, sums.count)
        if sums.count and self._goal.epsilon is not None:
            rademacher = rademacher_bound(distinct_squares(sums), sums.count)
            tolerance = self._goal.epsilon / self._goal.scale
            if deviation_bound(rademacher, *step[:2]) <= tolerance:
                return Verdict(sums.count, sums.count)
            # Skip the steps that would fail if ω fell as 1/√ℓ.
            ahead = [
                later
                for later in ahead
                if later is ahead[-1]
                or deviation_bound(rademacher * math.sqrt(sums.count / later.size), *later[:2]) <= tolerance
            ]
        # With no step ahead the budget is spent. Asking for more lets the loop say so.
        size = ahead[0].size if ahead else sums.count + 1
        return Verdict(size, size)

    def error(self, sums: Sums) -> float | None:
        """Return the half-width that all scores share, or None between steps, where nothing is proved."""
        if (step := self._steps.get(sums.count)) is None:
            return None
        if step.is_cap or not sums.count:
            return self._goal.scale * vc_dimension.error_at(sums.count, self._dimension, step.risk)
        rademacher = rademacher_bound(distinct_squares(sums), sums.count)
        return self._goal.scale * min(deviation_bound(rademacher, sums.count, step.risk), 1.0)


def fingerprint_terms(samples: Ints, amounts: Floats) -> list[Floats]:
    """What each amount adds to each column of its score. `samples` are numbered within their phase."""
    hashes = _splitmix64(_splitmix64(samples.astype(np.uint64)) + amounts.view(np.uint64))
    return [amounts, amounts**2, *(((hashes >> shift) & np.uint64(0xFFFF)).astype(float) for shift in _SHIFTS)]


def distinct_squares(sums: Sums) -> Floats:
    """The squared norm of each distinct vector, the zero vector among them."""
    rows = sums.values[sums.values[:, 0] > 0]
    fingerprints = (rows[:, 2:].astype(np.uint64) << _SHIFTS).sum(axis=1, dtype=np.uint64)
    order = np.lexsort((rows[:, 1], fingerprints))
    fingerprints, squares = fingerprints[order], rows[order, 1]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (fingerprints[1:] != fingerprints[:-1]) | (squares[1:] != squares[:-1])
    return np.append(squares[is_new], 0.0)


def _splitmix64(words: Words) -> Words:
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
