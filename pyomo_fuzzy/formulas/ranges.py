"""The exact range of a formula over a box of values.

Interval arithmetic is exact only when each quantity occurs once. Otherwise the quantities in
which the formula is monotone are fixed at an end, and the rest of the box is bisected.

Quadratics get more: interval arithmetic sees none of the cancellation between their terms, and
bisection does not end in many quantities. A convex one is minimised, a small concave one is tried
at all corners, and any other gets the bound of its semidefinite relaxation. For a concave one that
is within π/2 of its range, by Nesterov's theorem.
"""

import heapq
import math

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.formulas.intervals import Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import Node, Total, degree, expanded, substituted, total

_PRECISION = 1e-12  # relative; well below any tolerance that a solve works to
_MOST_BOXES = 5000  # past this, the range is returned a little too wide, never too narrow
FEW_BOXES = 60  # after this many, a search stops if a quadratic's global bound is better
_FAR = 1e9  # a tail that is not monotone by here is left to interval arithmetic


def exact_range(node: Node, box: Box) -> Interval:
    """The least and greatest value of `node` over `box`."""
    return least_value(node, box), -least_value(Total(((node, -1.0),), 0.0), box)


def least_value(node: Node, whole: Box) -> float:
    """Return the formula's least value over the box `whole`, by branch and bound.

    In each box, the quantities in which the formula is monotone are fixed at an end. The rest is
    bounded by intervals and the mean value theorem, and halved in the quantity that can change the
    value most. An infinite interval is split only while the slope in it has both signs, out to
    `_FAR`. A quadratic also gets a global lower bound, `floor`.

    The search ends at the relative gap `_PRECISION`. It is cut short after `_MOST_BOXES`, or after
    `FEW_BOXES` if its bound is still below `floor`. The result is then a lower bound.
    """
    best, floor = math.inf, -math.inf
    queue = [(-math.inf, 0, whole)]
    for count in range(_MOST_BOXES):
        if not queue or max(queue[0][0], floor) >= best - _PRECISION * abs(best):
            break
        if count > FEW_BOXES and floor > queue[0][0]:
            break
        box, (bound, _), gradient = _fix_monotone(node, heapq.heappop(queue)[2])
        deviation = {
            key: (box[key][1] - box[key][0]) / 2 * max(-slope[0], slope[1])
            for key, slope in gradient.items()
            if box[key][0] < box[key][1]
        }
        middle = {key: (_middle(*ends),) * 2 for key, ends in box.items()}
        unbounded = [key for key in deviation if math.isinf(box[key][1] - box[key][0])]
        turning = [
            key
            for key in unbounded
            if gradient[key][0] < 0 < gradient[key][1] and abs(middle[key][0]) < _FAR
        ]
        if not deviation or (unbounded and not turning):
            best = min(best, bound)
            continue
        if count == 0 and not unbounded:
            radii = [(high - low) / 2 for low, high in box.values()]
            centres = {key: ends[0] for key, ends in middle.items()}
            floor, is_least = least_of_quadratic(node, centres, sp.csr_array(sp.diags_array(radii)))
            if is_least:
                return floor
        value = enclose(node, middle)[0][1]
        best = min(best, value)
        if not unbounded:
            bound = max(bound, value - sum(deviation.values()))  # the mean value theorem
        # A formula that is linear in a quantity is least at one of its ends. A long search tries
        # both, since halving never ends along a valley, as p·(d² − 16d + 64) has at d = 8.
        is_long = count > FEW_BOXES and not unbounded
        linear = [key for key in deviation if is_long and degree(node, key) == 1]
        keys = turning or linear or deviation
        key = max(keys, key=lambda key: (deviation[key], box[key][1] - box[key][0]))
        if middle[key][0] not in box[key]:
            for side, end in enumerate(box[key]):
                other = end if linear else middle[key][0]
                half = (min(end, other), max(end, other))
                heapq.heappush(queue, (bound, 2 * count + side + 1, {**box, key: half}))
    return min(best, max(queue[0][0], floor)) if queue else best


def _middle(low: float, high: float) -> float:
    """Where to split an interval. One without an end is split ever farther out."""
    if math.isinf(low):
        return 0.0 if math.isinf(high) else high - 1 - 2 * abs(high)
    return low + 1 + 2 * abs(low) if math.isinf(high) else (low + high) / 2


def _fix_monotone(node: Node, box: Box) -> tuple[Box, Interval, Box]:
    """Fix each quantity whose slope has one sign at the finite end where `node` is least.

    Returns the smaller box, and intervals around the value and around each slope over it.
    """
    while True:
        value, gradient = enclose(node, box, slopes=True)
        ends = {
            key: box[key][0 if slope[0] >= 0 else 1]
            for key, slope in gradient.items()
            if box[key][0] < box[key][1] and (slope[0] >= 0 or slope[1] <= 0)
        }
        fixed = {key: (end, end) for key, end in ends.items() if math.isfinite(end)}
        if not fixed:
            return box, value, gradient
        box = {**box, **fixed}


_FLAT = 1e-12  # an eigenvalue or a slope this small, relative to the largest entry, is 0
_STATIONARY = 1e-6  # a slope this small, relatively, leaves its square as the error in value
ROUNDING = 1e-14  # a least value this small, relative to its terms, is a rounded 0
_MOST_ENUMERATED, _MOST_COUPLED = 14, 1500  # quantities in one connected block
_POWER_STEPS = 200  # iterations of the power method for a semidefinite bound


