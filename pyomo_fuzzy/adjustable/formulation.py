"""The formulation of a model with decision rules, its breakpoints, and what its result remarks.

A piece on data that some row need not hold for would be used to cheat that row. So the breaks lie
within the narrowest cut of any row that matters. A row does not matter if the best affine rules
keep it with room to spare for all data. That test knows nothing of the pieces or of such a row's
level, so neither more pieces nor an idle row can make a plan dearer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.adjustable.closed_loop import RuleCoefficients, RuleExpressions
from pyomo_fuzzy.adjustable.constraints import add_rows_with_rules, highest_with_rules
from pyomo_fuzzy.adjustable.objectives import mean_of
from pyomo_fuzzy.adjustable.rules import AdjustableVariables, RuleBasis
from pyomo_fuzzy.arrays import Floats, Ints, Mask, sums
from pyomo_fuzzy.counterparts.builder import Caveats, ModelBuilder
from pyomo_fuzzy.counterparts.constraints import TreatmentGroups, add_constraints
from pyomo_fuzzy.counterparts.formulation import Formulation, TieBreak
from pyomo_fuzzy.errors import Unsupported, UnsupportedModelError, first_names
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import (
    BoundNecessity,
    DefaultNecessity,
    Measure,
    Necessity,
    Treatment,
    VariableLevel,
    as_necessity,
)
from pyomo_fuzzy.taylor.run import Solution, Status, Termination

_ROOM = 1e-6  # of a row's terms: less than this to spare may be a solver's 0
_FAR_OUT = 1e-6  # the level that stands for all data, whose support may have no end
_NONLINEAR = (
    "{place} multiplies {variables}, which follows a rule, by a variable. Its worst case is then "
    "not found: ranking=Necessity takes an objective that is linear in the rules. Use the default "
    "ranking, which takes the mean."
)
_CHOSEN = (
    "A level that is a Var does not go with rules that have pieces. Use pieces=1, or sweep to try "
    "several levels."
)


@dataclass(frozen=True, eq=False)
class RuleFormulation(Formulation):
    """The crisp program of a plan with decision rules. It has a column for each rule
    coefficient."""

    compiled: CompiledModel
    rules: RuleBasis

    @classmethod
    def of(
        cls,
        compiled: CompiledModel,
        groups: TreatmentGroups,
        is_for_mean: bool,
        is_relaxed: bool,
        affine_optimum: Callable[[], tuple[RuleCoefficients, Floats] | None],
    ) -> RuleFormulation:
        """Choose the rules' basis. It may raise `Unsupported`.

        `affine_optimum` solves the model with rules of one piece, if the breakpoints need that.
        The two flags are as in `RuleBasis`.
        """
        adjustable = compiled.adjustable
        assert adjustable is not None
        treatments = [treatment for treatment, which in groups if adjustable.relations[which].any()]
        reach = _reach_of_breaks(adjustable, groups, affine_optimum)
        rules = RuleBasis.of(adjustable, treatments, reach, is_for_mean, is_relaxed)
        return cls(rules.program, compiled, rules)

    @property
    def tie_break(self) -> TieBreak:
        """The rules that react least are the easiest to follow."""
        doubt = "Other rules that are as good may react less."
        return TieBreak(self.rules.slopes, self.rules.sizes, doubt)

    def add_constraints(
        self,
        builder: ModelBuilder,
        ranking: Ranking,
        groups: TreatmentGroups,
        satisfaction: float | None,
    ) -> None:
        has_rule = self.rules.adjustable.relations
        with_rules = [
            (partial(add_rows_with_rules, builder, self.rules, treatment), which[has_rule[which]])
            for treatment, which in _with_all_data_together(groups)
        ]
        static = [(treatment, which[~has_rule[which]]) for treatment, which in groups]
        add_constraints(builder, ranking, static, satisfaction, with_rules)

    def ranked(self, builder: ModelBuilder, number: int, measure: Measure, sense: int) -> Summands:
        """With rules, the only ranking is the mean over the draws."""
        return mean_of(builder, self.rules, self.program.side(number))

    def worst(self, builder: ModelBuilder, cost: Summands, necessity: Necessity) -> Summands:
        adjustable, terms = self.rules.adjustable, self.program.terms
        if not adjustable.in_summands(self.program, cost).any():
            return super().worst(builder, cost, necessity)
        products = cost.term[terms.nonlinear_in(adjustable.followers)[cost.term]]
        if len(products):
            columns = np.intersect1d(terms.columns_of(products[:1]), adjustable.followers)
            raise Unsupported(_NONLINEAR, columns=columns.tolist())
        return highest_with_rules(builder, self.rules, cost, np.array([ADDED]), necessity)

    def annotate(self, block: Any) -> None:
        """Give the block a `slope[variable, entry]`, by their names, to read affine rules from."""
        compiled, adjustable = self.compiled, self.rules.adjustable
        if adjustable.pieces == 1 and len(self.rules.slopes):
            columns = adjustable.columns[adjustable.variable].tolist()
            variables = (compiled.variables[column].name for column in columns)
            entries = (compiled.observed(number).name for number in adjustable.observation.tolist())
            terms = (unit * block.auxiliary[k] for k, unit in enumerate(self.rules.units.tolist()))
            slopes = dict(zip(zip(variables, entries, strict=True), terms, strict=True))
            block.slope = pyo.Expression(list(slopes), initialize=slopes)


def _with_all_data_together(plan: TreatmentGroups) -> TreatmentGroups:
    """Rows that hold for all data are written in one go, whether or not the user asked for that."""
    is_sure = [isinstance(own, Necessity) and own.is_plain and own.level == 1 for own, _ in plan]
    sure = [which for _, which in compress(plan, is_sure)]
    others = [group for group, its in zip(plan, is_sure, strict=True) if not its]
    return [*others, (Necessity(1), np.sort(np.concatenate(sure)))] if sure else others


def _reach_of_breaks(
    adjustable: AdjustableVariables,
    plan: TreatmentGroups,
    affine_optimum: Callable[[], tuple[RuleCoefficients, Floats] | None],
) -> float:
    """The level of `Necessity` whose cut the breaks span."""
    if adjustable.pieces == 1:
        return 1.0
    groups = [(as_necessity(own), which[adjustable.relations[which]]) for own, which in plan]
    reaches = [(_reach(own), rows) for own, rows in groups if own and len(rows)]
    narrow = [(reach, rows) for reach, rows in reaches if reach < 1]
    if narrow and (optimum := affine_optimum()):
        narrow = [(reach, rows) for reach, rows in narrow if not _are_idle(*optimum, rows)]
    return min((reach for reach, _ in narrow), default=1.0)


def _reach(treatment: Necessity) -> float:
    """The level of a plain `Necessity` that protects a single entry as far."""
    if isinstance(treatment.level, VariableLevel):
        raise Unsupported(_CHOSEN)
    return float(treatment.level * min(treatment.budgets(np.ones(1, int))[0], 1.0))


def _are_idle(policy: RuleCoefficients, x: Floats, relations: Ints) -> bool:
    program = policy.adjustable.program
    halves, sense = program.halves(relations)
    played = RuleExpressions.of(
        policy, program.differences(halves).times_each(sense), len(halves), x
    )
    magnitudes = (abs(played.basis.modes) + played.basis.spreads)[played.basis.atom]
    sizes = sums(played.owner, played.gross @ magnitudes, len(halves))
    highs = np.array([number.alpha_cut(_FAR_OUT)[1] for number in played.numbers()])
    return bool((highs < -_ROOM * sizes).all())


def kind_of_rules(compiled: CompiledModel) -> str:
    if compiled.adjustable is None:
        return ""
    return (
        "affine rules"
        if (pieces := compiled.adjustable.pieces) == 1
        else f"rules of {pieces} pieces"
    )


def on_rules(
    compiled: CompiledModel, plan: TreatmentGroups, caveats: Caveats, found: Solution
) -> Iterator[str]:
    if (adjustable := compiled.adjustable) is None:
        yield from _unasked(compiled, plan)  # all the adaptive variables may have been fixed
        return
    if found.status.is_solved and not caveats.restrictions:
        among = "the best" if found.status is Status.OPTIMAL else "a local optimum"
        yield f"The plan is {among} among {kind_of_rules(compiled)} in the data that they see."
    elif found.termination is Termination.TIMED_OUT:
        slopes = len(adjustable.variable) * adjustable.pieces
        yield f"The rules have {slopes:,} slopes. Fewer, as by Past(last=), are quicker."
    components = [compiled.variables[column].parent_component() for column in adjustable.columns]
    seeing = {components[k].local_name for k in np.unique(adjustable.variable)}
    if blind := [own for own in distinct(components) if own.local_name not in seeing]:
        yield f"No fuzzy data are seen by {first_names(blind)}, which is decided in advance."
    yield from _unasked(compiled, plan)
    yield from _pins(compiled, adjustable)


def _unasked(compiled: CompiledModel, plan: TreatmentGroups) -> Iterator[str]:
    for treatment, which in plan:
        if type(treatment) is DefaultNecessity:
            origins = (
                compiled.origins[k] for k in compiled.program.relations.origin[which].tolist()
            )
            listed = first_names(distinct(origin.parent_component() for origin in origins))
            yield f"Rows and bounds with a rule and no treatment got Necessity(1): {listed}."


def _pins(compiled: CompiledModel, adjustable: AdjustableVariables) -> Iterator[str]:
    """An equality with one rule in it leaves that no choice, unless the others follow the data."""
    program, terms = adjustable.program, adjustable.program.terms
    which = np.flatnonzero(adjustable.relations & (program.relations.sense == 0))
    sides = program.differences(which)
    sides = sides.only(sides.term >= terms.first_variable)
    column = sides.term - terms.first_variable
    follows = np.isin(column, adjustable.followers)
    is_fixed = ~follows & ~program.integer[column]
    if compiled.states is not None:
        is_fixed &= ~np.isin(column, compiled.states.columns)
    is_pinned = (np.bincount(sides.owner, follows, len(which)) == 1) & sides.has(
        is_fixed, len(which)
    )
    for row in np.flatnonzero(is_pinned)[:1]:
        rule = compiled.variables[column[follows & (sides.owner == row)][0]].name
        fixed = np.unique(column[is_fixed & (sides.owner == row)]).tolist()
        start = compiled.explain(
            Unsupported(
                "{place} has {variables}", program.relations.origin[which[row]], columns=fixed
            )
        )
        yield (
            f"{start}, fixed in advance, which pins the rule of {rule}. If that follows the data, "
            "name it in states= or adaptive=."
        )


def default_treatments(
    compiled: CompiledModel, adaptive: Iterable[Any], ranking: Any, is_treated: Mask, is_named: Mask
) -> Iterator[tuple[Any, Treatment]]:
    """The origins whose treatment the `adaptive` variables change, each set with its new one.

    A row with a rule gets a `Necessity`, unless it `is_treated` by the user. The bounds of an
    adaptive variable hold for all data, unless a dict of treatments names them (`is_named`).
    """
    if (untreated := _with_rules(compiled, adaptive) & ~is_treated).any():
        yield untreated, ranking if isinstance(ranking, Necessity) else DefaultNecessity(1)
    if bounds := [origin for origin in _bounds_of_rules(compiled) if not is_named[origin]]:
        _require_bounded_data(compiled, bounds)
        yield bounds, BoundNecessity(1)


def _bounds_of_rules(compiled: CompiledModel) -> list[int]:
    """The origins of the bounds of the adaptive variables."""
    adaptive = set() if compiled.adjustable is None else set(compiled.adjustable.columns.tolist())
    columns = compiled.symbols.columns
    return [k for k in compiled.fuzzy_bounds if columns[id(compiled.origins[k])] in adaptive]


def _require_bounded_data(compiled: CompiledModel, bounds: list[int]) -> None:
    """No rule that reacts to data with no end can keep a bound for all of them."""
    adjustable = compiled.adjustable
    assert adjustable is not None
    seen = adjustable.observations.gathered(adjustable.observation)
    low, high = adjustable.program.atoms.cuts(0.0)
    columns = adjustable.columns[adjustable.variable[seen.owner]]
    bounded = [compiled.symbols.columns[id(compiled.origins[origin])] for origin in bounds]
    if len(faults := np.flatnonzero(np.isinf(high - low)[seen.atom] & np.isin(columns, bounded))):
        var, entry = compiled.variables[columns[faults[0]]], compiled.observed(seen.atom[faults[0]])
        raise UnsupportedModelError(
            f"{var.name} sees {entry.name}, which has unbounded support, so no rule can keep its "
            "bounds for all data. Give the data ends, or give the variable a level by name, as in "
            f'constraints={{"{var.parent_component().name}": Necessity(0.99), ...}}.'
        )


def _with_rules(compiled: CompiledModel, adaptive: Iterable[Any]) -> Mask:
    """Which origins have an adaptive variable, or a state that follows one.

    One that has been fixed counts too, or rolling a plan forward would drop its rows' safety.
    """
    program, origin = compiled.program, compiled.program.relations.origin
    found = np.zeros(len(compiled.origins), bool)
    if fixed := {id(var) for var in adaptive if var.fixed}:
        for k, row in enumerate(compiled.origins):
            leaves = [row] if k in compiled.fuzzy_bounds else nodes.leaves(row.expr, nodes.VARIABLE)
            found[k] = not fixed.isdisjoint(map(id, leaves))
    if fixed and (states := compiled.states) is not None:
        settling = program.differences(states.equalities[found[origin[states.equalities]]])
        columns = np.intersect1d(program.terms.columns_of(settling.term), states.columns).astype(
            int
        )
        has_one = program.terms.places_of(columns, program.sides.term) >= 0
        found[origin[program.relations_with(has_one)]] = True
    if compiled.adjustable is not None:
        found[origin[compiled.adjustable.relations]] = True
    return found
