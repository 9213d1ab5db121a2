"""Big-Ms, fixed values and large offsets lose no plan and no digit."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.states import refused


def switched(big, capacity):
    m = pyo.ConcreteModel()
    m.need = pf.FuzzyParam(initialize=(0, capacity / 2, capacity))
    m.make, m.on = pyo.Var(bounds=(0, 10 * capacity)), pyo.Var([1, 2], within=pyo.Binary)
    m.meet = pyo.Constraint(expr=m.make >= m.need)
    m.limit = pyo.Constraint(expr=m.make <= capacity + big * (2 - m.on[1] - m.on[2]))
    m.cost = pyo.Objective(expr=m.make - m.on[1] - m.on[2])
    return m


@pytest.mark.parametrize("big", [1e6, 1e8, 1e9])
def test_a_row_that_is_exactly_tight_when_switched_on_keeps_its_plan(big, solver):
    for capacity in (0.1, 0.7, 1 / 3, 12.6, np.pi, 100.1, 1.4200001, 1.4199999):
        result = pf.solve(switched(big, capacity), constraints=pf.Necessity(1), solver=solver)
        assert result.ranked_objective == approx(capacity - 2, abs=1e-7)


@pytest.mark.parametrize(("big", "capacity"), [(1e17, 0.7), (1e12, np.pi)])
def test_an_m_that_swallows_its_limit_is_refused(big, capacity):
    m = switched(big, capacity)
    with refused(m, pf.UnsupportedModelError, "limit has a big-M.*1e9 or less"):
        pf.solve(m)


CURVED = {
    "norm": lambda x, y: pyo.sqrt(x**2 + y**2),
    "squares": lambda x, y: x**2 + x * y + y**2,
    "abs": lambda x, y: abs(x - 2 * y) + x,
    "exp": lambda x, y: pyo.exp(x / 10) + y - 1,
}


@pytest.mark.parametrize("big", [1e6, 1e8, 1e9])
@pytest.mark.parametrize("body", CURVED)
def test_a_curved_row_that_is_switched_off_holds_nothing_back(body, big, solver):
    """To switch it off costs 7 and reaches (30, 40). With it on, the squares cost over 1,000."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.off = (
        pyo.Var(bounds=(0, None)),
        pyo.Var(bounds=(0, None)),
        pyo.Var(within=pyo.Binary),
    )
    m.near = pyo.Constraint(expr=CURVED[body](m.x, m.y) <= 1 + big * m.off)
    m.cost = pyo.Objective(expr=(m.x - 30) ** 2 + (m.y - 40) ** 2 + 7 * m.off)
    result = pf.solve(m, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(7))


@pytest.mark.parametrize(("count", "big", "now"), [(4, 1e9, 0), (6, 1e9, 0), (5, 1e6, 1.7e9)])
def test_jobs_with_no_horizon_are_ordered(count, big, now, solver):
    r, m = np.random.default_rng(count), pyo.ConcreteModel()
    days, due, jobs = r.uniform(1, 6, count), r.uniform(4, 10, count), range(count)
    pairs = list(itertools.combinations(jobs, 2))
    m.days = pf.FuzzyParam(jobs, initialize=[(d - 1, d, d + 1) for d in days])
    m.start, m.late = pyo.Var(jobs, bounds=(now, None)), pyo.Var(jobs, within=pyo.Binary)
    m.first, m.rows = pyo.Var(pairs, within=pyo.Binary), pyo.ConstraintList()
    for i, j in pairs:
        m.rows.add(m.start[i] + m.days[i] <= m.start[j] + big * (1 - m.first[i, j]))
        m.rows.add(m.start[j] + m.days[j] <= m.start[i] + big * m.first[i, j])
    for j in jobs:
        m.rows.add(m.start[j] + m.days[j] <= now + due[j] + big * m.late[j])
    m.cost = pyo.Objective(expr=sum((j + 1) * m.late[j] for j in jobs))
    orders = map(np.array, itertools.permutations(jobs))
    least = min((order + 1) @ (np.cumsum(days[order]) > due[order]) for order in orders)
    result = pf.solve(m, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least))


