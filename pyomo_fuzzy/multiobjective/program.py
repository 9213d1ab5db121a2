"""Several objectives, each ranked, over one crisp program."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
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
"""The rankings that each objective is judged by, under the names that the user knows them by."""
BY = " by "
"""Between an objective and its ranking, in the name of a criterion."""


@dataclass(frozen=True, eq=False)
class RankedObjective:
    """One ranked objective, as costs to minimise. `sense` turns them back into the user's.

    Attributes:
        number: That of the objective in the reading.
        key: The objective; or a name, if it has several rankings.
    """

    costs: Floats
    sense: int
    number: int
    key: Any

    def on(self, program: CrispProgram) -> CrispProgram:
        return program.with_objective(self.sense * self.costs, self.sense)

    def ranked(self, cost: float, goal: tuple[float, ...] = ()) -> Ranked:
        return Ranked(self.key, self.number, float(self.sense * cost) + 0.0, goal)


@dataclass(frozen=True, eq=False)
class MultiObjectiveProgram:
    """The one crisp program of a study, and its criteria.

    Attributes:
        soft: The constraints. Its first variable after the model's own is the satisfaction.
        definitions: The rows that tie down the variables that ranking the criteria added.
        on_average: If the criteria are all worst cases, the costs that break a tie between them.
    """

    context: SolveContext
    soft: CrispProgram
    ranked_objectives: list[RankedObjective]
    definitions: CrispProgram
    caveats: Caveats
    on_average: Floats | None

    @classmethod
    def of(cls, context: SolveContext, measures: Measures) -> MultiObjectiveProgram:
        """Each objective under each ranking. It may raise `OutOfTime`."""
        builder, objectives = context.constraints_built(None), context.compiled.objectives
        mark, senses = builder.mark(), context.compiled.program.senses
        goals = [
            (
                k,
                Name(f"{own.name}{BY}{name}") if len(measures) > 1 else own,
                context.goal(builder, k, by),
            )
            for k, own in enumerate(objectives)
            for name, by in measures.items()
        ]
        ranks = []
        if all(isinstance(own, Necessity) for own in measures.values()):
            with suppress(UnsupportedModelError):  # a worst case may exist where no rank does
                ranks = [
                    context.goal(builder, k, context.options.ranking) for k in range(len(senses))
                ]
        ranked_objectives = [
            RankedObjective(senses[k] * builder.vector(g), senses[k], k, key) for k, key, g in goals
        ]
        average = _alike([senses[k] * builder.vector(rank) for k, rank in enumerate(ranks)])
        return cls(
            context,
            builder.crisp(),
            ranked_objectives,
            builder.crisp(since=mark),
            builder.caveats,
            average,
        )

    @property
    def count(self) -> int:
        """The number of the formulation's variables, and so the column of the satisfaction."""
        return self.context.formulation.program.terms.variables

    @property
    def term(self) -> int:
        """That of the satisfaction."""
        return self.soft.terms.first_variable + self.count

    @property
    def has_soft_rows(self) -> bool:
        return bool(self.soft.rows[:, [self.term]].count_nonzero())

    def at(self, satisfaction: float) -> CrispProgram:
        lower, upper = self.soft.lower.copy(), self.soft.upper.copy()
        lower[self.count] = upper[self.count] = satisfaction
        return replace(self.soft, lower=lower, upper=upper)

    def holding(self, program: CrispProgram, x: Floats) -> CrispProgram:
        """`program`, with the model's variables held at `x`."""
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[: self.count] = upper[: self.count] = x[: self.count]
        return replace(program, lower=lower, upper=upper)

    def value(self, costs: Floats, x: Floats) -> float:
        """At a plan. A variable that ranking added has its value only where it is optimised."""
        terms, used = self.soft.terms, np.flatnonzero(costs)
        if terms.variables > self.count + 1 and max(terms.columns_of(used), default=0) > self.count:
            held = self.holding(self.definitions, x).with_objective(costs)
            if (found := self.context.solved(held, x)).x is not None:
                return found.value
        return float(costs[used] @ terms.values(x[: terms.variables])[used])

    def values(self, x: Floats) -> Floats:
        """Those of all the criteria."""
        return np.array([self.value(criterion.costs, x) for criterion in self.ranked_objectives])

    def break_ties(self, satisfaction: float, x: Floats, keeps_variables: bool = False) -> Floats:
        """Of the plans that are as good as `x` in every criterion, the one that `solve` would take:
        the best on average, and then by the tie break of its formulation."""
        by_average = self.on_average is not None and not keeps_variables
        tie_break = self.context.formulation.tie_break
        if not by_average and tie_break is None:
            return x
        program, own = self.at(satisfaction), len(self.context.compiled.variables)
        for criterion, value in zip(self.ranked_objectives, self.values(x), strict=True):
            program = with_cost_limit(program, criterion.costs, value)
        if by_average and self.on_average is not None:
            found = solved_aside(self.context.solver(), program.with_objective(self.on_average), x)
            if found is not None and found.x is not None:
                x, program = found.x, no_worse_than(program, self.on_average, found.x)
        if tie_break is None:
            return x
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:own] = upper[:own] = x[:own]
        return least_norm(
            self.context.solver(), tie_break, replace(program, lower=lower, upper=upper), x
        )


