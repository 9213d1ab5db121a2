"""Keep deadlines and Ctrl-C working while code outside Python has control.

- A solver's library in this process runs under `interruptions`. Python runs a signal's handler
  when the library next calls back, and the exception then goes into the library's code. Ipopt
  turns it into a status, and HiGHS is not written to be left that way.
- A solver's program runs by `run_program`. It ends when the call does, with all its children.
- Long work that never calls back runs by `in_time` in the *worker*, a second Python process. A
  factorisation in a thread would run on after the call had returned, and can crash the
  interpreter as it exits. A process can be killed. Starting one takes about a third of a second,
  so only work that may be long goes there, and one process serves a whole call.
"""

from __future__ import annotations

import copyreg
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline, OutOfTime, check, in_force

_WATCHED = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, n)]

_WINDOWS_FAULTS = 0xC0000000  # the least exit code by which Windows reports a crash
_PROGRAM_POLL = 0.2  # seconds between checks of the deadline while a program runs
# A shell script that kills group $0 when its input closes, as it does however this process ends.
_GUARD = 'read line; kill -s KILL -- "-$0"'


def hears_signals() -> bool:
    """Whether this is the main thread, the only one in which Python handles signals."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptions(held_back: bool = False) -> Iterator[list[BaseException]]:
    """Collect what signal handlers raise in the block, and raise the first of it at the end.

    If it is `held_back`, the block does not get it, and must look at the list to know.
    """
    raised: list[BaseException] = []

    def relay(handler: Callable[..., Any], *arguments: Any) -> None:
        """Call a signal's original `handler`, and add any exception from it to `raised`.

        The exception goes on into the interrupted code, unless it is `held_back`.
        """
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            if not held_back:
                raise

    handlers = {number: signal.getsignal(number) for number in _WATCHED if hears_signals()}
    replaced = {number: handler for number, handler in handlers.items() if callable(handler)}
    try:
        for number, handler in replaced.items():
            signal.signal(number, partial(relay, handler))
        yield raised
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None


class Process(subprocess.Popen[bytes]):
    """A program in a process group of its own, with pipes for its input and output."""

    def __init__(self, command: Sequence[str], **streams: Any) -> None:
        """Start `command` in a new session with its output piped. `streams` go to `Popen`."""
        self._guard: subprocess.Popen[bytes] | None = None
        super().__init__(command, stdout=subprocess.PIPE, start_new_session=True, **streams)

    def guard(self) -> None:
        """Start a shell that kills the program if this process dies first.

        The program is in another session, so the terminal's signals do not reach it.

        The shell waits on a pipe from this process, and kills the program's group when that closes.
        """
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
        """Kill the program and its guard, wait for both, and close their pipes."""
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
        """Whether the program died of a fault such as SIGSEGV, which another input may avoid."""
        faults = signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE
        return self.code >= _WINDOWS_FAULTS or -self.code in faults or self.code - 128 in faults


def run_program(command: Sequence[str], deadline: Deadline) -> Ended | None:
    """Run `command` to its end, and return its exit code and output.

    Returns None if it had to be killed for the deadline. Raises OSError if it cannot be started.
    """
    process = Process(command, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT)
    try:
        while deadline.seconds_left > -GRACE:
            try:
                log = process.communicate(timeout=_PROGRAM_POLL)[0]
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
    """Put an exit code in words that follow the program's name, as "was killed by SIGTERM"."""
    number = -code if code < 0 else code - 128  # a shell adds 128 to the signal of its child
    if number not in set(signal.Signals):
        return f"ended with exit code {code}"
    name = signal.Signals(number).name
    if name == "SIGKILL":
        return "was killed by SIGKILL, as happens when memory runs out"
    return f"was killed by {name}"


Outcome = TypeVar("Outcome")

BRIEF = 1.0
"""Seconds for which work may keep Ctrl-C or a deadline waiting."""

