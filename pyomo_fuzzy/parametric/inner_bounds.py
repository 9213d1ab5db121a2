"""An end of the range from inside: the most extreme optimum found for actual data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status

AGREE = 2e-7
"""Two optima this close are one value: each may be off by the default tolerance."""

_MOST_MOVES = 12  # in one climb
_RANDOM_CORNERS = 4
_MOST_FLIPS = 40  # entries up to which each is also tried alone at its other end
_FLAT = 1e-10  # of the largest effect of any entry
_OFF_THE_GRID = 1 / math.pi  # a share at which whole-number data are no longer whole


@dataclass(frozen=True, eq=False)
class ScenarioOptimum:
    """Data, and their optimum: +inf if they leave no plan, and −inf if it is unbounded.

    Attributes:
        local: Whether the optimum is only known to be a local one.
    """

    data: Floats
    value: float
    x: Floats | None = None
    local: bool = False

    @classmethod
    def of(cls, data: Floats, solution: Solution) -> ScenarioOptimum | None:
        if solution.status in (Status.LIMIT, Status.CYCLING):
            return None
        return cls(data, solution.value, solution.x, not solution.status.is_proved)


class DataSearch:
    """Climbs over the data of a cut, towards the worst optimum (`side` 1) or the best (−1).

    Attributes:
        found: The most extreme scenario so far.
        seen: Every scenario so far.
    """

    def __init__(self, cut: IntervalProgram, solver: Solver, side: int) -> None:
        self.cut, self.solver, self.side = cut, solver, side
        self.found: ScenarioOptimum | None = None
        self.seen: list[ScenarioOptimum] = []
        self._solved: dict[bytes, tuple[ScenarioOptimum | None, Solution]] = {}

    def meets(self, bound: float) -> bool:
        """Whether nothing is left between the scenario found and `bound`."""
        if self.found is None:
            return False
        if self.found.local and self.side > 0:  # the true optimum of its data may be lower
            return False
        value = self.found.value
        if math.isinf(value) or math.isinf(bound):
            return value in (bound, self.side * math.inf)
        scale = max((abs(s.value) for s in self.seen if math.isfinite(s.value)), default=0.0)
        room = max(AGREE, 2 * self.solver.run.tolerance) * abs(value) + 1e-9 * max(scale, 1e-3)
        return self.side * (bound - value) <= room

    def offer(self, scenario: ScenarioOptimum | None) -> None:
        if scenario is not None:
            self.seen.append(scenario)
            if self._beats(scenario, self.found):
                self.found = scenario

    def _beats(self, scenario: ScenarioOptimum | None, other: ScenarioOptimum | None) -> bool:
        if scenario is None or other is None:
            return scenario is not None
        margin = 1e-12 * abs(other.value) if math.isfinite(other.value) else 0.0
        return self.side * scenario.value > self.side * other.value + margin

    def visit(self, data: Floats) -> ScenarioOptimum | None:
        """Solve at `data`, once. There is no scenario if the time is up."""
        if (key := data.tobytes()) not in self._solved:
            try:
                solution = self.solver.solve(self.cut.at(data))
            except (Unsupported, OutOfTime):
                solution = Solution(Status.LIMIT)
            self._solved[key] = ScenarioOptimum.of(data, solution), solution
            self.offer(self._solved[key][0])
        return self._solved[key][0]

    def slopes(self, scenario: ScenarioOptimum | None) -> Floats:
        """d(optimum)/d(entry) in a scenario; 0 where no multipliers are to be had."""
        if scenario is None or scenario.x is None or self.visit(scenario.data) is None:
            return np.zeros(len(self.cut.box.low))
        solution = self._solved[scenario.data.tobytes()][1]
        try:
            priced = with_multipliers(self.cut.at(scenario.data), solution, self.solver)
        except OutOfTime:
            priced = solution
        if priced.x is None or priced.duals is None:
            return np.zeros(len(self.cut.box.low))
        return self.cut.slopes(priced.x, priced.duals, scenario.data)

    def climb(self, data: Floats) -> None:
        """Move each entry to the end that the multipliers point to, while that gains."""
        box, here = self.cut.box, self.visit(data)
        for _ in range(_MOST_MOVES):
            if here is None or here.x is None:
                return
            pull = self.side * self.slopes(here) * (box.high - box.low)
            moving = abs(pull) > _FLAT * abs(pull).max()
            target = np.where(moving, np.where(pull > 0, box.high, box.low), here.data)
            for step in (1.0, 0.5, 0.25):  # the extreme may lie inside the box
                moved = target if step == 1 else here.data + step * (target - here.data)
                if self._beats(there := self.visit(box.completed(moved)), here):
                    here = there
                    break
            else:
                return

    def from_corners(self) -> None:
        for share in (1.0, -1.0):
            self.climb(self.cut.box.at(share))

    def explore(self, bound: float) -> None:
        """Climb from more corners, and try single entries, until `bound` is met."""
        box, rng = self.cut.box, np.random.default_rng(0)
        alternating = np.zeros(len(box.low))
        alternating[box.free] = (-1.0) ** np.arange(len(box.free))
        starts: list[Floats | float] = [1.0, -1.0, alternating, -alternating, _OFF_THE_GRID]
        starts += [rng.choice([-1.0, 1.0], len(box.low)) for _ in range(_RANDOM_CORNERS)]
        if any(scenario.local for scenario in self.seen):  # no bound will be met, so spare the rest
            return self.from_corners()
        for shares in starts:
            if not self._is_over(bound):
                self.climb(box.at(shares))
        before = None
        while self.found is not before and len(box.free) <= _MOST_FLIPS:
            before = self.found
            for entry in box.free:
                if self.found is None or self._is_over(bound):
                    return
                data = self.found.data.copy()
                data[entry] = box.low[entry] if data[entry] == box.high[entry] else box.high[entry]
                if self.visit(data := box.completed(data)) is self.found:
                    self.climb(data)

    def _is_over(self, bound: float) -> bool:
        return self.meets(bound) or self.solver.run.deadline.has_passed


def with_multipliers(program: CrispProgram, solution: Solution, solver: Solver) -> Solution:
    """The solution; or if it has no multipliers, that of its continuous part."""
    if solution.duals is not None or solution.x is None or not program.integer.any():
        return solution
    try:
        return solver.solve(program.with_integers_held(solution.x))
    except Unsupported:
        return solution
