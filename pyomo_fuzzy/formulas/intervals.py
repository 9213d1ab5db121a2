"""Interval arithmetic: a range that holds a formula's values over a box, and one for each slope.

It is exact when each quantity occurs once. Outside a function's domain nothing counts. `enclose`
works in either of two arithmetics: `SCALARS`, whose ends are floats, and `ARRAYS`, whose ends are
arrays, for a whole batch of formulas at once.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Call, Node, Total

Interval = tuple[float, float]
Box = dict[int, Interval]

_ALL = (-math.inf, math.inf)
_DOMAINS = {"log": (0.0, math.inf), "acosh": (1.0, math.inf)}
_DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0))


def _times(a: Interval, b: Interval) -> Interval:
    """Return the range of the product of two intervals, each (low, high)."""
    ends = [x * y if x and y else 0.0 for x in a for y in b]  # 0·inf is 0 here
    return min(ends), max(ends)


def _plus(a: Interval, b: Interval) -> Interval:
    """Add two intervals. An end that would be inf − inf has no limit."""
    low, high = a[0] + b[0], a[1] + b[1]
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _raised(end: float, exponent: float) -> float:
    """Return end^exponent, which is ±inf on overflow or at a pole."""
    try:
        return end**exponent
    except (OverflowError, ZeroDivisionError):
        return math.copysign(math.inf, end if exponent % 2 == 1 else 1)


def _power(a: Interval, exponent: float) -> Interval:
    """Return the range of y^exponent for y in `a`. A root counts only y ≥ 0."""
    if exponent % 1:
        a = max(a[0], 0.0), max(a[1], 0.0)
    # The sign of a 0 decides that of 1/0, so it must be that of the side on which the interval is.
    a = a[0] + 0.0, -0.0 if a[0] < 0 == a[1] else a[1] + 0.0
    even = exponent % 2 == 0
    if exponent < 0 and a[0] < 0 < a[1]:
        return (min(_raised(end, exponent) for end in a), math.inf) if even else _ALL
    low, high = sorted(_raised(end, exponent) for end in a)
    return (0.0 if exponent > 0 and even and a[0] < 0 < a[1] else low), high


def _contains(a: Interval, point: float, period: float) -> bool:
    """Whether point + k·period is in `a` for some whole k."""
    return a[1] - a[0] >= period or (point - a[0]) % period <= a[1] - a[0]


def _function(name: str, a: Interval) -> Interval:
    """Return the range of the function `name` over the part of `a` that is in its domain.

    The extremes lie at the ends of the interval, unless it holds a peak or trough of sin or cos, a
    pole of tan, or the 0 at which abs and cosh are least. `_ALL` is the whole line.
    """
    domain = _DOMAINS.get(name, _ALL)
    with np.errstate(all="ignore"):
        values = FUNCTIONS[name](np.clip(a, *domain)).tolist()
    if name in ("sin", "cos"):
        top = math.pi / 2 if name == "sin" else 0.0
        low = -1.0 if _contains(a, top + math.pi, math.tau) else min(values)
        return low, 1.0 if _contains(a, top, math.tau) else max(values)
    if name == "tan" and _contains(a, math.pi / 2, math.pi):
        return _ALL
    if name in ("abs", "cosh") and a[0] < 0 < a[1]:
        values.append(float(name == "cosh"))
    return min(values), max(values)


def _quadratic(a: Interval, constant: float, sign: float, exponent: float) -> Interval:
    """Return the range of (constant + sign·y²)^exponent for y in `a`, where the base is ≥ 0."""
    base = _plus((constant, constant), _times((sign, sign), _power(a, 2)))
    return _power((max(base[0], 0.0), max(base[1], 0.0)), exponent)


_SLOPES: dict[str, Callable[[Interval], Interval]] = {
    "exp": lambda a: _function("exp", a),
    "log": lambda a: _power((max(a[0], 0.0), max(a[1], 0.0)), -1),
    "sin": lambda a: _function("cos", a),
    "cos": lambda a: _times((-1, -1), _function("sin", a)),
    "tan": lambda a: _quadratic(t, 1, 1, 1) if (t := _function("tan", a)) != _ALL else _ALL,
    "asin": lambda a: _quadratic(a, 1, -1, -0.5),
    "acos": lambda a: _times((-1, -1), _quadratic(a, 1, -1, -0.5)),
    "atan": lambda a: _quadratic(a, 1, 1, -1),
    "sinh": lambda a: _function("cosh", a),
    "cosh": lambda a: _function("sinh", a),
    "tanh": lambda a: _power(_function("cosh", a), -2),
    "asinh": lambda a: _quadratic(a, 1, 1, -0.5),
    "acosh": lambda a: _quadratic(a, -1, 1, -0.5),
    "atanh": lambda a: _quadratic(a, 1, -1, -1),
    "abs": lambda a: (1.0 if a[0] >= 0 else -1.0, -1.0 if a[1] <= 0 and a[0] < 0 else 1.0),
}


def _call(name: str, arguments: list[Interval]) -> tuple[Interval, list[Interval]]:
    """Return the range of the function `name`, and the range of its slope in each argument.

    `arguments` has an interval for each. Only "pow" has two, and is taken as exp(exponent·log
    base). `_SLOPES` has the interval derivative of each other function.
    """
    if name != "pow":
        return _function(name, arguments[0]), [_SLOPES[name](arguments[0])]
    base, exponent = arguments
    logarithm = _function("log", base)
    value = _function("exp", _times(exponent, logarithm))
    lower_power = _function("exp", _times(_plus(exponent, (-1, -1)), logarithm))
    return value, [_times(exponent, lower_power), _times(value, logarithm)]


class Arithmetic(NamedTuple):
    """The operations on intervals that `enclose` needs."""

    plus: Callable[[Any, Any], Any]
    times: Callable[[Any, Any], Any]
    power: Callable[[Any, float], Any]
    call: Callable[[str, list[Any]], tuple[Any, list[Any]]]


SCALARS = Arithmetic(_plus, _times, _power, _call)


def enclose(
    node: Node, box: Mapping[int, Any], slopes: bool = False, arithmetic: Arithmetic = SCALARS
) -> tuple[Interval, Box]:
    """Bound a formula over `box`, which has a (low, high) for each quantity.

    Returns an interval around its values, and a dict with one around its partial derivative in each
    quantity. The dict is empty unless `slopes` is set.

    `arithmetic` has the interval operations: on floats, or on arrays of intervals.
    """
    if isinstance(node, int):
        return box[node], {node: (1.0, 1.0)} if slopes else {}
    plus, times, power, call = arithmetic
    gradient: Box = {}

    def add(partials: Box, factor: Interval) -> None:
        """Add factor × `partials`, a child's derivatives by quantity, to the node's `gradient`."""
        for key, slope in partials.items():
            part = times(slope, factor)
            gradient[key] = plus(gradient[key], part) if key in gradient else part

    if isinstance(node, Total):
        value = (node.constant, node.constant)
        for child, weight in node.terms:
            part, partials = enclose(child, box, slopes, arithmetic)
            value = plus(value, times(part, (weight, weight)))
            add(partials, (weight, weight))
        return value, gradient
    if isinstance(node, Call):
        inner = [enclose(child, box, slopes, arithmetic) for child, _ in node.arguments]
        value, factors = call(node.name, [part for part, _ in inner])
        for (_, partials), factor in zip(inner, factors, strict=True):
            add(partials, factor)
        return value, gradient

    value = (1.0, 1.0)
    for child, exponent in node.factors:
        base, partials = enclose(child, box, slopes, arithmetic)
        factor = base if exponent == 1 else power(base, exponent)
        if slopes:
            gradient = {key: times(slope, factor) for key, slope in gradient.items()}
            if exponent == 1:
                add(partials, value)
            else:
                add(partials, times(value, times((exponent, exponent), power(base, exponent - 1))))
        value = times(value, factor)
    return value, gradient


Intervals = tuple[Any, Any]
"""Many intervals: an array of low ends and an array of high ends, which broadcast together."""


@np.errstate(invalid="ignore", over="ignore")
def times(a: Intervals, b: Intervals) -> Intervals:
    """Multiply two arrays of intervals, element by element.

    Each is (lows, highs). A point, whose two ends are one object, is multiplied only once.
    """
    ends = [x * y for x in _distinct(a) for y in _distinct(b)]
    low = high = ends[0]
    for end in ends[1:]:
        low, high = np.minimum(low, end), np.maximum(high, end)
    if np.isnan(low).any():  # 0·inf is 0 here
        every = np.where(np.isnan(ends), 0.0, ends)
        return every.min(axis=0), every.max(axis=0)
    return low, high


def _distinct(a: Intervals) -> tuple[Any, ...]:
    """Return both ends, or only one if they are the same object. That spares work on points."""
    return a[:1] if a[0] is a[1] else a


@np.errstate(invalid="ignore")
def plus(a: Intervals, b: Intervals) -> Intervals:
    """Add two arrays of intervals, element by element.

    Each is (lows, highs). The sum of two points, whose ends are one object, is again such a point.
    """
    if a[0] is a[1] and b[0] is b[1]:
        return (a[0] + b[0],) * 2
    return widened(a[0] + b[0], a[1] + b[1])


def widened(low: Any, high: Any) -> Intervals:
    """The intervals, with no limit wherever inf − inf has left NaN."""
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


@np.errstate(all="ignore")
def _array_power(a: Intervals, exponent: float) -> Intervals:
    """Return the range of y^exponent for y in each of an array of intervals.

    `a` is (lows, highs). A root counts only y ≥ 0, and a pole inside an interval gives an infinite
    end.
    """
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


def _array_call(name: str, arguments: list[Intervals]) -> tuple[Intervals, list[Intervals]]:
    """Return the ranges of the function `name` and of its slopes, on arrays of intervals.

    It goes one element at a time, since functions are few beside sums and products.

    `arguments` has (lows, highs) for each argument, and the slopes come in that order.
    """
    ends = np.array(np.broadcast_arrays(*(end for argument in arguments for end in argument)))
    ranges = []
    for element in ends.reshape(len(ends), -1).T.tolist():
        value, slopes = SCALARS.call(name, list(zip(element[::2], element[1::2], strict=True)))
        ranges.append([value, *slopes])
    table = np.moveaxis(np.reshape(ranges, (*ends.shape[1:], -1, 2)), (-2, -1), (0, 1))
    return (table[0, 0], table[0, 1]), [(low, high) for low, high in table[1:]]


ARRAYS = Arithmetic(plus, times, _array_power, _array_call)
