"""`FuzzyParam`: a mutable `Param` whose entries are fuzzy numbers.

A comparison of fuzzy data where Python wants true or false, as in an `if` or in `min`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NoReturn

from pyomo.common.errors import PyomoException
from pyomo.common.modeling import NOTSET
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.param import Param
from pyomo.core.base.set import Any as AnyValue

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyEvaluationError, OptionError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.internals import Asker
from pyomo_fuzzy.modeling.nodes import Definition, FuzzyEntry, definition_of
from pyomo_fuzzy.modeling.param_values import (
    as_number,
    by_index,
    derive,
    is_one_number,
    is_one_value,
    is_table,
    loaded,
    number_of,
    require_valid,
    require_within,
)
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.tables.frames import is_pandas

_FORMS = ("triangular", "lr")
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
    """The fuzzy number, or the infinity, that an entry's contents now come to."""
    if not isinstance(held, Definition):
        return held
    return held.expression if held.is_infinite else number_of(held.expression)


def _worth_of(entry: Any) -> FuzzyNumber | float:
    definition = definition_of(entry)
    return entry.number if definition is None else _worth(definition)


class _NoTruth(FuzzyEvaluationError, PyomoException):
    """It is also what Pyomo raises for a comparison, so code that expects that still works."""


def no_truth(expression: Any) -> NoReturn:
    raise _NoTruth(
        f"`{expression}` is fuzzy, so it is neither true nor false and cannot stand in an `if`, "
        "or in min or max. Test a crisp figure instead, such as fuzzy_value(p).rank() or "
        "fuzzy_value(p).support."
    ) from None


def _explain(relation: Any) -> None:
    if not relation.is_potentially_variable() and nodes.leaves(relation, nodes.FUZZY, True):
        no_truth(relation)


internals.on_undecided_comparison(_explain)


