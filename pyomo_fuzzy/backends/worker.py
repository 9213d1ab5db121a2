"""A second process, for work that cannot be interrupted and must still end at a deadline.

A factorisation in a thread would run on after the call had returned, and can crash the interpreter
as it exits. A process can be killed. This file is also that process's script.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class Worker:
    """Calls functions on arrays in a process that starts on first use, and ends with `close`."""

    def __init__(self) -> None:
        self._process: Any = None

    def call(
        self, function: Callable[..., Outcome], arguments: tuple[Any, ...], seconds: float
    ) -> Outcome | None:
        """`function(*arguments)`, or None if the time runs out or the process dies."""
        if seconds <= 0:
            return None
        try:
            process = self._started()
        except OSError:  # no process can be had, so the answer goes before the limit
            return function(*arguments)
        alarm = threading.Timer(min(seconds, threading.TIMEOUT_MAX), process.kill)
        alarm.start()
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            outcome = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            return None
        finally:
            alarm.cancel()
            alarm.join()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _started(self) -> Any:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, __file__, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        return self._process

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()
            process.stdout.close()
            with suppress(OSError):  # a request may be half written
                process.stdin.close()


def _serve() -> None:
    sys.path[:] = sys.argv[1:]
    # A bare package stands in for the real one, whose import of Pyomo would take a second.
    package = sys.modules["pyomo_fuzzy"] = types.ModuleType("pyomo_fuzzy")
    package.__path__ = [str(Path(__file__).parents[1])]
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get into the answers
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            outcome = function(*arguments)
        except Exception as error:
            outcome = error
        pickle.dump(outcome, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
