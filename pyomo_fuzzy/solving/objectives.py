"""What a plan achieves in each objective, and the payoff table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from pyomo_fuzzy.modeling.maps import KeyedRows, keyed
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.storage import export, tables
from pyomo_fuzzy.storage.export import Table, table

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
    """

    value: FuzzyNumber
    rank: float
    sense: int
    best: float | None = None
    worst: float | None = None
    satisfaction: float | None = None


class Ranked(NamedTuple):
    """What a solve knows of objective `number` of its reading. `goal` has the figures of `GOAL`."""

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
    """Each objective with what a plan has `Achieved` in it. `print` gives a table."""

    @property
    def have_goals(self) -> bool:
        return any(own.satisfaction is not None for own in self.values())

    def _table(self) -> Table:
        return tables.of_objectives(self, GOAL * self.have_goals)

    def __repr__(self) -> str:
        names = "rank", *GOAL * self.have_goals, "value"
        rows = [(key.name, *(getattr(own, name) for name in names)) for key, own in self.items()]
        return table(["objective", *names], rows) if rows else "No objective has a value."


class Payoff(_ByObjective[Mapping[Any, float]]):
    """`payoff[a][b]` is the rank of b in the plan that is best for a. `print` gives a table."""

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, Iterable[tuple[Any, float]]]], model: Any) -> Payoff:
        return cls(((key, keyed(ranks, model)) for key, ranks in rows), model)

    def _table(self) -> Table:
        return tables.of_payoff(self)

    def __repr__(self) -> str:
        if not self:
            return "No payoff table: compromise makes one, from the optima that it finds."
        own = self._table()
        return table(own.header, own.rows)
