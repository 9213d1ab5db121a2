"""What `sensitivity` returns."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.results import records
from pyomo_fuzzy.results.exporting import ExportableMapping
from pyomo_fuzzy.results.text import table

_SHOWN = 20


class Swing(NamedTuple):
    """What one entry does to the optimum. It is ±inf with no plan, and NaN if it was not found.

    Attributes:
        low: The optimum with the entry at the low end of its cut. It may be the greater one.
        high: The optimum with the entry at the high end.
        swing: Their distance.
        estimated: Whether they come from shadow prices, and not from solves.
    """

    low: float
    high: float
    swing: float
    estimated: bool

    @classmethod
    def between(cls, ends: list[float], estimated: bool) -> Swing:
        low, high = ends
        return cls(low, high, 0.0 if low == high else abs(high - low), estimated)


class Sensitivity(ExportableMapping[Swing]):
    """Each fuzzy entry's effect on the optimum, largest swing first.

    A key is an entry of a `FuzzyParam`, or its name.

    Attributes:
        ranked_objective: The optimum with every entry ranked.
        alpha: The level of the cuts.
        message: Why some optima are missing or only local; else empty.
    """

    _format = "sensitivity"

    def __init__(
        self,
        swings: Iterable[tuple[Any, Swing]],
        model: Any,
        ranked_objective: float,
        alpha: float,
        message: str,
    ) -> None:
        def order(pair: tuple[Any, Swing]) -> float:
            return 1.0 if math.isnan(pair[1].swing) else -pair[1].swing

        super().__init__(sorted(swings, key=order), model)
        self.ranked_objective, self.alpha, self.message = ranked_objective, alpha, message

    def _tables(self) -> list[Table]:
        rows = [(entry.name, *swing) for entry, swing in self.items()]
        summary = [(name, getattr(self, name)) for name in ("ranked_objective", "alpha", "message")]
        return [
            Table("sensitivity", ["entry", *Swing._fields], rows),
            Table("summary", ["item", "value"], [row for row in summary if row[1] != ""]),
        ]

    def _record(self) -> dict[str, Any]:
        return records.of_sensitivity(self)

    def __repr__(self) -> str:
        shown = [pair for _, pair in zip(range(_SHOWN), self.items(), strict=False)]
        rows = [(key.name, *swing[:3], "estimate" * swing.estimated) for key, swing in shown]
        lines = [table(["entry", "at its low", "at its high", "swing", ""], rows)]
        if len(self) > _SHOWN:
            lines.append(f"The first {_SHOWN} of {len(self)} entries; to_frame() has them all.")
        if estimates := sum(swing.estimated for swing in self.values()):
            lines.append(f"{estimates} of them are estimated from shadow prices, and not solved.")
        if any(math.isinf(swing.low) or math.isinf(swing.high) for swing in self.values()):
            lines.append("An infinite optimum means that the end leaves no plan, or no limit.")
        return "\n".join([*lines, self.message]).rstrip()
