"""The one deadline of a call.

Code that has something to show when time is up asks its `Deadline`, and returns that. Code that
has nothing until it is done, such as a reduction, calls `check` between its steps. That raises
only inside `Deadline.enforced`, so whoever enforces a deadline also catches `OutOfTime`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

NO_LIMIT = 1e9
"""Seconds from which a limit is none."""
GRACE = 1.0
"""Seconds past the deadline in which another process may still hand over its best plan."""

Item = TypeVar("Item")


class OutOfTime(Exception):
    """The enforced deadline has passed. No public call lets it out."""


def now() -> float:
    return time.monotonic()


class Deadline:
    """So many `seconds` from now."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._at = now() + float(seconds) if seconds < NO_LIMIT else math.inf

    @property
    def seconds_left(self) -> float:
        return self._at - now()

    @property
    def has_passed(self) -> bool:
        return self.seconds_left <= 0

    @property
    def is_finite(self) -> bool:
        return self._at < math.inf

    def within(self, seconds: float) -> Deadline:
        """This one, or one so many seconds from now if that is sooner."""
        return Deadline(min(seconds, self.seconds_left))

    def expire(self) -> None:
        """End the work of every thread that shares it."""
        self._at = min(self._at, now())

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
        return _at_wall_time, (time.time() + self.seconds_left,)  # the only clock that travels


def _at_wall_time(moment: float) -> Deadline:
    return Deadline(moment - time.time())


_ENFORCED: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def seconds_left() -> float:
    """Those of the enforced deadline."""
    deadline = _ENFORCED.get()
    return math.inf if deadline is None else deadline.seconds_left


def check() -> None:
    if seconds_left() <= 0:
        raise OutOfTime


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """`items`, with a `check` before each."""
    for item in items:
        check()
        yield item
