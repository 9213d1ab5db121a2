import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import pyomo_fuzzy as pf
from tests.support.models import values
from tests.support.states import plain_optimum, rank, taylor_lp


def zimmermann():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    m.trade = pyo.Objective(expr=-x[1] + 2 * x[2], sense=pyo.maximize)
    m.profit = pyo.Objective(expr=2 * x[1] + x[2], sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    for a, b, limit in [(-1, 3, 21), (1, 3, 27), (4, 3, 45), (3, 1, 30)]:
        m.rows.add(a * x[1] + b * x[2] <= limit)
    return m


@pytest.mark.parametrize(
    ("weights", "plan", "least"), [((0.8, 0.2), [3, 8], 7 / 14), ((1, 4), [6, 7], 11 / 17)]
)
def test_weights_move_zimmermanns_compromise(solver, weights, plan, least):
    m = zimmermann()
    result = pf.compromise(m, weights=weights, compensation=0.7, solver=solver)
    assert values(m.x) == approx(plan) and result.satisfaction == approx(least)


def test_full_compensation_still_reports_the_least_satisfaction():
    m = zimmermann()
    assert pf.compromise(m, weights=[1, 4], compensation=1).satisfaction == approx(11 / 17)
    assert pf.compromise(m, weights=[1, 4], compensation=0).satisfaction == approx(23 / 31)


@pytest.mark.parametrize("bad", [{"weights": [1]}, {"weights": [1, -1]}, {"compensation": 2}])
def test_bad_weights_are_refused(bad):
    with pytest.raises(pf.OptionError, match=next(iter(bad))):
        pf.compromise(zimmermann(), **bad)


def three_assets():
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(3), within=pyo.NonNegativeReals)
    returns = [(0.02, 0.03, 0.04), (-0.05, 0.08, 0.15), (-0.3, 0.14, 0.42)]
    m.gain = pf.FuzzyParam(range(3), initialize=returns)
    m.total = pyo.Objective(expr=pyo.sum_product(m.gain, m.w), sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    return m


def test_mean_variance_balances_three_assets(solver):
    m = three_assets()
    result = taylor_lp(m, ranking=pf.MeanVariance(20), solver=solver)
    assert values(m.w) == approx([10 / 27, 17 / 27, 0], abs=1e-7)
    assert result.ranked_objective == approx(0.0403704, abs=1e-7)  # by SciPy's SLSQP
    assert result.objective.core[0] == approx((10 * 0.03 + 17 * 0.08) / 27)


def test_mean_variance_works_in_the_other_entry_points():
    m, ranking = three_assets(), pf.MeanVariance(20)
    same = pf.sweep(m, m.gain[0], [(0.02, 0.03, 0.04)], ranking=ranking)[0]
    assert same.ranked_objective == approx(0.0403704, abs=1e-7)  # by SciPy's SLSQP
    assert pf.compromise(m, goal=0.04, ranking=ranking).ranked_objective == approx(
        0.0403704, abs=1e-7
    )
    rank(m, ranking=ranking)
    assert plain_optimum(m) == approx(0.0403704, abs=1e-6)


@pytest.mark.parametrize("number", [pf.Trapezoidal(-5, -2, 0, 1), pf.LR(2, 1, 3, "power")])
def test_the_variance_of_any_shape_times_a_variable_of_either_sign(number):
    m = pyo.ConcreteModel()
    m.x, m.p, m.q = pyo.Var(), pf.FuzzyParam(initialize=number), pf.FuzzyParam(default=(0, 1, 2))
    m.cost = pyo.Objective(expr=m.p * m.x + m.q)

    def worsened(x):
        def cut(alpha):
            return np.sort(x * np.array(number.alpha_cut(alpha))) + np.array([alpha, 2 - alpha])

        mean = quad(lambda alpha: alpha * cut(alpha).sum(), 0, 1)[0]
        return mean + 0.1 * quad(lambda alpha: alpha * np.ptp(cut(alpha)) ** 2, 0, 1)[0] / 2

    least = minimize_scalar(worsened, bounds=(-50, 50), method="bounded").fun
    assert pf.solve(m, ranking=pf.MeanVariance(0.1)).ranked_objective == approx(least, abs=1e-6)
