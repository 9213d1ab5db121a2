"""An objective in which each square of a fuzzy sum, as (x − p)², has a variable for the sum.

Multiplied out, p stands in two terms that pull it apart, and a range by intervals can make the
square negative. With r == x − p and r², p only shifts an equality.
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.reading.expansion import shortened


def with_residuals(objective: Any) -> Any | None:
    """A block with the new objective, variables and equalities; None if it has no such square."""
    block = pyo.ConcreteModel()
    block.residual, block.square_of = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
    replacements: dict[int, Any] = {}
    for kind in (nodes.POWER, nodes.PRODUCT):
        for node in nodes.inner_nodes(objective.expr, kind):
            base, other = node.args
            is_square = base is other if kind == nodes.PRODUCT else _is_even(other)
            if is_square and nodes.leaves(base, nodes.FUZZY) and _is_linear_sum(base):
                name = shortened(base)
                key = name if name not in block.residual else f"{name} #{len(replacements)}"
                block.square_of[key] = block.residual[key] == base
                power = 2 if kind == nodes.PRODUCT else other
                replacements[id(node)] = block.residual[key] ** power
    if not replacements:
        return None
    changed = ExpressionReplacementVisitor(replacements).walk_expression(objective.expr)
    block.add_component(objective.name, pyo.Objective(expr=changed, sense=objective.sense))
    return block


def _is_even(exponent: Any) -> bool:
    return nodes.kind_of(exponent) == nodes.NUMBER and exponent > 0 and exponent % 2 == 0


def _is_linear_sum(base: Any) -> bool:
    return bool(nodes.inner_nodes(base, nodes.SUM)) and base.polynomial_degree() == 1
