"""`FuzzyParam`: a mutable `Param` whose entries are fuzzy numbers.

The classes come first. After them is the conversion of what users give: tables of values, Pyomo
expressions in other entries, and `validate=` rules that may have been written for plain numbers.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import cache
from numbers import Real
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import NOTSET
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.param import Param
from pyomo.core.base.set import Any as AnyValue
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import replace_expressions

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyEvaluationError, ModelError, OptionError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.expansion import crisp_value, expand, shortened
from pyomo_fuzzy.modeling.internals import Asker
from pyomo_fuzzy.modeling.nodes import Definition, FuzzyEntry, definition_of
from pyomo_fuzzy.modeling.symbol_table import SymbolTable
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.tabulated import from_record, is_record
from pyomo_fuzzy.tables.cells import from_text
from pyomo_fuzzy.tables.frames import entries, from_row, is_pandas

ParamValue: TypeAlias = FuzzyNumber | float | str | Sequence[float] | NumericValue
"""What one entry can be given."""

ParamValues = Mapping[Any, Any] | Iterable[Any] | Callable[..., Any]
"""A value for each index: a dict, a list, an array, a pandas object or a rule."""

_NO_SINGLE_VALUE = {
    Asker.VARIABLE: (
        "a variable takes a plain number. Give it {name}.number.rank(), or "
        "fuzzy_value(expr).rank() for an expression."
    ),
    Asker.PARAM: (
        "a Param holds plain numbers. Declare what is computed from it as an Expression or a "
        "FuzzyParam, which stay fuzzy. For a plain number, use {name}.number.rank()."
    ),
    Asker.BIG_M: (
        'an M cannot be estimated from it. Apply "fuzzy.rank" first, which makes the rows crisp, '
        'or give "gdp.bigm" a bigM=, which keeps them fuzzy.'
    ),
    Asker.OTHER: (
        "has no single value to give to a solver or a function. For a value, use "
        "fuzzy_value(expr), or a result's objective or ranked_objective; for a plain number, "
        '{name}.number.rank(). To solve, use TransformationFactory("fuzzy.taylor_lp") or '
        'pyomo_fuzzy.solve, or make the model crisp with TransformationFactory("fuzzy.rank").'
    ),
}


def _worth(held: FuzzyNumber | Definition) -> FuzzyNumber | float:
    """Return the fuzzy number, or the infinity for no limit, that an entry's contents stand for.

    A `Definition` holds that infinity, or an expression in other entries, which is evaluated now.
    """
    if not isinstance(held, Definition):
        return held
    return held.expression if held.is_infinite else _number_of(held.expression)


def _worth_of(entry: Any) -> FuzzyNumber | float:
    """Return the fuzzy number, or the infinity, that an entry now stands for."""
    definition = definition_of(entry)
    return entry.number if definition is None else _worth(definition)


class _NoTruth(FuzzyEvaluationError, PyomoException):
    """The error for fuzzy data in an `if`. Code that expects Pyomo's error for that still works."""


def _no_truth(expression: Any) -> NoReturn:
    """Raise, because Python wants fuzzy data to be true or false, as in an `if` or in `min`."""
    raise _NoTruth(
        f"`{expression}` is fuzzy, so it is neither true nor false and cannot stand in an `if`, "
        "or in min or max. Test a crisp figure instead, such as fuzzy_value(p).rank() or "
        "fuzzy_value(p).support."
    ) from None


def _explain_comparison(relation: Any) -> None:
    """Raise this package's error for a comparison that is undecided because its data are fuzzy."""
    if not relation.is_potentially_variable() and nodes.leaves(relation, nodes.FUZZY, True):
        _no_truth(relation)


