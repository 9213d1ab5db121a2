"""Scenarios for a compiled model: random draws of its fuzzy entries, or the user's history.

The draws follow the convention that `adjustable.expectations` takes its means over: a uniform
level, and either end of that cut. One uniform number u gives both choices. Below ½ it is the low
end of the cut at the level 2u, and above it the high end at 2 − 2u. So a draw rises with u, and
entries move together if their u do.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.errors import OptionError, first_names
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.maps import Finder, pairs_of
from pyomo_fuzzy.modeling.nodes import FuzzyEntry
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.references import is_reference
from pyomo_fuzzy.numbers.base import FuzzyNumber, fraction
from pyomo_fuzzy.numbers.combinations import corners_of
from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.scenarios.history import observations

_LOWEST_LEVEL = 1e-16  # at 0, a support may have no end

MOST_DRAWS = 20_000_000

_CONVENTION = (
    "The rates rest on a convention, since a membership is no probability: each entry is drawn "
    "from either end of a cut at a uniform level, {dependence}. Errors are standard errors of "
    "{{sets:,}} draws."
)
_HISTORY = "The rates are those of the {sets:,} sets of data given. Errors are standard errors."
_LEFT_OUT = "The data leave out {names}: those stay at their ranks, and their risk is not counted."


def _sampler(
    numbers: Sequence[FuzzyNumber], group: Ints, correlation: Floats, seed: int | None
) -> Callable[[int, int], Floats]:
    """Return a function that draws the scenarios from `first` up to `last`, asked for in order.

    It returns shape (len(numbers), last − first). One seed gives the same scenarios, however many
    are asked for at a time. `group` and `correlation` have a figure for each number. The numbers of
    a group share one factor of a Gaussian copula, which leaves the distribution of each as it was.
    """
    apart, together = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    a, b, c, d = corners_of(numbers).reshape(-1, 4).T[:, :, None]
    tied = np.flatnonzero(correlation > 0)

    def draw(first: int, last: int) -> Floats:
        """Draw the next last − first scenarios of `numbers`, in the shape (numbers, scenarios).

        A uniform u below ½ gives the low end of the cut at the level 2u, and above it the high end
        at 2 − 2u. The generator `apart` gives each number its u. For the numbers `tied`, a Gaussian
        copula mixes in their group's factor, from `together`. `a` to `d` are the corners of the
        trapezoids, and NaN for other shapes.
        """
        uniforms = apart.random((last - first, len(numbers))).T.copy()
        if len(tied):
            from scipy.special import ndtr, ndtri  # slow to import, and seldom needed

            common = together.standard_normal((last - first, group.max() + 1)).T[group[tied]]
            normals = ndtri(np.maximum(uniforms[tied], _LOWEST_LEVEL))
            share = correlation[tied, None]
            uniforms[tied] = ndtr(np.sqrt(share) * common + np.sqrt(1 - share) * normals)
        sides = 2 * uniforms - 1  # from −1 at the low end to 1 at the high end
        values = np.minimum(sides, 0.0) * (b - a)
        values += np.maximum(sides, 0.0) * (d - c)
        values += np.where(sides < 0, b, c) if (b < c).any() else b
        for k in checked(np.flatnonzero(np.isnan(a)).tolist()):  # those that are no trapezoids
            levels = np.maximum(1 - abs(sides[k]), _LOWEST_LEVEL)
            values[k] = np.where(sides[k] < 0, *numbers[k]._cuts_at(levels))
        return values

    return draw


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Values of the fuzzy entries: a row for each of `entry_atoms`, and a column per scenario.

    Attributes:
        between: Gives the scenarios from one number up to another. They are asked for in order.
        observed: Which rows a history gives.
        basis: Tells the user what the scenarios are. Its field {sets} takes how many were used.
        caveat: Tells the user which entries a history leaves out, if any.
    """

    count: int
    between: Callable[[int, int], Floats]
    observed: Mask
    basis: str
    caveat: str = ""

    def batches(self, size: int) -> Iterator[Floats]:
        """Yield all the scenarios in order, at most `size` columns at a time."""
        for first in range(0, self.count, size):
            yield self.between(first, min(first + size, self.count))


