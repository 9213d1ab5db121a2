"""Optimise among optima: keep one objective at its best, and minimise another.

This breaks the ties of one solve. Many plans share the best worst case, and of those the one with
the best rank is taken; a formulation may break the ties that are left, by a norm of the columns
that it has added. It also takes an optimum of one of several objectives to an efficient plan
(`efficient`), which works on arrays alone and so can run on an executor.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    largest,
    row_numbers,
    stacked,
)
from pyomo_fuzzy.counterparts.formulation import TieBreak
from pyomo_fuzzy.errors import SolverError, Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_in_use, absolutes_of
from pyomo_fuzzy.programs.terms import Curve, forms_of
from pyomo_fuzzy.solving.confirmation import AnyAttempt
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.engine import Solver, is_convex
from pyomo_fuzzy.taylor.run import TIMED_OUT, Run, Solution, Status, relative_gap
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.standard_form import Problem

_BY_RANK = "Other plans with this worst case may have a better rank."
_LATE = " The time_limit left no time to look."

_Solved = tuple[CrispProgram, Solution]

_UNPROVED = "Another plan may be as good in one objective, and better in the others."
_LOCAL = "A distant plan may be as good in one objective, and better in the others."
_SLIP = 1e-3  # a move below this share of a point's size counts as near. Well above √_SLACK
# The gains to try, as shares of an objective's terms. At a smooth optimum, a gain g costs about g².
_GAINS = 1e-5, 1e-3
_SLACK = 1e-10  # this share of its terms is added to a nonlinear limit, to give it an interior
_CANCELLED = 1e-9  # a limit below this share of its terms is taken as 0
_LEAST_DUAL = 1e-6  # a dual worth less than this share of the objective's terms may be rounding


def break_ties(attempt: AnyAttempt) -> AnyAttempt:
    """Move the solution of `attempt` to the preferred one of its optima.

    First, of the plans with the best worst case, that with the best rank is taken. Then the
    formulation may minimise a norm, such as that of the rules' slopes. The bound and the duals hold
    for all optima. If a stage fails, the point so far stays and the message says so.
    """
    context, crisp, best, rank = (
        attempt.context,
        attempt.crisp,
        attempt.solution,
        attempt.caveats.rank,
    )
    if not best.status.is_solved or best.x is None:
        return attempt
    tie_break = context.formulation.tie_break
    if rank is None and tie_break is None:
        return attempt
    stages: list[tuple[Callable[[CrispProgram, Solution], _Solved | None], str]] = []
    if rank is not None:
        stages.append((partial(_by_rank, context, rank), _BY_RANK))
    if tie_break is not None:
        stages.append((partial(_by_norm, context, tie_break), tie_break.doubt))

    last, message = (crisp, best), best.message
    for stage, doubt in stages:
        better = stage(*last)
        if better is None or not _is_as_good(crisp, best, better[1]):
            reason = _LATE if context.run.deadline.has_passed else ""
            message = f"{message} {doubt}{reason}".lstrip()
            break
        last = better
    x = _point(last[1], crisp)
    value = crisp.sense * crisp.value(x)
    bound, gap = min(best.bound, value), relative_gap(value, best.bound) if best.gap else 0.0
    best = replace(best, x=x, value=value, message=message, bound=bound, gap=gap)
    return replace(attempt, solution=best)


def least_norm(solver: Solver, tie_break: TieBreak, program: CrispProgram, x: Floats) -> Floats:
    """Return the feasible point of `program` with the least weighted 1-norm of `tie_break`.

    Integers and the variables of nonlinear terms stay as they are in the feasible point `x`, which
    is returned if the solve fails.
    """
    better = solved_aside(solver, _minimising_norm(tie_break, _remaining_lp(program, x)), x)
    return x if better is None else _point(better, program)


def _by_rank(
    context: SolveContext, rank: Floats, program: CrispProgram, best: Solution
) -> _Solved | None:
    """Of the optima of `program`, the one with the best `rank`, which is a cost for each term.

    `best` is one optimum. It returns the program that was solved and its solution, or None.
    """
    return among_optima(
        context.solver(), program, best, lambda tied: tied.with_objective(rank, program.sense)
    )


def _by_norm(
    context: SolveContext, tie_break: TieBreak, program: CrispProgram, best: Solution
) -> _Solved | None:
    """Find the optimum of `program` with the least weighted 1-norm of `tie_break.columns`.

    Integers stay as they are in the optimum `best`, and so do the variables of nonlinear terms.
    That leaves an LP. It returns the program that was solved and its solution, or None.
    """
    x = _point(best, program)
    if not x[np.setdiff1d(tie_break.columns, program.nonlinear_columns)].any():
        return program, best
    if not _is_lp(program):
        program = _remaining_lp(program, x)
        if (again := solved_aside(context.solver(), program, x)) is None:
            return None
        best = again
    return among_optima(context.solver(), program, best, partial(_minimising_norm, tie_break))


def among_optima(
    solver: Solver,
    program: CrispProgram,
    best: Solution,
    goal: Callable[[CrispProgram], CrispProgram],
    or_unproved: bool = False,
) -> _Solved | None:
    """Of the optima of `program`, the best by another objective, with the program that gave it.

    `best` is one optimum, and `goal` puts the other objective on a program. It returns None if no
    such optimum is proved; or with `or_unproved`, the last point that was found.
    """
    unproved = None
    for tied in map(goal, _optima(program, best, solver.run)):
        solution = attempted_aside(solver, tied, _point(best, program))
        # If the last row is nonlinear, it holds only to the verifier's tolerance, which is wider
        # than the rounding that `_is_as_good` allows.
        is_verified = not tied.row_is_linear[-1:].all()
        if (
            solution is None
            or solution.x is None
            or not (is_verified or _is_as_good(program, best, solution))
        ):
            continue
        if solution.status.is_solved:
            return tied, solution
        unproved = tied, solution
    return unproved if or_unproved else None


def _optima(program: CrispProgram, best: Solution, run: Run) -> Iterator[CrispProgram]:
    """Yield two programs whose feasible sets are the optima of `program`, to try in turn.

    `best` is one optimum. The first program is an LP's optimal face, or else has rows that hold the
    objective at its value, and rounding may leave it infeasible. The second limits the objective,
    with a little slack.
    """
    x = _point(best, program)
    if _is_lp(program) and best.duals is not None:
        yield (program := _on_its_face(program, x, best.duals))
    else:
        yield held_at_optimum(program, x, is_surely_convex(program, best, run), best.duals)
    yield as_good_as(program, best, program)


def as_good_as(program: CrispProgram, best: Solution, other: CrispProgram) -> CrispProgram:
    """Return `other` with a row that keeps the objective of `program` at its optimum `best`.

    The row allows for rounding.
    """
    costs = program.sense * program.objective
    return no_worse_than(other, costs, _point(best, program), tol.SOLVER_NOISE / 10)


def is_surely_convex(program: CrispProgram, best: Solution, run: Run) -> bool:
    """Whether `program` is continuous, and convex as it is written.

    The flag `best.convex` is of the form that was solved, which may have had cones, or binaries for
    absolute values.
    """
    if not best.convex or program.integer.any():
        return False
    is_plain = program.row_is_linear.all() and not len(absolutes_in_use(program))
    return is_plain or is_convex(program, run)


def _is_lp(program: CrispProgram) -> bool:
    return not len(program.nonlinear_columns) and not program.integer.any()


def _remaining_lp(program: CrispProgram, x: Floats) -> CrispProgram:
    """Return the LP that is left when integers and nonlinear variables are fixed at `x`."""
    return CrispProgram.from_lp(
        program.with_integers_held(x).with_nonlinear_fixed(x[: len(program.lower)])
    )


def _point(solution: Solution, program: CrispProgram) -> Floats:
    """The solution's values of the variables of `program`, without any columns that came after."""
    assert solution.x is not None
    return solution.x[: program.terms.variables]


