"""Run the analyses of a report, each within its share of the time, and keep what fails as words."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pyomo_fuzzy.analysis.feasibility import feasibility_of
from pyomo_fuzzy.analysis.optimal_value import WITH_HINDSIGHT, optimal_value_of
from pyomo_fuzzy.analysis.sensitivity import sensitivity_of
from pyomo_fuzzy.analysis.studies.optimum import optimise
from pyomo_fuzzy.analysis.studies.options import RANKING_OPTIONS
from pyomo_fuzzy.analysis.studies.plans import GivenPlan
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import FuzzyError, LimitError
from pyomo_fuzzy.limits.deadline import GRACE, Deadline, OutOfTime, now
from pyomo_fuzzy.limits.worker import one_worker
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.results.feasibility import FeasibilityReport
from pyomo_fuzzy.results.optimal_value import OptimalValue
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.results.sensitivity import Sensitivity
from pyomo_fuzzy.taylor.definitions.endings import OUT_OF_TIME

logger = logging.getLogger("pyomo_fuzzy")

Finding = TypeVar("Finding")

_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
_PICTURES = 2.0  # seconds to draw them
_LEAST_SECONDS, _TIMES_THE_PLAN = 60.0, 10  # for one analysis, where there is no time_limit
_FAR_OUT = 0.05  # the level of the sensitivity, where a support has no end


@dataclass(frozen=True)
class Missing:
    """Stands for an analysis that gave nothing."""

    reason: str


NO_PLAN = Missing("It needs a plan.")


@dataclass(frozen=True)
class Findings:
    """All that a report says.

    Attributes:
        objective: The objective's name. `maximises` is its sense.
        options: Those that shape the plan and are not the default, by name.
        is_straight: Whether all the fuzzy data have straight sides.
        last_picture: When it is too late to begin one.
    """

    title: str
    objective: str
    maximises: bool
    options: Mapping[str, Any]
    is_straight: bool
    plan: Result
    risks: FeasibilityReport | Missing
    optimum: OptimalValue | Missing
    effects: Sensitivity | Missing
    last_picture: Deadline


@one_worker()
def find(model: Any, options: Mapping[str, Any], rows_a_second: float) -> Findings:
    """Bad input raises, as it does in `solve`. After that nothing does.

    Time is kept back for the writing, which takes a row for each variable and each entry.
    """
    started, study = now(), Study.of(model, options, lexicographic=True)
    left, symbols = study.run.deadline.seconds_left, study.written.symbols
    for_plan = max(len(symbols.variables) / rows_a_second - GRACE / 2, 0.0)
    for_all = for_plan + len(symbols.entries) / rows_a_second + min(_PICTURES, left / 2)
    last_picture, deadline = Deadline(left + GRACE / 2 - for_plan), Deadline(left - for_all)
    plan = optimise(study.keeping_back(for_plan))[0]
    usual = max(_LEAST_SECONDS, _TIMES_THE_PLAN * (now() - started))

    def timed(analysis: Callable[[Study], Finding], share: float, **own: Any) -> Finding | Missing:
        if (left := deadline.seconds_left) <= 0:
            return Missing(OUT_OF_TIME)
        limits = {"time_limit": share * left if deadline.is_finite else usual}
        return _guarded(lambda: analysis(study.under({**options, **limits, **own})))

    def risks_of_plan() -> FeasibilityReport:
        with deadline.enforced():
            return feasibility_of(model, GivenPlan.of(model, plan, study.options.states))

    risks: FeasibilityReport | Missing = NO_PLAN
    effects: Sensitivity | Missing = NO_PLAN
    if plan.objective is not None:
        risks = _guarded(risks_of_plan)
        is_bounded = np.isfinite(study.written.program.atoms.cuts(0.0)).all()
        effects = timed(partial(sensitivity_of, alpha=0.0 if is_bounded else _FAR_OUT), 0.5)
    # Known data need no margin, and a constraint with a treatment would not follow them.
    ranges = partial(optimal_value_of, alphas=_LEVELS)
    optimum = timed(ranges, 1.0, constraints={}, ranking="expected", **WITH_HINDSIGHT)

    (objective,) = study.written.objectives
    title = model.name.strip("'") if model.name != "unknown" else "Plan"
    maximises = study.written.program.senses[0] < 0
    shaping = standing_options(model) | {k: v for k, v in options.items() if v is not None}
    shaping = {name: shaping[name] for name in RANKING_OPTIONS if shaping.get(name) is not None}
    numbers = (
        n for n, entry in zip(symbols.numbers, symbols.entries, strict=True) if entry is not None
    )
    is_straight = all(number._corners is not None for number in numbers)
    parts = plan, risks, optimum, effects
    return Findings(title, objective.name, maximises, shaping, is_straight, *parts, last_picture)


def _guarded(analysis: Callable[[], Finding]) -> Finding | Missing:
    try:
        return analysis()
    except OutOfTime:
        return Missing(OUT_OF_TIME)
    except LimitError as error:
        return Missing(error.result.message)
    except FuzzyError as error:
        return Missing(str(error))
    except Exception as error:  # whatever it was, the other parts are worth having
        logger.exception("A part of the report failed")
        return Missing(f"{type(error).__name__}: {error}")
