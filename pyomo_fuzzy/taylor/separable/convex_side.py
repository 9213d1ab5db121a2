"""What a row or the objective asks of the curvature of its terms."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE


class NotConvex(Refusal):
    """The program has no separable convex form. Another method may still solve it."""


def origin_of(program: CrispProgram, owner: int) -> int | None:
    return None if owner == OBJECTIVE else int(program.origin[owner])


def sides_of(program: CrispProgram) -> Floats:
    """For the objective and then each row: 1 if it wants to be low, −1 if high, 0 if both."""
    return np.append(1.0, np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower))


def side_of(program: CrispProgram, row: int) -> int:
    """1 where the function must be convex, −1 where concave, 0 in a row with no limit."""
    if row == OBJECTIVE:
        return 1
    below, above = np.isfinite(program.row_lower[row]), np.isfinite(program.row_upper[row])
    if below and above:
        raise NotConvex(
            "{place} is a nonlinear equality or range, so its feasible set is not convex.",
            origin_of(program, row),
        )
    return int(above) - int(below)
