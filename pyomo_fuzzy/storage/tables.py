"""Each kind of result as tables of plain cells. The first table is the main one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pyomo_fuzzy.modeling.maps import Family, families
from pyomo_fuzzy.numbers.base import FuzzyNumber, listed
from pyomo_fuzzy.storage.export import Cell, Table

_ENDS = ("low", "mode", "high")
OBJECTIVE = ("objective_low", "objective_core_low", "objective_core_high", "objective_high")
_ITERATION = ("number", "ranked_objective", "bound", "remark")


def of_result(result: Any) -> list[Table]:
    fuzzy = any(isinstance(value, FuzzyNumber) for value in result.point.values())
    plan = [
        (var.name, *(_ends(value) if fuzzy else [value])) for var, value in result.point.items()
    ]
    summary = [
        ("status", str(result.status)),
        ("message", result.message),
        ("ranked_objective", result.ranked_objective),
        *zip(OBJECTIVE, corners(result.objective), strict=True),
        *((name, getattr(result, name)) for name in ("bound", "gap", "satisfaction", "method")),
        ("solver", result.solver),
    ]
    duals = [(constraint.name, price) for constraint, price in result.duals.items()]
    conflict = [(component.name, part) for component, part in result.conflict.items()]
    steps = [[getattr(step, name) for name in _ITERATION] for step in result.iterations]
    has_goals_or_several = len(result.objectives) > 1 or result.objectives.have_goals
    return [
        Table("plan", ["variable", *(_ENDS if fuzzy else ["value"])], plan),
        Table("summary", ["item", "value"], [row for row in summary if row[1] != ""]),
        Table("duals", ["constraint", "dual"], duals),
        Table("iterations", _ITERATION, steps),
        *([Table("conflict", ["component", "part"], conflict)] if conflict else []),
        *([of_rules(result.rules)] if result.rules else []),
        *([result.objectives._table()] if has_goals_or_several else []),
        *([of_payoff(result.payoff)] if len(result.objectives) > 1 and result.payoff else []),
    ]


def of_objectives(objectives: Any, more: Sequence[str]) -> Table:
    """`more` are the attributes to show after the fuzzy value."""
    rows = [
        (key.name, own.rank, *corners(own.value), *(getattr(own, name) for name in more))
        for key, own in objectives.items()
    ]
    header = ["objective", "rank", "low", "core_low", "core_high", "high", *more]
    return Table("objectives", header, rows)


def of_payoff(payoff: Any) -> Table:
    first = "at the best of"
    names = [_distinct(key.name, [first]) for key in next(iter(payoff.values()), ())]
    return Table("payoff", [first, *names], [(k.name, *own.values()) for k, own in payoff.items()])


def objectives_of(plans: Iterable[Any]) -> list[Any]:
    """Those of results or rows that have all the same objectives, or none."""
    return next((list(plan.objectives) for plan in plans if plan.objectives), [])


def objective_columns(plans: Sequence[Any], taken: list[str]) -> tuple[list[str], list[list[Any]]]:
    """If the plans have several objectives, a header and a row for each plan: the ranks under the
    objectives' names, and then the ends and modes. Nothing in them, if not."""
    keys = objectives_of(plans)
    if len(keys) < 2:
        return [], [[] for _ in plans]

    def row(objectives: Any) -> list[Any]:
        if len(objectives) < len(keys):
            return [None] * (1 + len(_ENDS)) * len(keys)
        ends = (end + 0.0 for own in objectives.values() for end in _ends(own.value))
        return [*(own.rank for own in objectives.values()), *ends]

    header = [_distinct(key.name, taken) for key in keys]
    header += [f"{key.name}.{end}" for key in keys for end in _ENDS]
    return header, [row(plan.objectives) for plan in plans]


def of_rules(rules: Any) -> Table:
    """A row for each term. A variable is the sum of its weights, each times its term."""
    rows: list[Sequence[Cell]] = []
    for var, rule in rules.items():
        rows.append((var.name, "constant", None, None, rule.constant))
        for entry, mode, slope, bends in rule.used:
            rows += [(var.name, "entry − at", entry.name, mode, slope)] * bool(slope)
            for at, weight in bends:
                term = "max(at − entry, 0)" if at < mode else "max(entry − at, 0)"
                rows.append((var.name, term, entry.name, at, weight))
    return Table("rules", ["variable", "term", "entry", "at", "weight"], rows)


def by_variable(point: Any) -> list[Table]:
    """A table for each variable, with a column for each of its indices."""
    return [of_family(family) for family in families(point.items())]


