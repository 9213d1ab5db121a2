"""Weighted sums of independent fuzzy numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval
from pyomo_fuzzy.numbers.kinds import LR, PiecewiseLinear, from_corners
from pyomo_fuzzy.numbers.quadratics import ROUNDING

Weighted = tuple[float, FuzzyNumber]


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Sum(FuzzyNumber):
    """constant + Σ weight·number. It is kept flat, so that a long sum needs no recursion."""

    parts: tuple[Weighted, ...]
    constant: float

    def _cut(self, alpha: float) -> Interval:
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
    """constant + Σ weight·number, as the simplest kind of number that is exact."""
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
    """Whether it is piecewise linear with cuts that do not jump."""
    return isinstance(number, PiecewiseLinear) and not any(
        0 < p[1] == q[1] < 1 for p, q in pairwise(number.points)
    )
