"""One call's model and options, and the steps from there to a `Result`.

Every call that solves starts from a `SolveContext`: `reduced` makes the crisp program, `solved`
hands it to the engine, `result` puts the answer into the user's names, and `load` into the model.
"""

from __future__ import annotations

import logging
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.adjustable.closed_loop import RuleCoefficients
from pyomo_fuzzy.adjustable.formulation import (
    RuleFormulation,
    default_treatments,
    kind_of_rules,
    remarks_on_rules,
)
from pyomo_fuzzy.adjustable.information import computed_entries
from pyomo_fuzzy.adjustable.loaded import keep_loaded
from pyomo_fuzzy.adjustable.preparation import (
    require_no_rule_in_disjuncts,
    with_centred_states,
    with_dependent_variables,
)
from pyomo_fuzzy.arrays import Floats, Mask
from pyomo_fuzzy.counterparts.builder import Caveats, ModelBuilder
from pyomo_fuzzy.counterparts.constraints import (
    TreatmentGroups,
    add_range_of_levels,
)
from pyomo_fuzzy.counterparts.formulation import Formulation
from pyomo_fuzzy.counterparts.integrals import Meshes
from pyomo_fuzzy.counterparts.variance import variance
from pyomo_fuzzy.errors import Unsupported, UnsupportedModelError, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import Contents, contents_of
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.modeling.rewrites import Changes, require_unedited
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import (
    BoundNecessity,
    DefaultNecessity,
    Graded,
    MeanVariance,
    Measure,
    Necessity,
    with_settings,
)
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.solving.objectives import Ranked
from pyomo_fuzzy.solving.options import CheckedOptions, check_options, with_standing
from pyomo_fuzzy.solving.result import (
    Result,
    crisp_values,
    keep_result,
    refill_suffixes,
)
from pyomo_fuzzy.solving.treatments import as_read, level_variables, treatments_for
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Step, Termination
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp

logger = logging.getLogger("pyomo_fuzzy")

_NO_PLAN = (
    "no plan can make this fuzzy equality hold for all of its data, so it has no necessity. "
    "If a variable in it follows the data, as stock does, name it in states=. Or write it as "
    "an inequality, or treat it by Possibility, Soft or a ranking."
)

