"""Sums of weight·atom·term, worked out for many sets of data at once.

They read *values*: an array with a column for each set, and a row for each atom and then for each
variable that follows the data. Row 0 is the crisp 1. All other variables are folded into weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    distinct_pairs,
    has_cents,
    sums,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.batches import Batch, batches
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.terms import Opaque

# What a solver may leave of a miss of 0. It counts for nothing.
_ROUNDING = 1e-15  # of all a row's terms
_DATA = 1e-12  # of its data and exact values, once those have cancelled
_LEAST, _MOST = 1e-10, 1e-7  # of the terms that a solver chose
_UNSEEN = 1e-3  # and no more than this of how far the data move the row, if they do
_TOLERANCE = 1e-6  # if they do not: a solver's own, where the plan's largest value is 1 or more
_RESIDUE = 1e-9  # a value that may be a solver's 0, in such a plan
_PRINTED = 8  # the digits that CBC prints
_WIDER = 10  # times the data of the probes: the most that data may make of a residue
_SURELY_WHOLE = 1e-3  # a last place before which a printed value is seldom whole by chance
_HALF = 0.499  # of the last digit printed. Two dates then cannot hide a whole day
_FAR = 1e3  # times a value's distance from its bound: from there on the bound is an origin


def _last_place(x: Floats, digits: int) -> Floats:
    sizes = np.where(abs(x) > 1e-200, abs(x), 1.0)
    return 10.0 ** (np.floor(np.log10(sizes)) + 1 - digits)


def _has_digits(x: Floats, digits: int) -> Mask:
    """Which values have no more digits than these."""
    places = x / _last_place(x, digits)
    return abs(places - np.round(places)) <= _ROUNDING * abs(places)


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the values are.

    Attributes:
        x: The variables that are decided in advance.
        followers: The columns of those that have a row, in the order of their rows.
    """

    program: FuzzyProgram
    x: Floats
    followers: Ints

    @property
    def height(self) -> int:
        return len(self.program.atoms) + len(self.followers)

    @cached_property
    def row(self) -> Ints:
        """For each variable; 0 if it has none."""
        row = np.zeros(len(self.x), int)
        row[self.followers] = np.arange(len(self.program.atoms), self.height)
        return row

    @cached_property
    def factors(self) -> tuple[Floats, Ints, Ints]:
        """Each term but the `formulas` is a number times two rows."""
        terms, row = self.program.terms, self.row
        number, (first, second) = self._numbers(self.x), np.zeros((2, len(terms)), int)
        first[1 : terms.first_nonlinear], second[1 : terms.first_nonlinear] = row[terms.pairs].T
        first[terms.first_variable :] = row
        return number, first, second

    @cached_property
    def exact(self) -> Floats:
        """The part of each term's number that no solver's arithmetic has left off: a value of few
        digits, or the bound that a date is counted from. A big-M that cancels gives no room."""
        x, origin = self.x, np.clip(0.0, self.program.lower, self.program.upper)
        is_far = (origin % 1 == 0) & (abs(origin) > _FAR * abs(x - origin))
        own = np.where(_has_digits(x, _PRINTED) | has_cents(x), x, np.where(is_far, origin, 0.0))
        return self._by_term(1.0, own)

    @cached_property
    def printed(self) -> Floats:
        """How far each term may be off, if it is a value that a solver may have printed short."""
        x, last = self.x, _last_place(self.x, _PRINTED)
        is_whole = self.program.integer | ((x % 1 == 0) & (last < _SURELY_WHOLE))
        return self._by_term(0.0, np.where(_has_digits(x, _PRINTED) & ~is_whole, _HALF * last, 0.0))

    def _by_term(self, constant: float, held: Floats) -> Floats:
        others = np.zeros(self.program.terms.first_variable - 1)
        return np.concatenate([[constant], others, np.where(self.row == 0, held, 0.0)])

    @cached_property
    def unit(self) -> float:
        """1, or the plan's largest value if that is less."""
        return min(float(np.nan_to_num(abs(self.x)).max(initial=0.0)), 1.0)

    @cached_property
    def residues(self) -> Floats:
        """How much of each term's number comes from values that a solver may have meant as 0."""
        is_dust = (self.x != 0) & (abs(self.x) <= _RESIDUE * max(self.unit, 1e-3))
        if not is_dust.any():
            return np.zeros(len(self.program.terms))
        change = self.factors[0] - self._numbers(np.where(is_dust, 0.0, self.x))
        return np.nan_to_num(abs(change), posinf=0.0)

    def _numbers(self, x: Floats) -> Floats:
        numbers = self.program.terms.values(np.where(self.row > 0, 1.0, x))
        numbers[self.formulas] = 1.0
        return numbers

    @cached_property
    def formulas(self) -> Mask:
        """Which terms are functions with data, or a variable that follows them, inside."""
        found = self.program.terms.nonlinear_in(self.followers) | self.program.fuzzy_terms
        found[: self.program.terms.first_nonlinear] = False
        return found

    def node(self, term: int) -> Node:
        """A nonlinear term as a formula, in which ~k is atom k and j is variable j."""
        number = term - self.program.terms.first_nonlinear
        if isinstance(function := self.program.terms.nonlinear[number], Opaque):
            raise Unsupported(
                "The term {term} has no formula here, so it cannot be worked out for each set of "
                "data. Leave its variables out of states= and replan=.",
                term=number,
            )
        return function.node

    def in_rows(self, node: Node) -> Node:
        """Such a formula, in which k is row k of the values."""
        leaves = {
            j: ~j if j < 0 else int(self.row[j]) or nodes.number(self.x[j])
            for j in nodes.occurrences(node)
        }
        return nodes.substituted(node, leaves)


