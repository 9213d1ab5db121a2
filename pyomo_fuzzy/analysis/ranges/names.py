"""The ends of a range in the user's own sense and names."""

from __future__ import annotations

import math
from typing import Any

from pyomo_fuzzy.analysis.ranges.attained import Scenario
from pyomo_fuzzy.analysis.ranges.extremes import End
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.results.optimal_value import ValueCut


class Names:
    """Several cuts may share a scenario, which is named only once."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._named: dict[Scenario, tuple[Any, Any]] = {}

    def plan_and_data(self, scenario: Scenario | None) -> tuple[Any, Any]:
        """By variable and by entry; None where there is none."""
        if scenario is None:
            return None, None
        if scenario not in self._named:
            reading = self._reading
            pairs = zip(reading.symbols.entries, (scenario.data + 0.0).tolist(), strict=False)
            own = ((key, value) for key, value in pairs if key is not None and reading.is_own(key))
            plan = None if scenario.x is None else reading.by_variable(scenario.x)
            self._named[scenario] = plan, ByComponent(own, reading.model)
        return self._named[scenario]

    def value_cut(self, alpha: float, best: End, worst: End) -> ValueCut:
        sense = self._reading.program.senses[0]
        ends = (best, worst)[::sense]
        doubts = dict.fromkeys(self._reading.explain(end.doubt) for end in ends if end.doubt)
        low, high = (float(sense * end.bound) + 0.0 for end in ends)
        least, most = (sense * e.scenario.value + 0.0 if e.scenario else math.nan for e in ends)
        plans, data = zip(*(self.plan_and_data(end.scenario) for end in ends), strict=True)
        figures = (float(least), float(most), data[0], data[1], sense)
        reason = " ".join(doubts)
        return ValueCut(alpha, low, high, plans[0], plans[1], not reason, reason, *figures)
