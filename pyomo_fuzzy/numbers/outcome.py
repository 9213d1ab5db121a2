"""The fuzzy value of an expression under rules: a formula in sums that respond to the data.

Its least value over a cut is found as `ranges` finds one, with a wider test for fixing an entry:
it is fixed at a break or an end if no other can do better, whatever the formula's slopes are.
"""

from __future__ import annotations

import heapq
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Total, occurrences, substituted
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.combinations import Floats
from pyomo_fuzzy.numbers.ranges import least_value
from pyomo_fuzzy.numbers.responses import Responses

_PRECISION = 1e-11  # relative
_MOST_BOXES = 300  # past this, a cut is returned too wide, and never too narrow
_MOST_WORK = 20_000  # boxes times the sums in the formula
_MOST_CONVEX = 60  # open entries, for the test of a convex quadratic


class _Box(NamedTuple):
    """A range for each entry, with what is known of the formula's least value there.

    `doubts` has what each entry may take from `attained`.
    """

    low: Floats
    high: Floats
    bound: float
    attained: float
    doubts: Floats


class Outcome(FuzzyNumber):
    """The formula `node`, whose quantity k is row k of `sums`, over `basis`."""

    def __init__(self, node: Node, basis: Basis, sums: sp.csr_array) -> None:
        self._node, self._basis, self._sums = node, basis, sums
        self._cuts: dict[float, Interval] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (self._node, self._basis, self._sums)

    @cached_property
    def _used(self) -> list[int]:
        return list(occurrences(self._node))

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self._basis, self._sums[self._used])

    @cached_property
    def _entries(self) -> tuple[Any, Any, Any]:
        """The entries; a cell of each; and the place among them of each cell's."""
        return np.unique(self._responses.entry, return_index=True, return_inverse=True)

    @property
    def _kinks(self) -> tuple[float, ...]:
        entries, found = self._entries[0], set[float]()
        for entry, breaks in zip(entries.tolist(), self._basis.breaks(entries), strict=True):
            number = self._basis.atoms.numbers[entry]
            found |= {*number._kinks, *(round(number.membership(at), 9) for at in breaks.tolist())}
        return tuple(found - {0.0, 1.0})

    def _cut(self, alpha: float) -> Interval:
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
        return dict(zip(self._used, zip(low.tolist(), high.tolist(), strict=True), strict=True))

    def _least(self, node: Node, low: Floats, high: Floats) -> float:
        """By branch and bound."""
        root = self._narrowed(node, low, high)
        best, floor, queue = root.attained, self._if_convex(node, root), [(root.bound, 0, root)]
        for count in range(min(_MOST_BOXES, _MOST_WORK // len(self._used))):
            if max(queue[0][0], floor) >= best - _PRECISION * abs(best):
                break
            bound, _, box = heapq.heappop(queue)
            for side, (start, end) in enumerate(self._halves(box), 1):
                half = self._narrowed(node, start, end)
                best = min(best, half.attained)
                heapq.heappush(queue, (max(bound, half.bound), 2 * count + side, half))
            if floor > queue[0][0] and count > _MOST_CONVEX:
                break
        return min(best, max(queue[0][0], floor))

    def _halves(self, box: _Box) -> list[tuple[Floats, Floats]]:
        """The most doubtful entry is split at its middle break, or else at its middle."""
        k = int(box.doubts.argmax())
        breaks = self._basis.breaks(self._entries[0][[k]])[0]
        breaks = breaks[(box.low[k] < breaks) & (breaks < box.high[k])]
        below, above = box.high.copy(), box.low.copy()
        at = breaks[len(breaks) // 2] if len(breaks) else (box.low[k] + box.high[k]) / 2
        below[k] = above[k] = at
        return [(box.low, below), (above, box.high)]

    def _narrowed(self, node: Node, low: Floats, high: Floats) -> _Box:
        """The box with every entry fixed that can be. Its bound is by the mean value theorem."""
        responses, (entries, _, place) = self._responses, self._entries
        own, cells = np.arange(len(entries)), np.arange(len(place))
        by_entry = sp.csr_array((np.ones(len(place)), (place, cells)), (len(own), len(place)))
        while True:
            corners = self._basis.corners(entries, low, high)
            values = responses.at(corners[place])
            ends = responses.totals(values.min(axis=1)), responses.totals(values.max(axis=1))
            (bound, _), gradient = enclose(node, self._by_sum(*ends), slopes=True)
            slopes = np.array([gradient[k] for k in self._used])[responses.owner]
            chosen = (by_entry @ (slopes.mean(axis=1, keepdims=True) * values)).argmin(axis=1)
            steps = values - values[cells, chosen[place], None]
            changes = np.minimum(slopes[:, :1] * steps, slopes[:, 1:] * steps)
            doubts = -(by_entry @ changes).min(axis=1)
            is_fixed = (low < high) & (doubts <= _PRECISION * (by_entry @ abs(changes)).max(axis=1))
            if not is_fixed.any():
                break
            low, high = (np.where(is_fixed, corners[own, chosen], end) for end in (low, high))
        at = responses.totals(values[cells, chosen[place]])
        attained = enclose(node, self._by_sum(at, at))[0][0]
        return _Box(low, high, max(bound, attained - doubts.sum()), attained, doubts)

    def _if_convex(self, node: Node, box: _Box) -> float:
        """A bound that is exact for a convex quadratic in open entries that have no breaks."""
        responses, (entries, _, place) = self._responses, self._entries
        is_open, breaks = box.low < box.high, self._basis.breaks(entries)
        has_breaks = np.isin(entries[is_open], self._basis.hinge_entry).any() and breaks.size
        if has_breaks or not 1 < is_open.sum() <= _MOST_CONVEX:
            return -math.inf
        first, last = responses.at(np.column_stack([box.low, box.high])[place]).T
        terms: list[list[tuple[Node, float]]] = [[] for _ in self._used]
        for cell in np.flatnonzero(is_open[place]).tolist():  # each open entry runs from 0 to 1
            terms[responses.owner[cell]].append((int(place[cell]), float(last[cell] - first[cell])))
        parts = zip(self._used, terms, responses.totals(first).tolist(), strict=True)
        whole = substituted(node, {k: Total(tuple(own), start) for k, own, start in parts})
        return least_value(whole, dict.fromkeys(occurrences(whole), (0.0, 1.0)), most_boxes=1)
