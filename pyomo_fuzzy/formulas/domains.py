"""Where a formula has no value: past a pole, or outside the domain of a root or a logarithm."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_fuzzy.formulas.intervals import Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, call, total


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
        """Whether all these values of the argument are on one side, and on a permitted one."""
        low, high = values
        return low >= -rounding if self.closed else low > 0 or (self.two_sided and high < 0)


def edges(node: Node) -> Iterator[Edge]:
    """Every edge of a formula's domain, the innermost first."""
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
    """Whether `box` reaches the permitted side of each edge."""
    for edge in edges(node):
        low, high = enclose(edge.argument, box)[0]
        if not (edge.is_clear((high, math.inf)) or edge.is_clear((low, low))):
            return False
    return True
