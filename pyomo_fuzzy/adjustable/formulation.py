"""What a solve needs for a model with rules: its crisp program, default treatments and remarks.

A piece on data that some row need not hold for could be used to exploit that row. So the
breakpoints lie within the narrowest cut of any row that matters. A row does not matter if the best
affine rules keep it with slack for all data. That test knows nothing of the pieces or of such a
row's level, so neither more pieces nor an inactive row can make a plan cost more.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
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

_AffineOptimum = Callable[[], tuple[RuleCoefficients, Floats] | None]
"""Solves the model with affine rules, and returns them and the point; None if it finds none."""

_SLACK = 1e-6  # a slack below this share of a row's terms may be a solver's 0
_FAR_OUT = 1e-6  # the level that stands for all data, whose support may have no end
_NONLINEAR = (
    "{place} multiplies {variables}, which follows a rule, by a variable. Its worst case is then "
    "not found: ranking=Necessity takes an objective that is linear in the rules. Use the default "
    "ranking, which takes the mean."
)
_VARIABLE_LEVEL = (
    "A level that is a Var does not go with rules that have pieces. Use pieces=1, or sweep to try "
    "several levels."
)


@dataclass(frozen=True, eq=False)
class RuleFormulation(Formulation):
    """The crisp program of a plan with decision rules. It has a column for each slope."""

    compiled: CompiledModel
    rules: RuleBasis

    @classmethod
    def of(
        cls,
        compiled: CompiledModel,
        groups: TreatmentGroups,
        is_for_mean: bool,
        is_relaxed: bool,
        affine_optimum: _AffineOptimum,
    ) -> RuleFormulation:
        """Choose the basis functions of the model's decision rules. It may raise `Unsupported`.

        Args:
            groups: Pairs of a treatment and the numbers of the relations that get it.
            is_for_mean: Whether the objective is a mean, and not a worst case.
            is_relaxed: Whether to relax rows that have no exact form, so as to get a bound.
            affine_optimum: Solves the model with affine rules. It is called only if the breakpoints
                depend on which rows are active.
        """
        adjustable = compiled.adjustable
        assert adjustable is not None
        treatments = [treatment for treatment, which in groups if adjustable.relations[which].any()]
        reach = _reach_of_breakpoints(adjustable, groups, affine_optimum)
        rules = RuleBasis.of(adjustable, treatments, reach, is_for_mean, is_relaxed)
        return cls(rules.program, compiled, rules)

    @property
    def tie_break(self) -> TieBreak:
        """Among equal optima, prefer the rules that react least, as the easiest to follow."""
        doubt = "Other rules that are as good may react less."
        return TieBreak(self.rules.slopes, self.rules.sizes, doubt)

    def add_constraints(
        self,
        builder: ModelBuilder,
        ranking: Ranking,
        groups: TreatmentGroups,
        satisfaction: float | None,
    ) -> None:
        """Write all rows: the robust counterpart of those with rules, and the others as usual.

        Args:
            ranking: Makes crisp the rows whose treatment is to rank them.
            groups: Pairs of a treatment and the numbers of the relations that get it.
            satisfaction: The level for soft constraints, if one is given.
        """
        has_rule = self.rules.adjustable.relations
        with_rules = [
            (partial(add_rows_with_rules, builder, self.rules, treatment), which[has_rule[which]])
            for treatment, which in _with_all_data_together(groups)
        ]
        static = [(treatment, which[~has_rule[which]]) for treatment, which in groups]
        add_constraints(builder, ranking, static, satisfaction, with_rules)

    def ranked(self, builder: ModelBuilder, number: int, measure: Measure, sense: int) -> Summands:
        """Return the mean of objective `number` over the draws, the only ranking with rules."""
        return mean_of(builder, self.rules, self.program.side(number))

    def worst(self, builder: ModelBuilder, cost: Summands, necessity: Necessity) -> Summands:
        """Return the highest value of `cost` over the data that `necessity` protects."""
        adjustable, terms = self.rules.adjustable, self.program.terms
        if not adjustable.in_summands(self.program, cost).any():
            return super().worst(builder, cost, necessity)
        products = cost.term[terms.nonlinear_in(adjustable.dependent)[cost.term]]
        if len(products):
            columns = np.intersect1d(terms.columns_of(products[:1]), adjustable.dependent)
            raise Unsupported(_NONLINEAR, columns=columns.tolist())
        return highest_with_rules(builder, self.rules, cost, np.array([ADDED]), necessity)

    def annotate(self, block: Any) -> None:
        """Give the Pyomo `block` of the crisp program a `slope[variable name, entry name]`.

        It lets a user read affine rules after solving the block. The slopes are the block's first
        `auxiliary` variables, each times its scale in `units`. Rules with pieces get none.
        """
        compiled, adjustable = self.compiled, self.rules.adjustable
        if adjustable.pieces == 1 and len(self.rules.slopes):
            columns = adjustable.columns[adjustable.variable].tolist()
            variables = (compiled.variables[column].name for column in columns)
            entries = (compiled.observed(number).name for number in adjustable.entry.tolist())
            terms = (unit * block.auxiliary[k] for k, unit in enumerate(adjustable.units.tolist()))
            slopes = dict(zip(zip(variables, entries, strict=True), terms, strict=True))
            block.slope = pyo.Expression(list(slopes), initialize=slopes)


def _with_all_data_together(groups: TreatmentGroups) -> TreatmentGroups:
    """Merge the pairs (treatment, relations) that ask for `Necessity(1)` with no budget.

    Their rows are then written in one pass, whether they got that by default or from the user.
    """
    sure, others = [], []
    for treatment, which in groups:
        if isinstance(treatment, Necessity) and treatment.is_plain and treatment.level == 1:
            sure.append(which)
        else:
            others.append((treatment, which))
    return [*others, (Necessity(1), np.sort(np.concatenate(sure)))] if sure else others


def _reach_of_breakpoints(
    adjustable: AdjustableVariables, groups: TreatmentGroups, affine_optimum: _AffineOptimum
) -> float:
    """Return the level of `Necessity` whose cut the breakpoints of piecewise rules span.

    That is the lowest level to which an active row with a rule protects a single entry: its level,
    times its budget if that is below 1. A piece beyond that cut could exploit data for which the
    row need not hold.

    Args:
        groups: Pairs of a treatment and the numbers of the relations that get it.
        affine_optimum: Returns the best affine rules and their point, or None. A group that those
            keep with slack for all data is not active.
    """
    if adjustable.pieces == 1:
        return 1.0
    narrow = []
    for treatment, which in groups:
        if (necessity := as_necessity(treatment)) and adjustable.relations[which].any():
            if isinstance(necessity.level, VariableLevel):
                raise Unsupported(_VARIABLE_LEVEL)
            if (reach := necessity.level * min(necessity.budgets(np.ones(1, int))[0], 1.0)) < 1:
                narrow.append((float(reach), which[adjustable.relations[which]]))
    if narrow and (optimum := affine_optimum()):
        narrow = [(reach, rows) for reach, rows in narrow if not _are_inactive(*optimum, rows)]
    return min((reach for reach, _ in narrow), default=1.0)


def _are_inactive(rules: RuleCoefficients, x: Floats, relations: Ints) -> bool:
    """Whether the plan of `rules` and the point `x` keeps `relations` with slack for all data.

    The slack must exceed `_SLACK` of the size of the row's terms. The cut at the tiny level
    `_FAR_OUT` stands for all data, since a support may be unbounded.
    """
    program = rules.adjustable.program
    halves, sense = program.halves(relations)
    rows = RuleExpressions.of(rules, program.differences(halves).times_each(sense), len(halves), x)
    magnitudes = (abs(rows.basis.modes) + rows.basis.spreads)[rows.basis.atom]
    sizes = sums(rows.owner, rows.gross @ magnitudes, len(halves))
    highs = np.array([number.alpha_cut(_FAR_OUT)[1] for number in rows.numbers()])
    return bool((highs < -_SLACK * sizes).all())


def kind_of_rules(compiled: CompiledModel) -> str:
    """Return the words for the model's rules, such as "affine rules"; "" if it has none."""
    if (adjustable := compiled.adjustable) is None:
        return ""
    return "affine rules" if adjustable.pieces == 1 else f"rules of {adjustable.pieces} pieces"


