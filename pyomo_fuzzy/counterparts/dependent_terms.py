"""The ends of expressions whose atoms share entries, or that have entries inside functions.

First the plans are kept clear of `poles`. Then each end is cut into `pieces`, and `extremes` writes
the highest or lowest value of each.

The highest or lowest value of a piece over its loose entries, as a crisp expression.

| In a loose entry, the piece | The entry |
|---|---|
| Bends away from the extreme, as (x − p)² does from its highest | Is tried at both its ends |
| Has an extreme that the solve wants, as it wants a low cost | Becomes a variable within its cut |
| Is a parabola, and the extreme is not wanted | Is held at the vertex, or the nearest end |

Any other piece is refused. So is the last kind under a ranking that has many levels.

The levels at which a blend takes the extreme of a piece, and the weight of each.

Keep a plan on one side of each pole, and inside each domain, for the data that it must cover.

1/(rate − x) has a value at each of a quadrature's rates even if x lies between two of them. So the
rows that stand for a function do not keep x under the lowest rate, and a row of its own has to.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import definite_sign
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.counterparts.integrals import Integral
from pyomo_fuzzy.counterparts.maxima import MOST_SWITCHED, Contest, greatest
from pyomo_fuzzy.counterparts.monotonicity import (
    Cuts,
    Part,
    Piece,
    Ranges,
    as_numbers,
    pieces_of,
    pins_for,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import SCALARS, enclose
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, Product, Total, expanded
from pyomo_fuzzy.formulas.properties import AFFINE, Edge, edges
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.runtime.deadline import checked

_FEW_LOOSE = 3  # entries of a piece whose corners are cheaper than two LPs for each
_LP_NOISE = 1e-9  # of a slope's terms: a row that keeps it at 0 leaves this much on the other side

MOST_CORNERS = 256
"""Of one piece, which is 8 entries at both their ends."""

Data = Mapping[int, Floats]  # each entry's value at each level

_NOT_MONOTONE = (
    "{{place}}: the bounds of {{variables}} do not show whether the term {{term}}{beside} rises or "
    "falls with its fuzzy data. Give bounds within which it does one or the other."
)
_PULLED_APART = (
    "{{place}} {name}: its {extreme} value over {{entries}} cannot be written down, since they "
    "occur several times and pull in opposite directions. Give the combined coefficient a "
    "FuzzyParam of its own, bound {{variables}} so that it only rises or falls with them, or use "
    'the ranking "expected".'
)

_UNCHECKED_SPANS = 16  # of a quadrature with kinks, where no plan will show where they are


def untangled(
    builder: ModelBuilder,
    summands: Summands,
    wanted: Ints,
    origin: Ints,
    blend: Hurwicz,
    apart: bool = False,
) -> Summands:
    """The blend of each owner's summands; or, if `apart`, the sum of the blends of the summands."""
    sums = _as_parts(builder.program, summands, apart)
    ranges = _ranges(builder, blend)
    guards = [guards_of(builder, parts, origin[owner], ranges) for owner, parts in sums]
    if any(guards) and not blend.some_data_suffice:
        for guard in (guard for own in guards for guard in own):
            guard.impose_for_all_data(builder, ranges)
        builder.learn()
        ranges, guards = _ranges(builder, blend), [[] for _ in sums]

    extremes = Extremes(builder, blend, ranges)
    for (owner, parts), own in checked(zip(sums, guards, strict=True)):
        for end, weight in ((-1, blend.low), (1, blend.high)):
            role = Role(owner, weight, int(np.sign(weight) * wanted[owner]), origin[owner])
            for piece in _pieces(builder, parts, end, ranges, own) if weight else ():
                extremes.add(piece, role, [g for g in own if {*g.entries} <= {*piece.entries}])
    return extremes.expressions()


def _as_parts(
    program: FuzzyProgram, summands: Summands, apart: bool
) -> list[tuple[int, list[Part]]]:
    """Each sum whose ends are wanted, with its owner."""
    sums: dict[tuple[int, int], list[Part]] = {}
    for k, term in checked(enumerate(summands.term.tolist())):
        function = term - program.terms.first_nonlinear if program.fuzzy_terms[term] else None
        part = Part(program.formula_of(summands, k), term if function is None else 0, function)
        sums.setdefault((int(summands.owner[k]), k * apart), []).append(part)
    return [(owner, parts) for (owner, _), parts in sums.items()]


