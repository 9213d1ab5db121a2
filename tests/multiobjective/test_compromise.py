import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    CutPoint,
    InfeasibleError,
    OptionError,
    Soft,
    compromise,
)
from tests.support import models, vignette


@pytest.mark.parametrize(
    ("options", "satisfaction"),
    [
        ({"method": "zimmermann", "goal": 11}, 0.4983154),
        ({"goal": 14, "goal_tolerance": 2}, 0.1636364),
        ({"method": "werners"}, 0.5080818),
        ({"method": "tanaka"}, 0.7639495),
    ],
)
def test_fuzzylp_satisfactions(options, satisfaction, solver):
    m, rows = vignette.soft_rows()
    result = compromise(m, constraints=rows, solver=solver, **options)
    assert result.satisfaction == approx(satisfaction, abs=1e-7)
    assert pyo.value(m.profit) == approx(result.ranked_objective)


def test_an_unreachable_goal_says_how_far_the_model_reaches():
    m, rows = vignette.soft_rows()
    with pytest.raises(InfeasibleError, match=r"14 is unreachable.*12\.947368"):
        compromise(m, goal=14, constraints=rows)
    assert m.x[1].value is None


def test_an_easy_goal_still_gets_the_best_plan():
    m, rows = vignette.soft_rows()
    result = compromise(m, goal=1, constraints=rows)
    # By SciPy's linprog.
    assert (result.satisfaction, result.ranked_objective) == approx((1, 8.905767))


def test_werners_on_the_quadratic_dispatch(solver):
    m = models.dispatch(fuzzy=False, at_least=True)
    result = compromise(m, method="werners", constraints={m.balance: Soft(20)}, solver=solver)
    # Both by equal marginal costs, and SciPy's brentq for the satisfaction.
    assert result.satisfaction == approx(0.502208, abs=1e-6)
    assert result.ranked_objective == approx(734.13826, abs=1e-5)


def test_max_min_over_the_two_ends_of_a_cut():
    m = vignette.fuzzy_costs()
    result = compromise(m, objectives=[CutPoint(0, 0), CutPoint(0, 1)])
    assert [*models.values(m.x), result.satisfaction] == approx([1.5, 1.5, 0.5])


def box(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 1))
    return m


def test_two_quadratic_objectives_meet_halfway(solver):
    m = box(1)
    m.left = pyo.Objective(expr=m.x[0] ** 2)
    m.right = pyo.Objective(expr=-((m.x[0] - 1) ** 2), sense=pyo.maximize)
    assert (compromise(m, solver=solver).satisfaction, m.x[0].value) == approx((0.75, 0.5))


def test_an_objective_that_is_not_the_bottleneck_is_still_improved():
    m = box(3)
    m.goals = pyo.Objective(range(3), rule=lambda m, j: m.x[j], sense=pyo.maximize)
    m.share = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    result = compromise(m, goal=[1, 1, 1], goal_tolerance=[1, 1, 1])
    assert [result.satisfaction, *models.values(m.x)] == approx([0.5, 0.5, 0.5, 1])


def test_a_soft_row_that_need_not_give_way_does_not():
    m = box(2)
    m.gain = pyo.Objective(expr=m.x[0], sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.x[0] <= 0.5)
    m.spare = pyo.Constraint(expr=m.x[1] >= 0.8)
    result = compromise(m, constraints=Soft(0.5))
    assert (result.satisfaction, m.x[0].value) == approx((0.5, 0.75))
    assert m.x[1].value >= 0.8 - 1e-9


def test_a_non_convex_objective_finds_its_compromise():
    m = box(2)
    m.area = pyo.Objective(expr=m.x[0] * m.x[1], sense=pyo.maximize)
    m.fence = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    # (2 - β)²/4 = 1/4 + 3β/4
    assert compromise(m, constraints=Soft(1)).satisfaction == approx((7 - 37**0.5) / 2, abs=1e-7)


def test_an_integer_model_finds_its_compromise():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers)
    m.cost = pyo.Objective(expr=(m.n - 10) ** 2)
    m.cap = pyo.Constraint(expr=m.n <= 4)
    result = compromise(m, constraints=Soft(4))  # n = 5, 6, 7 give min(.75, .34), min(.5, .63), .25
    assert (m.n.value, result.satisfaction) == approx((6, 0.5))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"method": "zimmermann"},
        {"method": "werners", "goal": 3},
        {"goal": 3, "goal_tolerance": -1},
    ],
)
def test_options_that_do_not_fit_are_refused(options):
    m, rows = vignette.soft_rows()
    with pytest.raises(OptionError):
        compromise(m, constraints=rows, **options)


def test_a_non_convex_objective_among_several_is_solved():
    m = box(2)
    m.area = pyo.Objective(expr=m.x[0] * m.x[1], sense=pyo.maximize)
    m.width = pyo.Objective(expr=m.x[0])
    result = compromise(m)  # the satisfactions are x0·x1 and 1 − x0
    assert (result.status, result.satisfaction) == ("optimal", approx(0.5))
    assert [x.value for x in m.x.values()] == approx([0.5, 1])
