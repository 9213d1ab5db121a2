"""Break an objective down into the model's named `Expression`s that add up to it."""

from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.contents import is_added_by_gdp
from pyomo_fuzzy.modeling.maps import family_name
from pyomo_fuzzy.runtime.deadline import check

_MOST_MEMBERS, _MOST_OTHERS = 24, 12

_WeightedSum = list[tuple[float, Any]]  # pairs of a weight and a Pyomo expression


def parts_of(objective: Any) -> dict[str, Any]:
    """Return Pyomo expressions that add up to `objective`, by name; none if it has no named part.

    The members of an indexed `Expression` count as one part, unless that would be all there is.
    An `Expression` that is the whole objective, such as a total, is opened to show its parts.
    """
    named, rest = _split([(1.0, objective.expr)])
    while named and not rest and len({family_name(node) for _, node in named}) == 1:
        inner, inner_rest = _split([(weight, node.expr) for weight, node in named])
        if not inner:
            is_few = 1 < len(named) <= _MOST_MEMBERS
            return _totals([(node.name, weight * node) for weight, node in named]) if is_few else {}
        named, rest = inner, inner_rest
    if not named:
        return {}
    parts = [(family_name(node), weight * node) for weight, node in named]
    return _totals(parts + [("everything else", weight * node) for weight, node in rest])


def other_expressions(model: Any, parts: dict[str, Any]) -> dict[str, Any]:
    """Return the scalar `Expression`s that are not among `parts`, such as a total of emissions."""
    scalars = (e for e in model.component_objects(pyo.Expression) if not e.is_indexed())
    defined = (e for e in scalars if e.name == family_name(e) and e.expr is not None)
    others = [e for e in defined if e.name not in parts and not is_added_by_gdp(e)]
    return {e.name: e for e in others[:_MOST_OTHERS]}


def _totals(parts: list[tuple[str, Any]]) -> dict[str, Any]:
    """Add up the expressions that share a name, given pairs of a name and an expression."""
    terms: dict[str, list[Any]] = {}
    for name, expression in parts:
        terms.setdefault(name, []).append(expression)
    return {name: sum(expressions) for name, expressions in terms.items()}


def _split(terms: _WeightedSum) -> tuple[_WeightedSum, _WeightedSum]:
    """Expand the sums and crisp multiples in `terms`, which are pairs (weight, Pyomo expression).

    Returns two lists of such pairs: the named `Expression`s, which are not opened, and the rest.
    """
    named, rest = [], []
    stack = terms[::-1]
    while stack:
        check()
        weight, node = stack.pop()
        kind = nodes.kind_of(node)
        if kind == nodes.NAMED and getattr(node, "ctype", None) is pyo.Expression:
            named.append((weight, node))
        elif kind in (nodes.SUM, nodes.NEGATION, nodes.NAMED):
            sign = -1 if kind == nodes.NEGATION else 1
            stack += [(sign * weight, child) for child in reversed(node.args)]
        elif kind == nodes.DIVISION and nodes.is_crisp_data(node.args[1]):
            stack.append((weight / pyo.value(node.args[1]), node.args[0]))
        elif kind == nodes.PRODUCT and any(map(_is_weight, node.args)):
            factor, other = node.args if _is_weight(node.args[0]) else node.args[::-1]
            stack.append((weight * pyo.value(factor), other))
        elif kind != nodes.NUMBER or node:
            rest.append((weight, node))
    return named, rest


def _is_weight(factor: Any) -> bool:
    """Whether a factor of a product is a mere crisp number. A named one is a part instead."""
    return nodes.is_crisp_data(factor) and nodes.kind_of(factor) != nodes.NAMED
