"""The LP that is left behind: one whose optimum is the solution."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram


def kinked(lp: LinearProgram, program: CrispProgram, x: Floats, leading: int = 0) -> LinearProgram:
    """`lp`, for which `x` is optimal, with a cost on moving any nonlinear variable from there.

    An optimum off the vertices lies inside a whole optimal face of its Taylor LP, and a solver
    would return a corner of that face. The kink leaves the value at `x` as it is. The first
    `leading` variables get one too, nonlinear or not.
    """
    used = np.union1d(np.flatnonzero(program.objective), program.rows.indices)
    used = used[used < program.terms.first_variable]
    paired = used[(used > 0) & (used < program.terms.first_nonlinear)]
    others = program.terms.columns_of(used[used >= program.terms.first_nonlinear])
    columns = np.union1d(
        program.terms.pairs[paired - 1].ravel(), np.array([*others, *range(leading)], int)
    )
    count, first, own = len(columns), len(lp.cost), np.arange(len(columns))
    rows = assemble(
        np.tile(own, 3),
        np.concatenate([columns, first + own, first + count + own]),
        np.repeat([1.0, -1.0, 1.0], count),
        (count, first + 2 * count),
    )
    price = max(1.0, abs(lp.cost[: len(x)]).max(initial=0.0))  # far above a solver's tolerance
    return lp.with_columns(2 * count, price, 0.0, np.inf).with_rows(rows, x[columns], x[columns])
