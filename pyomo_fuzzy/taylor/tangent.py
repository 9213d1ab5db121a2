"""The tangent method: relax, solve the LP, refine its point, and expand there next.

A convex curve lies above its tangents, so each LP's value is a lower bound, and each feasible
point's value an upper one (Kelley's cutting planes, with one set of cuts for each curve).

With integers the LPs are MILPs, and `minimise_with_integers` guards against what MILP solvers get
wrong under a big-M.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.newton import Face, nearest_feasible, refine
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.relaxations.oracle import Oracle, Recovery
from pyomo_fuzzy.taylor.relaxations.tangents import ConeCuts, Knots, Perspectives, Switch, relax
from pyomo_fuzzy.taylor.run import EMPTY, LARGE, Candidate, Run, Step, Termination, why_cut_short
from pyomo_fuzzy.taylor.separable import binaries
from pyomo_fuzzy.taylor.separable.binaries import RISKY_M, UNTRUSTED_M, BigMRows
from pyomo_fuzzy.taylor.standard_form import Expansion, Problem

_MANY_SQUARES = 50  # squares from which Newton steps are tried before the first LP
_MID_SIZED = 100  # variables plus rows, from which a Newton step costs a good part of an LP
_LP_ROUNDS = 8  # continuous LPs that place the first perspective cuts
# The gap allowed to a MILP before any point is known, as a share of the LP's value.
_FIRST_GAP = 0.02
_BRIEF = 20  # LPs for an auxiliary problem, such as the continuous part of one integer point

_MOST_NODES = 2000  # the most nodes of the search that branches on integers with a big-M
_WIDE = 100  # values of an integer, from which the continuous optimum is a better start
_TRIAL_SIZES = (1e4, 1e6)  # the caps on M under which a first feasible point is looked for


def minimise(
    problem: Problem, start: Floats, run: Run, switches: Mapping[int, Switch] | None = None
) -> Candidate:
    """Solve a scaled problem from `start`, shape (n,), by tangents and Newton steps.

    `switches` maps on/off variables to their binaries; their squares get perspective cuts.

    This is outer approximation. Each round solves an LP (or MILP) in which tangents replace the
    convex terms, for a lower bound. Newton steps from its solution give feasible points, and the
    next tangents are placed there, until the gap is closed.
    """
    search = _Search(problem, start, run, switches or {})
    result, limit = search.head_start(), None
    while result is None and not (limit := run.exhausted(search.steps)):
        lp = search.lp_builder()()
        answer = search.oracle.solve(lp)
        if answer.x is None:
            result = search.without_point(lp, answer)
        else:
            outcome = search.refine(lp, answer)
            if (result := search.conclude(outcome)) is None:
                search.expand(outcome)
    result = result or search.incumbent.candidate(limit or Termination.UNSETTLED)
    return replace(result, steps=tuple(search.steps))


@dataclass(frozen=True)
class _Tactics:
    """All that differs between the classes of problem. A count is of LPs solved so far.

    Attributes:
        newton_first: Try Newton steps alone before the first LP, which would be costly.
        by_multipliers: Multipliers prove the optimum, and the feasible set is convex.
        cautious_from: From this count, a Newton step stops at the first limit in its way.
        hasty_until: Below this count, another LP is cheaper than Newton steps that wander.
        keep_knots_from: From this count, old tangents stay, which forces convergence.
        follow_lp: Feasible points are rare, so an old one is no place to expand at.
        always_refine: If not, a vertex that is proved as it stands gets no costly Newton step.
    """

    newton_first: bool = False
    by_multipliers: bool = False
    cautious_from: float = math.inf
    hasty_until: float = 0
    keep_knots_from: float = 0
    follow_lp: bool = False
    always_refine: bool = True

    @classmethod
    def of(cls, problem: Problem) -> _Tactics:
        """Choose the tactics for a large LP, a convex QP, or any other problem.

        A large LP gets Newton steps only while its gap is open. A convex QP relies on them, and
        turns to safer steps and lasting tangents after so many LPs. Any other problem keeps its
        tangents from the start.
        """
        if problem.is_large_lp:
            return cls(by_multipliers=problem.is_convex, always_refine=False)
        if problem.is_convex_qp:
            many = len(problem.squares) >= _MANY_SQUARES
            is_mid_sized = sum(problem.linear.matrix.shape) >= _MID_SIZED
            return cls(
                newton_first=many,
                by_multipliers=True,
                cautious_from=2,
                hasty_until=6 if is_mid_sized else 0,
                keep_knots_from=11,
            )
        return cls(by_multipliers=problem.is_convex, follow_lp=problem.has_nonlinear_rows)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The result of one round: one LP, and the refinement of its point.

    Attributes:
        landed: The LP's point.
        refined: The last point that it led to.
        improved: Whether the round found a better feasible point.
        gap_before: The gap at the start of the round.
    """

    answer: Answer
    landed: Floats
    refined: Floats
    improved: bool
    gap_before: float


