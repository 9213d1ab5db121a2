"""Play some plans against the same sets of data, a batch at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.followers import members
from pyomo_fuzzy.analysis.studies.options import read_options
from pyomo_fuzzy.analysis.studies.plans import GivenPlan, read_for
from pyomo_fuzzy.analysis.studies.series import Late, each
from pyomo_fuzzy.analysis.studies.settings import Settings, with_standing
from pyomo_fuzzy.analysis.studies.study import Study, require_crisp_decisions
from pyomo_fuzzy.analysis.trials.replanning import replanned, sets_at_a_time
from pyomo_fuzzy.analysis.trials.sets import Sets, sets_of
from pyomo_fuzzy.analysis.trials.staging import staged
from pyomo_fuzzy.errors import ModelError, OptionError, UnsupportedModelError, first_names
from pyomo_fuzzy.limits.deadline import Deadline, OutOfTime, checked
from pyomo_fuzzy.limits.worker import one_worker
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.disjuncts import copied_rows, is_added_by_gdp
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.trials.tally import Tally
from pyomo_fuzzy.programs.trials.trial import Trial
from pyomo_fuzzy.results.simulation import Fate, Simulation, rate_error

SOLVER_OPTIONS = (
    *("solver", "solver_options", "executable", "method"),
    *("tolerance", "max_iterations", "time_limit"),
)
_VALUES = 200_000  # held at once, so that a batch stays in the processor's cache
_LEAST_SETS = 8

_Played = Iterator[list[tuple[Floats, Tally]]]
"""For each batch, and each plan in it: the objectives and the counts."""


@dataclass(eq=False)
class _Record:
    """What is known of one plan so far. `objective` has room for all the sets."""

    limits: list[Any]
    tally: Tally
    objective: Floats

    def add(self, objective: Floats, tally: Tally) -> None:
        self.objective[self.tally.sets : self.tally.sets + tally.sets] = objective
        self.tally = self.tally.plus(tally)


@one_worker()
def simulations_of(
    model: Any,
    plans: Sequence[GivenPlan],
    *,
    data: Any,
    seed: Any = 0,
    correlation: Any = 0,
    replan: Any = None,
    executor: Any = None,
    objectives: Sequence[Any] = (),
    **options: Any,
) -> list[Simulation]:
    """One for each plan. The options are those of `simulate`.

    The first of the `objectives` is followed. By default they are the active ones.
    """
    limit = read_options(options, SOLVER_OPTIONS).time_limit
    deadline = Deadline() if limit is None else Deadline(limit)
    contents, is_replanned, chosen = contents_of(model), replans(replan), None
    objectives = objectives or contents.objectives
    if is_replanned:
        contents.refuse_strangers()
        chosen = Settings.of(model, with_standing(model, options))
    readings = _readings(model, plans, objectives[:1] or [0.0], is_replanned)
    written = readings[0]
    require_crisp_decisions(written, "A simulation")
    sets = sets_of(model, written, data, seed, correlation)
    free = _free_columns(model, written, replan) if is_replanned else np.empty(0, int)

    study = None
    if chosen is not None and len(free):
        study = Study(model, chosen.options, written, written, [], chosen.run, chosen.method)

    records = [_Record([], Tally.empty(0), np.empty(sets.count)) for _ in plans]
    with suppress(OutOfTime), deadline.enforced():
        pairs = checked(zip(readings, plans, strict=True))
        stages = [staged(model, reading, plan, free, sets.observed) for reading, plan in pairs]
        for record, own in zip(records, stages, strict=True):
            record.limits, record.tally = own.limits, Tally.empty(len(own.limits))
        trials = [own.trial for own in stages]
        if study is None or all(trial.recourse is None for trial in trials):
            study = None  # replan has named only states, which follow the data anyway
        played = _replanned(study, trials, sets, executor) if study else _as_planned(trials, sets)
        for batch in played:
            for record, outcome in zip(records, batch, strict=True):
                record.add(*outcome)
    notes = [sets.caveat] if sets.caveat else []
    if study is not None and len(objectives) > 1:
        notes.append(f"Each new plan is the best for {objectives[0].name} alone.")
    has_none = np.isnan([record.objective[: record.tally.sets] for record in records])
    if (has_none != has_none[0]).any():
        common = (~has_none.any(axis=0)).sum()
        notes.append(f"The means are over the {common:,} sets in which every plan has a value.")
    left_out = (np.flatnonzero(has_none.any(axis=0) & ~row).tolist() for row in has_none)
    return [_simulation(written, sets, record, notes, next(left_out)) for record in records]


def _readings(
    model: Any, plans: Sequence[GivenPlan], objectives: Sequence[Any], to_solve: bool
) -> list[Reading]:
    """One for each plan. Plans whose fixed variables have the same values share theirs."""
    keys = [tuple((id(var), plan.values[var]) for var in plan.refixed) for plan in plans]
    readings = {}
    for key, plan in dict(zip(keys, plans, strict=True)).items():
        with plan.as_it_was_fixed():
            readings[key] = read_for(model, plans, objectives, to_solve=to_solve)
    inputs = (
        filter(lambda part: part is not None, [*r.symbols.entries, *r.variables])
        for r in readings.values()
    )
    if len({tuple(map(id, parts)) for parts in inputs}) > 1:
        raise ModelError(
            "The plans fix variables at values under which the model has other data or variables, "
            "as an Expr_if may. Simulate them one at a time."
        )
    return [readings[key] for key in keys]


def replans(replan: Any) -> bool:
    """Whether the option names anything."""
    is_empty = isinstance(replan, (list, tuple, set)) and not replan
    return not (replan is None or replan is False or is_empty)


def _free_columns(model: Any, reading: Reading, replan: Any) -> Ints:
    """What a disjunction's expansion has added is free too, since it follows the rest."""
    if isinstance(replan, Mapping) and not hasattr(replan, "parent_block"):
        raise OptionError("replan takes variables or their names, or True for all; not a dict.")
    named = (
        reading.variables if replan is True else [v for _, v in members(model, replan, "replan")]
    )
    columns = {reading.symbols.columns.get(id(var), -1) for var in named} - {-1}
    if named and not columns:
        raise OptionError(
            f"replan: {first_names(named)} is fixed, or in no constraint or objective. There is "
            "nothing to solve for."
        )
    for row, disjunct, _ in copied_rows(model):
        if reading.symbols.columns.get(id(disjunct.binary_indicator_var)) in columns:
            raise ModelError(
                f"{row.name} was made crisp before its disjunction was expanded, so that choice "
                'cannot be made again. Leave "fuzzy.rank" out, and give "gdp.bigm" a bigM=.'
            )
    columns |= {j for j, var in enumerate(reading.variables) if is_added_by_gdp(var)}
    return np.array(sorted(columns), int)


