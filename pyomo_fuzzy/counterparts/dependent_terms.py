"""The ends of expressions whose atoms share entries, or that have entries inside functions.

First, solutions are kept on one side of each pole, and inside each domain. 1/(rate − x) has a value
at each of a quadrature's rates even if x lies between two of them. So the rows that stand for the
function do not keep x under the lowest rate, and a separate row, a *guard*, has to.

Then `monotonicity.py` splits each end into pieces, and the highest or lowest value of each piece
over its free entries is written as a crisp expression:

| In a free entry, the piece | The entry |
|---|---|
| Bends away from the extreme, as (x − p)² does from its highest | Is tried at both its ends |
| Has an extreme that the solve seeks, as it seeks a low cost | Becomes a variable within its cut |
| Is a parabola, and the extreme is not sought | Is held at the vertex, or the nearest end |

Any other piece is refused. So is the last kind under a ranking that has many levels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.counterparts.builder import ModelBuilder, single_terms
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.counterparts.integrals import Integral
from pyomo_fuzzy.counterparts.maxima import MOST_SWITCHED, Maxima, max_of
from pyomo_fuzzy.counterparts.monotonicity import (
    Cuts,
    Data,
    Part,
    Piece,
    Ranges,
    as_numbers,
    fixed_by_intervals,
    pieces_of,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, Product, Total
from pyomo_fuzzy.formulas.properties import AFFINE, Edge, edges
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.runtime.deadline import checked

_Leaves = dict[int, Node]  # for each entry ~k, a constant or a column to put in its place

_MOST_CORNERS = 256  # the most corners of one piece: 8 entries at both their ends

NOT_MONOTONE = (
    "{{place}}: the bounds of {{variables}} do not show whether the term {{term}}{beside} rises or "
    "falls with its fuzzy data. Give bounds within which it does one or the other."
)
_PULLED_APART = (
    "{{place}} {name}: its {extreme} value over {{entries}} cannot be written down, since they "
    "occur several times and pull in opposite directions. Give the combined coefficient a "
    "FuzzyParam of its own, bound {{variables}} so that it only rises or falls with them, or use "
    'the ranking "expected".'
)

_UNCHECKED_SPANS = 16  # even spans of α for an integrand with kinks that no solve will locate


def of_dependent_terms(
    builder: ModelBuilder,
    summands: Summands,
    direction: Ints,
    origin: Ints,
    hurwicz: Hurwicz,
    apart: bool = False,
) -> Summands:
    """Return a weighted sum of the low and high end of each fuzzy expression, as a crisp one.

    This is the general case, in which summands share entries or have them inside functions. First,
    guards are found: conditions that keep each function inside its domain. They become rows for all
    data, unless the most favourable data suffice. Then each end is split into pieces with
    independent extremes, and each of those is written.

    Args:
        builder: Gets the variables and rows that this takes.
        summands: The fuzzy expressions.
        direction: For each expression, 1 if the solve pushes the result down, −1 if up, and 0 if it
            must be exact.
        origin: For each expression, the constraint that it belongs to.
        hurwicz: The weights of the two ends, and the α-cuts that they are ends of.
        apart: Whether to take the ends of each summand by itself, and add those up.
    """
    program = builder.program
    sums: dict[tuple[int, int], list[Part]] = {}
    for k, term in checked(enumerate(summands.term.tolist())):
        function = term - program.terms.first_nonlinear if program.fuzzy_terms[term] else None
        part = Part(program.formula_of(summands, k), term if function is None else 0, function)
        sums.setdefault((int(summands.owner[k]), k if apart else 0), []).append(part)

    ranges = Ranges.of(builder, hurwicz)
    guards = {key: _guards_of(builder, sums[key], origin[key[0]], ranges) for key in sums}
    if any(guards.values()) and not hurwicz.some_data_suffice:  # they must hold for all data
        for guard in chain(*guards.values()):
            guard.impose(builder, _nearest_data(guard.distance, 1, ranges))
        builder.learn()
        ranges, guards = Ranges.of(builder, hurwicz), {}

    extremes = _Extremes(builder, hurwicz, ranges)
    for key, parts in checked(sums.items()):
        owner, pending = key[0], guards.get(key, [])
        barred = _towards_poles(pending, ranges)
        for end, weight in ((-1, hurwicz.low), (1, hurwicz.high)):
            role = Role(owner, weight, int(np.sign(weight) * direction[owner]), origin[owner])
            for piece in pieces_of(builder, parts, end, ranges, barred) if weight else ():
                within = [g for g in pending if {*g.distance.entries} <= {*piece.entries}]
                extremes.add(piece, role, within)
    return extremes.expressions()


class Role(NamedTuple):
    """How the extreme of a piece enters the result.

    Attributes:
        owner: The expression that it is added to, with the factor `weight`.
        direction: 1 if the solve pushes the extreme down, −1 if up, and 0 if it must be exact.
        origin: The origin of that expression's row.
    """

    owner: int
    weight: float
    direction: int
    origin: int


@dataclass(eq=False)
class _Extremes:
    """Collects the pieces of all expressions, so that their maxima are written at once."""

    builder: ModelBuilder
    hurwicz: Hurwicz
    ranges: Ranges
    _settled: list[Summands] = field(default_factory=list)
    _candidates: list[Summands] = field(default_factory=list)
    _groups: list[int] = field(default_factory=list)  # of each candidate
    _roles: list[Role] = field(default_factory=list)  # of each group
    _named: dict[tuple[int, int], int] = field(default_factory=dict)  # columns, by row and term

    def add(self, piece: Piece, role: Role, guards: Sequence[Guard]) -> None:
        """Write the highest or lowest value of a `piece` over its fuzzy entries, at each α-level.

        An entry is *free* if the piece is not known to be monotone in it. Each free entry is tried
        at both ends of its cut, which gives the corners, or is *inner* and becomes a variable
        within the cut. Unless the solve itself seeks the extreme, that variable is held at it.

        Args:
            piece: A sum of summands, with the `end` wanted: 1 for the highest, −1 for the lowest.
            role: The expression that gets the result, its weight, and which way the solve pushes.
            guards: Conditions of functions' domains, which the data at the extreme must keep.
        """
        builder, inner = self.builder, self._inner_entries(piece, role, guards)
        pull = piece.end * role.direction  # positive if the solve works against the extreme
        has_binaries = len(inner) < len(piece.free) and pull <= 0
        weights, cuts = self._levels(piece, inner, role.origin, has_binaries)
        corners = []
        for data in checked(piece.corners(cuts, inner)):
            if not np.isfinite(list(data.values())).all():
                raise self.hurwicz.unbounded_support(role.origin)
            if not inner:
                corners.append(self._at(piece, data, role))
                for guard in guards:
                    guard.impose(builder, [as_numbers(data, 0)])
                continue
            chosen = {k: builder.variables(len(weights), *cuts[k]) for k in inner}
            corners.append(self._at_variables(piece, data, chosen, role, guards))
            if pull >= 0:
                self._hold_at_vertex(piece, data, inner[0], cuts, chosen[inner[0]], role)
        self._count(corners, weights, piece.end, role)

    def _levels(
        self, piece: Piece, inner: Sequence[int], origin: int, has_binaries: bool
    ) -> tuple[Floats, Cuts]:
        """Return the weight of each α-level at which a piece is taken, and its entries' cuts.

        A single cut is one level, and a ranking has those of its quadrature. That of an integral
        over α is noted as a caveat, to be checked at the solution. If no solve will check it
        (`meshes.unchecked`), it starts with finer spans.

        Args:
            piece: A sum of summands whose extreme over its fuzzy entries is being written.
            inner: The entries whose extreme may lie inside their cuts.
            origin: The constraint that the piece belongs to.
            has_binaries: Whether the extreme takes binaries at each level.
        """
        ranking, atoms, entries = self.hurwicz.ranking, self.builder.program.atoms, piece.entries
        if ranking is None:
            return np.ones(1), self.ranges.widest_cuts(entries)

        def cuts_at(levels: Floats) -> Cuts:
            """Map each of the piece's `entries` to the (lows, highs) of its cuts at `levels`."""
            low, high = atoms.table.cuts(np.array(entries), np.tile(levels, (len(entries), 1)))
            return dict(zip(entries, zip(low, high, strict=True), strict=True))

        numbers = [atoms.numbers[entry] for entry in entries]
        if not isinstance(ranking, Average):
            rule = ranking.quadrature(numbers)
            assert rule is not None
            return rule.weights, cuts_at(rule.levels)
        key = piece, ranking.t
        breaks = self.builder.meshes.breaks.get(key, frozenset())
        if self.builder.meshes.unchecked:
            breaks |= _graded_levels(piece.parts, self.ranges)
            breaks |= {k / _UNCHECKED_SPANS for k in range(_UNCHECKED_SPANS) if piece.free}

        def extreme(x: Floats, terms: Floats, levels: Floats) -> tuple[Floats, Floats]:
            return piece.extreme(x, terms, cuts_at(levels), inner)

        has_kinks = bool(piece.free)
        integral = Integral(key, extreme, ranking, numbers, breaks, origin, has_kinks, has_binaries)
        self.builder.caveats.integrals.append(integral)
        rule = integral.rule(breaks)
        return rule.weights, cuts_at(rule.levels)

    def _inner_entries(self, piece: Piece, role: Role, guards: Sequence[Guard]) -> tuple[int, ...]:
        """Return the entries of a piece that become variables within their cuts.

        They are among its `free` entries, in which it is not known to be monotone. The others are
        tried at both ends, which finds a maximum if the piece is convex in them, and a minimum if
        concave. If the solve seeks the extreme, all become variables when there are domain
        conditions (`guards`) or more corners than binaries can choose among (`MOST_SWITCHED`).

        `role` says which way the solve pushes. A piece is refused if it has too many corners, or if
        its extreme inside a cut cannot be written.
        """
        bends = dict(zip(piece.free, piece.curvatures(self.ranges), strict=True))
        inner = tuple(k for k, bend in bends.items() if not bend.is_greatest_at_an_end(piece.end))
        corners = 2 ** (len(bends) - len(inner))
        pull = piece.end * role.direction  # positive if the solve works against the extreme
        if pull < 0 and (guards or corners > MOST_SWITCHED):
            inner, corners = piece.free, 1
        if corners > (_MOST_CORNERS if pull > 0 else MOST_SWITCHED):
            raise self._out_of_reach(piece, role)
        if not inner:
            return inner
        if self.hurwicz.has_many_levels:  # its check must be able to find the extreme at a solution
            can = pull < 0 and all(bends[k].is_greatest_at_an_end(-piece.end) for k in inner)
        else:
            can = pull < 0 or (len(inner) == 1 and not piece.functions)
        if not can or (self.hurwicz.is_term_by_term and not _has_affine_arguments(piece)):
            raise self._out_of_reach(piece, role)
        return inner

    def _at(self, piece: Piece, data: Data, role: Role) -> Summands:
        """Return the sum `piece` as one crisp expression for each α-level, with given data.

        `data` maps each fuzzy entry to its value at each level. A part with entries inside a
        function of the variables has them substituted, and any other gives a weight on its term.
        `role` has the constraint to name if a value is not finite.
        """
        leaves = {~entry: values for entry, values in data.items()}
        levels = np.arange(len(data[piece.entries[0]]))
        plain = [part for part in piece.parts if part.function is None]
        with np.errstate(all="ignore"):
            weights = [nodes.evaluate(part.formula, leaves, FUNCTIONS) for part in plain]
        terms = np.repeat([part.term for part in plain], len(levels)).astype(int)
        crisp = Summands.crisp(np.tile(levels, len(plain)), terms, np.ravel(weights))
        if functions := piece.functions:
            numbers = [as_numbers(data, level) for level in levels.tolist()]
            formulas = (
                (level, 1.0, nodes.substituted(part.formula, constants))
                for level, constants in enumerate(numbers)
                for part in functions
            )
            crisp = Summands.joined([crisp, self.builder.expressions(formulas)])
        if not np.isfinite(crisp.weight).all():
            reason = "{place} is undefined, or infinite, at an end of its fuzzy data."
            raise Unsupported(reason, role.origin)
        return crisp

    def _at_variables(
        self, piece: Piece, data: Data, chosen: dict[int, Ints], role: Role, guards: Sequence[Guard]
    ) -> Summands:
        """Return the sum `piece` as one expression per α-level, with variables for some entries.

        Args:
            piece: A sum of summands in fuzzy entries.
            data: Each entry that is a number, with its value at each level.
            chosen: Each other entry, with the term of its variable at each level.
            role: Has the constraint that the piece belongs to.
            guards: Conditions that keep functions inside their domains, imposed at each level.

        An entry may be a variable because the solve seeks this very extreme, and so will choose the
        value within the cut that attains it. In a formula, the leaf ~k stands for entry k.
        """
        if (formula := piece.as_formula(partial(self._factor, role.origin))) is None:
            raise self._out_of_reach(piece, role)
        first = self.builder.program.terms.first_variable
        values = []
        for level, terms in enumerate(zip(*chosen.values(), strict=True)):
            columns = {~k: int(term - first) for k, term in zip(chosen, terms, strict=True)}
            values.append({**as_numbers(data, level), **columns})
        for guard in guards:
            guard.impose(self.builder, values)
        return _substituted(self.builder, formula, values)

    def _factor(self, origin: int, term: int) -> Node | None:
        """Return a term as a formula that a variable standing for an entry can multiply.

        A product or an `abs` gets an added variable, so that the model stays quadratic.

        That is done for any nonlinear term, unless the builder `keeps_continuous`. `_named` keeps
        the variable's column for each term and `origin`, the constraint that it serves.
        """
        builder, first = self.builder, self.builder.program.terms.first_variable
        if builder.keeps_continuous or not 0 < term < first:
            return builder.formula(term)
        if (origin, term) not in self._named:
            (added,) = builder.variables(1, *self.ranges.of_term(term)).tolist()
            tie = Summands.crisp(np.zeros(2, int), np.array([added, term]), np.array([1, -1]))
            builder.define(tie, 0.0, 0.0, np.array([origin]))
            self._named[origin, term] = added - first
        return self._named[origin, term]

    def _hold_at_vertex(
        self, piece: Piece, data: Data, entry: int, cuts: Cuts, chosen: Ints, role: Role
    ) -> None:
        """Tie the variable that stands for `entry` to where a parabola is extreme within the cut.

        For a·p² + b(x)·p with the vertex v, that is p = max(v, low) − max(v, high) + high. The
        parabola is found from three points, and any other piece is refused. There is one α-level.

        Args:
            piece: The sum whose highest or lowest value is wanted.
            data: The values of its other entries.
            entry: The entry p.
            cuts: The (low, high) of each entry.
            chosen: The term of p's variable, in an array of one.
            role: Has the constraint that the piece belongs to.
        """
        if any(nodes.degree(part.formula, ~entry) > 2 for part in piece.parts):
            raise self._out_of_reach(piece, role)
        low, high = cuts[entry]
        points = low, (low + high) / 2, high
        left, centre, right = (self._at(piece, data | {entry: p}, role) for p in points)
        bend = Summands.joined([left, right, centre.times(-2.0)]).merged()
        if bend.term.tolist() != [0] or piece.end * bend.weight[0] >= 0:
            raise self._out_of_reach(piece, role)
        slope = right.minus(left).times(float(low[0] - high[0]) / (4 * bend.weight[0]))
        vertex = slope.plus(single_terms(np.zeros(1, int), (low + high) / 2))
        ends = Summands.crisp(np.array([1, 3]), np.zeros(2, int), np.append(low, high))
        candidates = vertex.gathered(np.array([0, -1, 0, -1])).plus(ends)  # v, low, v, high
        zeros, origin = np.zeros(2, int), np.full(2, role.origin)
        maxima = Maxima(candidates, np.array([0, 0, 1, 1]), zeros, origin)
        both = max_of(self.builder, maxima, self.hurwicz.name, self.hurwicz.needs_ranges)
        difference = both.times_each(np.array([1.0, -1.0])).moved(zeros)
        self.builder.define(single_terms(chosen[:1]).minus(difference), high, high, origin[:1])

    def _count(self, corners: list[Summands], weights: Floats, end: int, role: Role) -> None:
        """Record Σ weight·(the max or min over `corners`) over α-levels, as a part of a result.

        One corner is settled at once. Several are kept as candidates, in a group for each level,
        until `expressions` writes all the maxima together.

        Args:
            corners: For each choice of the entries' ends, one crisp expression per level.
            weights: The weight of each level.
            end: 1 for the max, and −1 for the min.
            role: The expression that gets the sum, its factor, and which way the solve pushes.
        """
        if len(corners) == 1:
            weighted = corners[0].times_each(role.weight * weights)
            self._settled.append(weighted.moved(np.full(len(weights), role.owner)))
            return
        first = len(self._groups) + len(corners) * np.arange(len(weights))
        for k, corner in enumerate(corners):  # a min is minus the max of the negatives
            self._candidates.append(corner.times(end).moved(first + k))
        for weight in (end * weights * role.weight).tolist():
            self._groups += [len(self._roles)] * len(corners)
            self._roles.append(role._replace(weight=weight, direction=end * role.direction))

    def expressions(self) -> Summands:
        """Write the pending maxima, and return each expression's weighted sum of extremes.

        `_settled` has the parts that need no max. `_candidates` has the expressions to take maxima
        of, `_groups` the max of each, and `_roles` the expression, weight, direction and constraint
        of each max.
        """
        if not self._roles:
            return Summands.joined(self._settled).merged()
        owner, weight, direction, origin = map(np.array, zip(*self._roles, strict=True))
        candidates = Summands.joined(self._candidates).merged()
        maxima = Maxima(candidates, np.array(self._groups), direction, origin)
        best = max_of(self.builder, maxima, self.hurwicz.name, self.hurwicz.needs_ranges)
        return Summands.joined([*self._settled, best.times_each(weight).moved(owner)]).merged()

    def _out_of_reach(self, piece: Piece, role: Role) -> Unsupported:
        """Return the error for a sum whose extreme over its fuzzy data cannot be written.

        It names a function whose monotonicity the variables' bounds do not show, or else the
        entries that pull in opposite directions. `role` has the constraint to name.
        """
        if piece.functions:
            part = piece.functions[0]
            signed = [j for j in part.columns if self.ranges.box[j][0] < 0 < self.ranges.box[j][1]]
            beside = ", with whatever shares its data," if len(piece.parts) > 1 else ""
            reason = NOT_MONOTONE.format(beside=beside)
            return Unsupported(reason, role.origin, part.function, signed or part.columns)
        extreme = "highest" if piece.end > 0 else "lowest"
        columns = self.builder.program.terms.columns_of(np.array([p.term for p in piece.parts]))
        reason = _PULLED_APART.format(name=self.hurwicz.name, extreme=extreme)
        return Unsupported(reason, role.origin, columns=columns, entries=piece.free)


