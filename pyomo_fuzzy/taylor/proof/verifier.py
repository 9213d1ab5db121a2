"""The verifier: it checks each attempt's candidate, and keeps the best point and the best bound.

It works on the program as it came in, and uses no method's code. There are three checks:
    `CheckedPoint`: a point is cleaned, checked against every row, and valued.
    `is_ray`: the check behind `unbounded`.
    `better_neighbour`: the check behind `locally_optimal`. The first-order conditions also hold at
        a maximum, a saddle, a kink and a cone's apex, and where a small slope has far to go. So it
        walks away from such a point, in the directions in doubt.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, null_space

from pyomo_fuzzy.arrays import Floats, Mask, Matrix, row_ranges
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.functions import Functions, Point, Slopes
from pyomo_fuzzy.taylor.proof import first_order
from pyomo_fuzzy.taylor.proof.first_order import tolerances_at, unit_steps, violations
from pyomo_fuzzy.taylor.run import (
    Bridge,
    Candidate,
    Run,
    Solution,
    Status,
    Termination,
    relative_gap,
)

# The terminations by which a method claims an optimum.
_CLAIMS = (Termination.CLOSED, Termination.STATIONARY)
# These do not replace an earlier termination that says more.
_VAGUE = (Termination.STATIONARY, Termination.VIOLATED, Termination.DOWNHILL, Termination.UNSETTLED)
_CANCELLATION = (
    "The terms of the objective cancel, so its value is known only to about {:.0e}. Write it in "
    "differences from a point near the plan."
)


class Verifier:
    """Turns candidates into a `Solution` of `program`. Tolerances count from the point `origin`.

    Attributes:
        best: The solution so far.
        last_point: The point that was offered last, feasible or not; or a better one beside it.
        last_termination: How the last attempt ended, once its claim to a local optimum was checked.
    """

    def __init__(self, program: CrispProgram, origin: Floats, run: Run) -> None:
        """Start with no solution. `origin`, shape (n,), is presolve's shift of the variables.

        Tolerances grow with a point's distance from it. `_point` will be the best feasible point.
        """
        self._functions, self._origin, self._run = Functions(program), origin, run
        self._point: CheckedPoint | None = None
        self.best = Solution(Status.LIMIT)
        self.last_point: Floats | None = None
        self.last_termination = Termination.UNSETTLED

    def check(self, bridge: Bridge, claim: Candidate) -> Solution:
        """Verify what a method claims on `bridge`, merge it into `best`, and return that.

        The claim is taken back to the original program, where its ray or point is checked. An
        infeasible point is dropped, and so is its bound if it was claimed optimal. `_point` is the
        best feasible point of all attempts, and `best` the solution so far.
        """
        earlier, claim = self.best, bridge.back(_with_local_claim_checked(bridge, claim))
        claim = replace(claim, steps=earlier.steps + claim.steps)
        if claim.termination is Termination.UNSETTLED and self._run.deadline.has_passed:
            claim = replace(claim, termination=Termination.TIMED_OUT)
        self.last_point = self.last_point if claim.x is None else claim.x
        self.last_termination = claim.termination
        if claim.termination is Termination.RAY:
            if claim.ray is not None and self._is_ray(*claim.ray):
                self.best = self._solution(Status.UNBOUNDED, claim, x=None, value=-math.inf)
                return self.best
            termination = Termination.NO_PROOF_OF_RAY
            claim = replace(claim, termination=termination, value=math.inf, ray=None)
        point = None if claim.x is None else CheckedPoint(self._functions, claim.x, self._origin)
        violated = () if point is None else point.violated_origins()
        if point is not None and not point.holds:
            point, claim = None, replace(claim, x=None, duals=None, is_local=False)
            if claim.termination in _CLAIMS:  # then its bound is in doubt too
                claim = replace(claim, termination=Termination.VIOLATED, bound=-math.inf)
        claim = self._with_best_point(claim, point)
        if self._point is not None:
            self.best = self._status_at(self._point, claim)
        elif claim.termination is Termination.EMPTY:
            self.best = self._solution(Status.INFEASIBLE, claim, bound=math.inf)
        else:
            figures = {"value": math.inf, "bound": max(claim.bound, earlier.bound)}
            self.best = self._solution(Status.LIMIT, claim, violated=violated, **figures)
        return self.best

    def final(self) -> Solution:
        """Return `best`, with its bound lowered if that was proved for a nearby convex model.

        `overstated` is how far the bound may then be too high. An optimum whose gap no longer meets
        the tolerance becomes a local one.
        """
        best = self.best
        if not best.overstated:
            return best
        bound = min(best.bound - best.overstated, best.value)
        gap = relative_gap(best.value, bound)
        is_lost = best.status is Status.OPTIMAL and gap > self._run.tolerance
        status = Status.LOCALLY_OPTIMAL if is_lost else best.status
        return replace(best, status=status, bound=bound, gap=gap, overstated=0.0)

    def noise(self, bridge: Bridge, x: Floats) -> float:
        """Return the gap that counts as closed whatever the tolerance, at `x` of `bridge`.

        That is what rounding and an LP solver's noise leave. `x` is in the variables of the
        bridge's program, and is taken back to the original one.
        """
        original = bridge.back(Candidate(x=x)).x
        assert original is not None
        point = CheckedPoint(self._functions, original, self._origin)
        return point.allowed_gap(0.0, with_noise=True)

    def _is_ray(self, x: Floats, direction: Floats) -> bool:
        """Return whether `x` is feasible, and the objective unbounded from it along `direction`."""
        point = CheckedPoint(self._functions, x, self._origin)
        return point.holds and is_ray(self._functions, point.point, direction)

    def _with_best_point(self, claim: Candidate, point: CheckedPoint | None) -> Candidate:
        """Merge a claim with the earlier result: the better point, and the more telling reason.

        `point` is the claim's, if that is feasible. It is stored if it wins.

        The earlier result is `best`, with its point in `_point`. The reason is the termination: one
        in `_VAGUE` does not replace a more specific one, and one in `_CLAIMS`, which claims an
        optimum, does not pass to the earlier point.
        """
        earlier, kept = self.best, self._point
        keeps_reason = earlier.termination is Termination.BUDGET or not claim.is_local
        says_less = claim.termination in _VAGUE and earlier.termination not in _VAGUE
        if says_less and keeps_reason:
            claim = replace(claim, termination=earlier.termination, note=earlier.note)
        if not claim.method:  # it has only polished the earlier point
            claim = replace(claim, method=earlier.method, solver=earlier.solver)
            claim = replace(claim, convex=earlier.convex)
        if kept is None or (point and point.value <= kept.value + self._margin(kept, claim)):
            self._point = point
            return claim
        merged = replace(earlier, bound=claim.bound, steps=claim.steps)
        if claim.is_local and earlier.status is Status.OPTIMAL:  # a point just beside it has duals
            merged = replace(merged, duals=claim.duals)
        if claim.termination in (*_CLAIMS, Termination.EMPTY) or earlier.status.is_solved:
            return merged
        return replace(merged, termination=claim.termination, note=claim.note)

    def _margin(self, point: CheckedPoint, claim: Candidate) -> float:
        """Return how much worse a claim's point may be and still replace `point`.

        No status is lost by that. The margin is negative if the new point must be clearly better.

        `point` is the best so far. If it is optimal, the margin is half of the allowed gap that it
        leaves unused. If it is a local optimum, a point that claims no optimality must be better by
        the allowed gap.
        """
        margin = point.allowed_gap(self._run.tolerance, with_noise=True)
        if self.best.status is Status.OPTIMAL:
            return max(margin - (point.value - self.best.bound), 0.0) / 2
        has_claim = claim.is_local or claim.termination is Termination.CLOSED
        return -margin if self.best.status.is_solved and not has_claim else margin

    def _status_at(self, point: CheckedPoint, claim: Candidate) -> Solution:
        """Decide the status, bound and gap, from the best feasible `point` and the claim.

        It is optimal if its value meets the best bound that it does not refute, and else locally
        optimal if the claim's checked `is_local` says so. Neither holds if cancellation hides the
        value or a row. `best` is the solution of the earlier attempts.
        """
        termination, tolerance = claim.termination, self._run.tolerance
        has_converged = termination is Termination.CLOSED or self.best.status is Status.OPTIMAL
        # A feasible point that is clearly below a bound refutes it.
        bounds = (claim.bound, self.best.bound, -math.inf)
        bound = max(b for b in bounds if point.is_within(b - point.value, tolerance, True))
        is_closed = point.is_within(point.value - bound, tolerance, has_converged)
        if has_converged and not is_closed:  # a sum of squares that is 0 needs no other proof
            bound = max(bound, point.least_over_box())
            is_closed = point.is_within(point.value - bound, tolerance, True)
        # Multipliers prove a convex optimum. Any other proof compares values.
        by_multipliers = claim.convex and has_converged and not point.has_integers
        status = Status.CYCLING if termination is Termination.CYCLE else Status.LIMIT
        is_claimed = is_closed or claim.is_local
        if is_claimed and point.is_lost_in_rounding(objective_too=not by_multipliers):
            note = _CANCELLATION.format(point.rounding_error) if point.rounding_error else ""
            claim, bound = replace(claim, termination=Termination.CANCELLED, note=note), -math.inf
        elif is_closed and termination is not Termination.NEVER_ATTAINED:
            status = Status.OPTIMAL
            note = claim.note if termination is Termination.CLOSED else ""
            note = _CANCELLATION.format(point.rounding_error) if point.rounding_error else note
            claim = replace(claim, termination=Termination.CLOSED, note=note)
        elif claim.is_local:
            status = Status.LOCALLY_OPTIMAL
        bound = min(bound, point.value)
        gap = relative_gap(point.value, bound)
        gap = 0.0 if status is Status.OPTIMAL and gap > tolerance else gap
        duals = None if point.has_integers else claim.duals
        figures = {"value": point.value, "bound": bound, "gap": gap, "duals": duals}
        return self._solution(status, claim, x=point.point.x, is_rough=point.is_rough, **figures)

    def _solution(self, status: Status, claim: Candidate, **figures: Any) -> Solution:
        """Build the solution and its message from a claim, whose fields `figures` override."""
        is_as_claimed = status.is_solved and claim.termination in _CLAIMS
        sentence = "" if is_as_claimed else claim.termination.sentence.format(run=self._run)
        values = {field.name: getattr(claim, field.name) for field in fields(Candidate)}
        return Solution(status, f"{sentence} {claim.note}".strip(), **(values | figures))


def _with_local_claim_checked(bridge: Bridge, claim: Candidate) -> Candidate:
    """Check a claim to a local optimum, and withdraw it if it fails.

    If a better point lies nearby, the result has that point. The duals are those of the bridge's
    rows, so the check is made on its program.
    """
    if not claim.is_local:
        return claim
    functions, x, duals = bridge.functions, claim.x, claim.duals
    slopes = None if x is None else functions.slopes(x)
    if x is None or duals is None or slopes is None or bridge.program.integer.any():
        return replace(claim, is_local=False)
    point, hessian = functions.at(x), functions.hessian(slopes.x, duals)
    if not first_order.is_stationary(functions, point, slopes, duals, hessian):
        return replace(claim, is_local=False, duals=None)
    if (better := better_neighbour(functions, point, slopes, duals, hessian)) is not None:
        claim = replace(claim, is_local=False, duals=None)
        return replace(claim, termination=Termination.DOWNHILL, x=better)
    if claim.termination is Termination.UNSETTLED:
        return replace(claim, termination=Termination.STATIONARY)
    return claim


_LARGEST_UNIT = 1e5  # the most by which large variables raise the threshold for a rounding residue


class CheckedPoint:
    """A point, cleaned and checked against every row of a program.

    `x` is clipped to its bounds, its integers are rounded, and rounding residues are removed.

    Attributes:
        point: The cleaned point, with the values of all functions.
        value: The objective there.
    """

    def __init__(self, functions: Functions, x: Floats, origin: Floats) -> None:
        """Clean the point `x`, shape (n,), and evaluate the program's `functions` there.

        `origin` is presolve's shift of the variables. Tolerances grow with the distance from it, or
        from 0 if that is nearer.
        """
        self._functions, self._program = functions, functions.program
        self._origin = np.where(abs(x - origin) < abs(x), origin, 0.0)  # the stricter of the two
        box, self.has_integers = self._program.linear_part, bool(self._program.integer.any())
        x = np.clip(np.where(box.integer, np.round(x), x), box.lower, box.upper)
        self.point = self._without_residues(functions.at(self._program.terms.into_domains(x)))
        self.value = float(self.point.values[0])

    def _without_residues(self, point: Point) -> Point:
        """Snap each value such as 4e-28 to 0, or to its bound, unless that harms some function.

        A function is harmed if the objective or a row's violation rises by more than rounding. Its
        variables then get their values back, and the rest are tried again.
        """
        program, x = self._program, point.x
        near, clean = tol.RESIDUE * np.clip(abs(x).max(initial=0.0), 1.0, _LARGEST_UNIT), x
        for target in (np.clip(0.0, program.lower, program.upper), program.lower, program.upper):
            clean = np.where(abs(x - target) <= near + tol.ROUNDING * abs(x), target, clean)
        for _ in range(3):
            if (clean == x).all():
                break
            other = self._functions.at(clean)
            harm = np.append(other.values[0], violations(program, other))
            harm -= np.append(point.values[0], violations(program, point))
            allowed = tolerances_at(self._functions, other, None, 0.0)
            allowed += tol.STRICT_FEASIBILITY * other.sizes
            if not len(harmed := np.flatnonzero(~(harm <= allowed))):
                return other
            felt = program.terms.columns_of(np.unique(program.functions[harmed].indices))
            clean[felt] = x[felt]
        return point

    @cached_property
    def _slopes(self) -> Slopes | None:
        return self._functions.slopes(self.point.x, by_casadi=False)

    @cached_property
    def _violations(self) -> Floats:
        """Each row's violation over its tolerance, shape (m,). A row holds up to 1."""
        excess = violations(self._program, self.point)
        if (excess <= tol.ROUNDING * self.point.sizes[1:]).all():
            return 0 * excess
        functions, point = self._functions, self.point
        allowed = tolerances_at(functions, point, self._slopes, tol.FEASIBLE, self._origin)[1:]
        return np.nan_to_num(np.where(excess == 0, 0.0, excess / allowed), nan=np.inf)

    @property
    def holds(self) -> bool:
        """Whether the point is feasible, and has a finite value."""
        return bool(np.isfinite(self.value) and (self._violations <= 1).all())

    def violated_origins(self) -> tuple[int, ...]:
        """Return the numbers of the constraints that the point violates, the worst first.

        `_violations` is each row's violation over its tolerance. `origin` gives each row's
        constraint, and is negative for a row that stands for none.
        """
        rows = np.argsort(-self._violations, kind="stable")[: (self._violations > 1).sum()]
        return tuple(dict.fromkeys(k for k in self._program.origin[rows].tolist() if k >= 0))

    def allowed_gap(self, tolerance: float, with_noise: bool) -> float:
        """Return the gap that counts as closed here; `with_noise` adds an LP solver's noise."""
        functions, point = self._functions, self.point
        allowed = first_order.allowed_gap(self.value, point.sizes[0], tolerance)
        if with_noise:
            allowed += first_order.solver_noise(functions, point, self._slopes, self._origin)
        return allowed

    def is_within(self, gap: float, tolerance: float, with_noise: bool) -> bool:
        """Return whether `gap` counts as closed. The solver's noise is computed only if needed."""
        if gap <= self.allowed_gap(tolerance, False):
            return True
        return with_noise and gap < np.inf and gap <= self.allowed_gap(tolerance, True)

    def least_over_box(self) -> float:
        """Return a lower bound on the objective over the variables' bounds, by intervals."""
        ranges = self._program.terms.ranges(self._program.lower, self._program.upper)
        return float(np.fmax(row_ranges(self._program.functions[[0]], *ranges)[0][0], -np.inf))

    @property
    def rounding_error(self) -> float:
        """The rounding error of the value, if that is worth a note; else 0.

        It is so if it is a notable share of the value, and more than an LP solver's noise in the
        variables would change the objective by.
        """
        error = tol.ROUNDING * float(self.point.sizes[0])
        if error <= tol.NOTABLE_ROUNDING * max(1.0, abs(self.value)) or self._slopes is None:
            return 0.0
        small_steps = np.minimum(self._program.upper - self._program.lower, 1.0)
        noise = tol.SOLVER_NOISE * abs(self._slopes.jacobian[[0]]) @ small_steps
        return error if error > noise else 0.0

    @property
    def is_rough(self) -> bool:
        """Whether the objective's terms cancel so far that values cannot be compared."""
        return self.rounding_error > tol.DECISIVE_ROUNDING * max(1.0, abs(self.value))

    def is_lost_in_rounding(self, objective_too: bool) -> bool:
        """Return whether rounding hides if a row holds, or, with `objective_too`, the value.

        A nonlinear row is in doubt if its slack is below its rounding error, and that error is
        notable beside what the row varies by over a step of the variables' own size.
        """
        program, point = self._program, self.point
        if objective_too and self.is_rough:
            return True
        rounding, rows = tol.ROUNDING * point.sizes[1:], point.values[1:]
        slack = np.minimum(rows - program.row_lower, program.row_upper - rows)
        in_doubt = ~program.row_is_linear & (slack < rounding)
        if not in_doubt.any() or self._slopes is None:
            return False
        steps = unit_steps(program, point.x - self._origin)
        varies = (abs(self._slopes.jacobian) @ steps + self._functions.reach(steps))[1:]
        return bool((in_doubt & (rounding > tol.NOTABLE_ROUNDING * varies)).any())


