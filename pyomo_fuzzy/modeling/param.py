"""`FuzzyParam`: a mutable `Param` whose entries are fuzzy numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.modeling import NOTSET
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.set import Any as AnyValue
from pyomo.core.expr import EqualityExpression, InequalityExpression

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyEvaluationError, OptionError
from pyomo_fuzzy.io.frames import is_pandas
from pyomo_fuzzy.modeling import initial_values, internals
from pyomo_fuzzy.numbers.base import FuzzyNumber

_FORMS = ("triangular", "lr")


def _no_truth(expression: Any) -> bool:
    raise FuzzyEvaluationError(
        f"`{expression}` is fuzzy, so it is neither true nor false and cannot stand in an `if`. "
        "Test a crisp figure instead, such as fuzzy_value(p).rank() or fuzzy_value(p).support."
    )


class _FuzzyInequality(InequalityExpression):
    __slots__ = ()
    __bool__ = _no_truth


class _FuzzyEquality(EqualityExpression):
    __slots__ = ()
    __bool__ = _no_truth


def _comparison(name: str) -> Callable[[Any, Any], Any]:
    """Pyomo's operator, except that a comparison of data alone explains itself in an `if`."""
    ours = {InequalityExpression: _FuzzyInequality, EqualityExpression: _FuzzyEquality}

    def compare(self: Any, other: Any) -> Any:
        relation = getattr(ParamData, name)(self, other)
        if type(relation) in ours and not relation.is_potentially_variable():
            relation.__class__ = ours[type(relation)]
        return relation

    return compare


def _lies_in(number: FuzzyNumber, domain: Any) -> bool:
    return all(np.nan_to_num(end).item() in domain for end in number.support)


class FuzzyParamData(ParamData):
    """One entry of a `FuzzyParam`.

    Evaluating it raises. If it gave its mode, a model whose transformation was forgotten would
    solve without complaint on every solver.
    """

    __slots__ = ()

    __lt__, __le__, __eq__, __ge__, __gt__ = map(
        _comparison, ["__lt__", "__le__", "__eq__", "__ge__", "__gt__"]
    )
    __hash__ = ParamData.__hash__
    __bool__ = _no_truth

    @property
    def number(self) -> FuzzyNumber:
        """The fuzzy number that the entry holds."""
        number = internals.stored(self)
        if number is None:
            raise FuzzyDataError(
                f"{self.name} has no value. Give it one with initialize=, default= or set_value."
            )
        return number

    def set_value(self, value: Any, idx: Any = NOTSET) -> None:
        """Replace the entry's number. The next run sees it."""
        index = self.index() if idx is NOTSET else idx
        internals.store(self, self.parent_component().convert(index, value), idx)

    def __call__(self, exception: Any = True) -> Any:
        if purpose := internals.asked_in_passing():
            return math.nan if purpose == "check" else self.number.rank()
        if not exception:
            return None
        raise FuzzyEvaluationError(
            f"{self.name} is fuzzy, and has no single value to give to a solver or a function. "
            "For a value, use fuzzy_value(expr), or a result's objective or ranked_objective. To "
            'solve, use TransformationFactory("fuzzy.taylor_lp") or pyomo_fuzzy.solve, or make the '
            'model crisp with TransformationFactory("fuzzy.rank").'
        )

    def __float__(self) -> float:
        return self()


@ModelComponentFactory.register("Fuzzy data of a model.")
class FuzzyParam(internals.ConvertingParam):
    """Fuzzy data, used wherever a mutable `Param` is.

    A value is a fuzzy number, a triple (low, mode, high), a quadruple (a, b, c, d) or a plain
    number. Each entry is one quantity, wherever in the model it occurs.

    Args:
        *sets: The index sets, if any.
        initialize: One value for every index; a dict or a rule; a pandas Series or DataFrame;
            or a list or array of values in the order of the index.
        default: The value of each entry that is not given one.
        form: `"lr"` reads a triple as (mode, left spread, right spread).
        **keywords: `doc`, `name` and `validate`, as for `Param`; and `within`, a set that must
            hold both ends of each support.
    """

    entry_class = FuzzyParamData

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
        if "units" in keywords:
            raise OptionError("FuzzyParam does not take units=.")
        self._within = keywords.pop("domain", keywords.pop("within", None))
        self.form = form
        # Held back until construction: Param would spread a triple over the index, and an
        # error can name the parameter only once it has a name.
        self._held = {}
        for key, value in (("initialize", initialize), ("default", default)):
            if initial_values.is_one_number(value) or initial_values.is_table(value):
                self._held[key] = value
            elif value is not None:
                keywords[key] = value
        keywords.update(mutable=True, ctype=FuzzyParam, within=AnyValue)
        Param.__init__(self, *sets, **keywords)

    def convert(self, index: Any, value: Any) -> FuzzyNumber:
        """`value` as the fuzzy number of the entry at `index`."""
        try:
            number = initial_values.as_number(value, self.form)
            if self._within is not None and not _lies_in(number, self._within):
                raise FuzzyDataError(f"the support of {number!r} is not within {self._within}.")
            return number
        except FuzzyDataError as error:
            parts = index if isinstance(index, tuple) else (index,)
            suffix = "" if index is None else f"[{','.join(map(str, parts))}]"
            raise FuzzyDataError(f"{self.name}{suffix}: {error}") from None

    def construct(self, data: Any = None) -> None:
        if self.is_constructed():
            return
        try:
            if "default" in self._held:
                self.set_default(self._held["default"])
            super().construct()
            for index, value in self._given_values(self._held.get("initialize"), data).items():
                self[index] = value
        except FuzzyDataError:
            if self.parent_block() is not None:  # Pyomo would leave it there, half built
                self.parent_block().del_component(self)
            raise
        self._held = {}

    def _given_values(self, given: Any, data: Any = None) -> Mapping[Any, Any]:
        """The entries of a number or a table, overridden by those that a DataPortal loaded."""
        index = self.index_set()
        try:
            if given is None:
                values = {}
            elif self.is_indexed():
                values = initial_values.by_index(given, index, self.form)
            else:
                values = {None: given}
            return values | initial_values.loaded(data or {}, index)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{self.name}: {error}") from None

    def set_default(self, val: Any) -> None:
        if is_pandas(val) and self.is_indexed():  # three rows would pass for one number
            raise FuzzyDataError(f"{self.name}: default= takes one value. Use initialize=.")
        unconverted = callable(val) or isinstance(val, Mapping)
        super().set_default(val if unconverted else self.convert(None, val))

    def store_values(self, new_values: Any, check: bool = True) -> None:
        """Set many entries, from a mapping or a table, or to one value."""
        if initial_values.is_table(new_values):
            new_values = self._given_values(new_values)
        elif not hasattr(new_values, "items"):
            new_values = dict.fromkeys(self.index_set(), new_values)
        numbers = {index: self.convert(index, value) for index, value in new_values.items()}
        for index, number in numbers.items():
            self[index] = number

    def extract_values(self) -> dict[Any, FuzzyNumber]:
        """Each index with its fuzzy number."""
        return {index: entry.number for index, entry in self.items()}

    def extract_values_sparse(self) -> dict[Any, FuzzyNumber]:
        return {index: entry.number for index, entry in self.sparse_items()}


class ScalarFuzzyParam(FuzzyParamData, FuzzyParam):
    def __init__(self, *sets: Any, **keywords: Any) -> None:
        internals.start_scalar(self)
        FuzzyParam.__init__(self, *sets, **keywords)


class IndexedFuzzyParam(FuzzyParam):
    pass
