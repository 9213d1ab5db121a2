"""`display`: print a model at its current values, with its fuzzy sides evaluated."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_fuzzy.backends.pyomo_solver import alone_and_quiet
from pyomo_fuzzy.errors import FuzzyError
from pyomo_fuzzy.evaluation.values import fuzzy_value
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.contents import Contents, contents_of
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.modeling.variable import FuzzyVar
from pyomo_fuzzy.storage.export import text_table

_NO_VALUE = (FuzzyError, ValueError, TypeError, ArithmeticError)
_UNKNOWN = "?"


def display(model: BlockData, ostream: TextIO | None = None) -> None:
    """Print the variables, objectives and constraints at the variables' current values.

    It stands in for `model.display()`, which raises on anything fuzzy. A fuzzy side shows as its
    fuzzy number, a missing bound as `-`, and what has no value as `?`. A transformed model shows as
    it was written.

    Args:
        model: A Pyomo model or block.
        ostream: Where to print. By default, standard output.

    Examples:
        >>> m = pyo.ConcreteModel("shop")
        >>> m.buy = pyo.Var(bounds=(0, None), initialize=10)
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 4))
        >>> m.cost = pyo.Objective(expr=m.price * m.buy)
        >>> pf.display(m)
        Model shop
        <BLANKLINE>
        variable  lower  value  upper  fixed  domain
        buy       0      10     -      False  Reals
        <BLANKLINE>
        objective  sense     value
        cost       minimize  Triangular(10, 20, 40)
    """
    contents = contents_of(model)
    hidden = {id(decision.parent_component().ends) for decision in contents.declared(FuzzyVar)}
    with alone_and_quiet():  # Pyomo logs each value that it cannot compute
        variables = list(_variables(contents, hidden))
        objectives = [
            (goal.name, "minimize" if goal.is_minimizing() else "maximize", _value(goal.expr))
            for goal in contents.objectives
        ]
        constraints = [
            (row.name, *(None if side is None else _value(side) for side in _sides(row.expr)))
            for row in contents.constraints
            if id(row.parent_block()) not in hidden
        ]
    sections = [
        (["variable", "lower", "value", "upper", "fixed", "domain"], variables),
        (["objective", "sense", "value"], objectives),
        (["constraint", "lower", "body", "upper"], constraints),
    ]
    tables = [text_table(header, rows) for header, rows in sections if rows]
    print(f"Model {model.name}", *tables, sep="\n\n", file=ostream)


def _variables(contents: Contents, hidden: set[int]) -> Iterator[tuple[Any, ...]]:
    """Yield each variable's row for `display`, but for those on blocks whose ids are `hidden`."""
    variables = distinct(
        var
        for block in contents.blocks
        if id(block) not in hidden
        for ctype in (pyo.Var, FuzzyVar)
        for var in block.component_data_objects(ctype, descend_into=False)
    )
    for var in variables:
        if var.ctype is not FuzzyVar:
            low, high = _bounds(contents, var)
            yield var.name, low, _value(var), high, var.fixed, var.domain
        else:
            low, high = _bounds(contents, var.low)[0], _bounds(contents, var.high)[1]
            fixed = var.low.fixed and var.mode.fixed and var.high.fixed
            yield var.name, low, var.value or _UNKNOWN, high, fixed, "FuzzyVar"


def _bounds(contents: Contents, var: Any) -> list[Any]:
    """Return a variable's lower and upper bound, each the tighter of its own and its domain's.

    A fuzzy bound is returned as it is, and a missing one as None.
    """
    bounds = []
    for given, end, pick in zip(contents.bounds(var), var.domain.bounds(), (max, min), strict=True):
        bound = end if given is None else _value(given)
        bounds.append(pick(bound, end) if type(bound) is float and end is not None else bound)
    return bounds


def _sides(relation: Any) -> tuple[Any, ...]:
    """Return a constraint's (lower, body, upper) as they were written; None for a missing side."""
    if isinstance(relation, RangedExpression):
        return tuple(relation.args)
    if not isinstance(relation, (EqualityExpression, InequalityExpression)):
        return None, None, None
    left, right = relation.args
    flipped = is_potentially_variable(right) and not is_potentially_variable(left)
    if isinstance(relation, EqualityExpression):
        return (left, right, left) if flipped else (right, left, right)
    return (left, right, None) if flipped else (None, left, right)


def _value(expression: Any) -> Any:
    """Return an expression's current value: a float, a fuzzy number, or "?" if it has none."""
    if expression is None:
        return _UNKNOWN
    with suppress(*_NO_VALUE):
        if not nodes.leaves(expression, nodes.FUZZY):
            return float(pyo.value(expression))
    with suppress(*_NO_VALUE):
        return fuzzy_value(expression)
    return _UNKNOWN
