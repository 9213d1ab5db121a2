"""The values and derivatives of a program's objective and rows. Function 0 is the objective."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pyomo_fuzzy.arrays import Floats, Matrix, assemble, padded, refill, row_numbers
from pyomo_fuzzy.backends.symbolic import Derivatives
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor import tolerances as tol


@dataclass(frozen=True, eq=False)
class Point:
    """A program's functions, evaluated at one point.

    Attributes:
        x: The point, shape (n,).
        values: The objective and then each row, shape (1 + m,).
        sizes: For each function, the sum of the magnitudes of its terms, shape (1 + m,).
    """

    x: Floats
    values: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Slopes:
    """The first derivatives of a program's objective and rows at one point.

    Attributes:
        x: Where they were taken, which may be just inside a bound; shape (n,).
        jacobian: Row 0 is the objective's gradient; shape (1 + m, n).
        sizes: For each entry of `jacobian`, the sum of the magnitudes of its terms.
    """

    x: Floats
    jacobian: Matrix
    sizes: Matrix


class Functions:
    """Evaluates and differentiates a program's objective and rows.

    Products and curves have closed forms. CasADi is loaded only for the other terms.

    Attributes:
        used: For each nonlinear term, whether any function has it.
    """

    def __init__(self, program: CrispProgram) -> None:
        """Store the terms' coefficients, shape (1 + m, terms), and mark the terms in use."""
        self.program, self._weights = program, program.functions
        terms = program.terms
        self._sizes = refill(self._weights, abs(self._weights.data))
        used = np.bincount(self._weights.indices, minlength=len(terms)) > 0
        self.used = used[terms.first_nonlinear : terms.first_variable]

    def origin_using(self, term: int) -> int | None:
        """Return the number of the first constraint that uses nonlinear term number `term`.

        It is None if the objective uses the term. `_weights` has the terms' coefficients in the
        objective (row 0) and in the rows.
        """
        row = self._weights[:, [self.program.terms.first_nonlinear + term]].nonzero()[0][0]
        return int(self.program.origin[row - 1]) if row else None

    @cached_property
    def _general(self) -> Derivatives | None:
        """CasADi's derivatives of the terms in use that have no closed form, or None."""
        terms = self.program.terms
        batches = [batch for batch in terms.evaluator.batches if self.used[batch.members].any()]
        return Derivatives(batches, terms.variables) if batches else None

    def undefined_terms(self, x: Floats) -> list[int]:
        """Return the numbers of the nonlinear terms in use that lack a value or slope at `x`."""
        terms = self.program.terms
        sums = terms.values(x) + terms.jacobian(self._inside(x)).sum(axis=1)
        defined = np.isfinite(sums[terms.first_nonlinear : terms.first_variable])
        return np.flatnonzero(~defined & self.used).tolist()

    def at(self, x: Floats) -> Point:
        """Evaluate the objective and every row at `x`, shape (n,).

        `_weights` has the terms' coefficients, shape (1 + m, terms), and `_sizes` their magnitudes.
        `_general` is CasADi's evaluator of the terms with no closed form.
        """
        general = vars(self).get("_general")  # once CasADi is set up, it is quicker
        values = self.program.terms.values(x, general and general.values(x))
        return Point(x, self._weights @ values, self._sizes @ abs(values))

    def reach(self, steps: Floats, linear: bool = False) -> Floats:
        """Return how large each function's nonlinear terms get at x = `steps`, shape (1 + m,).

        `steps` has a non-negative size for each variable, shape (n,). The result is Σ
        |coefficient|·term for the objective and each row, in which any nonlinear term but a product
        xᵢ·xⱼ counts as 1. With `linear`, the linear terms count too.
        """
        i, j = self.program.terms.pairs.T
        others = np.ones(len(self.used))
        return self._sizes @ np.concatenate([[0.0], steps[i] * steps[j], others, linear * steps])

    def _inside(self, x: Floats) -> Floats:
        """Return `x`, moved just off any bound that it is at, where a slope may be infinite."""
        lower, upper = self.program.lower, self.program.upper
        towards = np.where(lower < upper, (x <= lower) * 1.0 - (x >= upper), x <= 0)
        return x + towards * tol.SOLVE_ERROR * np.maximum(abs(x), 1.0)

    def slopes(self, x: Floats, by_casadi: bool = True) -> Slopes | None:
        """Differentiate every function at `x`; return None if a slope is not finite.

        If `x` itself fails, a point just inside the bounds is tried. Pass `by_casadi=False` for a
        single point, for which CasADi is not worth setting up.

        At the apex of a norm CasADi has no slope, where a complex step gives a one-sided one.
        """
        for exact, place in product(dict.fromkeys((by_casadi, False)), (x, self._inside(x))):
            of_terms = self._term_slopes(place) if exact else self.program.terms.jacobian(place)
            jacobian = self._weights @ of_terms
            if np.isfinite(jacobian.data).all():
                jacobian.sort_indices()
                return Slopes(place, jacobian, self._sizes @ refill(of_terms, abs(of_terms.data)))
        return None

    def _term_slopes(self, x: Floats) -> Matrix:
        """Return the Jacobian of the terms, shape (terms, n), by CasADi where it is needed.

        Products, and powers, exp and log of a linear form (curves), have closed forms. `_general`
        is CasADi's derivatives of the other terms in use, or None if there are none.
        """
        terms = self.program.terms
        if not self.used.any() or self._general is None:
            return terms.jacobian(x)
        return terms.jacobian(x, [terms.evaluator.curve_slopes(x), self._general.jacobian(x)])

    def hessian(self, x: Floats, duals: Floats) -> Matrix:
        """Return the Hessian of the Lagrangian, objective − duals·rows, at `x`.

        `duals` has shape (m,), and the result (n, n). An entry that is not finite becomes 0.

        It adds up three kinds of term: products xᵢ·xⱼ, terms that CasADi differentiates
        (`_general`), and curves φ(a·x + b), each of which gives φ″·aa′.
        """
        terms, (i, j) = self.program.terms, self.program.terms.pairs.T
        weights = self._by_term @ np.append(1.0, -duals)
        products, nonlinear = weights[1 : terms.first_nonlinear], weights[terms.first_nonlinear :]
        parts = [(i, j, products), (j, i, products)]
        if self.used.any() and self._general is not None:
            parts.append(self._general.hessian(x, nonlinear))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        kept = np.isfinite(values) & (values != 0)
        total = assemble(rows[kept], columns[kept], values[kept], (len(x), len(x)))
        if not self.used[(evaluator := terms.evaluator).curves].any():
            return total
        curvatures = nonlinear[evaluator.curves] * evaluator.of_curves(x, 2)
        forms = padded(evaluator.forms, len(x))
        curvatures = np.where(np.isfinite(curvatures), curvatures, 0.0)[row_numbers(forms)]
        return Matrix(total + forms.T @ refill(forms, curvatures * forms.data))

    @cached_property
    def _by_term(self) -> Matrix:
        return Matrix(self._weights.T)


def objective_hessian(program: CrispProgram) -> Matrix:
    """Return the Hessian of the products in the objective as minimised, shape (n, n)."""
    return program.terms.hessian(np.arange(len(program.terms)), program.sense * program.objective)
