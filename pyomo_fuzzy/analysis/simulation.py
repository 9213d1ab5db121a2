"""Try a plan on many sets of data, alone or beside others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pyomo_fuzzy.analysis.feasibility import feasibility_of
from pyomo_fuzzy.analysis.studies.options import read_options
from pyomo_fuzzy.analysis.studies.plans import GivenPlan, Incomplete, require_whole
from pyomo_fuzzy.analysis.trials.playing import SOLVER_OPTIONS, replans, simulations_of
from pyomo_fuzzy.analysis.values import objectives_under, values_under
from pyomo_fuzzy.errors import (
    FuzzyDataError,
    FuzzyError,
    ModelError,
    OptionError,
    UnsupportedModelError,
)
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.results.comparison import Compared, Comparison
from pyomo_fuzzy.results.objectives import Objectives
from pyomo_fuzzy.results.simulation import Simulation

_OPTIONS = ("states", *SOLVER_OPTIONS)


def simulate(
    model: Any,
    plan: Any = None,
    data: Any = 1000,
    seed: int | None = 0,
    correlation: Any = 0,
    replan: Any = None,
    executor: Any = None,
    **options: Any,
) -> Simulation:
    """Play a plan against many sets of data: how often each limit fails, and by how much.

    A membership is no probability, so draws need a convention. Each entry takes a level
    uniformly, and then either end of that cut with equal odds. The model is not changed.

    Args:
        model: A Pyomo model. Of several objectives, the first is followed and replanned for.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. By default, the variables' current values, with
            the last solve's states and rules for as long as they hold its plan.
        data: A count of draws; or a history, as a dict or DataFrame from entries or their names
            to a value for each set. Entries that it leaves out stay at their ranks.
        seed: The same one gives the same draws. None gives new ones.
        correlation: From 0 to 1, how far the entries of one `FuzzyParam` move together. It is a
            number for all, or a dict by component.
        replan: Variables that are solved for again in each set, or True for all. A set that
            leaves no plan is a failure, with an objective of NaN.
        executor: A `concurrent.futures` executor to spread those solves over.
        **options: `states`, for a plan that brings none; `time_limit`; and the options of `solve`
            that choose and steer a solver.
    """
    read_options(options, _OPTIONS)
    given = GivenPlan.of(model, plan, options.pop("states", None))
    given.warn_of_loaded_rules(model)
    trial = {"data": data, "seed": seed, "correlation": correlation, "replan": replan}
    return simulations_of(model, [given], **trial, executor=executor, **options)[0]


def compare(
    model: Any,
    plans: Mapping[Any, Any],
    data: Any = 1000,
    seed: int | None = 0,
    correlation: Any = 0,
    replan: Any = None,
    executor: Any = None,
    **options: Any,
) -> Comparison:
    """Set plans side by side, on the same sets of data.

    Args:
        model: A Pyomo model. It is not changed.
        plans: A dict from a name to a plan, as `simulate` takes it. `states=` is for those that
            bring none.
        data: As for `simulate`. So are all the other arguments.
    """
    read_options(options, _OPTIONS)
    given = given_plans(model, plans, options.pop("states", None))
    objectives, figures = contents_of(model).objectives, []
    for name, plan in given.items():
        with naming_plan(name):
            figures.append((*judged(model, plan, objectives, replans(replan)), _least(model, plan)))
    trial = {"data": data, "seed": seed, "correlation": correlation, "replan": replan}
    played = simulations_of(model, list(given.values()), **trial, executor=executor, **options)
    rows = (
        Compared(first, necessity, simulation, every)
        for (first, every, necessity), simulation in zip(figures, played, strict=True)
    )
    return Comparison(dict(zip(given, rows, strict=True)))


def given_plans(model: Any, plans: Any, states: Any) -> dict[Any, GivenPlan]:
    """Each plan by its name. One that brings states keeps them."""
    if not isinstance(plans, Mapping) or not plans or hasattr(plans, "to_json"):
        raise OptionError(
            'compare takes a dict from names to plans, as in {"ranked": result, "safe": other}.'
        )
    if len(set(map(str, plans))) < len(plans):
        raise OptionError("compare: two plans have names that print alike. Tell them apart.")
    found = {}
    for name, plan in plans.items():
        with naming_plan(name):
            found[name] = GivenPlan.of(model, plan).with_default_states(states)
    return found


@contextmanager
def naming_plan(name: Any) -> Iterator[None]:
    try:
        yield
    except FuzzyError as error:
        if name is None:
            raise
        raise type(error)(f"{name!r}: {error}", error.result) from None


def judged(
    model: Any, plan: GivenPlan, objectives: Sequence[Any], may_lack_some: bool
) -> tuple[FuzzyNumber | None, Objectives]:
    """The plan's value in the first objective, and what it achieves in them all. Either is left
    out if it cannot be found, or if the plan lacks a variable for it."""
    try:
        require_whole(model, plan, objectives[:1])
    except Incomplete:
        if may_lack_some:
            return None, Objectives()
        raise
    with suppress(ModelError, UnsupportedModelError, FuzzyDataError):
        if objectives:
            every = objectives_under(model, objectives, plan)
            return every[objectives[0]].value, every
    with suppress(UnsupportedModelError):  # as for a state inside a function, which can be played
        return values_under(model, objectives[:1] or [0.0], plan)[0], Objectives()
    return None, Objectives()


def _least(model: Any, plan: GivenPlan) -> float:
    with suppress(Incomplete, UnsupportedModelError):
        return min((own.necessity for own in feasibility_of(model, plan).values()), default=1.0)
    return math.nan
