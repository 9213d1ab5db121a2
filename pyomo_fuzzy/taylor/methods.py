"""An `Attempt`, and the methods that are too short for a module of their own.

A method takes a `Bridge`, a start in its variables and a `Run`, and returns a `Candidate`. Most of
those here prepare a program for another module's search, or for the whole engine, which they get as
`solve`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, padded
from pyomo_fuzzy.backends.protocol import Backend
from pyomo_fuzzy.errors import MissingDependencyError, Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_in_use, residuals, with_signs, with_signs_at
from pyomo_fuzzy.programs.propagation import Box, implied_box
from pyomo_fuzzy.programs.terms import Opaque
from pyomo_fuzzy.taylor.direct import interior_point
from pyomo_fuzzy.taylor.functions import objective_hessian
from pyomo_fuzzy.taylor.local import first_point, locally_minimise
from pyomo_fuzzy.taylor.newton import Face, refine
from pyomo_fuzzy.taylor.proof.diagnosis import find_concave_ray, never_attained
from pyomo_fuzzy.taylor.proof.first_order import allowed_gap, is_feasible, unit_steps
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.run import (
    EMPTY,
    Bridge,
    Candidate,
    Run,
    Solve,
    Status,
    Step,
    Termination,
    cut_to,
    within,
)
from pyomo_fuzzy.taylor.separable.scaling import Scaling, choose_scaling
from pyomo_fuzzy.taylor.separable.separation import Separated, as_norm
from pyomo_fuzzy.taylor.standard_form import Problem
from pyomo_fuzzy.taylor.tangent import minimise, minimise_with_integers

_CONVEXIFIED = (
    "The objective has curvature of the wrong sign, of the size of rounding errors. The plan is "
    "the optimum of the nearest convex objective."
)

_POLISHING = 30  # the most LPs that polish another method's point
# For a quick first point: the most LPs, the share of the time, and a MILP's gap.
_FIRST_LPS, _FIRST_SHARE, _FIRST_GAP = 5, 0.5, 0.05


class Separable:
    """A program with convex rows in separable form, and the methods that solve it scaled."""

    def __init__(self, bridge: Bridge, separated: Separated) -> None:
        """Keep the separable form of `bridge.program`.

        `_key` is where a run's memory holds the last optimum of a problem of this shape.
        """
        self.bridge, self.separated, self.problem = bridge, separated, separated.problem
        self._key = "optimum of {} by {}".format(*self.problem.linear.matrix.shape)

    @cached_property
    def _scaled(self) -> tuple[Scaling, Problem]:
        """The scaling, and the problem after it."""
        scaling = choose_scaling(self.problem, self.separated.spans)
        return scaling, scaling.apply(self.problem)

    def by_tangents(self, bridge: Bridge, start: Floats, run: Run) -> Candidate:
        """Solve by the tangent method: outer approximation by LPs, or by MILPs.

        `start` is a point of the bridge's program, with NaN for no value. If the separable form is
        `lifted`, it has a variable for each squared linear form, and the start gets their values.
        The problem is solved scaled, and the candidate and the log are in the program's units.
        """
        scaling, problem = self._scaled
        start = within(bridge.program, start)
        if self.separated.lifted:
            start = np.append(start, residuals(bridge.program.terms, start))
        if log := run.on_step:
            run = replace(run, on_step=lambda k, step: log(k, scaling.restore_step(step)))
        method = minimise_with_integers if problem.linear.integer.any() else minimise
        return self._restored(method(problem, start / scaling.columns, run), run)

    def by_piqp(self, bridge: Bridge, start: Floats, run: Run) -> Candidate:
        """Solve a convex QP by the interior-point solver PIQP."""
        candidate = interior_point(self._scaled[1], run)
        return self._restored(replace(candidate, method="direct", solver="piqp"), run)

    def by_rays(self, bridge: Bridge, start: Floats, run: Run) -> Candidate:
        """Try to prove the problem unbounded along a direction of negative curvature."""
        return self._restored(find_concave_ray(self._scaled[1], run.inner(), minimise), run)

    def has_last_face(self, run: Run) -> bool:
        """Return whether an earlier solve of the series left an optimum to start from.

        A large LP is not started so, since the simplex method restarts it better.
        """
        return run.in_series and self._key in run.memory and not self.problem.is_large_lp

    def by_last_face(self, bridge: Bridge, start: Floats, run: Run) -> Candidate:
        """Take Newton steps from the last optimum of the series, on its active set, with no LP.

        The candidate is empty unless they reach a proved optimum.

        `run.memory` holds that optimum and its duals, under a key for the problem's shape, and they
        are scaled anew here. `bridge` and `start` are not used.
        """
        (scaling, problem), last = self._scaled, run.memory[self._key]
        lp, x = problem.linear, problem.nearest_in_box(last.x / scaling.columns)
        duals = last.duals / scaling.rows * scaling.objective
        duals[~np.isfinite(np.where(duals > 0, lp.row_lower, lp.row_upper))] = 0.0
        face = Face((x == lp.upper).astype(int) - (x == lp.lower), -np.sign(duals))
        incumbent = Incumbent(problem, run.tolerance)
        for point in refine(problem, x, duals, face, run):
            incumbent.offer_refined(point)
        candidate = incumbent.candidate(Termination.CLOSED) if incumbent.proved() else Candidate()
        return self._restored(replace(candidate, method=last.method, solver=last.solver), run)

    def _convexification_error(self) -> float:
        """Return the most by which the objective lies below its convexified one, in the box.

        With E the difference of the two Hessians, and s the largest |x| that the bounds and rows
        allow, that is at most ½s′|E|s.
        """
        program, n = self.bridge.program, self.bridge.program.terms.variables
        excess = abs(self.problem.hessian[:n, :n] - objective_hessian(program))
        used = np.unique(excess.indices)
        sizes = abs(np.array(implied_box(program))).max(axis=0)[used]
        return float(sizes @ (excess[used][:, used] @ sizes)) / 2

    def _restored(self, candidate: Candidate, run: Run) -> Candidate:
        """Take a candidate on the scaled problem back to the program.

        It also notes an optimum that is never attained, keeps an optimum for the next solve of a
        series, and accounts for an objective that was convexified.
        """
        (scaling, problem), program = self._scaled, self.bridge.program
        if candidate.x is not None and never_attained(problem, run.inner(), minimise):
            candidate = replace(candidate, termination=Termination.NEVER_ATTAINED)
        candidate = replace(scaling.restore(candidate), convex=not problem.concave.any())
        is_closed = candidate.termination is Termination.CLOSED
        if run.in_series and is_closed and candidate.duals is not None:
            run.memory[self._key] = candidate
        candidate = cut_to(program, candidate)
        if self.separated.convexified and candidate.x is not None:
            change = program.sense * program.value(candidate.x) - candidate.value
            bound, note = candidate.bound + change, candidate.note or _CONVEXIFIED
            overstated = change + self._convexification_error()
            return replace(candidate, bound=bound, note=note, overstated=overstated)
        return candidate


@dataclass(frozen=True, eq=False)
class Attempt:
    """One method, to be run on one reformulation of the program.

    Attributes:
        start: In the variables of the program as it came in. By default it is the user's.
        most_lps: The LPs after which the next attempt has its turn.
        backend: The solver, if it is not the run's.
    """

    bridge: Bridge
    method: Callable[[Bridge, Floats, Run], Candidate]
    start: Floats | None = None
    most_lps: int | None = None
    backend: Backend | None = None

    def solve(self, usual_start: Floats, run: Run) -> Candidate:
        """Run the method, and return its candidate in the bridge's variables.

        `usual_start` is the user's start, in the original variables, and is used if the attempt has
        none. If the attempt's own limit `most_lps` stops it, it ends as unsettled, so that the next
        attempt runs.
        """
        start = self.bridge.forward(usual_start if self.start is None else self.start)
        run = replace(run, backend=self.backend or run.backend)
        if self.most_lps is None or self.most_lps >= run.max_iterations:
            return self.method(self.bridge, start, run)
        candidate = self.method(self.bridge, start, replace(run, max_iterations=self.most_lps))
        if candidate.termination is Termination.ITERATIONS:  # this limit is not the user's
            return replace(candidate, termination=Termination.UNSETTLED)
        return candidate


def by_local_lps(bridge: Bridge, start: Floats, run: Run) -> Candidate:
    """Search for a local optimum by trust-region LPs, with restarts if that fails."""
    x = first_point(bridge.functions, start)
    return locally_minimise(bridge.functions, x, run, restart=True)


def by_first_vertices(bridge: Bridge, start: Floats, run: Run) -> Candidate:
    """Find a feasible point quickly, in case time runs out while a global search is prepared.

    It is the best of a few Taylor LPs, each at the last one's vertex, in a share of the time. The
    rows must be linear.
    """
    program, best = bridge.program, Candidate()
    if any(isinstance(term, Opaque) for term in program.terms.nonlinear):  # it has no slopes
        return best
    run = replace(run, deadline=run.deadline.within(_FIRST_SHARE * run.deadline.seconds_left))
    x = np.clip(within(program, start), program.lower, program.upper)
    for _ in range(_FIRST_LPS):
        lp = program.taylor_lp(x)
        if not np.isfinite(lp.cost).all():
            break
        vertex = run.solve_lp(replace(lp, relative_gap=_FIRST_GAP)).x
        if vertex is None or not (value := program.sense * program.value(vertex)) < best.value:
            break
        best, x = Candidate(x=vertex, value=value), vertex
    return best


def by_polishing(bridge: Bridge, start: Floats, run: Run) -> Candidate:
    """Take a few local steps from another method's point, with its integers and signs fixed.

    They give the point its last digits and its duals, and do not count as iterations.

    `start` is that point, and the signs are those of the arguments of absolute values.
    """
    program = bridge.program
    x = np.clip(np.where(program.integer, np.round(start), start), program.lower, program.upper)
    held = with_signs_at(program.with_integers_held(x), absolutes_in_use(program).tolist(), x)
    functions, candidate = Bridge(held).functions, Candidate()
    with suppress(MissingDependencyError, Unsupported):
        brief = replace(run.inner(), max_iterations=_POLISHING)
        candidate = cut_to(program, locally_minimise(functions, first_point(functions, x), brief))
    termination = Termination.STATIONARY if candidate.is_local else Termination.UNSETTLED
    is_local = candidate.is_local and not program.integer.any()
    needs_fixing = bool(program.integer.any()) or len(held.origin) > len(program.origin)
    candidate = replace(
        candidate, termination=termination, is_local=is_local, needs_fixing=needs_fixing
    )
    return replace(candidate, steps=(), method="")


def by_relaxation(
    bridge: Bridge, start: Floats, run: Run, relaxed: CrispProgram, solve: Solve
) -> Candidate:
    """Solve `relaxed`, a relaxation of the program, for a bound and perhaps an optimum.

    Its point counts if it is feasible, or if one LP makes it so: a cost variable that nothing
    presses on may lie above its curve, and the LP puts it there.

    `solve` is the whole engine. That LP is the program with its nonlinear variables fixed. If the
    point stays infeasible, only the bound is returned.
    """
    functions = bridge.functions
    candidate: Candidate = solve(relaxed, start, run)

    def is_feasible_at(x: Floats | None) -> bool:
        return x is not None and is_feasible(functions, functions.at(x), functions.slopes(x, False))

    if candidate.x is not None and not is_feasible_at(candidate.x):
        held = CrispProgram.from_lp(bridge.program.with_nonlinear_fixed(candidate.x))
        candidate = replace(candidate, x=solve(held, candidate.x, run.inner()).x)
    is_final = candidate.termination in (Termination.EMPTY, Termination.SOLVER_LIMIT)
    if is_feasible_at(candidate.x) or is_final:
        return candidate
    return Candidate(bound=candidate.bound, steps=candidate.steps)


def by_taylor_duals(bridge: Bridge, start: Floats, run: Run, solve: Solve) -> Candidate:
    """Find the duals of the optimum `start` at a cone's apex, where no slope gives them.

    They are the duals of the convex program in which all but the norms is linearised there.

    The variables are kept near `start`, and the integers fixed. `solve` is the whole engine. The
    candidate is empty if that program cannot be formed or no method takes it.
    """
    program, terms = bridge.program.with_integers_held(start), bridge.program.terms
    jacobian, steps = terms.jacobian(start), unit_steps(program, start)
    intercepts = Matrix((terms.values(start) - jacobian @ start)[:, None])
    change = sp.hstack([padded(intercepts, terms.first_variable), jacobian], "lil")
    for number, term in enumerate(terms.nonlinear, terms.first_nonlinear):
        if as_norm(term):
            change[[number]] = np.arange(len(terms)) == number
    box = np.clip([start - steps, start + steps], program.lower, program.upper)
    expanded = replace(program, lower=box[0], upper=box[1]).substituted(terms, Matrix(change))
    with suppress(Unsupported):
        if np.isfinite(expanded.functions.data).all():
            duals = solve(expanded, start, run.inner()).duals
            return Candidate(x=start, duals=duals, needs_fixing=True, method="")
    return Candidate(method="")


MOST_SIGNS = 6  # absolute values, up to which a program is divided by their signs
# How many values a factor is fixed at, and the step beside its start, as a share of its range.
_HELD_VALUES, _NEAR = 9, 1e-2
_MOST_CASES = 2**MOST_SIGNS

Divide = Callable[[CrispProgram, Floats], list[CrispProgram]]
"""Programs that together cover the feasible set of one, given a point of it. There may be none."""


def by_cases(bridge: Bridge, start: Floats, run: Run, divide: Divide, solve: Solve) -> Candidate:
    """Solve by dividing the program into cases, each of which goes through the whole engine.

    It is for what spatial branching cannot branch on: the sign of a y that has no finite range, and
    integers whose costs lie too far apart for one LP. A case is scaled anew, and its fixed costs
    are constants. One that is neither proved nor pruned by its bound is divided again.

    `divide(program, start)` returns programs that together cover the feasible set, and `solve` is
    the engine. The result has the best point of any case, and the least bound.
    """
    quiet = replace(run, on_step=None)
    best, least_closed, doubt = EMPTY, math.inf, None
    waiting = [(case, -math.inf) for case in divide(bridge.program, start)]
    for _ in range(_MOST_CASES):
        if not waiting or run.deadline.has_passed:
            break
        case, inherited = waiting.pop()
        solution = solve(case, start, quiet)
        if solution.status is Status.UNBOUNDED:
            return cut_to(bridge.program, solution)
        if solution.termination is Termination.BORDERLINE:
            continue  # a MILP solver would drop such a case too
        best = solution if solution.value < best.value else best
        bound = max(solution.bound, inherited)
        is_beaten = bound >= best.value - allowed_gap(best.value, 0.0, run.tolerance)
        is_open = not (solution.status.is_proved or is_beaten)
        if is_open and (parts := divide(case, start)):
            waiting += [(part, bound) for part in parts]
        else:
            least_closed = min(least_closed, bound)
            doubt = solution.termination if is_open else doubt
    steps: list[Step] = []
    for step in best.steps:
        run.record(steps, step)
    bound = min([least_closed, *(bound for _, bound in waiting)])
    termination = doubt or (Termination.UNSETTLED if waiting else best.termination)
    best = replace(best, termination=termination, bound=bound, steps=tuple(steps), is_local=False)
    return replace(cut_to(bridge.program, best), convex=False, needs_fixing=True)


def shared_factors(program: CrispProgram, box: Box) -> Ints:
    """Choose bounded variables such that fixing them leaves no product of two variables.

    Each product gives its bounded factor that is in most products. The result is empty if some
    product has no factor that is bounded in `box`.
    """
    terms, has_range = program.terms, np.isfinite(box[1] - box[0])
    used = np.unique(program.functions.indices)
    pairs = terms.pairs[used[(used > 0) & (used < terms.first_nonlinear)] - 1]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    counts = np.bincount(pairs.ravel(), minlength=terms.variables)
    scores = np.where(has_range, counts + 1 / (2 + box[1] - box[0]), 0.0)[pairs]
    factors = pairs[np.arange(len(pairs)), scores.argmax(axis=1)] if len(pairs) else used[:0]
    return np.unique(factors if has_range[factors].all() else factors[:0])


def by_holding(
    bridge: Bridge, start: Floats, run: Run, factors: Ints, box: Box, solve: Solve
) -> Candidate:
    """Return the best point found by fixing one factor of each product at trial values.

    With those factors fixed the products are linear, so each trial is solved globally. That escapes
    a point at which no local step gains, since two factors would have to move together.

    Args:
        bridge: Holds the program.
        start: A local optimum, shape (n,). Values just below and above it are tried too.
        run: The LP solver and the limits.
        factors: The columns to fix. They move together, in even steps across their ranges.
        box: Lower and upper bounds on all variables, finite for `factors`.
        solve: The whole engine.
    """
    program, terms, best = bridge.program, bridge.program.terms, Candidate(method="")
    low, high, products = box[0][factors], box[1][factors], np.arange(1, terms.first_nonlinear)
    pairs = np.where(np.isin(terms.pairs[:, :1], factors), terms.pairs, terms.pairs[:, ::-1])
    is_held, target = np.isin(pairs[:, 0], factors), np.arange(len(terms))
    target[products[is_held]] = terms.first_variable + pairs[is_held, 1]
    near = (start[factors] + step * (high - low) for step in (-_NEAR, _NEAR))
    for values in (*np.linspace(low, high, _HELD_VALUES), *near):
        lower, upper, weights = program.lower.copy(), program.upper.copy(), np.ones(len(terms))
        lower[factors] = upper[factors] = np.clip(values, low, high)
        weights[products[is_held]] = lower[pairs[is_held, 0]]
        change = assemble(np.arange(len(terms)), target, weights, (len(terms),) * 2)
        held = replace(program, lower=lower, upper=upper).substituted(terms, change)
        solution = solve(held, start, run.inner())
        if solution.x is not None and solution.value < best.value:
            best = Candidate(x=solution.x, value=solution.value, method="")
    return best


def by_signs(program: CrispProgram, x: Floats) -> list[CrispProgram]:
    """Divide a program into one case for each choice of signs of its absolute values.

    In each case every |y| is y or −y. `x` is not used, and is there to fit `Divide`.
    """
    numbers = absolutes_in_use(program)
    every = product((-1.0, 1.0), repeat=len(numbers)) if len(numbers) else ()
    return [with_signs(program, numbers, np.array(signs)) for signs in every]


def by_dearest_integer(program: CrispProgram, x: Floats) -> list[CrispProgram]:
    """Divide a program in two, at the value in `x` of the free integer that costs most.

    Its cost is the magnitude of its linear coefficient plus that of its Hessian diagonal. The
    result is empty if every integer is fixed.
    """
    lp = program.linear_part
    if not len(free := np.flatnonzero(lp.integer & (lp.lower < lp.upper))):
        return []
    squares = objective_hessian(program).diagonal()
    j = free[np.argmax((abs(lp.cost) + abs(squares))[free])]
    down, up = lp.upper.copy(), lp.lower.copy()
    down[j] = np.clip(np.round(x[j]), lp.lower[j], lp.upper[j] - 1)
    up[j] = down[j] + 1
    halves = (lp.lower, down), (up, lp.upper)
    return [replace(program, lower=a, upper=b, integer=lp.integer & (a < b)) for a, b in halves]
