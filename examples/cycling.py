"""Where the paper's loop cycles and the default method converges.

The best point lies on an edge of the region. An LP's solution is a vertex, so the paper's loop
jumps from one vertex to another for ever. Writes cycling.png to the current directory.

Usage: python examples/cycling.py
"""

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam, plotting, solve

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 4))
m.y = pyo.Var(bounds=(0, 3))
m.price = FuzzyParam(["x", "y"], initialize={"x": (7, 9, 11), "y": (6, 7, 10)})
m.capacity = FuzzyParam(initialize=(4, 5, 6))

m.profit = pyo.Objective(
    expr=m.price["x"] * m.x + m.price["y"] * m.y - m.x**2 - m.y**2, sense=pyo.maximize
)
m.limit = pyo.Constraint(expr=m.x + m.y <= m.capacity)

results = []
for method in ("paper", "tangent"):
    m.x.value, m.y.value = 0.5, 0.5
    results.append(solve(m, method=method, raise_on_failure=False))
    print(results[-1], end="\n\n")

plotting.region(results).figure.savefig("cycling.png", dpi=120)