@dataclass(frozen=True, eq=False)
class Formulas:
    """Formulas in the rows of the values."""

    batches: list[Batch]

    @np.errstate(all="ignore")
    def fill(self, found: Floats, values: Floats) -> None:
        """Put each formula's values in the row of `found` that has its number."""
        for batch in self.batches:
            slots = list(values[batch.quantities])
            found[batch.members] = batch.evaluated(slots, FUNCTIONS, lambda own: own[:, None])


@dataclass(frozen=True, eq=False)
class Expressions:
    """Each is a weighted sum of *quantities*: the values; then formulas; then products of those.

    Attributes:
        products: Three rows, with the earlier quantities that make up each product.
        exact: The magnitude of the part of each weight that is not off. `chosen` is that of the
            rest, before anything in it has cancelled. `printed` is how far a weight may be cut.
        rounding: What rounding may have left in each weight. `residues` are a solver's.
        tolerances: For each expression, what a solver would let it be off by.
    """

    weights: Matrix
    formulas: Formulas
    products: Ints
    exact: Matrix
    chosen: Matrix
    printed: Matrix
    rounding: Matrix
    residues: Matrix
    tolerances: Floats

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, layout: Layout, summands: Summands, count: int) -> Expressions:
        (number, first, second), term = layout.factors, summands.term
        inside = np.unique(term[layout.formulas[term]])
        rows = np.arange(layout.height, layout.height + len(inside))
        functions = (layout.in_rows(layout.node(own)) for own in inside.tolist())
        formulas = Formulas(batches(zip(rows.tolist(), functions, strict=True)))
        first, simple = first.copy(), layout.height + len(inside)
        first[inside] = rows

        factors = np.sort([summands.atom, first[term], second[term]], axis=0)
        quantity, is_product = factors[2].copy(), factors[1] > 0
        low, middle, pair = distinct_pairs(*factors[:2, is_product])
        pair, high, product = distinct_pairs(pair, factors[2, is_product])
        quantity[is_product] = simple + product

        def by_quantity(weights: Floats) -> Matrix:
            return assemble(summands.owner, quantity, weights, (count, simple + len(pair)))

        weights, exact = (summands.weight * own[term] for own in (number, layout.exact))
        net = by_quantity(weights)
        net.eliminate_zeros()
        slopes = sums(summands.owner, abs(summands.weight) * (term > 0), count)
        return cls(
            net,
            formulas,
            np.array([low[pair], middle[pair], high]),
            Matrix(abs(by_quantity(exact))),
            by_quantity(abs(weights - exact)),
            by_quantity(abs(summands.weight) * layout.printed[term]),
            by_quantity(_ROUNDING * abs(weights)),
            by_quantity(abs(summands.weight) * layout.residues[term]),
            _TOLERANCE * np.minimum(layout.unit * slopes, 1.0),
        )

    @property
    def width(self) -> int:
        """The rows that it holds for each set."""
        return int(sum(self.weights.shape))

    def only(self, which: Ints) -> Expressions:
        names = "weights", "exact", "chosen", "printed", "rounding", "residues", "tolerances"
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def at(self, values: Floats) -> Floats:
        """A row for each expression. It is NaN where a formula has no value."""
        return self.weights @ self._quantities(values)

    @np.errstate(all="ignore")
    def _quantities(self, values: Floats) -> Floats:
        if (count := self.weights.shape[1]) == len(values):
            return values
        found = np.empty((count, values.shape[1]))
        found[: len(values)] = values
        self.formulas.fill(found, values)
        low, middle, high = self.products
        products = np.multiply(found[middle], found[high], out=found[count - len(high) :])
        if low.any():
            products *= found[low]
        return found

    def rooms(self, probes: Floats, errors: Floats) -> Floats:
        """How far each may be off, if each row of the values may be off by its `errors`."""
        quantities = self._quantities(probes)
        typical = np.nan_to_num(quantities, posinf=0.0, neginf=0.0)
        magnitudes, spreads = abs(typical).max(axis=1), np.ptp(typical, axis=1)
        chosen, exact = self.chosen @ magnitudes, self.exact @ magnitudes
        moves = self.chosen @ spreads + self.exact @ spreads
        off = _MOST * chosen + self.printed @ magnitudes
        is_moved = moves > _LEAST * (chosen + exact)
        room = np.where(
            is_moved, np.clip(_UNSEEN * moves, _LEAST * chosen, off), off + self.tolerances
        )
        room += _DATA * exact
        room += self.rounding @ magnitudes
        room += np.minimum(_WIDER * self.residues @ magnitudes, _TOLERANCE)
        with np.errstate(invalid="ignore"):  # where a quantity is infinite
            shifted = self._quantities(probes + errors[:, None]) - quantities
        inherited = np.nan_to_num(abs(shifted), posinf=0.0).max(axis=1)
        return np.nan_to_num(room + abs(self.weights) @ inherited)