def _ranges(builder: ModelBuilder, blend: Hurwicz) -> Ranges:
    program = builder.program
    lower, upper = (ends[: program.terms.variables] for ends in builder.box())
    low, high = widest = blend.widest(program.atoms)
    box = dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
    box |= {~k: ends for k, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True))}
    narrowest = program.atoms.cuts(1.0) if blend.has_many_levels else widest
    return Ranges(box, program.terms.ranges(lower, upper), narrowest)


def _pieces(
    builder: ModelBuilder, parts: list[Part], end: int, ranges: Ranges, guards: Sequence[Guard]
) -> list[Piece]:
    """`guards` are those that only the data of this end have to keep."""
    barred: dict[int, int] = {}  # towards a pole, the extreme is not at the end of the cut
    for guard in guards:
        towards = pins_for([Part(guard.distance, 0)], -1, ranges)
        for entry in guard.entries:
            pin = towards.get(entry, 0)
            barred[entry] = pin if barred.get(entry, pin) == pin else 0
    pins = pins_for(parts, end, ranges, barred)
    for piece in pieces_of(parts, pins, end):
        found = _pins_of_squares(builder, piece) | _pins_by_lp(builder, piece, ranges)
        pins |= {entry: pin for entry, pin in found.items() if entry not in barred}
    return pieces_of(parts, pins, end)


def _pins_of_squares(builder: ModelBuilder, piece: Piece) -> dict[int, int]:
    """For each entry that multiplies a square, as w does in w·(x − p)², which intervals miss."""
    whole = piece.whole(builder.formula) if len(piece.loose) > 1 else None
    if whole is None or nodes.degree(whole) > 3:
        return {}
    found = {}
    for entry in (entry for entry in piece.loose if nodes.degree(whole, ~entry) == 1):
        one, none = (nodes.substituted(whole, {~entry: nodes.number(k)}) for k in (1, 0))
        slope, others = expanded(nodes.total([(one, 1.0), (none, -1.0)]))
        if slope and not others and (sign := definite_sign(slope)):
            found[entry] = sign * piece.end
    return found


def _pins_by_lp(builder: ModelBuilder, piece: Piece, ranges: Ranges) -> dict[int, int]:
    """For a quadratic piece, whose slopes the rows may give a sign, as they do for stock²."""
    whole = piece.whole(builder.formula) if len(piece.loose) > _FEW_LOOSE else None
    if whole is None or nodes.degree(whole) > 2:
        return {}
    place, box = {~entry: k for k, entry in enumerate(piece.loose)}, ranges.box
    of_plan, of_data = [], np.zeros((2, len(place)))  # each slope is the sum of the two
    for keys, weight in expanded(whole)[0].items():
        for own, others in ((key, keys[:k] + keys[k + 1 :]) for k, key in enumerate(keys)):
            if own in place and others and others[0] < 0:
                of_data[:, place[own]] += SCALARS.times(box[others[0]], (weight, weight))
            elif own in place:
                of_plan.append((place[own], weight, others[0] if others else nodes.number(1.0)))
    rows, every = builder.expressions(of_plan).merged(), np.ones(len(place), bool)
    least, most = np.add(builder.narrowed(rows, builder.ranges(rows, len(place)), every), of_data)
    noise = _LP_NOISE * np.nan_to_num(abs(of_data).max(axis=0), posinf=0.0)
    signs = np.where(least >= -noise, 1, np.where(most <= noise, -1, 0)).tolist()
    return {k: sign * piece.end for k, sign in zip(piece.loose, signs, strict=True) if sign}


@dataclass(frozen=True)
class Role:
    """An extreme counts in expression `owner` with this weight.

    Attributes:
        wanted: 1 if the extreme is wanted low, −1 if high, and 0 if it must be exact.
    """

    owner: int
    weight: float
    wanted: int
    origin: int


