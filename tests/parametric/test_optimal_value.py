from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import LR, FuzzyError, FuzzyParam, Necessity, UnsupportedModelError, optimal_value
from tests.support import models, peers
from tests.support.quadratic import QP


def test_the_papers_example_has_the_ranges_that_scip_finds(solver):
    ranges = {
        0: (-359.5, inf),
        0.25: (-70.918651, inf),
        0.5: (-35.923077, -0.81),
        0.75: (-18.413674, -3.845799),
        1: (-9.166667, -9.166667),
    }
    found = optimal_value(models.paper(), levels=5, solver=solver)
    assert found.exact
    for alpha, ends in ranges.items():
        assert found.alpha_cut(alpha) == approx(ends, abs=1e-6)


def test_the_dispatch_has_exact_ranges_and_plans_and_is_left_alone():
    m = models.dispatch()
    found = optimal_value(m, levels=[1, 0])
    assert found.exact
    # Each end is by equal marginal costs, on SciPy, with all the data at that end.
    assert found.alpha_cut(0) == approx((644.21152, 1063.26416), abs=1e-5)
    assert found.alpha_cut(0.5) == approx((706.35261, 907.80587), abs=1e-5)  # solved on demand
    assert found.alpha_cut(1) == approx((767.60210, 767.60210), abs=1e-5)
    assert [sum(plan.values()) for plan in found.plans(0)] == approx([265, 320])
    assert models.values(m.P) == [None] * 6
    assert "1063.2642" in str(found)


def one_variable(bounds=(None, None), within=pyo.Reals, **data):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, within=within)
    for name, value in data.items():
        m.add_component(name, FuzzyParam(initialize=value))
    return m


def test_a_cost_on_a_free_variable_is_exact_at_both_ends():
    m = one_variable(p=(-2, 1, 4))
    m.gain = pyo.Objective(expr=-(m.x**2) - m.p * m.x, sense=pyo.maximize)  # the optimum is p²/4
    found = optimal_value(m, levels=[0, 0.75])
    assert found.exact
    assert found.alpha_cut(0) == approx((0, 4))
    assert found.alpha_cut(0.75) == approx((0.25**2 / 4, 1.75**2 / 4))


def test_a_demand_in_two_rows_is_one_quantity():
    m = one_variable(d=(-1, 1, 3))
    m.cost = pyo.Objective(expr=m.x)
    m.above = pyo.Constraint(expr=m.x >= m.d)
    m.mirror = pyo.Constraint(expr=m.x >= 1 - m.d)  # the optimum is max(d, 1 - d)
    found = optimal_value(m, levels=[0])
    assert found.exact
    assert found.alpha_cut(0) == approx((0.5, 3))


def test_a_coefficient_pulled_two_ways_gives_an_enclosure_and_the_reason():
    m = one_variable((0, None), p=(1, 2, 4))
    m.cost = pyo.Objective(expr=m.p * m.x)
    m.need = pyo.Constraint(expr=m.p * m.x >= 1)  # the optimum is 1 whatever p is
    found = optimal_value(m, levels=[0, 1])
    assert not found.exact
    assert "need" in found.reason
    assert 0.25 < found.alpha_cut(0)[0] <= 1 <= found.alpha_cut(0)[1] < 4  # as if p were two
    assert found.attained(0) == approx((1, 1))
    assert found.cut(1).exact


def test_an_integer_model_is_not_judged_by_the_ends_of_an_equality():
    m = one_variable((0, 9), pyo.Integers, d=(1, 2, 3))
    m.cost = pyo.Objective(expr=m.x)
    m.meet = pyo.Constraint(expr=m.x == m.d)  # infeasible at d = 1.5, though not at the ends
    assert optimal_value(m, levels=[0]).alpha_cut(0) == (1, inf)


def test_an_integer_model_is_exact_when_one_choice_serves_every_demand():
    m = one_variable((0, None), d=(1, 2, 3))
    m.on = pyo.Var(within=pyo.Binary)
    m.cost = pyo.Objective(expr=m.x**2 + 5 * m.on)
    m.meet = pyo.Constraint(expr=m.x == m.d)
    m.link = pyo.Constraint(expr=m.x <= 10 * m.on)
    found = optimal_value(m, levels=[0])
    assert found.exact
    assert found.alpha_cut(0) == approx((6, 14))


def test_equalities_too_many_to_enumerate_still_give_an_exact_range():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(11))
    m.d = FuzzyParam(range(11), default=(1, 2, 3))
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    m.meet = pyo.Constraint(range(11), rule=lambda m, i: m.x[i] == m.d[i])
    found = optimal_value(m, levels=[0])
    assert found.alpha_cut(0) == approx((11, 99)) and found.exact


