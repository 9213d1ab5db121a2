"""Small models with known answers."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam

UNITS = [
    (0.00375, 2, 50, 200),
    (0.0175, 1.75, 20, 80),
    (0.0625, 1, 15, 50),
    (0.00834, 3.25, 10, 35),
    (0.025, 3, 10, 30),
    (0.025, 3, 12, 40),
]


def paper(fuzzy=True):
    """The example of Khalifa (2020), or with every number at its mode."""

    def data(*sets, values):
        return FuzzyParam(
            *sets, form="lr", initialize=[v if fuzzy else (v[0], 0, 0) for v in values]
        )

    m = pyo.ConcreteModel()
    J = [1, 2]
    m.x = pyo.Var(J, within=pyo.NonNegativeReals, initialize={1: 0.5, 2: 1})
    m.c = data(J, values=[(-2, 1, 1), (-6, 3, 3)])
    m.Q = data(J, J, values=[(1, 0, 1), (-2, 2, 6), (-2, 2, 6), (3, 7, 3)])
    m.A = data(
        [1, 2, 3], J, values=[(1, 1, 1), (1, 2, 2), (-2, 2, 6), (2, 1, 1), (2, 2, 2), (1, 0, 0)]
    )
    m.b = data([1, 2, 3], values=[(3, 5, 1), (3, 5, 1), (3, 2, 2)])
    m.cost = pyo.Objective(
        expr=sum(m.c[j] * m.x[j] for j in J)
        + 0.5 * sum(m.Q[i, j] * m.x[i] * m.x[j] for i in J for j in J)
    )
    m.row = pyo.Constraint(
        [1, 2, 3], rule=lambda m, i: sum(m.A[i, j] * m.x[j] for j in J) <= m.b[i]
    )
    return m


def dispatch(fuzzy=True, at_least=False):
    """The six units of the IEEE 30-bus system (Alsac and Stott 1974, from pglib-opf)."""
    m = pyo.ConcreteModel()
    m.P = pyo.Var(range(6), bounds=lambda m, g: UNITS[g][2:])
    fuel = [(0.95, 1, 1.1)] * 2 + [(0.8, 1, 1.6)] * 4
    m.f = FuzzyParam(range(6), initialize=fuel if fuzzy else 1)
    m.demand = FuzzyParam(initialize=(265, 283.4, 320) if fuzzy else 283.4)
    m.cost = pyo.Objective(
        expr=sum(
            m.f[g] * (c2 * m.P[g] ** 2 + c1 * m.P[g]) for g, (c2, c1, _, _) in enumerate(UNITS)
        )
    )
    total = sum(m.P.values())
    m.balance = pyo.Constraint(expr=total >= m.demand if at_least else total == m.demand)
    return m


def values(var):
    return [member.value for member in var.values()]


def inventory(periods=12, smoothing=0.0, most_stock=400):
    """Seasonal demand of (0.9D, D, 1.2D), with an opening stock of 20."""
    m, T = pyo.ConcreteModel(), range(periods)
    likely = [round(100 + 30 * math.sin(2 * math.pi * t / 12)) for t in T]
    m.make, m.stock = pyo.Var(T, bounds=(0, 150)), pyo.Var(T, bounds=(0, most_stock))
    m.demand = FuzzyParam(T, initialize=[(0.9 * d, d, 1.2 * d) for d in likely])
    m.balance = pyo.Constraint(
        T, rule=lambda m, t: (m.stock[t - 1] if t else 20) + m.make[t] - m.stock[t] == m.demand[t]
    )
    m.cost = pyo.Objective(
        expr=sum(10 * m.make[t] + 0.02 * m.make[t] ** 2 + m.stock[t] for t in T)
        + sum(smoothing * (m.make[t] - m.make[t - 1]) ** 2 for t in T[1:] if smoothing)
    )
    return m


def knapsack(count, seed):
    """A model with three rows, and its weights and gains."""
    r, J = random.Random(seed), range(count)
    weights = np.array([[r.randint(20, 99) for _ in J] for _ in range(3)])
    gains = weights.sum(axis=0) // 3 + [r.randint(0, 20) for _ in J]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(J, within=pyo.Binary)
    m.gain = FuzzyParam(J, initialize=[(g - 1, g, g + 1) for g in gains.tolist()])
    m.total = pyo.Objective(expr=sum(m.gain[j] * m.x[j] for j in J), sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(sum(w * m.x[j] for j, w in enumerate(row)) <= sum(row) // 2)
    return m, weights, gains


def best_knapsack(weights, gains):
    plans = np.array(list(itertools.product((0, 1), repeat=len(gains))))
    return (plans @ gains)[(plans @ weights.T <= weights.sum(axis=1) // 2).all(axis=1)].max()


def market_split():
    """Far too hard to finish (Cornuéjols and Dawande), though any choice is a plan."""
    r, m = random.Random(1), pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(12), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for i in range(6):
        shares = [r.randint(0, 99) for _ in m.x]
        taken = sum(share * m.x[j] for j, share in enumerate(shares))
        m.rows.add(taken + m.miss[2 * i] - m.miss[2 * i + 1] == sum(shares) // 2)
    m.cost = pyo.Objective(expr=sum(m.miss.values()) + 1)
    return m


def wavy():
    """A small model that only a local method takes."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var([0, 1], initialize=1, bounds=(0.1, 5)), FuzzyParam(initialize=(0.5, 1, 1.5))
    m.cost = pyo.Objective(expr=m.p * pyo.sin(m.x[0]) * m.x[1])
    m.tie = pyo.Constraint(expr=m.x[0] * m.x[1] ** 3 == 2)
    return m