# A bare package stands in for the real one, whose import of Pyomo would take a second. Nothing
# is imported while the working folder is still on the path.
_SCRIPT = """
import sys
package = sys.modules["pyomo_fuzzy"] = type(sys)("pyomo_fuzzy")
package.__path__, sys.path[:] = sys.argv[1:2], sys.argv[2:]
from pyomo_fuzzy.runtime.worker import serve
serve()
"""
_READY = b"pyomo_fuzzy is ready\n"  # before it comes whatever Python prints as it starts
_WORKER_POLL = 0.05  # seconds
_BEGUN, _SO_FAR, _DONE, _RAISED = range(4)  # what a message from the process says


def in_time(
    name: str,
    function: Callable[..., Outcome],
    *arguments: Any,
    seconds: float = math.inf,
    grace: float = 0.0,
) -> Outcome:
    """Return `function(*arguments)`, computed in the worker process if it may take long.

    If the enforced deadline comes first, the result is what the function last gave to `keep`. If it
    gave nothing, `OutOfTime` is raised.

    Args:
        name: What an error message calls the work.
        function: A function at the top level of a module, since it is pickled, as are the
            arguments.
        seconds: How long it is expected to take. Up to `BRIEF`, it runs in this process.
        grace: Seconds past the deadline that are allowed to a function that watches the clock.
    """
    check()
    if seconds <= BRIEF:
        return function(*arguments)
    with one_worker() as worker:
        return worker.call(name, function, arguments, grace)


@contextmanager
def one_worker() -> Iterator[_Worker]:
    """Share one process among all the work of a block, or of a function that this decorates."""
    shared = _SHARED.get()
    if shared is not None and shared.owner == _this_thread():
        yield shared
        return
    token = _SHARED.set(worker := _Worker())
    try:
        yield worker
    finally:
        _SHARED.reset(token)
        worker.owner = None
        worker.close()


def _python() -> str | None:
    """Return the path of this Python's interpreter, or None if there is none to start.

    In a host such as QGIS, `sys.executable` is the host's program.
    """
    if getattr(sys, "frozen", False):
        return None
    name = "python.exe" if os.name == "nt" else "bin/python{}.{}".format(*sys.version_info)
    is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
    return sys.executable if is_python else shutil.which(os.path.join(sys.exec_prefix, name))


def _this_thread() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


