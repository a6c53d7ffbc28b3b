"""The default rule, on samplers whose true means are known."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from midpath.bounds import bernstein
from midpath.bounds.absolute import AbsoluteRule
from midpath.bounds.pilot import Forecast, Goal
from midpath.bounds.rule import Sums


@dataclass
class Coins:
    """Independent 0/1 scores, which have the largest variance that their means allow."""

    means: np.ndarray
    rng: np.random.Generator

    def draw(self, count):
        heads = self.rng.binomial(count, self.means).astype(float)
        index = np.flatnonzero(heads)
        return Sums.of(len(self.means), count, count, index, np.column_stack([heads, heads])[index])


def run(pilot, coins, goal):
    rule, sums = AbsoluteRule(pilot, goal), Sums.empty(pilot.n_scores)
    while (size := rule.check(sums).size) > sums.count:
        sums += coins.draw(size - sums.count)
    return (*rule.intervals(sums), sums.count)


def failure_rate(means, goal, *, piloted=None, drawn=None, seeds=400):
    failures = 0
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        pilot = Coins(means if piloted is None else piloted, rng).draw(500)
        scores, half_widths, _ = run(pilot, Coins(means if drawn is None else drawn, rng), goal)
        assert half_widths.max() <= goal.epsilon
        failures += (np.abs(scores - means) > half_widths).any()
    return failures / seeds


HEAVY_TAIL = np.concatenate([0.3 / np.arange(1, 200), np.zeros(800)])


@pytest.mark.parametrize("delta", [0.05, 0.3])
@pytest.mark.parametrize(
    "means",
    [HEAVY_TAIL, np.full(50, 0.5), np.array([0.999]), np.full(300, 0.002)],
    ids=["tail", "fair", "one", "rare"],
)
def test_failure_rate_is_at_most_delta(means, delta):
    assert failure_rate(means, Goal(0.01, delta)) <= delta


def test_a_pilot_that_missed_the_heaviest_score_costs_samples_only():
    missed = np.concatenate([[0], HEAVY_TAIL[1:] / 10])
    assert failure_rate(HEAVY_TAIL, Goal(0.01, 0.05), piloted=missed) <= 0.05

    rng = np.random.default_rng(0)
    informed, misled = (
        run(Coins(piloted, rng).draw(500), Coins(HEAVY_TAIL, rng), Goal(0.01, 0.05))[2]
        for piloted in (HEAVY_TAIL, missed)
    )
    assert informed < misled < 10 * informed


def test_the_failure_rate_exposes_a_sampler_that_is_off_by_epsilon():
    assert failure_rate(HEAVY_TAIL, Goal(0.01, 0.05), drawn=HEAVY_TAIL * (1 + 0.01 / 0.3)) > 0.3


def test_the_rule_stays_near_the_gaussian_floor():
    """No rule can stop before independent Gaussian errors with the true variances are all within ε."""
    rng, deviation = np.random.default_rng(0), np.sqrt(HEAVY_TAIL * (1 - HEAVY_TAIL))[:199]
    count = run(Coins(HEAVY_TAIL, rng).draw(50_000), Coins(HEAVY_TAIL, rng), Goal(0.001, 0.1))[2]

    def chance_all_within(size):
        return np.prod(1 - 2 * stats.norm.sf(0.001 * math.sqrt(size) / deviation))

    assert chance_all_within(count / 3) < 0.9 < chance_all_within(count)


@given(
    st.integers(0, 2000),
    st.sampled_from([HEAVY_TAIL, np.full(5, 0.5), np.ones(3), np.zeros(4)]),
    st.sampled_from([None, 0.5, 1e-2, 1e-9]),
    st.sampled_from([1e-300, 1e-3, 0.9]),
)
def test_risks_add_up_to_delta_whatever_the_pilot_saw(count, means, epsilon, delta):
    pilot = Coins(means, np.random.default_rng(count)).draw(count)
    forecast = Forecast(pilot, Goal(epsilon, delta, max_samples=math.inf if epsilon else 10_000))
    risks = np.exp(forecast.log_risks())
    total = 2 * (risks[:-1].sum() + risks[-1] * (len(means) - len(forecast.index)))
    assert total == pytest.approx(delta, rel=1e-9, abs=0)
    assert ((forecast.bets() > 0) & (forecast.bets() < 1)).all()


@given(st.integers(1, 10**9), st.floats(0, 1), st.floats(1e-6, 0.68), st.floats(-60, -0.7))
def test_half_width_is_that_of_one_bet_of_the_grid_and_nearly_the_best(count, variance, bet, log_risk):
    parts = {0: 0.85}
    for k in range(1, 45):
        parts |= {-k: 0.12 / (k * (k + 1)), k: 0.03 / (k * (k + 1))}
    assert sum(parts.values()) < 1
    widths = []
    for power, part in parts.items():
        stake = min(bet * 2.0**power, 0.68)
        widths.append((-log_risk - math.log(part) + (-math.log1p(-stake) - stake) * variance * count) / (stake * count))

    width = bernstein.half_width(count, *(np.array([value]) for value in (variance * count, bet, log_risk)))[0]
    assert min(abs(width / other - 1) for other in widths) < 1e-6
    assert width <= 1.1 * min(widths)


def test_a_check_on_a_billion_scores_touches_only_a_few():
    sums = Sums.of(10**12, 1000, 1000, np.array([7, 10**11]), np.array([[300.0, 300.0], [2.0, 1.0]]))
    assert 0.03 < AbsoluteRule(sums, Goal(0.05, 0.1)).error(sums) < 0.1
