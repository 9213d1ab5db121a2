"""What `sweep` and `pareto` return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.results import records, tables
from pyomo_fuzzy.results.exporting import Exportable
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.results.text import table

_SHOWN = 6  # variables in a printed table

FRONT = "plan"
"""The name of a sweep from `pareto`, whose values are the places of its plans."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Exportable, Sequence[Result]):
    """The `Result` at each value, in order. `print` gives a table.

    Attributes:
        name: What was varied; `"plan"` for the front that `pareto` returns.
        values: The values that it took. A front's plans are numbered from 0.
    """

    _format = "sweep"

    name: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def _tables(self) -> list[Table]:
        return tables.of_sweep(self)

    def _record(self) -> dict[str, Any]:
        return records.of_sweep(self)

    def _version(self) -> int:
        return max(result._version() for result in self.results)

    def __repr__(self) -> str:
        shown = next((list(r.point)[:_SHOWN] for r in self.results if r.point), [])
        keys = tables.objectives_of(self.results)
        names = [key.name for key in keys] if len(keys) > 1 else ["ranked", "objective"]

        def figures(r: Result) -> list[Any]:
            if len(keys) < 2:
                return [r.ranked_objective, r.objective]
            return [own.rank for own in r.objectives.values()] or [None] * len(keys)

        def brief(value: Any) -> Any:
            """A front has many columns, so a variable that follows the data shows its range."""
            if len(keys) < 2 or not isinstance(value, FuzzyNumber):
                return value
            return " to ".join(dict.fromkeys(f"{end:.6g}" for end in value.support))

        rows = [
            (value, r.status, *figures(r), *(brief(r.point.get(var)) for var in shown))
            for value, r in zip(self.values, self.results, strict=True)
        ]
        lines = [table([self.name, "status", *names, *(var.name for var in shown)], rows)]
        if (count := max(len(result.point) for result in self.results)) > len(shown):
            lines.append(f"The first {len(shown)} of {count} variables; to_frame() has them all.")
        reasons: dict[str, list[str]] = {}
        for value, result in zip(self.values, self.results, strict=True):
            if result.status != "optimal" and result.message:
                cell = tables.as_cell(value)
                label = f"{cell:g}" if isinstance(cell, float) else str(cell)
                reasons.setdefault(result.message, []).append(label)
        lines += [f"At {self.name} {', '.join(at)}: {reason}" for reason, at in reasons.items()]
        return "\n".join(lines)
