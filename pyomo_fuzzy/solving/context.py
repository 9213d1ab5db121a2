"""A model that has been read, with the options of one call: what every analysis starts from.

Equalities that must hold for all data. Few plans can meet one, and often none can.
"""

from __future__ import annotations

import logging
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.adjustable.closed_loop import Policy
from pyomo_fuzzy.adjustable.information import computed_entries
from pyomo_fuzzy.adjustable.preparation import settled, with_followers
from pyomo_fuzzy.adjustable.rules import Rules
from pyomo_fuzzy.adjustable.solving import kind_of_rules, on_rules, reach_of_breaks
from pyomo_fuzzy.arrays import Floats, Mask
from pyomo_fuzzy.counterparts.builder import Caveats, Draft
from pyomo_fuzzy.counterparts.constraints import Plan, add_constraints
from pyomo_fuzzy.counterparts.integrals import Meshes
from pyomo_fuzzy.counterparts.objectives import cost, variance
from pyomo_fuzzy.errors import Refusal, UnsupportedModelError, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.rewrites import Changes, require_unedited
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import (
    Graded,
    MeanVariance,
    Measure,
    Necessity,
    OwnBounds,
    Unasked,
    with_settings,
)
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.solving.last_result import keep_loaded, keep_result
from pyomo_fuzzy.solving.objectives import Ranked
from pyomo_fuzzy.solving.options import Order, Settings, with_standing
from pyomo_fuzzy.solving.result import Result, crisp_values, reduced_costs_of, refill
from pyomo_fuzzy.solving.treatments import as_read, plan_for
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Ending, Run, Solution, Step
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp

logger = logging.getLogger("pyomo_fuzzy")

_NO_PLAN = (
    "no plan can make this fuzzy equality hold for all of its data, so it has no necessity. "
    "If a variable in it follows the data, as stock does, name it in states=. Or write it as "
    "an inequality, or treat it by Possibility, Soft or a ranking."
)

