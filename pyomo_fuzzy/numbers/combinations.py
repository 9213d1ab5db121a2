"""Many sums Σ weight·atom at once: the low end of each one's cut, on arrays.

Interval arithmetic is exact for a sum in which each entry occurs once. An entry that occurs more
often is *fixed* at an end of its cut wherever the sum's slope in it has one sign. In
rent·(40 − demand), demand goes to its high end, and then rent to the end that the sign of the rest
calls for. Only a sum that is still undecided after that is searched, by itself.

A *cell* is one entry in one sum. A high end is minus the low end of the negated sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, row_numbers
from pyomo_fuzzy.formulas.batches import Batch, batches
from pyomo_fuzzy.formulas.intervals import ARRAYS, Intervals, enclose, times, widened
from pyomo_fuzzy.formulas.nodes import Product, Total, occurrences
from pyomo_fuzzy.formulas.ranges import ROUNDING, least_value
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.runtime.deadline import checked


def corners_of(numbers: Sequence[FuzzyNumber]) -> Floats:
    """One row (a, b, c, d) for each number; NaN where it is not a trapezoid."""
    return np.array([number._corners or (np.nan,) * 4 for number in numbers])


class AtomTable:
    """The atoms in batches of one shape. The first batch has those that are entries.

    Attributes:
        corners: (a, b, c, d) of each atom, or NaN if it is no trapezoid, shape (atoms, 4).
        batch: The batch of each atom. `place` is its place in that batch.
    """

    def __init__(
        self, numbers: Sequence[FuzzyNumber], corners: Floats, formulas: dict[int, Product]
    ) -> None:
        """Group the atoms into batches whose formulas have one shape, with plain entries first.

        Args:
            numbers: The fuzzy number of each atom.
            corners: (a, b, c, d) of each atom, or NaN if it is no trapezoid, shape (atoms, 4).
            formulas: For each atom that is not an entry, its formula in the entries.
        """
        self.numbers, self.corners, self.formulas = numbers, corners, formulas
        is_entry = np.ones(len(numbers), bool)
        is_entry[list(formulas)] = False
        entries = np.flatnonzero(is_entry)
        self.batches = [Batch(0, entries, entries[None], np.empty((0, len(entries))))]
        self.batches += batches(formulas.items())
        self.batch, self.place = np.zeros((2, len(numbers)), int)
        for number, batch in enumerate(self.batches):
            self.batch[batch.members] = number
            self.place[batch.members] = np.arange(len(batch.members))

    def cuts(self, entries: Ints, levels: Floats) -> tuple[Floats, Floats]:
        """Return the low and high ends of each entry's cuts at the levels in its row of `levels`.

        `levels` and both results have shape (entries, k).

        `entries` are atom numbers. Trapezoids are interpolated between their `corners`, and any
        other number, whose corners are NaN, is cut one level at a time.
        """
        a, b, c, d = self.corners[entries].T[:, :, None]
        low = np.where(a == b, a, (1 - levels) * a + levels * b)
        high = np.where(c == d, d, (1 - levels) * d + levels * c)
        for k in np.flatnonzero(np.isnan(a)).tolist():
            cut = self.numbers[entries[k]]._cut
            low[k], high[k] = np.transpose([cut(level) for level in levels[k].tolist()])
        return low, high


@dataclass(frozen=True, eq=False)
class _Group:
    """The summands whose atoms are of one batch.

    Attributes:
        summands: Their places among the stored weights.
        numbers: The constants in their atoms' formulas, shape (constants, summands).
        cells: The cell in each slot of the batch's template, shape (slots, summands).
    """

    batch: Batch
    summands: Ints
    numbers: Floats
    cells: Ints


class Combinations:
    """The sums Σ weight·atom that are the rows of `weights`, shape (sums, atoms).

    `fixed_ends`, of the same shape, may say at which end each entry is fixed, if that is known.

    Attributes:
        owner: The sum of each cell, which is one entry in one sum. `entry` is its entry.
    """

    def __init__(
        self, table: AtomTable, weights: sp.csr_array, fixed_ends: sp.csr_array | None = None
    ) -> None:
        """Find the cells of the sums, and group their summands by the shape of their atoms.

        A cell is one entry in one sum. `owner` and `entry` get the sum and the entry of each, and
        `_repeated` whether the entry occurs more than once in that sum.

        Args:
            table: The atoms, in batches whose formulas have one shape.
            weights: A row for each sum Σ weight·atom, shape (sums, atoms).
            fixed_ends: If known, the end of each entry's cut at which each sum is least: −1 for
                low, 1 for high and 0 for neither. It has the shape of `weights`.
        """
        self._table, self._weights, self._given_ends = table, weights, fixed_ends
        self._sum = row_numbers(weights)
        atoms, kinds = weights.indices, table.batch[weights.indices]
        order = np.argsort(kinds, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
        layouts, keys, repeats = [], [np.empty(0, int)], [np.empty(0)]
        for summands in filter(len, groups):
            batch, place = table.batches[kinds[summands[0]]], table.place[atoms[summands]]
            entries, counts = batch.quantities[:, place], occurrences(batch.template)
            layouts.append((batch, summands, batch.numbers[:, place], entries.shape))
            keys.append((self._sum[summands] * len(table.numbers) + entries).ravel())
            repeats.append(np.repeat([counts[k] for k in range(len(entries))], len(place)))
        cells, used = np.unique(np.concatenate(keys), return_inverse=True)
        self.owner, self.entry = np.divmod(cells, len(table.numbers))
        self._repeated = np.bincount(used, np.concatenate(repeats), len(cells)) > 1
        parts = np.split(used, np.cumsum([len(part) for part in keys[1:]]))
        self._groups = [
            _Group(batch, summands, numbers, part.reshape(shape))
            for (batch, summands, numbers, shape), part in zip(layouts, parts, strict=False)
        ]

    def __len__(self) -> int:
        return int(self._weights.shape[0])

    def only(self, sums: Ints) -> Combinations:
        """Return the sums with these numbers. One may be named several times."""
        return Combinations(self._table, self._weights[sums], self._fixed_end_table()[sums])

    def lows(self, levels: Floats) -> Floats:
        """Return the low end of each sum's cut at each level in its row of `levels`.

        `levels` and the result have shape (sums, k).

        Interval arithmetic is exact unless an entry is repeated in a sum. So each cell, which is
        one entry in one sum, is first fixed at the end of its cut where the sum is least, if its
        slope shows one. A sum that still has a repeated entry free is searched by branch and bound.
        """
        low, high = self._table.cuts(self.entry, levels[self.owner])
        ends = self._fixed_ends[:, None]
        finite = np.isfinite(np.where(ends > 0, high, low))
        low, high = _moved(low, high, ends * finite)
        while (undecided := self._repeated[:, None] & (low < high)).any():
            ends = self._least_ends(low, high) * (low < high)
            ends *= np.isfinite(np.where(ends > 0, high, low))
            if not ends.any():
                break
            low, high = _moved(low, high, ends)
        lows = self._values(low, low if (low == high).all() else high)
        cell, column = np.nonzero(undecided)
        for number, k in checked(set(zip(self.owner[cell].tolist(), column.tolist(), strict=True))):
            lows[number, k] = self._searched(number, low[:, k], high[:, k])
        return lows

    def apart(self) -> tuple[Combinations, Ints]:
        """Split the sums into independent parts. Return those, and the sum that each belongs to.

        The low ends of a sum's parts add up to its own, and both a search and an integral are much
        quicker on the parts. Summands stay together if they share a free entry: one that is not
        known to make the sum least at the same end of its cut at every level. A cell is one entry
        in one sum.
        """
        free = self._fixed_ends == 0
        if not (free & self._repeated).any():
            return self, np.arange(len(self))
        summand = np.concatenate(
            [np.tile(group.summands, len(group.cells)) for group in self._groups]
        )
        cell = np.concatenate([group.cells.ravel() for group in self._groups])
        label = linked(summand[free[cell]], cell[free[cell]], len(self._sum))
        alone = np.bincount(summand, (free & self._repeated)[cell], len(label)) == 0
        alone &= np.bincount(label)[label] == 1
        label = np.where(alone, len(label) + self._sum, label)  # those of one sum make one part
        _, first, part = np.unique(label, return_index=True, return_inverse=True)
        weights = sp.csr_array(
            (self._weights.data, (part, self._weights.indices)),
            (len(first), self._weights.shape[1]),
        )
        fixed = np.unique(np.column_stack([part[summand], cell])[~free[cell]], axis=0)
        places = (fixed[:, 0], self.entry[fixed[:, 1]])
        fixed_ends = sp.csr_array((self._fixed_ends[fixed[:, 1]], places), weights.shape)
        return Combinations(self._table, weights, fixed_ends), self._sum[first]

    def directions(self) -> Ints:
        """For each cell: 1 if its sum rises with it over all data, −1 if it falls, or else 0."""
        return -self._least_ends(*self._cuts_at(0.0))[:, 0]

    def _cuts_at(self, level: float) -> tuple[Floats, Floats]:
        """Return the low and high end of each cell's entry at one level, shape (cells, 1)."""
        return self._table.cuts(self.entry, np.full((len(self.entry), 1), level))

    @cached_property
    def _fixed_ends(self) -> Ints:
        """The end of each entry's cut at which its sum is least at every level: −1 low, 1 high.

        There is one for each cell, which is one entry in one sum. It is 0 where neither is known,
        and everywhere if no entry is repeated in a sum. The ends come from the signs of slopes over
        the supports. Fixing one entry narrows the other slopes, so the test is repeated.
        """
        fixed = np.zeros(len(self.entry), int)
        if not self._repeated.any():
            return fixed
        if self._given_ends is not None:
            return np.asarray(self._given_ends[self.owner, self.entry]).ravel().astype(int)
        (low, high), core = self._cuts_at(0.0), self._cuts_at(1.0)
        while (self._repeated & (fixed == 0)).any():
            ends = np.where(low == high, 1, self._least_ends(low, high))[:, 0]
            if not ends[fixed == 0].any():
                break
            fixed = np.where(fixed, fixed, ends)
            low = np.where(fixed[:, None] > 0, core[1], low)  # the range of that end of the cuts
            high = np.where(fixed[:, None] < 0, core[0], high)
        return fixed

    def _fixed_end_table(self) -> sp.csr_array:
        """Return the end at which each entry is fixed in each sum, shape (sums, atoms)."""
        return sp.csr_array((self._fixed_ends, (self.owner, self.entry)), self._weights.shape)

    def _enclosed(self, group: _Group, low: Floats, high: Floats, slopes: bool) -> Any:
        """Return intervals around the atoms of a `group` of summands whose formulas have one shape.

        `low` and `high` are the ends of every cell (one entry in one sum) at k levels, shape
        (cells, k). The result is the (low, high) of the atoms, and a dict that has, if `slopes` is
        set, the (low, high) of the derivative in each slot of the formula. Slot ~k is a constant.
        """
        box = {}
        for k, cells in enumerate(group.cells):
            box[k] = (low[cells],) * 2 if low is high else (low[cells], high[cells])
        box |= {~k: (numbers[:, None],) * 2 for k, numbers in enumerate(group.numbers)}
        return enclose(group.batch.template, box, slopes, ARRAYS)

    def _weighted(self, group: _Group, ends: Intervals, columns: int) -> Floats:
        """Multiply an interval for each summand in `group` by that summand's weight in its sum.

        `ends` are the lows and the highs, which broadcast to shape (summands, columns), with a
        column for each α-level. Returns both in one array, shape (2, summands, columns).
        """
        weights = self._weights.data[group.summands, None]
        shape = (len(weights), columns)
        return np.array([np.broadcast_to(end, shape) for end in times(ends, (weights, weights))])

    def _values(self, low: Floats, high: Floats) -> Floats:
        """Bound each sum from below by interval arithmetic, at k levels, shape (sums, k).

        `low` and `high` are the ends of every cell, which is one entry in one sum, shape (cells,
        k). Summands whose formulas have one shape are evaluated as one group.
        """
        total = np.zeros((len(self), low.shape[1]))
        for group in self._groups:
            ends = self._weighted(group, self._enclosed(group, low, high, False)[0], low.shape[1])
            _add_at(total, self._sum[group.summands], ends[0])
        return widened(total, total)[0]

    def _least_ends(self, low: Floats, high: Floats) -> Ints:
        """Find the end of each entry's interval at which its sum is least: −1 low, 1 high, or 0.

        The end follows from the sign of the sum's slope in the entry over [low, high], and is 0 if
        that has both signs. The arguments and the result have shape (cells, k): a row for each
        entry in each sum, and a column for each α-level.
        """
        slopes = np.zeros((2, *low.shape))
        for group in self._groups:
            partials = self._enclosed(group, low, high, True)[1]
            for k, cells in enumerate(group.cells):
                ends = self._weighted(group, partials[k], low.shape[1])
                for total, end in zip(slopes, ends, strict=True):
                    _add_at(total, cells, end)
        return np.where(slopes[0] >= 0, -1, np.where(slopes[1] <= 0, 1, 0))

    def _searched(self, number: int, low: Floats, high: Floats) -> float:
        """Find the least value of the sum with this `number` by branch and bound.

        `low` and `high` bound each cell, shape (cells,). A cell is one entry in one sum, and the
        cells are sorted by `owner`, their sum.
        """
        span = slice(*self._weights.indptr[number : number + 2])
        atoms = [self._table.formulas.get(k, k) for k in self._weights.indices[span].tolist()]
        formula = Total(tuple(zip(atoms, self._weights.data[span].tolist(), strict=True)), 0.0)
        cells = slice(*np.searchsorted(self.owner, [number, number + 1]))
        ends = zip(low[cells].tolist(), high[cells].tolist(), strict=True)
        box = dict(zip(self.entry[cells].tolist(), ends, strict=True))
        least = least_value(formula, box)
        # What rounding leaves of a least value of 0 is noise, whose integral would not converge.
        size = sum(abs(w) * max(map(abs, enclose(atom, box)[0])) for atom, w in formula.terms)
        return 0.0 if abs(least) <= ROUNDING * size < np.inf else least


