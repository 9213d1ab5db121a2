import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import public_data
from tests.support.adapting import by_past, shop
from tests.support.tradeoffs import box, mavrotas, ranks, small_integers, two_fuels


def statuses(front):
    return {str(plan.status) for plan in front}


def test_the_front_of_mavrotas(solver):
    front = pf.pareto(m := mavrotas(), points=5, solver=solver)
    assert [plan.point[m.x1] for plan in front] == approx([20, 17, 14, 11, 8])
    assert list(front.to_frame()["f2"]) == approx([160, 166, 172, 178, 184])
    assert isinstance(front, pf.Sweep) and statuses(front) == {"optimal"}
    assert m.x1.value is None


@pytest.mark.parametrize("order", [1, -1])
def test_a_portfolio_lies_on_the_published_frontier(data, order):
    m = public_data.portfolio(*public_data.index_portfolio(data, 1), 0)
    m.enough.deactivate()
    m.earned = pyo.Objective(expr=m.mean, sense=pyo.maximize)
    front = pf.pareto(m, 21, objectives=[m.cost, m.earned][::order])
    variance, earned = ranks(front)[::order, ::order].T
    published = public_data.frontier(data, 1)[::-1]
    assert len(front) == 21 and statuses(front) == {"optimal"}
    assert variance == approx(np.interp(earned, *published.T), rel=1e-4)
    assert np.column_stack([earned, variance])[[0, -1]] == approx(published[[0, -1]], rel=1e-4)


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 2), (2, 2), (3, 3), (4, 3)])
def test_the_front_of_an_integer_model_is_that_of_enumeration(solver, seed, count):
    m, efficient = small_integers(seed + 6 * ["highs", "glpk", "cbc"].index(solver), count)
    every = sorted(efficient.tolist())
    whole, some = (pf.pareto(m, points, solver=solver) for points in (60, 3))
    assert statuses(whole) == statuses(some) == {"optimal"}
    assert np.array(sorted(ranks(whole).round(6).tolist())) == approx(np.array(every))
    assert all(own in every for own in ranks(some).round(6).tolist())


def test_three_objectives_reach_past_the_worst_values_of_the_payoff_table():
    """The last of these options is efficient, and worse in f[2] than any objective's optimum."""
    options = np.array([[0, 9, 3], [9, 0, 3], [9, 9, 0], [4, 4, 50], [5, 5, 20]])
    m = box(lambda x: list(list(x.values()) @ options), 5, within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.x.values()) == 1)
    assert ranks(pf.pareto(m, 5)).tolist() == sorted(options.tolist())


@pytest.mark.parametrize(
    ("flat", "status"),
    [
        (lambda x: (x[0] - 0.5) ** 2, "optimal"),
        (lambda x: abs(x[0] - 0.5), "optimal"),
        (lambda x: pyo.exp(x[0] - 0.5) - x[0], "optimal"),
        (lambda x: -((x[0] - 0.5) ** 2), "optimal"),
        (lambda x: pyo.sin(x[0] - 0.5) ** 2, "locally_optimal"),
    ],
)
def test_an_end_is_efficient_where_a_curved_objective_has_ties(flat, status):
    """x[1] is not in the first objective, and the second wants it at 0.7."""
    m = box(lambda x: [flat(x), (x[1] - 0.7) ** 2 + (x[0] - 0.25) ** 2], initialize=0.1)
    front = pf.pareto(m, 3)
    assert [plan.point[m.x[1]] for plan in front] == approx([0.7] * 3, abs=1e-3)
    assert statuses(front) == {status}


def test_a_tie_between_two_distant_optima_is_broken():
    """x² − |x| is least at ±0.5, and the solver's form of it is convex but for a binary."""
    for sign in (1, -1):
        m = box(lambda x, sign=sign: [x[0] ** 2 - abs(x[0]), sign * x[0]], 1, (-1, 1))
        assert ranks(pf.pareto(m, 2))[0] == approx([-0.25, -0.5], abs=1e-4)


def test_linear_objectives_on_a_disc(solver):
    m = box(lambda x: [x[0], x[1]], bounds=(-5, 5))
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    front = pf.pareto(m, 3, solver=solver)
    assert ranks(front) == approx(np.array([[-1, 0], [-(0.75**0.5), -0.5], [0, -1]]), abs=1e-6)
    assert statuses(front) == {"optimal"}


def test_a_front_that_bends_the_wrong_way_has_its_middle():
    """No weighted sum reaches the arc x² + y² = 1 from outside."""
    m = box(lambda x: [x[0], x[1]])
    m.outside = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 >= 1)
    assert ranks(pf.pareto(m, 3)) == approx(np.array([[0, 1], [0.75**0.5, 0.5], [1, 0]]), abs=1e-3)