_DISTANCES = np.array([1e3, 1e6, 1e9, 1e12])  # times the size of the point, at which a ray is tried


def is_ray(functions: Functions, start: Point, direction: Floats) -> bool:
    """Return whether start + t·direction stays feasible for t ≥ 0, with an unbounded objective.

    `start` is a feasible point, and `direction` has shape (n,). The linear and quadratic terms of
    each function change by exactly t·slope + t²·curvature. Its other terms are evaluated at
    `_DISTANCES` times the size of the point, so for them the test is numerical.
    """
    program, terms, x = functions.program, functions.program.terms, start.x
    if not direction.any() or np.isfinite(program.upper[direction > 0]).any():
        return False
    if np.isfinite(program.lower[direction < 0]).any():
        return False
    weights, d, (i, j) = program.functions, direction, terms.pairs.T
    products, linear = weights[:, 1 : terms.first_nonlinear], weights[:, terms.first_variable :]
    share = np.append(tol.DESCENT, np.full(len(program.origin), tol.FEASIBLE))
    curvature = _net(products @ (d[i] * d[j]), abs(products) @ abs(d[i] * d[j]), tol.RESIDUE)
    crossed = x[i] * d[j] + x[j] * d[i]
    size = abs(linear) @ abs(d) + abs(products) @ abs(crossed)
    slope = _net(linear @ d + products @ crossed, size, share)

    others = slice(terms.first_nonlinear, terms.first_variable)
    at_start, changes = terms.values(x)[others], []
    for t in _DISTANCES * max(abs(x).max(), 1.0) / abs(d).max():
        far = x + t * d
        values, nonlinear = terms.values(far)[others], weights[:, others]
        # What the last digits of the direction do to those terms is no change.
        doubt = np.nan_to_num(abs(terms.jacobian(far)[others]) @ abs(far), posinf=0.0) * tol.RESIDUE
        change = t * slope + t * t * curvature + nonlinear @ (values - at_start)
        noise = abs(nonlinear) @ (doubt + tol.FEASIBLE * abs(values - at_start))
        changes.append(np.where(abs(change) <= noise, 0.0, change))
    objective, rows = np.array(changes)[:, 0], np.array(changes)[:, 1:]
    above = np.maximum(program.row_upper - start.values[1:], 0.0)
    below = np.minimum(program.row_lower - start.values[1:], 0.0)
    keeps_rows = ((below <= rows) & (rows <= above)).all()
    # A row that nears its limit along a line or a parabola gets there in the end.
    trend = np.where(curvature != 0, curvature, slope)[1:] * (np.diff(nonlinear.indptr)[1:] == 0)
    is_nearing = np.isfinite(np.where(trend > 0, program.row_upper, program.row_lower))
    falls = -np.diff(objective)  # they do not shrink even under a logarithm
    keeps_falling = objective[-1] == -np.inf or falls[-1] >= 0.9 * falls[-2] > 0
    turns = curvature[0] > 0 and not nonlinear[[0]].nnz
    return bool(keeps_rows and not is_nearing[trend != 0].any() and keeps_falling and not turns)


