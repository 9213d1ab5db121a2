"""All that the methods may ask of an LP solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, runtime_checkable

from pyomo_fuzzy.arrays import Floats, Mask
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram


class LpStatus(Enum):
    """What a solver said. Only the caller's own checks turn it into a status."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    NO_OPTIMUM = auto()  # unbounded, infeasible or failed; some solvers do not say which
    OUT_OF_TIME = auto()  # the seconds that it was given
    STOPPED = auto()  # by a limit among the user's options


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's answer to one LP.

    Attributes:
        x: The solution, or after an early stop the best one found.
        bound: The solver's lower bound on the objective, constant included.
        duals: d(objective)/d(limit) of each row, if the solver gives them.
        basic: Which columns and then rows are basic, if the solver says.
        reason: Why it `STOPPED`, or that it has crashed, as a sentence for the user.
    """

    status: LpStatus
    x: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None
    basic: Mask | None = None
    reason: str = ""

    @property
    def cut_short(self) -> bool:
        return self.status in (LpStatus.OUT_OF_TIME, LpStatus.STOPPED)


@dataclass(frozen=True, eq=False)
class NativeAnswer:
    """A solver's answer to a whole program.

    Attributes:
        proves: Whether the solver is a global one, whose `bound` and infeasibility count.
        ending: The solver's own word for how it ended.
    """

    x: Floats | None
    bound: float
    proves: bool
    termination: str
    infeasible: bool = False
    unbounded: bool = False
    has_converged: bool = False


@runtime_checkable
class NativeBackend(Protocol):
    def solve_whole(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        """Minimise the objective, whatever its class. A `strict` solve keeps the rows closely."""


class Backend(Protocol):
    """An LP and MILP solver.

    Attributes:
        name: For reports.
        precision: The relative error to expect in the numbers that it returns.
    """

    name: str
    precision: float

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Solve `lp`. An `attempt` above 0 asks for other settings, after a doubtful answer.

        Raises `SolverError` if the solver cannot be run or is killed, and never for a hard LP.
        """


def under_any_settings(solve: Callable[[int], Answer], attempt: int) -> Answer:
    """The answer of this `attempt`; or if the solver fails under its settings, of the next two."""
    for number in (attempt, attempt + 1):
        with suppress(SolverError):
            return solve(number)
    return solve(attempt + 2)
