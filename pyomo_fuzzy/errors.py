"""The errors that the library raises on purpose, and two helpers that word them.

The public ones derive from `FuzzyError`. `Unsupported` is internal: it is how code that works on
arrays declines a program.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any


def first_names(things: Sequence[Any], most: int = 8) -> str:
    """List the first `most` components or names for a message, as in "a, b and 3 more"."""
    names = ", ".join(getattr(thing, "name", thing) for thing in things[:most])
    return f"{names} and {len(things) - most} more" if len(things) > most else names


class FuzzyError(Exception):
    """Base class of the library's errors.

    Args:
        message: What went wrong, and the way out.
        result: The `Result` of the run if it got far enough to have one, else None.

    Attributes:
        result: As given.

    Examples:
        >>> try:
        ...     pf.Triangular(3, 2, 1)
        ... except pf.FuzzyError as error:
        ...     print(type(error).__name__, error.result)
        FuzzyDataError None
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class FuzzyDataError(FuzzyError, ValueError):
    """A value is missing or is not a fuzzy number, or an operation on numbers is undefined.

    Examples:
        >>> 1 / pf.Triangular(-1, 1, 2)
        Traceback (most recent call last):
        pyomo_fuzzy.FuzzyDataError: Cannot divide by a fuzzy number whose support [-1, 2] ...
    """


class OptionError(FuzzyError, ValueError):
    """An option is unknown or has a value that makes no sense.

    Examples:
        >>> pf.Triangular(1, 2, 5).rank("best")
        Traceback (most recent call last):
        pyomo_fuzzy.OptionError: Unknown ranking 'best'. ...
    """


class ModelError(FuzzyError, ValueError):
    """The model is incomplete, or uses a fuzzy parameter where it has no meaning.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> pf.solve(m)
        Traceback (most recent call last):
        pyomo_fuzzy.ModelError: ...objective...
    """


class UnsupportedModelError(ModelError):
    """The model is sound, but of a class that the chosen method cannot solve with a proof.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 9))
        >>> m.cost = pyo.Objective(expr=pyo.floor(m.x))
        >>> pf.solve(m)
        Traceback (most recent call last):
        pyomo_fuzzy.UnsupportedModelError: ...floor...
    """


class FuzzyEvaluationError(FuzzyError):
    """Something asked a fuzzy parameter for a single number.

    It is neither a ValueError nor a TypeError, because Pyomo swallows those in places.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.price = pf.FuzzyParam(initialize=(1, 2, 5))
        >>> float(m.price)
        Traceback (most recent call last):
        pyomo_fuzzy.FuzzyEvaluationError: ...price...
    """


class MissingDependencyError(FuzzyError, ImportError):
    """A feature needs an optional library that is not installed.

    Examples:
        Here matplotlib is hidden, as if it were not installed.

        >>> import sys, unittest.mock
        >>> with unittest.mock.patch.dict(sys.modules, {"matplotlib.pyplot": None}):
        ...     pf.plotting.membership(pf.Triangular(1, 2, 5))
        Traceback (most recent call last):
        pyomo_fuzzy.MissingDependencyError: This needs matplotlib, ...
    """


class SolverError(FuzzyError):
    """A solver is not installed, could not be run, or died.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> pf.solve(m, solver="cbc", executable="no/such/cbc")
        Traceback (most recent call last):
        pyomo_fuzzy.SolverError: The solver 'cbc' was not found at no/such/cbc. ...
    """


class InfeasibleError(FuzzyError):
    """No plan satisfies the constraints.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> m.need = pyo.Constraint(expr=m.x >= 2)
        >>> pf.solve(m)
        Traceback (most recent call last):
        pyomo_fuzzy.InfeasibleError: ...
    """


class UnboundedError(FuzzyError):
    """The objective improves without end along a feasible ray.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> pf.solve(m)
        Traceback (most recent call last):
        pyomo_fuzzy.UnboundedError: ...
    """


class CyclingError(FuzzyError):
    """The paper's loop came back to an earlier point.

    Examples:
        The optimum is no vertex, so the loop jumps between the two bounds.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 3))
        >>> m.cost = pyo.Objective(expr=m.x**2 - 2 * m.x)
        >>> pf.solve(m, method="paper")
        Traceback (most recent call last):
        pyomo_fuzzy.CyclingError: ...
    """


class LimitError(FuzzyError):
    """The run stopped before it could prove its best point optimal.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 3))
        >>> m.cost = pyo.Objective(expr=m.x**2 - 2 * m.x)
        >>> pf.solve(m, method="paper", max_iterations=1)
        Traceback (most recent call last):
        pyomo_fuzzy.LimitError: ...
    """


class Unsupported(Exception):
    """A program that cannot be reduced, or solved with a proof.

    Programs have no names, so `reason` has the fields {place}, {term}, {variables} and {entries}
    for the caller to fill in from `origin` (None is the objective), `term` (a number among the
    nonlinear terms), `columns` and `entries` (the numbers of atoms).
    """

    def __init__(
        self,
        reason: str,
        origin: int | None = None,
        term: int | None = None,
        columns: Sequence[int] = (),
        entries: Sequence[int] = (),
    ) -> None:
        """Keep a message template, and the numbers from which the caller fills in its names.

        Args:
            reason: The message, with any of the fields {place}, {term}, {variables} and {entries}.
            origin: The number of the constraint for {place}; None for the objective.
            term: The place among the nonlinear terms of the one for {term}.
            columns: The columns of the variables for {variables}.
            entries: The atom numbers of the fuzzy parameters for {entries}.
        """
        super().__init__(reason, origin, term, columns, entries)
        self.reason, self.origin, self.term = reason, origin, term
        self.columns, self.entries = columns, entries

    @classmethod
    def plain(cls, sentence: str) -> Unsupported:
        """Return an `Unsupported` whose reason is `sentence` as it stands, with no fields."""
        return cls(sentence.replace("{", "{{").replace("}", "}}"))


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with the package's `extra`, or say how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"This needs {package}, which could not be imported ({error}). Install it with "
            f'`pip install {package}`, or install pyomo_fuzzy with its "{extra}" extra.'
        ) from error