def entry_atoms(compiled: CompiledModel) -> Ints:
    """Return the numbers of the atoms that are entries of a parameter, and not formulas."""
    return np.flatnonzero([entry is not None for entry in compiled.symbols.entries])


def scenarios_of(
    model: Any, compiled: CompiledModel, data: Any, seed: Any, correlation: Any
) -> Scenarios:
    """Check the arguments of `simulate` that describe the scenarios, and return those.

    `data` is a count of draws, or a history. `seed` and `correlation` are for draws.
    """
    if seed is not None and not (_is_whole(seed) and seed >= 0):
        raise OptionError(f"seed must be a whole number of at least 0, or None, not {seed!r}.")
    if _is_whole(data) and data > MOST_DRAWS:
        raise OptionError(
            f"data asks for more than the limit of {MOST_DRAWS:,} draws in one call. For more, "
            "call again with another seed."
        )
    if _is_whole(data) and data > 0:
        return _drawn(model, compiled, int(data), seed, correlation)
    if isinstance(correlation, (Mapping, list, tuple)) or correlation:
        raise OptionError("correlation is for draws, and a history has its own. Leave it out.")
    return _history(model, compiled, data)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _drawn(
    model: Any, compiled: CompiledModel, count: int, seed: int | None, correlation: Any
) -> Scenarios:
    """Return `count` random scenarios.

    `correlation` holds within each `FuzzyParam`. It is one number, or a dict by parameter.
    """
    atoms, symbols = entry_atoms(compiled), compiled.symbols
    entries = [symbols.entries[k] for k in atoms]
    owners = [id(entry.parent_component()) for entry in entries]
    shares = np.zeros(len(entries))
    if (pairs := pairs_of(correlation)) is None:
        shares[:] = fraction(0 if correlation is None else correlation, "correlation")
    for key, share in pairs or ():
        component, places = _correlated(model, key, entries)
        shares[places] = fraction(share, f"The correlation of {component.name}")
        for k in places:
            owners[k] = id(component)
    groups = {owner: k for k, owner in enumerate(dict.fromkeys(owners))}
    group = np.array([groups[owner] for owner in owners], int)
    draw = _sampler([symbols.numbers[k] for k in atoms], group, shares, seed)

    dependence = "apart from all others"
    if shares.any():
        strength = f"of {shares[0]:g}" if pairs is None else "as given"
        dependence = f"with a correlation {strength} within each FuzzyParam"
    basis = _CONVENTION.format(dependence=dependence)
    return Scenarios(count, draw, np.zeros(len(atoms), bool), basis)


def _correlated(model: Any, key: Any, entries: list[Any]) -> tuple[Any, list[int]]:
    """Return the parameter that a `key` of `correlation` names, and its places among `entries`.

    A `Reference` may gather entries from several blocks, which then move together.
    """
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


def _history(model: Any, compiled: CompiledModel, data: Any) -> Scenarios:
    """Return the scenarios of the history `data`. An entry that it leaves out stays at its rank."""
    (count, history), atoms = observations(model, data), entry_atoms(compiled)
    entries = [compiled.symbols.entries[k] for k in atoms]
    is_observed = np.array([id(entry) in history for entry in entries], bool)
    table = np.reshape([history[key] for key in map(id, entries) if key in history], (-1, count))
    ranks = compiled.program.atoms.ranks_of_entries(Average())

    def between(first: int, last: int) -> Floats:
        """Return the scenarios from `first` up to `last`, in the shape (entries, scenarios).

        An entry that `is_observed` has its row of the history `table`, and any other its rank.
        """
        values = np.repeat(ranks[atoms, None], last - first, axis=1)
        values[is_observed] = table[:, first:last]
        return values

    corners = compiled.program.atoms.corners
    left = [k for k in atoms[~is_observed] if corners[k, 0] != corners[k, 3]]
    names = first_names([compiled.symbols.entries[k] for k in left], 3)
    caveat = _LEFT_OUT.format(names=names) if left else ""
    return Scenarios(count, between, is_observed, _HISTORY, caveat)
