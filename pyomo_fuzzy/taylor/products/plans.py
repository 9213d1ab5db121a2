"""The best plan of a branching search, and the local searches that look for better ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Status
from pyomo_fuzzy.taylor.definitions.tolerances import ROUNDING, SOLVER_NOISE
from pyomo_fuzzy.taylor.proof.first_order import Point, is_blurred, missed_rows
from pyomo_fuzzy.taylor.smooth.functions import Functions

LocalSearch = Callable[[Functions, Floats, Run, int], Solution]

_BRIEF = 25  # LPs of one local search
_DENSE = 2000  # variables up to which a box's Hessian is kept as a dense matrix


class Plans:
    """Checks each point against the program itself, and keeps the best.

    Attributes:
        polished: The local search's result, if that is where `best` comes from.
        lp_size: The sum of the LP's costs, over a box of 0 to 1. Terms that cancel are not in it.
    """

    def __init__(self, program: CrispProgram, run: Run, search: LocalSearch) -> None:
        self._program, self._search = program, search
        self._run, self._tolerance = replace(run.inner(), max_iterations=_BRIEF), run.tolerance
        self._functions, self._box = Functions(program), program.linear_part
        self.best: Point | None = None
        self.polished: Solution | None = None
        self.lp_size = math.inf
        terms, costs = program.terms, program.sense * program.objective
        self.only_bounds = not len(program.origin) and terms.variables <= _DENSE
        self.only_bounds &= not costs[terms.first_nonlinear : terms.first_variable].any()
        if self.only_bounds:
            self._hessian = terms.hessian(np.arange(len(costs)), costs).toarray()

    @property
    def value(self) -> float:
        return math.inf if self.best is None else float(self.best.values[0])

    @property
    def allowed(self) -> float:
        """The gap that counts as closed. For an optimum of about 0, that is an LP's noise."""
        if self.best is None:
            return 0.0
        size = min(abs(self.value), abs(self.value - self._box.constant))
        whole = float(self.best.sizes[0])
        terms = min(whole - abs(self._box.constant), self.lp_size)
        return max(self._tolerance * size, SOLVER_NOISE * terms) + 2 * ROUNDING * whole

    def _in_box(self, x: Floats) -> Floats:
        lp, x = self._box, x[: len(self._box.cost)]
        return np.clip(np.where(lp.integer, np.round(x), x), lp.lower, lp.upper)

    def is_blurred(self) -> bool:
        slopes = None if self.best is None else self._functions.slopes(self.best.x)
        return bool(self.best and slopes and is_blurred(self._program, self.best, slopes))

    def offer(self, x: Floats, polished: Solution | None = None) -> None:
        x = self._in_box(x)
        point = self._functions.at(
            self._by_coordinates(x) if self.only_bounds and not polished else x
        )
        margin = self.allowed / 10 * ((polished is not None) - (self.polished is not None))
        if point.values[0] < self.value + margin:
            slopes = self._functions.slopes(point.x) if len(self._program.origin) else None
            if not missed_rows(self._program, point, slopes).any():
                self.best, self.polished = point, polished

    def search_from(self, x: Floats, thorough: bool = False) -> None:
        """A local search, with the integers held where `x` rounds to."""
        x, functions = self._in_box(x), self._functions
        if self._box.integer.all() or functions.undefined_terms(x):
            return self.offer(x)
        if self._box.integer.any():
            functions = Functions(self._program.with_integers_held(x))
        found = self._search(functions, x, self._run.inner() if thorough else self._run, 0)
        if found.x is not None:
            self.offer(found.x, found if found.status is Status.LOCALLY_OPTIMAL else None)

    def _by_coordinates(self, x: Floats) -> Floats:
        """Move the one variable that gains most to its best value, until none gains."""
        lp, hessian, x = self._box, self._hessian, x.copy()
        bend, slope = np.diag(hessian), lp.cost + hessian @ x
        safe = np.where(bend > 0, bend, 1.0)
        for _ in range(20 * len(x)):
            middle = slope + bend * np.nan_to_num((lp.lower + lp.upper) / 2 - x, posinf=0, neginf=0)
            target = np.where(bend > 0, x - slope / safe, np.where(middle > 0, lp.lower, lp.upper))
            moves = np.nan_to_num(self._in_box(target) - x, posinf=0.0, neginf=0.0)
            gains = -moves * (slope + bend * moves / 2)
            j = int(gains.argmax())
            if gains[j] <= 1e-10 * abs(slope @ x):
                break
            x[j] += moves[j]
            slope = slope + moves[j] * hessian[j]
        return self._in_box(x)
