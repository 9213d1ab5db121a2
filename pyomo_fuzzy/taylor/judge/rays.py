"""The check behind `unbounded`."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.functions import Functions, Point

_DISTANCES = np.array([1e3, 1e6, 1e9, 1e12])  # times the size of the plan


def is_ray(functions: Functions, plan: Point, direction: Floats) -> bool:
    """Whether x + t·direction stays a plan for all t ≥ 0, while the objective falls without end.

    The quadratic part of a function is t·slope + t²·bend. Its other terms are tried far out.
    """
    program, terms, x = functions.program, functions.program.terms, plan.x
    if not direction.any() or np.isfinite(program.upper[direction > 0]).any():
        return False
    if np.isfinite(program.lower[direction < 0]).any():
        return False
    weights, d, (i, j) = program.functions, direction, terms.pairs.T
    products, linear = weights[:, 1 : terms.first_nonlinear], weights[:, terms.first_variable :]
    share = np.append(tol.DESCENT, np.full(len(program.origin), tol.FEASIBLE))
    bend = _net(products @ (d[i] * d[j]), abs(products) @ abs(d[i] * d[j]), tol.RESIDUE)
    crossed = x[i] * d[j] + x[j] * d[i]
    size = abs(linear) @ abs(d) + abs(products) @ abs(crossed)
    slope = _net(linear @ d + products @ crossed, size, share)

    others = slice(terms.first_nonlinear, terms.first_variable)
    at_plan, changes = terms.values(x)[others], []
    for t in _DISTANCES * max(abs(x).max(), 1.0) / abs(d).max():
        far = x + t * d
        values, curved = terms.values(far)[others], weights[:, others]
        # What the last digits of the direction do to those terms is no change.
        doubt = np.nan_to_num(abs(terms.jacobian(far)[others]) @ abs(far), posinf=0.0) * tol.RESIDUE
        change = t * slope + t * t * bend + curved @ (values - at_plan)
        noise = abs(curved) @ (doubt + tol.FEASIBLE * abs(values - at_plan))
        changes.append(np.where(abs(change) <= noise, 0.0, change))
    objective, rows = np.array(changes)[:, 0], np.array(changes)[:, 1:]
    room = np.maximum(program.row_upper - plan.values[1:], 0.0)
    room_below = np.minimum(program.row_lower - plan.values[1:], 0.0)
    keeps_rows = ((room_below <= rows) & (rows <= room)).all()
    # A row that nears its limit along a line or a parabola gets there in the end.
    trend = np.where(bend != 0, bend, slope)[1:] * (np.diff(curved.indptr)[1:] == 0)
    is_nearing = np.isfinite(np.where(trend > 0, program.row_upper, program.row_lower))
    falls = -np.diff(objective)  # they do not shrink even under a logarithm
    keeps_falling = objective[-1] == -np.inf or falls[-1] >= 0.9 * falls[-2] > 0
    turns = bend[0] > 0 and not curved[[0]].nnz
    return bool(keeps_rows and not is_nearing[trend != 0].any() and keeps_falling and not turns)


def _net(total: Floats, size: Floats, share: Floats | float) -> Floats:
    return np.where(abs(total) <= share * size, 0.0, total)