def test_unbounded_support_gives_an_endless_range_at_level_zero_only():
    m = one_variable((1, 2), p=LR(3, 1, 1, "exponential"))
    m.cost = pyo.Objective(expr=m.p * m.x)
    found = optimal_value(m, levels=[0, np.exp(-1)])
    assert found.alpha_cut(0) == (-inf, inf)
    assert found.alpha_cut(np.exp(-1)) == approx((2, 4))


def test_a_treated_constraint_does_not_vary_with_the_level():
    m = models.dispatch(at_least=True)
    plans = optimal_value(m, levels=[0], constraints=Necessity(0.9)).plans(0)
    # The demand at this level is 283.4 + 0.9·(320 − 283.4).
    assert [sum(plan.values()) for plan in plans] == approx([316.34, 316.34])


def test_a_model_of_a_refused_class_raises():
    m = one_variable((0, 1), p=(1, 2, 3))
    m.cost = pyo.Objective(expr=m.p * pyo.floor(m.x))
    with pytest.raises(UnsupportedModelError, match="floor"):
        optimal_value(m)


@pytest.mark.parametrize("levels", [[1.5], [-0.1], 1, [], "all"])
def test_bad_levels_are_refused(levels):
    with pytest.raises(FuzzyError, match="level"):
        optimal_value(models.dispatch(), levels=levels)


@pytest.mark.parametrize("seed", range(40))
def test_every_crisp_optimum_is_inside_the_range_and_exact_ends_are_attained(seed):
    rng = np.random.default_rng(seed)
    lower = np.array([0.0, -3.0 if seed % 3 == 0 else 0.0])
    upper, integer = np.array([4.0, 4.0]), np.array([seed % 5 == 0, False])
    crisp = np.array([1.0 + seed % 2, 1, -2, -3, 1, 1, 3, 1, -1, 0.5]) + rng.normal(0, 0.3, 10)
    places, equality = rng.choice(10, 4, replace=False), seed % 4 == 1
    entry_of = dict(zip(places, [0, 1, 2, 2 if seed % 7 < 2 else 3], strict=True))
    spreads = rng.uniform(0.1, 0.6, 4)

    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=lambda m, j: (lower[j], upper[j]))
    m.x[0].domain = pyo.Integers if integer[0] else pyo.Reals
    m.p = FuzzyParam(range(4), initialize=[(-s, 0, s) for s in spreads])
    v = [float(c) + (m.p[entry_of[k]] if k in entry_of else 0) for k, c in enumerate(crisp)]
    x, y = m.x.values()
    m.cost = pyo.Objective(expr=v[0] * x**2 + v[1] * y**2 + v[2] * x + v[3] * y)
    m.first = pyo.Constraint(
        expr=v[4] * x + v[5] * y == v[6] if equality else v[4] * x + v[5] * y <= v[6]
    )
    m.second = pyo.Constraint(expr=v[7] * x + v[8] * y <= v[9])
    found = optimal_value(m, levels=[0.5])
    low, high = found.alpha_cut(0.5)

    def optimum(shifts):
        w = crisp + [shifts[entry_of[k]] if k in entry_of else 0 for k in range(10)]
        rows = np.array([w[4:6], w[7:9]]), np.array([w[6] if equality else -inf, -inf]), w[[6, 9]]
        boxes = [([k, lower[1]], [k, 4]) for k in range(5)] if integer[0] else [(lower, upper)]
        problems = (
            QP(np.diag(2 * w[:2]), w[2:4], 0, *rows, *np.array(box, float)) for box in boxes
        )
        return min(peers.by_clarabel(qp)[1] for qp in problems)

    corners = [optimum(np.array(signs) * spreads / 2) for signs in product((-1, 1), repeat=4)]
    inside = [optimum(rng.uniform(-1, 1, 4) * spreads / 2) for _ in range(6)]
    assert all(low - 1e-6 <= value <= high + 1e-6 for value in corners + inside)
    if found.exact and not equality and lower[1] == 0 and seed % 7 >= 2:  # monotone in each entry
        assert (low, high) == approx((min(corners), max(corners)), abs=1e-6)
    elif found.exact and not integer[0] and lower[1] == 0:  # convex in what is not monotone
        assert high == approx(max(corners), abs=1e-6)


def test_a_run_that_cycles_gives_an_enclosure():
    optimum = optimal_value(models.dispatch(), [1], method="paper")
    low, high = optimum.alpha_cut(1)
    assert low <= 767.6021 <= high and not optimum.exact  # by equal marginal costs, on SciPy
