"""GLPK and CBC, each run as a program that reads an LP file and writes a solution file.

They are run here and not through Pyomo, whose interfaces keep their temporary files in one stack
for the whole process, and so fail in threads. Those also drop the bound of a search that stopped.
"""

import math
import re
import shutil
import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Ints, sums
from pyomo_fuzzy.backends.guards import failed_under, is_flag, plain_name, stopped_by
from pyomo_fuzzy.backends.protocol import Answer, LpStatus, under_any_settings
from pyomo_fuzzy.errors import FuzzyError, OptionError, SolverError
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import EARLY, Deadline, in_force
from pyomo_fuzzy.runtime.worker import Ended, how_it_ended, run_program

_LEAST_SPACE = 2**16  # bytes, with fewer of which a folder counts as full
_OTHER_FOLDER = "Free some space there, or name another folder in the variable TMPDIR."


class CommandLine(ABC):
    """A backend over a solver's executable. Each LP gets a new temporary folder."""

    name: str
    precision = 1e-9

    def __init__(self, executable: str, options: Mapping[str, Any]) -> None:
        self.executable, self.options = executable, dict(options)

    @abstractmethod
    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        """Return the arguments that make the program solve `folder`/model.lp.

        It is to write its solution in `folder` too, within `seconds`, under the settings of
        `attempt`.
        """

    @abstractmethod
    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """Read the solution in `folder`, in the rows and columns of the LP file.

        `log` is what the program printed. Any early stop is `STOPPED`. Raises OSError, ValueError
        or IndexError if the program has left no whole solution.
        """

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Write `lp` to a file, run the program, and return its answer in the rows of `lp`.

        `seconds` is the time allowed, and `attempt` selects the solver's settings; the next ones
        are tried if it fails. A stop near the deadline counts as out of time, and any other is put
        down to the user's options.
        """
        deadline = in_force().within(seconds)
        text, rows = _as_text(lp)
        try:
            with tempfile.TemporaryDirectory(prefix="pyomo_fuzzy_") as name:
                Path(name, "model.lp").write_text(text, encoding="ascii")
                answer = under_any_settings(
                    lambda number: self._solved(lp, Path(name), deadline, number), attempt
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
        return _in_lp_rows(answer, lp, rows)

    def _solved(self, lp: LinearProgram, folder: Path, deadline: Deadline, attempt: int) -> Answer:
        """Run the program once on `folder`/model.lp, and read its answer.

        That file holds `lp`, and `attempt` selects the solver's settings. A crash gives
        `NO_OPTIMUM`, and any other run that leaves no solution raises `SolverError`.
        """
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
            if ended.has_crashed:  # as CBC does on some MILPs that are infeasible
                return Answer(LpStatus.NO_OPTIMUM, reason=self._failure(ended, folder))
            raise SolverError(self._failure(ended, folder)) from None

    def _failure(self, ended: Ended, folder: Path) -> str:
        """Return the message for a run that left no whole solution, with its likely causes.

        `ended` has the program's exit code and log, and `folder` is where it was to write.
        """
        written = any(path.name != "model.lp" for path in folder.iterdir())
        left = "left half a solution file" if written else "left no solution file"
        what = f"{how_it_ended(ended.code)}. It {left}" if ended.code else left
        sentences = [f"The solver {self.name} ({self.executable}) {what}."]
        if shutil.disk_usage(folder).free < _LEAST_SPACE:
            sentences += [f"The temporary folder {folder.parent} is full.", _OTHER_FOLDER]
        if self.options:
            sentences.append(failed_under(self.name, self.options))
        if log := ended.log.strip():
            sentences.append(f"Its log ends:\n{log[-1000:]}")
        return " ".join(sentences)


def _as_flags(options: Mapping[str, Any], dash: str) -> list[str]:
    """Return options as words of a command, each name after `dash`. A flag has no value."""
    words = []
    for name, value in options.items():
        words.append(dash + str(name).lstrip("-"))
        if not is_flag(value):
            words.append(str(value))
    return words


def _as_seconds(name: str, value: Any) -> float:
    """Return the user's time limit, given as the option `name`, as a float."""
    try:
        return float(value)
    except (TypeError, ValueError):
        raise OptionError(f"solver_options: {name} must be a number of seconds.") from None


