"""Random models with rules, and their optimum by one LP over all the corners of the data."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import pyomo_fuzzy as pf

ENTRIES, FIXED, LATER, ROWS = 3, 2, 3, 3


class Draw:
    """x is fixed, y adapts, and the state s is a weighted sum of y, less the first two entries."""

    def __init__(self, seed):
        r = np.random.default_rng(seed)
        self.unit = r.choice([1, 1, 1e-2, 1e4])
        widths = r.uniform(0.5, 3, (ENTRIES, 4)) * (r.random((ENTRIES, 4)) < [1, 0.9, 0.3, 1])
        self.corners = self.unit * np.cumsum(widths + np.array([2, 0, 0, 0]), axis=1)
        self.sees = r.random((LATER, ENTRIES)) < 0.6
        self.level = r.choice([0.1, 0.6, 0.8, 1])
        self.pieces, self.budget = [(1, None), (1, 1), (1, 1.5), (4, None)][seed % 4]
        self.is_worst = r.random() < 0.3
        self.flow, self.x_cost, self.y_cost = r.uniform(0.5, 1, LATER), *r.uniform(1, 3, (2, LATER))
        self.on_y = r.uniform(-1, 2, (ROWS, LATER))
        self.on_x = r.uniform(-0.2, 1, (ROWS, FIXED, ENTRIES)) * (r.random((ROWS, FIXED, 1)) < 0.6)
        self.need = r.uniform(-0.3, 1, (ROWS, ENTRIES))
        self.sense = r.choice([1, -1])

    def rows(self, data, x, y, s):
        """Each is to be at least 0."""
        by_x = [
            sum(self.on_x[i, j, k] * data[k] * x[j] for j in range(FIXED) for k in range(ENTRIES))
            for i in range(ROWS)
        ]
        by_y = [sum(self.on_y[i, j] * y[j] for j in range(LATER)) for i in range(ROWS)]
        need = [sum(self.need[i, k] * data[k] for k in range(ENTRIES)) for i in range(ROWS)]
        return [*(by_x[i] + by_y[i] - need[i] for i in range(ROWS)), s, *y]

    def state(self, data, y):
        return sum(self.flow[j] * y[j] for j in range(LATER)) - data[0] - data[1] / 2

    def cost(self, data, x, y, s):
        now = sum(self.x_cost[j] * (data[2] + self.unit * data[-1]) * x[j] for j in range(FIXED))
        return now + sum(self.y_cost[j] * y[j] for j in range(LATER)) + s / 2

    def model(self):
        m = pyo.ConcreteModel()
        m.d = pf.FuzzyParam(range(ENTRIES), initialize=list(map(tuple, self.corners)))
        m.x = pyo.Var(range(FIXED), bounds=(-1, 4))
        m.y, m.s = pyo.Var(range(LATER), bounds=(0, None)), pyo.Var(bounds=(0, None))
        data, y = [*m.d.values(), 1], list(m.y.values())
        m.flow = pyo.Constraint(expr=m.s == self.state(data, y))
        m.row = pyo.Constraint(range(ROWS), rule=lambda m, i: self.rows(data, m.x, y, m.s)[i] >= 0)
        m.cost = pyo.Objective(
            expr=self.sense * self.cost(data, m.x, y, m.s), sense=int(self.sense)
        )
        treatment = pf.Necessity(self.level, self.budget)
        return m, {
            "ranking" if self.is_worst else "constraints": treatment,
            "states": [m.s],
            "adaptive": {m.y: lambda j: [m.d[k] for k in np.flatnonzero(self.sees[j]).tolist()]},
            "pieces": self.pieces,
        }

    def ends(self, k, share, level=None):
        (a, b, c, d), share = self.corners[k], share * (level or self.level)
        return b - share * (b - a), c + share * (d - c)

    def breaks(self, k):
        shares = np.linspace(0, 1, self.pieces // 2 + 1) if self.pieces > 1 else [1]
        return np.unique([self.ends(k, share) for share in shares])

    def scenarios(self, for_bounds=False):
        """All the vertices of the protected data, and with pieces all the breaks.

        The bounds of y hold for all data.
        """
        level = 1 if for_bounds else self.level
        if self.budget is None or for_bounds:
            points = ([*self.breaks(k), *self.ends(k, 1, level)] for k in range(ENTRIES))
            return np.array(list(itertools.product(*map(np.unique, points))))
        found = []
        for shares in itertools.product({0, self.budget % 1, 1}, repeat=ENTRIES):
            if sum(shares) <= self.budget:
                found += itertools.product(*(self.ends(k, own) for k, own in enumerate(shares)))
        return np.unique(found, axis=0)

    def functions(self, k, values):
        """The entry, and a hat on each inner break."""
        points = self.breaks(k)
        hats = [np.interp(values, points, own) for own in np.eye(len(points))[1:-1]]
        return np.array([np.asarray(values) / self.unit, *hats])

    def _mean_functions(self, k):
        """The trapezoid rule is exact, since the breaks are among these levels."""
        a, b, c, d = self.corners[k]
        shares = np.linspace(0, 1, 21)
        values = self.functions(k, b - shares * (b - a)) + self.functions(k, c + shares * (d - c))
        return (values[:, 1:] + values[:, :-1]).sum(axis=1) / 80

    def _linear(self, data, functions):
        """The rows and the cost over (1, x, the rules' numbers)."""
        parts = [np.concatenate([[1], *itertools.compress(functions, own)]) for own in self.sees]
        starts = np.cumsum([1 + FIXED, *map(len, parts)])
        one, y = np.eye(starts[-1]), np.zeros((LATER, starts[-1]))
        for j, part in enumerate(parts):
            y[j, starts[j] : starts[j + 1]] = self.unit * part
        x, data = one[1 : 1 + FIXED], [*data, 1]
        zero = np.zeros_like(y)
        s = self.state(np.zeros(ENTRIES), y) + self.state(data, zero[:, 0]) * one[0]
        at_0 = np.array(self.rows(data, np.zeros(FIXED), zero[:, 0], 0.0))
        rows = np.array(self.rows(data, x, y, s)) - at_0[:, None] + np.outer(at_0, one[0])
        return rows / self.unit, self.cost(data, x, y, s) / self.unit

    def optimum(self):
        """inf if there is no plan."""
        every, widest = (
            [
                self._linear(data, [self.functions(k, [own])[:, 0] for k, own in enumerate(data)])
                for data in self.scenarios(for_bounds)
            ]
            for for_bounds in (False, True)
        )
        means = [self._mean_functions(k) for k in range(ENTRIES)]
        mean_rows, mean_cost = self._linear(self.corners.mean(axis=1), means)
        rows = [rows for rows, _ in every] + [rows[-LATER:] for rows, _ in widest]
        rows = np.vstack(rows if self.is_worst else [mean_rows, *rows])
        costs = np.array([cost for _, cost in every] if self.is_worst else [mean_cost])
        table = np.block([[-rows, np.zeros((len(rows), 1))], [costs, -np.ones((len(costs), 1))]])
        bounds = [(-1, 4)] * FIXED + [(None, None)] * (table.shape[1] - 1 - FIXED)
        found = linprog(np.eye(len(bounds))[-1], table[:, 1:], -table[:, 0], bounds=bounds)
        return {0: found.fun and found.fun * self.unit, 2: math.inf, 3: -math.inf}[found.status]