def _substituted(builder: ModelBuilder, formula: Node, data: Sequence[_Leaves]) -> Summands:
    """Return one crisp expression for each element of `data`, which maps leaves to their values."""
    return builder.expressions((k, 1, nodes.substituted(formula, at)) for k, at in enumerate(data))


def _has_affine_arguments(piece: Piece) -> bool:
    """Whether each function in a piece is of one linear form once its free entries are variables.

    The free entries are those not `fixed` at an end of their cuts. If the answer is no, a convex
    function would give a model that is not convex. That is accepted for the ends of a whole side. A
    term that is ranked by itself is refused instead, since bounds would fix its entries.
    """
    fixed = {~entry: nodes.number(1.0) for entry, _ in piece.fixed}
    for part in piece.functions:
        for term, _ in nodes.expanded(nodes.substituted(part.formula, fixed))[1]:
            assert not isinstance(term, int)
            if len(term[0]) > 1 or nodes.as_affine(term[0][0][0]) is None:
                return False
    return True


_MARGIN = 1e-8  # the distance kept from a pole, relative to the data; above rounding error
_MOST_FREE = 6  # the most entries of one argument that are tried at both ends
_GRADING = 4.0  # how much shorter each span of α is than the one above it, towards a pole

_UNDEFINED = (
    "{place}: the term {term} has no value for some of its fuzzy data, or the bounds of "
    "{variables} do not show that it has. Give bounds, or data, that keep it inside its domain."
)
_ONE_SIDE = (
    "{place}: the term {term} has a pole, and only plans on one side of it were searched, that of "
    "the start. Bound {variables} to one side."
)


