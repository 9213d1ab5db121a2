"""The optimal value as a fuzzy quantity, by the extension principle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis import records, tables
from pyomo_fuzzy.analysis.exporting import Exportable
from pyomo_fuzzy.analysis.extremes import End, extremes
from pyomo_fuzzy.analysis.frozen import require_none
from pyomo_fuzzy.analysis.planning import plan_for
from pyomo_fuzzy.analysis.result import as_point
from pyomo_fuzzy.analysis.series import as_levels, each
from pyomo_fuzzy.analysis.study import Study
from pyomo_fuzzy.analysis.text import table
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.programs.cuts import Cut
from pyomo_fuzzy.programs.terms import Opaque

_SAME_LEVEL = 1e-12


@dataclass(frozen=True, eq=False)
class ValueCut:
    """The range of the optimum over all data whose membership is at least `alpha`.

    Attributes:
        low: The least optimum. An infeasible or unbounded end is ±inf.
        low_plan: Variable → value at the low end; None if there is no plan.
        exact: If False, the true range may be narrower than this one, and never wider.
        reason: Why it is not exact.
    """

    alpha: float
    low: float
    high: float
    low_plan: Any = field(repr=False)
    high_plan: Any = field(repr=False)
    exact: bool
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class OptimalValue(Exportable):
    """How far the optimum can move. `print` gives a table.

    Attributes:
        cuts: One `ValueCut` for each level asked for, from the lowest.
    """

    _format = "optimal_value"

    cuts: tuple[ValueCut, ...]
    _compute: Callable[[Sequence[float]], list[ValueCut]] | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(cut.alpha for cut in self.cuts)

    @property
    def exact(self) -> bool:
        """Whether every cut is exact."""
        return all(cut.exact for cut in self.cuts)

    @property
    def reason(self) -> str:
        """Why some cuts are not exact; empty if all are."""
        return " ".join(dict.fromkeys(cut.reason for cut in self.cuts if cut.reason))

    def cut(self, alpha: float) -> ValueCut:
        """The cut at `alpha`. A level that was not asked for is solved now, not interpolated."""
        alpha = fraction(alpha, "alpha")
        known = [cut for cut in self.cuts if abs(cut.alpha - alpha) <= _SAME_LEVEL]
        if not known and self._compute is None:
            raise OptionError(f"This copy of the result has only the levels {self.levels}.")
        return known[0] if known or self._compute is None else self._compute([alpha])[0]

    def alpha_cut(self, alpha: float) -> tuple[float, float]:
        """(low, high) of the optimum at level `alpha`."""
        cut = self.cut(alpha)
        return cut.low, cut.high

    def plans(self, alpha: float) -> tuple[Any, Any]:
        """The plans at the low and at the high end."""
        cut = self.cut(alpha)
        return cut.low_plan, cut.high_plan

    def _tables(self) -> list[Table]:
        return tables.of_optimal_value(self)

    def _record(self) -> dict[str, Any]:
        return records.of_optimal_value(self)

    def __getstate__(self) -> dict[str, Any]:
        return {"cuts": self.cuts, "_compute": None}

    def __repr__(self) -> str:
        rows = [(c.alpha, c.low, c.high, "yes" if c.exact else "no") for c in self.cuts]
        return f"{table(['alpha', 'low', 'high', 'exact'], rows)}\n{self.reason}".rstrip()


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
