"""Wait for an executor's jobs until a deadline, say why they fail, and call them back.

A progress bar, for someone who is watching and has had to wait.
"""

from __future__ import annotations

import math
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo_fuzzy.errors import FuzzyError, SolverError, Unsupported
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline

_POLL = 0.2  # seconds; on Windows, Ctrl-C does not end a longer wait

_DELAY = 1.0  # seconds before the bar first shows
_PAUSE = 0.1  # seconds between redrawings
_WIDTH = 24


def unused_path() -> str:
    try:
        return os.path.join(tempfile.gettempdir(), f"pyomo_fuzzy_{uuid.uuid4().hex}")
    except OSError:
        return ""


def end_all(sent: list[Any], recall: str) -> None:
    """A job that has begun cannot be cancelled. On this machine it sees a file, and ends itself."""
    begun = [future for future in sent if not (future.cancel() or future.done())]

    def tidy(_: Any) -> None:
        if all(future.done() for future in begun):
            Path(recall).unlink(missing_ok=True)

    if begun and recall:
        with suppress(OSError):
            Path(recall).touch()
        for future in begun:
            future.add_done_callback(tidy)


def awaited(future: Any, deadline: Deadline) -> Any:
    """The future's result; None if it has not come soon after the deadline."""
    while not future.done() and deadline.seconds_left > -GRACE:
        with suppress(futures.TimeoutError):
            future.exception(_POLL)
    return future.result() if future.done() else None


@contextmanager
def blamed_on_executor(label: str) -> Iterator[None]:
    try:
        yield
    except (FuzzyError, Unsupported):
        raise
    except Exception as error:
        raise SolverError(
            f"The executor gave no answer for {label}: {error!r}. A worker may "
            "have died. Run again on a working executor, or without one."
        ) from error


def why_silent(executor: Any) -> str:
    with suppress(Exception):  # only Dask's executor can say
        if not executor._client.nthreads(callback_timeout=_POLL):
            return "The executor gave no answer, since its cluster has no worker left."
    return "The executor gave no answer by then. Its workers may be busy, or have died."


@contextmanager
def progress(total: int, wanted: bool = True) -> Iterator[Callable[[], None]]:
    """Yield a function to call as each of `total` jobs ends. The bar is wiped on the way out."""
    bar = _Bar(total, sys.stderr)
    if not (wanted and _is_watched(sys.stderr)):
        bar.due = math.inf
    try:
        yield bar.advance
    finally:
        bar.wipe()


def _is_watched(stream: Any) -> bool:
    if any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class _Bar:
    def __init__(self, total: int, stream: Any) -> None:
        self._total, self._stream = total, stream
        self._done = self._drawn = 0
        self._started = time.monotonic()
        self.due = self._started + _DELAY

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if now < self.due or self._done >= self._total:
            return
        self.due = now + _PAUSE
        left = math.ceil((now - self._started) * (self._total - self._done) / self._done)
        filled = "#" * (_WIDTH * self._done // self._total)
        line = f"[{filled:-<{_WIDTH}}] {self._done}/{self._total}, {left // 60}:{left % 60:02} left"
        self._drawn = max(self._drawn, len(line))
        self._write(f"\r{line:<{self._drawn}}")

    def wipe(self) -> None:
        if self._drawn:
            self._write(f"\r{' ' * self._drawn}\r")

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a terminal that has gone must not cost the results
            self._stream.write(text)
            self._stream.flush()
