"""What GLPK and CBC share: a program that reads an LP file and writes a solution file.

They are run here and not through Pyomo, whose interfaces keep their temporary files in one stack
for the whole process, and so fail in threads. Those also drop the bound of a search that stopped.
"""

from __future__ import annotations

import math
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.backends.options import stopped_by
from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.errors import FuzzyError, SolverError
from pyomo_fuzzy.programs.arrays import Floats, Ints, sums
from pyomo_fuzzy.programs.linear import LinearProgram

_GRACE = 1.5  # seconds past its limit, in which a program may still write its best plan
_EARLY = 1.0  # seconds before the limit at which a program's own coarse clock may stop it
_LAST_ATTEMPT = 2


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
        """The answer in the file's own rows and columns. Any early stop is `STOPPED`."""

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        deadline = time.monotonic() + seconds
        text, rows = as_text(lp)
        with tempfile.TemporaryDirectory(prefix="pyomo_fuzzy_") as name:
            folder = Path(name)
            (folder / "model.lp").write_text(text, encoding="ascii")
            if (seconds := deadline - time.monotonic()) <= 0:
                return Answer(Verdict.OUT_OF_TIME)
            ended = self._run(self.arguments(lp, folder, seconds, attempt), seconds)
            if ended is None:
                return Answer(Verdict.OUT_OF_TIME)
            try:
                answer = self.answer(lp, folder, ended.stdout)
            except FuzzyError:
                raise
            except (OSError, ValueError, IndexError) as error:  # it left no whole solution
                if attempt < _LAST_ATTEMPT or ended.returncode < 0:  # a crash is this LP's alone
                    return Answer(Verdict.NO_OPTIMUM)
                raise SolverError(f"{self.name} failed:\n{ended.stdout[-2000:]}") from error
        if answer.verdict is Verdict.STOPPED:
            if deadline - time.monotonic() < _EARLY:
                answer = replace(answer, verdict=Verdict.OUT_OF_TIME)
            else:
                answer = replace(answer, reason=stopped_by(self.name, self.options))
        return _in_own_rows(answer, lp, rows)

    def _run(self, arguments: list[str], seconds: float) -> subprocess.CompletedProcess[str] | None:
        try:
            return subprocess.run(
                [self.executable, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=seconds + _GRACE if math.isfinite(seconds) else None,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return None
        except OSError as error:
            raise SolverError(f"{self.name} could not be run: {error}") from error


def as_flags(options: Mapping[str, Any], dash: str) -> list[str]:
    """Options as words of a command. One with no value is a flag."""
    words = []
    for name, value in options.items():
        words.append(dash + str(name).lstrip("-"))
        if value is not None and value is not True and str(value).strip():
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
