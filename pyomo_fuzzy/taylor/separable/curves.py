"""Powers, exp and log of one linear form, as curves that are convex on their domains."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, row_numbers, row_ranges
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.nonlinear import Curve, Kind, forms_of
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Curves, Problem
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex, origin_of, side_of
from pyomo_fuzzy.taylor.separable.extents import extents


def smooth_curves(
    program: CrispProgram,
    uses: list[tuple[int, int, float]],
    lp: LinearProgram,
    polyhedron: Problem,
    run: Run,
) -> tuple[Curves, LinearProgram]:
    """Curves for each (owner, term, weight), and `lp` with the rows that their domains need."""
    found = []
    for owner, term, _ in uses:
        curve = program.terms.nonlinear[term]
        if not isinstance(curve, Curve):
            raise NotConvex(
                "{place} has the nonlinear term {term}, which is not a norm, nor a power, exp, "
                "log or abs of one linear form.",
                origin_of(program, owner),
                term,
            )
        found.append(curve)
    count = len(found)
    curves = Curves(
        forms=forms_of(found, program.terms.variables),
        offset=np.array([curve.offset for curve in found]),
        kind=np.array([int(curve.kind) for curve in found]),
        exponent=np.array([curve.exponent for curve in found], float),
        weight=np.array([weight for _, _, weight in uses]),
        owner=np.array([owner for owner, _, _ in uses]),
        low=np.full(count, -np.inf),
        high=np.full(count, np.inf),
    )
    curves, lp = _on_positive_side(program, curves, uses, lp, polyhedron, run)
    bend = curves.at(np.ones(count), 2)
    for k, (owner, term, _) in enumerate(uses):
        if bend[k] * side_of(program, owner) < 0:
            raise NotConvex(
                "{place} is not convex: its term {term} curves the wrong way for the sign of its "
                "ranked coefficient.",
                origin_of(program, owner),
                term,
            )
    counted = [weight != 0 and side_of(program, owner) != 0 for owner, _, weight in uses]
    return curves.only(np.array(counted)), lp


def _on_positive_side(
    program: CrispProgram,
    curves: Curves,
    uses: list[tuple[int, int, float]],
    lp: LinearProgram,
    polyhedron: Problem,
    run: Run,
) -> tuple[Curves, LinearProgram]:
    """Make y ≥ 0 true of the one-sided curves.

    A root or logarithm exists only there, so a row says so. An odd or negative whole power
    exists on both sides with opposite curvature, so the model must keep it to one.
    """
    low, high = (end + curves.offset for end in row_ranges(curves.forms, lp.lower, lp.upper))
    unsure = curves.one_sided & (low < 0)
    whole = unsure & (curves.kind == Kind.POWER) & (curves.exponent % 1 == 0)
    sign = np.ones(len(curves))
    known: dict[tuple[bytes, bytes], tuple[Floats, Floats]] = {}  # a quadrature repeats its form
    for k in np.flatnonzero(whole):
        if high[k] > 0:
            form = curves.forms[[k]]
            if (key := (form.indices.tobytes(), form.data.tobytes())) not in known:
                known[key] = extents(polyhedron, form, run)
            (low[k],), (high[k],) = (end + curves.offset[k] for end in known[key])
        noise = tol.SOLVER_NOISE * (curves.unit[k] + abs(curves.offset[k]))
        if low[k] < -noise < noise < high[k]:
            owner, term, _ = uses[k]
            raise NotConvex(
                "{place} is not convex: the base of its term {term} can take either sign. Bound "
                "{variables} so that it cannot.",
                origin_of(program, owner),
                term,
                curves.forms[[k]].indices.tolist(),
            )
        sign[k] = 1 if low[k] >= -noise else -1
    forms = curves.forms.copy()
    forms.data *= sign[row_numbers(forms)]
    curves = replace(
        curves,
        forms=forms,
        offset=sign * curves.offset,
        weight=curves.weight * np.where(curves.exponent % 2 == 1, sign, 1.0),
        low=np.where(curves.one_sided, 0.0, -np.inf),
    )
    needed = np.flatnonzero(unsure & ~whole)
    return curves, lp.with_rows(forms[needed], -curves.offset[needed], np.inf)
