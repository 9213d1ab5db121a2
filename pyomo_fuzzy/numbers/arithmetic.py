"""Sums, products, quotients, powers and functions of fuzzy numbers, by the extension principle."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.formulas.intervals import Box, enclose
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, Total, occurrences
from pyomo_fuzzy.formulas.properties import Edge, edges, has_some_value
from pyomo_fuzzy.formulas.ranges import ROUNDING, exact_range, least_value
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval, highest_level
from pyomo_fuzzy.numbers.kinds import LR, PiecewiseLinear, as_fuzzy, from_corners

Weighted = tuple[float, FuzzyNumber]

_AT_THE_EDGE = 1e-9  # how far outside a root's domain a solver may end, relative to the data
_UNSEEN = 1e-4  # of the range of a root's argument: the most that this may hide
_MOST_BOXES = 200  # in the search for an end of a cut that crosses the edge of a domain


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Sum(FuzzyNumber):
    """constant + Σ weight·number. It is kept flat, so that a long sum needs no recursion."""

    parts: tuple[Weighted, ...]
    constant: float

    def _cut(self, alpha: float) -> Interval:
        """Add up the parts' cuts at `alpha`. An end that is only rounding noise becomes 0.

        `parts` are (weight, fuzzy number) pairs, and `ROUNDING` is the relative size of that noise.
        """
        low = high = self.constant
        size = abs(self.constant)
        for weight, number in self.parts:
            start, end = number._cut(alpha)
            low += weight * (start if weight > 0 else end)
            high += weight * (end if weight > 0 else start)
            size += abs(weight) * min(abs(start), abs(end))
        noise = ROUNDING * size if size < math.inf else 0.0  # as where a square's least is 0
        return low if abs(low) > noise else 0.0, high if abs(high) > noise else 0.0

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple({level for _, number in self.parts for level in number._kinks})


def weighted_sum(parts: Iterable[Weighted], constant: float = 0.0) -> FuzzyNumber:
    """Return constant + Σ weight·number over `parts`, as the simplest kind of number that is exact.

    That is an L-R number, a triangle or trapezoid, a piecewise linear number, or else a general
    `Sum`. A number has `_corners` only if it is a triangle or trapezoid.
    """
    flat: list[Weighted] = []
    for weight, number in parts:
        if isinstance(number, Sum):
            flat += [(weight * inner, part) for inner, part in number.parts]
            constant += weight * number.constant
        else:
            flat.append((weight, number))
    total = Sum(tuple(part for part in flat if part[0] != 0), constant)
    numbers = [number for _, number in total.parts]

    if any(isinstance(number, LR) for number in numbers) and (merged := _as_lr(total)):
        return merged
    if all(number._corners for number in numbers):
        (a, d), (b, c) = total.support, total.core
        return from_corners(a, b, c, d)
    if all(number._corners or _has_no_plateau(number) for number in numbers):
        levels = sorted({0.0, 1.0, *total._kinks})
        cuts = [total._cut(level) for level in levels]
        xs = sorted([low for low, _ in cuts] + [high for _, high in cuts])
        return PiecewiseLinear(zip(xs, levels + levels[::-1], strict=True))
    return total


def _as_lr(total: Sum) -> LR | None:
    """Return a sum as one L-R number; None unless its parts are crisp or have matching shapes."""
    merged: LR | None = LR(total.constant, 0, 0)
    for weight, number in total.parts:
        if not isinstance(number, LR):
            corners = number._corners
            if corners is None or corners[0] != corners[3]:
                return None
            number = LR(corners[0], 0, 0)
        merged = merged and merged.plus(number.scaled(weight))
    return merged


def _has_no_plateau(number: FuzzyNumber) -> bool:
    """Whether the number is piecewise linear, with no flat stretch at a level between 0 and 1.

    At such a level its cuts would jump, so a sum could not be interpolated between levels.
    """
    return isinstance(number, PiecewiseLinear) and not any(
        0 < p[1] == q[1] < 1 for p, q in pairwise(number.points)
    )


class Formula(FuzzyNumber):
    """The value of a formula in fuzzy quantities, each of which may occur several times."""

    __slots__ = ("_node", "_quantities", "_repeats")

    def __init__(
        self, node: Node, quantities: Mapping[int, FuzzyNumber] | Sequence[FuzzyNumber]
    ) -> None:
        """Hold the formula `node`, whose leaf k stands for the fuzzy number quantities[k].

        It notes whether a quantity occurs twice, since interval arithmetic is then not exact.
        Raises `FuzzyDataError` if the formula has no value for some data in the supports.
        """
        counts = occurrences(node)
        self._node = node
        self._quantities: dict[int, FuzzyNumber] = {key: quantities[key] for key in counts}
        self._repeats = sum(counts.values()) > len(counts)
        if not _is_polynomial(node):
            self._check_domain()

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._node, self._quantities

    def _check_domain(self) -> None:
        """Raise `FuzzyDataError` if the formula has no value for some data in the supports.

        An edge is one condition of the formula's domain, such as y > 0 for log y. It is `two_sided`
        for a divisor, which may lie on either side of 0.
        """
        for edge in edges(self._node):
            low, high = support = Formula(edge.argument, self._quantities).support
            if edge.is_clear(support) or edge.name == "tan":  # a pole of tan gives infinite cuts
                continue
            if edge.two_sided:
                raise FuzzyDataError(
                    f"Cannot divide by a fuzzy number whose support [{low:g}, {high:g}] "
                    "contains 0. Give the divisor a support on one side of 0."
                )
            low, high = Formula(edge.operand, self._quantities).support
            raise FuzzyDataError(
                f"Cannot take {edge.name} of a fuzzy number whose support is [{low:g}, {high:g}]. "
                "Give it a support inside the function's domain."
            )

    def _cut(self, alpha: float) -> Interval:
        """Return the range of the formula over its quantities' cuts at level `alpha`.

        Interval arithmetic is exact unless a quantity occurs twice (`_repeats`).
        """
        box = {key: number._cut(alpha) for key, number in self._quantities.items()}
        return exact_range(self._node, box) if self._repeats else enclose(self._node, box)[0]

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple({level for number in self._quantities.values() for level in number._kinks})


class PartlyDefined(FuzzyNumber):
    """A formula that has no value for some of its data, as 1/(rate − 60) for a rate from 50 up.

    A plan gives one where it was asked to cover only part of the data. A cut holds the values that
    there are, and so has no end if a pole lies in it.

    Attributes:
        fails_up_to: The highest level whose cut has data without a value.
        exists_up_to: The highest level whose cut has data with one.
    """

    __slots__ = ("_node", "_quantities", "exists_up_to", "fails_up_to")

    def __init__(self, node: Node, quantities: Sequence[FuzzyNumber]) -> None:
        """Hold the formula `node`, whose leaf k stands for the fuzzy number quantities[k].

        It finds the highest level whose cuts hold data at which the formula has no value, and the
        highest whose cuts hold data at which it has one.
        """
        self._node, self._quantities = node, {key: quantities[key] for key in occurrences(node)}
        domain = list(self._domain())
        self.fails_up_to = highest_level(lambda alpha: _has_a_gap(domain, self._box(alpha)))
        self.exists_up_to = highest_level(lambda alpha: has_some_value(node, self._box(alpha)))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._node, self._quantities

    def _box(self, alpha: float) -> Box:
        """Return the cut of each quantity at level `alpha`."""
        return {key: number._cut(alpha) for key, number in self._quantities.items()}

    def _domain(self) -> Iterator[tuple[Edge, float]]:
        """Yield each condition of the formula's domain, such as y ≥ 0 for √y, with its tolerance.

        The argument of a root may fall below 0 by what a solver leaves: `_AT_THE_EDGE` times its
        own largest term, but no more than `_UNSEEN` of how far the data move it.
        """
        typical = self._box(0.5)
        for edge in edges(self._node):
            y = edge.argument
            terms = y.terms if isinstance(y, Total) else ((y, 1.0),)
            ends = [abs(w * end) for term, w in terms for end in enclose(term, typical)[0]]
            size = max(filter(math.isfinite, ends), default=0.0)
            low, high = enclose(y, typical)[0]
            yield edge, min(_AT_THE_EDGE * size, _UNSEEN * (high - low) or math.inf)

    def _cut(self, alpha: float) -> Interval:
        """Return the range of the values that the formula has over the cuts at level `alpha`.

        Up to the level `fails_up_to`, some of those data lie outside the formula's domain. Interval
        arithmetic is still exact there, unless a quantity occurs twice.
        """
        node, box = self._node, self._box(alpha)
        if alpha > self.fails_up_to:
            return exact_range(node, box)
        is_bounded = all(math.isfinite(high - low) for low, high in box.values())
        if max(occurrences(node).values()) == 1 or not is_bounded:
            return enclose(node, box)[0]
        return self._least(node, box), -self._least(Total(((node, -1.0),), 0.0), box)

    def _least(self, node: Node, whole: Box) -> float:
        """Return the least value of `node`, the formula or its negative, where `whole` gives one.

        The box with the lowest interval bound is halved until it lies within the domain, where the
        exact search is valid. After `_MOST_BOXES` the result is a lower bound.
        """
        domain = list(self._domain())
        widths = {key: (high - low) or 1.0 for key, (low, high) in whole.items()}
        queue = [(first := enclose(node, whole)[0][0], 0, whole)]
        for count in range(1, _MOST_BOXES):
            if not queue or not queue[0][2]:  # an empty box marks an exact value
                break
            box = heapq.heappop(queue)[2]
            if not _has_a_gap(domain, box):
                heapq.heappush(queue, (least_value(node, box), 2 * count, {}))
                continue
            key = max(box, key=lambda key: (box[key][1] - box[key][0]) / widths[key])
            low, high = box[key]
            for side, ends in enumerate([(low, (low + high) / 2), ((low + high) / 2, high)]):
                if has_some_value(node, half := {**box, key: ends}):
                    heapq.heappush(queue, (enclose(node, half)[0][0], 2 * count + side, half))
        return queue[0][0] if queue else first


def _has_a_gap(domain: list[tuple[Edge, float]], box: Box) -> bool:
    """Whether some data in `box` break a condition of a formula's `domain` past its tolerance."""
    return not all(edge.is_clear(exact_range(edge.argument, box), tol) for edge, tol in domain)


