"""What goes into a solve (`Run`), and what comes out (`Candidate`, then `Solution`).

A method works on a `Bridge`, which is a reformulated program with the way there and back. It
returns a `Candidate` with a `Termination`. The verifier turns that into a `Solution` with a
`Status`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.guards import solve_within_far_limits
from pyomo_fuzzy.backends.protocol import Answer, Backend, LpStatus
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import Deadline
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.functions import Functions

OUT_OF_TIME = "The time_limit was reached."

LARGE = 2000
"""Variables plus rows from which an LP is costly: `"auto"` then tries the direct method first."""

_CRASH = "how the last LP crashed the solver"
_CRASHES = "crashes in a row"
_MOST_CRASHES = 50


class Termination(Enum):
    """Why a method stopped. The value tells the user, if that leaves the matter open."""

    # A method's claims, which the verifier checks.
    CLOSED = "The best plan does not meet the bound. The model may be badly scaled."
    STATIONARY = "The last point does not meet the first-order conditions."
    EMPTY = "No plan satisfies the constraints."
    RAY = "The objective improves without end along a feasible ray."

    # What the verifier found wrong with one.
    VIOLATED = "The best point is no plan. The model may be badly scaled."
    DOWNHILL = "The local search kept stopping at kinks or saddles, beside which are better plans."
    NO_PROOF_OF_RAY = "The solver takes the model for unbounded, but no ray proves that."
    CANCELLED = (
        "The terms of a function cancel, so rounding hides whether this plan is right. Write it "
        "in differences from a point near the plan."
    )

    # Limits.
    TIMED_OUT = OUT_OF_TIME
    ITERATIONS = "The limit of max_iterations={run.max_iterations} was reached."
    SOLVER_LIMIT = 1  # the candidate's note names the solver and its options
    UNSETTLED = "No method could settle the matter. The model may be badly scaled."
    BUDGET = (
        "The global search could not close the gap within its budget of LPs, which grows with "
        "max_iterations. The bound says what it proved."
    )

    # Trouble.
    STALLED = (
        "The LP solver repeats a point without closing the gap. The model may be badly scaled, "
        "have a very large big-M, or have constraints with no interior; another solver may "
        "finish it."
    )
    BORDERLINE = (
        "The LP solver finds no plan, though the constraints are missed by little more than "
        "rounding. Give the tightest ones some room."
    )
    NO_RAY = (
        "The LPs have no optimum, yet no ray proves the model unbounded. The objective may fall "
        "without end along a curve; bounds on the variables would settle it."
    )
    NEVER_ATTAINED = (
        "No plan is best: along a feasible ray the objective keeps improving, by less and less. "
        "Bounds on the variables of its exp terms and negative powers would settle it."
    )
    BIG_M = (
        "A constraint has a big-M of 1e9 or more, under which no MILP solver's bound can be "
        "trusted, and the search without one did not end. Use a smaller M, or give the variables "
        "in that constraint bounds."
    )
    LOST = "The local search ended at a point that is no plan. There may be one from another start."
    KINK = (
        "The local search stalled at a plan that does not pass the check of first-order "
        "conditions. A function may have a kink there, or the model may be badly scaled."
    )
    FALLS = (
        "The objective keeps improving as the variables grow without end, so the model appears "
        "to be unbounded. Give the variables bounds."
    )
    NO_PROOF = 2  # the paper's loop, or a solver of whole programs, says why in its note
    CYCLE = 3

    @property
    def sentence(self) -> str:
        """The message for the user; empty where the candidate's note gives it."""
        return self.value if isinstance(self.value, str) else ""


