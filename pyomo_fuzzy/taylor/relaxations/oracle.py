"""Gets trustworthy answers to the tangent method's LPs and MILPs from a solver.

`Oracle` hands each to the backend at a scale that its tolerances suit, and checks the bound.
`CostWindow` relaxes a MILP until its costs are close enough together: a solver overlooks a cost of
1e-3 beside a penalty of 1e12, and still says "optimal". `Recovery` decides what to do when an LP
has no optimum, or when the LPs stop making progress.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.propagation import tightened_box
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.proof.diagnosis import Minimise, find_ray, is_infeasible
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent, lp_bound
from pyomo_fuzzy.taylor.relaxations.tangents import sharpened
from pyomo_fuzzy.taylor.run import EMPTY, Candidate, Run, Termination
from pyomo_fuzzy.taylor.standard_form import OBJECTIVE, Problem

_WIDE = 1e6  # a model whose costs lie this far apart gets a window; tangents add to that
# The widest ratio of costs in a MILP; solvers were seen to overlook 1e-9 of the largest.
_WINDOW = 1e8
_HEADROOM = 10.0  # the cap on costs, over the largest cost that the incumbent pays

_LARGEST_COST = 1e11  # solvers lose their way well before they take a cost for infinite
_ZOOM = 32.0  # the factor by which the objective is magnified after a doubtful answer
# The share of the search's gap that a MILP may leave while the best point improves.
_GAP_SHARE = 0.2
# Once the gap is below the value over this, MILPs are solved to the full tolerance.
_NEARLY_CLOSED = 1000
_ALONE = 0.99  # the share of the allowed gap that a MILP may use if it is the whole problem

_MOST_STALLS = 4  # rounds without progress that are retried with other settings
_MOST_FAILURES = 8  # LPs in a row with no optimum


def has_wide_costs(problem: Problem) -> bool:
    """Return whether the objective's coefficients lie so far apart that solvers overlook some."""
    lp, others = problem.linear, problem.others
    movable = lp.lower < lp.upper
    parts = [lp.cost[movable], problem.hessian.diagonal()[movable]]
    sizes = abs(np.concatenate([*parts, others.weight[others.owner == OBJECTIVE]]))
    return bool(sizes.any() and sizes.max() > _WIDE * sizes[sizes > 0].min())


class CostWindow:
    """Brings the costs of a series of MILPs within a ratio that a solver can see.

    Let b be the bound of a column that its cost c prefers. Then c·x = c·b + c·(x − b), and the
    last term is never negative, so a smaller |c| in it gives a relaxation. Costs above the window
    are capped, which loses nothing while those columns stay at b. Costs below it become 0, which
    loses little beside the costs that the solution pays.
    """

    def __init__(self) -> None:
        self._least_top = 0.0

    def applied(self, lp: LinearProgram, incumbent: Floats | None) -> tuple[LinearProgram, bool]:
        """Relax a MILP's costs into a range that a solver can see: [top/`_WINDOW`, top].

        Larger costs are capped and smaller ones become 0. The difference is charged at each
        column's cheaper bound, so the result is a relaxation. `top` is `_HEADROOM` times the
        largest cost that `incumbent`, the best feasible point, pays off that bound, but at least
        `_least_top`; columns past the end of `incumbent` are 0 there.

        Returns the MILP, and False if a small cost had to stay for want of a finite bound.
        """
        size = abs(lp.cost)
        best = np.where(lp.cost > 0, lp.lower, lp.upper)
        top = size.max(initial=0.0)
        if incumbent is not None:
            x = np.append(incumbent, np.zeros(len(size) - len(incumbent)))
            paid = size[abs(x - best) > tol.FLAT * (1 + abs(x))]
            top = min(top, max(_HEADROOM * paid.max(initial=0.0), self._least_top)) or top
        unseen = size < top / _WINDOW
        if (unseen & (lp.cost != 0)).any():
            box = tightened_box(CrispProgram.from_lp(lp))
            best = np.where(unseen, np.where(lp.cost > 0, *box), best)
        cost = np.where(unseen, 0.0, np.clip(lp.cost, -top, top))
        cost = np.where(np.isfinite(best), cost, lp.cost)
        changed = cost != lp.cost
        constant = math.fsum([lp.constant, *((lp.cost - cost)[changed] * best[changed])])
        return replace(lp, cost=cost, constant=constant), not (unseen & (cost != 0)).any()

    def learn(self, lp: LinearProgram, relaxed: LinearProgram, x: Floats) -> None:
        """Raise the cap if `x`, the solution of `relaxed`, used a capped column of `lp`.

        `relaxed` is `lp` with its large costs capped, and a column is used if it is off its cheaper
        bound. `_least_top` is the least cap for later MILPs.
        """
        capped = (abs(relaxed.cost) < abs(lp.cost)) & (relaxed.cost != 0)
        best = np.where(lp.cost > 0, lp.lower, lp.upper)
        if (capped & (abs(x - best) > tol.FLAT * (1 + abs(x)))).any():
            self._least_top = _HEADROOM * abs(relaxed.cost).max()


