"""The program that is left in a set of data when some variables are free to be solved for again.

A *cell* is the coefficient of one term of the free variables in one row. Row 0 is the objective.
Linear programs of several sets are put side by side in one, which costs a solver far less.

Where a set leaves no plan, the *nearest* one says what fails. It has the least sum of misses, each
measured by its row's largest coefficient. Of limits that would miss by as much, the greatest gives
way: a bottleneck, and not one of its customers. A limit of 0 gives way last, and so does a row that
ties variables to each other, as a precedence or a balance does.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, distinct_pairs, largest, sums
from pyomo_fuzzy.counterparts.builder import Extents, ModelBuilder
from pyomo_fuzzy.counterparts.constraints import add_ordered_sets
from pyomo_fuzzy.counterparts.integrals import Meshes
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.evaluation.expressions import Expressions, Layout
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.nodes import Node
from pyomo_fuzzy.numbers.atoms import ONE, Atoms
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, ZERO, FuzzyProgram, Relations, Summands
from pyomo_fuzzy.programs.terms import Terms, forms_of
from pyomo_fuzzy.runtime.deadline import check

HARD = -1
"""The limit of a row that cannot give way, such as a state's equality."""

_LAST = 100.0  # the price of a miss in a row that gives way last, beside 1 to 1.5 for the others