def _as_text(lp: LinearProgram) -> tuple[str, Ints]:
    """Return the LP in CPLEX's format, and the row of `lp` that each row of the file stands for.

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


def _in_lp_rows(answer: Answer, lp: LinearProgram, rows: Ints) -> Answer:
    """Convert an answer from the rows and columns of the LP file to those of `lp`.

    Row k of the file stands for row rows[k] of `lp`. The file's last row and column are dropped.
    """
    m, n = lp.matrix.shape

    x, duals, basic = answer.x, answer.duals, answer.basic
    if basic is not None:  # a range is basic if both of its rows are
        basic = np.append(basic[:n], sums(rows, ~basic[n + 1 :][: len(rows)], m) == 0)
    return replace(
        answer,
        x=None if x is None else np.clip(x[:n], lp.lower, lp.upper),
        duals=None if duals is None else sums(rows, duals[: len(rows)], m),
        basic=basic,
    )


def _logged_bound(figures: list[str], digits: int) -> float:
    """Return the last of the bounds that a log printed to so many `digits`; −inf if none.

    It is lowered by what that rounding may have added.
    """
    bound = float(figures[-1]) if figures else -math.inf
    return bound - abs(bound) * 10.0 ** (1 - digits) if abs(bound) < 1e40 else -math.inf


_GLPK_ATTEMPTS: list[dict[str, Any]] = [
    {"nopresol": "", "noscale": "", "dual": ""},
    {"nopresol": "", "nointopt": ""},
    {},
]
_MAGNIFIED = 128.0  # the factor on a `fine` LP, which brings glpsol's tolerance below 1e-9
_EXACT = 200  # columns up to which the exact simplex is quick
_GLPK_COMPLAINT = re.compile(r"^(Invalid .*|No .* specified|Only one input .*)$", re.MULTILINE)
_GLPK_INFEASIBLE = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
_GLPK_STOPPED = re.compile(r"LIMIT EXCEEDED|TOLERANCE REACHED")
_GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S*)", re.MULTILINE)


class Glpk(CommandLine):
    """GLPK, by its program `glpsol`."""

    name = "glpk"

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Solve `lp` within `seconds`, under the settings of `attempt`.

        glpsol has no option for its tolerance of 1e-7. So if smaller violations matter (`lp.fine`),
        the rows, the continuous variables and the objective are multiplied by `_MAGNIFIED`, and the
        answer is scaled back.
        """
        if not lp.fine:
            return super().solve(lp, seconds, attempt)
        units = np.where(lp.integer, 1.0, 1 / _MAGNIFIED)
        larger = lp.rescaled(units, np.full(len(lp.row_lower), _MAGNIFIED), _MAGNIFIED)
        answer = super().solve(replace(larger, relative_gap=lp.relative_gap), seconds, attempt)
        x = None if answer.x is None else answer.x * units
        return replace(answer, x=x, bound=answer.bound / _MAGNIFIED)

    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        """Return glpsol's arguments: the attempt's settings, the user's options and the files.

        The attempts cycle through three sets of settings. The time limit is `seconds`, or the
        user's `tmlim` if that is less. The model and the solution are files in `folder`.
        """
        options = _GLPK_ATTEMPTS[attempt % 3]
        if attempt % 3 == 2 and not lp.integer.any() and len(lp.cost) <= _EXACT:
            options = {"exact": ""}  # rational arithmetic sees a cost however small
        options = options | self.options | ({"mipgap": lp.relative_gap} if lp.relative_gap else {})
        seconds = min(seconds, _as_seconds("tmlim", options.pop("tmlim", math.inf)))
        if math.isfinite(seconds):
            options["tmlim"] = max(1, round(min(seconds, 1e6)))  # it takes whole seconds
        files = ["--lp", str(folder / "model.lp"), "--write", str(folder / "solution")]
        return [*_as_flags(options, "--"), *files]

    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """Read glpsol's solution file, and its `log` for why it ended if not at an optimum.

        The file has a line "s kind rows columns status… value", then one for each row ("i") and
        column ("j"), which ends in its value and, for an LP, its multiplier.
        """
        if self.options and (complaint := _GLPK_COMPLAINT.search(log)):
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
        if _GLPK_STOPPED.search(log):
            bound = _logged_bound(_GLPK_BOUND.findall(log), digits=10)
            if lp.relative_gap and "TOLERANCE REACHED" in log:
                gap = lp.relative_gap * abs(float(value))
                return Answer(LpStatus.OPTIMAL, x, max(bound, float(value) - gap))
            return Answer(LpStatus.STOPPED, x if status[0] == "f" else None, bound)
        return Answer(LpStatus.INFEASIBLE if _GLPK_INFEASIBLE.search(log) else LpStatus.NO_OPTIMUM)