@dataclass(eq=False)
class Extremes:
    """Collects the pieces of all expressions, so that one `Contest` can settle their corners."""

    builder: ModelBuilder
    blend: Hurwicz
    ranges: Ranges
    _found: list[Summands] = field(default_factory=list)
    _candidates: list[Summands] = field(default_factory=list)
    _groups: list[int] = field(default_factory=list)  # of each candidate
    _roles: list[Role] = field(default_factory=list)  # of each group
    _named: dict[tuple[int, int], int] = field(default_factory=dict)  # columns, by row and term

    def add(self, piece: Piece, role: Role, guards: Sequence[Guard]) -> None:
        """`guards` are those that the data of this extreme have to keep."""
        inner = self._inner_entries(piece, role, guards)
        is_wanted, is_feared = piece.end * role.wanted < 0, piece.end * role.wanted > 0
        has_binaries = len(inner) < len(piece.loose) and not is_feared
        weights, cuts = levels_of(
            piece, inner, self.builder, self.blend, self.ranges, role.origin, has_binaries
        )
        corners = []
        for data in checked(piece.corners(cuts, inner)):
            if not np.isfinite(list(data.values())).all():
                raise self.blend.unbounded_support(role.origin)
            if not inner:
                corners.append(self._at(piece, data, role))
                for guard in guards:
                    guard.impose(self.builder, [as_numbers(data, 0)])
                continue
            chosen = np.array([self.builder.variables(len(weights), *cuts[k]) for k in inner])
            corners.append(self._at_variables(piece, data, inner, chosen, role, guards))
            if not is_wanted:
                self._hold_at_vertex(piece, data, inner[0], cuts, int(chosen[0, 0]), role)
        self._count(corners, weights, piece.end, role)

    def _inner_entries(self, piece: Piece, role: Role, guards: Sequence[Guard]) -> tuple[int, ...]:
        """The loose entries that become variables. Refuses a piece that is out of reach."""
        bends = dict(zip(piece.loose, piece.curvatures(self.ranges), strict=True))
        inner = tuple(k for k, bend in bends.items() if not bend.is_greatest_at_an_end(piece.end))
        corners, pull = 2 ** (len(bends) - len(inner)), piece.end * role.wanted
        if pull < 0 and (guards or corners > MOST_SWITCHED):
            inner, corners = piece.loose, 1
        if corners > (MOST_CORNERS if pull > 0 else MOST_SWITCHED):
            raise self._out_of_reach(piece, role)
        if not inner:
            return inner
        if self.blend.has_many_levels:  # its check must be able to find the extreme at a plan
            can = pull < 0 and all(bends[k].is_greatest_at_an_end(-piece.end) for k in inner)
        else:
            can = pull < 0 or (len(inner) == 1 and not piece.functions)
        if not can or (self.blend.is_term_by_term and not _has_affine_arguments(piece)):
            raise self._out_of_reach(piece, role)
        return inner

    def _at(self, piece: Piece, data: Data, role: Role) -> Summands:
        """The piece as a crisp expression for each level's data."""
        leaves = {~entry: own for entry, own in data.items()}
        levels = np.arange(len(data[piece.entries[0]]))
        plain = [part for part in piece.parts if part.function is None]
        with np.errstate(all="ignore"):
            weights = [nodes.evaluate(part.formula, leaves, FUNCTIONS) for part in plain]
        terms = np.repeat([part.term for part in plain], len(levels)).astype(int)
        found = Summands.crisp(np.tile(levels, len(plain)), terms, np.ravel(weights))
        if functions := piece.functions:
            numbers = [as_numbers(data, level) for level in levels.tolist()]
            formulas = (
                (level, 1.0, nodes.substituted(part.formula, own))
                for level, own in enumerate(numbers)
                for part in functions
            )
            found = Summands.joined([found, self.builder.expressions(formulas)])
        if not np.isfinite(found.weight).all():
            reason = "{place} is undefined, or infinite, at an end of its fuzzy data."
            raise Unsupported(reason, role.origin)
        return found

    def _at_variables(
        self,
        piece: Piece,
        data: Data,
        inner: Sequence[int],
        chosen: Ints,
        role: Role,
        guards: Sequence[Guard],
    ) -> Summands:
        """The same, where `chosen` has the term of a variable for each inner entry and level."""
        if (whole := piece.whole(partial(self._factor, role.origin))) is None:
            raise self._out_of_reach(piece, role)
        columns = (chosen.T - self.builder.program.terms.first_variable).tolist()
        values = [
            as_numbers(data, level) | {~entry: j for entry, j in zip(inner, own, strict=True)}
            for level, own in enumerate(columns)
        ]
        for guard in guards:
            guard.impose(self.builder, values)
        return self.builder.expressions(
            (level, 1.0, nodes.substituted(whole, own)) for level, own in enumerate(values)
        )

    def _factor(self, origin: int, term: int) -> Node | None:
        """A term as the factor of a variable that stands for an entry.

        A product or an `abs` gets a variable of its own, so that the model stays quadratic.
        """
        builder, first = self.builder, self.builder.program.terms.first_variable
        if builder.keeps_continuous or not 0 < term < first:
            return builder.formula(term)
        if (origin, term) not in self._named:
            (own,) = builder.variables(1, *self.ranges.of_term(term)).tolist()
            tie = Summands.crisp(np.zeros(2, int), np.array([own, term]), np.array([1, -1]))
            builder.define(tie, 0.0, 0.0, np.array([origin]))
            self._named[origin, term] = own - first
        return self._named[origin, term]

    def _hold_at_vertex(
        self, piece: Piece, data: Data, entry: int, cuts: Cuts, chosen: int, role: Role
    ) -> None:
        """For a·p² + b(x)·p with the vertex v: p = max(v, low) − max(v, high) + high."""
        if any(nodes.degree(part.formula, ~entry) > 2 for part in piece.parts):
            raise self._out_of_reach(piece, role)
        low, high = cuts[entry]
        left, centre, right = (
            self._at(piece, {**data, entry: p}, role) for p in (low, (low + high) / 2, high)
        )
        bend = Summands.joined([left, right, centre.times(-2.0)]).merged()
        if bend.term.tolist() != [0] or piece.end * bend.weight[0] >= 0:
            raise self._out_of_reach(piece, role)
        slope = right.minus(left).times(float(low[0] - high[0]) / (4 * bend.weight[0]))
        zero, pair = np.zeros(1, int), np.array([0, 0, 1, 1])
        vertex = slope.plus(Summands.crisp(zero, zero, (low + high) / 2))
        ends = Summands.crisp(np.array([1, 3]), np.zeros(2, int), np.append(low, high))
        candidates = vertex.gathered(np.array([0, -1, 0, -1])).plus(ends)
        contest = Contest(candidates, pair, np.zeros(2, int), np.full(2, role.origin))
        both = greatest(self.builder, contest, self.blend.name, self.blend.needs_ranges)
        difference = replace(both.times_each(np.array([1.0, -1.0])), owner=0 * both.owner)
        itself = Summands.crisp(zero, zero + chosen, np.ones(1))
        self.builder.define(itself.minus(difference), high, high, np.array([role.origin]))

    def _count(self, corners: list[Summands], weights: Floats, end: int, role: Role) -> None:
        """Add the extreme of the corners at each level, whose owners are the levels."""
        if len(corners) == 1:
            own = corners[0].times_each(role.weight * weights)
            self._found.append(replace(own, owner=np.full(len(own.owner), role.owner)))
            return
        first = len(self._groups)
        for k, own in enumerate(corners):  # the least is minus the greatest of the negatives
            self._candidates.append(
                replace(own.times(end), owner=first + own.owner * len(corners) + k)
            )
        for weight in weights.tolist():
            self._groups += [len(self._roles)] * len(corners)
            self._roles.append(
                replace(role, weight=end * weight * role.weight, wanted=end * role.wanted)
            )

    def expressions(self) -> Summands:
        """The sum of the extremes for each owner."""
        found, roles = list(self._found), self._roles
        if roles:
            owner, wanted, origin = np.array([(u.owner, u.wanted, u.origin) for u in roles]).T
            candidates = Summands.joined(self._candidates).merged()
            contest = Contest(candidates, np.array(self._groups), wanted, origin)
            best = greatest(self.builder, contest, self.blend.name, self.blend.needs_ranges)
            best = best.times_each(np.array([role.weight for role in roles]))
            found.append(replace(best, owner=owner[best.owner]))
        return Summands.joined(found).merged()

    def _out_of_reach(self, piece: Piece, role: Role) -> Unsupported:
        for part in piece.functions[:1]:
            columns = [key for key in nodes.occurrences(part.formula) if key >= 0]
            signed = [j for j in columns if self.ranges.box[j][0] < 0 < self.ranges.box[j][1]]
            beside = ", with whatever shares its data," * (len(piece.parts) > 1)
            reason = _NOT_MONOTONE.format(beside=beside)
            return Unsupported(reason, role.origin, part.function, signed or columns)
        extreme = "highest" if piece.end > 0 else "lowest"
        columns = self.builder.program.terms.columns_of(np.array([p.term for p in piece.parts]))
        reason = _PULLED_APART.format(name=self.blend.name, extreme=extreme)
        return Unsupported(reason, role.origin, columns=columns, entries=piece.loose)


