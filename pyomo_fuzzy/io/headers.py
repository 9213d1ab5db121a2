"""Which columns make up a fuzzy number, going by their names."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.grid import quoted

_ROLES = {
    "low": "low lower lowest lowerbound lo min minimum",
    "mode": "mode modal likely mostlikely mid middle medium nominal base center centre",
    "high": "high higher highest upper upperbound hi max maximum",
    "left": "left leftspread spreadleft",
    "right": "right rightspread spreadright",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_LETTERS = frozenset("abcdlmu")
_PATTERNS = [("low", "mode", "high"), ("mode", "left", "right"), (*"abcd",), (*"abc",), (*"lmu",)]
_NOTE = re.compile(r"[(\[][^()\[\]]*[)\]]")
_LONGEST_NAME = 200  # anything longer is a sentence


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


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def squashed(text: str) -> str:
    """`text` without letter case, spacing or punctuation."""
    return "".join(_words(text))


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
    words = _words(_NOTE.sub(" ", header))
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
        for roles in _PATTERNS:
            if roles == (*"abc",) and "d" in by_role:
                continue
            for columns in islice(product(*(by_role.get(role, []) for role in roles)), 2):
                found.setdefault(columns, Quantity(name, note, columns, roles))
    return sorted(found.values(), key=lambda quantity: quantity.columns)


def companions(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that look like a part of the quantity `name`, such as fuel_low for fuel."""
    key = squashed(name)
    return [
        column
        for column, header in enumerate(headers)
        if key and any(stem == key and role in _ROLES for stem, _, role in _parses(header))
    ]


def in_given_order(columns: Sequence[int], headers: Sequence[str]) -> Quantity:
    """Columns that the user listed, with their roles if the headers give the same order."""
    known = quantities([headers[column] for column in columns])
    roles = [each.roles for each in known if each.columns == tuple(range(len(columns)))]
    return Quantity("", "", tuple(columns), roles[0] if roles else (), listed=True)


def listing(columns: Sequence[int], headers: Sequence[str]) -> str:
    return f"[{', '.join(quoted(headers[column]) for column in columns)}]"


def arrange(
    quantity: Quantity, headers: Sequence[str], form: str | None
) -> tuple[tuple[int, ...], str]:
    """The columns in the order in which `as_fuzzy` takes them, and the form to take them in."""
    columns, names = quantity.columns, listing(sorted(quantity.columns), headers)
    if form == "lr" and "low" in quantity.roles:
        raise FuzzyDataError(f'{names} are ends and a mode, not spreads. Leave out form="lr".')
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