def _net(total: Floats, size: Floats, share: Floats | float) -> Floats:
    """Return `total`, with 0 where it is within this `share` of the `size` of its terms."""
    return np.where(abs(total) <= share * size, 0.0, total)


_NEAR = (tol.NEARBY, 1e-2, 1e-1, 1.0)  # distances, in unit steps
_FAR = (*_NEAR, *10.0 ** np.arange(2, 16, 2))  # the distances along a direction of no curvature
_DENSE = 300  # variables up to which directions are found within the face of the point
_MOST = 10  # the most directions of each kind that are tried
_AT_AN_APEX = 40  # the number of random directions that are tried at a cone's apex
_CORRECTIONS = 12  # the most steps that bring a trial point back onto the rows


def better_neighbour(
    functions: Functions, point: Point, slopes: Slopes, duals: Floats, hessian: Matrix
) -> Floats | None:
    """Walk from a stationary `point`; return a clearly better feasible point, or None.

    The objective must fall all the way there. `hessian` is the Lagrangian's at `duals`.

    First-order conditions also hold at saddles, kinks and a cone's apex, so it tries the directions
    in doubt, along the active rows. `slopes` is the Jacobian at `point`, and `duals` has shape
    (m,).
    """
    program, steps = functions.program, unit_steps(functions.program, point.x)
    is_tight = (duals != 0) | (program.row_lower == program.row_upper)
    # At an apex a row has no slope, and its multiplier means nothing.
    flat = (abs(slopes.jacobian) @ steps < tol.NEARBY * functions.reach(steps))[1:]
    at_apex = flat & is_tight
    duals = np.where(at_apex, 0.0, duals)
    least = 10 * first_order.least_gain(functions, point)
    face = _Face(functions, slopes, duals, hessian, is_tight & ~at_apex, least)
    for direction, distances in face.directions(at_apex.any()):
        longest = abs(direction).max(initial=0.0)
        moves = [t * steps * direction / longest for t in distances] if longest > 0 else []
        if (better := _walk(functions, point, duals, moves, least)) is not None:
            return better
    return None


