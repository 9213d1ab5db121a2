"""Models whose failure rates can be worked out by hand."""

import numpy as np
import pyomo.environ as pyo

import pyomo_fuzzy as pf


def one_limit(demand=(80, 90, 140)):
    m = pyo.ConcreteModel()
    m.make, m.demand = pyo.Var(bounds=(0, 150)), pf.FuzzyParam(initialize=demand)
    m.enough, m.cost = pyo.Constraint(expr=m.make >= m.demand), pyo.Objective(expr=2 * m.make)
    return m


def project(deadline=9):
    """Two jobs side by side, and one that follows both."""
    m = pyo.ConcreteModel(name="Project")
    m.Job = pyo.Set(initialize=["walls", "wiring", "paint"])
    days = {"walls": (3, 4, 8), "wiring": (2, 5, 6), "paint": (1, 2, 4)}
    m.days = pf.FuzzyParam(m.Job, initialize=days)
    m.start, m.end = pyo.Var(m.Job, bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.before = pyo.Constraint(
        ["walls", "wiring"], rule=lambda m, j: m.start[j] + m.days[j] <= m.start["paint"]
    )
    m.last = pyo.Constraint(expr=m.start["paint"] + m.days["paint"] <= m.end)
    m.deadline = pyo.Constraint(expr=m.end <= deadline)
    m.duration = pyo.Objective(expr=m.end)
    return m


def history(param, count, seed=0):
    """Uniform over each support, by name."""
    rng = np.random.default_rng(seed)
    return {entry.name: rng.uniform(*entry.number.support, count) for entry in param.values()}
