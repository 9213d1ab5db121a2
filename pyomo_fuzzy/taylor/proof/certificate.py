"""Bounds from multipliers, computed here so that no solver's word is taken for them.

For any multipliers λ of the right signs and any x within its bounds, a linear objective c·x
is at least c·z − λ·(Az − b) − d·(z − the bound that d points to), where d = c − A′λ and z is
any point at all. A convex function lies above its tangent, so the same holds with c its
gradient at z.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Matrix, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Expansion


def reduced_costs(
    gradient: Floats, gradient_size: Floats, jacobian: Matrix, duals: Floats, precision: float
) -> tuple[Floats, Floats]:
    """d = gradient − jacobian′·duals, and the size below which each entry is only noise."""
    n, columns = len(gradient), jacobian.indices
    pulls = jacobian.data * duals[row_numbers(jacobian)]
    spill = tol.SOLVE_ERROR * abs(duals).max(initial=0.0) * abs(jacobian.data)
    noise = precision * gradient_size + sums(columns, precision * abs(pulls) + spill, n)
    return gradient - sums(columns, pulls, n), noise


def _shortfall(
    lp: LinearProgram, at: Expansion, duals: Floats, precision: float
) -> tuple[float, float]:
    """How far the bound is below the value at `at`, and what the noise taken for 0 could add."""
    limit = np.where(duals > 0, lp.row_lower, lp.row_upper)
    duals = np.where(np.isfinite(limit), duals, 0.0)
    slack = duals @ (at.activity - np.where(duals != 0, limit, 0.0))
    reduced, noise = reduced_costs(at.gradient, at.gradient_size, at.jacobian, duals, precision)
    room = abs(at.x - np.where(reduced > 0, lp.lower, lp.upper))
    real = abs(reduced) > noise
    doubt = abs(reduced[~real]) @ np.minimum(room, abs(at.x))[~real]
    return float(slack + abs(reduced[real]) @ room[real]), float(doubt)


def tangent_bound(lp: LinearProgram, at: Expansion, duals: Floats) -> float:
    """A bound on a convex problem with the limits of `lp`, from its Taylor LP at `at`."""
    return at.value - sum(_shortfall(lp, at, duals, tol.STATIONARITY))


def lp_bound(lp: LinearProgram, x: Floats, duals: Floats, precision: float) -> float:
    """The bound that a solver's duals prove for an LP; −inf if they prove none."""
    value, activity = lp.constant + float(lp.cost @ x), lp.matrix @ x
    at = Expansion(x, value, 0.0, lp.cost, abs(lp.cost), activity, activity, lp.matrix)
    return value - _shortfall(lp, at, duals, precision)[0]
