"""`simulate`: run plans through the same scenarios, a batch at a time.

The steps that `compare` and `report` share for several named plans are here too.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.errors import (
    ModelError,
    OptionError,
    Unsupported,
    UnsupportedModelError,
    first_names,
)
from pyomo_fuzzy.evaluation.plans import GivenPlan, Plan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, PlanReader
from pyomo_fuzzy.evaluation.simulation import Simulation, ViolationCounts
from pyomo_fuzzy.evaluation.simulator import Outcomes, Simulator, prepare
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows, is_added_by_gdp
from pyomo_fuzzy.modeling.maps import variables_in
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime, checked
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.scenarios.draws import Scenarios, entry_atoms, scenarios_of
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.context import SolveContext, require_crisp_decisions
from pyomo_fuzzy.solving.options import (
    SIMULATION_OPTIONS,
    SimulationOptions,
    Variables,
    check_options,
    read_options,
    showing,
    with_standing,
)
from pyomo_fuzzy.solving.series import TimedOut, each

_VALUES = 200_000  # the numbers in one batch, few enough to stay in the processor's cache
_LEAST_SCENARIOS = 8  # the smallest batch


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
    """Try a plan in many scenarios: how often each constraint fails, and by how much.

    A membership is no probability, so draws need a convention. Each entry takes a level
    uniformly, and then either end of that cut with equal odds. The model is not changed.

    Args:
        model: A Pyomo model. Of several objectives, the first is followed and replanned for.
        plan: A `Result`, stored or not, which brings its own states and rules; or a dict from
            variables or their names to values. By default, the variables' current values, with
            the last solve's states and rules for as long as they hold its plan.
        data: A count of draws; or a history, as a dict or DataFrame from entries or their names
            to a value for each scenario. Entries that it leaves out stay at their ranks.
        seed: The same one gives the same draws. None gives new ones.
        correlation: From 0 to 1, how far the entries of one `FuzzyParam` move together. It is a
            number for all, or a dict by component.
        replan: Variables that are solved for again in each scenario, or True for all. A scenario
            that leaves no plan is a failure, with an objective of NaN.
        executor: A `concurrent.futures` executor to spread those solves over.
        states: Variables that follow the data, such as stock.
        **options: `time_limit`, and the options of `solve` that choose and steer a solver.

    Returns:
        The failure rates and violations of the constraints, and the objective in each scenario.

    Examples:
        Half of the draws lie between 90 and 140, and four fifths of those are above 100.

        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> round(pf.simulate(m, {"make": 100}, data=10_000).failure_rate, 1)
        0.4
        >>> pf.simulate(m, {}, data={"demand": [85, 130]}, replan=True).objective.round().tolist()
        [170.0, 260.0]
    """
    read_options(options, ("states", *SIMULATION_OPTIONS))
    given = GivenPlan.of(model, plan, states)
    given.warn_if_only_means(model)
    reader = PlanReader(model, [given], contents_of(model).objectives)
    return simulations_of(reader, data, seed, correlation, replan, executor, **options)[0]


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
    """Simulate each of the reader's plans in the same scenarios.

    At the time limit, the results cover the scenarios that all plans have been through.

    Args:
        data: A count of draws, or a history.
        seed: That of the draws.
        correlation: How far the draws of one `FuzzyParam` move together.
        replan: The variables to solve for again in each scenario, or True for all.
        executor: Spreads those solves over its workers.
        **options: `time_limit`, and the options of the solver.
    """
    seconds = read_options(options, SIMULATION_OPTIONS).time_limit
    deadline = Deadline(math.inf if seconds is None else seconds)
    model, chosen = reader.model, None
    if replans(replan):
        contents_of(model).require_supported()
        chosen = check_options(model, with_standing(model, options))
    plans = reader.applied(to_solve=replans(replan))
    compiled = _common_model(plans)
    require_crisp_decisions(compiled, "A simulation")
    scenarios = scenarios_of(model, compiled, data, seed, correlation)
    observed = entry_atoms(compiled)[scenarios.observed]
    free, context = np.empty(0, int), None
    if chosen is not None and len(free := _free_columns(model, compiled, replan)):
        context = SolveContext(**vars(chosen), written=compiled, compiled=compiled)

    counts = [ViolationCounts([], 0) for _ in plans]  # if time runs out before any is prepared
    with suppress(OutOfTime), deadline.enforced():
        prepared = [prepare(applied, free, observed) for applied in checked(plans)]
        counts = [ViolationCounts(plan.constraints, scenarios.count) for plan in prepared]
        simulators = [plan.simulator for plan in prepared]
        if all(simulator.recourse is None for simulator in simulators):
            context = None  # replan has named only states, which follow the data anyway
        for batch in _batches(simulators, scenarios, context, executor):
            for running, outcomes in zip(counts, batch, strict=True):
                running.add(outcomes)

    notes = [scenarios.caveat] if scenarios.caveat else []
    if context is not None and len(reader.objectives) > 1:
        notes.append(f"Each new plan is the best for {reader.objectives[0].name} alone.")
    has_none = np.isnan([running.objective[: running.scenarios] for running in counts])
    is_common = has_none.sum(axis=0) == 0
    if (has_none != has_none[0]).any():
        common = is_common.sum()
        notes.append(f"The means are over the {common:,} sets in which every plan has a value.")
    return [_simulation(compiled.model, scenarios, running, notes, is_common) for running in counts]


def _common_model(plans: Sequence[AppliedPlan]) -> CompiledModel:
    """Return the first plan's compiled model, if all have the same entries and variables."""
    inputs = ([*plan.compiled.symbols.entries, *plan.compiled.variables] for plan in plans)
    if len({tuple(id(part) for part in parts if part is not None) for parts in inputs}) > 1:
        raise ModelError(
            "The plans fix variables at values under which the model has other data or variables, "
            "as an Expr_if may. Simulate them one at a time."
        )
    return plans[0].compiled


