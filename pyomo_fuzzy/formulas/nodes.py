"""A formula as a tree of tuples, which can be hashed, compared and sent to a worker.

A leaf is an int, which names a *quantity*: a variable or a parameter entry. The first field of
any other node holds its children, each with one number. So 3·x₀·x₁ + 2 is
`Total(((Product(((0, 1), (1, 1))), 3.0),), 2.0)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

Quadratic = dict[tuple[int, ...], float]
"""The weight of 1, of a quantity or of a product of two, by its quantities in rising order."""


class Product(NamedTuple):
    """Π node^exponent."""

    factors: tuple[tuple[Node, Any], ...]


class Total(NamedTuple):
    """constant + Σ weight·node."""

    terms: tuple[tuple[Node, float], ...]
    constant: float


class Call(NamedTuple):
    """One of `FUNCTIONS`. The number beside each argument is 1."""

    arguments: tuple[tuple[Node, int], ...]
    name: str


Node = int | Product | Total | Call  # an int names a quantity

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "abs": lambda y: y * np.sign(np.real(y)),  # in this form it takes a complex step
    "pow": np.power,
}


def call(name: str, *arguments: Node) -> Call:
    """Return the node for the function `name` of these arguments."""
    return Call(tuple((argument, 1) for argument in arguments), name)


def number(value: float) -> Total:
    """Return the node for a constant."""
    return Total((), float(value))


def occurrences(node: Node) -> dict[int, int]:
    """Count how often each quantity occurs in a formula, in order of first occurrence.

    A quantity is an int leaf. Any other node has its (child, number) pairs as its first field.
    """
    counts: dict[int, int] = {}
    if type(node) is Product and len(node.factors) == 2:  # a model may have many thousands of p·q
        (first, _), (second, _) = node.factors
        if isinstance(first, int) and isinstance(second, int) and first != second:
            return {first: 1, second: 1}
    stack = [node]
    while stack:
        if isinstance(top := stack.pop(), int):
            counts[top] = counts.get(top, 0) + 1
        else:
            stack += [child for child, _ in reversed(top[0])]
    return counts


def degree(node: Node, key: int | None = None) -> float:
    """Return the formula's degree as a polynomial, in all its quantities or in the one `key`.

    It is inf if the formula is no polynomial in them.

    A quantity is an int leaf. `node[0]` pairs each child with its weight in a sum, or its exponent
    in a product.
    """
    if isinstance(node, int):
        return float(key in (None, node))
    children = [(degree(child, key), figure) for child, figure in node[0]]
    if isinstance(node, Total):
        return max((inner_degree for inner_degree, _ in children), default=0.0)
    is_product = isinstance(node, Product)
    return sum(
        inner_degree * power if is_product and power > 0 and not power % 1 else math.inf
        for inner_degree, power in children
        if inner_degree or key is None
    )


def evaluate(node: Node, leaves: Any, functions: Mapping[str, Callable[..., Any]]) -> Any:
    """Evaluate a formula in any arithmetic, such as NumPy's, CasADi's or Pyomo's.

    Quantity k is leaves[k], and `functions` has that arithmetic's function for each name.
    """
    if isinstance(node, int):
        return leaves[node]
    parts = [evaluate(child, leaves, functions) for child, _ in node[0]]
    if isinstance(node, Call):
        return functions[node.name](*parts)
    if isinstance(node, Total):
        weights = (weight for _, weight in node.terms)
        terms = [part if w == 1 else w * part for part, w in zip(parts, weights, strict=True)]
        return sum(terms[1:], terms[0]) + node.constant if terms else node.constant
    exponents = (exponent for _, exponent in node.factors)
    factors = [part if e == 1 else part**e for part, e in zip(parts, exponents, strict=True)]
    return math.prod(factors[1:], start=factors[0]) if factors else 1.0


def substituted(node: Node, values: Mapping[int, Node]) -> Node:
    """Return the formula with values[k] in place of each leaf k, and constant parts evaluated.

    Sums are flattened, a constant factor moves to the front, and a power with a constant base
    becomes an exponential, so that c·exp(a·x) is recognised.
    """
    if isinstance(node, int):
        return values.get(node, node)
    children = [(substituted(child, values), figure) for child, figure in node[0]]
    if isinstance(node, Total):
        return total(children, node.constant)
    if isinstance(node, Product):
        return product(children)
    arguments = [child for child, _ in children]
    known = [as_number(argument) for argument in arguments]
    if None not in known:
        with np.errstate(all="ignore"):
            return number(FUNCTIONS[node.name](*known))
    if node.name == "pow" and known[1] is not None:
        return product([(arguments[0], known[1])])
    if node.name == "pow" and known[0] is not None and known[0] > 0:
        return substituted(call("exp", total([(arguments[1], math.log(known[0]))])), {})
    return call(node.name, *arguments)


def as_number(node: Node) -> float | None:
    """Return the value of a node that is a constant, and None for any other."""
    return node.constant if isinstance(node, Total) and not node.terms else None


def total(terms: list[tuple[Node, float]], constant: float = 0.0) -> Node:
    """Build constant + Σ weight·node from (node, weight) pairs, flat and with no weight of 0."""
    flat: list[tuple[Node, float]] = []
    for child, weight in terms:
        if isinstance(child, Total):
            flat += [(part, weight * inner) for part, inner in child.terms]
            constant += weight * child.constant
        else:
            flat.append((child, weight))
    flat = [term for term in flat if term[1]]
    alone = len(flat) == 1 and flat[0][1] == 1 and not constant
    return flat[0][0] if alone else Total(tuple(flat), constant)


def product(factors: list[tuple[Node, Any]]) -> Node:
    """Build Π node^exponent from (node, exponent) pairs, flat and with constants in front."""
    weight, kept = np.float64(1.0), list[tuple[Node, Any]]()
    with np.errstate(all="ignore"):
        for child, exponent in factors:
            exponent = int(exponent) if float(exponent).is_integer() else float(exponent)
            if (known := as_number(child)) is not None:
                weight *= np.float64(known) ** exponent
                continue
            scaled = isinstance(child, Total) and len(child.terms) == 1 and not child.constant
            if isinstance(child, Total) and scaled and exponent == 1:
                ((child, factor),) = child.terms
                weight *= factor
            if isinstance(child, Product) and exponent == 1:
                kept += child.factors
            elif exponent:
                kept.append((child, exponent))
    if not kept:
        return number(weight)
    whole = kept[0][0] if len(kept) == 1 and kept[0][1] == 1 else Product(tuple(kept))
    return total([(whole, float(weight))])


def as_affine(node: Node) -> tuple[dict[int, float], float] | None:
    """Return an affine formula's weight on each quantity (int leaf) and its constant; else None."""
    if isinstance(node, int):
        return {node: 1.0}, 0.0
    if not isinstance(node, Total):
        return None
    weights: dict[int, float] = {}
    for child, weight in node.terms:
        if not isinstance(child, int):
            return None
        weights[child] = weights.get(child, 0.0) + weight
    return dict(sorted(weights.items())), node.constant


def expanded(node: Node) -> tuple[Quadratic, list[tuple[Node, float]]]:
    """Split a formula into its quadratic part and its other (term, weight) pairs.

    The quadratic part maps (), (i,) and (i, j) to the weights of 1, quantity i and the product of i
    and j. The other terms have a degree above 2, or are no polynomials.
    """
    whole = node if isinstance(node, Total) else Total(((node, 1.0),), 0.0)
    others = [term for term in whole.terms if degree(term[0]) > 2]
    simple = tuple(term for term in whole.terms if degree(term[0]) <= 2)
    return _multiplied_out(Total(simple, whole.constant)), others


def _multiplied_out(node: Node) -> Quadratic:
    """Return the weight of each monomial of a polynomial, keyed by its sorted quantities."""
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
