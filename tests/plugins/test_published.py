"""The paper's example and the dispatch, through the transformation.

The figures of the fuzzy dispatch were recomputed by equal marginal costs, on SciPy.
"""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import CyclingError, FuzzyError, Triangular, solve
from tests.support.models import dispatch, paper, values
from tests.support.states import plain_optimum, refused, taylor_lp

PLAN = [190.68719, 48.00440, 17.25841, 10, 10, 12]


def spreads(number):
    (low, high), (mode, _) = number.support, number.core
    return mode, mode - low, high - mode


@pytest.mark.parametrize(("method", "counts"), [("paper", [2]), ("tangent", [1, 2, 3])])
def test_the_papers_example_has_its_exact_optimum(solver, method, counts):
    m = paper()
    result = taylor_lp(m, solver=solver, method=method)
    assert (result.status, result.solver, result.method) == ("optimal", solver, method)
    assert len(result.iterations) in counts
    assert values(m.x) == approx([2 / 3, 4 / 3], rel=1e-9)
    assert spreads(result.objective) == approx((-74 / 9, 38 / 3, 116 / 9), rel=1e-9)
    assert (result.ranked_objective, result.bound) == approx((-49 / 6, -49 / 6))
    assert plain_optimum(m, solver) == approx(-49 / 6)


def test_the_papers_loop_records_each_gradient_and_lp(solver):
    m = paper()
    first, second = taylor_lp(m, solver=solver, method="paper").iterations
    assert [first.expanded_at[x] for x in m.x.values()] == [0.5, 1]
    assert spreads(first.gradient[m.x[1]]) == approx((-3.5, 3, 7.5))
    assert spreads(first.gradient[m.x[2]]) == approx((-4, 11, 9))
    for iteration, costs in (first, [-2.375, -4.5]), (second, [-2.5, -4]):
        assert [iteration.costs[x] for x in m.x.values()] == approx(costs)
        assert [iteration.point[x] for x in m.x.values()] == approx([2 / 3, 4 / 3])
        lp = iteration.lp()
        plain_optimum(lp, solver)
        assert values(lp.x) == approx([2 / 3, 4 / 3])


def test_the_lp_of_an_iteration_has_the_ranked_rows_under_their_names():
    lp = solve(paper(), method="paper").iterations[0].lp()
    lp.x["x[1]"], lp.x["x[2]"] = 1, 10
    rows = {name: (pyo.value(row.body), row.ub) for name, row in lp.rows.items()}
    assert rows == {"row[1]": (11, 2), "row[2]": (19, 2), "row[3]": (12, 3)}


def test_the_crisp_dispatch_has_the_published_cost(solver):
    result = taylor_lp(dispatch(fuzzy=False), solver=solver)
    assert result.ranked_objective == approx(767.6021, abs=5e-5)


def test_the_fuzzy_dispatch_has_its_plan_and_cost(solver):
    m = dispatch()
    result = taylor_lp(m, solver=solver)
    assert values(m.P) == approx(PLAN, abs=1e-5)
    assert isinstance(result.objective, Triangular)
    assert tuple(result.objective) == approx((723.00878, 783.37369, 932.36516), abs=1e-5)
    assert result.ranked_objective == approx(805.53033, abs=1e-5)


def test_a_plain_solve_of_the_lp_left_behind_finds_the_same_plan_off_the_vertices(solver):
    m = dispatch()
    taylor_lp(m, solver=solver)
    m.P.set_values(dict.fromkeys(m.P))
    assert plain_optimum(m, solver) == approx(805.53033, abs=1e-4)
    assert values(m.P) == approx(PLAN, abs=2e-5)


def test_the_lp_of_each_tangent_iteration_is_a_linear_relaxation():
    for iteration in solve(dispatch()).iterations:
        lp = iteration.lp()
        assert lp.objective.polynomial_degree() == 1
        assert plain_optimum(lp) - 1e-6 <= iteration.bound <= 805.53034


def parabola(upper):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, upper), initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    return m


@pytest.mark.parametrize(
    ("upper", "error", "reason"), [(3, CyclingError, "cycles"), (None, FuzzyError, "is unbounded")]
)
def test_where_the_papers_loop_fails_it_points_to_the_default(solver, upper, error, reason):
    m = parabola(upper)
    with refused(m, error, f"{reason}.*default method.*will solve"):
        taylor_lp(m, solver=solver, method="paper")
    assert taylor_lp(m, solver=solver).status == "optimal"
    assert m.x.value == approx(1)


@pytest.mark.parametrize("start", [None, 0, -50])
@pytest.mark.parametrize("method", ["paper", "tangent"])
def test_the_start_may_be_missing_zero_or_infeasible(method, start):
    m = paper()
    for x in m.x.values():
        x.set_value(start, skip_validation=True)
    assert taylor_lp(m, method=method).ranked_objective == approx(-49 / 6)
