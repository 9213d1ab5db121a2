"""The primal side of a branching search: its best point, and local searches for better ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import MissingDependencyError
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.functions import Functions, Point, objective_hessian
from pyomo_fuzzy.taylor.local import locally_minimise
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap, is_feasible
from pyomo_fuzzy.taylor.run import Candidate, Run

Noise = Callable[[Floats], float]
"""Gives the gap that the verifier would put down to the LP solver, at a feasible point."""

_BRIEF = 25  # the most LPs of a local search that is not thorough
_WORTH_A_SEARCH = 1e3  # a point gets a new local search if it gains this many allowed gaps
_DENSE = 2000  # variables up to which a box's Hessian is kept as a dense matrix


class Heuristics:
    """Checks each point against the program itself, and keeps the best.

    Attributes:
        polished: The local search's result, if that is where `best` comes from.
        allowed: The gap that counts as closed.
        lp_size: The sum of the LP's costs, over a box of 0 to 1. Terms that cancel are not in it.
    """

    def __init__(self, functions: Functions, run: Run, noise: Noise) -> None:
        """Start with no point, for the program of `functions`.

        `noise` gives the gap that the verifier accepts at a point, whatever the tolerance.
        `only_bounds` says that the program is a QP with no rows, small enough for coordinate
        descent on a dense Hessian. `_searched` is the best value after the last polishing.
        """
        program = functions.program
        self._functions, self._program, self._noise = functions, program, noise
        self._run, self._tolerance = replace(run.inner(), max_iterations=_BRIEF), run.tolerance
        self.best: Point | None = None
        self.polished: Candidate | None = None
        self.allowed, self.lp_size = 0.0, math.inf
        self._box, self._searched = program.linear_part, math.inf
        terms, costs = program.terms, program.objective
        self.only_bounds = not len(program.origin) and terms.variables <= _DENSE
        self.only_bounds &= not costs[terms.first_nonlinear : terms.first_variable].any()
        if self.only_bounds:
            self._hessian = objective_hessian(program).toarray()

    @property
    def value(self) -> float:
        return math.inf if self.best is None else float(self.best.values[0])

    def _in_box(self, x: Floats) -> Floats:
        """Cut `x` to the program's variables, round its integers, and clip it to the bounds."""
        lp, x = self._box, x[: len(self._box.cost)]
        return np.clip(np.where(lp.integer, np.round(x), x), lp.lower, lp.upper)

    def offer(self, x: Floats, polished: Candidate | None = None) -> None:
        """Keep `x` if it is feasible and the best so far.

        `polished` is the local search that proved it a local optimum, if one did; such a point wins
        a near tie.

        `x` is first rounded and clipped, and for a QP with `only_bounds`, improved by coordinate
        descent. A new best point also resets `allowed`, the gap at which the search may stop.
        """
        x = self._in_box(x)
        if self.only_bounds and not polished:
            x = self._by_coordinates(x)
        point = self._functions.at(x)
        margin = self.allowed / 10 * ((polished is not None) - (self.polished is not None))
        if not (value := float(point.values[0])) < self.value + margin:
            return
        slopes = self._functions.slopes(point.x, False) if len(self._program.origin) else None
        if is_feasible(self._functions, point, slopes):
            self.best, self.polished = point, polished
            gap = allowed_gap(value, point.sizes[0], self._tolerance, self._box.constant)
            noise = tol.SOLVER_NOISE * self.lp_size
            self.allowed = 0.9 * max(gap, min(self._noise(point.x), noise) if noise > gap else 0.0)

    def search_from(self, x: Floats, thorough: bool = False) -> None:
        """Run a local search from `x`, with its integers rounded and fixed, and offer the result.

        It gets only a few LPs, unless it is `thorough`.
        """
        x, functions = self._in_box(x), self._functions
        if self._box.integer.all() or functions.undefined_terms(x):
            return self.offer(x)
        if self._box.integer.any():
            functions = Functions(self._program.with_integers_held(x))
        with suppress(MissingDependencyError):  # norms need CasADi, and a point is found without
            local = locally_minimise(functions, x, self._run.inner() if thorough else self._run)
            self.offer(x if local.x is None else local.x, local if local.is_local else None)

    def polished_point(self) -> Floats | None:
        """Return the best point, after a local search from it if one is due.

        The result is None if there is none, or if the program has only bounds.

        One is due if the point did not come from such a search (`polished`), and is far better than
        the value after the last one (`_searched`).
        """
        if self.best is None or self.only_bounds:
            return None
        if self.polished is None and self.value < self._searched - _WORTH_A_SEARCH * self.allowed:
            self.search_from(self.best.x)
            self._searched = self.value
        return self.best.x

    def _by_coordinates(self, x: Floats) -> Floats:
        """Improve `x` for a QP with only bounds, by greedy coordinate descent.

        The one variable that gains most moves to its best value, until none gains.
        """
        lp, hessian, x = self._box, self._hessian, x.copy()
        curvature, slope = np.diag(hessian), lp.cost + hessian @ x
        safe = np.where(curvature > 0, curvature, 1.0)
        for _ in range(20 * len(x)):
            to_middle = np.nan_to_num((lp.lower + lp.upper) / 2 - x, posinf=0, neginf=0)
            better_end = np.where(slope + curvature * to_middle > 0, lp.lower, lp.upper)
            target = np.where(curvature > 0, x - slope / safe, better_end)
            moves = np.nan_to_num(self._in_box(target) - x, posinf=0.0, neginf=0.0)
            gains = -moves * (slope + curvature * moves / 2)
            j = int(gains.argmax())
            if gains[j] <= 10 * tol.SPENT * abs(slope @ x):
                break
            x[j] += moves[j]
            slope = slope + moves[j] * hessian[j]
        return self._in_box(x)
