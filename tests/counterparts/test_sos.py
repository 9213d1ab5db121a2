import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.states import plain_optimum, taylor_lp


@pytest.mark.parametrize(("kind", "best"), [(1, 5), (2, 7)])
def test_only_one_member_or_two_neighbours_are_used(kind, best, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-1, 1))
    m.gain = pf.FuzzyParam(range(4), initialize=[(g - 1, g, g + 1) for g in (5, 1, -4, 3)])
    m.few = pyo.SOSConstraint(var=m.x, sos=kind)
    m.total = pyo.Objective(expr=sum(m.gain[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    result = taylor_lp(m, solver=solver)
    assert (result.status, result.ranked_objective) == ("optimal", approx(best))
    assert plain_optimum(m) == approx(best)


def test_piecewise_works_with_its_defaults(solver):
    points, costs = [0, 2, 5, 10], [0, 8, 9, 20]
    m = pyo.ConcreteModel()
    m.x, m.y, m.need = pyo.Var(bounds=(0, 10)), pyo.Var(), pf.FuzzyParam(initialize=(2, 3, 6))
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=points, f_rule=costs, pw_constr_type="EQ")
    m.enough = pyo.Constraint(expr=m.x >= m.need)
    m.cost = pyo.Objective(expr=m.y)
    assert pf.solve(m, solver=solver).ranked_objective == approx(np.interp(3.5, points, costs))


@pytest.mark.parametrize(("kind", "held", "most"), [(1, 0, 2), (1, 1, 0), (2, 1, 2)])
def test_a_fixed_member_counts_if_it_is_not_zero(kind, held, most):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 2))
    m.x[0].fix(held)
    m.few = pyo.SOSConstraint(var=m.x, sos=kind)
    m.gain = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    assert pf.solve(m).ranked_objective == approx(most)
