"""Multiply out any Pyomo expression, as a polynomial in fuzzy quantities and crisp terms."""

from __future__ import annotations

import math
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, UnaryFunctionExpression

from pyomo_fuzzy.errors import FuzzyDataError, ModelError
from pyomo_fuzzy.formulas.nodes import Node, as_number, number, occurrences, substituted, total
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.definitions import definition_of
from pyomo_fuzzy.modeling.reading.formulas import NoFormula, as_formula
from pyomo_fuzzy.modeling.reading.polynomials import (
    Polynomial,
    add,
    as_constant,
    as_total,
    constant,
    is_affine,
    is_fuzzy,
    multiply,
)
from pyomo_fuzzy.modeling.reading.symbols import FIXED, Base, Symbols
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.programs.nonlinear import Kind, Smooth

_LONG_FORM = 1000  # the square of a longer crisp sum stays one term, and not a dense block
_LONG_PRODUCT = 100
LOPSIDED = 1e4  # in the square of a sum whose numbers differ this much, the products cancel
_IDLE = 1e6  # bounds this far apart may say nothing of the values
_SMOOTH = {"exp", "log", "log10", "sqrt"}


class LopsidedSquare(Exception):
    """A square would lose its digits if it were multiplied out.

    Its variables are then large beside their differences, so the model is to be read again with
    every square of a crisp sum as one term.
    """


def crisp_value(node: Any) -> float:
    """The value of a parameter, or of a part of an expression that has no free variable."""
    try:
        value = pyo.value(node, exception=False) if hasattr(node, "is_expression_type") else node
    except (ArithmeticError, ValueError, TypeError):
        value = None
    if value is None:
        raise FuzzyDataError(f"{node} has no value. Give it one before solving.")
    if not isinstance(value, Real):
        what = repr(value) if node is value else f"{node} is {value!r}, which"
        raise FuzzyDataError(f"{what} is not a number. Declare fuzzy data as a FuzzyParam.")
    return float(value)


def expand(root: Any, symbols: Symbols) -> Polynomial:
    """The polynomial of `root`. It keeps its own stack, so depth is no limit."""
    done: list[Polynomial] = []
    stack: list[tuple[Any, int | None]] = [(root, None)]
    while stack:
        node, count = stack.pop()
        if count is not None:
            operands = done[len(done) - count :]
            del done[len(done) - count :]
            done.append(_operation(node, operands, symbols))
        elif (children := _children(node)) is None:
            done.append(_leaf(node, symbols))
        else:
            stack.append((node, len(children)))
            stack.extend((child, None) for child in reversed(children))
    return done[0]


def _children(node: Any) -> list[Any] | None:
    kind = nodes.kind_of(node)
    if kind == nodes.FUZZY and (definition := definition_of(node)):
        return [definition.expression]
    if kind < nodes.SUM:
        return None
    if kind == nodes.NAMED and node.expr is None:
        raise ModelError(f"{node.name} has no expression.")
    if kind != nodes.OTHER or (
        isinstance(node, UnaryFunctionExpression) and node.getname() in _SMOOTH
    ):
        return list(node.args)
    if isinstance(node, Expr_ifExpression) and nodes.is_crisp_data(node.args[0]):
        return [node.args[1] if pyo.value(node.args[0]) else node.args[2]]
    return None


def _fuzzy_leaves(node: Any) -> list[Any]:
    return nodes.leaves(node, nodes.FUZZY) + nodes.leaves(node, nodes.DECISION)


def _leaf(node: Any, symbols: Symbols) -> Polynomial:
    kind = nodes.kind_of(node)
    if kind == nodes.FUZZY:
        return {(((symbols.entry(node), 1),), ()): 1.0}
    if kind == nodes.DECISION:
        return {((), ((symbols.decision(node), 1),)): 1.0}
    if kind == nodes.VARIABLE and (column := symbols.column(node)) != FIXED:
        return {((), ((column, 1),)): 1.0}
    if kind == nodes.OTHER and not nodes.is_crisp_data(node):
        return _whole(node, symbols)
    return constant(crisp_value(node))


def _whole(node: Any, symbols: Symbols) -> Polynomial:
    """A part that is not multiplied out: one more atom if it has no variable, and else a base."""

    def leaf(part: Any, kind: int) -> Node:
        if kind == nodes.DECISION:
            raise NoFormula
        if kind == nodes.FUZZY:
            definition = definition_of(part)
            return as_formula(definition.expression, leaf) if definition else ~symbols.entry(part)
        if kind == nodes.VARIABLE and (column := symbols.column(part)) != FIXED:
            return column
        return number(crisp_value(part))

    try:
        formula = as_formula(node, leaf)
    except (NoFormula, RecursionError):
        return _opaque(node, symbols)
    keys = occurrences(formula)
    if (value := as_number(formula)) is not None:
        return constant(value)
    if max(keys) >= 0:
        return {((), ((symbols.base(Smooth(formula)), 1),)): 1.0}
    return {(((substituted(formula, {key: ~key for key in keys}), 1),), ()): 1.0}