@dataclass(frozen=True, eq=False)
class Recourse:
    """The free variables, and the rows that have them.

    Attributes:
        bare: The variables with their box and their ordered sets, and no row.
        columns: Theirs in the whole program. `start` has the plan's values for them.
        cells: Their values in each set. `owner` and `term` say where each belongs.
        functions: Each nonlinear summand as its row and a formula, in which j is free variable j
            and ~k is row k of the values.
        sense: For each row after the objective, as in `Relations`. So are `limit`, the number of
            the limit that it belongs to; the `rooms` that what is held in it may be off by; the
            `units` in which a miss is measured; and the `prices` of one unit.
    """

    bare: FuzzyProgram
    columns: Ints
    start: Floats
    cells: Expressions
    owner: Ints
    term: Ints
    functions: list[tuple[int, Node]]
    sense: Ints
    limit: Ints
    rooms: Floats
    units: Floats
    prices: Floats

    @classmethod
    def of(
        cls, layout: Layout, free: Ints, which: Ints, limit: Ints, probes: Floats, errors: Floats
    ) -> Recourse:
        """`which` are the relations that have one of the variables `free`. `probes` and `errors`
        are as for `Expressions.rooms`."""
        program, terms = layout.program, layout.program.terms
        place = np.full(terms.variables, -1)
        place[free] = np.arange(len(free))
        roots = [root for root in program.roots if (place[list(root.columns)] >= 0).any()]
        forms, own = forms_of(roots, len(terms), terms.first_variable), np.arange(len(roots))
        offsets = Summands.crisp(own, 0 * own, np.array([root.offset for root in roots]))
        parts = program.side(0), program.differences(which), Summands.of(forms).plus(offsets)
        firsts = 0, 1, 1 + len(which)
        rows = Summands.joined(
            replace(part, owner=first + part.owner)
            for first, part in zip(firsts, parts, strict=True)
        )
        is_function = terms.nonlinear_in(free)[rows.term] & (rows.term >= terms.first_nonlinear)
        functions = _functions(layout, rows.only(is_function), place)
        own_terms, free_term, held_term = _split(terms, place)
        rows = rows.only(~is_function)
        owner, term, cell = distinct_pairs(rows.owner, free_term[rows.term])
        held = Summands(cell, held_term[rows.term], rows.atom, rows.weight)
        cells = Expressions.of(layout, held, len(owner))
        sense = np.append(program.relations.sense[which], np.full(len(roots), -1))
        limit = np.append(limit, np.full(len(roots), HARD))
        bare, count = _bare(layout, own_terms, free, place), 1 + len(sense)
        rooms = sums(owner, cells.rooms(probes, errors) * (term == 0), count)[1:]
        typical = Summands.crisp(owner, term, np.nan_to_num(cells.at(probes)).mean(axis=1))
        scales = rooms, *_units_and_prices(typical, bare, count)
        return cls(bare, free, layout.x[free], cells, owner, term, functions, sense, limit, *scales)

    @property
    def is_linear(self) -> bool:
        """Whether it is an LP, so that several sets can share one program."""
        is_curved = self.functions or len(self.bare.terms.pairs)
        return not (is_curved or self.bare.integer.any() or self.bare.ordered_sets)

    def best(self, values: Floats, eased: Floats, extents: Extents) -> CrispProgram:
        """The program of the best plans. `eased` has what each row may miss by in each set."""
        builder, rows, objective = self._drafted(values, extents)
        lower, upper = self._limits(values.shape[1])
        builder.add(rows, len(lower), lower - eased.T.ravel(), upper + eased.T.ravel())
        add_ordered_sets(builder)
        return builder.crisp().with_objective(builder.vector(objective), self.bare.senses[0])

    def nearest(self, values: Floats, extents: Extents) -> CrispProgram:
        """The program of the nearest plans. `misses` reads its solution."""
        (builder, rows, _), count = self._drafted(values, extents), values.shape[1]
        row, side = self._sides()
        slacks = builder.variables(count * len(row), 0.0, np.inf)
        owner = (len(self.sense) * np.arange(count)[:, None] + row).ravel()
        given = Summands.crisp(owner, slacks, np.tile(-side * self.units[row], count))
        lower, upper = self._limits(count)
        builder.add(Summands.joined([rows, given]), len(lower), lower, upper)
        with suppress(Unsupported):  # rows that may give way no longer bound the members
            add_ordered_sets(builder)
        price = Summands.crisp(0 * slacks, slacks, np.tile(self.prices[row], count))
        return builder.crisp().with_objective(builder.vector(price))

    def misses(self, x: Floats, count: int) -> Floats:
        """What each row misses by in each of `count` sets, at a solution of `nearest`."""
        row, first = self._sides()[0], count * len(self.start)
        shares = x[first : first + count * len(row)].reshape(count, len(row)).T
        found = np.zeros((len(self.sense), count))
        np.add.at(found, row, np.maximum(shares, 0.0) * self.units[row, None])
        return found

    def objectives(self, values: Floats, x: Floats) -> Floats:
        """That of each set, at a solution of a linear `best`."""
        count, own = values.shape[1], self.owner == 0
        terms = np.vstack([np.ones(count), x.reshape(count, -1).T])
        return np.sum(self.cells.at(values)[own] * terms[self.term[own]], axis=0)

    def _sides(self) -> tuple[Ints, Ints]:
        """Each row that may give way, with 1 if it may be too high and −1 if too low."""
        high, low = (np.flatnonzero((self.sense != s) & (self.limit != HARD)) for s in (-1, 1))
        return np.append(high, low), np.append(np.ones(len(high), int), np.full(len(low), -1))

    def _limits(self, count: int) -> tuple[Floats, Floats]:
        sense = np.tile(self.sense, count)
        return np.where(sense > 0, -np.inf, 0.0), np.where(sense < 0, np.inf, 0.0)

    def _drafted(self, values: Floats, extents: Extents) -> tuple[ModelBuilder, Summands, Summands]:
        """The variables of each set in turn; the rows of each in turn; and the objectives' sum."""
        check()
        count, size, bare = values.shape[1], len(self.start), self.bare
        lower, upper = np.tile(bare.lower, count), np.tile(bare.upper, count)
        integer = np.tile(bare.integer, count)
        terms = replace(bare.terms, variables=count * size)
        bare = replace(bare, terms=terms, lower=lower, upper=upper, integer=integer)
        builder = ModelBuilder(
            bare, np.tile(self.start, count), Meshes(), extents, is_continuous=False
        )
        own = np.arange(count)[:, None]
        owner = np.where(self.owner > 0, self.owner + len(self.sense) * own, 0).ravel()
        term = np.where(self.term > 0, self.term + size * own, 0).ravel()
        every = Summands.crisp(owner, term, self.cells.at(values).T.ravel())
        formulas = ((row, 1.0, _at(node, values[:, 0])) for row, node in self.functions)
        every = Summands.joined([every.only(every.weight != 0), builder.expressions(formulas)])
        if not np.isfinite(every.weight).all():
            raise Undefined(every.owner[~np.isfinite(every.weight) & (every.owner > 0)] - 1)
        rows = every.only(every.owner > 0)
        return builder, replace(rows, owner=rows.owner - 1), every.only(every.owner == 0)


