"""`FuzzyNumber`: what every fuzzy number can do, given only its α-cuts.

Also the checks of numbers that users give, and two searches for the highest level at which a test
holds: for one test, and for many at once.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import FuzzyDataError

Interval = tuple[float, float]
Corners = tuple[float, float, float, float]

_ROUNDING = 1e-9  # a level this low may be too low to move the end of a cut


def finite(value: Any, what: str) -> float:
    """Return `value` as a finite float, or raise an error that calls it `what`."""
    if type(value) is not float:
        if isinstance(value, (str, bytes)) or not hasattr(value, "__float__"):
            raise FuzzyDataError(f"{what} must be a number, not {value!r}.")
        try:
            value = float(value)
        except (TypeError, OverflowError):  # an array, or a whole number past the floats
            raise FuzzyDataError(f"{what} must be one number, not {value!r:.80}.") from None
    if not math.isfinite(value):
        raise FuzzyDataError(f"{what} is {value}. Give a finite number.")
    return value


def fraction(value: Any, what: str) -> float:
    """Return `value` as a float in [0, 1], or raise an error that calls it `what`."""
    level = finite(value, what)
    if not 0 <= level <= 1:
        raise FuzzyDataError(f"{what} must lie in [0, 1], not {value}.")
    return level


class FuzzyNumber(ABC):
    """An immutable fuzzy number.

    `+`, `-`, `*`, `/` and whole powers follow the extension principle on α-cuts. The two
    operands count as independent quantities, so `a - a` is not 0; inside a model, one
    `FuzzyParam` entry is one quantity and `p - p` is.

    Attributes:
        support: (low, high) of all possible values.
        core: (low, high) of the values whose membership is 1.

    Examples:
        >>> a = pf.Triangular(1, 2, 5)
        >>> a - a
        Triangular(-4, 0, 4)
        >>> (a * a).alpha_cut(0.5)
        (2.25, 12.25)
    """

    __slots__ = ()

    @abstractmethod
    def _cut(self, alpha: float) -> Interval:
        """The α-cut, for an α already known to lie in [0, 1]."""

    def _cuts_at(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the low and the high ends of the cuts at `levels`, all above 0, as two arrays."""
        low, high = np.reshape([self._cut(level) for level in levels.tolist()], (-1, 2)).T
        return low, high

    @property
    def _corners(self) -> Corners | None:
        """(a, b, c, d) if the number is a trapezoid, which has closed forms for most things."""
        return None

    @property
    def _kinks(self) -> tuple[float, ...]:
        """Levels at which the ends of the cut are known to bend."""
        return ()

    def alpha_cut(self, alpha: float) -> Interval:
        """(low, high): the values whose membership is at least `alpha`; the support at 0.

        Args:
            alpha: The level, from 0 to 1.

        Returns:
            The two ends of the cut.
        """
        return self._cut(fraction(alpha, "alpha"))

    @property
    def support(self) -> Interval:
        """(low, high) of all possible values. An end may be infinite."""
        return self._cut(0.0)

    @property
    def core(self) -> Interval:
        """(low, high) of the values whose membership is 1."""
        return self._cut(1.0)

    def membership(self, x: float) -> float:
        """The degree, from 0 to 1, to which `x` is a possible value.

        Args:
            x: Any value but NaN.

        Returns:
            The highest level whose cut holds `x`, or 0 outside the support.
        """
        if math.isnan(x):
            raise FuzzyDataError("The membership of nan is undefined.")

        def inside(alpha: float) -> bool:
            """Whether `x` lies in the number's cut at level `alpha`."""
            low, high = self._cut(alpha)
            return low <= x <= high

        level = highest_level(inside)
        # At an end of the support, a level below `_ROUNDING` is only the error of the bisection.
        return 0.0 if level < _ROUNDING and x in self.support else level

    def rank(self, ranking: str | Callable[[FuzzyNumber], float] = "expected") -> float:
        """The crisp number that stands for this one under `ranking`.

        Args:
            ranking: "expected", "ordinary", "centroid" or "graded_mean"; a `Ranking`; or a function
                from a fuzzy number to a float.

        Returns:
            The rank.
        """
        # Rankings and arithmetic import this module, so it imports them only when they are used.
        from pyomo_fuzzy.numbers.rankings import as_ranking

        return as_ranking(ranking)(self)

    def _combine(self, weight: float, other: Any, other_weight: float) -> FuzzyNumber:
        """Return weight·self + other_weight·other, for a fuzzy or a plain `other`."""
        from pyomo_fuzzy.numbers.arithmetic import weighted_sum

        if isinstance(other, FuzzyNumber):
            return weighted_sum([(weight, self), (other_weight, other)])
        if isinstance(other, Real):
            return weighted_sum([(weight, self)], other_weight * finite(other, "An operand"))
        return self._decline(other)

    def _multiply(self, power: int, other: Any, other_power: int) -> FuzzyNumber:
        """Return self^power · other^other_power, for a fuzzy or a plain `other`."""
        from pyomo_fuzzy.numbers.arithmetic import product

        if isinstance(other, (FuzzyNumber, Real)):
            return product([(self, power), (other, other_power)])
        return self._decline(other)

    def _decline(self, other: Any) -> Any:
        """Return NotImplemented for an operand of a foreign type, or raise if it is Pyomo's.

        A fuzzy number enters a model only through a `FuzzyParam`, and the error says so.
        """
        if hasattr(other, "is_expression_type"):  # a part of a Pyomo model
            raise FuzzyDataError(
                f"{self!r} cannot stand in a model's expression by itself. Declare it as "
                f"model.p = FuzzyParam(initialize={self!r}), and use model.p."
            )
        return NotImplemented

    __le__ = __ge__ = _decline

    def __add__(self, other: FuzzyNumber | float) -> FuzzyNumber:
        return self._combine(1, other, 1)

    __radd__ = __add__

    def __sub__(self, other: FuzzyNumber | float) -> FuzzyNumber:
        return self._combine(1, other, -1)

    def __rsub__(self, other: float) -> FuzzyNumber:
        return self._combine(-1, other, 1)

    def __neg__(self) -> FuzzyNumber:
        return self._combine(-1, 0, 1)

    def __pos__(self) -> FuzzyNumber:
        return self

    def __mul__(self, other: FuzzyNumber | float) -> FuzzyNumber:
        return self._multiply(1, other, 1)

    __rmul__ = __mul__

    def __truediv__(self, other: FuzzyNumber | float) -> FuzzyNumber:
        return self._multiply(1, other, -1)

    def __rtruediv__(self, other: float) -> FuzzyNumber:
        return self._multiply(-1, other, 1)

    def __pow__(self, exponent: int) -> FuzzyNumber:
        if not isinstance(exponent, Real) or not float(exponent).is_integer():
            raise FuzzyDataError(f"A fuzzy number takes whole powers only, not {exponent!r}.")
        return self._multiply(int(exponent), 1, 1)

    def _identity(self) -> Any:
        """What equality compares, for numbers that are not trapezoids."""
        return id(self)

    def __eq__(self, other: object) -> bool:
        """Compare trapezoids by their corners, and other numbers by their defining data.

        A comparison with a Pyomo variable is an attempt to write a constraint, and raises.
        """
        if not isinstance(other, FuzzyNumber):
            varies = getattr(other, "is_potentially_variable", bool)()
            return self._decline(other) if varies else NotImplemented
        return (self._corners or self._identity()) == (other._corners or other._identity())

    def __hash__(self) -> int:
        return hash(self._corners or self._identity())

    def __repr__(self) -> str:
        (a, d), (b, c) = self.support, self.core
        return f"FuzzyNumber(support=({a:.8g}, {d:.8g}), core=({b:.8g}, {c:.8g}))"


