"""The mean and the fuzzy value of an objective, and fuzzy coefficients on rules."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop, stall
from tests.support.states import refused


def follower(**data):
    """y has to equal d, so an objective in y is one in the data."""
    m = pyo.ConcreteModel()
    for name, number in ({"d": (0, 1, 2), "q": (0, 1, 2)} | data).items():
        m.add_component(name, pf.FuzzyParam(initialize=number))
    m.y = pyo.Var()
    m.same = pyo.Constraint(expr=m.y == m.d)
    return m


# d and q are uniform on [0, 2], so E d = 1, E d² = 4/3 and E d³ = 2.
@pytest.mark.parametrize(
    ("cost", "mean", "support"),
    [
        (lambda m: m.q * m.y, 1, (0, 4)),
        (lambda m: m.d * m.y, 4 / 3, (0, 4)),
        (lambda m: m.y**2, 4 / 3, (0, 4)),
        (lambda m: m.d * m.y**2, 2, (0, 8)),
        (lambda m: m.q * m.y**2, 4 / 3, (0, 8)),
        (lambda m: m.y + m.d * m.q, 2, (0, 6)),
        (lambda m: (m.y - m.q) ** 2, 2 / 3, (0, 4)),
        (lambda m: (m.y - 0.5) ** 2, 7 / 12, (0, 2.25)),
        (lambda m: m.y / (1 + m.d), 1 - np.log(3) / 2, (0, 2 / 3)),
    ],
)
@pytest.mark.parametrize("pieces", [1, 4])
def test_the_ranked_objective_is_the_mean_over_independent_draws(cost, mean, support, pieces):
    m = follower()
    m.cost = pyo.Objective(expr=cost(m))
    result = pf.solve(m, adaptive={"y": [m.d, m.q]}, pieces=pieces)
    assert result.ranked_objective == approx(mean, rel=1e-8)
    assert result.objective.support == approx(support, abs=1e-4)


def test_a_long_tail_has_its_variance():
    """Half of the draws are 5 + an exponential, and half 5 − one, so the variance is 2."""
    m = follower(d=pf.LR(5, 1, 1, "exponential"))
    m.cost = pyo.Objective(expr=m.y**2)
    assert pf.solve(m, adaptive={"y": m.d}).ranked_objective == approx(27, rel=1e-7)


def test_a_square_of_a_state_adds_its_variance():
    """The best rule leaves only the last demand's deviation, whose variance is 925/12."""
    m = shop()
    m.cost.expr = sum((m.stock[t] - 50) ** 2 for t in m.T)
    m.make.setub(None)
    result = pf.solve(m, **by_past(m))
    assert result.ranked_objective == approx(3 * 925 / 12)
    assert result.objective.support == approx((0, 3 * 17.5**2), abs=1e-6)


def test_the_cuts_of_a_cost_are_those_of_its_corners():
    m = shop()
    m.price = pf.FuzzyParam(initialize=(8, 10, 15))
    m.cost.expr = sum(m.price * m.make[t] + 11 * m.stock[t] for t in m.T)
    result = pf.solve(m, **by_past(m))
    costs = [
        price * (120 + a + b) + 11 * (360 - a - b - c)
        for price, a, b, c in itertools.product((9, 12.5), *[(95, 110)] * 3)
    ]
    assert result.objective.alpha_cut(0.5) == approx((min(costs), max(costs)))


def test_a_price_that_is_in_no_row_is_a_risk_to_the_rule_that_sees_it():
    """It sells 50 + 10·(price − 10), which is within its bounds for prices from 5 to 15."""
    m = pyo.ConcreteModel()
    m.price, m.sell = pf.FuzzyParam(initialize=(0, 10, 20)), pyo.Var(bounds=(0, 100))
    m.gain = pyo.Objective(expr=(m.price - 10) * m.sell, sense=pyo.maximize)
    result = pf.solve(m, adaptive={"sell": m.price}, constraints={"sell": pf.Necessity(0.5)})
    assert pf.feasibility(m, plan=result)[m.sell].necessity == approx(0.5)


def test_a_small_slope_on_large_data_is_kept():
    """The best rule is y = d/1e9, which leaves no miss."""
    m = pyo.ConcreteModel()
    m.d, m.y = pf.FuzzyParam(initialize=(0, 1e9, 2e9)), pyo.Var()
    m.large = pyo.Var(bounds=(1e5, 2e5))
    m.cost = pyo.Objective(expr=(m.y - m.d / 1e9) ** 2 + 1e4 * m.large)
    assert pf.solve(m, adaptive={"y": m.d}).decide({"d": 2e9})["y"] == approx(2)


