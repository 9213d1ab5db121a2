import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pyomo_fuzzy import LR, FuzzyDataError, Trapezoidal, Triangular
from tests.support.cuts import brute_force, levels, numbers

away_from_zero = numbers(0.5, 5) | numbers(-5, -0.5)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
@given(a=numbers(), b=numbers(), alpha=levels)
def test_sums_and_products_agree_with_brute_force(operation, a, b, alpha):
    assert operation(a, b).alpha_cut(alpha) == approx(brute_force(operation, [a, b], alpha, 9))


@given(numbers(), away_from_zero, levels)
def test_quotients_agree_with_brute_force(a, b, alpha):
    assert (a / b).alpha_cut(alpha) == approx(brute_force(operator.truediv, [a, b], alpha, 9))


@given(numbers(), st.integers(0, 4), levels)
def test_powers_agree_with_brute_force(a, n, alpha):
    expected = brute_force(lambda x: x**n, [a], alpha, 20001)
    assert (a**n).alpha_cut(alpha) == approx(expected, abs=1e-6)


@given(away_from_zero, st.sampled_from([-3, -0.5, 0, 2]), levels)
def test_a_plain_number_may_stand_on_either_side(a, k, alpha):
    def formulas(x):
        return [x + k, k + x, x - k, k - x, k * x, x * k, k / x, x / (k or 1), -x, +x, x**-2]

    expected = np.sort(np.array([formulas(end) for end in a.alpha_cut(alpha)]).T)
    assert np.array([number.alpha_cut(alpha) for number in formulas(a)]) == approx(expected)


@given(numbers(), numbers(), away_from_zero, numbers(), levels)
def test_computed_numbers_combine_again(a, b, c, d, alpha):
    def formula(a, b, c, d):
        return 1 - 2 * ((a + 3) * b / c - d)

    expected = brute_force(formula, [a, b, c, d], alpha, 3)
    assert formula(a, b, c, d).alpha_cut(alpha) == approx(expected)


def test_sums_keep_the_simplest_kind():
    assert repr(Triangular(1, 2, 4) + Triangular(0, 1, 1)) == "Triangular(1, 3, 5)"
    assert repr(Triangular(1, 2, 4) - Trapezoidal(0, 1, 2, 3)) == "Trapezoidal(-2, 0, 1, 4)"
    assert repr(LR(1, 2, 3, "power") + LR(1, 1, 1, "power") + 1) == "LR(3, 3, 4, shape='power')"


def test_a_negative_factor_swaps_the_spreads():
    assert repr(-2 * LR(3, 1, 5)) == "LR(-6, 10, 2)"


def test_two_operands_are_independent_even_if_they_are_one_object():
    a = Triangular(-1, 0, 2)
    assert ((a - a).support, (a * a).support, (a**2).support) == ((-3, 3), (-2, 4), (0, 4))


def test_numpy_scalars_are_plain_numbers():
    assert np.float64(2) * Triangular(1, 2, 3) + np.int64(1) == Triangular(3, 5, 7)


def test_unbounded_supports_multiply_without_nan():
    bell = LR(1, 1, 1, shape="gaussian")
    assert (bell * Triangular(0, 1, 2)).support == (-math.inf, math.inf)
    assert (0 * bell).support == (0, 0)


def test_a_long_product_needs_no_recursion():
    product = math.prod([Triangular(0.999, 1, 1.001)] * 600)
    assert product.support == approx((0.999**600, 1.001**600))


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [  # Dubois and Prade's three cases
        (LR(2, 1, 3), LR(5, 2, 4), (10, 2 * 2 + 5 * 1, 2 * 4 + 5 * 3)),
        (LR(-2, 1, 3), LR(5, 2, 4), (-10, 5 * 1 + 2 * 4, 5 * 3 + 2 * 2)),
        (LR(-2, 1, 3), LR(-5, 2, 4), (10, 5 * 3 + 2 * 4, 5 * 1 + 2 * 2)),
    ],
)
def test_the_approximate_product_drops_the_products_of_spreads(a, b, expected):
    for product in a.approximate_product(b), b.approximate_product(a.to_triangular()):
        assert (product.mode, product.left, product.right) == expected


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda a: 1 / (a - 2), "contains 0"),
        (lambda a: a / Triangular(0, 1, 2), "contains 0"),
        (lambda a: a / 0, "contains 0"),
        (lambda a: a / LR(9, 1, 1, shape="gaussian"), "contains 0"),
        (lambda a: a**0.5, "whole powers"),
        (lambda a: a**a, "whole powers"),
        (lambda a: a + math.nan, "nan"),
        (lambda a: a * math.inf, "inf"),
        (lambda a: a.to_lr().approximate_product(LR(1, 1, 1, "power")), "matching shapes"),
    ],
)
def test_an_undefined_operation_says_why(attempt, message):
    with pytest.raises(FuzzyDataError, match=message):
        attempt(Triangular(1, 2, 3))


@pytest.mark.parametrize("attempt", [float, lambda a: a < a, lambda a: a + "1"])
def test_a_fuzzy_number_is_no_float_and_has_no_order(attempt):
    with pytest.raises(TypeError):
        attempt(Triangular(1, 2, 3))
