"""The efficient solutions of two or three objectives, by the ε-constraint method.

Objective 0 is minimised under an upper limit on objective 1, which falls in equal steps from one
end of the front to the other (Mavrotas, 2009). A third objective has limits too, and under each
lies such a *slice* with two ends. Those limits start from the worst value on the slice with no
limit, since a payoff table can miss that. The search is on arrays, so that it can run on an
executor.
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
    read_objectives,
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

_MOST_JOBS = 24  # within a job, a limit that the last solution keeps needs no solve
_NO_END = "has no best value, so the front has no end. Give it a limit."
_GAP = "The front may lack plans."
_ENDS_OF_THREE = (0, 1, 2), (1, 0, 2), (2, 0, 1), (2, 1, 0)
_LOST = "The solver found no plan within a limit, though there is one. The model is badly scaled."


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

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.price = pyo.Var(bounds=(0, 10)), pf.FuzzyParam(initialize=(2, 3, 4))
        >>> m.profit = pyo.Objective(expr=m.price * m.x, sense=pyo.maximize)
        >>> m.waste = pyo.Objective(expr=2 * m.x)
        >>> front = pf.pareto(m, points=3)
        >>> [[round(each.rank) for each in plan.objectives.values()] for plan in front]
        [[30, 20], [15, 10], [0, 0]]
    """
    if not isinstance(points, Integral) or int(points) < 2:
        raise OptionError(f"points must be a whole number of at least 2, not {points!r}.")
    return front_of(*read_objectives(model, objectives, options), int(points), executor)


def front_of(context: SolveContext, measures: Measures, points: int, executor: Any = None) -> Sweep:
    """Find the Pareto front, with up to `points` plans in each direction.

    This is `pareto` for a model that has been read. `context` and `measures`, the rankings of each
    objective by name, are from `read_objectives`.
    """
    _require_two_or_three(context, measures)
    require_few(points ** (len(context.compiled.objectives) * len(measures) - 1), "points")
    check_executor(context, executor)

    def once(context: SolveContext, start: Floats | None = None) -> _Front:
        """Reduce the model of `context`, and trace its front; or report a time-out.

        `confirmed` calls this again, with finer quadratures, if a rank is not exact at a solution.
        It passes a `start`, which is not used.
        """
        try:
            problem = MultiObjectiveProgram.of(context, measures)
        except OutOfTime:
            return _Front(context, context.unreduced(), Caveats(), TIMED_OUT, None, [], [TIMED_OUT])
        with context.compiled.naming_errors(problem.soft.terms):
            return _traced(problem, points, executor)

    results = _front_results(confirmed(once(context), once))
    if context.options.raise_on_failure and results[0].status.is_proved:
        results[0].raise_unless_optimal()
    return Sweep(FRONT, tuple(range(len(results))), tuple(results))


def _require_two_or_three(context: SolveContext, measures: Measures) -> None:
    """Refuse unless the objectives, each under each ranking, make two or three."""
    objectives = context.compiled.objectives
    if (count := len(objectives) * len(measures)) == 1:
        raise ModelError(
            f"pareto needs two or three objectives, and has only {objectives[0].name}. Add or "
            "activate another, or name them in objectives=. For its likely value against its "
            "worst, pass objectives=[CutPoint(1), Necessity(1)]. For one plan, use solve."
        )
    if count > 3:
        rankings = f", each by {len(measures)} rankings" if len(measures) > 1 else ""
        raise ModelError(
            f"pareto takes two or three objectives, and has {count} ({first_names(objectives)}"
            f"{rankings}). Choose some with objectives=, and keep the others within limits as "
            "constraints. Or use compromise, which weighs any number."
        )


@dataclass(frozen=True, eq=False)
class _Front(Attempt):
    """One attempt at a front.

    Attributes:
        problem: None if there was no time to build it.
        solutions: The efficient ones, from the best in the first objective.
        gaps: The solves that ended early, and so may have missed a point; or the one that showed
            the model to be infeasible or unbounded.
    """

    problem: MultiObjectiveProgram | None
    solutions: list[Solution]
    gaps: list[Solution]


