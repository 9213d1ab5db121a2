"""The domain and the curvature of a formula.

`edges` says where a formula has no value: past a pole, or outside the domain of a root or a
logarithm. `curvature` says whether it is convex or concave in one quantity, by the rules of
disciplined convex programming. What those cannot tell counts as neither.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_fuzzy.formulas.intervals import SCALARS, Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, Total, call, occurrences, product, total


class Edge(NamedTuple):
    """A formula has a value only while `argument` stays above 0.

    Attributes:
        closed: Whether it has one at 0 too, as a root has.
        two_sided: Whether it has one below 0 too, as 1/y has. Then y must keep to one side.
        name: The function, for a message. `operand` is what it is taken of.
    """

    argument: Node
    closed: bool
    two_sided: bool
    name: str
    operand: Node

    def is_clear(self, values: Interval, rounding: float = 0.0) -> bool:
        """Whether the formula has a value wherever the edge's argument lies within `values`.

        The argument must be above 0, as for log. At a `closed` edge, as of a root, it may be 0, or
        below by `rounding`. At a `two_sided` one, as of a divisor, it may be negative throughout.
        """
        low, high = values
        return low >= -rounding if self.closed else low > 0 or (self.two_sided and high < 0)


def edges(node: Node) -> Iterator[Edge]:
    """Yield each condition for a formula to have a value, such as y > 0 for log y, innermost first.

    Each is an `Edge` of the domain: the argument that must stay above 0; whether it may be 0;
    whether it may be negative instead; and for messages the function's name and its operand.
    """
    if isinstance(node, int):
        return
    for child, _ in node[0]:
        yield from edges(child)
    if isinstance(node, Product):
        for base, exponent in node.factors:
            if exponent < 0 or exponent % 1:
                yield Edge(base, exponent > 0, not exponent % 1, f"the power {exponent:g}", base)
    elif isinstance(node, Call):
        argument, name = node.arguments[0][0], node.name
        if name in ("log", "pow"):
            yield Edge(argument, name == "pow", False, name, argument)
        elif name == "acosh":
            yield Edge(total([(argument, 1.0)], -1.0), True, False, name, argument)
        elif name in ("asin", "acos", "atanh"):
            for sign in (1.0, -1.0):
                yield Edge(total([(argument, sign)], 1.0), name != "atanh", False, name, argument)
        elif name == "tan":
            yield Edge(call("cos", argument), False, True, name, argument)


def has_some_value(node: Node, box: Box) -> bool:
    """Whether the formula may have a value somewhere in `box`, an interval for each quantity.

    It has none if one condition of its domain, such as y > 0 for log y, fails over the whole box.
    """
    for edge in edges(node):
        low, high = enclose(edge.argument, box)[0]
        if not (edge.is_clear((high, math.inf)) or edge.is_clear((low, low))):
            return False
    return True


class Curvature(NamedTuple):
    """What is known of a function: both are true if it is affine, and neither if unknown."""

    convex: bool
    concave: bool

    def times(self, factor: Interval) -> Curvature:
        """Return the curvature after multiplying by a constant in the interval `factor`."""
        if factor[0] >= 0 or self == AFFINE:
            return self
        return Curvature(self.concave, self.convex) if factor[1] <= 0 else NEITHER

    def plus(self, other: Curvature) -> Curvature:
        """Return the curvature of the sum of two functions."""
        return Curvature(self.convex and other.convex, self.concave and other.concave)

    def is_greatest_at_an_end(self, sign: int) -> bool:
        """Whether sign × the function is convex, and so greatest at an end of any interval."""
        return self.convex if sign > 0 else self.concave


AFFINE, NEITHER = Curvature(True, True), Curvature(False, False)
_CONVEX, _CONCAVE = Curvature(True, False), Curvature(False, True)
_EVERYWHERE = {"exp": _CONVEX, "abs": _CONVEX, "cosh": _CONVEX, "log": _CONCAVE, "acosh": _CONCAVE}
_RIGHT_OF_ZERO = dict.fromkeys(("sinh", "asin", "atanh"), _CONVEX)  # and mirrored left of it
_RIGHT_OF_ZERO |= dict.fromkeys(("tanh", "atan", "asinh", "acos"), _CONCAVE)


def curvature(node: Node, key: int, box: Box) -> Curvature:
    """Return the curvature in the quantity `key`, with the others fixed anywhere in `box`.

    The result says whether the formula is known to be convex, concave, both or neither, by the
    rules of disciplined convex programming. `box` has an interval for each quantity.
    """
    if isinstance(node, int) or key not in occurrences(node):
        return AFFINE
    if isinstance(node, Total):
        summed = AFFINE
        for child, weight in node.terms:
            summed = summed.plus(curvature(child, key, box).times((weight, weight)))
        return summed
    if isinstance(node, Call):
        return _of_call(node, key, box)
    moving = [factor for factor in node.factors if key in occurrences(factor[0])]
    if len(moving) > 1:
        return NEITHER
    rest = Product(tuple(factor for factor in node.factors if factor not in moving))
    return _of_power(*moving[0], key, box).times(enclose(rest, box)[0])


def _of_power(base: Node, exponent: float, key: int, box: Box) -> Curvature:
    """Return the curvature of base^exponent in the quantity `key` over `box`.

    By the chain rule, f(g)″ = f″·g′² + f′·g″. So it is the curvature of the power, plus that of the
    base times the sign of the power's slope.
    """
    inner = curvature(base, key, box)
    if exponent == 1:
        return inner
    values = enclose(base, box)[0]

    def derivative(factor: float, order: int) -> Interval:
        return SCALARS.times((factor, factor), SCALARS.power(values, exponent - order))

    across_a_pole = exponent < 0 and not exponent % 1 and values[0] < 0 < values[1]
    outer = NEITHER if across_a_pole else _CONVEX.times(derivative(exponent * (exponent - 1), 2))
    return outer.plus(inner.times(derivative(exponent, 1)))


def _of_call(node: Call, key: int, box: Box) -> Curvature:
    """Return the curvature of a function call in the quantity `key` over `box`.

    By the chain rule, it is the function's own curvature, plus that of its argument times the sign
    of its slope. `_EVERYWHERE` has the functions of one curvature. `_RIGHT_OF_ZERO` has that for
    positive arguments of those whose curvature turns at 0.
    """
    argument = node.arguments[0][0]
    if node.name == "pow":
        exponent = product([(node.arguments[1][0], 1), (call("log", argument), 1)])
        return curvature(call("exp", exponent), key, box)
    values = enclose(argument, box)[0]
    outer = _EVERYWHERE.get(node.name) or _RIGHT_OF_ZERO.get(node.name, NEITHER).times(values)
    slopes = SCALARS.call(node.name, [values])[1][0]
    return outer.plus(curvature(argument, key, box).times(slopes))
