"""Rankings: each maps a fuzzy number to the crisp number that stands for it.

Most are integrals over α from 0 to 1. The file ends with the rules for those: Gauss's fixed one,
and an adaptive one for many integrals at once.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.numbers.arithmetic import Sum
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite, fraction
from pyomo_fuzzy.numbers.kinds import LR, from_corners

_QUADRATURE = 1e-11  # relative error asked of an integral over α
_NODES = 12  # Gauss nodes on a span, for a smooth function of trapezoids
_STEEP_NODES = 40  # the same, for numbers whose sides are steep at α = 0 or 1
_DIVERGENT = 1e-6  # an integral whose estimated error is above this has no value
_DAMPING, _FAR_OUT = 4.0, 1e-48  # for an infinite tail: the power of u, and the lowest level used

Integrands = Callable[[Ints, Floats], Floats]
"""From the numbers of some functions, and a row of points for each, to their values there."""


class Quadrature(NamedTuple):
    """A ranking as Σ weight·((1 − share)·low + share·high) over the cuts at `levels`."""

    levels: Floats
    weights: Floats
    share: float


class Ranking(ABC):
    """The base of rankings, to subclass: a closed form for trapezoids, and a general one.

    Attributes:
        additive: Set it to False unless R(A + B) = R(A) + R(B) and R(kA) = kR(A) for k ≥ 0.

    Examples:
        >>> class MidSupport(pf.Ranking):
        ...     def of_corners(self, corners):
        ...         return (corners[:, 0] + corners[:, 3]) / 2
        ...
        ...     def of_cuts(self, number):
        ...         return sum(number.support) / 2
        >>> pf.Triangular(1, 2, 5).rank(MidSupport())
        3.0
    """

    additive: ClassVar[bool] = True
    """Whether R(A + B) = R(A) + R(B) and R(kA) = kR(A) for k ≥ 0."""

    @abstractmethod
    def of_corners(self, corners: Floats) -> Floats:
        """The ranks of trapezoids, given as rows (a, b, c, d).

        Args:
            corners: Shape (k, 4). A triangle has b = c.

        Returns:
            The ranks, shape (k,).
        """

    @abstractmethod
    def of_cuts(self, number: FuzzyNumber) -> float:
        """The rank of any number.

        Args:
            number: A fuzzy number, to be read through its α-cuts.

        Returns:
            Its rank.
        """

    def quadrature(self, numbers: Sequence[FuzzyNumber]) -> Quadrature | None:
        """The rule for a smooth function of `numbers`, if the ranking is linear in the cuts.

        Args:
            numbers: The function's fuzzy arguments, whose kinks and shapes decide the levels.

        Returns:
            The levels and weights, or None if the ranking has no such form.
        """
        return None

    def means(self, ends: Integrands, count: int, bounded: bool) -> Floats:
        """For a ranking that has a quadrature: its mean over α of each of `count` ends of cuts.

        Args:
            ends: Takes the numbers of some ends and a row of levels for each, and gives their
                values.
            count: How many ends there are.
            bounded: Whether all the ends are finite at level 0.

        Returns:
            The means, shape (count,). One is not finite where its number has to be ranked by
            itself.
        """
        rule = self.quadrature([])
        assert rule is not None
        with np.errstate(invalid="ignore"):
            return ends(np.arange(count), np.tile(rule.levels, (count, 1))) @ rule.weights

    def __deepcopy__(self, memo: Any) -> Ranking:
        return self  # a clone of a model shares it, since a user's function may not be copyable

    def __call__(self, number: FuzzyNumber) -> float:
        """Return the rank of `number`, in closed form for a trapezoid and otherwise from its cuts.

        An `additive` ranking takes a weighted `Sum` part by part.
        """
        if corners := number._corners:
            return float(self.of_corners(np.array([corners]))[0])
        if self.additive and isinstance(number, Sum):
            parts = (abs(w) * self.of_cuts(part if w > 0 else -part) for w, part in number.parts)
            return number.constant + sum(parts)
        return self.of_cuts(number)


def _blend(low: Any, high: Any, weight: float) -> Any:
    """(1 − weight)·low + weight·high, exact if the two agree or one has no weight."""
    if weight in (0, 1):
        return high if weight else low
    return low + weight * (high - low)


def _integral(
    integrand: Callable[[float], float], kinks: Any, number: FuzzyNumber, floor: float = 0.0
) -> float:
    """Integrate over α in [0, 1] by SciPy, with breaks at the levels `kinks`.

    `floor` is the size of what cancels inside the integrand. If the integral diverges, a
    `FuzzyDataError` says that `number` has no rank.
    """
    from scipy.integrate import quad  # slow to import, and trapezoids never need it

    size = abs(integrand(0.5)) + abs(integrand(0.01)) + floor
    value, error, *_ = quad(
        integrand,
        0,
        1,
        points=sorted(kinks) or None,
        epsabs=_QUADRATURE * size,
        epsrel=_QUADRATURE,
        limit=200 + 2 * len(kinks),
        full_output=True,
    )
    # Extrapolation gives some divergent integrals a finite value, so look at the tail as well.
    tail = abs(integrand(1e-24)) * 1e-24
    if not math.isfinite(value) or max(error, tail) > _DIVERGENT * max(abs(value), size):
        raise FuzzyDataError(
            f"{number!r} has no finite rank: its tails are too heavy to average. Use a shape "
            "that falls faster, or CutPoint(alpha, weight) with alpha > 0."
        )
    return value


@dataclass(frozen=True)
class CutPoint(Ranking):
    """The ranking (1 − weight)·low + weight·high of the cut at `alpha`.

    Attributes:
        alpha: The level of the cut, from 0 to 1.
        weight: The weight of its high end, from 0 to 1.

    Examples:
        >>> pf.Triangular(80, 100, 140).rank(pf.CutPoint(0.5, 0.25))  # the cut is [90, 120]
        97.5
    """

    alpha: float
    weight: float = 0.5

    def __post_init__(self) -> None:
        fraction(self.alpha, "alpha")
        fraction(self.weight, "weight")

    def of_corners(self, corners: Floats) -> Floats:
        a, b, c, d = corners.T
        return _blend(_blend(a, b, self.alpha), _blend(d, c, self.alpha), self.weight)

    def of_cuts(self, number: FuzzyNumber) -> float:
        rank = _blend(*number._cut(self.alpha), self.weight)
        if not math.isfinite(rank):
            raise FuzzyDataError(
                f"{number!r} has no finite rank under {self!r}, since its support is unbounded. "
                "Use a level above 0."
            )
        return rank

    def quadrature(self, numbers: Sequence[FuzzyNumber]) -> Quadrature:
        return Quadrature(np.array([float(self.alpha)]), np.ones(1), self.weight)


class Adamo(CutPoint):
    """Adamo's ranking: the high end of the cut at `alpha`.

    Args:
        alpha: The level of the cut, from 0 to 1.

    Examples:
        >>> pf.Triangular(80, 100, 140).rank(pf.Adamo(0.5))
        120.0
    """

    def __init__(self, alpha: float) -> None:
        super().__init__(alpha, 1.0)


@dataclass(frozen=True)
class Average(Ranking):
    """Campos and González's average index: ∫ CutPoint(α, weight) d(α^t).

    Attributes:
        weight: The weight of the high ends, from 0 to 1.
        t: Above 0. A larger `t` gives more weight to the cuts near the core.

    Examples:
        >>> pf.Triangular(80, 100, 140).rank(pf.Average(0.5, t=3))  # the middle of the cut at 3/4
        102.5
    """

    weight: float = 0.5
    t: float = 1.0

    def __post_init__(self) -> None:
        fraction(self.weight, "weight")
        if finite(self.t, "t") <= 0:
            raise FuzzyDataError(f"t must be positive, not {self.t}.")

    def of_corners(self, corners: Floats) -> Floats:
        return CutPoint(self.t / (self.t + 1), self.weight).of_corners(corners)

    def of_cuts(self, number: FuzzyNumber) -> float:
        """Return ∫ (1 − weight)·low + weight·high of the α-cuts, over u = α^t from 0 to 1.

        The integrand is measured from its value at the core, to keep its digits. The last argument
        of `_integral` is the size against which its error is measured.
        """
        centre = _blend(*number.core, self.weight)

        def offset(u: float) -> float:
            """Return the weighted mean of the cut's ends at α = u^(1/t), less that of the core."""
            alpha = max(u ** (1 / self.t), 1e-300)
            return _blend(*number._cut(alpha), self.weight) - centre

        low, high = number._cut(0.5)
        kinks = [level**self.t for level in number._kinks]
        return centre + _integral(offset, kinks, number, high - low + _DIVERGENT * abs(centre))

    def quadrature(self, numbers: Sequence[FuzzyNumber]) -> Quadrature:
        return self.rule(kinks_of(numbers), _NODES, self.is_smooth_for(numbers))

    def is_smooth_for(self, numbers: Sequence[FuzzyNumber]) -> bool:
        """Whether neither the numbers' sides nor the weight of the levels is steep at an end.

        Args:
            numbers: The fuzzy arguments of the function that is to be integrated.

        Returns:
            True if all are triangles or trapezoids, and `t` is whole.
        """
        return are_trapezoids(numbers) and not self.t % 1

    def rule(self, breaks: Iterable[float], nodes: int, straight: bool) -> Quadrature:
        """Return a Gauss quadrature for this ranking that starts anew at each of `breaks`.

        Args:
            breaks: The levels at which the integrand bends.
            nodes: The number of points between two breaks.
            straight: Whether the integrand is smooth at the ends. If not, more points are used.

        Returns:
            The levels and their weights.
        """
        if self.t < 1:  # the weight has a pole, which goes if α^t is the variable
            u, weights = gauss_rule([level**self.t for level in breaks], nodes, straight)
            return Quadrature(u ** (1 / self.t), weights, self.weight)
        levels, weights = gauss_rule(breaks, nodes, straight)
        weights = weights * levels ** (self.t - 1)
        return Quadrature(levels, weights / weights.sum(), self.weight)

    def means(self, ends: Integrands, count: int, bounded: bool) -> Floats:
        """Return ∫ end(α) d(α^t) over [0, 1] for each of `count` ends of cuts; NaN if that fails.

        Args:
            ends: Takes the numbers of some ends and a row of levels for each, and gives their
                values.
            count: How many ends there are.
            bounded: Whether all are finite at level 0. If not, α^t is at least the power `_DAMPING`
                of the variable of integration, and no level below `_FAR_OUT` is used.
        """
        # With α = u^power, the weight has no pole, and damps the one of a tail without end.
        power = max(1.0, (1.0 if bounded else _DAMPING) / self.t)

        def weighted(which: Ints, u: Floats) -> Floats:
            """Return the ends numbered `which` at α = u^power, times the density d(α^t)/du.

            `u` has a row of points for each end. Unbounded ends are not taken below `_FAR_OUT`.
            """
            density = power * self.t * u ** (power * self.t - 1) if power * self.t > 1 else 1.0
            return density * ends(which, np.maximum(u**power, 0.0 if bounded else _FAR_OUT))

        return integrals(weighted, count)


