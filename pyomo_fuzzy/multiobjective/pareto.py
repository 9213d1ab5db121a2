"""The efficient plans of two or three objectives, by ceilings (the ε-constraint method).

Objective 0 is minimised under a ceiling on objective 1, which falls in equal steps from one end of
the front to the other (Mavrotas, 2009). A third objective has ceilings of its own, and under each
lies such a *slice*, between its own two ends. They start from the worst value on the slice with no
ceiling, since a payoff table can miss that. All is on arrays, so that it can run on an executor.

The trade-off between two or three objectives.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats, Mask
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import ModelError, OptionError, first_names
from pyomo_fuzzy.multiobjective.program import (
    Measures,
    MultiObjectiveProgram,
    RankedObjective,
    context_of,
)
from pyomo_fuzzy.parametric.sweep import FRONT, Sweep
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt, confirmed, qualified
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.infeasibility import explained
from pyomo_fuzzy.solving.lexicographic import (
    active_rows,
    efficient,
    is_surely_convex,
    with_cost_limit,
)
from pyomo_fuzzy.solving.options import SolveOptions, showing
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.solving.series import TimedOut, check_executor, each, require_few
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status

Order = tuple[int, ...]
"""The objectives, in the order in which they are minimised."""

_MOST_JOBS = 24  # within a job, a ceiling that the last plan keeps needs no solve
_GAP = "The front may lack plans."


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """The outcome of one lexicographic solve.

    Attributes:
        values: Of each objective, to minimise; infinite if there is no plan.
        noise: By how much each may differ from another, and be the same.
        is_optimum: Whether it is one in the first objective of its order. Its ties may be open.
    """

    solution: Solution
    values: Floats
    noise: Floats
    order: Order
    ceilings: Floats
    is_optimum: bool

    def is_under(self, ceilings: Floats) -> bool:
        return self.solution.x is not None and bool((self.values <= ceilings + self.noise).all())

    def answers(self, order: Order, ceilings: Floats) -> bool:
        """An optimum stays one under any lower ceilings that it keeps."""
        is_wider = order == self.order and (ceilings <= self.ceilings).all()
        return bool(is_wider and self.is_optimum and self.is_under(ceilings))


@dataclass(frozen=True, eq=False)
class FrontSearch:
    """A front, as far as it is known.

    Attributes:
        costs: A row for each objective.
        steps: The count of ceilings on each, the two ends included.
        points: Each one that has been solved for.
    """

    program: CrispProgram
    costs: Floats
    steps: int
    points: list[FrontPoint] = field(default_factory=list)

    def ends(self, solver: Solver) -> Iterator[FrontPoint]:
        """The optimum of each objective. The last two of three are the ends of its own slice."""
        for order in [(0, 1), (1, 0)] if len(self.costs) == 2 else _ENDS_OF_THREE:
            yield self._point(order, self._ceilings(), solver)

    def outer_ceilings(self, solver: Solver) -> Floats:
        """Those on the last objective that lie between the ends, highest first."""
        if len(self.costs) == 2:
            first, second = self.ends(solver)
            return self._between(first, second, 1)
        first, second, third, fourth = self.ends(solver)
        top = self._slice(first, second, np.inf, solver)
        self._slice(third, fourth, third.values[2] + third.noise[2] / 10, solver)
        worst = max((own for own in top if own.solution.x is not None), key=lambda p: p.values[2])
        return self._between(worst, third, 2)

    def under_each(self, ceilings: Floats, solver: Solver) -> list[FrontPoint]:
        """The new points under some of the outer ceilings."""
        known = len(self.points)
        with suppress(OutOfTime):
            for ceiling in ceilings.tolist():
                if len(self.costs) == 2:
                    self._point((0, 1), self._ceilings(ceiling), solver)
                else:
                    own = self._ceilings(np.inf, ceiling)
                    first, second = (self._point(by, own, solver) for by in _ENDS_OF_THREE[:2])
                    self._slice(first, second, ceiling, solver)
        return self.points[known:]

    def _slice(
        self, first: FrontPoint, second: FrontPoint, third: float, solver: Solver
    ) -> list[FrontPoint]:
        """Its ends, and the points between them, under the ceiling on the `third` objective."""
        found = [first, second]
        for ceiling in self._between(first, second, 1).tolist():
            if not found[-1].answers((0, 1, 2), own := self._ceilings(ceiling, third)):
                found.append(self._point((0, 1, 2), own, solver))
        return found

    def _between(self, worst: FrontPoint, best: FrontPoint, k: int) -> Floats:
        """None if objective k is the same at the two, or if either has no plan."""
        high, low = worst.values[k], best.values[k]
        if not np.inf > high > low + max(worst.noise[k], best.noise[k]):
            return np.empty(0)
        ceilings, constant = np.linspace(high, low, self.steps)[1:-1], self.costs[k, 0]
        # What rounding leaves of a limit of 0 would pass for the scale of its row.
        is_zero = abs(ceilings - constant) < tol.LOOSE_FEASIBILITY * (high - low)
        return np.where(is_zero, constant, ceilings)

    def _ceilings(self, second: float = np.inf, third: float = np.inf) -> Floats:
        return np.array([np.inf, second, third][: len(self.costs)])

    def _point(self, order: Order, ceilings: Floats, solver: Solver) -> FrontPoint:
        is_late = solver.run.deadline.has_passed
        for known in reversed(self.points):
            is_same = known.order == order and (known.ceilings == ceilings).all()
            if is_same or known.answers(order, ceilings):
                return known
        solution, is_optimum = (
            (TIMED_OUT, False) if is_late else self._solution(order, ceilings, solver)
        )
        values, noise = np.full(len(order), np.inf), np.zeros(len(order))
        if solution.x is not None:
            terms = np.where(self.costs.any(axis=0), self.program.terms.values(solution.x), 0.0)
            share = max(tol.SOLVER_NOISE, solver.run.backend.precision)
            values = self.costs @ terms
            noise = share * abs(self.costs[:, 1:]) @ abs(terms[1:]) + tol.ROUNDING * abs(values)
        solution = replace(solution, steps=(), duals=None)
        point = FrontPoint(solution, values, noise, order, ceilings, is_optimum)
        self.points.append(point)
        if is_late:
            raise OutOfTime
        return point

    def _solution(self, order: Order, ceilings: Floats, solver: Solver) -> tuple[Solution, bool]:
        program, capped = self.program, np.flatnonzero(ceilings < np.inf)
        for k in capped:
            program = with_cost_limit(program, self.costs[k], ceilings[k])
        program = program.with_objective(self.costs[order[0]])
        best = solver.solve(program, self._start(order, ceilings))
        if best.status is Status.INFEASIBLE and len(capped):  # but a plan is known to lie there
            best = Solution(Status.LIMIT, _LOST)
        if not best.status.is_solved:
            return best, False
        is_settled = np.zeros(len(order), bool)
        is_settled[capped] = _pressing(program, best, solver)[len(self.program.origin) :]
        others = [self.costs[k] for k in order[1:] if not is_settled[k]]
        return efficient(program, best, others, solver), True

    def _start(self, order: Order, ceilings: Floats) -> Floats | None:
        """The best plan so far that keeps the ceilings. For an end, it is the user's start."""
        plans = [own for own in self.points if own.is_under(ceilings)]
        if np.isinf(ceilings).all() or not plans:
            return None
        return min(plans, key=lambda own: own.values[order[0]]).solution.x


