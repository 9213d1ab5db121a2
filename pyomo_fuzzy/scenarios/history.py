"""From the user's history to the observed values of each fuzzy entry."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Matrix
from pyomo_fuzzy.errors import FuzzyDataError, OptionError, first_names
from pyomo_fuzzy.modeling.contents import Contents
from pyomo_fuzzy.modeling.maps import Finder, member_name, pairs_of
from pyomo_fuzzy.modeling.nodes import FuzzyEntry, definition_of
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.references import is_reference

_CONSISTENT = 1e-6  # how far, relatively, a computed entry's history may be from its formula
_DEPENDENT = 1e-10  # a pivot, under a unit diagonal, that leaves a source undetermined


class History(Protocol):
    """A dict or DataFrame from entries, parameters or their names to a value for each scenario."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


def observations(model: Any, data: Any) -> tuple[int, dict[int, Floats]]:
    """Read the user's history `data`.

    Returns:
        The count of scenarios; and by the id of each entry that `data` gives or determines, its
        values, shape (count,).
    """
    if not (pairs := pairs_of(data)):
        raise OptionError(
            "data must be a count of draws above 0, or a dict or DataFrame from entries or their "
            f'names to observed values, as in {{"demand[Jan]": [80, 95]}}; not {data!r:.80}.'
        )
    columns: dict[int, tuple[Any, Floats]] = {}
    finder = Finder(model)
    given = [column for pair in pairs for column in _columns(model, finder, *pair)]
    for entry, values in _aligned(given):
        if id(entry) in columns:
            raise OptionError(f"data has {entry.name} twice. Keep one column of it.")
        columns[id(entry)] = entry, _observed(entry, values)
    lengths = {len(values): entry for entry, values in columns.values() if values.ndim}
    if len(lengths) > 1 or 0 in lengths or not columns:
        counts = " and ".join(f"{entry.name} has {count}" for count, entry in lengths.items())
        raise OptionError(
            f"data needs as many values of each entry, and at least one. {counts}".rstrip()
        )
    count = next(iter(lengths), 1)
    observed = {key: np.broadcast_to(values, count) for key, (_, values) in columns.items()}
    if computed := [entry for entry, _ in columns.values() if definition_of(entry)]:
        observed |= _of_sources(computed, observed)
    return count, observed


def _of_sources(computed: list[Any], observed: dict[int, Floats]) -> dict[int, Floats]:
    """Solve for the entries that the `computed` ones are made of, from the history of those.

    `observed` and the result map the id of an entry to its values, shape (scenarios,).

    The computed entries must be linear in their sources. Those sources that are fuzzy and not
    observed are found by least squares, and the fit must be exact to `_CONSISTENT`, relatively.
    """
    compiled = read(Contents(), computed, to_solve=False)
    atoms, sources = compiled.program.atoms, compiled.symbols.entries
    weights = compiled.program.sides.over_atoms(len(computed), len(atoms))
    targets = np.array([observed[id(entry)] for entry in computed])
    low, high = atoms.cuts(0.0)
    values = np.array([observed.get(id(entry), 0 * targets[0]) for entry in sources])
    is_given = np.array([id(entry) in observed for entry in sources])
    values[(low == high) & ~is_given] = low[(low == high) & ~is_given, None]
    unknown = np.flatnonzero((low < high) & ~is_given)
    residuals = targets - weights @ values
    solved = None if atoms.formulas else _least_squares(weights[:, unknown], residuals)
    if solved is None:
        names = first_names([sources[k] for k in range(1, len(sources)) if sources[k] is not None])
        raise OptionError(
            f"data: {first_names(computed, 3)} is computed from {names}, and its history does not "
            "settle those by linear equations. Give the history of those instead."
        )
    values[unknown] = solved
    is_off = abs(weights @ values - targets) > _CONSISTENT * (abs(weights) @ abs(values))
    if is_off.any():
        row, scenario = np.argwhere(is_off)[0]
        entry = computed[row]
        raise FuzzyDataError(
            f"data: value number {scenario + 1} of {entry.name} does not agree with the other "
            f"columns, since that entry is {definition_of(entry)}. Leave one of them out."
        )
    return {id(sources[k]): values[k] for k in unknown.tolist()}


