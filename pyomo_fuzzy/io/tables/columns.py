"""Which columns of a header answer the request."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyomo_fuzzy.io import ends
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import is_numeric, several
from pyomo_fuzzy.io.forecasts import part_of
from pyomo_fuzzy.io.grid import Row, Unclear, Way, column_letter
from pyomo_fuzzy.io.headers import Quantity
from pyomo_fuzzy.io.tables.layout import Request

_CAPITAL_LAST = re.compile(r"\S\s+[A-D]$")
ACROSS: Way = {"columns": None, "across": True}


class Rivals(Unclear):
    """Several `columns` have the header that was asked for."""

    def __init__(self, message: str, columns: list[int]) -> None:
        super().__init__(message)
        self.columns = columns


def only(name: str, headers: Sequence[str]) -> int:
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise Rivals(
            f"columns {letters} both match {name!r}. Rename one, or leave it out of cells=.",
            columns,
        )
    return columns[0]


def chosen(headers: list[str], rows: list[Row], request: Request) -> Quantity | None:
    """The one quantity that fits the request. `rows` are the first ones under the header."""
    wanted = request.columns
    if wanted is None:
        choices = _unnamed(headers, rows)
    elif isinstance(wanted, str) and not request.crisp:
        choices = _named(wanted, headers, rows)
    else:
        choices = _listed([wanted] if isinstance(wanted, str) else wanted, headers)
    if len(choices) > 1:
        options = " or ".join(names.listing(each.columns, headers) for each in choices[:6])
        raise Unclear(
            f"more than one set of columns fits: {options}. Pass the one you want as columns=, "
            "and rename any columns that share a name. If the sets are one quantity over an "
            "index, such as months, pass across=True.",
            [way_to(each, headers) for each in choices] + [ACROSS] * (wanted is None),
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


def _named(name: str, headers: list[str], rows: list[Row]) -> list[Quantity]:
    """The sets of that name, or the one whose forecast it heads; else the one column."""
    key, sets = names.squashed(name), names.quantities(headers)
    if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
        return names.foremost(matching)
    single = [replace(each, listed=False) for each in _listed([name], headers)]
    column = single[0].columns[0] if single else -1
    is_forecast = part_of(headers[column]).is_forecast
    if own := [each for each in sets if each.mode == column and (is_forecast or each.is_forecast)]:
        return names.foremost(own)
    parts = [k for k, header in enumerate(headers) if key and key in names.stems(header)]
    if single and not parts:
        parts = _own_ends(single[0], key, headers, rows)
    if parts and (single or len(parts) > 1):
        whole = ends.in_order(rows, [*parts, *[column] * bool(single)]) if len(parts) > 1 else []
        raise Unclear(
            f"{name!r} has the columns {names.listing(parts, headers)}, which are not a full set "
            "such as low, mode and high, in one unit. If they belong to it, rename them so, in "
            f"one unit. If they are other quantities, columns=[{name!r}] reads it alone.",
            [
                {"columns": [headers[k] for k in own]}
                for own in (whole, [column] * bool(single))
                if own
            ],
        )
    return single


def _own_ends(read: Quantity, key: str, headers: list[str], rows: list[Row]) -> list[int]:
    """The possible ends that are too plain for a warning: those that start with the name, as
    "demand σ" does, or a pair such as min and max, or one with the name, around the value."""
    possible = ends.possible_ends(read, headers, rows)
    possible = [k for k in possible if any(is_numeric(row.at(k)) for row in rows)]
    taken = {column for each in names.quantities(headers) for column in each.columns}
    pair = [k for k in possible if k not in taken]
    pair = [
        k for k in pair if "" in names.stems(headers[k]) or names.squashed(headers[k]).endswith(key)
    ]
    if len(pair) == 2 and ends.in_order(rows, [*pair, *read.columns])[1:2] == [*read.columns]:
        return pair
    return [k for k in possible if ends.starts_with(names.words_of(headers[k]), key)]


def of_long_table(headers: list[str], rows: list[Row], taken: Sequence[int]) -> Quantity | None:
    """The column of numbers beside the cases, if there is one."""
    numeric = [
        k for k, name in enumerate(headers) if name and any(is_numeric(r.at(k)) for r in rows)
    ]
    numeric = [k for k in numeric if k not in taken] or numeric[:1]  # it may come first
    if len(numeric) > 1:
        raise Unclear(
            f"each row is one case, and {names.listing(numeric, headers)} have numbers. Name the "
            "one to read in columns=, or pass across=True for all.",
            [*({"columns": headers[k]} for k in reversed(numeric)), ACROSS],
        )
    return Quantity("", "", (numeric[0],)) if numeric else None


def way_to(each: Quantity, headers: Sequence[str]) -> Way:
    return {"columns": [headers[column] for column in each.columns]}


def _listed(wanted: Sequence[str], headers: list[str]) -> list[Quantity]:
    if not all(names.columns_named(name, headers) for name in wanted):
        return []
    return [names.in_given_order([only(name, headers) for name in wanted], headers)]


def _refuse_things(each: Quantity, headers: list[str], rows: list[Row], unasked: bool) -> None:
    """Product A, Product B and Product C are three things, and not a triangle's corners."""
    first_cells = [row.first_text for row in rows]
    runs_on = each.name + "e" in map(names.squashed, headers) and "d" in each.roles
    is_capital = bool(_CAPITAL_LAST.search(headers[each.columns[0]]))
    is_transposed = any(
        not (own.is_lettered or own.is_forecast) for own in names.quantities(first_cells)
    )
    if names.names_things(each.name) or (unasked and (runs_on or is_capital or is_transposed)):
        raise Unclear(
            f"{names.listing(each.columns, headers)} look like separate things, and not the "
            "corners of one number. Read one of them with columns=, or all with across=True. If "
            "they are corners, list them in columns=.",
            [ACROSS | {"index": False} if is_transposed else ACROSS, way_to(each, headers)],
        )
