"""Which columns of a header answer the request.

Headers that take more than one row: group names above, and units below.

Which column labels the rows if none is named, and how far to either side the table reaches.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import as_text, is_numeric, readings, several, typed
from pyomo_fuzzy.tables.grid import AmbiguousTable, Doubts, Request, Row, column_letter
from pyomo_fuzzy.tables.headers import (
    CENTRES,
    NOTE,
    Quantity,
    listing,
    part_of,
    quantities,
    squashed,
    words_of,
)
from pyomo_fuzzy.tables.rows import is_summary_among

_CAPITAL_LAST = re.compile(r"\S\s+[A-D]$")


def only(name: str, headers: Sequence[str]) -> int:
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise AmbiguousTable(
            f"columns {letters} both match {name!r}. Rename one, or leave it out of cells=."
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
        raise AmbiguousTable(
            f"more than one set of columns fits: {options}. Pass the one you want as columns=, "
            "and rename any columns that share a name. If the sets are one quantity over an "
            "index, such as months, pass across=True. If they are separate tables, choose one "
            "with cells=."
        )
    if choices and choices[0].is_lettered and not choices[0].listed:
        _refuse_things(choices[0], headers, rows, unasked=wanted is None)
    return choices[0] if choices else None


def _unnamed(headers: list[str], rows: list[Row]) -> list[Quantity]:
    """Return every set of columns, and every column with cells such as (1, 2, 3) or 10 ± 2."""
    singles = [
        Quantity((k,))
        for k, header in enumerate(headers)
        if header and not is_numeric(header) and any(several(row.at(k)) for row in rows)
    ]
    return names.foremost(names.quantities(headers) + singles)


def _named(name: str, headers: list[str], rows: list[Row]) -> list[Quantity]:
    """The sets of that name, or the one whose forecast it heads; else the one column."""
    key, sets = names.squashed(name), names.quantities(headers)
    if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
        return matching
    single = [replace(each, listed=False) for each in _listed([name], headers)]
    column = single[0].columns[0] if single else -1
    is_forecast = part_of(headers[column]).is_forecast
    if own := [each for each in sets if each.mode == column and (is_forecast or each.has_limits)]:
        return own
    parts = [k for k, header in enumerate(headers) if key and key in names.stems(header)]
    if single and not parts:
        parts = _own_ends(single[0], key, headers, rows)
    if parts and (single or len(parts) > 1):
        raise AmbiguousTable(
            f"{name!r} has the columns {names.listing(parts, headers)}, which are not a full set "
            "such as low, mode and high, in one unit. If they belong to it, list its columns in "
            f"columns=, lowest first. If they are other quantities, columns=[{name!r}] reads it "
            "alone."
        )
    return single


def _own_ends(read: Quantity, key: str, headers: list[str], rows: list[Row]) -> list[int]:
    """The possible ends that are too plain for a warning: those that start with the name, as
    "demand σ" does, or a pair such as min and max, or one with the name, around the value."""
    possible = possible_ends(read, headers, rows)
    possible = [k for k in possible if any(is_numeric(row.at(k)) for row in rows)]
    taken = {column for each in names.quantities(headers) for column in each.columns}
    pair = [k for k in possible if k not in taken]
    pair = [
        k for k in pair if "" in names.stems(headers[k]) or names.squashed(headers[k]).endswith(key)
    ]
    if len(pair) == 2 and in_order(rows, [*pair, *read.columns])[1:2] == [*read.columns]:
        return pair
    return [k for k in possible if starts_with(names.words_of(headers[k]), key)]


def of_long_table(headers: list[str], rows: list[Row], taken: Sequence[int]) -> Quantity | None:
    """The column of numbers beside the cases, if there is one."""
    numeric = [
        k for k, name in enumerate(headers) if name and any(is_numeric(r.at(k)) for r in rows)
    ]
    numeric = [k for k in numeric if k not in taken] or numeric[:1]  # it may come first
    if len(numeric) > 1:
        raise AmbiguousTable(
            f"each row is one case, and {names.listing(numeric, headers)} have numbers. Name the "
            "one to read in columns=, or pass across=True for all."
        )
    return Quantity((numeric[0],)) if numeric else None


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
        not (own.is_lettered or own.has_limits) for own in names.quantities(first_cells)
    )
    if names_things(each.name) or (unasked and (runs_on or is_capital or is_transposed)):
        raise AmbiguousTable(
            f"{names.listing(each.columns, headers)} look like separate things, and not the "
            "corners of one number. Read one of them with columns=, or all with across=True. If "
            "they are corners, list them in columns=."
        )


_SHORTEST_STEM = 4  # a shorter name turns up inside unrelated words


_DIGIT = re.compile(r"\d")


_PERCENT = re.compile(r"\d+ ?%")


_VAGUE = re.compile(rf"(?i)min(imum)?|max(imum)?|{_PERCENT.pattern}")


_NEAR = 3  # an end with no telling name is within this factor of the value


def possible_ends(
    read: Quantity, headers: Sequence[str], rows: Sequence[Row], index: Sequence[int] = ()
) -> list[int]:
    """Columns of numbers, from the first `rows`. There are none beside columns that were listed."""
    first = read.columns[0]
    if read.listed or (len(read.columns) == 1 and any(several(row.at(first)) for row in rows)):
        return []
    sets = [set(own.columns) for own in quantities(headers)]
    related = set().union(*(own for own in sets if own & set(read.columns)))
    taken = {*index, *read.columns, *(set().union(*sets) - related)}
    free = [k for k in range(len(headers)) if k not in taken]
    numeric = [k for k in free if any(is_numeric(row.at(k)) for row in rows)]
    if len(read.columns) > 1:
        beside = [k for k in numeric if _is_beside_a_set(read, headers, rows, k)]
        return _unless_lone(headers, beside, _PERCENT)
    named = [k for k in numeric if k in related or _has_its_name(headers[k], headers[first])]
    with_digits = [k for k in free if any(_DIGIT.search(as_text(row.at(k))) for row in rows)]
    found = {*named, *_by_their_words(headers, rows, with_digits, first)}
    return sorted(found) or _around(rows, numeric, first)


def _is_beside_a_set(read: Quantity, headers: Sequence[str], rows: Sequence[Row], k: int) -> bool:
    """It is an end of the same name, or a forecast's limit; or it may be the real mode."""
    part, own = part_of(headers[k]), {part_of(headers[column]).name for column in read.columns}
    if part.role in ("low", "high", "best", "worst", "±"):
        is_limit = (bool(part.coverage) and not part.name) or "ci" in words_of(headers[k])
        return part.name in own or is_limit
    is_filled = all(is_numeric(row.at(k)) for row in rows if is_numeric(row.at(read.columns[0])))
    return is_filled and squashed(headers[k]) in {read.name or read.note} - {""}


