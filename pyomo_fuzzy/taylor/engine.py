"""The way into the package: make the attempts of a program's route, and return the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import MissingDependencyError, Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime, check
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.taylor.chain import Features, Route
from pyomo_fuzzy.taylor.methods import Attempt
from pyomo_fuzzy.taylor.presolve import Measured, measured
from pyomo_fuzzy.taylor.proof.verifier import Judge
from pyomo_fuzzy.taylor.run import (
    EMPTY,
    TIMED_OUT,
    Candidate,
    Form,
    Run,
    Solution,
    Status,
    Step,
    Termination,
    relative_gap,
)

RESTS_ON_LOCAL = "a local optimum was used"
"""Set in a run's memory once any of its solves has ended so."""

_MAY_BE_ROUNDING = (
    Termination.EMPTY,
    Termination.BORDERLINE,
    Termination.NO_RAY,
    Termination.LOST,
    Termination.MISSED,
)
_HARD_LIMITS = (Termination.TIMED_OUT, Termination.SOLVER_LIMIT)  # no further attempt can run
_CONTINUOUS = ("local", "direct")
_CONTINUOUS_ONLY = (
    'method="{method}" is for continuous models, and this one has the integers {{variables}}. '
    "Leave the method out."
)


@dataclass(frozen=True, eq=False)
class Solver:
    """What solves each program of a series: a run, a method, and the usual start.

    Attributes:
        on_step: Gets the program's sense, and then the arguments of `Run.on_step`.
    """

    run: Run
    method: str
    start: Floats
    on_step: Callable[[int, int, Step], None] | None = None

    def solve(self, program: CrispProgram, start: Floats | None = None) -> Solution:
        run = replace(self.run, on_step=self.on_step and partial(self.on_step, program.sense))
        start = self.start if start is None else start
        try:
            solution = solve_program(program, start, run, self.method)
            if solution.termination in _MAY_BE_ROUNDING and program.limit_errors is not None:
                # Variables that are fixed at an optimum may leave one point, which rounding loses.
                eased = solve_program(program.eased(), start, run, self.method)
                solution = eased if eased.status.is_solved else solution
        except Unsupported:
            run.raise_if_crashed()
            raise
        if not solution.status.is_proved and solution.termination is not Termination.TIMED_OUT:
            run.raise_if_crashed()
        if solution.status is Status.LOCALLY_OPTIMAL:
            run.memory[RESTS_ON_LOCAL] = True
        return solution

    def finds_a_plan(self, program: CrispProgram) -> bool:
        """Under an enforced deadline, the want of time does not pass for the want of a plan."""
        is_found = self.solve(program).x is not None
        check()
        return is_found


@np.errstate(all="ignore")  # what is not finite is looked for
def solve_program(
    program: CrispProgram, start: Floats, run: Run, method: str = "tangent"
) -> Solution:
    """Minimise sense·objective. `start` may be short, and NaN where there is no value.

    `method` is one of the user's, or "auto". Raises `Unsupported`.
    """
    if found := _at_a_glance(program):
        return Judge(program, np.zeros(len(program.lower)), run).hear(Form(program), found)
    if method in _CONTINUOUS and program.integer.any():
        integers = np.flatnonzero(program.integer).tolist()
        raise Unsupported(_CONTINUOUS_ONLY.format(method=method), columns=integers)
    start = np.append(start, np.full(len(program.lower), np.nan))[: len(program.lower)]
    start = np.where(np.isfinite(start), start, np.nan)

    judge = None
    try:
        with run.deadline.enforced(), one_worker():
            own = measured(program)
            judge = Judge(program, own.origin, run)
            _make_attempts(Route(method, run, judge, solve_program), program, own, start)
    except OutOfTime:
        judge = judge or Judge(program, np.zeros(len(program.lower)), run)
        if not judge.best.status.is_proved:  # the start may be a plan, and the only one
            late = replace(TIMED_OUT, method="")
            if judge.best.x is None and not np.isnan(start).any():
                late = replace(TIMED_OUT, x=start)
            judge.hear(Form(program), late)
    return _with_true_bound(judge.best, run)


def _with_true_bound(best: Solution, run: Run) -> Solution:
    """What is proved of a nearby convex model is no proof for the one that was asked about."""
    if not best.overstated:
        return best
    bound = min(best.bound - best.overstated, best.value)
    gap = relative_gap(best.value, bound)
    is_lost = best.status is Status.OPTIMAL and gap > run.tolerance
    status = Status.LOCALLY_OPTIMAL if is_lost else best.status
    return replace(best, status=status, bound=bound, gap=gap, overstated=0.0)


def _make_attempts(route: Route, program: CrispProgram, own: Measured, start: Floats) -> None:
    run, judge = route.run, route.judge
    model = Features(own.form, run, may_branch=route.method not in _CONTINUOUS)

    def make(attempt: Attempt) -> Solution:
        check()
        return judge.hear(attempt.form, attempt.made(start, run.after(judge.best.steps)))

    try:
        for attempt in route.attempts(program, model, own.box):
            if make(attempt).status.is_proved or judge.last_ending in _HARD_LIMITS:
                break
    except (Unsupported, MissingDependencyError):
        check()  # a range may be infinite only for want of time
        best = judge.best  # an earlier attempt may have something to show, beyond a first plan
        if best.x is None or (best.termination is Termination.UNSETTLED and not best.steps):
            raise
    for attempt in route.pricing(model):
        make(attempt)


def is_convex(program: CrispProgram, run: Run) -> bool:
    """Whether the program is convex as it stands, integers aside."""
    try:
        with run.deadline.enforced():
            return Features(Form(program), run, may_branch=False).is_convex
    except (Unsupported, OutOfTime):
        return False


def _at_a_glance(program: CrispProgram) -> Candidate | None:
    """For a program with no variable, or with a pair of limits that leave nothing between them."""
    lp = program.linear_part
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    is_constant = np.append(np.zeros(len(lp.cost), bool), np.diff(program.rows.indptr) == 0)
    is_missed = is_constant & ((lower > 0) | (upper < 0))
    if (is_missed | (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        return EMPTY
    if len(lp.cost):
        return None
    empty_point = Candidate(x=lp.cost, bound=lp.constant, duals=np.zeros(len(lower)), convex=True)
    return replace(empty_point, termination=Termination.CLOSED)
