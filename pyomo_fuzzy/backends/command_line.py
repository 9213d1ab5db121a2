"""What GLPK and CBC share: a program that reads an LP file and writes a solution file.

They are run here and not through Pyomo, whose interfaces keep their temporary files in one stack
for the whole process, and so fail in threads. Those also drop the bound of a search that stopped.
"""

from __future__ import annotations

import math
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, sums
from pyomo_fuzzy.backends.options import failed_under, is_flag, stopped_by
from pyomo_fuzzy.backends.protocol import Answer, LpStatus, under_any_settings
from pyomo_fuzzy.errors import FuzzyError, SolverError
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import EARLY, Deadline, in_force
from pyomo_fuzzy.runtime.processes import Ended, how_it_ended, run_program

_NO_ROOM = 2**16  # bytes, with fewer of which a folder counts as full
_OTHER_FOLDER = "Free some space there, or name another folder in the variable TMPDIR."


class CommandLine(ABC):
    """A backend over a solver's executable. Each LP gets a folder of its own."""

    name: str
    precision = 1e-9

    def __init__(self, executable: str, options: Mapping[str, Any]) -> None:
        self.executable, self.options = executable, dict(options)

    @abstractmethod
    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        """What makes the program solve `folder`/model.lp and write its answer beside that."""

    @abstractmethod
    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """The answer in the file's own rows and columns. Any early stop is `STOPPED`.

        Raises OSError, ValueError or IndexError if the program has left no whole solution.
        """

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        deadline = in_force().within(seconds)
        text, rows = as_text(lp)
        try:
            with tempfile.TemporaryDirectory(prefix="pyomo_fuzzy_") as name:
                Path(name, "model.lp").write_text(text, encoding="ascii")
                answer = under_any_settings(
                    lambda own: self._solved(lp, Path(name), deadline, own), attempt
                )
        except OSError as error:
            raise SolverError(
                f"The LP for {self.name} could not be written to the temporary folder "
                f"{tempfile.tempdir or ''}: {error.strerror}. {_OTHER_FOLDER}"
            ) from error
        if answer.status is LpStatus.STOPPED:
            if deadline.seconds_left < EARLY:
                answer = replace(answer, status=LpStatus.OUT_OF_TIME)
            else:
                answer = replace(answer, reason=stopped_by(self.name, self.options))
        return _in_own_rows(answer, lp, rows)

    def _solved(self, lp: LinearProgram, folder: Path, deadline: Deadline, attempt: int) -> Answer:
        if (seconds := deadline.seconds_left) <= 0:
            return Answer(LpStatus.OUT_OF_TIME)
        for earlier in set(folder.iterdir()) - {folder / "model.lp"}:
            with suppress(OSError):
                earlier.unlink()
        command = [self.executable, *self.arguments(lp, folder, seconds, attempt)]
        try:
            ended = run_program(command, deadline)
        except OSError as error:
            raise SolverError(f"{self.name} could not be run: {error}") from error
        if ended is None:
            return Answer(LpStatus.OUT_OF_TIME)
        try:
            return self.answer(lp, folder, ended.log)
        except FuzzyError:
            raise
        except (OSError, ValueError, IndexError):
            if ended.has_crashed:  # as CBC does on some MILPs that have no plan
                return Answer(LpStatus.NO_OPTIMUM, reason=self._failure(ended, folder))
            raise SolverError(self._failure(ended, folder)) from None

    def _failure(self, ended: Ended, folder: Path) -> str:
        written = any(path.name != "model.lp" for path in folder.iterdir())
        left = "left half a solution file" if written else "left no solution file"
        what = f"{how_it_ended(ended.code)}. It {left}" if ended.code else left
        sentences = [f"The solver {self.name} ({self.executable}) {what}."]
        if shutil.disk_usage(folder).free < _NO_ROOM:
            sentences += [f"The temporary folder {folder.parent} is full.", _OTHER_FOLDER]
        if self.options:
            sentences.append(failed_under(self.name, self.options))
        if log := ended.log.strip():
            sentences.append(f"Its log ends:\n{log[-1000:]}")
        return " ".join(sentences)


def as_flags(options: Mapping[str, Any], dash: str) -> list[str]:
    """Options as words of a command. One with no value is a flag."""
    words = []
    for name, value in options.items():
        words.append(dash + str(name).lstrip("-"))
        if not is_flag(value):
            words.append(str(value))
    return words


def as_text(lp: LinearProgram) -> tuple[str, Ints]:
    """The LP in CPLEX's format, and the row of `lp` that each row of the file stands for.

    The format has no ranges, so a range is two rows. A last column, fixed at 1, carries the
    constant and stands in empty rows, and a last row holds it. The objective names every column,
    which fixes their order.
    """
    n, matrix = len(lp.cost), lp.matrix
    costs = enumerate([*lp.cost.tolist(), float(lp.constant)])
    lines = ["minimize", "cost:", *(f"{cost:+.17g} x{j}" for j, cost in costs), "subject to"]
    entries = zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    terms = [f"{value:+.17g} x{j}" for value, j in entries]
    starts, rows = matrix.indptr.tolist(), list[int]()
    for i, (low, high) in enumerate(zip(lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True)):
        body = terms[starts[i] : starts[i + 1]] or [f"+0 x{n}"]
        for relation, limit in [("=", low)] if low == high else [(">=", low), ("<=", high)]:
            if math.isfinite(limit):
                lines += [f"r{len(rows)}:", *body, f"{relation} {limit:.17g}"]
                rows.append(i)
    lines += [f"r{len(rows)}: +1 x{n} >= 0", "bounds"]
    bounds = zip([*lp.lower.tolist(), 1.0], [*lp.upper.tolist(), 1.0], strict=True)
    lines += [f"{low:+.17g} <= x{j} <= {high:+.17g}" for j, (low, high) in enumerate(bounds)]
    if lp.integer.any():
        lines += ["general", *(f"x{j}" for j in np.flatnonzero(lp.integer))]
    return "\n".join([*lines, "end", ""]), np.array(rows, int)


def _in_own_rows(answer: Answer, lp: LinearProgram, rows: Ints) -> Answer:
    m, n = lp.matrix.shape

    def gathered(values: Floats) -> Floats:
        return sums(rows, values[: len(rows)], m)

    x, duals, basic = answer.x, answer.duals, answer.basic
    if basic is not None:  # a range is basic if both of its rows are
        basic = np.append(basic[:n], gathered((~basic[n + 1 :]).astype(float)) == 0)
    return replace(
        answer,
        x=None if x is None else np.clip(x[:n], lp.lower, lp.upper),
        duals=None if duals is None else gathered(duals),
        basic=basic,
    )


def logged_bound(figures: list[str], digits: int) -> float:
    """The last bound of a log, less what printing it to so many digits may have added."""
    bound = float(figures[-1]) if figures else -math.inf
    return bound - abs(bound) * 10.0 ** (1 - digits) if abs(bound) < 1e40 else -math.inf