def remarks_on_rules(
    compiled: CompiledModel, groups: TreatmentGroups, caveats: Caveats, solution: Solution
) -> Iterator[str]:
    """Yield the sentences about rules that go into a result's message.

    They say among which rules the plan is best, or that many slopes may have caused a time-out;
    which adaptive variables see no data; which rows got a default treatment (in `groups`, the pairs
    of a treatment and its relations); and which equality leaves a rule no choice.
    """
    if (adjustable := compiled.adjustable) is None:
        yield from _on_defaults(compiled, groups)  # all the adaptive variables may have been fixed
        return
    if solution.status.is_solved and not caveats.restrictions:
        among = "the best" if solution.status is Status.OPTIMAL else "a local optimum"
        yield f"The plan is {among} among {kind_of_rules(compiled)} in the data that they see."
    elif solution.termination is Termination.TIMED_OUT:
        slopes = len(adjustable.variable) * adjustable.pieces
        yield f"The rules have {slopes:,} slopes. Fewer, as by Past(last=), are quicker."
    components = [compiled.variables[column].parent_component() for column in adjustable.columns]
    seeing = {components[k].local_name for k in np.unique(adjustable.variable)}
    if blind := [var for var in distinct(components) if var.local_name not in seeing]:
        yield f"No fuzzy data are seen by {first_names(blind)}, which is decided in advance."
    yield from _on_defaults(compiled, groups)
    yield from _on_forced_rule(compiled, adjustable)


