"""Find a form in which a program can be solved with a proof, and solve it in that form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pyomo_fuzzy.programs.absolutes import absolutes_of, with_signs
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve
from pyomo_fuzzy.taylor.branching import globally_minimise
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status, relative_gap
from pyomo_fuzzy.taylor.local import locally_minimise
from pyomo_fuzzy.taylor.products.lifting import split_with_ranges
from pyomo_fuzzy.taylor.proof.first_order import FEASIBLE, missed_rows
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex
from pyomo_fuzzy.taylor.separable.reformulation import (
    as_cones,
    with_costs_relaxed,
    without_absolutes,
)
from pyomo_fuzzy.taylor.separable.separation import Separated, separate
from pyomo_fuzzy.taylor.separated import solve_separated
from pyomo_fuzzy.taylor.smooth.functions import Functions

MOST_PRODUCTS = 2000
"""In the non-convex rows of a continuous model. Past that, a global search is not begun."""
MOST_SIGNS = 6
"""Rewarded absolute values without a finite range that are tried both ways."""

_AS_A_CONE = 1e-6  # of a row's terms: how far it may be missed at a point of its cone
_MOSTLY_CONVEX = 5  # convex squares for each concave one, from which chords beat product columns
_FEW_SQUARES = 24  # up to which product columns are as quick, and surer
_CHORD_ROUNDS = 25  # after which chords are creeping along a face on which the objective is flat


def with_proof(program: CrispProgram, start: Floats, run: Run, method: str) -> Solution:
    """Raises `NotConvex` if the program is of no class that has a proof."""
    try:
        return _with_convex_rows(program, start, run, method)
    except NotConvex:
        if method == "direct":
            raise
        if found := _by_relaxing_costs(program, start, run, method):
            return found
        plain = without_absolutes(program, run)
        if found := _by_branching(plain, start, run) or _by_signs(plain, start, run, method):
            return found if plain is program else found.of_first(len(start), len(program.origin))
        raise


def _with_convex_rows(program: CrispProgram, start: Floats, run: Run, method: str) -> Solution:
    """Solve a program whose rows are convex, once absolute values and cones are written so."""
    plain, cones = without_absolutes(program, None if method == "direct" else run), None
    as_written = plain
    try:
        separated = separate(plain, run)
    except NotConvex:
        if method == "direct" or (cones := as_cones(plain, run)) is None:
            raise
        separated = separate(plain := cones.program, run)
    if separated.problem.concave.any() and method != "direct":
        found = _with_concave_objective(plain, separated, _padded(start, plain), run, method)
    else:
        found = solve_separated(plain, separated, _padded(start, plain), run, method)
    if cones is not None and found.x is not None:
        if found.status.is_solved and not _is_plan(as_written, found.x, _AS_A_CONE):
            raise NotConvex("{place} has a cone that rounding blurs.")
        if found.duals is not None:
            found = replace(found, duals=cones.own_duals(found.x, found.duals))
    return found if plain is program else found.of_first(len(start), len(program.origin))


def _padded(start: Floats, program: CrispProgram) -> Floats:
    return np.append(start, np.zeros(program.terms.variables - len(start)))


def _with_concave_objective(
    program: CrispProgram, separated: Separated, start: Floats, run: Run, method: str
) -> Solution:
    """By chords where they suit the objective; by branching elsewhere, and where they creep."""
    by_chords = partial(solve_separated, program, separated, start, method=method)
    if not _suits_chords(separated):
        found = _by_branching(program, start, run)
        if found is None:
            return by_chords(run)
        if found.status.is_proved or run.exhausted(found.steps):
            return found
        # Chords can prove a ray, and sometimes close a gap that the budget left open.
        other = by_chords(_briefly(run.after(found.steps)))
        return replace(other, steps=found.steps + other.steps) if other.status.is_proved else found
    first = by_chords(_briefly(run))
    if first.status is not Status.LIMIT or run.exhausted(first.steps):
        return first
    rest = run.after(first.steps)
    second = _by_branching(program, start if first.x is None else first.x, rest)
    if second is None and len(first.steps) < _CHORD_ROUNDS:
        return first
    second = second or by_chords(rest)
    if second.status is Status.OPTIMAL or first.bound <= second.bound:
        return replace(second, steps=first.steps + second.steps)
    bound = min(first.bound, second.value)
    gap = relative_gap(second.value, bound)
    return replace(second, steps=first.steps + second.steps, bound=bound, gap=gap)


def _briefly(run: Run) -> Run:
    return replace(run, max_iterations=min(run.max_iterations, _CHORD_ROUNDS))


def _suits_chords(separated: Separated) -> bool:
    """Chords need few MILPs where each concave square is of one variable, or where few are."""
    problem, squares = separated.problem, separated.problem.squares
    if separated.lifted:
        return True
    if problem.has_curved_rows and not problem.linear.integer.any():
        return False
    if len(squares) <= _FEW_SQUARES:
        return False
    concave, in_blocks = squares.weight < 0, (separated.spans > 0).sum()
    of_one_variable = (np.diff(squares.forms.indptr)[concave] == 1).all()
    mostly_convex = in_blocks > _MOSTLY_CONVEX * (concave.sum() + 1)
    return bool(of_one_variable or mostly_convex or not in_blocks)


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
        if found := split_with_ranges(program, run.inner()):
            split, low, high = found
            start = _padded(start, program)
            return globally_minimise(program, split, (low, high), start, run, locally_minimise)
    return None


def _by_signs(program: CrispProgram, start: Floats, run: Run, method: str) -> Solution | None:
    """One program for each sign of each |y| that is left, since y has no range for a binary.

    None if there is no such term, or too many.
    """
    numbers = np.intersect1d(list(absolutes_of(program.terms)), program.functions.indices)
    if not 0 < len(numbers) <= MOST_SIGNS:
        return None
    start, quiet = _padded(start, program), replace(run, on_step=None)
    cases = [
        with_proof(with_signs(program, numbers, np.array(signs)), start, quiet, method)
        for signs in product((1.0, -1.0), repeat=len(numbers))
    ]
    best = min(cases, key=lambda case: (case.status is not Status.UNBOUNDED, case.value))
    for number, step in enumerate(best.steps, 1):
        if run.on_step:
            run.on_step(number, step)
    best = best.of_first(len(start), len(program.origin))
    if best.status is Status.UNBOUNDED:
        return best
    open_ = [case for case in cases if case.status is not Status.INFEASIBLE]
    bound = min((case.bound for case in open_), default=best.bound)
    for case in (case for case in open_ if not case.status.is_proved):
        status = case.status if best.status.is_solved else Status.LIMIT
        gap = relative_gap(best.value, bound)
        return replace(
            best, status=status, message=case.message, bound=bound, gap=gap, convex=False
        )
    return replace(best, bound=bound, convex=False)


def _by_relaxing_costs(
    program: CrispProgram, start: Floats, run: Run, method: str
) -> Solution | None:
    """The optimum without the concave side of each equality, if that side holds there anyway."""
    if (relaxed := with_costs_relaxed(program)) is None:
        return None
    quiet = replace(run, on_step=None)
    try:
        found = _with_convex_rows(relaxed, start, quiet, method)
    except NotConvex:
        return None
    if found.x is not None and not _is_plan(program, found.x):
        found = _with_costs_settled(program, found, quiet)
    if found.status is Status.UNBOUNDED or (
        found.x is None and found.status is not Status.INFEASIBLE and run.seconds_left > 0
    ):
        return None
    for number, step in enumerate(found.steps, 1):
        if run.on_step:
            run.on_step(number, step)
    return found


def _is_plan(program: CrispProgram, x: Floats, tolerance: float = FEASIBLE) -> bool:
    """Whether a point of a rewritten program keeps the rows as they were."""
    functions = Functions(program)
    slopes = functions.slopes(x, by_casadi=False)
    return not missed_rows(program, functions.at(x), slopes, tolerance).any()


def _with_costs_settled(program: CrispProgram, found: Solution, run: Run) -> Solution:
    """A cost that nothing presses on may lie above its curve. One LP puts it there, if it can."""
    assert found.x is not None
    held = CrispProgram.from_lp(program.pinned_lp(found.x))
    settled = _with_convex_rows(held, found.x, run.inner(), "tangent")
    room = run.tolerance * abs(found.value) + 1e-12
    if settled.x is None or settled.value > found.value + room or not _is_plan(program, settled.x):
        return Solution(Status.LIMIT)
    return replace(found, x=settled.x, value=settled.value)
