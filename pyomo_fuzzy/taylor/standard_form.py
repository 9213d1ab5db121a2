"""The separable form of a program: an LP, plus norms and functions of one linear form each.

A *curve* is weight·φ(y), where φ is a power, exp or log and y is one linear form of x. Each curve
or norm is added to its *owner*: a row, or the `OBJECTIVE`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    largest,
    refill,
    row_numbers,
    stacked,
    sums,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Kind, derivative
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import LARGE

_NO_FORMS = Matrix((0, 0))

OBJECTIVE = -1


@dataclass(frozen=True, eq=False)
class Norms:
    """Terms weight·‖y‖, where y is a vector of linear forms of x.

    Attributes:
        forms: The entries of all the vectors y are forms·x + offset; shape (entries, n).
        offset: Shape (entries,).
        group: The norm that each entry belongs to, shape (entries,).
        weight: Shape (norms,).
        owner: The row that each norm is added to, or `OBJECTIVE`; shape (norms,).
    """

    forms: Matrix = field(default_factory=lambda: _NO_FORMS)
    offset: Floats = field(default_factory=lambda: np.empty(0))
    group: Ints = field(default_factory=lambda: np.empty(0, int))
    weight: Floats = field(default_factory=lambda: np.empty(0))
    owner: Ints = field(default_factory=lambda: np.empty(0, int))

    def __len__(self) -> int:
        return len(self.weight)

    def only(self, keep: Mask) -> Norms:
        """Return the norms at which the mask `keep` is true.

        `keep` has shape (norms,). `group` gives the norm of each row of `forms`, and is renumbered.
        """
        kept = np.flatnonzero(keep[self.group])
        group = (np.cumsum(keep) - 1)[self.group[kept]]
        weight, owner = self.weight[keep], self.owner[keep]
        return Norms(self.forms[kept], self.offset[kept], group, weight, owner)

    def in_units(self, shift: Floats, unit: Floats) -> tuple[Norms, Floats]:
        """Rewrite the norms in (x − shift)/unit, each divided by its largest coefficient.

        Returns the new norms and those divisors, shape (norms,).

        `shift` and `unit` have shape (n,). A norm is ‖y‖ over its rows of y = forms·x + offset, and
        `group` gives the norm of each row.
        """
        if not len(self):
            return self, np.empty(0)
        forms = Matrix(self.forms @ sp.diags_array(unit))
        size = largest(self.group[row_numbers(forms)], forms.data, len(self))
        size[size == 0] = 1.0
        forms = Matrix(sp.diags_array(1 / size[self.group]) @ forms)
        offset = (self.forms @ shift + self.offset) / size[self.group]
        return replace(self, forms=forms, offset=offset), size

    def directions(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each ‖y‖ at `x`, shape (norms,), and the entries of y/‖y‖, shape (entries,).

        At y = 0 the direction is 0, which is a subgradient.

        The entries of all the vectors are y = forms·x + offset, and `group` gives the norm of each.
        """
        y, size = self.forms @ x + self.offset, abs(self.forms) @ abs(x) + abs(self.offset)
        lengths = np.sqrt(sums(self.group, y * y, len(self)))
        real = lengths > tol.SOLVE_ERROR * sums(self.group, size, len(self))
        return lengths, y / np.where(real, lengths, np.inf)[self.group]

    def gradients(self, directions: Floats) -> Matrix:
        """Return the gradient in x of each ‖y‖, shape (norms, n), given the entries of y/‖y‖.

        `directions` has one value for each row of `forms`, and `group` gives the norm of each row.
        """
        count = len(self.group)
        return assemble(self.group, np.arange(count), directions, (len(self), count)) @ self.forms

    def hessian(self, x: Floats, multipliers: Floats) -> Matrix:
        """Return the Hessian of Σ multiplier·‖y‖ at `x`, shape (n, n).

        That of one norm is (F′F − ∇∇′)/‖y‖, with F its forms and ∇ its gradient.

        `multipliers` has shape (norms,). A norm at y = 0 adds nothing.
        """
        lengths, directions = self.directions(x)
        has_direction = sums(self.group, abs(directions), len(self)) > 0
        factors = multipliers / np.where(has_direction, lengths, np.inf)
        slopes = self.gradients(directions)
        outer = self.forms.T @ sp.diags_array(factors[self.group]) @ self.forms
        return Matrix(outer - slopes.T @ sp.diags_array(factors) @ slopes)


