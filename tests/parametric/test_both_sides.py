import itertools
import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pytest import approx

from pyomo_fuzzy import FuzzyParam, Necessity, optimal_value, solve
from tests.support import peers
from tests.support.models import inventory
from tests.support.quadratic import QP


def optimum_at(m, data):
    copy = m.clone()
    for entry, value in data.items():
        copy.find_component(entry.name).set_value(value)
    result = solve(copy, raise_on_failure=False)
    return result.ranked_objective if result.status == "optimal" else result.bound


def test_twelve_months_have_an_exact_finite_range(solver):
    found = optimal_value(inventory(), levels=[0, 0.5], solver=solver)
    assert found.exact
    # By SciPy's SLSQP, with all demands at the same end of their cuts.
    assert found.alpha_cut(0) == found.attained(0) == approx((12566.822, 17732.457), abs=1e-3)
    assert found.alpha_cut(0.5) == approx((13394.687, 15953.454), abs=1e-3)  # likewise


def test_fifty_two_weeks_have_one_too():
    found = optimal_value(inventory(52), levels=[0])
    # By SciPy's SLSQP, with all demands at the same end of their cuts.
    assert found.exact and found.alpha_cut(0) == approx((56207.673, 79082.369), abs=1e-3)


def drawn(seed):
    """A plan over 11 or 12 periods, and the same as matrices: its model, Q, c, A and demands."""
    rng = np.random.default_rng(seed)
    count, smoothing = 11 + seed % 2, [0, 0.5, 3][seed % 3]
    likely = rng.uniform(60, 130, count)
    ends = np.column_stack(
        [likely * rng.uniform(0.7, 1, count), likely * rng.uniform(1, 1.3, count)]
    )
    price, holding = rng.uniform(0, 10, count), rng.uniform(0.2, 6)
    most, room = rng.choice([135, 170, 250]), rng.choice([15, 60, 400])
    changes = np.diff(np.eye(count), axis=0)
    Q = sp.block_diag(
        [0.02 * np.eye(count) + 2 * smoothing * changes.T @ changes, 0 * np.eye(count)]
    )
    A = np.hstack([np.eye(count), np.eye(count, k=-1) - np.eye(count)])
    cost, upper = np.append(price, np.full(count, holding)), np.repeat([most, room], count) * 1.0

    m, n = pyo.ConcreteModel(), 2 * count
    m.x = pyo.Var(range(n), bounds=lambda m, j: (0, upper[j]))
    x = np.array(m.x)
    m.demand = FuzzyParam(range(count), initialize=np.insert(ends, 1, likely, axis=1))
    m.balance = pyo.Constraint(range(count), rule=lambda m, t: A[t] @ x == m.demand[t])
    m.cost = pyo.Objective(expr=x @ Q.toarray() @ x / 2 + cost @ x)
    return m, QP(Q, cost, 0.0, A, ends[:, 0], ends[:, 1], 0 * upper, upper)


def worst_corner(qp):
    """By HiGHS's own QP solver, at every corner."""
    highs, (count, n) = highspy.Highs(), qp.A.shape
    highs.silent()
    highs.addVars(n, qp.lower, qp.upper)
    highs.changeColsCost(n, np.arange(n), qp.q)
    highs.addRows(count, qp.low, qp.high, qp.A.nnz, qp.A.indptr[:-1], qp.A.indices, qp.A.data)
    triangle = sp.csc_array(sp.tril(qp.P))
    highs.passHessian(n, triangle.nnz, 1, triangle.indptr, triangle.indices, triangle.data)
    worst = -math.inf
    for demands in itertools.product(*zip(qp.low, qp.high, strict=True)):
        for row, demand in enumerate(demands):
            highs.changeRowBounds(row, demand, demand)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return math.inf
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        worst = max(worst, highs.getObjectiveValue())
    return worst


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_range_agrees_with_full_enumeration(seed):
    m, qp = drawn(seed)
    least, most = peers.by_clarabel(qp)[1], worst_corner(qp)
    found = optimal_value(m, levels=[0])
    low, high = found.alpha_cut(0)
    assert low <= least * (1 + 1e-6) and high >= most * (1 - 1e-6)
    assert math.isfinite(high) == math.isfinite(most)
    assert found.attained(0) == approx((least, most), rel=0.01)
    assert [optimum_at(m, data) for data in found.data(0)] == approx(found.attained(0), rel=1e-6)


def test_data_that_leave_no_plan_are_shown():
    m = inventory(most_stock=10)
    m.make.setub(140)
    found = optimal_value(m, levels=[0, 1])
    assert found.exact and found.alpha_cut(0)[1] == math.inf
    assert optimum_at(m, found.data(0)[1]) == math.inf
    assert "inf at alpha 0: no plan for some data" in str(found)


