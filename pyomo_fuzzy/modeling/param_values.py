"""Convert what users give a `FuzzyParam`.

That is tables of values, Pyomo expressions in other entries, and `validate=` rules that may have
been written for plain numbers.
"""

import copy
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.visitor import replace_expressions

from pyomo_fuzzy.errors import FuzzyDataError, ModelError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.expansion import crisp_value, expand, shortened
from pyomo_fuzzy.modeling.nodes import Definition, definition_of
from pyomo_fuzzy.modeling.symbol_table import SymbolTable
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.tabulated import from_record, is_record
from pyomo_fuzzy.tables.cells import from_text
from pyomo_fuzzy.tables.frames import entries, from_row, is_pandas


def is_one_number(value: Any) -> bool:
    """Whether `value` is a triple, a quadruple or a stored number, which `Param` would spread."""
    if is_record(value):
        return True
    listed = isinstance(value, (tuple, list)) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) in (3, 4) and all(isinstance(entry, Real) for entry in value)


def is_one_value(value: Any) -> bool:
    """Whether `value` is meant for every index alike."""
    return is_one_number(value) or isinstance(value, (FuzzyNumber, Real))


def is_table(value: Any) -> bool:
    """Whether `value` holds one number per index, in a form that `by_index` reads."""
    return isinstance(value, (tuple, list, np.ndarray)) or is_pandas(value)


def as_number(value: Any, form: str) -> FuzzyNumber:
    """Convert a number, a tuple, text such as "(1, 2, 3)", a pandas row or stored JSON to fuzzy.

    `form` says how a triple is read: "triangular" or "lr".
    """
    if is_record(value):
        return from_record(value)
    if isinstance(value, str):
        return from_text(value, form)
    if isinstance(value, (tuple, list)):
        value = [_plain(part) if hasattr(part, "is_expression_type") else part for part in value]
    return from_row(value, form) if is_pandas(value) else as_fuzzy(value, form)


def _plain(part: Any) -> float:
    """The present value of a crisp Pyomo expression that stands in a triple or a quadruple."""
    number = pyo.value(part, exception=False)
    if number is None:
        raise FuzzyDataError(
            f"{part} is fuzzy or has no value, and each part of a fuzzy number is a plain number. "
            "For a fuzzy entry, use its .number.rank()."
        )
    return number


def by_index(table: Any, index: Any, form: str) -> dict[Any, Any]:
    """Match a table to the members of the set `index`: pandas by label, the rest by position.

    One fuzzy or plain number goes to every member. `form` says how a triple in a pandas object is
    read: "triangular" or "lr".
    """
    if is_pandas(table):
        return _by_label(table, index, form)
    keys = list(index)
    if is_one_value(table) or getattr(table, "ndim", None) == 0:
        if isinstance(table, np.ndarray) and table.shape == (len(keys),):
            raise FuzzyDataError(
                f"an array of {len(keys)} values for {len(keys)} indices may be one fuzzy number "
                "or a crisp value for each. Pass tuple(array) for the first, and "
                "dict(zip(index, array)) for the second."
            )
        return dict.fromkeys(keys, table)
    if not all(factor.isordered() or _is_range(list(factor)) for factor in index.subsets()):
        raise FuzzyDataError("the index set has no order to match values with. Give a dict.")
    if isinstance(table, np.ndarray) and table.ndim > 1:
        table = _flattened(table, tuple(len(factor) for factor in index.subsets()), len(keys))
    if len(table) != len(keys):
        raise FuzzyDataError(f"{len(table)} values were given for {len(keys)} indices.")
    return dict(zip(keys, table, strict=True))


def _flattened(array: np.ndarray, sizes: tuple[int, ...], count: int) -> np.ndarray:
    """Reshape an array to one row for each of `count` indices, whose sets have these `sizes`.

    The shape is checked, since the right count is not enough: a transposed array has that too.
    """
    if array.shape[:-1] in (sizes, (count,)) and array.shape[-1] in (3, 4):
        return np.asanyarray(array).reshape(count, array.shape[-1])
    if array.dtype == object and array.shape == sizes:
        return array.ravel()
    raise FuzzyDataError(
        f"the array has shape {array.shape}. It needs {(*sizes, 3)} or {(*sizes, 4)}: an axis "
        "for each index set, in their order, and a last axis for the number."
    )


def _by_label(table: Any, index: Any, form: str) -> dict[Any, FuzzyNumber]:
    """Return a fuzzy number for each label of a pandas object. Each must be once in `index`.

    `index` is the parameter's index set. `form` says how a triple is read, "triangular" or "lr",
    unless the table's columns say otherwise.
    """
    keys, values, form = entries(table, index.dimen, form)
    numbers = {}
    for key, value in zip(keys, values, strict=True):
        if key in numbers:
            raise FuzzyDataError(f"the label {key!r} occurs twice. Keep one row for each index.")
        if key not in index:
            raise FuzzyDataError(
                f"the label {key!r} is not in the index set. Rows are matched by label, so put "
                "the labels in the pandas index (set_index), in the order of the sets."
            )
        try:
            numbers[key] = as_number(value, form)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"at {key!r}: {error}") from None
    return numbers


