"""`compare` and its result: several plans side by side, in the same scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.errors import (
    FuzzyDataError,
    FuzzyError,
    ModelError,
    OptionError,
    UnsupportedModelError,
)
from pyomo_fuzzy.evaluation.feasibility import feasibility_of
from pyomo_fuzzy.evaluation.plans import GivenPlan, Incomplete, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
from pyomo_fuzzy.evaluation.simulate import replans, simulations_of
from pyomo_fuzzy.evaluation.simulation import (
    Simulation,
    ViolationStats,
    mean_text,
    rate_text,
    violations_of,
)
from pyomo_fuzzy.evaluation.values import objective_values, objectives_under
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.tabulated import from_record
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.options import (
    SIMULATION_OPTIONS,
    SimulationOptions,
    Variables,
    read_options,
    showing,
)
from pyomo_fuzzy.storage import columns
from pyomo_fuzzy.storage.export import Table, paragraph, text_table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes

_FIGURES = "mean", "mean_error", "failure_rate", "failure_rate_error"


@dataclass(frozen=True, eq=False)
class Compared:
    """One plan among others.

    Attributes:
        objective: Its fuzzy value. It is None if the plan leaves out what `replan` decides, or if
            `fuzzy_value` does not take it.
        necessity: The least of any constraint; NaN if `feasibility` does not take the plan.
        simulation: How it fared in the scenarios.
        objectives: Each active objective, or its name → its fuzzy `value` and its default `rank`.
            `objective` and the simulation are of the first. It is empty if any has no value.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> lean = pf.compare(m, {"lean": {"make": 100}})["lean"]
        >>> lean.objective.support, round(lean.necessity, 3), round(lean.simulation.mean)
        ((200.0, 200.0), 0.2, 200)
    """

    objective: FuzzyNumber | None
    necessity: float
    simulation: Simulation
    objectives: Objectives = field(default_factory=Objectives)

    def __repr__(self) -> str:
        rate = self.simulation.failure_rate
        return f"Compared({self.objective}, necessity={self.necessity:.6g}, fails in {rate:.1%})"


class Comparison(Exportable, Mapping[Any, Compared]):
    """Plans in the same scenarios, by their names. `print` gives a table.

    Each value is a `Compared`, with the plan's fuzzy `objective`, the least `necessity` of any
    constraint, its `simulation`, and all its `objectives`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> plans = {"lean": {"make": 100}, "safe": {"make": 140}}
        >>> {name: round(row.necessity, 3) for name, row in pf.compare(m, plans).items()}
        {'lean': 0.2, 'safe': 1.0}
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
        """Return the tables to export: the plans, each plan's constraints, and a summary."""
        plans, constraints = [], []
        header = ["plan", *columns.OBJECTIVE, "necessity", *_FIGURES]
        names, objectives = columns.objective_columns(list(self.values()), header)
        for (name, row), of_objectives in zip(self.items(), objectives, strict=True):
            figures = (getattr(row.simulation, figure) for figure in _FIGURES)
            corners = columns.corners(row.objective)
            plans.append((str(name), *corners, row.necessity, *figures, *of_objectives))
            for key, stats in violations_of(row.simulation):
                constraints.append((str(name), key.name, *stats))
        count = next(iter(self.values())).simulation.sets
        return [
            Table("plans", [*header, *names], plans),
            Table("limits", ["plan", "limit", *ViolationStats._fields], constraints),
            columns.summary({"sets": count, "message": self._message()}),
        ]

    def _record(self) -> dict[str, Any]:
        """Return the JSON of each plan: its name, objectives, necessity and simulation."""
        plans = [
            {"name": str(name), **attributes(row, "objective necessity")}
            | {"simulation": row.simulation._record()}
            | ({"objectives": row.objectives._record()} if row.objectives else {})
            for name, row in self.items()
        ]
        return {"plans": plans}

    @classmethod
    def _from_record(cls, record: Record) -> Comparison:
        """Rebuild a comparison from its JSON, which has a record for each plan."""
        if not record["plans"]:
            raise ValueError("it has no plans.")
        rows = {}
        for row in record["plans"]:
            objective = None if row["objective"] is None else from_record(row["objective"])
            simulation = Simulation._from_record(row["simulation"])
            every = Objectives._from_record(row)
            rows[str(row["name"])] = Compared(objective, float(row["necessity"]), simulation, every)
        return cls(rows)

    def _message(self) -> str:
        """Join the messages of the plans' simulations, with each sentence only once."""
        messages = (row.simulation.message.removesuffix(".") for row in self.values())
        sentences = dict.fromkeys(part for message in messages for part in message.split(". "))
        return " ".join(f"{sentence}." for sentence in sentences)

    def __repr__(self) -> str:
        header = ["plan", "mean objective", "possible", "necessity", "anything fails", "most often"]
        rows = [(name, *_cells(row)) for name, row in self.items()]
        others = [paragraph(self._message())]
        if len(keys := columns.objectives_of(self.values())) > 1:
            header[1] = f"mean {keys[0].name}"
            others.insert(0, self._objectives_text(keys))
        return "\n\n".join([text_table(header, rows), *others])

    def _objectives_text(self, keys: list[Any]) -> str:
        """Format a table of each plan's rank and support in each of the objectives `keys`."""
        header, rows = [name for key in keys for name in (f"ranked {key.name}", "possible")], []
        for name, row in self.items():
            cells = [x for got in row.objectives.values() for x in (got.rank, _support(got.value))]
            rows.append((name, *(cells or [None] * len(header))))
        return text_table(["plan", *header], rows)