class Optimism(Average):
    """Liou and Wang's total integral value: (1 − weight)·∫low dα + weight·∫high dα.

    Args:
        weight: From 0 to 1. It goes to the high values, whether high is good (a profit) or bad
            (a cost).

    Examples:
        >>> pf.Triangular(80, 100, 140).rank(pf.Optimism(0.75))  # 0.25·90 + 0.75·120
        112.5
    """

    def __init__(self, weight: float) -> None:
        super().__init__(weight, 1.0)


@dataclass(frozen=True)
class OrdinaryRanking(Ranking):
    """The paper's (a + 2b + c)/4, which reads any L-R number as a triangle."""

    def of_corners(self, corners: Floats) -> Floats:
        return CutPoint(0.5).of_corners(corners)

    def of_cuts(self, number: FuzzyNumber) -> float:
        """Return the mean of the middles of the support and of the core.

        An L-R number with infinite support counts as the triangle of its mode and spreads.
        """
        if isinstance(number, LR) and math.isinf(number.support[1] - number.support[0]):
            return self(number.to_triangular())
        return (CutPoint(0).of_cuts(number) + CutPoint(1).of_cuts(number)) / 2

    def quadrature(self, numbers: Sequence[FuzzyNumber]) -> Quadrature:
        return Quadrature(np.array([0.0, 1.0]), np.full(2, 0.5), 0.5)