def _has_affine_arguments(piece: Piece) -> bool:
    """Whether each function is of one linear form once its loose entries are variables.

    If not, a convex function would give a model that is not convex. That is what the ends of a
    whole side come to; but a term ranked by itself is better given the bounds that it lacks.
    """
    pinned = {~entry: nodes.number(1.0) for entry, _ in piece.pins}
    for part in piece.functions:
        for term, _ in expanded(nodes.substituted(part.formula, pinned))[1]:
            assert not isinstance(term, int)
            if len(term[0]) > 1 or nodes.as_affine(term[0][0][0]) is None:
                return False
    return True


def levels_of(
    piece: Piece,
    inner: Sequence[int],
    builder: ModelBuilder,
    blend: Hurwicz,
    ranges: Ranges,
    origin: int,
    has_binaries: bool,
) -> tuple[Floats, Cuts]:
    """The weight of each level, and the entries' cuts there. A quadrature is noted as a caveat."""
    ranking, atoms, entries = blend.ranking, builder.program.atoms, piece.entries
    if ranking is None:
        return np.ones(1), ranges.widest_cuts(entries)

    def cuts_at(levels: Floats) -> Cuts:
        low, high = atoms.table.cuts(np.array(entries), np.tile(levels, (len(entries), 1)))
        return dict(zip(entries, zip(low, high, strict=True), strict=True))

    numbers = [atoms.numbers[entry] for entry in entries]
    if isinstance(ranking, Average):
        key = piece, ranking.t
        breaks = builder.meshes.breaks.get(key, frozenset())
        if builder.meshes.unchecked:
            breaks |= graded_levels(piece.parts, ranges)
            breaks |= {k / _UNCHECKED_SPANS for k in range(_UNCHECKED_SPANS) if piece.loose}
        integral = Integral(
            key=key,
            function=lambda x, terms, levels: piece.extreme(x, terms, cuts_at(levels), inner),
            ranking=ranking,
            numbers=numbers,
            breaks=breaks,
            origin=origin,
            has_kinks=bool(piece.loose),
            has_binaries=has_binaries,
        )
        builder.caveats.integrals.append(integral)
        rule = integral.rule()
        return rule.weights, cuts_at(rule.levels)
    fixed = ranking.quadrature(numbers)
    assert fixed is not None
    return fixed.weights, cuts_at(fixed.levels)


