"""The bounds of ABRA and of the fixed sample size, against answers worked out another way."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, special

from midpath.bounds import vc_dimension
from midpath.bounds.abra import AbraRule, deviation_bound, fingerprint_terms, first_size, rademacher_bound, schedule
from midpath.bounds.pilot import Goal
from midpath.bounds.rule import Sums


@pytest.mark.parametrize("seed", range(5))
def test_omega_is_the_minimum_and_above_the_true_rademacher_average(seed):
    rng = np.random.default_rng(seed)
    vectors = np.vstack([rng.random((30, 10)) ** (1 + 3 * seed), np.zeros(10)])
    squares, signs = (vectors**2).sum(axis=1), np.array(list(itertools.product([-1, 1], repeat=10)))
    least = optimize.minimize_scalar(lambda r: special.logsumexp(r**2 * squares / 200) / r, bounds=(0.01, 1000))
    assert rademacher_bound(squares, 10) == pytest.approx(least.fun, rel=1e-8)
    assert rademacher_bound(squares, 10) > (signs @ vectors.T).max(axis=1).mean() / 10


def test_omega_of_equal_norms_is_massarts_and_that_of_the_zero_vector_is_0():
    assert rademacher_bound(np.full(8, 9.0), 100) == pytest.approx(3 * math.sqrt(2 * math.log(8)) / 100)
    assert rademacher_bound(np.zeros(1), 100) == 0


def test_xi_follows_the_proof():
    """The expected average E is at most R + √(Eγ/ℓ), and the deviation at most 2E + √(γ/2ℓ)."""
    gamma = math.log(3 / 0.1)
    expected = optimize.brentq(lambda mean: mean - 0.02 - math.sqrt(mean * gamma / 500), 0.02, 1)
    assert deviation_bound(0.02, 500, 0.1) == pytest.approx(2 * expected + math.sqrt(gamma / 1000))


@pytest.mark.parametrize("tolerance", [0.5, 0.03, 0.001])
def test_the_first_size_is_the_least_that_could_do(tolerance):
    size = first_size(tolerance, 0.05)
    assert deviation_bound(0, size, 0.05) <= tolerance < deviation_bound(0, size - 1, 0.05)


@pytest.mark.parametrize("budget", [math.inf, 1, 30_000, 10**9])
@pytest.mark.parametrize("dimension", [1, 5, 30])
@pytest.mark.parametrize("epsilon", [0.9, 0.01])
def test_a_schedule_rises_and_spends_exactly_delta(epsilon, dimension, budget):
    steps = schedule(Goal(epsilon, 0.1, 1.5, budget), dimension)
    assert sum(step.risk for step in steps) == pytest.approx(0.1)
    assert all(step.size < after.size <= budget for step, after in itertools.pairwise(steps))
    needed = 0.5 * (dimension + math.log(1 / steps[-1].risk)) * (1.5 / epsilon) ** 2
    assert (steps[-1].size, steps[-1].is_cap) == (min(math.ceil(needed), budget), needed <= budget)


def test_the_rule_skips_hopeless_steps_and_proves_nothing_between_steps():
    def sums(count, period):
        """One score, which is 1 in every `period` samples."""
        samples = np.arange(0, count, period)
        row = [column.sum() for column in fingerprint_terms(samples, np.ones(len(samples)))]
        return Sums(10**6, count, 0, np.array([7]), np.array([row]))

    goal = Goal(0.01, 0.1)
    rule, sizes = AbraRule(goal, 10**6), [step.size for step in schedule(goal, 20)]
    assert rule.check(sums(sizes[0], 10**4)).size == sizes[1]
    assert rule.check(sums(sizes[1], 10**4)).size == sizes[1]
    assert rule.check(sums(sizes[0], 2)).size == sizes[-1] > sizes[3]
    assert rule.error(sums(sizes[-1], 2)) == pytest.approx(0.01, rel=1e-4)
    assert rule.error(sums(sizes[1] + 1, 10**4)) is None


def test_the_fixed_size():
    assert [vc_dimension.dimension(most) for most in (0, 1, 2, 3, 4, 15, 16)] == [1, 1, 2, 2, 3, 4, 5]
    assert vc_dimension.size_for(0.01, 5, 0.1) == 36_513  # 5,000 × (5 + 2.302585)
    assert vc_dimension.error_at(36_513, 5, 0.1) <= 0.01 < vc_dimension.error_at(36_512, 5, 0.1)


def test_the_cap_is_never_below_hoeffdings_size():
    for varying in [*range(1, 300), 2**31 - 1]:
        size = vc_dimension.size_for(0.05, vc_dimension.dimension(varying), 0.1)
        assert 2 * varying * math.exp(-2 * size * 0.05**2) <= 0.1
    assert vc_dimension.is_proved(5, 74)
    assert not vc_dimension.is_proved(5, 75)
