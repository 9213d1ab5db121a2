"""The Taylor model of a smooth program about one point, and its LP.

The merit of a point is its objective plus `price` times the sum of its rows' violations. The model
is that merit with the rows to first order, and the objective to first or second. Steps are in units
of `unit_steps`, and the functions in units of their first gradients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer
from pyomo_fuzzy.programs.arrays import Floats, Matrix, assemble, largest, refill, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.newton.refinement import Face

_WIDEST_COSTS = 1e7
_FARTHEST = 1e6  # radii: a row that is missed by more cannot be mended in one step anyway


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise gradient·s with row_lower ≤ matrix·s ≤ row_upper and lower ≤ s ≤ upper."""

    gradient: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    @cached_property
    def dense(self) -> Floats:
        return self.matrix.toarray()

    @cached_property
    def norms(self) -> Floats:
        """Each row's largest entry; 1 where it has none."""
        norms = largest(row_numbers(self.matrix), self.matrix.data, len(self.row_lower))
        return np.where(norms < tol.VANISHED, 1.0, norms)

    def weighted(self, weights: Floats) -> Floats:
        """The sum of the rows times these."""
        entries = self.matrix.data * weights[row_numbers(self.matrix)]
        return sums(self.matrix.indices, entries, len(self.gradient))

    def merits(self, steps: Floats, price: float, hessian: Matrix) -> Floats:
        """That of each row of `steps`."""
        rows, bends = (self.matrix @ steps.T).T, (steps * (hessian @ steps.T).T).sum(axis=1)
        missed = abs(rows - np.clip(rows, self.row_lower, self.row_upper)).sum(axis=1)
        return steps @ self.gradient + bends / 2 + price * missed

    def violation(self, step: Floats) -> float:
        rows = self.matrix @ step
        return float(abs(rows - np.clip(rows, self.row_lower, self.row_upper)).sum())

    def merit(self, step: Floats, price: float, hessian: Matrix | None = None) -> float:
        bend = 0.0 if hessian is None else step @ (hessian @ step) / 2
        return float(self.gradient @ step + bend + price * self.violation(step))


@dataclass(frozen=True, eq=False)
class Vertex:
    """The solution of a model's LP.

    Attributes:
        face: The limits that it lies on, those of the trust region aside.
        beyond: For each row, 1 or −1 if the step leaves it above or below its limits; else 0.
    """

    step: Floats
    face: Face
    beyond: Floats
    duals: Floats


def solve_lp(model: Model, radius: float, price: float | None, run: Run) -> Vertex | Answer:
    """The best step within `radius`, or else the solver's answer. No `price` is infinite."""
    (m, n), rows, norms = model.matrix.shape, row_numbers(model.matrix), model.norms
    matrix = refill(model.matrix, model.matrix.data / norms[rows])
    reach, own = sums(rows, abs(matrix.data), m) + 1, np.arange(m)
    lower, upper = (ends / (norms * radius) for ends in (model.row_lower, model.row_upper))
    lower = np.where(lower < -reach, -np.inf, np.minimum(lower, reach + _FARTHEST))
    upper = np.where(upper > reach, np.inf, np.maximum(upper, -reach - _FARTHEST))
    gradient = 0 * model.gradient if price is None else model.gradient
    costs = np.concatenate([gradient, *[norms * (1.0 if price is None else price)] * 2])
    unit = max(abs(gradient).max(), abs(costs).max() / _WIDEST_COSTS) if price else abs(costs).max()
    unit = unit or 1.0
    lp = LinearProgram(
        costs / unit,
        0.0,
        assemble(
            np.concatenate([rows, own, own]),
            np.concatenate([matrix.indices, n + own, n + m + own]),
            np.concatenate([matrix.data, np.ones(m), -np.ones(m)]),
            (m, n + 2 * m),
        ),
        lower,
        upper,
        np.append(np.maximum(model.lower / radius, -1.0), np.zeros(2 * m)),
        np.append(np.minimum(model.upper / radius, 1.0), np.full(2 * m, np.inf)),
        np.zeros(n + 2 * m, bool),
    )
    for attempt in range(3):
        answer = run.solve_lp(lp, attempt)
        if answer.x is not None or answer.cut_short:
            break
    if answer.x is None or answer.cut_short:
        return answer

    step, activity = np.clip(answer.x[:n], lp.lower[:n], lp.upper[:n]), matrix @ answer.x[:n]
    beyond = (activity > upper + tol.TIGHT) * 1.0 - (activity < lower - tol.TIGHT)
    at_bounds = _sides(step, model.lower / radius, model.upper / radius)
    duals = np.zeros(m) if answer.duals is None else answer.duals * unit / norms
    return Vertex(radius * step, Face(at_bounds, _sides(activity, lower, upper)), beyond, duals)


def _sides(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.where(abs(values - lower) <= tol.TIGHT, -1.0, abs(values - upper) <= tol.TIGHT)
