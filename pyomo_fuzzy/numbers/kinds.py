"""The fuzzy numbers that users write down."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import Corners, FuzzyNumber, Interval, finite, fraction, listed
from pyomo_fuzzy.numbers.shapes import LINEAR, Shape, ShapeLike, as_shape

Shapes = ShapeLike | Sequence[ShapeLike]
"""One shape for both sides of an L-R number, or one for the left and one for the right."""

_set = object.__setattr__  # the way into a frozen dataclass


def _between(start: float, end: float, alpha: float) -> float:
    """Interpolate from `start` at α = 0 to `end` at α = 1, which is met exactly."""
    return end if alpha == 1 else start + alpha * (end - start)


class _LinearSided(FuzzyNumber):
    """A triangle or a trapezoid: its cuts and memberships follow from its corners."""

    __slots__ = ()

    @property
    def _corners(self) -> Corners:
        raise NotImplementedError

    def _cut(self, alpha: float) -> Interval:
        """Return the α-cut of the trapezoid, from [a, d] at level 0 to [b, c] at level 1."""
        a, b, c, d = self._corners
        return _between(a, b, alpha), _between(d, c, alpha)

    def membership(self, x: float) -> float:
        """Return the membership of `x` in the trapezoid (a, b, c, d). NaN is refused."""
        a, b, c, d = self._corners
        if a < x < b:
            return (x - a) / (b - a)
        if c < x < d:
            return (d - x) / (d - c)
        return float(b <= x <= c) if not math.isnan(x) else super().membership(x)


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Triangular(_LinearSided):
    """At least `low`, most likely `mode`, at most `high`. It unpacks to those three.

    Attributes:
        low: The least possible value.
        mode: The value whose membership is 1.
        high: The greatest possible value.

    Examples:
        >>> demand = pf.Triangular(80, 100, 140)
        >>> demand.alpha_cut(0.5), demand.membership(130), demand.rank()
        ((90.0, 120.0), 0.25, 105.0)
    """

    low: float
    mode: float
    high: float

    def __init__(self, low: float, mode: float, high: float) -> None:
        """Store the three values, after checking that they are finite and in order."""
        _set(self, "low", finite(low, "The low end"))
        _set(self, "mode", finite(mode, "The mode"))
        _set(self, "high", finite(high, "The high end"))
        if not self.low <= self.mode <= self.high:
            raise FuzzyDataError(
                f"({listed(*self)}) is not ordered low <= mode <= high. If these are a mode and "
                'two spreads, use LR(mode, left, right) or pass form="lr".'
            )

    @classmethod
    def from_percent(cls, value: float, below: float, above: float | None = None) -> Triangular:
        """`value` ± a percentage: `from_percent(200, 5)` is (190, 200, 210).

        Args:
            value: The mode.
            below: How far the low end is below it, in percent of its magnitude.
            above: How far the high end is above it. By default, `below`.

        Returns:
            The triangle.
        """
        shares = [finite(p, "A percentage") for p in (below, below if above is None else above)]
        if min(shares) < 0:
            raise FuzzyDataError(f"A percentage cannot be negative, and {min(shares):g} is.")
        size = abs(finite(value, "The value"))
        return cls(value - size * shares[0] / 100, value, value + size * shares[1] / 100)

    @classmethod
    def from_samples(
        cls, samples: Iterable[float], quantiles: tuple[float, float, float] = (0.05, 0.5, 0.95)
    ) -> Triangular:
        """The triangle through three quantiles of observed values.

        Args:
            samples: The observations.
            quantiles: Those for the low end, the mode and the high end, rising from 0 to 1.

        Returns:
            The triangle.
        """
        return cls(*_quantiles(samples, quantiles, 3))

    @property
    def _corners(self) -> Corners:
        return self.low, self.mode, self.mode, self.high

    def to_lr(self) -> LR:
        """Convert the triangle to (mode, left spread, right spread).

        Returns:
            An `LR` with linear shapes.
        """
        return LR(self.mode, self.mode - self.low, self.high - self.mode)

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.mode, self.high))

    def __repr__(self) -> str:
        return f"Triangular({listed(*self)})"


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Trapezoidal(_LinearSided):
    """At least `a`, most likely from `b` to `c`, at most `d`. It unpacks to those four.

    Attributes:
        a: The least possible value.
        b: The least value whose membership is 1.
        c: The greatest value whose membership is 1.
        d: The greatest possible value.

    Examples:
        >>> hours = pf.Trapezoidal(2, 4, 6, 12)
        >>> hours.core, hours.alpha_cut(0.5), hours.rank()
        ((4.0, 6.0), (3.0, 9.0), 6.0)
    """

    a: float
    b: float
    c: float
    d: float

    def __post_init__(self) -> None:
        """Store the corners as floats, after checking that they are finite and in order."""
        for name in "abcd":
            _set(self, name, finite(getattr(self, name), f"The corner {name}"))
        if not self.a <= self.b <= self.c <= self.d:
            raise FuzzyDataError(
                f"({listed(*self)}) is not ordered a <= b <= c <= d. List the corners of a "
                "trapezoid from left to right."
            )

    @classmethod
    def from_samples(
        cls, samples: Iterable[float], quantiles: Corners = (0.05, 0.25, 0.75, 0.95)
    ) -> Trapezoidal:
        """The trapezoid through four quantiles of observed values.

        Args:
            samples: The observations.
            quantiles: Those for the four corners, rising from 0 to 1.

        Returns:
            The trapezoid.
        """
        return cls(*_quantiles(samples, quantiles, 4))

    @property
    def _corners(self) -> Corners:
        return self.a, self.b, self.c, self.d

    def __iter__(self) -> Iterator[float]:
        return iter(self._corners)

    def __repr__(self) -> str:
        return f"Trapezoidal({listed(*self)})"


def _quantiles(samples: Iterable[float], quantiles: Iterable[float], count: int) -> list[float]:
    """Return the `quantiles` of `samples`, after checking that there are `count` in order."""
    values = [finite(sample, "A sample") for sample in samples]
    levels = [fraction(level, "A quantile") for level in quantiles]
    if not values:
        raise FuzzyDataError("There are no samples to take quantiles of.")
    if len(levels) != count or levels != sorted(levels):
        raise FuzzyDataError(f"Give {count} quantiles in rising order, not ({listed(*levels)}).")
    return np.quantile(values, levels).tolist()


def from_corners(a: float, b: float, c: float, d: float) -> Triangular | Trapezoidal:
    """The simplest number with these computed corners, which rounding may have disordered."""
    b, c = sorted((b, c))
    a, d = min(a, b), max(c, d)
    return Triangular(a, b, d) if b == c else Trapezoidal(a, b, c, d)


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class PiecewiseLinear(FuzzyNumber):
    """The number whose membership function joins `points`, given as (x, membership).

    Attributes:
        points: From left to right. Membership starts at 0, rises to 1 and falls back to 0.

    Examples:
        >>> price = pf.PiecewiseLinear([(1, 0), (2, 0.5), (4, 1), (6, 0)])
        >>> price.alpha_cut(0.75)
        (3.0, 4.5)
    """

    points: tuple[tuple[float, float], ...]

    def __init__(self, points: Iterable[tuple[float, float]]) -> None:
        """Store (x, membership) `points`, whose membership must rise from 0 to 1 and fall back."""
        try:
            pairs = [(x, level) for x, level in points]
        except (TypeError, ValueError):
            raise FuzzyDataError("PiecewiseLinear takes a list of (x, membership).") from None
        _set(self, "points", tuple((finite(x, "x"), fraction(m, "A membership")) for x, m in pairs))
        levels = [level for _, level in self.points]
        top = levels.index(1) if 1 in levels else 0
        if not (
            top > 0
            and levels[0] == levels[-1] == 0
            and all(p[0] <= q[0] for p, q in pairwise(self.points))
            and levels[:top] == sorted(levels[:top])
            and levels[top:] == sorted(levels[top:], reverse=True)
        ):
            raise FuzzyDataError(
                f"{self!r} is not a fuzzy number. With x in rising order, membership must start "
                "at 0, rise to 1 and fall back to 0."
            )

    def _cut(self, alpha: float) -> Interval:
        return _climb(self.points, alpha), _climb(self.points[::-1], alpha)

    def _cuts_at(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the low and the high ends of the cuts at `levels`, all above 0, as two arrays."""

        def climb(points: Floats) -> Floats:
            """Return the x at which rows of (x, membership) first reach each of the α-`levels`."""
            x, membership = points[: np.argmax(points[:, 1]) + 1].T
            return np.interp(levels, membership, x)

        return climb(np.array(self.points)), climb(np.array(self.points[::-1]))

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple({level for _, level in self.points if 0 < level < 1})

    def _identity(self) -> Any:
        return self.points

    def __repr__(self) -> str:
        return f"PiecewiseLinear([{', '.join(f'({listed(*p)})' for p in self.points)}])"


