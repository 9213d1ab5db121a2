"""An end of the optimum's range from inside: the most extreme optimum found for actual data."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status

_AGREE = 2e-7  # two optima this close are one value: each may be off by the default tolerance
_MOST_MOVES = 12  # steps in one local search
_RANDOM_CORNERS = 4
_MOST_FLIPS = 40  # with at most this many entries, each is also tried alone at its other end
_FLAT = 1e-10  # an effect below this share of the largest one counts as none
_OFF_THE_GRID = 1 / math.pi  # a place in an interval at which whole-number data are not whole


@dataclass(frozen=True, eq=False)
class ScenarioOptimum:
    """One set of data, and the optimum of the minimisation under them.

    Attributes:
        data: A value for each atom.
        value: The optimum: +inf if the program is infeasible, and −inf if it is unbounded.
        x: An optimal solution, if there is one.
        local: Whether the optimum is only known to be a local one.
    """

    data: Floats
    value: float
    x: Floats | None = None
    local: bool = False

    @classmethod
    def of(cls, data: Floats, solution: Solution) -> ScenarioOptimum | None:
        """Pair `data` with their `solution`; None if the solve stopped without an answer."""
        if solution.status in (Status.LIMIT, Status.CYCLING):
            return None
        return cls(data, solution.value, solution.x, not solution.status.is_proved)


class DataSearch:
    """A local search over a box of data, for the worst optimum (`side` 1) or the best (−1).

    Attributes:
        incumbent: The scenario with the most extreme optimum so far.
        seen: Every scenario so far.
    """

    def __init__(self, interval: IntervalProgram, solver: Solver, side: int) -> None:
        """Start a search of the box of `interval`, for the worst case (`side` 1) or best (−1)."""
        self.interval, self.solver, self.side = interval, solver, side
        self.incumbent: ScenarioOptimum | None = None
        self.seen: list[ScenarioOptimum] = []
        self._solved: dict[bytes, tuple[ScenarioOptimum | None, Solution]] = {}

    def meets(self, bound: float) -> bool:
        """Whether the incumbent's optimum reaches the outer `bound`, within the tolerance.

        The incumbent is the most extreme scenario so far, and no data have an optimum beyond
        `bound`. So if the two meet, that end is exact. `side` is 1 for the worst case and −1 for
        the best.
        """
        # The true optimum of a local one's data may be lower, so it proves no worst case.
        if self.incumbent is None or (self.incumbent.local and self.side > 0):
            return False
        value = self.incumbent.value
        if math.isinf(value) or math.isinf(bound):
            return value in (bound, self.side * math.inf)
        scale = max((abs(s.value) for s in self.seen if math.isfinite(s.value)), default=0.0)
        relative = max(_AGREE, 2 * self.solver.run.tolerance)
        return self.side * (bound - value) <= relative * abs(value) + 1e-9 * max(scale, 1e-3)

    def offer(self, scenario: ScenarioOptimum | None) -> None:
        """Record a solved scenario, and make it the incumbent if its optimum is more extreme."""
        if scenario is not None:
            self.seen.append(scenario)
            if self.incumbent is None or self._beats(scenario, self.incumbent):
                self.incumbent = scenario

    def _beats(self, scenario: ScenarioOptimum, other: ScenarioOptimum) -> bool:
        """Whether `scenario` has a more extreme optimum than `other`, by more than rounding.

        That is a higher one in a search for the worst case (`side` 1), and a lower one for the
        best.
        """
        margin = 1e-12 * abs(other.value) if math.isfinite(other.value) else 0.0
        return self.side * scenario.value > self.side * other.value + margin

    def visit(self, data: Floats) -> ScenarioOptimum | None:
        """Solve the program at `data`, a value for each atom, and record the scenario.

        The answer is cached in `_solved`. Returns None if the program is refused or the solve stops
        without an answer.
        """
        if (key := data.tobytes()) not in self._solved:
            try:
                solution = self.solver.solve(self.interval.at(data))
            except (Unsupported, OutOfTime):
                solution = Solution(Status.LIMIT)
            self._solved[key] = ScenarioOptimum.of(data, solution), solution
            self.offer(self._solved[key][0])
        return self._solved[key][0]

    def slopes(self, scenario: ScenarioOptimum | None) -> Floats:
        """d(optimum)/d(entry) in a scenario, shape (atoms,); zeros if it has no duals."""
        if scenario is not None and scenario.x is not None and self.visit(scenario.data):
            solution = self._solved[scenario.data.tobytes()][1]
            with suppress(OutOfTime):
                solution = with_duals(self.interval.at(scenario.data), solution, self.solver)
            if solution.x is not None and solution.duals is not None:
                return self.interval.slopes(solution.x, solution.duals, scenario.data)
        return np.zeros(len(self.interval.box.low))

    def climb(self, data: Floats) -> None:
        """Search locally from `data`, a value for each atom, for a more extreme optimum.

        Each step moves every entry towards the end of its interval that the duals point to: uphill
        for the worst case (`side` 1), and downhill for the best. It stops when no step gains. Each
        scenario on the way is recorded, and may become the incumbent.
        """
        box, here = self.interval.box, self.visit(data)
        for _ in range(_MOST_MOVES):
            if here is None or here.x is None:
                return
            pull = self.side * self.slopes(here) * (box.high - box.low)
            moving = abs(pull) > _FLAT * abs(pull).max()
            target = np.where(moving, np.where(pull > 0, box.high, box.low), here.data)
            for step in (1.0, 0.5, 0.25):  # the extreme may lie inside the box
                moved = target if step == 1 else here.data + step * (target - here.data)
                if (there := self.visit(box.completed(moved))) and self._beats(there, here):
                    here = there
                    break
            else:
                return

    def from_corners(self) -> None:
        """Run the local search from the data that are all high, and from those all low."""
        for delta in (1.0, -1.0):
            self.climb(self.interval.box.at(delta))

    def explore(self, bound: float) -> None:
        """Search from several starts, until the most extreme optimum meets the outer `bound`.

        A start puts each entry at a place in its interval, from −1 (low) to 1 (high): all high, all
        low, alternating, one interior point, and some random corners. Then, if there are few
        entries, each entry of the incumbent is tried alone at its other end, for as long as that
        gains.
        """
        if any(scenario.local for scenario in self.seen):  # no bound will be met, so spare the rest
            return self.from_corners()
        box, rng = self.interval.box, np.random.default_rng(0)
        alternating = np.zeros(len(box.low))
        alternating[box.free] = (-1.0) ** np.arange(len(box.free))
        starts: list[Floats | float] = [1.0, -1.0, alternating, -alternating, _OFF_THE_GRID]
        starts += [rng.choice([-1.0, 1.0], len(box.low)) for _ in range(_RANDOM_CORNERS)]
        for deltas in starts:
            if not self.is_over(bound):
                self.climb(box.at(deltas))
        before = None
        while self.incumbent is not before and len(box.free) <= _MOST_FLIPS:
            before = self.incumbent
            for entry in box.free:
                if self.incumbent is None or self.is_over(bound):
                    return
                data = self.incumbent.data.copy()
                data[entry] = box.low[entry] if data[entry] == box.high[entry] else box.high[entry]
                if self.visit(data := box.completed(data)) is self.incumbent:
                    self.climb(data)

    def is_over(self, bound: float) -> bool:
        """Whether the incumbent meets `bound`, or the time is up."""
        return self.meets(bound) or self.solver.run.deadline.has_passed


def with_duals(program: CrispProgram, solution: Solution, solver: Solver) -> Solution:
    """Return `solution`; or if integers keep it from having duals, solve with those fixed."""
    if solution.duals is None and solution.x is not None and program.integer.any():
        with suppress(Unsupported):
            return solver.solve(program.with_integers_held(solution.x))
    return solution
