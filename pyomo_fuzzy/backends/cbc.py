"""CBC, by its program `cbc`."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.backends.command_line import CommandLine, as_flags, logged_bound
from pyomo_fuzzy.backends.options import plain_name
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.programs.linear import LinearProgram

# CBC's own cutoff increment of 1e-5 would skip better points, and its integer preprocessing can
# cut off the optimum.
_ALWAYS = {
    "ratio": 0,
    "allowableGap": 1e-9,
    "increment": 1e-8,
    "integerT": 1e-9,
    "preprocess": "off",
}
ATTEMPTS: list[dict[str, Any]] = [
    {**_ALWAYS, "primalT": 1e-9, "dualT": 1e-9, "cuts": "off", "heuristics": "off"},
    {**_ALWAYS, "presolve": "off", "cuts": "off"},
    {**_ALWAYS, "scaling": "off"},
]
_COMPLAINT = re.compile(
    r"(?:No|Short|Multiple) match(?:es)? for \S+|<Possible options for .*"
    r"|\S+ (?:was provided|is illegal) for .*"
)
_BOUND = re.compile(r"Partial search - best objective \S+ \(best possible (\S+)\)")


class Cbc(CommandLine):
    name = "cbc"

    def __init__(self, executable: str, options: Mapping[str, Any]) -> None:
        # The log is never shown, and the bound of a stopped search is read from it.
        passed = {k: v for k, v in options.items() if not plain_name(k).startswith("log")}
        super().__init__(executable, passed)
        self._has_warned = False

    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        options = ATTEMPTS[attempt % 3] | self.options
        options["allowableGap"] = max(lp.gap, options["allowableGap"])
        # CBC measures it by the bound, if that is larger than the value.
        options["ratio"] = lp.relative_gap / (1 + lp.relative_gap)
        for name in [name for name in options if plain_name(name).startswith("sec")]:
            try:
                seconds = min(seconds, float(options.pop(name)))
            except (TypeError, ValueError):
                raise OptionError(f"solver_options: {name} must be a number of seconds.") from None
        if math.isfinite(seconds):
            options |= {"timeMode": "elapsed", "seconds": seconds}
        return [
            *("-import", str(folder / "model.lp"), *as_flags(options, "-"), "-solve"),
            *("-solution", str(folder / "status"), "-saveSolution", str(folder / "solution")),
        ]

    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """The status is the first line of the text file. The figures come from the binary one,
        which has all their digits: two counts, the value, and then the rows' values, their
        multipliers, the columns' values and their reduced costs.
        """
        if self.options and not self._has_warned and (complaints := _COMPLAINT.findall(log)):
            self._has_warned = True
            warnings.warn(f"solver_options: CBC says: {'; '.join(complaints)}", stacklevel=2)
        with open(folder / "status") as file:
            status = file.readline().lower()
        if not status.endswith("\n"):
            raise ValueError("The status is cut short.")
        if "infeasible" in status:
            return Answer(LpStatus.INFEASIBLE)
        if not status.startswith(("optimal", "stopped")) or "difficulties" in status:
            return Answer(LpStatus.NO_OPTIMUM)
        saved = (folder / "solution").read_bytes()
        (m, n), figures = np.frombuffer(saved, np.intc, 2), np.frombuffer(saved, float, offset=16)
        if len(figures) != 2 * (m + n) or n != len(lp.cost) + 1:
            raise ValueError("The solution is cut short.")
        duals, x = figures[m : 2 * m], figures[2 * m : 2 * m + n]
        value, discrete = float(lp.cost @ x[:-1] + lp.constant), lp.integer.any()
        if status.startswith("optimal"):
            # "Optimal (within gap tolerance)"
            left = max(lp.gap, lp.relative_gap * abs(value)) if "gap" in status else 0.0
            return Answer(LpStatus.OPTIMAL, x, value - left, None if discrete else duals)
        found = discrete and "no integer solution" not in status
        bound = logged_bound(_BOUND.findall(log), digits=8)
        return Answer(LpStatus.STOPPED, x if found else None, bound)