_ENDS_OF_THREE = (0, 1, 2), (1, 0, 2), (2, 0, 1), (2, 1, 0)
_LOST = "The solver found no plan under a ceiling, though there is one. The model is badly scaled."


def _pressing(program: CrispProgram, best: Solution, solver: Solver) -> Mask:
    """Which rows are tight at every optimum, so that no tie can gain under them. One with a price
    is, in a convex program; and in any, it is at the optima nearby."""
    assert best.x is not None
    is_local = best.status is Status.LOCALLY_OPTIMAL
    if best.duals is None or not (is_local or is_surely_convex(program, best, solver.run)):
        return np.zeros(len(program.origin), bool)
    return active_rows(program, best.x, best.duals)


def undominated(points: Sequence[FrontPoint]) -> list[FrontPoint]:
    """Those with a plan that no other equals or betters. Of two that are equal, the surer stays."""
    surest = Status.OPTIMAL, Status.LOCALLY_OPTIMAL, Status.LIMIT, Status.CYCLING
    plans = [own for own in points if own.solution.x is not None]
    plans.sort(key=lambda own: surest.index(own.solution.status))
    values, noise = np.array([p.values for p in plans]), np.array([p.noise for p in plans])
    is_kept = np.ones(len(plans), bool)
    for k in reversed(range(len(plans))):
        is_kept[k] = False
        is_as_good = (values <= values[k] + np.maximum(noise, noise[k])).all(axis=1)
        is_kept[k] = not (is_as_good & is_kept).any()
    return [own for own, keep in zip(plans, is_kept, strict=True) if keep]


