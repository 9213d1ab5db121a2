"""The ends of expressions whose atoms share entries, or that have entries inside functions.

Each end falls into `pieces`. How a piece's extreme is written depends on its loose entries:

| The piece | Its extreme is |
|---|---|
| Has none | Its value at the pinned data |
| Bends away from that extreme, as (x − p)² does from its highest | The greatest at the corners |
| Has an extreme that the solve wants, as it wants the lowest of a cost | At data that it chooses |
| Is a parabola in one entry | At the vertex, or at the end that is nearest to it |

Any other is refused.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.expansion import expanded
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.arrays import CANCELLATION, Floats, Ints
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions import poles
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.exposure import definite_sign
from pyomo_fuzzy.programs.reductions.greatest import MOST_SWITCHED, Contest, greatest
from pyomo_fuzzy.programs.reductions.integrals import Integral
from pyomo_fuzzy.programs.reductions.pieces import (
    Cuts,
    Part,
    Piece,
    Ranges,
    as_numbers,
    pieces_of,
    pins_for,
    unbounded_support,
)
from pyomo_fuzzy.programs.refusal import Refusal

MOST_CORNERS = 256
"""Of one piece, which is 8 loose entries."""

_SMOOTH_NODES = 12  # of a quadrature on one span, where no entry is loose
_KINKED_NODES = 3  # where one is. Each node then takes variables, and spans get split anyway
_UNCHECKED_SPANS = 16  # of a quadrature with kinks, where no plan will show where they are


def untangled(
    draft: Draft, summands: Summands, wanted: Ints, origin: Ints, blend: Blend, apart: bool = False
) -> Summands:
    """The blend of each owner's summands; or, if `apart`, the sum of the blends of the summands."""
    program, sums = draft.program, dict[tuple[int, int], list[Part]]()
    for k, (owner, term) in enumerate(
        zip(summands.owner.tolist(), summands.term.tolist(), strict=True)
    ):
        function = term - program.terms.first_nonlinear if program.fuzzy_terms[term] else None
        part = Part(program.formula_of(summands, k), term if function is None else 0, function)
        sums.setdefault((owner, k * apart), []).append(part)

    ranges, guards = _ranges(draft, blend), {}
    for key, parts in sums.items():
        functions = (part for part in parts if part.function is not None)
        guards[key] = [
            g for f in functions for g in poles.guards_of(draft, f, origin[key[0]], ranges)
        ]
    if any(guards.values()) and not blend.some_data_suffice:
        for guard in (guard for own in guards.values() for guard in own):
            guard.impose(draft, poles.nearest_data(guard.distance, 1, ranges))
        draft.learn()
        ranges, guards = _ranges(draft, blend), {}

    ends = _Ends(draft, blend, ranges)
    for key, parts in sums.items():
        for end, weight in ((-1, blend.low), (1, blend.high)):
            if weight:
                row = _Row(key[0], weight, int(np.sign(weight) * wanted[key[0]]), origin[key[0]])
                ends.add(parts, end, row, guards.get(key, []))
    return ends.expressions()


def _ranges(draft: Draft, blend: Blend) -> Ranges:
    program = draft.program
    lower, upper = (ends[: program.terms.variables] for ends in draft.box())
    low, high = widest = blend.widest(program.atoms)
    box = dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
    box |= {~k: ends for k, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True))}
    narrowest = program.atoms.cuts(1.0) if _has_many_levels(blend) else widest
    return Ranges(box, program.terms.ranges(lower, upper), narrowest)


def _has_many_levels(blend: Blend) -> bool:
    rule = None if blend.ranking is None else blend.ranking.quadrature([])
    return rule is not None and len(rule.levels) > 1


@dataclass(frozen=True)
class _Row:
    """An end counts in expression `owner` with this weight. `wanted` is for the end itself."""

    owner: int
    weight: float
    wanted: int
    origin: int