_MARGIN = 1e-8  # of the data: the distance kept from a pole. Rounding is less, a tolerance more
_MOST_LOOSE = 6  # entries of one argument that are tried at both ends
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
    """A plan must keep `distance`, which has entries in it, above `margin`."""

    distance: Node
    margin: float
    origin: int

    @property
    def entries(self) -> tuple[int, ...]:
        return Part(self.distance, 0).entries

    def impose_for_all_data(self, builder: ModelBuilder, ranges: Ranges) -> None:
        self.impose(builder, _nearest_data(self.distance, 1, ranges))

    def impose(self, builder: ModelBuilder, data: Sequence[Mapping[int, Node]]) -> None:
        """Add a row for each set of data, unless what is known shows that it holds."""
        rows = builder.expressions(
            (k, 1.0, nodes.substituted(self.distance, own)) for k, own in enumerate(data)
        ).merged()
        needed = np.flatnonzero(builder.ranges(rows, len(data))[0] < self.margin)
        builder.add(rows.gathered(needed), len(needed), self.margin, np.inf, self.origin)


def guards_of(
    builder: ModelBuilder, parts: Sequence[Part], origin: int, ranges: Ranges
) -> list[Guard]:
    """One for each edge of a function's domain that moves with the data, and is within reach."""
    found, functions = [], (part for part in parts if part.function is not None)
    for part, edge in ((own, edge) for own in functions for edge in checked(_moving_edges(own))):
        if edge.is_clear(enclose(edge.argument, ranges.box)[0]):
            continue
        columns = [key for key in nodes.occurrences(edge.argument) if key >= 0]
        nearest = [_nearest_data(edge.argument, side, ranges) for side in (1, -1)]
        if not columns or not nearest[0] or (edge.two_sided and not nearest[1]):
            every = [key for key in nodes.occurrences(part.formula) if key >= 0]
            raise Unsupported(_UNDEFINED, origin, part.function, every)
        sides = _sides_in_reach(builder, edge.argument, nearest) if edge.two_sided else [1]
        if len(sides) == 2:
            builder.caveats.poles.append(Unsupported(_ONE_SIDE, origin, part.function, columns))
        side = sides[0] if len(sides) == 1 else _side_of_start(builder, edge.argument, ranges)
        at_zero = {**dict.fromkeys(columns, nodes.number(0.0)), **nearest[side < 0][0]}
        size = abs(nodes.as_number(nodes.substituted(edge.argument, at_zero)) or 0.0)
        margin = _MARGIN * size if math.isfinite(size) and not edge.closed else 0.0
        found.append(Guard(nodes.total([(edge.argument, float(side))]), margin, origin))
    return found


