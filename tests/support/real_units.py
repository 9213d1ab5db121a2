"""Random models that mix classes of term, written in real units. SCIP judges a copy in unit scale.

A draw is a recipe over variables u of about 1. The copy takes it as it is. The model in real units
has x = offset + unit·u, a factor on each row and on the objective, and bounds far too wide.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pyscipopt

import pyomo_fuzzy as pf

CLASSES = ("products", "squares", "cone", "abs", "sos", "switch", "integers")
CLOSE = 2e-5  # in unit scale. SCIP's rows hold to 1e-7, and their prices reach 100


@dataclass
class Draw:
    """`kept` says what holds each variable in its range: its "bounds", "rows", or its "cost"."""

    seed: int
    classes: set
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray
    unit: np.ndarray
    offset: np.ndarray
    kept: list
    idle: float

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        classes = set(rng.choice(CLASSES, rng.integers(2, 5), replace=False).tolist())
        n = int(rng.integers(4, 7))
        low, high = -rng.integers(0, 2, n) * 2.0, rng.integers(2, 5, n).astype(float)
        whole = (np.arange(n) == 3) & ("integers" in classes)
        shared = rng.random() < 0.3
        unit = np.where(whole, 1.0, 10.0 ** rng.integers(-3, 8, 1 if shared else n))
        offset = np.round(rng.choice([0, 0, 3, 300, 1e4, 1e6], n) * rng.uniform(1, 2, n)) * unit
        offset = np.where(offset < 5e8, offset, 0.0) * rng.choice([1, 1, -1], n)
        if "sos" in classes:  # a member is compared with 0
            low[:2] = offset[:2] = 0.0
        if "switch" in classes:
            low[2] = 0.0
        kept = rng.choice(["bounds", "bounds", "rows", "cost"], n).tolist()
        return cls(seed, classes, low, high, whole, unit, offset, kept, rng.choice([1e7, 1e8, 1e9]))

    def recipe(self, u, on, absolute, norm):
        """The objective, and rows that must be at most 0."""
        rng, n = np.random.default_rng([self.seed, 1]), len(u)

        def figure(low=-2.0, high=2.0):
            return round(float(rng.uniform(low, high)), 3)

        def pair():
            return (u[j] for j in rng.choice(n, 2, replace=False))

        def form():
            return sum(figure() * v for v in pair()) + figure()

        cost = sum(figure() * v for v in u)
        rows = [sum(figure(0, 1.5) * v for v in u) - figure(1, 6), form() - figure(0, 3)]
        if "products" in self.classes:
            cost += sum(figure() * math.prod(pair()) for _ in range(2))
            if rng.random() < 0.5:
                rows.append(figure() * math.prod(pair()) + form() - figure(0, 2))
        if "squares" in self.classes:
            cost += figure(0.2, 2) * form() ** 2 + figure() * u[rng.integers(n)] ** 2
            if rng.random() < 0.5:
                rows.append(sum((v - figure()) ** 2 for v in pair()) - figure(2, 9))
        if "cone" in self.classes:
            a, b, radius = u[0] - figure(), u[1] - figure(), u[2] - self.low[2] + figure(0.1, 1)
            rows.append(norm(a, b) - radius if rng.random() < 0.5 else a**2 + b**2 - radius**2)
        if "abs" in self.classes:
            cost += figure(0.2, 2) * absolute(form()) + figure() * absolute(form())
            if rng.random() < 0.3:
                rows.append(figure(0.2, 1) - absolute(form()))
        if "switch" in self.classes:
            cost += figure(0.5, 4) * on + figure(0, 1) * u[2] ** 2 - figure(0, 4) * u[2]
        for j in range(n):
            if self.kept[j] == "cost":  # it outgrows all that can reward a large value
                cost += 9 * u[j] ** 2
        return cost, rows

    def reach(self, j):
        """The range of u[j] that the bounds or rows of the model allow, as far as it matters."""
        if self.kept[j] != "cost":
            return self.low[j], self.high[j]
        return self.low[j], min(40.0, (self._far(j) - self.offset[j]) / self.unit[j])

    def _far(self, j):
        return max(self.idle, abs(self.offset[j]) + 50 * self.unit[j])

    def model(self):
        """The model in real units, its variables in unit scale, and the objective's factor."""
        rng, n, m = np.random.default_rng([self.seed, 2]), len(self.unit), pyo.ConcreteModel()
        m.x, m.on, m.rows = pyo.Var(range(n)), pyo.Var(within=pyo.Binary), pyo.ConstraintList()
        low, high = (self.offset + self.unit * ends for ends in (self.low, self.high))
        for j, x in m.x.items():
            x.domain = pyo.Integers if self.whole[j] else pyo.Reals
            far = float(self._far(j))
            x.bounds = {
                "bounds": (low[j], high[j]),
                "rows": (-far, None if self.whole[j] else far),
                "cost": (low[j], far),
            }[self.kept[j]]
            if self.kept[j] == "rows":
                m.rows.add((low[j], x, high[j]))
        u = [(x - float(self.offset[j])) / float(self.unit[j]) for j, x in m.x.items()]
        cost, rows = self.recipe(u, m.on, abs, lambda a, b: pyo.sqrt(a**2 + b**2))
        for row in rows:
            m.rows.add(10.0 ** int(rng.integers(-3, 8)) * row <= 0)
        if "switch" in self.classes:
            big = self._far(2) if rng.random() < 0.5 else self.unit[2] * self.reach(2)[1]
            m.rows.add(m.x[2] - float(self.offset[2]) <= float(big) * m.on)
        if "sos" in self.classes:
            m.either = pyo.SOSConstraint(rule=lambda m: [m.x[0], m.x[1]], sos=1)
        factor = 10.0 ** int(rng.integers(-3, 8)) * int(rng.choice([1, -1]))
        m.one = pf.FuzzyParam(initialize=(0.5, 1, 1.5))
        sense = pyo.minimize if factor > 0 else pyo.maximize
        m.cost = pyo.Objective(expr=factor * m.one * cost, sense=sense)
        return m, u, factor

    def by_scip(self):
        """The least cost in unit scale; inf if there is no plan."""
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams({"numerics/feastol": 1e-7, "limits/absgap": 1e-6, "limits/time": 60})
        u = [
            scip.addVar(lb=self.reach(j)[0], ub=self.reach(j)[1], vtype="I" if whole else "C")
            for j, whole in enumerate(self.whole)
        ]
        on, least = scip.addVar(vtype="B"), scip.addVar(lb=None)
        cost, rows = self.recipe(u, on, abs, lambda a, b: pyscipopt.sqrt(a * a + b * b))
        for row in (*rows, cost - least):
            scip.addCons(row <= 0)
        if "switch" in self.classes:
            scip.addCons(u[2] <= self.reach(2)[1] * on)
        if "sos" in self.classes:
            scip.addConsSOS1(u[:2])
        scip.setObjective(least)
        scip.optimize()
        assert scip.getStatus() in ("optimal", "gaplimit", "infeasible"), scip.getStatus()
        return math.inf if scip.getStatus() == "infeasible" else scip.getObjVal()

    def check_plan(self, u, on, value):
        """That the plan keeps every limit in unit scale, and has this value."""
        cost, rows = self.recipe(u, on, abs, math.hypot)
        rows += [self.low[j] - v for j, v in enumerate(u)]
        rows += [v - self.high[j] for j, v in enumerate(u) if self.kept[j] != "cost"]
        rows += [abs(v - round(v)) for v, whole in zip(u, self.whole, strict=True) if whole]
        rows += [u[2] * (1 - on)] * ("switch" in self.classes)
        rows += [min(u[:2])] * ("sos" in self.classes)
        assert max(rows) <= CLOSE, f"the plan misses a limit by {max(rows)}"
        assert abs(cost - value) <= CLOSE * max(1, abs(cost)), f"it costs {cost}, not {value}"


def verdict(seed, solver, **options):
    """The status, or "refused". Raises `AssertionError` if anything in the result is false."""
    draw = Draw.of(seed)
    (m, u, factor), least = draw.model(), draw.by_scip()
    try:
        result = pf.solve(m, solver=solver, raise_on_failure=False, time_limit=20, **options)
    except pf.UnsupportedModelError:
        return "refused"
    close = CLOSE * max(1, abs(least)) if math.isfinite(least) else 0
    assert result.status != "unbounded", "called unbounded"
    assert result.bound / factor <= least + close, f"a bound of {result.bound / factor} on {least}"
    if result.ranked_objective is not None:
        value = result.ranked_objective / factor
        draw.check_plan([pyo.value(v) for v in u], m.on.value or 0, value)
        assert result.status != "optimal" or abs(value - least) <= close, f"{value}, not {least}"
    return str(result.status)
