"""Shape functions L and R of L-R fuzzy numbers (Dubois and Prade)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import finite

_FAR = 2.0**200  # a shape that is still above a level this far out never falls to it
_PROBES = [k / 16 for k in range(65)]  # the distances at which a new shape is checked


@dataclass(frozen=True)
class Shape:
    """How membership falls with the distance t ≥ 0 from the mode, measured in spreads.

    The names `"linear"` (1 − t), `"power"` (1 − t²), `"exponential"` (e^−t) and `"gaussian"`
    (e^−t²) can be given wherever a shape can, and so can a bare function.

    Attributes:
        function: Non-increasing, 1 at t = 0 and tending to 0. Negative values count as 0.
        inverse: Maps α to the greatest t whose membership is at least α, and 0 to the end of
            the support. Optional: without it, cuts are found by bisection.

    Examples:
        >>> bell = pf.Shape(lambda t: 1 / (1 + t * t))
        >>> [round(end, 6) for end in pf.LR(10, 2, 4, bell).alpha_cut(0.5)]
        [8.0, 14.0]
    """

    function: Callable[[float], float]
    inverse: Callable[[float], float] | None = None

    def __post_init__(self) -> None:
        """Check that the function is 1 at 0, never rises over `_PROBES`, and is about 0 far out."""
        values = [self(t) for t in _PROBES]
        falls = all(a >= b for a, b in pairwise(values))
        if not math.isclose(values[0], 1) or not falls or self(_FAR) > 1e-9:
            raise FuzzyDataError(
                f"The shape {self!r} must be 1 at t = 0, never rise, and tend to 0, "
                "as lambda t: max(0, 1 - t) does."
            )

    @classmethod
    def power(cls, exponent: float) -> Shape:
        """max(0, 1 − t^exponent).

        Args:
            exponent: Above 0. The exponent 1 is linear.

        Returns:
            That shape.
        """
        exponent = _checked_exponent(exponent)
        return cls(PowerCurve(exponent), InversePowerCurve(exponent))

    @classmethod
    def exponential(cls, exponent: float = 1) -> Shape:
        """exp(−t^exponent), whose support is unbounded. The exponent 2 is the Gaussian.

        Args:
            exponent: Above 0.

        Returns:
            That shape.
        """
        exponent = _checked_exponent(exponent)
        return cls(DecayCurve(exponent), InverseDecayCurve(exponent))

    def __call__(self, t: float) -> float:
        """Return the membership at `t` spreads from the mode; 0 where the function has no value."""
        try:
            value = self.function(t)
        except (OverflowError, ValueError):  # as sqrt(1 - t*t) does past its support
            return 0.0
        # There (1 - t*t)**0.5 is complex, and NumPy's root is nan.
        return 0.0 if isinstance(value, complex) or not value > 0 else float(value)

    def reach(self, alpha: float) -> float:
        """The distance in spreads out to which membership is at least `alpha`.

        Without an `inverse`, it is found by doubling and then bisection. A shape that is still
        above the level at the huge distance `_FAR` never falls to it.

        Args:
            alpha: The level, from 0 to 1.

        Returns:
            The distance. At level 0 it is the end of the support, which may be inf.
        """
        if self.inverse is not None:
            return float(self.inverse(alpha))

        def inside(t: float) -> bool:
            return self(t) >= alpha and self(t) > 0

        low, high = 0.0, 1.0
        while inside(high):
            low, high = high, 2 * high
            if high > _FAR:
                return math.inf
        while low < (middle := (low + high) / 2) < high and high > 1e-15:
            low, high = (middle, high) if inside(middle) else (low, middle)
        if alpha > 0:  # 1 - t**4 rounds to 1 near 0, which is not a flat top
            return 0.0 if alpha == 1 and self(1.5 * low) > 1 - 1e-12 else low
        return math.inf if self(low) < 1e-290 and self(low / 2) < 1e-9 else high  # underflow

    def reaches(self, levels: Floats) -> Floats:
        """The distance in spreads out to which membership is at least each of `levels`.

        The power and exponential shapes have closed forms. Any other takes one level at a time.

        Args:
            levels: The levels, all above 0, shape (k,).

        Returns:
            The distance in spreads for each, shape (k,).
        """
        if isinstance(self.inverse, InversePowerCurve):
            return (1 - levels) ** (1 / self.inverse.exponent)
        if isinstance(self.inverse, InverseDecayCurve):
            return abs(np.log(levels)) ** (1 / self.inverse.exponent)
        return np.array([self.reach(level) for level in levels.tolist()])

    def __repr__(self) -> str:
        """Show a built-in shape by its name or its constructor, and any other by its function."""
        for name, shape in _NAMED.items():
            if shape == self:
                return repr(name)
        if isinstance(self.function, (PowerCurve, DecayCurve)):
            kind = "power" if isinstance(self.function, PowerCurve) else "exponential"
            return f"Shape.{kind}({self.function.exponent:g})"
        return f"Shape({getattr(self.function, '__name__', self.function)})"


ShapeLike = Shape | str | Callable[[float], float]
"""A shape, its name, or its function."""


def _checked_exponent(exponent: float) -> float:
    if finite(exponent, "The exponent of a shape") <= 0:
        raise FuzzyDataError(f"The exponent of a shape must be positive, not {exponent}.")
    return float(exponent)


# Classes and not closures, so that numbers pickle and equal shapes compare equal.
@dataclass(frozen=True)
class PowerCurve:
    exponent: float

    def __call__(self, t: float) -> float:
        return 1 - t**self.exponent


@dataclass(frozen=True)
class InversePowerCurve:
    exponent: float

    def __call__(self, alpha: float) -> float:
        return (1 - alpha) ** (1 / self.exponent)


@dataclass(frozen=True)
class DecayCurve:
    exponent: float

    def __call__(self, t: float) -> float:
        return math.exp(-(t**self.exponent))


@dataclass(frozen=True)
class InverseDecayCurve:
    exponent: float

    def __call__(self, alpha: float) -> float:
        return abs(math.log(alpha)) ** (1 / self.exponent) if alpha > 0 else math.inf


LINEAR = Shape.power(1)
_NAMED = {
    "linear": LINEAR,
    "power": Shape.power(2),
    "exponential": Shape.exponential(1),
    "gaussian": Shape.exponential(2),
}


def as_shape(shape: Any) -> Shape:
    """A shape from its name, a function or itself."""
    if isinstance(shape, Shape):
        return shape
    if callable(shape):
        return Shape(shape)
    if isinstance(shape, str) and shape.lower() in _NAMED:
        return _NAMED[shape.lower()]
    raise FuzzyDataError(
        f"Unknown shape {shape!r}. Use one of {', '.join(map(repr, _NAMED))}, "
        "Shape.power(p), or a function of the distance from the mode."
    )
