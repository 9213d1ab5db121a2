"""The columns that the tables of several kinds of result share: ends, objectives and plans."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.modeling.maps import Family
from pyomo_fuzzy.numbers.base import FuzzyNumber, listed
from pyomo_fuzzy.storage.export import Cell, Table

THREE_ENDS = ("low", "mode", "high")
OBJECTIVE = ("objective_low", "objective_core_low", "objective_core_high", "objective_high")


def objectives_of(plans: Iterable[Any]) -> list[Any]:
    """Return the objectives of some results or compared plans. Each has them all, or has none."""
    return next((list(plan.objectives) for plan in plans if plan.objectives), [])


def objective_columns(plans: Sequence[Any], taken: list[str]) -> tuple[list[str], list[list[Any]]]:
    """Return a header and a row for each plan, with the figures of its several objectives.

    The ranks come under the objectives' names, and then the ends and modes. With fewer than two
    objectives, all are empty. `taken` are the headers that the table has already.
    """
    keys = objectives_of(plans)
    if len(keys) < 2:
        return [], [[] for _ in plans]

    def row(objectives: Any) -> list[Any]:
        """Return the ranks of a plan's `objectives`, and then the low, mode and high of each.

        A plan that lacks some of the table's objectives (`keys`) gets empty cells.
        """
        if len(objectives) < len(keys):
            return [None] * (1 + len(THREE_ENDS)) * len(keys)
        ends = (end + 0.0 for got in objectives.values() for end in three_ends(got.value))
        return [*(got.rank for got in objectives.values()), *ends]

    header = [distinct_header(key.name, taken) for key in keys]
    header += [f"{key.name}.{end}" for key in keys for end in THREE_ENDS]
    return header, [row(plan.objectives) for plan in plans]


def family_table(family: Family) -> Table:
    """Tabulate the members of one component, with a column for each index and then the value.

    If any value is fuzzy, each has three columns: low, mode and high.
    """
    fuzzy = any(isinstance(value, FuzzyNumber) for value in family.values.values())
    columns = list(THREE_ENDS) if fuzzy else ["value"]
    rows = [
        (*map(_label, key), *(three_ends(value) if fuzzy else [value]))
        for key, value in family.values.items()
    ]
    indices = [distinct_header(name, columns) for name in family.sets]
    return Table(family.name, [*indices, *columns], rows)


def _label(index: Any) -> Any:
    """Return an index as a cell: a number or None as it is, and anything else as text."""
    return index if index is None or isinstance(index, Real) else str(index)


def as_cell(value: Any) -> Cell:
    """Return a swept value as a number if it is one, and else as the user would type it."""
    if isinstance(value, Real):
        return float(value)
    return f"({listed(*value)})" if isinstance(value, (tuple, list, np.ndarray)) else str(value)


def with_plans(name: str, header: list[str], rows: Iterable[tuple[Any, Any]]) -> Table:
    """Make a table of `rows`, each a pair of its cells under `header` and its plan or None.

    After the header's columns comes one for each variable that any plan has.
    """
    spread = [(cells, _columns(plan or {})) for cells, plan in rows]
    names = list(dict.fromkeys(column for _, plan in spread for column in plan))
    header = [*header, *(distinct_header(column, header) for column in names)]
    return Table(name, header, [(*cells, *map(plan.get, names)) for cells, plan in spread])


def _columns(plan: Any) -> dict[str, float]:
    """Return a plan's values by column header. A fuzzy value has one for each of its three ends."""
    columns: dict[str, float] = {}
    for var, value in plan.items():
        if isinstance(value, FuzzyNumber):
            names = (f"{var.name}.{end}" for end in THREE_ENDS)
            columns.update(zip(names, three_ends(value), strict=True))
        else:
            columns[var.name] = value
    return columns


def distinct_header(name: str, taken: list[str]) -> str:
    """Return a component's `name` as a header, with a prefix if it is `taken`, as `status` is."""
    return f"model.{name}" if name in taken else name


def three_ends(value: Any) -> tuple[float, ...]:
    """Return the lowest value, the middle of the core and the highest; a crisp number thrice."""
    if not isinstance(value, FuzzyNumber):
        return (value,) * 3
    return value.support[0], sum(value.core) / 2, value.support[1]


def corners(number: FuzzyNumber | None) -> list[float | None]:
    """Return the ends of a number's support and core in ascending order, or four times None."""
    if number is None:
        return [None] * 4
    low, high = number.support
    return [float(end) + 0.0 for end in (low, *number.core, high)]


def summary(items: Mapping[str, Cell]) -> Table:
    """Tabulate a result's single figures, leaving out any empty text."""
    return Table("summary", ["item", "value"], [row for row in items.items() if row[1] != ""])
