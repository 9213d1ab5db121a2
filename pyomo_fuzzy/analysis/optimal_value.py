"""The optimal value as a fuzzy quantity, by the extension principle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.analysis.ranges.extremes import End, extremes
from pyomo_fuzzy.analysis.studies import states
from pyomo_fuzzy.analysis.studies.confirmation import warn_of
from pyomo_fuzzy.analysis.studies.copied_rows import require_none
from pyomo_fuzzy.analysis.studies.series import as_levels, each
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.analysis.studies.treatments import plan_for
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.modeling.reading.reader import Reading, read
from pyomo_fuzzy.modeling.reading.residual_squares import with_residuals
from pyomo_fuzzy.numbers.box import DataBox
from pyomo_fuzzy.programs.arrays import Ints
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.cuts import Cut
from pyomo_fuzzy.programs.reductions.integrals import Meshes
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.results.optimal_value import OptimalValue, ValueCut

_FAR_OUT = 1e-3  # the level whose cut is searched, where the support has no end
_ENDLESS = Refusal("Some data have unbounded support.")


def optimal_value(
    model: Any, levels: Any = 11, executor: Any = None, **options: Any
) -> OptimalValue:
    """The range of the optimum at each level, as the data range over their α-cuts.

    Each end is found from both sides: as a bound that no data can pass, and as the optimum of
    actual data. The model is not changed. A constraint with a treatment in `constraints` is made
    crisp by it first, and so does not vary with the level.

    Args:
        model: A Pyomo model with one objective.
        levels: A count of evenly spaced levels, or a list of them.
        executor: A `concurrent.futures` executor to spread the levels over.
        **options: As for `solve`.
    """
    alphas, study = sorted(set(as_levels(levels, "levels"))), Study.of(model, options)
    study.require_crisp_decisions("optimal_value")
    require_none(model, "optimal_value", lambda treatment: True)
    question = _Question.of(study)
    ends = _nested(dict(zip(alphas, question.ends(alphas, executor), strict=True)))
    unhurried = replace(study.run, deadline=math.inf)
    later = replace(question, study=replace(question.study, run=unhurried))

    def compute(more: Sequence[float]) -> list[ValueCut]:
        found = _nested(ends | dict(zip(more, later.ends(more), strict=True)))
        return [later.value_cut(alpha, *found[alpha]) for alpha in more]

    return OptimalValue(tuple(question.value_cut(a, *ends[a]) for a in alphas), compute)


class _Untreated:
    """Stands in a plan for the constraints that follow the extension principle."""


@dataclass(frozen=True, eq=False)
class _Question:
    """A model as its crisp rows `base`, and the relations that vary with the data."""

    study: Study
    base: CrispProgram
    varying: Ints

    @classmethod
    def of(cls, study: Study) -> _Question:
        model, options = study.model, study.options
        untreated: Any = _Untreated()
        reading = states.with_states(model, _with_residuals(study), options.states)
        plan = plan_for(model, reading, untreated, options.constraints)
        added = [k for k, origin in enumerate(reading.origins) if not reading.is_own(origin)]
        free = np.isin(reading.program.relations.origin, added)  # a residual takes no treatment
        plan = [(untreated, np.flatnonzero(free)), *((t, w[~free[w]]) for t, w in plan)]
        treated = np.concatenate([which[:0] if t is untreated else which for t, which in plan])
        reading = states.eliminated(reading, treated)
        fuzzy = reading.program.fuzzy_relations()
        varying = np.concatenate([w[fuzzy[w]] for t, w in plan if t is untreated])
        fixed = [(options.ranking, w[~fuzzy[w]]) if t is untreated else (t, w) for t, w in plan]
        study = replace(study, reading=reading, plan=fixed, meshes=Meshes(unchecked=True))
        draft = study.drafted(options.satisfaction)
        warn_of(study, draft.caveats)
        reading = replace(reading, program=draft.renumbered_program())
        return cls(replace(study, reading=reading), draft.crisp(), varying)

    def ends(self, alphas: Sequence[float], executor: Any = None) -> list[tuple[End, End]]:
        """The best and the worst case at each level."""
        reading, program = self.study.reading, self.study.reading.program
        boxes = [DataBox(*program.atoms.cuts(alpha), program.atoms.formulas) for alpha in alphas]
        endless = [not np.isfinite(box.high - box.low).all() for box in boxes]
        inner = DataBox(*program.atoms.cuts(_FAR_OUT), program.atoms.formulas)
        with reading.naming_refusals():
            shared = Cut.of(program, self.base, self.varying, inner)

        def cut_over(box: DataBox) -> Cut:
            if not (cut := shared.over(box)).unsigned.any():
                return cut
            # The fuzzy rows and bounds may fix a sign that the crisp ones leave open.
            return Cut.of(program, self.base, self.varying, box, cut.region())

        cuts = (cut_over(inner if far else box) for box, far in zip(boxes, endless, strict=True))
        labels = [f"the level {alpha:g}" for alpha in alphas]
        ends = each(self.study, extremes, cuts, labels, executor)
        every = [end for pair in ends for end in pair]
        refusals = [end.doubt for end in every if end.refused and end.doubt]
        if refusals and not any(end.scenario for end in every):
            with reading.naming_refusals():  # the model's class is at fault, and not a level
                raise refusals[-1]
        return [
            (End(-math.inf, best.scenario, _ENDLESS), End(math.inf, worst.scenario, _ENDLESS))
            if far
            else (best, worst)
            for (best, worst), far in zip(ends, endless, strict=True)
        ]

    def value_cut(self, alpha: float, best: End, worst: End) -> ValueCut:
        reading = self.study.reading
        sense = reading.program.senses[0]
        ends = (best, worst)[::sense]
        reason = " ".join(dict.fromkeys(reading.explain(end.doubt) for end in ends if end.doubt))
        low, high = (float(sense * end.bound) + 0.0 for end in ends)
        least, most = (sense * e.scenario.value + 0.0 if e.scenario else math.nan for e in ends)
        points = [end.scenario.x if end.scenario else None for end in ends]
        plans = [None if x is None else reading.by_variable(x) for x in points]
        entries = reading.symbols.entries
        data = [_named(entries, e.scenario and e.scenario.data, reading) for e in ends]
        figures = (float(least), float(most), data[0], data[1], sense)
        return ValueCut(alpha, low, high, plans[0], plans[1], not reason, reason, *figures)


def _named(components: Sequence[Any], values: Any, reading: Reading) -> Any:
    """The model's own `components` with their values; None if there are no values."""
    if values is None:
        return None
    pairs = zip(components, (values + 0.0).tolist(), strict=False)
    own = ((key, value) for key, value in pairs if key is not None and reading.is_own(key))
    return ByComponent(own, reading.model)


