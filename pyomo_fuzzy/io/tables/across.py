"""An index that runs across the header, such as months with low, likely and high under each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import is_numeric
from pyomo_fuzzy.io.grid import Row, Unclear
from pyomo_fuzzy.io.headers import Quantity
from pyomo_fuzzy.io.tables import columns
from pyomo_fuzzy.io.tables.labels import typed
from pyomo_fuzzy.io.tables.layout import Doubts, Request
from pyomo_fuzzy.io.tables.totals import is_summary_among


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
    sets = [each for each in sets if not each.is_forecast] or [each for each in sets if each.name]
    if any(not each.name for each in sets) or max(numeric, default=0) >= len(headers):
        return []  # the labels are in the row above, or this row is a title
    if sets and crisp:
        raise Unclear("these columns hold fuzzy numbers. Leave out crisp=True.", [{"crisp": None}])
    in_sets = {column for each in sets for column in each.columns}
    if stray := [i for i in others if i not in in_sets and _is_part(headers[i])]:
        raise Unclear(
            f"{names.listing(stray, headers)} are not a full set such as low, mode and high, in "
            "one unit. Complete the set, or list the labels to read in across=.",
            [{"across": [names.as_written(each, headers) for each in sets]}] * bool(sets),
        )
    found = [(names.as_written(each, headers), each) for each in sets]
    found = found or [(headers[i], Quantity("", "", (i,))) for i in others]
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
    return "" in names.stems(word) and not is_summary_among(word, [])