def _is_polynomial(node: Node) -> bool:
    """Whether a formula has only sums and whole powers ≥ 0, and so a value everywhere.

    A leaf is an int. `node[0]` lists any other node's children, each with its exponent in a
    `Product` and its weight in a sum.
    """
    if isinstance(node, (int, Call)):
        return isinstance(node, int)
    for child, power in node[0]:
        if isinstance(node, Product) and (power < 0 or power % 1):
            return False
        if type(child) is not int and not _is_polynomial(child):
            return False
    return True


def _factors(number: FuzzyNumber) -> list[tuple[FuzzyNumber, int]]:
    """Split a number into independent (factor, power) pairs, so that products stay flat.

    Only a `Formula` that is a product of powers of distinct quantities splits. Any other number is
    its own only factor.
    """
    if isinstance(number, Formula) and isinstance(number._node, Product) and not number._repeats:
        factors = number._node.factors
        plain = [(number._quantities[key], power) for key, power in factors if isinstance(key, int)]
        if len(plain) == len(factors):
            return plain
    return [(number, 1)]


def product(factors: Iterable[tuple[Any, int]]) -> FuzzyNumber:
    """Return Π number^exponent for (number, exponent) pairs of independent fuzzy or plain numbers.

    Crisp factors are folded into one weight, so that a multiple of a triangle is again a triangle.
    """
    weight = 1.0
    fuzzy: list[tuple[FuzzyNumber, int]] = []
    for factor, exponent in factors:
        number = as_fuzzy(factor)
        low, high = number.support
        if low == high and (low != 0 or exponent >= 0):
            weight *= low**exponent
        elif exponent != 0:
            fuzzy += [(part, exponent * power) for part, power in _factors(number)]
    if not fuzzy:
        return weighted_sum([], weight)
    number, exponent = fuzzy[0]
    if len(fuzzy) > 1 or exponent != 1:
        node = Product(tuple((key, exponent) for key, (_, exponent) in enumerate(fuzzy)))
        number = Formula(node, [number for number, _ in fuzzy])
    return number if weight == 1 else weighted_sum([(weight, number)])