def of_family(family: Family) -> Table:
    fuzzy = any(isinstance(value, FuzzyNumber) for value in family.values.values())
    columns = list(_ENDS) if fuzzy else ["value"]
    rows = [
        (*map(_label, key), *(_ends(value) if fuzzy else [value]))
        for key, value in family.values.items()
    ]
    return Table(family.name, [*(_distinct(name, columns) for name in family.sets), *columns], rows)


def _label(index: Any) -> Any:
    return index if index is None or isinstance(index, Real) else str(index)


def of_optimal_value(optimum: Any) -> list[Table]:
    header: tuple[str, ...] = ("alpha", "low", "high", "exact", "reason")
    cuts = [[getattr(cut, name) for name in header] for cut in optimum.cuts]
    ends = [
        ((cut.alpha, end), plan)
        for cut in optimum.cuts
        for end, plan in (("low", cut.low_plan), ("high", cut.high_plan))
    ]
    if not optimum.exact:
        header += ("attained_low", "attained_high")
        cuts = [[*row, *cut.attained] for row, cut in zip(cuts, optimum.cuts, strict=True)]
    data = [
        ((cut.alpha, end), values)
        for cut in optimum.cuts
        for end, values in zip(("low", "high"), cut.data, strict=True)
    ]
    return [
        Table("cuts", header, cuts),
        _with_plans("plans", ["alpha", "end"], ends),
        _with_data(data),
    ]


def of_sweep(sweep: Any) -> list[Table]:
    header = ["ranked_objective", *OBJECTIVE]
    name = _distinct(sweep.name, ["status", *header])
    names, objectives = objective_columns(sweep.results, [name, "status", *header])
    rows = [
        ((as_cell(value), str(r.status), *own, r.ranked_objective, *corners(r.objective)), r.point)
        for value, r, own in zip(sweep.values, sweep.results, objectives, strict=True)
    ]
    table = _with_plans("sweep", [name, "status", *names, *header], rows)
    if all(result.status == "optimal" for result in sweep.results):
        return [table]
    reasons = [(*row, r.message) for row, r in zip(table.rows, sweep.results, strict=True)]
    names = [_distinct(name, ["message"]) for name in table.header]
    return [Table("sweep", [*names, "message"], reasons)]


def _with_data(ends: list[tuple[Any, Any]]) -> Table:
    """A row for each entry, since there may be more of them than a sheet has columns."""
    names = list(dict.fromkeys(entry.name for _, data in ends for entry in data or ()))
    columns = [{entry.name: value for entry, value in (data or {}).items()} for _, data in ends]
    rows = [(name, *(column.get(name) for column in columns)) for name in names]
    return Table("data", ["entry", *(f"{end} at {alpha:g}" for (alpha, end), _ in ends)], rows)


def as_cell(value: Any) -> Cell:
    """A swept value: a number if it is one, and else text as the user would type it."""
    if isinstance(value, Real):
        return float(value)
    return f"({listed(*value)})" if isinstance(value, (tuple, list, np.ndarray)) else str(value)


def _with_plans(name: str, header: list[str], rows: Iterable[tuple[Any, Any]]) -> Table:
    """Each row followed by its plan, with a column for each variable that any plan has."""
    spread = [(cells, _columns(plan or {})) for cells, plan in rows]
    names = list(dict.fromkeys(column for _, plan in spread for column in plan))
    return Table(
        name,
        [*header, *(_distinct(column, header) for column in names)],
        [(*cells, *map(plan.get, names)) for cells, plan in spread],
    )


def _columns(plan: Any) -> dict[str, float]:
    columns: dict[str, float] = {}
    for var, value in plan.items():
        if isinstance(value, FuzzyNumber):
            columns.update(zip((f"{var.name}.{end}" for end in _ENDS), _ends(value), strict=True))
        else:
            columns[var.name] = value
    return columns


def _distinct(name: str, taken: list[str]) -> str:
    """A component's name, told apart from a column of ours such as `status`."""
    return f"model.{name}" if name in taken else name


def _ends(value: Any) -> tuple[float, ...]:
    if not isinstance(value, FuzzyNumber):
        return (value,) * 3
    return value.support[0], sum(value.core) / 2, value.support[1]


def corners(number: FuzzyNumber | None) -> list[float | None]:
    if number is None:
        return [None] * 4
    low, high = number.support
    return [float(end) + 0.0 for end in (low, *number.core, high)]