def _climb(points: tuple[tuple[float, float], ...], alpha: float) -> float:
    """Return the first x along (x, membership) `points` at which membership reaches `alpha`.

    At level 0 that is where membership turns positive: 5e-324 is the least float above 0.
    """
    (x0, m0), (x1, m1) = next(pair for pair in pairwise(points) if pair[1][1] >= max(alpha, 5e-324))
    return _between(x0, x1, (alpha - m0) / (m1 - m0))


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class LR(FuzzyNumber):
    """An L-R number: membership L((mode − x)/left) below the mode, R((x − mode)/right) above.

    Args:
        mode: The value whose membership is 1.
        left: The spread below the mode, at least 0.
        right: The spread above the mode, at least 0.
        shape: A `Shape`, its name or a function, or a pair of them for the left and right side.

    Attributes:
        shape: The pair (L, R), as `Shape` objects. The other arguments are kept as floats.

    Examples:
        >>> pf.LR(10, 2, 4).support
        (8.0, 14.0)
        >>> round(pf.LR(10, 2, 4, "gaussian").membership(14), 4)  # exp(-1)
        0.3679
    """

    mode: float
    left: float
    right: float
    shape: tuple[Shape, Shape]

    def __init__(self, mode: float, left: float, right: float, shape: Shapes = "linear") -> None:
        """Store the mode, the spreads on its left and right, and a shape function for each side.

        `shape` is one shape for both sides, or a pair.
        """
        _set(self, "mode", finite(mode, "The mode"))
        _set(self, "left", finite(left, "The left spread"))
        _set(self, "right", finite(right, "The right spread"))
        sides = shape if isinstance(shape, (tuple, list)) and len(shape) == 2 else (shape, shape)
        _set(self, "shape", (as_shape(sides[0]), as_shape(sides[1])))
        if self.left < 0 or self.right < 0:
            raise FuzzyDataError(
                f"{self!r} has a negative spread. A spread is a distance from the mode; for the "
                "two ends and the mode, use Triangular(low, mode, high)."
            )

    def _cut(self, alpha: float) -> Interval:
        """Return the α-cut. A shape's `reach` is the distance in spreads at which it is α."""
        below = self.left * self.shape[0].reach(alpha) if self.left else 0.0
        above = self.right * self.shape[1].reach(alpha) if self.right else 0.0
        return self.mode - below, self.mode + above

    def _cuts_at(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the low and the high ends of the cuts at `levels`, all above 0, as arrays.

        A shape's `reaches` are the distances from the mode, in spreads, at which it has those
        levels.
        """
        below, above = (shape.reaches(levels) for shape in self.shape)
        return self.mode - self.left * below, self.mode + self.right * above

    @property
    def _corners(self) -> Corners | None:
        """(a, b, c, d) of the triangle if each side that has a spread is linear; else None."""
        if (self.left and self.shape[0] != LINEAR) or (self.right and self.shape[1] != LINEAR):
            return None
        return self.mode - self.left, self.mode, self.mode, self.mode + self.right

    def membership(self, x: float) -> float:
        """Return L((mode − x)/left) below the mode, and R((x − mode)/right) above it."""
        if x == self.mode or math.isnan(x):
            return FuzzyNumber.membership(self, x)
        spread, shape = (self.left, self.shape[0]) if x < self.mode else (self.right, self.shape[1])
        return shape(abs(x - self.mode) / spread) if spread else 0.0

    def to_triangular(self) -> Triangular:
        """(mode − left, mode, mode + right): the same number if both shapes are linear.

        Returns:
            That triangle, whatever the shapes are.
        """
        return Triangular(self.mode - self.left, self.mode, self.mode + self.right)

    def approximate_product(self, other: LR | Triangular) -> LR:
        """The L-R product of the paper's formula (6), which drops the products of spreads.

        For positive numbers it is (m·n, m·γ + n·α, m·δ + n·β), where (m, α, β) and (n, γ, δ)
        are the factors. A negative mode swaps the other factor's spreads. `*` is exact.

        Args:
            other: The second factor, whose shapes must match this one's.

        Returns:
            The approximate product.
        """
        other = other.to_lr() if isinstance(other, Triangular) else other
        result = None
        if isinstance(other, LR):
            result = self.scaled(other.mode).plus(other.scaled(self.mode))
        if result is None:
            raise FuzzyDataError(
                f"The approximate product of {self!r} and {other!r} is not an L-R number: it "
                "needs two L-R numbers with matching shapes. Use * for the exact product."
            )
        return LR(self.mode * other.mode, result.left, result.right, result.shape)

    def scaled(self, weight: float) -> LR:
        """`weight` times the number. A negative weight swaps the sides.

        Args:
            weight: The crisp factor.

        Returns:
            The exact product.
        """
        if weight < 0:
            mirrored = self.shape[::-1]
            return LR(weight * self.mode, -weight * self.right, -weight * self.left, mirrored)
        return LR(weight * self.mode, weight * self.left, weight * self.right, self.shape)

    def plus(self, other: LR) -> LR | None:
        """The sum if it is again an L-R number, which takes matching shapes; else None.

        Args:
            other: The number to add. A side with no spread matches any shape.

        Returns:
            The exact sum, or None.
        """
        shapes = []
        for side, (spread, other_spread) in enumerate(
            [(self.left, other.left), (self.right, other.right)]
        ):
            if spread and other_spread and self.shape[side] != other.shape[side]:
                return None
            shapes.append((other if other_spread else self).shape[side])
        return LR(self.mode + other.mode, self.left + other.left, self.right + other.right, shapes)

    def _identity(self) -> Any:
        return self.mode, self.left, self.right, self.shape

    def __repr__(self) -> str:
        """Show the constructor's call, without linear shapes and with equal ones given once."""
        left, right = self.shape
        if left == right == LINEAR:
            return f"LR({listed(self.mode, self.left, self.right)})"
        shape = left if left == right else self.shape
        return f"LR({listed(self.mode, self.left, self.right)}, shape={shape})"


def as_fuzzy(value: Any, form: str = "triangular") -> FuzzyNumber:
    """A fuzzy number from itself, a plain number, a triple or a quadruple.

    With `form="lr"`, a triple is (mode, left spread, right spread).
    """
    if isinstance(value, FuzzyNumber):
        return value
    if hasattr(value, "is_parameter_type") and value.is_parameter_type():  # as it stands now
        return value.number if hasattr(type(value), "number") else as_fuzzy(value())
    if isinstance(value, (tuple, list)) or getattr(value, "ndim", 0) == 1:
        if len(value) == 3:
            return LR(*value) if form == "lr" else Triangular(*value)
        if len(value) == 4 and form != "lr":
            return Trapezoidal(*value)
        expected = "(mode, left, right)" if form == "lr" else "(low, mode, high) or (a, b, c, d)"
        raise FuzzyDataError(f"{tuple(value)} has {len(value)} entries. Give {expected}.")
    crisp = finite(value, "The value")
    return Triangular(crisp, crisp, crisp)
