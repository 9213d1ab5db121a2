"""The best point and the best bound of a scaled problem, which tell a method when to stop.

Bounds are computed here from multipliers, so that no solver's word is taken for them. For any
multipliers λ of the right signs and any x within its bounds, a linear objective c·x is at least c·z
− λ·(Az − b) − d·(z − the bound that d points to), where d = c − A′λ and z is any point at all. A
convex function lies above its tangent, so the same holds with c its gradient at z.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import Floats, row_numbers, sums
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap
from pyomo_fuzzy.taylor.run import Candidate, Termination
from pyomo_fuzzy.taylor.standard_form import Expansion, Problem, Refined


def reduced_costs(at: Expansion, duals: Floats, precision: float) -> tuple[Floats, Floats]:
    """Return d = gradient − jacobian′·duals, and the noise level of each entry; both shape (n,).

    `precision` is the relative error of the terms.

    `at` has the objective's gradient and the rows' Jacobian at a point, and `duals` has shape (m,).
    """
    jacobian, n, columns = at.jacobian, len(at.x), at.jacobian.indices
    pulls = jacobian.data * duals[row_numbers(jacobian)]
    spill = tol.SOLVE_ERROR * abs(duals).max(initial=0.0) * abs(jacobian.data)
    noise = precision * at.gradient_size + sums(columns, precision * abs(pulls) + spill, n)
    return at.gradient - sums(columns, pulls, n), noise


def _shortfall(
    lp: LinearProgram, at: Expansion, duals: Floats, precision: float
) -> tuple[float, float]:
    """Return the duality gap that `duals` leave at `at`, under the limits of `lp`.

    The second result is what the reduced costs that were taken for noise could add to it.

    `at` has the values and derivatives at a point, and `duals` has shape (m,). The gap is Σ
    dual·slack, plus each |reduced cost| times the distance to the bound that it favours. A reduced
    cost within the relative `precision` of its terms is noise.
    """
    limit = np.where(duals > 0, lp.row_lower, lp.row_upper)
    duals = np.where(np.isfinite(limit), duals, 0.0)
    slack = duals @ (at.activity - np.where(duals != 0, limit, 0.0))
    reduced, noise = reduced_costs(at, duals, precision)
    distance = abs(at.x - np.where(reduced > 0, lp.lower, lp.upper))
    real = abs(reduced) > noise
    doubt = abs(reduced[~real]) @ np.minimum(distance, abs(at.x))[~real]
    return float(slack + abs(reduced[real]) @ distance[real]), float(doubt)


def tangent_bound(lp: LinearProgram, at: Expansion, duals: Floats) -> float:
    """Return the lower bound that `duals` prove for a convex problem with the limits of `lp`.

    It is the weak-duality bound of the Taylor LP at `at`.
    """
    return at.value - sum(_shortfall(lp, at, duals, tol.STATIONARITY))


def lp_bound(lp: LinearProgram, x: Floats, duals: Floats, precision: float) -> float:
    """Return the lower bound that a solver's `x` and `duals` prove for an LP; −inf if none.

    It is the value at `x` less the duality gap. A reduced cost within the relative `precision` of
    its terms counts as 0.
    """
    value, activity = lp.constant + float(lp.cost @ x), lp.matrix @ x
    at = Expansion(x, value, 0.0, lp.cost, abs(lp.cost), activity, activity, lp.matrix)
    return value - _shortfall(lp, at, duals, precision)[0]


class Incumbent:
    """Collects points and bounds from any source, and checks each point itself.

    Attributes:
        best: The best point that is feasible enough to be called optimal.
        leader: The best point that is feasible to an LP solver's tolerance.
        refined: Whether `best` is stationary on its face, so that its digits are final.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        """Start with no point and no bound. `tolerance` is the relative gap to reach."""
        self.problem, self.tolerance = problem, tolerance
        self.best: Expansion | None = None
        self.leader: Expansion | None = None
        self.duals: Floats | None = None
        self.refined = False
        self.bound = -math.inf
        self._rounding_error = 0.0
        self._duals_of_bound: Floats | None = None

    def offer(self, at: Expansion) -> None:
        """Keep a point, which must be within its bounds, if it is feasible and the best so far.

        It becomes `leader` if it is feasible to an LP solver's tolerance, and `best` if strictly
        so. To replace a `best` that Newton steps have `refined`, it must be clearly better.
        """
        violation = self._violation(at)
        leads = self.leader is None or at.value < self.leader.value
        if violation <= tol.SOLVER_FEASIBILITY and leads:
            self.leader = at
        margin = self.allowed(at) / 10 if self.refined else 0.0
        is_better = self.best is None or at.value < self.best.value - margin
        if violation <= tol.STRICT_FEASIBILITY and is_better:
            self.best, self.duals, self.refined = at, None, False

    def offer_refined(self, point: Refined) -> None:
        """Keep a stationary point if it is about the best, and the bound that its duals prove.

        A slight violation is accepted if its cost at the duals is within the allowed gap. Duals
        prove a bound only for a convex problem. `best` is the point to report, and `leader` the
        best one that is feasible to an LP solver's tolerance.
        """
        at, lp = point.at, self.problem.linear
        violation, allowed = self._violation(at), self.allowed(at)
        excess = abs(at.activity - np.clip(at.activity, lp.row_lower, lp.row_upper))
        is_harmless = violation <= tol.LOOSE_FEASIBILITY and abs(point.duals) @ excess <= allowed
        if not (violation <= tol.STRICT_FEASIBILITY or is_harmless):
            return
        bound = tangent_bound(lp, at, point.duals) if self.problem.is_convex else -math.inf
        self.raise_bound(bound, duals=point.duals)
        proved = abs(at.value - bound) <= allowed
        if self.best is None or at.value <= self.best.value + allowed / 10 or proved:
            self.best, self.refined = at, True
            self.duals = point.duals if proved or not self.problem.is_convex else None
            if self.leader is None or at.value <= self.leader.value + allowed:
                self.leader = at

    def raise_bound(self, bound: float, size: float = 0.0, duals: Floats | None = None) -> None:
        """Keep `bound` and its `duals` if it is the best so far. `size` is that of its terms."""
        if bound > self.bound:
            self.bound, self._rounding_error = bound, min(4 * tol.ROUNDING * size, tol.RESIDUE)
            self._duals_of_bound = duals

    def _violation(self, at: Expansion) -> float:
        """Return the largest relative violation of a row; infinite outside the domain.

        The domain excludes any argument ≤ 0 of a log or a negative power, among the curves
        `others`.
        """
        others = self.problem.others
        if not math.isfinite(at.value) or not np.isfinite(at.activity).all():
            return math.inf
        has_pole = others.steep & (others.exponent <= 0)
        if len(others) and (others.arguments(at.x)[has_pole] <= 0).any():
            return math.inf
        return float(abs(self.problem.violations(at)).max(initial=0.0))

    def allowed(self, at: Expansion) -> float:
        """Return the gap that counts as closed at this point."""
        constant = self.problem.linear.constant
        return allowed_gap(at.value, at.value_size, self.tolerance, constant) + tol.NO_GAP

    @property
    def gap(self) -> float:
        return self.best.value - self.bound if self.best else math.inf

    def closed(self, stalled: bool = False) -> bool:
        """Return whether the best value meets the bound.

        Lying far below it is no proof either. Once the search has `stalled`, a gap within the
        solver's noise counts too.
        """
        if self.best is None:
            return False
        noise = tol.SOLVER_NOISE * (self.best.value_size + 1) if stalled else self._rounding_error
        return abs(self.gap) <= max(self.allowed(self.best), noise)

    def proved(self) -> bool:
        """Return whether the gap is closed, and not merely because the best point is huge.

        Far enough down a ray, rounding hides both the value and the slope.
        """
        if self.best is None or not self.closed():
            return False
        rounding = tol.ROUNDING * self.best.value_size
        return rounding <= tol.DECISIVE_ROUNDING * max(1.0, abs(self.best.value))

    def nearly_proved(self) -> Expansion | None:
        """Return the leader, if only its feasibility stands between it and a proof; else None.

        The leader is the best point that is feasible to an LP solver's tolerance. It is returned if
        its value meets the bound while that of the best strictly feasible point does not.
        """
        at = self.leader
        if at is None or self.closed() or at.value - self.bound > self.allowed(at):
            return None
        return at

    def candidate(self, termination: Termination, note: str = "") -> Candidate:
        """Return the best point, its duals and the bound, as a method's result.

        If no point is strictly feasible (`best`), it has the best nearly feasible one (`leader`).
        """
        candidate = Candidate(termination=termination, note=note, bound=self.bound)
        if (at := self.best or self.leader) is None:
            return candidate
        # Multipliers that do not prove the value, as Newton's at an apex, are not the duals.
        duals = self._duals_of_bound if self.duals is None else self.duals
        duals = None if self.problem.linear.integer.any() else duals
        return replace(candidate, x=at.x, value=at.value, duals=duals)
