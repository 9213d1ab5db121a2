"""Coefficients in which one entry occurs twice, where interval arithmetic is too wide."""

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from pytest import approx

from pyomo_fuzzy import LR, FuzzyParam, fuzzy_value
from tests.support.cuts import brute_force, levels, numbers

FORMULAS = {
    "p(1-p)": lambda p, q: p * (1 - p),
    "p/(p+q)": lambda p, q: p / (p + q),
    "pq-p": lambda p, q: p * q - p,
    "p+1/p": lambda p, q: p + 1 / p,
    "(p-q)^2": lambda p, q: (p - q) ** 2,
    "(p-q)(p-q)": lambda p, q: (p - q) * (p - q),
    "p^2-2pq+q^2": lambda p, q: p**2 - 2 * p * q + q**2,
    "p^2-3pq+q^2": lambda p, q: p**2 - 3 * p * q + q**2,
    "p^2-pq+q^2-p": lambda p, q: p**2 - p * q + q**2 - p,
    "(p-q)/(p+q)": lambda p, q: (p - q) / (p + q),
    "(p+q)/(p+q)": lambda p, q: (p + q) / (p + q),
    "p^3-2pq+q^2": lambda p, q: p**3 - 2 * p * q + q**2,
    "1/(1+p^2-p)": lambda p, q: 1 / (1 + p**2 - p),
    "1/(1/p+1/q)": lambda p, q: 1 / (1 / p + 1 / q),
}


def value(formula, p, q=1):
    m = pyo.ConcreteModel()
    m.p, m.q = FuzzyParam(initialize=p), FuzzyParam(initialize=q)
    return fuzzy_value(formula(m.p, m.q))


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
@settings(max_examples=20)
@given(p=numbers(0.25, 2), q=numbers(0.25, 2), alpha=levels)
def test_the_cut_is_the_range_of_the_formula(formula, p, q, alpha):
    low, high = value(formula, p, q).alpha_cut(alpha)
    least, greatest = brute_force(formula, [p, q], alpha, 401)
    assert low <= least + 1e-9 and greatest - 1e-9 <= high
    assert (low, high) == approx((least, greatest), abs=1e-4)


def test_a_share_times_its_complement_peaks_inside_the_cut():
    number = value(FORMULAS["p(1-p)"], (0, 0.5, 1))
    assert number.support == approx((0, 0.25), abs=1e-11)
    assert number.rank() == approx((1 / 6 + 1 / 4) / 2)  # low = α/2 − α²/4


def test_a_square_that_was_multiplied_out_is_zero_along_its_whole_valley():
    number = value(FORMULAS["p^2-2pq+q^2"], (1, 2, 3), (1, 2, 4))
    assert number.support == approx((0, 9), abs=1e-12)
    assert number.rank() == approx(9 / 3 / 2)  # high = 9(1 − α)²


def test_an_entry_cancels_against_itself():
    assert value(lambda p, q: p / p + q - q, (1, 2, 3), (4, 5, 6)).support == (1, 1)


def test_a_repeated_entry_may_have_unbounded_support():
    number = value(FORMULAS["p(1-p)"], LR(0.5, 1, 1, shape="gaussian"))
    assert number.rank() == approx(0.25 - 0.5)  # low = 1/4 + ln α
    assert number.support == approx((-float("inf"), 0.25))
