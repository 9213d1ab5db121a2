"""The one deadline of a call.

Code that has something to show when time is up asks its `Deadline`, and returns that. Code that
has nothing until it is done, such as a reduction, calls `check` between its steps. That raises
only inside `Deadline.enforced`, so whoever enforces a deadline also catches `OutOfTime`.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

NO_LIMIT = 1e9
"""Seconds from which a limit is none."""
GRACE = 1.0
"""Seconds past the deadline in which another process may still hand over its best solution."""
EARLY = 1.0
"""Seconds before the deadline at which a solver's own coarse clock may stop it."""

Item = TypeVar("Item")


class OutOfTime(Exception):
    """The enforced deadline has passed. No public call lets it out."""


def now() -> float:
    """Return the time in seconds on the monotonic clock that all deadlines use."""
    return time.monotonic()


class Deadline:
    """A moment so many `seconds` from now.

    It passes at once, in every process, if someone creates the file whose path is `recall`. That is
    how a job on an executor is called back.
    """

    def __init__(self, seconds: float = math.inf, recall: str = "") -> None:
        """End in `seconds`, or as soon as a file exists at the path `recall`, if one is given."""
        self._at = now() + float(seconds) if seconds < NO_LIMIT else math.inf
        self._recall = recall

    @property
    def seconds_left(self) -> float:
        """The time left, which is negative once past. A recalled deadline is past its grace too.

        It is recalled once a file exists at the path `_recall`.
        """
        if self._recall and os.path.exists(self._recall):
            return -GRACE
        return self._at - now()

    @property
    def has_passed(self) -> bool:
        return self.seconds_left <= 0

    @property
    def is_finite(self) -> bool:
        return self._at < math.inf

    def within(self, seconds: float) -> Deadline:
        """Return this deadline, or one so many seconds from now if that is sooner."""
        return Deadline(min(seconds, self.seconds_left), self._recall)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make `check` raise once this deadline has passed. It may do so at once."""
        token = _ENFORCED.set(self)
        try:
            check()
            yield
        finally:
            _ENFORCED.reset(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return _at_wall_time, (time.time() + self._at - now(), self._recall)


def _at_wall_time(moment: float, recall: str) -> Deadline:
    """Unpickle a deadline from wall-clock time, the only clock that processes share."""
    return Deadline(moment - time.time(), recall)


_NONE = Deadline()
_ENFORCED = ContextVar("deadline", default=_NONE)


def in_force() -> Deadline:
    """Return the deadline of the innermost `Deadline.enforced` block, or an infinite one."""
    return _ENFORCED.get()


def check() -> None:
    """Raise `OutOfTime` if the enforced deadline has passed."""
    if in_force().has_passed:
        raise OutOfTime


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """Yield `items`, but raise `OutOfTime` once the enforced deadline has passed."""
    for item in items:
        check()
        yield item