def _alike(costs: Sequence[Floats]) -> Floats | None:
    """Their sum, once each has the largest coefficient 1."""
    scaled = [own / (abs(own[1:]).max(initial=0.0) or 1.0) for own in costs]
    return np.sum(scaled, axis=0) if scaled else None


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, (list, tuple)) else [value]


def objectives_in(model: Any, given: Any) -> list[Any]:
    """The Pyomo objectives in the option `objectives`; by default, all that are active."""
    contents, named = contents_of(model), filter(_is_objective, _items(model, given))
    members = [referent(m) for own in named for m in (own.values() if own.is_indexed() else [own])]
    for objective in members:
        if objective.model() is not model.model():
            raise OptionError(f"objectives: {objective.name} belongs to another model.")
    return members or contents.objectives or [contents.the_objective()]


def context_of(model: Any, given: Any, options: dict[str, Any]) -> tuple[SolveContext, Measures]:
    """The model read with the objectives among `given`, and the rankings for each of them."""
    contents_of(model)  # it must be one
    rankings, options = (
        [own for own in _items(model, given) if not _is_objective(own)],
        dict(options),
    )
    if isinstance(options.get("ranking"), (list, tuple)):
        rankings += options.pop("ranking")
    context = SolveContext.of(model, options, objectives_in(model, given))
    measures, names = [_as_measure(context, own) for own in rankings], list(map(_name, rankings))
    names = [f"{own} no. {k}" if names.count(own) > 1 else own for k, own in enumerate(names, 1)]
    return context, dict(zip(names, measures, strict=True)) or {"": context.measure}


def _items(model: Any, given: Any) -> list[Any]:
    """With each objective in place of its name."""
    find = Finder(model).find
    found = [(own, find(own) if isinstance(own, str) else None) for own in listed(given)]
    return [named if _is_objective(named) else own for own, named in found]


def _is_objective(item: Any) -> bool:
    return getattr(item, "ctype", None) is pyo.Objective


def _as_measure(context: SolveContext, given: Any) -> Ranking | Necessity:
    measure = as_read(given) if isinstance(given, Necessity) else as_ranking(given)
    if isinstance(getattr(measure, "level", None), VariableLevel):
        raise OptionError(f"objectives: in a list of rankings, {measure} must have a fixed level.")
    context.require_usable(measure)
    return measure


def _name(ranking: Any) -> str:
    """As the user would type it: "centroid", "Adamo(0)", or the name of a function."""
    if isinstance(ranking, (str, Necessity)):
        return str(ranking).replace("level=", "")
    kind = type(ranking)
    arguments = inspect.signature(kind).parameters if is_dataclass(kind) else {}
    figures = [getattr(ranking, name, None) for name in arguments]
    if len(figures) > 1 and figures[-1] == list(arguments.values())[-1].default:
        figures.pop()
    if figures and all(isinstance(own, (int, float)) for own in figures):
        return f"{kind.__name__}({', '.join(f'{own:g}' for own in figures)})"
    return str(getattr(ranking, "__name__", kind.__name__))