def _as_planned(trials: Sequence[Trial], sets: Sets) -> _Played:
    size = max(_VALUES // max(trial.width for trial in trials), _LEAST_SETS)
    for data in checked(sets.batches(size)):
        yield [trial.tallied(data) for trial in trials]


def _replanned(study: Study, trials: Sequence[Trial], sets: Sets, executor: Any) -> _Played:
    """It ends at the first batch that was left undone, so that the sets played are the first."""
    size = sets_at_a_time(trials)
    labels = [f"the set {first + 1}" for first in range(0, sets.count, size)]
    jobs = ((trials, data) for data in sets.batches(size))
    try:
        with closing(each(study, replanned, jobs, labels, executor)) as outcomes:
            for outcome in outcomes:
                if isinstance(outcome, Late):
                    return
                yield outcome
    except Refusal as refusal:
        variables = first_names([study.written.variables[j] for j in refusal.columns])
        reason = refusal.reason.format(
            place="A row", term="in it", variables=variables or "its variables", entries=""
        )
        raise UnsupportedModelError(
            f"replan: the model that is left is refused. {reason}"
        ) from None


@np.errstate(invalid="ignore", divide="ignore")
def _simulation(
    reading: Reading, sets: Sets, record: _Record, caveats: list[str], left_out: list[int]
) -> Simulation:
    tally, objective = record.tally, record.objective[: record.tally.sets]
    count = np.float64(tally.sets)
    rates, means = tally.counts / count, tally.totals / count
    errors = np.sqrt(np.maximum(tally.squares / count - means**2, 0.0) / (count - 1))
    figures = rates, rate_error(rates, tally.sets), means, errors, tally.worst
    fates = map(Fate._make, np.column_stack(figures).tolist())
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
        pairs, reading.model, rate, objective, basis, notes, bool(sets.caveat), left_out
    )
