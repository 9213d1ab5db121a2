"""The result of `simulate`, and the running counts from which its statistics come."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.evaluation.simulator import Outcomes
from pyomo_fuzzy.modeling.maps import keyed
from pyomo_fuzzy.storage.columns import summary
from pyomo_fuzzy.storage.export import Table, paragraph, text_table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_rows

_SHOWN = 12  # constraints in a printed table
_FIGURES = "sets failure_rate failure_rate_error mean mean_error"
_PERCENTILES = 5, 50, 95


class ViolationStats(NamedTuple):
    """One constraint's row in the tables and the JSON of a simulation.

    To add a column:

    1. Add a field at the end, with the default NaN, so that older files and pickles still open.
    2. Compute it in `ViolationCounts.statistics` below, and keep any new running sum in its `add`.

    The frames, CSV, workbooks and JSON of `Simulation` and `Comparison` follow the fields. Only the
    printed table, in `Simulation.__repr__`, picks its columns by hand.

    Attributes:
        failure_rate: The share of the scenarios in which the constraint is violated.
        failure_rate_error: The standard error of that share.
        shortfall: The mean violation over all scenarios, in the constraint's units.
        shortfall_error: The standard error of that mean.
        worst: The greatest violation.
    """

    failure_rate: float
    failure_rate_error: float
    shortfall: float
    shortfall_error: float
    worst: float

    @property
    def when_failing(self) -> float:
        """The mean violation over the scenarios in which the constraint fails."""
        return self.shortfall / self.failure_rate if self.failure_rate else 0.0


class ViolationCounts:
    """Running sums of one plan's outcomes, over the scenarios that have been simulated so far.

    Attributes:
        constraints: The components that may be violated.
        objective: Its first `scenarios` entries are filled in, of `capacity` in all.
        failed: In how many scenarios anything fails. In `unnamed` of them no violation shows why.
        unproved: In how many a new solve proved neither optimality nor infeasibility.
        count: For each constraint, the number of its violations. `total` is their sum, `squares`
            the sum of their squares, and `worst` the greatest.
    """

    def __init__(self, constraints: list[Any], capacity: int) -> None:
        """Start the sums of each constraint's violations at 0, for up to `capacity` scenarios."""
        self.constraints, self.objective = constraints, np.empty(capacity)
        self.scenarios = self.failed = self.unnamed = self.unproved = 0
        self.count, self.total, self.squares, self.worst = np.zeros((4, len(constraints)))

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, batch: Outcomes) -> None:
        """Add the next `batch` of scenarios to the running counts and sums.

        The batch lists each violation as (constraint, scenario, amount). `unnamed` counts the
        scenarios that failed with no violation listed.
        """
        self.objective[self.scenarios : self.scenarios + len(batch.objective)] = batch.objective
        self.scenarios += len(batch.objective)
        self.failed += int(batch.failed.sum())
        self.unnamed += int(batch.failed.sum() - np.count_nonzero(np.bincount(batch.scenario)))
        self.unproved += batch.unproved
        size = len(self.constraints)
        self.count += np.bincount(batch.constraint, minlength=size)
        self.total += sums(batch.constraint, batch.amount, size)
        self.squares += sums(batch.constraint, batch.amount**2, size)
        np.maximum.at(self.worst, batch.constraint, abs(batch.amount))

    @np.errstate(invalid="ignore", divide="ignore")
    def statistics(self) -> Iterable[tuple[Any, ViolationStats]]:
        """Return each constraint with its failure rate, mean and worst violation, and errors.

        They come from the `count`, `total` and sum of `squares` of its violations. With no
        scenario, rates and means are NaN.
        """
        rate, mean = self.count / self.scenarios, self.total / self.scenarios
        variance = np.maximum(self.squares / self.scenarios - mean**2, 0.0)
        error = np.sqrt(variance / (self.scenarios - 1))
        columns = rate, _rate_error(rate, self.scenarios), mean, error, self.worst  # as the fields
        rows = map(ViolationStats._make, np.column_stack(columns).tolist())
        return zip(self.constraints, rows, strict=True)


