"""The exact range of a formula over a box of values.

Interval arithmetic is exact only when each quantity occurs once. Otherwise the quantities in
which the formula is monotone are moved to an end, and the rest of the box is bisected.
"""

from __future__ import annotations

import heapq
import math

import scipy.sparse as sp

from pyomo_fuzzy.formulas.intervals import Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import Node, Product, Total
from pyomo_fuzzy.numbers.quadratics import least_of_quadratic

__all__ = [
    "Product",
    "Total",
    "exact_range",
    "least_value",
]  # pickled numbers find the first two here

_PRECISION = 1e-12  # relative; well below any tolerance that a solve works to
_MOST_BOXES = 5000  # past this, the range is returned a little too wide, never too narrow
FEW_BOXES = 60  # after which a search that is still behind the bound of a quadratic gives up
_FAR = 1e9  # a tail that is not monotone by here is left to interval arithmetic


def exact_range(node: Node, box: Box) -> Interval:
    """The least and greatest value of `node` over `box`."""
    return least_value(node, box), -least_value(Total(((node, -1.0),), 0.0), box)


def least_value(node: Node, whole: Box) -> float:
    best, floor = math.inf, -math.inf
    queue = [(-math.inf, 0, whole)]
    for count in range(_MOST_BOXES):
        if not queue or max(queue[0][0], floor) >= best - _PRECISION * abs(best):
            break
        if count > FEW_BOXES and floor > queue[0][0]:
            break
        box, (bound, _), gradient = _pin_monotone(node, heapq.heappop(queue)[2])
        deviation = {
            key: (box[key][1] - box[key][0]) / 2 * max(-slope[0], slope[1])
            for key, slope in gradient.items()
            if box[key][0] < box[key][1]
        }
        middle = {key: (_middle(*ends),) * 2 for key, ends in box.items()}
        endless = [key for key in deviation if math.isinf(box[key][1] - box[key][0])]
        turning = [
            key
            for key in endless
            if gradient[key][0] < 0 < gradient[key][1] and abs(middle[key][0]) < _FAR
        ]
        if not deviation or (endless and not turning):
            best = min(best, bound)
            continue
        if count == 0 and not endless:
            radii = [(high - low) / 2 for low, high in box.values()]
            centres = {key: ends[0] for key, ends in middle.items()}
            floor, is_least = least_of_quadratic(node, centres, sp.csr_array(sp.diags_array(radii)))
            if is_least:
                return floor
        value = enclose(node, middle)[0][1]
        best = min(best, value)
        if not endless:
            bound = max(bound, value - sum(deviation.values()))  # the mean value theorem
        key = max(turning or deviation, key=lambda key: (deviation[key], box[key][1] - box[key][0]))
        if middle[key][0] not in box[key]:
            for side, end in enumerate(box[key]):
                half = (min(end, middle[key][0]), max(end, middle[key][0]))
                heapq.heappush(queue, (bound, 2 * count + side + 1, {**box, key: half}))
    return min(best, max(queue[0][0], floor)) if queue else best


def _middle(low: float, high: float) -> float:
    """Where to split an interval. One without an end is split ever farther out."""
    if math.isinf(low):
        return 0.0 if math.isinf(high) else high - 1 - 2 * abs(high)
    return low + 1 + 2 * abs(low) if math.isinf(high) else (low + high) / 2


def _pin_monotone(node: Node, box: Box) -> tuple[Box, Interval, Box]:
    """Move each quantity with a one-signed slope to the finite end where `node` is least."""
    while True:
        value, gradient = enclose(node, box, slopes=True)
        ends = {
            key: box[key][0 if slope[0] >= 0 else 1]
            for key, slope in gradient.items()
            if box[key][0] < box[key][1] and (slope[0] >= 0 or slope[1] <= 0)
        }
        pinned = {key: (end, end) for key, end in ends.items() if math.isfinite(end)}
        if not pinned:
            return box, value, gradient
        box = {**box, **pinned}
