"""What is known of the variables: all that a reduction may assume about signs and ranges.

It is read off crisp rows that every plan must keep. A `Soft` row is among them with its tolerance,
and a fuzzy row or bound as its treatment has made it. A row of a disjunct is not among them.

The crisp program that a reduction is building.

Its expressions are `Summands` with no fuzzy atom. A term has the number that it has in the fuzzy
program, and an added variable follows the model's own. An added product or function has a negative
number. So no number changes while the draft grows, and `crisp` puts all in order at the end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import (
    CANCELLATION,
    Floats,
    Ints,
    Mask,
    Matrix,
    padded,
    row_numbers,
    row_ranges,
    sums,
)
from pyomo_fuzzy.counterparts.integrals import Integral, Meshes
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas.nodes import Node, expanded, number, product
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram, linear_rows
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.linear_forms import absolutes_of, whole_quadratics
from pyomo_fuzzy.programs.propagation import tightened_box
from pyomo_fuzzy.programs.terms import Curve, Smooth, Terms, as_term
from pyomo_fuzzy.programs.treatments import Necessity

Extents = Callable[[CrispProgram, Matrix], tuple[Floats, Floats]]
"""The least and greatest value of linear forms under a program's linear rows, found by LP."""

_LEFT_BY_A_SOLVE = 1e-8  # of a row's terms
_LEFT_BY_CUTS = 1e-7  # the same, where tangents stood for a curved row
_USUALLY_LEFT, _MOST_LEFT = 1e-10, 1e-6  # of the terms of a row that is not all fixed, and in all
_LEAST_SIZE = 0.1  # given to a row whose terms are all about 0

Key = tuple[int, ...] | Curve | Smooth
"""A product of two variables, by their columns, or a function."""


@dataclass(frozen=True, eq=False)
class Known:
    """`sure` has the rows. Variables that were added after it have only their own bounds."""

    sure: CrispProgram
    extents: Extents

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The variables' bounds, with those that follow from one row at a time."""
        return tightened_box(self.sure)

    def by_lp(self, rows: Matrix, first_variable: int) -> tuple[Floats, Floats]:
        """The range of each linear row under all the rows together; no limit for any other."""
        count, n = rows.shape[0], self.sure.terms.variables
        is_later = sums(row_numbers(rows), rows.indices >= first_variable + n, count) > 0
        fit = np.flatnonzero(linear_rows(rows, first_variable) & ~is_later)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        if len(fit):
            forms = padded(rows[fit][:, first_variable : first_variable + n], n)
            low[fit], high[fit] = self.extents(self.sure, forms) + rows[fit][:, [0]].toarray().T
        return low, high


class Covered(NamedTuple):
    """The data that some rows with rules hold for: their treatment, a row of 1s for the entries in
    each, and each one's budget."""

    treatment: Necessity
    entries: Matrix
    budgets: Floats


@dataclass(eq=False)
class Caveats:
    """What a crisp program takes on trust, for the caller to check.

    Attributes:
        integrals: The ranks that a quadrature stands for. Its error depends on the plan.
        poles: For each pole on either side of which a plan could lie, a note on the side chosen.
        equalities: The origin of each equality that must hold for all data, with its treatment.
        open_signs: Each term |y| that stands for a choice with no finite range, and its origin.
        has_choices: Whether binaries, or such terms, were added to choose among candidates.
        covered: The data that the rules are made for.
        restrictions: Where it is only safe, and so may lack plans that the model has.
        rank: If the objective is a worst case, its rank over the terms, which breaks a tie.
    """

    integrals: list[Integral] = field(default_factory=list)
    poles: list[Unsupported] = field(default_factory=list)
    equalities: dict[int, str] = field(default_factory=dict)
    open_signs: dict[Curve | Smooth, int] = field(default_factory=dict)
    has_choices: bool = False
    covered: list[Covered] = field(default_factory=list)
    restrictions: list[Unsupported] = field(default_factory=list)
    rank: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Rows:
    expressions: Summands
    lower: Floats
    upper: Floats
    origin: Ints


