"""Quadratic programs as plain arrays, and the ways to hand them to the library."""

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC

from pyomo_fuzzy import FuzzyParam, Triangular
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.terms import Terms


@dataclass
class QP:
    """Minimise ½x'Px + q'x + r with low <= Ax <= high and lower <= x <= upper.

    Each (H, a, b) of `balls` adds the row ½x'Hx + a'x <= b.
    """

    P: sp.csr_array
    q: np.ndarray
    r: float
    A: sp.csr_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray = None
    balls: list = field(default_factory=list)

    def __post_init__(self):
        self.P, self.A = sp.csr_array(self.P), sp.csr_array(self.A)
        if self.integer is None:
            self.integer = np.zeros(len(self.q), bool)

    def value(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x + self.r

    def violation(self, x):
        """The worst miss of a row or bound, over 1 + |row|·|x|."""
        activity, size = np.append(self.A @ x, x), 1 + np.append(abs(self.A) @ abs(x), abs(x))
        inside = np.clip(
            activity, np.append(self.low, self.lower), np.append(self.high, self.upper)
        )
        misses = [*(abs(activity - inside) / size), *abs(x - np.round(x))[self.integer]]
        misses += [(x @ H @ x / 2 + a @ x - b) / (1 + abs(b)) for H, a, b in self.balls]
        return max(misses)

    def program(self):
        upper = sp.coo_array(sp.triu(self.P))
        terms = Terms(len(self.q), np.column_stack([upper.row, upper.col]).astype(int))
        halves = np.where(upper.row == upper.col, 0.5, 1) * upper.data
        shape, A = (len(self.low), len(terms)), self.A
        rows = sp.csr_array((A.data, A.indices + terms.first_variable, A.indptr), shape=shape)
        return CrispProgram(
            *(terms, np.concatenate([[self.r], halves, self.q]), 1, rows, self.low, self.high),
            *(np.arange(len(self.low)), self.lower, self.upper, self.integer),
        )

    def model(self, fuzzy=True):
        """A Pyomo model. Each fuzzy coefficient has the rank of the crisp one, and another mode."""
        with PauseGC():
            m = pyo.ConcreteModel()
            m.x = pyo.Var(range(len(self.q)))
            x = list(m.x.values())
            for var, low, high, whole in zip(x, self.lower, self.upper, self.integer, strict=True):
                var.bounds = _limit(low), _limit(high)
                var.domain = pyo.Integers if whole else pyo.Reals
            entries = sp.coo_array(self.P)
            pairs = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
            P = {pair: v for pair, v in zip(pairs, entries.data.tolist(), strict=True) if v}
            q = {j: v for j, v in enumerate(self.q.tolist()) if v}
            if fuzzy:
                P = m.P = FuzzyParam(list(P), initialize={k: fuzzified(v) for k, v in P.items()})
                q = m.q = FuzzyParam(list(q), initialize={k: fuzzified(v) for k, v in q.items()})
            m.cost = pyo.Objective(
                expr=0.5 * sum(v * x[i] * x[j] for (i, j), v in P.items())
                + sum(v * x[j] for j, v in q.items())
                + float(self.r)
            )
            m.rows = pyo.ConstraintList()
            for k, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
                span = slice(*self.A.indptr[k : k + 2])
                row = zip(self.A.indices[span].tolist(), self.A.data[span].tolist(), strict=True)
                body = sum(a * x[j] for j, a in row) if span.stop > span.start else 0 * x[0]
                if np.isfinite(low) or np.isfinite(high):
                    m.rows.add(
                        body == float(low) if low == high else (_limit(low), body, _limit(high))
                    )
            for H, a, b in self.balls:
                square = sum(
                    float(H[i, j]) * x[i] * x[j] for i, j in zip(*H.nonzero(), strict=True)
                )
                m.rows.add(square / 2 + sum(float(v) * x[j] for j, v in enumerate(a)) <= float(b))
        return m

    def point(self, model):
        """The model's values, with any that no function uses put inside their bounds."""
        x = np.array([var.value for var in model.x.values()], float)
        return np.where(np.isnan(x), np.clip(0, self.lower, self.upper), x)


def fuzzified(value):
    spread = 0.02 * abs(value)
    return Triangular(value - 2 * spread, value - spread, value + 4 * spread)


def _limit(value):
    return float(value) if np.isfinite(value) else None
