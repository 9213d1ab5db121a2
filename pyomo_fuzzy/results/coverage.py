"""The data that a plan with rules was made for, by which `decide` checks what it is given."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.errors import OptionError, first_names
from pyomo_fuzzy.modeling.definitions import FuzzyEntry
from pyomo_fuzzy.modeling.maps import pairs_of
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.numbers.base import finite
from pyomo_fuzzy.programs.arrays import Floats, row_ranges
from pyomo_fuzzy.programs.reductions.draft import Covered
from pyomo_fuzzy.programs.treatments import Chosen
from pyomo_fuzzy.results.indices import member_name

_MOST_NAMES = 5
_ROUNDING = 1e-9  # of a range, or of a budget


class Range(NamedTuple):
    """The values of an entry that every row with a rule holds for, and its core."""

    entry: Any
    low: float
    high: float
    core_low: float
    core_high: float

    def share(self, value: float) -> float:
        """How far a value within the range has gone from the core."""
        if value > self.core_high and self.high > self.core_high:
            return (value - self.core_high) / (self.high - self.core_high)
        if value < self.core_low and self.low < self.core_low:
            return (self.core_low - value) / (self.core_low - self.low)
        return 0.0


class Budgeted(NamedTuple):
    """The budget of a row, and the places of its entries among the ranges."""

    budget: float
    entries: Sequence[int]


@dataclass(frozen=True, eq=False)
class Coverage:
    """A range for each entry of the parameters that the model uses, and the budgets that bind."""

    ranges: Sequence[Range]
    budgets: Sequence[Budgeted]

    @classmethod
    def of(cls, reading: Reading, covered: Sequence[Covered], x: Floats) -> Coverage:
        atoms, adapting = reading.program.atoms, reading.adapting
        assert adapting is not None
        low, high = atoms.cuts(0.0)
        for treatment, rows, _ in covered:
            level = treatment.level
            level = min(max(x[level.column], 0.0), 1.0) if isinstance(level, Chosen) else level
            cuts, own = atoms.cuts(1 - level), np.unique(rows.indices)
            low[own], high[own] = np.maximum(low, cuts[0])[own], np.minimum(high, cuts[1])[own]
        observations = adapting.observations
        count = len(reading.symbols.entries) + len(reading.watched)
        sums = observations.over_atoms(count, len(atoms))
        ends = np.column_stack([*row_ranges(sums, low, high), *row_ranges(sums, *atoms.cuts(1.0))])
        used = [k for k in range(count) if isinstance(reading.observed(k), FuzzyEntry)]
        ranges = [Range(reading.observed(k), *ends[k].tolist()) for k in used]
        known = {id(own.entry) for own in ranges}
        for component in reading.model.component_objects(FuzzyParam):
            others = (entry for entry in component.values() if id(entry) not in known)
            ranges += [Range(entry, -np.inf, np.inf, -np.inf, np.inf) for entry in others]
        budgets = [
            Budgeted(
                float(own[row]),
                np.searchsorted(used, rows.indices[slice(*rows.indptr[row : row + 2])]).tolist(),
            )
            for _, rows, own in covered
            for row in np.flatnonzero(np.isfinite(own)).tolist()
        ]
        return cls(ranges, list({(own.budget, *own.entries): own for own in budgets}.values()))

    @cached_property
    def _by_name(self) -> dict[str, Range]:
        return {own.entry.name: own for own in self.ranges}

    def checked(self, data: Any) -> dict[str, float]:
        """The observed values by name. It warns of those that the plan was not made for."""
        given = list(_flat(data))
        for name in (name for name, _ in given if name not in self._by_name):
            if member := next((own for own in self._by_name if own.startswith(f"{name}[")), None):
                raise OptionError(
                    f"decide: {name} is indexed. Give a dict by index, or name {member}."
                )
            close = difflib.get_close_matches(name, self._by_name, 1)
            raise OptionError(
                f"decide: {name} is no fuzzy entry of the plan's model."
                + (f" Did you mean {close[0]}?" if close else "")
            )
        known = {name: finite(value, f"The value of {name}") for name, value in given}
        if fault := self._outside(known) or self._over_budget(known):
            warnings.warn(
                f"The plan was not made for these data: {fault}. Its rules may break a constraint.",
                stacklevel=4,
            )
        return known

    def _outside(self, known: Mapping[str, float]) -> str:
        faults = []
        for name, value in known.items():
            _, low, high, _, _ = self._by_name[name]
            if not low - _ROUNDING * abs(low) <= value <= high + _ROUNDING * abs(high):
                faults.append(f"{name} = {value:.7g} is outside [{low:.7g}, {high:.7g}]")
        return first_names(faults, _MOST_NAMES)

    def _over_budget(self, known: Mapping[str, float]) -> str:
        ranges = self._by_name.items() if self.budgets else ()
        shares = np.array([own.share(known[name]) if name in known else 0 for name, own in ranges])
        for budget, entries in self.budgets:
            if (spent := shares[entries].sum()) > budget + _ROUNDING * len(entries):
                listed = first_names(
                    [self.ranges[k].entry for k in entries if shares[k]], _MOST_NAMES
                )
                return (
                    f"the moves of {listed} add up to {spent:.4g}, past the budget of {budget:.4g}"
                )
        return ""


def _flat(data: Any) -> Iterator[tuple[str, Any]]:
    """A whole parameter may be a key, with a dict or a Series by index as its value."""
    if (pairs := pairs_of(data)) is None:
        raise OptionError(
            'decide takes a dict from entries or their names to values, as in {"demand[Jan]": 80}.'
        )
    for key, value in pairs:
        name = getattr(referent(key), "name", key)
        if not isinstance(name, str):
            raise OptionError(f"decide: the key {key!r} is neither an entry nor the name of one.")
        if hasattr(value, "items") and not hasattr(value, "parent_block"):
            yield from ((member_name(name, index), own) for index, own in value.items())
        else:
            yield name, value