logger.addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class SolveContext(CheckedOptions):
    """One call's model, options, treatments and solver.

    Attributes:
        written: The model as it was read.
        compiled: The same, with its states and adaptive variables ready to be solved for.
        treatments: Each treatment with its relations; none if time ran out before they were found.
        is_relaxed: Whether a reformulation that is only safe gives way to a relaxation.
        meshes: Where the quadratures of its reductions have been refined.
    """

    written: CompiledModel
    compiled: CompiledModel
    treatments: TreatmentGroups = ()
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
    ) -> SolveContext:
        """Check the `given` options and read the model, to solve it.

        Args:
            objectives: They replace its one active objective.
            lexicographic: Whether the caller can solve in stages, and so takes such a ranking.
            open_entry: A crisp parameter to read as an atom, so that it can be varied later.
        """
        contents = contents_of(model)
        checked = check_options(model, with_standing(model, given), lexicographic)
        require_unedited(model)
        contents.require_supported()
        objectives = objectives or [contents.the_objective()]
        return cls._prepared(checked, _read(checked, contents, objectives, open_entry=open_entry))

    @classmethod
    def to_rewrite(cls, contents: Contents, model: Any, given: Mapping[str, Any]) -> SolveContext:
        """Check the `given` options and read the model for `fuzzy.rank`, which solves nothing.

        Every objective and variable in its `contents` is read, since all are written back.
        """
        checked = check_options(model, given)
        require_unedited(model)
        written = _read(
            checked, contents, contents.objectives, contents.variables(), to_solve=False
        )
        context = cls._prepared(checked, written)
        require_no_rule_in_disjuncts(context.compiled)
        return replace(context, meshes=Meshes(unchecked=True))

    @classmethod
    def _prepared(cls, checked: CheckedOptions, written: CompiledModel) -> SolveContext:
        """Return the context of the model `written`, with its states and treatments found.

        `written` is the model as it was read, and `checked` has the call's options.
        """
        bare = cls(**vars(checked), written=written, compiled=written)
        try:
            context = bare.of_data(written)
        except OutOfTime:  # `constraints_built` will then raise too, and so needs no treatments
            return bare
        compiled, measure = context.compiled, checked.measure
        defaults = partial(default_treatments, compiled, checked.information, measure)
        groups = treatments_for(
            checked.model, compiled, measure, bare.options.constraints, defaults
        )
        return replace(context, treatments=groups, order=as_read(checked.order, compiled))

    def under(self, given: Mapping[str, Any]) -> SolveContext:
        """The context of the model as it was read, under other options."""
        checked = check_options(self.model, with_standing(self.model, given))
        return self._prepared(checked, self.written)

    def of_data(self, written: CompiledModel) -> SolveContext:
        """This context for `written`, the same model with other numbers in it.

        It finds the states and adaptive variables anew, and may raise `OutOfTime`.
        """
        compiled, options = written, self.options
        if options.states is not None or self.information:
            with self.run.deadline.enforced():
                compiled = with_dependent_variables(
                    self.model, written, options.states, self.information, options.pieces
                )
                compiled = with_centred_states(compiled, options.ranking)
        if isinstance(self.order, (MeanVariance, Necessity)):
            require_crisp_decisions(compiled, type(self.order).__name__)
        return replace(self, written=written, compiled=compiled)

    def at_level(self, level: float, of_ranking: bool = False) -> SolveContext:
        """This context with `level` in each graded treatment that the user gave.

        With `of_ranking`, a `ranking=Necessity` gets that level too.
        """

        def changed(treatment: Any) -> Any:
            """Return `treatment` at the new `level`, if it has a level and is not a default."""
            is_given = isinstance(treatment, Graded) and not isinstance(treatment, DefaultNecessity)
            return with_settings(treatment, level=level) if is_given else treatment

        groups = [(changed(treatment), which) for treatment, which in self.treatments]
        return replace(
            self, treatments=groups, order=changed(self.order) if of_ranking else self.order
        )

    @cached_property
    def formulation(self) -> Formulation:
        """How the model becomes a crisp program. Choosing it may raise `Unsupported`."""
        if self.compiled.adjustable is None:
            return Formulation(self.compiled.program)
        is_for_mean = not isinstance(self.order, Necessity)
        return RuleFormulation.of(
            self.compiled, self.treatments, is_for_mean, self.is_relaxed, self._affine_optimum
        )

    @property
    def restriction(self) -> str:
        """The plans that are searched, as in " with affine rules"; empty if it is all of them."""
        return f" with {kind}" if (kind := kind_of_rules(self.compiled)) else ""

    def _coefficients(self, x: Floats) -> RuleCoefficients | None:
        """The decision rules in a solution of the crisp program; None if nothing adapts."""
        formulation = self.formulation
        if isinstance(formulation, RuleFormulation):
            return RuleCoefficients.from_solution(formulation.rules, x)
        return None

    def _affine_optimum(self) -> tuple[RuleCoefficients, Floats] | None:
        """Solve for the first objective with affine rules; return them and the model's variables.

        It is None if nothing adapts or no solution is found. It shows which rows are active, for
        placing the breakpoints of piecewise rules.
        """
        compiled = self.compiled
        if compiled.adjustable is None or not compiled.program.senses:
            return None
        compiled = replace(compiled, adjustable=replace(compiled.adjustable, pieces=1))
        context = replace(self, compiled=compiled, is_relaxed=False)
        with suppress(Unsupported, UnsupportedModelError):
            crisp, _ = context.reduced(self.options.satisfaction)
            x = Solver(self.run.inner(), "tangent", compiled.values()).solve(crisp).x
            if x is not None and (rules := context._coefficients(x)):
                return rules, x[: compiled.program.terms.variables]
        return None

    def keeping_back(self, seconds: float) -> SolveContext:
        """Return this context with its deadline `seconds` sooner, to leave time for the output."""
        deadline = Deadline(self.run.deadline.seconds_left - seconds)
        return replace(self, run=replace(self.run, deadline=deadline))

    def solver(self) -> Solver:
        """The engine, set to start from the variables' current values and to log each LP."""
        report = partial(_report, self.options.tee)
        return Solver(self.run, self.method, self.compiled.values(), report)

    def require_crisp_decisions(self, analysis: str) -> None:
        """Refuse a model with a `FuzzyVar`, in the name of this `analysis`."""
        require_crisp_decisions(self.compiled, analysis)

    def constraints_built(self, satisfaction: float | None) -> ModelBuilder:
        """Return a builder that holds the model's constraints as crisp rows, and no objective.

        `satisfaction` is how fully `Soft` constraints hold; with None it is a variable. It raises
        `OutOfTime` once the deadline has passed, and refuses a fuzzy equality that must hold for
        all data if no plan can meet it.
        """
        compiled = self.compiled
        extents = partial(extents_by_lp, run=self.run)
        is_continuous = self.method in ("local", "direct")
        with self.run.deadline.enforced(), compiled.naming_errors():
            program = self.formulation.program
            start = np.append(compiled.values(), np.zeros(program.terms.variables))
            builder = ModelBuilder(
                program, start[: program.terms.variables], self.meshes, extents, is_continuous
            )
            self.formulation.add_constraints(
                builder, self.options.ranking, self.treatments, satisfaction
            )
            if equalities := builder.caveats.equalities:
                method = "native" if self.method == "native" else "tangent"
                solver = Solver(self.run.inner(), method, builder.start)
                require_meetable(builder.crisp(), equalities, solver)
        return builder

    def goal(
        self,
        builder: ModelBuilder,
        number: int = 0,
        measure: Measure | Necessity | None = None,
        sense: int = 0,
    ) -> Summands:
        """Objective `number` as a crisp expression, for which `builder` may get columns and rows.

        `measure` is the ranking or worst case to take, by default the call's. `sense` is 1 to
        minimise and −1 to maximise, by default as the objective says.
        """
        sense = sense or self.compiled.program.senses[number]
        with self.run.deadline.enforced(), self.compiled.naming_errors():
            if isinstance(measure := measure or self.measure, Necessity):
                add_range_of_levels(builder, [measure])
                cost = builder.program.side(number).times(sense)
                costs = self.formulation.worst(builder, cost, measure).times(sense)
            else:
                costs = self.formulation.ranked(builder, number, measure, sense)
            if isinstance(self.order, MeanVariance) and self.order.aversion:
                costs = costs.plus(variance(builder, number).times(sense * self.order.aversion))
        return costs

    def reduced(self, satisfaction: float) -> tuple[CrispProgram, Caveats]:
        """Return the crisp program of the first objective, and the caveats to check after solving.

        `satisfaction` is how fully `Soft` constraints hold. If the objective is a worst case, the
        caveats also get its ordinary rank, to break ties by.
        """
        builder = self.constraints_built(satisfaction)
        goal, sense = self.goal(builder), self.compiled.program.senses[0]
        if isinstance(self.order, Necessity):
            with suppress(UnsupportedModelError):  # a worst case may exist where no rank does
                builder.caveats.rank = builder.vector(self.goal(builder, 0, self.options.ranking))
        return builder.crisp().with_objective(builder.vector(goal), sense), builder.caveats

    def unreduced(self) -> CrispProgram:
        """Return a program of just the model's variables, for a reduction that timed out."""
        program = self.compiled.program
        box = program.lower, program.upper, program.integer
        return replace(CrispProgram.of_variables(program.terms, *box), sense=program.senses[0])

    def attempted(self, crisp: CrispProgram, start: Floats | None = None) -> Solution:
        """Solve `crisp`, whose first columns are the model's variables. It may raise `Unsupported`.

        It starts from `start`, or else from the variables' current values.
        """
        return self.solver().solve(crisp, start)

    def solved(self, crisp: CrispProgram, start: Floats | None = None) -> Solution:
        """Solve `crisp` from `start`. If the engine cannot take it, say why in the user's names."""
        with self.compiled.naming_errors(crisp.terms):
            return self.attempted(crisp, start)

    def result(
        self,
        crisp: CrispProgram,
        caveats: Caveats,
        solution: Solution,
        satisfaction: float,
        ranked: Sequence[Ranked] = (),
    ) -> Result:
        """Return the `Result` of a `solution` of `crisp`, with its message in the user's names.

        Args:
            caveats: What the reduction to `crisp` assumed, and the data that its rules hold for.
            satisfaction: How fully soft constraints and goals are met.
            ranked: The objectives with their ranks, if there are more than the one of `crisp`.
        """
        given = (
            t for t, which in self.treatments if len(which) and not isinstance(t, BoundNecessity)
        )
        graded = {repr(treatment) for treatment in given if isinstance(treatment, Graded)}
        if graded and solution.termination is Termination.EMPTY:
            treatments = " and ".join(sorted(graded))
            reason = f"No plan{self.restriction} satisfies the constraints under {treatments}."
            solution = replace(solution, message=reason)
        if solution.violated:
            listed = first_names(
                [self.compiled.names.of_origin(origin) for origin in solution.violated]
            )
            solution = replace(solution, message=f"{solution.message} The point misses {listed}.")
        remarks = [
            *remarks_on_rules(self.compiled, self.treatments, caveats, solution),
            *self.remarks,
        ]
        solution = replace(solution, message=" ".join(filter(None, [solution.message, *remarks])))
        coefficients = None if solution.x is None else self._coefficients(solution.x)
        parts = self.run.backend.name, satisfaction, coefficients, caveats.covered, ranked
        return Result.of(self.compiled, crisp, solution, *parts)

    def accept(self, result: Result) -> None:
        """Record `result` as the model's last. With `raise_on_failure`, raise if it is unsolved."""
        keep_result(self.model, result)
        logger.info("%s after %d LPs", result.status, len(result.iterations))
        if self.options.raise_on_failure:
            result.raise_unless_optimal()

    def load(self, result: Result, changes: Changes) -> None:
        """Put the plan, if there is one, into the variables, and refill the import Suffixes.

        The model's other variables are marked stale. `changes` records all this, to undo it on an
        error.
        """
        if pairs := list(crisp_values(result)):
            variables, values = map(list, zip(*pairs, strict=True))
            loaded, every = set(map(id, variables)), self.model.component_data_objects(pyo.Var)
            changes.set_stale([var for var in every if id(var) not in loaded])
            changes.set_values(variables, values)
        refill_suffixes(self.model, result, changes)
        if pairs:
            self.keep_loaded(result)

    def keep_loaded(self, result: Result) -> None:
        """Note the plan's states and rules on the model, for as long as its variables hold it."""
        states = [var for var in result._ranks if var not in result.rules]
        keep_loaded(self.model, crisp_values(result), states, list(result.rules.values()))


