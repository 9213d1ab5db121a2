"""What `simulate` returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.modeling.maps import keyed
from pyomo_fuzzy.storage.columns import summary
from pyomo_fuzzy.storage.export import Table, paragraph, table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_rows

_SHOWN = 12  # limits in a printed table
_FIGURES = "sets failure_rate failure_rate_error mean mean_error"
_PERCENTILES = 5, 50, 95


class ViolationStats(NamedTuple):
    """How one limit fared. An error is a standard error, and `worst` the greatest miss."""

    failure_rate: float
    failure_rate_error: float
    shortfall: float
    shortfall_error: float
    worst: float

    @property
    def when_failing(self) -> float:
        """The mean miss in the sets in which it fails."""
        return self.shortfall / self.failure_rate if self.failure_rate else 0.0


def rate_error(rate: Any, sets: int) -> Any:
    return np.sqrt(rate * (1 - rate) / max(sets, 1))


class Simulation(Exportable):
    """How a plan fared on many sets of data. `print` gives the limits that fail most often.

    Attributes:
        failure_rate: The share of the sets in which anything fails.
        failures: Limit, or its name → the share in which that fails, the highest first.
        shortfalls: Limit, or its name → its mean miss over all sets, in its own units.
        objective: An array with its value in each set; NaN where `replan` found no plan.
        message: What the sets are, and any that were left undone or unproved.
        left_out: After `compare` with `replan`, the places of the sets in which this plan has a
            value and another has none. `mean` leaves them out, so that the means compare.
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
        """With no `model`, the limits are names. `basis` and `caveats` make up the message."""
        self._caveats, self._leaves_out_data = list(caveats), leaves_out_data
        self.left_out = left_out
        message = " ".join(filter(None, [basis, *caveats]))
        self._fates = keyed(sorted(fates, key=lambda row: _risk(row[1])), model)
        self.failure_rate, self.objective, self.message = failure_rate, objective, message
        self.failures = keyed(((key, own.failure_rate) for key, own in self._fates.items()), model)
        self.shortfalls = keyed(((key, own.shortfall) for key, own in self._fates.items()), model)

    @property
    def sets(self) -> int:
        """How many sets of data were played."""
        return len(self.objective)

    @property
    def failure_rate_error(self) -> float:
        """The standard error of `failure_rate`. `to_frame()` has those of each limit."""
        return float(rate_error(self.failure_rate, self.sets))

    @property
    def mean(self) -> float:
        """The mean objective, over the sets in which it has a value and that are not left out."""
        return self._moments[0]

    @property
    def mean_error(self) -> float:
        """The standard error of `mean`."""
        return self._moments[1]

    @property
    def _counted(self) -> Floats:
        objective = np.delete(self.objective, np.array(self.left_out, int))
        return objective[~np.isnan(objective)]

    @cached_property
    @np.errstate(invalid="ignore")
    def _moments(self) -> tuple[float, float]:
        if not len(known := self._counted):
            return math.nan, math.nan
        error = known.std(ddof=1) / math.sqrt(len(known)) if len(known) > 1 else math.nan
        return float(known.mean()), float(error)

    def _tables(self) -> list[Table]:
        figures = attributes(self, _FIGURES)
        figures.update(
            zip((f"percentile_{p}" for p in _PERCENTILES), percentiles(self), strict=True)
        )
        rows = [(key.name, *row) for key, row in violations_of(self)]
        limits = Table("limits", ["limit", *ViolationStats._fields], rows)
        return [limits, summary(figures | {"message": self.message})]

    def _record(self) -> dict[str, Any]:
        record = attributes(self, f"{_FIGURES} message")
        record["limits"] = [{"name": key.name, **row._asdict()} for key, row in violations_of(self)]
        return record | attributes(self, "objective left_out" if self.left_out else "objective")

    @classmethod
    def _from_record(cls, record: Record) -> Simulation:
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
        failing = [row for row in violations_of(self) if row[1].failure_rate]
        rows = [
            (
                key.name,
                rate_text(own.failure_rate, own.failure_rate_error),
                *(f"{miss:.4g}" for miss in (own.shortfall, own.when_failing, own.worst)),
            )
            for key, own in islice(failing, _SHOWN)
        ]
        if rows:
            header = ["limit", "fails in", "mean miss", "when it fails", "at worst"]
            lines += ["", table(header, rows)]
        if len(failing) > _SHOWN:
            lines.append(f"The first {_SHOWN} of {len(failing)} that fail; to_frame() has all.")
        return "\n".join([*lines, "", paragraph(self.message)])


def violations_of(simulation: Simulation) -> list[tuple[Any, ViolationStats]]:
    """Each limit, the one that fails most often first."""
    return list(simulation._fates.items())


def caveats_of(simulation: Simulation) -> list[str]:
    """The sentences on what was left out, left undone or not proved."""
    return simulation._caveats


def leaves_out_data(simulation: Simulation) -> bool:
    """Whether it played a history that has no values for some fuzzy entries."""
    return simulation._leaves_out_data


def percentiles(simulation: Simulation) -> list[float]:
    """The 5th, 50th and 95th of the objective, over the same sets as its mean."""
    if not len(known := simulation._counted):
        return [math.nan] * 3
    return np.percentile(known, _PERCENTILES, method="nearest").tolist()


def rate_text(rate: float, error: float) -> str:
    """As "40.1% +/- 1.5%". What is rare gets the digits to tell it from what never happens."""
    digits = 3 if 0 < min(rate, 1 - rate) < 0.001 else 1
    return f"{rate:.{digits}%} +/- {error:.{digits}%}"


def mean_text(mean: float, error: float) -> str:
    """With the digits that the first two of its error reach."""
    if not 1e-9 * abs(mean) < error < math.inf:
        return f"{mean:.8g}"
    digits = 1 - math.floor(math.log10(error))
    return f"{round(mean, digits):.12g} +/- {round(error, digits):.12g}"


def _risk(fate: ViolationStats) -> tuple[float, float]:
    rate, miss = (0.0 if math.isnan(own) else own for own in (fate.failure_rate, fate.shortfall))
    return -rate, -miss
