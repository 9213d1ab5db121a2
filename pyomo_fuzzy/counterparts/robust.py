"""The data that a row must hold for under `Necessity`, and the most that they can add to it.

The data are the cuts of the entries, less what a budget rules out. A row is a sum with one function
for each entry, which is straight unless a rule gives it breaks. Over a box, each function goes to
its own highest point. Under a budget Γ, what the entries can add beyond their cores is the least
Γ·z + Σ pₖ with pₖ + share·z ≥ the gain of entry k at each share (Bertsimas and Sim, 2004).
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
    largest,
    net_product,
    sums,
)
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import (
    CoefficientMap,
    alike,
    scaled,
    shortened,
    signed_parts,
)
from pyomo_fuzzy.counterparts.cut_ends import blended
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.treatments import Necessity, VariableLevel, binding

_HINGE_NOISE = 1e-11  # of their terms: what is left where the hinges of a hat cancel
NOT_LINEAR = (
    "{{place}} has {{entries}} in a product or a function, and {what} takes only rows that are "
    "linear in the data. Give the product or function a FuzzyParam of its own."
)
_NOT_STRAIGHT = (
    "{place}: a level that is a Var takes triangles and trapezoids, and {entries} is neither. "
    "Use sweep to try several levels."
)


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The data that rows must hold for, as functions of `basis`.

    Attributes:
        is_relaxed: Whether a budget on pieces is taken over a part of its data, and not over their
            convex hull.
    """

    treatment: Necessity
    basis: Basis
    is_relaxed: bool = False

    @cached_property
    def box(self) -> Hurwicz:
        """Its data without the budget. If the solve chooses the level, they are all that it may."""
        is_chosen = isinstance(self.treatment.level, VariableLevel)
        blend = Hurwicz.of_treatment(Necessity(1.0) if is_chosen else self.treatment, False)
        return replace(blend, name=f"under {self.treatment!r}")

    @cached_property
    def cuts(self) -> tuple[Floats, Floats]:
        return self.box.widest(self.basis.atoms)


def entries_in(program: FuzzyProgram, basis: Basis, sides: Summands, count: int) -> Matrix:
    """A row for each expression, with a 1 for each entry in it that is not crisp."""
    owner, function = sides.owner, sides.atom
    for k in np.flatnonzero(has_function(program, sides)).tolist():
        inside = program.entries_in(sides, k)
        owner, function = np.append(owner, [owner[k]] * len(inside)), np.append(function, inside)
    used = assemble(owner, function, np.ones(len(owner)), (count, len(basis)))
    return Matrix((used @ basis.entries).sign())


def has_function(program: FuzzyProgram, sides: Summands) -> Mask:
    """Which summands have data inside a function of the variables."""
    return np.isin(sides.term, np.flatnonzero(program.fuzzy_terms))


def has_dependent_terms(program: FuzzyProgram, basis: Basis, sides: Summands) -> Mask:
    """Which summands are not linear in the data."""
    return basis.is_formula[sides.atom] | has_function(program, sides)


def highest(builder: ModelBuilder, sides: Summands, origin: Ints, data: UncertaintySet) -> Summands:
    """The highest value of each expression."""
    program, basis = builder.program, data.basis
    entries = entries_in(program, basis, sides, len(origin))
    budgets = binding(data.treatment.budgets(np.diff(entries.indptr)), entries)
    centre = np.where(basis.is_formula, 0.0, basis.modes)
    is_crisp = (sides.atom == 0) & ~has_function(program, sides)
    rise = excess(builder, sides.only(~is_crisp), origin, data, centre, budgets)
    return sides.only(~has_function(program, sides)).at(centre).plus(rise)