class FuzzyParamData(FuzzyEntry):
    """One entry of a `FuzzyParam`.

    Evaluating it raises. If it gave its mode, a model whose transformation was forgotten would
    solve without complaint on every solver.

    Attributes:
        number: The fuzzy number that the entry holds.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pf.FuzzyParam(["Jan", "Feb"], initialize=(80, 100, 140))
        >>> m.demand["Feb"].set_value((90, 120, 150))
        >>> m.demand["Feb"].number.support
        (90.0, 150.0)
    """

    __slots__ = ()

    __bool__ = _no_truth

    @property
    def number(self) -> FuzzyNumber:
        """The fuzzy number that the entry holds."""
        held = internals.stored(self)
        if held is None:
            raise FuzzyDataError(
                f"{self.name} has no value. Give it one with initialize=, default= or set_value."
            )
        number = _worth(held)
        if isinstance(number, float):
            raise FuzzyDataError(
                f"{self.name} is {number}, which means no limit and is not a fuzzy number. "
                "pyo.value gives it."
            )
        return number

    def set_value(self, value: ParamValue, idx: Any = NOTSET) -> None:
        """Replace the entry's number. The next run sees it.

        Args:
            value: A fuzzy number, a triple, a quadruple, a plain number, infinity, or an expression
                in other entries. A bare entry is copied.
            idx: Not used. Pyomo passes it.
        """
        owner = self.parent_component()
        internals.store(self, owner.convert(self.index(), owner.assigned(self.index(), value)))

    def __call__(self, exception: bool = True) -> float | None:
        """Refuse to give a single value, with advice that suits the part of Pyomo that asks.

        Args:
            exception: Whether to raise. If False, the result is None.

        Returns:
            The infinity of an entry that means no limit; or a stand-in where Pyomo only prints,
            warns or checks units.
        """
        if (definition := definition_of(self)) and definition.is_infinite:
            return definition.expression
        asker = internals.asker()
        if asker is Asker.BOUND_CHECK:
            return math.nan
        if asker in (Asker.PPRINT, Asker.UNIT_CHECK):  # neither has a bearing on a solve
            return self.number.rank()
        if not exception:
            return None
        reason = _NO_SINGLE_VALUE[asker].format(name=self.name)
        raise FuzzyEvaluationError(f"{self.name} is fuzzy, and {reason}")

    def __float__(self) -> float:
        return self()  # type: ignore[return-value]  # only exception=False gives None