def least_of_quadratic(
    node: Node, centres: dict[int, float], moves: sp.csr_array
) -> tuple[float, bool]:
    """Return a lower bound on the formula `node` over a zonotope, and whether it is the minimum.

    The k-th quantity in `centres` is its value there plus row k of `moves` @ t, for t in [−1, 1]ⁿ.
    The quadratic in t splits into independent blocks. A single t has a closed form, and each larger
    block is bounded by itself. The bound is −inf if the formula is no quadratic, or if a block has
    more than `_MOST_COUPLED` members.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    is_moved = np.ravel(abs(moves).sum(axis=1)) > 0
    shifted = {
        key: total([(k, 1.0)] if is_moved[k] else [], centre)
        for k, (key, centre) in enumerate(centres.items())
    }
    weights, others = expanded(substituted(node, shifted))
    if others:
        return -math.inf, False
    one = len(centres)  # stands for the 1, so that the quadratic is one form
    rows, columns = np.array([(*keys, one, one)[:2] for keys in [(), *weights]]).T
    form = sp.csr_array(([0.0, *weights.values()], (rows, columns)), (one + 1, one + 1))
    change = sp.csr_array(sp.block_diag([moves, [[1.0]]]))
    form = sp.csr_array(change.T @ (form + form.T) @ change)
    hessian, slopes, least = form[:-1, :-1], form[[-1], :-1].toarray()[0], form[-1, -1] / 2

    label = connected_components(hessian, directed=False)[1]
    is_alone, is_exact = np.bincount(label)[label] == 1, True
    diagonal = hessian.diagonal()[is_alone]
    with np.errstate(all="ignore"):
        inside = np.nan_to_num(np.clip(-slopes[is_alone] / diagonal, -1.0, 1.0))
    least += np.min(
        [t * (slopes[is_alone] + diagonal * t / 2) for t in (-1, 1, inside)], axis=0
    ).sum()
    for block in (np.flatnonzero(label == k) for k in np.unique(label[~is_alone])):
        if len(block) > _MOST_COUPLED:
            return -math.inf, False
        part, is_least = _of_block(hessian[block][:, block].toarray(), slopes[block])
        least, is_exact = least + part, is_exact and is_least
    return float(least) if abs(least) > ROUNDING * abs(form).sum() else 0.0, is_exact


def _of_block(hessian: Floats, slopes: Floats) -> tuple[float, bool]:
    """Bound t′·hessian·t/2 + slopes·t from below over [−1, 1]ⁿ, and say whether that is exact.

    A convex quadratic is minimised. One that is concave in each coordinate is least at a corner,
    and all are tried for n up to `_MOST_ENUMERATED`. Any other gets a semidefinite bound. An
    eigenvalue within `_FLAT`·n of 0 counts as 0.
    """
    count, scale = len(slopes), max(abs(hessian).max(), abs(slopes).max())
    hessian, slopes = hessian / scale, slopes / scale
    if np.linalg.eigvalsh(hessian)[0] >= -_FLAT * count:
        least, is_least = _of_convex(hessian, slopes)
    elif count <= _MOST_ENUMERATED and (hessian.diagonal() <= 0).all():
        corners = 2.0 * ((np.arange(2**count)[:, None] >> np.arange(count)) & 1) - 1
        least, is_least = (corners * (slopes + corners @ hessian / 2)).sum(axis=1).min(), True
    else:
        form = np.block([[hessian, slopes[:, None]], [slopes, 0.0]]) / 2
        least, is_least = -_semidefinite_bound(-form), False
    return scale * float(least), is_least


def _of_convex(hessian: Floats, slopes: Floats) -> tuple[float, bool]:
    """Minimise a convex t′·hessian·t/2 + slopes·t over [−1, 1]ⁿ.

    Returns the minimum and True; or if the search has not converged, a lower bound and False.

    It has converged if the gap to the tangent's bound is at most `_STATIONARY` per coordinate.
    """
    from scipy.optimize import minimize

    result = minimize(
        lambda t: (t @ (slopes + hessian @ t / 2), slopes + hessian @ t),
        np.zeros(len(slopes)),
        jac=True,
        bounds=[(-1, 1)] * len(slopes),
        options={"ftol": 0, "gtol": _FLAT},
    )
    gap = result.jac @ result.x + abs(result.jac).sum()  # by the tangent, which lies below
    if gap <= _STATIONARY * len(slopes):
        return result.fun, True
    return result.fun - gap, False


def _semidefinite_bound(form: Floats) -> float:
    """Return an upper bound on t′·form·t over [−1, 1]ⁿ.

    For any y > 0, form ⪯ λ·diag(y) gives the bound λ·Σy. A good y comes from the relaxation in
    which each t is a vector of length 1, which the power method solves.

    `_FLAT` and `_STATIONARY` are small numbers that keep the scales and y above 0.
    """
    sizes = abs(form).sum(axis=1) + _FLAT
    root = np.sqrt(np.outer(sizes, sizes))
    shift = max(-np.linalg.eigvalsh(form / root)[0], 0.0) * sizes  # makes it semidefinite
    vectors = np.random.default_rng(0).normal(size=(len(form), 2 + math.isqrt(2 * len(form))))
    for _ in range(_POWER_STEPS):
        vectors = form @ vectors + (shift + _FLAT)[:, None] * vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    y = np.maximum((vectors * (form @ vectors)).sum(axis=1), _STATIONARY * sizes)
    return float(max(np.linalg.eigvalsh(form / np.sqrt(np.outer(y, y)))[-1], 0.0) * y.sum())
