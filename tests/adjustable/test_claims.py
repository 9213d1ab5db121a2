"""`optimal`, `bound` and `infeasible` speak of the problem that was posed."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx
from scipy.optimize import linprog

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop, stall
from tests.support.states import refused


def test_a_worst_cost_does_not_pay_for_the_mean():
    """One of six shops wants up to 10. Their means add up to 15."""
    m = pyo.ConcreteModel()
    m.demand = pf.FuzzyParam(range(6), default=(0, 0, 10))
    m.depot, m.ship = pyo.Var(), pyo.Var(range(6), bounds=(0, None))
    m.served = pyo.Constraint(range(6), rule=lambda m, s: m.ship[s] >= m.demand[s])
    m.held = pyo.Constraint(expr=sum(m.ship.values()) <= m.depot)
    m.cost = pyo.Objective(expr=m.depot)
    result = pf.solve(m, adaptive={m.ship: m.demand}, ranking=pf.Necessity(1, budget=1))
    assert (result.status, result.ranked_objective) == ("optimal", approx(10))


def with_yield(most):
    m = pyo.ConcreteModel()
    m.good, m.need = pf.FuzzyParam(initialize=(0.5, 0.8, 1)), pf.FuzzyParam(initialize=(20, 40, 80))
    m.make = pyo.Var(bounds=(0, most))
    m.enough, m.cost = pyo.Constraint(expr=m.good * m.make >= m.need), pyo.Objective(expr=m.make)
    options = {"adaptive": {"make": m.need}, "constraints": pf.Necessity(1, budget=1)}
    return m, options | {"raise_on_failure": False}


@pytest.mark.parametrize("most", [500, 110, 101])
def test_a_safe_form_is_bounded_by_the_exact_optimum(most):
    """The exact affine rule is by an LP over the edge of the budget's data."""
    m, options = with_yield(most)
    edge = [(0.5 + 0.3 * z, 40 + way * z) for z in np.linspace(0, 1, 1001) for way in (40, -20)]
    rows = [[-good, -good * need] for good, need in edge] + [[1, 80], [1, 20], [-1, -20]]
    limits = [-need for _, need in edge] + [most, most, 0]
    exact = linprog([1, 45], rows, limits, bounds=(None, None)).fun
    for result in (pf.solve(m, **options), pf.sweep(m, "level", [1], **options)[0]):
        assert result.status in ("locally_optimal", "limit")
        assert 0.9 * exact <= result.bound <= exact + 1e-6
        assert all(step.bound <= exact + 1e-6 for step in result.iterations)


def test_a_safe_form_is_infeasible_only_if_its_relaxation_is():
    m, options = with_yield(99)  # a need of 80 takes 100
    assert pf.solve(m, **options).status == "infeasible"


def test_a_relaxation_may_prove_a_budget_on_pieces():
    m = shop()
    result = pf.solve(m, pieces=2, constraints=pf.Necessity(1, budget=1), **by_past(m))
    assert result.status == "optimal"


@pytest.mark.parametrize("level", [1, 0.6])
def test_an_idle_row_takes_no_piece_away(level):
    m = stall()
    treatments = dict.fromkeys([m.asked, m.stocked], pf.Necessity(level))
    options = {"adaptive": {"sales": m.demand}, "pieces": 8, "constraints": treatments}
    alone = pf.solve(m, **options).ranked_objective
    m.idle = pyo.Constraint(expr=m.sales <= 1e4)
    for own in (1, 0.8, 0.2, 0):
        treatments[m.idle] = pf.Necessity(own)
        assert pf.solve(m, **options).ranked_objective == approx(alone)


@pytest.mark.parametrize("level", [1, 0.5, 0.2])
def test_more_pieces_never_earn_less(level):
    m = stall()
    options = {"adaptive": {"sales": m.demand}, "constraints": {"asked": pf.Necessity(level)}}
    profits = [
        pf.solve(m, pieces=pieces, **options).ranked_objective for pieces in (1, 2, 4, 6, 8, 10, 12)
    ]
    assert all(more >= less - 1e-6 for less, more in itertools.pairwise(profits))


