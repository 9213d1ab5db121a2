"""From a spreadsheet of units (those of dispatch.py) to dispatch.xlsx and dispatch.png."""

from pathlib import Path

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam, plotting, read_table, solve

units = Path(__file__).with_name("units.csv")  # saved with semicolons and decimal commas
c2, c1, low, high = (read_table(units, "unit", c, crisp=True) for c in ("c2", "c1", "pmin", "pmax"))

m = pyo.ConcreteModel()
m.G = pyo.Set(initialize=list(c1))
m.P = pyo.Var(m.G, bounds=lambda m, g: (low[g], high[g]))
m.fuel = FuzzyParam(m.G, initialize=read_table(units, "unit", "fuel"))
m.demand = FuzzyParam(initialize=(265, 283.4, 320))
m.cost = pyo.Objective(expr=sum(m.fuel[g] * (c2[g] * m.P[g] + c1[g]) * m.P[g] for g in m.G))
m.balance = pyo.Constraint(expr=sum(m.P.values()) == m.demand)

result = solve(m)
print(result)
result.to_excel("dispatch.xlsx")
ax = plotting.membership({"cost of the best plan": result.objective})
ax.set_xlabel("$/h")
ax.figure.savefig("dispatch.png")
