"""How far out the breaks of rules with pieces lie.

A piece on data that some row need not hold for would be used to cheat that row. So the breaks lie
within the narrowest cut of any row that matters. A row does not matter if the best affine rules
keep it with room to spare for all data. That test knows nothing of the pieces or of such a row's
level, so neither more pieces nor an idle row can make a plan dearer.

What a result says of a plan with rules.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_fuzzy.adjustable.closed_loop import ClosedLoop, RuleCoefficients
from pyomo_fuzzy.adjustable.rules import AdjustableVariables
from pyomo_fuzzy.arrays import Floats, Ints, sums
from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.counterparts.constraints import TreatmentGroups
from pyomo_fuzzy.errors import Unsupported, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.treatments import DefaultNecessity, Necessity, VariableLevel, as_necessity
from pyomo_fuzzy.taylor.run import Solution, Status, Termination

_ROOM = 1e-6  # of a row's terms: less than this to spare may be a solver's 0
_FAR_OUT = 1e-6  # the level that stands for all data, whose support may have no end
_CHOSEN = (
    "A level that is a Var does not go with rules that have pieces. Use pieces=1, or sweep to try "
    "several levels."
)


def reach_of_breaks(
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
    played = ClosedLoop.of(policy, program.differences(halves).times_each(sense), len(halves), x)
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
