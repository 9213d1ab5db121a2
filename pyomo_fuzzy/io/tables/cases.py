"""A long table, with a row for each of low, base and high, and a column that says which."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import forms
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import symbol
from pyomo_fuzzy.io.grid import Row, as_text, quoted
from pyomo_fuzzy.io.tables.layout import Field, Layout
from pyomo_fuzzy.numbers.base import FuzzyNumber

Figure = tuple[int, float, bool]
"""The row of a plain number, its value, and whether it was written as a percentage."""


def case_column(headers: Sequence[str], rows: Sequence[Row], taken: Sequence[int]) -> int | None:
    """The column, if any, whose cells are the words for the parts of a number."""
    for column in (k for k in range(len(headers)) if k not in taken):
        if names.of_cases([text.casefold() for row in rows if (text := as_text(row.at(column)))]):
            return column
    return None


def add(
    figures: dict[Any, dict[str, Figure]], key: Any, field: Field, row: Row, value: Any
) -> None:
    """Take in one plain number. The row's `key` ends with its case."""
    *labels, case = key if isinstance(key, tuple) else (key,)
    cases = figures.setdefault(field.key(labels[0] if len(labels) == 1 else tuple(labels)), {})
    cases[str(case).casefold()] = row.number, value, symbol(row.at(field.columns[0])) == "%"


def folded(
    layout: Layout, figures: dict[Any, dict[str, Figure]], form: str | None
) -> dict[Any, FuzzyNumber]:
    """One number for each key, from its figure in each case."""
    assert layout.case is not None
    firsts: dict[str, int] = {}
    for cases in figures.values():
        for case, (row, _, _) in cases.items():
            firsts.setdefault(case, row)
    words, table = list(firsts), {}
    if (quantity := names.of_cases(words)) is None:
        problem = f"{names.listing(range(len(words))[:8], words)} are not low, mode and high."
        raise layout.fault(max(firsts.values()), [layout.case], problem)
    order, form = names.arrange(quantity, words, form)
    if left := [k for k in range(len(words)) if k not in order]:
        skipped, read = names.listing(left, words), names.listing(order, words)
        layout.doubt(f"the rows for {skipped} are skipped. Only those for {read} are read.")
    for key, cases in figures.items():
        row = min(row for row, _, _ in cases.values())
        for lacking in (words[k] for k in order if words[k] not in cases):
            raise layout.fault(row, [layout.case], f"{key!r} has no row for {quoted(lacking)}.")
        _, values, percentages = map(list, zip(*(cases[words[k]] for k in order), strict=True))
        try:
            table[key] = forms.number(values, percentages, form)
        except FuzzyDataError as error:
            raise layout.fault(row, [layout.case], f"for {key!r}, {error}") from None
    return table