def listed(*values: float) -> str:
    """Numbers as a user would type them: `1, 2.5, 3`."""
    return ", ".join(f"{value + 0.0:.10g}" for value in values)


_HALVINGS = 60  # takes [0, 1] below the spacing of floats
_WIDTH = 2.0**-50  # the width of a bracket at which the search for a level ends
_SPARE_STEPS = 6  # how many more steps than bisection the search may take
_NUDGE = 0.05  # times the square of a bracket's width: how far a trial moves towards its middle


def highest_level(holds: Callable[[float], bool]) -> float:
    """The greatest α in [0, 1] at which `holds`, for a test that also holds at every lower α.

    It is found by bisection, and is 0 if the test holds nowhere.
    """
    if holds(1.0):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@np.errstate(all="ignore")
def highest_levels(excess: Callable[[Ints, Floats], Floats], count: int) -> Floats:
    """Return for each of `count` rising functions the greatest α in [0, 1] at which it is ≤ 0.

    The result is 0 for a function that is positive throughout. `excess(which, levels)` returns the
    value of function which[k] at levels[k], for each k.

    The search is the ITP method (Oliveira and Takahashi, 2020): as quick as the secant's on a
    smooth function, and never much slower than bisection on one that jumps or is flat. Each trial
    is the secant's point, moved towards the middle of the bracket by `_NUDGE`·width², or by as much
    as it takes to end within `_SPARE_STEPS` of bisection. A bracket of `_WIDTH` ends it.
    """
    every = np.arange(count)
    under, over = excess(every, np.zeros(count)), excess(every, np.ones(count))
    low, high = np.where(over <= 0, 1.0, 0.0), np.where(under <= 0, 1.0, 0.0)
    allowed = 2.0**_SPARE_STEPS  # the widest that a bracket may be after the next step
    while len(k := np.flatnonzero(high - low > _WIDTH)):
        allowed, middle, width = allowed / 2, (low[k] + high[k]) / 2, high[k] - low[k]
        offset = np.nan_to_num(width * (under[k] / (under[k] - over[k]) - 0.5))
        reach = np.minimum(
            abs(offset) - np.maximum(_NUDGE * width**2, _WIDTH / 4), allowed - width / 2
        )
        trial = middle + np.sign(offset) * np.maximum(reach, 0.0)
        value = excess(k, trial)
        holds = value <= 0
        low[k[holds]], under[k[holds]] = trial[holds], value[holds]
        high[k[~holds]], over[k[~holds]] = trial[~holds], value[~holds]
    return low
