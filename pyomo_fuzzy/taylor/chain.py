"""The solving chain: which attempts a program gets, and in what order.

`Features` works out on demand what kind of program it is, and `SolvingChain` yields the attempts.
The engine takes them one at a time, and stops at the first that proves a status. So whatever
follows a `yield` is reached only if nothing is proved yet, and may ask the verifier for the best
result so far.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.util import find_spec
from typing import TypeVar

import numpy as np

from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.backends.protocol import Backend
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear_forms import absolutes_in_use, whole_squares
from pyomo_fuzzy.programs.propagation import Box, implied_box
from pyomo_fuzzy.programs.terms import Curve, NonlinearTerm, Opaque
from pyomo_fuzzy.taylor import bridges, methods
from pyomo_fuzzy.taylor.direct import by_ipopt, find_native_ray, solve_natively
from pyomo_fuzzy.taylor.methods import MOST_SIGNS, Attempt, Separable
from pyomo_fuzzy.taylor.nonconvex.branching import globally_minimise
from pyomo_fuzzy.taylor.nonconvex.lifting import Ranged, split_with_ranges
from pyomo_fuzzy.taylor.paper import published_loop
from pyomo_fuzzy.taylor.presolve import guessed_cutoff, presolve
from pyomo_fuzzy.taylor.proof.verifier import Verifier
from pyomo_fuzzy.taylor.run import LARGE, Bridge, Run, Solution, Solve, Status, Termination
from pyomo_fuzzy.taylor.separable.separation import as_norm, separate
from pyomo_fuzzy.taylor.standard_form import NotConvex

# The most products in the rows of a continuous model that gets a global search.
_MOST_PRODUCTS = 2000
# Coupled variables per concave square, above which chords beat spatial branching.
_MOSTLY_CONVEX = 5
# Up to this many squares, spatial branching is as quick as chords, and more reliable.
_FEW_SQUARES = 24
_MANY_SADDLES = 200  # non-convex products from which it takes seconds to prepare a global search
# The most variables of a cone that spatial branching takes as a norm, not as products.
_SMALL_CONE = 10
_OPAQUE = (
    "{place} has the term {term}, which is an external function, or is not smooth. "
    'TransformationFactory("fuzzy.rank") gives the crisp model, for a solver that takes it.'
)
_USE_NATIVE = (
    ' With integers, such a model needs a solver of its own: use method="native" with '
    'solver="scip", for example. TransformationFactory("fuzzy.rank") gives the crisp model for '
    "any other."
)

Built = TypeVar("Built")

_CHORD_ROUNDS = 25  # MILPs after which chords gain little, as where the objective is flat on a face
_MOST_DESCENTS = 4  # restarts from a better point that the verifier found beside a claimed optimum
# The terminations of the tangent method after which a search by cases may still close the gap.
_STALLS = (Termination.STALLED, Termination.NO_RAY, Termination.CLOSED)
# The method for a part of a solve: as "tangent", with no cases and no search for duals.
_PART = "part"

Attempts = Iterator[Attempt]


def _or_obstacle(build: Callable[[], Built]) -> Built | NotConvex:
    """Return `build()`, or the `NotConvex` that it raises.

    Whether a program has a convex form is found out by building that form.
    """
    try:
        return build()
    except NotConvex as obstacle:
        return obstacle


class Features:
    """The properties and reformulations of `bridge.program`, each computed when first used.

    Without `may_branch`, the reformulations add no binaries and no cones.
    """

    def __init__(self, bridge: Bridge, run: Run, may_branch: bool = True) -> None:
        """Describe `bridge.program`. Only with `may_branch` may reformulations add binaries.

        The same goes for cones. `run` solves the LPs that find the ranges of variables.
        """
        self.bridge, self.program = bridge, bridge.program
        self._run, self._may_branch = run, may_branch
        self.has_integers = bool(bridge.program.integer.any())

    @cached_property
    def plain(self) -> Bridge:
        """The program with its absolute values as variables, wherever that is exact.

        Each |y| becomes a variable u ≥ ±y, with a binary for the sign of y if that is needed and
        `_may_branch` allows binaries.
        """
        run = self._run if self._may_branch else None
        return self.bridge.then(bridges.without_absolutes(self.program, run))

    @cached_property
    def smooth(self) -> Bridge:
        """The program as a local method needs it.

        Absolute values become variables where that takes no binary, and a root such as √x adds the
        bound x ≥ 0. Raises `Unsupported` for a term with no smooth formula.
        """
        self.require_formulas()
        bridge = self.bridge.then(bridges.without_absolutes(self.program))
        return bridge.then(bridges.within_domains(bridge.program))

    @cached_property
    def conic(self) -> Bridge:
        """The program with each quadratic row ‖y‖² ≤ r² written as the cone ‖y‖ ≤ r.

        It starts from `plain`, in which absolute values are variables, and is `plain` itself if
        there is no such row or `_may_branch` is off.
        """
        cones = bridges.as_cones(self.plain.program, self._run) if self._may_branch else None
        return self.plain.then(cones)

    @cached_property
    def separable(self) -> Separable | None:
        """The separable form, if the rows are convex as they stand or as cones; else None.

        That form is an LP plus norms and functions of one linear form each. It is tried on `plain`
        (absolute values as variables), and then on `conic` (also rows ‖y‖² ≤ r² as norms).
        """
        separated = _or_obstacle(lambda: separate(self.plain.program, self._run))
        if not isinstance(separated, NotConvex):
            return Separable(self.plain, separated)
        if self.conic is self.plain or self._has_general_terms:
            return None
        separated = _or_obstacle(lambda: separate(self.conic.program, self._run))
        return None if isinstance(separated, NotConvex) else Separable(self.conic, separated)

    @property
    def has_many_saddles(self) -> bool:
        """Whether the objective is far from convex, in a way that takes no eigenvalues to see.

        It counts the negative squares, and the products w·xᵢ·xⱼ with w² > 4·|qᵢ·qⱼ|, where q is the
        weight of a variable's square. Each of those alone makes the Hessian non-convex.
        """
        terms, costs = self.program.terms, self.program.sense * self.program.objective
        if len(terms.pairs) < _MANY_SADDLES:
            return False
        (i, j), weights = terms.pairs.T, costs[1 : terms.first_nonlinear]
        squares = sums(i, weights * (i == j), terms.variables)
        is_outweighed = np.where(i == j, weights < 0, weights**2 > 4 * abs(squares[i] * squares[j]))
        return bool(is_outweighed.sum() >= _MANY_SADDLES)

    @property
    def is_convex(self) -> bool:
        """Whether the objective and the rows are convex, integers aside."""
        return self.separable is not None and not self.separable.problem.concave.any()

    @property
    def is_convex_qp(self) -> bool:
        return self.separable is not None and self.separable.problem.is_convex_qp

    @property
    def has_chords(self) -> bool:
        """Whether there is a separable form in which each concave square has a finite range."""
        return self.separable is not None and self.separable.problem.squares.has_ranges

    @property
    def suits_chords(self) -> bool:
        """Whether to try chords (secants) under the concave squares before spatial branching.

        Chords need few MILPs where each concave square is of one variable, or where the concave
        squares are few beside the variables of the Hessian's indefinite blocks (`spans` > 0). They
        are also preferred where squares of linear forms have got variables of their own (`lifted`).
        """
        if self.separable is None or not self.has_chords:
            return False
        separated, problem = self.separable.separated, self.separable.problem
        if separated.lifted:
            return True
        is_nonlinear = problem.has_nonlinear_rows and not problem.linear.integer.any()
        if is_nonlinear or len(problem.squares) <= _FEW_SQUARES:
            return False
        concave, in_blocks = problem.squares.weight < 0, (separated.spans > 0).sum()
        of_one_variable = (np.diff(problem.squares.forms.indptr)[concave] == 1).all()
        mostly_convex = in_blocks > _MOSTLY_CONVEX * (concave.sum() + 1)
        return bool(of_one_variable or mostly_convex or not in_blocks)

    @cached_property
    def relaxed(self) -> CrispProgram | None:
        """The program with each nonlinear equality relaxed to its convex inequality, or None.

        It is None unless the result has convex rows, and a finite range for each concave square of
        the objective (`has_chords`).
        """
        if (program := bridges.with_costs_relaxed(self.program)) is None:
            return None
        return program if Features(Bridge(program), self._run).has_chords else None

    @cached_property
    def _split(self) -> Ranged | NotConvex:
        """The program as a convex part plus products of bounded variables, or why it is not so.

        If rows ‖y‖² ≤ r² are cones of few variables, the version that has them as norms (`conic`)
        is tried before the one that keeps their products (`plain`).
        """
        program, added = self.plain.program, len(self.plain.program.terms.nonlinear)
        cones = self.conic.program.terms.nonlinear[added:]
        if cones and max(len(cone.columns) for cone in cones) <= _SMALL_CONE:
            ranged = _or_obstacle(lambda: split_with_ranges(self.conic.program, self._run.inner()))
            if not isinstance(ranged, NotConvex):
                return ranged
        return _or_obstacle(lambda: split_with_ranges(program, self._run.inner()))

    @cached_property
    def products(self) -> Ranged | None:
        """The input for spatial branching, or None if that does not apply.

        The input is the program split into a convex part and products xᵢ·xⱼ, with finite bounds on
        their factors. It applies if nothing else is non-convex, unless a continuous program has
        thousands of products in its rows.
        """
        program = self.plain.program
        in_rows = np.unique(program.rows.indices) < program.terms.first_nonlinear
        is_vast = in_rows.sum() > _MOST_PRODUCTS and (~program.row_is_linear).sum() > 10
        if self._has_general_terms or (is_vast and not program.integer.any()):
            return None
        return None if isinstance(self._split, NotConvex) else self._split

    @cached_property
    def has_few_signs(self) -> bool:
        """Whether a global method applies once a few absolute values are given their signs.

        These are the |y| that could not be replaced by variables. Each choice of signs is a case,
        and the first case is tested: it must have a separable form, or suit spatial branching.
        """
        if not 0 < len(absolutes_in_use(program := self.plain.program)) <= MOST_SIGNS:
            return False
        case = Features(Bridge(methods.by_signs(program, np.empty(0))[0]), self._run)
        return case.separable is not None or case.products is not None

    @cached_property
    def _nonlinear(self) -> dict[int, NonlinearTerm]:
        """The terms in use that are neither linear nor quadratic, by their nonlinear term number.

        They are those of `plain`, in which absolute values are variables. A square of a linear form
        that was not multiplied out counts as quadratic.
        """
        terms, used = self.plain.program.terms, np.flatnonzero(self.plain.functions.used).tolist()
        squares = whole_squares(terms)
        return {k: terms.nonlinear[k] for k in used if terms.first_nonlinear + k not in squares}

    @property
    def is_quadratic(self) -> bool:
        return not self._nonlinear

    @cached_property
    def _has_general_terms(self) -> bool:
        """Whether some nonlinear term is neither quadratic, nor a curve, nor a norm."""
        return not all(isinstance(t, Curve) or as_norm(t) for t in self._nonlinear.values())

    def require_formulas(self) -> None:
        """Raise `Unsupported` if the program uses a term that has no smooth formula."""
        functions = self.bridge.functions
        for k in np.flatnonzero(functions.used).tolist():
            if isinstance(self.program.terms.nonlinear[k], Opaque):
                raise Unsupported(_OPAQUE, functions.origin_using(k), k)

    def unsupported(self) -> Unsupported:
        """Return the error for a program with integers that no method takes.

        It names what stands in the way of spatial branching, which is the widest method.
        """
        cause = self._split
        assert isinstance(cause, NotConvex)
        return Unsupported(cause.reason + _USE_NATIVE, cause.origin, cause.term, cause.columns)


@dataclass(frozen=True, eq=False)
class SolvingChain:
    """Chooses the attempts for one solve.

    Attributes:
        method: One of the user's methods, or "auto".
        verifier: Has the results of the attempts so far.
        solve: The whole engine, `solve_program`, for the methods that solve other programs.
    """

    method: str
    run: Run
    verifier: Verifier
    solve: Callable[[CrispProgram, Floats, Run, str], Solution]

    def attempts(self, given: CrispProgram, model: Features, box: Box) -> Attempts:
        """Yield the attempts (a method on a reformulation) for the user's `method`, in order.

        The caller verifies each one before it asks for the next, and stops at a proof.

        Args:
            given: The program as it came in.
            model: The properties and reformulations of that program after presolve.
            box: Lower and upper bounds that hold at every feasible point of the presolved program.
        """
        if self.method == "paper":
            yield self._paper(given, model)
        elif self.method == "native":
            yield from self._natively(model, self.run.backend)
        elif self.method == "local" or (self.method == "direct" and not model.is_convex_qp):
            yield from self._locally(model)
        else:
            if self.run.deadline.is_finite and model.has_many_saddles and given.row_is_linear.all():
                yield Attempt(model.bridge, methods.by_first_vertices)
            for version in self._versions(model, box):
                if version.is_convex:
                    yield from self._convex(version)
                # A point that violates a row shows that a cone was not exact.
                if not version.is_convex or self.verifier.best.termination is Termination.VIOLATED:
                    yield from self._globally(version)
                    yield from self._last_resort(version)

    def for_duals(self, model: Features) -> Attempts:
        """Yield attempts that find duals for a continuous optimum which came without any.

        That happens after spatial branching, or where a reformulation added binaries. A few local
        steps are tried first, and then a linearisation that keeps the norms. `model` has the
        reformulations of the presolved program.
        """
        if self._lacks_duals(model):
            yield Attempt(model.smooth, methods.by_polishing, self.verifier.best.x)
        if self._lacks_duals(model):
            method = partial(methods.by_taylor_duals, solve=self._engine(_PART))
            yield Attempt(model.conic, method, self.verifier.best.x)

    def _versions(self, model: Features, box: Box) -> Iterator[Features]:
        """Yield the model, but first, where it helps, a version presolved under a guessed cutoff.

        That narrows a variable which only its cost keeps from a far bound. If the best value then
        lies above the guess, that value is a sure cutoff for the second version.

        A cutoff is an upper bound on the optimal value. `box` has lower and upper bounds on the
        model's variables, from which it is guessed.
        """
        is_linear = not len(model.program.nonlinear_columns)
        cutoff = math.inf if is_linear else guessed_cutoff(model.program, box)
        if cutoff < math.inf and (model.plain.program.integer.any() or not model.is_convex):
            if near := self._below(model, cutoff):
                yield near
                if self.verifier.best.value <= cutoff:
                    return
            model = self._below(model, self.verifier.best.value) or model
        yield model

    def _convex(self, model: Features) -> Attempts:
        """Yield the attempts for a model that is convex, integers aside, the cheapest first.

        They are Newton steps from the last optimum of a series; PIQP, for a large QP or
        `method="direct"`; outer approximation by tangents; and, if that stalls with integers,
        branching on the costliest one. A solve that is itself such a branch (`_PART`) does not
        branch again.
        """
        verifier, convex = self.verifier, model.separable
        assert convex is not None
        bridge, problem = convex.bridge, convex.problem
        if problem.is_convex and convex.has_last_face(self.run):
            yield Attempt(bridge, convex.by_last_face)
        is_large_qp = model.is_convex_qp and not problem.is_linear and self._is_large(bridge)
        if self.method == "direct" or is_large_qp:
            yield Attempt(bridge, convex.by_piqp)
        yield Attempt(bridge, convex.by_tangents, verifier.last_point)
        has_cases = bridge.program.integer.any() and verifier.best.x is not None
        if verifier.best.termination in _STALLS and has_cases and self.method != _PART:
            cases = partial(methods.by_cases, divide=methods.by_dearest_integer)
            yield Attempt(bridge, partial(cases, solve=self._engine(_PART)), verifier.best.x)

    def _globally(self, model: Features) -> Attempts:
        """Yield the global methods that apply to a non-convex model, the likeliest first.

        They are MILPs with chords (secants) under the concave squares; a search for a ray, if such
        a square has no finite range; the relaxation of nonlinear equalities to inequalities;
        spatial branching on products of variables; and one case for each choice of signs of the
        absolute values.
        """
        verifier, separable = self.verifier, model.separable
        if separable and model.suits_chords:
            yield Attempt(separable.bridge, separable.by_tangents, most_lps=_CHORD_ROUNDS)
        elif separable and not model.has_chords:
            yield Attempt(separable.bridge, separable.by_rays)
        elif not separable and model.relaxed:
            method = partial(methods.by_relaxation, relaxed=model.relaxed, solve=self._engine())
            yield Attempt(model.bridge, method)
        if model.products:
            noise = partial(verifier.noise, model.plain)
            tree = partial(globally_minimise, products=model.products, noise=noise)
            yield Attempt(model.plain, tree, verifier.best.x)
        has_had_its_turn = model.is_convex or (model.products and model.suits_chords)
        if separable and model.has_chords and not has_had_its_turn:
            # Chords can prove a ray, and sometimes close a gap that the tree's budget left open.
            most = _CHORD_ROUNDS if model.products else None
            yield Attempt(separable.bridge, separable.by_tangents, verifier.best.x, most)
        if model.has_few_signs:
            cases = partial(methods.by_cases, divide=methods.by_signs, solve=self._engine())
            yield Attempt(model.plain, cases)

    def _last_resort(self, model: Features) -> Attempts:
        """Yield the attempts for a model that no global method has settled.

        A continuous one gets a local search. One with integers, to which none applied, gets SCIP if
        the user has named no solver, and else raises `Unsupported`.
        """
        if self.verifier.last_termination is Termination.ITERATIONS:
            return
        if not model.has_integers:
            yield from self._locally(model)
            yield from self._past_saddles(model)
        elif not (model.has_chords or model.products or model.has_few_signs):
            may_choose = self.method == "auto" and not model.is_quadratic
            if (backend := self.run.global_backend() if may_choose else None) is None:
                raise model.unsupported()
            yield from self._natively(model, backend)

    def _past_saddles(self, model: Features) -> Attempts:
        """Yield attempts to improve a local optimum by fixing one factor of each product.

        It is for products that spatial branching does not take, since the other factor is
        unbounded.

        The fixed factor is a bounded one, tried at values across its range. If the best point is
        then not known to be a local optimum, a local search starts from it.
        """
        program, local = model.bridge.program, self.verifier.best
        if local.x is None or not model.is_quadratic or model.products or self.method == _PART:
            return
        if len(factors := methods.shared_factors(program, box := implied_box(program))):
            method = partial(methods.by_holding, factors=factors, box=box)
            yield Attempt(model.bridge, partial(method, solve=self._engine(_PART)), local.x)
            if not self.verifier.best.status.is_solved:
                yield Attempt(model.smooth, methods.by_local_lps, self.verifier.best.x)

    def _locally(self, model: Features) -> Attempts:
        """Yield local searches by LPs or Ipopt; "auto" turns to the other if one fails.

        Each is restarted from any better point that the verifier finds nearby.
        """
        verifier = self.verifier
        has_ipopt = self.method == "direct" or (self.method == "auto" and find_spec("casadi"))
        searches = [methods.by_local_lps, by_ipopt] if has_ipopt else [methods.by_local_lps]
        if self.method == "direct" or self._is_large(model.bridge):
            searches.reverse()
        for method in searches:
            if not verifier.best.status.is_solved:
                start = verifier.best.x if method is methods.by_local_lps else None
                yield Attempt(model.smooth, method, start)
            for _ in range(_MOST_DESCENTS):
                if verifier.last_termination is Termination.DOWNHILL:
                    yield Attempt(model.smooth, method, verifier.last_point)
            if method is by_ipopt and not verifier.best.status.is_solved:
                yield Attempt(model.smooth, methods.by_polishing, verifier.last_point)

    def _natively(self, model: Features, backend: Backend) -> Attempts:
        """Yield attempts that hand the whole model to `backend`, and polish its point or ray.

        `backend` is a solver of nonlinear programs, such as SCIP. If it converges and the verifier
        still finds a gap, it runs once more with a tighter feasibility tolerance (`strict`).
        """
        model.require_formulas()
        for strict in (False, True):
            yield Attempt(model.bridge, partial(solve_natively, strict=strict), backend=backend)
            has_converged = self.verifier.last_termination is Termination.CLOSED
            if self.verifier.last_termination is Termination.RAY:
                method = partial(find_native_ray, solve=self._engine("tangent"))
                yield Attempt(model.bridge, method, backend=backend)
            elif self.verifier.last_point is not None:
                yield Attempt(model.smooth, methods.by_polishing, self.verifier.last_point)
            if not has_converged:  # else only its tolerance on the rows has left a gap
                return

    def _paper(self, given: CrispProgram, model: Features) -> Attempt:
        """Return the attempt that runs the published loop on the `given` program, not presolved.

        That is Khalifa's loop: linearise the objective, and move to the LP's solution. `model`, the
        presolved program, only tells whether the objective is convex and whether the default method
        could solve it.
        """
        try:
            solvable = model.separable is not None and model.plain is model.bridge
        except Unsupported:
            solvable = False
        loop = partial(published_loop, convex=solvable and model.is_convex, solvable=solvable)
        return Attempt(Bridge(given), partial(loop, solve=self._engine("tangent")))

    def _below(self, model: Features, cutoff: float) -> Features | None:
        """Presolve the model again, keeping only the points of objective value up to `cutoff`.

        Returns None if that changes nothing.
        """
        near = presolve(model.program, cutoff).bridge
        if near.program is model.program:
            return None
        return Features(model.bridge.then(near), self.run)

    def _lacks_duals(self, model: Features) -> bool:
        """Return whether a continuous optimum has no duals yet, and there is time to find them."""
        best = self.verifier.best
        is_due = best.status is Status.OPTIMAL and not model.has_integers and self.method != _PART
        return is_due and best.duals is None and not self.run.deadline.has_passed

    def _engine(self, method: str = "") -> Solve:
        """Return the whole engine as a function, with this `method` or else the chain's."""
        return lambda program, start, run: self.solve(program, start, run, method or self.method)

    def _is_large(self, bridge: Bridge) -> bool:
        """Return whether "auto" should try PIQP or Ipopt before any LP."""
        return self.method == "auto" and sum(bridge.program.linear_part.matrix.shape) >= LARGE
