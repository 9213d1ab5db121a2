"""Twelve months of production under fuzzy demand: from the ranked plan to safety stock."""

import math

import pyomo.environ as pyo

import pyomo_fuzzy as pf

MONTHS = range(12)
LIKELY = [round(100 + 30 * math.sin(2 * math.pi * t / 12)) for t in MONTHS]

m = pyo.ConcreteModel()
m.make = pyo.Var(MONTHS, bounds=(0, 150))
m.stock = pyo.Var(MONTHS, bounds=(0, 400))
m.demand = pf.FuzzyParam(MONTHS, initialize=[(0.9 * d, d, 1.2 * d) for d in LIKELY])
m.balance = pyo.Constraint(
    MONTHS, rule=lambda m, t: (m.stock[t - 1] if t else 20) + m.make[t] - m.stock[t] == m.demand[t]
)
m.cost = pyo.Objective(
    expr=sum(10 * m.make[t] + 0.02 * m.make[t] ** 2 + m.stock[t] for t in MONTHS)
)

ranked = pf.solve(m)
print(
    f"The ranked plan costs {ranked.ranked_objective:.2f}. How surely is the stock within bounds?"
)
print(pf.feasibility(m, states=[m.stock]))  # output is decided now, and the stock follows demand

print("\nThe least cost, if demand were known in time:")
print(pf.optimal_value(m, levels=[0, 0.5, 1]))

print("\nThe months whose demand matters most:")
print(pf.sensitivity(m))

safe = pf.solve(m, states=[m.stock], constraints=pf.Necessity(0.9))
made = sum(make.value for make in m.make.values())
print(f"\nWith safety stock, make {made:.0f} at a ranked cost of {safe.ranked_objective:.2f}.")
print(f"The year then ends with a stock of {safe.point[m.stock[11]]}.")