# CBC's own cutoff increment of 1e-5 would skip better points, and its integer preprocessing can
# cut off the optimum.
_CBC_ALWAYS = {
    "ratio": 0,
    "allowableGap": 1e-9,
    "increment": 1e-8,
    "integerT": 1e-9,
    "preprocess": "off",
}
_CBC_ATTEMPTS: list[dict[str, Any]] = [
    {**_CBC_ALWAYS, "primalT": 1e-9, "dualT": 1e-9, "cuts": "off", "heuristics": "off"},
    {**_CBC_ALWAYS, "presolve": "off", "cuts": "off"},
    {**_CBC_ALWAYS, "scaling": "off"},
]
_CBC_COMPLAINT = re.compile(
    r"(?:No|Short|Multiple) match(?:es)? for \S+|<Possible options for .*"
    r"|\S+ (?:was provided|is illegal) for .*"
)
_CBC_BOUND = re.compile(r"Partial search - best objective \S+ \(best possible (\S+)\)")


class Cbc(CommandLine):
    """CBC, by its program `cbc`."""

    name = "cbc"

    def __init__(self, executable: str, options: Mapping[str, Any]) -> None:
        # The log is never shown, and the bound of a stopped search is read from it.
        passed = {k: v for k, v in options.items() if not plain_name(k).startswith("log")}
        super().__init__(executable, passed)
        self._has_warned = False

    def arguments(self, lp: LinearProgram, folder: Path, seconds: float, attempt: int) -> list[str]:
        """Return cbc's arguments: the attempt's settings, the user's options and the files.

        The attempts cycle through three sets of settings. The gaps come from `lp`, and the time
        limit is `seconds`, or the user's if that is less. The model and the solution are files in
        `folder`.
        """
        options = _CBC_ATTEMPTS[attempt % 3] | self.options
        options["allowableGap"] = max(lp.gap, options["allowableGap"])
        # CBC measures it by the bound, if that is larger than the value.
        options["ratio"] = lp.relative_gap / (1 + lp.relative_gap)
        for name in [name for name in options if plain_name(name).startswith("sec")]:
            seconds = min(seconds, _as_seconds(name, options.pop(name)))
        if math.isfinite(seconds):
            options |= {"timeMode": "elapsed", "seconds": seconds}
        return [
            *("-import", str(folder / "model.lp"), *_as_flags(options, "-"), "-solve"),
            *("-solution", str(folder / "status"), "-saveSolution", str(folder / "solution")),
        ]

    def answer(self, lp: LinearProgram, folder: Path, log: str) -> Answer:
        """Read CBC's two solution files, and its `log` for the bound of a stopped search.

        The status is the first line of the text file. The figures come from the binary one, which
        has all their digits: two counts, the value, and then the rows' values, their multipliers,
        the columns' values and their reduced costs.
        """
        if self.options and not self._has_warned and (complaints := _CBC_COMPLAINT.findall(log)):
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
        m, n = np.frombuffer(saved, np.intc, 2)
        figures = np.frombuffer(saved, float, offset=16)
        if len(figures) != 2 * (m + n) or n != len(lp.cost) + 1:
            raise ValueError("The solution is cut short.")
        duals, x = figures[m : 2 * m], figures[2 * m : 2 * m + n]
        value, discrete = float(lp.cost @ x[:-1] + lp.constant), lp.integer.any()
        if status.startswith("optimal"):
            # "Optimal (within gap tolerance)"
            gap = max(lp.gap, lp.relative_gap * abs(value)) if "gap" in status else 0.0
            return Answer(LpStatus.OPTIMAL, x, value - gap, None if discrete else duals)
        has_point = discrete and "no integer solution" not in status
        bound = _logged_bound(_CBC_BOUND.findall(log), digits=8)
        return Answer(LpStatus.STOPPED, x if has_point else None, bound)


ATTEMPTS = {"glpk": _GLPK_ATTEMPTS, "cbc": _CBC_ATTEMPTS}
"""The settings of each attempt, by solver. Pyomo's interfaces to these two get them too."""
