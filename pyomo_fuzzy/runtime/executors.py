"""Follow a series of jobs: wait for an executor's answers, cancel the rest, and show progress."""

import os
import sys
import tempfile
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
_STYLE = {"bar_format": "[{bar:24}] {n}/{total}, {remaining} left", "ascii": "-#", "miniters": 1}


def unused_path() -> str:
    """Return a new path in the temporary folder; "" if there is no usable such folder."""
    try:
        return os.path.join(tempfile.gettempdir(), f"pyomo_fuzzy_{uuid.uuid4().hex}")
    except OSError:
        return ""


def end_all(sent: list[Any], recall: str) -> None:
    """Cancel the futures in `sent`, and tell those that have begun to stop.

    A job that has begun cannot be cancelled. But its `Deadline` watches the path `recall`, so on
    this machine it ends itself once that file exists. The file is removed when the last job has
    ended.
    """
    begun = [future for future in sent if not (future.cancel() or future.done())]

    def tidy(_: Any) -> None:
        """Remove the stop signal, the file `recall`, once all jobs that had `begun` are done."""
        if all(future.done() for future in begun):
            Path(recall).unlink(missing_ok=True)

    if begun and recall:
        with suppress(OSError):
            Path(recall).touch()
        for future in begun:
            future.add_done_callback(tidy)


def awaited(future: Any, deadline: Deadline) -> Any:
    """Wait for the future's result. Return None if it has not come soon after the deadline."""
    while not future.done() and deadline.seconds_left > -GRACE:
        with suppress(futures.TimeoutError):
            future.exception(_POLL)
    return future.result() if future.done() else None


@contextmanager
def blamed_on_executor(label: str) -> Iterator[None]:
    """Turn any foreign error in the block into a `SolverError` about the job `label`."""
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
    """Return a sentence for the user on why the executor gave no answer in time."""
    with suppress(Exception):  # only Dask's executor can say
        if not executor._client.nthreads(callback_timeout=_POLL):
            return "The executor gave no answer, since its cluster has no worker left."
    return "The executor gave no answer by then. Its workers may be busy, or have died."


@contextmanager
def progress(total: int, wanted: bool = True) -> Iterator[Callable[[], Any]]:
    """Yield a function to call as each of `total` jobs ends, which moves a progress bar.

    The bar shows only if it is `wanted`, standard error is a terminal or a notebook, and the jobs
    have run for a second. It is wiped on the way out.
    """
    if not (wanted and _is_watched(sys.stderr)):
        yield lambda: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or tqdm leaves a thread running, which makes a later fork unsafe

    with Bar(total=total, delay=_DELAY, mininterval=_PAUSE, leave=False, **_STYLE) as bar:
        yield bar.update


def _is_watched(stream: Any) -> bool:
    """Whether the stream goes to a terminal or a notebook."""
    if any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False
