"""The optimal value as a fuzzy quantity, by the extension principle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.ranges.extremes import End, extremes
from pyomo_fuzzy.analysis.studies.copied_rows import require_none
from pyomo_fuzzy.analysis.studies.series import as_levels, each
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.studies.treatments import plan_for
from pyomo_fuzzy.programs.reductions.cuts import Cut
from pyomo_fuzzy.programs.terms import Opaque
from pyomo_fuzzy.results.optimal_value import OptimalValue, ValueCut
from pyomo_fuzzy.results.result import as_point


def optimal_value(
    model: Any, levels: Any = 11, executor: Any = None, **options: Any
) -> OptimalValue:
    """The range of the optimum at each level, as the data range over their α-cuts.

    The model is not changed. A constraint with a treatment in `constraints` is made crisp by
    it first, and so does not vary with the level.

    Args:
        model: A Pyomo model with one objective.
        levels: A count of evenly spaced levels, or a list of them.
        executor: A `concurrent.futures` executor to spread the levels over.
        **options: As for `solve`.
    """
    alphas, study = sorted(set(as_levels(levels, "levels"))), Study.of(model, options)
    study.require_crisp_decisions("optimal_value")
    require_none(model, "optimal_value", lambda treatment: True)
    reading, program = study.reading, study.reading.program
    if any(isinstance(term, Opaque) for term in program.terms.nonlinear):
        study.solved(study.reduced(study.options.satisfaction))  # raises the refusal by name
    untreated = _Untreated()
    plan = plan_for(model, reading, untreated, study.options.constraints)
    fuzzy = program.fuzzy_relations()
    varying = np.concatenate([np.empty(0, int), *(w[fuzzy[w]] for t, w in plan if t is untreated)])
    fixed = [(study.options.ranking, w[~fuzzy[w]]) if t is untreated else (t, w) for t, w in plan]
    base = replace(study, plan=fixed).constraints(study.options.satisfaction)
    core = Cut.of(program, base, varying)

    def compute(study: Study, alphas: Sequence[float], executor: Any = None) -> list[ValueCut]:
        cuts = (core.at(program.atoms.cuts(alpha)) for alpha in alphas)
        ends = each(study, extremes, cuts, [f"the level {alpha:g}" for alpha in alphas], executor)
        if all(end.refused for pair in ends for end in pair) and ends[-1][1].doubt:
            with reading.naming_refusals():  # the model's class is at fault, and not a level
                raise ends[-1][1].doubt
        return [_value_cut(study, alpha, *pair) for alpha, pair in zip(alphas, ends, strict=True)]

    later = replace(study, run=replace(study.run, deadline=np.inf))
    return OptimalValue(tuple(compute(study, alphas, executor)), lambda more: compute(later, more))


class _Untreated:
    """Stands in a plan for the constraints that follow the extension principle."""


def _value_cut(study: Study, alpha: float, best: End, worst: End) -> ValueCut:
    reading, sense = study.reading, study.reading.program.senses[0]
    low, high = (best, worst)[::sense]
    low_plan, high_plan = (None if e.x is None else as_point(reading, e.x) for e in (low, high))
    reason = " ".join(dict.fromkeys(reading.explain(end.doubt) for end in (low, high) if end.doubt))
    least, most = (float(sense * end.value) + 0.0 for end in (low, high))
    return ValueCut(alpha, least, most, low_plan, high_plan, not reason, reason)
