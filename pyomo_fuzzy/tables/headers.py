"""Which columns make up a fuzzy number, going by their names.

The headers that forecasting tools give to a forecast, to its limits and to its quantiles.

R writes Point Forecast, Lo 80 and Hi 80, or fit, lwr and upr. Excel writes Forecast(Sales) and
Lower Confidence Bound(Sales). Others write yhat_lower, mean_ci_upper, P10, q0.9 or 97.5%.

Which of the columns that are not read may be an end of the number that is.

This only chooses what to warn of, so it may guess freely. Files and frames share it.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables.cells import (
    PLUS_MINUS,
    POINTS_OR_SHARE,
    is_numeric,
    readings,
    several,
    symbol,
)
from pyomo_fuzzy.tables.grid import Row, Unclear, as_text, quoted

_ROLES = {
    "low": "low lower lowest lowerbound lo min minimum",
    "mode": "mode modal likely mostlikely mid middle medium nominal base center centre",
    "high": "high higher highest upper upperbound hi max maximum",
    "left": "left leftspread spreadleft",
    "right": "right rightspread spreadright",
    "expected": "expected expectedvalue mean average avg median typical realistic normal forecast "
    "estimate bestestimate bestguess baseline basecase likelycase mostlikelycase expectedcase",
    "best": "best bestcase optimistic optimisticcase",
    "worst": "worst worstcase pessimistic pessimisticcase",
    "±": "plusminus",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_LETTERS = frozenset("abcdelmu")
_PATTERNS = [("low", "mode", "high"), ("mode", "left", "right"), (*"abcd",), (*"abc",), (*"lmu",)]
# These count only where none of the above is found: beside a mode, "expected" is a statistic.
_FALLBACKS = [
    ("low", "expected", "high"),
    ("worst", "mode", "best"),
    ("worst", "expected", "best"),
    ("low", "best", "high"),
    ("mode", "±"),
    ("expected", "±"),
]
_SYMBOLS = {  # which textbooks put in brackets after the word, as in Optimistic (a)
    role: frozenset(letters.split())
    for roles, letters in {
        "low best": "a o l b to ta min",
        "mode expected": "m b c ml tm",
        "high worst": "b c p u h w tp tb max",
    }.items()
    for role in roles.split()
}
_LEVEL = re.compile(r"\d\s*%")
_PROPHETS_FORECAST = "yhat"  # beside it, Prophet writes limits for each of its components
_THINGS = re.compile(  # what letters enumerate, as in product_a
    r"(product|produ[ck]to?|produit|item|article|part|plant|site|factory|machine|line|supplier|"
    r"vendor|customer|region|zone|market|store|depot|warehouse|option|scenario|type|grade|shift)s?$"
)
_LONGEST_NAME = 200  # anything longer is a sentence
_MOST_CASES = 12

_Set = tuple[tuple[int, ...], tuple[str, ...]]  # columns, and the role of each

_FORECASTS = "forecast forecasts forecasted fcst yhat fit fitted predicted prediction pred estimate"
_WORDS = {  # the first role that a header has a word for is its own
    "spread": "sd std stdev stddev sigma σ se stderr deviation dev variance var error err rmse "
    "uncertainty spread tolerance range plusminus plus minus cv moe halfwidth width",
    "low": "low lo lower lowest lwr lcl lci lb min minimum untergrenze untere inférieure inferior",
    "high": "high hi higher highest upper upr ucl uci ub max maximum obergrenze obere supérieure "
    "superior",
    "either": "best worst optimistic pessimistic upside downside",
    "mode": f"{_FORECASTS} mean median central expected average base likely mode mid",
    "±": "confidence",
}
_FORECAST_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = (
    "bound bounds limit limits interval ci pi conf level point case most value standard "
    "percentile quantile pct left right very half margin of"
)
_SAID = frozenset([*_FORECAST_ROLE_OF, *_FILLERS.split(), "%"])
_BESIDE_A_LEVEL = "p", "q", "th", "st", "nd", "rd"  # elsewhere they are names, as in P min
_OF_QUANTILES = frozenset(["percentile", "quantile", "pct", "p", "q", "%"])
NOTE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_TOKEN = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+|%")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST = 200  # anything longer is a sentence

_SHORTEST_STEM = 4  # a shorter name turns up inside unrelated words
_ENDS = "low", "high", "either", "±"
_DIGIT = re.compile(r"\d")
_PERCENT = re.compile(r"\d+ ?%")
_VAGUE = re.compile(rf"(?i)min(imum)?|max(imum)?|{_PERCENT.pattern}")
_NEAR = 3  # an end with no telling name is within this factor of the value


@dataclass(frozen=True)
class Quantity:
    """The columns that hold one number per row.

    Attributes:
        name: What their headers share, such as "fuel" in fuel_low; often nothing.
        note: What their headers have in brackets, such as a unit.
        columns: Their positions, in the order of `roles`.
        roles: What each holds, if the headers say.
        listed: Whether the user gave the order.
        is_forecast: Whether only `forecasts.py` knows the headers. Such a set yields to others.
    """

    name: str
    note: str
    columns: tuple[int, ...]
    roles: tuple[str, ...] = ()
    listed: bool = False
    is_forecast: bool = False

    @property
    def is_fallback(self) -> bool:
        return self.roles in _FALLBACKS or self.is_forecast

    @property
    def mode(self) -> int | None:
        """The column of the most likely value, if the headers name one."""
        roles = zip(self.columns, self.roles, strict=False)
        return next((column for column, role in roles if role in ("mode", "expected")), None)

    @property
    def is_lettered(self) -> bool:
        return "a" in self.roles


def words_of(text: str) -> list[str]:
    spelled = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spelled.casefold())


def squashed(text: str) -> str:
    """`text` without letter case, spacing or punctuation."""
    return "".join(words_of(text))


def unit_of(header: str) -> str:
    """What it has in brackets."""
    return squashed("".join(NOTE.findall(header)))


def columns_named(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that match best: exactly, or loosely, or once a unit in brackets is dropped."""
    for spelling in (str.strip, squashed, lambda text: squashed(NOTE.sub("", text))):
        wanted = squashed(name) if spelling is not str.strip else name.strip()
        if wanted and (found := [i for i, h in enumerate(headers) if spelling(h) == wanted]):
            return found
    return []


