"""Ctrl-C while a solver's library has control.

Python runs a signal's handler when the library next calls back, and the exception then goes into
the library's own code. Ipopt turns it into a status, and HiGHS is not written to be left that way.

Other programs, which end when the call does, and take their own children with them.
"""

from __future__ import annotations

import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo_fuzzy.runtime.deadline import GRACE, Deadline

_WATCHED = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, n)]

_WINDOWS_FAULTS = 0xC0000000  # the least of their exit codes
_POLL = 0.2  # seconds
# Its input closes however this process ends, even by SIGKILL.
_GUARD = 'read line; kill -s KILL -- "-$0"'


def hears_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptions(held_back: bool = False) -> Iterator[list[BaseException]]:
    """Collect what signal handlers raise in the block, and raise the first of it at the end.

    If it is `held_back`, the block does not get it, and must look at the list to know.
    """
    raised: list[BaseException] = []

    def relay(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            if not held_back:
                raise

    handlers = {number: signal.getsignal(number) for number in _WATCHED if hears_signals()}
    own = {number: handler for number, handler in handlers.items() if callable(handler)}
    try:
        for number, handler in own.items():
            signal.signal(number, partial(relay, handler))
        yield raised
    finally:
        for number, handler in own.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None


class Process(subprocess.Popen[bytes]):
    """A program in a process group of its own, with pipes for its input and output."""

    def __init__(self, command: Sequence[str], **streams: Any) -> None:
        self._guard: subprocess.Popen[bytes] | None = None
        super().__init__(command, stdout=subprocess.PIPE, start_new_session=True, **streams)

    def guard(self) -> None:
        """See that it does not outlive this process, whose terminal's signals it does not get."""
        if self._guard is None and os.name == "posix":
            with suppress(OSError):
                self._guard = subprocess.Popen(
                    ["/bin/sh", "-c", _GUARD, str(self.pid)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )

    def kill_all(self) -> None:
        """Kill the program, and whatever it has started."""
        if os.name == "posix":
            with suppress(OSError):  # all have ended
                os.killpg(self.pid, signal.SIGKILL)
        elif self.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(self.pid)], capture_output=True)

    def close(self) -> None:
        self.kill_all()
        for process in filter(None, (self._guard, self)):
            process.kill()
            process.wait()
            for stream in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):  # a request may be half written
                    stream.close()


@dataclass(frozen=True)
class Ended:
    """A program's exit code, which is minus the number of a signal that killed it, and its log."""

    code: int
    log: str

    @property
    def has_crashed(self) -> bool:
        """By a fault of its own, which another input may not meet."""
        faults = signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE
        return self.code >= _WINDOWS_FAULTS or -self.code in faults or self.code - 128 in faults


def run_program(command: Sequence[str], deadline: Deadline) -> Ended | None:
    """None if it had to be ended for the deadline. Raises OSError if it cannot be started."""
    process = Process(command, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT)
    try:
        while deadline.seconds_left > -GRACE:
            try:
                log = process.communicate(timeout=_POLL)[0]
            except subprocess.TimeoutExpired as waited:
                if process.poll() is None:
                    process.guard()
                    continue
                log = waited.output or b""  # it has ended, and a child of its own holds the pipe
            return Ended(process.returncode, log.decode(errors="replace"))
        return None
    finally:
        process.close()


def how_it_ended(code: int) -> str:
    """For a sentence whose subject is the program."""
    number = -code if code < 0 else code - 128  # a shell adds 128 to the signal of its child
    if number not in set(signal.Signals):
        return f"ended with exit code {code}"
    name = signal.Signals(number).name
    return f"was killed by {name}" + ", as happens when memory runs out" * (name == "SIGKILL")
