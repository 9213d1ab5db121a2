"""Cost against emissions in the dispatch of the six units of the IEEE 30-bus system.

The units' costs and limits are Alsac and Stott's (1974), as given in pglib-opf (CC BY 4.0). The
emission rates, the fuzzy factors and the spread of the demand are illustrative.

Usage: python examples/emissions.py. It writes emissions.png and emissions.html.
"""

import pyomo.environ as pyo

import pyomo_fuzzy as pf

UNITS = {  # c2 in $/MW²h, c1 in $/MWh, least and most output in MW, tonnes of CO2 per MWh
    1: (0.00375, 2.00, 50, 200, (0.90, 0.95, 1.05)),
    2: (0.01750, 1.75, 20, 80, (0.80, 0.85, 0.95)),
    3: (0.06250, 1.00, 15, 50, (0.36, 0.40, 0.48)),
    4: (0.00834, 3.25, 10, 35, (0.40, 0.45, 0.55)),
    5: (0.02500, 3.00, 10, 30, (0.34, 0.38, 0.45)),
    6: (0.02500, 3.00, 12, 40, (0.34, 0.38, 0.45)),
}

m = pyo.ConcreteModel("Dispatch")
m.P = pyo.Var(list(UNITS), bounds=lambda m, g: UNITS[g][2:4])
m.fuel = pf.FuzzyParam(
    list(UNITS), initialize={1: (0.95, 1, 1.1), 2: (0.95, 1, 1.1)}, default=(0.8, 1, 1.6)
)
m.rate = pf.FuzzyParam(list(UNITS), initialize={g: unit[4] for g, unit in UNITS.items()})
m.demand = pf.FuzzyParam(initialize=(265, 283.4, 320))

m.cost = pyo.Objective(
    expr=sum(m.fuel[g] * (c2 * m.P[g] ** 2 + c1 * m.P[g]) for g, (c2, c1, *_) in UNITS.items())
)
m.co2 = pyo.Objective(expr=sum(m.rate[g] * m.P[g] for g in UNITS))
m.balance = pyo.Constraint(expr=sum(m.P.values()) == m.demand)

front = pf.pareto(m, points=7)
result = pf.compromise(m)
print(front, result, sep="\n\n")

pf.plotting.pareto(front, compromise=result).figure.savefig("emissions.png", dpi=150)
pf.report(m, "emissions.html")