@dataclass(frozen=True, eq=False)
class Curves:
    """Terms weight·φ(y) with y = forms·x + offset. A square is the power 2.

    `forms` has shape (curves, n), and every other field (curves,).

    Attributes:
        kind: The `Kind` of φ; `exponent` is used if that is a power.
        owner: The row that the term is added to, or `OBJECTIVE`.
        low: With `high`, a range in which y lies at every feasible point.
    """

    forms: Matrix
    offset: Floats
    kind: Ints
    exponent: Floats
    weight: Floats
    owner: Ints
    low: Floats
    high: Floats

    @classmethod
    def squares(cls, forms: Matrix, weight: float, owner: int = OBJECTIVE) -> Curves:
        """Build the terms weight·(form·x)², one for each row of `forms`."""
        values = (0.0, int(Kind.POWER), 2.0, weight, owner, -np.inf, np.inf)
        return cls(forms, *(np.full(forms.shape[0], value) for value in values))

    @classmethod
    def joined(cls, parts: list[Curves], variables: int) -> Curves:
        """Concatenate sets of curves over this many `variables`. There may be none."""
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls.squares(stacked([], variables), 0.5)
        arrays = [np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[1:]]
        return cls(stacked([part.forms for part in parts], variables), *arrays)

    def __len__(self) -> int:
        return len(self.weight)

    def only(self, keep: Mask) -> Curves:
        """Return the curves at which the mask `keep` is true."""
        index = np.flatnonzero(keep)
        return Curves(*(getattr(self, f.name)[index] for f in fields(self)))

    @cached_property
    def is_square(self) -> Mask:
        return (self.kind == Kind.POWER) & (self.exponent == 2)

    @cached_property
    def one_sided(self) -> Mask:
        """Which curves are used on y ≥ 0 only: logarithms, and all but positive even powers."""
        even = (self.exponent > 0) & (self.exponent % 2 == 0)
        return (self.kind == Kind.LOG) | ((self.kind == Kind.POWER) & ~even)

    @cached_property
    def steep(self) -> Mask:
        """Which curves have an infinite slope at y = 0, as log y and √y do."""
        return self.one_sided & (self.exponent < 1)

    @cached_property
    def unit(self) -> Floats:
        """For each curve, the most that y moves when one variable moves by 1; or 1 if none does."""
        size = largest(row_numbers(self.forms), self.forms.data, len(self))
        return np.where(size > 0, size, 1.0)

    @property
    def has_ranges(self) -> bool:
        """Whether each concave square has the finite range that its chords need."""
        return bool(np.isfinite((self.high - self.low)[self.weight < 0]).all())

    def arguments(self, x: Floats) -> Floats:
        """Return each curve's y at `x`, shape (curves,)."""
        return self.forms @ x + self.offset

    def at(self, y: Floats, order: int = 0, which: Any = slice(None)) -> Floats:
        """Return weight·φ(y), or its derivative of this `order`.

        `which` indexes the curve that each entry of `y` is for; by default there is one entry for
        each curve.

        φ is a power, exp or log. Where it is used on y ≥ 0 only (`one_sided`), y is kept just above
        0.
        """
        y = np.where(self.one_sided[which], np.maximum(y, tol.JUST_POSITIVE), y)
        return self.weight[which] * derivative(self.kind[which], self.exponent[which], y, order)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A problem's functions and first derivatives at `x`.

    Each `*_size` is the sum of the magnitudes that were added up to give the figure beside it,
    which is the scale of its rounding error.
    """

    x: Floats
    value: float
    value_size: float
    gradient: Floats
    gradient_size: Floats
    activity: Floats
    activity_size: Floats
    jacobian: Matrix


@dataclass(frozen=True, eq=False)
class Refined:
    """A point that is stationary on its face and breaks no limit outside that face."""

    at: Expansion
    duals: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the objective of `linear` + ½x′·hessian·x, with `others` added to their owners.

    `squares` is the same ½x′·hessian·x, as a sum of squares. LPs use the squares; values are
    computed from the Hessian, which is sparser and has not been through a factorisation.
    Everything is convex except squares of negative weight.

    Attributes:
        others: The curves of the rows, and those of the objective that are no part of `hessian`.
        norms: Added to their owners too.
    """

    linear: LinearProgram
    hessian: Matrix
    squares: Curves
    others: Curves
    norms: Norms = field(default_factory=Norms)

    @classmethod
    def from_lp(cls, lp: LinearProgram) -> Problem:
        """Wrap an LP as a problem with no nonlinear term."""
        n = len(lp.cost)
        none = Curves.joined([], n)
        return cls(lp, Matrix((n, n)), none, none)

    @cached_property
    def curves(self) -> Curves:
        """All curves: `squares`, and then `others`."""
        return Curves.joined([self.squares, self.others], len(self.linear.cost))

    @cached_property
    def concave(self) -> Mask:
        """Which of `curves` need chords in place of tangents."""
        return np.append(self.squares.weight < 0, np.zeros(len(self.others), bool))

    @cached_property
    def is_convex(self) -> bool:
        """Whether a stationary point is optimal: continuous, with no concave square."""
        return not (self.linear.integer.any() or self.concave.any())

    @property
    def is_linear(self) -> bool:
        return not len(self.curves) and not len(self.norms)

    @property
    def is_quadratic(self) -> bool:
        return not len(self.others) and not len(self.norms)

    @property
    def is_large_lp(self) -> bool:
        return self.is_linear and sum(self.linear.matrix.shape) >= LARGE

    @property
    def is_convex_qp(self) -> bool:
        return self.is_convex and self.is_quadratic

    @cached_property
    def has_nonlinear_rows(self) -> bool:
        return bool((np.append(self.others.owner, self.norms.owner) != OBJECTIVE).any())

    @cached_property
    def _magnitudes(self) -> tuple[Matrix, Matrix]:
        """The absolute values of the Hessian and of the rows' matrix, to size rounding errors."""
        matrix = self.linear.matrix
        return refill(self.hessian, abs(self.hessian.data)), refill(matrix, abs(matrix.data))

    def rows_only(self) -> Problem:
        """Return the problem with its feasible set unchanged and its objective set to 0.

        Of the curves (`others`) and the norms, it keeps those that belong to rows.
        """
        empty = Problem.from_lp(replace(self.linear, cost=0 * self.linear.cost, constant=0.0))
        norms = self.norms.only(self.norms.owner != OBJECTIVE) if len(self.norms) else self.norms
        return replace(empty, others=self.others.only(self.others.owner != OBJECTIVE), norms=norms)

    def expand(self, x: Floats) -> Expansion:
        """Evaluate the objective, the rows and their first derivatives at `x`, shape (n,).

        The objective is constant + cost·x + ½x′·hessian·x, and the rows' activity is matrix·x. Each
        curve and norm is added to its owner: a row, or the objective (−1). Each `*_size` is the sum
        of the magnitudes of the terms, which is the scale of the rounding error.
        """
        lp = self.linear
        hx, hx_size = self.hessian @ x, self._magnitudes[0] @ abs(x)
        value = lp.constant + (lp.cost + hx / 2) @ x
        value_size = abs(lp.constant) + (abs(lp.cost) + hx_size / 2) @ abs(x)
        gradient, gradient_size = lp.cost + hx, abs(lp.cost) + hx_size
        activity, activity_size = lp.matrix @ x, self._magnitudes[1] @ abs(x)
        jacobian = lp.matrix
        m, n = lp.matrix.shape
        for owners, heights, gradients in self._nonlinear_parts(x):
            totals, sizes = (sums(owners + 1, v, m + 1) for v in (heights, abs(heights)))
            value, activity = value + totals[0], activity + totals[1:]
            value_size, activity_size = value_size + sizes[0], activity_size + sizes[1:]
            owner = owners[row_numbers(gradients)]
            columns, entries = gradients.indices, gradients.data
            in_cost, in_row = owner == OBJECTIVE, owner != OBJECTIVE
            gradient = gradient + sums(columns[in_cost], entries[in_cost], n)
            gradient_size = gradient_size + sums(columns[in_cost], abs(entries[in_cost]), n)
            jacobian = jacobian + assemble(owner[in_row], columns[in_row], entries[in_row], (m, n))
        return Expansion(
            x, value, value_size, gradient, gradient_size, activity, activity_size, jacobian
        )

    def _nonlinear_parts(self, x: Floats) -> Iterator[tuple[Ints, Floats, Matrix]]:
        """Yield (owners, values, gradients) at `x` for the curves in `others`, then the norms.

        For k terms the shapes are (k,), (k,) and (k, n).

        A curve is weight·φ(a·x + b), for a power, exp or log φ. A term's owner is the row that it
        is added to, or −1 for the objective.
        """
        if len(others := self.others):
            y, forms = others.arguments(x), others.forms
            slopes = others.at(y, 1)[row_numbers(forms)]
            yield others.owner, others.at(y), refill(forms, forms.data * slopes)
        if len(norms := self.norms):
            lengths, directions = norms.directions(x)
            gradients = norms.gradients(directions * norms.weight[norms.group])
            yield norms.owner, norms.weight * lengths, gradients

    def taylor_lp(self, at: Expansion) -> LinearProgram:
        """Return the LP in which the objective and each row are their tangents at `at.x`."""
        shift = at.activity - at.jacobian @ at.x
        return replace(
            self.linear,
            cost=at.gradient,
            constant=at.value - float(at.gradient @ at.x),
            matrix=at.jacobian,
            row_lower=self.linear.row_lower - shift,
            row_upper=self.linear.row_upper - shift,
        )

    def lagrangian_hessian(self, x: Floats, duals: Floats) -> Matrix:
        """Return the Hessian of the Lagrangian at `x` for the rows' `duals`, shape (n, n).

        Each curve and norm counts with its convex sign, even if its dual has the wrong one.

        `duals` has shape (m,). `hessian` is the objective's quadratic part, and `others` are the
        further curves weight·φ(a·x + b), each in the row `owner` or in the objective.
        """
        others, norms, hessian = self.others, self.norms, self.hessian
        multipliers = np.append(duals, 1.0)  # the index OBJECTIVE picks the 1
        if len(norms):
            hessian = hessian + norms.hessian(x, abs(multipliers[norms.owner] * norms.weight))
        if not len(others):
            return hessian
        curvatures = abs(multipliers[others.owner] * others.at(others.arguments(x), 2))
        scaled = refill(others.forms, others.forms.data * curvatures[row_numbers(others.forms)])
        return Matrix(hessian + others.forms.T @ scaled)

    def violations(self, at: Expansion) -> Floats:
        """Return each row's violation as a share of its terms: + above its limits, − below."""
        inside = np.clip(at.activity, self.linear.row_lower, self.linear.row_upper)
        return (at.activity - inside) / (at.activity_size + abs(inside) + tol.ROW_FLOOR)

    def nearest_in_box(self, x: Floats) -> Floats:
        """Round the integers of `x`, and clip it to the bounds."""
        lp = self.linear
        return np.clip(np.where(lp.integer, np.round(x), x), lp.lower, lp.upper)


