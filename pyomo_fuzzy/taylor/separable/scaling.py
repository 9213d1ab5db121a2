"""Change the units of variables, rows and objective, so that absolute tolerances mean something."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from pyomo_fuzzy.arrays import Floats, largest, refill, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Candidate, Step
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Curves, Norms, Problem

Terms = TypeVar("Terms", Curves, Norms)

_PASSES = 4  # rounds of geometric scaling of rows and columns
_LARGE = 1e3  # values up to this size are left alone, since tolerances are kind to them
_SPAN = 4.0  # units in the range of a variable of a non-convex block
_WIDEST_ROW = 1e12  # the largest scaled entry of a row with integers; HiGHS refuses 1e15


@dataclass(frozen=True, eq=False)
class Scaling:
    """The units of a scaled problem.

    Attributes:
        columns: x = columns·(scaled x); shape (n,).
        rows: The factor of each row, shape (m,).
        objective: The factor of the objective.
    """

    columns: Floats
    rows: Floats
    objective: float

    def apply(self, problem: Problem) -> Problem:
        """Return the problem in the scaled units.

        Each variable is divided by its entry of `columns`, each row is multiplied by its entry of
        `rows`, and the objective by `objective`.
        """
        hessian = problem.hessian
        units = self.columns[row_numbers(hessian)] * self.columns[hessian.indices]
        return Problem(
            problem.linear.rescaled(self.columns, self.rows, self.objective),
            refill(hessian, self.objective * units * hessian.data),
            self._curves(problem.squares),
            self._curves(problem.others),
            self._curves(problem.norms) if len(problem.norms) else problem.norms,
        )

    def _curves(self, curves: Terms) -> Terms:
        """Return curves or norms in the scaled variables, weighted by their owners' factors.

        `columns` has the variables' units. A term's owner is the row that it is in, or −1 for the
        objective, and `rows` and `objective` are their factors.
        """
        forms = refill(curves.forms, curves.forms.data * self.columns[curves.forms.indices])
        weight = curves.weight * np.append(self.rows, self.objective)[curves.owner]
        return replace(curves, forms=forms, weight=weight)

    def restore(self, candidate: Candidate) -> Candidate:
        """Convert a candidate on the scaled problem to the original units.

        The scaled problem has the variables x/columns, its rows times `rows`, and its objective
        times `objective`.
        """
        x, duals, ray = candidate.x, candidate.duals, candidate.ray
        return replace(
            candidate,
            x=None if x is None else x * self.columns,
            value=candidate.value / self.objective,
            bound=candidate.bound / self.objective,
            duals=None if duals is None else duals * self.rows / self.objective,
            ray=None if ray is None else (ray[0] * self.columns, ray[1] * self.columns),
            steps=tuple(map(self.restore_step, candidate.steps)),
        )

    def restore_step(self, step: Step) -> Step:
        """Convert an iteration on the scaled problem, and its LP, to the original units."""
        centre, point = step.centre * self.columns, step.point * self.columns
        value, bound = step.value / self.objective, step.bound / self.objective
        return Step(centre, point, value, bound, partial(self._restore_lp, step.lp), step.remark)

    def _restore_lp(self, build: Callable[[], LinearProgram]) -> LinearProgram:
        """Call `build` for a scaled LP, and return that in the original units.

        The LP begins with the problem's own rows and columns, whose factors `rows` and units
        `columns` are undone. Those that a relaxation has added after them keep their scale.
        """
        lp = build()
        rows, columns = np.ones(len(lp.row_lower)), np.ones(len(lp.cost))
        rows[: len(self.rows)], columns[: len(self.columns)] = 1 / self.rows, 1 / self.columns
        return lp.rescaled(columns, rows, 1 / self.objective)


def typical(values: Floats) -> float:
    """Return the geometric mean of the finite magnitudes that are not negligible; 1 if none."""
    sizes = abs(values)
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    sizes = sizes[sizes >= tol.NEGLIGIBLE * sizes.max(initial=0.0)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0


def choose_scaling(problem: Problem, spans: Floats | None = None) -> Scaling:
    """Choose units that do not depend on a factor by which a row or the objective was multiplied.

    `spans` has the range of each variable of a non-convex block, and 0 for the others. Chords reach
    over that whole range, so it sets the variable's unit.

    Continuous variables get powers of 2 that balance the matrix, and integers keep the unit 1. Each
    row's largest continuous entry becomes about 1, and so does the objective's typical coefficient.
    """
    lp = problem.linear
    columns = _balanced_columns(problem)
    size = _size_of_variables(problem, columns, _row_units(problem, columns))
    spans = np.zeros(len(columns)) if spans is None else spans
    spanned = (spans > 0) & (spans < np.inf)
    columns = np.where(spanned, spans / _SPAN, columns * size)
    if problem.has_nonlinear_rows:
        columns = _with_tiny_raised(problem, columns)
    columns = np.where(lp.integer, 1.0, 2 ** np.round(np.log2(columns)))  # exact to undo
    slopes = [lp.cost * columns, problem.hessian.diagonal() * columns**2]
    if spanned.any():
        hessian = problem.hessian
        slopes.append(hessian.data * columns[row_numbers(hessian)] * columns[hessian.indices])
    slopes.append(_slopes(problem.others, columns)[problem.others.owner == OBJECTIVE])
    slopes.append(_norm_slopes(problem.norms, columns)[problem.norms.owner == OBJECTIVE])
    return Scaling(columns, _row_units(problem, columns), 1 / typical(np.concatenate(slopes)))


def _balanced_columns(problem: Problem) -> Floats:
    """Return column units that bring the continuous entries near 1, shape (n,).

    They are near in the least-squares sense of their logarithms.
    """
    lp, (m, n) = problem.linear, problem.linear.matrix.shape
    rows, columns, values = row_numbers(lp.matrix), lp.matrix.indices, abs(lp.matrix.data)
    used = ~lp.integer[columns] & (values > tol.NEGLIGIBLE * largest(rows, values, m)[rows])
    rows, columns, logs = rows[used], columns[used], np.log(values[used])
    per_row, per_column = np.bincount(rows, minlength=m), np.bincount(columns, minlength=n)
    shift = np.zeros(n)
    for _ in range(_PASSES):
        row_shift = -sums(rows, logs + shift[columns], m) / np.maximum(per_row, 1)
        shift = -sums(columns, logs + row_shift[rows], n) / np.maximum(per_column, 1)
    return np.exp(shift)


def _with_tiny_raised(problem: Problem, columns: Floats) -> Floats:
    """Raise the unit in `columns` of an unbounded linear variable that is tiny in all its rows.

    That happens where the rows' curves set their scale.
    """
    lp, rows = problem.linear, _row_units(problem, columns)
    entries = lp.matrix.data * rows[row_numbers(lp.matrix)] * columns[lp.matrix.indices]
    sizes = largest(lp.matrix.indices, entries, len(columns))
    sizes[problem.curves.forms.indices] = sizes[problem.norms.forms.indices] = 1.0
    is_unseen = (sizes > 0) & (sizes < tol.SOLVER_FEASIBILITY) & np.isinf(lp.upper - lp.lower)
    return columns / np.where(is_unseen, sizes, 1.0)


def _slopes(curves: Curves, columns: Floats) -> Floats:
    """Return the size of each curve's slope a unit step from x = 0, in the units `columns`.

    A curve is weight·φ(y) with y = forms·x + offset, and `columns`, shape (n,), has the variables'
    units. The result, shape (curves,), is |weight·φ′| times the most that y moves in one unit. For
    exp and log, φ′ is taken at y = 1.
    """
    forms = curves.forms
    step = largest(row_numbers(forms), forms.data * columns[forms.indices], len(curves))
    y = np.where(curves.kind == Kind.POWER, abs(curves.offset) + step, 1.0)
    return abs(curves.at(y, 1)) * step


def _norm_slopes(norms: Norms, columns: Floats) -> Floats:
    """Return the size of each norm's slope, in the units `columns`."""
    entries = norms.forms.data * columns[norms.forms.indices]
    return abs(norms.weight) * largest(norms.group[row_numbers(norms.forms)], entries, len(norms))