def solved_aside(solver: Solver, program: CrispProgram, start: Floats) -> Solution | None:
    """The optimum of an auxiliary `program`; None if it has none, or the solver fails on it."""
    solution = attempted_aside(solver, program, start)
    return solution if solution is not None and solution.status.is_solved else None


def attempted_aside(solver: Solver, program: CrispProgram, start: Floats) -> Solution | None:
    """Solve an auxiliary `program` from `start`, unlogged; None if it is refused or fails."""
    run = replace(solver.run.inner(), tolerance=solver.run.tolerance, memory={})
    method = "tangent" if solver.method == "paper" else solver.method
    try:
        return Solver(run, method, start).solve(program)
    except (Unsupported, SolverError):
        return None


def _tie_tolerance(program: CrispProgram, x: Floats) -> float:
    """Return the difference in the objective of `program` that counts as a tie near `x`.

    It is a solver's noise on the sum of the terms' magnitudes, but no more than the default gap on
    their net value, plus rounding.
    """
    used = program.objective != 0
    parts = program.objective[used] * program.terms.values(x)[used]
    size, value = float(abs(parts).sum()), abs(float(parts.sum()))
    return min(tol.SOLVER_NOISE * size, tol.DEFAULT_GAP * value + tol.RESIDUE * size)


def _is_as_good(program: CrispProgram, best: Solution, other: Solution) -> bool:
    """Whether the point of `other` ties with the optimum `best` in the objective of `program`."""
    x = _point(other, program)
    return program.sense * program.value(x) <= best.value + _tie_tolerance(program, x)


