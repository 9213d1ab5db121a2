"""A variable with a fuzzy yield in one equality, measured by what it delivers there.

In `good·make + … == demand`, no affine rule for `make` fits all yields, since the product is not
affine. But y = good·make/(the middle yield) can follow a rule. Then make = factor·y for some factor
in a known interval, and each other use of `make` takes the factor that is worst for it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, refill, row_numbers, sums
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.cuts import Cut


@dataclass(frozen=True, eq=False)
class Delivered:
    """A program in such variables, the pairs that it has absorbed, and their largest factors."""

    program: CrispProgram
    absorbed: Mask
    most: Floats


def as_delivered(cut: Cut, program: CrispProgram) -> Delivered:
    """`program` is a guarded one of `cut`, with the data of its equalities at their middles."""
    terms, functions = program.terms, cut.exposure.functions
    n, first, rows = terms.variables, terms.first_variable, program.rows
    column = functions.indices[functions.indptr[:-1].clip(max=functions.nnz - 1)] - first
    single = cut.in_equality & (np.diff(functions.indptr) == 1) & (column >= 0)
    radius = sums(column[single], abs(functions[single].data) * cut.radius[single], n)

    two_sided = np.isfinite(program.row_lower - program.row_upper)[row_numbers(rows)]
    held = two_sided & (rows.indices >= first)
    middle = sums(rows.indices[held] - first, abs(rows.data[held]), n)
    eligible = (np.bincount(rows.indices[held] - first, minlength=n) == 1) & (radius < middle)
    eligible &= (radius > 0) & (program.lower >= 0) & ~program.integer
    signed = (program.lower[terms.pairs] >= 0).all(axis=1)
    awkward = np.concatenate(
        [
            rows.indices[two_sided & (rows.indices < first)],
            1 + np.flatnonzero(~signed),
            np.arange(terms.first_nonlinear, first),
            functions[cut.in_equality & ~single].indices,
        ]
    )
    eligible[terms.columns_of(awkward)] = False

    share = np.where(eligible, radius, 0.0) / np.where(eligible, middle, 1.0)
    least, most = 1 / (1 + share), 1 / (1 - share)

    def of_terms(factors: Floats) -> Floats:
        ones = np.ones(len(terms.nonlinear))
        return np.concatenate([[1.0], factors[terms.pairs].prod(axis=1), ones, factors])

    low, high = of_terms(least), of_terms(most)
    side = np.where(np.isfinite(program.row_upper), 1, -1)[row_numbers(rows)]
    factors = np.where(side * rows.data > 0, high[rows.indices], low[rows.indices])
    changed = replace(
        program,
        objective=program.objective * np.where(program.objective > 0, high, low),
        rows=refill(rows, rows.data * np.where(two_sided, 1.0, factors)),
        lower=program.lower / least,
        upper=program.upper / most,
    )
    return Delivered(changed, single & eligible[column.clip(min=0)], most)