class _Worker:
    """The second process, started on first use.

    Attributes:
        owner: The ids of the process and thread that may use it. A fork or a new thread inherits
            the object, and must make another.
    """

    def __init__(self) -> None:
        """Belong to the calling thread. The process is started only when it is first needed."""
        self.owner: tuple[int, int] | None = _this_thread()
        self._process: Any = None
        self._can_start = True

    def call(
        self, name: str, function: Callable[..., Any], arguments: tuple[Any, ...], grace: float
    ) -> Any:
        """Run `function(*arguments)` in the second process, or here if that cannot start.

        A thread kills the process `grace` seconds after the enforced deadline. The result is then
        the last that the function gave to `keep`, or else `OutOfTime` is raised. If the process
        dies by itself, a `SolverError` names the work as `name`.

        `heard` has the last message of each kind from the process: that it has begun, a result so
        far, the result, or an exception.
        """
        is_new = self._process is None
        if (process := self._started()) is None:  # better a late answer than none
            return function(*arguments)
        heard: dict[int, Any] = {}
        deadline = in_force()
        is_over = threading.Event()

        def watch() -> None:
            """Kill the worker `process` once the deadline is `grace` seconds past.

            It runs in a thread, and polls until the call sets `is_over`.
            """
            while not is_over.wait(_WORKER_POLL):
                if deadline.seconds_left <= -grace:
                    process.kill_all()

        alarm = threading.Thread(target=watch, daemon=True)
        alarm.start()
        try:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                while is_new and not process.stdout.readline().endswith(_READY):
                    if not process.stdout.peek():
                        raise EOFError
                _send(process.stdin, (function, arguments))
                while not heard.keys() & {_DONE, _RAISED}:
                    heard.update([pickle.load(process.stdout)])
        finally:
            is_over.set()
            alarm.join()
            if _DONE not in heard or deadline.has_passed:
                self.close()
        if _RAISED in heard:
            raise heard[_RAISED]
        if _DONE in heard:
            return heard[_DONE]
        if deadline.has_passed:
            if _SO_FAR in heard:
                return heard[_SO_FAR]
            raise OutOfTime
        if _BEGUN in heard:
            raise SolverError(f"The process that ran {name} {how_it_ended(process.returncode)}.")
        self._can_start = False  # as where Python is embedded in another program
        return function(*arguments)

    def _started(self) -> Any:
        """Return the process, which is started if need be; None if that is not possible.

        `_SCRIPT` runs `serve`, and gets the package's folder and this process's import path.
        """
        if self._process is None and self._can_start and (python := _python()):
            paths = [str(Path(__file__).parents[1]), *map(str, sys.path)]
            with suppress(OSError):
                command = [python, "-c", _SCRIPT, *paths]
                self._process = Process(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
                self._process.guard()
        return self._process

    def close(self) -> None:
        """Kill the second process, if there is one. The next call starts another."""
        process, self._process = self._process, None
        if process is not None:
            process.close()


_SHARED: ContextVar[_Worker | None] = ContextVar("worker", default=None)
_answers: IO[bytes] | None = None  # in the second process, the way back to the first


def _send(stream: Any, message: Any) -> None:
    """Pickle a message to the other process."""
    pickler = pickle.Pickler(stream, pickle.HIGHEST_PROTOCOL)
    # The worker has no `from_stored`, so the package's classes go by their modules.
    pickler.dispatch_table = {
        kind: reducer
        for kind, reducer in copyreg.dispatch_table.items()
        if not kind.__module__.startswith("pyomo_fuzzy")
    }
    pickler.dump(message)
    stream.flush()


def keep(outcome: Any) -> None:
    """Hand over a result so far, which `in_time` returns if it has to end the work early.

    It does nothing outside the worker process.
    """
    if _answers is not None:
        _send(_answers, (_SO_FAR, outcome))


def serve() -> None:
    """Run the worker process: read each call from standard input, and send back its outcome.

    It first writes the line `_READY`. Each message is then a pickled (kind, value): `_BEGUN`, and
    `_DONE` with the result or `_RAISED` with the exception. `_answers` is the original standard
    output.
    """
    global _answers
    _answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get into the answers
    _answers.write(_READY)
    _answers.flush()
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        _send(_answers, (_BEGUN, None))
        try:
            message = _DONE, function(*arguments)
        except Exception as error:
            message = _RAISED, error
        _send(_answers, message)


_DENSE_RATE = 3e9  # n³ a second, of all the eigenvalues and their vectors
_SPARSE_RATE = 1e9  # operations a second


def dense(
    function: Callable[..., Outcome], matrix: Any, *arguments: Any, speed: float = 1
) -> Outcome:
    """Return `function(matrix, *arguments)` for a dense factorisation, in the worker if it is long.

    Its time is taken to grow as the cube of the matrix's size. `speed` says how many times as quick
    it is as a full eigendecomposition.
    """
    seconds = matrix.size * min(matrix.shape) / (speed * _DENSE_RATE)
    return in_time("a dense factorisation", function, matrix, *arguments, seconds=seconds)


def sparse_seconds(rows: Any, columns: Any, size: int) -> float:
    """Estimate the seconds to factorise a sparse symmetric matrix without pivoting.

    The matrix is `size` × `size`, with entries at (rows[k], columns[k]). A factor stays within the
    envelope of the matrix, so it costs at most Σ(width of a row)². Reverse Cuthill-McKee makes that
    small, once the dense rows are set aside to come last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    is_dense = np.bincount(rows, minlength=size) > 10 * np.sqrt(size)
    kept = ~is_dense[rows] & ~is_dense[columns]
    rows, columns = rows[kept], columns[kept]
    pattern = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    width = np.zeros(size)
    np.maximum.at(width, rows, (place[rows] - place[columns]).astype(float))
    return float(((width + is_dense.sum()) ** 2).sum() / _SPARSE_RATE)
