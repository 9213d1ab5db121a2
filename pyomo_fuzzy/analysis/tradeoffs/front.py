"""The efficient plans of two or three objectives, by ceilings (the ε-constraint method).

Objective 0 is minimised under a ceiling on objective 1, which falls in equal steps from one end of
the front to the other (Mavrotas, 2009). A third objective has ceilings of its own, and under each
lies such a *slice*, between its own two ends. They start from the worst value on the slice with no
ceiling, since a payoff table can miss that. All is on arrays, so that it can run on an executor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_fuzzy.analysis.studies.ties import is_surely_convex
from pyomo_fuzzy.analysis.tradeoffs.lexicographic import efficient
from pyomo_fuzzy.limits.deadline import OutOfTime
from pyomo_fuzzy.programs.arrays import Floats, Mask
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.goals import priced_rows, with_ceiling
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.run import LATE, Solution, Status
from pyomo_fuzzy.taylor.methods import Solver

Order = tuple[int, ...]
"""The objectives, in the order in which they are minimised."""


@dataclass(frozen=True, eq=False)
class Point:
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
class Search:
    """A front, as far as it is known.

    Attributes:
        costs: A row for each objective.
        steps: The count of ceilings on each, the two ends included.
        points: Each one that has been solved for.
    """

    program: CrispProgram
    costs: Floats
    steps: int
    points: list[Point] = field(default_factory=list)

    def ends(self, solver: Solver) -> Iterator[Point]:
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

    def under_each(self, ceilings: Floats, solver: Solver) -> list[Point]:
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

    def _slice(self, first: Point, second: Point, third: float, solver: Solver) -> list[Point]:
        """Its ends, and the points between them, under the ceiling on the `third` objective."""
        found = [first, second]
        for ceiling in self._between(first, second, 1).tolist():
            if not found[-1].answers((0, 1, 2), own := self._ceilings(ceiling, third)):
                found.append(self._point((0, 1, 2), own, solver))
        return found

    def _between(self, worst: Point, best: Point, k: int) -> Floats:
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

    def _point(self, order: Order, ceilings: Floats, solver: Solver) -> Point:
        is_late = solver.run.deadline.has_passed
        for known in reversed(self.points):
            is_same = known.order == order and (known.ceilings == ceilings).all()
            if is_same or known.answers(order, ceilings):
                return known
        solution, is_optimum = (LATE, False) if is_late else self._solution(order, ceilings, solver)
        values, noise = np.full(len(order), np.inf), np.zeros(len(order))
        if solution.x is not None:
            terms = np.where(self.costs.any(axis=0), self.program.terms.values(solution.x), 0.0)
            share = max(tol.SOLVER_NOISE, solver.run.backend.precision)
            values = self.costs @ terms
            noise = share * abs(self.costs[:, 1:]) @ abs(terms[1:]) + tol.ROUNDING * abs(values)
        solution = replace(solution, steps=(), duals=None)
        point = Point(solution, values, noise, order, ceilings, is_optimum)
        self.points.append(point)
        if is_late:
            raise OutOfTime
        return point

    def _solution(self, order: Order, ceilings: Floats, solver: Solver) -> tuple[Solution, bool]:
        program, capped = self.program, np.flatnonzero(ceilings < np.inf)
        for k in capped:
            program = with_ceiling(program, self.costs[k], ceilings[k])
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
    return priced_rows(program, best.x, best.duals)


def undominated(points: Sequence[Point]) -> list[Point]:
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
