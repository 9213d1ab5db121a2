"""Multiply out any Pyomo expression, as a sum of weight × fuzzy monomial × crisp monomial.

A part that cannot be multiplied out, or would lose its digits, is kept whole as one more factor: a
function of a linear form, a formula, or failing that the Pyomo expression itself.
"""

import math
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, UnaryFunctionExpression

from pyomo_fuzzy.arrays import CANCELLATION
from pyomo_fuzzy.errors import FuzzyDataError, ModelError, UnsupportedModelError
from pyomo_fuzzy.formulas.nodes import (
    FUNCTIONS,
    Node,
    Product,
    Total,
    as_number,
    call,
    number,
    occurrences,
    product,
    substituted,
    total,
)
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.nodes import definition_of
from pyomo_fuzzy.modeling.symbol_table import FIXED, Base, Monomial, SymbolTable
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.programs.terms import Kind, Smooth

_LONG_FORM = 1000  # the square of a longer crisp sum stays one term, and not a dense block
_LONG_PRODUCT = 100  # a product of more terms, and of a degree above 2, is not multiplied out
LOPSIDED = 1e4  # in the square of a sum whose numbers differ this much, the products cancel
_IDLE = 1e6  # bounds this far apart may say nothing of the values
_SMOOTH = {"exp", "log", "log10", "sqrt"}

Polynomial = dict[tuple[Monomial, Monomial], float]
"""The weight of each product of a fuzzy monomial and a crisp one. The constant is at ((), ())."""

MOST_PRODUCTS = 30_000_000
"""The most terms that multiplying out two sums may make: several gigabytes of them."""


class LopsidedSquare(Exception):
    """A square would lose its digits if it were multiplied out.

    Its variables are then large beside their differences, so the model is to be read again with
    every square of a crisp sum as one term.
    """


def crisp_value(node: Any) -> float:
    """Return the value of a parameter, or of an expression with no free variable; raise if none."""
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


def expand(root: Any, symbols: SymbolTable) -> Polynomial:
    """Multiply out the expression `root`, numbering its variables and entries in `symbols`.

    It uses an explicit stack, so depth is no limit.

    The result maps (fuzzy monomial, crisp monomial) to its weight. A stack item has None at a
    node's first visit, and at its second the count of operands that are waiting in `done`.
    """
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
    """List the operands through which a node is expanded; None if it is read as a leaf.

    Leaves are numbers, variables, parameters, and functions other than those in `_SMOOTH`: exp,
    log, log10 and sqrt. A fuzzy entry that is defined by an expression has that as its operand, and
    an `Expr_if` on crisp data has the branch that it takes.
    """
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


def _leaf(node: Any, symbols: SymbolTable) -> Polynomial:
    """Return the polynomial of a number, parameter, variable, or function that is not expanded.

    A polynomial maps (fuzzy monomial, crisp monomial) to a weight, and a monomial is a tuple of
    (number in `symbols`, exponent). A `DECISION` is a `FuzzyVar`. A fixed variable is a constant.
    """
    kind = nodes.kind_of(node)
    if kind == nodes.FUZZY:
        return {(((symbols.entry(node), 1),), ()): 1.0}
    if kind == nodes.DECISION:
        return power_of(symbols.decision(node))
    if kind == nodes.VARIABLE and (column := symbols.column(node)) != FIXED:
        return power_of(column)
    if kind == nodes.OTHER and not nodes.is_crisp_data(node):
        return _whole(node, symbols)
    return constant(crisp_value(node))


def _whole(node: Any, symbols: SymbolTable) -> Polynomial:
    """Return the Pyomo expression `node` as a polynomial of one factor, without multiplying out.

    With variables in it, it is a crisp factor, numbered in `symbols`. With only fuzzy entries, it
    is a fuzzy factor, whose leaves ~k become the atom numbers k. With neither, it is a constant.
    """
    try:
        formula = _as_formula(node, symbols)
    except (_NoFormula, RecursionError):
        return _opaque(node, symbols)
    keys = occurrences(formula)
    if (value := as_number(formula)) is not None:
        return constant(value)
    if max(keys) >= 0:
        return power_of(symbols.base(Smooth(formula)))
    return {(((substituted(formula, {key: ~key for key in keys}), 1),), ()): 1.0}


