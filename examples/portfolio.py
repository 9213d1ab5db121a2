"""The least risky portfolio of a few holdings that meets a fuzzy target for its return.

Usage: python examples/portfolio.py [FILE] [--holdings 3] [--target 0.004] [--solver highs]

FILE is in the format of OR-Library's portfolio problems: the number of assets; the mean and the
standard deviation of each; and then lines of i, j and their correlation. Without a file, six
made-up assets are used.
"""

import argparse
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam, feasibility, fuzzy_value, solve

MADE_UP = """6
    .0010 .010   .0025 .020   .0040 .030   .0055 .042   .0070 .055   .0085 .075
    1 2 .3   1 3 .1   2 3 .4   2 4 .2   3 4 .5   3 5 .3   4 5 .5   4 6 .3   5 6 .6
"""
DOUBT = 0.02  # a mean return may be off by this many standard deviations
SMALLEST = 0.01  # share of an asset that is held

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", nargs="?", type=Path)
parser.add_argument("--holdings", type=int, default=3, help="the most assets to hold")
parser.add_argument("--target", type=float, default=0.004, help="the least ranked return")
parser.add_argument("--solver", default="highs")
arguments = parser.parse_args()

figures = np.array((arguments.file.read_text() if arguments.file else MADE_UP).split(), float)
n = int(figures[0])
mean, deviation = figures[1 : 1 + 2 * n].reshape(n, 2).T
correlation = np.eye(n)
for i, j, value in figures[1 + 2 * n :].reshape(-1, 3):
    correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = value
covariance = correlation * np.outer(deviation, deviation)

m = pyo.ConcreteModel()
m.A = pyo.RangeSet(n)
m.share = pyo.Var(m.A, bounds=(0, 1))
m.held = pyo.Var(m.A, within=pyo.Binary)
m.gain = FuzzyParam(m.A, initialize=mean[:, None] + np.outer(deviation, [-DOUBT, 0, DOUBT]))

m.variance = pyo.Objective(
    expr=sum(covariance[i - 1, j - 1] * m.share[i] * m.share[j] for i in m.A for j in m.A)
)
m.total_gain = pyo.Expression(expr=sum(m.gain[i] * m.share[i] for i in m.A))
m.target = pyo.Constraint(expr=m.total_gain >= arguments.target)
m.budget = pyo.Constraint(expr=sum(m.share.values()) == 1)
m.few = pyo.Constraint(expr=sum(m.held.values()) <= arguments.holdings)
m.most = pyo.Constraint(m.A, rule=lambda m, i: m.share[i] <= m.held[i])
m.least = pyo.Constraint(m.A, rule=lambda m, i: m.share[i] >= SMALLEST * m.held[i])

result = solve(m, solver=arguments.solver)

print(f"{n} assets from {arguments.file or 'made-up figures'}: {result.status}")
for i in m.A:
    if m.held[i].value:
        print(f"  asset {i}: {m.share[i].value:.2%}")
print(f"variance {result.ranked_objective:.7e}, return {fuzzy_value(m.total_gain)}")
print(feasibility(m))