logger.addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Study:
    """One call's model, options, treatments and solver.

    Attributes:
        written: The model as it was read.
        reading: The same with its states settled.
        order: The `ranking` given, if it is more than a ranking of single numbers.
            `options.ranking` is then the one for the constraints.
        seen: Each adaptive variable, with the entries that it sees.
        remarks: On how the options were understood.
        is_relaxed: Whether a reformulation that is only safe gives way to a relaxation.
        meshes: Where the quadratures of its reductions have been refined.
    """

    model: Any
    options: Any
    written: CompiledModel
    reading: CompiledModel
    plan: Plan
    run: Run
    method: str
    order: Order = None
    seen: Mapping[Any, Any] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    is_relaxed: bool = False
    meshes: Meshes = field(default_factory=Meshes)

    @classmethod
    def of(
        cls,
        model: Any,
        given: Mapping[str, Any],
        objectives: Sequence[Any] | None = None,
        lexicographic: bool = False,
        open_entry: Any = None,
    ) -> Study:
        """Check the options and read the model. `objectives` replace its one active objective."""
        contents = contents_of(model)
        chosen = Settings.of(model, with_standing(model, given), lexicographic)
        require_unedited(model)
        contents.refuse_strangers()
        goals = objectives or [contents.the_objective()]
        also, watched = chosen.level_variables, computed_entries(chosen.seen)
        reading = read(contents, goals, also=also, open_entry=open_entry, watched=watched)
        return cls.prepared(model, reading, chosen)

    @classmethod
    def prepared(cls, model: Any, written: CompiledModel, chosen: Settings) -> Study:
        parts = chosen.run, chosen.method, chosen.order, chosen.seen, chosen.remarks
        bare = cls(model, chosen.options, written, written, [], *parts)
        try:
            study = bare.of_data(written)
        except OutOfTime:  # it has no plan of treatments, and `drafted` will not get to want one
            return bare
        plan = plan_for(
            model, study.reading, chosen.default, chosen.options.constraints, chosen.seen
        )
        return replace(study, plan=plan, order=as_read(chosen.order, study.reading))

    def under(self, given: Mapping[str, Any]) -> Study:
        """A study of the model as it was read, under other options."""
        chosen = Settings.of(self.model, with_standing(self.model, given))
        return self.prepared(self.model, self.written, chosen)

    def of_data(self, written: CompiledModel) -> Study:
        """The same study of the same model with other numbers in it. Raises `OutOfTime`."""
        reading, options = written, self.options
        if options.states is not None or self.seen:
            with self.run.deadline.enforced():
                reading = with_followers(
                    self.model, written, options.states, self.seen, options.pieces
                )
                reading = settled(reading, options.ranking)
        if isinstance(self.order, (MeanVariance, Necessity)):
            require_crisp_decisions(reading, type(self.order).__name__)
        return replace(self, written=written, reading=reading)

    def at_level(self, level: float, of_ranking: bool = False) -> Study:
        """The study in which each treatment that the user gave has this level, and perhaps also
        the ranking."""

        def changed(own: Any) -> Any:
            is_given = isinstance(own, Graded) and not isinstance(own, Unasked)
            return with_settings(own, level=level) if is_given else own

        plan = [(changed(treatment), which) for treatment, which in self.plan]
        return replace(self, plan=plan, order=changed(self.order) if of_ranking else self.order)

    @cached_property
    def rules(self) -> Rules | None:
        """None if nothing adapts. It may raise a `Refusal`."""
        adapting = self.reading.adapting
        if adapting is None:
            return None
        treatments = [own for own, which in self.plan if adapting.relations[which].any()]
        is_for_mean = not isinstance(self.order, Necessity)
        reach = reach_of_breaks(adapting, self.plan, self._affine_optimum)
        return Rules.of(adapting, treatments, reach, is_for_mean, self.is_relaxed)

    def _affine_optimum(self) -> tuple[Policy, Floats] | None:
        """The best rules of one piece for the first objective, and the model's own columns."""
        reading = self.reading
        assert reading.adapting is not None
        reading = replace(reading, adapting=replace(reading.adapting, pieces=1))
        study = replace(self, reading=reading, is_relaxed=False)
        if not reading.program.senses or study.rules is None:
            return None
        with suppress(Refusal, UnsupportedModelError):
            crisp, _ = study.reduced(self.options.satisfaction)
            x = Solver(self.run.inner(), "tangent", reading.values()).solve(crisp).x
            if x is not None:
                return Policy.found(study.rules, x), x[: reading.program.terms.variables]
        return None

    def keeping_back(self, seconds: float) -> Study:
        """The study whose solves end so much sooner, to leave time for writing their outcome."""
        deadline = Deadline(self.run.deadline.seconds_left - seconds)
        return replace(self, run=replace(self.run, deadline=deadline))

    def solver(self) -> Solver:
        """It solves programs whose first variables are the model's, from their current values."""
        report = partial(_report, self.options.tee)
        return Solver(self.run, self.method, self.reading.values(), report)

    def require_crisp_decisions(self, analysis: str) -> None:
        require_crisp_decisions(self.reading, analysis)

    def drafted(self, satisfaction: float | None) -> Draft:
        """The crisp constraints. With None, the satisfaction is a variable.

        This, `goal` and `reduced` raise `OutOfTime` once the deadline has passed.
        """
        reading = self.reading
        extents = partial(extents_by_lp, run=self.run)
        is_continuous = self.method in ("local", "direct")
        with self.run.deadline.enforced(), reading.naming_refusals():
            program = reading.program if self.rules is None else self.rules.program
            start = np.append(reading.values(), np.zeros(program.terms.variables))
            draft = Draft(
                program, start[: program.terms.variables], self.meshes, extents, is_continuous
            )
            add_constraints(draft, self.options.ranking, self.plan, satisfaction, self.rules)
            if equalities := draft.caveats.equalities:
                method = "native" if self.method == "native" else "tangent"
                solver = Solver(self.run.inner(), method, draft.start)
                require_meetable(draft.crisp(), equalities, solver)
        return draft

    @property
    def measure(self) -> Ranking | Necessity:
        """By which an objective is judged."""
        return self.order if isinstance(self.order, Necessity) else self.options.ranking

    def goal(
        self,
        draft: Draft,
        number: int = 0,
        measure: Measure | Necessity | None = None,
        sense: int = 0,
    ) -> Summands:
        """An objective as a crisp expression of `draft`, by default ranked and in its own sense."""
        sense = sense or self.reading.program.senses[number]
        with self.run.deadline.enforced(), self.reading.naming_refusals():
            costs = cost(draft, self.rules, number, measure or self.measure, sense)
            if isinstance(self.order, MeanVariance) and self.order.aversion:
                costs = costs.plus(variance(draft, number).times(sense * self.order.aversion))
        return costs

    def reduced(self, satisfaction: float) -> tuple[CrispProgram, Caveats]:
        """The crisp constraints under the first objective, ranked; and what they take on trust."""
        draft = self.drafted(satisfaction)
        goal, sense = self.goal(draft), self.reading.program.senses[0]
        if isinstance(self.order, Necessity):
            with suppress(UnsupportedModelError):  # a worst case may exist where no rank does
                draft.caveats.rank = draft.vector(self.goal(draft, 0, self.options.ranking))
        return draft.crisp().with_objective(draft.vector(goal), sense), draft.caveats

    def unreduced(self) -> CrispProgram:
        """Stands for the crisp program where there is none: the variables, and no more."""
        program = self.reading.program
        box = program.lower, program.upper, program.integer
        return replace(CrispProgram.of_variables(program.terms, *box), sense=program.senses[0])

    def attempted(self, crisp: CrispProgram, start: Floats | None = None) -> Solution:
        """Solve a program whose first variables are the model's, from their values by default."""
        return self.solver().solve(crisp, start)

    def solved(self, crisp: CrispProgram, start: Floats | None = None) -> Solution:
        """The same, with a `Refusal` turned into the user's error."""
        with self.reading.naming_refusals(crisp.terms):
            return self.attempted(crisp, start)

    def result(
        self,
        crisp: CrispProgram,
        caveats: Caveats,
        solution: Solution,
        satisfaction: float,
        ranked: Sequence[Ranked] = (),
    ) -> Result:
        """`ranked` has the objectives, if they are more than the one that `crisp` has."""
        given = (t for t, which in self.plan if len(which) and not isinstance(t, OwnBounds))
        graded = {repr(treatment) for treatment in given if isinstance(treatment, Graded)}
        if graded and solution.ending is Ending.EMPTY:
            treatments = " and ".join(sorted(graded))
            plan = f"No plan with {kind}" if (kind := kind_of_rules(self.reading)) else "No plan"
            reason = f"{plan} satisfies the constraints under {treatments}."
            solution = replace(solution, message=reason)
        if solution.violated:
            listed = first_names([self.reading.name_of(origin) for origin in solution.violated])
            solution = replace(solution, message=f"{solution.message} The point misses {listed}.")
        remarks = [*on_rules(self.reading, self.plan, caveats, solution), *self.remarks]
        solution = replace(solution, message=" ".join(filter(None, [solution.message, *remarks])))
        policy = None
        if solution.x is not None and self.rules is not None:
            policy = Policy.found(self.rules, solution.x)
        parts = self.run.backend.name, satisfaction, policy, caveats.covered, ranked
        return Result.of(self.reading, crisp, solution, *parts)

    def accept(self, result: Result) -> None:
        """Record `result` as the last, and raise if it is a failure that should."""
        keep_result(self.model, result)
        logger.info("%s after %d LPs", result.status, len(result.iterations))
        if self.options.raise_on_failure:
            result.raise_unless_optimal()

    def load(self, result: Result, changes: Changes) -> None:
        """Put the plan, if there is one, into the variables, and refill the import Suffixes."""
        variables, values = [], []
        for var, value in crisp_values(result):
            variables.append(var)
            values.append(value)
        if variables:
            loaded, every = set(map(id, variables)), self.model.component_data_objects(pyo.Var)
            changes.set_stale([var for var in every if id(var) not in loaded])
        changes.set_values(variables, values)
        figures = {"dual": result.duals.items, "rc": partial(reduced_costs_of, result)}
        refill(self.model, figures, changes)
        if variables:
            keep_loaded(self.model, result)


