from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import solve
from tests.support import peers
from tests.support.quadratic import QP
from tests.support.spread import Spread, verdict


def test_costs_and_bounds_far_apart_agree_with_exact_arithmetic(solver):
    verdicts = Counter()
    for seed in range(150):
        problem = Spread.drawn(seed)
        result = solve(problem.model(), solver=solver, raise_on_failure=False)
        verdicts[verdict(problem, result)] += 1
    assert set(verdicts) <= {"right", "limit"} and verdicts["limit"] <= 3, verdicts


@pytest.mark.parametrize("demand", [30, 300])
def test_a_penalty_for_shortage_does_not_hide_the_cost_of_opening(solver, demand):
    """Of 30 sites with room for 7 each, the cheapest open. The rest is short, at 1e11 a unit."""
    m, sites = pyo.ConcreteModel(), range(30)
    m.open, m.short = pyo.Var(sites, within=pyo.Binary), pyo.Var(bounds=(0, 1e20))
    price = [0.01 * (1 + 11 * j % 30) for j in sites]
    m.cost = pyo.Objective(expr=sum(price[j] * m.open[j] for j in sites) + 1e11 * m.short)
    m.met = pyo.Constraint(expr=7 * sum(m.open.values()) + m.short >= demand)
    least = 0.15 if demand == 30 else 4.65 + 90e11
    assert solve(m, solver=solver).ranked_objective == approx(least, rel=1e-7)


@pytest.mark.parametrize("assets", [32, 60])
@pytest.mark.parametrize("decimals", [6, 8])
def test_a_rounded_covariance_is_solved_as_the_nearest_convex_one(assets, decimals):
    rng = np.random.default_rng(assets)
    exact = np.cov((rng.normal(0, 0.01, (20, assets)) + rng.normal(0, 0.01, (20, 1))).T)

    def portfolio(covariance):
        zeros, one = np.zeros(assets), np.ones(1)
        return QP(2e4 * covariance, zeros, 0.0, np.ones((1, assets)), one, one, zeros, zeros + 1)

    result = solve(portfolio(exact.round(decimals)).model(), max_iterations=10)
    assert "nearest convex" in result.message and result.status == "locally_optimal"
    # Weights that sum to 1 move the variance by no more than the rounding of one entry.
    least = peers.by_clarabel(portfolio(exact))[1]
    assert result.ranked_objective == approx(least, abs=1e4 * 10.0**-decimals)