def _rate_error(rate: Any, scenarios: int) -> Any:
    """Return the standard error of a share of so many `scenarios`, or of an array of shares."""
    return np.sqrt(rate * (1 - rate) / max(scenarios, 1))


class Simulation(Exportable):
    """How a plan fared in many scenarios. `print` gives the constraints that fail most often.

    Attributes:
        failure_rate: The share of the scenarios in which anything fails.
        failures: Constraint, or its name → the share in which that fails, the highest first.
        shortfalls: Constraint, or its name → its mean violation over all scenarios, in its units.
        objective: An array with its value in each scenario; NaN where `replan` found no plan.
        message: What the scenarios are, and any that were left undone or unproved.
        left_out: After `compare` with `replan`, the places of the scenarios in which this plan has
            a value and another has none. `mean` leaves them out, so that the means compare.

    Examples:
        Making 100 falls short of two of these four demands, by 10 and by 30.

        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> simulation = pf.simulate(m, {"make": 100}, data={"demand": [85, 95, 110, 130]})
        >>> simulation.sets, simulation.failures["met"], simulation.shortfalls["met"]
        (4, 0.5, 10.0)
    """

    _format = "simulation"
    left_out: Sequence[int] = ()

    def __init__(
        self,
        fates: Iterable[tuple[Any, ViolationStats]],
        model: Any,
        failure_rate: float,
        objective: Floats,
        basis: str,
        caveats: Sequence[str] = (),
        leaves_out_data: bool = False,
        left_out: Sequence[int] = (),
    ) -> None:
        """Collect the outcome of one plan. Only the library calls this.

        Args:
            fates: Each constraint with its statistics.
            model: The model of the constraints. With None, they are names.
            failure_rate: The share of the scenarios in which anything fails.
            objective: Its value in each scenario.
            basis: Says what the scenarios are, and starts the message.
            caveats: The message's other sentences.
            leaves_out_data: Whether the scenarios are a history that lacks some fuzzy entries.
            left_out: The places of the scenarios that the mean leaves out.
        """
        self._caveats, self._leaves_out_data = list(caveats), leaves_out_data
        self.failure_rate, self.objective, self.left_out = failure_rate, objective, left_out
        self.message = " ".join(filter(None, [basis, *caveats]))
        rows = sorted(fates, key=_riskiest_first)
        self._fates = keyed(rows, model)
        self.failures = keyed(((key, stats.failure_rate) for key, stats in rows), model)
        self.shortfalls = keyed(((key, stats.shortfall) for key, stats in rows), model)

    @property
    def sets(self) -> int:
        """How many scenarios were simulated."""
        return len(self.objective)

    @property
    def failure_rate_error(self) -> float:
        """The standard error of `failure_rate`. `to_frame()` has those of each constraint."""
        return float(_rate_error(self.failure_rate, self.sets))

    @property
    def mean(self) -> float:
        """The mean objective, over the scenarios that have a value and are not left out."""
        return self._moments[0]

    @property
    def mean_error(self) -> float:
        """The standard error of `mean`."""
        return self._moments[1]

    @property
    def _counted(self) -> Floats:
        """The objective in the scenarios that count towards its mean and its percentiles."""
        objective = np.delete(self.objective, np.array(self.left_out, int))
        return objective[~np.isnan(objective)]

    @cached_property
    @np.errstate(invalid="ignore")
    def _moments(self) -> tuple[float, float]:
        """The objective's mean and the standard error of that; NaN with too few scenarios."""
        if not len(known := self._counted):
            return math.nan, math.nan
        error = known.std(ddof=1) / math.sqrt(len(known)) if len(known) > 1 else math.nan
        return float(known.mean()), float(error)

    def _tables(self) -> list[Table]:
        """Return the tables to export: each constraint's statistics, and a summary."""
        pairs = zip(_PERCENTILES, percentiles(self), strict=True)
        figures = attributes(self, _FIGURES) | {f"percentile_{p}": value for p, value in pairs}
        rows = [(key.name, *stats) for key, stats in violations_of(self)]
        main = Table("limits", ["limit", *ViolationStats._fields], rows)
        return [main, summary(figures | {"message": self.message})]

    def _record(self) -> dict[str, Any]:
        """Return the JSON: the summary, each constraint's statistics, and every objective value."""
        record = attributes(self, f"{_FIGURES} message")
        record["limits"] = [{"name": key.name, **row._asdict()} for key, row in violations_of(self)]
        return record | attributes(self, "objective left_out" if self.left_out else "objective")

    @classmethod
    def _from_record(cls, record: Record) -> Simulation:
        """Rebuild a simulation from its JSON, with names in place of constraints."""
        rows, rate = read_rows(record["limits"], ViolationStats), float(record["failure_rate"])
        objective = np.array([float(value) for value in record["objective"]])
        left_out = list(map(int, record.get("left_out", ())))
        return cls(rows, None, rate, objective, str(record["message"]), left_out=left_out)

    def __repr__(self) -> str:
        if not self.sets:
            return self.message
        low, _, high = percentiles(self)
        lines = [
            f"anything fails  {rate_text(self.failure_rate, self.failure_rate_error)}",
            f"mean objective  {mean_text(self.mean, self.mean_error)}",
            f"middle 90%      {low:.7g} to {high:.7g}",
        ]
        failing = [(key, stats) for key, stats in violations_of(self) if stats.failure_rate]
        rows = []
        for key, stats in failing[:_SHOWN]:
            sizes = (f"{size:.4g}" for size in (stats.shortfall, stats.when_failing, stats.worst))
            rows.append((key.name, rate_text(stats.failure_rate, stats.failure_rate_error), *sizes))
        if rows:
            header = ["limit", "fails in", "mean miss", "when it fails", "at worst"]
            lines += ["", text_table(header, rows)]
        if len(failing) > _SHOWN:
            lines.append(f"The first {_SHOWN} of {len(failing)} that fail; to_frame() has all.")
        return "\n".join([*lines, "", paragraph(self.message)])


