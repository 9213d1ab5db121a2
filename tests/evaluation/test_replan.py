import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop, stall
from tests.support.states import rank, refused, state
from tests.support.trials import history, one_limit, project, two_modes


def test_a_deadline_is_missed_in_a_fifth_of_the_draws():
    """With F the distribution of the later of two jobs, the chance is ∫ 1 − F(9 − t) over the
    draws t of the third: 19/96."""
    m = project()
    found = pf.simulate(m, pf.solve(m), 10_000, replan=[m.start, m.end])
    assert found.failure_rate == approx(19 / 96, abs=4 * found.failure_rate_error)
    assert found.failures[m.deadline] == found.failure_rate == np.isnan(found.objective).mean()


@pytest.mark.parametrize("replan", [True, ["start", "end"]])
def test_each_set_gets_its_own_critical_path(solver, replan):
    m = project()
    data, before = history(m.days, 300), state(m)
    length = np.maximum(data["days[walls]"], data["days[wiring]"]) + data["days[paint]"]
    found = pf.simulate(m, {}, data, replan=replan, solver=solver)
    assert found.objective == approx(np.where(length > 9, np.nan, length), nan_ok=True)
    assert found.shortfalls[m.deadline] == approx(np.maximum(length - 9, 0).mean())
    assert sum(found.failures.values()) == found.failure_rate and state(m) == before


def test_a_deadline_that_is_a_bound_is_the_limit_that_fails():
    m = project(99)
    m.end.setub(9)
    found = pf.simulate(m, {}, {"days[walls]": [4, 8], "days[paint]": [2, 3]}, replan=True)
    assert found.failures[m.end] == 0.5 and found.shortfalls[m.end] == approx(1)


def test_a_set_on_its_limit_has_a_plan(solver):
    data = {"days[walls]": [20 / 3, 20 / 3 + 1e-4], "days[paint]": [7 / 3, 7 / 3]}
    for sets in (data, {name: values[:1] for name, values in data.items()}):
        found = pf.simulate(project(), {}, sets, replan=True, solver=solver)
        assert found.objective[0] == approx(9) and np.isnan(found.objective[1:]).all()


def test_what_is_not_replanned_stays_as_it_was():
    m, demands = stall(), np.array([200, 350, 650])
    found = pf.simulate(m, {"order": 400}, {"demand": demands}, replan=[m.sales])
    assert found.objective == approx(38 * np.minimum(demands, 400) - 4000)
    hindsight = pf.simulate(m, {"order": 400}, {"demand": demands}, replan=True)
    assert hindsight.objective == approx(28 * demands)


def test_a_row_with_no_free_variable_can_leave_no_plan():
    m = stall()
    m.covered = pyo.Constraint(expr=m.order >= m.demand - 100)
    found = pf.simulate(m, {"order": 400}, {"demand": [500, 520]}, replan=[m.sales])
    assert found.objective == approx([11200, np.nan], nan_ok=True)
    assert found.shortfalls[m.covered] == approx(10)


def test_rules_and_states_go_on_beside_what_is_replanned():
    """It makes 120, then the first demand, and then with hindsight just what is missing."""
    m = shop()
    data = history(m.demand, 50)
    first, second, third = data.values()
    found = pf.simulate(m, pf.solve(m, **by_past(m)), data, replan=[m.make[2]])
    stocks = 240 - first - second
    assert found.objective == approx(10 * (first + second + third) + stocks)


def test_a_state_that_nothing_can_save_is_the_limit_that_fails():
    m = shop(2)
    m.make[1].setub(None)
    m.stock.setub(30)
    plan = {"make": {0: 150}}
    found = pf.simulate(m, plan, {"demand[0]": [120, 100]}, replan=m.make[1], states=m.stock)
    assert found.failures[m.stock[0]] == found.failure_rate == 0.5
    assert found.shortfalls[m.stock[0]] == approx(10)


