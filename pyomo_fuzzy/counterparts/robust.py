"""The robust counterpart: the worst case of a row over the uncertainty set of a `Necessity`.

The set is the cuts of the entries, less what a budget rules out. A row is a sum with one function
for each entry, which is linear unless the basis has hinges in that entry. Over a box, each function
goes to its highest point. Under a budget Γ, what the entries can add beyond their cores is the
least Γ·z + Σ pₖ with pₖ + share·z ≥ the gain of entry k at each share (Bertsimas and Sim, 2004).
"""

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
    largest,
    net_product,
    sums,
)
from pyomo_fuzzy.counterparts.builder import ModelBuilder, single_terms
from pyomo_fuzzy.counterparts.coefficients import (
    CoefficientMap,
    equal_rows,
    scaled,
    signed_parts,
    with_short_terms,
)
from pyomo_fuzzy.counterparts.cut_ends import hurwicz_of
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.treatments import Necessity, VariableLevel, binding

_HINGE_NOISE = 1e-11  # a sum of hinges this small, relative to its terms, is a rounded 0
NOT_LINEAR = (
    "{{place}} has {{entries}} in a product or a function, and {what} takes only rows that are "
    "linear in the data. Give the product or function a FuzzyParam of its own."
)
_NO_TRAPEZOID = (
    "{place}: a level that is a Var takes triangles and trapezoids, and {entries} is neither. "
    "Use sweep to try several levels."
)


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The data that rows must hold for.

    Attributes:
        treatment: Gives the level of the cuts, and the budget.
        basis: The functions of the data that occur in the rows: the atoms, and any hinges.
        is_relaxed: Whether a budget on a row with hinges covers only a part of its data, and not
            their convex hull.
    """

    treatment: Necessity
    basis: Basis
    is_relaxed: bool = False

    @property
    def has_variable_level(self) -> bool:
        return isinstance(self.treatment.level, VariableLevel)

    @cached_property
    def box(self) -> Hurwicz:
        """The worst case over the set without its budget. A variable level counts as 1."""
        widest = Necessity(1.0) if self.has_variable_level else self.treatment
        return replace(Hurwicz.of_treatment(widest, False), name=f"under {self.treatment!r}")

    @cached_property
    def cuts(self) -> tuple[Floats, Floats]:
        """The low and the high end of each atom in the set."""
        return self.box.widest(self.basis.atoms)


def entries_in(program: FuzzyProgram, basis: Basis, sides: Summands, count: int) -> Matrix:
    """Return the fuzzy entries that each expression uses, as 1s, shape (count, atoms).

    The `atom` of a summand in `sides` numbers a function of `basis`, which may be a product of
    entries or a hinge in one. Entries inside a function of the variables count too.
    """
    owner, function = sides.owner, sides.atom
    for k in np.flatnonzero(_is_in_function(program, sides)).tolist():
        inside = program.entries_in(sides, k)
        owner, function = np.append(owner, [owner[k]] * len(inside)), np.append(function, inside)
    used = assemble(owner, function, np.ones(len(owner)), (count, len(basis)))
    return Matrix((used @ basis.entries).sign())


def _is_in_function(program: FuzzyProgram, sides: Summands) -> Mask:
    """Mark the summands that have data inside a function of the variables.

    The terms may be added ones, which lie beyond the program's.
    """
    return np.isin(sides.term, np.flatnonzero(program.fuzzy_terms))


def has_dependent_terms(program: FuzzyProgram, basis: Basis, sides: Summands) -> Mask:
    """Mark the summands that are not linear in the data: products and functions of entries."""
    return basis.is_formula[sides.atom] | _is_in_function(program, sides)


def worst_case(
    builder: ModelBuilder, sides: Summands, origin: Ints, uncertainty: UncertaintySet
) -> Summands:
    """Return the highest value of each expression in `sides` over the uncertainty set.

    It is the value at the entries' modes, plus the highest rise from there. `origin` has the
    constraint of each expression. `builder` gets the auxiliary variables and rows, which make the
    result an upper bound that is exact where the solve pushes it down.
    """
    program, basis = builder.program, uncertainty.basis
    entries = entries_in(program, basis, sides, len(origin))
    budgets = binding(uncertainty.treatment.budgets(np.diff(entries.indptr)), entries)
    centre = np.where(basis.is_formula, 0.0, basis.modes)
    inside = _is_in_function(program, sides)
    fuzzy = sides.only((sides.atom > 0) | inside)
    rise = worst_rise(builder, fuzzy, origin, uncertainty, centre, budgets)
    return sides.only(~inside).at(centre).plus(rise)


def worst_rise(
    builder: ModelBuilder,
    sides: Summands,
    origin: Ints,
    uncertainty: UncertaintySet,
    centre: Floats,
    budgets: Floats,
) -> Summands:
    """Return the highest value over the uncertainty set of each Σ (basis function − centre)·t(x).

    Three kinds of summand are written in turn: products and functions of entries; those linear in
    an entry; and those whose entry has hinges, which are the basis functions after the atoms.

    Args:
        builder: Gets the auxiliary variables and rows.
        sides: The expressions. Their `atom` numbers a function of the set's basis.
        origin: For each expression, the constraint that it belongs to.
        uncertainty: The entries' cuts, and the basis functions of the entries.
        centre: For each basis function, the value from which its rise is measured.
        budgets: For each expression, how many entries may be at their worst; inf for all.
    """
    rows, parts = _WorstCase(builder, origin, uncertainty, centre), []
    if (dependent := has_dependent_terms(builder.program, uncertainty.basis, sides)).any():
        dependent |= rows.sharing_entries(sides, dependent)
        parts.append(rows.of_dependent(sides.only(dependent), budgets))
        sides = sides.only(~dependent)
    if not len(sides.owner):
        return Summands.joined([*parts, sides])
    rows.require_ends(sides)

    piecewise = rows.sharing_entries(sides, sides.atom >= len(uncertainty.basis.atoms))
    has_hinges = sides.has(piecewise, len(origin))
    if uncertainty.is_relaxed:  # whole entries at their ends, which the linear program gets exactly
        budgets = np.where(has_hinges, np.floor(budgets), budgets)
    sure, gains, row = rows.of_linear(sides.only(~piecewise), budgets)
    gains, duals = rows.within_budgets(gains, row, budgets, has_hinges)
    if piecewise.any():
        parts.append(rows.of_piecewise(sides.only(piecewise), duals))
    if isinstance(level := uncertainty.treatment.level, VariableLevel):
        gains = rows.times_level(gains, level.column)
    return Summands.joined([*parts, sure, gains]).merged()


@dataclass(frozen=True, eq=False)
class _WorstCase:
    """The steps of `worst_rise`, for one group of rows.

    Attributes:
        origin: The origin of each row.
        centre: For each basis function, the value from which its rise is measured.
    """

    builder: ModelBuilder
    origin: Ints
    uncertainty: UncertaintySet
    centre: Floats

    def sharing_entries(self, sides: Summands, chosen: Mask) -> Mask:
        """Mark the summands of `sides` whose entry occurs in a `chosen` one of the same row.

        `chosen` and the result are masks over the summands. A summand's `atom` numbers a basis
        function, and `basis.atom` gives the entry that it is, or is a hinge of.
        """
        basis = self.uncertainty.basis
        entries = entries_in(self.builder.program, basis, sides.only(chosen), len(self.origin))
        if not entries.nnz:
            return np.zeros(len(sides.owner), bool)
        return np.ravel(entries[sides.owner, basis.atom[sides.atom]]) > 0

    def require_ends(self, sides: Summands) -> None:
        """Raise `Unsupported` if an entry in `sides` has no usable ends for a worst case.

        Its cut must be finite. If the level is a variable, it must also be a triangle or a
        trapezoid, whose cut is linear in the level.
        """
        uncertainty, origin = self.uncertainty, self.origin[sides.owner]
        entry = uncertainty.basis.atom[sides.atom]
        no_corners = np.isnan(uncertainty.basis.atoms.corners[entry, 0])
        if uncertainty.has_variable_level and no_corners.any():
            first = no_corners.argmax()
            raise Unsupported(_NO_TRAPEZOID, origin[first], entries=[entry[first]])
        if (infinite := np.isinf(uncertainty.cuts[1] - uncertainty.cuts[0])[entry]).any():
            raise uncertainty.box.unbounded_support(origin[infinite][0])

    def of_dependent(self, sides: Summands, budgets: Floats) -> Summands:
        """Return each row's highest rise in its products and functions of entries, over a box.

        The rise is the high end of `sides`, less their value with the atoms at `centre`. `sides`
        also has all other summands with those entries. A row is refused if it has a variable level,
        a finite one of the `budgets`, or hinges: basis functions past the atoms.
        """
        program, basis, count = self.builder.program, self.uncertainty.basis, len(self.origin)
        obstacles = {
            "a level that is a Var": np.full(count, self.uncertainty.has_variable_level),
            "a budget": np.isfinite(budgets),
            "a rule with pieces": sides.has(sides.atom >= len(basis.atoms), count),
        }
        for what, has_obstacle in obstacles.items():
            if len(rows := sides.owner[has_obstacle[sides.owner]]):
                used = entries_in(program, basis, sides, count)[rows[:1]].indices.tolist()
                reason = NOT_LINEAR.format(what=what)
                raise Unsupported(reason, self.origin[rows[0]], entries=sorted(used))
        top = hurwicz_of(
            self.builder, sides, np.ones(count, int), self.origin, self.uncertainty.box
        )
        return top.minus(sides.only(~_is_in_function(program, sides)).at(self.centre))

    def of_linear(self, sides: Summands, budgets: Floats) -> tuple[Summands, Summands, Ints]:
        """Split the highest rise of summands that are linear in their entries into two parts.

        The rise is that of Σ (entry − centre)·t(x) in each row of `sides`. Each t is split as P − N
        with P, N ≥ 0, so the worst is the high end on P and the low end on N. `budgets` has each
        row's budget, or inf. With neither a budget nor a variable level, all is in the first part.

        Returns:
            For each row, the part that no budget or level scales. For each pair of a row and an
            entry, the gain as the entry goes from its core to its worst end. The row of each pair.
        """
        builder, uncertainty, box = self.builder, self.uncertainty, self.builder.box()
        terms = replace(builder.program.terms, variables=len(box[0]))
        pairs = CoefficientMap.of(sides, len(self.origin), terms, box)
        row, entry, centre = pairs.owner, pairs.atom, self.centre[pairs.atom]
        low, high = (end[entry] for end in uncertainty.cuts)
        sign = np.where((low == high) & (pairs.sign == 0), 1, pairs.sign)
        bounded = uncertainty.has_variable_level or bool(builder.program.conditional)
        above, below = signed_parts(builder, pairs, sign, self.origin[row], bounded)
        is_scaled = np.isfinite(budgets)[row] | uncertainty.has_variable_level
        core = [end[entry] for end in uncertainty.basis.core]
        bottom, top = np.where(is_scaled, core, [low, high])
        sure = Summands.joined([scaled(above, top - centre), scaled(below, centre - bottom)])
        return sure.moved(row), scaled(above, high - top).plus(scaled(below, bottom - low)), row

    def within_budgets(
        self, gains: Summands, row: Ints, budgets: Floats, has_hinges: Mask
    ) -> tuple[Summands, Ints]:
        """Return the most that each row's `gains` add within its budget Γ, as Γ·z + Σ pₖ.

        This is Bertsimas and Sim's dual, with pₖ + z ≥ gain k and pₖ, z ≥ 0. A row with no budget
        takes all its gains. One whose gains are constants takes the largest, and needs no z unless
        it has hinges.

        Args:
            gains: For each pair of a row and an entry, what the entry adds at its worst end.
            row: The row of each gain.
            budgets: Γ of each row; inf if it has none.
            has_hinges: Which rows are piecewise linear in other entries, which will share z.

        Returns:
            An expression for each row, and the term of each row's z, or 0 if it has none.
        """
        builder, count = self.builder, len(self.origin)
        varies = gains.moved(row).has(gains.term != 0, count)
        dualised = np.flatnonzero(np.isfinite(budgets) & (varies | has_hinges))
        duals, upper = np.zeros(count, int), np.full(count, np.inf)
        if builder.program.conditional and len(dualised):  # Pyomo needs bounds in a disjunct
            most = builder.ranges(gains, len(row))[1]
            upper = np.where(has_hinges, np.inf, 2 * largest(row, most, count))
        duals[dualised] = builder.variables(len(dualised), 0.0, upper[dualised])

        has_no_budget, has_dual = np.isinf(budgets)[row[gains.owner]], duals[row[gains.owner]] > 0
        pairs = np.unique(gains.owner[has_dual])
        extras = single_terms(builder.variables(len(pairs), 0.0, upper[row[pairs]]))
        cover = extras.plus(single_terms(duals[row[pairs]]))
        builder.define(cover.minus(gains.gathered(pairs)), 0.0, np.inf, self.origin[row[pairs]])
        parts = [
            gains.only(has_no_budget).moved(row),
            _largest_first(gains.only(~has_no_budget & ~has_dual).moved(row), budgets),
            extras.moved(row[pairs]),
            Summands.crisp(dualised, duals[dualised], budgets[dualised]),
        ]
        return Summands.joined(parts).merged(), duals

    def of_piecewise(self, sides: Summands, duals: Ints) -> Summands:
        """Return each row's highest rise above `centre` in the entries that have hinges.

        A hinge is a basis function max(entry − breakpoint, 0), and `sides` has all summands in such
        entries. A row is piecewise linear in each, so it is highest at a corner: an end of the cut
        or of the core, or a breakpoint. Each cell, a pair of a row and an entry, gets a variable
        that is at least the rise from the mode to each corner, less share·z.

        The share is the part of the budget that the corner uses, and z is the budget's dual
        variable. `duals` has the term of each row's z, or 0 if it has none. A relaxed set keeps
        only the corners whose share is 0 or 1.
        """
        builder, basis, width = self.builder, self.uncertainty.basis, int(sides.term.max()) + 1
        owner, function, pair = distinct_pairs(sides.owner, sides.atom)
        row, entry, cell = distinct_pairs(owner, basis.atom[function])
        corners = basis.corners(entry, *(end[entry] for end in self.uncertainty.cuts))
        count, points = corners.shape
        at_mode = basis.values(np.arange(len(basis)), basis.modes[basis.atom, None])[:, 0]
        rises = basis.values(function, corners[cell]) - at_mode[function, None]
        places = np.ravel(cell[:, None] * points + np.arange(points))
        pairs = np.repeat(np.arange(len(cell)), points)
        weights = assemble(pair, sides.term, sides.weight, (len(cell), width))
        by_corner = assemble(places, pairs, rises.ravel(), (count * points, len(cell)))
        values = Summands.of(net_product(by_corner, weights, _HINGE_NOISE))

        first = place = np.arange(count)
        if not (duals.any() or builder.program.conditional):  # equal functions share a column
            key, _, column = distinct_pairs(values.owner % points, values.term)
            by_cell = assemble(values.owner // points, column, values.weight, (count, len(key)))
            first, place = equal_rows(by_cell)
        tops = builder.variables(len(first), 0.0, np.inf)  # the function is 0 at the mode
        shares = basis.shares(entry, corners) * (duals[row, None] > 0)
        is_distinct = np.diff(corners, axis=1, prepend=-np.inf) > 0
        needs_row = is_distinct & (corners != basis.modes[entry, None])
        if self.uncertainty.is_relaxed:
            needs_row &= shares % 1 == 0
        top, corner = np.nonzero(needs_row[first])
        cells, origin = first[top], self.origin[row[first[top]]]
        cover = single_terms(tops[top]).plus(single_terms(duals[row[cells]], shares[cells, corner]))
        heights = values.gathered(cells * points + corner)
        heights = with_short_terms(builder, heights, np.lexsort((corner, entry[cells])), origin)
        builder.define(cover.minus(heights), 0.0, np.inf, origin)
        return single_terms(tops[place]).moved(row).plus(sides.at(at_mode - self.centre))

    def times_level(self, gains: Summands, level: int) -> Summands:
        """Multiply each row's `gains` by the variable in column `level`.

        The cut of a trapezoid widens in step with the level, and so does what a row can gain.

        A row's gain is what its entries add as they go from their cores to the worst ends of their
        supports. A constant gain becomes a weight on the level. Any other gets a variable `total`,
        and a variable `above` ≥ level·total, which stands for the product.
        """
        builder, count = self.builder, len(self.origin)
        first = builder.program.terms.first_variable
        rows = np.flatnonzero(gains.has(gains.term != 0, count))
        varying, origin = gains.gathered(rows), self.origin[rows]
        least, most = np.maximum(builder.ranges(varying, len(rows)), 0.0)
        total = single_terms(builder.variables(len(rows), least, most))
        is_nonlinear = varying.has((varying.term != 0) & (varying.term < first), len(rows))
        builder.define(total.minus(varying), 0.0, np.where(is_nonlinear, np.inf, 0.0), origin)
        products = np.array([builder.term((level, j)) for j in (total.term - first).tolist()], int)
        # A column for the product keeps the row linear. With the least level, it bounds the total.
        above = single_terms(builder.variables(len(rows), 0.0, most))
        for product in single_terms(products), total.times(max(builder.program.lower[level], 0.0)):
            builder.define(above.minus(product), 0.0, np.inf, origin)
        constant = np.setdiff1d(np.arange(count), rows)
        weights = sums(gains.owner, gains.weight, count)[constant]
        by_level = Summands.crisp(constant, np.full(len(constant), first + level), weights)
        return Summands.joined([above.moved(rows), by_level])


def _largest_first(gains: Summands, budgets: Floats) -> Summands:
    """Spend each row's budget on its largest gains. They are numbers, so this takes no columns.

    A row, the `owner`, with the budget Γ takes its ⌊Γ⌋ largest gains, and a fraction of the next.
    """
    gains = gains.only(np.lexsort((-gains.weight, gains.owner)))
    before = np.arange(len(gains.owner)) - np.searchsorted(gains.owner, gains.owner)
    return replace(gains, weight=gains.weight * np.clip(budgets[gains.owner] - before, 0.0, 1.0))