@dataclass(eq=False)
class _Ends:
    """Collects the pieces of all expressions, so that one `Contest` can settle their corners."""

    draft: Draft
    blend: Blend
    ranges: Ranges
    plain: list[Summands] = field(default_factory=list)
    candidates: list[Summands] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)  # of each candidate
    uses: list[_Row] = field(default_factory=list)  # of each group

    def add(self, parts: list[Part], end: int, row: _Row, guards: Sequence[poles.Guard]) -> None:
        """`guards` are those that only the data at this end have to keep."""
        barred: dict[int, int] = {}  # towards a pole, the extreme is not at the end of the cut
        for guard in guards:
            own = Part(guard.distance, 0)
            towards = pins_for([own], -1, self.ranges, {}, {})
            for entry in own.entries:
                pin = towards.get(entry, 0)
                barred[entry] = pin if barred.get(entry, pin) == pin else 0
        pins = pins_for(parts, end, self.ranges, {}, barred)
        for piece in pieces_of(parts, pins, end):
            pins |= {k: pin for k, pin in self._pins_of_squares(piece).items() if k not in barred}
        for piece in pieces_of(parts, pins, end):
            entries = set(piece.entries)
            own_guards = [g for g in guards if entries >= set(Part(g.distance, 0).entries)]
            self._add_piece(piece, row, own_guards)

    def _pins_of_squares(self, piece: Piece) -> dict[int, int]:
        """For each entry that multiplies a square, as w does in w·(x − p)², which intervals miss."""
        whole = self._whole(piece) if len(piece.loose) > 1 else None
        found = {}
        for entry in piece.loose if whole is not None else ():
            assert whole is not None
            if nodes.degree(whole, ~entry) == 1 and nodes.degree(whole) <= 3:
                one, none = (nodes.substituted(whole, {~entry: nodes.number(k)}) for k in (1, 0))
                slope, others = expanded(nodes.total([(one, 1.0), (none, -1.0)]))
                if not others and slope and (sign := definite_sign(slope)):
                    found[entry] = sign * piece.end
        return found

    def _whole(self, piece: Piece) -> Node | None:
        """The piece as one formula; None if one of its terms has none."""
        terms = [self.draft.formula(part.term) for part in piece.parts]
        parts = [
            (nodes.product([(part.formula, 1), (term, 1)]), 1.0)
            for part, term in zip(piece.parts, terms, strict=True)
            if term is not None
        ]
        return nodes.total(parts) if len(parts) == len(terms) else None

    def _add_piece(self, piece: Piece, row: _Row, guards: Sequence[poles.Guard]) -> None:
        corners, helps = 2 ** len(piece.loose), piece.end * row.wanted < 0
        at_corners = all(c.is_greatest_at_an_end(piece.end) for c in piece.curvatures(self.ranges))
        if piece.end * row.wanted > 0:
            at_corners &= corners <= MOST_CORNERS
        elif piece.loose:
            at_corners &= corners <= MOST_SWITCHED and not (helps and piece.functions)
        weights, cuts = self._levels(piece, row, at_corners)
        if not piece.loose:
            data = piece.pinned_data(cuts)
            self._count(self._at(piece, data, row), weights, row)
            for guard in guards:
                guard.impose(self.draft, [as_numbers(data, 0)])
        elif at_corners:
            self._add_corners(piece, cuts, weights, row)
        elif helps and (len(weights) == 1 or _has_affine_arguments(piece, cuts)):
            self._add_chosen(piece, cuts, weights, row, guards)
        elif len(weights) == 1 and (vertex := self._vertex(piece, cuts, row)) is not None:
            (chosen,) = self._add_chosen(piece, cuts, weights, row, guards).ravel()
            self._hold_at(chosen, vertex, *self.ranges.box[~piece.loose[0]], row)
        else:
            raise self._out_of_reach(piece, row)

    def _levels(self, piece: Piece, row: _Row, at_corners: bool) -> tuple[Floats, Cuts]:
        """The weight of each level, and the entries' cuts there."""
        ranking, atoms, entries = self.blend.ranking, self.draft.program.atoms, piece.entries
        if ranking is None:
            return np.ones(1), self.ranges.widest_cuts(entries)

        def cuts_at(levels: Floats) -> Cuts:
            low, high = atoms.table.cuts(np.array(entries), np.tile(levels, (len(entries), 1)))
            return dict(zip(entries, zip(low, high, strict=True), strict=True))

        numbers, meshes = [atoms.numbers[entry] for entry in entries], self.draft.meshes
        if not isinstance(ranking, Average):
            rule = ranking.quadrature(numbers)
            assert rule is not None
            return rule.weights, cuts_at(rule.levels)
        breaks = meshes.breaks.get((piece, ranking.t), frozenset())
        if meshes.unchecked:
            breaks |= poles.graded_levels(piece.parts, self.ranges)
            breaks |= {k / _UNCHECKED_SPANS for k in range(_UNCHECKED_SPANS) if piece.loose}
        extreme = piece.at_corners if at_corners else piece.inside
        integral = Integral(
            key=(piece, ranking.t),
            function=lambda x, terms, levels: extreme(x, terms, cuts_at(levels)),
            ranking=ranking,
            numbers=numbers,
            nodes=_KINKED_NODES if piece.loose else _SMOOTH_NODES,
            breaks=breaks,
            origin=row.origin,
            has_kinks=bool(piece.loose),
        )
        self.draft.caveats.integrals.append(integral)
        rule = integral.rule()
        return rule.weights, cuts_at(rule.levels)

    def _at(self, piece: Piece, data: Mapping[int, Floats], row: _Row) -> Summands:
        """The piece as a crisp expression for each level's data."""
        if not np.isfinite(list(data.values())).all():
            raise unbounded_support(self.blend, row.origin)
        leaves, levels = (
            {~entry: own for entry, own in data.items()},
            np.arange(len(data[piece.entries[0]])),
        )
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
            found = Summands.joined([found, self.draft.expressions(formulas)])
        if not np.isfinite(found.weight).all():
            raise Refusal(
                "{place} is undefined, or infinite, at an end of its fuzzy data.", row.origin
            )
        return found

    def _count(self, by_level: Summands, weights: Floats, row: _Row) -> None:
        owners = np.full(len(by_level.owner), row.owner)
        own = row.weight * weights[by_level.owner] * by_level.weight
        self.plain.append(Summands.crisp(owners, by_level.term, own))

    def _add_corners(self, piece: Piece, cuts: Cuts, weights: Floats, row: _Row) -> None:
        corners, first = piece.corners(cuts), len(self.groups)
        for k, data in enumerate(corners):
            own = self._at(piece, data, row).times(piece.end)
            self.candidates.append(replace(own, owner=first + own.owner * len(corners) + k))
        for weight in weights.tolist():
            self.groups += [len(self.uses)] * len(corners)
            own_weight, wanted = piece.end * weight * row.weight, piece.end * row.wanted
            self.uses.append(replace(row, weight=own_weight, wanted=wanted))

    def _add_chosen(
        self, piece: Piece, cuts: Cuts, weights: Floats, row: _Row, guards: Sequence[poles.Guard]
    ) -> Ints:
        """A variable for each loose entry at each level. Returns their terms."""
        pinned, first = piece.pinned_data(cuts), self.draft.program.terms.first_variable
        if (whole := self._whole(piece)) is None:
            raise self._out_of_reach(piece, row)
        if not np.isfinite(list(pinned.values())).all():
            raise unbounded_support(self.blend, row.origin)
        chosen = np.array([self.draft.variables(len(weights), *cuts[k]) for k in piece.loose])
        keys = [~entry for entry in piece.loose]
        data = [
            as_numbers(pinned, level) | dict(zip(keys, own, strict=True))
            for level, own in enumerate((chosen.T - first).tolist())
        ]
        formulas = ((level, 1.0, nodes.substituted(whole, own)) for level, own in enumerate(data))
        self._count(self.draft.expressions(formulas), weights, row)
        for guard in guards:
            guard.impose(self.draft, data)
        return chosen

    def _vertex(self, piece: Piece, cuts: Cuts, row: _Row) -> Summands | None:
        """Where a·p² + b(x)·p is stationary, if the piece is that and has its extreme there."""
        (entry, *others), parts = piece.loose, piece.parts
        if others or piece.functions or any(nodes.degree(p.formula, ~entry) > 2 for p in parts):
            return None
        low, high = cuts[entry]
        middle, radius = (low + high) / 2, float((high - low)[0]) / 2
        left, centre, right = (
            self._at(piece, piece.pinned_data(cuts) | {entry: p}, row) for p in (low, middle, high)
        )
        bend = Summands.joined([left, right, centre.times(-2.0)]).merged()
        if bend.term.tolist() != [0] or piece.end * bend.weight[0] > -CANCELLATION:
            return None
        offset = right.minus(left).times(-radius / (2 * bend.weight[0]))
        return offset.plus(_constants(middle))

    def _hold_at(self, chosen: int, vertex: Summands, low: float, high: float, row: _Row) -> None:
        """chosen = the vertex clipped to [low, high] = max(vertex, low) − max(vertex, high) + high."""
        ends = replace(_constants(np.array([low, high])), owner=np.array([1, 3]))
        candidates = vertex.gathered(np.array([0, -1, 0, -1])).plus(ends)
        exact, origins = np.zeros(2, int), np.full(2, row.origin)
        contest = Contest(candidates, np.array([0, 0, 1, 1]), exact, origins)
        both = greatest(self.draft, contest, self.blend.name, self.blend.needs_ranges)
        clipped = Summands.crisp(0 * both.owner, both.term, (1 - 2 * both.owner) * both.weight)
        itself = Summands.crisp(np.zeros(1, int), np.array([chosen]), np.ones(1))
        self.draft.add(itself.minus(clipped), 1, high, high)

    def _out_of_reach(self, piece: Piece, row: _Row) -> Refusal:
        for part in piece.functions:
            columns = [key for key in nodes.occurrences(part.formula) if key >= 0]
            signed = [j for j in columns if self.ranges.box[j][0] < 0 < self.ranges.box[j][1]]
            shared = ", and whatever shares its data," * (len(piece.parts) > 1)
            return Refusal(
                f"{{place}}: the bounds of {{variables}} do not show whether the term {{term}}{shared} "
                "rises or falls with its fuzzy data. Give bounds within which it does one or the other.",
                row.origin,
                part.function,
                signed or columns,
            )
        return Refusal(
            f"{{place}} {self.blend.name}: its {'highest' if piece.end > 0 else 'lowest'} value over "
            "{entries} cannot be written down, since they occur several times and pull in opposite "
            "directions. Give the combined coefficient a FuzzyParam of its own, bound {variables} "
            'so that it only rises or falls with them, or use the ranking "expected".',
            row.origin,
            columns=self.draft.program.terms.columns_of(np.array([p.term for p in piece.parts])),
            entries=piece.loose,
        )

    def expressions(self) -> Summands:
        if self.uses:
            owner, wanted, origin = np.array([(u.owner, u.wanted, u.origin) for u in self.uses]).T
            weight = np.array([use.weight for use in self.uses])
            candidates = Summands.joined(self.candidates).merged()
            contest = Contest(candidates, np.array(self.groups), wanted, origin)
            found = greatest(self.draft, contest, self.blend.name, self.blend.needs_ranges)
            own = weight[found.owner] * found.weight
            self.plain.append(Summands.crisp(owner[found.owner], found.term, own))
        return Summands.joined(self.plain).merged()


def _constants(values: Floats) -> Summands:
    return Summands.crisp(np.arange(len(values)), np.zeros(len(values), int), values)


def _has_affine_arguments(piece: Piece, cuts: Cuts) -> bool:
    """Whether each function is of one linear form once its loose entries are variables.

    Otherwise each level would add a non-convex term.
    """
    pinned = as_numbers(piece.pinned_data(cuts), 0)
    for part in piece.functions:
        for term, _ in expanded(nodes.substituted(part.formula, pinned))[1]:
            assert not isinstance(term, int)
            if len(term[0]) > 1 or nodes.as_affine(term[0][0][0]) is None:
                return False
    return True