@pytest.mark.parametrize("seed", range(12))
def test_random_lps_agree_with_scipy_set_by_set(seed):
    rng, rows, columns = np.random.default_rng(seed), range(4), range(5)
    unit, likely = 10.0 ** rng.integers(-3, 7), rng.uniform(-0.5, 2, (4, 5))
    m = pyo.ConcreteModel()
    m.a = pf.FuzzyParam(
        rows, columns, initialize=lambda m, i, j: likely[i, j] + np.array([-0.5, 0, 0.5])
    )
    m.b, m.c = (
        pf.FuzzyParam(rows, default=np.array([1, 3, 9]) * unit),
        pf.FuzzyParam(columns, default=(-1, 1, 2)),
    )
    m.x = pyo.Var(columns, bounds=(0, 2 * unit))
    m.rows = pyo.Constraint(rows, rule=lambda m, i: sum(m.a[i, j] * m.x[j] for j in m.x) >= m.b[i])
    m.cost = pyo.Objective(expr=sum(m.c[j] * m.x[j] for j in m.x), sense=(-1) ** seed)
    data = [history(own, 40, seed + k) for k, own in enumerate((m.a, m.b, m.c))]
    a, b, c = (np.array(list(own.values())).T for own in data)
    bounds, sign = [(1, 1), *[(0, 2)] * 4], (-1) ** seed
    best = [
        linprog(sign * c[k], -a[k].reshape(4, 5), -b[k] / unit, bounds=bounds) for k in range(40)
    ]
    expected = [sign * unit * own.fun if own.success else np.nan for own in best]
    free = [m.x[j] for j in range(1, 5)]
    found = pf.simulate(m, {"x[0]": unit}, data[0] | data[1] | data[2], replan=free)
    assert found.objective == approx(expected, nan_ok=True)
    assert sum(found.failures.values()) >= found.failure_rate == np.isnan(expected).mean()


def test_integers_are_chosen_again():
    m = one_limit()
    m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.whole = pyo.Constraint(expr=m.make == 40 * m.trucks)
    found = pf.simulate(m, {}, {"demand": [80, 81, 121]}, replan=True)
    assert found.objective == approx([160, 240, np.nan], nan_ok=True)
    assert sum(found.failures.values()) == approx(1 / 3)


def test_curved_terms_take_the_held_values_and_the_data():
    """x² − p·y·x is least at p·y/2, and e^z − p·y·z at log(p·y)."""
    m = pyo.ConcreteModel()
    m.p = pf.FuzzyParam(initialize=(1, 2, 4))
    m.x, m.y, m.z = (pyo.Var(bounds=(0, 10), initialize=1) for _ in "xyz")
    m.cost = pyo.Objective(
        expr=m.x**2 - m.p * m.y * m.x + pyo.exp(m.z) - m.z * pyo.sqrt((m.p * m.y) ** 2)
    )
    both = 3 * np.array([1, 2.5])
    found = pf.simulate(m, {"y": 3}, {"p": both / 3}, replan=[m.x, m.z])
    assert found.objective == approx(-(both**2) / 4 + both - both * np.log(both))


