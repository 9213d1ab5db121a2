"""Sums of products on arrays, against brute force and SciPy's quadrature."""

import pickle
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad

import pyomo_fuzzy as pf

MONTHS = range(9)  # 45 products, which is past the count from which arrays are used
SHAPES = {
    "triangle": pf.Triangular,
    "trapezoid": lambda a, b, c: pf.Trapezoidal(a, b, (b + c) / 2, c),
    "power": lambda a, b, c: pf.LR(b, b - a, c - b, "power"),
    "endless": lambda a, b, c: pf.LR(b, b - a, c - b, ("linear", "gaussian")),
}


def holding(shape):
    """Σ rent·(bought − needs so far), where the bracket can be of either sign."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 1), initialize=1)
    m.rent = pf.FuzzyParam(MONTHS, initialize=lambda m, t: (1, 2, 3 + t))
    m.need = pf.FuzzyParam(MONTHS, initialize=lambda m, t: shape(8, 10, 13 + t % 3))
    left = [11 * (t + 1) - sum(m.need[u] for u in range(t + 1)) for t in MONTHS]
    m.cost = pyo.Objective(expr=sum(m.rent[t] * left[t] for t in MONTHS) * m.x)
    return m


def ends(m, alpha):
    """More need always costs less, and each rent may be at either end."""
    rents = np.array([entry.number.alpha_cut(alpha) for entry in m.rent.values()])
    needs = np.array([entry.number.alpha_cut(alpha) for entry in m.need.values()])
    costs = rents[:, :, None] * np.cumsum(11 - needs, axis=0)[:, None, :]
    return costs[:, :, 1].min(axis=1).sum(), costs[:, :, 0].max(axis=1).sum()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_cuts_and_ranks_of_a_sum_whose_products_pull_apart(shape):
    m = holding(shape)
    value = pickle.loads(pickle.dumps(pf.fuzzy_value(m.cost)))
    for alpha in (0.01, 0.4, 1):
        assert value.alpha_cut(alpha) == approx(ends(m, alpha))
    for ranking, t in (("expected", 1), ("graded_mean", 2)):
        spans = pairwise(np.linspace(0, 1, 11))
        mean = sum(
            quad(lambda a, t=t: t * a ** (t - 1) * np.mean(ends(m, a)), *s)[0] for s in spans
        )
        assert pf.solve(m, ranking=ranking).ranked_objective == approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    "body",
    [
        lambda p, q: (1 - q / 10) * p,
        lambda p, q: p / (1 + q) - p / 4,
        lambda p, q: p * p - 4 * p + q,
        lambda p, q: p * q - 2 * p - 2 * q,
    ],
)
def test_the_risk_of_a_row_of_products_is_that_of_a_grid(body):
    m = pyo.ConcreteModel()
    m.p, m.q = pf.FuzzyParam(initialize=(1, 2.5, 4)), pf.FuzzyParam(initialize=(1, 2, 3))

    def on_grid(alpha):
        axes = (np.linspace(*entry.number.alpha_cut(alpha), 101) for entry in (m.p, m.q))
        return [body(p, q) for p, q in product(*axes)]

    m.high, m.low = pyo.Var(initialize=max(on_grid(0.3))), pyo.Var(initialize=min(on_grid(0.3)))
    m.sure = pyo.Constraint(expr=body(m.p, m.q) <= m.high)
    m.hope = pyo.Constraint(expr=body(m.p, m.q) <= m.low)
    risks = pf.feasibility(m)
    assert (*risks[m.sure], *risks[m.hope]) == approx((1, 0.7, 0.3, 0), abs=1e-3)