class _Search:
    """The tangent method's state between LPs. A method that returns a `Candidate` ends it."""

    def __init__(
        self, problem: Problem, start: Floats, run: Run, switches: Mapping[int, Switch]
    ) -> None:
        """Place the first tangents around `start`, shape (n,), and offer it as a first point.

        `switches` maps each on/off variable to its binary, for perspective cuts. `knots` are the
        points of tangency, `incumbent` keeps the best point and bound, `oracle` solves the LPs, and
        `recovery` handles their failures.
        """
        self.problem, self.run, self.tactics = problem, run, _Tactics.of(problem)
        self.centre = problem.nearest_in_box(start)
        # The LPs have pieces for the curves of `rest`, and cuts for the others.
        self.perspectives, self.rest = Perspectives.of(problem, switches)
        self.knots = Knots.around(self.rest, self.centre)
        self.incumbent = Incumbent(problem, run.tolerance)
        self.incumbent.offer(problem.expand(self.centre))
        self.oracle = Oracle(problem, self.incumbent, run)
        self.recovery = Recovery(self.oracle, self.incumbent, run, minimise)
        self.steps: list[Step] = []
        self.cones = ConeCuts.first(problem.norms) if len(problem.norms) else None
        self._was_closed = False

    def head_start(self) -> Candidate | None:
        """Prepare the first LP; return the optimum if Newton steps alone reach it.

        The Taylor LP at that optimum is then the only LP needed.

        The steps begin at `centre`, the start, with no limit active. If they reach a point but no
        proof, the first tangents (`knots`) are placed there, and the result is None.
        """
        if self.perspectives:
            self._cut_without_integers()
        if not self.tactics.newton_first:
            return None
        problem, (m, n) = self.problem, self.problem.linear.matrix.shape
        for point in refine(problem, self.centre, None, Face(np.zeros(n), np.zeros(m)), self.run):
            self.incumbent.offer_refined(point)
        if self.incumbent.best is None or not self.incumbent.refined:
            return None
        if self.incumbent.proved() and self._solved_taylor_lp(self.incumbent.best):
            return self.incumbent.candidate(Termination.CLOSED)
        self.centre = self.incumbent.best.x
        self.knots = Knots.around(problem, self.centre)
        return None

    def _cut_without_integers(self) -> None:
        """Place the first perspective cuts by a few continuous LPs, which cost little beside MILPs.

        Each round adds the cuts at the LP's solution, and moves there the tangents (`knots`) of the
        remaining curves (`rest`), until the bound stops rising. It also sets the gap that the first
        MILP may leave, as a share of the LP's value.
        """
        value, n, curves = -math.inf, len(self.centre), self.rest.curves
        first_gap = _FIRST_GAP if len(curves) else _FIRST_GAP / 200  # cuts alone are nearly exact
        for _ in range(_LP_ROUNDS):
            lp = self.lp_builder()()
            answer = self.run.solve_lp(_without_integrality(lp))
            size = abs(answer.bound - lp.constant)
            if answer.x is None or answer.bound - value <= tol.CUT_GAIN * size:
                return
            assert self.perspectives is not None
            self.oracle.first_gap = first_gap * size
            value, landed = answer.bound, curves.arguments(answer.x[:n])
            self.perspectives = self.perspectives.touching([answer.x[:n]])
            self.knots = self.knots.moved(curves, landed, self.knots.centre)

    def without_point(self, lp: LinearProgram, answer: Answer) -> Candidate | None:
        """Handle an LP that gave no point: return the final candidate, or None to try again.

        `answer` is the solver's to `lp`. Unless a limit stopped it, the LP may be unbounded only
        for want of tangents, so the outermost ones (`knots`) move further out. `recovery` then
        looks for a proof of infeasibility or a ray.
        """
        if answer.cut_short:
            self.incumbent.raise_bound(answer.bound)
            return self.incumbent.candidate(*why_cut_short(answer))
        self._record(self.lp_builder(), self.centre, "no optimum")
        if answer.status is LpStatus.NO_OPTIMUM or self.incumbent.leader:  # some CBCs confuse them
            self.knots = self.knots.widened()
        return self.recovery.after_failure(lp, answer)

    def refine(self, lp: LinearProgram, answer: Answer) -> _Outcome:
        """Offer the incumbent the LP's bound, its point, and the points that this leads to.

        `answer` is the solver's to `lp`, whose first n columns and m rows are the problem's. The
        further points come from Newton steps on the LP's active set, a solve with the integers
        fixed, a line search from the best point so far (`leader`), and a projection onto the rows.
        Logs the round, and returns its outcome.
        """
        assert answer.x is not None
        problem, incumbent = self.problem, self.incumbent
        leader, gap = incumbent.leader, incumbent.gap
        at = problem.expand(problem.nearest_in_box(answer.x[: len(self.centre)]))
        duals = None if answer.duals is None else answer.duals[: len(at.activity)]
        size = float(abs(lp.constant) + abs(lp.cost) @ abs(answer.x))
        incumbent.raise_bound(answer.bound, size, duals if problem.is_convex else None)
        incumbent.offer(at)

        face = Face.of(lp, answer.x, self.run.backend.precision, answer.basic)
        count, refined = len(self.steps), at.x
        cautious, hasty = count >= self.tactics.cautious_from, count < self.tactics.hasty_until
        if self.tactics.always_refine or not incumbent.closed():
            for point in refine(problem, at.x, duals, face, self.run, cautious, hasty):
                incumbent.offer_refined(point)
                refined = point.at.x
        if problem.linear.integer.any() and (self.oracle.window or incumbent.nearly_proved()):
            refined = self._with_integers_held(at.x)
        if self.tactics.by_multipliers and leader is not None and not incumbent.closed():
            self._search_line(leader, at)
        if (nearly := incumbent.nearly_proved()) is not None:
            mended = nearest_feasible(problem, nearly.x, self.run)
            if mended is not None:
                incumbent.offer(problem.expand(mended))
        self._record(self.lp_builder(), at.x)
        return _Outcome(answer, at.x, refined, incumbent.leader is not leader, gap)

    def conclude(self, outcome: _Outcome) -> Candidate | None:
        """Return the final candidate if the gap is closed or cannot be; else None.

        `outcome` is that of the LP just solved. A closed gap ends the search at once if the problem
        is linear or Newton steps have refined the best point, and otherwise one round later, for
        more digits. After a stall, a gap within the solver's noise counts as closed.
        """
        incumbent, answer = self.incumbent, outcome.answer
        is_linear, closed = self.problem.is_linear, incumbent.closed()
        has_all_digits = incumbent.refined or self._was_closed or is_linear
        self._was_closed = closed
        if closed and has_all_digits:
            return self._optimal(answer.bound)
        if answer.cut_short:
            return incumbent.candidate(*why_cut_short(answer))
        same_lp_next = is_linear and not self.oracle.window
        if not self.recovery.has_stalled(outcome.landed, outcome.gap_before, same_lp_next):
            return None
        if incumbent.closed(stalled=True):
            return self._optimal(answer.bound)
        return self.recovery.unbounded() or incumbent.candidate(Termination.STALLED)

    def expand(self, outcome: _Outcome) -> None:
        """Place the next LP's tangents around the best point, and add cuts at this round's points.

        `outcome` has the LP's solution (`landed`) and the last point refined from it. The tangents
        are centred on `landed` if there is no feasible point (`leader`), or if the tactics say so
        after a round with no gain. Knots are the points of tangency, or the breakpoints of a
        concave square's chords. After `keep_knots_from` LPs they stay for good, which forces
        convergence.
        """
        problem, curves, knots = self.rest, self.rest.curves, self.knots
        leader, count = self.incumbent.leader, len(self.steps)
        if leader is None or (self.tactics.follow_lp and not outcome.improved):
            self.centre = outcome.landed
        else:
            self.centre = leader.x
        points = (self.centre, outcome.landed, outcome.refined)
        centre, landed, refined = map(curves.arguments, points)
        if count >= self.tactics.keep_knots_from:
            knots = knots.keeping(curves, [landed, refined], ~problem.concave)
            knots = knots.bisected(curves, landed, problem.concave)
        self.knots = knots.moved(curves, centre, landed)
        self.perspectives = self.perspectives and self.perspectives.touching(list(points))
        self.cones = self.cones and self.cones.touching(list(points))

    def lp_builder(self) -> Callable[[], LinearProgram]:
        """Return a function that builds this round's LP. A `Step` keeps it in place of the LP."""
        return partial(relax, self.rest, self.knots, self.cones, self.perspectives)

    def _record(self, lp: Callable[[], LinearProgram], point: Floats, remark: str = "") -> None:
        """Log an iteration that ends at the best point so far, or at `point` if there is none.

        `lp` builds the iteration's LP on demand, and `centre` is where its tangents were taken.
        """
        leader = self.incumbent.leader
        at = leader or self.problem.expand(point)
        bound = min(self.incumbent.bound, leader.value if leader else math.inf)
        self.run.record(self.steps, Step(self.centre, at.x, at.value, bound, lp, remark))

    def _with_integers_held(self, x: Floats) -> Floats:
        """Fix the integers of `x`, optimise the rest, and offer the result to the incumbent.

        Returns that point, or `x` if none was found. It helps where the MILP solver has overlooked
        a small cost, or has used its tolerance on integrality.
        """
        completed = _briefly(self.problem, self.problem.linear.with_integers_held(x), x, self.run)
        if completed is not None:
            self.incumbent.offer(self.problem.expand(completed))
        return x if completed is None else completed

    def _search_line(self, start: Expansion, end: Expansion) -> None:
        """Offer the incumbent the point between two at which the objective's slope is 0.

        The interpolation is exact for a quadratic.
        """
        direction = end.x - start.x
        first, last = start.gradient @ direction, end.gradient @ direction
        if first < 0 < last:
            between = self.problem.nearest_in_box(start.x + first / (first - last) * direction)
            self.incumbent.offer(self.problem.expand(between))

    def _solved_taylor_lp(self, at: Expansion) -> bool:
        """Solve the Taylor LP at `at` and log it; return whether it had an optimum."""
        lp = partial(self.problem.taylor_lp, at)
        solved = self.oracle.solve(lp()).status is LpStatus.OPTIMAL
        if solved:
            self.centre = at.x
            self._record(lp, at.x)
        return solved

    def _optimal(self, lp_value: float) -> Candidate:
        """Return the final candidate once the gap is closed; `lp_value` is the last LP's bound.

        If only rounding has closed it, a ray is looked for first. Where multipliers are not the
        proof, or there are norms, the candidate is marked `needs_fixing`: the Taylor LP at its
        point may have better solutions unless the nonlinear variables are fixed.
        """
        problem, best = self.problem, self.incumbent.best
        assert best is not None
        solution = self.incumbent.candidate(Termination.CLOSED)
        if not self.incumbent.proved() and (ray := self.recovery.unbounded()):
            return ray
        if not self.tactics.by_multipliers or self.cones:
            return replace(solution, needs_fixing=True)
        # Multipliers have proved the point, perhaps before any LP's value reached it. The Taylor
        # LP at that point has this value, so a reader who solves the last LP finds the bound.
        unseen = best.value - lp_value > self.incumbent.allowed(best)
        small = sum(problem.linear.matrix.shape) < LARGE
        if unseen and small and self.run.on_step and not self.run.exhausted(self.steps):
            self._solved_taylor_lp(best)
        return solution