def test_more_to_see_does_not_raise_a_budget():
    m = shop(5)
    m.rent = pf.FuzzyParam(m.T, default=(1, 2, 3))
    m.cost.expr += sum(m.rent.values())
    options = by_past(m) | {"constraints": pf.Necessity(1, budget=math.sqrt)}
    less = pf.solve(m, **options).ranked_objective
    options["adaptive"] = {m.make: [pf.Past(m.demand, m.T), m.rent]}
    assert pf.solve(m, **options).ranked_objective == approx(less)


def test_a_rule_after_the_hull_is_refused():
    m = shop()
    m.line = Disjunction(expr=[[m.make[1] <= 110], [m.make[1] >= 120]])
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    with refused(m, pf.UnsupportedModelError, r"make\[1\].*gdp.bigm"):
        pf.solve(m, **by_past(m))


def test_a_level_that_is_a_var_passes_its_saddle():
    m = shop()
    m.level = pyo.Var(bounds=(0, 1))
    m.cost.expr += 300 * (1 - m.level)
    result = pf.solve(m, constraints=pf.Necessity(m.level), **by_past(m))
    assert (result.ranked_objective, m.level.value) == approx((3302.5, 1))


def test_optimal_value_takes_a_level_that_is_a_var():
    """The cost is 1000/(0.9 − level/10) + 100·(1 − level), which is least at the lowest level."""
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0.5, 1))
    m.good = pf.FuzzyParam(initialize=(0.8, 0.9, 1))
    m.enough = pyo.Constraint(expr=m.good * m.x >= 100)
    m.cost = pyo.Objective(expr=10 * m.x + 100 * (1 - m.level))
    cut = pf.optimal_value(m, 2, constraints=pf.Necessity(m.level)).alpha_cut(1)
    assert cut == approx([1000 / 0.85 + 50] * 2)


@pytest.mark.parametrize(("periods", "excess"), [(10, 1e-9), (17, 0.1)])
def test_the_highest_quadratic_cost_is_that_of_a_corner(periods, excess):
    m = shop(periods)
    changes = (m.make[t] - m.make[t - 1] for t in range(1, periods))
    m.cost.expr = sum((m.stock[t] - 20) ** 2 for t in m.T) + 3 * sum(c**2 for c in changes)
    plan = pf.solve(m, **by_past(m))
    corners = np.array(list(itertools.product((90.0, 120.0), repeat=periods)))
    make = np.zeros_like(corners)
    for t, rule in enumerate(plan.rules.values()):
        make[:, t] = rule.constant + (corners[:, :t] - 100) @ [r.slope for r in rule.reactions]
    costs = ((np.cumsum(make - corners, 1) - 20) ** 2).sum(1) + 3 * (np.diff(make) ** 2).sum(1)
    assert -1e-9 <= plan.objective.support[1] / costs.max() - 1 <= excess


def least_output(m, **options):
    m.demand[0] = (20, 100, 120)
    m.flow[0] = 170 + m.make[0] - m.stock[0] == m.demand[0]
    return pf.solve(m, **options, **by_past(m)).point[m.make[1]].support[0]


@pytest.mark.parametrize("option", ["constraints", "ranking"])
def test_a_rule_keeps_its_own_bounds_for_all_data(option):
    assert least_output(shop(), **{option: pf.Necessity(0.5)}) >= -1e-9


def test_unless_it_is_given_a_treatment_by_name():
    m = shop()
    assert least_output(m, constraints=dict.fromkeys([m.make, m.stock], pf.Necessity(0.5))) < -1


def test_data_with_no_end_ask_for_that_treatment():
    m = shop()
    m.demand[0] = pf.LR(100, 5, 5, "gaussian")
    with refused(m, pf.UnsupportedModelError, r'unbounded support.*\{"make": Necessity'):
        pf.solve(m, constraints=pf.Necessity(0.9), **by_past(m))
    treatments = dict.fromkeys([m.make, m.stock], pf.Necessity(0.9))
    assert pf.solve(m, constraints=treatments, **by_past(m)).status == "optimal"


def test_lists_that_match_only_by_their_numbers_are_named():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(2)
    m.d, m.y = pf.FuzzyParam(range(2), m.T, default=(1, 2, 3)), pyo.Var(range(2), m.T)
    m.enough = pyo.Constraint(range(2), m.T, rule=lambda m, k, t: m.y[k, t] >= m.d[k, t])
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    for match in (True, False):
        message = pf.solve(m, adaptive={m.y: pf.Past(m.d, m.T, match=match)}).message
        assert ("pass match=False" in message) == match
