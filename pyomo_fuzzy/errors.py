"""Every error that the library raises on purpose."""

from __future__ import annotations

from collections.abc import Sequence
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
