"""The highest or lowest value of a piece over its loose entries, as a crisp expression.

| In a loose entry, the piece | The entry |
|---|---|
| Bends away from the extreme, as (x − p)² does from its highest | Is tried at both its ends |
| Has an extreme that the solve wants, as it wants a low cost | Becomes a variable within its cut |
| Is a parabola, and the extreme is not wanted | Is held at the vertex, or the nearest end |

Any other piece is refused. So is the last kind under a ranking that has many levels.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.expansion import expanded
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node
from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.greatest import MOST_SWITCHED, Contest, greatest
from pyomo_fuzzy.programs.reductions.levels import levels_of
from pyomo_fuzzy.programs.reductions.pieces import Cuts, Piece, Ranges, as_numbers
from pyomo_fuzzy.programs.reductions.poles import Guard
from pyomo_fuzzy.programs.refusal import Refusal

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

    draft: Draft
    blend: Blend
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
            piece, inner, self.draft, self.blend, self.ranges, role.origin, has_binaries
        )
        corners = []
        for data in checked(piece.corners(cuts, inner)):
            if not np.isfinite(list(data.values())).all():
                raise self.blend.unbounded_support(role.origin)
            if not inner:
                corners.append(self._at(piece, data, role))
                for guard in guards:
                    guard.impose(self.draft, [as_numbers(data, 0)])
                continue
            chosen = np.array([self.draft.variables(len(weights), *cuts[k]) for k in inner])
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
            found = Summands.joined([found, self.draft.expressions(formulas)])
        if not np.isfinite(found.weight).all():
            reason = "{place} is undefined, or infinite, at an end of its fuzzy data."
            raise Refusal(reason, role.origin)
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
        columns = (chosen.T - self.draft.program.terms.first_variable).tolist()
        values = [
            as_numbers(data, level) | {~entry: j for entry, j in zip(inner, own, strict=True)}
            for level, own in enumerate(columns)
        ]
        for guard in guards:
            guard.impose(self.draft, values)
        return self.draft.expressions(
            (level, 1.0, nodes.substituted(whole, own)) for level, own in enumerate(values)
        )

    def _factor(self, origin: int, term: int) -> Node | None:
        """A term as the factor of a variable that stands for an entry.

        A product or an `abs` gets a variable of its own, so that the model stays quadratic.
        """
        draft, first = self.draft, self.draft.program.terms.first_variable
        if draft.keeps_continuous or not 0 < term < first:
            return draft.formula(term)
        if (origin, term) not in self._named:
            (own,) = draft.variables(1, *self.ranges.of_term(term)).tolist()
            tie = Summands.crisp(np.zeros(2, int), np.array([own, term]), np.array([1, -1]))
            draft.define(tie, 0.0, 0.0, np.array([origin]))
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
        both = greatest(self.draft, contest, self.blend.name, self.blend.needs_ranges)
        difference = replace(both.times_each(np.array([1.0, -1.0])), owner=0 * both.owner)
        itself = Summands.crisp(zero, zero + chosen, np.ones(1))
        self.draft.define(itself.minus(difference), high, high, np.array([role.origin]))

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
            best = greatest(self.draft, contest, self.blend.name, self.blend.needs_ranges)
            best = best.times_each(np.array([role.weight for role in roles]))
            found.append(replace(best, owner=owner[best.owner]))
        return Summands.joined(found).merged()

    def _out_of_reach(self, piece: Piece, role: Role) -> Refusal:
        for part in piece.functions[:1]:
            columns = [key for key in nodes.occurrences(part.formula) if key >= 0]
            signed = [j for j in columns if self.ranges.box[j][0] < 0 < self.ranges.box[j][1]]
            beside = ", with whatever shares its data," * (len(piece.parts) > 1)
            reason = _NOT_MONOTONE.format(beside=beside)
            return Refusal(reason, role.origin, part.function, signed or columns)
        extreme = "highest" if piece.end > 0 else "lowest"
        columns = self.draft.program.terms.columns_of(np.array([p.term for p in piece.parts]))
        reason = _PULLED_APART.format(name=self.blend.name, extreme=extreme)
        return Refusal(reason, role.origin, columns=columns, entries=piece.loose)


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
