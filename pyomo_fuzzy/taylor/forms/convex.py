"""Rows that are convex in another form: cones, and equalities that define a cost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.programs.absolutes import as_rows
from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix, assemble, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, Smooth, derivative
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.run import Finding, Run
from pyomo_fuzzy.taylor.separable.convex_side import sides_of
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp
from pyomo_fuzzy.taylor.separable.norms import as_cone, as_norm, norm_of

_LARGEST_CONE = 1000  # variables


def as_cones(program: CrispProgram, run: Run) -> Form | None:
    """The program in which each row ‖y‖² ≤ r² reads ‖y‖ ≤ r."""
    terms, sides, found = program.terms, sides_of(program)[1:], {}
    if (sides[~program.straight] == 0).sum() > _LARGEST_CONE:
        return None
    for row in np.flatnonzero(~program.straight & (sides != 0)).tolist():
        span = slice(*program.rows.indptr[row : row + 2])
        numbers, weights = program.rows.indices[span], sides[row] * program.rows.data[span]
        is_quadratic = ((numbers < terms.first_nonlinear) | (numbers >= terms.first_variable)).all()
        if not is_quadratic or len(terms.columns_of(numbers)) > _LARGEST_CONE:
            continue
        keys = [
            tuple(terms.pairs[k - 1])
            if k < terms.first_nonlinear
            else (-1, k - terms.first_variable)
            for k in numbers.tolist()
        ]
        limit = program.row_upper[row] if sides[row] > 0 else -program.row_lower[row]
        cone = as_cone({**dict(zip(keys, weights.tolist(), strict=True)), (-1, -1): -limit})
        if cone is None or _is_convex_as_it_is(program, numbers, weights):
            continue
        forms, radius = cone
        slopes = as_rows([radius], program.terms)[:, terms.first_variable :]
        low, high = (end[0] + radius[1] for end in extents_by_lp(program, slopes, run.inner()))
        noise = tol.RESIDUE * (abs(slopes).sum() + abs(radius[1]))
        if low >= -noise or high <= noise:  # one half of the double cone is enough
            sign = 1 if low >= -noise else -1
            found[row] = forms, ({j: sign * a for j, a in radius[0].items()}, sign * radius[1])
    if not found:
        return None

    rows, own = list(found), np.arange(len(found))
    wider, moved, numbers = terms.with_nonlinear([norm_of(forms) for forms, _ in found.values()])
    program = program.renumbered(wider, moved)
    radii = as_rows([radius for _, radius in found.values()], program.terms)
    cones = assemble(own, numbers, np.ones(len(own)), radii.shape) - radii
    placed = assemble(np.array(rows), own, sides[rows], (len(sides), len(own)))
    is_cone = np.isin(np.arange(len(sides)), rows)
    matrix = Matrix(sp.diags_array(1.0 * ~is_cone) @ program.rows + placed @ cones)
    lower, upper = (
        np.where(is_cone & np.isfinite(ends), 0.0, ends)
        for ends in (program.row_lower, program.row_upper)
    )
    bare = program.only_rows(np.empty(0, int))

    def back(found: Finding) -> Finding:
        """On the cone, ‖y‖² − r² moves 2r times as fast as ‖y‖ − r. Its apex has no price."""
        if found.x is None or found.duals is None:
            return replace(found, pinned=True)
        rates, duals = 2 * (radii @ wider.values(found.x)), found.duals.copy()
        duals[rows] /= np.where(rates > 0, rates, np.inf)
        return replace(found, duals=duals, pinned=True)

    return Form(bare.with_rows(matrix, lower, upper, program.origin), back=back)


def _is_convex_as_it_is(program: CrispProgram, numbers: np.ndarray, weights: Floats) -> bool:
    hessian = program.terms.hessian(numbers, weights)
    used = np.unique(hessian.indices)
    eigenvalues = dense(np.linalg.eigvalsh, hessian[used][:, used].toarray())
    return bool(eigenvalues[0] >= -tol.RESIDUE * eigenvalues[-1])


def with_costs_relaxed(program: CrispProgram) -> CrispProgram | None:
    """The program in which each nonlinear equality keeps only its convex side.

    It is a relaxation, so an optimum of it that keeps the equalities is the program's. That is to
    be expected where each one only defines a variable, as cost == u² does; if not, this is None.
    """
    two_sided = np.isfinite(program.row_lower - program.row_upper)
    curved = two_sided & ~program.straight
    if not curved.any() or not _only_defining(program, two_sided)[curved].all():
        return None
    terms, rows = program.terms, program.rows
    bends = np.zeros(len(terms))
    bends[1 : terms.first_nonlinear] = terms.pairs[:, 0] == terms.pairs[:, 1]
    for number, term in enumerate(terms.nonlinear, terms.first_nonlinear):
        if isinstance(term, Curve):
            bends[number] = np.sign(derivative(term.kind, term.exponent, 1.0, 2))
        else:
            is_abs = isinstance(term, Smooth) and getattr(term.node, "name", "") == "abs"
            bends[number] = is_abs or as_norm(term) is not None
    side = np.sign(
        np.bincount(row_numbers(rows), np.sign(rows.data) * bends[rows.indices], len(curved))
    )
    if not side[curved].all():
        return None
    return replace(
        program,
        row_lower=np.where(curved & (side > 0), -np.inf, program.row_lower),
        row_upper=np.where(curved & (side < 0), np.inf, program.row_upper),
    )


def _only_defining(program: CrispProgram, two_sided: Mask) -> Mask:
    """The two-sided rows that can be met in turn, each by a linear variable of its own."""
    free = ~program.integer & (program.lower < program.upper)
    free[program.nonlinear_columns] = False
    by_row = Matrix(
        sp.diags_array(1.0 * two_sided) @ program.rows[:, program.terms.first_variable :]
    )
    by_column, met = sp.csc_array(by_row), np.zeros(len(two_sided), bool)
    counts = np.diff(by_column.indptr)
    waiting = np.flatnonzero(free & (counts == 1)).tolist()
    while waiting:
        j = waiting.pop()
        for row in by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]]:
            if not met[row]:
                met[row] = True
                columns = by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]
                counts[columns] -= 1
                waiting += columns[free[columns] & (counts[columns] == 1)].tolist()
    return met
