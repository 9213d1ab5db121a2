"""The linear examples in the vignette of the R package FuzzyLP, as the figures give them."""

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam, Soft


def _model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    return m


def soft_rows():
    """The model, and its treatments."""
    m = _model()
    m.profit = pyo.Objective(expr=3 * m.x[1] + m.x[2], sense=pyo.maximize)
    m.first = pyo.Constraint(expr=1.875 * m.x[1] - 1.5 * m.x[2] <= 4)
    m.second = pyo.Constraint(expr=4.75 * m.x[1] + 2.125 * m.x[2] <= 14.5)
    return m, {m.first: Soft(5), m.second: Soft(6)}


def fuzzy_costs():
    m = _model()
    m.c = FuzzyParam([1, 2], initialize={1: (0, 2, 2, 3), 2: (1, 3, 4, 5)})
    m.profit = pyo.Objective(expr=m.c[1] * m.x[1] + m.c[2] * m.x[2], sense=pyo.maximize)
    m.first = pyo.Constraint(expr=m.x[1] + 3 * m.x[2] <= 6)
    m.second = pyo.Constraint(expr=m.x[1] + m.x[2] <= 4)
    return m


def all_fuzzy():
    m = _model()
    m.c = FuzzyParam([1, 2], initialize=[(1, 3, 4, 5), (0, 1, 1, 2)])
    m.a = FuzzyParam(
        [1, 2], [1, 2], initialize=[(0, 2, 2, 3.5), (0, 1, 1, 4), (3, 5, 5, 6), (1.5, 2, 2, 3)]
    )
    m.b = FuzzyParam([1, 2], initialize=[(2, 2, 2, 3), 12])
    m.profit = pyo.Objective(expr=m.c[1] * m.x[1] + m.c[2] * m.x[2], sense=pyo.maximize)
    m.row = pyo.Constraint(
        [1, 2], rule=lambda m, i: m.a[i, 1] * m.x[1] + m.a[i, 2] * m.x[2] <= m.b[i]
    )
    return m
