"""Find a form in which a program can be solved with a proof, and solve it in that form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve
from pyomo_fuzzy.taylor.branching import globally_minimise
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status
from pyomo_fuzzy.taylor.local import locally_minimise
from pyomo_fuzzy.taylor.products.lifting import Split
from pyomo_fuzzy.taylor.proof.checking import keeps_rows
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex
from pyomo_fuzzy.taylor.separable.reformulation import (
    as_cones,
    with_costs_relaxed,
    without_absolutes,
)
from pyomo_fuzzy.taylor.separable.separation import Separated, separate
from pyomo_fuzzy.taylor.separated import solve_separated

MOST_PRODUCTS = 2000
"""In the non-convex rows of a continuous model. Past that, a global search is not begun."""

_MOSTLY_CONVEX = 5  # convex squares for each concave one, from which chords beat product columns


def with_proof(program: CrispProgram, start: Floats, run: Run, method: str) -> Solution:
    """Raises `NotConvex` if the program is of no class that has a proof."""
    try:
        return _if_convex(program, start, run, method)
    except NotConvex:
        if method == "direct":
            raise
        if found := _by_relaxing_costs(program, start, run, method):
            return found
        plain = without_absolutes(program, binaries=True)
        if found := _by_branching(plain, start, run):
            return found if plain is program else found.of_first(len(start), len(program.origin))
        raise


def _if_convex(program: CrispProgram, start: Floats, run: Run, method: str) -> Solution:
    """Solve a program whose rows are convex, once absolute values and cones are written so."""
    plain, cones = without_absolutes(program, binaries=method != "direct"), None
    try:
        separated = separate(plain, run)
    except NotConvex:
        if method == "direct" or (cones := as_cones(plain, run)) is None:
            raise
        separated = separate(plain := cones.program, run)
    found = None
    if separated.problem.concave.any() and method != "direct" and not _suits_chords(separated):
        found = _by_branching(plain, start, run)
    found = found or solve_separated(plain, separated, _padded(start, plain), run, method)
    if cones is not None and found.x is not None and found.duals is not None:
        found = replace(found, duals=cones.own_duals(found.x, found.duals))
    return found if plain is program else found.of_first(len(start), len(program.origin))


def _padded(start: Floats, program: CrispProgram) -> Floats:
    return np.append(start, np.zeros(program.terms.variables - len(start)))


def _suits_chords(separated: Separated) -> bool:
    """Chords need one MILP where each concave square has a variable of its own, or there are few."""
    squares, hessian = separated.problem.squares, separated.problem.hessian
    if separated.problem.has_curved_rows and not separated.problem.linear.integer.any():
        return False
    concave = squares.weight < 0
    apart = (np.diff(hessian.indptr)[squares.forms[np.flatnonzero(concave)].indices] == 1).all()
    in_blocks = (separated.spans > 0).sum()
    return bool(
        apart
        or separated.lifted
        or in_blocks > _MOSTLY_CONVEX * (concave.sum() + 1)
        or not in_blocks
    )


def _by_branching(program: CrispProgram, start: Floats, run: Run) -> Solution | None:
    """None unless all that is not convex is products of variables with finite ranges."""
    terms, used = program.terms, np.unique(program.functions.indices)
    others = used[(used >= terms.first_nonlinear) & (used < terms.first_variable)]
    in_rows = np.unique(program.rows.indices[program.rows.indices < terms.first_nonlinear])
    too_many = (
        len(in_rows) > MOST_PRODUCTS
        and (~program.straight).sum() > 10
        and not program.integer.any()
    )
    if too_many or not all(
        isinstance(terms.nonlinear[k], Curve) for k in others - terms.first_nonlinear
    ):
        return None
    with suppress(NotConvex):
        split = Split.of(program)
        if len(split.columns):
            low, high = split.ranges(run.inner())
            if (low > high).any():
                return None
            if np.isfinite(high - low).all():
                start = _padded(start, program)
                return globally_minimise(program, split, (low, high), start, run, locally_minimise)
    return None


def _by_relaxing_costs(
    program: CrispProgram, start: Floats, run: Run, method: str
) -> Solution | None:
    """The optimum without the concave side of each equality, if that side holds there anyway."""
    if (relaxed := with_costs_relaxed(program)) is None:
        return None
    quiet = replace(run, on_step=None)
    try:
        found = _if_convex(relaxed, start, quiet, method)
    except NotConvex:
        return None
    if found.x is not None and not keeps_rows(program, found.x, strictly=True):
        found = _with_costs_settled(program, found, quiet)
    if found.status is Status.UNBOUNDED or (
        found.x is None and found.status is not Status.INFEASIBLE and run.seconds_left > 0
    ):
        return None
    for number, step in enumerate(found.steps, 1):
        if run.on_step:
            run.on_step(number, step)
    return found


def _with_costs_settled(program: CrispProgram, found: Solution, run: Run) -> Solution:
    """A cost that nothing presses on may lie above its curve. One LP puts it there, if it can."""
    assert found.x is not None
    held = CrispProgram.from_lp(program.pinned_lp(found.x))
    settled = _if_convex(held, found.x, run.inner(), "tangent")
    room = run.tolerance * abs(found.value) + 1e-12
    if settled.x is None or settled.value > found.value + room:
        return Solution(Status.LIMIT)
    return replace(found, x=settled.x, value=settled.value)
