"""What the solving methods may ask of a solver, and the answers that they get."""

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
    """A solver's answer to one LP with m rows and n columns.

    Attributes:
        x: The solution, or after an early stop the best one so far, shape (n,).
        bound: The solver's lower bound on the objective, constant included.
        duals: d(objective)/d(limit) of each row, shape (m,), if the solver gives them.
        basic: Which columns and then rows are basic, shape (n + m,), if the solver says.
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
        """Whether a limit ended the solve: the deadline, or one among the user's options."""
        return self.status in (LpStatus.OUT_OF_TIME, LpStatus.STOPPED)


@dataclass(frozen=True, eq=False)
class NativeAnswer:
    """A solver's answer to a whole program, which may be nonlinear.

    Attributes:
        x: Its best point, if it has one.
        bound: Its lower bound on the minimum, or −inf.
        proves: Whether the solver is a global one, whose `bound` and infeasibility count.
        termination: The solver's word for how it ended.
        has_converged: Whether a global solver says that `x` is optimal.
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
    """A solver that takes a whole program, for `method="native"`."""

    def solve_native(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        """Minimise the objective from the point `start`, to the relative gap `tolerance`.

        A `strict` solve tightens the solver's feasibility tolerance.
        """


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
    """Return `solve(attempt)`. If that raises `SolverError`, try the next two attempts.

    Each attempt number stands for other settings of the solver.
    """
    for number in (attempt, attempt + 1):
        with suppress(SolverError):
            return solve(number)
    return solve(attempt + 2)
