"""Where in its data an expression is highest or lowest, when its atoms cannot go each its own way.

An entry in which the expression is monotone, for all data and plans, is *pinned* to an end of its
cut. The others are *loose*. The summands then fall into *pieces* that share no loose entry, and
each piece finds its own extreme.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product as choices
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import SCALARS, Box, Interval, enclose
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Node, Total
from pyomo_fuzzy.formulas.properties import Curvature, curvature

Cuts = Mapping[int, tuple[Floats, Floats]]
"""For each entry, the low and the high end of its cut at each of some levels."""

_GOLDEN, _SECTIONS, _SWEEPS = (3 - 5**0.5) / 2, 64, 8  # of a search for the extreme inside a cut


@dataclass(frozen=True)
class Part:
    """formula × a crisp term. In the formula, ~k is entry k.

    Attributes:
        function: For fuzzy data inside a function, its number among the nonlinear terms. Only then
            does the formula have variables, and the term is then 1.
    """

    formula: Node
    term: int
    function: int | None = None

    @cached_property
    def entries(self) -> tuple[int, ...]:
        return tuple(~key for key in nodes.occurrences(self.formula) if key < 0)


@dataclass(frozen=True, eq=False)
class Ranges:
    """All that the data and the plans can be.

    Attributes:
        box: For each variable and, under ~k, for each entry.
        terms: The low and the high ends of the terms' ranges.
        narrowest: The low and the high ends of the entries' cuts at the highest level that counts.
    """

    box: Box
    terms: tuple[Floats, Floats]
    narrowest: tuple[Floats, Floats]

    def of_term(self, term: int) -> Interval:
        return float(self.terms[0][term]), float(self.terms[1][term])

    def widest_cuts(self, entries: Iterable[int]) -> Cuts:
        ends = {entry: self.box[~entry] for entry in entries}
        return {k: (np.array([low]), np.array([high])) for k, (low, high) in ends.items()}

    def pinned(self, pins: Mapping[int, int], keys: Iterable[int]) -> Box:
        """The box of `keys`, in which a pinned entry ranges over that end of its cuts alone."""
        box = {key: self.box[key] for key in keys}
        for key, (low, high) in box.items():
            if key < 0 and (pin := pins.get(~key)):
                inner = float(self.narrowest[pin > 0][~key])
                box[key] = (inner, high) if pin > 0 else (low, inner)
        return box


def pins_for(
    parts: Sequence[Part], end: int, ranges: Ranges, barred: Mapping[int, int] = {}
) -> dict[int, int]:
    """Each entry's end at which the sum is highest (`end` 1) or lowest (−1), if that is known.

    An entry in `barred` is not pinned to that end, nor with 0 to either.
    """
    pins: dict[int, int] = {}
    while open_ := [part for part in parts if not pins.keys() >= set(part.entries)]:
        found = {}
        for entry, (least, most) in _slopes(open_, ranges, pins).items():
            low, high = ranges.box[~entry]
            pin = 1 if low == high else end * (1 if least >= 0 else -(most <= 0))
            if pin and (low == high or barred.get(entry) not in (0, pin)):
                found[entry] = pin
        if not found:
            break
        pins |= found
    return pins


def _slopes(parts: Sequence[Part], ranges: Ranges, pins: Mapping[int, int]) -> dict[int, Interval]:
    """A range for the sum's slope in each entry that is not pinned."""
    by_term: dict[tuple[int, int], Interval] = {}  # so that q·x − x is seen as (q − 1)·x
    for part in parts:
        box = ranges.pinned(pins, nodes.occurrences(part.formula))
        for key, slope in enclose(part.formula, box, slopes=True)[1].items():
            if key < 0 and ~key not in pins:
                place = ~key, part.term
                by_term[place] = SCALARS.plus(by_term.get(place, (0.0, 0.0)), slope)
    slopes: dict[int, Interval] = {}
    for (entry, term), slope in by_term.items():
        own = SCALARS.times(slope, ranges.of_term(term))
        slopes[entry] = SCALARS.plus(slopes.get(entry, (0.0, 0.0)), own)
    return slopes


