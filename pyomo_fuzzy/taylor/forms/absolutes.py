"""Absolute values of linear forms, as variables and rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.programs.absolutes import absolutes_in_use, absolutes_of, as_rows
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, row_ranges
from pyomo_fuzzy.programs.box import implied_box, tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions.form import Form, cut_to
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.separable.convex_side import sides_of
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp


def without_absolutes(program: CrispProgram, run: Run | None = None) -> Form | None:
    """A variable u ≥ ±y for each |y| of a linear form.

    That is exact where a large u only hurts. Elsewhere u is held to |y| by a binary for the sign,
    if there is a `run` to find y a finite range with; or else the term stays.
    """
    if not len(numbers := absolutes_in_use(program)):
        return None
    uses = sp.coo_array(program.functions[:, numbers])
    rewarded = np.bincount(uses.col, uses.data * sides_of(program)[uses.row] <= 0, len(numbers)) > 0
    low, high = _ranges(program, numbers, run if rewarded.any() else None)
    signed = (low >= 0) | (high <= 0)
    switched = rewarded & ~signed & np.isfinite(high - low) & (run is not None)
    kept = ~rewarded | signed | switched
    low, high, chosen = low[kept], high[kept], np.flatnonzero(switched[kept])
    wider, y, u = _with_variables(program, numbers[kept], len(chosen))
    wider = wider.with_rows(u - y, 0.0, np.where(low >= 0, 0.0, np.inf))
    wider = wider.with_rows(u + y, 0.0, np.where(high <= 0, 0.0, np.inf))
    own, least, most = np.arange(len(chosen)), low[chosen], high[chosen]
    for rows, weights, limits in ((u - y, -2 * least, -2 * least), (u + y, -2 * most, 0.0)):
        sign = assemble(own, len(wider.terms) - len(own) + own, weights, (len(own), y.shape[1]))
        wider = wider.with_rows(rows[chosen] + sign, -np.inf, limits)

    def inward(x: Floats) -> Floats:
        values = y[:, wider.terms.first_variable :][:, : len(x)] @ x + y[:, [0]].toarray()[:, 0]
        return np.concatenate([x, abs(values), values[chosen] > 0])

    return Form(wider, inward, lambda found: replace(cut_to(program, found), pinned=True))


def _with_variables(
    program: CrispProgram, numbers: Ints, binaries: int = 0
) -> tuple[CrispProgram, Matrix, Matrix]:
    """The program with a variable u in the place of each of these terms; and each y and u."""
    forms, first, own = absolutes_of(program.terms), len(program.terms), np.arange(len(numbers))
    program = program.with_variables(len(own), 0.0, np.inf)
    program = program.with_variables(binaries, 0.0, 1.0, integer=True)
    moved = np.arange(len(program.terms))
    moved[numbers] = first + own
    y = as_rows([forms[k] for k in numbers.tolist()], program.terms)
    u = assemble(own, first + own, np.ones(len(own)), y.shape)
    return program.renumbered(program.terms, moved), y, u


def _ranges(program: CrispProgram, numbers: Ints, run: Run | None) -> tuple[Floats, Floats]:
    """Those of each y. A row such as |x| + |y| ≤ 5 limits them too, so u ≥ ±y goes in first."""
    relaxed, y, u = _with_variables(program, numbers)
    relaxed = relaxed.with_rows(u - y, 0.0, np.inf).with_rows(u + y, 0.0, np.inf)
    box, exact = implied_box(relaxed), tightened_box(relaxed)  # only the second can show a sign
    ranges = relaxed.terms.ranges(np.maximum(box[0], exact[0]), np.minimum(box[1], exact[1]))
    (low, high), most = row_ranges(y, *ranges), row_ranges(u, *ranges)[1]
    low, high = np.maximum(low, -most), np.minimum(high, most)
    if run is not None and len(endless := np.flatnonzero(np.isinf(high - low))):
        slopes, constants = y[endless][:, relaxed.terms.first_variable :], y[endless][:, [0]]
        ends = extents_by_lp(relaxed, slopes, run.inner()) + constants.toarray().T
        low[endless], high[endless] = (
            np.fmax(low[endless], ends[0]),
            np.fmin(high[endless], ends[1]),
        )
    return low, high