def excess(
    builder: ModelBuilder,
    sides: Summands,
    origin: Ints,
    data: UncertaintySet,
    centre: Floats,
    budgets: Floats,
) -> Summands:
    """The highest value of each Σ (function − its `centre`)·t. `budgets` may be inf."""
    program, basis, count = builder.program, data.basis, len(origin)
    found, knots = [], sides.only(has_dependent_terms(program, basis, sides))
    if len(knots.owner):
        shared = entries_in(program, basis, knots, count)
        with_knots = has_dependent_terms(program, basis, sides) | _among(shared, sides, basis)
        found.append(_of_tangles(builder, sides.only(with_knots), origin, data, centre, budgets))
        sides = sides.only(~with_knots)
    if not len(sides.owner):
        return Summands.joined([*found, sides])
    _require_ends(sides, origin, data)

    hinges = sides.only(sides.atom >= len(basis.atoms))
    is_bent = _among(entries_in(program, basis, hinges, count), sides, basis)
    if data.is_relaxed:  # whole entries at their ends, which the linear program gets exactly
        budgets = np.where(sides.has(is_bent, count), np.floor(budgets), budgets)
    at_core, moves = _of_straight(builder, sides.only(~is_bent), origin, data, centre, budgets)
    prices = _Prices.of(builder, moves, sides.has(is_bent, count), origin, budgets)
    gains = prices.spent_on(builder, moves, origin)
    if is_bent.any():
        found.append(_of_bent(builder, sides.only(is_bent), origin, data, centre, prices))
    if isinstance(level := data.treatment.level, VariableLevel):
        gains = _times_level(builder, gains, origin, level)
    return Summands.joined([*found, at_core, gains]).merged()


def _among(entries: Matrix, sides: Summands, basis: Basis) -> Mask:
    """Which summands are of an entry that is in their expression's row of `entries`."""
    if not entries.nnz:
        return np.zeros(len(sides.owner), bool)
    return np.ravel(entries[sides.owner, basis.atom[sides.atom]]) > 0


def _require_ends(sides: Summands, origin: Ints, data: UncertaintySet) -> None:
    entry, corners = data.basis.atom[sides.atom], data.basis.atoms.corners
    if isinstance(data.treatment.level, VariableLevel):
        for k in np.flatnonzero(np.isnan(corners[entry, 0]))[:1]:
            raise Unsupported(_NOT_STRAIGHT, origin[sides.owner[k]], entries=[entry[k]])
    for k in np.flatnonzero(np.isinf(data.cuts[1] - data.cuts[0])[entry])[:1]:
        raise data.box.unbounded_support(origin[sides.owner[k]])


def _of_tangles(
    builder: ModelBuilder,
    sides: Summands,
    origin: Ints,
    data: UncertaintySet,
    centre: Floats,
    budgets: Floats,
) -> Summands:
    """Products and functions of entries, and all else that has those entries, over the box."""
    program, basis, count = builder.program, data.basis, len(origin)
    obstacles = {
        "a level that is a Var": np.full(count, isinstance(data.treatment.level, VariableLevel)),
        "a budget": np.isfinite(budgets),
        "a rule with pieces": sides.has(sides.atom >= len(basis.atoms), count),
    }
    for what, rows in obstacles.items():
        for row in sides.owner[rows[sides.owner]][:1]:
            entries = entries_in(program, basis, sides, count)[[row]].indices.tolist()
            raise Unsupported(NOT_LINEAR.format(what=what), origin[row], entries=sorted(entries))
    whole = blended(builder, sides, np.ones(count, int), origin, data.box)
    return whole.minus(sides.only(~has_function(program, sides)).at(centre))


@dataclass(frozen=True, eq=False)
class _Moves:
    """What each pair of a row and an entry adds, as the entry goes from its core to its worst."""

    gains: Summands
    row: Ints