@dataclass(frozen=True, eq=False)
class Guard:
    """The condition `distance` ≥ `margin`, which keeps a function's argument inside its domain.

    The distance depends on both entries and variables. `origin` is that of the function's row.
    """

    distance: Part
    margin: float
    origin: int

    def impose(self, builder: ModelBuilder, data: Sequence[_Leaves]) -> None:
        """Add the row `distance` ≥ `margin`, which keeps a function in its domain, for some data.

        Each element of `data` maps the entries in `distance` to numbers or columns, and gives one
        row. A row is left out if the variables' ranges show that it holds.
        """
        rows = _substituted(builder, self.distance.formula, data).merged()
        needed = np.flatnonzero(builder.ranges(rows, len(data))[0] < self.margin)
        builder.add(rows.gathered(needed), len(needed), self.margin, np.inf, self.origin)


def _guards_of(
    builder: ModelBuilder, parts: list[Part], origin: int, ranges: Ranges
) -> list[Guard]:
    """Return the conditions that keep the functions in `parts` inside their domains.

    There is one guard for each edge of a domain, such as y > 0 for log y, whose argument has fuzzy
    entries and may fail it within `ranges`, the intervals of the variables and the data. It keeps
    the relative `_MARGIN` from a pole. `origin` is the constraint that the parts belong to.

    If solutions could lie on both sides of a pole, the side of the starting point is taken, and
    noted as a caveat. A function is refused if no guard can keep it inside its domain.
    """
    guards, functions = [], [part for part in parts if part.function is not None]
    for part, edge in checked((p, edge) for p in functions for edge in _moving_edges(p)):
        if edge.is_clear(enclose(edge.argument, ranges.box)[0]):
            continue
        argument = Part(edge.argument)
        columns, nearest = argument.columns, [_nearest_data(argument, s, ranges) for s in (1, -1)]
        if not columns or not nearest[0] or (edge.two_sided and not nearest[1]):
            raise Unsupported(_UNDEFINED, origin, part.function, part.columns)
        sides = _sides_in_reach(builder, edge.argument, nearest) if edge.two_sided else [1]
        if len(sides) == 2:
            builder.caveats.poles.append(Unsupported(_ONE_SIDE, origin, part.function, columns))
        side = sides[0] if len(sides) == 1 else _side_of_start(builder, edge.argument, ranges)
        at_zero = {**dict.fromkeys(columns, nodes.number(0.0)), **nearest[side < 0][0]}
        size = abs(nodes.as_number(nodes.substituted(edge.argument, at_zero)) or 0.0)
        margin = _MARGIN * size if math.isfinite(size) and not edge.closed else 0.0
        guards.append(Guard(Part(nodes.total([(edge.argument, float(side))])), margin, origin))
    return guards