def _support(value: FuzzyNumber | None) -> str | None:
    """Format the support of a fuzzy number, as "1 to 5"."""
    return None if value is None else "{:.7g} to {:.7g}".format(*value.support)


def _cells(row: Compared) -> list[str | None]:
    """Format a plan's row of the printed table. It ends with the constraint that fails most."""
    simulation = row.simulation
    failures = simulation.failures.items()
    return [
        mean_text(simulation.mean, simulation.mean_error),
        _support(row.objective),
        None if math.isnan(row.necessity) else f"{round(row.necessity, 6):.3g}",
        rate_text(simulation.failure_rate, simulation.failure_rate_error),
        next((f"{key.name}, {rate:.1%}" for key, rate in failures if rate > 0), None),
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
    """Set plans side by side, in the same scenarios.

    Args:
        model: A Pyomo model. It is not changed.
        plans: A dict from a name to a plan, as `simulate` takes it.
        data: A count of draws, or a history, as for `simulate`.
        seed: The same one gives the same draws. None gives new ones.
        correlation: From 0 to 1, how far the entries of one `FuzzyParam` move together. It is a
            number for all, or a dict by component.
        replan: Variables that are solved for again in each scenario, or True for all.
        executor: A `concurrent.futures` executor to spread those solves over.
        states: Variables that follow the data, for the plans that bring none.
        **options: `time_limit`, and the options of `solve` that choose and steer a solver.

    Returns:
        Each plan's fuzzy objective, least necessity and simulation, by its name.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> plans = {"lean": {"make": 100}, "safe": {"make": 140}}
        >>> comparison = pf.compare(m, plans, data={"demand": [85, 95, 110, 130]})
        >>> [(row.simulation.mean, row.simulation.failure_rate) for row in comparison.values()]
        [(200.0, 0.5), (280.0, 0.0)]
    """
    read_options(options, ("states", *SIMULATION_OPTIONS))
    given = given_plans(model, plans, states)
    reader = PlanReader(model, list(given.values()), contents_of(model).objectives)
    figures = {}
    for number, (name, applied) in enumerate(zip(given, reader.applied(), strict=True)):
        with naming_plan(name):
            figures[name] = (
                *objective_figures(reader, number, replans(replan)),
                _least_necessity(applied),
            )
    simulations = simulations_of(reader, data, seed, correlation, replan, executor, **options)
    rows = {}
    for name, simulation in zip(given, simulations, strict=True):
        first, objectives, necessity = figures[name]
        rows[name] = Compared(first, necessity, simulation, objectives)
    return Comparison(rows)


def _least_necessity(applied: AppliedPlan) -> float:
    """Return the least necessity of any constraint; NaN if `feasibility` does not take the plan."""
    with suppress(Incomplete, UnsupportedModelError):
        return min((row.necessity for row in feasibility_of(applied).values()), default=1.0)
    return math.nan


def given_plans(model: Any, plans: Any, states: Any) -> dict[Any, GivenPlan]:
    """Return each of the named `plans` as a `GivenPlan`. `states` are for those that bring none."""
    if not isinstance(plans, Mapping) or not plans or hasattr(plans, "to_json"):
        raise OptionError(
            'compare takes a dict from names to plans, as in {"ranked": result, "safe": other}.'
        )
    if len(set(map(str, plans))) < len(plans):
        raise OptionError("compare: two plans have names that print alike. Tell them apart.")
    given = {}
    for name, plan in plans.items():
        with naming_plan(name):
            given[name] = GivenPlan.of(model, plan).with_default_states(states)
    return given


@contextmanager
def naming_plan(name: Any) -> Iterator[None]:
    """Put a plan's `name`, unless it is None, before the message of any error raised inside."""
    try:
        yield
    except FuzzyError as error:
        if name is None:
            raise
        raise type(error)(f"{name!r}: {error}", error.result) from None


def objective_figures(
    reader: PlanReader, number: int, may_lack_some: bool
) -> tuple[FuzzyNumber | None, Objectives]:
    """Evaluate the objectives under the reader's plan `number`.

    Returns:
        The fuzzy value of the first objective, and what the plan achieves in them all. These are
        None and empty if they cannot be found, or if the plan `may_lack_some` variables and does.
    """
    applied = reader.applied()[number]
    try:
        applied.require_whole()
    except Incomplete:
        if may_lack_some:
            return None, Objectives()
        raise
    with suppress(ModelError, UnsupportedModelError, FuzzyDataError):
        if reader.objectives:
            every = objectives_under(reader.applied(all_objectives=True)[number])
            return every[reader.objectives[0]].value, every
    with suppress(UnsupportedModelError):  # a state inside a function can still be simulated
        return objective_values(applied)[0], Objectives()
    return None, Objectives()
