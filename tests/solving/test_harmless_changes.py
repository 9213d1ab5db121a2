"""Random lot-sizing models, each written in several ways that mean the same."""

import datetime as dt
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf

SEEDS = {"highs": range(24), "glpk": range(24, 30), "cbc": range(30, 36)}
PERIODS = 3
CHANGES = {
    "a big-M of 1e9": {"big": 1e9},
    "an offset": {"offset": 1e7},
    "dates": {"periods": [dt.date(2027, 1, 1 + t) for t in range(PERIODS)]},
    "an idle row": {"idle_row": True},
    "an idle entry to see": {"idle_entry": True},
}


def drawn(seed, big=1e3, offset=0.0, periods=range(PERIODS), idle_row=False, idle_entry=False):
    """A line makes nothing while it is shut, and at most its capacity without overtime."""
    r, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.T = pyo.Set(initialize=periods)
    demands = np.sort(r.uniform(10, 40, (PERIODS, 3)))
    m.demand = pf.FuzzyParam(m.T, initialize=list(map(tuple, demands)))
    m.make, m.stock = pyo.Var(m.T, bounds=(0, None)), pyo.Var(m.T, bounds=(offset, offset + 200))
    m.open, m.overtime = pyo.Var(m.T, within=pyo.Binary), pyo.Var(m.T, within=pyo.Binary)
    capacity = demands[0, 2]  # exactly what the first period may need
    m.shut = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= big * m.open[t])
    m.normal = pyo.Var(m.T, within=pyo.Binary)
    m.shift = pyo.Constraint(m.T, rule=lambda m, t: m.normal[t] + m.overtime[t] == 1)
    m.room = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= capacity + big * (1 - m.normal[t]))
    m.flow = pyo.Constraint(m.T)
    for before, t in itertools.pairwise([None, *m.T]):
        held = offset if before is None else m.stock[before]
        m.flow[t] = held + m.make[t] - m.stock[t] == m.demand[t]
    unit, setup, extra = r.uniform(1, 3), r.uniform(0, 40), r.uniform(5, 60)
    bend = r.choice([0, 0, 0.05])
    stocks = [m.stock[t] - offset for t in m.T]
    m.cost = pyo.Objective(
        expr=sum(unit * m.make[t] + setup * m.open[t] + extra * m.overtime[t] for t in m.T)
        + sum(stock + (bend * (stock - 5) ** 2 if bend else 0) for stock in stocks)
    )
    level = float(r.choice([0.5, 0.8, 1]))
    treatments = dict.fromkeys([m.stock, m.shut, m.room], pf.Necessity(level))
    options = {"states": [m.stock], "constraints": treatments}
    if idle_row:
        m.idle = pyo.Constraint(expr=sum(m.make.values()) <= 1e4)
        treatments[m.idle] = pf.Necessity(0.1)
    seen = [pf.Past(m.demand, m.T)]
    if idle_entry:
        m.rent = pf.FuzzyParam(initialize=(-1, 0, 1))
        m.cost.expr += m.rent
        seen.append(m.rent)
    if seed % 3:
        options |= {"adaptive": {m.make: seen}, "pieces": seed % 3}
    return m, options, level


@pytest.mark.parametrize("change", CHANGES)
def test_a_harmless_change_leaves_the_optimum(change, solver):
    for seed in SEEDS[solver]:
        (m, options, _), (other, changed, _) = drawn(seed), drawn(seed, **CHANGES[change])
        plain, result = pf.solve(m, **options), pf.solve(other, solver=solver, **changed)
        assert result.status == plain.status == "optimal", seed
        assert result.ranked_objective == approx(plain.ranked_objective, rel=1e-6), seed


@pytest.mark.parametrize("change", [{}, *CHANGES.values()], ids=["as drawn", *CHANGES])
def test_the_calls_that_judge_a_plan_agree_with_the_solve(change):
    for seed in range(12):
        m, options, level = drawn(seed, **change)
        result = pf.solve(m, **options)
        risks, draws, cost = pf.feasibility(m), pf.simulate(m, data=4000), pf.fuzzy_value(m.cost)
        assert cost.support == approx(result.objective.support, rel=1e-6), seed
        assert cost.support[0] - 1e-6 <= draws.objective.min(), seed
        assert draws.objective.max() <= cost.support[1] + 1e-6, seed
        if result.rules:  # the rank is then the mean
            assert abs(draws.mean - result.ranked_objective) <= 5 * draws.mean_error + 1e-6, seed
        assert set(map(id, risks)) == set(map(id, draws.failures)), seed
        for constraint, (_, necessity) in risks.items():
            assert necessity >= level - 1e-6, (seed, constraint.name)
            if necessity == 1 or necessity <= 0.5:  # between those, a failure may be too rare
                assert (draws.failures[constraint] == 0) == (necessity == 1), seed
