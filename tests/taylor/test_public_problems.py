import statistics

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import solve, sweep
from tests.support import public_data as public

pytestmark = pytest.mark.slow


def test_the_fuzzified_maros_meszaros_problems_are_all_solved(data, solver):
    optima, counts = public.maros_optima(data, 1000), []
    for name, optimum in optima.items():
        qp = public.maros(data, name)
        m = qp.model()
        result = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, solver=solver)
        assert public.is_solved(qp, qp.point(m), optimum), name
        assert result.bound <= optimum + 1e-6 * max(1, abs(optimum)), name
        counts.append(len(result.iterations))
    assert len(counts) == 38
    assert statistics.median(counts) <= 4


@pytest.mark.parametrize("name", ["AUG3DCQP", "CONT-050", "LISWET1", "QSHIP04S", "STCQP1"])
def test_a_large_model_goes_to_the_direct_method_unless_a_solver_is_named(data, name):
    qp = public.maros(data, name)
    m = qp.model()
    large = sum(qp.A.shape) >= 2000
    assert solve(m).method == ("direct" if large else "tangent")
    assert public.is_solved(qp, qp.point(m), public.maros_optima(data)[name])
    if name == "AUG3DCQP":
        assert solve(m, solver="highs").method == "tangent"


@pytest.mark.parametrize("number", [1, 3, 5])
def test_twenty_points_of_each_frontier(data, number):
    points = public.frontier(data, number)[50::100]
    m = public.portfolio(*public.index_portfolio(data, number), 0)
    for target, variance in points:
        m.target = target
        assert solve(m).ranked_objective == approx(variance, rel=1e-6)
    swept = sweep(m, m.target, points[:, 0])
    assert [result.ranked_objective for result in swept] == approx(points[:, 1], rel=1e-6)


def test_the_frontier_as_the_greatest_return_under_a_variance_limit(data, solver):
    m = public.portfolio(*public.index_portfolio(data, 1), 0)
    m.cost.deactivate()
    m.most = pyo.Param(mutable=True, initialize=0)
    m.gain = pyo.Objective(expr=m.mean, sense=pyo.maximize)
    m.limit = pyo.Constraint(expr=m.variance <= m.most)
    for target, variance in public.frontier(data, 1)[50::100]:
        m.most = variance
        assert solve(m, solver=solver).ranked_objective == approx(target, rel=1e-5)


@pytest.mark.parametrize(("target", "variance"), [(0.004, 6.6753969e-4), (0.007, 1.1266481e-3)])
def test_a_portfolio_of_exactly_ten_assets(data, solver, target, variance):
    """SCIP finds the same variances, on the model written out for PySCIPOpt."""
    m = public.portfolio(*public.index_portfolio(data, 1), target, holdings=10)
    assert solve(m, solver=solver).ranked_objective == approx(variance, rel=1e-6)
    assert sum(w.value >= 0.01 for w in m.w.values()) == 10


def test_the_six_dc_optimal_power_flows(data, solver):
    costs = public.network_costs(data)
    found = {
        case: solve(public.network(data, case), solver=solver).ranked_objective for case in costs
    }
    assert len(found) == 6
    assert found == approx(costs, rel=1e-6)