def _parses(header: str) -> Iterator[tuple[str, str, str]]:
    """Each way to read a header as (name, note, role)."""
    notes = [squashed(note) for note in NOTE.findall(header)]
    words = words_of(NOTE.sub(" ", header))
    text, note = "".join(words), "".join(notes)
    for inside in notes:
        if inside in _ROLE_OF:  # fuel (low)
            yield text, note.replace(inside, "", 1), _ROLE_OF[inside]
    for word, role in _ROLE_OF.items():
        names = [text.removesuffix(word)] * text.endswith(word)
        for name in names + [text.removeprefix(word)] * text.startswith(word):
            yield name, note, role
            if not _SYMBOLS.get(role, frozenset()).isdisjoint(notes):
                yield name, "".join(own for own in notes if own not in _SYMBOLS[role]), role
    if words and words[-1] in _LETTERS:
        yield text[:-1], note, words[-1]
    if text:
        yield text, note, "itself"


def quantities(headers: Sequence[str]) -> list[Quantity]:
    """Every full set of columns, such as fuel_low, fuel_likely and fuel_high.

    Where two columns claim one role, both sets are listed, so that neither is taken unasked.
    """
    groups: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(dict)
    for column, header in enumerate(headers):
        if 0 < len(header) <= _LONGEST_NAME:
            for name, note, role in dict.fromkeys(_parses(header)):
                groups[name, note].setdefault(role, []).append(column)
    found: dict[tuple[int, ...], Quantity] = {}
    for (name, note), by_role in sorted(groups.items(), key=lambda item: len(item[0][0])):
        by_role.setdefault("mode", by_role.get("itself", []))  # cost_low, cost, cost_high
        if note:  # "cost ±" needs no unit of its own beside "cost (EUR)"
            by_role.setdefault("±", groups.get((name, ""), {}).get("±", []))
        for columns, roles in _sets(by_role, _PATTERNS) or _first_fallback(by_role):
            found.setdefault(columns, Quantity(name, note, columns, roles))
    for column, (header, following) in enumerate(pairwise(headers)):  # cost, ±
        if header and squashed(following) == "plusminus":
            name, note = squashed(NOTE.sub("", header)), unit_of(header)
            pair = column, column + 1
            found.setdefault(pair, Quantity(name, note, pair, ("mode", "±")))
    known = {column for columns in found for column in columns}
    for name, columns in forecasts(headers):
        roles = ("low", "mode", "high") if len(columns) == 3 else ("mode", "±")
        if known.isdisjoint(columns):
            found[columns] = Quantity(name, "", columns, roles, is_forecast=True)
    return sorted(found.values(), key=lambda quantity: quantity.columns)


def _sets(by_role: dict[str, list[int]], patterns: Sequence[tuple[str, ...]]) -> list[_Set]:
    """Each pattern that is complete."""
    return [
        (columns, roles)
        for roles in patterns
        if not (roles == (*"abc",) and "d" in by_role)
        for columns in islice(product(*(by_role.get(role, []) for role in roles)), 2)
    ]


