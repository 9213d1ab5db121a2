"""A ranking that leans, and a graded treatment, go by the ends of a whole side."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import pyomo_fuzzy as pf
from tests.support.states import plain_optimum, rank, refused, taylor_lp


def model(cost, bounds=(-10, 10), p=(-4, 1, 2), sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.p, m.q = pf.FuzzyParam(initialize=p), pf.FuzzyParam(initialize=(1, 2, 3))
    m.cost = pyo.Objective(rule=cost, sense=sense)
    return m


# The expected interval of p is [−1.5, 1.5], and its support [−4, 2]. Each figure is by hand.
SIGNED = {
    "the worst of a trade": (lambda m: m.p * m.x, pf.Adamo(0), 0),
    "the best of one": (lambda m: m.p * m.x, pf.CutPoint(0, 0), -40),
    "a difference": (lambda m: m.p * (m.x - m.y) + m.x, pf.Optimism(1), -10),
    "a product": (lambda m: m.p * m.x * m.y + m.x * m.y, pf.Adamo(0), 0),
    "a hoped-for product": (lambda m: m.p * m.x * m.y, pf.Optimism(0), -150),
    "one coefficient": (lambda m: (m.q * m.p - m.p) * m.x + 5 * m.x, pf.Adamo(0), 0),
    "an entry in two products": (lambda m: m.q * m.p * m.x + m.p * (m.y - 10), pf.Adamo(0), 0),
}


@pytest.mark.parametrize(("cost", "ranking", "least"), SIGNED.values(), ids=SIGNED)
def test_terms_of_either_sign_are_ranked_together(cost, ranking, least, solver):
    result = pf.solve(model(cost), ranking=ranking, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least, abs=1e-7))
    assert result.objective.rank(ranking) == approx(least, abs=1e-6)


@pytest.mark.parametrize("transform", [rank, taylor_lp])
@pytest.mark.parametrize(("ranking", "least"), [(pf.Adamo(0), -5), (pf.CutPoint(0, 0), -50)])
def test_the_rewritten_model_is_linear_and_has_that_optimum(transform, ranking, least):
    m = model(lambda m: m.p * (m.x + 5) + m.x)
    transform(m, ranking=ranking)
    assert plain_optimum(m) == approx(least)  # at x = −5, and −4·15 + 10 at x = 10


def test_a_hope_with_no_range_is_tried_at_both_signs(solver):
    m = model(lambda m: m.p * m.x + m.x**2, bounds=(None, None))
    result = pf.solve(m, ranking=pf.CutPoint(0, 0), solver=solver)
    assert (result.status, result.bound, m.x.value) == ("optimal", approx(-4), approx(2))


def test_fuzzy_rank_says_when_it_keeps_such_a_term_to_one_sign():
    m = model(lambda m: m.q * m.x, bounds=(None, 4), sense=pyo.maximize)
    with pytest.warns(UserWarning, match="cost.*sign that it has at the optimum"):
        rank(m, ranking=pf.Adamo(0))
    assert plain_optimum(m) == approx(12)


def miss(x, alpha, weight):
    low, high = 80 + 20 * alpha, 140 - 40 * alpha
    return (1 - weight) * max(low - x, 0, x - high) ** 2 + weight * max(x - low, high - x) ** 2


@pytest.mark.parametrize("weight", [0, 0.3, 0.8, 1])
def test_a_squared_miss_has_the_rank_of_its_integral(weight, solver):
    def ranked(x):
        kinks = [k for k in ((x - 80) / 20, (140 - x) / 40, (110 - x) / 10) if 0 < k < 1]
        return quad(lambda a: miss(x, a, weight), 0, 1, points=kinks or None)[0] - 3 * x

    least = minimize_scalar(ranked, bounds=(0, 200), options={"xatol": 1e-8})
    m = model(lambda m: (m.x - m.p) ** 2 - 3 * m.x, (0, 200), (80, 100, 140))
    result = pf.solve(m, ranking=pf.Optimism(weight), solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least.fun, abs=1e-4))
    assert ranked(m.x.value) == approx(least.fun, abs=1e-4)


@pytest.mark.parametrize(
    ("body", "least"),
    [
        (lambda m: (m.x - m.p) ** 2, 30**2),
        (lambda m: m.q * (m.x - m.p) ** 2, 3 * 30**2),
        (lambda m: (m.x - m.p - m.q) ** 2, 31**2),
        (lambda m: abs(m.x - m.p), 30),
        (lambda m: pyo.exp((m.p - m.x) / 30) + pyo.exp((m.x - m.p) / 30), 2 * math.cosh(1)),
    ],
)
def test_a_row_that_is_convex_in_an_entry_is_made_necessary(body, least, solver):
    m = model(lambda m: m.y, (0, 5000), (80, 100, 140))
    m.x.setub(200)
    m.close = pyo.Constraint(expr=body(m) <= m.y)
    result = pf.solve(m, constraints=pf.Necessity(1), solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(least))
    assert pf.feasibility(m)[m.close].necessity == approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("treatment", "sense", "nearest"), [(pf.Possibility(0.5), 1, 80), (pf.Necessity(0.5), -1, 130)]
)
def test_the_low_end_of_a_square_may_lie_inside_the_cut(treatment, sense, nearest):
    m = model(lambda m: m.x, (85 * (sense < 0), 200), (80, 100, 140))
    m.row = pyo.Constraint(expr=sense * (m.x - m.p) ** 2 <= sense * 100)
    assert pf.solve(m, constraints=treatment).ranked_objective == approx(
        nearest
    )  # 10 from [90, 120]


def test_what_is_out_of_reach_is_refused_by_name():
    m = model(lambda m: (m.x - m.p) ** 2, sense=pyo.maximize)
    with refused(m, pf.UnsupportedModelError, r"cost under Optimism.*lowest value over p cannot"):
        pf.solve(m, ranking=pf.Optimism(0.2))


def test_every_analysis_ranks_the_whole_side():
    m = model(lambda m: (m.x - m.p) ** 2, (0, 200), (80, 100, 140))
    worst = {"ranking": pf.Adamo(0)}
    assert pf.sweep(m, m.p, [(0, 10, 40)], **worst)[0].ranked_objective == approx(20**2)
    assert pf.sensitivity(m, **worst).ranked_objective == approx(30**2)
    assert pf.solve(m, ranking=pf.Lexicographic(["high", "mode"])).point[m.x] == approx(110)
    # The worst miss goes from 30² at 110 to 40² at 100, and the likely one from 0 to 10².
    both = pf.compromise(m, objectives=[pf.Adamo(0), pf.CutPoint(1)])
    x = m.x.value
    assert both.satisfaction == approx((1600 - (140 - x) ** 2) / 700, abs=1e-6)
    assert both.satisfaction == approx(1 - (x - 100) ** 2 / 100, abs=1e-6)
    assert both.ranked_objective == approx((140 - x) ** 2)


def test_a_continuous_model_keeps_its_prices_though_a_sign_is_chosen():
    m = model(lambda m: m.p * m.x - m.x**2, (-5, None), (6, 8, 10), pyo.maximize)
    m.most = pyo.Constraint(expr=m.x <= 3)
    assert pf.solve(m, ranking=pf.Optimism(0.8)).duals[m.most] == approx(8.6 - 2 * 3)


def test_rows_may_show_that_squared_stock_only_falls_with_demand():
    m, T = pyo.ConcreteModel(), range(12)
    m.make, m.stock = pyo.Var(T, bounds=(0, 200)), pyo.Var(T, bounds=(0, None))
    m.need = pf.FuzzyParam(T, default=(90, 100, 120))
    m.flow = pyo.Constraint(
        T, rule=lambda m, t: (m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == m.need[t]
    )
    m.cost = pyo.Objective(expr=sum(10 * m.make[t] + m.stock[t] ** 2 for t in T))
    result = pf.solve(m, states=[m.stock], ranking=pf.Adamo(0), constraints=pf.Necessity(1))
    assert result.ranked_objective == approx(sum(10 * 120 + (30 * (t + 1)) ** 2 for t in T))


# Each is a row in u = x/unit, with the least u that keeps it, by hand.
IN_UNITS = {
    "hope": (lambda m, u: m.p * u + m.q * (u - 1) <= -9, pf.Possibility(0), -3),
    "parabola": (lambda m, u: (m.p + 5) * (u**2 + u) + m.q <= 3, pf.Possibility(0), -2),
    "two entries": (lambda m, u: (m.q - m.p) * (m.q - u) >= 42, pf.Possibility(0), -3),
    "worst miss": (lambda m, u: abs(u - m.p) <= 4, pf.Necessity(1), -2),
}


@pytest.mark.parametrize(("unit", "factor"), [(1, 1), (1e-4, 1e8), (1e6, 1), (1e9, 1e-3)])
@pytest.mark.parametrize(("row", "treatment", "least"), IN_UNITS.values(), ids=IN_UNITS)
def test_the_units_change_nothing(row, treatment, least, unit, factor):
    m = model(lambda m: m.x, (-3 * unit, 4 * unit))
    smaller, greater = row(m, m.x / unit).args
    m.row = pyo.Constraint(expr=factor * smaller <= factor * greater)
    assert pf.solve(m, constraints=treatment).ranked_objective == approx(least * unit)


def test_nor_do_units_that_differ_within_a_row(solver):
    m = model(lambda m: -m.x / 1e9)
    m.x.bounds, m.y.bounds, m.p = (-4e9, 4e9), (-3e-4, 2e-4), (2, 2.3, 2.6)
    m.row = pyo.Constraint(expr=m.p * m.x / 1e9 + m.q * m.y / 1e-4 <= 3.5)
    result = pf.solve(m, constraints=pf.Necessity(1), solver=solver)
    assert result.ranked_objective == approx(-(3.5 + 3) / 2.6)


def hedged():
    m = model(lambda m: m.y, (0, 10))
    m.hedge = pyo.Constraint(expr=m.q * (m.x - m.y) + m.x == 4)
    return m


@pytest.mark.parametrize("treatment", [pf.Necessity(1), pf.Credibility(0.9)])
def test_an_equality_that_a_plan_can_meet_for_all_data_is_met(treatment, solver):
    m = hedged()
    assert pf.solve(m, constraints=treatment, solver=solver).ranked_objective == approx(4)
    risks = pf.feasibility(m)
    assert risks[m.hedge] == (1, 1) and "states=" not in str(risks)


@pytest.mark.parametrize("run", [pf.solve, rank])
def test_one_that_no_plan_can_meet_so_points_to_states(run):
    m = hedged()
    m.few = pyo.Constraint(expr=m.y <= 3)
    with refused(m, pf.UnsupportedModelError, "hedge under Necessity.*states="):
        run(m, constraints=pf.Necessity(1))


def test_it_is_not_blamed_for_a_conflict_among_other_rows():
    m = hedged()
    m.z = pyo.Var(bounds=(0, 1))
    m.far = pyo.Constraint(expr=m.z >= m.q)
    with pytest.raises(pf.InfeasibleError, match="far"):
        pf.solve(m, constraints=pf.Necessity(1))