def test_objectives_that_agree_have_one_plan():
    assert ranks(pf.pareto(box(lambda x: [x[0], x[0] + x[1], x[1] ** 2]))).tolist() == [[0, 0, 0]]


def test_a_ceiling_of_about_zero_is_no_big_m():
    m = box(
        lambda x: [pyo.sqrt((x[0] - 4) ** 2 + x[1] ** 2 + 1), 2 * x[0] + x[1] - x[2]], 3, (0, 4)
    )
    m.x[0].domain = pyo.Integers
    assert statuses(pf.pareto(m, 3)) == {"optimal"}


def test_soft_rows_give_as_far_as_the_satisfaction_lets_them():
    m = mavrotas()
    front = pf.pareto(m, 2, constraints={m.cap: pf.Soft(40)}, satisfaction=0.5)
    assert ranks(front) == approx(np.array([[20, 180], [12, 196]]))  # 5·x1 + 4·x2 <= 220


def test_the_likely_value_of_one_objective_against_its_worst():
    m = two_fuels()
    m.co2.deactivate()
    m.cost.expr = 4 * m.x + m.price * m.y
    front = pf.pareto(m, 3, objectives=[pf.CutPoint(1), pf.Necessity(1)])
    assert ranks(front) == approx(np.array([[30, 60], [35, 50], [40, 40]]))
    assert list(front[0].objectives) == ["cost by CutPoint(1)", "cost by Necessity(1)"]


def test_cost_against_a_level_that_the_solve_chooses():
    m = box(lambda x: [x[0], -x[1]], bounds=(0, 200))
    m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
    m.cover = pyo.Constraint(expr=m.x[0] >= m.demand)
    front = pf.pareto(m, 3, constraints=pf.Necessity(m.x[1]))
    assert ranks(front) == approx(np.array([[90, 0], [115, -0.5], [140, -1]]))


def test_plans_with_rules():
    """Two months, and a second objective that wants the first make high. At 120 the second make
    must be d₀, and at 150 it is from 0 to 30 less: so the cost is 10·222.5 + 17.5 + stock[0]."""
    m = shop(2)
    m.early = pyo.Objective(expr=m.make[0], sense=pyo.maximize)
    front = pf.pareto(m, 3, **by_past(m))
    assert ranks(front) == approx(np.array([[2260, 120], [2275, 135], [2290, 150]]))
    assert front[2].decide({"demand[0]": 110})["make[1]"] == approx(80)
    assert pf.simulate(m, front[1]).failure_rate == 0


def test_equal_worst_cases_are_told_apart_by_their_ranks():
    m = box(lambda x: [x[2], -x[2]], 3)
    m.price = pf.FuzzyParam(range(2), initialize=[(0, 4, 5), (0, 1, 5)])
    m.one = pyo.Constraint(expr=m.x[0] + m.x[1] == 1)
    m.f[0].expr += sum(m.price[j] * m.x[j] for j in range(2))
    front = pf.pareto(m, 3, ranking=pf.Necessity(1))
    assert [plan.point[m.x[1]] for plan in front] == approx([1, 1, 1])


def test_fuzzy_variables():
    m = pyo.ConcreteModel()
    m.x = pf.FuzzyVar(bounds=(0, 8))
    m.low, m.high = pyo.Objective(expr=m.x), pyo.Objective(expr=2 * m.x, sense=pyo.maximize)
    assert ranks(pf.pareto(m, 3)) == approx(np.array([[0, 0], [4, 8], [8, 16]]))


def test_an_executor_gives_the_same_front():
    with ProcessPoolExecutor(2) as pool:
        for m in (mavrotas(), small_integers(3, 3)[0]):
            assert ranks(pf.pareto(m, 4, executor=pool)) == approx(ranks(pf.pareto(m, 4)))


def test_a_front_with_no_time_says_so():
    front = pf.pareto(mavrotas(), time_limit=0)
    assert statuses(front) == {"limit"} and "time_limit" in repr(front)
    assert front.to_frame()["message"].tolist() == [front[0].message]


def test_a_front_that_stops_at_max_iterations_says_so():
    m = box(lambda x: [100 * (x[1] - x[0] ** 2) ** 2 + pyo.sin(x[0]), x[0]], bounds=(-3, 3))
    front = pf.pareto(m, 3, max_iterations=1, solver="highs")
    assert "limit" in statuses(front) and "max_iterations" in repr(front)


def test_a_model_with_no_plan_or_no_end_is_an_error():
    m = mavrotas()
    m.more = pyo.Constraint(expr=m.x1 >= 30)
    with pytest.raises(pf.InfeasibleError, match="more"):
        pf.pareto(m)
    assert [plan.status for plan in pf.pareto(m, raise_on_failure=False)] == ["infeasible"]
    for order in (1, -1):
        m = box(lambda x, order=order: [x[0], -x[1]][::order], bounds=(0, math.inf))
        with pytest.raises(pf.UnboundedError, match=rf"f\[{int(order > 0)}\] has no best value"):
            pf.pareto(m)