def _read(
    checked: CheckedOptions,
    contents: Contents,
    objectives: Sequence[Any],
    also: Iterable[Any] = (),
    **how: Any,
) -> CompiledModel:
    """Compile the model's `contents` and `objectives`, with what only the options refer to.

    That is each variable that is a level, and each computed entry that a rule sees. `also` has
    further variables to read, and `how` further keywords for `read`.
    """
    levels = level_variables(checked.model, checked.order, checked.options.constraints)
    watched = computed_entries(checked.information)
    return read(contents, objectives, also=[*also, *levels], watched=watched, **how)


def require_crisp_decisions(compiled: CompiledModel, analysis: str) -> None:
    """Refuse a model with a `FuzzyVar`, in the name of an `analysis` that needs a crisp plan."""
    if decisions := list(compiled.symbols.decisions.values()):
        raise UnsupportedModelError(
            f"{analysis} has no meaning for a model with fuzzy variables, such as "
            f"{decisions[0].name}: it asks what happens to a crisp plan as the data vary. Use "
            "solve, or crisp variables."
        )


def _report(tee: bool, sense: int, number: int, step: Step) -> None:
    """Log LP `number` of a program with this `sense`, and print the line too if `tee`."""
    value, bound = sense * step.value, sense * step.bound
    line = f"LP {number:>3}  value {value:<18.10g} bound {bound:<18.10g} {step.remark}".rstrip()
    logger.debug(line)
    if tee:
        print(line, flush=True)


