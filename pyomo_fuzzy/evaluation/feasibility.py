"""`feasibility` and its result: the possibility and necessity that each constraint holds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_fuzzy.adjustable.preparation import eliminated
from pyomo_fuzzy.arrays import Ints
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.evaluation.degrees import degrees_of
from pyomo_fuzzy.evaluation.expressions import Undefined
from pyomo_fuzzy.evaluation.plans import GivenPlan, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
from pyomo_fuzzy.evaluation.simulator import prepare
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.programs.treatments import Budget, Necessity
from pyomo_fuzzy.solving.context import require_crisp_decisions
from pyomo_fuzzy.solving.options import Variables
from pyomo_fuzzy.solving.treatments import as_read
from pyomo_fuzzy.storage.export import Table, as_html, text_table
from pyomo_fuzzy.storage.exportable import ExportableMapping, Record, read_rows

_ADVICE = (
    "An equality with a necessity of 0 holds only for some data. If a variable in it follows the "
    "data, as stock does, name it in states=, and the risk shows in its bounds."
)
_ALL_DATA = Necessity(1.0)
_NONE = 5e-7  # a necessity that prints as 0


class Degrees(NamedTuple):
    """How sure it is that a constraint holds, each from 0 to 1.

    Attributes:
        possibility: The greatest membership of data for which it holds.
        necessity: 1 − the greatest membership of data for which it fails.

    Examples:
        Making 85 covers demand only halfway from the lowest 80 to the likely 90.

        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> degrees = pf.feasibility(m, plan={"make": 85})["met"]
        >>> round(degrees.possibility, 3), degrees.necessity
        (0.5, 0.0)
    """

    possibility: float
    necessity: float


class FeasibilityReport(ExportableMapping[Degrees]):
    """Each fuzzy constraint's possibility and necessity, riskiest first.

    A key is a constraint or its name. A fuzzy bound is listed under its variable.

    Attributes:
        equalities: The fuzzy equalities. They come last, since few plans give them a necessity.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> pf.feasibility(m, plan={"make": 100})
        constraint  possibility  necessity
        met         1            0.2
    """

    _format = "feasibility"

    def __init__(
        self, degrees: Iterable[tuple[Any, Degrees]], model: Any, equalities: Iterable[Any] = ()
    ) -> None:
        """Sort the pairs (constraint, `degrees`) riskiest first, with the `equalities` last."""
        equal = set(map(id, equalities))
        rows = sorted(degrees, key=lambda row: (id(row[0]) in equal, _risk(row)))
        super().__init__(rows, model)
        self.equalities = tuple(key for key, _ in rows if id(key) in equal)

    def _tables(self) -> list[Table]:
        """Return the table to export: each constraint's possibility and necessity."""
        rows = [(key.name, *degrees) for key, degrees in self.items()]
        return [Table("feasibility", ["constraint", "possibility", "necessity"], rows)]

    def _record(self) -> dict[str, Any]:
        """Return the JSON: each constraint's degrees, and the names of the equalities."""
        rows = [{"name": key.name, **degrees._asdict()} for key, degrees in self.items()]
        return {"constraints": rows, "equalities": [key.name for key in self.equalities]}

    @classmethod
    def _from_record(cls, record: Record) -> FeasibilityReport:
        """Rebuild a report from its JSON, with names in place of constraints."""
        rows, equal = read_rows(record["constraints"], Degrees), set(record.get("equalities", ()))
        return cls(rows, None, [name for name, _ in rows if name in equal])

    def _repr_html_(self) -> str:
        """Return the tables for a notebook, with advice if an equality has a necessity of 0."""
        advice = f"<p>{_ADVICE}</p>" if unmet_equalities(self) else ""
        return "".join(map(as_html, self._printed_tables())) + advice

    def __repr__(self) -> str:
        tables = [text_table(part.header, part.rows) for part in self._printed_tables()]
        return "\n\n".join([*tables, _ADVICE] if unmet_equalities(self) else tables)

    def _printed_tables(self) -> list[Table]:
        """Return the rounded degrees, with the equalities in a table of their own."""
        rows = [(key.name, round(p, 6), round(n, 6)) for key, (p, n) in self.items()]
        count = len(rows) - len(self.equalities)
        first = Table("feasibility", ["constraint", *Degrees._fields], rows[:count])
        second = Table("equalities", ["equality", *Degrees._fields], rows[count:])
        return [part for part in (first, second) if part.rows] or [first]