def test_an_ordered_set_holds_in_each_set():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(3), bounds=(0, 1)), pf.FuzzyParam(range(3), default=(0, 1, 9))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.gain = pyo.Objective(expr=sum(m.p[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    data = {"p": [[1, 2, 3], [9, 5, 4]]}
    assert pf.simulate(m, {}, data, replan=True).objective == approx([3, 9])
    assert pf.simulate(m, {"x[0]": 1}, data, replan=["x[1]", "x[2]"]).objective == approx([1, 9])


def test_an_unbounded_set_is_no_failure():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(0, None)), pf.FuzzyParam(initialize=(-1, 1, 2))
    m.cost = pyo.Objective(expr=m.p * m.x + 5)
    found = pf.simulate(m, {}, {"p": [1, -1]}, replan=True)
    assert found.objective.tolist() == [5, -math.inf] and found.failure_rate == 0


@pytest.mark.parametrize("expansion", ["bigm", "hull", "ranked first"])
def test_a_disjunction_is_kept_or_chosen_again(expansion):
    m, data = two_modes(), {"size": [90, 120]}
    if expansion == "ranked first":
        rank(m)
    options = {"bigM": 200} if expansion == "bigm" else {}
    pyo.TransformationFactory("gdp.hull" if expansion == "hull" else "gdp.bigm").apply_to(
        m, **options
    )
    plan = pf.solve(m)
    assert pf.simulate(m, plan, data).failure_rate == 0.5
    assert pf.simulate(m, plan, data, replan=m.make).objective == approx([90, 120])
    if expansion == "ranked first":
        with refused(m, pf.ModelError, "cannot be made again"):
            pf.simulate(m, plan, data, replan=True)
    else:
        assert pf.simulate(m, plan, data, replan=True).objective == approx([95, 120])


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_an_executor_gives_the_same_sets(pool):
    m = project()
    with pool() as executor:
        found = pf.simulate(m, {}, 450, replan=True, executor=executor)
    alone = pf.simulate(m, {}, 450, replan=True)
    assert found.objective == approx(alone.objective, nan_ok=True)


def test_no_time_leaves_no_rate():
    found = pf.simulate(project(), {}, replan=True, time_limit=0)
    assert math.isnan(found.failure_rate) and found.sets == 0
    assert str(found) == "The time_limit was reached after 0 of 1,000 sets."


def test_what_cannot_be_replanned_is_named():
    m = one_limit()
    m.cost.expr += pyo.floor(m.make)
    with refused(m, pf.UnsupportedModelError, "floor"):
        pf.simulate(m, {}, replan=True)
    m.make.fix(100)
    with refused(m, pf.OptionError, "make is fixed"):
        pf.simulate(m, {}, replan=m.make)


@pytest.mark.parametrize("bound", [None, 1e6, 1e9, 1e20])
def test_a_loose_bound_forgives_nothing(solver, bound):
    m = one_limit()
    m.make.setub(bound)
    m.ore = pyo.Var(bounds=(0, 100))
    m.yields = pyo.Constraint(expr=m.make == 0.9 * m.ore)
    found = pf.simulate(m, {}, {"demand": [90.01, 80]}, replan=True, solver=solver)
    assert found.objective == approx([np.nan, 160], nan_ok=True)
    assert found.failures[m.yields] == 0 and sum(found.failures.values()) == 0.5


@pytest.mark.parametrize("big", [100, 1e8])
def test_a_big_m_forgives_nothing(big):
    """Two jobs on one machine must end by 10."""
    m = pyo.ConcreteModel()
    m.hours, m.first = pf.FuzzyParam([1, 2], default=(3, 4, 9)), pyo.Var(within=pyo.Binary)
    m.start = pyo.Var([1, 2], bounds=(0, None))
    m.one = pyo.Constraint(expr=m.start[1] + m.hours[1] <= m.start[2] + big * (1 - m.first))
    m.two = pyo.Constraint(expr=m.start[2] + m.hours[2] <= m.start[1] + big * m.first)
    m.due = pyo.Constraint([1, 2], rule=lambda m, j: m.start[j] + m.hours[j] <= 10)
    m.waiting = pyo.Objective(expr=sum(m.start.values()))
    found = pf.simulate(m, {}, {"hours": [[4, 4], [5.5, 5], [8, 8]]}, replan=True)
    assert found.objective == approx([4, np.nan, np.nan], nan_ok=True)
    assert found.shortfalls["due[1]"] + found.shortfalls["due[2]"] == approx(6.5 / 3)


@pytest.mark.parametrize("today", [739_000, 20_260_101, 1_770_000_000])
def test_dates_as_numbers_forgive_nothing(today):
    m = project(today + 9)
    m.start.setlb(today)
    data = {"days[walls]": [7, 7.2], "days[paint]": [2, 2]}
    found = pf.simulate(
        m, {"start[wiring]": today + 0.25}, data, replan=[m.start["walls"], m.start["paint"], m.end]
    )
    assert found.objective - today == approx([9, np.nan], nan_ok=True)


def test_the_bottleneck_fails_and_not_one_of_its_customers(solver):
    m = pyo.ConcreteModel()
    m.need, m.open = pf.FuzzyParam(range(3), default=(20, 30, 50)), pyo.Var(within=pyo.Binary)
    m.ship = pyo.Var(range(3), bounds=(0, None))
    m.plant = pyo.Constraint(expr=sum(m.ship.values()) <= 100 * m.open)
    m.served = pyo.Constraint(range(3), rule=lambda m, j: m.ship[j] >= m.need[j])
    m.cost = pyo.Objective(expr=sum(m.ship.values()) + 50 * m.open)
    found = pf.simulate(m, {}, {"need": [[40] * 3]}, replan=True, solver=solver)
    assert found.shortfalls[m.plant] == approx(20) and "proved" not in found.message
    for j in m.need:  # a range of 20 to 40 follows from the rows, and is no big-M
        m.need[j] = 40
    assert pf.solve(m, solver=solver, raise_on_failure=False).status == "infeasible"


def test_a_limit_in_small_units_is_not_lost_beside_one_in_large_units():
    m = pyo.ConcreteModel()
    m.bill, m.work = pf.FuzzyParam(initialize=(0, 5e6, 1e7)), pf.FuzzyParam(initialize=(8, 10, 12))
    m.dollars, m.people = pyo.Var(bounds=(0, 5e6)), pyo.Var(bounds=(0, 10))
    m.paid, m.done = (
        pyo.Constraint(expr=m.dollars >= m.bill),
        pyo.Constraint(expr=m.people >= m.work),
    )
    m.cost = pyo.Objective(expr=m.dollars + m.people)
    data = history(m.bill, 300) | history(m.work, 300, 1)
    found = pf.simulate(m, {}, data, replan=True)
    assert found.failures[m.done] + found.failures[m.people] == approx((data["work"] > 10).mean())


def test_a_piecewise_cost_does_not_hide_the_limit_that_fails():
    m = one_limit()
    m.price = pyo.Var()
    m.curve = pyo.Piecewise(
        m.price, m.make, pw_pts=[0, 100, 150], f_rule=[0, 300, 350], pw_constr_type="EQ"
    )
    m.cost.expr = m.price
    found = pf.simulate(m, {}, {"demand": [120, 160]}, replan=True)
    assert found.objective == approx([320, np.nan], nan_ok=True)
    assert max(found.failures.values()) == 0.5
