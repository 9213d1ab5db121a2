"""What `optimal_value` returns: the range of the optimum by level, with its tables and JSON."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.storage.columns import with_plans
from pyomo_fuzzy.storage.export import Table, text_table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_by_name

Values = Mapping[Any, float] | None
"""A number for each variable or entry. A key is the component or its name."""

_FIGURES = "alpha low high exact reason"
_SAME_LEVEL = 1e-12
NO_PLAN, NO_LIMIT = "no plan for some data", "unbounded for some data"
NOT_BOUNDED = "not bounded by this method"


@dataclass(frozen=True, eq=False)
class ValueCut:
    """The range of the optimum over all data whose membership is at least `alpha`.

    Attributes:
        alpha: The level.
        low: No data give a lower optimum. It may be ±inf.
        high: No data give a higher optimum. It may be ±inf.
        low_plan: Variable → value at `attained_low`; None if there is no plan.
        high_plan: Variable → value at `attained_high`; None if there is no plan.
        exact: Whether data attain both ends. If not, the true range may be narrower.
        reason: Why it is not exact.
        attained_low: The least optimum found for actual data; NaN if none was.
        attained_high: The greatest optimum found for actual data; NaN if none was.
        low_data: The data behind `attained_low`, as entry → value.
        high_data: The data behind `attained_high`, as entry → value.
        sense: 1 if the objective is minimised, and −1 if it is maximised.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> cut = pf.optimal_value(m).cut(0.5)
        >>> round(cut.high), cut.exact, round(cut.high_data[m.demand]), round(cut.high_plan[m.x])
        (230, True, 115, 115)
    """

    alpha: float
    low: float
    high: float
    low_plan: Values = field(repr=False)
    high_plan: Values = field(repr=False)
    exact: bool
    reason: str
    attained_low: float = math.nan
    attained_high: float = math.nan
    low_data: Values = field(default=None, repr=False)
    high_data: Values = field(default=None, repr=False)
    sense: int = field(default=0, repr=False)

    @property
    def attained(self) -> tuple[float, float]:
        """The least and the greatest optimum that were found for actual data."""
        return (self.low, self.high) if self.exact else (self.attained_low, self.attained_high)

    @property
    def data(self) -> tuple[Values, Values]:
        """`low_data` and `high_data`."""
        return self.low_data, self.high_data

    def infinities(self) -> list[tuple[float, str]]:
        """Explain the infinite ends.

        Returns:
            Each distinct infinite end, with a phrase such as "no plan for some data".
        """
        explained = []
        for end, attained in zip((self.low, self.high), self.attained, strict=True):
            if math.isinf(end):
                meanings = {1: NO_PLAN, -1: NO_LIMIT, 0: f"{NO_PLAN}, or {NO_LIMIT}"}
                meaning = meanings[self.sense if end > 0 else -self.sense]
                explained.append((end, meaning if attained == end else NOT_BOUNDED))
        return list(dict.fromkeys(explained))


@dataclass(frozen=True, eq=False, repr=False)
class OptimalValue(Exportable):
    """How far the optimum can move. `print` gives a table.

    Attributes:
        cuts: One `ValueCut` for each level asked for, from the lowest.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> optimum = pf.optimal_value(m, levels=2)
        >>> optimum.levels, optimum.exact
        ((0.0, 1.0), True)
        >>> [round(end) for end in optimum.alpha_cut(0.5)]
        [170, 230]
    """

    _format = "optimal_value"

    cuts: tuple[ValueCut, ...]
    _compute: Callable[[float], ValueCut] | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        """The level of each cut, from the lowest."""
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
        """Get the cut at `alpha`. A level that was not asked for is solved now, not interpolated.

        Args:
            alpha: A level from 0 to 1.

        Returns:
            The `ValueCut`.

        Raises:
            OptionError: If the level is new, and this result was pickled or read from a file.
        """
        alpha = fraction(alpha, "alpha")
        for cut in self.cuts:
            if abs(cut.alpha - alpha) <= _SAME_LEVEL:
                return cut
        if self._compute is None:
            raise OptionError(f"This copy of the result has only the levels {self.levels}.")
        return self._compute(alpha)

    def alpha_cut(self, alpha: float) -> tuple[float, float]:
        """Get an interval that holds the optimum of all data at level `alpha`.

        Args:
            alpha: A level from 0 to 1.

        Returns:
            (low, high).
        """
        cut = self.cut(alpha)
        return cut.low, cut.high

    def attained(self, alpha: float) -> tuple[float, float]:
        """Get the least and the greatest optimum that were found for actual data.

        Args:
            alpha: A level from 0 to 1.

        Returns:
            (low, high), which lie inside `alpha_cut(alpha)`.
        """
        return self.cut(alpha).attained

    def data(self, alpha: float) -> tuple[Values, Values]:
        """Get the data that attain the low and the high end.

        Args:
            alpha: A level from 0 to 1.

        Returns:
            Two maps of entry → value; None for an end that no data were found for.
        """
        return self.cut(alpha).data

    def plans(self, alpha: float) -> tuple[Values, Values]:
        """Get the optimal plans for the data that attain the low and the high end.

        Args:
            alpha: A level from 0 to 1.

        Returns:
            Two maps of variable → value; None for an end with no plan.
        """
        cut = self.cut(alpha)
        return cut.low_plan, cut.high_plan

    def _tables(self) -> list[Table]:
        """The tables of the cuts, of the plan at each end, and of the data at each end."""
        header = _FIGURES.split() + ([] if self.exact else ["attained_low", "attained_high"])
        cuts = [[*attributes(c, _FIGURES).values(), *c.attained][: len(header)] for c in self.cuts]
        ends = [(cut, end) for cut in self.cuts for end in ("low", "high")]
        plans = [((cut.alpha, end), getattr(cut, f"{end}_plan")) for cut, end in ends]
        # The data have a row for each entry, since there may be more than a sheet has columns.
        data = [{k.name: v for k, v in (getattr(c, f"{e}_data") or {}).items()} for c, e in ends]
        names = dict.fromkeys(name for column in data for name in column)
        rows = [(name, *(column.get(name) for column in data)) for name in names]
        return [
            Table("cuts", header, cuts),
            with_plans("plans", ["alpha", "end"], plans),
            Table("data", ["entry", *(f"{end} at {cut.alpha:g}" for cut, end in ends)], rows),
        ]

    def _record(self) -> dict[str, Any]:
        """Return the keys of its JSON: each cut with its plans and data, and the sense."""
        names = f"{_FIGURES} low_plan high_plan attained low_data high_data"
        return {"cuts": [attributes(cut, names) for cut in self.cuts], "sense": self.cuts[0].sense}

    @classmethod
    def _from_record(cls, record: Record) -> OptimalValue:
        """Build the result from its JSON record. It cannot solve for further levels."""

        def cut(row: Record) -> ValueCut:
            """Build one level's cut from its JSON `row`, with the sense of the whole `record`."""
            # The first release wrote no attained, data or sense.
            least, most = map(float, row.get("attained", (math.nan, math.nan)))
            return ValueCut(
                alpha=float(row["alpha"]),
                low=float(row["low"]),
                high=float(row["high"]),
                low_plan=read_by_name(row["low_plan"]),
                high_plan=read_by_name(row["high_plan"]),
                exact=bool(row["exact"]),
                reason=str(row["reason"]),
                attained_low=least,
                attained_high=most,
                low_data=read_by_name(row.get("low_data")),
                high_data=read_by_name(row.get("high_data")),
                sense=int(record.get("sense", 0)),
            )

        if not record["cuts"]:
            raise ValueError("it has no cuts.")
        return cls(tuple(map(cut, record["cuts"])))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the function that solves for new levels, since it holds the model."""
        return super().__getstate__() | {"_compute": None}

    def __repr__(self) -> str:
        """Tabulate the range at each level, with notes on infinite ends and inexact cuts."""
        header = ["alpha", "low", "high", "exact"]
        rows = [[c.alpha, c.low, c.high, "yes" if c.exact else "no"] for c in self.cuts]
        if not self.exact:
            header += ["attained low", "attained high"]
            rows = [[*row, *cut.attained] for row, cut in zip(rows, self.cuts, strict=True)]
        levels: dict[tuple[float, str], dict[str, None]] = {}
        for cut in self.cuts:
            for infinity in cut.infinities():
                levels.setdefault(infinity, {})[f"{cut.alpha:g}"] = None
        notes = [
            f"{end} at alpha {', '.join(at)}: {meaning}."
            + (" data(alpha) has those data." if meaning != NOT_BOUNDED else "")
            for (end, meaning), at in levels.items()
        ]
        return "\n".join([text_table(header, rows), *notes, self.reason]).rstrip()
