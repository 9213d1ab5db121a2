"""Offsets, idle bounds and mixed units. Expected values are worked out by hand, or by SCIP."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.backends.highs import Highs
from tests.support import real_units
from tests.support.states import refused
from tests.taylor.test_model_classes import FREE, POSITIVE, model
from tests.taylor.test_native import with_scip


def test_mixed_classes_agree_with_scip_in_unit_scale(solver):
    first = {"highs": 0, "glpk": 20, "cbc": 30}[solver]
    seeds = range(first, first + (12 if solver == "highs" else 5))
    assert {real_units.verdict(seed, solver) for seed in seeds} <= {"optimal", "infeasible"}


S = 1234567.891
OPTIMA = {
    "a product far from 0": (
        8**0.5,
        lambda x, y, p: x - S + p * (y - S),
        lambda x, y, p: [p / 2 * (x - S) * (y - S) >= 1],
        ((S, S + 1e4),) * 2,
    ),
    "a far product whose range is in rows": (
        -6,
        lambda x, y, p: -(x - S) * (y + S),
        lambda x, y, p: [(S, x, S + 2), (-S, y, 3 - S)],
        ((-1e9, 1e9),) * 2,
    ),
    "bounds that only the cost makes idle": (
        -20,
        lambda x, y, p: x * y + x + y * (8 - y),
        lambda x, y, p: [],
        ((0, 1e7), (0, 10)),
    ),
    "an optimum at the far bound": (
        -1e8 * 3,
        lambda x, y, p: -x * y,
        lambda x, y, p: [],
        ((0, 1e8), (-1, 3)),
    ),
    "rewarded absolute values under idle bounds": (
        -7,
        lambda x, y, p: -abs(x - y - 2),
        lambda x, y, p: [abs(x) + abs(y) <= 5],
        ((-1e9, 1e9),) * 2,
    ),
    "an integer with no upper bound": (
        -11.25,
        lambda x, y, p: 6.75 * y - x * (10 - x),
        lambda x, y, p: [x <= 2 * y + 0.5, x * x >= 20],
        ((0, 10), POSITIVE),
        "y",
    ),
    "a feasible set of one point": (
        0.7,
        lambda x, y, p: x + y,
        lambda x, y, p: [x + y <= 0.7, x + 3 * y >= 2.1],
        ((0, 1e9),) * 2,
    ),
    "a norm beside a product": (
        -0.5,
        lambda x, y, p: -x * y,
        lambda x, y, p: [pyo.sqrt(x**2 + y**2) <= 1],
    ),
    "a product of variables whose units are 1e10 apart": (
        -1,
        lambda x, y, p: 9 * (1e3 * x) ** 2 - p * (1e3 * x) * (1e-7 * y),
        lambda x, y, p: [],
        ((0, 1), (0, 3e7)),
    ),
    "squares that are 0 far away": (0, lambda x, y, p: (x - 1e6) ** 2 + (y - x) ** 2),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_proved(name, solver):
    optimum, *parts = OPTIMA[name]
    result = pf.solve(model(*parts), solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(optimum, abs=1e-8))


def test_the_iterations_of_a_shifted_model_are_in_the_users_variables():
    m = model(lambda x, y, p: x + p * y, lambda x, y, p: [x + y >= 2e6 + 3], ((1e6, 1e6 + 2),) * 2)
    last = pickle.loads(pickle.dumps(pf.solve(m))).iterations[-1]
    pyo.SolverFactory("highs").solve(lp := last.lp())
    assert (last.point["x"], lp.x["x"].value, lp.objective()) == approx((1e6 + 2,) * 2 + (3e6 + 4,))


def test_the_lps_of_a_tree_can_be_built():
    m = model(lambda x, y, p: x - x * y, lambda x, y, p: [x + y <= 4], ((0, 4),) * 2, "x")
    assert all(len(step.lp().rows) for step in pf.solve(m).iterations)


def test_a_state_may_stand_in_a_square_that_was_read_whole():
    """y = x − p, and the default rank of (x − 1e5 − p)² is least at x − 1e5 = 2, the rank of p."""
    m = model(lambda x, y, p: (y - 1e5) ** 2, lambda x, y, p: [y == x - p])
    pf.solve(m, states=[m.y])
    assert m.x.value == approx(1e5 + 2, abs=1e-4)


def test_a_solved_plan_can_be_fixed_and_solved_again(solver):
    rows = [(0.3, 0.7, 1e7 / 3), (0.9, 0.1, 1e7 / 7)]
    m = model(
        lambda x, y, p: x + y,
        lambda x, y, p: [a * x + b * y - p * c == 0 for a, b, c in rows],
        (POSITIVE,) * 2,
    )
    value = pf.solve(m, solver=solver).ranked_objective
    m.x.fix(m.x.value * (1 + 1e-12)), m.y.fix()
    assert pf.solve(m, solver=solver).ranked_objective == approx(value)
    m.x.fix(m.x.value * 1.001)
    assert pf.solve(m, solver=solver, raise_on_failure=False).status == "infeasible"


LOCAL = {
    "a start where a root has no slope": (
        1,
        lambda x, y, p: (x - 1) ** 2 + y**2,
        lambda x, y, p: [pyo.sqrt(x**2 + y**2) >= p],
        ((-5, 5),) * 2,
    ),
    "a saddle with a curved way down": (
        -0.5,
        lambda x, y, p: (y - x * x) * (y - 2 * x * x),
        lambda x, y, p: [],
        ((-2, 2),) * 2,
    ),
}


@pytest.mark.parametrize("method", [None, "direct"])
@pytest.mark.parametrize("name", LOCAL)
def test_a_local_search_leaves_a_bad_start(name, method):
    optimum, *parts = LOCAL[name]
    assert pf.solve(model(*parts), method=method).ranked_objective == approx(optimum)


PRICES = {
    "a rewarded absolute value": (-2, lambda x, y, p: -p * abs(x) + y**2, lambda x, y, p: [x <= 3]),
    "at the apex of a norm": (
        -2,
        lambda x, y, p: (x - 3) ** 2 - y / 10,
        lambda x, y, p: [x + pyo.sqrt((y - 1) ** 2 + (y - 1) ** 2 * 1e-2) <= 2],
    ),
    "a product": (-2, lambda x, y, p: -x * y, lambda x, y, p: [x + y <= 4]),
}


@pytest.mark.parametrize("name", PRICES)
def test_a_continuous_optimum_has_its_prices(name, solver):
    price, *parts = PRICES[name]
    m = model(*parts, bounds=((-1, 20), (-1, 20)))
    result = pf.solve(m, solver=solver)
    assert (result.status, result.duals[m.rows[1]]) == ("optimal", approx(price, abs=1e-4))


@pytest.mark.parametrize("constant", [0, -9000])
def test_tolerance_stops_a_milp(solver, constant):
    """No solver closes the gap of this knapsack within the time limit."""
    rng = np.random.default_rng(0)
    weights, m = rng.integers(1, 1000, (30, 120)), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(120), within=pyo.Binary), pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(sum(w * m.x[j] for j, w in enumerate(row)) <= sum(row) / 4)
    gains = weights.mean(axis=0) + 500 * rng.random(120)
    m.gain = pyo.Objective(expr=constant + sum(gains[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    result = pf.solve(m, solver=solver, tolerance=0.25, max_iterations=1, time_limit=60)
    assert result.status == "optimal" and 0.01 < result.gap <= 0.25


def test_a_large_lp_stays_with_the_simplex_method(monkeypatch):
    sizes, real = [], Highs.solve
    monkeypatch.setattr(Highs, "solve", lambda s, lp, *a: sizes.append(lp) or real(s, lp, *a))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2500), bounds=(0, 1))
    m.total = pyo.Constraint(expr=sum(m.x.values()) >= 2)
    m.cost = pyo.Objective(expr=sum((j + 1) * m.x[j] for j in m.x))
    result = pf.solve(m)
    assert (result.solver, result.ranked_objective, len(sizes)) == ("highs", approx(3), 1)


@with_scip
def test_integers_with_general_terms_go_to_scip():
    m = model(
        lambda x, y, p: p * x**0.6 + 4 * y, lambda x, y, p: [x + 3 * y >= 4], ((0, 9),) * 2, "y"
    )
    result = pf.solve(m)
    assert (result.status, result.solver) == ("optimal", "scip")
    assert result.ranked_objective == approx(2 * 4**0.6)


def test_a_refusal_names_the_row_that_no_method_takes():
    def rows(x, y, p):
        return [y <= (x - 2) ** 2, y <= pyo.exp(x)]

    m = model(lambda x, y, p: x - p * y, rows, ((0, 4), (0, 3)), "y")
    with refused(m, pf.UnsupportedModelError, r"rows\[2\].*exp"):
        pf.solve(m, solver="highs")


@with_scip
@pytest.mark.parametrize(
    ("status", "cost", "bounds"),
    [
        ("unbounded", lambda x, y: pyo.sin(y) - x, POSITIVE),
        ("limit", lambda x, y: -pyo.exp(x) + y * y, (0, 50)),
    ],
)
def test_scips_word_that_a_model_is_unbounded_needs_a_ray(status, cost, bounds):
    m = model(lambda x, y, p: cost(x, y), bounds=(bounds, FREE), integer="x")
    result = pf.solve(m, method="native", solver="scip", raise_on_failure=False)
    assert result.status == status or result.ranked_objective == approx(-math.exp(50))
