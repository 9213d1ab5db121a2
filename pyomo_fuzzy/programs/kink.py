"""The LP that is left behind: one whose optimum is the solution."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram


def left_behind(program: CrispProgram, x: Floats, pinned: bool, leading: int = 0) -> LinearProgram:
    """The Taylor LP at `x`, with a cost on moving any nonlinear variable from there.

    An optimum off the vertices lies inside a whole optimal face of its Taylor LP, and a solver
    would return a corner of that face. The kink leaves the value at `x` as it is. The first
    `leading` variables get one too, nonlinear or not. Where the Taylor LP could find a better
    point than the program has, as with integers, the nonlinear variables are `pinned` instead.
    """
    with np.errstate(invalid="ignore"):
        lp = program.taylor_lp(x)
    columns = np.union1d(program.nonlinear_columns, np.arange(leading))
    if pinned or not np.isfinite(lp.cost.sum() + lp.matrix.data.sum()):
        lp, columns = program.pinned_lp(x), np.arange(leading)
    count, first, own = len(columns), len(lp.cost), np.arange(len(columns))
    rows = assemble(
        np.tile(own, 3),
        np.concatenate([columns, first + own, first + count + own]),
        np.repeat([1.0, -1.0, 1.0], count),
        (count, first + 2 * count),
    )
    price = max(1.0, abs(lp.cost[: len(x)]).max(initial=0.0))  # far above a solver's tolerance
    return lp.with_columns(2 * count, price, 0.0, np.inf).with_rows(rows, x[columns], x[columns])
