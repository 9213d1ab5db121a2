"""Small MILPs and MIQPs whose costs and bounds lie far apart, and their optima in exact arithmetic.

Each has two continuous variables from 0 up, a few small integers, and rows of whole numbers.
"""

import itertools
import random
from dataclasses import dataclass
from fractions import Fraction

import pyomo.environ as pyo

from pyomo_fuzzy import FuzzyParam


@dataclass
class Spread:
    """Minimise Σ cost·x + bend·x², with rows·x ≥ limits. The first two of x are continuous."""

    costs: list
    bends: list
    upper: list
    rows: list
    limits: list

    @classmethod
    def drawn(cls, seed):
        r = random.Random(seed)
        n, mixed = r.choice([4, 4, 5]), r.random() < 0.4

        def cost():
            return float(f"{10 ** r.uniform(-3, 12):.2g}")

        def sign(chance):
            return -1 if mixed and r.random() < chance else 1

        rows = [[sign(0.2) * r.randint(0, 9) for _ in range(n)] for _ in range(r.randint(1, 3))]
        limits = [r.randint(1, 15) for _ in rows]
        if mixed:  # a capacity, so that a gain is seldom stopped by a huge bound alone
            rows.append([-r.randint(0, 9) for _ in range(n)])
            limits.append(-r.randint(5, 60))
        curved = seed % 2
        return cls(
            [sign(0.4) * cost() for _ in range(n)],
            [cost() if curved and r.random() < 0.5 else 0.0 for _ in range(n)],
            [10.0 ** r.randint(1, 20) for _ in range(2)]
            + [r.choice([1, 1, 1, 3]) for _ in range(n - 2)],
            rows,
            limits,
        )

    def model(self):
        m, J = pyo.ConcreteModel(), range(len(self.costs))
        m.x = pyo.Var(
            J,
            bounds=lambda m, j: (0, self.upper[j]),
            within=lambda m, j: pyo.Integers if j >= 2 else pyo.Reals,
        )
        m.one = FuzzyParam(initialize=(0.5, 1, 1.5))
        m.cost = pyo.Objective(
            expr=sum(m.one * self.costs[j] * m.x[j] + self.bends[j] * m.x[j] ** 2 for j in J)
        )
        m.rows = pyo.ConstraintList()
        for row, limit in zip(self.rows, self.limits, strict=True):
            m.rows.add(sum(a * m.x[j] for j, a in enumerate(row)) + 0 * m.x[0] >= limit)
        return m

    def value(self, x):
        parts = zip(self.costs, self.bends, x, strict=True)
        return sum(Fraction(c) * v + Fraction(q) * v * v for c, q, v in parts)

    def optimum(self):
        """The least value over all integer points; None if there is no plan."""
        wholes = itertools.product(*(range(most + 1) for most in self.upper[2:]))
        values = [self.value([*x, *y]) for y in wholes for x in self._candidates(y)]
        return min(values, default=None)

    def _candidates(self, y):
        """The feasible ones among the stationary points of each face of the plane's polygon."""
        sides = [
            (row[0], row[1], limit - sum(a * v for a, v in zip(row[2:], y, strict=True)))
            for row, limit in zip(self.rows, self.limits, strict=True)
        ]
        first, second = map(Fraction, self.upper[:2])
        sides += [(1, 0, 0), (0, 1, 0), (-1, 0, -first), (0, -1, -second)]
        c, q = ([Fraction(v) for v in pair[:2]] for pair in (self.costs, self.bends))
        pairs = [*itertools.combinations(sides, 2), ((2 * q[0], 0, -c[0]), (0, 2 * q[1], -c[1]))]
        # Along the side a·x = b, the slope in the direction (a₁, −a₀) is 0.
        pairs += [
            ((a0, a1, b), (2 * q[0] * a1, -2 * q[1] * a0, c[1] * a0 - c[0] * a1))
            for a0, a1, b in sides
        ]
        for (a, b, e), (f, g, h) in pairs:
            if determinant := Fraction(a * g - b * f):
                x = (e * g - b * h) / determinant, (a * h - e * f) / determinant
                if all(a0 * x[0] + a1 * x[1] >= limit for a0, a1, limit in sides):
                    yield x


def verdict(problem, result):
    """Whether the result is "right" or a "limit"; or else what is wrong with it."""
    exact = problem.optimum()
    if exact is None:
        return {"infeasible": "right", "limit": "limit"}.get(result.status, "wrong status")
    if result.status not in ("optimal", "limit"):
        return "wrong status"
    room = 2e-7 * abs(exact) + 1e-12
    if result.bound > exact + room:
        return "wrong bound"
    if result.status == "limit":
        return "limit"
    return "right" if abs(result.ranked_objective - exact) <= room else "wrong value"