def minimise_with_integers(problem: Problem, start: Floats, run: Run) -> Candidate:
    """Solve a scaled problem with integers, under the least big-Ms that keep an optimum.

    If an M stays too large for a solver's bound to be trusted, its integers are branched on here.

    A first point is sought from `start`, shape (n,), with the Ms capped. Its value is a cutoff,
    under which LPs find how large each M must be. Variables that a binary switches off (`switches`)
    get perspective cuts.
    """
    start, cutoff = _near_integers(problem, start, run), math.inf
    if binaries.big_entries(problem, RISKY_M).any():
        big, rough = BigMRows(problem), replace(run.inner(), tolerance=0.1, max_iterations=10)
        for size in _TRIAL_SIZES:  # a smaller M may lose feasible points, but it adds none
            trial = big.capped(np.full(len(big.rows), size))
            candidate = minimise(trial, start, rough)
            if candidate.termination is Termination.RAY:
                return replace(candidate, steps=())
            if candidate.x is not None:
                start, cutoff = candidate.x, candidate.value
                break
        problem = big.shrunk(binaries.region_below(problem, start, cutoff), run)
    if switches := binaries.find_switches(problem):
        problem = _with_switched_squares(problem, switches, start, run)
    candidate = minimise(problem, start, run, switches)
    if candidate.x is None and cutoff < math.inf and candidate.termination is Termination.EMPTY:
        # The point that was found under a smaller M refutes that claim.
        return Candidate(termination=Termination.STALLED, x=start, value=cutoff)
    is_trusted = not binaries.big_entries(problem, UNTRUSTED_M).any()
    if is_trusted or candidate.termination is Termination.RAY:
        return candidate
    steps = tuple(replace(step, bound=-math.inf) for step in candidate.steps)
    return replace(_by_branching(problem, candidate, start, run), steps=steps)


