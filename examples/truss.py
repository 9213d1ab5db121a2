"""The ten-bar truss, with fuzzy limits on stress and displacement: what does safety weigh?

Lengths are in inches, forces in kips and stresses in ksi.
"""

import math

import pyomo.environ as pyo

import pyomo_fuzzy as pf

NODES = {1: (720, 360), 2: (720, 0), 3: (360, 360), 4: (360, 0), 5: (0, 360), 6: (0, 0)}
BARS = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
FREE = [(node, axis) for node in (1, 2, 3, 4) for axis in (0, 1)]  # 5 and 6 are on the wall
LOAD = {(2, 1): -100, (4, 1): -100}
MODULUS, DENSITY = 10_000, 0.1
LENGTH = {bar: math.dist(NODES[bar[0]], NODES[bar[1]]) for bar in BARS}


def stretch(bar, node, axis):
    """How much the bar lengthens when the node moves by 1 along the axis."""
    start, end = bar
    cosine = (NODES[end][axis] - NODES[start][axis]) / LENGTH[bar]
    return cosine * ((node == end) - (node == start))


m = pyo.ConcreteModel()
m.area = pyo.Var(BARS, bounds=(0.1, 35), initialize=10)
m.move = pyo.Var(FREE, initialize=0)
m.most_stress = pf.FuzzyParam(initialize=(22, 25, 28))
m.most_move = pf.FuzzyParam(initialize=(1.7, 2, 2.3))
stress = {b: MODULUS / LENGTH[b] * sum(stretch(b, *k) * m.move[k] for k in FREE) for b in BARS}

m.weight = pyo.Objective(expr=sum(DENSITY * LENGTH[b] * m.area[b] for b in BARS))
m.equilibrium = pyo.Constraint(
    FREE,
    rule=lambda m, *k: sum(stretch(b, *k) * stress[b] * m.area[b] for b in BARS) == LOAD.get(k, 0),
)
m.strong = pyo.Constraint(BARS, rule=lambda m, *b: abs(stress[b]) <= m.most_stress)
m.stiff = pyo.Constraint(FREE, rule=lambda m, *k: abs(m.move[k]) <= m.most_move)

result = pf.solve(m)
print(f"{result.status}: {result.ranked_objective:.2f} lb; none is below {result.bound:.2f} lb")
for bar in BARS:
    print(f"bar {bar}: {m.area[bar].value:6.2f} in²")

print("\nThe weight of a truss that keeps its limits more and more surely:")
levels = [0, 0.25, 0.5, 0.75, 1]
safer = pf.sweep(m, pf.Necessity, levels, method="local")
for level, design in zip(levels, safer, strict=True):
    print(f"necessity {level:4}: {design.ranked_objective:.0f} lb")
