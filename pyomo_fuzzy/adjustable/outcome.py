"""The fuzzy value of an expression under rules: a formula in sums that respond to the data.

Its least value over a cut is found as `ranges` finds one, with a wider test for fixing an entry:
it is fixed at a breakpoint or an end if no other can do better, whatever the formula's slopes are.
"""

import heapq
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Total, occurrences
from pyomo_fuzzy.formulas.ranges import FEW_BOXES, least_of_quadratic
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval
from pyomo_fuzzy.numbers.basis import Basis, Responses

_PRECISION = 1e-11  # the relative gap at which branch and bound stops
_MOST_BOXES = 300  # past this, a cut is returned too wide, and never too narrow
_MOST_WORK = 20_000  # a limit on the boxes times the sums in the formula


class _Box(NamedTuple):
    """A range for each entry, with what is known of the formula's least value there.

    Attributes:
        bound: A lower bound on that value.
        attained: The formula's value at one point of the box.
        gaps: For each entry, the most that moving it from that point may take off `attained`.
    """

    low: Floats
    high: Floats
    bound: float
    attained: float
    gaps: Floats


class Outcome(FuzzyNumber):
    """The fuzzy value of the formula `node`, whose quantity k is row k of `sums`, over `basis`.

    A *cell* is one entry in one of those sums, as in `Responses`.
    """

    def __init__(self, node: Node, basis: Basis, sums: sp.csr_array) -> None:
        """Hold the formula `node`, whose leaf k is row k of `sums`, weights over `basis`."""
        self._node, self._basis, self._sums = node, basis, sums
        self._cuts: dict[float, Interval] = {}

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._node, self._basis, self._sums

    @cached_property
    def _used(self) -> list[int]:
        """The rows of `sums` that the formula refers to."""
        return list(occurrences(self._node))

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self._basis, self._sums[self._used])

    @cached_property
    def _entries(self) -> tuple[Any, Any, Any]:
        """The formula's distinct entries, the first cell of each, and each cell's place among them.

        A cell is one entry in one of the sums that the formula refers to.
        """
        return np.unique(self._responses.entry, return_index=True, return_inverse=True)

    @property
    def _kinks(self) -> tuple[float, ...]:
        """The levels at which the end of some entry's cut has a kink or passes a breakpoint."""
        entries, levels = self._entries[0], set[float]()
        for entry, points in zip(entries.tolist(), self._basis.breaks(entries), strict=True):
            number = self._basis.atoms.numbers[entry]
            levels |= {*number._kinks, *(round(number.membership(at), 9) for at in points.tolist())}
        return tuple(levels - {0.0, 1.0})

    def _cut(self, alpha: float) -> Interval:
        """Return the α-cut: by branch and bound, unless the formula is one sum or is unbounded.

        The formula `_node` is a function of sums of basis functions, of which it uses those
        numbered `_used`. Interval arithmetic on the sums' cuts gives the cut in those two cases.
        Otherwise the formula and its negative are minimised over the box of the entries' α-cuts.
        """
        if alpha not in self._cuts:
            levels = np.full(len(self._used), alpha)
            ends = self._responses.ends(levels)
            cut = enclose(self._node, self._by_sum(*ends))[0]
            if not isinstance(self._node, int) and np.isfinite(ends).all():
                low, high = (end[self._entries[1]] for end in self._responses.cuts(levels))
                negated = Total(((self._node, -1.0),), 0.0)
                cut = self._least(self._node, low, high), -self._least(negated, low, high)
            self._cuts[alpha] = min(cut), max(cut)
        return self._cuts[alpha]

    def _by_sum(self, low: Floats, high: Floats) -> dict[int, Interval]:
        """Return the interval of each sum in use, by its number, from arrays of their ends."""
        return dict(zip(self._used, zip(low.tolist(), high.tolist(), strict=True), strict=True))

    def _least(self, node: Node, low: Floats, high: Floats) -> float:
        """Minimise the formula `node` over the entries' box [low, high], by branch and bound.

        The box with the least bound is split first. The bound `lower`, which a quadratic formula
        has, may end the search early. If the limit on boxes is reached, a lower bound is returned.
        """
        root = self._narrowed(node, low, high)
        if root.bound >= root.attained - _PRECISION * abs(root.attained):
            return min(root.bound, root.attained)
        lower, is_least = self._as_quadratic(node, root)
        if is_least:
            return lower
        best, queue = root.attained, [(root.bound, 0, root)]
        for count in range(min(_MOST_BOXES, _MOST_WORK // len(self._used))):
            if max(queue[0][0], lower) >= best - _PRECISION * abs(best):
                break
            bound, _, box = heapq.heappop(queue)
            for side, (start, end) in enumerate(self._halves(box), 1):
                half = self._narrowed(node, start, end)
                best = min(best, half.attained)
                heapq.heappush(queue, (max(bound, half.bound), 2 * count + side, half))
            if lower > queue[0][0] and count > FEW_BOXES:
                break
        return min(best, max(queue[0][0], lower))

    def _halves(self, box: _Box) -> list[tuple[Floats, Floats]]:
        """Split a box of the entries' ranges in two, and return the (low, high) of each half.

        The entry that could lower the formula most (`box.gaps`) is split, at the median of its
        breakpoints inside the box, or else at its midpoint.
        """
        k = int(box.gaps.argmax())
        inner = self._basis.breaks(self._entries[0][[k]])[0]
        inner = inner[(box.low[k] < inner) & (inner < box.high[k])]
        below, above = box.high.copy(), box.low.copy()
        at = inner[len(inner) // 2] if len(inner) else (box.low[k] + box.high[k]) / 2
        below[k] = above[k] = at
        return [(box.low, below), (above, box.high)]

    def _narrowed(self, node: Node, low: Floats, high: Floats) -> _Box:
        """Fix each entry of the box [low, high] whose best value for minimising `node` is sure.

        `node` is a formula in sums of piecewise linear functions of single entries. A *cell* is one
        entry's function in one sum, and `place` has each cell's entry. Each entry's candidates, its
        `corners`, are its ends, core and breakpoints. The best by the midpoint of the interval
        gradient is chosen. The entry is fixed there if no other candidate does better for any
        gradient in that interval, and this repeats until none is fixed.

        Returns:
            The smaller box, with the value at the chosen point and a bound by the mean value
            theorem.
        """
        responses, (entries, _, place) = self._responses, self._entries
        rows, cells = np.arange(len(entries)), np.arange(len(place))
        by_entry = sp.csr_array((np.ones(len(place)), (place, cells)), (len(rows), len(place)))
        while True:
            corners = self._basis.corners(entries, low, high)
            values = responses.at(corners[place])
            ends = responses.totals(values.min(axis=1)), responses.totals(values.max(axis=1))
            (bound, _), gradient = enclose(node, self._by_sum(*ends), slopes=True)
            slopes = np.array([gradient[k] for k in self._used])[responses.owner]
            chosen = (by_entry @ (slopes.mean(axis=1, keepdims=True) * values)).argmin(axis=1)
            steps = values - values[cells, chosen[place], None]
            changes = np.minimum(slopes[:, :1] * steps, slopes[:, 1:] * steps)
            gaps = -(by_entry @ changes).min(axis=1)
            is_fixed = (low < high) & (gaps <= _PRECISION * (by_entry @ abs(changes)).max(axis=1))
            if not is_fixed.any():
                break
            low, high = (np.where(is_fixed, corners[rows, chosen], end) for end in (low, high))
        at = responses.totals(values[cells, chosen[place]])
        attained = enclose(node, self._by_sum(at, at))[0][0]
        return _Box(low, high, max(bound, attained - gaps.sum()), attained, gaps)

    def _as_quadratic(self, node: Node, box: _Box) -> tuple[float, bool]:
        """Bound the formula `node` from below on `box`, if it is a quadratic in its leaves.

        The leaves are sums of piecewise linear functions of single entries. Each is written as
        centre + moves·z, with one z in [−1, 1] for each linear piece of each entry. The pieces vary
        independently, so with breakpoints inside the box this is a relaxation.

        Returns:
            The bound, and whether that is the least value.
        """
        responses, (entries, _, place) = self._responses, self._entries
        inner = np.clip(self._basis.breaks(entries), box.low[:, None], box.high[:, None])
        has_hinge = np.isin(entries, self._basis.hinge_entry)[:, None]
        inner = np.where(has_hinge, inner, box.low[:, None])
        points = np.sort(np.column_stack([box.low, inner, box.high]), axis=1)
        values, pieces = responses.at(points[place]), points.shape[1] - 1
        columns = place[:, None] * pieces + np.arange(pieces)
        rows, shape = responses.owner.repeat(pieces), (len(self._used), len(entries) * pieces)
        moves = sp.csr_array((np.diff(values).ravel() / 2, (rows, columns.ravel())), shape)
        centres = responses.totals((values[:, 0] + values[:, -1]) / 2).tolist()
        by_sum = dict(zip(self._used, centres, strict=True))
        least, is_least = least_of_quadratic(node, by_sum, moves)
        return least, is_least and bool((np.diff(points) > 0).sum(axis=1).max() <= 1)
