"""Evaluate sums of weight·atom·term in many scenarios at once, and give each its tolerance.

They read the *values*: an array with a column for each scenario, and a row for each atom and then
for each dependent variable. Row 0 is the crisp 1. All other variables are folded into the weights.

`Expressions.tolerances` is the one definition of a violated constraint, for `simulate` and
`feasibility` alike.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, distinct_pairs, has_cents, sums
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.batches import Batch, batches
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.terms import Opaque

# The parts of a row's tolerance.
_ROUNDING = 1e-15  # a share of all the row's terms
_DATA = 1e-12  # a share of its data and exact values, once those have cancelled
_LEAST, _MOST = 1e-10, 1e-7  # the range of the share of the terms that a solver chose
_UNSEEN = 1e-3  # within that range, this share of how far the data move the row
_TOLERANCE = 1e-6  # a solver's own tolerance, added for a row that the data do not move
_RESIDUE = 1e-9  # a value below this, in a plan of scale 1, may be a solver's 0
_WIDER = 10  # the data may magnify such a value this many times more than the probes do
_PRINTED = 8  # the digits that CBC prints
_SURELY_WHOLE = 1e-3  # a whole value whose last printed place is below this counts as exact
_HALF = 0.499  # the error in the last printed digit: below 1/2, so two dates cannot hide a day
_FAR = 1e3  # a value counts from its bound if that is this many times the distance between them


class Undefined(Exception):
    """Some `rows` have a coefficient with no value, such as log 0. The raiser numbers them."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


@dataclass(frozen=True, eq=False)
class Layout:
    """Says how each term of a program is computed from the rows of the values.

    Attributes:
        x: The plan's value for each variable. Those of dependent variables are not used.
        dependent: The columns of the dependent variables, in the order of their rows.
    """

    program: FuzzyProgram
    x: Floats
    dependent: Ints

    @property
    def height(self) -> int:
        """The number of rows of the values."""
        return len(self.program.atoms) + len(self.dependent)

    @cached_property
    def row(self) -> Ints:
        """Each variable's row in an array of scenarios, or 0 if it is decided in advance.

        That array has a row for each atom, and then one for each dependent variable.
        """
        row = np.zeros(len(self.x), int)
        row[self.dependent] = np.arange(len(self.program.atoms), self.height)
        return row

    @cached_property
    def is_formula(self) -> Mask:
        """Which terms are nonlinear functions with data or a dependent variable inside."""
        varies = self.program.terms.nonlinear_in(self.dependent) | self.program.fuzzy_terms
        varies[: self.program.terms.first_nonlinear] = False
        return varies

    def formula(self, term: int, leaf: Callable[[int], nodes.Node]) -> nodes.Node:
        """Return the nonlinear term number `term` as a formula, with its leaves replaced.

        Atom k becomes `leaf(~k)`, and variable j becomes `leaf(j)`.
        """
        number = term - self.program.terms.first_nonlinear
        if isinstance(function := self.program.terms.nonlinear[number], Opaque):
            raise Unsupported(
                "The term {term} has no formula here, so it cannot be worked out for each set of "
                "data. Leave its variables out of states= and replan=.",
                term=number,
            )
        leaves = {key: leaf(key) for key in nodes.occurrences(function.node)}
        return nodes.substituted(function.node, leaves)

    def as_row(self, key: int) -> nodes.Node:
        """Return the formula leaf for atom ~key, if `key` is negative, or else for variable `key`.

        That is its row in an array of scenarios. A variable decided in advance becomes its value.
        """
        return ~key if key < 0 else int(self.row[key]) or nodes.number(self.x[key])

    @cached_property
    def factors(self) -> Ints:
        """The two rows of an array of scenarios that each term multiplies, shape (2, terms).

        A term is its constant `multiplier` times those rows, unless it `is_formula`. A dependent
        variable gives its row, and any other factor row 0, which is all ones.
        """
        terms = self.program.terms
        factors = np.zeros((2, len(terms)), int)
        factors[:, 1 : terms.first_nonlinear] = self.row[terms.pairs].T
        factors[0, terms.first_variable :] = self.row
        return factors

    @cached_property
    def multiplier(self) -> Floats:
        """The factor of each term that is the same in every scenario."""
        return self._multiplier_at(self.x)

    def _multiplier_at(self, x: Floats) -> Floats:
        """Return each term's value at `x`, with 1 for any dependent variable or formula."""
        values = self.program.terms.values(np.where(self.row > 0, 1.0, x))
        return np.where(self.is_formula, 1.0, values)

    @cached_property
    def unit(self) -> float:
        """The scale of the plan: 1, or its largest value if that is less."""
        return min(float(np.nan_to_num(abs(self.x)).max(initial=0.0)), 1.0)

    @cached_property
    def accuracy(self) -> tuple[Floats, Floats, Floats]:
        """How far each term's `multiplier` can be trusted, as three arrays over the terms.

        - The exact part, which no solver's arithmetic has touched: a value of few digits, or the
          bound that a date is counted from. So a big-M that cancels adds no tolerance.
        - The error that it may have, if it is a value that a solver printed with few digits.
        - The part that comes from residues, which are values that a solver may have meant as 0.
        """
        x, program = self.x, self.program
        magnitude = np.floor(np.log10(np.where(abs(x) > 1e-200, abs(x), 1.0)))
        last_place = 10.0 ** (magnitude + 1 - _PRINTED)
        digits = x / last_place
        is_short = abs(digits - np.round(digits)) <= _ROUNDING * abs(digits)
        origin = np.clip(0.0, program.lower, program.upper)
        is_far = (origin % 1 == 0) & (abs(origin) > _FAR * abs(x - origin))
        is_whole = program.integer | ((x % 1 == 0) & (last_place < _SURELY_WHOLE))

        exact, printed, residues = np.zeros((3, len(program.terms)))
        linear = slice(program.terms.first_variable, None)
        exact[linear] = np.where(is_short | has_cents(x), x, np.where(is_far, origin, 0.0))
        printed[linear] = np.where(is_short & ~is_whole, _HALF * last_place, 0.0)
        exact[linear][self.dependent] = printed[linear][self.dependent] = 0.0
        exact[0] = 1.0
        is_residue = (x != 0) & (abs(x) <= _RESIDUE * max(self.unit, 1e-3))
        if is_residue.any():
            change = self.multiplier - self._multiplier_at(np.where(is_residue, 0.0, x))
            residues = np.nan_to_num(abs(change), posinf=0.0)
        return exact, printed, residues


