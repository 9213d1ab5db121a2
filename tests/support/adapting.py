"""Models whose decisions adapt, with published or hand-computed answers."""

import math
from pathlib import Path

import pyomo.environ as pyo

import pyomo_fuzzy as pf

BOOK = Path(__file__).parents[2] / "examples" / "workshop.xlsx"


def workshop():
    """The model of `examples/workshop.py`."""
    demand = pf.read_table(BOOK, "Product", across=True, sheet="Demand")
    hours, holding = (pf.read_table(BOOK, "Product", c, crisp=True) for c in ("Hours", "Holding"))
    m = pyo.ConcreteModel()
    m.Product = pyo.Set(initialize=list(hours))
    m.Month = pyo.Set(initialize=list(dict.fromkeys(month for _, month in demand)))
    m.demand = pf.FuzzyParam(m.Product, m.Month, initialize=demand)
    m.unit_cost = pf.FuzzyParam(m.Product, initialize=pf.read_table(BOOK, "Product", "Cost"))
    m.capacity = pf.FuzzyParam(initialize=(440, 480, 500))
    m.make = pyo.Var(m.Product, m.Month, bounds=(0, None))
    m.stock = pyo.Var(m.Product, m.Month, bounds=(0, None))

    @m.Constraint(m.Product, m.Month)
    def balance(m, p, t):
        before = 10 if t == m.Month.first() else m.stock[p, m.Month.prev(t)]
        return before + m.make[p, t] - m.stock[p, t] == m.demand[p, t]

    @m.Constraint(m.Month)
    def workload(m, t):
        return sum(hours[p] * m.make[p, t] for p in m.Product) <= m.capacity

    m.cost = pyo.Objective(
        expr=sum(m.unit_cost[p] * m.make[p, t] + holding[p] * m.stock[p, t] for p, t in demand)
    )
    return m


SEASON = [1 + math.sin(math.pi * t / 12) / 2 for t in range(24)]


def factories():
    """Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004)."""
    m = pyo.ConcreteModel()
    m.F, m.T = pyo.RangeSet(0, 2), pyo.RangeSet(0, 23)
    m.demand = pf.FuzzyParam(m.T, initialize=[(800 * s, 1000 * s, 1200 * s) for s in SEASON])
    m.make, m.stock = pyo.Var(m.F, m.T, bounds=(0, 567)), pyo.Var(m.T, bounds=(500, 2000))
    m.total = pyo.Constraint(m.F, rule=lambda m, f: sum(m.make[f, t] for t in m.T) <= 13600)

    @m.Constraint(m.T)
    def balance(m, t):
        before = m.stock[t - 1] if t else 500
        return before + sum(m.make[f, t] for f in m.F) - m.stock[t] == m.demand[t]

    m.cost = pyo.Objective(expr=sum((1 + f / 2) * SEASON[t] * m.make[f, t] for f, t in m.make))
    return m


def stall(demand=(200, 400, 650)):
    """It orders at 10, and sells at 38 as much as it has and is asked for."""
    m = pyo.ConcreteModel()
    m.order, m.sales = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.demand = pf.FuzzyParam(initialize=demand)
    m.asked = pyo.Constraint(expr=m.sales <= m.demand)
    m.stocked = pyo.Constraint(expr=m.sales <= m.order)
    m.profit = pyo.Objective(expr=38 * m.sales - 10 * m.order, sense=pyo.maximize)
    return m


def shop(periods=3):
    """Under `Necessity(1)` it makes 120, and then each month the last demand, whose mean is 102.5.
    The mean stock is 17.5, so three months cost 10·(120 + 2·102.5) + 3·17.5 = 3302.5."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, periods - 1)
    m.make, m.stock = pyo.Var(m.T, bounds=(0, 150)), pyo.Var(m.T, bounds=(0, None))
    m.demand = pf.FuzzyParam(m.T, default=(90, 100, 120))
    m.flow = pyo.Constraint(m.T)
    for t in m.T:
        m.flow[t] = (m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == m.demand[t]
    m.cost = pyo.Objective(expr=sum(10 * m.make[t] + m.stock[t] for t in m.T))
    return m


def everywhere(m, treatment):
    """`constraints=` for every row and bound, those of `make` included."""
    return dict.fromkeys([*m.component_objects(pyo.Constraint), m.make, m.stock], treatment)


def by_past(m, periods=None, **past):
    """The options under which `make` sees past demand, and `stock` follows."""
    seen = pf.Past(m.demand, m.T if periods is None else periods, **past)
    return {"states": [m.stock], "adaptive": {m.make: seen}}


def stocks(count=150):
    """Bertsimas and Sim (2004)."""
    m, J = pyo.ConcreteModel(), range(1, count + 1)
    likely = {i: 1.15 + 0.05 * i / count for i in J}
    spread = {i: 0.05 / (3 * count) * math.sqrt(2 * i * count * (count + 1)) for i in J}
    m.gain = pf.FuzzyParam(
        J, initialize={i: (r - spread[i], r, r + spread[i]) for i, r in likely.items()}
    )
    m.x = pyo.Var(J, bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.worth = pyo.Objective(expr=sum(m.gain[i] * m.x[i] for i in J), sense=pyo.maximize)
    return m
