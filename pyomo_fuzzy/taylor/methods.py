"""The way into the package: solve a `CrispProgram` by the strongest method that its class allows.

| Class | Method | Ends as |
|---|---|---|
| Convex, as it stands or in another form; integers too | `tangent`, `direct` | optimal |
| Non-convex quadratic, with finite ranges | `branching`, or chords in `tangent` | optimal |
| Any other smooth and continuous | `local`, `direct` | locally optimal |
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.errors import MissingDependencyError
from pyomo_fuzzy.programs.arrays import Floats, Matrix
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.problem import Problem
from pyomo_fuzzy.taylor.definitions.run import LARGE, Run, Solution, Status, Step, relative_gap
from pyomo_fuzzy.taylor.direct import by_ipopt_checked
from pyomo_fuzzy.taylor.local import FALLS, locally_minimise
from pyomo_fuzzy.taylor.native import solve_natively
from pyomo_fuzzy.taylor.paper import published_loop
from pyomo_fuzzy.taylor.proof.diagnosis import INFEASIBLE
from pyomo_fuzzy.taylor.proved import with_proof
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex
from pyomo_fuzzy.taylor.separable.extents import extents
from pyomo_fuzzy.taylor.separable.reformulation import without_absolutes
from pyomo_fuzzy.taylor.separable.separation import separate
from pyomo_fuzzy.taylor.smooth.functions import Functions
from pyomo_fuzzy.taylor.smooth.start import first_point, lower_neighbour, nudged, within_domains

RESTS_ON_LOCAL = "a local optimum was used"
"""Set in a run's memory once any of its solves has ended so."""

_NUDGE = 0.01  # of a unit step

_USE_NATIVE = (
    ' With integers, such a model needs a solver of its own: use method="native" with '
    'solver="scip", for example. TransformationFactory("fuzzy.rank") gives the crisp model for '
    "any other."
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
        return solve_program(program, self.start if start is None else start, run, self.method)


def solve_program(
    program: CrispProgram, start: Floats, run: Run, method: str = "tangent"
) -> Solution:
    """Minimise sense·objective. `start` may be short, and NaN where there is no value.

    `method` is one of the user's, or "auto". Raises `Refusal`.
    """
    lp = program.linear_part
    if _is_empty(lp.lower, lp.upper) or _is_empty(lp.row_lower, lp.row_upper):
        return INFEASIBLE
    if not program.terms.variables:
        return _constant(lp)
    given = np.append(start, np.full(len(lp.cost), np.nan))[: len(lp.cost)]
    with closing(run.worker), np.errstate(all="ignore"):  # what is not finite is looked for
        solution = _by_method(program, given, run, method)
    if solution.status is Status.LOCALLY_OPTIMAL:
        run.memory[RESTS_ON_LOCAL] = True
    return solution


def _by_method(program: CrispProgram, given: Floats, run: Run, method: str) -> Solution:
    lp = program.linear_part
    start = np.where(np.isfinite(given), given, np.clip(0.0, lp.lower, lp.upper))
    if method == "paper":
        return _by_the_paper(program, start, run)
    if method == "native":
        return _natively(program, given, run)
    if method == "local" and program.integer.any():
        raise Refusal(
            'method="local" is for continuous models, and this one has the integers {variables}. '
            "Leave the method out.",
            columns=np.flatnonzero(program.integer).tolist(),
        )
    if method != "local":
        try:
            return with_proof(program, start, run, method)
        except NotConvex as refusal:
            if program.integer.any():
                refusal.reason += _USE_NATIVE
                raise
    return _locally(program, given, run, method)


def _locally(program: CrispProgram, given: Floats, run: Run, method: str) -> Solution:
    """By LPs, or by Ipopt if it is asked for; "auto" turns from one to the other."""
    n = len(given)
    smooth = without_absolutes(program)
    functions = Functions(within_domains(smooth))
    start = first_point(functions, np.append(given, np.full(smooth.terms.variables - n, np.nan)))
    large = method == "auto" and n + len(program.origin) >= LARGE
    found = _by_ipopt(functions, start, run, method) if method == "direct" or large else None
    if found is None or not found.status.is_solved:
        tried, found = found is not None, locally_minimise(functions, start, run)
        if method == "auto" and not (tried or found.status.is_solved or found.message == FALLS):
            other = _by_ipopt(functions, start, run, method)
            room = run.tolerance * abs(found.value)
            if other is not None and other.status.is_solved and other.value <= found.value + room:
                found = other
    return found if smooth is program else found.of_first(n, len(program.origin))


def _by_ipopt(functions: Functions, start: Floats, run: Run, method: str) -> Solution | None:
    """Ipopt's answer; None if there is no time, or if it is missing and was not asked for."""
    with suppress(*(() if method == "direct" else (MissingDependencyError,))):
        if run.seconds_left > 0:
            return _off_a_saddle(functions, start, _ipopt_from(functions, start, run), run)
    return None


def _off_a_saddle(functions: Functions, start: Floats, found: Solution, run: Run) -> Solution:
    """Ipopt stays wherever the slopes vanish, even at a maximum. Then it gets a second start."""
    if found.x is None:
        return found
    lower = lower_neighbour(functions, found.x)
    if lower is None and not np.allclose(found.x, start):
        return found
    rng = np.random.default_rng(0)
    nearby = nudged(functions.program, found.x if lower is None else lower, _NUDGE, rng)
    if functions.undefined_terms(nearby):
        return found
    other = _ipopt_from(functions, nearby, run)
    gains = other.value < found.value - run.tolerance * (1 + abs(found.value))
    return other if gains or other.message == FALLS else found


def _ipopt_from(functions: Functions, start: Floats, run: Run) -> Solution:
    """After a few LPs, if Ipopt's point does not pass the check as it is."""
    found = by_ipopt_checked(functions, start, run)
    if found.status.is_solved or found.x is None:
        return found
    return locally_minimise(functions, found.x, replace(run, max_iterations=30), 0)


def _natively(program: CrispProgram, given: Floats, run: Run) -> Solution:
    """A local solver's plan is locally optimal once the local method has confirmed it."""
    functions = Functions(program)
    start = np.clip(np.nan_to_num(given), program.lower, program.upper)
    with suppress(Refusal):  # a global solver needs no start
        start = first_point(functions, given)
    found = solve_natively(functions, start, run)
    if found.x is None or found.status.is_solved or program.integer.any() or run.seconds_left <= 0:
        return found
    local = _locally(program, found.x, replace(run.inner(), max_iterations=30), "local")
    if not local.status.is_solved:
        return found
    gap = relative_gap(local.value, bound := min(found.bound, local.value))
    return replace(local, bound=bound, gap=gap, steps=(), method="native")


def is_convex(program: CrispProgram, run: Run) -> bool:
    """Whether the program is convex as it stands, integers aside."""
    try:
        return not separate(without_absolutes(program), run).problem.concave.any()
    except Refusal:
        return False


def extents_by_lp(program: CrispProgram, forms: Matrix, run: Run) -> tuple[Floats, Floats]:
    """A range for each linear form under the program's linear constraints."""
    return extents(Problem.from_lp(program.only_rows(program.straight).linear_part), forms, run)


def _is_empty(lower: Floats, upper: Floats) -> bool:
    return bool(((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any())


def _constant(lp: LinearProgram) -> Solution:
    if (lp.row_lower > 0).any() or (lp.row_upper < 0).any():
        return INFEASIBLE
    return Solution(
        Status.OPTIMAL, "", np.empty(0), lp.constant, lp.constant, lp.matrix @ lp.cost, 0.0, True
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