def _on_its_face(program: CrispProgram, x: Floats, duals: Floats) -> CrispProgram:
    """Restrict the LP `program` to its optimal face, given an optimum `x` and its row `duals`.

    Each row with a dual, and each bound with a reduced cost, is made tight, as it is at every
    optimum. That leaves a much smaller LP than a limit on the objective does. A dual that may be
    rounding counts as none, since a face that is too wide is detected later, and one that is too
    narrow is not.
    """
    lp = program.linear_part
    units = choose_scaling(Problem.from_lp(lp))
    reduced, sizes = lp.cost - duals @ lp.matrix, abs(lp.cost) + abs(duals) @ abs(lp.matrix)
    sizes = np.maximum(sizes, 1 / (units.objective * units.columns))
    has_reduced_cost = abs(reduced) > tol.LOCAL_SLOPE * sizes
    is_held = has_reduced_cost & (x == np.where(reduced > 0, lp.lower, lp.upper))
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


def _minimising_norm(tie_break: TieBreak, program: CrispProgram) -> CrispProgram:
    """The LP `program`, with the weighted 1-norm of `tie_break` as its objective."""
    lp = replace(program.linear_part, cost=np.zeros(program.terms.variables), constant=0.0)
    columns, weights, _ = tie_break
    return CrispProgram.from_lp(with_deviations(lp, columns, 0.0, np.tile(weights, 2)))


def with_deviations(lp: LinearProgram, columns: Ints, targets: Any, costs: Any) -> LinearProgram:
    """`lp`, with a cost on how far each of `columns` is above its target, and on how far below.

    `costs` is one number, or has those for above and then those for below.
    """
    rows, first, count = np.arange(len(columns)), len(lp.cost), len(columns)
    places = np.concatenate([columns, first + rows, first + count + rows])
    signs = np.repeat([1.0, -1.0, 1.0], count)
    matrix = assemble(np.tile(rows, 3), places, signs, (count, first + 2 * count))
    return lp.with_columns(2 * count, costs, 0.0, np.inf).with_rows(matrix, targets, targets)