def with_yield(m):
    m.good = pf.FuzzyParam(initialize=(0.8, 0.9, 1))
    for t in m.T:
        before = m.stock[t - 1] if t else 0
        m.flow[t] = before + m.good * m.make[t] - m.stock[t] == m.demand[t]
    return m


def test_a_yield_on_a_rule_is_taken_at_its_worse_end():
    """It makes 150, and then each demand over 0.8. The mean yield of 0.9 adds to the stock."""
    m = with_yield(shop())
    result = pf.solve(m, **by_past(m))
    made = np.array([150, 128.125, 128.125])
    assert result.ranked_objective == approx(10 * made.sum() + np.cumsum(0.9 * made - 102.5).sum())
    assert result.point[m.stock[1]].support == approx((0, 150 + 150 - 120 - 90))
    assert pf.feasibility(m, plan=result)[m.stock[2]].necessity == 1
    assert "worse end" not in result.message


@pytest.mark.parametrize("treatment", [pf.Necessity(0.9), pf.Necessity(0.9, budget=1)])
def test_a_rule_that_sees_the_yield_of_others_is_no_worse_than_a_fixed_plan(treatment):
    m = pyo.ConcreteModel()
    m.good, m.other = pf.FuzzyParam(initialize=(0.5, 1, 1.5)), pf.FuzzyParam(initialize=(0, 1, 2))
    m.make, m.sell = pyo.Var(bounds=(0, 10)), pyo.Var()
    m.there = pyo.Constraint(expr=m.sell <= m.good * m.make)
    m.gain = pyo.Objective(expr=3 * m.sell - m.make, sense=pyo.maximize)
    result = pf.solve(m, adaptive={"make": m.other, "sell": m.good}, constraints=treatment)
    assert result.ranked_objective == approx(20)


def test_a_worst_cost_does_not_raise_the_level_of_a_bound():
    """Level 0.5 makes 110 in the first month, where level 1 would make 120."""
    m = shop()
    m.rent = pf.FuzzyParam(initialize=(0.9, 1, 1.1))
    m.cost.expr = sum(10 * m.make[t] + m.rent * m.stock[t] for t in m.T)
    result = pf.solve(m, ranking=pf.Necessity(1), constraints=pf.Necessity(0.5), **by_past(m))
    assert m.make[0].value == approx(110) and "worse end" in result.message
    assert result.objective.support[1] <= result.ranked_objective


def test_a_fuzzy_coefficient_needs_a_variable_of_one_sign_that_has_not_seen_it():
    m = with_yield(shop())
    with refused(m, pf.UnsupportedModelError, r"make\[0\] is multiplied by good.*has seen"):
        pf.solve(m, states=m.stock, adaptive={m.make: m.good})
    m.make.setlb(None)
    with refused(m, pf.UnsupportedModelError, r"good multiplies make\[1\].*either sign"):
        pf.solve(m, **by_past(m))


def test_pieces_do_not_cheat_outside_the_level():
    """Each piece lies in the cut, so no rule sells more there than there is."""
    m = stall()
    options = {"adaptive": {"sales": m.demand}, "constraints": pf.Necessity(0.6)}
    straight, bent = pf.solve(m, **options), pf.solve(m, pieces=16, **options)
    assert straight.ranked_objective <= bent.ranked_objective < 28 * 412.5
    for demand in np.linspace(280, 550, 19):
        assert bent.decide({"demand": demand})["sales"] == approx(min(demand, m.order.value))


def test_a_computed_entry_can_be_seen():
    """The second demand is known once the first is, so nothing need be held for it."""
    m = shop(2)
    m.shock = pf.FuzzyParam(initialize=(-10, 0, 10))
    m.demand[0], m.demand[1] = 100 + m.shock, 100 + 0.5 * m.shock
    result = pf.solve(m, **by_past(m))
    assert str(result.rules[m.make[1]]) == "make[1] = 90 + 1.5*(demand[0] - 100)"
    assert result.ranked_objective == approx(2010)
    assert pf.feasibility(m, plan=result)[m.stock[1]].necessity == 1
    with refused(m, pf.UnsupportedModelError, r"demand\[0\], which is computed from shock"):
        pf.solve(m, pieces=2, **by_past(m))