def unmet_equalities(report: FeasibilityReport) -> list[Any]:
    """Return the equalities that the plan does not meet for any range of data."""
    return [key for key in report.equalities if report[key].necessity < _NONE]


def constraints_of(report: FeasibilityReport) -> list[tuple[Any, Degrees]]:
    """Return each constraint with its degrees, riskiest first, but for the `unmet_equalities`."""
    unmet = set(map(id, unmet_equalities(report)))
    return sorted((row for row in report.items() if id(row[0]) not in unmet), key=_risk)


def _risk(row: tuple[Any, Degrees]) -> tuple[float, float]:
    """Sort key of a constraint's row: by necessity and then possibility, without their noise."""
    return round(row[1].necessity, 7), round(row[1].possibility, 7)


def feasibility(
    model: BlockData,
    states: Variables | None = None,
    plan: Plan = None,
    budget: Budget | None = None,
) -> FeasibilityReport:
    """How possible and how necessary each fuzzy constraint is under a plan.

    Args:
        model: A Pyomo model. It is not changed.
        states: Variables that follow the data, such as stock. The equalities that settle them
            then always hold, and the risk shows in their bounds and the rows that use them.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. A crisp constraint that it violates is listed too.
            By default, the variables' current values, with the last solve's states and rules for as
            long as they hold its plan.
        budget: As for `Necessity`. A necessity is then the highest level at which the constraint
            holds under that budget.

    Returns:
        The `Degrees` of each constraint, riskiest first.

    Examples:
        Making 100 covers demand a fifth of the way from the likely 90 to the highest 140.

        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> round(pf.feasibility(m, plan={"make": 100})["met"].necessity, 3)
        0.2
    """
    given = GivenPlan.of(model, plan, states)
    given.warn_if_only_means(model)
    within = as_read(Necessity(1.0, budget))
    return feasibility_of(PlanReader(model, [given], [], chosen_only=True).applied()[0], within)


def feasibility_of(applied: AppliedPlan, within: Necessity = _ALL_DATA) -> FeasibilityReport:
    """Find the degrees of each constraint that the data move, or that the plan violates anyway.

    The necessities are those under the budget of `within`.

    `applied` is the plan on its compiled model. A crisp constraint that a complete plan violates
    (`prepared.broken`) gets the degrees 0.
    """
    applied, plan = applied.without_objectives(), applied.plan
    require_crisp_decisions(applied.compiled, "feasibility")
    prepared = prepare(applied, needs_all=plan.is_whole)
    compiled = applied.with_dependent_variables()
    compiled = eliminated(compiled, np.arange(len(compiled.program.relations)))
    program, relations, which = compiled.program, compiled.program.relations, _at_risk(compiled)

    try:
        with compiled.naming_errors():
            loop = plan.closed_loop(compiled, program.differences(which).term)
            degrees = degrees_of(loop, which, within, prepared.tolerances)
    except Undefined as error:
        name = compiled.names.of_origin(relations.origin[error.rows[0]])
        raise ModelError(f"{name} is undefined at {plan.in_messages}.") from None
    rows = ComponentMap()
    for origin, pair in zip(relations.origin[which].tolist(), degrees.tolist(), strict=True):
        key = compiled.origins[origin]  # a range, or a variable's bounds, may be two relations
        rows[key] = Degrees(*map(min, pair, rows.get(key, pair)))
    rows.update((key, Degrees(0.0, 0.0)) for key in prepared.broken if plan.is_whole)
    equalities = [compiled.origins[k] for k in relations.origin[which[relations.sense[which] == 0]]]
    return FeasibilityReport(rows.items(), compiled.model, equalities)


def _at_risk(compiled: CompiledModel) -> Ints:
    """Return the relations of each constraint that varies with the data and settles no state."""
    relations = compiled.program.relations
    origins = relations.origin[compiled.varying_relations()]
    if compiled.states is not None:
        origins = np.setdiff1d(origins, relations.origin[compiled.states.equalities])
    return np.flatnonzero(np.isin(relations.origin, origins))