def _by_branching(problem: Problem, best: Candidate, start: Floats, run: Run) -> Candidate:
    """Branch and bound on the integers whose big-M no solver can be trusted with.

    In each node, a row body ≤ limit + M·z has z replaced by its upper bound, so the solver sees no
    M. If the node's solution violates such a true row, its z is branched on. `best` is the
    candidate to beat, and may have no point. `start`, shape (n,), starts each node's solve.
    """
    big, lp = BigMRows(problem), problem.linear
    inner = replace(run.inner(), tolerance=run.tolerance)
    if binaries.big_entries(big.relaxed(lp.lower, lp.upper), UNTRUSTED_M).any():
        return Candidate(termination=Termination.BIG_M, x=best.x, value=best.value)
    waiting, bound = [(lp.lower, lp.upper, -math.inf)], math.inf
    for _ in range(_MOST_NODES):
        if not waiting or run.deadline.has_passed:
            break
        lower, upper, inherited = waiting.pop()
        node = minimise(big.relaxed(lower, upper), start, inner)
        least = max(node.bound, inherited)
        is_beaten = least >= best.value - allowed_gap(best.value, 0.0, run.tolerance / 2)
        if node.x is None or is_beaten:
            bound = min(bound, least)
        elif (j := big.to_raise(node.x, upper)) is None:
            best = node if node.value < best.value else best
            bound = min(bound, least)
        else:
            is_it, value = np.arange(len(lower)) == j, round(node.x[j])
            waiting.append((lower, np.where(is_it, value, upper), least))
            waiting.append((np.where(is_it, value + 1, lower), upper, least))
    bound = min([bound, *(least for _, _, least in waiting)])
    if best.x is None and bound == math.inf:
        return EMPTY
    termination = Termination.BIG_M if waiting or bound == -math.inf else Termination.CLOSED
    return Candidate(termination=termination, x=best.x, value=best.value, bound=bound)


