"""The sets of data that plans are played against: random draws, or the user's history."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.trials.history import observations
from pyomo_fuzzy.errors import OptionError, first_names
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.definitions import FuzzyEntry
from pyomo_fuzzy.modeling.maps import Finder, pairs_of
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import is_reference
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.numbers.sampling import Sampler
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask

MOST_DRAWS = 20_000_000

_CONVENTION = (
    "The rates rest on a convention, since a membership is no probability: each entry is drawn "
    "from either end of a cut at a uniform level, {dependence}. Errors are standard errors of "
    "{{sets:,}} draws."
)
_HISTORY = "The rates are those of the {sets:,} sets of data given. Errors are standard errors."


@dataclass(frozen=True, eq=False)
class Sets:
    """Arrays with a row for each of `entry_atoms`, and a column for each set.

    Attributes:
        between: Gives the sets from one number up to another. They are asked for in order.
        observed: The rows that a history gives.
        basis: Says what the sets are, once it is told how many `sets` were played.
    """

    count: int
    between: Callable[[int, int], Floats]
    observed: Mask
    basis: str
    caveat: str = ""

    def batches(self, size: int) -> Iterator[Floats]:
        for first in range(0, self.count, size):
            yield self.between(first, min(first + size, self.count))


def entry_atoms(reading: Reading) -> Ints:
    return np.flatnonzero([entry is not None for entry in reading.symbols.entries])


def sets_of(model: Any, reading: Reading, data: Any, seed: Any, correlation: Any) -> Sets:
    if seed is not None and not (_is_whole(seed) and seed >= 0):
        raise OptionError(f"seed must be a whole number of at least 0, or None, not {seed!r}.")
    if _is_whole(data) and data > MOST_DRAWS:
        raise OptionError(
            f"data asks for more than the limit of {MOST_DRAWS:,} draws in one call. For more, "
            "call again with another seed."
        )
    if _is_whole(data) and data > 0:
        return _drawn(model, reading, int(data), seed, correlation)
    if isinstance(correlation, (Mapping, list, tuple)) or correlation:
        raise OptionError("correlation is for draws, and a history has its own. Leave it out.")
    return _history(model, reading, data)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _drawn(model: Any, reading: Reading, count: int, seed: int | None, correlation: Any) -> Sets:
    atoms, symbols = entry_atoms(reading), reading.symbols
    entries = [symbols.entries[k] for k in atoms]
    owners = [id(entry.parent_component()) for entry in entries]
    shares = np.zeros(len(entries))
    if (pairs := pairs_of(correlation)) is None:
        shares[:] = fraction(0 if correlation is None else correlation, "correlation")
    for key, share in pairs or ():
        component, own = _correlated(model, key, entries)
        shares[own] = fraction(share, f"The correlation of {component.name}")
        for k in own:
            owners[k] = id(component)
    groups = {owner: k for k, owner in enumerate(dict.fromkeys(owners))}
    group = np.array([groups[owner] for owner in owners], int)
    sampler = Sampler([symbols.numbers[k] for k in atoms], group, shares, seed)

    dependence = "apart from all others"
    if shares.any():
        strength = f"of {shares[0]:g}" if pairs is None else "as given"
        dependence = f"with a correlation {strength} within each FuzzyParam"
    basis = _CONVENTION.format(dependence=dependence)
    return Sets(
        count, lambda first, last: sampler.draw(last - first), np.zeros(len(atoms), bool), basis
    )


def _correlated(model: Any, key: Any, entries: list[Any]) -> tuple[Any, list[int]]:
    """A `Reference` may gather entries from several blocks, which then move together."""
    component = Finder(model).find(key)
    members = list(component.values()) if is_reference(component) else []
    is_gathered = members and all(isinstance(member, FuzzyEntry) for member in members)
    if not is_gathered and not isinstance(component, FuzzyParam):
        name = getattr(key, "name", key)
        raise OptionError(f"correlation: {name!r} is no whole FuzzyParam of the model.")
    inside = {id(member) for member in component.values()}
    for member in component.values():
        sources = [leaf for leaf in nodes.leaves(member, nodes.FUZZY) if id(leaf) not in inside]
        if sources:
            raise OptionError(
                f"correlation: {member.name} is computed from {first_names(sources)}, and is not "
                f"drawn itself. Give the correlation to {sources[0].parent_component().name}."
            )
    return component, [k for k, entry in enumerate(entries) if id(entry) in inside]


def _history(model: Any, reading: Reading, data: Any) -> Sets:
    (count, history), atoms = observations(model, data), entry_atoms(reading)
    entries = [reading.symbols.entries[k] for k in atoms]
    is_observed = np.array([id(entry) in history for entry in entries], bool)
    table = np.reshape(
        [history[id(entry)] for entry in entries if id(entry) in history], (-1, count)
    )
    ranks = reading.program.atoms.ranks_of_entries(Average())

    def between(first: int, last: int) -> Floats:
        found = np.repeat(ranks[atoms, None], last - first, axis=1)
        found[is_observed] = table[:, first:last]
        return found

    corners = reading.program.atoms.corners
    left = [k for k in atoms[~is_observed] if corners[k, 0] != corners[k, 3]]
    names = first_names([reading.symbols.entries[k] for k in left], 3)
    caveat = (
        f"The data leave out {names}: those stay at their ranks, and their risk is not counted."
    )
    return Sets(count, between, is_observed, _HISTORY, caveat if left else "")
