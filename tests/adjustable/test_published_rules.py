"""A figure with no other source is from an LP or QP written by hand, on SciPy or Clarabel."""

import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, everywhere, factories, stall, stocks, workshop
from tests.support.models import inventory


@pytest.mark.parametrize(
    ("treatment", "costs"),
    [
        (pf.Necessity(0.8), (112448.89, 98241.41, 99799.965, 98241.41)),
        (pf.Necessity(1), (117170.15, 98894.25, 100896.275, 98894.25)),
        (pf.Necessity(0.8, budget=3), (100533.01, 98177.67, 99430.793, 96931.375)),
    ],
)
def test_the_workshop(treatment, costs):
    m = workshop()
    ways = [by_past(m, m.Month, **past) for past in ({}, {"delay": 2}, {"match": False})]
    found = [pf.solve(m, constraints=treatment, states=m.stock)]
    found += [pf.solve(m, constraints=everywhere(m, treatment), **own) for own in ways]
    assert [result.ranked_objective for result in found] == approx(costs, abs=1e-3)


def test_at_level_0_no_rule_beats_the_ranked_optimum():
    m = workshop()
    result = pf.solve(m, constraints=pf.Necessity(0), **by_past(m, m.Month))
    assert result.ranked_objective == approx(96723.875)


def test_a_quadratic_cost(solver):
    m = inventory()
    result = pf.solve(
        m, constraints=everywhere(m, pf.Necessity(0.9)), solver=solver, **by_past(m, range(12))
    )
    assert result.ranked_objective == approx(15053.168, abs=1e-3)


@pytest.mark.parametrize(("delay", "worst"), [(0, 44198.646), (2, 44582.5)])
def test_three_factories(delay, worst):
    m = factories()
    result = pf.solve(m, ranking=pf.Necessity(1), **by_past(m, delay=delay))
    assert result.ranked_objective == approx(worst, abs=1e-3)


def test_a_tie_in_the_worst_cost_is_broken_by_the_mean(solver):
    m = factories()
    result = pf.solve(m, ranking=pf.Necessity(1), solver=solver, **by_past(m))
    assert result.ranked_objective == approx(44272.827, abs=1e-3)  # RSOME agrees
    assert result.objective.support[1] == approx(44272.827, abs=1e-3)
    assert result.objective.rank() == approx(35076.74, abs=0.01)


def test_news_that_is_four_periods_old_leaves_no_plan():
    m = factories()
    with pytest.raises(pf.InfeasibleError, match=r"affine rules.*up to Necessity.*stock") as caught:
        pf.solve(m, ranking=pf.Necessity(1), **by_past(m, delay=4))
    assert caught.value.result.conflict


@pytest.mark.parametrize(("budget", "sure"), [(5, 1.17089), (15, 1.152676), (45, 1.126685)])
def test_150_stocks(budget, sure, solver):
    result = pf.solve(stocks(), ranking=pf.Necessity(1, budget=budget), solver=solver)
    assert result.ranked_objective == approx(sure, abs=1e-6)


def test_pieces_come_near_the_newsvendors_exact_profit(solver):
    """It orders q = 650 − 500·10/38, and earns 28·q − 38·E max(q − demand, 0) = 9832.89."""
    m = stall()
    result = pf.solve(m, adaptive={"sales": m.demand}, pieces=16, solver=solver)
    assert 9831 <= result.ranked_objective <= 9832.9
    assert str(result.rules) == "sales = 400 + 1*(demand - 400) - 1*max(demand - 525, 0)"
    assert result.point[m.sales].support == approx((200, 525))
    assert result.objective.rank() == approx(result.ranked_objective)