def _opaque(node: Any, symbols: Symbols) -> Polynomial:
    if fuzzy := _fuzzy_leaves(node):
        raise ModelError(
            f"{fuzzy[0].name} stands inside {shortened(node)}. A fuzzy parameter can go into "
            "smooth functions such as exp, log and powers, but not into a condition, a rounding or "
            "an external function; a fuzzy variable can go into none. Declare the function's value "
            "as a FuzzyParam of its own."
        )
    for var in nodes.leaves(node, nodes.VARIABLE):
        symbols.column(var)
    return {((), ((symbols.base(node), 1),)): 1.0}


def shortened(expression: Any) -> str:
    text = str(expression)
    return text if len(text) <= 70 else text[:67] + "..."


def _operation(node: Any, operands: list[Polynomial], symbols: Symbols) -> Polynomial:
    kind = nodes.kind_of(node)
    try:
        if kind == nodes.PRODUCT:
            first, second = operands
            squared = len(first) > 1 and first == second and _has_variables_or_no_data(first)
            if _is_long_product(first, second, symbols):
                return _whole(node, symbols)
            whole = _power(first, 2, symbols) if squared else _kept_whole(first, second, symbols)
            return whole or multiply(first, second)
        if kind == nodes.NEGATION:
            return multiply(constant(-1.0), operands[0])
        if kind == nodes.DIVISION:
            return multiply(
                operands[0], _power(operands[1], -1, symbols) or _whole(1 / node.args[1], symbols)
            )
        if kind == nodes.POWER:
            found = _raised(operands[0], operands[1], symbols)
        elif isinstance(node, UnaryFunctionExpression):
            found = _function(node.getname(), operands[0], symbols)
        else:
            return add(operands)
    except (ArithmeticError, _Undefined):
        raise FuzzyDataError(f"{shortened(node)} is undefined for the data given.") from None
    return _whole(node, symbols) if found is None else found


def _has_variables_or_no_data(base: Polynomial) -> bool:
    return any(crisp for _, crisp in base) or not is_fuzzy(base)


def _is_long_product(first: Polynomial, second: Polynomial, symbols: Symbols) -> bool:
    """Whether multiplying out would make many crisp terms of more than the second degree."""
    if min(len(first), len(second)) < 2 or len(first) * len(second) <= _LONG_PRODUCT:
        return False
    fuzzy = is_fuzzy(first) or is_fuzzy(second) or bool(symbols.decisions)
    return not fuzzy and not (is_affine(first) and is_affine(second))


class _Undefined(Exception):
    pass


def _raised(base: Polynomial, exponent: Polynomial, symbols: Symbols) -> Polynomial | None:
    if (power := as_constant(exponent)) is not None:
        return _power(base, int(power) if power.is_integer() else power, symbols)
    if (known := as_constant(base)) is not None and known > 0:
        return _function("exp", multiply(constant(math.log(known)), exponent), symbols)
    return None


def _power(base: Polynomial, exponent: float, symbols: Symbols) -> Polynomial | None:
    """base^exponent, or None if that has no form here."""
    whole = isinstance(exponent, int)
    if (known := as_constant(base)) is not None:
        if known < 0 and not whole:
            raise _Undefined
        return constant(known**exponent)
    if exponent in (0, 1):
        return base if exponent else constant(1.0)
    if len(base) == 1:
        (((fuzzy, crisp), weight),) = base.items()
        # (x²)^½ is |x| and not x, so a root is taken only of what is not an even power.
        if whole or (not fuzzy and weight > 0 and len(crisp) == 1 and crisp[0][1] % 2 != 0):
            if not whole:
                symbols.roots[crisp[0][0]] = None
            raised = [tuple((b, e * exponent) for b, e in part) for part in (fuzzy, crisp)]
            return {(raised[0], raised[1]): weight**exponent}
    if is_fuzzy(base) or any(symbols.is_decided(crisp) for _, crisp in base):
        if whole and not any(crisp for _, crisp in base):
            whole_sum = as_total({fuzzy: weight for (fuzzy, _), weight in base.items()})
            return {(((whole_sum, exponent),), ()): 1.0}
        if exponent == 2 and not symbols.decisions:
            return _square_of_fuzzy(base, symbols)
        return reduce(multiply, [base] * int(exponent)) if whole and exponent > 0 else None
    if not is_affine(base):
        return None
    if exponent == 2 and len(base) <= _LONG_FORM and not symbols.whole_squares:
        if _lopsidedness(base, symbols) > LOPSIDED:
            raise LopsidedSquare
        symbols.has_squared_sums |= sum(bool(crisp) for _, crisp in base) > 1
        return multiply(base, base)
    form = _form(Kind.POWER, base, symbols)
    if not whole:
        symbols.roots[form] = None
    return {((), ((form, exponent),)): 1.0}


