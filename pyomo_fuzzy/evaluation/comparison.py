"""What `compare` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.errors import UnsupportedModelError
from pyomo_fuzzy.evaluation.feasibility import feasibility_of
from pyomo_fuzzy.evaluation.plans import Incomplete, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
from pyomo_fuzzy.evaluation.simulate import (
    given_plans,
    judged,
    naming_plan,
    replans,
    simulations_of,
)
from pyomo_fuzzy.evaluation.simulation import (
    Simulation,
    ViolationStats,
    mean_text,
    rate_text,
    violations_of,
)
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.tabulated import from_record
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.options import (
    SOLVER_OPTIONS,
    SimulationOptions,
    Variables,
    read_options,
    showing,
)
from pyomo_fuzzy.storage import columns
from pyomo_fuzzy.storage.columns import summary
from pyomo_fuzzy.storage.export import Table, paragraph, table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes

_FIGURES = "mean", "mean_error", "failure_rate", "failure_rate_error"


@dataclass(frozen=True, eq=False)
class Compared:
    """One plan among others.

    Attributes:
        objective: Its fuzzy value. It is None if the plan leaves out what `replan` decides, or if
            `fuzzy_value` does not take it.
        necessity: The least of any limit; NaN if `feasibility` cannot judge the plan.
        objectives: Each active objective, or its name → its fuzzy `value` and its default `rank`.
            `objective` and the simulation are of the first. It is empty if any has no value.
    """

    objective: FuzzyNumber | None
    necessity: float
    simulation: Simulation
    objectives: Objectives = field(default_factory=Objectives)

    def __repr__(self) -> str:
        rate = self.simulation.failure_rate
        return f"Compared({self.objective}, necessity={self.necessity:.6g}, fails in {rate:.1%})"


class Comparison(Exportable, Mapping[Any, Compared]):
    """Plans on the same sets of data, by their names. `print` gives a table.

    Each row has the plan's fuzzy `objective`, the least `necessity` of any limit, its
    `simulation`, and all its `objectives`.
    """

    _format = "comparison"

    def __init__(self, rows: Mapping[Any, Compared]) -> None:
        self._rows = dict(rows)

    def __getitem__(self, name: Any) -> Compared:
        return self._rows[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _tables(self) -> list[Table]:
        plans, limits = [], []
        header = ["plan", *columns.OBJECTIVE, "necessity", *_FIGURES]
        names, objectives = columns.objective_columns(list(self.values()), header)
        for (name, row), own in zip(self.items(), objectives, strict=True):
            figures = (getattr(row.simulation, figure) for figure in _FIGURES)
            plans.append(
                (str(name), *columns.corners(row.objective), row.necessity, *figures, *own)
            )
            limits += [(str(name), key.name, *fate) for key, fate in violations_of(row.simulation)]
        sets = next(iter(self.values())).simulation.sets
        return [
            Table("plans", [*header, *names], plans),
            Table("limits", ["plan", "limit", *ViolationStats._fields], limits),
            summary({"sets": sets, "message": " ".join(self._notes())}),
        ]

    def _record(self) -> dict[str, Any]:
        plans = [
            {"name": str(name), **attributes(row, "objective necessity")}
            | {"simulation": row.simulation._record()}
            | ({"objectives": row.objectives._record()} if row.objectives else {})
            for name, row in self.items()
        ]
        return {"plans": plans}

    @classmethod
    def _from_record(cls, record: Record) -> Comparison:
        def compared(row: Record) -> Compared:
            objective = None if row["objective"] is None else from_record(row["objective"])
            simulation = Simulation._from_record(row["simulation"])
            objectives = Objectives._from_record(row)
            return Compared(objective, float(row["necessity"]), simulation, objectives)

        if not record["plans"]:
            raise ValueError("it has no plans.")
        return cls({str(row["name"]): compared(row) for row in record["plans"]})

    def _notes(self) -> list[str]:
        """The plans' messages, without saying twice what they share."""
        messages = (row.simulation.message.removesuffix(".") for row in self.values())
        return [f"{own}." for own in dict.fromkeys(s for m in messages for s in m.split(". "))]

    def __repr__(self) -> str:
        header = ["plan", "mean objective", "possible", "necessity", "anything fails", "most often"]
        rows = [(name, *_cells(row)) for name, row in self.items()]
        of_objectives = []
        if len(keys := columns.objectives_of(self.values())) > 1:
            header[1] = f"mean {keys[0].name}"
            of_objectives = [self._of_objectives(keys)]
        return "\n\n".join(
            [table(header, rows), *of_objectives, paragraph(" ".join(self._notes()))]
        )

    def _of_objectives(self, keys: list[Any]) -> str:
        def cells(row: Compared) -> list[Any]:
            pairs = [(own.rank, _possible(own.value)) for own in row.objectives.values()]
            return [cell for pair in pairs for cell in pair] or [None] * 2 * len(keys)

        header = [name for key in keys for name in (f"ranked {key.name}", "possible")]
        return table(["plan", *header], [(name, *cells(row)) for name, row in self.items()])


def _possible(value: FuzzyNumber | None) -> str | None:
    return None if value is None else "{:.7g} to {:.7g}".format(*value.support)


def _cells(row: Compared) -> list[str | None]:
    played = row.simulation
    failing = [(key, fate) for key, fate in violations_of(played)[:1] if fate.failure_rate > 0]
    return [
        mean_text(played.mean, played.mean_error),
        _possible(row.objective),
        None if math.isnan(row.necessity) else f"{round(row.necessity, 6):.3g}",
        rate_text(played.failure_rate, played.failure_rate_error),
        next((f"{key.name}, {fate.failure_rate:.1%}" for key, fate in failing), None),
    ]


@showing(SimulationOptions)
def compare(
    model: BlockData,
    plans: Mapping[Any, Plan],
    data: int | History = 1000,
    seed: int | None = 0,
    correlation: float | Mapping[Any, float] = 0,
    replan: Variables | bool | None = None,
    executor: Executor | None = None,
    *,
    states: Variables | None = None,
    **options: Unpack[SimulationOptions],
) -> Comparison:
    """Set plans side by side, on the same sets of data.

    Args:
        model: A Pyomo model. It is not changed.
        plans: A dict from a name to a plan, as `simulate` takes it. `states=` is for those that
            bring none.
        data: As for `simulate`. So are all the other arguments.
    """
    read_options(options, SOLVER_OPTIONS)
    given = given_plans(model, plans, states)
    reader, figures = PlanReader(model, list(given.values()), contents_of(model).objectives), []
    for number, (name, applied) in enumerate(zip(given, reader.applied(), strict=True)):
        with naming_plan(name):
            figures.append((*judged(reader, number, replans(replan)), _least_necessity(applied)))
    played = simulations_of(reader, data, seed, correlation, replan, executor, **options)
    rows = (
        Compared(first, necessity, simulation, every)
        for (first, every, necessity), simulation in zip(figures, played, strict=True)
    )
    return Comparison(dict(zip(given, rows, strict=True)))


def _least_necessity(applied: AppliedPlan) -> float:
    """The least necessity of any constraint; NaN if `feasibility` does not take the plan."""
    with suppress(Incomplete, UnsupportedModelError):
        return min((row.necessity for row in feasibility_of(applied).values()), default=1.0)
    return math.nan
