"""The local method: Taylor LPs in a trust region, with Newton steps on the faces that they find.

This is SLQP (Byrd, Gould, Nocedal and Waltz, 2004). Each round:
    1. expands the objective and the rows, and solves that LP with penalised slacks, within a box;
    2. takes Newton steps on the LP's face (its active set), which supply the curvature;
    3. keeps a step if the merit, the objective plus the penalised violation, falls as predicted.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Matrix, largest, refill, row_numbers, sums
from pyomo_fuzzy.backends.protocol import Answer
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor import trust_region
from pyomo_fuzzy.taylor.functions import Functions, Point, Slopes
from pyomo_fuzzy.taylor.proof import first_order
from pyomo_fuzzy.taylor.proof.first_order import unit_steps, violations
from pyomo_fuzzy.taylor.run import Candidate, Run, Step, Termination, why_cut_short
from pyomo_fuzzy.taylor.trust_region import Factored, Model, Vertex, best_step, solve_lp

_NEWTON_STEPS = 12  # the most Newton steps after one LP
_FIRST_RADIUS = 0.5  # of the LP's trust region, in unit steps
_FIRST_PENALTY, _MOST_PENALTY = 10.0, 1e12  # on a row's violation
_HIGH_PENALTY = 1e6  # for a restart, after the objective has led a search to an infeasible point
_PENALTY_CUTS = 12  # the most times that one search lowers its penalty
_CORRECTIONS = 4  # the most second-order corrections of one step
_MOST_IDLE = 4  # LPs in a row that predict no gain, after which a search ends
_DRIFT, _RUNAWAY = 1e3, 1e15  # times the start's size, from which a point has drifted or diverged
_NUDGES = (1e-2, 1e-1, 0.5, 1.0)  # how far each restart lies from the start, in unit steps

_DRIFTED = "The variables keep growing, so the model may be unbounded. Give the variables bounds."


def locally_minimise(
    functions: Functions, start: Floats, run: Run, restart: bool = False
) -> Candidate:
    """Search for a local optimum from `start`, at which every function must be defined.

    With `restart`, a search that fails begins again from points nearby. So does one that never
    leaves `start`, which may be a saddle. `functions` evaluates the program's objective and rows.
    Each search is by LPs in a trust region, with Newton steps.
    """
    steps, rng = list[Step](), np.random.default_rng(0)
    best = _Descent(functions, start, run, steps, _FIRST_PENALTY).minimise()
    for nudge in _NUDGES if restart else ():
        has_failed = best.termination is Termination.KINK or math.isinf(best.value)
        # A start at which the slopes vanish may be a saddle, and no minimum.
        has_stayed = nudge == _NUDGES[0] and best.x is not None and np.allclose(best.x, start)
        if not (has_failed or has_stayed) or run.exhausted(steps):
            break
        if not functions.undefined_terms(x := nudged(functions.program, start, nudge, rng)):
            penalty = _FIRST_PENALTY if best.value < math.inf else _HIGH_PENALTY
            other = _Descent(functions, x, run, steps, penalty).minimise()
            gains = best.value - other.value > tol.LOCAL_GAIN * abs(other.value) + tol.RESIDUE
            best = other if gains or other.is_local > best.is_local else best
    return replace(best, steps=tuple(steps), method="local")


class _Descent:
    """One run of the local method from one start. It appends its iterations to `steps`.

    Attributes:
        point: The current iterate. `slopes` and `model` are taken there.
        scales: For each function, the factor that makes its first gradient about 1.
        units: For each variable, the length of a unit step.
        box: The radius of the LP's trust region. `ball` is that of the Newton steps.
        penalty: The weight of the rows' violations in the merit.
    """

    def __init__(
        self, functions: Functions, x: Floats, run: Run, steps: list[Step], penalty: float
    ) -> None:
        """Start at `x`, and scale each function so that its largest slope there is about 1.

        Args:
            functions: Evaluates the objective and the rows, which must have slopes at `x`.
            x: The start, shape (n,).
            run: The LP solver and the limits.
            steps: The log of iterations, which is appended to.
            penalty: The first weight of the rows' violations in the merit function.
        """
        self.functions, self.program = functions, functions.program
        self.run, self.steps = run, steps
        slopes = functions.slopes(x)
        assert slopes is not None
        jacobian = slopes.jacobian
        sizes = jacobian.data * unit_steps(self.program, x)[jacobian.indices]
        norms = largest(row_numbers(jacobian), sizes, jacobian.shape[0])
        point = functions.at(x)
        sizes = np.maximum(point.sizes, np.append(0.0, violations(self.program, point)))
        norms = np.maximum(norms, tol.ROW_FLOOR * np.minimum(sizes, 1.0))
        self.scales = 1 / np.where(norms > 0, norms, 1.0)
        self.box, self.ball = _FIRST_RADIUS, _FIRST_RADIUS * math.sqrt(len(x))
        self.penalty, self._penalty_cuts = penalty, 0
        self._first_size = 1 + abs(x).max()
        self._move_to(point, slopes)

    def _move_to(self, point: Point, slopes: Slopes) -> None:
        """Make `point` the current iterate, and build the scaled linear model there.

        `slopes` is the Jacobian at `point`, with the objective in row 0. The model's variable is
        the step from `point`, divided by `units` (each variable's typical size), and each function
        is multiplied by its entry of `scales`.
        """
        program, jacobian, scales = self.program, slopes.jacobian, self.scales
        self.point, self.slopes, self.units = point, slopes, unit_steps(program, point.x)
        factors = scales[row_numbers(jacobian)] * self.units[jacobian.indices]
        entries, first = jacobian.data * factors, jacobian.indptr[1]
        rows = entries[first:], jacobian.indices[first:], jacobian.indptr[1:] - first
        gradient = sums(jacobian.indices[:first], entries[:first], len(point.x))
        matrix = Matrix(rows, shape=(len(scales) - 1, len(point.x)))
        limits = scales[1:] * (np.array([program.row_lower, program.row_upper]) - point.values[1:])
        bounds = (np.array([program.lower, program.upper]) - point.x) / self.units
        self.model = Model(gradient, matrix, *limits, *bounds)

    def minimise(self) -> Candidate:
        """Iterate until the point is stationary, stalls or diverges, or a limit is reached.

        Each round solves the trust-region LP, and then takes Newton steps on its active set.
        `spent` says that they predict next to no gain, and `stuck` that their trust radius (`ball`)
        has collapsed. `scales[0]` is the objective's scale factor.
        """
        idle = 0
        while not (limit := self.run.exhausted(self.steps)):
            centre, vertex = self.point.x, self._solve_steered()
            if isinstance(vertex, Answer):
                if vertex.cut_short:
                    return self._candidate(*why_cut_short(vertex))
                return self._candidate(Termination.UNSETTLED)
            spent = self._descend(vertex)
            lp, value = partial(self.program.taylor_lp, centre), self.point.values[0]
            self.run.record(self.steps, Step(centre, self.point.x, value, -math.inf, lp))
            stuck = self.ball < tol.SOLVE_ERROR
            if (spent or stuck) and (duals := self._proving_duals(vertex)) is not None:
                return replace(self._candidate(Termination.STATIONARY), duals=duals, is_local=True)
            is_far = abs(self.point.x).max() > _RUNAWAY * self._first_size
            is_boxed = np.isfinite(self.program.upper - self.program.lower).all()
            if not is_boxed and (is_far or value * self.scales[0] < -1e40):
                # Far out, a step leaves a nonlinear row by a share of its terms.
                is_near = (violations(self.program, self.point) <= self.point.sizes[1:] / 10).all()
                return self._candidate(Termination.FALLS if is_near else Termination.LOST)
            idle = idle + 1 if spent else 0
            if stuck or idle >= _MOST_IDLE or (spent and (self.point.x == centre).all()):
                termination = Termination.KINK if self._is_feasible() else Termination.LOST
                return self._candidate(termination)
        has_drifted = abs(self.point.x).max() > _DRIFT * self._first_size and self._is_feasible()
        return self._candidate(limit, _DRIFTED if has_drifted else "")

    def _is_feasible(self) -> bool:
        return first_order.is_feasible(self.functions, self.point, self.slopes)

    def _candidate(self, termination: Termination, note: str = "") -> Candidate:
        """Return the current iterate as a candidate, of infinite value if it is infeasible.

        A point at which the objective falls without end (`FALLS`) keeps its value, since so far out
        it is only nearly feasible.
        """
        counts = termination is Termination.FALLS or self._is_feasible()
        value = float(self.point.values[0]) if counts else math.inf
        return Candidate(termination=termination, note=note, x=self.point.x, value=value)

    def _solve_steered(self) -> Vertex | Answer:
        """Solve the trust-region LP, raising the penalty until its step gains enough feasibility.

        Enough is half of the most that any step could gain, or all if the linearised rows can be
        met. If the solver fails, its `Answer` is returned.

        `model` is the program linearised at the iterate, and `box` the radius of the trust region.
        `before`, `after` and `least` are total violations: with no step, with the LP's step, and at
        best.
        """
        model, least = self.model, None
        before = model.violation(0 * model.gradient)
        noise = tol.TIGHT * (self.box + before / 100)
        while True:
            vertex = solve_lp(model, self.box, self.penalty, self.run)
            if isinstance(vertex, Answer) or self.penalty >= _MOST_PENALTY:
                return vertex
            after = model.violation(vertex.step)
            if least is None and vertex.beyond.any() and after > noise:
                nearest = solve_lp(model, self.box, None, self.run)
                least = after if isinstance(nearest, Answer) else model.violation(nearest.step)
            target = math.inf if least is None else least + 0.5 * (before - least) * (least > noise)
            gain = model.merit(0 * vertex.step, self.penalty)
            gain -= model.merit(vertex.step, self.penalty)
            if after <= target + noise and gain >= 0.1 * self.penalty * (before - after - noise):
                return vertex
            self.penalty *= 10

    def _descend(self, vertex: Vertex) -> bool:
        """Step towards the LP's solution `vertex`, and go on by Newton steps on its active set.

        A step is kept if it lowers the merit: the objective plus `penalty` times the violations.
        The first starts from the Cauchy step, and all stay within the radius `ball`. `beyond` is ±1
        for the rows that the LP left violated. Returns whether the predicted gain has become
        negligible.
        """
        factored, beyond = Factored(self.model, vertex.face, self.run), vertex.beyond
        for count in range(_NEWTON_STEPS):
            model = self.model
            duals = self._multipliers(factored, beyond)
            hessian = self._hessian(duals)
            still = 0 * model.gradient
            start, is_full = (still, True) if count else self._cauchy_step(vertex.step, hessian)
            step, factored = best_step(factored, beyond, start, hessian, self.penalty, self.ball)
            promised = model.merit(still, self.penalty) - model.merit(step, self.penalty, hessian)
            if count and promised <= 0:
                return False
            varying = abs(self.point.values[0] - self.program.sense * self.program.objective[0])
            floor = tol.LAST_DIGIT * min(1, self.scales[0]) / 10
            negligible = tol.SPENT * self.scales[0] * varying + floor + self._rounding_error()
            spent = promised <= negligible
            ratio = self._try(step, promised, factored)
            self._resize(step, ratio, None if count else (start, is_full))
            if not count:
                self._lower_penalty(duals, beyond)
            if spent and self._is_feasible():
                return True
            if beyond.any() or self.ball < tol.SOLVE_ERROR or self.run.deadline.has_passed:
                return spent
            factored = Factored(self.model, factored.face, self.run)
        return False

    def _multipliers(self, factored: Factored, beyond: Floats) -> Floats:
        """Estimate the scaled rows' duals by least squares, shape (m,), within ± the penalty.

        `factored` is the active set, and a dual of the wrong sign becomes 0. `beyond`, shape (m,),
        is 1 or −1 for a row that is violated above or below, whose dual is the full penalty.
        """
        model, sides = self.model, factored.face.rows
        duals = factored.multipliers(model.gradient + self.penalty * model.weighted(beyond))
        wrong = (sides * duals > 0) & (model.row_lower < model.row_upper)
        duals = np.clip(np.where(wrong, 0.0, duals), -self.penalty, self.penalty)
        return duals - self.penalty * beyond

    def _hessian(self, duals: Floats) -> Matrix:
        """Return the Hessian of the Lagrangian for scaled `duals`, in the model's units.

        `duals` has shape (m,), and the result (n, n). `scales` has the factors of the objective and
        the rows, and `units` the length of a unit step in each variable.
        """
        hessian = self.functions.hessian(self.slopes.x, duals * self.scales[1:] / self.scales[0])
        units = self.units[row_numbers(hessian)] * self.units[hessian.indices]
        return refill(hessian, self.scales[0] * hessian.data * units)

    def _cauchy_step(self, step: Floats, hessian: Matrix) -> tuple[Floats, bool]:
        """Halve the LP's `step` until the quadratic model keeps a tenth of the linear model's gain.

        The step, shape (n,), is first cut to the trust radius `ball`. `hessian` is the
        Lagrangian's. Returns the step, and whether it is still the full one.
        """
        model, now = self.model, self.model.merit(0 * step, self.penalty)
        share = min(1.0, self.ball / max(float(np.linalg.norm(step)), tol.TINY))
        for _ in range(60):
            linear = now - model.merit(share * step, self.penalty)
            if linear - share**2 * step @ (hessian @ step) / 2 >= 0.1 * linear:
                break
            share /= 2
        return share * step, share == 1

    def _merit(self, point: Point) -> float:
        """Return the scaled objective plus the penalised violations; infinite where undefined.

        `scales` has the factor of the objective, and then those of the rows.
        """
        violation = float(self.scales[1:] @ violations(self.program, point))
        merit = self.scales[0] * point.values[0] + self.penalty * violation
        return float(merit) if np.isfinite(point.values).all() else math.inf

    def _rounding_error(self) -> float:
        """Estimate the rounding error of the merit at the current iterate.

        The merit is the scaled objective plus `penalty` times the violations. So the error is the
        last digit of the objective's terms, and of those of the rows that are violated or nearly
        active.
        """
        model, sizes = self.model, self.scales * self.point.sizes
        near = np.minimum(-model.row_lower, model.row_upper) <= tol.AIMED_FEASIBILITY * sizes[1:]
        return tol.LAST_DIGIT * float(sizes[0] + self.penalty * sizes[1:][near].sum()) + tol.TINY

    def _try(self, step: Floats, promised: float, factored: Factored) -> float:
        """Move by `step` if the merit falls; return the actual gain over the predicted one.

        The merit is the objective plus the penalised violations. A step along the linearised active
        rows leaves the nonlinear ones, so it gets second-order corrections back onto them. The
        ratio is at most 0 if the step is rejected.

        Args:
            step: The move from the iterate, shape (n,), in the model's `units`.
            promised: The fall of the merit that the model predicts.
            factored: The active set, factored for the corrections.
        """
        program, now, noise = self.program, self._merit(self.point), 10 * self._rounding_error()
        best, ratio = None, -math.inf
        expected, total = self.model.matrix @ step, step
        for _ in range(1 + _CORRECTIONS if len(factored.held) else 1):
            x = np.clip(self.point.x + self.units * total, program.lower, program.upper)
            x = np.where(total >= self.model.upper, program.upper, x)  # exactly at the bound
            x = np.where(total <= self.model.lower, program.lower, x)
            with np.errstate(all="ignore"):
                point = self.functions.at(x)
                trial_ratio = (now - self._merit(point) + noise) / (max(promised, 0.0) + noise)
            if not trial_ratio > ratio:
                break
            best, ratio = point, trial_ratio
            if ratio > 0.9:
                break
            drift = self.scales[1:] * (point.values[1:] - self.point.values[1:]) - expected
            total = total + factored.moving_rows_by(-drift)
            if not np.linalg.norm(total - step) <= np.linalg.norm(step):
                break
        if best is None or ratio <= tol.LITTLE or (slopes := self.functions.slopes(best.x)) is None:
            return min(ratio, 0.0)
        self._move_to(best, slopes)
        return ratio

    def _resize(self, step: Floats, ratio: float, cauchy: tuple[Floats, bool] | None) -> None:
        """Update the trust radii: `ball` of the Newton steps, and `box` of the LP.

        Args:
            step: The step just tried, shape (n,).
            ratio: Its actual gain over the predicted one.
            cauchy: If it was the first after an LP, the shortened LP step that it began from, and
                whether that had its full length.
        """
        length, longest = float(np.linalg.norm(step)), float(abs(step).max())
        if ratio >= 0.75:
            self.ball = max(self.ball, 3 * length)
        elif ratio < 0.2:
            self.ball = min(self.ball, length) * (0.5 if ratio > 0 else 0.25)
        if ratio <= 0:
            self.box = min(self.box, max(0.5 * longest, 0.1 * self.box))
        elif cauchy is not None:
            radius = max(1.2 * longest, 1.2 * float(abs(cauchy[0]).max()), 0.1 * self.box)
            self.box = min(radius * (1 + cauchy[1]), self.box * (7 if cauchy[1] else 1))
        self.ball = min(self.ball, 10 * math.sqrt(len(step)))
        self.box = max(min(self.box, self.ball), tol.LEAST_REGION)

    def _lower_penalty(self, duals: Floats, beyond: Floats) -> None:
        """Lower a penalty on violations that is far above the rows' scaled `duals`, shape (m,).

        It would force short steps along nonlinear rows. It stays if the LP left any row violated,
        which `beyond` marks, and is lowered at most `_PENALTY_CUTS` times.
        """
        needed = max(abs(duals).max(initial=0.0), abs(self.model.gradient).max(), tol.RESIDUE)
        if not beyond.any() and self.penalty > 100 * needed and self._penalty_cuts < _PENALTY_CUTS:
            self.penalty = max(10 * needed, self.penalty / 1e3)
            self._penalty_cuts += 1

    def _proving_duals(self, vertex: Vertex) -> Floats | None:
        """Return unscaled duals under which the iterate passes the first-order check, or None.

        Two estimates are tried, each of shape (m,): least squares on the limits that are active at
        the iterate, and the duals of the last LP's solution `vertex`. `scales` has the factors of
        the objective and the rows.
        """
        if not self._is_feasible():
            return None
        functions, sizes = self.functions, self.scales[1:] * self.point.sizes[1:]
        for duals in (trust_region.tight_multipliers(self.model, sizes, self.run), vertex.duals):
            unscaled = duals * self.scales[1:] / self.scales[0]
            hessian = functions.hessian(self.slopes.x, unscaled)
            if first_order.is_stationary(functions, self.point, self.slopes, unscaled, hessian):
                return unscaled
        return None


_INSIDE = 1e-2  # how far a start is moved off its bounds, in unit steps
_MOST_DRAWS = 50  # tries to find a start at which every term is defined


def first_point(functions: Functions, start: Floats) -> Floats:
    """Return a point near `start`, within the bounds, at which every term has a slope.

    A NaN gets a value, and a given value is kept if it can be. Raises `Unsupported` if no such
    point is found.

    The variables of an undefined term are first moved off their bounds, and then those that had no
    value get random ones.
    """
    program, given = functions.program, np.isfinite(start)
    x = np.clip(np.where(given, start, 0.0), program.lower, program.upper)
    rng, steps = np.random.default_rng(0), unit_steps(program, x)
    span = program.upper - program.lower
    margin = _INSIDE * np.minimum(steps, span)
    for draw in range(_MOST_DRAWS):
        if not (undefined := functions.undefined_terms(x)):
            return x
        numbers = program.terms.first_nonlinear + np.array(undefined)
        columns = np.isin(np.arange(len(x)), program.terms.columns_of(numbers))
        if draw:  # first the edge of the box is left, and then other values are tried
            size = 1.0 if draw == 1 else 10 ** rng.uniform(-2, 3)
            drawn = size * rng.uniform(0.5 if draw < 10 else -1, 1, len(x))
            centre = np.clip(0.0, program.lower, program.upper)
            anywhere = np.nan_to_num(program.lower) + rng.random(len(x)) * np.nan_to_num(span)
            x = np.where(columns & ~given, np.where(np.isfinite(span), anywhere, centre + drawn), x)
        x = np.where(columns, np.clip(x, program.lower + margin, program.upper - margin), x)
    if np.isfinite(functions.at(x).values).all():  # a kink, as a norm has at 0
        nearby = x + margin * rng.uniform(0.5, 1, len(x))
        if not functions.undefined_terms(nearby := np.clip(nearby, program.lower, program.upper)):
            return nearby
    raise Unsupported(
        "{place}: the term {term} is undefined at the start, which is outside the function's "
        "domain. Give {variables} values or bounds for which it is defined.",
        functions.origin_using(undefined[0]),
        undefined[0],
        program.terms.nonlinear[undefined[0]].columns,
    )


def nudged(program: CrispProgram, x: Floats, size: float, rng: np.random.Generator) -> Floats:
    """Return a random point within `size` unit steps of `x`, and within the bounds.

    A variable's unit step is |x|, but at least 1 or its range, whichever is less.
    """
    other = x + size * unit_steps(program, x) * rng.uniform(-1, 1, len(x))
    other = np.where((other < program.lower) | (other > program.upper), 2 * x - other, other)
    return np.clip(other, program.lower, program.upper)
