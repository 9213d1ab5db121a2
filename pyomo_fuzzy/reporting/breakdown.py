"""An objective as a sum of the model's named `Expression`s."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pyomo_fuzzy.limits.deadline import check
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.disjuncts import is_added_by_gdp
from pyomo_fuzzy.results.indices import family_name

REST = "everything else"
_MOST_MEMBERS, _MOST_OTHERS = 24, 12

_Weighted = list[tuple[float, Any]]


def parts_of(objective: Any) -> dict[str, Any]:
    """Expressions that add up to it, by name; none if it has no named part.

    The members of an indexed `Expression` count as one part, unless that would be all there is.
    """
    named, rest = _split([(1.0, objective.expr)])
    while named and not rest and len({family_name(own) for _, own in named}) == 1:
        inner, others = _split([(weight, own.expr) for weight, own in named])
        if not inner:
            is_few = 1 < len(named) <= _MOST_MEMBERS
            return _added([(own.name, w, own) for w, own in named]) if is_few else {}
        named, rest = inner, others
    parts = [(family_name(own), weight, own) for weight, own in named]
    return _added([*parts, *((REST, *pair) for pair in rest)]) if named else {}


def other_figures(model: Any, parts: dict[str, Any]) -> dict[str, Any]:
    """The single `Expression`s that are not among the parts, such as a total of emissions."""
    every = (own for own in model.component_objects(pyo.Expression) if not own.is_indexed())
    single = (own for own in every if own.name == family_name(own) and own.expr is not None)
    found = [own for own in single if own.name not in parts and not is_added_by_gdp(own)]
    return {own.name: own for own in found[:_MOST_OTHERS]}


def _added(parts: list[tuple[str, float, Any]]) -> dict[str, Any]:
    terms: dict[str, list[Any]] = {}
    for name, weight, own in parts:
        terms.setdefault(name, []).append(weight * own)
    return {name: sum(own) for name, own in terms.items()}


def _split(stack: _Weighted) -> tuple[_Weighted, _Weighted]:
    """The named terms of a weighted sum, and its other terms."""
    named, rest, stack = [], [], stack[::-1]
    while stack:
        check()
        weight, node = stack.pop()
        kind = nodes.kind_of(node)
        if kind == nodes.NAMED and getattr(node, "ctype", None) is pyo.Expression:
            named.append((weight, node))
        elif kind in (nodes.SUM, nodes.NEGATION, nodes.NAMED):
            sign = -1 if kind == nodes.NEGATION else 1
            stack += [(sign * weight, own) for own in reversed(node.args)]
        elif (scaled := _scaled(node, kind)) is not None:
            stack.append((weight * scaled[0], scaled[1]))
        elif kind != nodes.NUMBER or node:
            rest.append((weight, node))
    return named, rest


def _scaled(node: Any, kind: int) -> tuple[float, Any] | None:
    """A crisp multiple of something, as the factor and that thing. A named factor is the thing."""

    def is_factor(own: Any) -> bool:
        return nodes.is_crisp_data(own) and nodes.kind_of(own) != nodes.NAMED

    if kind == nodes.DIVISION and nodes.is_crisp_data(node.args[1]):
        return 1 / pyo.value(node.args[1]), node.args[0]
    if kind == nodes.PRODUCT:
        for factor, other in (node.args, node.args[::-1]):
            if is_factor(factor):
                return pyo.value(factor), other
    return None