def _of_straight(
    builder: ModelBuilder,
    sides: Summands,
    origin: Ints,
    data: UncertaintySet,
    centre: Floats,
    budgets: Floats,
) -> tuple[Summands, _Moves]:
    """What is sure to be added to each row, and the moves that a budget or a level scales."""
    box = builder.box()
    coefficient_map = CoefficientMap.of(
        sides, len(origin), replace(builder.program.terms, variables=len(box[0])), box
    )
    row, entry, is_chosen = (
        coefficient_map.owner,
        coefficient_map.atom,
        isinstance(data.treatment.level, VariableLevel),
    )
    low, high = (end[entry] for end in data.cuts)
    sign = np.where((low == high) & (coefficient_map.sign == 0), 1, coefficient_map.sign)
    bounded = is_chosen or bool(builder.program.conditional)
    above, below = signed_parts(builder, coefficient_map, sign, origin[row], bounded)

    def between(up: Floats, down: Floats) -> Summands:
        return Summands.joined([scaled(above, up), scaled(below, down)])

    is_scaled = np.isfinite(budgets)[row] | is_chosen
    bottom, top = np.where(is_scaled, [end[entry] for end in data.basis.core], [low, high])
    sure = between(top - centre[entry], centre[entry] - bottom).moved(row)
    return sure, _Moves(between(high - top, bottom - low).merged(), row)


@dataclass(frozen=True, eq=False)
class _Prices:
    """For each row: its budget, and the term of z; or 0 if it needs none.

    Attributes:
        room: A bound for each row's columns.
    """

    budgets: Floats
    terms: Ints
    room: Floats

    @classmethod
    def of(
        cls, builder: ModelBuilder, moves: _Moves, is_bent: Mask, origin: Ints, budgets: Floats
    ) -> _Prices:
        count, room = len(origin), np.full(len(origin), np.inf)
        varies = moves.gains.moved(moves.row).has(moves.gains.term != 0, count)
        rows = np.flatnonzero(np.isfinite(budgets) & (varies | is_bent))
        terms = np.zeros(count, int)
        if builder.program.conditional and len(rows):  # Pyomo expands a disjunct only with bounds
            most = builder.ranges(moves.gains, len(moves.row))[1]
            room = np.where(is_bent, np.inf, 2 * largest(moves.row, most, count))
        terms[rows] = builder.variables(len(rows), 0.0, room[rows])
        return cls(budgets, terms, room)

    def spent_on(self, builder: ModelBuilder, moves: _Moves, origin: Ints) -> Summands:
        """The most that each row's moves add within its budget, with Γ·z among it."""
        gains, row = moves.gains, moves.row[moves.gains.owner]
        is_free, is_priced = np.isinf(self.budgets)[row], self.terms[row] > 0
        pairs = np.unique(gains.owner[is_priced])
        own, rows, priced = np.arange(len(pairs)), moves.row[pairs], np.flatnonzero(self.terms)
        extras, ones = builder.variables(len(pairs), 0.0, self.room[rows]), np.ones(len(pairs))
        cover = Summands.crisp(
            np.tile(own, 2), np.append(extras, self.terms[rows]), np.tile(ones, 2)
        )
        builder.define(cover.minus(gains.gathered(pairs)), 0.0, np.inf, origin[rows])
        parts = [
            gains.only(is_free).moved(moves.row),
            _largest_first(gains.only(~is_free & ~is_priced).moved(moves.row), self.budgets),
            Summands.crisp(rows, extras, ones),
            Summands.crisp(priced, self.terms[priced], self.budgets[priced]),
        ]
        return Summands.joined(parts).merged()


def _largest_first(gains: Summands, budgets: Floats) -> Summands:
    """Gains that are numbers need no columns: the budget goes to the largest."""
    gains = gains.only(np.lexsort((-gains.weight, gains.owner)))
    before = np.arange(len(gains.owner)) - np.searchsorted(gains.owner, gains.owner)
    return replace(gains, weight=gains.weight * np.clip(budgets[gains.owner] - before, 0.0, 1.0))


