"""Integrals over α from 0 to 1: fixed rules, and many integrals at once to a tolerance."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_fuzzy.numbers.base import FuzzyNumber

Floats = NDArray[np.float64]
Integrands = Callable[[NDArray[Any], Floats], Floats]
"""From the numbers of some functions, and a row of points for each, to their values there."""

_CURVED_NODES = 40
_TOLERANCE = 1e-10  # of an integral, for the estimated error of one span
_SPLIT, _MOST_SPLITS = 8, 12
_MOST_SPANS = 100  # for each function, at one time. With more, it is noise that is being chased

# The Lobatto rule of 4 points inside its Kronrod extension of 7 (Gander and Gautschi, 2000). They
# have the ends of a span among their points, so that no kink can hide there.
_POINTS = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12


def kinks_of(numbers: Iterable[FuzzyNumber]) -> set[float]:
    return set().union(*(number._kinks for number in numbers))


def are_straight(numbers: Iterable[FuzzyNumber]) -> bool:
    return all(number._corners for number in numbers)


def gauss_rule(breaks: Iterable[float], nodes: int, straight: bool) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights between the breaks; k nodes are exact to degree 2k − 1.

    Sides that are not `straight`, as √(1 − α) or −log α, are steep at the ends. The substitution
    α = u³(10 − 15u + 6u²) crowds 40 nodes there, and leaves an error of about 1e-9.
    """
    u, weights = _legendre(nodes if straight else _CURVED_NODES)
    if not straight:
        u, weights = u**3 * (10 - 15 * u + 6 * u**2), weights * 30 * (u * (1 - u)) ** 2
    spans = list(pairwise(sorted({0.0, 1.0, *breaks})))
    levels = np.concatenate([start + (end - start) * u for start, end in spans])
    return levels, np.concatenate([(end - start) * weights for start, end in spans])


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


@np.errstate(invalid="ignore")
def integrals(functions: Integrands, count: int) -> Floats:
    """∫ over [0, 1] of each of `count` functions; NaN where that does not settle.

    Spans whose two rules disagree are split, and all that are left are evaluated together.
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
