"""Fuzzy numbers from pandas objects, without importing pandas."""

import sys
from functools import reduce
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import plain, plain_form, settled
from pyomo_fuzzy.tables.columns import doubt_of, possible_ends
from pyomo_fuzzy.tables.grid import TOP_ROWS, Row, warn
from pyomo_fuzzy.tables.headers import part_of


def is_pandas(value: Any) -> bool:
    """Whether `value` is a Series or a DataFrame, which takes pandas to be imported already."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def from_row(row: Any, form: str) -> FuzzyNumber:
    """Return the fuzzy number in a Series labelled like low, mode and high, or a one-row DataFrame.

    `form` is the parameter's: "triangular" for corners, or "lr" for a mode and spreads.
    """
    if row.ndim == 2:
        if len(row) != 1:
            raise FuzzyDataError(f"a DataFrame of {len(row)} rows was given for one number.")
        row = row.iloc[0]
    columns, form = _columns(row, form)
    values = row.iloc[list(columns)].tolist()
    return as_fuzzy(plain(values, settled(form, values)), plain_form(form))


def entries(table: Any, dimensions: int | None, form: str) -> tuple[list[Any], list[Any], str]:
    """Return the labels of a Series or DataFrame, the value of each, and the form to read them in.

    A form is "triangular" for corners, or "lr" for a mode and spreads; `form` is the parameter's
    own. `dimensions` is that of the parameter's index. If it has more than the rows have levels,
    the columns supply the rest.
    """
    table = _unstacked(table, dimensions)
    keys = table.index.tolist()
    if table.ndim == 1:
        return keys, table.tolist(), form
    is_matrix = dimensions == table.index.nlevels + table.columns.nlevels
    if is_matrix and all(
        each.may_be_scenarios for each in names.quantities(_headers(table.columns))
    ):
        pairs = [(*_parts(row), *_parts(column)) for row in keys for column in table.columns]
        return pairs, table.to_numpy(dtype=object).ravel().tolist(), form
    columns, form = _columns(table, form)
    rows = table.iloc[:, list(columns)].to_numpy(dtype=object).tolist()
    form = reduce(settled, rows, form)
    return keys, [plain(row, form) for row in rows], plain_form(form)


def _unstacked(table: Any, dimensions: int | None) -> Any:
    """Pivot a long table, with a row for each of low, base and high, to a column for each.

    Any other table is returned as it is. `dimensions` is that of the parameter's index.
    """
    if table.ndim == 2 and table.shape[1] == 2 and not table.index.is_unique:
        cases = [name for name in table.columns if names.of_cases(_words(table[name]))]
        table = table.set_index(cases[0], append=True) if cases else table
    has_one_column = table.ndim == 1 or table.shape[1] == 1
    if not has_one_column or table.index.nlevels - 1 != dimensions:
        return table
    for level in range(table.index.nlevels):
        if not (read := names.of_cases(words := _words(table.index.get_level_values(level)))):
            continue
        others = [k for k in range(table.index.nlevels) if k != level]
        labels = table.index.from_arrays([*map(table.index.get_level_values, others), words])
        if not labels.is_unique:
            break
        every = list(dict.fromkeys(words))
        if left := [k for k in range(len(every)) if k not in read.columns]:
            warn(f"the rows for {names.listing(left, every)} are skipped, as no ends or mode.")
        column = table if table.ndim == 1 else table.iloc[:, 0]
        return column.set_axis(labels).unstack()[[every[k] for k in read.columns]]
    return table


def _words(cells: Any) -> list[str]:
    return [str(cell).casefold() for cell in cells]


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _headers(labels: Any) -> list[str]:
    return [" ".join(map(str, _parts(label))) for label in labels]


def _columns(table: Any, form: str) -> tuple[tuple[int, ...], str]:
    """Return the positions of the columns that hold the fuzzy number, and the form to read them in.

    They are chosen by name if the names are known, and else all are taken in order. `table` is a
    DataFrame, or a Series that is one row. `form` is the parameter's, "triangular" or "lr", and the
    headers may show another, such as "interval" or "±".
    """
    headers = _headers(table.axes[-1])
    sets = names.foremost(names.quantities(headers))
    if len(sets) == 1:
        if len(headers) > len(sets[0].columns):
            _warn_of_other_ends(sets[0], headers, table)
        # "triangular" is also what a parameter has by default, so it does not overrule names.
        return names.arrange(sets[0], headers, form if form == "lr" else None)
    if sets:
        options = " or ".join(names.listing(each.columns, headers) for each in sets[:6])
        raise FuzzyDataError(f"more than one set of columns fits: {options}. Select one set.")
    parts = list(map(part_of, headers))
    roles = [part.role for part in parts]
    if sorted(roles) == ["high", "low"] and parts[0][:2] == parts[1][:2] and form != "lr":
        return (roles.index("low"), roles.index("high")), "interval"
    is_misplaced = len(headers) > 1 and form != "lr" and names.misplaced_ends(headers)
    if len(headers) not in (1, 3, 4) or is_misplaced:
        shown = names.listing(range(min(len(headers), 20)), headers)
        raise FuzzyDataError(
            f"{shown} are not the columns of a fuzzy number. Select them from lowest to highest, "
            'as in frame[["low", "mode", "high"]], with the labels in the index (set_index).'
        )
    if len(headers) > 1 and form != "lr" and "spread" in roles:
        spread, shown = headers[roles.index("spread")], names.listing(range(len(headers)), headers)
        warn(f"{shown} are read in order as ends and a mode, but {spread!r} may be a spread.")
    return tuple(range(len(headers))), form


def _warn_of_other_ends(read: names.Quantity, headers: list[str], table: Any) -> None:
    """Warn of the columns of `table` that are not in the set `read`, but may be ends of it."""
    top = [table] if table.ndim == 1 else table.head(TOP_ROWS).to_numpy(dtype=object).tolist()
    rows = [Row(0, [str(cell) for cell in row]) for row in top]
    if ends := possible_ends(read, headers, rows):
        selection = f"frame[{names.listing(read.columns, headers)}]"
        warn(f"{doubt_of(read, ends, headers)} If that is right, pass {selection}.")
