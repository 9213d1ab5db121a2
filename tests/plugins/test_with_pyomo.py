"""Beside Pyomo's other modelling tools."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

from pyomo_fuzzy import (
    FuzzyParam,
    ModelError,
    Necessity,
    Possibility,
    feasibility,
    optimal_value,
    solve,
    sweep,
)
from tests.support.states import plain_optimum, rank, structure, taylor_lp


def either_or():
    """Once ranked: x ≤ 3 or x ≥ 8, with x in [0, 16]."""
    m = pyo.ConcreteModel()
    m.p, m.q = FuzzyParam(initialize=(1, 2, 7)), FuzzyParam(initialize=(4, 9, 10))
    m.x = pyo.Var(bounds=(0, 2 * m.q))
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x <= m.p)
    m.high.row = pyo.Constraint(expr=m.x >= m.q)
    m.choice = Disjunction(expr=[m.low, m.high])
    return m


@pytest.mark.parametrize("expansion", ["gdp.bigm", "gdp.hull"])
def test_a_ranked_disjunction_keeps_each_row_in_its_disjunct(solver, expansion):
    m = either_or()
    m.floor = pyo.Constraint(expr=m.x >= m.p + 1)
    m.cost = pyo.Objective(expr=m.p * m.x)
    rank(m)
    pyo.TransformationFactory(expansion).apply_to(m)
    assert plain_optimum(m, solver) == approx(24)


@pytest.mark.parametrize("run", [solve, taylor_lp])
def test_a_quadratic_model_is_solved_after_rank_and_bigm(run):
    m = either_or()
    m.cost = pyo.Objective(expr=m.p * (m.x - 5) ** 2)
    rank(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    for _ in range(2):
        result = run(m)
        assert (m.x.value, result.ranked_objective) == approx((3, 12))
        assert result.objective.support == approx((4, 28))


def test_rank_is_reversed_inside_disjuncts():
    m = either_or()
    before = structure(m)
    rank(m, reverse=rank(m))
    assert structure(m) == before


def piecewise(points, representation, bound):
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(1, 2, 7))
    m.x, m.y = pyo.Var(bounds=(0, 6)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 2, 4, 6], f_rule=points, pw_repn=representation, pw_constr_type=bound
    )
    m.floor = pyo.Constraint(expr=m.x >= m.p)
    m.cost = pyo.Objective(expr=m.p * m.y)
    return m


@pytest.mark.parametrize(
    ("points", "bound", "expected"), [([0, 1, 3, 9], "LB", 6), ([0, 4, 6, 7], "EQ", 15)]
)
def test_a_piecewise_block_is_read_like_any_other(solver, points, bound, expected):
    m = piecewise(points, "INC", bound)
    assert taylor_lp(m, solver=solver).ranked_objective == approx(expected)
    assert plain_optimum(m, solver) == approx(expected)


@pytest.mark.parametrize("solver", ["cbc"], indirect=True)
def test_rank_leaves_special_ordered_sets_to_a_solver_that_takes_them(solver):
    m = piecewise([0, 4, 6, 7], "SOS2", "EQ")
    rank(m)
    assert plain_optimum(m, solver) == approx(15)


def expanded(**options):
    """The most x with x ≤ p, where p ranks at 3, or x ≤ 1."""
    m = either_or()
    m.high.row.set_value(m.x <= 1)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    rank(m, **options)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    return m


@pytest.mark.parametrize(
    "call",
    [
        lambda m: (m.p.set_value(5), solve(m)),
        lambda m: (taylor_lp(m), m.p.set_value(5), taylor_lp(m)),
        lambda m: (m.low.row.set_value(m.x <= 2 * m.p), solve(m)),
        lambda m: solve(m.clone(), ranking="centroid"),
        lambda m: solve(m, constraints={m.low.row: Necessity(1)}),
        lambda m: sweep(m, m.p, [2, 5]),
        lambda m: sweep(m, Necessity),
        optimal_value,
    ],
)
def test_rows_that_bigm_has_copied_are_not_passed_off_as_fuzzy(call):
    with pytest.raises(ModelError, match=r"low\.row was made crisp before its disjunction"):
        call(expanded())


def test_the_options_of_rank_stand_for_later_calls():
    m = expanded(constraints=Possibility(0.5))
    for run in (solve, taylor_lp, taylor_lp, solve):
        assert run(m).ranked_objective == approx(4.5)
    assert feasibility(m)[m.low.row].possibility == approx(0.5)


def test_bigm_with_its_own_m_keeps_the_rows_fuzzy():
    m = either_or()
    m.x.setub(16)
    m.high.row.set_value(m.x <= 0.5)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    assert solve(m, constraints=Necessity(1)).ranked_objective == approx(1)
    assert optimal_value(m, [0]).alpha_cut(0) == approx((1, 7))
