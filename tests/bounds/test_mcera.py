import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from midpath.bounds.mcera import Classes, MceraRule, deviation, sample_cap, sufficient_samples, upper_mean
from midpath.bounds.pilot import Goal
from midpath.bounds.rule import Sums


def sums_of(samples, seed=0):
    """The sums of a matrix with a row per sample, listed only for the scores touched."""
    signs = np.random.default_rng(seed).choice([-1, 1], (len(samples), 25))
    values = np.column_stack([samples.sum(0), (samples**2).sum(0), samples.T @ signs])
    index = np.flatnonzero(samples.any(0))
    return Sums(samples.shape[1], len(samples), len(samples), index, values[index])


def coins(means, count, seed):
    return (np.random.default_rng(seed).random((count, len(means))) < means) * 1.0


def solved_upper_mean(mean, count, exponent):
    return optimize.brentq(lambda mu: mu - math.sqrt(2 * mu * exponent / count) - mean, mean + 1e-12, 100)


@pytest.mark.parametrize("mean", [0.001, 0.05, 0.5, 0.95])
def test_the_upper_mean_fails_no_more_often_than_its_risk(mean):
    too_low = [hits for hits in range(301) if upper_mean(hits / 300, 300, math.log(20)) < mean]
    assert stats.binom.pmf(too_low, 300, mean).sum() <= 1 / 20
    assert upper_mean(mean, 300, 3) == pytest.approx(solved_upper_mean(mean, 300, 3))


def test_a_deviation_worked_by_hand():
    """L/r = 0.002. Empirical: 0.008 + √(8·0.1·0.002/25) = 0.016. Average: 0.018 + √0.000068 = 0.0262462.

    Variance: 0.102 + √0.000404 = 0.1220998. ξ = 0.0524924 + √(0.004·0.2270846) + 0.0006667.
    """
    assert deviation(0.008, 0.1, 1000, 2) == pytest.approx(0.0832977, abs=1e-7)


def test_both_sides_deviate_by_at_most_twice_the_average_without_absolute_values():
    """Every sample of 5 from a skewed family, and every vector of signs."""
    family, chances = np.array([[0, 0, 1], [1, 1, 0], [0, 0.5, 0.2]]), np.array([0.7, 0.25, 0.05])
    signs, average, sides = np.array(list(itertools.product([-1, 1], repeat=5))), 0, np.zeros(2)
    for drawn in map(list, itertools.product(range(3), repeat=5)):
        columns = np.column_stack([np.zeros((3, 2)), family[:, drawn] @ signs.T])
        [(mcera, _)] = Classes(Sums.empty(3)).averages(Sums(3, 5, 0, None, columns))
        errors = family[:, drawn].mean(1) - family @ chances
        average += chances[drawn].prod() * mcera
        sides += chances[drawn].prod() * np.array([errors.max(), -errors.min()])
    assert 0 < sides.min() <= sides.max() <= 2 * average


def needed(mean, tolerance, risk, variance, total):
    v = min(variance, mean * (1 - mean))
    rate = max((v + tolerance) * math.log(1 + tolerance / v) - tolerance, 2 * tolerance**2)
    return math.log(2 * total / (mean * risk)) / rate


@pytest.mark.parametrize(
    "case", [(0.01, 0.05, 0.25, 3), (0.001, 0.01, 0.02, 40), (0.2, 0.1, 0.001, 5), (0.3, 1e-9, 0.25, 1e6)]
)
def test_the_cap_is_just_above_the_supremum(case):
    corner = 0.5 - math.sqrt(0.25 - case[2])
    supremum = max(needed(mean, *case) for mean in [corner, *np.geomspace(1e-200, 0.999, 50_000)])
    assert supremum <= sufficient_samples(*case) <= 1.02 * supremum + 1


@pytest.mark.parametrize("mean", [0.001, 0.02, 0.1])
def test_the_cap_suffices_by_exact_binomial_tails(mean):
    count = sufficient_samples(0.02, 0.05, 0.09, 4)
    hits = np.arange(count + 1)
    assert 4 / mean * stats.binom.pmf(hits[abs(hits / count - mean) > 0.02], count, mean).sum() <= 0.05


def test_the_cap_uses_upper_bounds_and_half_of_delta():
    goal, samples = Goal(0.002, 0.08, scale=2), coins([0.1, 0.02, 0], 2525, 1)
    variance = solved_upper_mean(samples[:, 0].mean(), 2525, math.log(100))
    total = 3 * solved_upper_mean(samples.sum(1).mean() / 3, 2525, math.log(100))
    assert sample_cap(sums_of(samples), goal, 3) == sufficient_samples(0.001, 0.02, variance, total)
    assert sample_cap(sums_of(samples[:-1]), goal, 3) == math.inf, "a bootstrap that a clock cut proves nothing"


def test_classes_are_powers_of_two_of_the_mean_square():
    samples = (np.arange(64)[:, None] < [0, 40, 33, 1, 20, 0, 3, 0]) * 1.0
    classes = Classes(sums_of(samples))
    assert (classes.count, classes.of(np.arange(8)).tolist()) == (4, [3, 0, 0, 3, 1, 3, 2, 3])


def test_each_check_takes_its_part_of_delta_and_sums_between_checks_prove_nothing():
    means, goal = [0.3, 0.01, 0], Goal(None, 0.1, scale=2)
    bootstrap, samples = sums_of(coins(means, 400, 1)), coins(means, 1000, 2)
    rule = MceraRule(bootstrap, goal, 3, max_work=25_000)
    assert rule.sizes[:3] == [500, 600, 720]
    assert rule.error(sums_of(samples[:499])) is None
    assert rule.intervals(sums_of(samples[:499]))[1].tolist() == [2, 2, 2]

    checked = sums_of(samples[:600])
    assert rule.check(checked).size == 720
    scores, half_widths = rule.intervals(sums_of(samples[:700]))
    assert scores == pytest.approx(2 * samples[:600].mean(0))
    exponent = -math.log(0.1 / 2 / 6 / 3 / 5)
    rows = checked.dense() / 600
    assert half_widths == pytest.approx([2 * deviation(row[2:].clip(0).mean(), row[1], 600, exponent) for row in rows])
