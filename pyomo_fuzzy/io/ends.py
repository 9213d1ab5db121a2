"""Which of the columns that are not read may be an end of the number that is.

This only chooses what to warn of, so it may guess freely. Files and frames share it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product

from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import is_numeric, readings, several
from pyomo_fuzzy.io.forecasts import NOTE, part_of
from pyomo_fuzzy.io.grid import Row, as_text
from pyomo_fuzzy.io.headers import Quantity

_SHORTEST_STEM = 4  # a shorter name turns up inside unrelated words
_ENDS = "low", "high", "either", "±"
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
    sets = [set(own.columns) for own in names.quantities(headers)]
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
    part, own = part_of(headers[k]), {part_of(headers[column]).stem for column in read.columns}
    if part.role in _ENDS:
        is_limit = (part.level > 0 and not part.stem) or "ci" in names.words_of(headers[k])
        return part.stem in own or is_limit
    is_filled = all(is_numeric(row.at(k)) for row in rows if is_numeric(row.at(read.columns[0])))
    return is_filled and bool(read.name) and names.squashed(headers[k]) == read.name


def _has_its_name(other: str, read: str) -> bool:
    key, words = names.squashed(NOTE.sub("", read)), names.words_of(NOTE.sub("", other))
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
    found, stems = [], ("", part_of(headers[read]).stem)
    for k in free:
        part = part_of(headers[k])
        order = {"low": (k, read), "high": (read, k)}.get(part.role)
        is_on_its_side = order is None or all(low <= high for low, high in _values(rows, order))
        if part.stem in stems and part.role not in ("", "mode") and is_on_its_side:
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


def width(rows: Sequence[Row], columns: Sequence[int]) -> float:
    """How far apart some columns are, as a share of their size."""
    values = _values(rows, columns)
    return sum(row[-1] - row[0] for row in values) / (sum(abs(row[1]) for row in values) or 1.0)


def _values(rows: Sequence[Row], columns: Sequence[int]) -> list[list[float]]:
    """Those of each row that has a number in all the columns."""
    found = [[readings(row.at(column)).values() for column in columns] for row in rows]
    return [[min(cell) for cell in row] for row in found if all(row)]


def doubt_of(read: Quantity, ends: list[int], headers: Sequence[str]) -> str:
    """What to tell the user of them."""
    used, left = names.listing(read.columns, headers), names.listing(ends, headers)
    if len(read.columns) == 1:
        return f"{used} is read as crisp, without {left}, which may hold its ends or its spread."
    return f"{used} are read, without {left}, which may be other ends of the same number."