@np.errstate(all="ignore")
def fill_in(formulas: list[Batch], values: Floats) -> None:
    """Evaluate `formulas` in place on `values`, whose shape is (quantities, scenarios).

    A formula's leaves are rows of `values`, and its result goes into the row of its own number.
    """
    for batch in formulas:
        slots = list(values[batch.quantities])
        values[batch.members] = batch.evaluated(slots, nodes.FUNCTIONS, lambda c: c[:, None])


@dataclass(frozen=True, eq=False)
class Expressions:
    """Weighted sums of *quantities*: the rows of the values, then formulas, then products.

    Attributes:
        weights: Shape (expressions, quantities).
        formulas: They are numbered as quantities, and their leaves are rows of the values.
        products: Shape (3, products): the earlier quantities that each product multiplies.
        quantity: The quantity of each summand that the expressions were made from.
    """

    weights: Matrix
    formulas: list[Batch]
    products: Ints
    quantity: Ints

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, layout: Layout, summands: Summands, count: int) -> Expressions:
        """Compile the `count` expressions of `summands`, with the plan's values put in.

        Each summand becomes a weight on one *quantity* that varies by scenario: a row of the values
        (an atom or a dependent variable, as `layout` numbers them), a nonlinear formula in those,
        or a product of up to three such. Equal products share a quantity.
        """
        term, (first, second) = summands.term, layout.factors.copy()
        functions = np.unique(term[layout.is_formula[term]]).tolist()
        first_product = layout.height + len(functions)
        first[functions] = np.arange(layout.height, first_product)
        formulas = batches((int(first[k]), layout.formula(k, layout.as_row)) for k in functions)

        factors = np.sort([summands.atom, first[term], second[term]], axis=0)
        quantity, is_product = factors[2].copy(), factors[1] > 0
        low, middle, pair = distinct_pairs(*factors[:2, is_product])
        pair, high, product = distinct_pairs(pair, factors[2, is_product])
        quantity[is_product] = first_product + product
        weight = summands.weight * layout.multiplier[term]
        weights = assemble(summands.owner, quantity, weight, (count, first_product + len(pair)))
        weights.eliminate_zeros()
        return cls(weights, formulas, np.array([low[pair], middle[pair], high]), quantity)

    @property
    def width(self) -> int:
        """How many numbers `at` holds for each scenario."""
        return int(sum(self.weights.shape))

    def at(self, values: Floats) -> Floats:
        """Evaluate at `values`, in the shape (expressions, scenarios). What is undefined is NaN."""
        return self.weights @ self._quantities(values)

    @np.errstate(all="ignore")
    def _quantities(self, values: Floats) -> Floats:
        """Return `values`, shape (rows, scenarios), with a row added for each formula and product.

        Each product multiplies the three earlier rows that `products` lists. Row 0 is all ones.
        """
        if (count := self.weights.shape[1]) == len(values):
            return values
        rows = np.empty((count, values.shape[1]))
        rows[: len(values)] = values
        fill_in(self.formulas, rows)
        low, middle, high = self.products
        products = np.multiply(rows[middle], rows[high], out=rows[count - len(high) :])
        if low.any():
            products *= rows[low]
        return rows

    @np.errstate(invalid="ignore")  # where a weight or a quantity is infinite
    def tolerances(
        self, layout: Layout, summands: Summands, probes: Floats, errors: Floats
    ) -> Floats:
        """Return how far each expression may be off by rounding and a solver's tolerances alone.

        The main part is a share (`_LEAST` to `_MOST`) of the terms whose values a solver chose.
        Within that range, it is `_UNSEEN` of how far the data move the expression, so as to hide no
        real risk. If the data do not move it, it gets the most, plus a solver's feasibility
        tolerance. To that are added rounding, values that may be a solver's 0, and the effect of
        `errors`.

        Args:
            layout: The plan's values, and the rows that the atoms and dependent variables have.
            summands: Those that the expressions were compiled from.
            probes: Those rows in a few typical scenarios, shape (rows, scenarios), to measure sizes
                by.
            errors: How far each of those rows may itself be off.
        """

        def by_quantity(weights: Floats) -> Matrix:
            """Sum `weights`, one for each summand, into a matrix (expressions, quantities)."""
            return assemble(summands.owner, self.quantity, weights, self.weights.shape)

        quantities = self._quantities(probes)
        typical = np.nan_to_num(quantities, posinf=0.0, neginf=0.0)
        sizes, spreads = abs(typical).max(axis=1), np.ptp(typical, axis=1)
        parts = layout.multiplier, *layout.accuracy
        whole, trusted, printed, residues = (summands.weight * p[summands.term] for p in parts)
        # Exact weights count once they have cancelled, and those that a solver chose before that.
        exact, chosen = abs(by_quantity(trusted)), by_quantity(abs(whole - trusted))
        exact_size, chosen_size = exact @ sizes, chosen @ sizes

        most = _MOST * chosen_size + by_quantity(abs(printed)) @ sizes
        moves = chosen @ spreads + exact @ spreads
        slopes = sums(summands.owner, abs(summands.weight) * (summands.term > 0), len(most))
        tolerance = np.where(
            moves > _LEAST * (chosen_size + exact_size),
            np.clip(_UNSEEN * moves, _LEAST * chosen_size, most),
            most + _TOLERANCE * np.minimum(layout.unit * slopes, 1.0),
        )
        tolerance += _DATA * exact_size
        tolerance += by_quantity(_ROUNDING * abs(whole)) @ sizes
        tolerance += np.minimum(_WIDER * by_quantity(abs(residues)) @ sizes, _TOLERANCE)
        shifts = self._quantities(probes + errors[:, None]) - quantities
        inherited = np.nan_to_num(abs(shifts), posinf=0.0).max(axis=1)
        return np.nan_to_num(tolerance + abs(self.weights) @ inherited)
