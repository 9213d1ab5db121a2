"""What `optimal_value` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.results import records, tables
from pyomo_fuzzy.results.exporting import Exportable
from pyomo_fuzzy.results.text import table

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