def _near_integers(problem: Problem, start: Floats, run: Run) -> Floats:
    """Return a start: the continuous optimum, rounded, if some integer has a wide range.

    MILPs would take long to get there. Otherwise return `start`.

    After the rounding, the continuous variables are optimised again. This is done only for a
    problem that has curves, all of them convex.
    """
    lp = problem.linear
    wide = lp.integer & (lp.upper - lp.lower > _WIDE)
    if not wide.any() or not len(problem.curves) or problem.concave.any():
        return start
    if (relaxed := _briefly(problem, _without_integrality(lp), start, run)) is None:
        return start
    x = problem.nearest_in_box(relaxed)
    held = _briefly(problem, lp.with_integers_held(x), x, run)
    return x if held is None else held


def _with_switched_squares(
    problem: Problem, switches: dict[int, Switch], start: Floats, run: Run
) -> Problem:
    """Refactor the objective so that the on/off variables in `switches` get single squares.

    Perspective cuts need those. The continuous optimum says which variables matter most.
    """
    switched, lp = np.array(list(switches)), problem.linear
    if (np.diff(problem.hessian.indptr)[switched] <= 1).all() or problem.concave.any():
        return problem
    x = _briefly(problem, _without_integrality(lp), start, run)
    return binaries.with_diagonal_apart(problem, switched, start if x is None else x)


def _briefly(problem: Problem, lp: LinearProgram, start: Floats, run: Run) -> Floats | None:
    """Return the best point, if any, that a few LPs find for `problem` with linear part `lp`."""
    brief = replace(run.inner(), max_iterations=_BRIEF)
    return minimise(replace(problem, linear=lp), start, brief).x


def _without_integrality(lp: LinearProgram) -> LinearProgram:
    return replace(lp, integer=np.zeros_like(lp.integer))