@ModelComponentFactory.register("Fuzzy data of a model.")
class FuzzyParam(internals.ConvertingParam):
    """Fuzzy data, declared and used in a model's expressions as a mutable `Param` is.

    A value is a fuzzy number, a triple (low, mode, high), a quadruple (a, b, c, d) or a plain
    number. Each entry is one quantity, wherever in the model it occurs. A value may also be an
    expression in other entries, which the entry then stands for, or infinity for no limit.

    Args:
        *sets: The index sets, if any.
        initialize: One value for every index; a dict or a rule; a pandas Series or DataFrame;
            or a list or array of values in the order of the index.
        default: The value of each entry that is not given one.
        form: `"lr"` reads a triple as (mode, left spread, right spread).
        **keywords: `doc`, `name` and `units`, as for `Param`; `within`, a set that must hold both
            ends of each support; and `validate`, a rule for the fuzzy number or for each end.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 5))
        >>> m.x = pyo.Var(bounds=(4, 10))
        >>> m.cost = pyo.Objective(expr=m.price * m.x)
        >>> round(pf.solve(m).ranked_objective, 6)  # 4 × (1 + 2·2 + 5)/4
        10.0
    """

    entry_class = FuzzyParamData
    _within = None  # a pickled model may have its `within=` here, and not in `domain`
    _everywhere = None  # the one value that `initialize=` gave to every index

    def __new__(cls, *sets: Any, **keywords: Any) -> Any:
        """Make the scalar or the indexed subclass, by whether index sets are given."""
        if cls is FuzzyParam:
            scalar = not sets or (sets[0] is UnindexedComponent_set and len(sets) == 1)
            cls = ScalarFuzzyParam if scalar else IndexedFuzzyParam
        return super().__new__(cls)

    def __init__(
        self,
        *sets: Any,
        initialize: ParamValue | ParamValues | None = None,
        default: ParamValue | ParamValues | None = None,
        form: Literal["triangular", "lr"] = "triangular",
        **keywords: Any,
    ) -> None:
        """Declare a mutable `Param` over `sets`, whose entries will be fuzzy numbers.

        `initialize` and `default` are as for `Param`, but a triple, a table or another `FuzzyParam`
        is held back until construction. `form` says whether a triple is (low, mode, high) or, for
        "lr", (mode, left spread, right spread). Other `keywords` go to `Param`.
        """
        if form not in ("triangular", "lr"):
            raise OptionError(f'form must be "triangular" or "lr", not {form!r}.')
        within = keywords.pop("domain", keywords.pop("within", None))
        self.form = form
        # Held back until construction: Param would spread a triple over the index, and an
        # error can name the parameter only once it has a name.
        self._held: dict[str, Any] = {}
        for key, value in (("initialize", initialize), ("default", default)):
            is_copy = key == "initialize" and isinstance(value, FuzzyParam)
            if is_copy or _is_one_number(value) or _is_table(value):
                self._held[key] = value
            elif value is not None:
                keywords[key] = value
        keywords.update(mutable=True, ctype=FuzzyParam)
        Param.__init__(self, *sets, within=AnyValue if within is None else within, **keywords)

    def convert(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        """Convert a value to what the entry at `index` would hold, without storing it.

        Args:
            index: The entry's index; None for a scalar.
            value: Anything that `set_value` takes.

        Returns:
            A fuzzy number that lies in `within=`, or the definition for an expression or infinity.
        """
        try:
            held = self._as_held(index, value)
            domain = self.domain if self._within is None else self._within
            if domain is not AnyValue:
                number = _worth(held)
                ends = number.support if isinstance(number, FuzzyNumber) else (number,)
                if not all(np.nan_to_num(end).item() in domain for end in ends):
                    raise FuzzyDataError(f"the support of {number!r} is not within {domain}.")
            return held
        except FuzzyDataError as error:
            raise self._at(index, error) from None

    def assigned(self, index: Any, value: Any) -> Any:
        """Return what assigning `value` stores: a bare entry is copied, as it is in a `Param`.

        Args:
            index: The index assigned to; None for a scalar.
            value: Anything that `set_value` takes.

        Returns:
            The entry's number in this parameter's units, or any other `value` as it is.
        """
        if not isinstance(value, FuzzyParamData):
            return value
        return _worth_of(value) if self.is_reference() else self._copy_of(index, value)

    def _copy_of(self, index: Any, entry: Any) -> FuzzyNumber | float:
        """Return the number of `entry` in this parameter's units, to be stored at `index`.

        An entry that is assigned to itself needs no conversion. The result is inf for no limit.
        """
        itself = entry is internals.existing_entry(self, index)
        return _worth_of(entry) if itself else _worth(self._as_held(index, entry))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, self.assigned(index, value))

    def _as_held(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        """Convert `value` to what the entry at `index` is to hold, without checking `within=`.

        That is a fuzzy number, or a `Definition` for an infinity or an expression in other entries.
        """
        if hasattr(value, "is_expression_type") and value.is_numeric_type():
            value = _derive(value, self, internals.existing_entry(self, index))
        if type(value) is Definition:
            return value
        if value is None:
            raise FuzzyDataError('The value must be a number, not None. No limit is float("inf").')
        if isinstance(value, Real) and math.isinf(value):
            return Definition(float(value))
        return _as_number(value, self.form)

    def check(self, index: Any, held: FuzzyNumber | Definition) -> None:
        """Raise if what an entry holds fails the `validate=` rule.

        Args:
            index: The entry's index; None for a scalar.
            held: What `convert` gave for it.
        """
        if rule := internals.validation_rule(self, index):
            try:
                _require_valid(_worth(held), rule)
            except FuzzyDataError as error:
                raise self._at(index, error) from None

    def _at(self, index: Any, error: FuzzyDataError) -> FuzzyDataError:
        """Return `error` with the name of the entry at `index` before its message."""
        parts = index if isinstance(index, tuple) else (index,)
        suffix = "" if index is None else f"[{','.join(map(str, parts))}]"
        return FuzzyDataError(f"{self.name}{suffix}: {error}")

    def value_for_new_index(self) -> Any:
        """Give the value for an index that joined its set after construction.

        Returns:
            The one value that `initialize=` gave to every index, or None.
        """
        return self._everywhere

    def construct(self, data: Any = None) -> None:
        """Build the entries. Pyomo calls this. On bad data, the parameter leaves its block.

        Args:
            data: Values by index that a `DataPortal` loaded. They override `initialize=`.
        """
        if self.is_constructed():
            return
        given = self._held.get("initialize")
        try:
            internals.construct_implicit_sets(self)
            if isinstance(given, FuzzyParam):
                given = self._copied(given)
            if "default" in self._held:
                self.set_default(self._held["default"])
            super().construct()
            for index, value in self._given_values(given, data).items():
                self[index] = value
        except FuzzyDataError:
            if self.parent_block() is not None:  # Pyomo would leave it there, half built
                self.parent_block().del_component(self)
            raise
        if self.is_indexed() and _is_one_value(given) and self.default() is Param.NoValue:
            self._everywhere = given
        self._held = {}

    def _copied(self, source: FuzzyParam) -> Any:
        """The numbers of another parameter in this one's units, as quantities of their own."""
        if not source.is_indexed():
            return self._copy_of(None, source)
        return {index: self._copy_of(index, entry) for index, entry in source.items()}

    def _given_values(self, given: Any, data: Any = None) -> Mapping[Any, Any]:
        """Return a value by index from `given`, overridden by a `DataPortal`'s `data`.

        `given` is one number for all indices, a dict, a list, an array, a pandas object or None.
        """
        index = self.index_set()
        try:
            if given is None:
                values = {}
            elif isinstance(given, dict) and not _is_one_number(given):
                values = given
            elif self.is_indexed():
                values = _by_index(given, index, self.form)
            else:
                values = {None: given}
            return values | _loaded(data or {}, index)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{self.name}: {error}") from None

    def set_default(self, val: ParamValue | ParamValues) -> None:
        """Set the value of the entries that are not given one.

        Args:
            val: One value, or a dict or a rule that gives one for each index.
        """
        if is_pandas(val) and self.is_indexed():  # three rows would pass for one number
            raise FuzzyDataError(f"{self.name}: default= takes one value. Use initialize=.")
        is_per_index = callable(val) or (isinstance(val, Mapping) and not _is_one_number(val))
        super().set_default(val if is_per_index else self.convert(None, val))

    def store_values(self, new_values: Any, check: bool = True) -> None:
        """Set many entries. All values are converted before any is stored.

        Args:
            new_values: A mapping or a table with a value for each index, or one value for all.
            check: Not used: values are always checked.
        """
        if _is_table(new_values):
            new_values = self._given_values(new_values)
        elif not hasattr(new_values, "items") or _is_one_number(new_values):
            new_values = dict.fromkeys(self.index_set(), new_values)
        held = {index: self._as_owner_converts(index, value) for index, value in new_values.items()}
        for index, value in held.items():
            self[index] = value

    def _as_owner_converts(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        """Convert `value` for the entry at `index`, without storing it.

        The `form` and `within=` that apply are those of the entry's owner, which in a `Reference`
        is another parameter.
        """
        value = self.assigned(index, value)
        if self.is_reference():
            return self[index].parent_component().convert(self[index].index(), value)
        return self.convert(index, value)

    def extract_values(self) -> dict[Any, FuzzyNumber | float]:
        """Collect the value of every entry.

        Returns:
            Each index with its fuzzy number, or with the infinity that means no limit.
        """
        return {index: _worth_of(entry) for index, entry in self.items()}

    def extract_values_sparse(self) -> dict[Any, FuzzyNumber | float]:
        """Collect the values of the entries that exist, without making any from the default.

        Returns:
            Each such index with its fuzzy number, or with the infinity that means no limit.
        """
        return {index: _worth_of(entry) for index, entry in self.sparse_items()}


class ScalarFuzzyParam(FuzzyParamData, FuzzyParam):
    """A `FuzzyParam` with no index.

    `FuzzyParam()` makes one, and it is its own only entry.

    Attributes:
        number: The fuzzy number that it holds.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 5))
        >>> isinstance(m.price, pf.ScalarFuzzyParam), m.price.number.rank()
        (True, 2.5)
    """

    def __init__(self, *sets: Any, **keywords: Any) -> None:
        internals.start_scalar(self)
        FuzzyParam.__init__(self, *sets, **keywords)


class IndexedFuzzyParam(FuzzyParam):
    """A `FuzzyParam` with an entry for each index.

    `FuzzyParam(*sets)` makes one.

    Args:
        *sets: The index sets.
        **keywords: As for `FuzzyParam`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.cost = pf.FuzzyParam(["coal", "gas"], initialize=[(1, 2, 3), (2, 4, 8)])
        >>> isinstance(m.cost, pf.IndexedFuzzyParam), m.cost["gas"].number.rank()
        (True, 4.5)
    """


def _is_one_number(value: Any) -> bool:
    """Whether `value` is a triple, a quadruple or a stored number, which `Param` would spread."""
    if is_record(value):
        return True
    listed = isinstance(value, (tuple, list)) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) in (3, 4) and all(isinstance(entry, Real) for entry in value)


def _is_one_value(value: Any) -> bool:
    """Whether `value` is meant for every index alike."""
    return _is_one_number(value) or isinstance(value, (FuzzyNumber, Real))


def _is_table(value: Any) -> bool:
    """Whether `value` holds one number per index, in a form that `_by_index` reads."""
    return isinstance(value, (tuple, list, np.ndarray)) or is_pandas(value)


def _as_number(value: Any, form: str) -> FuzzyNumber:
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


def _by_index(table: Any, index: Any, form: str) -> dict[Any, Any]:
    """Match a table to the members of the set `index`: pandas by label, the rest by position.

    One fuzzy or plain number goes to every member. `form` says how a triple in a pandas object is
    read: "triangular" or "lr".
    """
    if is_pandas(table):
        return _by_label(table, index, form)
    keys = list(index)
    if _is_one_value(table) or getattr(table, "ndim", None) == 0:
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
            numbers[key] = _as_number(value, form)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"at {key!r}: {error}") from None
    return numbers


def _loaded(data: Mapping[Any, Any], index: Any) -> dict[Any, Any]:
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


def _derive(expression: Any, param: Any, entry: Any) -> Definition | FuzzyNumber | float:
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
    number = _number_of(expression)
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


def _number_of(expression: Any) -> FuzzyNumber:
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


def _require_valid(value: FuzzyNumber | float, rule: Callable[[Any], Any]) -> None:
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


internals.on_undecided_comparison(_explain_comparison)
internals.exempt_from_unit_check(FuzzyParam)
internals.exempt_from_discretisation(FuzzyParam)
internals.allow_in_disjuncts(FuzzyParam)