def _traced(problem: MultiObjectiveProgram, steps: int, executor: Any) -> _Front:
    """Trace the front by the ε-constraint method, with `steps` limits on each bounded objective.

    The ends are solved first, and then the points between them, on `executor` if there is one.
    Dominated points are dropped. An infeasible or unbounded end stops the search.
    """
    context, nonlinear = problem.context, slice(1, problem.soft.terms.first_variable)
    # A limit on a linear objective leaves the model in its class, so those go last and get them.
    objectives = sorted(problem.objectives, key=lambda ranked: not ranked.costs[nonlinear].any())
    program = problem.at(context.options.satisfaction)
    search = FrontSearch(program, np.array([objective.costs for objective in objectives]), steps)
    solver = replace(context, run=replace(context.run, in_series=True)).solver()
    try:
        for end in search.ends(solver):
            first, objective = end.solution, objectives[end.order[0]]
            if first.status is Status.UNBOUNDED:
                reason = f"{objective.key.name} {_NO_END} {first.message}"
                first = replace(first, message=reason.rstrip())
            if first.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                crisp = objective.on(program)
                return _Front(context, crisp, problem.caveats, first, problem, [], [first])
        gaps = _fill(context, search, search.outer_limits(solver), executor)
    except OutOfTime:
        gaps = [TIMED_OUT]

    kept = undominated(search.points)
    as_given = [objectives.index(objective) for objective in problem.objectives]
    solutions = [p.solution for p in sorted(kept, key=lambda p: p.values[as_given].tolist())]
    gaps += [p.solution for p in search.points if not p.is_optimum and p not in kept]
    first = next((solution for solution in solutions if solution.status.is_solved), TIMED_OUT)
    parts = context, problem.objectives[0].on(program), problem.caveats, first, problem
    return _Front(*parts, solutions, gaps, other_plans=[s.x for s in solutions if s.x is not None])


def _fill(
    context: SolveContext, search: FrontSearch, limits: Floats, executor: Any
) -> list[Solution]:
    """Add to `search` the efficient points under each of the upper `limits` on the last objective.

    The limits are split into jobs, which run on `executor` if there is one. Returns a timed-out
    solution for each job that was left undone.
    """
    parts = np.array_split(limits, min(len(limits), _MOST_JOBS)) if len(limits) else []
    labels = [f"part {k} of the front" for k in range(1, len(parts) + 1)]
    # A job is drawn when its turn comes, and so knows the points of the jobs that are done.
    jobs = ((replace(search, points=list(search.points)), part) for part in parts)
    undone = []
    with closing(each(context, _points_under, jobs, labels, executor)) as outcomes:
        for outcome in outcomes:
            if isinstance(outcome, TimedOut):
                undone.append(replace(TIMED_OUT, message=outcome.message))
            else:
                search.points.extend(outcome)
    return undone


def _points_under(job: tuple[FrontSearch, Floats], solver: Solver) -> list[FrontPoint]:
    """Run a `job`, which is a search and some limits on its last objective; return the new points.

    This may run on an executor.
    """
    return job[0].under_each(job[1], solver)


def _front_results(front: _Front) -> list[Result]:
    """Write a `Result` for each solution of the front, and for each reason why some are missing.

    An infeasible or unbounded model gets one result, which explains that.
    """
    context, problem, level = front.context, front.problem, front.context.options.satisfaction
    if front.solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        result = context.result(front.crisp, front.caveats, front.gaps[0], level)
        return [explained(context, front.crisp, result)]
    results = []
    for solution in front.solutions:
        assert problem is not None and solution.x is not None
        x = problem.break_ties(level, solution.x) if solution.status.is_solved else solution.x
        values = problem.values(x)
        # Its bound was found under limits on the objectives, and so is none for the model.
        solution = replace(solution, x=x, value=values[0], bound=-math.inf)
        solution = qualified(replace(front, solution=solution, other_plans=()))
        ranked = list(map(RankedObjective.ranked, problem.objectives, values))
        results.append(context.result(front.crisp, front.caveats, solution, level, ranked))
    for reason in dict.fromkeys(gap.message for gap in front.gaps):
        gap = Solution(Status.LIMIT, f"{_GAP} {reason}".rstrip())
        results.append(context.result(front.crisp, Caveats(), gap, level))
    return results


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """The outcome of one lexicographic solve under limits on the objectives.

    Attributes:
        values: The cost of each objective; infinite if there is no solution.
        noise: By how much each of `values` may differ from another, and count as the same.
        limits: The upper limit on each objective, or inf.
        is_optimum: Whether it is optimal in the first objective of `order`. Its ties may be open.
    """

    solution: Solution
    values: Floats
    noise: Floats
    order: Order
    limits: Floats
    is_optimum: bool

    def is_under(self, limits: Floats) -> bool:
        """Whether it has a solution that keeps these upper limits on the objectives."""
        return self.solution.x is not None and bool((self.values <= limits + self.noise).all())

    def answers(self, order: Order, limits: Floats) -> bool:
        """Whether this point also minimises the objectives in `order` under these upper `limits`.

        An optimum stays one under any tighter limits that it keeps, so they need no solve.
        """
        is_wider = order == self.order and (limits <= self.limits).all()
        return bool(is_wider and self.is_optimum and self.is_under(limits))