def _towards_poles(guards: Sequence[Guard], ranges: Ranges) -> dict[int, int]:
    """Map each entry in the `guards` to the end of its cut that is nearest to a domain's edge.

    That is 1 for high, −1 for low, or 0 if either may be. A guard's `distance` is from that edge,
    and its slopes are taken over `ranges`. An extreme must not be assumed at that end, since the
    guard may cut it off.
    """
    ends: dict[int, int] = {}
    for guard in guards:
        nearest = fixed_by_intervals([guard.distance], -1, ranges)
        for entry in guard.distance.entries:
            end = nearest.get(entry, 0)
            ends[entry] = end if ends.get(entry, end) == end else 0
    return ends


def _moving_edges(part: Part) -> list[Edge]:
    """List the edges of the domains in a part whose arguments depend on fuzzy entries."""
    return [edge for edge in edges(part.formula) if Part(edge.argument).entries]


def _nearest_data(part: Part, side: int, ranges: Ranges) -> list[_Leaves]:
    """List sets of data of which, at any solution, one makes side × `part` least.

    `side` is 1 or −1, and `ranges` has the intervals of the variables and the data. Each set maps
    entry k, as ~k, to an end of its interval. Entries in which the part is monotone have one end,
    and up to `_MOST_FREE` others, in which it must be affine, are tried at both. The list is empty
    if that does not do, or if an end is infinite.
    """
    fixed = fixed_by_intervals([part], -side, ranges)
    free = tuple(entry for entry in part.entries if entry not in fixed)
    piece = Piece((part,), tuple(fixed.items()), free, -side)
    if len(free) > _MOST_FREE or any(bend != AFFINE for bend in piece.curvatures(ranges)):
        return []
    corners = piece.corners(ranges.widest_cuts(part.entries))
    is_bounded = all(np.isfinite(list(data.values())).all() for data in corners)
    return [as_numbers(data, 0) for data in corners] if is_bounded else []