def violations_of(simulation: Simulation) -> list[tuple[Any, ViolationStats]]:
    """Return each constraint with its statistics, the one that fails most often first."""
    return list(simulation._fates.items())


def caveats_of(simulation: Simulation) -> list[str]:
    """Return the sentences on what was left out, left undone or not proved."""
    return simulation._caveats


def leaves_out_data(simulation: Simulation) -> bool:
    """Whether the scenarios were a history that has no values for some fuzzy entries."""
    return simulation._leaves_out_data


def percentiles(simulation: Simulation) -> list[float]:
    """Return the objective's 5th, 50th and 95th percentiles, over the scenarios of its mean."""
    if not len(known := simulation._counted):
        return [math.nan] * 3
    return np.percentile(known, _PERCENTILES, method="nearest").tolist()


def rate_text(rate: float, error: float) -> str:
    """Format a share and its error, as "40.1% +/- 1.5%".

    A rare event gets enough digits to tell it from one that never happens.
    """
    digits = 3 if 0 < min(rate, 1 - rate) < 0.001 else 1
    return f"{rate:.{digits}%} +/- {error:.{digits}%}"


def mean_text(mean: float, error: float) -> str:
    """Format a mean and its standard error, both rounded to the error's first two digits."""
    if not 1e-9 * abs(mean) < error < math.inf:
        return f"{mean:.8g}"
    digits = 1 - math.floor(math.log10(error))
    return f"{round(mean, digits):.12g} +/- {round(error, digits):.12g}"


def _riskiest_first(row: tuple[Any, ViolationStats]) -> list[float]:
    """Sort key of a constraint's row: by failure rate and then mean violation, with NaN as 0."""
    return [0.0 if math.isnan(x) else -x for x in (row[1].failure_rate, row[1].shortfall)]