def _row_units(problem: Problem, columns: Floats) -> Floats:
    """Return each row's factor: 1 over its largest continuous entry, or its least integer one.

    A big-M beside a binary then stays big, and does not shrink the rest below the tolerance.

    The entries are taken in the variables' units `columns`, shape (n,), and the result has shape
    (m,). The slopes of a row's curves and norms count as continuous entries, up to the size of its
    limit.
    """
    lp, others, m = problem.linear, problem.others, len(problem.linear.row_lower)
    rows, values = row_numbers(lp.matrix), lp.matrix.data * columns[lp.matrix.indices]
    integer = lp.integer[lp.matrix.indices] & (values != 0)
    size = largest(rows[~integer], values[~integer], m)
    inverse = largest(rows[integer], 1 / values[integer], m)
    step = np.divide(1, inverse, out=np.zeros(m), where=inverse > 0)
    if problem.has_nonlinear_rows:
        limit = np.minimum(abs(lp.row_lower), abs(lp.row_upper))
        # Beside an integer's step, a limit of about 0 says nothing of the row's size.
        reach = np.where(limit < tol.SOLVER_FEASIBILITY * step, step, limit)
        slopes = largest(others.owner + 1, _slopes(others, columns), m + 1)[1:]
        of_norms = largest(problem.norms.owner + 1, _norm_slopes(problem.norms, columns), m + 1)
        slopes = np.maximum(slopes, of_norms[1:])
        size = np.maximum(size, np.where(limit > 0, np.minimum(slopes, reach), slopes))
    if integer.any():
        size = np.where(size > 0, size, np.where(step > 0, step, 1.0))
        size = np.maximum(size, largest(rows, values, m) / _WIDEST_ROW)
    return 1 / np.where(size > 0, size, 1.0)