class _NoFormula(Exception):
    """The expression has a fuzzy variable, or a part that is not a smooth function known here."""


def _as_formula(node: Any, symbols: SymbolTable) -> Node:
    """Translate a Pyomo expression into a formula, in which j ≥ 0 is a column and ~k is entry k.

    `symbols` numbers the variables and entries. Raises `_NoFormula` for a `FuzzyVar` (`DECISION`),
    or for an operation that is not among the known `FUNCTIONS`.
    """
    kind = nodes.kind_of(node)
    if kind == nodes.NUMBER:
        return number(node)
    if kind == nodes.FUZZY:
        definition = definition_of(node)
        return _as_formula(definition.expression, symbols) if definition else ~symbols.entry(node)
    if kind == nodes.VARIABLE and (column := symbols.column(node)) != FIXED:
        return column
    if kind in (nodes.VARIABLE, nodes.PARAMETER, nodes.OTHER) and nodes.is_crisp_data(node):
        return number(crisp_value(node))
    if isinstance(node, Expr_ifExpression) and nodes.is_crisp_data(node.args[0]):
        return _as_formula(node.args[1] if pyo.value(node.args[0]) else node.args[2], symbols)
    name = node.getname() if isinstance(node, UnaryFunctionExpression) else None
    if kind in (nodes.DECISION, nodes.OTHER) and name not in (*FUNCTIONS, "sqrt", "log10"):
        raise _NoFormula
    parts = [_as_formula(child, symbols) for child in node.args]
    if kind in (nodes.SUM, nodes.NAMED, nodes.NEGATION):
        return total([(part, -1.0 if kind == nodes.NEGATION else 1.0) for part in parts])
    if kind == nodes.PRODUCT and parts[0] == parts[1]:
        return product([(parts[0], 2)])
    if kind in (nodes.PRODUCT, nodes.DIVISION):
        return product([(parts[0], 1), (parts[1], 1 if kind == nodes.PRODUCT else -1)])
    if name == "sqrt":
        return product([(parts[0], 0.5)])
    # Substituting the arguments works the call out as far as they are constant.
    function = call("log" if name == "log10" else name or "pow", *range(len(parts)))
    applied = substituted(function, dict(enumerate(parts)))
    return total([(applied, 1 / math.log(10))]) if name == "log10" else applied


def _opaque(node: Any, symbols: SymbolTable) -> Polynomial:
    """Return an expression with no formula, such as an external function, as one crisp factor.

    The factor and its variables are numbered in `symbols`. Fuzzy data or variables in it raise.
    """
    if fuzzy := nodes.leaves(node, nodes.FUZZY) + nodes.leaves(node, nodes.DECISION):
        raise ModelError(
            f"{fuzzy[0].name} stands inside {shortened(node)}. A fuzzy parameter can go into "
            "smooth functions such as exp, log and powers, but not into a condition, a rounding or "
            "an external function; a fuzzy variable can go into none. Declare the function's value "
            "as a FuzzyParam of its own."
        )
    for var in nodes.leaves(node, nodes.VARIABLE):
        symbols.column(var)
    return power_of(symbols.base(node))


def shortened(expression: Any) -> str:
    """Return an expression as text of at most 70 characters, for a message."""
    text = str(expression)
    return text if len(text) <= 70 else text[:67] + "..."


def _operation(node: Any, operands: list[Polynomial], symbols: SymbolTable) -> Polynomial:
    """Apply the operation of `node` to the polynomials of its operands, or keep the node whole.

    It is kept whole, as one unexpanded factor numbered in `symbols`, if the result is no
    polynomial, would be very long, or would lose its digits when multiplied out.
    """
    kind = nodes.kind_of(node)
    try:
        if kind == nodes.PRODUCT:
            first, second = operands
            if _is_long_product(first, second, symbols):
                return _whole(node, symbols)
            is_square = len(first) > 1 and first == second
            if is_square and (any(crisp for _, crisp in first) or not _is_fuzzy(first)):
                return _power(first, 2, symbols) or multiply(first, second)
            return _kept_whole(first, second, symbols) or multiply(first, second)
        if kind == nodes.NEGATION:
            return multiply(constant(-1.0), operands[0])
        if kind == nodes.DIVISION:
            inverse = _power(operands[1], -1, symbols) or _whole(1 / node.args[1], symbols)
            return multiply(operands[0], inverse)
        if kind == nodes.POWER:
            result = _raised(operands[0], operands[1], symbols)
        elif isinstance(node, UnaryFunctionExpression):
            result = _function(node.getname(), operands[0], symbols)
        else:
            return add(operands)
    except ArithmeticError:
        raise FuzzyDataError(f"{shortened(node)} is undefined for the data given.") from None
    return _whole(node, symbols) if result is None else result


