"""A Pyomo expression as the value of a `FuzzyParam` entry."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.visitor import replace_expressions

from pyomo_fuzzy.errors import FuzzyDataError, ModelError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.definitions import Definition, definition_of
from pyomo_fuzzy.modeling.reading.expansion import crisp_value, expand, shortened
from pyomo_fuzzy.modeling.reading.symbols import Symbols
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy


def derive(expression: Any, param: Any, entry: Any) -> Definition | FuzzyNumber | float:
    """What an entry of `param` is to hold for `expression`. `entry` is None if it is new.

    Fuzzy entries stay in the expression, so that each is still one quantity. Anything crisp is
    taken at its present value, as a `Param` takes it.
    """
    if decisions := nodes.leaves(expression, nodes.DECISION):
        raise FuzzyDataError(f"{decisions[0].name} is a variable, and not data. Use an Expression.")
    is_copy = nodes.kind_of(expression) == nodes.FUZZY and _in_other_models(expression, param)
    expression = _in_units(expression, param.get_units())
    if not nodes.leaves(expression, nodes.FUZZY):
        return crisp_value(expression)
    frozen = [leaf for leaf in nodes.leaves(expression, nodes.PARAMETER) if hasattr(leaf, "model")]
    expression = _with_values(expression, entry)
    number = number_of(expression)
    if is_copy:
        return number
    used = nodes.leaves(expression, nodes.FUZZY, defined_too=True)
    if not any(source is entry for source in used):
        return Definition(
            expression, tuple(leaf for leaf in frozen if leaf.model() is param.model())
        )
    if all(source is entry for source in nodes.leaves(expression, nodes.FUZZY)):
        return number  # as in p = 1.1·p
    raise FuzzyDataError(
        f"{shortened(expression)} uses both this entry and other fuzzy entries, so it cannot "
        "define it. Give the result a FuzzyParam or an Expression of its own, or assign "
        "fuzzy_value(expr), which is then independent of the others."
    )


def number_of(expression: Any) -> FuzzyNumber:
    """The fuzzy number that an expression in fuzzy entries now is."""
    symbols = Symbols(whole_squares=False)
    try:
        polynomial = expand(expression, symbols)
    except ModelError as error:
        raise FuzzyDataError(str(error)) from None
    if not polynomial:
        return as_fuzzy(0.0)
    weights = np.array(list(polynomial.values()))
    if not np.isfinite(weights).all():
        raise FuzzyDataError(
            f'{shortened(expression)} is not finite. For no limit, give float("inf") itself.'
        )
    atoms = np.array([symbols.atom(fuzzy) for fuzzy, _ in polynomial])
    return symbols.as_atoms().combination(atoms, weights)


def _in_other_models(first: Any, second: Any) -> bool:
    models = first.model(), second.model()
    return all(model is not None for model in models) and models[0] is not models[1]


def _in_units(expression: Any, units: Any) -> Any:
    """An expression that has no units is taken to be in `units` already, as a number is."""
    if units is None:
        return expression
    try:
        if str(pyo.units.get_units(expression)) == "dimensionless":
            return expression
        return pyo.units.convert(expression, to_units=units)
    except UnitsError:
        raise FuzzyDataError(
            f"{shortened(expression)} cannot be converted to {units}. Give each factor its units."
        ) from None


def _with_values(expression: Any, entry: Any) -> Any:
    """The expression with its crisp leaves as numbers, and `entry` as its present definition."""
    crisp = nodes.leaves(expression, nodes.PARAMETER) + nodes.leaves(expression, nodes.VARIABLE)
    values = {id(leaf): crisp_value(leaf) for leaf in crisp}
    if entry is not None and (definition := definition_of(entry)):
        values[id(entry)] = definition.expression
    return replace_expressions(expression, values)
