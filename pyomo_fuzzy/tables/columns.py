"""Which columns under a header answer the request, and which others may be ends of that number.

The search for other ends chooses mostly what to warn of, so it may guess freely. Files and frames
share it.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import as_text, is_numeric, readings, several, typed
from pyomo_fuzzy.tables.grid import AmbiguousTable, Doubts, Request, Row, column_letter, has_number
from pyomo_fuzzy.tables.headers import NOTE, Quantity, listing, part_of, quantities, squashed
from pyomo_fuzzy.tables.rows import is_summary_among

_CAPITAL_LAST = re.compile(r"\S\s+[A-D]$")


def only_column(name: str, headers: Sequence[str]) -> int:
    """Return the column that `name` matches. There must be one, and several are refused."""
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise AmbiguousTable(
            f"columns {letters} both match {name!r}. Rename one, or leave it out of cells=."
        )
    return columns[0]


def chosen(headers: list[str], rows: list[Row], request: Request) -> Quantity | None:
    """Return the columns of the one quantity that `request.columns` asks for, or None.

    That option is a quantity's name, a list of headers, or None for the table's only fuzzy
    quantity. If several fit, that is an error. `rows` are the first ones under the `headers`.
    """
    wanted = request.columns
    if wanted is None:
        choices = _unnamed(headers, rows)
    elif isinstance(wanted, str) and not request.crisp:
        choices = _named(wanted, headers, rows)
    else:
        choices = _listed([wanted] if isinstance(wanted, str) else wanted, headers)
    if len(choices) > 1:
        options = " or ".join(listing(each.columns, headers) for each in choices[:6])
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
    """Return the fuzzy quantities that a table offers when the user names none.

    Those are the sets of columns such as low, mode and high among `headers`, and each column that
    has cells such as (1, 2, 3) or 10 ± 2 in `rows`.
    """
    singles = [
        Quantity((k,))
        for k, header in enumerate(headers)
        if header and not is_numeric(header) and any(several(row.at(k)) for row in rows)
    ]
    return names.foremost(quantities(headers) + singles)


def _named(name: str, headers: list[str], rows: list[Row]) -> list[Quantity]:
    """Return the quantities that the user may mean by `name`, in a table of `headers` and `rows`.

    First come the sets of columns with that name, such as fuel_low, fuel_mode and fuel_high. Then
    the forecasts whose centre is the column `name`; and then that column alone. A column with
    evident ends beside it is refused, since reading it alone would lose them.
    """
    key, sets = squashed(name), quantities(headers)
    if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
        return matching
    single = [replace(each, listed=False) for each in _listed([name], headers)]
    column = single[0].columns[0] if single else -1
    is_forecast = part_of(headers[column]).is_forecast
    if around := [
        each for each in sets if each.mode == column and (is_forecast or each.has_limits)
    ]:
        return around
    parts = [k for k, header in enumerate(headers) if key and key in names.stems(header)]
    if single and not parts:
        parts = _evident_ends(single[0], key, headers, rows)
    if parts and (single or len(parts) > 1):
        raise AmbiguousTable(
            f"{name!r} has the columns {listing(parts, headers)}, which are not a full set "
            "such as low, mode and high, in one unit. If they belong to it, list its columns in "
            f"columns=, lowest first. If they are other quantities, columns=[{name!r}] reads it "
            "alone."
        )
    return single


def _evident_ends(read: Quantity, key: str, headers: list[str], rows: list[Row]) -> list[int]:
    """Return the columns that are so evidently ends of the column `read` that it is not read alone.

    `key` is its name without case, spacing or punctuation. Their headers start with that, as
    "demand σ" does. Or they are a pair around its value in all `rows`, such as min and max, with
    that name or none.
    """
    possible = possible_ends(read, headers, rows)
    possible = [k for k in possible if has_number(rows, k)]
    taken = {column for each in quantities(headers) for column in each.columns}
    pair = [k for k in possible if k not in taken]
    pair = [k for k in pair if "" in names.stems(headers[k]) or squashed(headers[k]).endswith(key)]
    if len(pair) == 2 and in_order(rows, [*pair, *read.columns])[1:2] == [*read.columns]:
        return pair
    return [k for k in possible if _starts_with(names.words_of(headers[k]), key)]


def _listed(wanted: Sequence[str], headers: list[str]) -> list[Quantity]:
    """Return a list of the one quantity made of the `wanted` headers; empty if one is absent."""
    if not all(names.columns_named(name, headers) for name in wanted):
        return []
    return [names.in_given_order([only_column(name, headers) for name in wanted], headers)]


def _refuse_things(each: Quantity, headers: list[str], rows: list[Row], unasked: bool) -> None:
    """Raise if the columns of `each`, headed a, b and c, are separate things and not corners.

    Product A, Product B and Product C always are. If the user named no quantity (`unasked`), weaker
    signs count: the letters run on to E, are capitals after a word, or head a table whose rows are
    labelled low, mode and high.
    """
    first_cells = [row.first_text for row in rows]
    runs_on = each.name + "e" in map(squashed, headers) and "d" in each.roles
    is_capital = bool(_CAPITAL_LAST.search(headers[each.columns[0]]))
    is_transposed = any(
        not (other.is_lettered or other.has_limits) for other in quantities(first_cells)
    )
    if names_things(each.name) or (unasked and (runs_on or is_capital or is_transposed)):
        raise AmbiguousTable(
            f"{listing(each.columns, headers)} look like separate things, and not the "
            "corners of one number. Read one of them with columns=, or all with across=True. If "
            "they are corners, list them in columns=."
        )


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
    """Return the columns under each label of an index that runs across the header, as months do.

    The result is empty if `headers` are not such a header.

    Args:
        headers: The text of each column's header.
        rows: The first rows under them.
        index: The columns that label the rows.
        request: Its `across` lists the labels, or is True for all.
        doubts: The warnings so far, to which this adds.
    """
    if isinstance(request.across, bool):
        labelled = _every_group(headers, rows, index, request.crisp, doubts)
    else:
        labelled = []
        for name in request.across:
            # Another label is no companion of this one, though North East starts with North.
            visible = ["" if h != name and h in request.across else h for h in headers]
            each = chosen(visible, rows, replace(request, columns=name))
            if each is None:
                return {}
            labelled.append((name, each))
    labels: Sequence[int | str] = typed([name for name, _ in labelled])
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise FuzzyDataError(f"{repeated[0]!r} heads more than one set of columns. Rename one.")
    return {label: each for label, (_, each) in zip(labels, labelled, strict=True)}


def _every_group(
    headers: list[str], rows: list[Row], index: tuple[int, ...], crisp: bool, doubts: Doubts
) -> list[tuple[str, Quantity]]:
    """Return each label that runs across the header, with its columns, for `across=True`.

    The labels are the names of the sets of columns, as Jan is of "Jan low", "Jan mode" and "Jan
    high". If there are no sets, each header is a label. Totals are left out.

    Args:
        headers: The text of each column's header.
        rows: The first rows under them.
        index: The columns that label the rows, which are no labels here.
        crisp: Whether the user asked for plain numbers, so that sets are refused.
        doubts: The warnings so far. Those on doubtful labels and unread columns are added.
    """
    numeric = {k for row in rows for k, cell in enumerate(row.cells) if is_numeric(cell)}
    others = [k for k, header in enumerate(headers) if header and k not in index]
    sets = [each for each in quantities(headers) if not each.is_lettered]
    # P10, P50 and P90 with no name may be the labels themselves.
    sets = [each for each in sets if each.name or each.note or not each.has_limits]
    if any(not each.name for each in sets) or max(numeric, default=0) >= len(headers):
        return []  # the labels are in the row above, or this row is a title
    if sets and crisp:
        raise AmbiguousTable("these columns hold fuzzy numbers. Leave out crisp=True.")
    in_sets = {column for each in sets for column in each.columns}
    if stray := [k for k in others if k not in in_sets and _is_part(headers[k])]:
        raise AmbiguousTable(
            f"{listing(stray, headers)} are not a full set such as low, mode and high, in "
            "one unit. Complete the set, or list the labels to read in across=."
        )
    labelled = [(names.as_written(each, headers), each) for each in sets]
    labelled = labelled or [(headers[k], Quantity((k,))) for k in others]
    labels = [label for label, _ in labelled]
    spellings = {tuple(names.words_of(label)) for label in labels} - {()}
    if longer := [x for x in labels if tuple(names.words_of(x)[:-1]) in spellings]:
        doubt = f"{longer[0]!r} is read as a label of its own. If it is a spread, head it with ±."
        doubts.append((doubt, UserWarning))
    lettered = [each for each in quantities(headers) if each.is_lettered and each.name]
    if not sets and sum(not names_things(each.name) for each in lettered) > 1:
        shown = listing(lettered[0].columns, headers)
        doubt = f"{shown} are read as labels. If they are corners, list their names in across=."
        doubts.append((doubt, UserWarning))
    labelled = [(label, each) for label, each in labelled if not is_summary_among(label, labels)]
    used = {column for _, each in labelled for column in each.columns}
    if left_out := [k for k in others if k in numeric and k not in used]:
        doubt = f"{listing(left_out, headers)} are left out, as totals or other quantities. "
        doubt += "To choose the labels yourself, list them in across=."
        doubts.append((doubt, UserWarning))
    return labelled


def _is_part(header: str) -> bool:
    """Whether a header such as "Mar low" ends in the word for an end, and not just in "mean"."""
    word = (names.words_of(header) or [""])[-1]
    return "" in names.stems(word) and bool(names.stems(header)) and not is_summary_among(word, [])


def case_column(headers: Sequence[str], rows: Sequence[Row], taken: Sequence[int]) -> int | None:
    """Return the first column, other than those `taken`, whose cells say low, base and high."""
    for column in (k for k in range(len(headers)) if k not in taken):
        if names.of_cases([text.casefold() for row in rows if (text := as_text(row.at(column)))]):
            return column
    return None


def of_long_table(headers: list[str], rows: list[Row], taken: Sequence[int]) -> Quantity | None:
    """Return the column of numbers in a table with a row for each of low, base and high, if any.

    `taken` are the columns of its labels and of those three words. Several candidates are refused.
    """
    numeric = [k for k, name in enumerate(headers) if name and has_number(rows, k)]
    numeric = [k for k in numeric if k not in taken] or numeric[:1]  # it may come first
    if len(numeric) > 1:
        raise AmbiguousTable(
            f"each row is one case, and {listing(numeric, headers)} have numbers. Name the "
            "one to read in columns=, or pass across=True for all."
        )
    return Quantity((numeric[0],)) if numeric else None


_SHORTEST_STEM = 4  # a shorter name turns up inside unrelated words
_DIGIT = re.compile(r"\d")
_PERCENT = re.compile(r"\d+ ?%")
_VAGUE = re.compile(rf"(?i)min(imum)?|max(imum)?|{_PERCENT.pattern}")
_NEAR = 3  # an end with no telling name is within this factor of the value


def possible_ends(
    read: Quantity, headers: Sequence[str], rows: Sequence[Row], index: Sequence[int] = ()
) -> list[int]:
    """Return the columns that are not read, but may be ends or a spread of the quantity `read`.

    `rows` are the first under the `headers`, and `index` the columns that label them. There are no
    such columns beside those that the user listed.
    """
    first = read.columns[0]
    if read.listed or (len(read.columns) == 1 and any(several(row.at(first)) for row in rows)):
        return []
    sets = [set(each.columns) for each in quantities(headers)]
    related = set().union(*(each for each in sets if each & set(read.columns)))
    taken = {*index, *read.columns, *(set().union(*sets) - related)}
    free = [k for k in range(len(headers)) if k not in taken]
    numeric = [k for k in free if has_number(rows, k)]
    if len(read.columns) > 1:
        beside = [k for k in numeric if _is_beside_a_set(read, headers, rows, k)]
        return _unless_lone(headers, beside, _PERCENT)
    named = [k for k in numeric if k in related or _has_its_name(headers[k], headers[first])]
    with_digits = [k for k in free if any(_DIGIT.search(as_text(row.at(k))) for row in rows)]
    ends = {*named, *_by_their_words(headers, rows, with_digits, first)}
    return sorted(ends) or _around(rows, numeric, first)


def _is_beside_a_set(read: Quantity, headers: Sequence[str], rows: Sequence[Row], k: int) -> bool:
    """Whether the unread column `k` seems to belong to the fuzzy number in the columns `read`.

    It does if its header is an end or a ± of the same name, or a confidence limit. It also does if
    it has the bare name and a number in each of the `rows`, since it may be the real mode.
    """
    part, stems = part_of(headers[k]), {part_of(headers[column]).name for column in read.columns}
    if part.role in ("low", "high", "best", "worst", "±"):
        is_limit = (bool(part.coverage) and not part.name) or "ci" in names.words_of(headers[k])
        return part.name in stems or is_limit
    is_filled = all(is_numeric(row.at(k)) for row in rows if is_numeric(row.at(read.columns[0])))
    return is_filled and squashed(headers[k]) in {read.name or read.note} - {""}


def _has_its_name(other: str, read: str) -> bool:
    """Whether the header `other` starts or ends with the name in the header `read`."""
    key, words = squashed(NOTE.sub("", read)), names.words_of(NOTE.sub("", other))
    backwards = [word[::-1] for word in reversed(words)]
    if not key or other.casefold() == read.casefold():
        return False
    return _starts_with(words, key) or _starts_with(backwards, key[::-1])


def _by_their_words(
    headers: Sequence[str], rows: Sequence[Row], free: list[int], read: int
) -> list[int]:
    """Return the `free` columns whose headers suggest an end or a spread of the column `read`.

    Such a header has a word like sd, P90 or max, alone or with the name of `read`. A low end must
    not be above `read` in any of the `rows`, nor a high end below. A cell may be text, as 80-120
    is. A lone numeric column headed only min, max or a percentage does not count.
    """
    ends, stems = [], ("", part_of(headers[read]).name)
    for k in free:
        part = part_of(headers[k])
        order = {"low": (k, read), "high": (read, k)}.get(part.role)
        is_on_its_side = order is None or all(low <= high for low, high in _values(rows, order))
        if part.name in stems and part.role not in ("", *names.CENTRES) and is_on_its_side:
            ends.append(k)
    return _unless_lone(headers, ends, _VAGUE) if _values(rows, ends) else ends


def _unless_lone(headers: Sequence[str], ends: list[int], vague: re.Pattern[str]) -> list[int]:
    """Return `ends`, unless it is one column with a `vague` header: more often another quantity."""
    return [] if len(ends) == 1 and vague.fullmatch(headers[ends[0]]) else ends


def _starts_with(words: list[str], key: str) -> bool:
    """Whether a header's `words` start with the name `key`, as whole words or in a compound.

    `key` is in lower case, without spacing or punctuation.
    """
    may_be_compound = len(key) >= _SHORTEST_STEM or not key.isascii()
    if may_be_compound and key.isalpha():  # week 10 is no compound of week 1
        return "".join(words).startswith(key)
    return any("".join(words[:count]) == key for count in range(1, len(words) + 1))


def _around(rows: Sequence[Row], free: list[int], read: int) -> list[int]:
    """Return [low, high]: two `free` columns whose values closely enclose those of column `read`.

    The three must be adjacent, and in every row the ends be at most `_NEAR` times the value apart.
    The list is empty if there are no such columns.
    """
    near = [k for k in free if abs(k - read) <= 2]
    for low, high in product(near, near):
        values = _values(rows, (low, read, high))
        is_close = all(a <= b <= c <= a + _NEAR * abs(b) and a < c for a, b, c in values)
        if len(values) > 1 and is_close and max(low, read, high) - min(low, read, high) == 2:
            return [low, high]
    return []


def in_order(rows: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """Return `columns` from lowest to highest, if they have that order in every row; else none."""
    values = _values(rows, columns)
    order = sorted(range(len(columns)), key=lambda k: sum(row[k] for row in values))
    is_kept = values and all([row[k] for k in order] == sorted(row) for row in values)
    return [columns[k] for k in order] if is_kept else []


def _values(rows: Sequence[Row], columns: Sequence[int]) -> list[list[float]]:
    """Return the values in `columns`, for each of the `rows` that has a number in all of them."""
    cells = [[readings(row.at(column)).values() for column in columns] for row in rows]
    return [[min(cell) for cell in row] for row in cells if all(row)]


def doubt_of(read: Quantity, ends: list[int], headers: Sequence[str]) -> str:
    """Say that the quantity `read` is taken without the columns `ends`."""
    used, left = listing(read.columns, headers), listing(ends, headers)
    if len(read.columns) == 1:
        return f"{used} is read as crisp, without {left}, which may hold its ends or its spread."
    return f"{used} are read, without {left}, which may be other ends of the same number."
