"""Try a plan on many sets of data, alone or beside others.

Play some plans against the same sets of data, a batch at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import (
    FuzzyDataError,
    FuzzyError,
    ModelError,
    OptionError,
    Unsupported,
    UnsupportedModelError,
    first_names,
)
from pyomo_fuzzy.evaluation.plans import GivenPlan, Incomplete, Plan
from pyomo_fuzzy.evaluation.reader import PlanReader
from pyomo_fuzzy.evaluation.replanning import replanned, sets_at_a_time
from pyomo_fuzzy.evaluation.simulation import Simulation, ViolationStats, rate_error
from pyomo_fuzzy.evaluation.simulator import Simulator, ViolationCounts, staged
from pyomo_fuzzy.evaluation.values import objective_values, objectives_under
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows, is_added_by_gdp
from pyomo_fuzzy.modeling.maps import variables_in
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime, checked
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.scenarios.draws import Scenarios, scenarios_of
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.context import SolveContext, require_crisp_decisions
from pyomo_fuzzy.solving.objectives import Objectives
from pyomo_fuzzy.solving.options import (
    SOLVER_OPTIONS,
    SimulationOptions,
    Variables,
    check_options,
    read_options,
    showing,
    with_standing,
)
from pyomo_fuzzy.solving.series import TimedOut, each

_VALUES = 200_000  # held at once, so that a batch stays in the processor's cache
_LEAST_SETS = 8

_Played = Iterator[list[tuple[Floats, ViolationCounts]]]
"""For each batch, and each plan in it: the objectives and the counts."""


@showing(SimulationOptions)
def simulate(
    model: BlockData,
    plan: Plan = None,
    data: int | History = 1000,
    seed: int | None = 0,
    correlation: float | Mapping[Any, float] = 0,
    replan: Variables | bool | None = None,
    executor: Executor | None = None,
    *,
    states: Variables | None = None,
    **options: Unpack[SimulationOptions],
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
    read_options(options, SOLVER_OPTIONS)
    given = GivenPlan.of(model, plan, states)
    given.warn_of_loaded_rules(model)
    reader = PlanReader(model, [given], contents_of(model).objectives)
    return simulations_of(reader, data, seed, correlation, replan, executor, **options)[0]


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
    reader: PlanReader, number: int, may_lack_some: bool
) -> tuple[FuzzyNumber | None, Objectives]:
    """The value of the reader's plan `number` in the first objective, and what it achieves in them
    all. Either is left out if it cannot be found, or if the plan `may_lack_some` variables and
    does."""
    applied = reader.applied()[number]
    try:
        applied.require_whole()
    except Incomplete:
        if may_lack_some:
            return None, Objectives()
        raise
    with suppress(ModelError, UnsupportedModelError, FuzzyDataError):
        if reader.objectives:
            every = objectives_under(reader.applied(all_objectives=True)[number])
            return every[reader.objectives[0]].value, every
    with suppress(
        UnsupportedModelError
    ):  # as for a state inside a function, which can be simulated
        return objective_values(applied)[0], Objectives()
    return None, Objectives()


@dataclass(eq=False)
class _Record:
    """What is known of one plan so far. `objective` has room for all the sets."""

    limits: list[Any]
    tally: ViolationCounts
    objective: Floats

    def add(self, objective: Floats, tally: ViolationCounts) -> None:
        self.objective[self.tally.sets : self.tally.sets + tally.sets] = objective
        self.tally = self.tally.plus(tally)


@one_worker()
def simulations_of(
    reader: PlanReader,
    data: Any,
    seed: Any = 0,
    correlation: Any = 0,
    replan: Any = None,
    executor: Any = None,
    **options: Any,
) -> list[Simulation]:
    """A simulation of each of the reader's plans. The arguments are those of `simulate`."""
    limit = read_options(options, SOLVER_OPTIONS).time_limit
    deadline = Deadline() if limit is None else Deadline(limit)
    model, objectives, is_replanned, chosen = reader.model, reader.objectives, replans(replan), None
    if is_replanned:
        contents_of(model).refuse_strangers()
        chosen = check_options(model, with_standing(model, options))
    plans = reader.applied(to_solve=is_replanned)
    _require_same_inputs([applied.compiled for applied in plans])
    written = plans[0].compiled
    require_crisp_decisions(written, "A simulation")
    sets = scenarios_of(model, written, data, seed, correlation)
    free = _free_columns(model, written, replan) if is_replanned else np.empty(0, int)

    context = None
    if chosen is not None and len(free):
        context = SolveContext(**vars(chosen), written=written, compiled=written)

    records = [_Record([], ViolationCounts.empty(0), np.empty(sets.count)) for _ in plans]
    with suppress(OutOfTime), deadline.enforced():
        stages = [staged(applied, free, sets.observed) for applied in checked(plans)]
        for record, own in zip(records, stages, strict=True):
            record.limits, record.tally = own.limits, ViolationCounts.empty(len(own.limits))
        trials = [own.trial for own in stages]
        if context is None or all(trial.recourse is None for trial in trials):
            context = None  # replan has named only states, which follow the data anyway
        played = (
            _replanned(context, trials, sets, executor) if context else _as_planned(trials, sets)
        )
        for batch in played:
            for record, outcome in zip(records, batch, strict=True):
                record.add(*outcome)
    notes = [sets.caveat] if sets.caveat else []
    if context is not None and len(objectives) > 1:
        notes.append(f"Each new plan is the best for {objectives[0].name} alone.")
    has_none = np.isnan([record.objective[: record.tally.sets] for record in records])
    if (has_none != has_none[0]).any():
        common = (~has_none.any(axis=0)).sum()
        notes.append(f"The means are over the {common:,} sets in which every plan has a value.")
    left_out = (np.flatnonzero(has_none.any(axis=0) & ~row).tolist() for row in has_none)
    return [_simulation(written, sets, record, notes, next(left_out)) for record in records]


