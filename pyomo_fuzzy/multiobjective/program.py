"""Several objectives, each ranked, over one crisp program: what `compromise` and `pareto` solve.

Also reads their option `objectives`, which may mix Pyomo objectives with rankings.
"""

from __future__ import annotations

import inspect
from contextlib import suppress
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.maps import Finder, Name
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.numbers.rankings import Ranking, as_ranking
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import Necessity, VariableLevel
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.lexicographic import (
    least_norm,
    no_worse_than,
    solved_aside,
    with_cost_limit,
)
from pyomo_fuzzy.solving.objectives import Ranked
from pyomo_fuzzy.solving.treatments import as_read

Measures = dict[str, Ranking | Necessity]
"""The rankings that each objective is measured by, under the names that the user knows them by."""
BY = " by "
"""Between an objective and its ranking, in the name of a ranked objective."""


@dataclass(frozen=True, eq=False)
class RankedObjective:
    """One objective under one ranking, as costs to minimise.

    Attributes:
        costs: A coefficient for each term of the crisp program.
        sense: 1 if the user minimises it, and −1 if not. The user's value is sense·cost.
        number: The objective's place in the compiled model.
        key: The Pyomo objective; or a name, if it has several rankings.
    """

    costs: Floats
    sense: int
    number: int
    key: Any

    def on(self, program: CrispProgram) -> CrispProgram:
        """Give `program` this objective, in the user's sense."""
        return program.with_objective(self.sense * self.costs, self.sense)

    def ranked(self, cost: float, goal: tuple[float, ...] = ()) -> Ranked:
        """Report this objective at `cost`. `goal` is empty, or (best, worst, satisfaction)."""
        return Ranked(self.key, self.number, float(self.sense * cost) + 0.0, goal)


@dataclass(frozen=True, eq=False)
class MultiObjectiveProgram:
    """The crisp constraints of a model, and its ranked objectives.

    Attributes:
        soft: The constraints, with the satisfaction of the `Soft` ones as a variable.
        definitions: The rows that tie down the variables that ranking the objectives added.
        on_average: If the objectives are all worst cases, the costs that break a tie between them.
    """

    context: SolveContext
    soft: CrispProgram
    objectives: list[RankedObjective]
    definitions: CrispProgram
    caveats: Caveats
    on_average: Floats | None

    @classmethod
    def of(cls, context: SolveContext, measures: Measures) -> MultiObjectiveProgram:
        """Build the constraints, and each objective under each ranking in `measures`.

        The satisfaction of the `Soft` constraints stays a variable. If all the measures are worst
        cases, the sum of the objectives' scaled ranks is built too, to break ties. May raise
        `OutOfTime`.
        """
        builder, senses = context.constraints_built(None), context.compiled.program.senses
        mark, sides = builder.mark(), []
        for k, objective in enumerate(context.compiled.objectives):
            for name, measure in measures.items():
                key = Name(f"{objective.name}{BY}{name}") if len(measures) > 1 else objective
                sides.append((context.goal(builder, k, measure), senses[k], k, key))
        ranks, ranking = [], context.options.ranking
        if all(isinstance(measure, Necessity) for measure in measures.values()):
            with suppress(UnsupportedModelError):  # a worst case may exist where no rank does
                ranks = [context.goal(builder, k, ranking) for k in range(len(senses))]
        # Only now has the builder all its terms, so that the vectors are of one length.
        objectives = [RankedObjective(s * builder.vector(g), s, k, key) for g, s, k, key in sides]
        costs = [senses[k] * builder.vector(rank) for k, rank in enumerate(ranks)]
        scaled = [row / (abs(row[1:]).max(initial=0.0) or 1.0) for row in costs]
        average = np.sum(scaled, axis=0) if scaled else None
        soft, definitions = builder.crisp(), builder.crisp(since=mark)
        return cls(context, soft, objectives, definitions, builder.caveats, average)

    @property
    def count(self) -> int:
        """The number of the formulation's variables, and so the column of the satisfaction."""
        return self.context.formulation.program.terms.variables

    @property
    def term(self) -> int:
        """The number of the satisfaction's term in `soft`."""
        return self.soft.terms.first_variable + self.count

    @property
    def has_soft_rows(self) -> bool:
        """Whether any constraint depends on the satisfaction."""
        return bool(self.soft.rows[:, [self.term]].count_nonzero())

    def at(self, satisfaction: float) -> CrispProgram:
        """The constraints with the satisfaction fixed."""
        return _fixed(self.soft, self.count, satisfaction)

    def fixed_at(self, program: CrispProgram, x: Floats) -> CrispProgram:
        """Fix the formulation's variables in `program` at `x`; the satisfaction stays free."""
        return _fixed(program, slice(self.count), x[: self.count])

    def value(self, costs: Floats, x: Floats) -> float:
        """Evaluate one objective's `costs`, a coefficient for each term, at the solution `x`.

        Ranking may add auxiliary variables, after the satisfaction in column `count`. They have
        their true values only where their objective is optimised. So if `costs` has any, they are
        solved for again under their rows `definitions`, with the plan fixed.
        """
        terms, used = self.soft.terms, np.flatnonzero(costs)
        if terms.variables > self.count + 1 and max(terms.columns_of(used), default=0) > self.count:
            program = self.fixed_at(self.definitions, x).with_objective(costs)
            if (solution := self.context.solved(program, x)).x is not None:
                return solution.value
        return float(costs[used] @ terms.values(x[: terms.variables])[used])

    def values(self, x: Floats) -> Floats:
        """The cost of each objective at the solution `x`, shape (objectives,)."""
        return np.array([self.value(objective.costs, x) for objective in self.objectives])

    def break_ties(self, satisfaction: float, x: Floats, keeps_variables: bool = False) -> Floats:
        """Of the solutions as good as `x` in every objective, find the one that `solve` would take.

        If the objectives are all worst cases, the sum of their ranks (`on_average`) is minimised
        first. Then the model's variables are fixed, and the formulation's `tie_break`, if it has
        one, chooses among equally good decision rules.

        Args:
            satisfaction: The level at which the soft constraints are held.
            x: A solution at that level.
            keeps_variables: Skip the first step, so that the model's variables stay as in `x`.
        """
        average = None if keeps_variables else self.on_average
        tie_break = self.context.formulation.tie_break
        if average is None and tie_break is None:
            return x
        program, solver = self.at(satisfaction), self.context.solver()
        for objective, value in zip(self.objectives, self.values(x), strict=True):
            program = with_cost_limit(program, objective.costs, value)
        if average is not None:
            best = solved_aside(solver, program.with_objective(average), x)
            if best is not None and best.x is not None:
                x, program = best.x, no_worse_than(program, average, best.x)
        if tie_break is None:
            return x
        columns = slice(len(self.context.compiled.variables))
        return least_norm(solver, tie_break, _fixed(program, columns, x[columns]), x)