class Undefined(Exception):
    """A coefficient has no value for these data: one of the objective, or of these `rows`."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


def _at(node: Node, values: Floats) -> Node:
    known = {k: nodes.number(values[~k]) for k in nodes.occurrences(node) if k < 0}
    return nodes.substituted(node, known)


def _functions(layout: Layout, summands: Summands, place: Ints) -> list[tuple[int, Node]]:
    def leaf(key: int) -> Node:
        if key < 0:
            return key
        if place[key] >= 0:
            return int(place[key])
        return ~int(layout.row[key]) if layout.row[key] else nodes.number(layout.x[key])

    found = []
    for owner, term, atom, weight in zip(
        *(own.tolist() for own in vars(summands).values()), strict=True
    ):
        node = layout.node(term)
        node = nodes.substituted(node, {key: leaf(key) for key in nodes.occurrences(node)})
        found.append((owner, nodes.total([(nodes.product([(~atom, 1), (node, 1)]), weight)])))
    return found


def _split(terms: Terms, place: Ints) -> tuple[Terms, Ints, Ints]:
    """The terms of the free variables; and each old term as one of those, times an old one."""
    pairs = place[terms.pairs]
    both, one = (pairs >= 0).all(axis=1), (pairs >= 0).sum(axis=1) == 1
    own = Terms(int((place >= 0).sum()), pairs[both])
    free_term, held_term = np.zeros(len(terms), int), np.arange(len(terms))
    products, free = np.arange(1, terms.first_nonlinear), np.flatnonzero(place >= 0)
    free_term[products[both]], held_term[products[both]] = np.arange(1, own.first_variable), 0
    free_term[products[one]] = own.first_variable + pairs[one].max(axis=1)
    held_term[products[one]] = terms.first_variable + terms.pairs[one][pairs[one] < 0]
    free_term[terms.first_variable + free] = own.first_variable + place[free]
    held_term[terms.first_variable + free] = 0
    return own, free_term, held_term


def _units_and_prices(cells: Summands, bare: FuzzyProgram, count: int) -> tuple[Floats, Floats]:
    """An integer counts as a part of the limit, as `open` is in shipped <= capacity·open."""
    is_limit = np.zeros(len(bare.terms), bool)
    is_limit[0], is_limit[bare.terms.first_variable :] = True, bare.integer
    owner, weights = cells.owner, cells.weight * ~is_limit[cells.term]
    units = largest(owner, weights, count)
    units = np.where(units > 0, units, largest(owner, cells.weight * (cells.term > 0), count))
    units[units == 0] = 1.0
    sizes = sums(owner, abs(cells.weight) * is_limit[cells.term], count) / units
    is_tie = sums(owner, weights > 0, count) * sums(owner, weights < 0, count) > 0
    rank = np.unique(-sizes, return_inverse=True)[1]
    prices = np.where(is_tie | (sizes == 0), _LAST, 1.0) * (1 + rank / (2 * count))
    return units[1:], prices[1:]


def _bare(layout: Layout, terms: Terms, free: Ints, place: Ints) -> FuzzyProgram:
    def member(j: int) -> int:
        if j < 0 or place[j] >= 0:
            return j if j < 0 else int(place[j])
        return NOT_ZERO if layout.x[j] else ZERO

    program, none = layout.program, np.empty(0, int)
    ordered = [(level, list(map(member, own))) for level, own in program.ordered_sets]
    return FuzzyProgram(
        terms,
        Atoms([ONE], {}),
        Summands.crisp(none, none, np.empty(0)),
        program.senses[:1],
        np.empty((0, 3), int),
        Relations(none, none, none, none),
        *(program.lower[free], program.upper[free], program.integer[free]),
        ordered_sets=tuple((level, own) for level, own in ordered if max(own, default=-1) >= 0),
    )
