"""A Pyomo expression as a formula, for the terms that are not multiplied out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, UnaryFunctionExpression

from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, call, number, product, substituted, total
from pyomo_fuzzy.modeling import nodes


class NoFormula(Exception):
    """The expression has a part that is not a smooth function known here."""


def as_formula(node: Any, leaf: Callable[[Any, int], Node]) -> Node:
    """`leaf` turns a node of a given kind into a quantity or a number."""
    kind = nodes.kind_of(node)
    if kind == nodes.NUMBER:
        return number(node)
    if kind < nodes.SUM or (kind == nodes.OTHER and nodes.is_crisp_data(node)):
        return leaf(node, kind)
    if isinstance(node, Expr_ifExpression) and nodes.is_crisp_data(node.args[0]):
        return as_formula(node.args[1] if pyo.value(node.args[0]) else node.args[2], leaf)
    name = node.getname() if isinstance(node, UnaryFunctionExpression) else None
    if kind == nodes.OTHER and name not in (*FUNCTIONS, "sqrt", "log10"):
        raise NoFormula
    parts = [as_formula(child, leaf) for child in node.args]
    if kind in (nodes.SUM, nodes.NAMED, nodes.NEGATION):
        return total([(part, -1.0 if kind == nodes.NEGATION else 1.0) for part in parts])
    if kind in (nodes.PRODUCT, nodes.DIVISION):
        if kind == nodes.PRODUCT and parts[0] == parts[1]:
            return product([(parts[0], 2)])
        return product([(parts[0], 1), (parts[1], 1 if kind == nodes.PRODUCT else -1)])
    if name == "sqrt":
        return product([(parts[0], 0.5)])
    if name == "log10":
        return total([(applied("log", parts), 1 / math.log(10))])
    return applied(name or "pow", parts)


def applied(name: str, parts: list[Node]) -> Node:
    """The call, worked out as far as its constant arguments allow."""
    return substituted(call(name, *range(len(parts))), dict(enumerate(parts)))