def _moved(low: Floats, high: Floats, ends: Ints) -> tuple[Floats, Floats]:
    """Shrink each interval to its low end where `ends` is −1, and to its high end where 1."""
    return np.where(ends > 0, high, low), np.where(ends < 0, low, high)


@np.errstate(invalid="ignore")
def _add_at(total: Floats, rows: Ints, values: Floats) -> None:
    """Add values[k] to total[rows[k]] in place, as `np.add.at` does many times more slowly."""
    places = rows[:, None] * total.shape[1] + np.arange(total.shape[1])
    total += np.bincount(places.ravel(), values.ravel(), total.size).reshape(total.shape)


def linked(items: Ints, links: Ints, count: int) -> Ints:
    """Label the connected components of `count` items. Item items[k] has the link links[k].

    Items that share a link are connected. Returns a label for each item.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    links = count + np.unique(links, return_inverse=True)[1]
    size = links.max(initial=count) + 1
    graph = sp.coo_array((np.ones(len(items)), (items, links)), (size, size))
    return connected_components(graph, directed=False)[1][:count]


class Combination(FuzzyNumber):
    """One long sum Σ weight·atom as a fuzzy number, whose cuts are found on arrays.

    Args:
        numbers: The fuzzy number of every atom.
        formulas: For each atom that is not an entry, its formula in the entries.
        weights: The weight of each atom in the sum.
    """

    __slots__ = ("_formulas", "_numbers", "_parts", "_weights")

    def __init__(
        self,
        numbers: Sequence[FuzzyNumber],
        formulas: dict[int, Product],
        weights: dict[int, float],
    ) -> None:
        """Hold Σ weight·atom, with `weights` by atom. Its arrays are built at the first cut.

        `numbers` has each atom's fuzzy number, and `formulas` the formula of each that is no entry.
        """
        self._numbers, self._formulas, self._weights = numbers, formulas, weights
        self._parts: tuple[Combinations, Ints] | None = None

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._numbers, self._formulas, self._weights

    def _cut(self, alpha: float) -> tuple[float, float]:
        """Return the cut at `alpha` from the lows of the sum and of its negative.

        The first call splits both into independent `parts`, whose low ends add up. `whole` is 0 for
        a part of the sum, and 1 for a part of its negative.
        """
        if self._parts is None:
            row = np.zeros(len(self._numbers))
            row[list(self._weights)] = list(self._weights.values())
            table = AtomTable(self._numbers, corners_of(self._numbers), self._formulas)
            self._parts = Combinations(table, sp.csr_array(np.array([row, -row]))).apart()
        parts, whole = self._parts
        lows = parts.lows(np.full((len(parts), 1), alpha))[:, 0]
        ends, sizes = np.bincount(whole, lows, 2), np.bincount(whole, abs(lows), 2)
        low, negated = np.where(abs(ends) < ROUNDING * sizes, 0.0, ends)  # a square's least is 0
        return float(low), -float(negated)

    @property
    def _kinks(self) -> tuple[float, ...]:
        """The levels at which the cuts of any entry in the sum are known to bend."""
        entries = {k for atom in self._weights for k in occurrences(self._formulas.get(atom, atom))}
        return tuple({level for entry in entries for level in self._numbers[entry]._kinks})