def _has_its_name(other: str, read: str) -> bool:
    key, words = squashed(NOTE.sub("", read)), words_of(NOTE.sub("", other))
    backwards = [word[::-1] for word in reversed(words)]
    if not key or other.casefold() == read.casefold():
        return False
    return starts_with(words, key) or starts_with(backwards, key[::-1])


def _by_their_words(
    headers: Sequence[str], rows: Sequence[Row], free: list[int], read: int
) -> list[int]:
    """Those with only a word such as sd, P90 or max, that lie on their side of the value.

    A cell may be text, as 80-120 is.
    """
    found, stems = [], ("", part_of(headers[read]).name)
    for k in free:
        part = part_of(headers[k])
        order = {"low": (k, read), "high": (read, k)}.get(part.role)
        is_on_its_side = order is None or all(low <= high for low, high in _values(rows, order))
        if part.name in stems and part.role not in ("", *CENTRES) and is_on_its_side:
            found.append(k)
    return _unless_lone(headers, found, _VAGUE) if _values(rows, found) else found


def _unless_lone(headers: Sequence[str], found: list[int], vague: re.Pattern[str]) -> list[int]:
    """One such header by itself is more often another quantity."""
    return [] if len(found) == 1 and vague.fullmatch(headers[found[0]]) else found


def starts_with(words: list[str], key: str) -> bool:
    may_be_compound = len(key) >= _SHORTEST_STEM or not key.isascii()
    if may_be_compound and key.isalpha():  # week 10 is no compound of week 1
        return "".join(words).startswith(key)
    return any("".join(words[:count]) == key for count in range(1, len(words) + 1))


def _around(rows: Sequence[Row], free: list[int], read: int) -> list[int]:
    """Two neighbours that lie on either side of the value in every row, in whatever language."""
    near = [k for k in free if abs(k - read) <= 2]
    for low, high in product(near, near):
        values = _values(rows, (low, read, high))
        is_close = all(a <= b <= c <= a + _NEAR * abs(b) and a < c for a, b, c in values)
        if len(values) > 1 and is_close and max(low, read, high) - min(low, read, high) == 2:
            return [low, high]
    return []


def in_order(rows: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """The columns from lowest to highest, if they have that order in every row; else none."""
    values = _values(rows, columns)
    order = sorted(range(len(columns)), key=lambda k: sum(row[k] for row in values))
    is_kept = values and all([row[k] for k in order] == sorted(row) for row in values)
    return [columns[k] for k in order] if is_kept else []


def _values(rows: Sequence[Row], columns: Sequence[int]) -> list[list[float]]:
    """Those of each row that has a number in all the columns."""
    found = [[readings(row.at(column)).values() for column in columns] for row in rows]
    return [[min(cell) for cell in row] for row in found if all(row)]


def doubt_of(read: Quantity, ends: list[int], headers: Sequence[str]) -> str:
    """What to tell the user of them."""
    used, left = listing(read.columns, headers), listing(ends, headers)
    if len(read.columns) == 1:
        return f"{used} is read as crisp, without {left}, which may hold its ends or its spread."
    return f"{used} are read, without {left}, which may be other ends of the same number."


_THINGS = re.compile(  # what letters enumerate, as in product_a
    r"(product|produ[ck]to?|produit|item|article|part|plant|site|factory|machine|line|supplier|"
    r"vendor|customer|region|zone|market|store|depot|warehouse|option|scenario|type|grade|shift)s?$"
)


def names_things(name: str) -> bool:
    """Whether `name` with a, b and c would be three things, and not the corners of a number."""
    return bool(_THINGS.search(squashed(name)))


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
            each = chosen(own, rows, replace(request, columns=name))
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
    if not sets and sum(not names_things(own.name) for own in lettered) > 1:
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