def _require_same_inputs(models: Sequence[CompiledModel]) -> None:
    """Refuse readings of one model that differ in their entries or variables."""
    inputs = ([*compiled.symbols.entries, *compiled.variables] for compiled in models)
    if len({tuple(id(part) for part in parts if part is not None) for parts in inputs}) > 1:
        raise ModelError(
            "The plans fix variables at values under which the model has other data or variables, "
            "as an Expr_if may. Simulate them one at a time."
        )


def replans(replan: Any) -> bool:
    """Whether the option names anything."""
    is_empty = isinstance(replan, (list, tuple, set)) and not replan
    return not (replan is None or replan is False or is_empty)


def _free_columns(model: Any, compiled: CompiledModel, replan: Any) -> Ints:
    """What a disjunction's expansion has added is free too, since it follows the rest."""
    if isinstance(replan, Mapping) and not hasattr(replan, "parent_block"):
        raise OptionError("replan takes variables or their names, or True for all; not a dict.")
    named = (
        compiled.variables
        if replan is True
        else [v for _, v in variables_in(model, replan, "replan")]
    )
    columns = {compiled.symbols.columns.get(id(var), -1) for var in named} - {-1}
    if named and not columns:
        raise OptionError(
            f"replan: {first_names(named)} is fixed, or in no constraint or objective. There is "
            "nothing to solve for."
        )
    for row, disjunct, _ in copied_rows(model):
        if compiled.symbols.columns.get(id(disjunct.binary_indicator_var)) in columns:
            raise ModelError(
                f"{row.name} was made crisp before its disjunction was expanded, so that choice "
                'cannot be made again. Leave "fuzzy.rank" out, and give "gdp.bigm" a bigM=.'
            )
    columns |= {j for j, var in enumerate(compiled.variables) if is_added_by_gdp(var)}
    return np.array(sorted(columns), int)


def _as_planned(trials: Sequence[Simulator], sets: Scenarios) -> _Played:
    size = max(_VALUES // max(trial.width for trial in trials), _LEAST_SETS)
    for data in checked(sets.batches(size)):
        yield [trial.tallied(data) for trial in trials]


def _replanned(
    context: SolveContext, trials: Sequence[Simulator], sets: Scenarios, executor: Any
) -> _Played:
    """It ends at the first batch that was left undone, so that the sets played are the first."""
    size = sets_at_a_time(trials)
    labels = [f"the set {first + 1}" for first in range(0, sets.count, size)]
    jobs = ((trials, data) for data in sets.batches(size))
    try:
        with closing(each(context, replanned, jobs, labels, executor)) as outcomes:
            for outcome in outcomes:
                if isinstance(outcome, TimedOut):
                    return
                yield outcome
    except Unsupported as refusal:
        variables = first_names([context.written.variables[j] for j in refusal.columns])
        reason = refusal.reason.format(
            place="A row", term="in it", variables=variables or "its variables", entries=""
        )
        raise UnsupportedModelError(
            f"replan: the model that is left is refused. {reason}"
        ) from None


@np.errstate(invalid="ignore", divide="ignore")
def _simulation(
    compiled: CompiledModel,
    sets: Scenarios,
    record: _Record,
    caveats: list[str],
    left_out: list[int],
) -> Simulation:
    tally, objective = record.tally, record.objective[: record.tally.sets]
    count = np.float64(tally.sets)
    rates, means = tally.counts / count, tally.totals / count
    errors = np.sqrt(np.maximum(tally.squares / count - means**2, 0.0) / (count - 1))
    figures = rates, rate_error(rates, tally.sets), means, errors, tally.worst
    fates = map(ViolationStats._make, np.column_stack(figures).tolist())
    basis = sets.basis.format(sets=tally.sets) if tally.sets else ""
    notes = list(caveats)
    if tally.sets < sets.count:
        notes.append(f"The time_limit was reached after {tally.sets:,} of {sets.count:,} sets.")
    if tally.unnamed:
        notes.append(
            f"In {tally.unnamed:,} sets with no plan, no limit could be named as the cause."
        )
    if tally.unproved:
        notes.append(
            f"In {tally.unproved:,} sets the new plan is not proved to be the best, or it is not "
            "proved that there is none."
        )
    rate = float(tally.failed / count)
    pairs = zip(record.limits, fates, strict=True)
    return Simulation(
        pairs, compiled.model, rate, objective, basis, notes, bool(sets.caveat), left_out
    )
