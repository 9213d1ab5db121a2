"""Products of fuzzy numbers, beside the same models with single entries."""

import math

import pyomo.environ as pyo

from benchmarks.timing import Row, race
from pyomo_fuzzy import FuzzyParam, Necessity, feasibility, solve


def bills(discounted):
    """400 bills of 36.5 for 10 units. Each is sure to cover the price up to a known level."""
    m, J = pyo.ConcreteModel(), range(400)
    m.buy, m.bill = pyo.Var(J, initialize=10), pyo.Var(J, initialize=36.5)
    m.price = FuzzyParam(J, default=(3.6, 4, 4.8))
    m.off = FuzzyParam(J, default=(0.09, 0.1, 0.12)) if discounted else pyo.Param(J, default=0.1)
    m.pay = pyo.Constraint(J, rule=lambda m, j: m.bill[j] >= (1 - m.off[j]) * m.price[j] * m.buy[j])
    return m


def stock(fuzzy_rent, products=4, months=12):
    m, K, T = pyo.ConcreteModel(), range(products), range(months)
    m.buy, m.stock = pyo.Var(K, T, bounds=(0, None)), pyo.Var(K, T, bounds=(0, None))
    m.need = FuzzyParam(
        K, T, initialize=lambda m, k, t: [f * (80 + 7 * k + t) for f in (0.9, 1, 1.2)]
    )
    m.rent = FuzzyParam(K, T, default=(0.9, 1, 1.2)) if fuzzy_rent else pyo.Param(K, T, default=1)

    @m.Constraint(K, T)
    def flow(m, k, t):
        return (m.stock[k, t - 1] if t else 0) + m.buy[k, t] - m.stock[k, t] == m.need[k, t]

    m.cost = pyo.Objective(expr=sum(5 * m.buy[k] + m.rent[k] * m.stock[k] for k in m.buy))
    return m


def risks(data):
    def contestant(discounted):
        m = bills(discounted)

        def check(found):
            # At the necessity n, the dearest price is (0.9 + 0.01n)·(4 + 0.8n), or 0.9·(4 + 0.8n).
            n = found[m.pay[399]].necessity
            return math.isclose((0.9 + 0.01 * n * discounted) * (4 + 0.8 * n), 3.65)

        return lambda: feasibility(m), check

    own, single = race([lambda: contestant(True), lambda: contestant(False)], 9)
    work = "`feasibility` on 400 rows, each with a product of two entries"
    yield _row(work, own, single)


def states(data):
    def contestant(fuzzy_rent):
        m = stock(fuzzy_rent)

        def check(result):  # each month buys 80% of the way from its likely need to its highest
            return math.isclose(result.point[m.buy[3, 11]], 1.16 * 112)

        return lambda: solve(m, states=[m.stock], constraints=Necessity(0.8)), check

    own, single = race([lambda: contestant(True), lambda: contestant(False)], 9)
    yield _row("A stock LP of 96 variables, with `states` and a fuzzy holding cost", own, single)


def _row(work, own, single):
    measured = f"{own / single:.1f}× ({own:.3f} s)"
    return Row(work, "The same with single entries", measured, "≤ 5×", own <= 5 * single)