class Status(str, Enum):
    """How a run ended. Each member compares equal to its string.

    Attributes:
        OPTIMAL: The plan is feasible, and its value is within `tolerance` of a proved bound.
        LOCALLY_OPTIMAL: The plan is feasible and no nearby one is better, but that is all that
            was proved.
        INFEASIBLE: No plan satisfies the constraints.
        UNBOUNDED: The objective improves without end along a feasible ray.
        CYCLING: The loop of `method="paper"` returned to an earlier point.
        LIMIT: The run stopped with no proof, as at `time_limit`. The result's message says why.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(1, 4))
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.cost = pyo.Objective(expr=m.price * m.x)
        >>> status = pf.solve(m).status
        >>> status is pf.Status.OPTIMAL, status == "optimal", status.is_solved
        (True, True, True)
    """

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally_optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    CYCLING = "cycling"
    LIMIT = "limit"

    @property
    def is_solved(self) -> bool:
        """Whether there is a plan that has passed a check of optimality, global or local."""
        return self in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)

    @property
    def is_proved(self) -> bool:
        """Whether the status is final: a global optimum, infeasible or unbounded."""
        return self in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)

    def __str__(self) -> str:
        return str(self.value)

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, eq=False)
class Step:
    """One Taylor LP. Values are those of the minimisation.

    Attributes:
        centre: Where the objective was expanded.
        point: Where the step ended; the centre if the LP had no optimum.
        value: The objective at `point`.
        bound: The best bound so far.
        lp: Builds the LP. Its first columns and rows are the program's.
    """

    centre: Floats
    point: Floats
    value: float
    bound: float
    lp: Callable[[], LinearProgram]
    remark: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """What a method has when it stops: a point, a bound or a ray. None of it is verified yet.

    Attributes:
        note: Goes into the message, after the termination's sentence.
        x: The best point, shape (n,). It need not be feasible.
        bound: A lower bound on the optimal value.
        duals: d(value)/d(limit) of each row at `x`, shape (m,), if the problem is continuous.
        is_local: Whether `x` is claimed to be a local optimum, with `duals` as the proof.
        ray: A feasible point, and a direction from it along which the objective is unbounded.
        convex: Whether the objective and rows are convex, integrality aside.
        needs_fixing: Whether the Taylor LP at `x` may have better points than `x`, unless the
            variables of the nonlinear terms are fixed there.
        method: Its name for the user; empty if it has only polished an earlier method's point.
        solver: What gave the answer, if not the run's backend.
        overstated: How far `bound` may be too high, since it is that of a nearby convex model.
    """

    termination: Termination = Termination.UNSETTLED
    note: str = ""
    x: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf
    duals: Floats | None = None
    is_local: bool = False
    ray: tuple[Floats, Floats] | None = None
    steps: tuple[Step, ...] = ()
    convex: bool = False
    needs_fixing: bool = False
    method: str = "tangent"
    solver: str = ""
    overstated: float = 0.0


EMPTY = Candidate(termination=Termination.EMPTY, bound=math.inf)


@dataclass(frozen=True, eq=False)
class Solution(Candidate):
    """A verified candidate: `x` is feasible and has this `value`, and no point refutes `bound`.

    Attributes:
        gap: (value − bound) over the larger of the two; 0 for an optimum of about 0.
        violated: The origins of the rows that the last point violates, if none is feasible.
        is_rough: Whether the objective's terms cancel so far that `value` has few digits.
    """

    status: Status
    message: str = ""
    gap: float = math.inf
    violated: tuple[int, ...] = ()
    is_rough: bool = False


TIMED_OUT = Solution(Status.LIMIT, OUT_OF_TIME, termination=Termination.TIMED_OUT)
"""The solution of a program that there was no time for."""