def _with_residuals(study: Study) -> Reading:
    """The model as written; or read again, if its objective has a square of a fuzzy sum."""
    written = study.written
    if not np.isin(written.program.side(0).atom, list(written.program.atoms.formulas)).any():
        return written
    if (block := with_residuals(written.objectives[0])) is None:
        return written
    contents = contents_of(study.model)
    contents.constraints += block.square_of.values()
    reading = read(contents, list(block.component_data_objects(pyo.Objective)))
    return replace(reading, objectives=written.objectives, scratch=block)


def _nested(ends: dict[float, tuple[End, End]]) -> dict[float, tuple[End, End]]:
    """A cut's data lie in every cut below it, so bounds carry upwards and scenarios downwards."""
    alphas = sorted(ends)
    best, worst = (
        _nested_side([ends[alpha][k] for alpha in alphas], side) for k, side in enumerate((-1, 1))
    )
    return dict(zip(alphas, zip(best, worst, strict=True), strict=True))


def _nested_side(ends: list[End], side: int) -> list[End]:
    for k in range(1, len(ends)):
        if side * ends[k].bound > side * ends[k - 1].bound:
            ends[k] = replace(ends[k], bound=ends[k - 1].bound)
    for k in reversed(range(len(ends))):
        scenarios = [end.scenario for end in ends[k : k + 2] if end.scenario]
        if scenarios:
            found = max(scenarios, key=lambda scenario: side * scenario.value)
            met = side * found.value >= side * ends[k].bound and not found.local
            ends[k] = End(found.value, found) if met else replace(ends[k], scenario=found)
    return ends
