"""The exact range of a formula over a box of values.

Interval arithmetic is exact only when each quantity occurs once. Otherwise the quantities in
which the formula is monotone are moved to an end, and the rest of the box is bisected.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from pyomo_fuzzy.formulas.intervals import Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import Node, Product, Total, degree

__all__ = [
    "Product",
    "Total",
    "exact_range",
    "least_value",
]  # pickled numbers find the first two here

_PRECISION = 1e-12  # relative; well below any tolerance that a solve works to
_MOST_BOXES = 5000  # past this, the range is returned a little too wide, never too narrow
_STATIONARY = 1e-6  # a slope this small, relatively, leaves its square as the error in value
_FAR = 1e9  # a tail that is not monotone by here is left to interval arithmetic


def exact_range(node: Node, box: Box) -> Interval:
    """The least and greatest value of `node` over `box`."""
    return least_value(node, box), -least_value(Total(((node, -1.0),), 0.0), box)


def least_value(node: Node, whole: Box, most_boxes: int = _MOST_BOXES) -> float:
    best = math.inf
    queue = [(-math.inf, 0, whole)]
    for count in range(most_boxes):
        if not queue or queue[0][0] >= best - _PRECISION * abs(best):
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
        if count == 0 and len(deviation) > 1 and not endless:
            least = _least_if_convex(node, box, middle, list(deviation))
            if least is not None:
                return least
        value = enclose(node, middle)[0][1]
        best = min(best, value)
        if not endless:
            bound = max(bound, value - sum(deviation.values()))  # the mean value theorem
        key = max(turning or deviation, key=lambda key: (deviation[key], box[key][1] - box[key][0]))
        if middle[key][0] not in box[key]:
            for side, end in enumerate(box[key]):
                half = (min(end, middle[key][0]), max(end, middle[key][0]))
                heapq.heappush(queue, (bound, 2 * count + side + 1, {**box, key: half}))
    return min(best, queue[0][0]) if queue else best


def _least_if_convex(node: Node, box: Box, middle: Box, keys: list[int]) -> float | None:
    """The least value of a convex quadratic in `keys`; None if `node` is not one.

    A square such as p² − 2pq + q² is least along a whole valley, which bisection crawls along.
    """
    if degree(node) > 2:
        return None
    from scipy.optimize import minimize  # slow to import, and seldom needed

    radii = np.array([(box[key][1] - box[key][0]) / 2 for key in keys])

    def slopes(point: Box) -> np.ndarray:
        gradient = enclose(node, point, slopes=True)[1]
        return radii * [gradient[key][0] for key in keys]

    # The quadratic on [−1, 1]ⁿ, scaled to entries of at most 1.
    linear = slopes(middle)
    hessian = np.array([slopes({**middle, key: (box[key][1],) * 2}) - linear for key in keys])
    scale = max(abs(hessian).max(), abs(linear).max()) or 1.0
    linear, hessian = linear / scale, hessian / scale
    if np.linalg.eigvalsh(hessian)[0] < -_PRECISION * len(keys):
        return None
    found = minimize(
        lambda t: (t @ (linear + hessian @ t / 2), linear + hessian @ t),
        np.zeros(len(keys)),
        jac=True,
        bounds=[(-1, 1)] * len(keys),
        options={"ftol": 0, "gtol": _PRECISION},
    )
    if found.jac @ found.x + abs(found.jac).sum() > _STATIONARY * len(keys):
        return None
    return enclose(node, middle)[0][0] + scale * float(found.fun)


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
