"""The monotonicity test: at which end of its cut an entry makes a sum highest, or lowest.

An entry in which the sum is monotone, for all data and all feasible points, is *fixed* at an end of
its cut. The others are *free*. The summands then fall into *pieces* that share no free entry, and
each piece has an extreme that does not depend on the others.

Throughout, `end` is 1 for the highest value and −1 for the lowest, and `fixed` maps an entry to 1
for its high end or −1 for its low end.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import definite_sign
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import SCALARS, Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, Total, evaluate
from pyomo_fuzzy.formulas.properties import Curvature, curvature
from pyomo_fuzzy.numbers.combinations import linked

Cuts = Mapping[int, tuple[Floats, Floats]]
"""For each entry, the low and the high end of its cut at each of some levels."""

Data = dict[int, Floats]
"""For each entry, its value at each of some levels."""

# The golden-section search inside a cut: its ratio, its steps, and its rounds over the entries.
_GOLDEN, _SECTIONS, _SWEEPS = (3 - 5**0.5) / 2, 64, 8
_FEW_FREE = 3  # up to this many free entries, trying the corners is cheaper than two LPs each
_LP_NOISE = 1e-9  # how far an LP may leave a slope on the wrong side of 0, relative to its terms


@dataclass(frozen=True)
class Part:
    """One summand: formula × a crisp term. In the formula, ~k is entry k and j ≥ 0 is column j.

    Attributes:
        function: For fuzzy data inside a function, its number among the nonlinear terms. Only then
            does the formula have variables, and the term is then the constant 1.
    """

    formula: Node
    term: int = 0
    function: int | None = None

    @cached_property
    def entries(self) -> tuple[int, ...]:
        return tuple(~key for key in nodes.occurrences(self.formula) if key < 0)

    @cached_property
    def columns(self) -> list[int]:
        return [key for key in nodes.occurrences(self.formula) if key >= 0]


@dataclass(frozen=True, eq=False)
class Ranges:
    """Intervals that hold all the data and all feasible points.

    Attributes:
        box: The interval of each column j and, under the key ~k, of each entry k.
        terms: The low and the high ends of the terms' ranges.
        narrowest: The low and the high ends of the entries' cuts at the highest level that counts.
    """

    box: Box
    terms: tuple[Floats, Floats]
    narrowest: tuple[Floats, Floats]

    @classmethod
    def of(cls, builder: ModelBuilder, hurwicz: Hurwicz) -> Ranges:
        """Collect intervals for the variables, the terms and the fuzzy entries.

        The variables' come from the builder's bounds and rows. The entries' are the widest cuts
        that `hurwicz` uses, under the keys ~k. `narrowest` is their cores if it averages over
        several levels, and otherwise those same cuts.
        """
        program = builder.program
        lower, upper = (ends[: program.terms.variables] for ends in builder.box())
        low, high = widest = hurwicz.widest(program.atoms)
        box = dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
        box |= {~k: ends for k, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True))}
        narrowest = program.atoms.cuts(1.0) if hurwicz.has_many_levels else widest
        return cls(box, program.terms.ranges(lower, upper), narrowest)

    def of_term(self, term: int) -> Interval:
        return float(self.terms[0][term]), float(self.terms[1][term])

    def widest_cuts(self, entries: Iterable[int]) -> Cuts:
        """Return the intervals of `entries` as cuts at a single level."""
        return {k: (np.array([self.box[~k][0]]), np.array([self.box[~k][1]])) for k in entries}

    def box_of(self, formula: Node, fixed: Mapping[int, int]) -> Box:
        """Return an interval for each leaf of `formula`: column j ≥ 0, or entry k as ~k.

        `fixed` maps an entry to 1 or −1 if it sits at the high or low end of its cuts. It then
        ranges only over that end, from the `narrowest` cut to the widest.
        """
        box = {key: self.box[key] for key in nodes.occurrences(formula)}
        for key, (low, high) in box.items():
            if key < 0 and (side := fixed.get(~key)):
                inner = float(self.narrowest[side > 0][~key])
                box[key] = (inner, high) if side > 0 else (low, inner)
        return box


@dataclass(frozen=True)
class Piece:
    """The highest (`end` 1) or lowest (−1) value of a sum of parts, over its `free` entries.

    Attributes:
        fixed: Each other entry, with 1 if it is at its high end and −1 if at its low end.
    """

    parts: tuple[Part, ...]
    fixed: tuple[tuple[int, int], ...]
    free: tuple[int, ...]
    end: int

    @property
    def entries(self) -> list[int]:
        return [*(entry for entry, _ in self.fixed), *self.free]

    @property
    def functions(self) -> list[Part]:
        """The parts that have fuzzy data inside a function of the variables."""
        return [part for part in self.parts if part.function is not None]

    def curvatures(self, ranges: Ranges) -> list[Curvature]:
        """Return what is known of the sum's convexity in each free entry, over `ranges`.

        The sum is Σ formula·term over `parts`. The free entries are those not `fixed` at an end of
        their cuts. Formulas on one term are added first, and then multiplied by the term's range.
        """
        by_term: dict[int, list[tuple[Node, float]]] = {}
        for part in self.parts:
            by_term.setdefault(part.term, []).append((part.formula, 1.0))
        total = [Curvature(True, True)] * len(self.free)
        for term, formulas in by_term.items():
            formula = Total(tuple(formulas), 0.0)
            box, factor = ranges.box_of(formula, dict(self.fixed)), ranges.of_term(term)
            of_term = [curvature(formula, ~entry, box).times(factor) for entry in self.free]
            total = list(map(Curvature.plus, total, of_term))
        return total

    def as_formula(self, formula_of: Callable[[int], Node | None]) -> Node | None:
        """Return Σ formula·term over the `parts` as one formula, in columns and fuzzy entries.

        `formula_of` gives the formula of a term from its number. If it gives None, so does this.
        """
        parts = []
        for part in self.parts:
            if (term := formula_of(part.term)) is None:
                return None
            parts.append((nodes.product([(part.formula, 1), (term, 1)]), 1.0))
        return nodes.total(parts)

    def corners(self, cuts: Cuts, inner: Sequence[int] = ()) -> list[Data]:
        """List the data for each way to put the `free` entries at the ends of their cuts.

        `cuts` maps an entry to its (lows, highs) at some α-levels, and each result maps it to its
        values at those. A `fixed` entry is always at its own end. The `inner` entries are left out.
        """
        fixed = {entry: cuts[entry][side > 0] for entry, side in self.fixed}
        outer = [entry for entry in self.free if entry not in inner]
        corners = itertools.product(*(cuts[entry] for entry in outer))
        return [fixed | dict(zip(outer, corner, strict=True)) for corner in corners]

    def extreme(
        self, x: Floats, terms: Floats, cuts: Cuts, inner: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """Evaluate the highest (`end` 1) or lowest (−1) value of the sum over its fuzzy entries.

        Entries are tried at the ends of their cuts, but for the `inner` ones. Each of those gets
        `_SECTIONS` steps of a golden-section search, in `_SWEEPS` rounds if there are several.

        Args:
            x: The solution.
            terms: The values of the program's terms at `x`.
            cuts: For each entry, the (lows, highs) of its cuts at some α-levels.
            inner: The entries whose extreme may lie inside their cuts.

        Returns:
            For each level, the extreme, and the sum of the magnitudes of the sum's parts.
        """
        point = {j: x[j] for part in self.parts for j in part.columns}

        def values(data: Data) -> list[Floats]:
            """Return formula·term of each part at the solution, with the entries' values `data`."""
            leaves = point | {~entry: levels for entry, levels in data.items()}
            return [evaluate(p.formula, leaves, FUNCTIONS) * terms[p.term] for p in self.parts]

        corners = self.corners(cuts, inner)
        for data in corners:  # golden sections, in one inner entry at a time
            data |= {entry: np.mean(cuts[entry], axis=0) for entry in inner}
            for entry in list(inner) * (_SWEEPS if len(inner) > 1 else 1):
                low, high = cuts[entry]
                for _ in range(_SECTIONS):
                    trials = np.array([low + _GOLDEN * (high - low), high - _GOLDEN * (high - low)])
                    heights: Any = self.end * sum(values(data | {entry: trials}))
                    is_left = heights[0] > heights[1]
                    low, high = np.where(is_left, [low, trials[1]], [trials[0], high])
                data[entry] = (low + high) / 2
        best = np.max([self.end * np.sum(values(data), axis=0) for data in corners], axis=0)
        ends = corners[0] | {entry: cuts[entry][0] for entry in inner}
        return self.end * best, np.sum(np.abs(values(ends)), axis=0)


