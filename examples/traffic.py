"""Traffic assignment with fuzzy free-flow times, on a small made-up road network.

A link with flow v takes t·(1 + 0.15·(v/capacity)⁴) minutes (the BPR function). Drivers are in
equilibrium where the integrals of those times have their least sum (Beckmann's formulation).

Usage: python examples/traffic.py [highs|glpk|cbc]
"""

import sys

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam, fuzzy_value, solve

LINKS = {  # free-flow minutes (at least, most likely, at most), and capacity in vehicles an hour
    ("west", "north"): ((5, 6, 9), 2000),
    ("west", "south"): ((8, 9, 10), 3000),
    ("north", "south"): ((1, 2, 4), 1000),
    ("north", "bridge"): ((6, 7, 12), 1500),
    ("south", "bridge"): ((3, 4, 5), 2000),
    ("south", "centre"): ((11, 12, 14), 2500),
    ("bridge", "centre"): ((3, 4, 8), 2500),
}
TRIPS = {"west": 4000, "north": 800, "south": 700, "bridge": 0}  # an hour, all to the centre

m = pyo.ConcreteModel()
m.L = pyo.Set(initialize=list(LINKS))
m.flow = pyo.Var(m.L, within=pyo.NonNegativeReals)
m.free_flow = FuzzyParam(m.L, initialize={link: times for link, (times, _) in LINKS.items()})
load = {link: m.flow[link] / capacity for link, (_, capacity) in LINKS.items()}

m.beckmann = pyo.Objective(
    expr=sum(m.free_flow[a] * (m.flow[a] + 0.03 * LINKS[a][1] * load[a] ** 5) for a in m.L)
)


@m.Constraint(list(TRIPS))
def conserved(m, node):
    leaving = sum(m.flow[i, j] for i, j in m.L if i == node)
    return leaving - sum(m.flow[i, j] for i, j in m.L if j == node) == TRIPS[node]


result = solve(m, solver=sys.argv[1] if len(sys.argv) > 1 else "highs")

print(f"{result.status} after {len(result.iterations)} LPs")
for link in m.L:
    low, mode, high = fuzzy_value(m.free_flow[link] * (1 + 0.15 * load[link] ** 4))
    times = f"{low:.1f} to {high:.1f} minutes, most likely {mode:.1f}"
    print(f"{' to '.join(link):<17}{m.flow[link].value:6.0f} vehicles, {times}")
print(f"A trip from the west takes {result.duals[m.conserved['west']]:.2f} ranked minutes.")
