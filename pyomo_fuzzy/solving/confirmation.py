"""Make good what a reduction took on trust, once there is a plan; or say that it was not."""

from __future__ import annotations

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
_UNPRICED = "The time_limit left no time for shadow prices."
_UNREFINED = "{place}: its rank is an integral over the levels, and not yet to the tolerance."
_UNCHECKED = (
    "{place}: its rank is an integral over the levels with a kink that moves with the plan. It is "
    "written with fixed levels here, to about four digits. solve refines them to the tolerance."
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A crisp program of a study, what it takes on trust, and its solution.

    Attributes:
        other_plans: Any that the solution rests on, as a compromise does on each optimum.
        true_bound: One that holds for the model, if the caveats have restrictions.
    """

    context: SolveContext
    crisp: CrispProgram
    caveats: Caveats
    solution: Solution
    other_plans: Sequence[Floats] = field(default=(), kw_only=True)
    true_bound: float = field(default=-math.inf, kw_only=True)


Kind = TypeVar("Kind", bound=Attempt)
_Plan = tuple[Floats, Floats]  # the model's variables, and the values of its terms


def attempt(context: SolveContext, start: Floats | None = None, *, satisfaction: float) -> Attempt:
    """Solve for the first objective."""
    try:
        crisp, caveats = context.reduced(satisfaction)
    except OutOfTime:
        return Attempt(context, context.unreduced(), Caveats(), TIMED_OUT)
    return Attempt(context, crisp, caveats, context.solved(crisp, start))


def confirmed(
    found: Kind,
    again: Callable[[SolveContext, Floats | None], Kind],
    bounded: Callable[[Kind], Kind] = lambda found: found,
) -> Kind:
    """`found`; or what `again` gives, from the plan so far, once the quadratures suit the plan.

    `bounded` may find a true bound where the program was only safe.
    """
    inexact = _inexact(found)
    for _ in range(MOST_REFINEMENTS):
        is_late = found.context.run.deadline.has_passed
        if is_late or not inexact or not found.solution.status.is_solved:
            break
        context, breaks = found.context, dict(found.context.meshes.breaks)
        for integral, plan in inexact:
            so_far = replace(integral, breaks=breaks.get(integral.key, integral.breaks))
            breaks[integral.key] = so_far.refined(*plan, context.run.tolerance)
        if all(breaks[integral.key] == integral.breaks for integral, _ in inexact):
            break
        finer = again(replace(context, meshes=Meshes(breaks)), _plans(found)[0][0])
        if finer.solution.x is None and finer.solution.status is Status.LIMIT:
            break
        found, inexact = finer, _inexact(finer)
    found = bounded(found)
    return replace(found, solution=_qualified(found, inexact))


def _plans(found: Attempt) -> list[_Plan]:
    terms = found.context.compiled.program.terms
    every = [] if found.solution.x is None else [found.solution.x, *found.other_plans]
    return [(x[: terms.variables], terms.values(x[: terms.variables])) for x in every]


def _inexact(found: Attempt) -> list[tuple[Integral, _Plan]]:
    integrals, tolerance = found.caveats.integrals, found.context.run.tolerance
    plans = _plans(found) if integrals else []
    return [(own, at) for at in plans for own in integrals if not own.is_exact(*at, tolerance)]


def qualified(found: Attempt) -> Solution:
    """For one plan of several that were `confirmed` together."""
    return _qualified(found, _inexact(found))


def _qualified(found: Attempt, inexact: list[tuple[Integral, _Plan]]) -> Solution:
    """The solution, with no more claimed for it than is so."""
    solution, status = found.solution, found.solution.status
    left_out = [*found.caveats.poles, *found.caveats.restrictions]
    if inexact and found.context.run.deadline.has_passed:
        solution = replace(solution, termination=TIMED_OUT.termination, message=TIMED_OUT.message)
        status, note = Status.LIMIT, Unsupported(_UNREFINED, inexact[0][0].origin)
    elif inexact:
        status, note = Status.LIMIT, Unsupported(_INEXACT, inexact[0][0].origin)
    elif solution.is_rough and found.context.compiled.program.atoms.formulas:
        status, note = Status.LIMIT, Unsupported(_ROUGH)
    elif left_out and status is not Status.UNBOUNDED:
        if status is Status.INFEASIBLE:
            solution = replace(solution, termination=Termination.UNSETTLED, message=_NONE_FOUND)
        status, note = Status.LOCALLY_OPTIMAL if status.is_solved else Status.LIMIT, left_out[0]
    else:
        return solution
    message = f"{solution.message} {found.context.compiled.explain(note)}".lstrip()
    bound = min(found.true_bound, solution.value)
    bound = -math.inf if inexact or found.caveats.poles or solution.is_rough else bound
    steps = tuple(replace(step, bound=min(step.bound, bound)) for step in solution.steps)
    gap = relative_gap(solution.value, bound)
    return replace(solution, status=status, message=message, bound=bound, gap=gap, steps=steps)


def with_true_bound(found: Attempt, satisfaction: float) -> Attempt:
    """Bound a program that was only safe by a relaxation, which may prove its answer after all."""
    solution, run = found.solution, found.context.run
    if not found.caveats.restrictions or solution.status is Status.UNBOUNDED:
        return found
    context = replace(found.context, is_relaxed=True, run=run.inner())
    try:
        crisp, _ = context.reduced(satisfaction)
        relaxed = Solver(context.run, "tangent", context.compiled.values()).solve(crisp)
    except (OutOfTime, Unsupported, UnsupportedModelError):
        return found
    exact = replace(found.caveats, restrictions=[])
    if relaxed.status is Status.INFEASIBLE and solution.x is None:
        return replace(found, crisp=crisp, caveats=exact, solution=relaxed)
    bound = -math.inf if relaxed.x is None else min(relaxed.bound, solution.value)
    gap = relative_gap(solution.value, bound)
    if solution.status is Status.OPTIMAL and gap <= run.tolerance:
        return replace(found, caveats=exact, solution=replace(solution, bound=bound, gap=gap))
    return replace(found, true_bound=bound)


def priced(found: Attempt) -> Attempt:
    """With shadow prices, if a continuous model lacks them only for its reduction's choices.

    They are those of the program in which each choice is the one made at the plan.
    """
    solution, crisp, program = found.solution, found.crisp, found.context.compiled.program
    is_continuous = not (program.integer.any() or program.ordered_sets)
    lacks_them = solution.status.is_solved and solution.duals is None and is_continuous
    if not lacks_them or solution.x is None:
        return found
    duals, run = None, found.context.run
    if found.caveats.has_choices:
        held = with_signs_at(crisp, list(absolutes_of(crisp.terms)), solution.x)
        solver = Solver(run.inner(), "tangent", solution.x)
        with suppress(Unsupported):
            duals = solver.solve(held.with_integers_held(solution.x)).duals
    if duals is not None:
        solution = replace(solution, duals=duals[: len(crisp.origin)])
    elif run.deadline.has_passed:
        solution = replace(solution, message=f"{solution.message} {_UNPRICED}".lstrip())
    return replace(found, solution=solution)


def warn_of(context: SolveContext, caveats: Caveats) -> None:
    """For a reduction that no plan will confirm."""
    kinked = [Unsupported(_UNCHECKED, own.origin) for own in caveats.integrals if own.has_kinks]
    for note in (*kinked[:1], *caveats.poles[:1], *caveats.restrictions[:1]):
        warnings.warn(context.compiled.explain(note), stacklevel=2)
