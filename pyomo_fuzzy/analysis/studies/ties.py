"""Of equally good plans, the one that a planner would choose.

Many plans share the best worst case, and of those the one with the best rank is taken. Many rules
share the best cost, and of those the one that reacts least is taken, as the easiest to follow.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.analysis.studies.confirmation import Kind
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.absolutes import absolutes_in_use
from pyomo_fuzzy.programs.arrays import Floats, assemble, largest, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import held_at_optimum, no_worse_than
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, relative_gap
from pyomo_fuzzy.taylor.methods import Solver, is_convex
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling

_BY_RANK = "Other plans with this worst case may have a better rank."
_BY_REACTION = "Other rules that are as good may react less."
_LATE = " The time_limit left no time to look."

_Solved = tuple[CrispProgram, Solution]


def untied(found: Kind) -> Kind:
    """`found`, with its tie broken. Its bound and shadow prices hold for all the tied plans."""
    study, crisp, best, rank = found.study, found.crisp, found.solution, found.caveats.rank
    if not best.status.is_solved or best.x is None or (rank is None and study.rules is None):
        return found
    stages: list[tuple[Callable[[CrispProgram, Solution], _Solved | None], str]] = []
    if rank is not None:
        stages.append((partial(_by_rank, study, rank), _BY_RANK))
    if study.rules is not None:
        stages.append((partial(_by_reaction, study), _BY_REACTION))

    last, message = (crisp, best), best.message
    for stage, doubt in stages:
        better = stage(*last)
        if better is None or not _is_as_good(crisp, best, better[1]):
            reason = _LATE if study.run.deadline.has_passed else ""
            message = f"{message} {doubt}{reason}".lstrip()
            break
        last = better
    x = _plan(last[1], crisp)
    value = crisp.sense * crisp.value(x)
    bound, gap = min(best.bound, value), best.gap and relative_gap(value, best.bound)
    best = replace(best, x=x, value=value, message=message, bound=bound, gap=gap)
    return replace(found, solution=best)


def least_reacting(study: Study, program: CrispProgram, x: Floats) -> Floats:
    """The plan of `program` whose rules react least; or the plan `x`, if none is found."""
    assert study.rules is not None
    better = solved_aside(study.solver(), _with_reactions(study.rules, _pinned(program, x)), x)
    return x if better is None else _plan(better, program)


def _by_rank(study: Study, rank: Floats, program: CrispProgram, best: Solution) -> _Solved | None:
    return among_optima(
        study.solver(), program, best, lambda tied: tied.with_objective(rank, program.sense)
    )


def _by_reaction(study: Study, program: CrispProgram, best: Solution) -> _Solved | None:
    """Integers stay as they are, and so do the variables of nonlinear terms. That leaves an LP."""
    rules, x = study.rules, _plan(best, program)
    assert rules is not None
    if not x[np.setdiff1d(rules.slopes, program.nonlinear_columns)].any():
        return program, best
    if not _is_lp(program):
        program = _pinned(program, x)
        if (again := solved_aside(study.solver(), program, x)) is None:
            return None
        best = again
    return among_optima(study.solver(), program, best, partial(_with_reactions, rules))


def among_optima(
    solver: Solver,
    program: CrispProgram,
    best: Solution,
    goal: Callable[[CrispProgram], CrispProgram],
    or_unproved: bool = False,
) -> _Solved | None:
    """The best of the optima of `program` by another objective, which `goal` puts on a program."""
    unproved = None
    for tied in map(goal, _optima(program, best, solver.run)):
        found = attempted_aside(solver, tied, _plan(best, program))
        # A curved row holds only to the judge's tolerance, which is wider than rounding.
        is_judged = not tied.straight[-1:].all()
        if found is None or found.x is None or not (is_judged or _is_as_good(program, best, found)):
            continue
        if found.status.is_solved:
            return tied, found
        unproved = tied, found
    return unproved if or_unproved else None


def _optima(program: CrispProgram, best: Solution, run: Run) -> Iterator[CrispProgram]:
    """Ways to say that a plan is as good as the best. Rounding may spoil the first."""
    x = _plan(best, program)
    if _is_lp(program) and best.duals is not None:
        yield (program := _on_its_face(program, x, best.duals))
    else:
        yield held_at_optimum(program, x, is_surely_convex(program, best, run), best.duals)
    yield as_good_as(program, best, program)


def as_good_as(program: CrispProgram, best: Solution, other: CrispProgram) -> CrispProgram:
    """`other`, with the objective of `program` kept at its optimum, but for rounding."""
    costs = program.sense * program.objective
    return no_worse_than(other, costs, _plan(best, program), tol.SOLVER_NOISE / 10)


def is_surely_convex(program: CrispProgram, best: Solution, run: Run) -> bool:
    """Whether it is continuous, and convex as it is written. A solution's `convex` is of the form
    that was solved, which may have had cones, or binaries for absolute values."""
    if not best.convex or program.integer.any():
        return False
    is_plain = program.straight.all() and not len(absolutes_in_use(program))
    return is_plain or is_convex(program, run)


def _is_lp(program: CrispProgram) -> bool:
    return not len(program.nonlinear_columns) and not program.integer.any()


def _pinned(program: CrispProgram, x: Floats) -> CrispProgram:
    return CrispProgram.from_lp(program.with_integers_held(x).pinned_lp(x[: len(program.lower)]))


def _plan(solution: Solution, program: CrispProgram) -> Floats:
    assert solution.x is not None
    return solution.x[: program.terms.variables]


def solved_aside(solver: Solver, program: CrispProgram, start: Floats) -> Solution | None:
    """None unless it has an optimum."""
    solution = attempted_aside(solver, program, start)
    return solution if solution is not None and solution.status.is_solved else None


def attempted_aside(solver: Solver, program: CrispProgram, start: Floats) -> Solution | None:
    """An aid to the solve, which does not fail for want of it."""
    run = replace(solver.run.inner(), tolerance=solver.run.tolerance, memory={})
    method = "tangent" if solver.method == "paper" else solver.method
    try:
        return Solver(run, method, start).solve(program)
    except (Refusal, SolverError):
        return None


def _room(program: CrispProgram, x: Floats) -> float:
    """By how much two values of the objective may differ, and be the same."""
    used = program.objective != 0
    parts = program.objective[used] * program.terms.values(x)[used]
    size, value = float(abs(parts).sum()), abs(float(parts.sum()))
    return min(tol.SOLVER_NOISE * size, tol.DEFAULT_GAP * value + tol.RESIDUE * size)


def _is_as_good(program: CrispProgram, best: Solution, other: Solution) -> bool:
    x = _plan(other, program)
    return program.sense * program.value(x) <= best.value + _room(program, x)


def _on_its_face(program: CrispProgram, x: Floats, duals: Floats) -> CrispProgram:
    """An LP with each row and bound that has a price held tight, as it is at every optimum.

    That leaves a much smaller LP than a ceiling on the objective does. A price that may be rounding
    counts as none, since a face that is too wide is found out, and one that is too narrow is not.
    """
    lp = program.linear_part
    units = choose_scaling(Problem.from_lp(lp))
    reduced, sizes = lp.cost - duals @ lp.matrix, abs(lp.cost) + abs(duals) @ abs(lp.matrix)
    sizes = np.maximum(sizes, 1 / (units.objective * units.columns))
    is_priced = abs(reduced) > tol.LOCAL_SLOPE * sizes
    is_held = is_priced & (x == np.where(reduced > 0, lp.lower, lp.upper))
    rows, limits = row_numbers(lp.matrix), np.where(duals > 0, lp.row_lower, lp.row_upper)
    shares = abs(duals[rows] * lp.matrix.data) / sizes[lp.matrix.indices]
    is_met = abs(lp.matrix @ x - limits) <= tol.SOLVER_NOISE * (abs(lp.matrix) @ abs(x))
    is_tight = is_met & (largest(rows, shares, len(duals)) > tol.LOCAL_SLOPE)
    return replace(
        program,
        lower=np.where(is_held, x, program.lower),
        upper=np.where(is_held, x, program.upper),
        row_lower=np.where(is_tight, limits, program.row_lower),
        row_upper=np.where(is_tight, limits, program.row_upper),
    )


def _with_reactions(rules: Rules, program: CrispProgram) -> CrispProgram:
    """An LP, with how far the rules move in all as its objective."""
    lp = program.linear_part
    own, first, sizes = np.arange(len(rules.slopes)), len(lp.cost), rules.sizes
    lp = replace(lp, cost=0 * lp.cost, constant=0.0).with_columns(
        2 * len(own), np.tile(sizes, 2), 0, np.inf
    )
    columns = np.concatenate([rules.slopes, first + own, first + len(own) + own])
    signs = np.repeat([1.0, -1.0, 1.0], len(own))
    rows = assemble(np.tile(own, 3), columns, signs, (len(own), len(lp.cost)))
    return CrispProgram.from_lp(lp.with_rows(rows, 0.0, 0.0))
