"""Of equally good plans, the one that a planner would choose.

Many plans share the best worst case, and of those the one with the best rank is taken. Many rules
share the best cost, and of those the one that reacts least is taken, as the easiest to follow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.analysis.studies.confirmation import Attempt, Kind
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.arrays import Floats, assemble, largest, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import held_at_optimum
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import Solution, relative_gap
from pyomo_fuzzy.taylor.methods import Solver

_BY_RANK = "Other plans with this worst case may have a better rank."
_BY_REACTION = "Other rules that are as good may react less."
_LATE = "The time_limit left no time to look."

_Stage = Callable[[CrispProgram, Floats], CrispProgram]


def untied(found: Kind) -> Kind:
    """`found`, with its tie broken. Its bound and shadow prices hold for all the tied plans."""
    study, crisp, best, rank = found.study, found.crisp, found.solution, found.caveats.rank
    if not best.status.is_solved or best.x is None:
        return found
    stages: list[tuple[_Stage, str]] = []
    if rank is not None:
        stages.append((lambda tied, x: tied.with_objective(rank, crisp.sense), _BY_RANK))
    if study.rules is not None:
        stages.append((partial(_reactions, study.rules), _BY_REACTION))

    program, last, x = crisp, best, best.x
    for stage, doubt in stages:
        if doubt is _BY_REACTION and study.rules and not x[study.rules.slopes].any():
            break
        for narrowed in (_on_its_face(program, last), program):
            assert last.x is not None
            tied = stage(held_at_optimum(narrowed, last.x, last.convex), last.x)
            if (better := _solved(study, tied, last.x)) and _is_as_good(found, better):
                break
            better = None
        if better is None or better.x is None:
            late = f" {_LATE}" * study.run.deadline.has_passed
            best = replace(best, message=f"{best.message} {doubt}{late}".lstrip())
            break
        program, last, x = tied, better, better.x[: len(x)]
    value = crisp.sense * crisp.value(x)
    gap = best.gap and relative_gap(value, best.bound)
    best = replace(best, x=x, value=value, bound=min(best.bound, value), gap=gap)
    return replace(found, solution=best)


def least_reacting(study: Study, program: CrispProgram, x: Floats) -> Floats:
    """The plan of `program` whose rules react least; or the plan `x`, if none is found."""
    assert study.rules is not None
    better = _solved(study, _reactions(study.rules, program, x), x)
    return x if better is None or better.x is None else better.x[: len(x)]


def _solved(study: Study, program: CrispProgram, start: Floats) -> Solution | None:
    """An aid to the solve, which does not fail for want of it."""
    run = replace(study.run.inner(), tolerance=study.run.tolerance, memory={})
    method = "tangent" if study.method == "paper" else study.method
    try:
        solution = Solver(run, method, start).solve(program)
    except (Refusal, SolverError):
        return None
    return solution if solution.status.is_solved else None


def _is_as_good(found: Attempt, other: Solution) -> bool:
    crisp, best = found.crisp, found.solution
    assert other.x is not None
    parts = crisp.sense * crisp.objective * crisp.terms.values(other.x[: crisp.terms.variables])
    parts = parts[crisp.objective != 0]
    return bool(parts.sum() <= best.value + tol.SOLVER_NOISE * abs(parts).sum())


def _on_its_face(program: CrispProgram, solution: Solution) -> CrispProgram:
    """An LP with each row and bound that has a price held tight, as it is at every optimum.

    What is left is much smaller. Any other program is returned as it is.
    """
    x, duals, lp = solution.x, solution.duals, program.linear_part
    if x is None or duals is None or len(program.nonlinear_columns) or lp.integer.any():
        return program
    rows, columns = row_numbers(lp.matrix), lp.matrix.indices
    reduced, sizes = lp.cost - duals @ lp.matrix, abs(lp.cost) + abs(duals) @ abs(lp.matrix)
    is_priced = abs(reduced) > tol.LOCAL_SLOPE * sizes
    is_held = is_priced & (x == np.where(reduced > 0, lp.lower, lp.upper))
    shares = abs(duals[rows] * lp.matrix.data) / np.maximum(sizes[columns], tol.TINY)
    limits = np.where(duals > 0, lp.row_lower, lp.row_upper)
    is_met = abs(lp.matrix @ x - limits) <= tol.SOLVER_NOISE * (abs(lp.matrix) @ abs(x))
    is_tight = is_met & (largest(rows, shares, len(duals)) > tol.LOCAL_SLOPE)
    return replace(
        program,
        lower=np.where(is_held, x, program.lower),
        upper=np.where(is_held, x, program.upper),
        row_lower=np.where(is_tight, limits, program.row_lower),
        row_upper=np.where(is_tight, limits, program.row_upper),
    )


def _reactions(rules: Rules, program: CrispProgram, x: Floats) -> CrispProgram:
    """The LP that minimises how far the rules move in all. Integers stay as they are at `x`, and
    so do the variables of nonlinear terms."""
    x = x[: program.terms.variables]
    lp = program.with_integers_held(x).pinned_lp(x)
    own, first, sizes = np.arange(len(rules.slopes)), len(lp.cost), rules.sizes
    lp = replace(lp, cost=0 * lp.cost, constant=0.0).with_columns(
        2 * len(own), np.tile(sizes, 2), 0, np.inf
    )
    columns = np.concatenate([rules.slopes, first + own, first + len(own) + own])
    signs = np.repeat([1.0, -1.0, 1.0], len(own))
    rows = assemble(np.tile(own, 3), columns, signs, (len(own), len(lp.cost)))
    return CrispProgram.from_lp(lp.with_rows(rows, 0.0, 0.0))