class Oracle:
    """Solves the LPs of one search, and answers in the units of the LP that it was given.

    Attributes:
        attempt: Passed to the backend; raised after an answer that could not be used.
        first_gap: What a MILP may leave open before there is a feasible point.
        window: Set where the LPs are MILPs whose costs lie too far apart.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent, run: Run) -> None:
        """Start with the solver's first settings, and the objective as it is.

        `_zoom` is the least factor on the objective, `_sharp` says whether integrality is
        tightened, and `_value` is the incumbent's value at the last MILP.
        """
        self._problem, self._incumbent, self._run = problem, incumbent, run
        self._zoom, self._sharp, self._value = 1.0, False, math.inf
        self.attempt, self.first_gap = 0, 0.0
        self.window = CostWindow() if not problem.is_convex and has_wide_costs(problem) else None

    def try_harder(self) -> None:
        """Make the solver's tolerances count for less, and then try its other settings.

        Each call magnifies the objective (`_zoom`). The first also tightens integrality (`_sharp`),
        and later ones move on to the backend's next settings (`attempt`).
        """
        self.attempt += self._sharp
        self._zoom, self._sharp = self._zoom * _ZOOM, True

    def solve(self, lp: LinearProgram) -> Answer:
        """Solve an LP or MILP. The answer's bound is lowered where the solver's is in doubt.

        If a MILP's costs lie too far apart, `window` relaxes them into a range that the solver can
        see. The bound is −inf if some cost stays outside that range.
        """
        held = (lp.lower == lp.upper) & (lp.cost != 0)
        if held.any():  # such a cost is a constant, and must not set the scale of the others
            constant = lp.constant + float(lp.cost[held] @ lp.lower[held])
            lp = replace(lp, cost=np.where(held, 0.0, lp.cost), constant=constant)
        if self.window is None or not lp.integer.any():
            return self._checked(lp)
        leader = self._incumbent.leader
        relaxed, trusted = self.window.applied(lp, leader.x if leader else None)
        answer = self._checked(relaxed)
        if answer.x is not None:
            self.window.learn(lp, relaxed, answer.x)
        return answer if trusted else replace(answer, bound=-math.inf)

    def _checked(self, lp: LinearProgram) -> Answer:
        """Solve `lp`, and recompute its bound from the duals where there are any.

        If the duals prove no bound, or the gap to be closed was below the solver's tolerance, later
        objectives are multiplied by a larger factor, `_zoom`. After repeated failures, `attempt`
        selects other settings of the solver.
        """
        answer, factor = self._ask(lp)
        if answer.x is not None and answer.duals is not None:
            bound = lp_bound(lp, answer.x, answer.duals, self._run.backend.precision)
            if bound == -math.inf:  # a cost too small for the solver to see still matters
                self._zoom *= _ZOOM
                self.attempt += self._zoom > _ZOOM**2
            return replace(answer, bound=bound)
        if answer.x is not None and math.isfinite(answer.bound):
            # Nothing checks this bound, so it counts only if the solver could see the gap.
            x = answer.x[: len(self._problem.linear.cost)]
            at = self._incumbent.best or self._problem.expand(x)
            needed = self._factor(lp, self._incumbent.allowed(at))
            if needed > 8 * factor:
                self._zoom = needed
                return replace(answer, bound=answer.bound - tol.MILP_GAP / factor)
        return answer

    def _factor(self, lp: LinearProgram, allowed: float) -> float:
        """Return what to multiply the objective by, so that a solver sees a gap of `allowed`.

        `MILP_GAP` is the least difference that a solver sees. The factor is at least `_zoom`, which
        earlier failures have raised, but takes no cost of `lp` above `_LARGEST_COST`.
        """
        cutoff = _LARGEST_COST / max(abs(lp.cost).max(initial=0.0), tol.JUST_POSITIVE)
        needed = min(tol.MILP_GAP / allowed, cutoff / 1e3)
        return min(max(self._zoom, needed), cutoff)

    def _gap(self) -> float:
        """Return the absolute gap that the next MILP may leave open.

        It is `first_gap` until there is a feasible point, and then a share of the gap that counts
        as closed. But a MILP that only approximates a nonlinear problem may leave `_GAP_SHARE` of
        the search's gap, while that is wide and the best value has improved since the last call
        (`_value`).
        """
        incumbent, best = self._incumbent, self._incumbent.best
        if best is None:
            return self.first_gap
        improving = best.value < self._value - incumbent.allowed(best)
        self._value = best.value
        is_wide = abs(best.value) / _NEARLY_CLOSED < incumbent.gap < math.inf
        is_rough = improving and is_wide and not self._problem.is_linear
        share = _ALONE if self._problem.is_linear and not self.window else 0.5
        return max(share * incumbent.allowed(best), incumbent.gap * _GAP_SHARE if is_rough else 0.0)

    def _ask(self, lp: LinearProgram) -> tuple[Answer, float]:
        """Solve `lp` with a magnified objective, and with gaps and a start if it is a MILP.

        Returns the answer in the units of `lp`, and the factor that was used.

        The solver gets factor·(objective − origin), so that its absolute tolerances count for less.
        After a stall (`_sharp`), a MILP gets tighter integrality in place of an absolute gap and a
        start.
        """
        best, discrete = self._incumbent.best, lp.integer.any()
        factor = self._factor(lp, math.inf)
        if discrete:
            allowed = self._incumbent.allowed(best) if best and best.value else self._run.tolerance
            factor = self._factor(lp, allowed)
        # Measured from the best value, a solver's relative tolerance becomes an absolute one.
        # But a loose gap is left to the solver, which knows the value to measure it by.
        is_linear = self._problem.is_linear
        is_loose = self._run.tolerance >= tol.LOOSE_GAP and (best is None or is_linear)
        origin = lp.constant
        if discrete:
            origin = 0.0 if is_loose else best.value if best else origin
        given = replace(lp, cost=factor * lp.cost, constant=factor * (lp.constant - origin))
        if discrete and self._sharp:
            given = sharpened(given)
        elif discrete:
            gap = 0.0 if is_loose and is_linear else factor * self._gap()
            given = replace(given, gap=gap, start=best.x if best else None)
        if discrete and is_loose:
            share = _ALONE if is_linear and not self._sharp else 0.5
            given = replace(given, relative_gap=share * self._run.tolerance)
        answer = self._run.solve_lp(given, self.attempt)
        x = None if answer.x is None else answer.x[: len(lp.cost)]
        duals = None if answer.duals is None else answer.duals / factor
        return replace(answer, x=x, bound=answer.bound / factor + origin, duals=duals), factor


class Recovery:
    """Has the oracle try other settings after failures and stalls, and says when to give up."""

    def __init__(self, oracle: Oracle, incumbent: Incumbent, run: Run, minimise: Minimise) -> None:
        """Start with no failures and no stalls.

        `minimise` is the tangent method, for the auxiliary problems that find a ray. `_landed` is
        the last LP's point, and `_always_infeasible` says that every LP so far was called
        infeasible.
        """
        self._oracle, self._incumbent = oracle, incumbent
        self._run, self._minimise = run.inner(), minimise
        self._landed: Floats | None = None
        self._failures = self._stalls = 0
        self._always_infeasible = True

    def after_failure(self, lp: LinearProgram, answer: Answer) -> Candidate | None:
        """Diagnose an LP with no optimum: return the final candidate, or None to try again.

        It first tries to prove `lp` infeasible, if no feasible point is known, and then the problem
        unbounded. Failing that, the solver may get other settings (`attempt`), until
        `_MOST_FAILURES` LPs in a row have failed.
        """
        incumbent = self._incumbent
        if incumbent.leader is None and is_infeasible(lp, self._run):
            return EMPTY
        if ray := self.unbounded():
            return ray
        self._failures += 1
        self._always_infeasible &= answer.status is LpStatus.INFEASIBLE
        if self._failures > _MOST_FAILURES:
            is_empty = self._always_infeasible and incumbent.best is None
            return incumbent.candidate(Termination.BORDERLINE if is_empty else Termination.NO_RAY)
        self._oracle.attempt += self._failures > 1 or answer.status is LpStatus.INFEASIBLE
        return None

    def has_stalled(self, landed: Floats, gap_before: float, same_lp_next: bool) -> bool:
        """Note a round that left the gap open; return whether every remedy has been tried.

        `landed` is the LP's point. `same_lp_next` says that the next LP would be this one again.

        A round also stalls if it has not halved `gap_before`, the gap at its start, while its point
        repeats or the gap is within the solver's noise. Each stall makes the oracle try harder, up
        to `_MOST_STALLS` times.
        """
        incumbent = self._incumbent
        self._failures, self._always_infeasible = 0, False
        if incumbent.gap < 0 and not incumbent.closed(stalled=True):  # a point refutes the bound
            incumbent.bound = -math.inf
            self._oracle.attempt += 1
        before, self._landed = self._landed, landed
        repeated = before is not None and np.allclose(landed, before, tol.SAME, tol.SAME)
        at_solver_noise = repeated or incumbent.closed(stalled=True)
        gap_halved = abs(incumbent.gap) < abs(gap_before) / 2
        if same_lp_next or (at_solver_noise and not gap_halved):
            self._stalls += 1
            self._oracle.try_harder()
        return self._stalls > _MOST_STALLS

    def unbounded(self) -> Candidate | None:
        """Look for a proof that the problem is unbounded or infeasible; return None if none.

        A solver may call an unbounded LP optimal, and far down a ray any point looks so.
        """
        problem, best = self._incumbent.problem, self._incumbent.best
        return find_ray(problem, best.x if best else None, self._run, self._minimise)