def require_crisp_decisions(reading: CompiledModel, analysis: str) -> None:
    for decision in reading.symbols.decisions.values():
        raise UnsupportedModelError(
            f"{analysis} has no meaning for a model with fuzzy variables, such as {decision.name}: "
            "it asks what happens to a crisp plan as the data vary. Use solve, or crisp variables."
        )


def _report(tee: bool, sense: int, number: int, step: Step) -> None:
    value, bound = sense * step.value, sense * step.bound
    line = f"LP {number:>3}  value {value:<18.10g} bound {bound:<18.10g} {step.remark}".rstrip()
    logger.debug(line)
    if tee:
        print(line, flush=True)


def require_meetable(crisp: CrispProgram, equalities: Mapping[int, str], solver: Solver) -> None:
    """Refuse, if it is these equalities that leave no plan. That points to `states=`.

    `equalities` has the origin of each, with its treatment. If other rows conflict among
    themselves, the model is infeasible in the ordinary way.
    """
    origins = list(equalities)

    def has_plan(beside: Mask, count: int) -> bool:
        rows = crisp.only_rows(beside | np.isin(crisp.origin, origins[:count]))
        try:
            return solver.finds_a_plan(rows)
        except Refusal:  # of a class that the solve itself will refuse
            return True

    def refuse_first_to_fail(beside: Mask) -> None:
        if not has_plan(beside, len(origins)) and has_plan(beside, 0):
            counts = range(1, len(origins))
            origin = origins[bisect_left(counts, True, key=lambda k: not has_plan(beside, k))]
            raise Refusal(f"{{place}} {equalities[origin]}: {_NO_PLAN}", origin)

    refuse_first_to_fail(beside=crisp.origin == ADDED)
    refuse_first_to_fail(beside=~np.isin(crisp.origin, origins))
