"""The waiting time 1/(rate − x) and its kin, whose ranks have closed forms."""

from math import log

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq

import pyomo_fuzzy as pf
from tests.support.states import rank, refused


def queue(limit=0.1, most=70, unit=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, most and most * unit))
    m.rate = pf.FuzzyParam(initialize=(50 * unit, 100 * unit, 130 * unit))
    m.wait = pyo.Constraint(expr=1 / (m.rate - m.x) <= limit / unit)
    m.served = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def mean_wait(x):
    return (log((100 - x) / (50 - x)) / 50 + log((130 - x) / (100 - x)) / 30) / 2


def most_served(limit):
    return brentq(lambda x: mean_wait(x) - limit, 0, 50 - 1e-12, xtol=1e-14)


@pytest.mark.parametrize(
    ("limit", "most", "unit"), [(0.1, 70, 1), (0.075, 49.99, 1), (0.1, 70, 1e5)]
)
def test_the_plan_stays_under_the_lowest_rate_and_has_the_right_rank(limit, most, unit, solver):
    m = queue(limit, most, unit)
    assert pf.solve(m, solver=solver).status == "optimal"
    assert mean_wait(m.x.value / unit) == approx(limit, rel=1e-6)


def test_sweep_sensitivity_and_compromise_refine_too():
    m = queue(0.075)
    m.spare = pf.FuzzyParam(initialize=(0, 1, 2))
    m.served.expr = m.x - m.spare
    best = most_served(0.075)
    assert pf.sweep(m, m.spare, [0])[0].ranked_objective == approx(best, rel=1e-8)
    assert pf.sensitivity(m)[m.spare].low == approx(best, rel=1e-8)
    assert pf.compromise(m, goal=0).point[m.x] == approx(best, rel=1e-8)


def test_fuzzy_rank_writes_a_function_that_is_right_up_to_the_pole():
    m = queue()
    rank(m)
    guard, row = sorted(m.fuzzy_rank.rows.values(), key=lambda own: len(str(own.body)))
    m.x.value = 49.999
    assert pyo.value(row.body) - row.ub == approx(mean_wait(49.999) - 0.1, abs=1e-9)
    m.x.value = 60
    assert guard.slack() < 0


@pytest.mark.parametrize(
    ("treatment", "served", "degrees"),
    [
        (pf.Necessity(1), 40, (1, 1)),
        (pf.Necessity(0.5), 65, (1, 0.5)),
        (pf.Adamo(0.6), 70, (1, 0.4)),
        (pf.Possibility(0.9), 70, (1, 0.4)),
    ],
)
def test_only_the_data_that_count_keep_the_plan_from_the_pole(treatment, served, degrees):
    m = queue()
    result = pf.solve(m, constraints=treatment)
    assert (result.status, m.x.value) == ("optimal", approx(served))
    assert pf.feasibility(m)[m.wait] == approx(degrees, abs=1e-7)


def test_where_both_sides_of_a_pole_are_open_the_answer_is_only_local():
    m = queue(most=200)
    result = pf.solve(m, constraints=pf.Necessity(1))
    assert (result.status, m.x.value) == ("locally_optimal", approx(40))
    assert "pole" in result.message and result.bound == float("inf")


def test_rows_may_show_the_side():
    m = queue(most=None)
    m.y = pyo.Var()
    m.first, m.second = pyo.Constraint(expr=m.x + m.y <= 70), pyo.Constraint(expr=m.x - m.y <= 70)
    assert pf.solve(m, constraints=pf.Necessity(1)).status == "optimal"


@pytest.mark.parametrize("function", [pyo.log, pyo.sqrt])
def test_a_plan_stays_inside_a_domain_for_the_whole_support(function):
    m = queue()
    m.wait.set_value(function(m.rate - m.x) >= -50)
    assert pf.solve(m).ranked_objective == approx(50) and m.x.value <= 50 + 1e-9
    m.x.value = 60  # a fifth of the way up from the lowest rate
    assert pf.feasibility(m)[m.wait] == approx((1, 0.8), abs=1e-7)


def test_an_objective_may_have_a_pole_in_the_data_that_its_ranking_leaves_out(tmp_path):
    m = queue()
    m.wait.deactivate()
    m.served.expr = m.x - 100 / (m.rate - m.x)
    result = pf.solve(m, ranking=pf.CutPoint(0.5, 0))
    assert (m.x.value, result.objective.alpha_cut(0.5)[0]) == approx((65, 55))
    result.to_json(tmp_path / "plan.json")
    stored = pf.read_result(tmp_path / "plan.json").objective
    assert stored.support == result.objective.support == (float("-inf"), float("inf"))
    assert stored.alpha_cut(0.5) == approx(result.objective.alpha_cut(0.5))


@pytest.mark.slow
def test_a_rank_that_has_no_value_is_not_called_optimal():
    m = queue()
    m.wait.deactivate()
    m.x.bounds, m.rate = (2, 3), pf.LR(1, 0.5, 1, ("linear", "exponential"))
    m.served.expr = -pyo.exp(m.rate * m.x)  # its high ends grow as α^−x
    result = pf.solve(m, raise_on_failure=False)
    assert result.status == "limit" and "could not be found to the tolerance" in result.message


def test_data_without_end_across_a_pole_are_refused():
    m = queue()
    m.rate = pf.LR(100, 10, 10, "gaussian")
    with refused(m, pf.UnsupportedModelError, "wait.*no value for some of its fuzzy data"):
        pf.solve(m)


def test_a_network_of_queues_is_proved_optimal():
    rng, links = np.random.default_rng(1), range(40)
    paths = {(f, k): rng.choice(40, 3, replace=False) for f in range(30) for k in range(3)}
    scale, need = rng.uniform(0.7, 1.5, 40).tolist(), rng.uniform(8, 25, 30).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(paths), bounds=(0, None))
    m.rate = pf.FuzzyParam(links, initialize=lambda m, j: [scale[j] * r for r in (50, 100, 130)])
    m.flow = pyo.Expression(links, rule=lambda m, j: sum(m.x[p] for p in paths if j in paths[p]))
    m.serve = pyo.Constraint(range(30), rule=lambda m, f: sum(m.x[f, :]) >= need[f])
    m.cap = pyo.Constraint(links, rule=lambda m, j: m.flow[j] <= 100 * scale[j])
    m.delay = pyo.Objective(expr=sum(scale[j] / (m.rate[j] - m.flow[j]) for j in links))
    result = pf.solve(m)
    delay = sum(mean_wait(pyo.value(m.flow[j]) / scale[j]) for j in links)
    assert (result.status, result.ranked_objective) == ("optimal", approx(delay, rel=1e-7))
