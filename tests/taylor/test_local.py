"""Smooth models that have no proof, and end at a checked local optimum."""

import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import nonlinear
from tests.support.states import plain_optimum, refused, taylor_lp
from tests.taylor.test_model_classes import FREE, POSITIVE, model

HS071 = 17.0140173  # Hock and Schittkowski (1981), problem 71


def hs071():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=[1, 5, 5, 1])
    m.least = pf.FuzzyParam(initialize=(22, 24, 30))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.volume = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= m.least)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return m


def test_a_local_optimum_has_its_prices_its_steps_and_its_lp(solver, capsys):
    m = hs071()
    result = taylor_lp(m, solver=solver, tee=True)
    assert (result.status, result.bound) == ("locally_optimal", -math.inf)
    assert result.ranked_objective == approx(HS071, abs=1e-7)
    prices = [result.duals[m.volume], result.duals[m.sphere]]
    assert prices == approx([0.5522937, -0.1614686], abs=1e-6)  # Ipopt's multipliers
    assert capsys.readouterr().out.count("LP ") == len(result.iterations)
    assert plain_optimum(m) == approx(HS071, abs=1e-6)


def test_pyomo_sees_a_local_optimum_as_one():
    results = pyo.SolverFactory("fuzzy.taylor_lp").solve(hs071())
    assert results.solver.termination_condition == pyo.TerminationCondition.locallyOptimal


@pytest.mark.parametrize(
    ("options", "status", "solver"),
    [
        ({"method": "direct"}, "locally_optimal", "ipopt"),
        ({"method": "local"}, "locally_optimal", "highs"),
    ],
)
def test_each_method_reaches_the_published_optimum(options, status, solver):
    result = pf.solve(hs071(), **options)
    assert (result.status, result.solver) == (status, solver)
    assert result.ranked_objective == approx(HS071, abs=1e-6)


OPTIMA = {
    "a ratio": (-0.5, lambda x, y, p: -x / (1 + x**2), lambda x, y, p: [], (POSITIVE, FREE)),
    "Rosenbrock's valley": (0, lambda x, y, p: 50 * p * (y - x**2) ** 2 + (1 - x) ** 2),
    "a start at the worst point": (-2, lambda x, y, p: p * pyo.cos(x) * pyo.cos(y)),
    "an inflection": (
        -8, lambda x, y, p: x**3 + pyo.sin(y) ** 2, lambda x, y, p: [], ((-2, 2),) * 2,
    ),
    "a root at its edge": (1 / 9, lambda x, y, p: p * pyo.sqrt(x) + (x - 1) ** 2 / 9),
}  # fmt: skip


@pytest.mark.parametrize("name", OPTIMA)
def test_small_models_end_at_their_optimum(name, solver):
    optimum, *parts = OPTIMA[name]
    result = pf.solve(model(*parts), solver=solver)
    assert (result.status, result.ranked_objective) == (
        "locally_optimal",
        approx(optimum, abs=1e-8),
    )


@pytest.mark.parametrize("method", ["local", "direct"])
@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: pyo.cos(x), -1),
        (lambda x: x**3, -64),
        (lambda x: pyo.cos(x) + pyo.cos(3 * x) / 100, -1.01),
    ],
)
def test_a_start_where_the_slope_vanishes_is_left(cost, least, method):
    m = model(lambda x, y, p: cost(x), bounds=((-4, 4), FREE))
    assert pf.solve(m, method=method).ranked_objective == approx(least)


def test_an_objective_that_falls_along_a_curve_is_no_local_optimum():
    m = model(lambda x, y, p: -y, lambda x, y, p: [y == x**2])
    with refused(m, pf.LimitError, "unbounded"):
        pf.solve(m)