def _fixed(program: CrispProgram, columns: int | slice, values: Floats | float) -> CrispProgram:
    """Fix some variables of `program` at `values`, by their bounds."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = values
    return replace(program, lower=lower, upper=upper)


def listed(value: Any) -> list[Any]:
    """An option that takes one item or several, as a list; empty for None."""
    return [] if value is None else list(value) if isinstance(value, (list, tuple)) else [value]


def read_objectives(
    model: Any, given: Any, options: dict[str, Any]
) -> tuple[SolveContext, Measures]:
    """Read the model with several objectives, and name the rankings that each is measured by.

    `given` is the option `objectives`: Pyomo objectives, their names, and rankings. By default the
    objectives are all that are active. A list in the option `ranking` adds to the rankings.
    """
    contents, find = contents_of(model), Finder(model).find
    objectives: list[Any] = []
    rankings, options = [], dict(options)
    for item in listed(given):
        named = find(item) if isinstance(item, str) else item
        if getattr(named, "ctype", None) is pyo.Objective:
            objectives += map(referent, named.values() if named.is_indexed() else [named])
        else:
            rankings.append(item)
    for objective in objectives:
        if objective.model() is not model.model():
            raise OptionError(f"objectives: {objective.name} belongs to another model.")
    if isinstance(options.get("ranking"), (list, tuple)):
        rankings += options.pop("ranking")
    objectives = objectives or contents.objectives or [contents.the_objective()]
    context = SolveContext.of(model, options, objectives)
    measures = [_as_measure(context, ranking) for ranking in rankings]
    names = list(map(_name, rankings))
    names = [f"{n} no. {k}" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
    return context, dict(zip(names, measures, strict=True)) or {"": context.measure}


def _as_measure(context: SolveContext, given: Any) -> Ranking | Necessity:
    """Check one item of a list of rankings, and convert it to a ranking or a worst case."""
    measure = as_read(given) if isinstance(given, Necessity) else as_ranking(given)
    if isinstance(getattr(measure, "level", None), VariableLevel):
        raise OptionError(f"objectives: in a list of rankings, {measure} must have a fixed level.")
    context.require_usable(measure)
    return measure


def _name(ranking: Any) -> str:
    """Name a ranking as the user would type it: "centroid", "Adamo(0)", or a function's name."""
    if isinstance(ranking, (str, Necessity)):
        return str(ranking).replace("level=", "")
    kind = type(ranking)
    arguments = inspect.signature(kind).parameters if is_dataclass(kind) else {}
    figures = [getattr(ranking, name, None) for name in arguments]
    if len(figures) > 1 and figures[-1] == list(arguments.values())[-1].default:
        figures.pop()
    if figures and all(isinstance(figure, (int, float)) for figure in figures):
        return f"{kind.__name__}({', '.join(f'{figure:g}' for figure in figures)})"
    return str(getattr(ranking, "__name__", kind.__name__))
