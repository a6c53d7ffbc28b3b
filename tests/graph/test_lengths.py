from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from midpath._errors import InputError
from midpath.graph.lengths import scale_to_whole


def scaled(weights):
    lengths = np.array(weights, float)
    return *scale_to_whole(lengths, nodes=10), lengths.tolist()


@pytest.mark.parametrize(
    ("weights", "decimals", "lengths"),
    [
        ([], 0, []),
        ([0.1, 0.2, 0.3], 1, [1, 2, 3]),
        ([1e-12, 3e-12], 12, [1, 3]),
        ([2e12, 2e12 + 1, 2**53 - 1], 0, [2e12, 2e12 + 1, 2**53 - 1]),
        ([2e12 + 1, 0.001], 3, [2e15 + 1000, 1]),
        ([1e16, 3], 0, [1e16, 3]),
        ([1e15, 0.5], 1, [1e16, 5]),
        ([8765.4321, 1e-12], 12, [8765432100000000, 1]),
    ],
)
def test_short_decimals_become_whole_numbers(weights, decimals, lengths):
    assert scaled(weights) == (decimals, 2.0**53, lengths)


@pytest.mark.parametrize("weights", [[1, 1 / 3], [0.1 + 0.2], [1e-13], [5e-324], [1e300, 1e-9], [2000 * np.pi]])
def test_other_weights_stay_as_they_are(weights):
    assert scaled(weights) == (0, 0.0, weights)


@given(st.lists(st.tuples(st.integers(1, 10**9), st.integers(0, 12)), min_size=1, max_size=4))
def test_scaling_agrees_with_decimal_arithmetic(parts):
    numbers = [Decimal(digits).scaleb(-places).normalize() for digits, places in parts]
    decimals = max(0, *(-number.as_tuple().exponent for number in numbers))
    whole = [int(number.scaleb(decimals)) for number in numbers]
    weights = [float(number) for number in numbers]
    assert scaled(weights) == (decimals, 2.0**53, list(map(float, whole)))


@pytest.mark.parametrize("size", [1, 1e2, 8e3, 1e6, 1e12])
def test_arbitrary_doubles_are_not_taken_for_decimals(size):
    for weights in np.random.default_rng(2).uniform(size / 2, size, (100, 3)).tolist():
        assert scaled(weights) == (0, 0.0, weights)


def test_the_last_of_many_weights_counts():
    assert scaled([0.5] * 100_000 + [0.25]) == (2, 2.0**53, [50] * 100_000 + [25])
    assert scaled([0.5] * 100_000 + [1 / 3]) == (0, 0.0, [0.5] * 100_000 + [1 / 3])


def test_weights_whose_sum_could_overflow_are_refused():
    with pytest.raises(InputError, match=r"1e\+308.*Divide"):
        scaled([1, 1e308])
