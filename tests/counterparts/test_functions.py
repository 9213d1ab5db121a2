"""Fuzzy data inside functions, against integrals over α that SciPy works out."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import pyomo_fuzzy as pf
from tests.support.states import rank, refused


def model(cost, bounds=(0, None)):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=bounds), pf.FuzzyParam(initialize=(0.5, 1, 2))
    m.cost = pyo.Objective(expr=cost(pyo, m.p, m.x))
    return m


def expected(cost, x):
    """The mean of the two ends of each cut, for a cost that is monotone in p."""
    return quad(lambda a: cost(math, 0.5 + a / 2, x) + cost(math, 2 - a, x), 0, 1)[0] / 2


COSTS = {
    "log(p)": lambda f, p, x: f.log(p + 1) * x**2 - 3 * x,
    "exp(-p*x)": lambda f, p, x: f.exp(-p * x) + 0.2 * x,
    "x**p": lambda f, p, x: x ** (p + 1) - 9 * x,
    "1/(p + x)": lambda f, p, x: 20 / (p + x) + x,
}


@pytest.mark.parametrize("name", COSTS)
def test_the_ranked_optimum_is_that_of_the_integral(name, solver):
    cost, m = COSTS[name], model(COSTS[name], (1, 10))
    least = minimize_scalar(lambda x: expected(cost, x), bounds=(1, 10), options={"xatol": 1e-9})
    result = pf.solve(m, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least.fun, rel=1e-7))
    assert m.x.value == approx(least.x, rel=1e-5)
    ends = sorted(cost(math, p, m.x.value) for p in (0.5, 2))
    assert result.objective.support == approx(ends)


@pytest.mark.parametrize("name", COSTS)
def test_fuzzy_rank_writes_the_same_function(name):
    m = model(COSTS[name], (1, 10))
    rank(m)
    m.x.value = 2.5
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == approx(expected(COSTS[name], 2.5), rel=1e-8)


def test_the_range_of_the_optimum_has_its_closed_form():
    def least(p):
        return 0.2 / p * (1 + math.log(5 * p))

    ranges = pf.optimal_value(model(COSTS["exp(-p*x)"]), levels=[0, 0.5])
    assert ranges.exact and ranges.alpha_cut(0) == approx((least(2), least(0.5)))
    assert ranges.alpha_cut(0.5) == approx((least(1.5), least(0.75)))


def test_a_row_takes_treatments_and_shows_its_risk():
    m = model(lambda f, p, x: x, (0, 50))
    m.decayed = pyo.Constraint(expr=pyo.exp(-m.p * m.x) <= 0.1)
    assert pf.solve(m, constraints=pf.Necessity(0.6)).ranked_objective == approx(math.log(10) / 0.7)
    assert pf.feasibility(m)[m.decayed].necessity == approx(0.6, abs=1e-6)


def test_an_unknown_direction_names_the_variable_that_needs_a_bound():
    m = model(COSTS["exp(-p*x)"], (None, None))
    with refused(m, pf.UnsupportedModelError, "bounds of x do not show"):
        pf.solve(m)


@pytest.mark.parametrize(("cost", "least"), [("x**p", 1), ("exp(-p*x)", 0)])
def test_a_plan_at_which_the_data_drop_out_has_a_crisp_value(cost, least):
    m = model(lambda f, p, x: COSTS[cost](f, p, x) + p * (x - least) + 20 * x, (least, 3))
    assert pf.solve(m).objective.support == approx([COSTS[cost](math, 1, least) + 20 * least] * 2)


def test_an_entry_can_be_a_function_of_another():
    m = model(lambda f, p, x: x)
    m.q = pf.FuzzyParam()
    m.q.set_value(pyo.exp(m.p))
    assert m.q.number.alpha_cut(0.5) == approx((math.exp(0.75), math.exp(1.5)))
