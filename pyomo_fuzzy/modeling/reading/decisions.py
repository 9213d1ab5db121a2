"""Terms with fuzzy variables, by triangular end-point arithmetic.

A product of non-negative triangles is taken end by end. A coefficient (a, b, c) times such a
term (l, m, h) has the mode b·m, the low end a·l (a·h if a < 0) and the high end c·h (c·l if c < 0).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_fuzzy.errors import UnsupportedModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.reading.expansion import crisp_value, expand
from pyomo_fuzzy.modeling.reading.polynomials import Polynomial, add, constant, multiply
from pyomo_fuzzy.modeling.reading.symbols import Monomial, Symbols
from pyomo_fuzzy.numbers.atoms import Atoms

Decided = dict[Monomial, dict[int, float]]
"""For each term with a fuzzy variable, the weight of each atom in its coefficient."""


def end_points(terms: Decided, symbols: Symbols, atoms: Atoms) -> list[Polynomial]:
    """The low, mode and high of a sum of such terms, each as a crisp polynomial."""
    parts: list[list[Polynomial]] = [[], [], []]
    for monomial, weights in terms.items():
        coefficient = atoms.combination(np.array(list(weights)), np.array(list(weights.values())))
        (a, c), (b, other_b) = coefficient.support, coefficient.core
        if b != other_b or not np.isfinite(c - a):
            raise UnsupportedModelError(
                f"{coefficient!r} multiplies a fuzzy variable, but end-point arithmetic needs "
                "one mode and a finite support. Use a triangle."
            )
        low, mode, high = (_at_end(monomial, end, symbols) for end in ("low", "mode", "high"))
        ends = (a, low if a >= 0 else high), (b, mode), (c, high if c >= 0 else low)
        for part, (weight, term) in zip(parts, ends, strict=True):
            part.append(multiply(constant(weight), term))
    return [add(part) for part in parts]


def _at_end(monomial: Monomial, end: str, symbols: Symbols) -> Polynomial:
    product = constant(1.0)
    for base, exponent in monomial:
        if base in symbols.decisions and isinstance(exponent, int) and exponent > 0:
            factor = expand(getattr(symbols.decisions[base], end) ** exponent, symbols)
        elif base >= 0 and (exponent % 2 == 0 or _is_non_negative(symbols.variables[base])):
            factor = {((), ((base, exponent),)): 1.0}
        else:
            raise UnsupportedModelError(
                f"{symbols.expression(monomial)} has no end points. A fuzzy variable may have "
                "whole positive powers, and be multiplied by data and non-negative variables."
            )
        product = multiply(product, factor)
    return product


def _is_non_negative(var: Any) -> bool:
    bounds = (var.domain.bounds()[0], internals.own_bounds(var)[0])
    return any(
        b is not None and not nodes.leaves(b, nodes.FUZZY) and crisp_value(b) >= 0 for b in bounds
    )
