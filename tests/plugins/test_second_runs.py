"""A transformed model is edited and run again."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, solve
from tests.support.states import plain_optimum, rank, structure, taylor_lp


def model():
    """Once ranked: minimise (x − 10)² with x ≤ 3, x ≤ 4 and the bound x ≤ 5."""
    m = pyo.ConcreteModel()
    m.target = FuzzyParam(initialize=(8, 10, 12))
    m.cap = FuzzyParam([3, 4, 5], initialize=lambda m, k: (k - 1, k, k + 1))
    m.k = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(0, m.cap[5]))
    m.cost = pyo.Objective(expr=m.x**2 - 2 * m.target * m.x)
    m.part = pyo.Block()
    m.part.row = pyo.Constraint([3, 4], rule=lambda b, k: m.k * m.x <= m.cap[k])
    return m


def new_objective(m):
    m.cost.deactivate()
    m.other = pyo.Objective(expr=(m.x - 1) ** 2)


def replaced_objective(m):
    m.del_component(m.cost)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)


def new_bound_data(m):
    m.cap[5] = (0, 1, 2)


EDITS = {
    "nothing": (lambda m: None, 3),
    "objective data": (lambda m: m.target.set_value((1, 2, 3)), 2),
    "row data": (lambda m: m.cap[3].set_value(9), 4),
    "crisp data": (lambda m: m.k.set_value(2), 1.5),
    "bound data": (new_bound_data, 1),
    "new bound": (lambda m: m.x.setub(2), 2),
    "new fuzzy bound": (lambda m: m.x.setub(m.cap[3] / 2), 1.5),
    "new row": (lambda m: m.add_component("new", pyo.Constraint(expr=3 * m.x <= m.cap[3])), 1),
    "row rewritten": (lambda m: m.part.row[3].set_value(m.x <= m.cap[5] / 2), 2.5),
    "row off": (lambda m: m.part.row[3].deactivate(), 4),
    "row on": (lambda m: m.part.row[3].activate(), 3),
    "rows off": (lambda m: m.part.row.deactivate(), 5),
    "block off": (lambda m: m.part.deactivate(), 5),
    "row deleted": (lambda m: m.part.row.__delitem__(3), 4),
    "rows deleted": (lambda m: m.part.del_component("row"), 5),
    "objective rewritten": (lambda m: m.cost.set_value((m.x - 2) ** 2), 2),
    "objective swapped": (new_objective, 1),
    "objective replaced": (replaced_objective, 1),
    "variable fixed": (lambda m: m.x.fix(0.5), 0.5),
}


@pytest.mark.parametrize("first", [taylor_lp, rank])
@pytest.mark.parametrize(("edit", "expected"), EDITS.values(), ids=EDITS)
class TestAfterAnEdit:
    def test_solve_sees_it(self, first, edit, expected):
        m = model()
        first(m)
        edit(m)
        solve(m)
        assert m.x.value == approx(expected)

    @pytest.mark.parametrize("second", [taylor_lp, rank])
    def test_a_second_transformation_sees_it(self, first, second, edit, expected):
        m = model()
        first(m)
        edit(m)
        second(m)
        plain_optimum(m)
        assert m.x.value == approx(expected, rel=1e-5)

    def test_reverse_keeps_it(self, first, edit, expected):
        m, untouched = model(), model()
        token = first(m)
        edit(m)
        edit(untouched)
        first(m, reverse=token)
        assert structure(m) == structure(untouched)


def test_repeated_runs_do_not_pile_up():
    m = model()
    taylor_lp(m)
    once = structure(m)
    for transform in rank, taylor_lp, taylor_lp:
        transform(m)
    assert structure(m) == once


def test_a_variable_that_was_fixed_during_a_run_is_free_in_the_next():
    m = model()
    m.x.fix(1)
    taylor_lp(m)
    m.x.unfix()
    taylor_lp(m)
    assert m.x.value == approx(3)


@pytest.mark.parametrize("first", [taylor_lp, rank])
def test_a_block_of_a_transformed_model_is_solved_with_its_own_rows(first):
    m = model()
    first(m)
    m.part.most = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert solve(m.part).ranked_objective == approx(3)