def loaded(data: Mapping[Any, Any], index: Any) -> dict[Any, Any]:
    """The values that a `DataPortal` loaded, under the members of the set `index`."""
    values = {}
    for key, value in data.items():
        if key not in index:
            if isinstance(key, str) and key.removeprefix("-").isdecimal() and int(key) in index:
                key = int(key)  # the keys of a JSON object are always text
            elif isinstance(key, tuple) and len(key) - (index.dimen or len(key)) in (2, 3):
                # The headers are gone by now, so there is no telling which column was which.
                raise FuzzyDataError(
                    f"DataPortal took {key} for an index, since it reads one column per "
                    "parameter. For a number in several columns, use data[name] = read_table(path)."
                )
        values[key] = value
    return values


def _is_range(members: list[Any]) -> bool:
    """Whether `members` are rising integers. Pyomo calls a set given as a `range` unordered."""
    return all(type(member) is int for member in members) and members == sorted(members)


def derive(expression: Any, param: Any, entry: Any) -> Definition | FuzzyNumber | float:
    """Return what an entry of `param` is to hold for a Pyomo expression. `entry` is None if new.

    Fuzzy entries stay in the expression, so that each is still one quantity. Anything crisp is
    taken at its present value, as a `Param` takes it. So is an entry of another model, or `entry`
    itself.

    The result is a `Definition`, which keeps the expression, if other fuzzy entries of this model
    remain in it. That also lists the crisp parameters that were `frozen` at their values.
    """
    if decisions := nodes.leaves(expression, nodes.DECISION):
        raise FuzzyDataError(f"{decisions[0].name} is a variable, and not data. Use an Expression.")
    home = expression.model() if nodes.kind_of(expression) == nodes.FUZZY else None
    is_copy = home is not None and param.model() is not None and home is not param.model()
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
        frozen = [leaf for leaf in frozen if leaf.model() is param.model()]
        return Definition(expression, tuple(frozen))
    if all(source is entry for source in nodes.leaves(expression, nodes.FUZZY)):
        return number  # as in p = 1.1·p
    raise FuzzyDataError(
        f"{shortened(expression)} uses both this entry and other fuzzy entries, so it cannot "
        "define it. Give the result a FuzzyParam or an Expression of its own, or assign "
        "fuzzy_value(expr), which is then independent of the others."
    )


def number_of(expression: Any) -> FuzzyNumber:
    """Evaluate a Pyomo expression in fuzzy entries to a fuzzy number, from their present values.

    It is multiplied out as Σ weight·atom, so that an entry which occurs twice is one quantity.
    """
    symbols = SymbolTable(whole_squares=False)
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


def _in_units(expression: Any, units: Any) -> Any:
    """Convert an expression to `units`. One that has no units is taken to be in them."""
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


def require_valid(value: FuzzyNumber | float, rule: Callable[[Any], Any]) -> None:
    """Raise unless `value` passes a `validate=` rule.

    A rule for fuzzy numbers gets the number. One for plain numbers gets both ends of its support.
    """
    if isinstance(value, FuzzyNumber) and not _takes_fuzzy_numbers(rule, value):
        for end in value.support:
            if not rule(end):
                raise FuzzyDataError(f"{value!r} fails the validate= rule at its end {end:g}.")
        return
    # A rule for fuzzy numbers has nothing to say about an infinity.
    with nullcontext() if isinstance(value, FuzzyNumber) else suppress(AttributeError):
        if not rule(value):
            raise FuzzyDataError(f"{value!r} fails the validate= rule.")


def _takes_fuzzy_numbers(rule: Callable[[Any], Any], number: FuzzyNumber) -> bool:
    """Whether a `validate=` rule runs on `number` without treating it as a plain number.

    The rule is tried on a copy of the number for which `==` with a plain number raises, as `<`
    does.
    """
    probe = copy.copy(number)
    object.__setattr__(probe, "__class__", _probe_class(type(number)))
    try:
        rule(probe)
    except (TypeError, AttributeError, FuzzyDataError):
        return False
    return True


@cache
def _probe_class(kind: Any) -> type:
    """Return a subclass of the fuzzy number class `kind` in which `v != 0` raises, like `v > 0`.

    It shows whether a user's `validate=` rule was written for plain numbers.
    """

    def equals(self: Any, other: Any) -> Any:
        """Compare as the fuzzy number class `kind` does, but raise for a plain number."""
        if isinstance(other, Real):
            raise TypeError("compared with a plain number")
        return kind.__eq__(self, other)

    members = {"__slots__": (), "__eq__": equals, "__hash__": kind.__hash__}
    return type(kind.__name__, (kind,), members)
