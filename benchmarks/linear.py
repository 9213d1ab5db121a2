"""Linear models, on which the library should add little to HiGHS."""

import math

import numpy as np
import pyomo.environ as pyo

from benchmarks.timing import Row, race
from pyomo_fuzzy import FuzzyParam, Necessity, solve


def _factories():
    """Three factories follow affine rules in 24 demands (Ben-Tal and others, 2004)."""
    m, T, F = pyo.ConcreteModel(), range(24), range(3)
    season = [1 + math.sin(math.pi * t / 12) / 2 for t in T]
    m.demand = FuzzyParam(T, initialize=[(800 * s, 1000 * s, 1200 * s) for s in season])
    m.base, m.slope = pyo.Var(F, T), pyo.Var(F, T, T)
    made = {
        (f, t): m.base[f, t] + sum(m.slope[f, t, u] * m.demand[u] for u in range(t))
        for f in F
        for t in T
    }
    added = [sum(made[f, t] for f in F) - m.demand[t] for t in T]
    m.capacity = pyo.Constraint(F, T, rule=lambda m, f, t: (0, made[f, t], 567))
    m.total = pyo.Constraint(F, rule=lambda m, f: sum(made[f, t] for t in T) <= 13600)
    m.stock = pyo.Constraint(T, rule=lambda m, t: (0, sum(added[: t + 1]), 1500))
    m.cost = pyo.Objective(expr=sum((1 + f / 2) * season[t] * made[f, t] for f, t in made))
    m.worst = pyo.Constraint(expr=m.cost.expr <= 44272.8276)
    return m


def decision_rules(data):
    def contestant(**options):
        m = _factories()
        return lambda: solve(m, constraints=Necessity(1), **options), lambda r: r.gap <= 1e-7

    own, peer = race([contestant, lambda: contestant(solver="highs")], 3)
    work = "`solve` with defaults on an LP of decision rules, 3 factories over 24 periods"
    yield Row(
        work, '`solver="highs"`', f"{own / peer:.2f}× ({own:.1f} s)", "≤ 1.2×", own <= 1.2 * peer
    )


def _knapsack(seed, fuzzy):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1000, (12, 250))
    gains = weights.mean(axis=0) + 500 * rng.random(250)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(250), within=pyo.Binary)
    if fuzzy:
        gains = m.gains = FuzzyParam(range(250), initialize=[(0.9 * g, g, 1.1 * g) for g in gains])
    m.rows = pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(sum(w * m.x[j] for j, w in enumerate(row)) <= sum(row) / 4)
    m.gain = pyo.Objective(expr=sum(gains[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    return m


def knapsacks(data):
    def ours():
        models = [_knapsack(seed, True) for seed in range(10)]
        return (
            lambda: [solve(m, tolerance=0.01, time_limit=60) for m in models],
            lambda results: all(result.gap <= 0.01 for result in results),
        )

    def theirs():
        models, options = [_knapsack(seed, False) for seed in range(10)], {"mip_rel_gap": 0.01}
        return (
            lambda: [pyo.SolverFactory("highs").solve(m, options=options) for m in models],
            lambda results: all(map(pyo.check_optimal_termination, results)),
        )

    own, peer = race([ours, theirs], 3)
    work = "Ten knapsacks of 250 items and 12 rows, at `tolerance=0.01`"
    measured = f"{own / peer:.2f}× ({own:.1f} s)"
    yield Row(work, "Pyomo's HiGHS at that gap", measured, "≤ 1.5×", own <= 1.5 * peer)
