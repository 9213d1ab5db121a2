"""Wait for an executor's jobs until a deadline, say why they fail, and call them back."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo_fuzzy.errors import FuzzyError, SolverError
from pyomo_fuzzy.limits.deadline import GRACE, Deadline
from pyomo_fuzzy.programs.refusal import Refusal

_POLL = 0.2  # seconds; on Windows, Ctrl-C does not end a longer wait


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
    except (FuzzyError, Refusal):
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
