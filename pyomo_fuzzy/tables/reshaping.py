"""An index that runs across the header, such as months with low, likely and high under each.

A long table, with a row for each of low, base and high, and a column that says which.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.tables import columns
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.body import typed
from pyomo_fuzzy.tables.cells import is_numeric, number, settled, symbol
from pyomo_fuzzy.tables.grid import AmbiguousTable, Row, as_text, quoted
from pyomo_fuzzy.tables.headers import Quantity
from pyomo_fuzzy.tables.layout import Doubts, Field, Layout, Request
from pyomo_fuzzy.tables.totals import is_summary_among

Figure = tuple[int, float, bool]
"""The row of a plain number, its value, and whether it was written as a percentage."""


def groups(
    headers: list[str], rows: list[Row], index: tuple[int, ...], request: Request, doubts: Doubts
) -> dict[int | str | None, Quantity]:
    """Each label in the header with its columns, or nothing if this is not such a header."""
    if isinstance(request.across, bool):
        found = _every_group(headers, rows, index, request.crisp, doubts)
    else:
        found = []
        for name in request.across:
            # Another label is no companion of this one, though North East starts with North.
            own = ["" if h != name and h in request.across else h for h in headers]
            each = columns.chosen(own, rows, replace(request, columns=name))
            if each is None:
                return {}
            found.append((name, each))
    labels: Sequence[int | str] = typed([name for name, _ in found])
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise FuzzyDataError(f"{repeated[0]!r} heads more than one set of columns. Rename one.")
    return {label: each for label, (_, each) in zip(labels, found, strict=True)}


def _every_group(
    headers: list[str], rows: list[Row], index: tuple[int, ...], crisp: bool, doubts: Doubts
) -> list[tuple[str, Quantity]]:
    numeric = {i for row in rows for i, cell in enumerate(row.cells) if is_numeric(cell)}
    others = [i for i, header in enumerate(headers) if header and i not in index]
    sets = [each for each in names.quantities(headers) if not each.is_lettered]
    # P10, P50 and P90 with no name may be the labels themselves.
    sets = [each for each in sets if each.name or each.note or not each.has_limits]
    if any(not each.name for each in sets) or max(numeric, default=0) >= len(headers):
        return []  # the labels are in the row above, or this row is a title
    if sets and crisp:
        raise AmbiguousTable("these columns hold fuzzy numbers. Leave out crisp=True.")
    in_sets = {column for each in sets for column in each.columns}
    if stray := [i for i in others if i not in in_sets and _is_part(headers[i])]:
        raise AmbiguousTable(
            f"{names.listing(stray, headers)} are not a full set such as low, mode and high, in "
            "one unit. Complete the set, or list the labels to read in across=."
        )
    found = [(names.as_written(each, headers), each) for each in sets]
    found = found or [(headers[i], Quantity((i,))) for i in others]
    labels = [label for label, _ in found]
    spellings = {tuple(names.words_of(label)) for label in labels} - {()}
    if longer := [x for x in labels if tuple(names.words_of(x)[:-1]) in spellings]:
        doubt = f"{longer[0]!r} is read as a label of its own. If it is a spread, head it with ±."
        doubts.append((doubt, UserWarning))
    lettered = [own for own in names.quantities(headers) if own.is_lettered and own.name]
    if not sets and sum(not names.names_things(own.name) for own in lettered) > 1:
        shown = names.listing(lettered[0].columns, headers)
        doubt = f"{shown} are read as labels. If they are corners, list their names in across=."
        doubts.append((doubt, UserWarning))
    found = [(label, each) for label, each in found if not is_summary_among(label, labels)]
    used = {column for _, each in found for column in each.columns}
    if left_out := [i for i in others if i in numeric and i not in used]:
        doubt = (
            f"{names.listing(left_out, headers)} are left out, as totals or other quantities. To "
            "choose the labels yourself, list them in across=."
        )
        doubts.append((doubt, UserWarning))
    return found


def _is_part(header: str) -> bool:
    """Whether a header such as "Mar low" ends in the word for an end, and not just in "mean"."""
    word = (names.words_of(header) or [""])[-1]
    return "" in names.stems(word) and bool(names.stems(header)) and not is_summary_among(word, [])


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
        form = settled(form, values)
        try:
            table[key] = number(values, percentages, form)
        except FuzzyDataError as error:
            raise layout.fault(row, [layout.case], f"for {key!r}, {error}") from None
    return table