def pieces_of(
    builder: ModelBuilder,
    parts: Sequence[Part],
    end: int,
    ranges: Ranges,
    barred: Mapping[int, int],
) -> list[Piece]:
    """Split a sum into pieces whose extremes over the fuzzy entries are independent.

    Each entry in which the sum is shown to be monotone is fixed at an end of its cut. Parts that
    share one of the other entries form a piece. Intervals are tried first, and then eigenvalues and
    LPs on the pieces that they leave.

    Args:
        builder: Has the rows over which the LPs are solved.
        parts: The summands, each a formula in the entries times a crisp term.
        end: 1 for the highest value of the sum, −1 for the lowest.
        ranges: Intervals for the variables, the terms and the entries.
        barred: Maps an entry to the end at which it may not be fixed, or to 0 for both.
    """
    fixed = fixed_by_intervals(parts, end, ranges, barred)
    for piece in _split(parts, fixed, end):
        signs = _slope_signs_of_squares(builder, piece) | _slope_signs_by_lp(builder, piece, ranges)
        fixed |= {entry: sign * end for entry, sign in signs.items() if entry not in barred}
    return _split(parts, fixed, end)


def _split(parts: Sequence[Part], fixed: Mapping[int, int], end: int) -> list[Piece]:
    """Group the summands `parts` into pieces, so that no two pieces share a free entry.

    An entry is free unless `fixed` gives it an end of its cut: 1 for high, or −1 for low. Of the
    parts with no free entry, each function of the variables is a piece, and all the others together
    are one. `end` is 1 if the pieces' highest values are wanted, and −1 for the lowest.
    """
    free = [[entry for entry in part.entries if entry not in fixed] for part in parts]
    labels = np.arange(len(parts))
    if sum(map(bool, free)) > 1:  # a graph is slow to set up, and most sums need none
        labels = linked(labels.repeat(list(map(len, free))), np.concatenate(free), len(parts))
    groups: dict[int | None, list[Part]] = {}
    for part, entries, label in zip(parts, free, labels.tolist(), strict=True):
        groups.setdefault(label if entries or part.function is not None else None, []).append(part)
    pieces = []
    for group in groups.values():
        entries = sorted({entry for part in group for entry in part.entries})
        ends = tuple((entry, fixed[entry]) for entry in entries if entry in fixed)
        pieces.append(Piece(tuple(group), ends, tuple(k for k in entries if k not in fixed), end))
    return pieces