@dataclass(frozen=True, eq=False)
class Run:
    """The solver and the limits of one solve."""

    backend: Backend
    tolerance: float = tol.DEFAULT_GAP
    max_iterations: int = 200
    deadline: Deadline = field(default_factory=Deadline)
    on_step: Callable[[int, Step], None] | None = None
    in_series: bool = False
    """Whether a solve may begin by refining the last one's answer, and so need no LP."""
    memory: dict[str, Any] = field(default_factory=dict)
    """What one solve leaves for the next of a series, such as factors."""
    global_backend: Callable[[], Backend | None] = lambda: None
    """Gives a solver of whole programs, for those that no method here takes."""

    def solve_lp(self, lp: LinearProgram, attempt: int = 0) -> Answer:
        """Solve an LP or MILP by the backend. An `attempt` above 0 asks for other settings.

        Huge limits are kept from the solver unless they bind. If the solver crashes, its message is
        kept in `memory` for `raise_if_crashed`. After `_MOST_CRASHES` in a row it is raised at
        once, since a search by cases would otherwise go on to crash in each.
        """
        answer = solve_within_far_limits(self.backend, lp, self.deadline, attempt)
        self.memory[_CRASH] = answer.reason if answer.status is LpStatus.NO_OPTIMUM else ""
        self.memory[_CRASHES] = self.memory.get(_CRASHES, 0) + 1 if self.memory[_CRASH] else 0
        if self.memory[_CRASHES] > _MOST_CRASHES:
            self.raise_if_crashed()
        return answer

    def raise_if_crashed(self) -> None:
        """Raise `SolverError` if the last LP crashed the solver.

        Call it when a solve has proved nothing, since the crash is then the cause.
        """
        if crash := self.memory.pop(_CRASH, ""):
            raise SolverError(crash)

    def inner(self) -> Run:
        """Return the run for a subproblem: same solver and clock, no log, default limits."""
        return replace(
            self, tolerance=tol.DEFAULT_GAP, max_iterations=200, on_step=None, in_series=False
        )

    def after(self, steps: Sequence[Step]) -> Run:
        """Return the run for a method that follows these `steps`.

        It gets the iterations that are left, and its log goes on from their numbers.
        """
        log, done = self.on_step, len(steps)
        renumbered = log and (lambda number, step: log(done + number, step))
        return replace(self, max_iterations=self.max_iterations - done, on_step=renumbered)

    def record(self, steps: list[Step], step: Step) -> None:
        """Append `step` to `steps`, and pass it to the log."""
        steps.append(step)
        if self.on_step:
            self.on_step(len(steps), step)

    def exhausted(self, steps: Sequence[Step]) -> Termination | None:
        """Return the limit, of time or iterations, that is reached after `steps`; or None."""
        if self.deadline.has_passed:
            return Termination.TIMED_OUT
        return Termination.ITERATIONS if len(steps) >= self.max_iterations else None


Solve = Callable[[CrispProgram, Floats, Run], Solution]
"""The whole engine, for a method that solves other programs on its way."""


def why_cut_short(answer: Answer) -> tuple[Termination, str]:
    """Return the termination and the note of a method whose LP hit a time or solver limit."""
    if answer.status is LpStatus.OUT_OF_TIME:
        return Termination.TIMED_OUT, ""
    return Termination.SOLVER_LIMIT, answer.reason


def relative_gap(value: float, bound: float) -> float:
    """Return (value − bound) over the larger magnitude of the two; never below 0."""
    if not math.isfinite(value - bound):
        return math.inf
    return (value - bound) / max(abs(value), abs(bound)) if value > bound else 0.0


_Map = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Bridge:
    """A reformulated program, with the maps to it from the original and back.

    Both have the same value as minimisations. `Bridge(program)` is the identity.

    Attributes:
        forward: Takes a start of the original to one of `program`. NaN stands for no value.
        back: Takes a candidate on `program` to one on the original.
    """

    program: CrispProgram
    forward: _Map = lambda x: x
    back: Callable[[Candidate], Candidate] = lambda candidate: candidate

    def then(self, step: Bridge | None) -> Bridge:
        """Compose this bridge with `step`, which was made from its program.

        None changes nothing.
        """
        if step is None:
            return self
        return Bridge(
            step.program,
            lambda x: step.forward(self.forward(x)),
            lambda candidate: self.back(step.back(candidate)),
        )

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.program)


def within(program: CrispProgram, start: Floats) -> Floats:
    """Return `start`, with each NaN replaced by the value nearest to 0 within its bounds."""
    return np.where(np.isnan(start), np.clip(0.0, program.lower, program.upper), start)


def cut_to(program: CrispProgram, candidate: Candidate) -> Candidate:
    """Drop from a candidate the variables and rows that were appended to `program`."""
    n, duals = program.terms.variables, candidate.duals
    candidate = with_points(candidate, lambda x: x[:n], lambda direction: direction[:n])
    return replace(candidate, duals=None if duals is None else duals[: len(program.origin)])


def with_points(candidate: Candidate, point: _Map, direction: _Map) -> Candidate:
    """Change a candidate's variables: map its points by `point`, and its ray by `direction`."""
    x = None if candidate.x is None else point(candidate.x)
    ray = candidate.ray and (point(candidate.ray[0]), direction(candidate.ray[1]))
    steps = [replace(s, centre=point(s.centre), point=point(s.point)) for s in candidate.steps]
    return replace(candidate, x=x, ray=ray, steps=tuple(steps))
