"""Reductions for a compromise: goals as rows, and the satisfaction as a variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Matrix, row_numbers, stacked
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, forms_of

_ROOM = 1e-10  # of its terms, left under a curved ceiling


@dataclass(frozen=True, eq=False)
class Goal:
    """costs·t(x) ≤ target + (1 − satisfaction)·tolerance."""

    costs: Floats
    target: float
    tolerance: float


def with_ceiling(program: CrispProgram, costs: Floats, ceiling: float) -> CrispProgram:
    """The program with the row costs·t(x) ≤ ceiling."""
    return program.with_rows(Matrix(costs[None, :]), -np.inf, ceiling)


def max_min(soft: CrispProgram, term: int, goals: Sequence[Goal]) -> CrispProgram:
    """Maximise the satisfaction, which is `term` of `soft`."""
    for goal in goals:
        costs = goal.costs.copy()
        costs[term] = goal.tolerance
        soft = with_ceiling(soft, costs, goal.target + goal.tolerance)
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
        program = with_ceiling(with_ceiling(program, costs, goal.target + goal.tolerance), order, 0)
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


def held_at_optimum(program: CrispProgram, x: Floats, convex: bool) -> CrispProgram:
    """The program with rows that keep its objective at the optimum `x`.

    A curved ceiling at the optimum has no interior, which defeats tangents. But all optima of
    a continuous convex program share Qx and the arguments of its curves, and those are linear.
    """
    terms, costs = program.terms, program.sense * program.objective
    value, numbers = float(costs @ terms.values(x)), np.flatnonzero(costs)
    curved = numbers[(numbers > 0) & (numbers < terms.first_variable)]
    if not len(curved):
        return with_ceiling(program, costs, value)
    smooth = [
        terms.nonlinear[k - terms.first_nonlinear] for k in curved if k >= terms.first_nonlinear
    ]
    if program.integer.any() or not convex or not all(isinstance(t, Curve) for t in smooth):
        return with_ceiling(
            program, costs, value + _ROOM * float(abs(costs) @ abs(terms.values(x)))
        )
    hessian = terms.hessian(numbers, costs[numbers])
    forms = forms_of(cast(list[Curve], smooth), len(x))
    pinned = stacked([hessian[np.flatnonzero(np.diff(hessian.indptr))], forms], len(x))
    shifted = Matrix(
        (pinned.data, pinned.indices + terms.first_variable, pinned.indptr),
        shape=(pinned.shape[0], len(terms)),
    )
    linear = np.where(np.arange(len(terms)) >= terms.first_variable, costs, 0.0)
    program = program.with_rows(shifted, pinned @ x, pinned @ x)
    return with_ceiling(program, linear, float(linear[terms.first_variable :] @ x))