def require_meetable(crisp: CrispProgram, equalities: Mapping[int, str], solver: Solver) -> None:
    """Refuse if the equalities that must hold for all data are what makes `crisp` infeasible.

    Few plans can meet such an equality, and the usual cause is a stock that is not in `states=`.
    `equalities` has the origin of each, with the name of its treatment. They are tested first with
    only the rows that the reduction added, and then with all rows. If other rows conflict among
    themselves, the model is infeasible in the ordinary way, and nothing is raised.
    """
    origins = list(equalities)

    def has_plan(beside: Mask, count: int) -> bool:
        """Whether some rows of `crisp` have a solution.

        They are those of the mask `beside`, and the first `count` of the fuzzy equalities
        `origins`.
        """
        rows = crisp.only_rows(beside | np.isin(crisp.origin, origins[:count]))
        try:
            return solver.finds_feasible(rows)
        except Unsupported:  # of a class that the solve itself will refuse
            return True

    def refuse_first_to_fail(beside: Mask) -> None:
        """Raise for the first of the fuzzy equalities `origins` that makes some rows infeasible.

        The equalities are added in order to the rows of the mask `beside`, and bisection finds the
        one. Nothing is raised if all fit, or if those rows are infeasible alone.
        """
        if not has_plan(beside, len(origins)) and has_plan(beside, 0):
            counts = range(1, len(origins))
            origin = origins[bisect_left(counts, True, key=lambda k: not has_plan(beside, k))]
            raise Unsupported(f"{{place}} {equalities[origin]}: {_NO_PLAN}", origin)

    refuse_first_to_fail(beside=crisp.origin == ADDED)
    refuse_first_to_fail(beside=~np.isin(crisp.origin, origins))