def _least_squares(matrix: Matrix, targets: Floats) -> Floats | None:
    """Return the least-squares x for matrix @ x = targets; None if there is more than one.

    It solves the normal equations, with the columns scaled to length 1. `targets` has a column for
    each right-hand side. A pivot below `_DEPENDENT` counts as singular.
    """
    from scipy.sparse.linalg import norm, splu  # slow to import, and seldom needed

    if not matrix.shape[1]:
        return targets[:0]
    lengths = norm(matrix, axis=0)
    scaling = sp.diags_array(1 / np.where(lengths > 0, lengths, 1.0))
    matrix = matrix @ scaling
    try:
        factors = splu(sp.csc_matrix(matrix.T @ matrix))
    except RuntimeError:
        return None
    if abs(factors.U.diagonal()).min() < _DEPENDENT:
        return None
    return np.asarray(scaling @ factors.solve(matrix.T @ targets))


def _columns(model: Any, finder: Finder, key: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each entry that one `key` of a history names, with its part of `values`.

    A whole parameter takes a table by index, or an array of shape (scenarios, entries).
    """
    if type(key) is tuple and key:  # a column of a MultiIndex: the name, and then the index
        index = tuple(part for part in key[1:] if part != "")
        name = str(getattr(key[0], "name", key[0]))
        key = member_name(name, index[0] if len(index) == 1 else index or None)
    component = finder.find(key)
    if isinstance(component, FuzzyEntry):
        yield component, values
    elif not isinstance(component, FuzzyParam) and not is_reference(component):
        name = str(getattr(key, "name", key))
        params = model.model().component_objects(FuzzyParam)
        names = [entry.name for each in params for entry in each.values()]
        close = difflib.get_close_matches(name, names, 1)
        hint = f"Did you mean {close[0]}?" if close else "Make a column of labels the index."
        raise OptionError(f"data: {name} is no fuzzy entry of the model. {hint}")
    elif hasattr(values, "items"):
        for index, column in values.items():
            yield from _columns(model, finder, member_name(component.name, index), column)
    elif (table := np.asarray(values, object)).ndim == 2 and table.shape[1] == len(component):
        yield from zip(component.values(), table.T, strict=True)
    else:
        raise OptionError(
            f"data: {component.name} is indexed. Give a dict or DataFrame by index, or an array "
            f"with a row for each set and a column for each of its {len(component)} entries."
        )


def _aligned(columns: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Reorder the pandas Series among the pairs (entry, values) by the labels of the first."""
    labelled = [(entry, values.index) for entry, values in columns if hasattr(values, "loc")]
    if all(labels.equals(labelled[0][1]) for _, labels in labelled):
        return columns
    first, order = labelled[0]
    for entry, labels in labelled:
        if not labels.is_unique or set(labels) != set(order):
            raise OptionError(
                f"data: the values of {entry.name} and {first.name} do not have the same labels, "
                "each once. Put them in one DataFrame, or give lists to pair them by position."
            )
    return [(e, v.reindex(order) if hasattr(v, "loc") else v) for e, v in columns]


def _observed(entry: Any, values: Any) -> Floats:
    """Return the history of one entry as finite floats: a vector, or one for all scenarios."""
    if (definition := definition_of(entry)) and definition.is_infinite:
        raise OptionError(f"data: {entry.name} is {definition}. Give it a finite estimate.")
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("convert times to the model's own unit, such as days")
        column: Floats = np.ma.filled(np.ma.array(values, float), np.nan)
    except (TypeError, ValueError) as error:
        message = f"data: the values of {entry.name} must be numbers: {error}."
        raise FuzzyDataError(message) from None
    if column.ndim > 1:
        raise FuzzyDataError(f"data: {entry.name} takes one list of values, with one for each set.")
    if not np.isfinite(column).all():
        place = np.isfinite(column).argmin()
        raise FuzzyDataError(
            f"data: value number {place + 1} of {entry.name} is {column.ravel()[place]}. Fill it "
            "in, or leave that set out."
        )
    return column