def test_an_optimum_that_is_partly_fixed_is_still_a_plan(solver):
    for seed in range(6):
        r, m = np.random.default_rng(seed), pyo.ConcreteModel()
        centre, slopes, costs = 1000 + r.uniform(3, 6, 4), r.uniform(0.5, 2, 4), r.normal(size=4)
        m.x = pyo.Var(range(4), bounds=(1000, 1010))
        m.ball = pyo.Constraint(expr=sum((m.x[i] - centre[i]) ** 2 for i in m.x) <= 3)
        m.plane = pyo.Constraint(expr=sum(slopes[i] * (m.x[i] - centre[i]) for i in m.x) == 0.2)
        m.cost = pyo.Objective(expr=sum(costs[i] * (m.x[i] - 1000) for i in m.x))
        best = pf.solve(m, solver=solver).ranked_objective
        for i in range(3):
            m.x[i].fix()
        assert pf.solve(m, solver=solver).ranked_objective == approx(best, abs=1e-6)
        m.x[0].fix(centre[0] + 1.75)  # past the radius of 1.732
        assert pf.solve(m, raise_on_failure=False).status == "infeasible"


@pytest.mark.parametrize(("miss", "status"), [(1e-7, "optimal"), (1e-4, "infeasible")])
def test_a_fixed_plan_may_miss_a_curved_row_by_what_a_solve_leaves(miss, status):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.ball, m.cost = pyo.Constraint(expr=m.x**2 <= 2.3), pyo.Objective(expr=m.x)
    m.x.fix((2.3 + miss) ** 0.5)
    assert pf.solve(m, raise_on_failure=False).status == status


@pytest.mark.parametrize(("weight", "slope", "most"), [(1000, 1e-7, 1e7), (1, 1e-9, 1e9)])
def test_the_square_of_a_difference_of_large_values(weight, slope, most):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
    m.cost = pyo.Objective(expr=5 - slope * m.x + weight * (m.x - m.y) ** 2)
    assert pf.solve(m).ranked_objective == approx(4) == pyo.value(m.cost)
    assert pf.fuzzy_value((m.x - m.y) ** 2, {"x": 1e8 + 0.5, "y": 1e8}).support == (0.25, 0.25)


@pytest.mark.parametrize("offset", [0, 1e7, 1e9, -1e8])
def test_the_square_of_a_miss_of_fuzzy_data_far_from_0(offset):
    """The ends of the cuts are uniform on [90, 100] and [100, 120], so their variance is 925/12."""
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(), pf.FuzzyParam(initialize=(offset + 90, offset + 100, offset + 120))
    m.cost = pyo.Objective(expr=(m.x - m.d) ** 2)
    result = pf.solve(m)
    assert result.ranked_objective == approx(925 / 12)
    assert result.objective.support == (0, approx(17.5**2))
    assert pf.simulate(m).objective.min() >= 0
    assert pf.solve(m, ranking=pf.Necessity(1)).ranked_objective == approx(15**2)


def test_a_rank_that_has_lost_its_digits_is_not_called_optimal():
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(), pf.FuzzyParam(initialize=(1e9 + 7.3, 1e9 + 9.1, 1e9 + 12.6))
    m.cost = pyo.Objective(expr=(m.x - m.d) ** 2 + (m.x - 1e9 - 19.1) ** 2)
    with pytest.raises(pf.LimitError, match="rank is in doubt"):
        pf.solve(m, ranking=pf.Optimism(0.8))


