"""Check at the solution what a reduction assumed, then solve again or weaken the status.

A reduction notes in its `Caveats` each rank that it wrote as a quadrature, each pole that it chose
a side of, and each form that is only safe (a restriction). No status may claim more than these
allow.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.counterparts.integrals import Integral, Meshes
from pyomo_fuzzy.errors import Unsupported, UnsupportedModelError
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_of, with_signs_at
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status, Termination, relative_gap

MOST_REFINEMENTS = 12

_INEXACT = (
    "{place}: its rank is an integral over the levels, which could not be found to the tolerance "
    "at this plan. The plan may be near a pole, or the data's tails too heavy."
)
_ROUGH = "They cancel since a product with fuzzy data was multiplied out, so the rank is in doubt."
_NONE_FOUND = "No plan was found, and it is not proved that there is none."
_NO_DUALS = "The time_limit left no time for shadow prices."
_UNREFINED = "{place}: its rank is an integral over the levels, and not yet to the tolerance."
_UNCHECKED = (
    "{place}: its rank is an integral over the levels with a kink that moves with the plan. It is "
    "written with fixed levels here, to about four digits. solve refines them to the tolerance."
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A crisp program, what its reduction assumed, and its solution.

    Attributes:
        other_plans: Points of other solves that the solution rests on, as a compromise rests on
            each objective's optimum. The caveats must hold there too.
        true_bound: A bound that holds for the model, if the crisp program is only a restriction of
            it.
    """

    context: SolveContext
    crisp: CrispProgram
    caveats: Caveats
    solution: Solution
    other_plans: Sequence[Floats] = field(default=(), kw_only=True)
    true_bound: float = field(default=-math.inf, kw_only=True)


AnyAttempt = TypeVar("AnyAttempt", bound=Attempt)
_Point = tuple[Floats, Floats]  # the model's variables, and the values of its terms


def first_attempt(
    context: SolveContext, start: Floats | None = None, *, satisfaction: float
) -> Attempt:
    """Reduce the model and solve it for its first objective, from `start` if there is one.

    `satisfaction`, from 0 to 1, is how fully `Soft` constraints must hold.
    """
    try:
        crisp, caveats = context.reduced(satisfaction)
    except OutOfTime:
        return Attempt(context, context.unreduced(), Caveats(), TIMED_OUT)
    return Attempt(context, crisp, caveats, context.solved(crisp, start))


def confirmed(
    attempt: AnyAttempt,
    again: Callable[[SolveContext, Floats | None], AnyAttempt],
    bounded: Callable[[AnyAttempt], AnyAttempt] = lambda attempt: attempt,
) -> AnyAttempt:
    """Refine the quadratures of `attempt` until they are exact at its solution, and set its status.

    A rank that is an integral over the levels is written as a quadrature. Each that is off at the
    solution gets more levels, and the model is solved again. At the end, the status is weakened by
    any caveat that is left.

    Args:
        again: Solves anew, given a context with finer quadratures and the point so far.
        bounded: May add a true bound where the program was only a restriction of the model.
    """
    inexact = _inexact_integrals(attempt)
    for _ in range(MOST_REFINEMENTS):
        is_late = attempt.context.run.deadline.has_passed
        if is_late or not inexact or not attempt.solution.status.is_solved:
            break
        context, breaks = attempt.context, dict(attempt.context.meshes.breaks)
        for integral, point in inexact:
            so_far = replace(integral, breaks=breaks.get(integral.key, integral.breaks))
            breaks[integral.key] = so_far.refined(*point, context.run.tolerance)
        if all(breaks[integral.key] == integral.breaks for integral, _ in inexact):
            break
        finer = again(replace(context, meshes=Meshes(breaks)), _points(attempt)[0][0])
        if finer.solution.x is None and finer.solution.status is Status.LIMIT:
            break
        attempt, inexact = finer, _inexact_integrals(finer)
    attempt = bounded(attempt)
    return replace(attempt, solution=_qualified(attempt, inexact))


def _points(attempt: Attempt) -> list[_Point]:
    """Return (the model's variables, the values of its terms) at each of the attempt's points.

    Those are its solution, and the `other_plans` that the solution was derived from.
    """
    terms = attempt.context.compiled.program.terms
    every = [] if attempt.solution.x is None else [attempt.solution.x, *attempt.other_plans]
    return [(x[: terms.variables], terms.values(x[: terms.variables])) for x in every]


def _inexact_integrals(attempt: Attempt) -> list[tuple[Integral, _Point]]:
    """Return (quadrature, point) wherever one is off by more than the tolerance at a solution."""
    integrals, tolerance = attempt.caveats.integrals, attempt.context.run.tolerance
    points = _points(attempt) if integrals else []
    return [
        (integral, at)
        for at in points
        for integral in integrals
        if not integral.is_exact(*at, tolerance)
    ]


def qualified(attempt: Attempt) -> Solution:
    """Return the attempt's solution, with its status weakened as far as its caveats require.

    Nothing is solved again. It is for one of several points that were refined together.
    """
    return _qualified(attempt, _inexact_integrals(attempt))


