"""A formula as a sum of terms, multiplied out as far as that gives terms of the second degree."""

from __future__ import annotations

from pyomo_fuzzy.formulas.nodes import Node, Product, Total, degree

Quadratic = dict[tuple[int, ...], float]
"""The weight of 1, of a quantity or of a product of two, by its quantities in rising order."""


def expanded(node: Node) -> tuple[Quadratic, list[tuple[Node, float]]]:
    """The quadratic part of a formula, and each other term of it with its weight."""
    whole = node if isinstance(node, Total) else Total(((node, 1.0),), 0.0)
    others = [term for term in whole.terms if degree(term[0]) > 2]
    simple = tuple(term for term in whole.terms if degree(term[0]) <= 2)
    return _multiplied_out(Total(simple, whole.constant)), others


def _multiplied_out(node: Node) -> Quadratic:
    if isinstance(node, int):
        return {(node,): 1.0}
    if isinstance(node, Total):
        total: Quadratic = {(): node.constant}
        for child, weight in node.terms:
            for keys, inner in _multiplied_out(child).items():
                total[keys] = total.get(keys, 0.0) + weight * inner
        return {keys: weight for keys, weight in total.items() if weight}
    assert isinstance(node, Product)
    total = {(): 1.0}
    for child, exponent in node.factors:
        for factor in [_multiplied_out(child)] * int(exponent):
            before, total = total, {}
            for left, weight in before.items():
                for right, inner in factor.items():
                    keys = tuple(sorted(left + right))
                    total[keys] = total.get(keys, 0.0) + weight * inner
    return total