def replans(replan: Any) -> bool:
    """Whether the option `replan` names any variable."""
    is_empty = isinstance(replan, (list, tuple, set)) and not replan
    return not (replan is None or replan is False or is_empty)


def _free_columns(model: Any, compiled: CompiledModel, replan: Any) -> Ints:
    """Return the columns that `replan` frees, in order.

    What a disjunction's expansion has added is free too, since it follows the rest.
    """
    if isinstance(replan, Mapping) and not hasattr(replan, "parent_block"):
        raise OptionError("replan takes variables or their names, or True for all; not a dict.")
    named = compiled.variables
    if replan is not True:
        named = [var for _, var in variables_in(model, replan, "replan")]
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


def _batches(
    simulators: list[Simulator], scenarios: Scenarios, context: SolveContext | None, executor: Any
) -> Iterator[list[Outcomes]]:
    """Yield the outcomes of every simulator, for one batch of scenarios after another.

    A `context` is given if there is anything to solve again. The batches end at the first that is
    left undone, so the scenarios that count are always the first ones.
    """
    if context is None:
        width = max(simulator.dynamics.width + simulator.rows.width for simulator in simulators)
        for data in checked(scenarios.batches(max(_VALUES // width, _LEAST_SCENARIOS))):
            yield _run_all((simulators, data))
        return
    size = min(simulator.recourse.batch_size for simulator in simulators if simulator.recourse)
    labels = [f"the set {first + 1}" for first in range(0, scenarios.count, size)]
    jobs = ((simulators, data) for data in scenarios.batches(size))
    try:
        with closing(each(context, _run_all, jobs, labels, executor)) as batches:
            for batch in batches:
                if isinstance(batch, TimedOut):
                    return
                yield batch
    except Unsupported as refusal:
        variables = first_names([context.written.variables[j] for j in refusal.columns])
        reason = refusal.reason.format(
            place="A row", term="in it", variables=variables or "its variables", entries=""
        )
        message = f"replan: the model that is left is refused. {reason}"
        raise UnsupportedModelError(message) from None


def _run_all(job: tuple[list[Simulator], Floats], solver: Any = None) -> list[Outcomes]:
    """Run each simulator of a `job` on its batch of data. A worker may be the one to do it."""
    simulators, data = job
    return [simulator.run(data, solver) for simulator in simulators]


def _simulation(
    model: Any, scenarios: Scenarios, counts: ViolationCounts, caveats: list[str], is_common: Mask
) -> Simulation:
    """Make the `Simulation` of one plan from `counts`, its running sums over the `scenarios`.

    `caveats` are the notes that all plans share. `is_common` marks the scenarios in which every
    plan has an objective, which are those that the mean is taken over.
    """
    done, notes = counts.scenarios, list(caveats)
    if done < scenarios.count:
        notes.append(f"The time_limit was reached after {done:,} of {scenarios.count:,} sets.")
    if unnamed := counts.unnamed:
        notes.append(f"In {unnamed:,} sets with no plan, no limit could be named as the cause.")
    if counts.unproved:
        notes.append(
            f"In {counts.unproved:,} sets the new plan is not proved to be the best, or it is not "
            "proved that there is none."
        )
    rate = counts.failed / done if done else math.nan
    basis = scenarios.basis.format(sets=done) if done else ""
    objective = counts.objective[:done]
    left_out = np.flatnonzero(~is_common & ~np.isnan(objective)).tolist()
    return Simulation(
        counts.statistics(), model, rate, objective, basis, notes, bool(scenarios.caveat), left_out
    )
