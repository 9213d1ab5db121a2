"""GLPK, by its program `glpsol`."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import refill
from pyomo_fuzzy.backends.command_line import CommandLine, as_flags, logged_bound
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.programs.linear import LinearProgram

ATTEMPTS: list[dict[str, Any]] = [
    {"nopresol": "", "noscale": "", "dual": ""},
    {"nopresol": "", "nointopt": ""},
    {},
]
_MAGNIFIED = 128.0
_EXACT = 200  # columns up to which the exact simplex is quick
_BAD_OPTION = re.compile(r"^(Invalid .*|No .* specified|Only one input .*)$", re.MULTILINE)
_INFEASIBLE = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
_STOPPED = re.compile(r"LIMIT EXCEEDED|TOLERANCE REACHED")
_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S*)", re.MULTILINE)


class Glpk(CommandLine):
    name = "glpk"

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """glpsol has no option for its tolerance of 1e-7, so a fine LP is magnified instead."""
        if not lp.fine:
            return super().solve(lp, seconds, attempt)
        columns = np.where(lp.integer, 1.0, _MAGNIFIED)
        factors = _MAGNIFIED / columns
        larger = replace(
            lp,
            cost=factors * lp.cost,
            constant=_MAGNIFIED * lp.constant,
            matrix=refill(lp.matrix, lp.matrix.data * factors[lp.matrix.indices]),
            row_lower=_MAGNIFIED * lp.row_lower,
            row_upper=_MAGNIFIED * lp.row_upper,
            lower=columns * lp.lower,
            upper=columns * lp.upper,
        )
        answer = super().solve(larger, seconds, attempt)
        x = None if answer.x is None else answer.x / columns
        return replace(answer, x=x, bound=answer.bound / _MAGNIFIED)

    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        options = ATTEMPTS[attempt % 3]
        if attempt % 3 == 2 and not lp.integer.any() and len(lp.cost) <= _EXACT:
            options = {"exact": ""}  # rational arithmetic sees a cost however small
        options = options | self.options | ({"mipgap": lp.relative_gap} if lp.relative_gap else {})
        try:
            seconds = min(seconds, float(options.pop("tmlim", math.inf)))
        except (TypeError, ValueError):
            raise OptionError("solver_options: tmlim must be a number of seconds.") from None
        if math.isfinite(seconds):
            options["tmlim"] = max(1, round(min(seconds, 1e6)))  # it takes whole seconds
        files = ["--lp", str(folder / "model.lp"), "--write", str(folder / "solution")]
        return [*as_flags(options, "--"), *files]

    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """Read GLPK's own format: a line "s kind rows columns status… value", then one for each
        row ("i") and column ("j"), which ends in its value and, for an LP, its multiplier.
        """
        if self.options and (complaint := _BAD_OPTION.search(log)):
            raise OptionError(f"solver_options: GLPK says: {complaint[0]}")
        lines = [line.split() for line in (folder / "solution").read_text().splitlines()]
        if lines[-1] != ["e", "o", "f"]:
            raise ValueError("The file has no end.")
        ((_, kind, _, _, *status, value),) = (line for line in lines if line[:1] == ["s"])
        rows, columns = ([line[2:] for line in lines if line[:1] == [mark]] for mark in "ij")
        x = np.array([column[kind == "bas"] for column in columns], float)
        if status == ["o"] and kind == "mip":
            # GLPK rounds the integers but not the value, by which it has pruned its tree.
            return Answer(LpStatus.OPTIMAL, x, min(float(value), lp.cost @ x[:-1] + lp.constant))
        if status in (["f", "f"], ["o"]):
            duals = np.array([row[-1] for row in rows], float)
            basic = np.array([line[0] == "b" for line in columns + rows]) if kind == "bas" else None
            return Answer(LpStatus.OPTIMAL, x, float(value), duals, basic)
        if _STOPPED.search(log):
            bound = logged_bound(_BOUND.findall(log), digits=10)
            if lp.relative_gap and "TOLERANCE REACHED" in log:
                left = lp.relative_gap * abs(float(value))
                return Answer(LpStatus.OPTIMAL, x, max(bound, float(value) - left))
            return Answer(LpStatus.STOPPED, x if status[0] == "f" else None, bound)
        return Answer(LpStatus.INFEASIBLE if _INFEASIBLE.search(log) else LpStatus.NO_OPTIMUM)