def _sides_in_reach(
    builder: ModelBuilder, argument: Node, nearest: list[list[_Leaves]]
) -> list[int]:
    """List the sides of 0, as 1 and −1, on which a solution may keep `argument` for all data.

    `nearest` has the data that make the argument least, and those that make it greatest.
    """
    sides = np.repeat([1, -1], [len(data) for data in nearest])
    rows = _substituted(builder, argument, nearest[0] + nearest[1]).times_each(sides).merged()
    ranges = builder.ranges(rows, len(sides))
    if (ranges[1] > 0).all():
        ranges = builder.narrowed(rows, ranges, ranges[1] > 0)
    return [side for side in (1, -1) if (ranges[1][sides == side] > 0).all()]


def _side_of_start(builder: ModelBuilder, argument: Node, ranges: Ranges) -> int:
    """Return the sign of `argument` at the starting point, with each entry in mid-cut.

    `argument` is a formula in which j ≥ 0 is a column and ~k is entry k. A starting value is 0 if
    there is none, and is clipped to the variable's range. `narrowest` has the entries' cuts.
    """
    point = {}
    for key in nodes.occurrences(argument):
        if key < 0:
            value = (ranges.narrowest[0][~key] + ranges.narrowest[1][~key]) / 2
        else:
            value = np.clip(np.nan_to_num(builder.start[key]), *ranges.box[key])
        point[key] = (float(value),) * 2
    return 1 if enclose(argument, point)[0][0] >= 0 else -1


