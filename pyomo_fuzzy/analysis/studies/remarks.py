"""What a result says of a plan with rules."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_fuzzy.errors import first_names
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.reductions.draft import Caveats
from pyomo_fuzzy.programs.reductions.reduction import Plan
from pyomo_fuzzy.programs.reductions.rules import Adapting
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Unasked
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.run import Solution, Status


def kind_of_rules(reading: Reading) -> str:
    if reading.adapting is None:
        return ""
    return (
        "affine rules" if (pieces := reading.adapting.pieces) == 1 else f"rules of {pieces} pieces"
    )


def on_rules(reading: Reading, plan: Plan, caveats: Caveats, found: Solution) -> Iterator[str]:
    if (adapting := reading.adapting) is None:
        yield from _unasked(reading, plan)  # all the adaptive variables may have been fixed
        return
    if found.status.is_solved and not caveats.restrictions:
        among = "the best" if found.status is Status.OPTIMAL else "a local optimum"
        yield f"The plan is {among} among {kind_of_rules(reading)} in the data that they see."
    elif found.ending is Ending.LATE:
        slopes = len(adapting.variable) * adapting.pieces
        yield f"The rules have {slopes:,} slopes. Fewer, as by Past(last=), are quicker."
    components = [reading.variables[column].parent_component() for column in adapting.columns]
    seeing = {components[k].local_name for k in np.unique(adapting.variable)}
    if blind := [own for own in distinct(components) if own.local_name not in seeing]:
        yield f"No fuzzy data are seen by {first_names(blind)}, which is decided in advance."
    yield from _unasked(reading, plan)
    yield from _pins(reading, adapting)


def _unasked(reading: Reading, plan: Plan) -> Iterator[str]:
    for treatment, which in plan:
        if type(treatment) is Unasked:
            origins = (reading.origins[k] for k in reading.program.relations.origin[which].tolist())
            listed = first_names(distinct(origin.parent_component() for origin in origins))
            yield f"Rows and bounds with a rule and no treatment got Necessity(1): {listed}."


def _pins(reading: Reading, adapting: Adapting) -> Iterator[str]:
    """An equality with one rule in it leaves that no choice, unless the others follow the data."""
    program, terms = adapting.program, adapting.program.terms
    which = np.flatnonzero(adapting.relations & (program.relations.sense == 0))
    sides = program.differences(which)
    sides = sides.only(sides.term >= terms.first_variable)
    column = sides.term - terms.first_variable
    follows = np.isin(column, adapting.followers)
    is_fixed = ~follows & ~program.integer[column]
    if reading.states is not None:
        is_fixed &= ~np.isin(column, reading.states.columns)
    is_pinned = (np.bincount(sides.owner, follows, len(which)) == 1) & sides.has(
        is_fixed, len(which)
    )
    for row in np.flatnonzero(is_pinned)[:1]:
        rule = reading.variables[column[follows & (sides.owner == row)][0]].name
        fixed = np.unique(column[is_fixed & (sides.owner == row)]).tolist()
        start = reading.explain(
            Refusal("{place} has {variables}", program.relations.origin[which[row]], columns=fixed)
        )
        yield (
            f"{start}, fixed in advance, which pins the rule of {rule}. If that follows the data, "
            "name it in states= or adaptive=."
        )
