"""Models with several objectives, and their fronts by enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_fuzzy as pf


def mavrotas():
    """The example of Mavrotas (2009)."""
    m = pyo.ConcreteModel()
    m.x1, m.x2 = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 40))
    m.cap = pyo.Constraint(expr=5 * m.x1 + 4 * m.x2 <= 200)
    m.f1 = pyo.Objective(expr=m.x1, sense=pyo.maximize)
    m.f2 = pyo.Objective(expr=3 * m.x1 + 4 * m.x2, sense=pyo.maximize)
    return m


def two_fuels():
    """With y of the clean fuel, the cost ranks 10 + 2.5y and the co2 60 − 5y."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.price = pf.FuzzyParam(initialize=(2, 3, 6))
    m.need = pyo.Constraint(expr=m.x + m.y == 10)
    m.cost = pyo.Objective(expr=m.x + m.price * m.y)
    m.co2 = pyo.Objective(expr=6 * m.x + m.y)
    return m


def box(objectives, count=2, bounds=(0, 1), **more):
    """`objectives` gives a list of expressions to minimise, from the variables."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=bounds, **more)
    expressions = objectives(m.x)
    m.f = pyo.Objective(range(len(expressions)), rule=lambda m, k: expressions[k])
    return m


def ranks(front):
    return np.array([[own.rank for own in plan.objectives.values()] for plan in front])


def small_integers(seed, objectives, count=4):
    """A model, and its efficient values by trying every plan. They are whole, with many ties.
    Every third model has squares, and every third a product."""
    r, m = np.random.default_rng(seed), pyo.ConcreteModel()
    costs, senses = r.integers(-3, 4, (objectives, count)), r.choice([1, -1], objectives)
    weights, curved = r.integers(1, 5, count), r.integers(objectives)

    def value(k, x, factor=1):
        extra = [0, (x[0] - x[1]) ** 2, x[0] * x[2]][seed % 3] if k == curved else 0
        return factor * sum(int(c) * x[j] for j, c in enumerate(costs[k])) + extra

    m.x = pyo.Var(range(count), bounds=(0, 2), within=pyo.Integers)
    m.factor = pf.FuzzyParam(initialize=(0.5, 0.75, 2))  # its rank is 1
    m.size = pyo.Constraint(expr=(4, sum(int(w) * m.x[j] for j, w in enumerate(weights)), 11))
    m.f = pyo.Objective(
        range(objectives),
        rule=lambda m, k: int(senses[k]) * value(k, m.x, m.factor),
        sense=lambda m, k: int(senses[k]),
    )
    plans = (x for x in itertools.product(range(3), repeat=count) if 4 <= weights @ x <= 11)
    every = np.unique([[value(k, x) for k in range(objectives)] for x in plans], axis=0)
    return m, senses * every[[(every <= own).all(axis=1).sum() == 1 for own in every]]