def fixed_by_intervals(
    parts: Sequence[Part], end: int, ranges: Ranges, barred: Mapping[int, int] = {}
) -> dict[int, int]:
    """Find each entry's end at which a sum is highest (`end` 1) or lowest (−1), from its slope.

    Fixing some entries narrows the slopes in others, so the test is repeated until it fixes no
    more. `barred` maps an entry to the end at which it may not be fixed, or to 0 for both.

    The sum is that of `parts`, and its slopes are enclosed by interval arithmetic over `ranges`,
    the intervals of the variables and the entries. An entry whose interval is a point gets 1.

    Returns:
        1 for the high end or −1 for the low end, for each entry whose slope has one sign.
    """
    fixed: dict[int, int] = {}
    while unsettled := [part for part in parts if not fixed.keys() >= set(part.entries)]:
        before = len(fixed)
        for entry, (least, most) in _slopes(unsettled, ranges, fixed).items():
            low, high = ranges.box[~entry]
            side = 1 if low == high else end * (1 if least >= 0 else -(most <= 0))
            if side and (low == high or barred.get(entry) not in (0, side)):
                fixed[entry] = side
        if len(fixed) == before:
            break
    return fixed


def _slopes(parts: Sequence[Part], ranges: Ranges, fixed: Mapping[int, int]) -> dict[int, Interval]:
    """Return an interval for the slope of a sum of parts in each entry that is not `fixed`.

    Each part is formula·term, and ~k in a formula is entry k. `ranges` has the intervals of the
    variables, terms and entries. `fixed` maps an entry to its end: 1 for high, or −1 for low.
    """
    by_term: dict[tuple[int, int], Interval] = {}  # so that q·x − x is seen as (q − 1)·x
    for part in parts:
        box = ranges.box_of(part.formula, fixed)
        for key, slope in enclose(part.formula, box, slopes=True)[1].items():
            if key < 0 and ~key not in fixed:
                place = ~key, part.term
                by_term[place] = SCALARS.plus(by_term.get(place, (0.0, 0.0)), slope)
    slopes: dict[int, Interval] = {}
    for (entry, term), slope in by_term.items():
        product = SCALARS.times(slope, ranges.of_term(term))
        slopes[entry] = SCALARS.plus(slopes.get(entry, (0.0, 0.0)), product)
    return slopes


