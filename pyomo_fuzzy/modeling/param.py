"""`FuzzyParam`: a mutable `Param` whose entries are fuzzy numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import NOTSET
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.param import Param
from pyomo.core.base.set import Any as AnyValue
from pyomo.core.expr.numvalue import NumericValue

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyEvaluationError, OptionError
from pyomo_fuzzy.modeling import internals, nodes, param_values
from pyomo_fuzzy.modeling.internals import Asker
from pyomo_fuzzy.modeling.nodes import Definition, FuzzyEntry, definition_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.tables.frames import is_pandas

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
    return held.expression if held.is_infinite else param_values.number_of(held.expression)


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
            if is_copy or param_values.is_one_number(value) or param_values.is_table(value):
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
            value = param_values.derive(value, self, internals.existing_entry(self, index))
        if type(value) is Definition:
            return value
        if value is None:
            raise FuzzyDataError('The value must be a number, not None. No limit is float("inf").')
        if isinstance(value, Real) and math.isinf(value):
            return Definition(float(value))
        return param_values.as_number(value, self.form)

    def check(self, index: Any, held: FuzzyNumber | Definition) -> None:
        """Raise if what an entry holds fails the `validate=` rule.

        Args:
            index: The entry's index; None for a scalar.
            held: What `convert` gave for it.
        """
        if rule := internals.validation_rule(self, index):
            try:
                param_values.require_valid(_worth(held), rule)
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
        if (
            self.is_indexed()
            and param_values.is_one_value(given)
            and self.default() is Param.NoValue
        ):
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
            elif isinstance(given, dict) and not param_values.is_one_number(given):
                values = given
            elif self.is_indexed():
                values = param_values.by_index(given, index, self.form)
            else:
                values = {None: given}
            return values | param_values.loaded(data or {}, index)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{self.name}: {error}") from None

    def set_default(self, val: ParamValue | ParamValues) -> None:
        """Set the value of the entries that are not given one.

        Args:
            val: One value, or a dict or a rule that gives one for each index.
        """
        if is_pandas(val) and self.is_indexed():  # three rows would pass for one number
            raise FuzzyDataError(f"{self.name}: default= takes one value. Use initialize=.")
        is_per_index = callable(val) or (
            isinstance(val, Mapping) and not param_values.is_one_number(val)
        )
        super().set_default(val if is_per_index else self.convert(None, val))

    def store_values(self, new_values: Any, check: bool = True) -> None:
        """Set many entries. All values are converted before any is stored.

        Args:
            new_values: A mapping or a table with a value for each index, or one value for all.
            check: Not used: values are always checked.
        """
        if param_values.is_table(new_values):
            new_values = self._given_values(new_values)
        elif not hasattr(new_values, "items") or param_values.is_one_number(new_values):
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


internals.on_undecided_comparison(_explain_comparison)
internals.exempt_from_unit_check(FuzzyParam)
internals.exempt_from_discretisation(FuzzyParam)
internals.allow_in_disjuncts(FuzzyParam)
