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
from pyomo_fuzzy.io.forms import POINTS_OR_SHARE
from pyomo_fuzzy.io.grid import quoted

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
_THINGS = re.compile(  # what letters enumerate, as in product_a
    r"(product|produ[ck]to?|produit|item|article|part|plant|site|factory|machine|line|supplier|"
    r"vendor|customer|region|zone|market|store|depot|warehouse|option|scenario|type|grade|shift)s?$"
)
_NOTE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_LONGEST_NAME = 200  # anything longer is a sentence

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
    """

    name: str
    note: str
    columns: tuple[int, ...]
    roles: tuple[str, ...] = ()
    listed: bool = False

    @property
    def is_fallback(self) -> bool:
        return self.roles in _FALLBACKS

    @property
    def is_lettered(self) -> bool:
        return "a" in self.roles


def words_of(text: str) -> list[str]:
    spelled = PLUS_MINUS.sub(" plusminus ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spelled.casefold())


def squashed(text: str) -> str:
    """`text` without letter case, spacing or punctuation."""
    return "".join(words_of(text))


def columns_named(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that match best: exactly, or loosely, or once a unit in brackets is dropped."""
    for spelling in (str.strip, squashed, lambda text: squashed(_NOTE.sub("", text))):
        wanted = squashed(name) if spelling is not str.strip else name.strip()
        if wanted and (found := [i for i, h in enumerate(headers) if spelling(h) == wanted]):
            return found
    return []


def _parses(header: str) -> Iterator[tuple[str, str, str]]:
    """Each way to read a header as (name, note, role)."""
    notes = [squashed(note) for note in _NOTE.findall(header)]
    words = words_of(_NOTE.sub(" ", header))
    text, note = "".join(words), "".join(notes)
    for inside in notes:
        if inside in _ROLE_OF:  # fuel (low)
            yield text, note.replace(inside, "", 1), _ROLE_OF[inside]
    for word, role in _ROLE_OF.items():
        if text.endswith(word):
            yield text.removesuffix(word), note, role
        if text.startswith(word):
            yield text.removeprefix(word), note, role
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
            name, note = squashed(_NOTE.sub("", header)), squashed("".join(_NOTE.findall(header)))
            pair = column, column + 1
            found.setdefault(pair, Quantity(name, note, pair, ("mode", "±")))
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
    return [each for each in sets if not each.is_fallback] or sets


def names_things(name: str) -> bool:
    """Whether `name` with a, b and c would be three things, and not the corners of a number."""
    return bool(_THINGS.search(squashed(name)))


def stems(header: str) -> set[str]:
    """The quantities that `header` may be a part of: fuel for fuel_low, and "" for low."""
    return {stem for stem, _, role in _parses(header) if role in _ROLES}


def as_written(quantity: Quantity, headers: Sequence[str]) -> str:
    """The quantity's name as its headers spell it: "Jan 26" for "Jan 26 low"."""
    text = _NOTE.sub("", headers[quantity.columns[0]]).strip()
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


def listing(columns: Sequence[int], headers: Sequence[str]) -> str:
    return f"[{', '.join(quoted(headers[column]) for column in columns)}]"


def arrange(
    quantity: Quantity, headers: Sequence[str], form: str | None
) -> tuple[tuple[int, ...], str]:
    """The columns in the order in which `forms.plain` takes them, and the form to take them in."""
    columns, names = quantity.columns, listing(sorted(quantity.columns), headers)
    if "±" in quantity.roles:
        middle, spread = (symbol(headers[column]) for column in columns)
        if middle == spread == "%":
            raise FuzzyDataError(f"in {names}, {POINTS_OR_SHARE}")
        return columns, "±%" if spread == "%" else "±"
    symbols = [symbol(headers[column]) for column in columns]
    if quantity.roles and len(set(symbols) - (set() if "%" in symbols else {""})) > 1:
        raise FuzzyDataError(f"{names} are not in one unit. Convert them to one.")
    known = quantities([headers[column] for column in columns])
    if form == "lr" and any({"low", "worst"} & set(each.roles) for each in known):
        raise FuzzyDataError(f'{names} are ends and a mode, not spreads. Leave out form="lr".')
    if "worst" in quantity.roles:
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
        raise FuzzyDataError(
            f'in {names}, left and right may be spreads or ends. Pass form="lr" if they are '
            "spreads, or name them low and high if they are ends."
        )
    return columns, "lr"
