"""The builder of a crisp counterpart: its columns, its rows, and what they imply about ranges.

Its expressions are `Summands` with no fuzzy atom. A term has the number that it has in the fuzzy
program, and an added variable follows the model's. An added product or function has a negative
number. So no number changes while the program grows, and `crisp` puts all in order at the end.

All that a reformulation may assume about signs and ranges is read off the *known* rows: crisp rows
that every solution must keep. A `Soft` row is among them with its tolerance, and a fuzzy row or
bound as its treatment has made it. A row of a disjunct is not among them.
"""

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

# The violation that an earlier solve may have left in a row, once its solution is fixed.
_LEFT_BY_A_SOLVE = 1e-8  # relative to the size of the row's terms
_LEFT_BY_CUTS = 1e-7  # the same, where tangents stood for a nonlinear row
# The same for a row that still has a free variable, and the most in absolute terms.
_USUALLY_LEFT, _MOST_LEFT = 1e-10, 1e-6
_LEAST_SIZE = 0.1  # the size that counts for a row whose terms are all about 0

Key = tuple[int, ...] | Curve | Smooth
"""A product of two variables, by their columns, or a function."""


class Covered(NamedTuple):
    """The data for which a group of rows is guaranteed to hold.

    Attributes:
        treatment: Gives the level of the cuts.
        entries: Shape (rows, atoms), with a 1 for each entry that a row depends on.
        budgets: The budget of each row; inf where it has none.
    """

    treatment: Necessity
    entries: Matrix
    budgets: Floats


