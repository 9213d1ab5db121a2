"""What a plan achieves in each objective, and the payoff table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from pyomo_fuzzy.modeling.maps import KeyedRows
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.tabulated import from_record
from pyomo_fuzzy.storage import export
from pyomo_fuzzy.storage.columns import corners, distinct_header
from pyomo_fuzzy.storage.export import Table, text_table
from pyomo_fuzzy.storage.exportable import Record, read_number

Row = TypeVar("Row")

GOAL = "best", "worst", "satisfaction"


@dataclass(frozen=True)
class Achieved:
    """One objective at one plan. The last three attributes are None unless it had a goal.

    Attributes:
        value: Its fuzzy value.
        rank: The figure by which plans are compared.
        sense: 1 if it is minimised, and −1 if it is maximised.
        best: The rank that satisfies fully.
        worst: The rank that does not satisfy at all.
        satisfaction: Where `rank` lies between those two, from 0 to 1.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.price = pyo.Var(bounds=(0, 10)), pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.cost = pyo.Objective(expr=m.price * m.x)
        >>> m.output = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> cost = pf.compromise(m).objectives[m.cost]
        >>> round(cost.rank), round(cost.worst), round(cost.satisfaction, 6)
        (10, 20, 0.5)
    """

    value: FuzzyNumber
    rank: float
    sense: int
    best: float | None = None
    worst: float | None = None
    satisfaction: float | None = None


class Ranked(NamedTuple):
    """The rank of objective `number` at a solution, as a solve hands it to `Result.of`.

    Attributes:
        key: The objective; or a name, if it has several rankings.
        goal: After a compromise, the figures that `GOAL` names.
    """

    key: Any
    number: int
    rank: float
    goal: tuple[float, ...] = ()


class _ByObjective(KeyedRows[Row]):
    """A key is an objective or its name. With no `model`, the objectives are names."""

    def _table(self) -> Table:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each objective."""
        return export.as_frame(self._table())


class Objectives(_ByObjective[Achieved]):
    """Each objective with what a plan has `Achieved` in it. `print` gives a table.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.price = pyo.Var(bounds=(0, 10)), pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.cost = pyo.Objective(expr=m.price * m.x)
        >>> m.output = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> {key.name: round(row.rank) for key, row in pf.compromise(m).objectives.items()}
        {'cost': 10, 'output': 5}
    """

    @property
    def have_goals(self) -> bool:
        """Whether they have `best`, `worst` and `satisfaction`, as they do after `compromise`."""
        return any(row.satisfaction is not None for row in self.values())

    def _table(self) -> Table:
        """Return a row for each objective: its rank, the corners of its value, and any goal."""
        goal = GOAL if self.have_goals else ()
        rows = [
            (key.name, row.rank, *corners(row.value), *(getattr(row, name) for name in goal))
            for key, row in self.items()
        ]
        header = ["objective", "rank", "low", "core_low", "core_high", "high", *goal]
        return Table("objectives", header, rows)

    def _record(self) -> dict[str, Any]:
        """Return the JSON of what each objective has achieved, by its name."""
        return {
            key.name: {name: value for name, value in vars(row).items() if value is not None}
            for key, row in self.items()
        }

    @classmethod
    def _from_record(cls, record: Record) -> Objectives:
        """Rebuild the objectives from the JSON key `objectives`, which older files lack."""

        def achieved(row: Record) -> Achieved:
            """Rebuild one objective's figures from its JSON `row`, which may have no goal."""
            goal = (read_number(row.get(name)) for name in GOAL)
            return Achieved(from_record(row["value"]), float(row["rank"]), int(row["sense"]), *goal)

        return cls((name, achieved(row)) for name, row in record.get("objectives", {}).items())

    def __repr__(self) -> str:
        names = "rank", *(GOAL if self.have_goals else ()), "value"
        rows = [(key.name, *(getattr(row, name) for name in names)) for key, row in self.items()]
        return text_table(["objective", *names], rows) if rows else "No objective has a value."


class Payoff(_ByObjective[Mapping[Any, float]]):
    """`payoff[a][b]` is the rank of b in the plan that is best for a. `print` gives a table.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.price = pyo.Var(bounds=(0, 10)), pf.FuzzyParam(initialize=(1, 2, 3))
        >>> m.cost = pyo.Objective(expr=m.price * m.x)
        >>> m.output = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> round(pf.compromise(m).payoff["output"]["cost"])
        20
    """

    def _table(self) -> Table:
        """Return a row for each objective's optimum, with the rank of every objective there."""
        first = "at the best of"
        names = [distinct_header(key.name, [first]) for key in next(iter(self.values()), ())]
        rows = [(key.name, *ranks.values()) for key, ranks in self.items()]
        return Table("payoff", [first, *names], rows)

    def __repr__(self) -> str:
        if not self:
            return "No payoff table: compromise makes one, from the optima that it finds."
        payoff = self._table()
        return text_table(payoff.header, payoff.rows)
