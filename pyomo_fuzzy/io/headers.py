"""Which columns make up a fuzzy number, going by their names."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.cells import PLUS_MINUS, symbol
from pyomo_fuzzy.io.forecasts import NOTE, forecasts, part_of
from pyomo_fuzzy.io.forms import POINTS_OR_SHARE
from pyomo_fuzzy.io.grid import Unclear, quoted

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
        message = f'{names} are ends and a mode, not spreads. Leave out form="lr".'
        raise Unclear(message, [{"form": None}])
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
            "spreads, or name them low and high if they are ends.",
            [{"form": "lr"}, {"form": "triangular"}],
        )
    return columns, "lr"