@dataclass(frozen=True)
class Piece:
    """The highest (`end` 1) or lowest (−1) value of a sum of parts, over its `loose` entries."""

    parts: tuple[Part, ...]
    pins: tuple[tuple[int, int], ...]
    loose: tuple[int, ...]
    end: int

    @property
    def entries(self) -> list[int]:
        return [*(entry for entry, _ in self.pins), *self.loose]

    @property
    def functions(self) -> list[Part]:
        return [part for part in self.parts if part.function is not None]

    def curvatures(self, ranges: Ranges) -> list[Curvature]:
        """In each loose entry."""
        by_term: dict[int, list[tuple[Node, float]]] = {}
        for part in self.parts:
            by_term.setdefault(part.term, []).append((part.formula, 1.0))
        found, pins = [Curvature(True, True)] * len(self.loose), dict(self.pins)
        for term, formulas in by_term.items():
            formula = Total(tuple(formulas), 0.0)
            box, factor = ranges.pinned(pins, nodes.occurrences(formula)), ranges.of_term(term)
            own = [curvature(formula, ~entry, box).times(factor) for entry in self.loose]
            found = list(map(Curvature.plus, found, own))
        return found

    def whole(self, formula_of: Callable[[int], Node | None]) -> Node | None:
        """The piece as one formula; None if one of its terms has none."""
        parts = []
        for part in self.parts:
            if (term := formula_of(part.term)) is None:
                return None
            parts.append((nodes.product([(part.formula, 1), (term, 1)]), 1.0))
        return nodes.total(parts)

    def corners(self, cuts: Cuts, inner: Sequence[int] = ()) -> list[dict[int, Floats]]:
        """The data for each way to put the loose entries at their ends, but for the `inner`."""
        pinned = {entry: cuts[entry][pin > 0] for entry, pin in self.pins}
        outer = [entry for entry in self.loose if entry not in inner]
        ends = choices(*(cuts[entry] for entry in outer))
        return [pinned | dict(zip(outer, own, strict=True)) for own in ends]

    def extreme(
        self, x: Floats, terms: Floats, cuts: Cuts, inner: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """The extreme at a plan, for each level; and the size of the parts that it is a sum of."""
        corners = [self._searched(x, terms, own, cuts, inner) for own in self.corners(cuts, inner)]
        values = np.max([self.end * np.sum(self._values(x, terms, c), 0) for c in corners], 0)
        ends = corners[0] | {entry: cuts[entry][0] for entry in inner}
        return self.end * values, np.sum(np.abs(self._values(x, terms, ends)), axis=0)

    def _values(self, x: Floats, terms: Floats, data: Mapping[int, Floats]) -> list[Floats]:
        leaves = _Leaves({~entry: values for entry, values in data.items()}, x)
        return [nodes.evaluate(p.formula, leaves, FUNCTIONS) * terms[p.term] for p in self.parts]

    def _searched(
        self, x: Floats, terms: Floats, data: dict[int, Floats], cuts: Cuts, inner: Sequence[int]
    ) -> dict[int, Floats]:
        """`data` with the inner entries at the extreme, by golden sections in one at a time."""
        data = data | {entry: np.mean(cuts[entry], axis=0) for entry in inner}
        for entry in list(inner) * (_SWEEPS if len(inner) > 1 else 1):
            low, high = cuts[entry]
            for _ in range(_SECTIONS):
                trials = np.array([low + _GOLDEN * (high - low), high - _GOLDEN * (high - low)])
                values: Any = sum(self._values(x, terms, data | {entry: trials}))
                is_left = self.end * values[0] > self.end * values[1]
                low, high = np.where(is_left, [low, trials[1]], [trials[0], high])
            data[entry] = (low + high) / 2
        return data


class _Leaves(dict[int, Any]):
    def __init__(self, data: dict[int, Floats], x: Floats) -> None:
        super().__init__(data)
        self._x = x

    def __missing__(self, column: int) -> Any:
        return self._x[column]


def pieces_of(parts: Sequence[Part], pins: Mapping[int, int], end: int) -> list[Piece]:
    """Each function with no loose entry is a piece, and all other such parts together are one."""
    leader: dict[int, int] = {}

    def root(entry: int) -> int:
        while leader.setdefault(entry, entry) != entry:
            leader[entry] = leader[leader[entry]]
            entry = leader[entry]
        return entry

    loose = [[entry for entry in part.entries if entry not in pins] for part in parts]
    for first, *others in filter(None, loose):
        for other in others:
            leader[root(other)] = root(first)
    groups: dict[Any, list[Part]] = {}
    for k, (part, own) in enumerate(zip(parts, loose, strict=True)):
        key = root(own[0]) if own else None if part.function is None else ~k
        groups.setdefault(key, []).append(part)
    found = []
    for group in groups.values():
        entries = sorted({entry for part in group for entry in part.entries})
        pinned = tuple((entry, pins[entry]) for entry in entries if entry in pins)
        found.append(Piece(tuple(group), pinned, tuple(e for e in entries if e not in pins), end))
    return found


def as_numbers(data: Mapping[int, Floats], level: int) -> dict[int, Node]:
    """One level's data, to substitute in a formula."""
    return {~entry: nodes.number(values[level]) for entry, values in data.items()}