def _of_bent(
    builder: ModelBuilder,
    sides: Summands,
    origin: Ints,
    data: UncertaintySet,
    centre: Floats,
    prices: _Prices,
) -> Summands:
    """A column for each row and entry, which is at least their function at each corner."""
    basis, width = data.basis, int(sides.term.max()) + 1
    owner, function, pair = distinct_pairs(sides.owner, sides.atom)
    row, entry, cell = distinct_pairs(owner, basis.atom[function])
    corners = basis.corners(entry, data.cuts[0][entry], data.cuts[1][entry])
    count, points = corners.shape
    at_mode = basis.values(np.arange(len(basis)), basis.modes[basis.atom, None])[:, 0]
    rises = basis.values(function, corners[cell]) - at_mode[function, None]
    places = cell[:, None] * points + np.arange(points), np.repeat(np.arange(len(cell)), points)
    weights = assemble(pair, sides.term, sides.weight, (len(cell), width))
    by_corner = assemble(places[0].ravel(), places[1], rises.ravel(), (count * points, len(cell)))
    values = Summands.of(net_product(by_corner, weights, _HINGE_NOISE))

    first = place = np.arange(count)
    if not (prices.terms.any() or builder.program.conditional):
        key, _, column = distinct_pairs(values.owner % points, values.term)
        first, place = alike(
            assemble(values.owner // points, column, values.weight, (count, len(key)))
        )
    tops = builder.variables(len(first), 0.0, np.inf)  # the function is 0 at the mode
    shares = basis.shares(entry, corners) * (prices.terms[row, None] > 0)
    counts = (np.diff(corners, axis=1, prepend=-np.inf) > 0) & (corners != basis.modes[entry, None])
    if data.is_relaxed:
        counts &= shares % 1 == 0
    top, corner = np.nonzero(counts[first])
    own, cells = np.arange(len(top)), first[top]
    cover = Summands.crisp(own, tops[top], np.ones(len(own))).plus(
        Summands.crisp(own, prices.terms[row[cells]], shares[cells, corner])
    )
    heights = values.gathered(cells * points + corner)
    heights = shortened(builder, heights, np.lexsort((corner, entry[cells])), origin[row[cells]])
    builder.define(cover.minus(heights), 0.0, np.inf, origin[row[cells]])
    return Summands.crisp(row, tops[place], np.ones(count)).plus(sides.at(at_mode - centre))


def _times_level(
    builder: ModelBuilder, gains: Summands, origin: Ints, level: VariableLevel
) -> Summands:
    """The cut of a trapezoid widens in step with the level, and so does what a row can gain."""
    count, first = len(origin), builder.program.terms.first_variable
    rows = np.flatnonzero(gains.has(gains.term != 0, count))
    own, varying = np.arange(len(rows)), gains.gathered(rows)
    least, most = builder.ranges(varying, len(rows))
    totals = builder.variables(len(rows), np.maximum(least, 0.0), np.maximum(most, 0.0))
    is_curved = varying.has((varying.term != 0) & (varying.term < first), len(rows))
    total = Summands.crisp(own, totals, np.ones(len(own)))
    builder.define(total.minus(varying), 0.0, np.where(is_curved, np.inf, 0.0), origin[rows])
    products = np.array([builder.term((level.column, j)) for j in (totals - first).tolist()], int)
    # A column for the product keeps the row linear. With the least level, that bounds the total.
    lowest = max(builder.program.lower[level.column], 0.0)
    scaled_totals = builder.variables(len(rows), 0.0, np.maximum(most, 0.0))
    above = Summands.crisp(own, scaled_totals, np.ones(len(own)))
    for product in (Summands.crisp(own, products, np.ones(len(own))), total.times(lowest)):
        builder.define(above.minus(product), 0.0, np.inf, origin[rows])
    fixed = np.setdiff1d(np.arange(count), rows)
    by_level = sums(gains.owner, gains.weight, count)[fixed]
    return Summands.crisp(
        np.append(rows, fixed),
        np.append(scaled_totals, np.full(len(fixed), first + level.column)),
        np.append(np.ones(len(rows)), by_level),
    )