class NotConvex(Unsupported):
    """The program has no separable convex form. Another method may still solve it."""


def origin_of(program: CrispProgram, owner: int) -> int | None:
    """Return the constraint that row `owner` stands for, or None for the objective."""
    return None if owner == OBJECTIVE else int(program.origin[owner])


def sides_of(program: CrispProgram) -> Floats:
    """Return the direction of the objective and of each row, shape (1 + m,).

    It is 1 for the objective and a ≤ row, −1 for a ≥ row, and 0 for a row with two limits or none.
    """
    return np.append(1.0, np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower))


def side_of(program: CrispProgram, row: int) -> int:
    """Return 1 if a row's function must be convex, −1 if concave, and 0 if it has no limit.

    `row` may be `OBJECTIVE`. Raises `NotConvex` if it has two limits.
    """
    if row == OBJECTIVE:
        return 1
    below, above = np.isfinite(program.row_lower[row]), np.isfinite(program.row_upper[row])
    if below and above:
        raise NotConvex(
            "{place} is a nonlinear equality or range, so its feasible set is not convex.",
            origin_of(program, row),
        )
    return int(above) - int(below)


def rows_of(columns: Sequence[Ints], values: Sequence[Floats | float], width: int) -> Matrix:
    """Build a matrix whose row i is Σₖ values[k][i]·x[columns[k][i]], with `width` columns.

    Each of `columns` has one entry for each row. Each of `values` has too, or is a scalar.
    """
    count = len(columns[0])
    data = np.concatenate([np.broadcast_to(value, count) for value in values])
    rows = np.tile(np.arange(count), len(columns))
    return assemble(rows, np.concatenate(columns), data, (count, width))
