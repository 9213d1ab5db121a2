"""The way into the package: solve a `CrispProgram` by a named method."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask, Matrix
from pyomo_fuzzy.programs.crisp import CrispProgram, linear_rows
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.residuals import residuals
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import LARGE, OUT_OF_TIME, Run, Solution, Status, Step
from pyomo_fuzzy.taylor.direct import interior_point
from pyomo_fuzzy.taylor.integer import minimise_with_integers
from pyomo_fuzzy.taylor.paper import published_loop
from pyomo_fuzzy.taylor.proof.checking import checked
from pyomo_fuzzy.taylor.proof.diagnosis import INFEASIBLE, never_attained
from pyomo_fuzzy.taylor.proof.rays import ending_without_range
from pyomo_fuzzy.taylor.separable.extents import extents
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.separable.separation import Separated, separate
from pyomo_fuzzy.taylor.tangent import minimise
from pyomo_fuzzy.taylor.warm_start import remember, resumed

_NEVER_ATTAINED = (
    "No plan is best: along a feasible ray the objective keeps improving, by less and less. "
    "Bounds on the variables of its exp terms and negative powers would settle it."
)


@dataclass(frozen=True, eq=False)
class Solver:
    """What solves each program of a series: a run, a method, and the usual start."""

    run: Run
    method: str
    start: Floats
    on_step: Callable[[int, int, Step], None] | None = None
    """Gets the program's sense before the arguments of `Run.on_step`."""

    def solve(self, program: CrispProgram, start: Floats | None = None) -> Solution:
        run = replace(self.run, on_step=self.on_step and partial(self.on_step, program.sense))
        return solve_program(program, self.start if start is None else start, run, self.method)


def solve_program(
    program: CrispProgram, start: Floats, run: Run, method: str = "tangent"
) -> Solution:
    """Minimise sense·objective. `start` may be short, and NaN where there is no value.

    `method` is "tangent", "paper", "direct" or "auto". Raises `Refusal`.
    """
    lp = program.linear_part
    if _is_empty(lp.lower, lp.upper) or _is_empty(lp.row_lower, lp.row_upper):
        return INFEASIBLE
    if not program.terms.variables:
        return _constant(lp)
    start = np.append(start, np.full(len(lp.cost), np.nan))[: len(lp.cost)]
    start = np.where(np.isfinite(start), start, np.clip(0.0, lp.lower, lp.upper))
    if method == "paper":
        return _by_the_paper(program, start, run)

    separated = separate(program, run)
    if separated.lifted:
        start = np.append(start, residuals(program.terms, start))
    with closing(run.worker):
        solution = _solved(separated, start, run, method)
    return checked(program, solution, run.tolerance, separated.lifted, separated.convexified)


def _solved(separated: Separated, start: Floats, run: Run, method: str) -> Solution:
    problem = separated.problem
    scaling = choose_scaling(problem, separated.spans)
    scaled = scaling.apply(problem)
    quadratic = problem.is_convex_qp
    if method == "direct" and not quadratic:
        raise Refusal(
            'method="direct" takes a continuous convex quadratic objective with linear '
            "constraints, and this model is not one. Leave the method out."
        )
    if (endless := _without_range(problem)).any():
        return _ending_without_range(scaled, endless, run)

    solution = resumed(scaled, scaling, run) if run.in_series and problem.is_convex else None
    large = method == "auto" and quadratic and sum(problem.linear.matrix.shape) >= LARGE
    if solution is None and (method == "direct" or large):
        solution = replace(interior_point(scaled, run), method="direct")
    if solution is None or (solution.status is not Status.OPTIMAL and run.seconds_left > 0):
        hint = start / scaling.columns if solution is None or solution.x is None else solution.x
        log = run.on_step
        logged = replace(run, on_step=log and (lambda k, step: log(k, scaling.restore_step(step))))
        if problem.linear.integer.any():
            solution = minimise_with_integers(scaled, hint, logged)
        else:
            solution = minimise(scaled, hint, logged)
    if solution.x is not None and never_attained(scaled, run.inner(), minimise):
        solution = replace(solution, status=Status.LIMIT, message=_NEVER_ATTAINED)
    solution = replace(scaling.restore(solution), convex=not problem.concave.any())
    if run.in_series:
        remember(solution, run)
    return solution


def least_values(program: CrispProgram, rows: Matrix, run: Run) -> Floats:
    """Lower bounds on rows over the program's linear constraints; −inf for a nonlinear row."""
    first = program.terms.first_variable
    region = Problem.from_lp(program.only_rows(program.straight).linear_part)
    least = extents(region, rows[:, first:], run)[0] + rows[:, [0]].toarray().ravel()
    return np.where(linear_rows(rows, first), least, -np.inf)


def _is_empty(lower: Floats, upper: Floats) -> bool:
    return bool(((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any())


def _constant(lp: LinearProgram) -> Solution:
    if (lp.row_lower > 0).any() or (lp.row_upper < 0).any():
        return INFEASIBLE
    return Solution(
        Status.OPTIMAL, "", np.empty(0), lp.constant, lp.constant, lp.matrix @ lp.cost, 0.0, True
    )


def _without_range(problem: Problem) -> Mask:
    squares = problem.squares
    return (squares.weight < 0) & np.isinf(squares.high - squares.low)


def _ending_without_range(problem: Problem, endless: Mask, run: Run) -> Solution:
    if ending := ending_without_range(problem, run.inner(), minimise):
        return ending
    if run.seconds_left <= 0:
        return Solution(Status.LIMIT, OUT_OF_TIME)
    columns = np.unique(problem.squares.only(endless).forms.indices)
    unbounded = np.isinf(problem.linear.upper - problem.linear.lower)[columns]
    raise Refusal(
        "{place} is not convex, and the global method needs finite bounds on {variables}. "
        "Give them lower and upper bounds.",
        columns=columns[unbounded].tolist(),
    )


def _by_the_paper(program: CrispProgram, start: Floats, run: Run) -> Solution:
    for origin in program.origin[~program.straight][:1]:
        raise Refusal(
            '{place} is not linear, and method="paper" expands only the objective. '
            "Leave the method out.",
            origin,
        )
    try:
        convex, solvable = not separate(program, run).problem.concave.any(), True
    except Refusal:
        convex = solvable = False
    return published_loop(program, start, run, solve_program, convex, solvable)
