"""What `feasibility` returns.

How safe a plan is: the possibility and necessity that each fuzzy constraint holds.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_fuzzy.adjustable.preparation import eliminated
from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.evaluation.degrees import Undefined, degrees_of
from pyomo_fuzzy.evaluation.plans import GivenPlan, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
from pyomo_fuzzy.evaluation.simulator import staged
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.programs.treatments import Budget, Necessity
from pyomo_fuzzy.solving.context import require_crisp_decisions
from pyomo_fuzzy.solving.options import Variables
from pyomo_fuzzy.solving.treatments import as_read
from pyomo_fuzzy.storage.export import Table, as_html, table
from pyomo_fuzzy.storage.exportable import ExportableMapping, Record, read_rows

EQUALITIES = (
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

    def _tables(self) -> list[Table]:
        rows = [(key.name, *degrees) for key, degrees in self.items()]
        return [Table("feasibility", ["constraint", "possibility", "necessity"], rows)]

    def _record(self) -> dict[str, Any]:
        rows = [{"name": key.name, **degrees._asdict()} for key, degrees in self.items()]
        return {"constraints": rows, "equalities": [key.name for key in self.equalities]}

    @classmethod
    def _from_record(cls, record: Record) -> FeasibilityReport:
        rows, equal = read_rows(record["constraints"], Degrees), set(record.get("equalities", ()))
        return cls(rows, None, [name for name, _ in rows if name in equal])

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
            variables or their names to values. A crisp limit that it breaks is listed too. By
            default, the variables' current values, with the last solve's states and rules for as
            long as they hold its plan.
        budget: As for `Necessity`. A necessity is then the highest level at which the constraint
            holds under that budget.
    """
    given = GivenPlan.of(model, plan, states)
    given.warn_of_loaded_rules(model)
    within = as_read(Necessity(1.0, budget))
    return feasibility_of(PlanReader(model, [given], [], chosen_only=True).applied()[0], within)


def feasibility_of(applied: AppliedPlan, within: Necessity = _ALL_DATA) -> FeasibilityReport:
    """The degrees of each constraint at risk. The necessities are under the budget of `within`."""
    applied, plan = applied.without_objectives(), applied.plan
    require_crisp_decisions(applied.compiled, "feasibility")
    stage = staged(applied, needs_all=plan.is_whole)
    compiled = applied.with_dependent_variables()
    compiled = eliminated(compiled, np.arange(len(compiled.program.relations)))
    program, relations, which = compiled.program, compiled.program.relations, _at_risk(compiled)

    def tolerances(halves: Ints, sense: Ints) -> Floats:
        keys = (id(compiled.origins[k]) for k in relations.origin[halves].tolist())
        return np.array([stage.tolerances[side] for side in zip(keys, sense.tolist(), strict=True)])

    try:
        with compiled.naming_errors():
            loop = plan.closed_loop(compiled, program.differences(which).term)
            degrees = degrees_of(loop, which, within, tolerances)
    except Undefined as error:
        name = compiled.names.of_origin(relations.origin[error.relation])
        raise ModelError(f"{name} is undefined at {plan.in_messages}.") from None
    rows = ComponentMap()
    for origin, pair in zip(relations.origin[which].tolist(), degrees.tolist(), strict=True):
        key = compiled.origins[origin]  # a range, or a variable's bounds, may be two relations
        rows[key] = Degrees(*map(min, pair, rows.get(key, pair)))
    rows.update((key, Degrees(0.0, 0.0)) for key in stage.broken if plan.is_whole)
    equalities = [compiled.origins[k] for k in relations.origin[which[relations.sense[which] == 0]]]
    return FeasibilityReport(rows.items(), compiled.model, equalities)


def _at_risk(compiled: CompiledModel) -> Ints:
    """The relations of each constraint that has fuzzy data or a rule, and settles no state."""
    relations = compiled.program.relations
    origins = relations.origin[compiled.varying_relations()]
    if compiled.states is not None:
        origins = np.setdiff1d(origins, relations.origin[compiled.states.equalities])
    return np.flatnonzero(np.isin(relations.origin, origins))