def _first_fallback(by_role: dict[str, list[int]]) -> list[_Set]:
    return next(filter(None, (_sets(by_role, [roles]) for roles in _FALLBACKS)), [])


def foremost(sets: list[Quantity]) -> list[Quantity]:
    """The sets to choose from when none is named."""
    sets = [each for each in sets if each.name == _PROPHETS_FORECAST] or sets
    sets = [each for each in sets if not each.is_forecast] or sets
    return [each for each in sets if not each.is_fallback] or sets


def of_cases(cells: Sequence[str]) -> Quantity | None:
    """The set that some cells make up as headers would, as the scenarios of a long table do. Its
    columns are places among the distinct cells."""
    words = list(dict.fromkeys(cells))
    sets = foremost(quantities(words)) if 2 < len(words) <= _MOST_CASES else []
    sets = [own for own in sets if not own.name and len(own.columns) == 3]
    return next((own for own in sets if not own.is_lettered and "l" not in own.roles), None)


def names_things(name: str) -> bool:
    """Whether `name` with a, b and c would be three things, and not the corners of a number."""
    return bool(_THINGS.search(squashed(name)))


def stems(header: str) -> set[str]:
    """The quantities that `header` may be a part of: fuel for fuel_low, and "" for low."""
    return {stem for stem, _, role in _parses(header) if role in _ROLES}


def as_written(quantity: Quantity, headers: Sequence[str]) -> str:
    """The quantity's name as its headers spell it: "Jan 26" for "Jan 26 low"."""
    text = NOTE.sub("", headers[quantity.columns[0]]).strip()
    ends = (part for size in range(len(text) + 1) for part in (text[:size], text[-size:]))
    return next((part for part in ends if squashed(part) == quantity.name), text)


def in_given_order(columns: Sequence[int], headers: Sequence[str]) -> Quantity:
    """Columns that the user listed, with their roles if the headers bear out that order."""
    order = tuple(range(len(columns)))
    roles = [
        each.roles
        for each in quantities([headers[column] for column in columns])
        if each.columns == order or (each.columns == order[::-1] and "worst" in each.roles)
    ]
    return Quantity("", "", tuple(columns), roles[0] if roles else (), listed=True)


def misplaced_ends(headers: Sequence[str]) -> bool:
    """Whether reading the columns in their order would go against a name such as high."""
    roles = [own.role * (not own.level) for own in map(part_of, headers)]
    places = {"low": [0], "high": [-1], "either": [0, -1]}
    return any(roles[k] != role for role in places if role in roles for k in places[role])


def listing(columns: Sequence[int], headers: Sequence[str]) -> str:
    return f"[{', '.join(quoted(headers[column]) for column in columns)}]"


def arrange(
    quantity: Quantity, headers: Sequence[str], form: str | None
) -> tuple[tuple[int, ...], str]:
    """The columns in the order in which `forms.plain` takes them, and the form to take them in."""
    columns, names = quantity.columns, listing(sorted(quantity.columns), headers)
    if "±" in quantity.roles:
        texts = [headers[column] for column in columns]
        middle, spread = (
            symbol(_LEVEL.sub("", own) if quantity.is_forecast else own) for own in texts
        )
        if middle == spread == "%":
            raise FuzzyDataError(f"in {names}, {POINTS_OR_SHARE}")
        return columns, "±%" if spread == "%" else "±"
    symbols = [symbol(_LEVEL.sub("", headers[column])) for column in columns]
    if quantity.roles and len(set(symbols) - (set() if "%" in symbols else {""})) > 1:
        raise FuzzyDataError(f"{names} are not in one unit. Convert them to one.")
    known = quantities([headers[column] for column in columns])
    if form == "lr" and any({"low", "worst"} & set(each.roles) for each in known):
        raise Unclear(f'{names} are ends and a mode, not spreads. Leave out form="lr".')
    if len(columns) == 2:
        return columns, "interval"
    if "worst" in quantity.roles or quantity.is_forecast:  # in energy, P90 is the low end
        return columns, "either way"
    if "left" not in quantity.roles:
        return columns, form or "triangular"
    mode, left, right = columns
    if "spread" in squashed(headers[left]):
        return columns, "lr"
    if form == "triangular":
        return (left, mode, right), form
    # In this order, they are also what NumPy and others call a triangle's corners.
    if form is None and left < mode < right and not quantity.listed:
        raise Unclear(
            f'in {names}, left and right may be spreads or ends. Pass form="lr" if they are '
            'spreads, and form="triangular" if they are ends.'
        )
    return columns, "lr"


class Part(NamedTuple):
    """What a header says of its column.

    Attributes:
        name: Its words that are of no forecast, such as "sales"; often none.
        stem: The same, without what it has in brackets.
        role: "low", "mode", "high", "either" (an end), "±", "spread", or "" for none of them.
        level: The share of outcomes between this limit and its twin; 0 if it is not given.
        is_forecast: Whether it has a word that only a forecast would have.
    """

    name: str
    stem: str
    role: str
    level: float
    is_forecast: bool