def _graded_levels(parts: Sequence[Part], ranges: Ranges) -> frozenset[float]:
    """Return breaks for a quadrature that is right for every solution, however near to a pole.

    They shrink geometrically towards α = 0, as deep as the nearest pole of `parts` requires.

    Each is 1/`_GRADING` of the one above. The depth is the pole's relative distance over `ranges`,
    but no less than `_MARGIN`, the distance that solutions must keep from a pole.
    """
    arguments = [edge.argument for part in parts for edge in _moving_edges(part)]
    nearness = min((_nearness(argument, ranges) for argument in arguments), default=math.inf)
    depth = math.log(max(nearness, _MARGIN), 1 / _GRADING) if nearness < 1 / 2 else 0
    return frozenset(_GRADING**-k for k in range(1, math.ceil(depth) + 1))


def _nearness(argument: Node, ranges: Ranges) -> float:
    """Return the least distance of `argument` from 0, in units of how far the data move it.

    `argument` is a formula in which ~k is entry k, and `ranges.box` has an interval for each leaf.
    A product is as near as its nearest factor. The result is inf if the data do not move it.
    """
    if isinstance(argument, Total) and len(argument.terms) == 1 and not argument.constant:
        return _nearness(argument.terms[0][0], ranges)
    if isinstance(argument, Product):
        return min(_nearness(factor, ranges) for factor, _ in argument.factors)
    (low, high), slopes = enclose(argument, ranges.box, slopes=True)
    widths = {key: ranges.box[key][1] - ranges.box[key][0] for key in slopes if key < 0}
    moved = sum(width * max(-slopes[k][0], slopes[k][1]) for k, width in widths.items() if width)
    return max(low, -high, 0.0) / moved if 0 < moved < math.inf else 0.0 if moved else math.inf
