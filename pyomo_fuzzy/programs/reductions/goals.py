"""Objectives as rows: the goals of a compromise, and an optimum that later solves must keep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.absolutes import absolutes_of
from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix, row_numbers, stacked
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, forms_of

_ROOM = 1e-10  # of its terms, left under a curved ceiling
_CANCELLED = 1e-9  # of its terms: a limit this small is what is left of 0
_PRICED = 1e-6  # of the objective's terms: a row whose price moves less may have none


@dataclass(frozen=True, eq=False)
class Goal:
    """costs·t(x) ≤ target + (1 − satisfaction)·tolerance. `room` is for the target's rounding."""

    costs: Floats
    target: float
    tolerance: float
    room: float = 0.0

    @property
    def ceiling(self) -> float:
        """At satisfaction 0."""
        return self.target + self.tolerance + self.room


def with_ceiling(program: CrispProgram, costs: Floats, ceiling: float) -> CrispProgram:
    """The program with the row costs·t(x) ≤ ceiling."""
    return program.with_rows(Matrix(costs[None, :]), -np.inf, ceiling)


def no_worse_than(
    program: CrispProgram, costs: Floats, x: Floats, room: float = 0.0
) -> CrispProgram:
    """The program with a ceiling on `costs` at their value at `x`, plus this share of their terms.

    A limit of about 0 is made 0, since it would pass for the scale of its row.
    """
    used = np.flatnonzero(costs[1:]) + 1
    parts = costs[used] * program.terms.values(x)[used]
    limit, size = float(parts.sum()), float(abs(parts).sum())
    limit = 0.0 if abs(limit) <= _CANCELLED * size else limit + room * size
    return with_ceiling(program, np.append(0.0, costs[1:]), limit)


def max_min(soft: CrispProgram, term: int, goals: Sequence[Goal]) -> CrispProgram:
    """Maximise the satisfaction, which is `term` of `soft`."""
    for goal in goals:
        costs = goal.costs.copy()
        costs[term] = goal.tolerance
        soft = with_ceiling(soft, costs, goal.ceiling)
    return soft.with_objective(np.append(np.zeros(term), 1.0), -1)


def weighted(
    soft: CrispProgram, term: int, goals: Sequence[Goal], weights: Floats, compensation: float
) -> CrispProgram:
    """Maximise (1 − c)·λ + c·Σ weight·μ, with each goal's μ ≥ λ (Torabi and Hassini, 2008).

    λ is the satisfaction, `term` of `soft`.
    """
    first, program = len(soft.terms), soft.with_variables(len(goals), 0.0, 1.0)
    for own, goal in enumerate(goals, first):
        costs, order = np.zeros((2, len(program.terms)))
        costs[:first], costs[own], order[[term, own]] = goal.costs, goal.tolerance, (1.0, -1.0)
        program = with_ceiling(with_ceiling(program, costs, goal.ceiling), order, 0)
    gains = np.append(np.zeros(first), compensation * weights)
    gains[term] = 1 - compensation
    return program.with_objective(gains, -1)


def with_own_satisfactions(soft: CrispProgram, term: int, least: float) -> tuple[CrispProgram, int]:
    """The program with a new variable in [least, 1] for each soft row, and how many there are."""
    rows, first = soft.rows, len(soft.terms)
    entries = np.flatnonzero((rows.indices == term) & (rows.data != 0))
    _, own = np.unique(soft.origin[row_numbers(rows)[entries]], return_inverse=True)
    count, indices = len(np.unique(own)), rows.indices.copy()
    indices[entries] = first + own
    wider = soft.with_variables(count, least, 1.0)
    return replace(
        wider, rows=Matrix((rows.data, indices, rows.indptr), shape=wider.rows.shape)
    ), count


def priced_rows(program: CrispProgram, x: Floats, duals: Floats) -> Mask:
    """Which rows have a price at the optimum `x` that is more than rounding."""
    sizes = abs(program.functions[:, 1:]) @ abs(np.nan_to_num(program.terms.values(x)[1:]))
    return (abs(duals[: len(program.origin)]) * sizes[1:] > _PRICED * sizes[0]) & (sizes[0] > 0)


def held_at_optimum(
    program: CrispProgram, x: Floats, convex: bool, duals: Floats | None = None
) -> CrispProgram:
    """The program with rows that keep its objective at the optimum `x`.

    A curved ceiling at the optimum has no interior, which defeats tangents. But all optima of
    a continuous convex program minimise its Lagrangian. So they share its Qx and the arguments of
    its curves, and those are linear.
    """
    terms, costs = program.terms, program.sense * program.objective
    is_curved = np.arange(len(terms)) < terms.first_variable
    is_curved[[0, *absolutes_of(terms)]] = False
    used, lagrangian = costs != 0, costs
    if convex and duals is not None:
        prices = duals[: len(program.origin)] * priced_rows(program, x, duals)
        lagrangian = costs - prices @ program.rows
    curved = np.flatnonzero(is_curved & (lagrangian != 0))
    others = [terms.nonlinear[k] for k in (curved - terms.first_nonlinear).tolist() if k >= 0]
    curves = [term for term in others if isinstance(term, Curve)]
    if program.integer.any() or not convex or len(curves) < len(others) or not len(curved):
        return no_worse_than(program, costs, x, _ROOM * (is_curved & used).any())
    hessian = terms.hessian(curved, lagrangian[curved])
    forms = forms_of(curves, len(x))
    pinned = stacked([hessian[np.flatnonzero(np.diff(hessian.indptr))], forms], len(x))
    shifted = Matrix(
        (pinned.data, pinned.indices + terms.first_variable, pinned.indptr),
        shape=(pinned.shape[0], len(terms)),
    )
    program, used = program.with_rows(shifted, pinned @ x, pinned @ x), used & ~is_curved
    # Where Qx is held, x′Qx is constant too.
    return no_worse_than(program, costs * used, x)