def efficient(
    program: CrispProgram, best: Solution, others: Sequence[Floats], solver: Solver
) -> Solution:
    """Move `best`, an optimum of `program`, to a Pareto-efficient one among its optima.

    The objectives `others`, each a cost for every term, are minimised in turn, with the earlier
    ones held at their optima. A stage is skipped if a non-convex optimum is proved to allow no gain
    in it. The status is the weakest of those solves.
    """
    assert best.x is not None
    outcome, last, x = best, best, best.x
    for stage, costs in enumerate(others, 1):
        if _is_hard_to_hold(program, last) and _must_pay_to_gain(program, last, costs, solver):
            program = no_worse_than(program, costs, x, tol.SOLVER_NOISE)
            continue
        last = _with_padded_duals(program, last)
        goal = partial(CrispProgram.with_objective, objective=costs)
        if (tied := among_optima(solver, program, last, goal, or_unproved=True)) is None:
            return _unproved(replace(outcome, x=x), solver)
        if not tied[1].status.is_solved:
            is_better = tied[1].value < _value(program, costs, x)
            return _unproved(replace(outcome, x=tied[1].x if is_better else x), solver)
        # The next stage keeps to this one's optima, and must not lose the last one's either.
        program = tied[0] if stage == len(others) else as_good_as(program, last, tied[0])
        last = tied[1]
        assert last.x is not None
        x = x if _has_only_slipped(program, costs, x, last.x) else last.x
        if last.status is Status.LOCALLY_OPTIMAL and outcome.status is Status.OPTIMAL:
            outcome = replace(outcome, status=last.status, message=_LOCAL)
    return replace(outcome, x=x)


def _with_padded_duals(program: CrispProgram, best: Solution) -> Solution:
    """`best`, with a dual of 0 for each row that `program` has gained since it was solved."""
    if best.duals is None:
        return best
    return replace(best, duals=np.pad(best.duals, (0, len(program.origin) - len(best.duals))))


def _is_hard_to_hold(program: CrispProgram, best: Solution) -> bool:
    """Whether `best` is a global optimum of a non-convex program in real variables.

    Such optima are often single points. A global search that is kept to them has no interior, and
    its gap hardly closes.
    """
    has_reals = not program.integer[program.nonlinear_columns].all()
    return best.status is Status.OPTIMAL and not best.convex and has_reals


def _must_pay_to_gain(program: CrispProgram, best: Solution, costs: Floats, solver: Solver) -> bool:
    """Whether it is proved that a small gain in `costs` worsens the objective of `program`.

    `best` is the optimum, and `costs` a second objective, with a cost for each term. The program is
    solved again with `costs` made to fall by each share in `_GAINS` of its size. The proof is a
    bound that is worse than `best`. A larger share is tried only if the point has hardly moved.
    """
    x = best.x
    assert x is not None
    tolerance = solver.run.tolerance * _size(program, program.objective, x)
    for share in _GAINS:
        gain = share * (_size(program, costs, x) or abs(costs[1:]).max(initial=0.0))
        lower = with_cost_limit(program, costs, _value(program, costs, x) - gain)
        if (solution := attempted_aside(solver, lower, x)) is None or not gain:
            return False
        if solution.bound > best.value + tolerance:
            return True
        if solution.x is None or not _is_near(program, x, solution.x):
            return False
    return False


def _unproved(solution: Solution, solver: Solver) -> Solution:
    """`solution`, with the status and message that say that it may not be efficient."""
    if solver.run.deadline.has_passed:
        message = f"{TIMED_OUT.message} {_UNPROVED}"
        return replace(
            solution, status=Status.LIMIT, message=message, termination=TIMED_OUT.termination
        )
    if solution.status is Status.LOCALLY_OPTIMAL:  # which claims nothing of other plans
        return solution
    return replace(solution, status=Status.LIMIT, message=_UNPROVED)


def _has_only_slipped(program: CrispProgram, costs: Floats, x: Floats, other: Floats) -> bool:
    """Whether `other` gains on `x` in `costs` only by the slack of a nonlinear row.

    A slack r in such a row lets a point move by about √r. That is no tie, and the exact point `x`
    is the better answer.
    """
    if program.row_is_linear.all() or not _is_near(program, x, other):
        return False
    gain = _value(program, costs, x) - _value(program, costs, other)
    return gain <= tol.NEARBY * max(_size(program, costs, point) for point in (x, other))


def _is_near(program: CrispProgram, x: Floats, other: Floats) -> bool:
    """Whether two points have the same integers, and differ little in their other variables.

    Little is at most `_SLIP` of the largest magnitude in `x`.
    """
    has_same_integers = (x == other)[program.integer].all()
    return bool(has_same_integers and abs(x - other).max() <= _SLIP * abs(x).max())


