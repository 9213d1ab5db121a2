"""The sets of data that plans are played against: random draws, or the user's history."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_fuzzy.errors import FuzzyDataError, OptionError, first_names
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.definitions import FuzzyEntry, definition_of
from pyomo_fuzzy.modeling.maps import Finder, pairs_of
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import is_reference
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.numbers.sampling import Sampler
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.results.indices import member_name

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
        observed: The atoms that a history gives.
        basis: Says what the sets are, once it is told how many `sets` were played.
    """

    count: int
    between: Callable[[int, int], Floats]
    observed: Ints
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
    return Sets(count, lambda first, last: sampler.draw(last - first), atoms[:0], basis)


def _correlated(model: Any, key: Any, entries: list[Any]) -> tuple[Any, list[int]]:
    """A `Reference` may gather entries from several blocks, which then move together."""
    component = Finder(model, FuzzyParam).find(key)
    members = list(component.values()) if is_reference(component) else []
    is_gathered = members and all(isinstance(member, FuzzyEntry) for member in members)
    if not is_gathered and not isinstance(component, FuzzyParam):
        name = getattr(key, "name", key)
        raise OptionError(f"correlation: {name!r} is no whole FuzzyParam of the model.")
    gathered = set(map(id, members))
    return component, [
        k
        for k, entry in enumerate(entries)
        if id(entry) in gathered or entry.parent_component() is component
    ]


def _history(model: Any, reading: Reading, data: Any) -> Sets:
    if not (pairs := pairs_of(data)):
        raise OptionError(
            "data must be a count of draws above 0, or a dict or DataFrame from entries or their "
            f'names to observed values, as in {{"demand[Jan]": [80, 95]}}; not {data!r:.80}.'
        )
    columns: dict[int, tuple[Any, Floats]] = {}
    finder = Finder(model, FuzzyParam)
    for entry, values in _aligned([own for pair in pairs for own in _columns(finder, *pair)]):
        if id(entry) in columns:
            raise OptionError(f"data has {entry.name} twice. Keep one column of it.")
        columns[id(entry)] = entry, _observed(entry, values)
    lengths = {len(values): entry for entry, values in columns.values() if values.ndim}
    if len(lengths) > 1 or 0 in lengths or not columns:
        counts = " and ".join(f"{entry.name} has {count}" for count, entry in lengths.items())
        raise OptionError(
            f"data needs as many values of each entry, and at least one. {counts}".rstrip()
        )

    count, atoms = next(iter(lengths), 1), entry_atoms(reading)
    numbers = reading.symbols.atoms
    used = {numbers[key]: values for key, (_, values) in columns.items() if key in numbers}
    observed, ranks = np.array(list(used), int), reading.program.atoms.ranks_of_entries(Average())
    table = np.reshape([np.broadcast_to(own, count) for own in used.values()], (len(used), count))

    def between(first: int, last: int) -> Floats:
        found = np.repeat(ranks[atoms, None], last - first, axis=1)
        found[np.searchsorted(atoms, observed)] = table[:, first:last]
        return found

    corners = reading.program.atoms.corners
    left = [k for k in np.setdiff1d(atoms, observed) if corners[k, 0] != corners[k, 3]]
    names = first_names([reading.symbols.entries[k] for k in left], 3)
    caveat = (
        f"The data leave out {names}: those stay at their ranks, and their risk is not counted."
    )
    return Sets(count, between, observed, _HISTORY, caveat if left else "")


def _columns(finder: Finder, key: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """Each entry with its values. A whole parameter takes a table by index, or a 2-D array."""
    if type(key) is tuple and key:  # a column of a MultiIndex: the name, and then the index
        index = tuple(part for part in key[1:] if part != "")
        key = member_name(
            str(getattr(key[0], "name", key[0])), index[0] if len(index) == 1 else index or None
        )
    own = finder.find(key)
    if isinstance(own, FuzzyEntry):
        yield own, values
    elif not isinstance(own, FuzzyParam) and not is_reference(own):
        name = str(getattr(key, "name", key))
        close = difflib.get_close_matches(name, finder.members, 1)
        hint = f"Did you mean {close[0]}?" if close else "Make a column of labels the index."
        raise OptionError(f"data: {name} is no fuzzy entry of the model. {hint}")
    elif hasattr(values, "items"):
        for index, column in values.items():
            yield from _columns(finder, member_name(own.name, index), column)
    elif (table := np.asarray(values, object)).ndim == 2 and table.shape[1] == len(own):
        yield from zip(own.values(), table.T, strict=True)
    else:
        raise OptionError(
            f"data: {own.name} is indexed. Give a dict or DataFrame by index, or an array with a "
            f"row for each set and a column for each of its {len(own)} entries."
        )


def _aligned(columns: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Series are paired by their labels, in the order of the first."""
    labelled = [(entry, own.index) for entry, own in columns if hasattr(own, "loc")]
    if all(labels.equals(labelled[0][1]) for _, labels in labelled):
        return columns
    first, order = labelled[0]
    for entry, labels in labelled:
        if not labels.is_unique or set(labels) != set(order):
            raise OptionError(
                f"data: the values of {entry.name} and {first.name} do not have the same labels, "
                "each once. Put them in one DataFrame, or give lists to pair them by position."
            )
    return [(e, own.reindex(order) if hasattr(own, "loc") else own) for e, own in columns]


def _observed(entry: Any, values: Any) -> Floats:
    if definition_of(entry) is not None:
        sources = first_names(nodes.leaves(entry, nodes.FUZZY))
        way_out = f"Give the history of {sources}." if sources else "Give it a finite estimate."
        raise OptionError(
            f"data: {entry.name} is {definition_of(entry)}, and follows that. {way_out}"
        )
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("convert times to the model's own unit, such as days")
        found: Floats = np.ma.filled(np.ma.array(values, float), np.nan)
    except (TypeError, ValueError) as error:
        raise FuzzyDataError(
            f"data: the values of {entry.name} must be numbers: {error}."
        ) from None
    if found.ndim > 1:
        raise FuzzyDataError(f"data: {entry.name} takes one list of values, with one for each set.")
    for place in np.flatnonzero(~np.isfinite(found))[:1]:
        raise FuzzyDataError(
            f"data: value number {place + 1} of {entry.name} is {found.ravel()[place]}. Fill it "
            "in, or leave that set out."
        )
    return found