@dataclass(frozen=True)
class CentroidRanking(Ranking):
    """∫x·μ(x)dx / ∫μ(x)dx, measured from the core to keep its digits."""

    additive = False

    def of_corners(self, corners: Floats) -> Floats:
        """Return the centroid of each row (a, b, c, d). Measuring from b keeps its digits."""
        a, _, c, d = (corners - corners[:, 1:2]).T
        area = d + c - a
        return corners[:, 1] + (d * d + c * d + c * c - a * a) / (3 * np.where(area > 0, area, 1))

    def of_cuts(self, number: FuzzyNumber) -> float:
        """Return the centroid from two integrals over α: the area and its first moment."""
        centre = number.core[0]

        def moment(order: int) -> float:
            """Return the area under the membership function (`order` 1), or its first moment (2).

            The moment is about `centre`, the low end of the core. Both are integrals over α.
            `floor` is the size against which their error is measured.
            """

            def strip(alpha: float) -> float:
                """Return the sum of the distances from `centre` to the α-cut's ends, each^order."""
                low, high = number._cut(alpha)
                return (high - centre) ** order + (centre - low) ** order

            def signed(alpha: float) -> float:
                return 2 * (number._cut(alpha)[1] - centre) ** order

            # Two one-signed integrals, since their difference may be 0.
            floor = _DIVERGENT * abs(centre) * strip(0.5) ** (1 - 1 / order)
            whole = _integral(strip, number._kinks, number, floor)
            if order == 1:
                return whole
            return (_integral(signed, number._kinks, number, floor) - whole) / 2

        area = moment(1)
        return centre + moment(2) / area if area > 0 else centre