class _Face:
    """The moves that keep a point on its active rows and bounds, in unit steps.

    `held` marks those rows. A bound is active if leaving it by a unit step would cost more than
    `least`.
    """

    def __init__(
        self,
        functions: Functions,
        slopes: Slopes,
        duals: Floats,
        hessian: Matrix,
        held: Mask,
        least: float,
    ) -> None:
        """Find the variables that are free to move from a stationary point, and its active rows.

        `_real` is the Lagrangian's slope over a unit step of each variable, with its noise set to
        0.

        Args:
            functions: The program's objective and rows.
            slopes: The point, and the Jacobian there.
            duals: The rows' multipliers, shape (m,).
            hessian: The Lagrangian's, shape (n, n).
            held: Which rows are active, shape (m,).
            least: A variable stays at its bound if a unit step off it would cost more than this.
        """
        program, x = functions.program, slopes.x
        self._functions, self._x, self._duals, self._hessian = functions, x, duals, hessian
        self._steps = steps = unit_steps(program, x)
        self._slope, noise = first_order.lagrangian_slopes(slopes, duals, hessian)
        self._real = np.where(abs(self._slope) > noise, self._slope, 0.0) * steps
        distance = abs(x - np.where(self._slope > 0, program.lower, program.upper)) / steps
        is_pressed = (abs(self._real) > least) & (distance < tol.NEARBY)
        self._free = np.flatnonzero(~is_pressed & (program.lower < program.upper))
        self._rows = slopes.jacobian[1 + np.flatnonzero(held)]

    def directions(self, at_apex: bool) -> Iterator[tuple[Floats, tuple[float, ...]]]:
        """Yield each direction that might descend, shape (n,), with the distances to try.

        If the point is `at_apex` of a cone, random ones come first. The others keep the active rows
        and bounds: the Lagrangian's remaining downhill slope (`_real`) where it has no positive
        curvature, the directions of least curvature, random mixtures of the flat ones, and those
        across kinks. Both directions and distances are in unit steps.
        """
        n, rng = len(self._x), np.random.default_rng(0)
        if at_apex:
            yield from ((rng.normal(size=n), _NEAR) for _ in range(_AT_AN_APEX))
        if not len(self._free):
            return
        curvatures, basis = self._by_curvature()
        is_flat = curvatures <= tol.LOCAL_SLOPE * abs(curvatures).max(initial=0.0)
        level = basis[:, is_flat]
        yield -(level @ (self._real @ level)), _FAR
        mixed = level @ rng.normal(size=(level.shape[1], 2 * (level.shape[1] > 1)))
        program, x = self._functions.program, self._x[:, None]
        inwards = (x <= program.lower[:, None]) * 1.0 - (x >= program.upper[:, None])
        mixed = np.where(inwards != 0, inwards * abs(mixed), mixed)
        kinks = basis @ basis[self._kinks(rng)[:_MOST]].T
        least_convex = basis[:, : min(max(is_flat.sum(), 2), _MOST)]
        for direction in np.hstack([least_convex, mixed, kinks]).T:
            yield from ((direction, _NEAR), (-direction, _NEAR))

    def _by_curvature(self) -> tuple[Floats, Floats]:
        """Return k curvatures within the face in rising order, and their directions (n, k).

        They are the eigenvalues and vectors of the Lagrangian's Hessian on the null space of the
        active rows (`_rows`), over the variables not held at a bound (`_free`). Each variable is
        measured in its unit step (`_steps`).
        """
        free, steps, n = self._free, self._steps, len(self._x)
        if n > _DENSE:  # single variables must do: the least convex, and those with most slope left
            curvatures = self._hessian.diagonal() * steps**2
            free = np.setdiff1d(free, self._rows.indices)
            keys = curvatures, -abs(self._real)
            chosen = np.union1d(*(free[np.argsort(key[free])[:_MOST]] for key in keys))
            chosen = chosen[np.argsort(curvatures[chosen])]
            return curvatures[chosen], 1.0 * (np.arange(n)[:, None] == chosen)
        rows = (self._rows.toarray() * steps)[:, free]
        rows = rows[rows.any(axis=1)]
        null = np.zeros((n, len(free)))
        null[free, np.arange(len(free))] = 1.0
        if len(rows):
            null = null @ null_space(rows / abs(rows).max(axis=1, keepdims=True))
        if not null.shape[1]:
            return np.empty(0), null
        scaled = null * steps[:, None]
        curvatures, vectors = eigh(scaled.T @ (self._hessian @ scaled))
        return curvatures, null @ vectors

    def _kinks(self, rng: np.random.Generator) -> np.ndarray:
        """Return the variables in which the Lagrangian's slope jumps at the point.

        The slope is taken a tiny random step to either side of the point `_x`. A jump is a change
        of over ten times what the Hessian explains.
        """
        functions, multipliers = self._functions, np.append(1.0, -self._duals)
        if not functions.used.any():
            return np.empty(0, int)
        move = tol.LOCAL_SLOPE * self._steps * rng.uniform(0.5, 1, len(self._x))
        box = functions.program.lower, functions.program.upper
        sides = [functions.slopes(np.clip(self._x + step, *box)) for step in (move, -move)]
        slopes = [multipliers @ side.jacobian for side in sides if side is not None]
        jumps = np.ptp([self._slope, *slopes], axis=0)
        smooth_change = 10 * abs(self._hessian) @ move + tol.ROUNDING * abs(self._slope)
        return np.flatnonzero(jumps > smooth_change)