def _qualified(attempt: Attempt, inexact: list[tuple[Integral, _Point]]) -> Solution:
    """Return the attempt's solution, with status, bound and message weakened by its caveats.

    `inexact` lists the quadratures that are off at the solution. Any of those leaves the status
    `limit`, as do terms in products of data that cancel (`is_rough`). If the reduction kept to one
    side of a pole, or used a form that is only safe, an optimum is only local, and infeasibility is
    not proved.
    """
    solution, status = attempt.solution, attempt.solution.status
    left_out = [*attempt.caveats.poles, *attempt.caveats.restrictions]
    if inexact and attempt.context.run.deadline.has_passed:
        solution = replace(solution, termination=TIMED_OUT.termination, message=TIMED_OUT.message)
        status, note = Status.LIMIT, Unsupported(_UNREFINED, inexact[0][0].origin)
    elif inexact:
        status, note = Status.LIMIT, Unsupported(_INEXACT, inexact[0][0].origin)
    elif solution.is_rough and attempt.context.compiled.program.atoms.formulas:
        status, note = Status.LIMIT, Unsupported(_ROUGH)
    elif left_out and status is not Status.UNBOUNDED:
        if status is Status.INFEASIBLE:
            solution = replace(solution, termination=Termination.UNSETTLED, message=_NONE_FOUND)
        status, note = Status.LOCALLY_OPTIMAL if status.is_solved else Status.LIMIT, left_out[0]
    else:
        return solution
    message = f"{solution.message} {attempt.context.compiled.explain(note)}".lstrip()
    bound = min(attempt.true_bound, solution.value)
    bound = -math.inf if inexact or attempt.caveats.poles or solution.is_rough else bound
    steps = tuple(replace(step, bound=min(step.bound, bound)) for step in solution.steps)
    gap = relative_gap(solution.value, bound)
    return replace(solution, status=status, message=message, bound=bound, gap=gap, steps=steps)


def with_true_bound(attempt: Attempt, satisfaction: float) -> Attempt:
    """If the program was only a restriction, bound the model's optimum by solving a relaxation.

    Where that meets the value, or is infeasible too, the answer is proved and the restriction
    dropped.

    `satisfaction` is how fully `Soft` constraints must hold.
    """
    solution, run = attempt.solution, attempt.context.run
    if not attempt.caveats.restrictions or solution.status is Status.UNBOUNDED:
        return attempt
    context = replace(attempt.context, is_relaxed=True, run=run.inner())
    try:
        crisp, _ = context.reduced(satisfaction)
        relaxed = Solver(context.run, "tangent", context.compiled.values()).solve(crisp)
    except (OutOfTime, Unsupported, UnsupportedModelError):
        return attempt
    exact = replace(attempt.caveats, restrictions=[])
    if relaxed.status is Status.INFEASIBLE and solution.x is None:
        return replace(attempt, crisp=crisp, caveats=exact, solution=relaxed)
    bound = -math.inf if relaxed.x is None else min(relaxed.bound, solution.value)
    gap = relative_gap(solution.value, bound)
    if solution.status is Status.OPTIMAL and gap <= run.tolerance:
        return replace(attempt, caveats=exact, solution=replace(solution, bound=bound, gap=gap))
    return replace(attempt, true_bound=bound)


def with_duals(attempt: Attempt) -> Attempt:
    """Add duals to `attempt`, if it lacks them only because its reduction added binaries.

    They are those of the program in which each such binary, and the sign inside each absolute
    value, is fixed as it is at the solution. A model with integers of its own gets none.
    """
    solution, crisp, program = attempt.solution, attempt.crisp, attempt.context.compiled.program
    is_continuous = not (program.integer.any() or program.ordered_sets)
    lacks_them = solution.status.is_solved and solution.duals is None and is_continuous
    if not lacks_them or solution.x is None:
        return attempt
    duals, run = None, attempt.context.run
    if attempt.caveats.has_choices:
        held = with_signs_at(crisp, list(absolutes_of(crisp.terms)), solution.x)
        solver = Solver(run.inner(), "tangent", solution.x)
        with suppress(Unsupported):
            duals = solver.solve(held.with_integers_held(solution.x)).duals
    if duals is not None:
        solution = replace(solution, duals=duals[: len(crisp.origin)])
    elif run.deadline.has_passed:
        solution = replace(solution, message=f"{solution.message} {_NO_DUALS}".lstrip())
    return replace(attempt, solution=solution)


def warn_of(context: SolveContext, caveats: Caveats) -> None:
    """Warn of the `caveats` of a crisp program that is handed on, and so never checked here.

    There is one warning for the first of each kind: a quadrature with a kink, a pole, and a
    restriction.
    """
    kinked = [
        Unsupported(_UNCHECKED, integral.origin)
        for integral in caveats.integrals
        if integral.has_kinks
    ]
    for note in (*kinked[:1], *caveats.poles[:1], *caveats.restrictions[:1]):
        warnings.warn(context.compiled.explain(note), stacklevel=2)
