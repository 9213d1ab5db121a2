"""Solve again in each set of a batch. It works on arrays alone, so a worker can do it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import MissingDependencyError, Unsupported
from pyomo_fuzzy.evaluation.recourse import HARD, Recourse, Undefined
from pyomo_fuzzy.evaluation.simulator import Simulator, ViolationCounts, Violations
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status, Termination
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp

_CELLS, _MOST_SETS = 5000, 200  # of the LPs that share one program
_IN_DOUBT = 1e-6  # of all the misses in one program: one that its gap may have left


def sets_at_a_time(trials: Sequence[Simulator]) -> int:
    every = [trial.recourse for trial in trials if trial.recourse is not None]
    if not all(recourse.is_linear for recourse in every):
        return 1
    cells = max(len(recourse.owner) + len(recourse.start) for recourse in every)
    return min(max(_CELLS // cells, 1), _MOST_SETS)


def replanned(
    job: tuple[Sequence[Simulator], Floats], solver: Solver
) -> list[tuple[Floats, ViolationCounts]]:
    """For each trial, the objective in each set of the data, and the counts."""
    trials, data = job
    return [_of_one(trial, data, solver) for trial in trials]


def _of_one(trial: Simulator, data: Floats, solver: Solver) -> tuple[Floats, ViolationCounts]:
    if trial.recourse is None:
        return trial.tallied(data)
    values = trial.followers.values(data)
    _, misses = trial.played(values)
    batch = _Batch.of(trial.recourse, values, solver)
    try:
        batch.solve()
    except Unsupported as refusal:
        columns = trial.recourse.columns
        own = [j for j in refusal.columns if j < len(columns)]
        raise Unsupported(refusal.reason, columns=columns[own].tolist()) from None
    row, own_set = np.nonzero(batch.misses)
    misses = misses.plus(Violations(trial.recourse.limit[row], own_set, batch.misses[row, own_set]))
    failed = np.isnan(batch.objective)
    failed[misses.set] = True
    objective = np.where(failed, np.nan, batch.objective)
    return objective, ViolationCounts.of(misses.merged(), failed, trial.limits, batch.unproved)


@dataclass(eq=False)
class _Batch:
    """Some sets, and what has been found of each.

    Attributes:
        objective: NaN until a plan is found.
        misses: For each row and set, those of the nearest plan if there is no other.
    """

    recourse: Recourse
    values: Floats
    solver: Solver
    objective: Floats
    misses: Floats
    unproved: int = 0

    @classmethod
    def of(cls, recourse: Recourse, values: Floats, solver: Solver) -> _Batch:
        count = values.shape[1]
        if recourse.is_linear and solver.method == "auto":  # a vertex is exact in every set
            solver = replace(solver, method="tangent")
        misses = np.zeros((len(recourse.sense), count))
        return cls(recourse, values, solver, np.full(count, np.nan), misses)

    def solve(self) -> None:
        """Together for as long as that settles some, and then one by one."""
        sets, before = np.arange(len(self.objective)), len(self.objective) + 1
        with suppress(Undefined):
            while 1 < len(sets) < before:
                before, sets = len(sets), self._together(sets)
        for own in sets[:, None]:
            try:
                self._alone(own)
            except Undefined as error:
                self.misses[error.rows[self.recourse.limit[error.rows] != HARD], own] = np.nan

    def _together(self, sets: Ints) -> Ints:
        """Solve the sets in one LP, and return those that this leaves open."""
        if (misses := self._nearest(sets)) is None:
            return sets
        real = self._real(misses)
        shares = real / self.recourse.units[:, None]
        has_none = shares.max(axis=0, initial=0.0) > _IN_DOUBT * shares.sum()
        self.misses[:, sets[has_none]] = real[:, has_none]
        if (has_plan := ~misses.any(axis=0)).any():
            own = sets[has_plan]
            best = self._best(own, misses[:, has_plan])
            if best.status is Status.OPTIMAL and best.x is not None:
                self.objective[own] = self.recourse.objectives(self.values[:, own], best.x)
        return sets[~has_none & np.isnan(self.objective[sets])]

    def _real(self, misses: Floats) -> Floats:
        """Without those that a held value, or the solver, may have left."""
        units = self.recourse.units[:, None]
        noise = _IN_DOUBT * np.minimum((misses / units).max(axis=0, initial=0.0), 1.0) * units
        return misses * (misses > self.recourse.rooms[:, None] + noise)

    def _alone(self, own: Ints) -> None:
        """A set has a plan if it lacks one only by what its held values may be off."""
        best, misses = self._best(own, np.zeros((len(self.misses), 1))), None
        if best.x is None and best.status is not Status.UNBOUNDED:
            with suppress(Unsupported, MissingDependencyError):  # then no limit can be named
                misses = self._nearest(own)
        if misses is not None and (misses <= self.recourse.rooms[:, None]).all():
            best = self._best(own, self.recourse.rooms[:, None])
        if best.x is not None or best.status is Status.UNBOUNDED:
            self.objective[own] = self.recourse.bare.senses[0] * best.value
        elif misses is not None:
            self.misses[:, own] = self._real(misses)
        self.unproved += not best.status.is_proved

    def _nearest(self, sets: Ints) -> Floats | None:
        """What each row misses by in each set, in the plans that come nearest."""
        program = self.recourse.nearest(self.values[:, sets], self._extents)
        nearest = self._solved(program, len(sets))
        if nearest.x is None or not nearest.status.is_solved:
            return None
        return self.recourse.misses(nearest.x, len(sets))

    def _best(self, sets: Ints, eased: Floats) -> Solution:
        program = self.recourse.best(self.values[:, sets], eased, self._extents)
        return self._solved(program, len(sets))

    @property
    def _extents(self) -> partial[tuple[Floats, Floats]]:
        return partial(extents_by_lp, run=self.solver.run)

    def _solved(self, program: CrispProgram, count: int) -> Solution:
        solution = self.solver.solve(program, np.tile(self.recourse.start, count))
        if solution.termination is Termination.TIMED_OUT:
            raise OutOfTime
        return solution
