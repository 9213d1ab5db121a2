"""Economic dispatch of the six units of the IEEE 30-bus system, with fuzzy fuel and demand.

The unit data are Alsac and Stott's (1974), as given in pglib-opf (CC BY 4.0). The fuzzy fuel
factors and the spread of the demand are illustrative.

Usage: python examples/dispatch.py [highs|glpk|cbc]
"""

import sys

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam

UNITS = {  # c2 in $/MW²h, c1 in $/MWh, least and most output in MW
    1: (0.00375, 2.00, 50, 200),
    2: (0.01750, 1.75, 20, 80),
    3: (0.06250, 1.00, 15, 50),
    4: (0.00834, 3.25, 10, 35),
    5: (0.02500, 3.00, 10, 30),
    6: (0.02500, 3.00, 12, 40),
}

m = pyo.ConcreteModel()
m.P = pyo.Var(list(UNITS), bounds=lambda m, g: UNITS[g][2:])
m.fuel = FuzzyParam(
    list(UNITS), initialize={1: (0.95, 1, 1.1), 2: (0.95, 1, 1.1)}, default=(0.8, 1, 1.6)
)
m.demand = FuzzyParam(initialize=(265, 283.4, 320))

m.cost = pyo.Objective(
    expr=sum(m.fuel[g] * (c2 * m.P[g] ** 2 + c1 * m.P[g]) for g, (c2, c1, _, _) in UNITS.items())
)
m.balance = pyo.Constraint(expr=sum(m.P.values()) == m.demand)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

solver = sys.argv[1] if len(sys.argv) > 1 else "highs"
result = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, solver=solver)

print(result)
print(f"One more MW of demand costs {m.dual[m.balance]:.6f} $/h.")