def part_of(header: str) -> Part:
    tokens, aside = _tokens(header)
    roles = {_FORECAST_ROLE_OF[own] for own in tokens if own in _FORECAST_ROLE_OF}
    if "interval" not in tokens:  # a confidence alone is a score
        roles.discard("±")
    role = next((own for own in _WORDS if own in roles), "spread" * ("ci" in tokens))
    numbers = [own for own in tokens if own[0].isdigit()][-1:]
    role, level = (
        _with_level(role, float(numbers[0].replace(",", ".")), tokens) if numbers else (role, None)
    )
    said = _SAID.union([] if level is None else [*numbers, *_BESIDE_A_LEVEL]) if role else ()
    stem = "".join(own for own in tokens if own not in said)
    is_forecast = any(own in tokens for own in _FORECASTS.split())
    return Part(stem + aside, stem, role, round(level or 0.0, 6), is_forecast)


def _tokens(header: str) -> tuple[list[str], str]:
    """Its words and numbers; and apart from them a name or a unit in brackets, as (Max temp) is."""

    def split(text: str) -> list[str]:
        return _TOKEN.findall(_CAMEL.sub(" ", text).casefold())

    text = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", header[:_LONGEST]))
    tokens, aside = split(NOTE.sub(" ", text)), ""
    for inside in map(split, NOTE.findall(text)):
        if all(own in _SAID or own in _BESIDE_A_LEVEL or own[0].isdigit() for own in inside):
            tokens += inside
        else:
            aside += "".join(inside)
    return tokens, aside


def _with_level(role: str, number: float, tokens: list[str]) -> tuple[str, float | None]:
    """For a header with a number, which may be a level as in Lo 95, or a quantile as in P10."""
    is_quantile = not _OF_QUANTILES.isdisjoint(tokens) or (len(tokens) == 1 and number < 1)
    share = number / 100 if number >= 1 or "%" in tokens else number
    if role in ("low", "high", "±", "spread") and (0.5 <= share < 1 or is_quantile):
        return role, max(share, 1 - share)
    is_counted = number in (1, 2, 3, 4) and not {"p", "q"}.isdisjoint(tokens)  # as Q1 and P2 are
    if role in ("", "mode") and is_quantile and 0 < share < 1 and not is_counted:
        return "low" if share < 0.5 else "high" if share > 0.5 else "mode", abs(1 - 2 * share)
    return role, None


def forecasts(headers: Sequence[str]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name of each forecast, with the columns of its widest limits: low, mode and high, or the
    mode and the half-width."""
    parts = list(map(part_of, headers))
    by_name: dict[str, dict[str, list[int]]] = {}
    for column, part in enumerate(parts):
        if part.role or part.name:
            by_name.setdefault(part.name, {}).setdefault(part.role, []).append(column)
    modes = [column for column, part in enumerate(parts) if part.role == "mode"]
    for name, roles in by_name.items():
        if not (ends := _widest(roles.get("low", []), roles.get("high", []), parts)):
            ends = tuple(roles.get("±", [])[:1])
        own = sorted(
            roles.get("mode") or roles.get("") or [], key=lambda k: not parts[k].is_forecast
        )
        if ends and not own and len(modes) == 1:  # only one of them has the quantity's name
            mode = parts[modes[0]]
            own = modes * (
                not (name and mode.name) and (mode.is_forecast or parts[ends[0]].level > 0)
            )
        if ends and own:
            columns = (ends[0], own[0], ends[1]) if len(ends) == 2 else (own[0], *ends)
            yield name or parts[own[0]].name, columns


def _widest(lows: list[int], highs: list[int], parts: list[Part]) -> tuple[int, ...]:
    """Of those at one level, if there are such. Nothing if two are as wide."""
    pairs = [(low, high) for low in lows for high in highs]
    pairs = [(low, high) for low, high in pairs if parts[low].level == parts[high].level] or pairs
    widths = [parts[low].level + parts[high].level for low, high in pairs]
    return pairs[widths.index(max(widths))] if widths.count(max(widths, default=0)) == 1 else ()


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
    part, own = part_of(headers[k]), {part_of(headers[column]).stem for column in read.columns}
    if part.role in _ENDS:
        is_limit = (part.level > 0 and not part.stem) or "ci" in words_of(headers[k])
        return part.stem in own or is_limit
    is_filled = all(is_numeric(row.at(k)) for row in rows if is_numeric(row.at(read.columns[0])))
    return is_filled and bool(read.name) and squashed(headers[k]) == read.name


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
