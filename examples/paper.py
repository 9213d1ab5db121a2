"""The example of Khalifa (2020), step by step as the paper solves it.

Usage: python examples/paper.py [highs|glpk|cbc]
"""

import sys

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam

m = pyo.ConcreteModel()
m.J = pyo.Set(initialize=[1, 2])
m.I = pyo.Set(initialize=[1, 2, 3])
m.x = pyo.Var(m.J, within=pyo.NonNegativeReals, initialize={1: 0.5, 2: 1})

# Each number is (mode, left spread, right spread).
m.c = FuzzyParam(m.J, form="lr", initialize=[(-2, 1, 1), (-6, 3, 3)])
m.Q = FuzzyParam(m.J, m.J, form="lr", initialize=[(1, 0, 1), (-2, 2, 6), (-2, 2, 6), (3, 7, 3)])
m.A = FuzzyParam(
    m.I,
    m.J,
    form="lr",
    initialize=[(1, 1, 1), (1, 2, 2), (-2, 2, 6), (2, 1, 1), (2, 2, 2), (1, 0, 0)],
)
m.b = FuzzyParam(m.I, form="lr", initialize=[(3, 5, 1), (3, 5, 1), (3, 2, 2)])

m.cost = pyo.Objective(
    expr=sum(m.c[j] * m.x[j] for j in m.J)
    + 0.5 * sum(m.Q[i, j] * m.x[i] * m.x[j] for i in m.J for j in m.J)
)
m.row = pyo.Constraint(m.I, rule=lambda m, i: sum(m.A[i, j] * m.x[j] for j in m.J) <= m.b[i])

solver = sys.argv[1] if len(sys.argv) > 1 else "highs"
result = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(m, solver=solver, method="paper")


def shown(point):
    return f"({', '.join(f'{value:.4g}' for value in point.values())})"


print("Every LP has the ranked constraints")
for row in m.row.values():
    print(f"  {m.fuzzy_lp.rows[row.name].expr}")
print()

for step in result.iterations:
    print(f"Expand at {shown(step.expanded_at)}")
    for x in m.x.values():
        print(f"  dZ/d{x} = {step.gradient[x]}, ranked {step.costs[x]:g}")
    print(f"LP {step.number} has the solution {shown(step.point)}\n")

print("The point repeats.")
print(result)
print("\nThe paper prints (-6.444, 9.556, 12.889); docs/method.md explains the difference.")