def test_a_discretised_reactor_agrees_with_its_closed_form():
    """A → B → C in a batch: B is greatest at the time ln(k1/k2)/(k1 − k2)."""
    m = pyo.ConcreteModel()
    m.t, m.end = ContinuousSet(bounds=(0, 1)), pyo.Var(bounds=(0.1, 5), initialize=1)
    m.a, m.b = pyo.Var(m.t, initialize=0.5), pyo.Var(m.t, initialize=0.5)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.k = pf.FuzzyParam(initialize=(1, 1.5, 4))
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.end * m.k * m.a[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.end * (m.k * m.a[t] - m.b[t]))
    m.a[0].fix(1), m.b[0].fix(0)
    m.gain = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)
    assert pf.solve(m).ranked_objective == approx(0.5, abs=1e-6)
    assert m.end.value == approx(math.log(2), abs=1e-4)


def test_a_large_model_goes_to_ipopt_and_agrees_with_the_lps():
    result = pf.solve(nonlinear.oscillator(1500))
    assert (result.status, result.solver) == ("locally_optimal", "ipopt")
    by_lps = pf.solve(nonlinear.oscillator(1500), solver="highs")
    assert by_lps.ranked_objective == approx(result.ranked_objective, rel=1e-6)


def test_a_search_that_finds_no_plan_is_a_limit_that_names_the_row():
    m = model(lambda x, y, p: x**2, lambda x, y, p: [pyo.sin(x) * pyo.cos(y) >= p])
    with refused(m, pf.LimitError, r"misses rows\[1\]"):
        pf.solve(m, max_iterations=30)


@pytest.mark.parametrize("fall", [lambda x: x**3, lambda x: x + pyo.sin(x) / 2])
def test_an_unbounded_model_is_told_to_get_bounds(fall):
    m = model(lambda x, y, p: p * fall(x))
    with refused(m, pf.LimitError, "unbounded. Give the variables bounds"):
        pf.solve(m, solver="highs")


def test_a_start_outside_a_domain_is_named():
    m = model(lambda x, y, p: pyo.log(x * y) * pyo.sin(x), bounds=((-5, 5),) * 2)
    m.x.value, m.y.value = -1, 2
    with refused(m, pf.UnsupportedModelError, r"log\(x\*y\) is undefined at the start.*x, y"):
        pf.solve(m)


def test_an_external_function_is_named():
    m = model(lambda x, y, p: x)
    m.f = pyo.ExternalFunction(lambda a: a * a)
    m.odd = pyo.Constraint(expr=m.f(m.x) <= 1)
    with refused(m, pf.UnsupportedModelError, "odd.*external function.*fuzzy.rank"):
        pf.solve(m)


def test_the_analyses_say_that_they_rest_on_local_optima():
    m = hs071()
    ranges = pf.optimal_value(m, levels=[0])
    ends = [pf.solve(m, constraints={m.volume: pf.Optimism(k)}).ranked_objective for k in (0, 1)]
    assert ranges.alpha_cut(0)[0] == -math.inf and not ranges.exact
    assert ranges.attained(0)[0] < min(ends) < max(ends) < ranges.attained(0)[1]
    assert "local optima" in str(ranges) and "local optima" in str(pf.sensitivity(m))


def test_without_casadi_the_error_has_the_command_and_quadratics_still_work():
    script = """
import sys
sys.modules["casadi"] = None
import pyomo.environ as pyo, pyomo_fuzzy as pf
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], bounds=(0, 2))
m.row = pyo.Constraint(expr=m.x[0] * m.x[1] <= 1)
m.cost = pyo.Objective(expr=-m.x[0] - m.x[1])
print(round(pf.solve(m).ranked_objective, 6))
m.cost.set_value(pyo.sin(m.x[0] * m.x[1]))
try:
    pf.solve(m)
except pf.MissingDependencyError as error:
    print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.startswith("-2.5\n") and "pip install casadi" in printed


@pytest.mark.slow
def test_every_eighth_hock_schittkowski_problem_is_reached(data, solver):
    optima = nonlinear.local_optima(data)
    for name in [name for name in optima if name.startswith("hs")][::8]:
        m = nonlinear.model(spec := nonlinear.problem(data, name))
        assert nonlinear.is_reached(spec, m, taylor_lp(m, solver=solver), optima[name]), name
