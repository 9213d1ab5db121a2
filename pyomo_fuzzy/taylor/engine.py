"""The way into the engine: presolve a program, make its chain's attempts, and verify each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import MissingDependencyError, Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime, check
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.taylor.chain import Features, SolvingChain
from pyomo_fuzzy.taylor.methods import Attempt
from pyomo_fuzzy.taylor.presolve import Presolved, presolve
from pyomo_fuzzy.taylor.proof.verifier import Verifier
from pyomo_fuzzy.taylor.run import (
    EMPTY,
    Bridge,
    Candidate,
    Run,
    Solution,
    Status,
    Step,
    Termination,
)

RESTS_ON_LOCAL = "a local optimum was used"
"""Set in a run's memory once any of its solves has ended so."""

# Terminations that the rounding of a fixed variable's value may cause.
_MAY_BE_ROUNDING = (
    Termination.EMPTY,
    Termination.BORDERLINE,
    Termination.NO_RAY,
    Termination.LOST,
    Termination.VIOLATED,
)
_HARD_LIMITS = (Termination.TIMED_OUT, Termination.SOLVER_LIMIT)  # no further attempt can run
_CONTINUOUS = ("local", "direct")
_CONTINUOUS_ONLY = (
    'method="{method}" is for continuous models, and this one has the integers {{variables}}. '
    "Leave the method out."
)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves each program of a series with the same limits, method and default start.

    Attributes:
        method: One of the user's methods, or "auto".
        start: Used where `solve` is given none. It may be short, and NaN where there is no value.
        on_step: Gets the program's sense, and then the arguments of `Run.on_step`.
    """

    run: Run
    method: str
    start: Floats
    on_step: Callable[[int, int, Step], None] | None = None

    def solve(self, program: CrispProgram, start: Floats | None = None) -> Solution:
        """Solve `program`; if rounding may have emptied it, try again with its limits eased.

        Raises `Unsupported` if no method applies, and `SolverError` if the solver crashed.

        `start` has a value or NaN for each variable, and replaces the solver's default start.
        `limit_errors` says how far the rounded values of fixed variables may have moved the rows'
        limits, and they are widened by that.
        """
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

    def finds_feasible(self, program: CrispProgram) -> bool:
        """Return whether a solve finds a feasible point.

        Under an enforced deadline it raises `OutOfTime`, so that a lack of time does not pass for
        infeasibility.
        """
        has_point = self.solve(program).x is not None
        check()
        return has_point


@np.errstate(all="ignore")  # the code tests for infinities and NaN itself
def solve_program(
    program: CrispProgram, start: Floats, run: Run, method: str = "tangent"
) -> Solution:
    """Minimise sense·objective, and return the verified result.

    `start` may be short, and NaN where there is no value. `method` is one of the user's, or "auto".
    Raises `Unsupported` if no method applies.
    """
    if trivial := _trivial_answer(program):
        return Verifier(program, np.zeros(len(program.lower)), run).check(Bridge(program), trivial)
    if method in _CONTINUOUS and program.integer.any():
        integers = np.flatnonzero(program.integer).tolist()
        raise Unsupported(_CONTINUOUS_ONLY.format(method=method), columns=integers)
    start = np.append(start, np.full(len(program.lower), np.nan))[: len(program.lower)]
    start = np.where(np.isfinite(start), start, np.nan)

    verifier = None
    try:
        with run.deadline.enforced(), one_worker():
            presolved = presolve(program)
            verifier = Verifier(program, presolved.origin, run)
            chain = SolvingChain(method, run, verifier, solve_program)
            _make_attempts(chain, program, presolved, start)
    except OutOfTime:
        verifier = verifier or Verifier(program, np.zeros(len(program.lower)), run)
        # The start may be feasible, and the only point to show.
        if not verifier.best.status.is_proved:
            late = Candidate(termination=Termination.TIMED_OUT, method="")
            if verifier.best.x is None and not np.isnan(start).any():
                late = Candidate(termination=Termination.TIMED_OUT, x=start)
            verifier.check(Bridge(program), late)
    return verifier.final()


def _make_attempts(
    chain: SolvingChain, program: CrispProgram, presolved: Presolved, start: Floats
) -> None:
    """Make the chain's attempts until a status is proved or a limit is hit; then get duals.

    The result is left in the chain's verifier.

    `program` is the one that came in, and `start` a point of it, with NaN for no value.
    """
    run, verifier = chain.run, chain.verifier
    model = Features(presolved.bridge, run, may_branch=chain.method not in _CONTINUOUS)

    def make(attempt: Attempt) -> Solution:
        """Run one attempt with the iterations that are left; return the best verified solution.

        `start` is used unless the attempt has its own. Raises `OutOfTime` past the deadline.
        """
        check()
        return verifier.check(attempt.bridge, attempt.solve(start, run.after(verifier.best.steps)))

    try:
        for attempt in chain.attempts(program, model, presolved.box):
            if make(attempt).status.is_proved or verifier.last_termination in _HARD_LIMITS:
                break
    except (Unsupported, MissingDependencyError):
        check()  # a range may be infinite only for want of time
        best = verifier.best  # an earlier attempt may have something to show, beyond a first point
        if best.x is None or (best.termination is Termination.UNSETTLED and not best.steps):
            raise
    for attempt in chain.for_duals(model):
        make(attempt)


def is_convex(program: CrispProgram, run: Run) -> bool:
    """Return whether the program is known to be convex as it stands, integers aside."""
    try:
        with run.deadline.enforced():
            return Features(Bridge(program), run, may_branch=False).is_convex
    except (Unsupported, OutOfTime):
        return False


def _trivial_answer(program: CrispProgram) -> Candidate | None:
    """Answer a program that has contradictory limits, or no variable; else return None."""
    lp = program.linear_part
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    is_constant = np.append(np.zeros(len(lp.cost), bool), np.diff(program.rows.indptr) == 0)
    is_violated = is_constant & ((lower > 0) | (upper < 0))
    if (is_violated | (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        return EMPTY
    if len(lp.cost):
        return None
    empty_point = Candidate(x=lp.cost, bound=lp.constant, duals=np.zeros(len(lower)), convex=True)
    return replace(empty_point, termination=Termination.CLOSED)