def _is_long_product(first: Polynomial, second: Polynomial, symbols: SymbolTable) -> bool:
    """Whether multiplying out would make many crisp terms of more than the second degree.

    Many is more than `_LONG_PRODUCT`. A product with fuzzy data, or in a model with fuzzy variables
    (`symbols.decisions`), is always multiplied out.
    """
    if min(len(first), len(second)) < 2 or len(first) * len(second) <= _LONG_PRODUCT:
        return False
    fuzzy = _is_fuzzy(first) or _is_fuzzy(second) or bool(symbols.decisions)
    return not fuzzy and not (_is_affine(first) and _is_affine(second))


def _raised(base: Polynomial, exponent: Polynomial, symbols: SymbolTable) -> Polynomial | None:
    """Return base^exponent as a polynomial, or None if only a general formula can hold it.

    The exponent must be constant, or else the base a positive constant c, as exp(exponent·log c).
    """
    if (power := _as_constant(exponent)) is not None:
        return _power(base, int(power) if power.is_integer() else power, symbols)
    if (known := _as_constant(base)) is not None and known > 0:
        return _function("exp", multiply(constant(math.log(known)), exponent), symbols)
    return None


def _power(base: Polynomial, exponent: float, symbols: SymbolTable) -> Polynomial | None:
    """Return base^exponent as a polynomial, or None if only a general formula can hold it.

    A polynomial maps (fuzzy monomial, crisp monomial) to a weight. A whole exponent must be an
    `int`. A single monomial has its exponents multiplied. A sum of data alone becomes one fuzzy
    factor, and any other fuzzy sum is multiplied out. So is the square of a crisp linear form of up
    to `_LONG_FORM` terms. Any other power of such a form is one factor in `symbols`, which also
    notes each root, since its argument must stay at least 0.

    Raises:
        ArithmeticError: If the power of a constant is undefined.
        LopsidedSquare: If a square's terms exceed its value by more than `LOPSIDED`, so that the
            model has to be read again with its squares unexpanded.
    """
    whole = isinstance(exponent, int)
    if (known := _as_constant(base)) is not None:
        if known < 0 and not whole:
            raise ArithmeticError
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
    if _is_fuzzy(base) or any(symbols.has_fuzzy_var(crisp) for _, crisp in base):
        if whole and not any(crisp for _, crisp in base):
            whole_sum = _as_total({fuzzy: weight for (fuzzy, _), weight in base.items()})
            return {(((whole_sum, exponent),), ()): 1.0}
        if exponent == 2 and not symbols.decisions:
            return _square_of_fuzzy(base, symbols)
        return reduce(multiply, [base] * int(exponent)) if whole and exponent > 0 else None
    if not _is_affine(base):
        return None
    if exponent == 2 and len(base) <= _LONG_FORM and not symbols.whole_squares:
        if _lopsidedness(base, symbols) > LOPSIDED:
            raise LopsidedSquare
        symbols.has_squared_sums |= sum(bool(crisp) for _, crisp in base) > 1
        return multiply(base, base)
    form = _form(Kind.POWER, base, symbols)
    if not whole:
        symbols.roots[form] = None
    return power_of(form, exponent)


