"""What `feasibility` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.results import records, tables
from pyomo_fuzzy.results.exporting import Exportable
from pyomo_fuzzy.results.text import table


class Degrees(NamedTuple):
    """How sure it is that a constraint holds, each from 0 to 1.

    Attributes:
        possibility: The greatest membership of data for which it holds.
        necessity: 1 − the greatest membership of data for which it fails.
    """

    possibility: float
    necessity: float


class FeasibilityReport(Exportable, Mapping[Any, Degrees]):
    """Each fuzzy constraint's possibility and necessity, riskiest first.

    A key is a constraint or its name. A fuzzy bound is listed under its variable.
    """

    _format = "feasibility"

    def __init__(self, degrees: Any, model: Any) -> None:
        self._degrees = ByComponent(sorted(degrees.items(), key=lambda item: item[1][::-1]), model)

    def __getitem__(self, constraint: Any) -> Degrees:
        return self._degrees[constraint]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._degrees)

    def __len__(self) -> int:
        return len(self._degrees)

    def _tables(self) -> list[Table]:
        return tables.of_feasibility(self)

    def _record(self) -> dict[str, Any]:
        return records.of_feasibility(self)

    def __repr__(self) -> str:
        rows = [(key.name, round(p, 6), round(n, 6)) for key, (p, n) in self.items()]
        return table(["constraint", "possibility", "necessity"], rows)