def _moving_edges(part: Part) -> list[Edge]:
    return [edge for edge in edges(part.formula) if Part(edge.argument, 0).entries]


def _nearest_data(argument: Node, side: int, ranges: Ranges) -> list[dict[int, Node]]:
    """Sets of data, of which one makes side × argument least for any plan; none if not known."""
    part = Part(argument, 0)
    pins = pins_for([part], -side, ranges)
    loose = tuple(entry for entry in part.entries if entry not in pins)
    piece = Piece((part,), tuple(pins.items()), loose, -side)
    if len(loose) > _MOST_LOOSE or any(own != AFFINE for own in piece.curvatures(ranges)):
        return []
    corners = piece.corners(ranges.widest_cuts(part.entries))
    is_bounded = all(np.isfinite(list(data.values())).all() for data in corners)
    return [as_numbers(data, 0) for data in corners] if is_bounded else []


def _sides_in_reach(
    builder: ModelBuilder, argument: Node, nearest: list[list[dict[int, Node]]]
) -> list[int]:
    """The sides of 0 on which a plan may be able to keep the argument for all data."""
    sides = np.repeat([1, -1], [len(data) for data in nearest])
    rows = builder.expressions(
        (k, sides[k], nodes.substituted(argument, data))
        for k, data in enumerate([*nearest[0], *nearest[1]])
    ).merged()
    ranges = builder.ranges(rows, len(sides))
    if (ranges[1] > 0).all():
        ranges = builder.narrowed(rows, ranges, ranges[1] > 0)
    return [side for side in (1, -1) if (ranges[1][sides == side] > 0).all()]


def _side_of_start(builder: ModelBuilder, argument: Node, ranges: Ranges) -> int:
    point = {}
    for key in nodes.occurrences(argument):
        if key < 0:
            value = (ranges.narrowest[0][~key] + ranges.narrowest[1][~key]) / 2
        else:
            value = np.clip(np.nan_to_num(builder.start[key]), *ranges.box[key])
        point[key] = (float(value),) * 2
    return 1 if enclose(argument, point)[0][0] >= 0 else -1


def graded_levels(parts: Sequence[Part], ranges: Ranges) -> frozenset[float]:
    """Breaks for a quadrature that is right for every plan, however near to a pole it may lie."""
    arguments = [edge.argument for part in parts for edge in _moving_edges(part)]
    nearness = min((_nearness(argument, ranges) for argument in arguments), default=math.inf)
    depth = math.log(max(nearness, _MARGIN), 1 / _GRADING) if nearness < 1 / 2 else 0
    return frozenset(_GRADING**-k for k in range(1, math.ceil(depth) + 1))


def _nearness(argument: Node, ranges: Ranges) -> float:
    """The least distance of the argument from 0, in units of how far the data move it."""
    if isinstance(argument, Total) and len(argument.terms) == 1 and not argument.constant:
        return _nearness(argument.terms[0][0], ranges)
    if isinstance(argument, Product):
        return min(_nearness(factor, ranges) for factor, _ in argument.factors)
    (low, high), slopes = enclose(argument, ranges.box, slopes=True)
    widths = {key: ranges.box[key][1] - ranges.box[key][0] for key in slopes if key < 0}
    moved = sum(
        width * max(-slopes[key][0], slopes[key][1]) for key, width in widths.items() if width
    )
    return max(low, -high, 0.0) / moved if 0 < moved < math.inf else 0.0 if moved else math.inf
