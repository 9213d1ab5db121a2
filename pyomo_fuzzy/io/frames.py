"""Fuzzy numbers from pandas objects, without importing pandas."""

from __future__ import annotations

import sys
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import forms
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy


def is_pandas(value: Any) -> bool:
    """Whether `value` is a Series or a DataFrame, which takes pandas to be imported already."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def from_row(row: Any, form: str) -> FuzzyNumber:
    """The number in a Series labelled like a table's columns, or in a DataFrame of one row."""
    if row.ndim == 2:
        if len(row) != 1:
            raise FuzzyDataError(f"a DataFrame of {len(row)} rows was given for one number.")
        row = row.iloc[0]
    columns, form = _columns(row.index, form)
    values = row.iloc[list(columns)].tolist()
    return as_fuzzy(forms.plain(values, form), forms.plain_form(form))


def entries(table: Any, dimensions: int | None, form: str) -> tuple[list[Any], list[Any], str]:
    """The labels of a Series or DataFrame, the value of each, and the form to read them in.

    If the parameter has more `dimensions` than the rows have levels, the columns supply the rest.
    """
    keys = table.index.tolist()
    if table.ndim == 1:
        return keys, table.tolist(), form
    is_matrix = dimensions == table.index.nlevels + table.columns.nlevels
    if is_matrix and all(each.is_fallback for each in names.quantities(_headers(table.columns))):
        pairs = [(*_parts(row), *_parts(column)) for row in keys for column in table.columns]
        return pairs, table.to_numpy(dtype=object).ravel().tolist(), form
    columns, form = _columns(table.columns, form)
    rows = table.iloc[:, list(columns)].to_numpy(dtype=object).tolist()
    return keys, [forms.plain(row, form) for row in rows], forms.plain_form(form)


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _headers(labels: Any) -> list[str]:
    return [" ".join(map(str, _parts(label))) for label in labels]


def _columns(labels: Any, form: str) -> tuple[tuple[int, ...], str]:
    """The positions that hold the number: by name if the names are known, else all, in order."""
    headers = _headers(labels)
    found = names.foremost(names.quantities(headers))
    if len(found) == 1:
        # "triangular" is also what a parameter has by default, so it does not overrule names.
        return names.arrange(found[0], headers, form if form == "lr" else None)
    if found:
        options = " or ".join(names.listing(each.columns, headers) for each in found[:6])
        raise FuzzyDataError(f"more than one set of columns fits: {options}. Select one set.")
    if len(headers) not in (1, 3, 4):
        shown = names.listing(range(min(len(headers), 20)), headers)
        raise FuzzyDataError(
            f"{shown} are not the columns of a fuzzy number. Select one, three or four of them, "
            'as in frame[["low", "mode", "high"]], with the labels in the index (set_index).'
        )
    return tuple(range(len(headers))), form