class FuzzyParamData(FuzzyEntry):
    """One entry of a `FuzzyParam`.

    Evaluating it raises. If it gave its mode, a model whose transformation was forgotten would
    solve without complaint on every solver.
    """

    __slots__ = ()

    __bool__ = no_truth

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

    def set_value(self, value: Any, idx: Any = NOTSET) -> None:
        """Replace the entry's number. The next run sees it."""
        owner = self.parent_component()
        internals.store(self, owner.convert(self.index(), owner.assigned(self.index(), value)))

    def __call__(self, exception: Any = True) -> Any:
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
        return self()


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
    """

    entry_class = FuzzyParamData
    _within = None  # a pickled model may have its `within=` here, and not in `domain`
    _everywhere = None  # the one value that `initialize=` gave to every index

    def __new__(cls, *sets: Any, **keywords: Any) -> Any:
        if cls is FuzzyParam:
            scalar = not sets or (sets[0] is UnindexedComponent_set and len(sets) == 1)
            cls = ScalarFuzzyParam if scalar else IndexedFuzzyParam
        return super().__new__(cls)

    def __init__(
        self,
        *sets: Any,
        initialize: Any = None,
        default: Any = None,
        form: str = "triangular",
        **keywords: Any,
    ) -> None:
        if form not in _FORMS:
            raise OptionError(f'form must be "triangular" or "lr", not {form!r}.')
        within = keywords.pop("domain", keywords.pop("within", None))
        self.form = form
        # Held back until construction: Param would spread a triple over the index, and an
        # error can name the parameter only once it has a name.
        self._held = {}
        for key, value in (("initialize", initialize), ("default", default)):
            is_copy = key == "initialize" and isinstance(value, FuzzyParam)
            if is_copy or is_one_number(value) or is_table(value):
                self._held[key] = value
            elif value is not None:
                keywords[key] = value
        keywords.update(
            mutable=True, ctype=FuzzyParam, within=AnyValue if within is None else within
        )
        Param.__init__(self, *sets, **keywords)

    def convert(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        """`value` as what the entry at `index` would hold."""
        try:
            held = self._as_held(index, value)
            domain = self.domain if self._within is None else self._within
            if domain is not AnyValue:
                require_within(_worth(held), domain)
            return held
        except FuzzyDataError as error:
            raise self._at(index, error) from None

    def assigned(self, index: Any, value: Any) -> Any:
        """`value`, or a copy of its number if it is a bare entry: assigning copies, as in Param."""
        if not isinstance(value, FuzzyParamData):
            return value
        return _worth_of(value) if self.is_reference() else self._copy_of(index, value)

    def _copy_of(self, index: Any, entry: Any) -> FuzzyNumber | float:
        """The entry's number in this parameter's units."""
        itself = entry is internals.existing_entry(self, index)
        return _worth_of(entry) if itself else _worth(self._as_held(index, entry))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, self.assigned(index, value))

    def _as_held(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        if hasattr(value, "is_expression_type") and value.is_numeric_type():
            value = derive(value, self, internals.existing_entry(self, index))
        if type(value) is Definition:
            return value
        if value is None:
            raise FuzzyDataError('The value must be a number, not None. No limit is float("inf").')
        if isinstance(value, Real) and math.isinf(value):
            return Definition(float(value))
        return as_number(value, self.form)

    def check(self, index: Any, held: FuzzyNumber | Definition) -> None:
        if rule := internals.validation_rule(self, index):
            try:
                require_valid(_worth(held), rule)
            except FuzzyDataError as error:
                raise self._at(index, error) from None

    def _at(self, index: Any, error: FuzzyDataError) -> FuzzyDataError:
        parts = index if isinstance(index, tuple) else (index,)
        suffix = "" if index is None else f"[{','.join(map(str, parts))}]"
        return FuzzyDataError(f"{self.name}{suffix}: {error}")

    def value_for_new_index(self) -> Any:
        return self._everywhere

    def construct(self, data: Any = None) -> None:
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
        has_default = self.default() is not Param.NoValue
        if self.is_indexed() and is_one_value(given) and not has_default:
            self._everywhere = given
        self._held = {}

    def _copied(self, source: FuzzyParam) -> Any:
        """The numbers of another parameter in this one's units, as quantities of their own."""
        if not source.is_indexed():
            return self._copy_of(None, source)
        return {index: self._copy_of(index, entry) for index, entry in source.items()}

    def _given_values(self, given: Any, data: Any = None) -> Mapping[Any, Any]:
        """The entries of a number or a table, overridden by those that a DataPortal loaded."""
        index = self.index_set()
        try:
            if given is None:
                values = {}
            elif isinstance(given, dict) and not is_one_number(given):
                values = given
            elif self.is_indexed():
                values = by_index(given, index, self.form)
            else:
                values = {None: given}
            return values | loaded(data or {}, index)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{self.name}: {error}") from None

    def set_default(self, val: Any) -> None:
        if is_pandas(val) and self.is_indexed():  # three rows would pass for one number
            raise FuzzyDataError(f"{self.name}: default= takes one value. Use initialize=.")
        by_index = isinstance(val, Mapping) and not is_one_number(val)
        unconverted = callable(val) or by_index
        super().set_default(val if unconverted else self.convert(None, val))

    def store_values(self, new_values: Any, check: bool = True) -> None:
        """Set many entries, from a mapping or a table, or to one value."""
        if is_table(new_values):
            new_values = self._given_values(new_values)
        elif not hasattr(new_values, "items") or is_one_number(new_values):
            new_values = dict.fromkeys(self.index_set(), new_values)
        held = {index: self._as_owner_converts(index, value) for index, value in new_values.items()}
        for index, value in held.items():
            self[index] = value

    def _as_owner_converts(self, index: Any, value: Any) -> FuzzyNumber | Definition:
        """The entries of a `Reference` follow the form and the domain of their own parameters."""
        value = self.assigned(index, value)
        if self.is_reference():
            return self[index].parent_component().convert(self[index].index(), value)
        return self.convert(index, value)

    def extract_values(self) -> dict[Any, Any]:
        """Each index with its fuzzy number, or with the infinity that means no limit."""
        return {index: _worth_of(entry) for index, entry in self.items()}

    def extract_values_sparse(self) -> dict[Any, Any]:
        return {index: _worth_of(entry) for index, entry in self.sparse_items()}


class ScalarFuzzyParam(FuzzyParamData, FuzzyParam):
    """A `FuzzyParam` with no index."""

    def __init__(self, *sets: Any, **keywords: Any) -> None:
        internals.start_scalar(self)
        FuzzyParam.__init__(self, *sets, **keywords)


class IndexedFuzzyParam(FuzzyParam):
    """A `FuzzyParam` with an entry for each index."""

    pass


internals.exempt_from_unit_check(FuzzyParam)
internals.exempt_from_discretisation(FuzzyParam)
internals.allow_in_disjuncts(FuzzyParam)