def _value(program: CrispProgram, costs: Floats, x: Floats) -> float:
    """costs·t(x), over only the terms that have a cost, since others may be undefined at `x`."""
    return float(costs[costs != 0] @ program.terms.values(x)[costs != 0])


def _size(program: CrispProgram, costs: Floats, x: Floats) -> float:
    """Σ|cost·term| at `x`, without the constant: the scale against which rounding is measured."""
    used = np.flatnonzero(costs[1:]) + 1
    return float(abs(costs[used]) @ abs(program.terms.values(x)[used]))


def with_cost_limit(program: CrispProgram, costs: Floats, limit: float) -> CrispProgram:
    """`program` with the row costs·t(x) ≤ `limit`, an ε-constraint."""
    return program.with_rows(Matrix(costs[None, :]), -np.inf, limit)


def no_worse_than(
    program: CrispProgram, costs: Floats, x: Floats, slack: float = 0.0
) -> CrispProgram:
    """`program` with a row that keeps `costs` at most at their value at `x`.

    The limit is eased by `slack` times the size of the terms. A limit of about 0 is made 0, since
    it would pass for the scale of its row.
    """
    used = np.flatnonzero(costs[1:]) + 1
    parts = costs[used] * program.terms.values(x)[used]
    limit, size = float(parts.sum()), float(abs(parts).sum())
    limit = 0.0 if abs(limit) <= _CANCELLED * size else limit + slack * size
    return with_cost_limit(program, np.append(0.0, costs[1:]), limit)


def active_rows(program: CrispProgram, x: Floats, duals: Floats) -> Mask:
    """Which rows have a dual at the optimum `x` that is more than rounding.

    That is so if the dual times the size of the row's terms is more than `_LEAST_DUAL` of the size
    of the objective's terms.
    """
    sizes = abs(program.functions[:, 1:]) @ abs(np.nan_to_num(program.terms.values(x)[1:]))
    return (abs(duals[: len(program.origin)]) * sizes[1:] > _LEAST_DUAL * sizes[0]) & (sizes[0] > 0)


def held_at_optimum(
    program: CrispProgram, x: Floats, convex: bool, duals: Floats | None = None
) -> CrispProgram:
    """`program` with rows that keep its objective at its value at the optimum `x`.

    A nonlinear limit at the optimum has no interior, which defeats tangents. But all optima of a
    continuous `convex` program minimise its Lagrangian, whose `duals` are given if it has nonlinear
    rows. So they share its Qx and the arguments of its curves, and those are linear.
    """
    terms, costs = program.terms, program.sense * program.objective
    is_nonlinear = np.arange(len(terms)) < terms.first_variable
    is_nonlinear[[0, *absolutes_of(terms)]] = False
    used, lagrangian = costs != 0, costs
    if convex and duals is not None:
        active_duals = duals[: len(program.origin)] * active_rows(program, x, duals)
        lagrangian = costs - active_duals @ program.rows
    nonlinear = np.flatnonzero(is_nonlinear & (lagrangian != 0))
    others = [terms.nonlinear[k] for k in (nonlinear - terms.first_nonlinear).tolist() if k >= 0]
    curves = [term for term in others if isinstance(term, Curve)]
    if program.integer.any() or not convex or len(curves) < len(others) or not len(nonlinear):
        return no_worse_than(program, costs, x, _SLACK if (is_nonlinear & used).any() else 0.0)
    hessian = terms.hessian(nonlinear, lagrangian[nonlinear])
    forms = forms_of(curves, len(x))
    forms_held = stacked([hessian[np.flatnonzero(np.diff(hessian.indptr))], forms], len(x))
    shifted = Matrix(
        (forms_held.data, forms_held.indices + terms.first_variable, forms_held.indptr),
        shape=(forms_held.shape[0], len(terms)),
    )
    program, used = program.with_rows(shifted, forms_held @ x, forms_held @ x), used & ~is_nonlinear
    # Where Qx is held, x′Qx is constant too.
    return no_worse_than(program, costs * used, x)
