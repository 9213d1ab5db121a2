"""A model that has been read, with the options of one call: what every analysis starts from."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.analysis.studies import states
from pyomo_fuzzy.analysis.studies.copied_rows import require_unchanged
from pyomo_fuzzy.analysis.studies.equalities import require_meetable
from pyomo_fuzzy.analysis.studies.options import read_options
from pyomo_fuzzy.analysis.studies.treatments import plan_for
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.limits.deadline import Deadline, OutOfTime
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.reading.reader import Reading, read
from pyomo_fuzzy.modeling.rewrites import Changes, require_unedited, standing_options
from pyomo_fuzzy.numbers.rankings import as_ranking
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.criteria import Lexicographic, MeanVariance, Measure
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.draft import Caveats, Draft
from pyomo_fuzzy.programs.reductions.endpoints import measured
from pyomo_fuzzy.programs.reductions.integrals import Meshes
from pyomo_fuzzy.programs.reductions.reduction import Plan, add_constraints
from pyomo_fuzzy.programs.reductions.variance import variance
from pyomo_fuzzy.programs.treatments import Graded
from pyomo_fuzzy.results import suffixes
from pyomo_fuzzy.results.last_result import keep_result
from pyomo_fuzzy.results.result import Result, crisp_values, reduced_costs_of
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.run import Run, Solution, Step
from pyomo_fuzzy.taylor.methods import Solver
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp

logger = logging.getLogger("pyomo_fuzzy")
logger.addHandler(logging.NullHandler())

_MOST_NAMES = 8


@dataclass(frozen=True, eq=False)
class Study:
    """One call's model, options, treatments and solver.

    Attributes:
        written: The model as it was read.
        reading: The same with its states settled.
        order: The `ranking` given, if it is more than a ranking of single numbers.
            `options.ranking` is then the one for the constraints.
        meshes: Where the quadratures of its reductions have been refined.
    """

    model: Any
    options: Any
    written: Reading
    reading: Reading
    plan: Plan
    run: Run
    method: str
    order: Lexicographic | MeanVariance | None = None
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
        options, run, method, order = settings(_with_standing(model, given), lexicographic)
        require_unchanged(model, options)
        require_unedited(model)
        contents.refuse_strangers()
        reading = read(contents, objectives or [contents.the_objective()], open_entry=open_entry)
        return cls.prepared(model, options, reading, run, method, order)

    @classmethod
    def prepared(
        cls, model: Any, options: Any, written: Reading, run: Run, method: str, order: Any
    ) -> Study:
        try:
            reading = _prepared(model, written, options, order, run.deadline)
        except OutOfTime:  # it has no plan of treatments, and `drafted` will not get to want one
            return cls(model, options, written, written, [], run, method, order)
        plan = plan_for(model, reading, options.ranking, options.constraints)
        return cls(model, options, written, reading, plan, run, method, order)

    def under(self, given: Mapping[str, Any]) -> Study:
        """A study of the model as it was read, under other options."""
        options, run, method, order = settings(_with_standing(self.model, given))
        require_unchanged(self.model, options)
        return self.prepared(self.model, options, self.written, run, method, order)

    def of_data(self, written: Reading) -> Study:
        """The same study of the same model with other numbers in it. Raises `OutOfTime`."""
        reading = _prepared(self.model, written, self.options, self.order, self.run.deadline)
        return replace(self, written=written, reading=reading)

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
            draft = Draft(reading.program, reading.values(), self.meshes, extents, is_continuous)
            add_constraints(draft, self.options.ranking, self.plan, satisfaction)
            if equalities := draft.caveats.equalities:
                method = "native" if self.method == "native" else "tangent"
                solver = Solver(self.run.inner(), method, draft.start)
                require_meetable(draft.crisp(), equalities, solver)
        return draft

    def goal(
        self, draft: Draft, number: int = 0, measure: Measure | None = None, sense: int = 0
    ) -> Summands:
        """An objective as a crisp expression of `draft`, by default ranked and in its own sense."""
        sense = sense or self.reading.program.senses[number]
        side, wanted, origin = np.array([[number], [sense], [ADDED]])
        with self.run.deadline.enforced(), self.reading.naming_refusals():
            costs = measured(draft, side, measure or self.options.ranking, wanted, origin)
            if isinstance(self.order, MeanVariance) and self.order.aversion:
                costs = costs.plus(variance(draft, number).times(sense * self.order.aversion))
        return costs

    def reduced(self, satisfaction: float) -> tuple[CrispProgram, Caveats]:
        """The crisp constraints under the first objective, ranked; and what they take on trust."""
        draft = self.drafted(satisfaction)
        objective = draft.vector(self.goal(draft))
        return draft.crisp().with_objective(
            objective, self.reading.program.senses[0]
        ), draft.caveats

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

    def result(self, crisp: CrispProgram, solution: Solution, satisfaction: float) -> Result:
        graded = {repr(t) for t, which in self.plan if isinstance(t, Graded) and len(which)}
        if graded and solution.ending is Ending.EMPTY:
            treatments = " and ".join(sorted(graded))
            reason = f"No plan satisfies the constraints under {treatments}. A lower level may do."
            solution = replace(solution, message=reason)
        if solution.violated:
            names = [self.reading.name_of(origin) for origin in solution.violated[:_MOST_NAMES]]
            more = len(solution.violated) - len(names)
            listed = ", ".join(names) + (f" and {more} more" if more else "")
            solution = replace(solution, message=f"{solution.message} The point misses {listed}.")
        return Result.of(self.reading, crisp, solution, self.run.backend.name, satisfaction)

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
        suffixes.refill(self.model, figures, changes)


def _with_standing(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in given.items() if value is not None}
    return {**given, **standing_options(model), **own}


def _prepared(model: Any, written: Reading, options: Any, order: Any, until: Deadline) -> Reading:
    reading = written
    if options.states is not None:
        with until.enforced():
            reading = states.with_states(model, written, options.states)
            reading = states.settled(reading, options.ranking)
    if isinstance(order, MeanVariance):
        require_crisp_decisions(reading, "MeanVariance")
    return reading


def settings(
    given: Mapping[str, Any], lexicographic: bool = False
) -> tuple[Any, Run, str, Lexicographic | MeanVariance | None]:
    """The checked options, the solver and limits, the method, and the `order` of a `Study`."""
    options = read_options(given)
    deadline = Deadline() if options.time_limit is None else Deadline(options.time_limit)
    order: Lexicographic | MeanVariance | None = None
    if isinstance(options.ranking, Lexicographic):
        if not lexicographic:
            raise OptionError(
                "ranking=Lexicographic(...) is a sequence of solves, so only solve and "
                "fuzzy.taylor_lp take it. Here, give one ranking."
            )
        order, options.ranking = options.ranking, as_ranking("expected")
    elif isinstance(options.ranking, MeanVariance):
        order, options.ranking = options.ranking, as_ranking("graded_mean")
    named = options.solver is not None or options.solver_options
    run = Run(
        choose_backend(options.solver, options.solver_options, options.executable, options.method),
        options.tolerance,
        options.max_iterations,
        deadline,
        global_backend=global_backend,
    )
    return options, run, options.method or ("tangent" if named else "auto"), order


def require_crisp_decisions(reading: Reading, analysis: str) -> None:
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
