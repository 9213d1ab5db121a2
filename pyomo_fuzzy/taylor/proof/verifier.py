"""The judge. It hears each attempt's finding, and keeps the best plan and the best bound."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from typing import Any

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.functions import Functions
from pyomo_fuzzy.taylor.proof.first_order import is_stationary
from pyomo_fuzzy.taylor.proof.point_checks import Plan, better_neighbour, is_ray
from pyomo_fuzzy.taylor.run import Candidate, Form, Run, Solution, Status, Termination, relative_gap

_CLAIMS = (Termination.CLOSED, Termination.STATIONARY)
# These do not replace an earlier ending that says more.
_SAY_LITTLE = (
    Termination.STATIONARY,
    Termination.MISSED,
    Termination.DOWNHILL,
    Termination.UNSETTLED,
)
_CANCELLATION = (
    "The terms of the objective cancel, so its value is known only to about {:.0e}. Write it in "
    "differences from a point near the plan."
)


class Judge:
    """Judges on the program as it came in, whose variables are measured from `origin`.

    Attributes:
        best: The verdict so far.
        last_point: The one that was offered last, plan or not; or a better plan beside it.
        last_ending: How the last attempt ended, once its claim to a local optimum was checked.
    """

    def __init__(self, program: CrispProgram, origin: Floats, run: Run) -> None:
        self._functions, self._origin, self._run = Functions(program), origin, run
        self._plan: Plan | None = None
        self.best = Solution(Status.LIMIT)
        self.last_point: Floats | None = None
        self.last_ending = Termination.UNSETTLED

    def hear(self, form: Form, found: Candidate) -> Solution:
        """Take in what a method found on `form`."""
        earlier, found = self.best, form.back(_with_local_claim_checked(form, found))
        found = replace(found, steps=earlier.steps + found.steps)
        if found.termination is Termination.UNSETTLED and self._run.deadline.has_passed:
            found = replace(found, termination=Termination.TIMED_OUT)
        self.last_point = self.last_point if found.x is None else found.x
        self.last_ending = found.termination
        if found.termination is Termination.RAY:
            if found.ray is not None and self._is_ray(*found.ray):
                self.best = self._verdict(Status.UNBOUNDED, found, x=None, value=-math.inf)
                return self.best
            found = replace(
                found, termination=Termination.NO_PROOF_OF_RAY, value=math.inf, ray=None
            )
        plan = None if found.x is None else Plan(self._functions, found.x, self._origin)
        missed = () if plan is None else plan.missed_origins()
        if plan is not None and not plan.holds:
            plan, found = None, replace(found, x=None, duals=None, is_local=False)
            if found.termination in _CLAIMS:  # then its bound is in doubt too
                found = replace(found, termination=Termination.MISSED, bound=-math.inf)
        found = self._with_best_plan(found, plan)
        if self._plan is not None:
            self.best = self._on_plan(self._plan, found)
        elif found.termination is Termination.EMPTY:
            self.best = self._verdict(Status.INFEASIBLE, found, bound=math.inf)
        else:
            figures = {"value": math.inf, "bound": max(found.bound, earlier.bound)}
            self.best = self._verdict(Status.LIMIT, found, violated=missed, **figures)
        return self.best

    def noise(self, form: Form, x: Floats) -> float:
        """The gap that counts as closed at this plan of `form`, whatever the tolerance."""
        own = form.back(Candidate(x=x)).x
        assert own is not None
        return Plan(self._functions, own, self._origin).allowed_gap(0.0, with_noise=True)

    def _is_ray(self, x: Floats, direction: Floats) -> bool:
        plan = Plan(self._functions, x, self._origin)
        return plan.holds and is_ray(self._functions, plan.point, direction)

    def _with_best_plan(self, found: Candidate, plan: Plan | None) -> Candidate:
        """`found` with the earlier plan, if that is better; and the ending that says most."""
        earlier, kept = self.best, self._plan
        keeps_ending = earlier.termination is Termination.BUDGET or not found.is_local
        if (
            found.termination in _SAY_LITTLE
            and earlier.termination not in _SAY_LITTLE
            and keeps_ending
        ):
            found = replace(found, termination=earlier.termination, note=earlier.note)
        if not found.method:  # it has only polished the earlier point
            found = replace(
                found, method=earlier.method, solver=earlier.solver, convex=earlier.convex
            )
        if kept is None or (
            plan is not None and plan.value <= kept.value + self._room(kept, found)
        ):
            self._plan = plan
            return found
        is_news = (
            found.termination not in (*_CLAIMS, Termination.EMPTY) and not earlier.status.is_solved
        )
        said = found if is_news else earlier
        is_priced = found.is_local and earlier.status is Status.OPTIMAL  # by a point just beside it
        kept_too = replace(earlier, duals=found.duals) if is_priced else earlier
        return replace(
            kept_too,
            termination=said.termination,
            note=said.note,
            bound=found.bound,
            steps=found.steps,
        )

    def _room(self, plan: Plan, found: Candidate) -> float:
        """By how much a later plan may be worse and still replace this one, with no status lost."""
        room = plan.allowed_gap(self._run.tolerance, with_noise=True)
        if self.best.status is Status.OPTIMAL:
            return max(room - (plan.value - self.best.bound), 0.0) / 2
        has_claim = found.is_local or found.termination is Termination.CLOSED
        return -room if self.best.status.is_solved and not has_claim else room

    def _on_plan(self, plan: Plan, found: Candidate) -> Solution:
        termination, tolerance = found.termination, self._run.tolerance
        has_converged = termination is Termination.CLOSED or self.best.status is Status.OPTIMAL
        # A plan that is clearly below a bound refutes it.
        bounds = (found.bound, self.best.bound, -math.inf)
        bound = max(b for b in bounds if plan.is_within(b - plan.value, tolerance, True))
        is_closed = plan.is_within(plan.value - bound, tolerance, has_converged)
        if has_converged and not is_closed:  # a sum of squares that is 0 needs no other proof
            bound = max(bound, plan.least_over_box())
            is_closed = plan.is_within(plan.value - bound, tolerance, True)
        # Multipliers prove a convex optimum. Any other proof compares values.
        by_multipliers = found.convex and has_converged and not plan.has_integers
        status = Status.CYCLING if termination is Termination.CYCLE else Status.LIMIT
        if (is_closed or found.is_local) and plan.is_lost_in_rounding(
            objective_too=not by_multipliers
        ):
            note = _CANCELLATION.format(plan.rounding_error) if plan.rounding_error else ""
            found, bound = replace(found, termination=Termination.CANCELLED, note=note), -math.inf
        elif is_closed and termination is not Termination.NEVER_ATTAINED:
            status, note = Status.OPTIMAL, found.note if termination is Termination.CLOSED else ""
            note = _CANCELLATION.format(plan.rounding_error) if plan.rounding_error else note
            found = replace(found, termination=Termination.CLOSED, note=note)
        elif found.is_local:
            status = Status.LOCALLY_OPTIMAL
        bound = min(bound, plan.value)
        gap = relative_gap(plan.value, bound)
        gap = 0.0 if status is Status.OPTIMAL and gap > tolerance else gap
        duals = None if plan.has_integers else found.duals
        figures = {"value": plan.value, "bound": bound, "gap": gap, "duals": duals}
        return self._verdict(status, found, x=plan.point.x, is_rough=plan.is_rough, **figures)

    def _verdict(self, status: Status, found: Candidate, **figures: Any) -> Solution:
        is_as_claimed = status.is_solved and found.termination in _CLAIMS
        sentence = "" if is_as_claimed else found.termination.sentence.format(run=self._run)
        own = {field.name: getattr(found, field.name) for field in fields(Candidate)}
        return Solution(status, f"{sentence} {found.note}".strip(), **(own | figures))


def _with_local_claim_checked(form: Form, found: Candidate) -> Candidate:
    """The multipliers are those of the form's rows, so this check is made there."""
    if not found.is_local:
        return found
    functions, x, duals = form.functions, found.x, found.duals
    slopes = None if x is None else functions.slopes(x)
    if x is None or duals is None or slopes is None or form.program.integer.any():
        return replace(found, is_local=False)
    point, hessian = functions.at(x), functions.hessian(slopes.x, duals)
    if not is_stationary(functions, point, slopes, duals, hessian):
        return replace(found, is_local=False, duals=None)
    if (better := better_neighbour(functions, point, slopes, duals, hessian)) is not None:
        return replace(
            found, termination=Termination.DOWNHILL, x=better, is_local=False, duals=None
        )
    return (
        replace(found, termination=Termination.STATIONARY)
        if found.termination is Termination.UNSETTLED
        else found
    )