def _walk(
    functions: Functions, start: Point, duals: Floats, moves: list[Floats], least: float
) -> Floats | None:
    """Try ever longer `moves` from `start`, for as long as the objective keeps falling.

    Returns the last feasible point if it has gained at least `least`, and else None.

    Each move has shape (n,), and `duals`, shape (m,), are the multipliers at `start`. A trial point
    is corrected back onto the rows before its objective is compared.
    """
    program, multipliers = functions.program, np.append(1.0, -duals)
    best, level = start, multipliers @ start.values
    for move in moves:
        there = functions.at(np.clip(start.x + move, program.lower, program.upper))
        rounding = 4 * tol.ROUNDING * abs(multipliers) @ np.maximum(start.sizes, there.sizes)
        # No feasible point gains more than its Lagrangian, which is quicker to try.
        if not (gain := level - multipliers @ there.values) >= -rounding:
            break
        if gain > least + rounding:
            feasible = _corrected(functions, there)
            if feasible is None or not feasible.values[0] <= best.values[0] + rounding:
                break
            best = feasible
    is_better = start.values[0] - best.values[0] > least + 4 * tol.ROUNDING * best.sizes[0]
    return best.x if is_better else None


def _corrected(functions: Functions, point: Point) -> Point | None:
    """Return a feasible point near `point`, by least-squares steps onto its rows; or None.

    These are Gauss-Newton steps on the equalities and on every row that has been violated so far.
    """
    from scipy.sparse.linalg import lsqr

    program = functions.program
    watched = program.row_lower == program.row_upper
    steps = unit_steps(program, point.x) * (program.lower < program.upper)
    for _ in range(_CORRECTIONS):
        if not np.isfinite(point.values).all() or (slopes := functions.slopes(point.x)) is None:
            return None
        if not (violated := first_order.violated_rows(functions, point, slopes)).any():
            return point
        rows, values = np.flatnonzero(watched := watched | violated), point.values[1:]
        changes = (np.clip(values, program.row_lower, program.row_upper) - values)[rows]
        matrix = slopes.jacobian[1 + rows] @ sp.diags_array(steps)
        scale = 1 / np.maximum(abs(matrix).sum(axis=1), tol.TINY)
        matrix = sp.diags_array(scale) @ matrix
        move = lsqr(matrix, scale * changes, atol=0, btol=0, iter_lim=200)[0]
        x = np.clip(point.x + steps * move, program.lower, program.upper)
        point, steps = functions.at(x), steps * (x == point.x + steps * move)  # a bound holds it
    return None
