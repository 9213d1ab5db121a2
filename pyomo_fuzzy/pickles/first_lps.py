"""An `Iteration` holds what builds its LP. This builds the LPs of commit 78c6df4 as it did."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, stacked
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.relaxations import relaxation
from pyomo_fuzzy.taylor.relaxations.knots import Knots


class Envelope:
    """A second bound on a non-convex block, in t = (x − low)/width and columns w = tᵢ·tⱼ.

    Attributes:
        squares: The curves that add up to the block.
        value: The block, as a row over (1, t, w).
        cuts: Rows over (1, t, w) that are never negative.
    """

    columns: Ints
    squares: Ints
    low: Floats
    width: Floats
    pairs: Ints
    value: Floats
    cuts: Matrix

    def attached(self, lp: LinearProgram, heights: Matrix, constants: Floats) -> LinearProgram:
        """`lp`, whose curves are `heights`·z + `constants`, with the columns w and a surcharge."""
        k, count, first = len(self.columns), len(self.pairs), len(lp.cost)
        size = abs(self.value[1:]).max()
        lp = lp.with_columns(count, 0.0, 0.0, 1.0).with_columns(1, size, 0.0, np.inf)
        spread = assemble(
            np.arange(k + count),
            np.append(self.columns, first + np.arange(count)),
            np.append(1 / self.width, np.ones(count)),
            (k + count, len(lp.cost)),
        )
        origin = np.concatenate([[1.0], -self.low / self.width, np.zeros(count)])
        paid = np.append(heights[self.squares].sum(axis=0), np.zeros(first - heights.shape[1]))
        surplus = np.concatenate([paid, np.zeros(count), [size]]) - self.value[1:] @ spread
        owed = self.value @ origin - constants[self.squares].sum()
        rows = stacked([self.cuts[:, 1:] @ spread, Matrix(surplus[None] / size)], len(lp.cost))
        return lp.with_rows(rows, np.append(-(self.cuts @ origin), owed / size), np.inf)


def relax(problem: Problem, knots: Knots, envelopes: Sequence[Envelope] = ()) -> LinearProgram:
    lp, curves = relaxation.relax(problem, knots), problem.curves
    if not envelopes:
        return lp
    # After the problem's own rows, each curve has one in which its pieces have the weight −1.
    (m, n), own = problem.linear.matrix.shape, np.arange(len(lp.cost))
    heights = Matrix(-lp.matrix[m : m + len(curves)] @ sp.diags_array(lp.cost * (own >= n)))
    constants = curves.at(np.where(problem.concave, knots.low, knots.centre))
    for envelope in envelopes:
        lp = envelope.attached(lp, heights, constants)
    return lp