@pytest.mark.parametrize(
    ("count", "options", "error", "message"),
    [
        (1, {}, pf.ModelError, r"only f\[0\].*activate another"),
        (4, {}, pf.ModelError, "Choose some with objectives=.*compromise"),
        (2, {"points": 1}, pf.OptionError, "at least 2"),
        (2, {"points": 2.5}, pf.OptionError, "whole number"),
        (2, {"points": 2, "executor": 4}, pf.OptionError, "executor"),
    ],
)
def test_what_has_no_front_is_told_what_to_do(count, options, error, message):
    with pytest.raises(error, match=message):
        pf.pareto(box(lambda x: list(x.values()), count), **options)


def test_a_stored_front_prints_and_exports_as_it_did(tmp_path):
    front = pf.pareto(two_fuels(), 3)
    front.to_json(tmp_path / "front.json")
    for again in (pf.read_result(tmp_path / "front.json"), pickle.loads(pickle.dumps(front))):
        assert repr(again) == repr(front) and again.to_frame().equals(front.to_frame())
    assert list(front.to_frame()["cost.high"]) == approx([10, 35, 60])  # 10 + 5y


def test_the_picture_has_the_ranks_the_ranges_and_the_compromise():
    from matplotlib.figure import Figure

    m, ax = two_fuels(), Figure().add_subplot()
    pf.plotting.pareto(front := pf.pareto(m, 3), ax, compromise=pf.compromise(m))
    across, _, dots = ax.collections
    assert np.array(dots.get_offsets()) == approx(np.array([[10, 60], [22.5, 35], [35, 10]]))
    assert across.get_segments()[2] == approx(np.array([[20, 10], [60, 10]]))
    assert ax.lines[0].get_xydata() == approx(np.array([[22.5, 35]]))
    assert pf.plotting.sweep(front, Figure().add_subplot()).get_ylabel() == "co2"
    with pytest.raises(pf.OptionError, match="has no cost"):
        pf.plotting.pareto(front, ax, compromise=pf.compromise(mavrotas()))


@pytest.mark.parametrize("unit", [1, 1e-4, 1e6])
def test_a_supplier_that_a_ceiling_leaves_unused_is_not_opened(solver, unit):
    """The cleanest plan takes all 60 from the third supplier, for 6·60 + 250."""
    most, price, fixed, rate = [40, 40, 60], [4, 3, 6], [50, 50, 250], [7, 6, 1]
    m, J = pyo.ConcreteModel(), range(3)
    m.x, m.y = pyo.Var(J, bounds=lambda m, j: (0, unit * most[j])), pyo.Var(J, within=pyo.Binary)
    m.open = pyo.Constraint(J, rule=lambda m, j: m.x[j] <= 1e5 * unit * m.y[j])
    m.need = pyo.Constraint(expr=sum(m.x.values()) >= 60 * unit)
    m.cost = pyo.Objective(expr=sum(price[j] / unit * m.x[j] + fixed[j] * m.y[j] for j in J))
    m.co2 = pyo.Objective(expr=sum(rate[j] / unit * m.x[j] for j in J))
    front = pf.pareto(m, 2, solver=solver)
    assert ranks(front) == approx(np.array([[300, 380], [610, 60]]))
    assert statuses(front) == {"optimal"}


def test_a_row_that_pins_an_integer_makes_no_big_m():
    m = box(lambda x: [4 * x[0]], 3, lambda m, j: (0, j + 1), within=pyo.Integers)
    m.one = pyo.Constraint(expr=m.x[1] <= 3 * m.x[0] + 4 * m.x[2])
    m.two = pyo.Constraint(expr=m.x[2] - 2 * m.x[1] >= 3)
    assert pf.solve(m).ranked_objective == 0


def test_a_limit_with_a_little_room_makes_no_big_m_in_a_row_of_integers():
    """The rows leave x[0] = x[1] = 0 and x[2] = 3, and x[3] is best at 0."""
    m = box(
        lambda x: [3 * x[0] + 3 * x[2] + x[3]],
        4,
        lambda m, j: (0, 3 if j == 2 else 1),
        within=pyo.Integers,
    )
    x, m.rows = m.x, pyo.ConstraintList()
    m.rows.add(4 * x[0] + 5 * x[1] - 2 * x[2] <= -5)
    m.rows.add(-4 * x[0] - 4 * x[1] + 2 * x[2] + 3 * x[3] <= 9)
    m.rows.add(2 * x[0] ** 2 + x[1] ** 2 - 4 * x[0] + 3 * x[1] - 5 * x[2] <= -15 + 1.5e-9)
    assert pf.solve(m).ranked_objective == 9