@dataclass(eq=False)
class Caveats:
    """What a crisp program takes on trust, for the caller to check.

    Attributes:
        integrals: The ranks that a quadrature stands for. Its error depends on the solution.
        poles: A note on the side chosen, for each pole that could have solutions on both sides.
        equalities: The origin of each equality that must hold for all data, with its treatment.
        open_signs: Each term |y| that stands for a max with no finite range, and its origin.
        has_choices: Whether binaries, or such terms, were added to write a max.
        covered: The data for which groups of rows are guaranteed, where their writer notes it.
        restrictions: Where the program is conservative, and so may lack solutions of the model.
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


class ModelBuilder:
    """Collects the columns and rows of a crisp program, starting from the variables of `program`.

    Attributes:
        start: A value for each of the model's variables, or NaN.
        meshes: Where the quadratures have been refined.
        weights: The added variables that stand for a linear function, by a key for that function.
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
        """Start a crisp program with the variables of the fuzzy `program`, and no rows.

        Args:
            program: The fuzzy program that is being reformulated.
            start: A starting value for each of its variables, or NaN.
            meshes: The α-levels at which earlier solves have split the quadratures.
            extents: Finds by LP the least and greatest value of linear forms over a program.
            is_continuous: Whether the method that will solve it takes no integers.
        """
        self.program, self.start, self.meshes, self._extents = program, start, meshes, extents
        self.caveats = Caveats()
        self.weights: dict[Any, list[int]] = {}
        terms = program.terms
        has_integers = program.integer.any() or program.ordered_sets
        has_functions = len(terms.nonlinear) > len(absolutes_of(terms) | whole_quadratics(terms))
        self.keeps_continuous = (is_continuous or has_functions) and not has_integers
        self._columns = [(program.lower, program.upper, program.integer)]
        self._count = program.terms.variables
        self._added: list[Key] = []
        self._rows: list[tuple[Summands, Floats, Floats, Ints]] = []  # as given to `add`
        self._ordered = 0, program.terms, np.arange(len(program.terms)), np.empty(0, int)

    # Growing

    def variables(self, count: int, lower: Any, upper: Any, integer: bool = False) -> Ints:
        """Add `count` variables, and return their terms. A bound is a number or an array.

        The terms are their numbers in expressions, which follow the program's `first_variable`.
        """
        lower, upper = (np.broadcast_to(np.asarray(end, float), count) for end in (lower, upper))
        self._columns.append((lower, upper, np.full(count, integer)))
        self._count += count
        return self.program.terms.first_variable + np.arange(self._count - count, self._count)

    def term(self, key: Key) -> int:
        """Return the number of the term `key`, and add the term if it is new.

        `key` is a tuple of up to two columns, for their product, or a nonlinear function. The k-th
        added term has the negative number ~k, so that no other number changes.
        """
        if isinstance(key, tuple) and len(key) < 2:
            return self.program.terms.first_variable + key[0] if key else 0
        if key not in self._numbers:
            self._numbers[key] = ~len(self._added)
            self._added.append(key)
        return self._numbers[key]

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        """The term number of each product, keyed by its two columns, and of each function."""
        terms = self.program.terms
        keys = [*map(tuple, terms.pairs.tolist()), *terms.nonlinear]
        return {key: place for place, key in enumerate(keys, 1)}

    def expressions(self, formulas: Iterable[tuple[int, float, Node]]) -> Summands:
        """Build crisp expressions from (expression number, weight, formula) triples.

        Each is Σ weight·formula over its triples, and a formula's leaves are columns. Quadratic
        parts are multiplied out, and each other part becomes one nonlinear term.
        """
        summands: list[tuple[int, int, float]] = []
        for owner, weight, formula in formulas:
            quadratic, others = expanded(formula)
            keyed = [*quadratic.items(), *((as_term(part), factor) for part, factor in others)]
            summands += [(owner, self.term(key), weight * factor) for key, factor in keyed]
        owners, terms, weights = np.array(summands, float).reshape(-1, 3).T
        return Summands.crisp(owners.astype(int), terms.astype(int), weights)

    def formula(self, term: int) -> Node | None:
        """Return a term as a formula in the columns, or None for an external function.

        Term 0 is the constant. Then come the program's products of two variables, its functions,
        and the variables. A negative term ~k is the k-th product or function that was added here.
        """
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
        """Add the rows lower ≤ expression ≤ upper, for the `count` expressions in `rows`.

        `origin` is the number of the constraint that a row stands for, or `ADDED` for none. It and
        the limits are one value, or one for each row.
        """
        lower, upper, origin = (np.broadcast_to(a, count) for a in (lower, upper, origin))
        self._rows.append((rows, lower, upper, origin))

    def define(self, rows: Summands, lower: Any, upper: Any, origin: Ints) -> None:
        """Add rows lower ≤ expression ≤ upper that define auxiliary variables.

        `origin` has, for each expression in `rows`, the constraint that it serves. The rows do not
        stand for that, so their origin becomes `ADDED`. Only those that serve a constraint in a
        disjunct (`conditional`) keep its origin, since they must go wherever it goes.
        """
        origin = np.where(np.isin(origin, self.program.conditional), origin, ADDED)
        self.add(rows, len(origin), lower, upper, origin)

    def compare(self, rows: Summands, sense: Ints, origin: Ints) -> None:
        """Add rows ≤ 0, = 0 or ≥ 0, for a `sense` of 1, 0 or −1."""
        lower, upper = np.where(sense > 0, -np.inf, 0.0), np.where(sense < 0, np.inf, 0.0)
        self.add(rows, len(sense), lower, upper, origin)

    def include(self, rows: CrispProgram) -> None:
        """Add the rows of the program `rows`, whose terms are numbered as in `crisp()`.

        They are converted back to the builder's own numbers, in which the fuzzy program's terms
        keep theirs, and the k-th added product or function is ~k.
        """
        terms, moved, added = self._in_order()
        numbers = np.arange(len(terms)) - terms.first_variable + self.program.terms.first_variable
        numbers[moved], numbers[added] = np.arange(len(moved)), ~np.arange(len(added))
        summands = Summands.of(rows.rows)
        summands = replace(summands, term=numbers[summands.term])
        self.add(summands, len(rows.origin), rows.row_lower, rows.row_upper, rows.origin)

    # What is known

    @cached_property
    def _known_rows(self) -> CrispProgram:
        """The rows that every solution must keep, as of the first use since the last `learn`.

        Those are all rows so far, except those in a disjunct (`conditional`), which need not hold.
        """
        crisp = self.crisp()
        if self.program.conditional:
            return crisp.only_rows(~np.isin(crisp.origin, self.program.conditional))
        return crisp

    @cached_property
    def _known_box(self) -> tuple[Floats, Floats]:
        """The variables' bounds, with those that follow from one known row at a time."""
        return tightened_box(self._known_rows)

    def learn(self) -> None:
        """Drop the cached rows and bounds, so that later ranges use all the rows added so far."""
        vars(self).pop("_known_rows", None)
        vars(self).pop("_known_box", None)

    def box(self) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound for each variable, tightened by the rows so far.

        The tightened bounds are cached until `learn`. A variable added since has its own bounds.
        """
        lower, upper, _ = self._bounds()
        low, high = self._known_box
        return np.append(low, lower[len(low) :]), np.append(high, upper[len(high) :])

    def ranges(self, rows: Summands, count: int) -> tuple[Floats, Floats]:
        """Bound each of `count` expressions below and above, by interval arithmetic over `box`."""
        return row_ranges(self.matrix(rows, count), *self.terms.ranges(*self.box()))

    def narrowed(
        self, rows: Summands, ranges: tuple[Floats, Floats], which: Mask
    ) -> tuple[Floats, Floats]:
        """Tighten the `ranges` (lows, highs) of the expressions `rows`, by two LPs for each.

        Only those in the mask `which` are tried. The LPs, which `_extents` solves, are over the
        known rows: those that every solution must keep, as cached since the last `learn`. An
        expression keeps its range if it is nonlinear, or has a variable newer than those rows.
        """
        if not which.any():
            return ranges
        matrix, first = self.matrix(rows, len(which)), self.terms.first_variable
        n = self._known_rows.terms.variables
        has_newer = sums(row_numbers(matrix), matrix.indices >= first + n, len(which)) > 0
        fit = np.flatnonzero(which & linear_rows(matrix, first) & ~has_newer)
        low, high = np.full(len(which), -np.inf), np.full(len(which), np.inf)
        if len(fit):
            forms, constants = padded(matrix[fit][:, first : first + n], n), matrix[fit][:, [0]]
            low[fit], high[fit] = self._extents(self._known_rows, forms) + constants.toarray().T
        return np.fmax(ranges[0], low), np.fmin(ranges[1], high)

    # The result

    @property
    def terms(self) -> Terms:
        """All the terms so far, numbered as in `crisp()`."""
        return self._in_order()[0]

    def _in_order(self) -> tuple[Terms, Ints, Ints]:
        """Merge the added products and functions with the program's terms, in their final order.

        The result is cached in `_ordered` until another is added.

        Returns:
            All the terms; the final number of each term of the fuzzy program; and that of each
                product or function in `_added`.
        """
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
        """Return the lower bound, the upper bound and the integrality of every column so far."""
        lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        return lower, upper, integer

    def matrix(self, rows: Summands, count: int) -> Matrix:
        """Return the `count` expressions in `rows` as a matrix, shape (count, all terms).

        The columns are in the final order of the terms. In `rows`, an added product or function has
        a negative number, which indexes the renumbering from its end.
        """
        terms, moved, added = self._in_order()
        if len(added):
            later = np.arange(terms.first_variable + self.program.terms.variables, len(terms))
            rows = replace(rows, term=np.concatenate([moved, later, added[::-1]])[rows.term])
        return rows.matrix(count, len(terms))

    def vector(self, expression: Summands) -> Floats:
        """Return one expression as a dense vector over the terms of `crisp()`."""
        return self.matrix(expression, 1).toarray()[0]

    def renumbered_program(self) -> FuzzyProgram:
        """Return the fuzzy program, with its terms numbered as in the final crisp program."""
        terms, moved, _ = self._in_order()
        terms = replace(terms, variables=self.program.terms.variables)
        return self.program.renumbered(terms, moved)

    def mark(self) -> int:
        """Return a value of `since` with which `crisp` leaves out the rows so far.

        It also forgets `weights`, the auxiliary variables that equal functions share. So no later
        row relies on a variable that only the rows left out define.
        """
        self.weights.clear()
        return len(self._rows)

    def crisp(self, since: int = 0) -> CrispProgram:
        """Assemble the rows into a program with no objective, sorted by their constraints.

        `since` skips that many calls of `add`, as `mark` counts them. If variables were fixed at an
        earlier solution, the program also gets `limit_errors`: how far that solve's error may have
        moved each constraint's limits. That is `_USUALLY_LEFT` of the constraint's constants, at
        most `_MOST_LEFT`, and at least their rounding error.
        """
        bare = CrispProgram.of_variables(self.terms, *self._bounds())
        if not self._rows[since:]:
            return bare
        blocks, lower, upper, origin = zip(*self._rows[since:], strict=True)
        firsts = np.cumsum([0, *map(len, origin)])
        rows = Summands.joined(replace(b, owner=firsts[k] + b.owner) for k, b in enumerate(blocks))
        limits = map(np.concatenate, (lower, upper, origin))
        crisp = bare.with_rows(self.matrix(rows, firsts[-1]), *limits)
        crisp = _with_ranges_merged(self._with_fixed_rows_met(crisp))
        crisp = replace(crisp, has_round_data=self.program.has_round_data)
        if not self.program.has_fixed:
            return crisp
        sizes = self._constant_sizes + _LEAST_SIZE
        errors = np.maximum(np.minimum(_USUALLY_LEFT * sizes, _MOST_LEFT), CANCELLATION * sizes)
        return replace(crisp, limit_errors=errors)

    @cached_property
    def _constant_sizes(self) -> Floats:
        """For each constraint, the sum of the magnitudes of the constants on its sides.

        They include fixed variables, and fuzzy constants at the low end of their cores. It is the
        scale against which an error in the constraint's limit is measured.
        """
        program, sides, relations = self.program, self.program.sides, self.program.relations
        at_modes = abs(sides.weight * program.atoms.cuts(1.0)[0][sides.atom])
        sizes = sums(sides.owner, at_modes * (sides.term == 0), len(program.ends))
        if program.constant_sizes is not None:
            sizes[: len(program.constant_sizes)] += program.constant_sizes[: len(sizes)]
        return sums(relations.origin, sizes[relations.body] + sizes[relations.limit], 1)

    def _with_fixed_rows_met(self, crisp: CrispProgram) -> CrispProgram:
        """Set to 0 each limit that is only the residual of an earlier solve.

        A solution may be fixed and solved again. A residual is any small violation of a row whose
        variables are all fixed, and rounding in any other row.

        `_LEFT_BY_A_SOLVE` and `_LEFT_BY_CUTS` are the violations that a solver and a tangent
        approximation may leave, relative to the size of the row's constants. `_MOST_LEFT` caps the
        second, and `_LEAST_SIZE` is the size of a row whose constants are about 0.
        """
        limits = np.array([crisp.row_lower, crisp.row_upper])
        is_constant = np.diff(crisp.rows.indptr) == 0
        is_violated = is_constant & (limits * [[1], [-1]] > 0)
        is_tiny = abs(limits) < _LEAST_SIZE / 1e3
        is_suspect = (is_violated | is_tiny) & (limits != 0) & (crisp.origin != ADDED)
        if not is_suspect.any():
            return crisp
        size = self._constant_sizes[crisp.origin]
        by_cuts = np.minimum(_LEFT_BY_CUTS * size, _MOST_LEFT)
        residual = _LEFT_BY_A_SOLVE * (size + _LEAST_SIZE) + by_cuts
        tolerance = np.where(is_constant, residual, CANCELLATION * size)
        lower, upper = np.where(is_suspect & (abs(limits) <= tolerance), 0.0, limits)
        return replace(crisp, row_lower=lower, row_upper=upper)


def single_terms(terms: Ints, weights: Floats | float = 1.0) -> Summands:
    """Return one expression per term: expression k is weights[k]·terms[k]."""
    return Summands.crisp(np.arange(len(terms)), terms, np.full(len(terms), weights))


def _with_ranges_merged(crisp: CrispProgram) -> CrispProgram:
    """Sort the rows by origin, and join two with the same origin and coefficients into a range.

    A row's origin is the number of the user's constraint, whose two limits may have been written as
    two rows. Rows that stand for no constraint (`ADDED`) are not joined.
    """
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
