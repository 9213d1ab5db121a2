"""A fuzzy number as plain data, the way version 1 of the JSON format stores it, and back."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval
from pyomo_fuzzy.numbers.kinds import from_corners

_STEPS = 10  # even steps in α at which a number that is no trapezoid is stored
_ROUNDING = 1e-9  # how far a cut may stick out of the one below it, relative to its ends


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(FuzzyNumber):
    """A number known by some of its cuts, (α, low, high), with linear sides between them.

    A side that is infinite at 0 alone goes on from the next cut as an exponential tail of the same
    slope. One that is infinite higher up has a pole, and has no end below its first finite cut.
    """

    cuts: tuple[tuple[float, float, float], ...]

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple(cut[0] for cut in self.cuts[1:-1])

    def _cut(self, alpha: float) -> Interval:
        return self._end(alpha, 1), self._end(alpha, 2)

    def _end(self, alpha: float, side: int) -> float:
        """Interpolate the low (`side` 1) or the high (2) end of the cut at `alpha`.

        `cuts` are rows (α, low, high) in rising α, with linear sides between them. An end that is
        infinite at α = 0 alone is continued from the next cut as an exponential tail. One that is
        infinite at a higher level stays so up to its first finite cut.
        """
        k = bisect_left(self.cuts, alpha, key=lambda cut: cut[0])
        above = self.cuts[k]
        if above[0] == alpha:
            return above[side]
        is_tail = math.isinf(self.cuts[k - 1][side])
        if is_tail and (k > 1 or math.isinf(above[side])):
            return self.cuts[k - 1][side]
        other = self.cuts[k + 1 if is_tail else k - 1]
        slope = (above[side] - other[side]) / (above[0] - other[0])
        distance = above[0] * math.log(alpha / above[0]) if is_tail else alpha - above[0]
        return above[side] + slope * distance

    def _identity(self) -> Any:
        return self.cuts


def as_record(number: FuzzyNumber) -> dict[str, Any]:
    """Return a number as plain data for JSON: its support, its core and a table of its cuts.

    Each cut is (α, low, high). A trapezoid needs only α = 0 and 1. Any other number gets `_STEPS`
    even steps, and the levels at which its sides bend.
    """
    levels = [0.0, 1.0]
    if number._corners is None:
        levels = sorted({step / _STEPS for step in range(_STEPS + 1)} | set(number._kinks))
    cuts = [(alpha, *number.alpha_cut(alpha)) for alpha in levels]
    for k in reversed(range(len(cuts) - 1)):  # a search may leave a cut wider than the one below
        (alpha, low, high), above = cuts[k], cuts[k + 1]
        cuts[k] = alpha, min(low, above[1]), max(high, above[2])
    return {"support": number.support, "core": number.core, "cuts": cuts}


def is_record(value: Any) -> bool:
    """Whether a value from JSON is a stored fuzzy number."""
    return isinstance(value, Mapping) and value.keys() == {"support", "core", "cuts"}


def from_record(record: Mapping[str, Any]) -> FuzzyNumber:
    """Rebuild a fuzzy number from its stored cuts: a triangle or trapezoid if there are two."""
    try:
        cuts = tuple((float(alpha), float(low), float(high)) for alpha, low, high in record["cuts"])
    except (TypeError, ValueError):
        cuts = ()
    if not _are_nested(cuts):
        raise FuzzyDataError(
            "A stored fuzzy number needs nested cuts [alpha, low, high], from alpha 0 to 1. "
            f"These are {record['cuts']!r:.200}."
        )
    if len(cuts) > 2:
        return Tabulated(cuts)
    (_, a, d), (_, b, c) = cuts
    return from_corners(*sorted((a, b, c, d)))


def _are_nested(cuts: tuple[tuple[float, float, float], ...]) -> bool:
    """Whether cuts (α, low, high) rise from α = 0 to a finite core, each inside the last.

    A cut may stick out by the relative tolerance `_ROUNDING`.
    """
    if len(cuts) < 2 or (cuts[0][0], cuts[-1][0]) != (0, 1):
        return False
    if not math.isfinite(cuts[-1][2] - cuts[-1][1]):
        return False
    tolerance = _ROUNDING * max(
        abs(end) for cut in cuts[1:] for end in cut[1:] if math.isfinite(end)
    )
    return cuts[-1][1] <= cuts[-1][2] + tolerance and all(
        below[0] < above[0]
        and below[1] <= above[1] + tolerance
        and above[2] <= below[2] + tolerance
        for below, above in pairwise(cuts)
    )