def _square_of_fuzzy(base: Polynomial, symbols: SymbolTable) -> Polynomial:
    """Expand a fuzzy sum's square as u² + (2u + δ)·δ, where u is crisp and so may be kept whole.

    An entry that lies far from 0 beside its width gives most of its size to u. What is left of it
    keeps its sign, so each product has the same rank as before, less what u has taken.

    `base` maps (fuzzy monomial, crisp monomial) to a weight, and δ is its fuzzy part. A constant of
    at most `LOPSIDED` costs no digits, and goes to δ.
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
    if not _is_affine(crisp) or (square := _power(crisp, 2, symbols)) is None:
        return multiply(base, base)
    return add([square, multiply(add([multiply(constant(2.0), crisp), dict(fuzzy)]), fuzzy)])


def _offset(entry: FuzzyNumber) -> float:
    """Return a crisp amount to take out of a fuzzy number that lies far from 0; else 0.

    Far is more than `LOPSIDED` widths of its support. The amount is the point one width from the
    support towards 0, so what is left is small and keeps its sign.
    """
    low, high = entry.support
    if not min(abs(low), abs(high)) > LOPSIDED * (high - low) > 0:
        return 0.0
    return low - (high - low) if low > 0 else high + (high - low)


def _lopsidedness(affine: Polynomial, symbols: SymbolTable) -> float:
    """Estimate the factor by which a linear form's terms may exceed its value, and so cancel.

    It is at least the form's largest number over its least slope. If the variables' bounds are less
    than `_IDLE` apart, they give the span of the form, and its constant and its terms at the lower
    bounds are measured against that. Otherwise the constant itself is the other estimate.
    """
    slopes = {crisp[0][0]: abs(weight) for (_, crisp), weight in affine.items() if crisp}
    weights, offset = [*slopes.values()], abs(affine.get(((), ()), 0))
    ratio = max(map(abs, affine.values())) / min(weights)
    low, high = np.array([symbols.bounds(column) for column in slopes]).T
    span = float((high - low) @ weights)
    if 0 < span < math.inf and abs(high - low).max() < _IDLE:
        return max(ratio, offset / span, float(abs(low) @ weights) / span)
    return max(ratio, offset)


def _kept_whole(first: Polynomial, second: Polynomial, symbols: SymbolTable) -> Polynomial | None:
    """Return first × second as one unexpanded term, if it is like p·(x − 1e6)·(y − 1e6).

    Each factor must be a crisp linear form, perhaps times one fuzzy monomial. Returns None for any
    other shape, or if multiplying out keeps enough digits: the two forms' terms exceed their values
    by factors whose product is at most `LOPSIDED`².
    """
    coefficients, forms = list[Polynomial](), list[Polynomial]()
    for factor in (first, second):
        shared = {fuzzy for fuzzy, _ in factor}
        form: Polynomial = {((), crisp): weight for (_, crisp), weight in factor.items()}
        if len(shared) != 1 or len(form) < 2 or not _is_affine(form):
            return None
        coefficients.append({(shared.pop(), ()): 1.0})
        forms.append(form)
    if math.prod(_lopsidedness(form, symbols) for form in forms) <= LOPSIDED**2:
        return None
    bases = [power_of(_form(Kind.POWER, form, symbols)) for form in forms]
    return reduce(multiply, [*coefficients, *bases])


def _function(name: str, argument: Polynomial, symbols: SymbolTable) -> Polynomial | None:
    """Return exp, log, log10 or sqrt of a polynomial, or None if only a formula can hold it."""
    if name == "sqrt":
        return _power(argument, 0.5, symbols)
    if (known := _as_constant(argument)) is not None:
        if name != "exp" and known <= 0:
            raise ArithmeticError
        return constant(getattr(math, name)(known))
    if _is_fuzzy(argument) or not _is_affine(argument):
        return None
    base = _form(Kind.EXP if name == "exp" else Kind.LOG, argument, symbols)
    return {((), ((base, 1),)): 1 / math.log(10) if name == "log10" else 1.0}


def _form(kind: Kind, affine: Polynomial, symbols: SymbolTable) -> int:
    """Register exp, log or the identity (`Kind.POWER`) of a crisp linear form as one factor.

    Returns the factor's number in `symbols`, which is negative to tell it from a column.
    """
    pairs = sorted((crisp[0][0], weight) for (_, crisp), weight in affine.items() if crisp)
    columns, weights = zip(*pairs, strict=True)
    return symbols.base(Base(kind, columns, weights, affine.get(((), ()), 0.0)))


def constant(value: float) -> Polynomial:
    return {((), ()): value} if value else {}


def power_of(base: int, exponent: float = 1) -> Polynomial:
    """Return base^exponent as a polynomial, for a column or the number of a crisp base."""
    return {((), ((base, exponent),)): 1.0}


def _as_constant(polynomial: Polynomial) -> float | None:
    """Return a polynomial's value if its only key is ((), ()), the constant's; else None."""
    if len(polynomial) > 1 or (polynomial and ((), ()) not in polynomial):
        return None
    return polynomial.get(((), ()), 0.0)


def _is_fuzzy(polynomial: Polynomial) -> bool:
    return any(fuzzy for fuzzy, _ in polynomial)


def _is_affine(polynomial: Polynomial) -> bool:
    """Whether each crisp monomial is 1 or a single variable. Coefficients may be fuzzy.

    A key is (fuzzy monomial, crisp monomial), and a monomial is a tuple of (base, exponent). A base
    ≥ 0 is a variable's column.
    """
    return all(
        not crisp or (len(crisp) == 1 and crisp[0][0] >= 0 and crisp[0][1] == 1)
        for _, crisp in polynomial
    )


def _accumulate(result: Polynomial, key: tuple[Monomial, Monomial], weight: float) -> None:
    """Add `weight` to one term of `result` in place, and drop the term if it cancels."""
    added = result.get(key, 0.0) + weight
    if added == 0 or abs(added) < CANCELLATION * abs(weight):
        result.pop(key, None)
    else:
        result[key] = added


def add(parts: list[Polynomial]) -> Polynomial:
    """Add up polynomials. The largest is changed in place, so a deep chain of sums stays cheap."""
    result = max(parts, key=len, default={})
    for part in parts:
        if part is not result:
            for key, weight in part.items():
                _accumulate(result, key, weight)
    return result


def _merge(first: Monomial, second: Monomial) -> Monomial:
    """Multiply two monomials. The factors are sorted, so that equal products compare equal.

    A monomial is a tuple of (base, exponent), where a base is a number or a formula.
    """
    if not first or not second:
        return first or second
    exponents = dict(first)
    for base, exponent in second:
        exponents[base] = exponents.get(base, 0) + exponent
    factors = (factor for factor in exponents.items() if factor[1])
    return tuple(sorted(factors, key=lambda f: f[0] if isinstance(f[0], int) else hash(f[0])))


def _as_total(weights: dict[Monomial, float]) -> Total:
    """Return Σ weight × fuzzy monomial as one formula, whatever the order of `weights`."""
    terms = [(Product(fuzzy), weight) for fuzzy, weight in weights.items() if fuzzy]
    return Total(tuple(sorted(terms, key=hash)), weights.get((), 0.0))


def _bracketed(polynomial: Polynomial) -> Polynomial:
    """Regroup a polynomial so that a coefficient such as 1 − p is one factor.

    Multiplied out, n of them would make 2ⁿ terms that cancel each other's digits. Brackets are not
    put around brackets, so that a long recurrence stays shallow.

    The keys are (fuzzy monomial, crisp monomial). A base in a fuzzy monomial is an int for a plain
    entry, and a formula for a bracket.
    """
    coefficients: dict[Monomial, dict[Monomial, float]] = {}
    for (fuzzy, crisp), weight in polynomial.items():
        coefficients.setdefault(crisp, {})[fuzzy] = weight
    result: Polynomial = {}
    for crisp, weights in coefficients.items():
        if len(weights) > 1 and all(isinstance(b, int) for fuzzy in weights for b, _ in fuzzy):
            weights = {((_as_total(weights), 1),): 1.0}
        result.update(((fuzzy, crisp), weight) for fuzzy, weight in weights.items())
    return result


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    """Return the product of two polynomials as a new one.

    Each maps (fuzzy monomial, crisp monomial) to a weight. If both are fuzzy, a coefficient such as
    1 − p is first made one factor. More than `MOST_PRODUCTS` terms are refused.
    """
    for factor, other in ((first, second), (second, first)):
        if (scale := _as_constant(factor)) is not None:
            return {key: scale * weight for key, weight in other.items()} if scale else {}
    if _is_fuzzy(first) and _is_fuzzy(second):
        first, second = _bracketed(first), _bracketed(second)
    if len(first) * len(second) > MOST_PRODUCTS:
        raise UnsupportedModelError(
            f"a product of sums of {len(first)} and {len(second)} terms is past the limit of "
            f"{MOST_PRODUCTS:,} products. Give each sum a variable and an equality of its own."
        )
    result: Polynomial = {}
    for (fuzzy, crisp), weight in first.items():
        for (other_fuzzy, other_crisp), other_weight in second.items():
            key = (_merge(fuzzy, other_fuzzy), _merge(crisp, other_crisp))
            _accumulate(result, key, weight * other_weight)
    return result
