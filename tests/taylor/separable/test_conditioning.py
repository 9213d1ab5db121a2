"""Models whose numbers are far apart. The expected values come from NumPy or from recursion."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq

from pyomo_fuzzy import FuzzyParam, optimal_value, solve

STEPS = np.arange(20.0)
READINGS = 20 + STEPS / 2 + (-1) ** STEPS
YEARS = np.arange(2015.0, 2025)
FITS = {
    "a reading each minute": (1.7e9 + 60 * STEPS, READINGS, 1),
    "a reading each hour": (1.7e9 + 3600 * STEPS, READINGS, 1),
    "a parabola in years": (YEARS, 100 + (YEARS - 2018) ** 2 + (-1) ** YEARS, 2),
    "readings near 1e8": (STEPS, 1e8 + READINGS, 1),
}


def regression(times, readings, degree):
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(degree + 1))
    pairs = zip(times.tolist(), readings.tolist(), strict=True)
    m.misfit = pyo.Objective(expr=sum((y - sum(t**j * m.b[j] for j in m.b)) ** 2 for t, y in pairs))
    return m, np.sum((np.polynomial.Polynomial.fit(times, readings, degree)(times) - readings) ** 2)


@pytest.mark.parametrize("name", FITS)
def test_least_squares_on_data_that_are_not_centred(name, solver):
    m, least = regression(*FITS[name])
    result = solve(m, solver=solver)
    assert (result.ranked_objective, pyo.value(m.misfit)) == approx((least, least), rel=1e-7)
    assert result.bound <= least * (1 + 1e-7)


def test_the_direct_method_takes_such_squares():
    m, least = regression(*FITS["readings near 1e8"])
    assert solve(m, method="direct").ranked_objective == approx(least, rel=1e-7)


def test_order_quantities_under_a_capacity_ignore_a_tiny_lower_bound(solver):
    setup, holding = np.array([2e7, 5e6, 4e7, 1e6]), np.array([0.5, 3, 1, 4])
    price = brentq(lambda price: np.sqrt(setup / (holding + price)).sum() - 5000, 0, 1e4)
    best = np.sqrt(setup / (holding + price))
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(4), bounds=(1e-3, None))
    m.cost = pyo.Objective(expr=sum(setup[i] / m.q[i] + holding[i] * m.q[i] for i in m.q))
    m.room = pyo.Constraint(expr=sum(m.q.values()) <= 5000)
    assert list(solve(m, solver=solver).point.values()) == approx(best, rel=1e-6)


@pytest.mark.parametrize("big", [1e8, 1e10])
@pytest.mark.parametrize(
    "switch",
    [
        lambda made, on, big: made <= big * on,
        lambda made, on, big: big * on - made >= 0,
        lambda made, on, big: made <= big * (1 - on),
    ],
    ids=["on", "reversed", "off"],
)
def test_lot_sizing_under_a_huge_big_m_agrees_with_wagner_whitin(solver, big, switch, request):
    rng, periods = np.random.default_rng(1), range(6)
    demand, setup = rng.integers(1, 100, 6).tolist(), rng.uniform(50, 300, 6).tolist()
    least = [0.0]
    for t in range(1, 7):
        carried = [sum((u - s) * demand[u] for u in range(s, t)) for s in range(t)]
        least.append(min(least[s] + setup[s] + carried[s] for s in range(t)))

    m = pyo.ConcreteModel()
    m.made, m.stock = (pyo.Var(periods, within=pyo.NonNegativeReals) for _ in range(2))
    m.y = pyo.Var(periods, within=pyo.Binary)
    running = [1 - y if "off" in request.node.callspec.id else y for y in m.y.values()]
    m.cost = pyo.Objective(expr=sum(setup[t] * running[t] + m.stock[t] for t in periods))
    m.rows = pyo.ConstraintList()
    for t in periods:
        m.rows.add((m.stock[t - 1] if t else 0) + m.made[t] - m.stock[t] == demand[t])
        m.rows.add(switch(m.made[t], m.y[t], big))
    assert solve(m, solver=solver).ranked_objective == approx(least[-1])


@pytest.mark.parametrize("starts", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize(("big", "horizon"), [(1e9, None), (1e12, 100)])
def test_either_or_scheduling_agrees_with_trying_every_order(solver, starts, big, horizon):
    lengths, weights, releases = [16, 1, 16], [4, 5, 6], [4, 14, 0]

    def cost(order):
        clock = total = 0
        for job in order:
            clock = max(clock, releases[job]) + lengths[job]
            total += weights[job] * clock
        return total

    m = pyo.ConcreteModel()
    m.start = pyo.Var(range(3), within=starts, bounds=lambda m, j: (releases[j], horizon))
    m.before, m.rows = pyo.Var([(0, 1), (0, 2), (1, 2)], within=pyo.Binary), pyo.ConstraintList()
    for (i, j), before in m.before.items():
        m.rows.add(m.start[i] + lengths[i] <= m.start[j] + big * (1 - before))
        m.rows.add(m.start[j] + lengths[j] <= m.start[i] + big * before)
    m.cost = pyo.Objective(expr=sum(weights[j] * (m.start[j] + lengths[j]) for j in range(3)))
    least = min(map(cost, itertools.permutations(range(3))))
    assert solve(m, solver=solver).ranked_objective == approx(least)


def test_a_big_m_on_a_general_integer_or_a_curved_row(solver):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], within=pyo.NonNegativeIntegers)
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 3)
    m.row_is_linear = pyo.Constraint(expr=m.x[0] <= 1e11 * m.n[0])
    m.curved = pyo.Constraint(expr=m.x[1] ** 2 <= 1e11 * m.n[1])
    m.cost = pyo.Objective(expr=100 * m.n[0] + 60 * m.n[1] + m.x[0] + 5 * m.x[1])
    assert solve(m, solver=solver).ranked_objective == approx(75)


def test_a_non_convex_box_with_ranges_far_apart_has_valid_bounds_throughout(solver):
    """The objective is concave or linear in each variable, so a corner is best."""
    ends = [(0, 0.1), (-1e4, 0), (0, 1e4), (0, 1e5), (0, 10)]

    def cost(a, b, c, d, e):
        products = a * (b + 9 * c + 3 * d - 5 * e) - b * (8 * c + 3 * e) + 9 * c * d
        return products - 3 * a**2 - 2 * c**2 - 3 * e**2 - 2 * a + 8 * b + 5 * c + d - 8 * e

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=dict(enumerate(ends)))
    m.cost = pyo.Objective(expr=cost(*m.x.values()))
    least, result = min(itertools.starmap(cost, itertools.product(*ends))), solve(m, solver=solver)
    assert result.ranked_objective == approx(least)
    assert max(step.bound for step in result.iterations) <= least * (1 - 1e-7)


def test_one_lopsided_square_keeps_the_others_whole():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.y - 0.8) ** 2 + (m.x - 1e8) ** 2 + (m.y - 1e8 - 3) ** 2)
    assert solve(m).ranked_objective == approx(3.8**2 / 3, rel=1e-7)


def test_a_value_that_is_lost_to_rounding_says_so():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2 - 2e8 * m.x + 1e16)
    result = solve(m)
    assert (result.status, m.x.value) == ("optimal", approx(1e8, rel=1e-12))
    assert "known only to about" in result.message
    m.x.domain = pyo.Integers
    assert solve(m, raise_on_failure=False, max_iterations=10).status == "limit"


def test_a_big_m_that_nothing_shrinks_is_branched_on_and_not_believed(monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(bounds=(3, None)), pyo.Var(), pyo.Var(within=pyo.Binary)
    m.cost = pyo.Objective(expr=5 * m.on + (m.y - 1) ** 2)
    m.switch = pyo.Constraint(expr=m.x <= 1e12 * m.on)
    assert solve(m).ranked_objective == approx(5)
    monkeypatch.setattr("pyomo_fuzzy.taylor.tangent._MOST_NODES", 1)
    result = solve(m, raise_on_failure=False)
    assert (result.status, result.ranked_objective) == ("limit", approx(5))
    assert "big-M" in result.message
    m.x.setub(100)
    assert solve(m).ranked_objective == approx(5)


def test_huge_slacks_do_not_excuse_a_small_row(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), within=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=m.x[3] + 5 * m.x[4])
    m.need, m.cap = pyo.Constraint(expr=m.x[3] + m.x[4] >= 3), pyo.Constraint(expr=m.x[3] <= 1)
    m.loose = pyo.Constraint(range(3), rule=lambda m, i: m.x[3] + i * m.x[4] + m.x[i] == 1e14)
    assert solve(m, solver=solver).ranked_objective == approx(11)


def test_a_root_keeps_its_domain_where_its_coefficient_is_zero():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-3, 3)), FuzzyParam(initialize=(0, 1, 2))
    m.cost = pyo.Objective(expr=m.x - m.p * pyo.sqrt(m.x))
    assert optimal_value(m, [0]).alpha_cut(0) == approx((-1, 0))