@dataclass(frozen=True)
class CustomRanking(Ranking):
    """A user's function from a fuzzy number to a float. It is not taken to be additive."""

    function: Callable[[FuzzyNumber], float]

    additive = False

    def __call__(self, number: FuzzyNumber) -> float:
        return self.of_cuts(number)

    def of_corners(self, corners: Floats) -> Floats:
        return np.array([self.of_cuts(from_corners(*row)) for row in corners.tolist()])

    def of_cuts(self, number: FuzzyNumber) -> float:
        return finite(self.function(number), f"The rank of {number!r}")


RankingLike = str | Callable[[FuzzyNumber], float]
"""A `Ranking`, its name, or any function from a fuzzy number to a float."""

_NAMED: dict[str, Ranking] = {
    "expected": Average(),
    "ordinary": OrdinaryRanking(),
    "centroid": CentroidRanking(),
    "graded_mean": Average(t=2),
}


def as_ranking(ranking: Any) -> Ranking:
    """A ranking from its name, a function or itself."""
    if isinstance(ranking, Ranking):
        return ranking
    if isinstance(ranking, str) and ranking in _NAMED:
        return _NAMED[ranking]
    in_model = hasattr(ranking, "is_expression_type")  # Pyomo's components can be called too
    if callable(ranking) and not isinstance(ranking, type) and not in_model:
        return CustomRanking(ranking)
    raise OptionError(
        f"Unknown ranking {str(ranking) if in_model else ranking!r}. Use one of "
        f"{', '.join(map(repr, _NAMED))}, an object such as Optimism(0.7), or a function from a "
        "fuzzy number to a float."
    )


