"""Which columns of a header answer the request."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import permutations

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import is_numeric, readings, several
from pyomo_fuzzy.io.grid import Row, as_text, column_letter
from pyomo_fuzzy.io.headers import Quantity
from pyomo_fuzzy.io.tables.layout import Request

_CAPITAL_LAST = re.compile(r"\S\s+[A-D]$")
_SHORTEST_STEM = 4  # a shorter name turns up inside unrelated words


def only(name: str, headers: Sequence[str]) -> int:
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise FuzzyDataError(f"columns {letters} both match {name!r}. Rename one of them.")
    return columns[0]


def chosen(
    headers: list[str], rows: list[Row], request: Request, doubts: list[str]
) -> Quantity | None:
    """The one quantity that fits the request. `rows` are the first ones under the header."""
    wanted = request.columns
    if wanted is None:
        choices = _unnamed(headers, rows)
    elif isinstance(wanted, str) and not request.crisp:
        choices = _named(wanted, headers, rows, doubts)
    else:
        choices = _listed([wanted] if isinstance(wanted, str) else wanted, headers)
    if len(choices) > 1:
        options = " or ".join(names.listing(each.columns, headers) for each in choices[:6])
        raise FuzzyDataError(
            f"more than one set of columns fits: {options}. Pass the one you want as columns=, "
            "and rename any columns that share a name. If the sets are one quantity over an "
            "index, such as months, pass across=True."
        )
    if choices and choices[0].is_lettered and not choices[0].listed:
        _refuse_things(choices[0], headers, rows, unasked=wanted is None)
    return choices[0] if choices else None


def _unnamed(headers: list[str], rows: list[Row]) -> list[Quantity]:
    """Every set of columns, and every column with cells such as (1, 2, 3) or 10 ± 2."""
    forms = {
        (i, found[1]) for row in rows for i, c in enumerate(row.cells) if (found := several(c))
    }
    singles = {  # like a ± column, a column of ± cells yields to the other sets
        i: Quantity("", "", (i,))
        for i, _ in forms
        if i < len(headers) and headers[i] and not is_numeric(headers[i])
    }
    lists = [singles[i] for i in sorted(singles) if any(f != "±" for j, f in forms if j == i)]
    return names.foremost(names.quantities(headers) + lists) or list(singles.values())


def _named(name: str, headers: list[str], rows: list[Row], doubts: list[str]) -> list[Quantity]:
    key = names.squashed(name)
    sets = names.quantities(headers)
    if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
        return names.foremost(matching)
    parts = [column for column, header in enumerate(headers) if key and key in names.stems(header)]
    single = _listed([name], headers)
    if single and not parts:
        parts = _companions(single[0].columns[0], key, headers, rows, doubts)
    if parts and (single or len(parts) > 1):
        raise FuzzyDataError(
            f"{name!r} has the columns {names.listing(parts, headers)}, which are not a full set "
            "such as low, mode and high, in one unit. If they belong to it, rename them so, in "
            f"one unit. If they are other quantities, columns=[{name!r}] reads it alone."
        )
    return single


def _listed(wanted: Sequence[str], headers: list[str]) -> list[Quantity]:
    if not all(names.columns_named(name, headers) for name in wanted):
        return []
    return [names.in_given_order([only(name, headers) for name in wanted], headers)]


def _companions(
    column: int, key: str, headers: list[str], rows: list[Row], doubts: list[str]
) -> list[int]:
    """The columns of numbers that may hold the uncertainty of a crisp one, in any language.

    "demand Abweichung" does. "fixed cost" or a bare "min" is more often another quantity, unless
    two such columns lie on both sides of the value in every row.
    """
    if any(several(row.at(column)) for row in rows):
        return []
    leading, trailing, bare = [], [], []
    in_sets = {member for each in names.quantities(headers) for member in each.columns}
    for other, header in enumerate(headers):
        is_twin = header.casefold() == headers[column].casefold()
        if is_twin or not any(is_numeric(row.at(other)) for row in rows):
            continue
        words = names.words_of(header)
        if _starts_with(words, key):
            leading.append(other)
        elif other in in_sets:
            continue
        elif _starts_with([word[::-1] for word in reversed(words)], key[::-1]):
            trailing.append(other)
        elif "" in names.stems(header):
            bare.append(other)
    for low, high in permutations(trailing + bare, 2):
        if _lies_between(rows, low, column, high):
            return [*leading, low, high]
    if trailing:
        doubts.append(
            f"{headers[column]!r} is read as crisp, without {names.listing(trailing, headers)}. "
            f"If that is right, pass columns=[{headers[column]!r}]."
        )
    return leading


def _starts_with(words: list[str], key: str) -> bool:
    may_be_compound = len(key) >= _SHORTEST_STEM or not key.isascii()
    if may_be_compound and key.isalpha():  # week 10 is no compound of week 1
        return "".join(words).startswith(key)
    return any("".join(words[:count]) == key for count in range(1, len(words) + 1))


def _lies_between(rows: list[Row], *columns: int) -> bool:
    triples = [[min(readings(row.at(c)).values(), default=None) for c in columns] for row in rows]
    known = [[value for value in triple if value is not None] for triple in triples]
    full = [triple for triple in known if len(triple) == 3]
    return bool(full) and all(triple == sorted(triple) for triple in full)


def _refuse_things(each: Quantity, headers: list[str], rows: list[Row], unasked: bool) -> None:
    """Product A, Product B and Product C are three things, and not a triangle's corners."""
    first_cells = [as_text(next(cell for cell in row.cells if cell != "")) for row in rows]
    runs_on = each.name + "e" in map(names.squashed, headers) and "d" in each.roles
    is_capital = bool(_CAPITAL_LAST.search(headers[each.columns[0]]))
    is_transposed = any(not found.is_lettered for found in names.quantities(first_cells))
    if names.names_things(each.name) or (unasked and (runs_on or is_capital or is_transposed)):
        raise FuzzyDataError(
            f"{names.listing(each.columns, headers)} look like separate things, and not the "
            "corners of one number. Read one of them with columns=, or all with across=True. If "
            "they are corners, list them in columns=."
        )