def _on_defaults(compiled: CompiledModel, groups: TreatmentGroups) -> Iterator[str]:
    """Yield a remark that names the rows which got `Necessity(1)` by default."""
    for treatment, which in groups:
        if type(treatment) is DefaultNecessity:
            origins = compiled.program.relations.origin[which].tolist()
            listed = first_names(distinct(compiled.origins[k].parent_component() for k in origins))
            yield f"Rows and bounds with a rule and no treatment got Necessity(1): {listed}."


def _on_forced_rule(compiled: CompiledModel, adjustable: AdjustableVariables) -> Iterator[str]:
    """Yield a remark on the first equality with one rule and a continuous here-and-now variable.

    Such an equality leaves the rule no choice, and the other variable may be meant as a state.
    """
    program, terms = adjustable.program, adjustable.program.terms
    which = np.flatnonzero(adjustable.relations & (program.relations.sense == 0))
    sides = program.differences(which)
    sides = sides.only(sides.term >= terms.first_variable)
    column = sides.term - terms.first_variable
    has_rule = np.isin(column, adjustable.dependent)
    is_static = ~np.isin(column, list(compiled.dependent_columns)) & ~program.integer[column]
    is_forced = (sums(sides.owner, has_rule, len(which)) == 1) & sides.has(is_static, len(which))
    if is_forced.any():
        row = is_forced.argmax()
        rule = compiled.variables[column[has_rule & (sides.owner == row)][0]].name
        static = np.unique(column[is_static & (sides.owner == row)]).tolist()
        origin = program.relations.origin[which[row]]
        start = compiled.explain(Unsupported("{place} has {variables}", origin, columns=static))
        yield (
            f"{start}, fixed in advance, which pins the rule of {rule}. If that follows the data, "
            "name it in states= or adaptive=."
        )


def default_treatments(
    compiled: CompiledModel, adaptive: Iterable[Any], ranking: Any, is_treated: Mask, is_named: Mask
) -> Iterator[tuple[Any, Treatment]]:
    """Yield pairs (origins, treatment) for the rows whose default the `adaptive` variables change.

    A row with a rule gets `ranking` if that is a `Necessity`, and else `Necessity(1)`. The bounds
    of an adaptive variable hold for all data.

    Args:
        ranking: The option of that name, which is how the objective is ranked.
        is_treated: A mask of the origins that the user gave a treatment, which they keep.
        is_named: A mask of those that a dict of treatments names. Only that overrides a bound's.
    """
    if (untreated := _with_rules(compiled, adaptive) & ~is_treated).any():
        yield untreated, ranking if isinstance(ranking, Necessity) else DefaultNecessity(1)
    if (adjustable := compiled.adjustable) is None:
        return
    columns, with_rule = compiled.symbols.columns, set(adjustable.columns.tolist())
    bounds = {k: columns[id(compiled.origins[k])] for k in compiled.fuzzy_bounds if not is_named[k]}
    if origins := [k for k, column in bounds.items() if column in with_rule]:
        _require_bounded_data(compiled, adjustable, [bounds[k] for k in origins])
        yield origins, BoundNecessity(1)


def _require_bounded_data(
    compiled: CompiledModel, adjustable: AdjustableVariables, bounded: list[int]
) -> None:
    """Refuse if a variable of the columns `bounded` observes data with unbounded support.

    No rule that reacts to such data can keep a bound for all of them.
    """
    observed, (low, high) = adjustable.observed, adjustable.program.atoms.cuts(0.0)
    columns = adjustable.columns[adjustable.variable[observed.owner]]
    if (is_fault := np.isinf(high - low)[observed.atom] & np.isin(columns, bounded)).any():
        k = is_fault.argmax()
        var, entry = compiled.variables[columns[k]], compiled.observed(observed.atom[k])
        raise UnsupportedModelError(
            f"{var.name} sees {entry.name}, which has unbounded support, so no rule can keep its "
            "bounds for all data. Give the data ends, or give the variable a level by name, as in "
            f'constraints={{"{var.parent_component().name}": Necessity(0.99), ...}}.'
        )


def _with_rules(compiled: CompiledModel, adaptive: Iterable[Any]) -> Mask:
    """Return a mask of the origins that have one of the `adaptive` variables, or a state of one.

    One that has been fixed counts too, or rolling a plan forward would drop its rows' safety.
    """
    program, origin = compiled.program, compiled.program.relations.origin
    has_rule = np.zeros(len(compiled.origins), bool)
    if fixed := {id(var) for var in adaptive if var.fixed}:
        for k, row in enumerate(compiled.origins):
            leaves = [row] if k in compiled.fuzzy_bounds else nodes.leaves(row.expr, nodes.VARIABLE)
            has_rule[k] = not fixed.isdisjoint(map(id, leaves))
    if fixed and (states := compiled.states) is not None:
        defining = program.differences(states.equalities[has_rule[origin[states.equalities]]])
        columns = states.columns[np.isin(states.columns, program.terms.columns_of(defining.term))]
        has_state = program.terms.places_of(columns, program.sides.term) >= 0
        has_rule[origin[program.relations_with(has_state)]] = True
    if compiled.adjustable is not None:
        has_rule[origin[compiled.adjustable.relations]] = True
    return has_rule
