"""Every place in a model where a fuzzy parameter may stand."""

import logging
import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, solve
from tests.support.states import plain_optimum, rank, taylor_lp


@pytest.fixture
def m():
    """The ranks are 3 for p and 8 for q."""
    m = pyo.ConcreteModel()
    m.p, m.q = FuzzyParam(initialize=(1, 2, 7)), FuzzyParam(initialize=(4, 9, 10))
    m.k = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var()
    return m


@pytest.fixture(params=["solve", "taylor_lp", "rank"])
def optimum(request):
    def find(m):
        if request.param == "solve":
            return solve(m).ranked_objective
        (rank if request.param == "rank" else taylor_lp)(m)
        return plain_optimum(m)

    return find


def ends(m, optimum):
    """The least and greatest x within ±100."""
    m.box = pyo.Constraint(expr=(-100, m.x, 100))
    found = []
    for sense in pyo.minimize, pyo.maximize:
        twin = m.clone()
        twin.goal = pyo.Objective(expr=twin.x, sense=sense)
        found.append(optimum(twin))
    return found


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda m: m.x <= m.p, (-100, 3)),
        (lambda m: m.p <= m.x, (3, 100)),
        (lambda m: m.p * m.x >= -6, (-2, 100)),
        (lambda m: m.q == m.k * m.x, (4, 4)),
        (lambda m: m.p * m.x + m.q == m.q * m.x - 2, (2, 2)),
        (lambda m: (m.p, m.x, m.q), (3, 8)),
        (lambda m: (m.x, m.q), (8, 8)),
        (lambda m: (None, m.x, m.q), (-100, 8)),
        (lambda m: (m.p, m.x, math.inf), (3, 100)),
        (lambda m: pyo.inequality(-m.p, m.p * m.x, m.q + 1), (-1, 3)),
        (lambda m: (0, m.x + m.p, 1), (-3, -2)),
        (lambda m: m.x / m.k <= m.p * m.k, (-100, 12)),
        (lambda m: m.p <= m.q, (-100, 100)),
        (lambda m: pyo.Constraint.Feasible, (-100, 100)),
        (lambda m: m.x <= pyo.Expr_if(m.k >= 1, m.p, m.q), (-100, 3)),
    ],
)
def test_a_parameter_stands_on_either_side_of_any_row(m, optimum, row, expected):
    m.row = pyo.Constraint(rule=row)
    assert ends(m, optimum) == approx(expected)


@pytest.mark.parametrize(
    ("bounds", "domain", "expected"),
    [
        (lambda m: (m.p, m.q), pyo.Reals, (3, 8)),
        (lambda m: (-m.q, m.k * m.p + 1), pyo.Reals, (-8, 7)),
        (lambda m: (-m.q, m.p), pyo.NonNegativeReals, (0, 3)),
        (lambda m: (m.k, m.q), pyo.Reals, (2, 8)),
    ],
)
def test_a_parameter_bounds_a_variable_that_has_a_start(
    m, optimum, caplog, bounds, domain, expected
):
    m.del_component(m.x)
    with caplog.at_level(logging.WARNING):
        m.x = pyo.Var(bounds=bounds, within=domain, initialize=2.5)
        assert ends(m, optimum) == approx(expected)
    assert not caplog.records


def test_a_named_expression_carries_a_parameter_into_rows_and_objective(m, optimum):
    m.inner = pyo.Expression(expr=m.p * m.x)
    m.outer = pyo.Expression([1], rule=lambda m, _: m.inner + m.q)
    m.limit = pyo.Expression(expr=m.q + 6)
    m.row = pyo.Constraint(expr=m.limit <= m.outer[1])
    m.cost = pyo.Objective(expr=m.inner * m.x + m.outer[1])
    assert optimum(m) == approx(3 * 4 + 14)


def test_a_fixed_variable_is_a_number_and_stays_fixed(m, optimum):
    m.on = pyo.Var(within=pyo.Binary)
    m.size = pyo.Var(bounds=(0, m.q))
    m.on.fix(1)
    m.size.fix(2)
    m.cost = pyo.Objective(expr=m.size * m.on * m.x**2 - m.q * m.x + m.p * pyo.log(m.size))
    assert optimum(m) == approx(-8 + 3 * math.log(2))
    assert (m.size.value, m.size.fixed) == (2, True)


def test_a_concave_profit_is_maximised_at_a_negative_value(m, optimum):
    m.profit = pyo.Objective(expr=m.p - m.k * m.x**2 - m.q * m.x, sense=pyo.maximize)
    assert optimum(m) == approx(11)
    assert m.x.value == approx(-2, rel=1e-6)


def test_an_objective_may_be_a_parameter_alone(m, optimum):
    m.row = pyo.Constraint(expr=m.x >= m.q)
    m.cost = pyo.Objective(expr=m.p)
    assert optimum(m) == approx(3)


def test_inactive_rows_and_blocks_are_left_out(m, optimum):
    m.row = pyo.Constraint([1, 2], rule=lambda m, i: m.x >= i * m.p)
    m.row[2].deactivate()
    m.off = pyo.Block()
    m.off.row = pyo.Constraint(expr=m.x >= m.q)
    m.off.deactivate()
    m.cost = pyo.Objective(expr=m.x)
    assert optimum(m) == approx(3)


def test_a_block_is_solved_on_its_own(m, optimum):
    m.row = pyo.Constraint(expr=m.x >= m.q)
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x >= m.p)
    m.part.cost = pyo.Objective(expr=m.x)
    assert optimum(m.part) == approx(3)
