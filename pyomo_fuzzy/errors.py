"""Every error that the library raises on purpose.

The one way in which code that works on arrays declines a program.

Libraries that only some features need, imported when first used.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any


def first_names(things: Sequence[Any], most: int = 8) -> str:
    """Components or names for a message, as in "a, b and 3 more"."""
    names = ", ".join(getattr(thing, "name", thing) for thing in things[:most])
    return f"{names} and {len(things) - most} more" if len(things) > most else names


class FuzzyError(Exception):
    """Base class of the library's errors.

    Attributes:
        result: The `Result` of the run if it got far enough to have one, else None.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class FuzzyDataError(FuzzyError, ValueError):
    """A value is missing or is not a fuzzy number, or an operation on numbers is undefined."""


class OptionError(FuzzyError, ValueError):
    """An option is unknown or has a value that makes no sense."""


class ModelError(FuzzyError, ValueError):
    """The model is incomplete, or uses a fuzzy parameter where it has no meaning."""


class UnsupportedModelError(ModelError):
    """The model is sound, but of a class that the chosen method cannot solve with a proof."""


class FuzzyEvaluationError(FuzzyError):
    """Something asked a fuzzy parameter for a single number.

    It is neither a ValueError nor a TypeError, because Pyomo swallows those in places.
    """


class MissingDependencyError(FuzzyError, ImportError):
    """A feature needs an optional library that is not installed."""


class SolverError(FuzzyError):
    """A solver is not installed, could not be run, or died."""


class InfeasibleError(FuzzyError):
    """No plan satisfies the constraints."""


class UnboundedError(FuzzyError):
    """The objective improves without end along a feasible ray."""


class CyclingError(FuzzyError):
    """The paper's loop came back to an earlier point."""


class LimitError(FuzzyError):
    """The run stopped before it could prove its best point optimal."""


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
        super().__init__(reason, origin, term, columns, entries)
        self.reason, self.origin, self.term = reason, origin, term
        self.columns, self.entries = columns, entries

    @classmethod
    def plain(cls, sentence: str) -> Unsupported:
        """One whose reason has no fields."""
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
