"""Solve a program in separable form: scale it, choose the method, and check the answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Mask
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.residuals import residuals
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import LARGE, OUT_OF_TIME, Run, Solution, Status
from pyomo_fuzzy.taylor.direct import interior_point
from pyomo_fuzzy.taylor.integer import minimise_with_integers
from pyomo_fuzzy.taylor.proof.checking import checked
from pyomo_fuzzy.taylor.proof.diagnosis import never_attained
from pyomo_fuzzy.taylor.proof.rays import ending_without_range
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.separable.separation import Separated
from pyomo_fuzzy.taylor.tangent import minimise
from pyomo_fuzzy.taylor.warm_start import remember, resumed

_NEVER_ATTAINED = (
    "No plan is best: along a feasible ray the objective keeps improving, by less and less. "
    "Bounds on the variables of its exp terms and negative powers would settle it."
)


def solve_separated(
    program: CrispProgram, separated: Separated, start: Floats, run: Run, method: str
) -> Solution:
    if separated.lifted:
        start = np.append(start, residuals(program.terms, start))
    solution = _solved(separated, start, run, method)
    return checked(program, solution, run.tolerance, separated.lifted, separated.convexified)


def _solved(separated: Separated, start: Floats, run: Run, method: str) -> Solution:
    problem = separated.problem
    scaling = choose_scaling(problem, separated.spans)
    scaled = scaling.apply(problem)
    quadratic = problem.is_convex_qp
    if method == "direct" and problem.linear.integer.any():
        raise Refusal(
            'method="direct" takes a continuous model, and this one has integers. Leave the '
            "method out."
        )
    if method == "direct" and not quadratic:
        raise NotConvex("The model is no convex QP, so it goes to Ipopt.")
    if (endless := _without_range(problem)).any():
        return _ending_without_range(scaled, endless, run)

    solution = resumed(scaled, scaling, run) if run.in_series and problem.is_convex else None
    large = method == "auto" and quadratic and sum(problem.linear.matrix.shape) >= LARGE
    if solution is None and (method == "direct" or large):
        solution = replace(interior_point(scaled, run), method="direct", solver="piqp")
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
    raise NotConvex(
        "{place} is not convex, and the global method needs finite bounds on {variables}. "
        "Give them lower and upper bounds.",
        columns=columns[unbounded].tolist(),
    )