class ModelBuilder:
    """It starts with the variables of `program`, and no rows.

    Attributes:
        start: A value for each of the model's variables, or NaN.
        meshes: Where the quadratures have been refined.
        weights: The terms that stand for a linear function, by a key for that function.
        keeps_continuous: Whether binaries would leave the program without a method, as they do
            beside a general function, or if the caller's method `is_continuous`.
    """

    def __init__(
        self,
        program: FuzzyProgram,
        start: Floats,
        meshes: Meshes,
        extents: Extents,
        is_continuous: bool,
    ) -> None:
        self.program, self.start, self.meshes, self._extents = program, start, meshes, extents
        self.caveats = Caveats()
        self.weights: dict[Any, list[int]] = {}
        terms, has_integers = program.terms, program.integer.any() or program.ordered_sets
        has_functions = len(terms.nonlinear) > len(absolutes_of(terms) | whole_quadratics(terms))
        self.keeps_continuous = (is_continuous or has_functions) and not has_integers
        self._columns = [(program.lower, program.upper, program.integer)]
        self._count = program.terms.variables
        self._added: list[Key] = []
        self._rows: list[_Rows] = []
        self._known: Known | None = None
        self._ordered = 0, program.terms, np.arange(len(program.terms)), np.empty(0, int)

    # Growing

    def variables(self, count: int, lower: Any, upper: Any, integer: bool = False) -> Ints:
        """Add variables, and return their terms."""
        ends = (np.broadcast_to(np.asarray(end, float), count) for end in (lower, upper))
        self._columns.append((next(ends), next(ends), np.full(count, integer)))
        self._count += count
        return self.program.terms.first_variable + np.arange(self._count - count, self._count)

    def term(self, key: Key) -> int:
        if isinstance(key, tuple) and len(key) < 2:
            return self.program.terms.first_variable + key[0] if key else 0
        if key not in self._numbers:
            self._numbers[key] = ~len(self._added)
            self._added.append(key)
        return self._numbers[key]

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        terms = self.program.terms
        keys = [*map(tuple, terms.pairs.tolist()), *terms.nonlinear]
        return {key: place for place, key in enumerate(keys, 1)}

    def expressions(self, formulas: Iterable[tuple[int, float, Node]]) -> Summands:
        """Σ weight·formula for each owner, from (owner, weight, formula in the columns)."""
        found: list[tuple[int, int, float]] = []
        for owner, weight, formula in formulas:
            quadratic, others = expanded(formula)
            keyed = [*quadratic.items(), *((as_term(part), own) for part, own in others)]
            found += [(owner, self.term(key), weight * own) for key, own in keyed]
        owners, terms, weights = np.array(found, float).reshape(-1, 3).T
        return Summands.crisp(owners.astype(int), terms.astype(int), weights)

    def formula(self, term: int) -> Node | None:
        """A term as a formula in the columns; None for one that has none."""
        terms = self.program.terms
        if term == 0 or term >= terms.first_variable:
            return term - terms.first_variable if term else number(1.0)
        if 0 < term < terms.first_nonlinear:
            key: Any = tuple(terms.pairs[term - 1].tolist())
        else:
            key = self._added[~term] if term < 0 else terms.nonlinear[term - terms.first_nonlinear]
        if isinstance(key, tuple):
            return product([(key[0], 2)] if key[0] == key[1] else [(key[0], 1), (key[1], 1)])
        return getattr(key, "node", None)

    def add(self, rows: Summands, count: int, lower: Any, upper: Any, origin: Any = ADDED) -> None:
        """Add the rows lower ≤ expression ≤ upper."""
        self._rows.append(_Rows(rows, *(np.broadcast_to(a, count) for a in (lower, upper, origin))))

    def define(self, rows: Summands, lower: Any, upper: Any, origin: Ints) -> None:
        """Add rows that tie down added variables, for the relations of `origin`.

        They stand for no constraint. But those of a disjunct's row must go wherever it goes.
        """
        own = np.where(np.isin(origin, self.program.conditional), origin, ADDED)
        self.add(rows, len(origin), lower, upper, own)

    def compare(self, rows: Summands, sense: Ints, origin: Ints) -> None:
        """Add rows ≤ 0, = 0 or ≥ 0, for a `sense` of 1, 0 or −1."""
        lower, upper = np.where(sense > 0, -np.inf, 0.0), np.where(sense < 0, np.inf, 0.0)
        self.add(rows, len(sense), lower, upper, origin)

    def include(self, rows: CrispProgram) -> None:
        """Add the rows of a program that has the terms of `crisp()`."""
        terms, moved, added = self._in_order()
        own = np.arange(len(terms)) - terms.first_variable + self.program.terms.first_variable
        own[moved], own[added] = np.arange(len(moved)), ~np.arange(len(added))
        found = Summands.of(rows.rows)
        found = replace(found, term=own[found.term])
        self.add(found, len(rows.origin), rows.row_lower, rows.row_upper, rows.origin)

    # What is known

    @property
    def known(self) -> Known:
        """From the rows that there were when it was first asked for, since the last `learn`."""
        if self._known is None:
            crisp = self.crisp()
            if self.program.conditional:
                crisp = crisp.only_rows(~np.isin(crisp.origin, self.program.conditional))
            self._known = Known(crisp, self._extents)
        return self._known

    def learn(self) -> None:
        """Let what is known take in the rows so far."""
        self._known = None

    def box(self) -> tuple[Floats, Floats]:
        """A range for each variable that every plan keeps."""
        (lower, upper, _), (low, high) = self._bounds(), self.known.box
        return np.append(low, lower[len(low) :]), np.append(high, upper[len(high) :])

    def ranges(self, rows: Summands, count: int) -> tuple[Floats, Floats]:
        """A range for each expression that every plan keeps."""
        return row_ranges(self.matrix(rows, count), *self.terms.ranges(*self.box()))

    def narrowed(
        self, rows: Summands, ranges: tuple[Floats, Floats], which: Mask
    ) -> tuple[Floats, Floats]:
        """`ranges`, in which two LPs have narrowed each of `which`."""
        (low, high), chosen = ranges, np.flatnonzero(which)
        if not len(chosen):
            return ranges
        found = self.known.by_lp(self.matrix(rows, len(low))[chosen], self.terms.first_variable)
        low, high = low.copy(), high.copy()
        low[chosen], high[chosen] = np.fmax(low[chosen], found[0]), np.fmin(high[chosen], found[1])
        return low, high

    # The result

    @property
    def terms(self) -> Terms:
        return self._in_order()[0]

    def _in_order(self) -> tuple[Terms, Ints, Ints]:
        """All terms; the place among them of each of the program's; and that of each added one."""
        if self._ordered[0] != len(self._added):
            is_pair = np.array([isinstance(key, tuple) for key in self._added])
            pairs = [key for key in self._added if isinstance(key, tuple)]
            functions = [key for key in self._added if not isinstance(key, tuple)]
            terms, added = self.program.terms, np.zeros(len(is_pair), int)
            terms, moved, added[is_pair] = terms.with_pairs(np.array(pairs, int).reshape(-1, 2))
            terms, again, added[~is_pair] = terms.with_nonlinear(functions)
            self._ordered = len(self._added), terms, again[moved], added
        _, terms, moved, added = self._ordered
        return replace(terms, variables=self._count), moved, added

    def _bounds(self) -> tuple[Floats, Floats, Mask]:
        lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        return lower, upper, integer

    def matrix(self, rows: Summands, count: int) -> Matrix:
        """Expressions as rows over the terms of `crisp()`."""
        terms, moved, added = self._in_order()
        if len(added):
            later = np.arange(terms.first_variable + self.program.terms.variables, len(terms))
            rows = replace(rows, term=np.concatenate([moved, later, added[::-1]])[rows.term])
        return rows.matrix(count, len(terms))

    def vector(self, expression: Summands) -> Floats:
        return self.matrix(expression, 1).toarray()[0]

    def renumbered_program(self) -> FuzzyProgram:
        """The fuzzy program, with the numbers that its terms have in `crisp()`."""
        terms, moved, _ = self._in_order()
        own = replace(terms, variables=self.program.terms.variables)
        return self.program.renumbered(own, moved)

    def mark(self) -> int:
        """For `crisp`, to leave out the rows so far. No later row uses a column that they tie."""
        self.weights.clear()
        return len(self._rows)

    def crisp(self, since: int = 0) -> CrispProgram:
        """The rows in order of origin, with no objective."""
        terms, blocks = self.terms, self._rows[since:]
        bare = CrispProgram.of_variables(terms, *self._bounds())
        if not blocks:
            return bare
        firsts = np.cumsum([0, *(len(block.origin) for block in blocks)])
        rows = Summands.joined(
            replace(block.expressions, owner=first + block.expressions.owner)
            for first, block in zip(firsts, blocks, strict=False)
        )
        limits = zip(*((block.lower, block.upper, block.origin) for block in blocks), strict=True)
        crisp = bare.with_rows(self.matrix(rows, firsts[-1]), *map(np.concatenate, limits))
        crisp = _with_ranges_merged(self._with_fixed_rows_met(crisp))
        crisp = replace(crisp, has_round_data=self.program.has_round_data)
        if not self.program.has_fixed:
            return crisp
        sizes = self._constant_sizes + _LEAST_SIZE
        errors = np.maximum(np.minimum(_USUALLY_LEFT * sizes, _MOST_LEFT), CANCELLATION * sizes)
        return replace(crisp, limit_errors=errors)

    @cached_property
    def _constant_sizes(self) -> Floats:
        """By origin: the magnitudes that were added up to give its limit, fixed variables too."""
        program, relations = self.program, self.program.relations
        sizes = sums(program.sides.owner, _constants(program), len(program.ends))
        if program.constant_sizes is not None:
            sizes[: len(program.constant_sizes)] += program.constant_sizes[: len(sizes)]
        return sums(relations.origin, sizes[relations.body] + sizes[relations.limit], 1)

    def _with_fixed_rows_met(self, crisp: CrispProgram) -> CrispProgram:
        """A solved plan may be fixed and solved again, so what a solve leaves in a limit is 0.

        That is any small miss of a row whose variables are all fixed, and rounding in any other.
        """
        limits = np.array([crisp.row_lower, crisp.row_upper])
        is_constant = np.diff(crisp.rows.indptr) == 0
        is_missed = is_constant & (limits * [[1], [-1]] > 0)
        is_suspect = (is_missed | (abs(limits) < _LEAST_SIZE / 1e3)) & (limits != 0)
        if not (is_suspect := is_suspect & (crisp.origin != ADDED)).any():
            return crisp
        own = self._constant_sizes[crisp.origin]
        left = _LEFT_BY_A_SOLVE * (own + _LEAST_SIZE) + np.minimum(_LEFT_BY_CUTS * own, _MOST_LEFT)
        room = np.where(is_constant, left, CANCELLATION * own)
        lower, upper = np.where(is_suspect & (abs(limits) <= room), 0.0, limits)
        return replace(crisp, row_lower=lower, row_upper=upper)


def _constants(program: FuzzyProgram) -> Floats:
    """The size of each summand that has no variable, at the modes; 0 for the others."""
    sides = program.sides
    return abs(sides.weight * program.atoms.cuts(1.0)[0][sides.atom]) * (sides.term == 0)


def _with_ranges_merged(crisp: CrispProgram) -> CrispProgram:
    """The rows in order of origin, and two with the same origin and coefficients as one."""
    if (crisp.origin[:-1] > crisp.origin[1:]).any():
        crisp = crisp.only_rows(np.argsort(crisp.origin, kind="stable"))
    origin = crisp.origin
    first = np.flatnonzero((origin[:-1] == origin[1:]) & (origin[1:] != ADDED))
    if not len(first):
        return crisp
    first = first[np.diff((crisp.rows[first] != crisp.rows[first + 1]).indptr) == 0]
    first = first[~np.isin(first - 1, first)]
    lower, upper = crisp.row_lower.copy(), crisp.row_upper.copy()
    lower[first] = np.maximum(lower[first], lower[first + 1])
    upper[first] = np.minimum(upper[first], upper[first + 1])
    keep = np.delete(np.arange(len(origin)), first + 1)
    return replace(crisp, row_lower=lower, row_upper=upper).only_rows(keep)
