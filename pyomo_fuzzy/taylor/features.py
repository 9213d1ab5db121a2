"""What a program has, which decides its route. Each feature is worked out on demand."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from pyomo_fuzzy.programs.absolutes import absolutes_in_use
from pyomo_fuzzy.programs.arrays import sums
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve, NonlinearTerm, Opaque
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.residuals import whole_squares
from pyomo_fuzzy.taylor.cases import MOST_SIGNS, by_signs
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.forms.absolutes import without_absolutes
from pyomo_fuzzy.taylor.forms.convex import as_cones, with_costs_relaxed
from pyomo_fuzzy.taylor.products.lifting import Ranged, split_with_ranges
from pyomo_fuzzy.taylor.separable.convex_side import NotConvex
from pyomo_fuzzy.taylor.separable.norms import as_norm
from pyomo_fuzzy.taylor.separable.separation import separate
from pyomo_fuzzy.taylor.separated import Separable
from pyomo_fuzzy.taylor.smooth.start import within_domains

_MOST_PRODUCTS = 2000  # in the rows of a continuous model, for which a global search is begun
_MOSTLY_CONVEX = 5  # convex squares for each concave one, from which chords beat product columns
_FEW_SQUARES = 24  # up to which product columns are as quick, and surer
_MANY_SADDLES = 200  # from which it takes seconds to prepare a global search
_SMALL_CONE = 10  # variables, up to which the tree closes in faster by cuts than by products
_USE_NATIVE = (
    ' With integers, such a model needs a solver of its own: use method="native" with '
    'solver="scip", for example. TransformationFactory("fuzzy.rank") gives the crisp model for '
    "any other."
)

Built = TypeVar("Built")


def _or_obstacle(build: Callable[[], Built]) -> Built | NotConvex:
    """Whether a program has a convex form is found by building that form."""
    try:
        return build()
    except NotConvex as obstacle:
        return obstacle


class Features:
    """Those of `form`. Without `may_branch`, it gets no binaries and no cones."""

    def __init__(self, form: Form, run: Run, may_branch: bool = True) -> None:
        self.form, self.program, self._run, self._may_branch = form, form.program, run, may_branch
        self.has_integers = bool(form.program.integer.any())

    @cached_property
    def plain(self) -> Form:
        """Without absolute values, as far as that goes."""
        run = self._run if self._may_branch else None
        return self.form.then(without_absolutes(self.program, run))

    @cached_property
    def smooth(self) -> Form:
        """For a local method: with no binaries, and with the bounds that roots imply."""
        self.require_formulas()
        form = self.form.then(without_absolutes(self.program))
        return form.then(within_domains(form.program))

    @cached_property
    def conic(self) -> Form:
        """The plain form, with its cones as norms."""
        return self.plain.then(
            as_cones(self.plain.program, self._run) if self._may_branch else None
        )

    @cached_property
    def separable(self) -> Separable | None:
        """The form whose rows are convex, as they stand or as cones."""
        found = _or_obstacle(lambda: separate(self.plain.program, self._run))
        if not isinstance(found, NotConvex):
            return Separable(self.plain, found)
        if self.conic is self.plain or self._has_general_terms:
            return None
        found = _or_obstacle(lambda: separate(self.conic.program, self._run))
        return None if isinstance(found, NotConvex) else Separable(self.conic, found)

    @property
    def has_many_saddles(self) -> bool:
        """Whether the objective is far from convex, in a way that takes no eigenvalues to see."""
        terms, costs = self.program.terms, self.program.sense * self.program.objective
        if len(terms.pairs) < _MANY_SADDLES:
            return False
        (i, j), weights = terms.pairs.T, costs[1 : terms.first_nonlinear]
        squares = sums(i, weights * (i == j), terms.variables)
        is_outweighed = np.where(i == j, weights < 0, weights**2 > 4 * abs(squares[i] * squares[j]))
        return bool(is_outweighed.sum() >= _MANY_SADDLES)

    @property
    def is_convex(self) -> bool:
        """Integers aside."""
        return self.separable is not None and not self.separable.problem.concave.any()

    @property
    def is_convex_qp(self) -> bool:
        return self.separable is not None and self.separable.problem.is_convex_qp

    @property
    def has_chords(self) -> bool:
        """Whether each concave square of a separable form has a finite range."""
        return self.separable is not None and self.separable.problem.squares.has_ranges

    @property
    def suits_chords(self) -> bool:
        """Chords need few MILPs where each concave square is of one variable, or where few are."""
        if self.separable is None or not self.has_chords:
            return False
        separated, problem = self.separable.separated, self.separable.problem
        if separated.lifted:
            return True
        is_curved = problem.has_curved_rows and not problem.linear.integer.any()
        if is_curved or len(problem.squares) <= _FEW_SQUARES:
            return False
        concave, in_blocks = problem.squares.weight < 0, (separated.spans > 0).sum()
        of_one_variable = (np.diff(problem.squares.forms.indptr)[concave] == 1).all()
        mostly_convex = in_blocks > _MOSTLY_CONVEX * (concave.sum() + 1)
        return bool(of_one_variable or mostly_convex or not in_blocks)

    @cached_property
    def relaxed(self) -> CrispProgram | None:
        """The program without the concave side of its equalities, if its rows are then convex."""
        if (program := with_costs_relaxed(self.program)) is None:
            return None
        return program if Features(Form(program), self._run).has_chords else None

    @cached_property
    def _split(self) -> Ranged | NotConvex:
        program, added = self.plain.program, len(self.plain.program.terms.nonlinear)
        cones = self.conic.program.terms.nonlinear[added:]
        if cones and max(len(cone.columns) for cone in cones) <= _SMALL_CONE:
            found = _or_obstacle(lambda: split_with_ranges(self.conic.program, self._run.inner()))
            if not isinstance(found, NotConvex):
                return found
        return _or_obstacle(lambda: split_with_ranges(program, self._run.inner()))

    @cached_property
    def products(self) -> Ranged | None:
        """For the tree, if all that is not convex is products of variables with finite ranges."""
        program = self.plain.program
        in_rows = np.unique(program.rows.indices) < program.terms.first_nonlinear
        is_vast = in_rows.sum() > _MOST_PRODUCTS and (~program.straight).sum() > 10
        if self._has_general_terms or (is_vast and not program.integer.any()):
            return None
        return None if isinstance(self._split, NotConvex) else self._split

    @cached_property
    def has_few_signs(self) -> bool:
        """Whether the program has a proof once a few absolute values are given their signs."""
        if not 0 < len(absolutes_in_use(program := self.plain.program)) <= MOST_SIGNS:
            return False
        case = Features(Form(by_signs(program, np.empty(0))[0]), self._run)
        return case.separable is not None or case.products is not None

    @cached_property
    def _nonlinear(self) -> dict[int, NonlinearTerm]:
        """The terms of the plain form that are neither linear nor quadratic."""
        terms, used = self.plain.program.terms, np.flatnonzero(self.plain.functions.used).tolist()
        squares = whole_squares(terms)
        return {k: terms.nonlinear[k] for k in used if terms.first_nonlinear + k not in squares}

    @property
    def is_quadratic(self) -> bool:
        return not self._nonlinear

    @cached_property
    def _has_general_terms(self) -> bool:
        return not all(isinstance(t, Curve) or as_norm(t) for t in self._nonlinear.values())

    def require_formulas(self) -> None:
        functions = self.form.functions
        for k in np.flatnonzero(functions.used).tolist():
            if isinstance(self.program.terms.nonlinear[k], Opaque):
                raise Refusal(
                    "{place} has the term {term}, which is an external function, or is not smooth. "
                    'TransformationFactory("fuzzy.rank") gives the crisp model, for a solver that '
                    "takes it.",
                    functions.origin_using(k),
                    k,
                )

    def refusal(self) -> Refusal:
        """For a program with integers. It names what stands in the way of the widest method."""
        obstacle = self._split
        assert isinstance(obstacle, NotConvex)
        return Refusal(
            obstacle.reason + _USE_NATIVE, obstacle.origin, obstacle.term, obstacle.columns
        )
