"""Read a model once for all the plans that one call evaluates."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.adjustable.preparation import with_dependent_variables
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.modeling import contents
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram


@dataclass(frozen=True, eq=False)
class AppliedPlan:
    """A plan, with its compiled model. Every evaluation of a plan starts from one.

    Attributes:
        model: The model or block that the user gave.
        compiled: It has only the rows that the plan must keep. No variable is dependent yet.
    """

    model: Any
    plan: GivenPlan
    compiled: CompiledModel

    def with_dependent_variables(self) -> CompiledModel:
        """Return the compiled model with the plan's dependent variables marked in it."""
        plan = self.plan
        return with_dependent_variables(self.model, self.compiled, plan.states, plan.information)

    def without_objectives(self) -> AppliedPlan:
        """Return a copy in which each objective is 0, for questions about the constraints alone."""
        program = self.compiled.program
        sides = program.sides.only(program.sides.owner >= len(program.senses))
        return replace(self, compiled=replace(self.compiled, program=replace(program, sides=sides)))

    def require_whole(self) -> None:
        """Raise `Incomplete` if the plan lacks a variable of the objectives or of the rows."""
        variables, dependent = self.compiled.variables, self.plan.dependent_ids(self.model)
        used = columns_in_use(self.compiled.program)
        self.plan.point(self.compiled, (j for j in used if id(variables[j]) not in dependent))


@dataclass(frozen=True, eq=False)
class PlanReader:
    """Reads `model` for `plans` when it is first asked to, and keeps what it read.

    Attributes:
        objectives: Objectives or bare expressions. Only the first is read unless all are asked for.
        chosen_only: Whether to pass over the disjuncts that the one plan does not choose. A
            simulation reads them, so that every plan gets the same draws from a seed.
    """

    model: Any
    plans: Sequence[GivenPlan]
    objectives: Sequence[Any]
    chosen_only: bool = False
    _known: dict[Any, list[AppliedPlan]] = field(default_factory=dict)

    def applied(self, all_objectives: bool = False, to_solve: bool = False) -> list[AppliedPlan]:
        """Return each plan with its compiled model. The model is read once for each kind of call.

        Args:
            all_objectives: Whether to read every objective, and not just the first.
            to_solve: Whether to keep what is needed to solve again in each scenario.
        """
        objectives = (self.objectives if all_objectives else self.objectives[:1]) or [0.0]
        if (key := (len(objectives), to_solve)) not in self._known:
            self._known[key] = list(self._applied(objectives, to_solve))
        return self._known[key]

    def _applied(self, objectives: Sequence[Any], to_solve: bool) -> Iterator[AppliedPlan]:
        """Yield each plan with the model compiled for these `objectives`.

        A fixed variable is read as its value, so plans share a compiled model if they agree in
        those. Each plan then loses the rows of the disjuncts that it does not choose, which with
        `chosen_only` are not even read. `to_solve` keeps what is needed to solve again in each
        scenario.
        """
        shared: dict[Any, CompiledModel] = {}
        for plan in self.plans:
            fixed = tuple((id(var), plan.values[var]) for var in plan.refixed)
            unchosen = contents.unchosen_blocks(self.model, plan.values)
            if fixed not in shared:
                with plan.as_it_was_fixed():
                    skipped = unchosen if self.chosen_only else ()
                    shared[fixed] = self._read(objectives, skipped, to_solve)
            compiled = _with_rows_in_force(self.model, shared[fixed], unchosen, to_solve)
            yield AppliedPlan(self.model, plan, compiled)

    def _read(
        self, objectives: Sequence[Any], skipped_blocks: Collection[int], to_solve: bool
    ) -> CompiledModel:
        """Compile `objectives`, and the constraints as they were written.

        The bounds of each variable that has a value are read too, and so is each entry that a plan
        observes, which may be in no row.

        Args:
            skipped_blocks: The ids of the blocks whose constraints are left out.
            to_solve: Whether the model will be solved, and not just evaluated.
        """
        parts, plans = contents.contents_of(self.model), self.plans
        rows = [*parts.constraints, *(row for row, _, _ in contents.copied_rows(self.model))]
        parts.constraints = [row for row in rows if id(row.parent_block()) not in skipped_blocks]
        is_current = not all(plan.is_whole for plan in plans)
        planned = {id(var) for plan in plans for var in plan.values}
        valued = [
            var
            for var in parts.declared(pyo.Var)
            if id(var) in planned or ((is_current or var.fixed) and var.value is not None)
        ]
        seen = distinct(e for plan in plans for sees in plan.information.values() for e in sees)
        return read(parts, objectives, to_solve, valued, watched=seen, whole_squares=not to_solve)


def _with_rows_in_force(
    model: Any, compiled: CompiledModel, unchosen: set[int], to_solve: bool
) -> CompiledModel:
    """Drop the rows on the `unchosen` blocks, and the copies of rows that `fuzzy.rank` wrote.

    `unchosen` has the ids of disjuncts. A new solve (`to_solve`) needs the rows into which a
    disjunction was expanded, whichever part is chosen.
    """
    if not (copies := contents.ranked_copies(model)) and not unchosen:
        return compiled

    def is_in_force(origin: int) -> bool:
        """Whether the constraint or bound numbered `origin` applies to the plan.

        One of the `copies` of a row made crisp never does. One on an `unchosen` disjunct does only
        if a GDP transformation added it and the model is to be solved again (`to_solve`).
        """
        row = compiled.origins[origin]
        if origin in compiled.fuzzy_bounds or id(row.parent_block()) not in unchosen:
            return id(row) not in copies
        return to_solve and contents.is_added_by_gdp(row) and id(row) not in copies

    program = compiled.program
    keep = np.array([is_in_force(origin) for origin in program.relations.origin.tolist()], bool)
    is_dropped = np.isin(program.sides.owner, program.sides_of(np.flatnonzero(~keep)))
    sides, relations = program.sides.only(~is_dropped), program.relations.only(keep)
    return replace(compiled, program=replace(program, sides=sides, relations=relations))


def columns_in_use(program: FuzzyProgram) -> list[int]:
    """Return the columns of the variables that occur in the objectives or the relations."""
    return program.terms.columns_of(np.unique(program.sides.term))