def _square_of_fuzzy(base: Polynomial, symbols: Symbols) -> Polynomial:
    """(u + δ)², where u is crisp and so may be kept whole.

    An entry that lies far from 0 beside its width gives most of its size to u. What is left of it
    keeps its sign, so each product has the same rank as before, less what u has taken.
    """
    crisp: Polynomial = {}
    fuzzy: Polynomial = {}
    for (data, term), weight in base.items():
        is_entry = not term and len(data) == 1 and data[0][1] == 1 and isinstance(data[0][0], int)
        if is_entry and (offset := _offset(symbols.numbers[data[0][0]])):
            crisp = add([crisp, constant(weight * offset)])
            data = ((total([(data[0][0], 1.0)], -offset), 1),)
        part = fuzzy if data else crisp
        part[data, term] = part.get((data, term), 0.0) + weight
    # A small constant stays with the data, so that each coefficient is as if all were expanded.
    if 0 < abs(crisp.get(((), ()), 0.0)) <= LOPSIDED:
        fuzzy[(), ()] = crisp.pop(((), ()))
    if not is_affine(crisp) or (square := _power(crisp, 2, symbols)) is None:
        return multiply(base, base)
    return add([square, multiply(add([multiply(constant(2.0), crisp), dict(fuzzy)]), fuzzy)])


def _offset(entry: FuzzyNumber) -> float:
    """A point between 0 and its support, a width away from that; 0 unless the support is far."""
    low, high = entry.support
    if not min(abs(low), abs(high)) > LOPSIDED * (high - low) > 0:
        return 0.0
    return low - (high - low) if low > 0 else high + (high - low)


def _lopsidedness(affine: Polynomial, symbols: Symbols) -> float:
    """How far a linear form's terms may be above its value: its largest number over its least
    slope, and its constant over 1 or, where bounds tell, its terms over what it can vary by."""
    slopes = {crisp[0][0]: abs(weight) for (_, crisp), weight in affine.items() if crisp}
    ratio, constant = max(map(abs, affine.values())) / min(slopes.values()), affine.get(((), ()), 0)
    bounds = np.array([symbols.bounds(column) for column in slopes])
    span = float((bounds[:, 1] - bounds[:, 0]) @ [*slopes.values()])
    if 0 < span < math.inf and np.ptp(bounds, axis=1).max() < _IDLE:
        return max(
            ratio, abs(constant) / span, float(abs(bounds[:, 0]) @ [*slopes.values()]) / span
        )
    return max(ratio, abs(constant))


def _kept_whole(first: Polynomial, second: Polynomial, symbols: Symbols) -> Polynomial | None:
    """A product such as p·(x − 1e6)·(y − 1e6) as one term. None if it keeps its digits anyway."""
    coefficients, forms = list[Polynomial](), list[Polynomial]()
    for factor in (first, second):
        shared = {fuzzy for fuzzy, _ in factor}
        form: Polynomial = {((), crisp): weight for (_, crisp), weight in factor.items()}
        if len(shared) != 1 or len(form) < 2 or not is_affine(form):
            return None
        coefficients.append({(shared.pop(), ()): 1.0})
        forms.append(form)
    if math.prod(_lopsidedness(form, symbols) for form in forms) <= LOPSIDED**2:
        return None
    bases: list[Polynomial] = [
        {((), ((_form(Kind.POWER, form, symbols), 1),)): 1.0} for form in forms
    ]
    return reduce(multiply, [*coefficients, *bases])


def _function(name: str, argument: Polynomial, symbols: Symbols) -> Polynomial | None:
    if name == "sqrt":
        return _power(argument, 0.5, symbols)
    if (known := as_constant(argument)) is not None:
        if name != "exp" and known <= 0:
            raise _Undefined
        return constant(getattr(math, name)(known))
    if is_fuzzy(argument) or not is_affine(argument):
        return None
    base = _form(Kind.EXP if name == "exp" else Kind.LOG, argument, symbols)
    return {((), ((base, 1),)): 1 / math.log(10) if name == "log10" else 1.0}


def _form(kind: Kind, affine: Polynomial, symbols: Symbols) -> int:
    pairs = sorted((crisp[0][0], weight) for (_, crisp), weight in affine.items() if crisp)
    columns, weights = zip(*pairs, strict=True)
    return symbols.base(Base(kind, columns, weights, affine.get(((), ()), 0.0)))