@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_real_capacity_in_large_units_is_no_big_m(unit):
    """Sites of 3, 4 and 5 must serve 7. The two smaller ones cost 7 and the dearer pairs more."""
    m = pyo.ConcreteModel()
    m.x, m.shut = pyo.Var([3, 4, 5], bounds=(0, None)), pyo.Var([3, 4, 5], within=pyo.Binary)
    m.room = pyo.Constraint([3, 4, 5], rule=lambda m, k: m.x[k] <= k * unit * (1 - m.shut[k]))
    m.served = pyo.Constraint(expr=sum(m.x.values()) >= 7 * unit)
    m.cost = pyo.Objective(expr=sum(k * (1 - m.shut[k]) for k in m.x))
    assert pf.solve(m).ranked_objective == approx(7)


def lots(seed, unit):
    r, m = np.random.default_rng(seed), shop()
    m.on, m.room = pyo.Var(m.T, within=pyo.Binary), pyo.Var(bounds=(0, None))
    for t in m.T:
        m.demand[t] = tuple(np.sort(r.uniform(0.5, 1.5, 3)) * unit)
        m.make[t].setub(2.9 * unit)
    m.size = pf.FuzzyParam(initialize=(0.9, 1, 1.2))
    m.fit = pyo.Constraint(expr=m.size * m.make[1] + m.make[2] <= m.room)
    m.set_up = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= 1e5 * unit * m.on[t])
    m.cost.expr += 0.1 * m.room + unit * sum(m.on.values())
    return pf.solve(m, states=m.stock, constraints=pf.Necessity(0.9)).ranked_objective / unit


@pytest.mark.parametrize("seed", range(8))
def test_large_quantities_are_not_taken_for_dates(seed):
    assert [lots(seed, 1e8), lots(seed, 1e10)] == approx([lots(seed, 1)] * 2)


def test_several_such_squares():
    """The variances are 3 and 101/48."""
    m = pyo.ConcreteModel()
    m.d = pf.FuzzyParam([0, 1], initialize=[(1e9 + 6, 1e9 + 9, 1e9 + 12), (1e9, 1e9 + 2, 1e9 + 5)])
    m.x = pyo.Var([0, 1], bounds=(1e9 - 30, 1e9 + 60))
    m.cost = pyo.Objective(expr=1.7 * (m.x[0] - m.d[0]) ** 2 + 2.7 * (m.x[1] - m.d[1]) ** 2)
    assert pf.solve(m).ranked_objective == approx(1.7 * 3 + 2.7 * 101 / 48, rel=1e-5)


def test_breaking_a_tie_does_not_spoil_a_worst_case():
    """The worst miss is least midway in the cut [8.66, 12.98], where it is 2.16."""
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(), pf.FuzzyParam(initialize=(30008.3, 30010.1, 30013.7))
    m.cost = pyo.Objective(expr=(m.x - m.d) ** 2 + 0.3 * (m.x - 30009) ** 2)
    result = pf.solve(m, ranking=pf.Necessity(0.8))
    assert result.ranked_objective == approx(2.16**2 + 0.3 * 1.82**2)


def test_a_state_that_is_tracked_far_from_0():
    """The decision follows the stock's rank, which leaves the variance of the demand."""
    m = shop(1)
    m.flow[0] = 1e8 + m.make[0] - m.stock[0] == m.demand[0]
    m.aim = pyo.Var(bounds=(1e8 - 100, 1e8 + 100))
    m.cost.expr = (m.stock[0] - m.aim) ** 2 + (m.aim - 1e8 - 3) ** 2
    assert pf.solve(m, states=m.stock).ranked_objective == approx(925 / 12)


@pytest.mark.parametrize("offset", [0, 1e7, 1e9])
def test_the_square_of_a_stock_far_from_0(offset):
    """With rules, each of the three stocks misses its target by that period's demand alone."""
    m = shop()
    m.flow[0] = offset + m.make[0] - m.stock[0] == m.demand[0]
    m.cost.expr = sum((m.stock[t] - offset - 20.1) ** 2 for t in m.T)
    assert pf.solve(m, **by_past(m)).ranked_objective == approx(3 * 925 / 12)
    assert pf.solve(m, states=m.stock).ranked_objective == approx((1 + 4 + 9) * 925 / 12)
