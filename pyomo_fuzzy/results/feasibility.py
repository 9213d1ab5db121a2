"""What `feasibility` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo_fuzzy.io.export import Table, as_html
from pyomo_fuzzy.results import records
from pyomo_fuzzy.results.exporting import ExportableMapping
from pyomo_fuzzy.results.text import table

EQUALITIES = (
    "An equality with a necessity of 0 holds only for some data. If a variable in it follows the "
    "data, as stock does, name it in states=, and the risk shows in its bounds."
)
_NONE = 5e-7  # a necessity that prints as 0


class Degrees(NamedTuple):
    """How sure it is that a constraint holds, each from 0 to 1.

    Attributes:
        possibility: The greatest membership of data for which it holds.
        necessity: 1 − the greatest membership of data for which it fails.
    """

    possibility: float
    necessity: float


class FeasibilityReport(ExportableMapping[Degrees]):
    """Each fuzzy constraint's possibility and necessity, riskiest first.

    A key is a constraint or its name. A fuzzy bound is listed under its variable.

    Attributes:
        equalities: The fuzzy equalities. They come last, since few plans give them a necessity.
    """

    _format = "feasibility"

    def __init__(
        self, degrees: Iterable[tuple[Any, Degrees]], model: Any, equalities: Iterable[Any] = ()
    ) -> None:
        equal = set(map(id, equalities))
        rows = sorted(degrees, key=lambda row: (id(row[0]) in equal, _risk(row)))
        super().__init__(rows, model)
        self.equalities = tuple(key for key, _ in rows if id(key) in equal)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_degrees" in state:  # as the first release pickled it
            state = {"_rows": state["_degrees"], "equalities": ()}
        super().__setstate__(state)

    def _tables(self) -> list[Table]:
        rows = [(key.name, *degrees) for key, degrees in self.items()]
        return [Table("feasibility", ["constraint", "possibility", "necessity"], rows)]

    def _record(self) -> dict[str, Any]:
        return records.of_feasibility(self)

    def _repr_html_(self) -> str:
        return "".join(
            part if isinstance(part, str) else as_html(part) for part in self._parts("<p>{}</p>")
        )

    def __repr__(self) -> str:
        parts = self._parts("{}")
        return "\n\n".join(p if isinstance(p, str) else table(p.header, p.rows) for p in parts)

    def _parts(self, paragraph: str) -> list[Table | str]:
        rows = [(key.name, round(p, 6), round(n, 6)) for key, (p, n) in self.items()]
        count = len(rows) - len(self.equalities)
        first = Table("feasibility", ["constraint", "possibility", "necessity"], rows[:count])
        if not self.equalities:
            return [first]
        second = Table("equalities", ["equality", "possibility", "necessity"], rows[count:])
        advice = [paragraph.format(EQUALITIES)] if unmet_equalities(self) else []
        return [*([first] if count else []), second, *advice]


def unmet_equalities(report: FeasibilityReport) -> list[Any]:
    """Those that the plan does not meet for any range of data."""
    return [key for key in report.equalities if report[key].necessity < _NONE]


def limits_of(report: FeasibilityReport) -> list[tuple[Any, Degrees]]:
    """All the other rows, riskiest first."""
    unmet = set(map(id, unmet_equalities(report)))
    return sorted((row for row in report.items() if id(row[0]) not in unmet), key=_risk)


def _risk(row: tuple[Any, Degrees]) -> tuple[float, float]:
    return round(row[1].necessity, 7), round(row[1].possibility, 7)
