"""What `FuzzyParam(initialize=...)` accepts beyond what `Param` does."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import frames
from pyomo_fuzzy.io.cells import from_text
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.tabulated import from_record, is_record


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
    return isinstance(value, (tuple, list, np.ndarray)) or frames.is_pandas(value)


def as_number(value: Any, form: str) -> FuzzyNumber:
    """As `as_fuzzy`, and from text such as "(1, 2, 3)", a row of a DataFrame or stored JSON."""
    if is_record(value):
        return from_record(value)
    if isinstance(value, str):
        return from_text(value, form)
    if isinstance(value, (tuple, list)):
        value = [_plain(part) if hasattr(part, "is_expression_type") else part for part in value]
    return frames.from_row(value, form) if frames.is_pandas(value) else as_fuzzy(value, form)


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
    """A value for each member of the set `index`: pandas by label, the rest by position."""
    if frames.is_pandas(table):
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
    """One row per index. The right count is not enough: a transposed array has that too."""
    if array.shape[:-1] in (sizes, (count,)) and array.shape[-1] in (3, 4):
        return np.asanyarray(array).reshape(count, array.shape[-1])
    if array.dtype == object and array.shape == sizes:
        return array.ravel()
    raise FuzzyDataError(
        f"the array has shape {array.shape}. It needs {(*sizes, 3)} or {(*sizes, 4)}: an axis "
        "for each index set, in their order, and a last axis for the number."
    )


def _by_label(table: Any, index: Any, form: str) -> dict[Any, FuzzyNumber]:
    keys, values, form = frames.entries(table, index.dimen, form)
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
    """Pyomo calls a set that was given as a `range` unordered."""
    return all(type(member) is int for member in members) and members == sorted(members)