@dataclass(frozen=True, eq=False)
class FrontSearch:
    """A front, as far as it is known. Once the time is up, a new solve raises `OutOfTime`.

    Attributes:
        program: The constraints.
        costs: What is minimised, shape (objectives, terms).
        steps: The count of limits on each objective, the two ends included.
        points: Each one that has been solved for.
    """

    program: CrispProgram
    costs: Floats
    steps: int
    points: list[FrontPoint] = field(default_factory=list)

    def ends(self, solver: Solver) -> Iterator[FrontPoint]:
        """Yield the optimum of each objective, with its ties broken by the others.

        Of three objectives the last has two optima, one for each order of the other two.
        """
        for order in [(0, 1), (1, 0)] if len(self.costs) == 2 else _ENDS_OF_THREE:
            yield self._point(order, self._limits(), solver)

    def outer_limits(self, solver: Solver) -> Floats:
        """Find the upper limits on the last objective that lie between its ends, highest first.

        With three objectives, this traces the front of the first two twice: with no limit on the
        third, which gives its worst value; and with the third at its best.
        """
        if len(self.costs) == 2:
            first, second = self.ends(solver)
            return self._between(first, second, 1)
        first, second, third, fourth = self.ends(solver)
        top = self._slice(first, second, np.inf, solver)
        self._slice(third, fourth, third.values[2] + third.noise[2] / 10, solver)
        worst = max((p for p in top if p.solution.x is not None), key=lambda p: p.values[2])
        return self._between(worst, third, 2)

    def under_each(self, limits: Floats, solver: Solver) -> list[FrontPoint]:
        """Solve under each of these upper `limits` on the last objective; return the new points.

        With two objectives a limit gives one point, and with three a whole front of the first two.
        The points are also added to `self.points`. It stops early if the time is up.
        """
        known = len(self.points)
        with suppress(OutOfTime):
            for limit in limits.tolist():
                if len(self.costs) == 2:
                    self._point((0, 1), self._limits(limit), solver)
                else:
                    outer = self._limits(np.inf, limit)
                    first, second = (self._point(by, outer, solver) for by in _ENDS_OF_THREE[:2])
                    self._slice(first, second, limit, solver)
        return self.points[known:]

    def _slice(
        self, first: FrontPoint, second: FrontPoint, third: float, solver: Solver
    ) -> list[FrontPoint]:
        """Trace the front of objectives 0 and 1 under the limit `third` on objective 2.

        `first` and `second` are its ends. Returns those, and then the points between them.
        """
        points = [first, second]
        for limit in self._between(first, second, 1).tolist():
            if not points[-1].answers((0, 1, 2), limits := self._limits(limit, third)):
                points.append(self._point((0, 1, 2), limits, solver))
        return points

    def _between(self, worst: FrontPoint, best: FrontPoint, k: int) -> Floats:
        """Space limits on objective `k` evenly between its values at two points, without the ends.

        There are none if the values are the same, or if either point has no solution.
        """
        high, low = worst.values[k], best.values[k]
        if not np.inf > high > low + max(worst.noise[k], best.noise[k]):
            return np.empty(0)
        limits, constant = np.linspace(high, low, self.steps)[1:-1], self.costs[k, 0]
        # What rounding leaves of a limit of 0 would pass for the scale of its row.
        is_zero = abs(limits - constant) < tol.LOOSE_FEASIBILITY * (high - low)
        return np.where(is_zero, constant, limits)

    def _limits(self, second: float = np.inf, third: float = np.inf) -> Floats:
        """A limit for each objective, given those on objectives 1 and 2. Objective 0 has none."""
        return np.array([np.inf, second, third][: len(self.costs)])

    def _point(self, order: Order, limits: Floats, solver: Solver) -> FrontPoint:
        """Minimise the objectives lexicographically in `order`, under an upper limit on each.

        A point in `points` that already solves this is returned; a new one is added there. `costs`
        has shape (objectives, terms). Once the time is up, an empty point is recorded and
        `OutOfTime` is raised.
        """
        is_late = solver.run.deadline.has_passed
        for known in reversed(self.points):
            is_same = known.order == order and (known.limits == limits).all()
            if is_same or known.answers(order, limits):
                return known
        solution, is_optimum = (TIMED_OUT, False) if is_late else self._solve(order, limits, solver)
        values, noise = np.full(len(order), np.inf), np.zeros(len(order))
        if solution.x is not None:
            terms = np.where(self.costs.any(axis=0), self.program.terms.values(solution.x), 0.0)
            share = max(tol.SOLVER_NOISE, solver.run.backend.precision)
            values = self.costs @ terms
            noise = share * abs(self.costs[:, 1:]) @ abs(terms[1:]) + tol.ROUNDING * abs(values)
        solution = replace(solution, steps=(), duals=None)
        point = FrontPoint(solution, values, noise, order, limits, is_optimum)
        self.points.append(point)
        if is_late:
            raise OutOfTime
        return point

    def _solve(self, order: Order, limits: Floats, solver: Solver) -> tuple[Solution, bool]:
        """Minimise the first objective of `order` under `limits`, and break its ties by the others.

        `limits` has an upper limit, or inf, for each objective. One whose limit is tight at every
        optimum cannot gain, and so breaks no tie. Returns the solution, and whether the first
        objective reached an optimum.
        """
        program, capped = self.program, np.flatnonzero(limits < np.inf)
        for k in capped:
            program = with_cost_limit(program, self.costs[k], limits[k])
        program = program.with_objective(self.costs[order[0]])
        best = solver.solve(program, self._start(order, limits))
        if best.status is Status.INFEASIBLE and len(capped):  # but a solution is known to lie there
            best = Solution(Status.LIMIT, _LOST)
        if not best.status.is_solved:
            return best, False
        is_settled = np.zeros(len(order), bool)
        is_settled[capped] = _always_tight(program, best, solver)[len(self.program.origin) :]
        others = [self.costs[k] for k in order[1:] if not is_settled[k]]
        return efficient(program, best, others, solver), True

    def _start(self, order: Order, limits: Floats) -> Floats | None:
        """Choose a start: the known solution under `limits` that is best in objective order[0].

        Returns None, which leaves the user's start, if there is none or no objective has a limit.
        """
        feasible = [point for point in self.points if point.is_under(limits)]
        if np.isinf(limits).all() or not feasible:
            return None
        return min(feasible, key=lambda point: point.values[order[0]]).solution.x