def test_fuzzy_yields_in_many_equalities_leave_the_range_exact():
    m, T = inventory(), range(12)
    m.good = FuzzyParam(T, default=(0.95, 0.98, 1))
    for t in T:
        before = m.stock[t - 1] if t else 20
        m.balance[t] = before + m.good[t] * m.make[t] - m.stock[t] == m.demand[t]
    highest = [(entry, entry.number.support[1]) for entry in m.demand.values()]
    worst = optimum_at(m, pyo.ComponentMap([*highest, *((g, 0.95) for g in m.good.values())]))
    found = optimal_value(m, levels=[0])
    assert found.exact and found.alpha_cut(0)[1] == approx(worst)


def test_setups_get_an_attained_range_inside_a_finite_one():
    m, T = inventory(), range(12)
    m.on = pyo.Var(T, within=pyo.Binary)
    m.link = pyo.Constraint(T, rule=lambda m, t: m.make[t] <= 150 * m.on[t])
    m.cost.expr = sum(10 * m.make[t] + m.stock[t] + 300 * m.on[t] for t in T)
    found = optimal_value(m, levels=[0, 0.5])
    for alpha in found.levels:
        (low, high), (least, most) = found.alpha_cut(alpha), found.attained(alpha)
        assert low <= least < most <= high < 1.05 * most
        assert [optimum_at(m, data) for data in found.data(alpha)] == approx([least, most])


def test_a_sum_of_squares_is_never_negative():
    """Two readings in [9, 11] are at best equal, and at worst 1 from their mean each."""
    m = pyo.ConcreteModel()
    m.seen, m.fit = FuzzyParam([1, 2], default=(9, 10, 11)), pyo.Var()
    m.error = pyo.Objective(expr=sum((m.fit - seen) ** 2 for seen in m.seen.values()))
    found = optimal_value(m, levels=[0])
    assert found.exact and found.alpha_cut(0) == approx((0, 2), abs=1e-7)
    assert [var.name for var in found.plans(0)[0]] == ["fit"]

    m.dose = FuzzyParam([1, 2], initialize={1: (1, 2, 3), 2: (2, 3, 4)})
    m.error.expr = sum((m.fit * m.dose[k] - m.seen[k]) ** 2 for k in m.dose)
    assert optimal_value(m, levels=[0]).alpha_cut(0)[0] == approx(0, abs=1e-7)


def test_a_fuzzy_bound_gives_a_variable_its_sign():
    m, items = pyo.ConcreteModel(), range(14)
    m.least, m.price = FuzzyParam(items, default=(1, 2, 3)), FuzzyParam(items, default=(2, 3, 4))
    m.x = pyo.Var(items, bounds=lambda m, i: (m.least[i], None))
    m.cost = pyo.Objective(expr=pyo.sum_product(m.price, m.x))
    assert optimal_value(m, levels=[0]).alpha_cut(0) == approx((14 * 2, 14 * 12))


def test_an_equality_that_defines_the_profit_does_not_hide_its_range():
    m = pyo.ConcreteModel()
    m.price, m.profit = FuzzyParam(initialize=(1, 3, 4)), pyo.Var()
    m.sold, m.bought = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(4, 10))
    m.defined = pyo.Constraint(expr=m.profit == m.price * (m.sold - m.bought))
    m.gain = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    found = optimal_value(m, levels=[0])
    assert found.exact and found.alpha_cut(0) == approx((5, 20))
    assert [data[m.price] for data in found.data(0)] == approx([1, 4])


def test_an_entry_that_pulls_both_ways_gets_nested_cuts_around_the_truth():
    """max p·x with p·x ≤ 6 − p is 6 − p, so the cut at α is [3 + α, 5 − α]."""
    m = pyo.ConcreteModel()
    m.p, m.x = FuzzyParam(initialize=(1, 2, 3)), pyo.Var(bounds=(0, 10))
    m.gain = pyo.Objective(expr=m.p * m.x, sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.p * m.x <= 6 - m.p)
    found = optimal_value(m, levels=5)
    for alpha in found.levels:
        assert found.attained(alpha) == approx((3 + alpha, 5 - alpha))
    lows, highs = zip(*map(found.alpha_cut, found.levels), strict=True)
    assert list(lows) == sorted(lows) and list(highs) == sorted(highs, reverse=True)
    assert 2.5 < lows[0] <= 3 and 5 <= highs[0] < 5.5 and "attained low" in str(found)


def test_states_change_the_range_only_through_treatments():
    m = inventory()
    plain = optimal_value(m, levels=[0], states=[m.stock])
    # By SciPy's SLSQP, with all demands at the same end of their cuts.
    assert plain.alpha_cut(0) == approx((12566.822, 17732.457), abs=1e-3)
    # With the output fixed by the treatment, the ends are those of that plan's fuzzy cost.
    safe = optimal_value(m, levels=[0.5], states=[m.stock], constraints=Necessity(0.9))
    assert safe.alpha_cut(0.5) == approx((18045.537, 19316.337), abs=1e-3)  # by SciPy's SLSQP
