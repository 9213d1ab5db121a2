"""Non-convex quadratics, and squares that a binary switches off."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import public_data, random_problems
from tests.support.quadratic import fuzzified


def haverly(most_x, cost_b):
    """Haverly (1978): crudes A and B share a pool, and are blended with C into X and Y."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.px, m.py, m.cx, m.cy = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(6))
    m.sulphur, m.cost_b = pyo.Var(bounds=(1, 3)), pf.FuzzyParam(initialize=fuzzified(cost_b))
    x, y = m.px + m.cx, m.py + m.cy
    m.profit = pyo.Objective(
        expr=9 * x + 15 * y - 6 * m.a - m.cost_b * m.b - 10 * (m.cx + m.cy), sense=pyo.maximize
    )
    m.rows = pyo.ConstraintList()
    for row in (
        m.a + m.b == m.px + m.py,
        m.sulphur * (m.px + m.py) == 3 * m.a + m.b,
        m.sulphur * m.px + 2 * m.cx <= 2.5 * x,
        m.sulphur * m.py + 2 * m.cy <= 1.5 * y,
        x <= most_x,
        y <= 200,
    ):
        m.rows.add(row)
    return m


@pytest.mark.parametrize(
    ("most_x", "cost_b", "profit"), [(100, 16, 400), (600, 16, 600), (100, 13, 750)]
)
def test_haverlys_pooling_problems_are_proved(most_x, cost_b, profit, solver):
    result = pf.solve(haverly(most_x, cost_b), solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(profit))
    assert result.bound >= profit * (1 - 1e-9)


@pytest.mark.parametrize("name", ["spar020-100-1", "spar030-060-3"])
def test_a_box_qp_has_its_published_optimum(data, name, solver, capsys):
    optimum = -public_data.box_optima(data)[name]
    result = pf.solve(public_data.box_qp(data, name).model(), solver=solver, tee=True)
    assert (result.status, result.ranked_objective) == ("optimal", approx(optimum))
    assert all(step.bound <= optimum * (1 - 1e-7) for step in result.iterations)
    assert "gap" in capsys.readouterr().out


def test_where_the_budget_ends_first_the_plan_is_local_and_the_bound_holds():
    """Of 9 points in a unit square, a 3 × 3 grid keeps them farthest apart: by 1/2."""
    m, points = pyo.ConcreteModel(), range(9)
    m.x = pyo.Var(points, [0, 1], bounds=(0, 1), initialize=lambda m, i, k: divmod(i, 3)[k] / 2.2)
    m.d = pyo.Var(bounds=(0, 2))
    m.apart = pyo.Constraint(
        list(itertools.combinations(points, 2)),
        rule=lambda m, i, j: sum((m.x[i, k] - m.x[j, k]) ** 2 for k in (0, 1)) >= m.d,
    )
    m.spread = pyo.Objective(expr=m.d, sense=pyo.maximize)
    result = pf.solve(m)
    assert (result.status, result.ranked_objective) == ("locally_optimal", approx(0.25))
    assert 0.25 < result.bound <= 2 and result.gap > 0.01 and "budget" in result.message


def test_chords_and_branching_agree_with_the_best_vertex():
    """Concave costs on a knapsack are least with every variable but one at a bound."""
    rng = np.random.default_rng(0)
    for count, method in ((8, "branching"), (30, "tangent")):
        c, q = rng.uniform(3, 8, count), rng.uniform(1, 3, count)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(count), bounds=(0, 1))
        m.total = pyo.Constraint(expr=sum(m.x.values()) == 3.5)
        m.cost = pyo.Objective(expr=sum(c[j] * x - q[j] * x**2 for j, x in m.x.items()))
        best = min(c[j] / 2 - q[j] / 4 + np.sort(np.delete(c - q, j))[:3].sum() for j in m.x)
        result = pf.solve(m)
        assert (result.method, result.ranked_objective) == (method, approx(best))


def test_a_tree_is_not_cut_short_by_the_count_of_iterations():
    qp = random_problems.boxed(4, indefinite=True, least=10, most=10)
    result = pf.solve(qp.model())
    assert result.status == "optimal" and len(result.iterations) < 200


SWITCHES = {
    "plain": lambda x, u: [x <= 10 * u],
    "moved over": lambda x, u: [20 * u - 2 * x >= 0],
    "off is 1": lambda x, u: [x + 10 * (1 - u) <= 10],
    "with a floor": lambda x, u: [x <= 10 * u, x >= 0.5 * u],
}


@pytest.mark.parametrize("name", SWITCHES)
def test_switched_squares_agree_with_trying_every_set_of_units(name, solver):
    rng, units = np.random.default_rng(1), range(7)
    bend, fixed = rng.uniform(0.5, 2, 7), rng.uniform(5, 20, 7)
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(units, bounds=(0, 10)), pyo.Var(units, within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for row in [
        sum(m.x.values()) == 10,
        *(r for j in units for r in SWITCHES[name](m.x[j], m.u[j])),
    ]:
        m.rows.add(row)
    m.cost = pyo.Objective(expr=sum(bend[j] * m.x[j] ** 2 + fixed[j] * m.u[j] for j in units))
    sets = [list(on) for k in range(1, 8) for on in itertools.combinations(units, k)]
    least = min(100 / (1 / bend[on]).sum() + fixed[on].sum() for on in sets)
    result = pf.solve(m, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least))
    assert all(step.bound <= least * (1 + 1e-7) for step in result.iterations)