def _slope_signs_of_squares(builder: ModelBuilder, piece: Piece) -> dict[int, int]:
    """Return the sign of the slope in each free entry that multiplies a definite quadratic.

    An example is w in w·(x − p)², which intervals miss once the square is multiplied out.

    `piece` is a sum in variables and entries, and its free entries are those not yet fixed at an
    end. The slope in one that occurs linearly is the sum at 1 less the sum at 0.
    """
    formula = piece.as_formula(builder.formula) if len(piece.free) > 1 else None
    if formula is None or nodes.degree(formula) > 3:
        return {}
    signs = {}
    for entry in (entry for entry in piece.free if nodes.degree(formula, ~entry) == 1):
        one, none = (nodes.substituted(formula, {~entry: nodes.number(k)}) for k in (1, 0))
        slope, others = nodes.expanded(nodes.total([(one, 1.0), (none, -1.0)]))
        if slope and not others and (sign := definite_sign(slope)):
            signs[entry] = sign
    return signs


def _slope_signs_by_lp(builder: ModelBuilder, piece: Piece, ranges: Ranges) -> dict[int, int]:
    """Return the sign of a quadratic piece's slope in each free entry for which LPs show one.

    Such a slope is affine, and the known rows may give it a sign, as they do for stock².

    `piece` is a sum in variables and entries, and its free entries are those not yet fixed at an
    end. A slope's part in the variables is bounded by LPs over the builder's rows, and its part in
    the entries by their `ranges`. With `_FEW_FREE` entries or fewer, the LPs are not worth it.
    """
    formula = piece.as_formula(builder.formula) if len(piece.free) > _FEW_FREE else None
    if formula is None or nodes.degree(formula) > 2:
        return {}
    place = {~entry: k for k, entry in enumerate(piece.free)}
    in_x, in_data = [], np.zeros((2, len(place)))  # each slope is the sum of the two
    for keys, weight in nodes.expanded(formula)[0].items():
        for key, others in ((key, keys[:k] + keys[k + 1 :]) for k, key in enumerate(keys)):
            if key in place and others and others[0] < 0:
                in_data[:, place[key]] += SCALARS.times(ranges.box[others[0]], (weight, weight))
            elif key in place:
                in_x.append((place[key], weight, others[0] if others else nodes.number(1.0)))
    rows, every = builder.expressions(in_x).merged(), np.ones(len(place), bool)
    least, most = np.add(builder.narrowed(rows, builder.ranges(rows, len(place)), every), in_data)
    noise = _LP_NOISE * np.nan_to_num(abs(in_data).max(axis=0), posinf=0.0)
    signs = np.where(least >= -noise, 1, np.where(most <= noise, -1, 0)).tolist()
    return {entry: sign for entry, sign in zip(piece.free, signs, strict=True) if sign}


def as_numbers(data: Data, level: int) -> dict[int, Node]:
    """Return the entries' values at one level as constants, to substitute in a formula."""
    return {~entry: nodes.number(values[level]) for entry, values in data.items()}