def kinks_of(numbers: Iterable[FuzzyNumber]) -> set[float]:
    """Return the levels at which the ends of any of the numbers' cuts are known to bend."""
    return set().union(*(number._kinks for number in numbers))


def are_trapezoids(numbers: Iterable[FuzzyNumber]) -> bool:
    """Whether all the numbers are triangles or trapezoids."""
    return all(number._corners for number in numbers)


def gauss_rule(breaks: Iterable[float], nodes: int, is_smooth: bool) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre levels and weights on [0, 1], with `nodes` between each two breaks.

    k nodes are exact to degree 2k − 1. Unless the integrand `is_smooth`, it is steep at the ends,
    as √(1 − α) or −log α is. The substitution α = u³(10 − 15u + 6u²) then crowds 40 nodes there,
    and leaves an error of about 1e-9.
    """
    u, weights = _legendre(nodes if is_smooth else _STEEP_NODES)
    if not is_smooth:
        u, weights = u**3 * (10 - 15 * u + 6 * u**2), weights * 30 * (u * (1 - u)) ** 2
    spans = list(pairwise(sorted({0.0, 1.0, *breaks})))
    levels = np.concatenate([start + (end - start) * u for start, end in spans])
    return levels, np.concatenate([(end - start) * weights for start, end in spans])


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    """Return the points and weights of the Gauss-Legendre rule on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


_TOLERANCE = 1e-10  # the estimated error allowed on one span, relative to the integral of |f|
_SPLIT, _MOST_SPLITS = 8, 12  # the parts into which a span is cut, and the most rounds of that
_MOST_SPANS = 100  # a function with more unconverged spans at once is noisy, and is given up

# The Lobatto rule of 4 points inside its Kronrod extension of 7 (Gander and Gautschi, 2000). They
# have the ends of a span among their points, so that no kink can hide there.
_POINTS = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12


@np.errstate(invalid="ignore")
def integrals(functions: Integrands, count: int) -> Floats:
    """Return ∫ over [0, 1] of each of `count` functions; NaN where that does not converge.

    `functions(which, points)` evaluates function which[k] at row k of `points`. Each span is
    integrated by the Kronrod rule on 7 `_POINTS`, and checked by the Lobatto rule on 4 of them.
    Where the two differ by more than the relative `_TOLERANCE`, the span is cut into `_SPLIT`
    parts. All open spans are evaluated together, for at most `_MOST_SPLITS` rounds.
    """
    which, start, width = np.arange(count), np.zeros((count, 1)), 1.0
    total, size = np.zeros(count), np.empty(0)
    for _ in range(_MOST_SPLITS):
        points = start[:, :, None] + width * _POINTS
        values = functions(which, points.reshape(len(which), -1)).reshape(points.shape)
        size = size if len(size) else (abs(values) @ _KRONROD).ravel()
        parts, errors = width * values @ _KRONROD, width * abs(values @ (_KRONROD - _LOBATTO))
        rough = errors > _TOLERANCE * size[which, None]  # not so for NaN, which spoils the total
        total += np.bincount(which, np.where(rough, 0.0, parts).sum(axis=1), count)
        total[np.bincount(which, rough.sum(axis=1), count) > _MOST_SPANS] = np.nan
        row, column = np.nonzero(rough & np.isfinite(total[which, None]))
        which, width = which[row], width / _SPLIT
        if not len(which):
            break
        start = start[row, column, None] + width * np.arange(_SPLIT)
    total[which] = np.nan
    return np.where(np.isfinite(total), total, np.nan)