def _size_of_variables(problem: Problem, columns: Floats, rows: Floats) -> float:
    """Return a common factor for the continuous variables' units, or 1 if the data suggest none.

    There are three hints of a variable's size: the median of the rows' limits, of the bounds, and
    of the minimisers cost/curvature of the squares. All are taken under the units `columns`, shape
    (n,), and the row factors `rows`, shape (m,). The factor is above 1 only if every hint exceeds
    `_LARGE`, since large bounds often stand in for infinity.
    """
    lp = problem.linear
    free = ~lp.integer
    curvature = problem.hessian.diagonal()
    squared = free & (curvature != 0)
    has_integers_only = (abs(lp.matrix) @ free == 0) & (abs(lp.matrix) @ lp.integer > 0)
    has_integers_only[problem.others.owner[problem.others.owner != OBJECTIVE]] = False
    limits = (np.array([lp.row_lower, lp.row_upper]) * rows)[:, ~has_integers_only].ravel()
    turning = lp.cost[squared] / (curvature * columns)[squared]
    bounds = np.concatenate([(lp.lower / columns)[free], (lp.upper / columns)[free]])
    if len(problem.others):  # a small bound there only keeps a variable off a pole
        bounds = (np.maximum(abs(lp.lower), abs(lp.upper)) / columns)[free]

    sizes = [np.sort(abs(v[np.isfinite(v) & (v != 0)])) for v in (limits, bounds, turning)]
    noise = min(tol.SOLVER_NOISE, tol.NEGLIGIBLE * max(size.max(initial=0.0) for size in sizes))
    sizes = [size[size > noise] for size in sizes]
    hints = sorted(size[(len(size) - 1) // 2] for size in sizes if len(size))
    if not hints:
        return 1.0
    if len(sizes[0]) and hints[0] > _LARGE:
        return max(min(hints[0] / _LARGE, sizes[0][0] * _LARGE), 1.0)  # keeps the least in sight
    return min(hints[(len(hints) - 1) // 2], 1.0)
