"""The interval arithmetic of `intervals`, with an array for each end, for a whole batch at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_fuzzy.formulas.intervals import SCALARS, Arithmetic

Intervals = tuple[Any, Any]


@np.errstate(invalid="ignore", over="ignore")
def times(a: Intervals, b: Intervals) -> Intervals:
    ends = [x * y for x in _distinct(a) for y in _distinct(b)]
    low = high = ends[0]
    for end in ends[1:]:
        low, high = np.minimum(low, end), np.maximum(high, end)
    if np.isnan(low).any():  # 0·inf is 0 here
        every = np.where(np.isnan(ends), 0.0, ends)
        return every.min(axis=0), every.max(axis=0)
    return low, high


def _distinct(a: Intervals) -> tuple[Any, ...]:
    """The ends, of which a point has one. That spares most of the work on points."""
    return a[:1] if a[0] is a[1] else a


@np.errstate(invalid="ignore")
def plus(a: Intervals, b: Intervals) -> Intervals:
    if a[0] is a[1] and b[0] is b[1]:
        return (a[0] + b[0],) * 2
    return widened(a[0] + b[0], a[1] + b[1])


def widened(low: Any, high: Any) -> Intervals:
    """The intervals, with no limit wherever inf − inf has left NaN."""
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


@np.errstate(all="ignore")
def _power(a: Intervals, exponent: float) -> Intervals:
    if exponent in (0, 1):
        return a if exponent else (1.0, 1.0)
    low, high = (np.maximum(end, 0.0) + 0.0 if exponent % 1 else end + 0.0 for end in a)
    high = np.where((low < 0) & (high == 0), -0.0, high)  # it is reached from below
    one, other = low ** float(exponent), high ** float(exponent)
    least, most = np.minimum(one, other), np.maximum(one, other)
    around_zero, even = (low < 0) & (high > 0), exponent % 2 == 0
    if exponent > 0:
        return np.where(around_zero & even, 0.0, least), most
    return np.where(around_zero & (not even), -np.inf, least), np.where(around_zero, np.inf, most)


def _call(name: str, arguments: list[Intervals]) -> tuple[Intervals, list[Intervals]]:
    """One element at a time: functions are few beside sums and products."""
    ends = np.array(np.broadcast_arrays(*(end for argument in arguments for end in argument)))
    found = []
    for own in ends.reshape(len(ends), -1).T.tolist():
        value, slopes = SCALARS.call(name, list(zip(own[::2], own[1::2], strict=True)))
        found.append([value, *slopes])
    table = np.moveaxis(np.reshape(found, (*ends.shape[1:], -1, 2)), (-2, -1), (0, 1))
    return (table[0, 0], table[0, 1]), [(low, high) for low, high in table[1:]]


ARRAYS = Arithmetic(plus, times, _power, _call)