@showing(SolveOptions)
@one_worker()
def pareto(
    model: BlockData,
    points: int = 11,
    objectives: Sequence[Any] | None = None,
    executor: Executor | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Find efficient plans, in which no objective can gain unless another loses.

    They run from the best plan for the first objective to the best for the others, and none
    appears twice. A plan that is only local, or that a limit stopped, has that status. The model
    is not changed.

    Args:
        model: A Pyomo model.
        points: The most plans for two objectives, the ends included. For three it is the count
            in each of two directions.
        objectives: Two or three, as `compromise` takes them. By default, all that are active.
        executor: A `concurrent.futures` executor to spread the points over.
        **options: As for `solve`.

    Returns:
        A `Sweep` with a column for each objective. Its last rows have no plan, and say why, if
        some points were not found.

    Raises:
        FuzzyError: On bad input; and if the model is infeasible or an objective is unbounded,
            unless `raise_on_failure=False`.
    """
    if not isinstance(points, Integral) or int(points) < 2:
        raise OptionError(f"points must be a whole number of at least 2, not {points!r}.")
    return front_of(*context_of(model, objectives, options), int(points), executor)


def front_of(context: SolveContext, measures: Measures, points: int, executor: Any = None) -> Sweep:
    _require_two_or_three(context, measures)
    require_few(points ** (len(context.compiled.objectives) * len(measures) - 1), "points")
    check_executor(context, executor)

    def once(context: SolveContext, start: Floats | None = None) -> _Front:
        try:
            problem = MultiObjectiveProgram.of(context, measures)
        except OutOfTime:
            return _Front(context, context.unreduced(), Caveats(), TIMED_OUT, None, [], [TIMED_OUT])
        with context.compiled.naming_errors(problem.soft.terms):
            return _traced(problem, points, executor)

    results = _results(confirmed(once(context), once))
    if context.options.raise_on_failure and results[0].status.is_proved:
        results[0].raise_unless_optimal()
    return Sweep(FRONT, tuple(range(len(results))), tuple(results))


def _require_two_or_three(context: SolveContext, measures: Measures) -> None:
    objectives = context.compiled.objectives
    if (count := len(objectives) * len(measures)) == 1:
        raise ModelError(
            f"pareto needs two or three objectives, and has only {objectives[0].name}. Add or "
            "activate another, or name them in objectives=. For its likely value against its "
            "worst, pass objectives=[CutPoint(1), Necessity(1)]. For one plan, use solve."
        )
    if count > 3:
        rankings = f", each by {len(measures)} rankings" * (len(measures) > 1)
        raise ModelError(
            f"pareto takes two or three objectives, and has {count} ({first_names(objectives)}"
            f"{rankings}). Choose some with objectives=, and keep the others within limits as "
            "constraints. Or use compromise, which weighs any number."
        )


@dataclass(frozen=True, eq=False)
class _Front(Attempt):
    """`plans` are those of the front, and `gaps` the solves that added none to it and may have."""

    problem: MultiObjectiveProgram | None
    plans: list[Solution]
    gaps: list[Solution]


def _traced(problem: MultiObjectiveProgram, steps: int, executor: Any) -> _Front:
    context, ranked_objectives = problem.context, _most_curved_first(problem)
    program = problem.at(context.options.satisfaction)
    search, gaps = (
        FrontSearch(program, np.array([own.costs for own in ranked_objectives]), steps),
        [],
    )
    solver = replace(context, run=replace(context.run, in_series=True)).solver()
    try:
        for end in search.ends(solver):
            if end.solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                failure = _no_front(end.solution, ranked_objectives[end.order[0]])
                crisp = ranked_objectives[end.order[0]].on(program)
                return _Front(context, crisp, problem.caveats, failure, problem, [], [failure])
        gaps = _fill(context, search, search.outer_ceilings(solver), executor)
    except OutOfTime:
        gaps = [TIMED_OUT]

    kept = undominated(search.points)
    own_order = [ranked_objectives.index(own) for own in problem.ranked_objectives]
    plans = [own.solution for own in sorted(kept, key=lambda p: p.values[own_order].tolist())]
    gaps += [own.solution for own in search.points if not own.is_optimum and own not in kept]
    first = next((own for own in plans if own.status.is_solved), TIMED_OUT)
    every = [own.x for own in plans if own.x is not None]
    crisp = problem.ranked_objectives[0].on(program)
    return _Front(context, crisp, problem.caveats, first, problem, plans, gaps, other_plans=every)


def _most_curved_first(problem: MultiObjectiveProgram) -> list[RankedObjective]:
    """A ceiling on a linear objective leaves the model in its class, so those get the ceilings."""
    first = problem.soft.terms.first_variable
    return sorted(problem.ranked_objectives, key=lambda own: not own.costs[1:first].any())


def _no_front(solution: Solution, criterion: RankedObjective) -> Solution:
    if solution.status is Status.INFEASIBLE:
        return solution
    reason = f"{criterion.key.name} has no best value, so the front has no end. Give it a limit."
    return replace(solution, message=f"{reason} {solution.message}".rstrip())


def _fill(
    context: SolveContext, search: FrontSearch, ceilings: Floats, executor: Any
) -> list[Solution]:
    """Add the points under these ceilings to `search`. Returns the jobs that were left undone."""
    parts = np.array_split(ceilings, min(len(ceilings), _MOST_JOBS)) if len(ceilings) else []
    labels = [f"part {k} of the front" for k in range(1, len(parts) + 1)]

    def jobs() -> Iterator[tuple[FrontSearch, Floats]]:
        for part in parts:
            yield replace(search, points=list(search.points)), part

    undone = []
    with closing(each(context, _points_under, jobs(), labels, executor)) as outcomes:
        for outcome in outcomes:
            if isinstance(outcome, TimedOut):
                undone.append(replace(TIMED_OUT, message=outcome.message))
            else:
                search.points.extend(outcome)
    return undone


def _points_under(job: tuple[FrontSearch, Floats], solver: Solver) -> list[FrontPoint]:
    return job[0].under_each(job[1], solver)


def _results(found: _Front) -> list[Result]:
    context, level = found.context, found.context.options.satisfaction
    if found.solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        result = context.result(found.crisp, found.caveats, found.gaps[0], level)
        return [explained(context, found.crisp, result)]
    reasons = dict.fromkeys(own.message for own in found.gaps)
    gaps = [Solution(Status.LIMIT, f"{_GAP} {reason}".rstrip()) for reason in reasons]
    rows = [context.result(found.crisp, Caveats(), own, level) for own in gaps]
    return [*(_result(found, own) for own in found.plans), *rows]


def _result(found: _Front, solution: Solution) -> Result:
    """Its bound was one under ceilings, and so is none for the model."""
    problem, level, x = found.problem, found.context.options.satisfaction, solution.x
    assert problem is not None and x is not None
    x = problem.break_ties(level, x) if solution.status.is_solved else x
    values = problem.values(x)
    solution = replace(solution, x=x, value=values[0], bound=-math.inf)
    solution = qualified(replace(found, solution=solution, other_plans=()))
    ranked = list(map(RankedObjective.ranked, problem.ranked_objectives, values))
    return found.context.result(found.crisp, found.caveats, solution, level, ranked)
