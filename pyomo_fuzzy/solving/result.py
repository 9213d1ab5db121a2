"""What a solve returns, and how its figures get into the model's variables and Suffixes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_fuzzy import errors
from pyomo_fuzzy.adjustable.closed_loop import (
    ClosedLoop,
    RuleCoefficients,
)
from pyomo_fuzzy.adjustable.policy import Coverage, Policy, rule_table
from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.counterparts.builder import Covered
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.maps import ByComponent, families, keyed
from pyomo_fuzzy.modeling.references import lies_in, model_of
from pyomo_fuzzy.modeling.rewrites import Changes
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import Triangular
from pyomo_fuzzy.numbers.tabulated import from_record
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.solving.iteration import Iteration, iterations_of
from pyomo_fuzzy.solving.objectives import Achieved, Objectives, Payoff, Ranked
from pyomo_fuzzy.storage import columns, export
from pyomo_fuzzy.storage.columns import THREE_ENDS, corners, family_table, summary, three_ends
from pyomo_fuzzy.storage.export import PathLike, Table, write_excel
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_by_name
from pyomo_fuzzy.taylor.run import Solution, Status

_ERRORS = {
    Status.INFEASIBLE: errors.InfeasibleError,
    Status.UNBOUNDED: errors.UnboundedError,
    Status.CYCLING: errors.CyclingError,
    Status.LIMIT: errors.LimitError,
}
_LAST_RESULT = "_fuzzy_last_result"
_ITERATION = "number ranked_objective bound remark"
_SHOWN, _SHOWN_RULES = 12, 4  # variables and rules in a printed report


def _objectives_at(loop: ClosedLoop, ranked: Sequence[Ranked]) -> Objectives:
    """What the plan achieves in each of the `ranked` objectives.

    `loop` is the plan with its rules, which gives the fuzzy values. Each of `ranked` has a key, an
    objective's number, its rank and any goal.
    """
    senses = loop.compiled.program.senses
    values = {number: loop.value(number) for number in {row.number for row in ranked}}
    rows = [(key, Achieved(values[k], rank, senses[k], *goal)) for key, k, rank, goal in ranked]
    return Objectives(rows, None if isinstance(ranked[0].key, str) else loop.compiled.model)


def crisp_values(result: Result) -> Iterator[tuple[Any, float]]:
    """Yield each Pyomo variable of `result` with the number to load into it.

    A state or an adaptive variable gets its rank or mean. A `FuzzyVar` gives its three ends.
    """
    for var, value in result.point.items():
        if not isinstance(value, FuzzyNumber):
            yield var, value
        elif var in result._ranks:
            yield var, result._ranks[var]
        else:
            yield from zip((var.low, var.mode, var.high), cast(Triangular, value), strict=True)


def reduced_costs_of(result: Result) -> Iterator[tuple[Any, float]]:
    """Each Pyomo variable with its reduced cost, if the result has shadow prices."""
    return iter(result._reduced_costs() if result._reduced_costs else ())


def came_from(result: Result, model: Any) -> bool:
    """Whether `result` may be one of this model: it has a variable of it, or no plan at all."""
    belongs = (not isinstance(var, str) and var.model() is model.model() for var in result.point)
    return any(belongs) or not result.point


@dataclass(frozen=True, eq=False, repr=False)
class Result(Exportable):
    """A plan, its fuzzy cost and its proof. `print` gives a short report.

    Attributes:
        status: Equal to `"optimal"`, `"locally_optimal"`, `"infeasible"`, `"unbounded"`,
            `"cycling"` or `"limit"`.
        message: Why the status is what it is, if there is anything to say.
        objective: The fuzzy value of the objective at the plan; None if there is no plan.
        ranked_objective: The value of the ranked objective there; None if there is no plan.
        bound: No plan has a better ranked objective than this.
        gap: |ranked_objective − bound| over the larger of the two.
        iterations: One `Iteration` for each Taylor LP.
        point: Variable, or its name → value, in the order of declaration; empty if there is no
            plan. A state or an adaptive variable has its fuzzy value here.
        duals: Constraint, or its name → shadow price, for a continuous model; else empty.
        method: The method that gave the answer.
        solver: The solver that it used.
        satisfaction: The degree to which soft constraints and goals are met.
        conflict: For an infeasible model, a minimal set that cannot hold together. It maps each
            constraint to `"constraint"`, and each variable to `"lower bound"`, `"upper bound"`
            or `"both bounds"`. A name serves as a key too.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> result = pf.solve(m)
        >>> result.status == "optimal", round(result.point["x"]), round(result.duals[m.met])
        (True, 100, 2)
    """

    _format = "result"

    status: Status
    message: str
    objective: FuzzyNumber | None
    ranked_objective: float | None
    bound: float
    gap: float
    iterations: tuple[Iteration, ...]
    point: Mapping[Any, Any]
    duals: Mapping[Any, float]
    method: str
    solver: str
    satisfaction: float
    conflict: Mapping[Any, str] = field(default_factory=ByComponent)
    _ranks: Any = field(default_factory=ByComponent)
    _reduced_costs: Callable[[], list[tuple[Any, float]]] | None = None
    _rules: Policy | None = None
    _objectives: Objectives | None = None
    _payoff: Payoff | None = None
    _fixed: Sequence[tuple[Any, float]] = ()

    @classmethod
    def of(
        cls,
        compiled: CompiledModel,
        crisp: CrispProgram,
        solution: Solution,
        solver: str,
        satisfaction: float,
        coefficients: RuleCoefficients | None = None,
        covered: Sequence[Covered] = (),
        ranked: Sequence[Ranked] = (),
    ) -> Result:
        """Put the engine's `solution` of `crisp` into the user's names. It is for the library.

        Args:
            compiled: The model that was reduced to `crisp`.
            solver: The solver's name, for a solution that names none.
            satisfaction: How fully soft constraints and goals are met.
            coefficients: The decision rules in the solution, if any.
            covered: The uncertainty sets that the rows with rules hold for.
            ranked: The objectives with their ranks, if there are more than the one of `crisp`.
        """
        x, sense, program = solution.x, crisp.sense, compiled.program
        duals = ByComponent(model=compiled.model)
        reduced = None
        if solution.duals is not None and x is not None and solution.status.is_solved:
            row_duals = sense * solution.duals
            reduced = partial(reduced_costs, compiled, crisp, x, row_duals)
            by_origin = sums(crisp.origin + 1, row_duals, len(compiled.origins) + 1)[1:]
            constraints = compiled.origins[: len(compiled.origins) - len(compiled.fuzzy_bounds)]
            duals.update(zip(constraints, (by_origin + 0.0).tolist(), strict=False))
        point, ranks, objectives, rules = compiled.names.point(x), ByComponent(), Objectives(), None
        rank = float(sense * solution.value) + 0.0
        if x is not None:
            loop = ClosedLoop(compiled, x[: program.terms.variables], coefficients)
            for var, number in loop.dependent_values():
                ranks[var], point[var] = point[var], number
            ranked = ranked or [Ranked(compiled.objectives[0], 0, rank)]
            objectives = _objectives_at(loop, ranked)
        if x is not None and coefficients is not None:
            rules = Policy.of(compiled, coefficients, Coverage.of(compiled, covered, x))
        return cls(
            _ranks=ranks,
            _fixed=() if x is None else compiled.fixed,
            _rules=rules,
            status=solution.status,
            message=solution.message,
            _objectives=objectives,
            objective=next((row.value for row in objectives.values()), None),
            ranked_objective=None if x is None else rank,
            bound=float(sense * solution.bound) + 0.0,
            gap=float(solution.gap),
            iterations=tuple(iterations_of(compiled, crisp, solution.steps)),
            point=point,
            duals=duals,
            method=solution.method,
            solver=solution.solver or solver,
            satisfaction=satisfaction,
            _reduced_costs=reduced,
        )

    @property
    def rules(self) -> Policy:
        """Variable, or its name → its rule, for each adaptive variable. They print as formulas."""
        return Policy() if self._rules is None else self._rules

    @property
    def fixed(self) -> Mapping[Any, float]:
        """Variable, or its name → value, for each one that was fixed when the plan was made."""
        first = next((var for var, _ in self._fixed), "")
        return keyed(self._fixed, None if isinstance(first, str) else model_of(first))

    @property
    def objectives(self) -> Objectives:
        """Objective, or its name → its fuzzy `value` and its `rank` at the plan.

        After `compromise`, each also has `best`, `worst` and `satisfaction`. `objective` and
        `ranked_objective` are those of the first.
        """
        return Objectives() if self._objectives is None else self._objectives

    @property
    def payoff(self) -> Payoff:
        """After `compromise`: objective → the ranks of all the objectives at its own optimum."""
        return Payoff() if self._payoff is None else self._payoff

    def decide(self, data: Mapping[Any, Any]) -> Mapping[Any, float]:
        """Apply the rules to what has been observed. It warns of data that they were not made for.

        Args:
            data: A dict from entries, or their names, to values. A whole `FuzzyParam` or its name
                may be a key too, with a dict by index as its value.

        Returns:
            Variable, or its name → value, for each one whose rule uses only these entries.
        """
        if not self.rules:
            fault = "has no rules" if self.point else f"has no plan: its status is {self.status}"
            raise errors.OptionError(f"decide needs a plan made with adaptive=, and this {fault}.")
        return self.rules.decide(data)

    def raise_unless_optimal(self) -> None:
        """Raise the error that goes with the status, unless it is optimal or locally optimal."""
        if not self.status.is_solved:
            raise _ERRORS[self.status](f"{self.status}: {self.message}", self)

    def to_frames(self) -> dict[str, Any]:
        """A pandas DataFrame for each variable, by its name, with its indices as columns."""
        return {t.name: export.as_frame(t, indexed=False) for t in self._by_variable()}

    def to_excel(self, path: PathLike, *, by_variable: bool = False) -> None:
        """Write an xlsx workbook with a sheet for each table. No cell is a formula.

        Args:
            path: The file, which is replaced if it exists.
            by_variable: Give each variable a sheet, with its indices as columns.
        """
        plan, *others = self._tables()
        plans = self._by_variable() if by_variable else [plan]
        write_excel([*plans, *others], path)

    def _by_variable(self) -> list[Table]:
        """A table for each variable, with a column for each of its indices."""
        return [family_table(family) for family in families(self.point.items())]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_reduced_costs": None}  # only loading the plan uses it

    def _tables(self) -> list[Table]:
        """Return the tables to export: plan, summary, duals and iterations, and any others.

        The others are the conflict, the rules, the objectives and the payoff table.
        """
        is_fuzzy = any(isinstance(value, FuzzyNumber) for value in self.point.values())
        plan = [(var.name, *(three_ends(v) if is_fuzzy else [v])) for var, v in self.point.items()]
        figures = {"status": str(self.status), **attributes(self, "message ranked_objective")}
        figures.update(zip(columns.OBJECTIVE, corners(self.objective), strict=True))
        steps = [list(attributes(step, _ITERATION).values()) for step in self.iterations]
        tables = [
            Table("plan", ["variable", *(THREE_ENDS if is_fuzzy else ["value"])], plan),
            summary(figures | attributes(self, "bound gap satisfaction method solver")),
            Table("duals", ["constraint", "dual"], [(k.name, v) for k, v in self.duals.items()]),
            Table("iterations", _ITERATION.split(), steps),
        ]
        if self.conflict:
            parts = [(component.name, part) for component, part in self.conflict.items()]
            tables.append(Table("conflict", ["component", "part"], parts))
        if self.rules:
            tables.append(rule_table(self.rules))
        if len(self.objectives) > 1 or self.objectives.have_goals:
            tables.append(self.objectives._table())
        if len(self.objectives) > 1 and self.payoff:
            tables.append(self.payoff._table())
        return tables

    def _record(self) -> dict[str, Any]:
        """Return the result's JSON. Optional parts, such as rules, are left out if empty."""
        record = attributes(self, "status message method solver objective ranked_objective")
        record |= attributes(self, "bound gap satisfaction point duals")
        record["iterations"] = [attributes(step, _ITERATION) for step in self.iterations]
        optional = attributes(self, "conflict fixed") | self.rules._record()
        optional |= {"objectives": self.objectives._record(), "payoff": self.payoff}
        return record | {key: value for key, value in optional.items() if value}

    @classmethod
    def _from_record(cls, record: Record) -> Result:
        """Rebuild a result from its JSON, with names in place of the model's components."""
        objective, payoff = record["objective"], record.get("payoff", {})
        return cls(
            status=Status(record["status"]),
            message=str(record["message"]),
            objective=None if objective is None else from_record(objective),
            ranked_objective=None if objective is None else float(record["ranked_objective"]),
            bound=float(record["bound"]),
            gap=float(record["gap"]),
            iterations=tuple(map(Iteration._from_record, record["iterations"])),
            point=read_by_name(record["point"] or {}),
            duals=read_by_name(record["duals"] or {}, float),
            method=str(record["method"]),
            solver=str(record["solver"]),
            satisfaction=float(record["satisfaction"]),
            conflict=read_by_name(record.get("conflict", {}), str),
            _rules=Policy._from_record(record) if "rules" in record else None,
            _objectives=Objectives._from_record(record),
            _fixed=list(read_by_name(record.get("fixed", {}), float).items()),
            _payoff=Payoff((name, read_by_name(ranks)) for name, ranks in payoff.items()),
        )

    def _version(self) -> int:
        """2 if it has rules, which readers of version 1 would lose."""
        return 2 if self.rules else 1

    def __str__(self) -> str:
        count = len(self.iterations)
        lps = "1 LP" if count == 1 else f"{count} LPs"
        work = "by" if self.method in ("direct", "native") else f"{lps} on"
        lines = [("status", f"{self.status} ({self.method} method, {work} {self.solver})")]
        if self.message:
            lines.append(("note", self.message))
        if self.objective is not None:
            lines.append(("objective", repr(self.objective)))
            lines.append(("ranked", f"{self.ranked_objective:.10g}"))
        if math.isfinite(self.bound):
            lines.append(("bound", f"{self.bound:.10g} (gap {self.gap:.1e})"))
        if self.satisfaction < 1:
            lines.append(("satisfaction", f"{self.satisfaction:.7g}"))
        shown = zip(range(_SHOWN), self.point.items(), strict=False)
        lines += [
            (var.name, format(value, ".8g" if np.isscalar(value) else ""))
            for _, (var, value) in shown
        ]
        if len(self.point) > _SHOWN:
            lines.append(("...", f"{len(self.point) - _SHOWN} more in result.point"))
        lines += [("rule", repr(rule)) for rule in islice(self.rules.values(), _SHOWN_RULES)]
        if len(self.rules) > _SHOWN_RULES:
            lines.append(("...", f"{len(self.rules) - _SHOWN_RULES} more in result.rules"))
        width = max(len(label) for label, _ in lines)
        parts = ["\n".join(f"{label:<{width}}  {text}" for label, text in lines)]
        if len(self.objectives) > 1:
            parts += map(repr, filter(None, [self.objectives, self.payoff]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, ranked_objective={self.ranked_objective})"


def reduced_costs(
    compiled: CompiledModel, crisp: CrispProgram, x: Floats, duals: Floats
) -> list[tuple[Any, float]]:
    """Each of the model's variables with its reduced cost, ∇f(x) − Σ dual·∇row(x).

    `duals` has one for each row of `crisp`, in the user's sense. A fuzzy bound is a row here but a
    bound to the user, so its dual stays in the reduced cost of its variable.
    """
    lagrangian = crisp.objective - duals @ crisp.rows
    used = np.flatnonzero(lagrangian)
    slopes = lagrangian[used] @ crisp.terms.jacobian(x[: crisp.terms.variables])[used]
    columns = {id(var): column for column, var in enumerate(compiled.variables)}
    for row in np.flatnonzero(np.isin(crisp.origin, list(compiled.fuzzy_bounds)) & (duals != 0)):
        if (column := columns.get(id(compiled.origins[crisp.origin[row]]))) is not None:
            slopes[column] += duals[row] * crisp.rows[row, crisp.terms.first_variable + column]
    return list(zip(compiled.variables, (slopes + 0.0).tolist(), strict=False))


def refill_suffixes(model: Any, result: Result, changes: Changes) -> None:
    """Fill the import Suffixes `dual` and `rc` from `result`, and empty any others.

    A Suffix on an inner block gets only the figures of that block.
    """
    figures: dict[str, Any] = {"dual": result.duals.items, "rc": partial(reduced_costs_of, result)}
    for block in model.block_data_objects(active=True):
        for suffix in block.component_objects(pyo.Suffix, active=True, descend_into=False):
            if suffix.import_enabled():
                pairs = figures.get(suffix.local_name, tuple)()
                inside = [pair for pair in pairs if block is model or lies_in(pair[0], block)]
                changes.set_suffix(suffix, inside)


@dataclass
class _Kept:
    """A result refers to its model, so it is kept with the model, and both are freed together."""

    result: Result

    def __reduce__(self) -> tuple[Any, ...]:  # a clone or a pickle has no result
        return type(None), ()


def _keeper(model: Any) -> Any:
    """Where Pyomo keeps a model's own results. A block has no such place."""
    return model.solutions if isinstance(model, pyo.Model) else model


def keep_result(model: Any, result: Result) -> None:
    """Keep `result` for `last_result`."""
    setattr(_keeper(model), _LAST_RESULT, _Kept(result))


def last_result(model: BlockData) -> Result:
    """The result of the last run on `model`, which `create_using` has no way to return.

    Args:
        model: A model or block that has been solved. For `create_using`, it is the clone.

    Returns:
        The `Result`, also of a run that failed.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> solved = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(m)
        >>> round(pf.last_result(solved).ranked_objective)
        200
    """
    kept = getattr(_keeper(model), _LAST_RESULT, None)
    if kept is None:
        raise ModelError(
            'The model has no result yet. Run TransformationFactory("fuzzy.taylor_lp") or '
            "pyomo_fuzzy.solve on it first."
        )
    return kept.result