def _always_tight(program: CrispProgram, best: Solution, solver: Solver) -> Mask:
    """Mark the rows that are tight at every optimum, so that no tie can gain under them.

    A row with a non-zero dual at `best` is so in a convex program. In any other, it is so at the
    optima nearby, which is enough if `best` is only a local one.
    """
    assert best.x is not None
    is_local = best.status is Status.LOCALLY_OPTIMAL
    if best.duals is None or not (is_local or is_surely_convex(program, best, solver.run)):
        return np.zeros(len(program.origin), bool)
    return active_rows(program, best.x, best.duals)


def undominated(points: Sequence[FrontPoint]) -> list[FrontPoint]:
    """Keep the solved points that no other equals or betters in every objective, within noise.

    Of equal points, the one with the strongest status stays: proved, then local, then stopped.
    """
    surest = Status.OPTIMAL, Status.LOCALLY_OPTIMAL, Status.LIMIT, Status.CYCLING
    solved = [point for point in points if point.solution.x is not None]
    solved.sort(key=lambda point: surest.index(point.solution.status))
    values, noise = np.array([p.values for p in solved]), np.array([p.noise for p in solved])
    is_kept = np.ones(len(solved), bool)
    for k in reversed(range(len(solved))):
        is_kept[k] = False
        is_as_good = (values <= values[k] + np.maximum(noise, noise[k])).all(axis=1)
        is_kept[k] = not (is_as_good & is_kept).any()
    return [point for point, keep in zip(solved, is_kept, strict=True) if keep]
