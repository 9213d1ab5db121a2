"""A progress bar, for someone who is watching and has had to wait."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_DELAY = 1.0  # seconds before the bar first shows
_PAUSE = 0.1  # seconds between redrawings
_WIDTH = 24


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
