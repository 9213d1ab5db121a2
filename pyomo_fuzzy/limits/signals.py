"""Ctrl-C while a solver's library has control.

Python runs a signal's handler when the library next calls back, and the exception then goes into
the library's own code. Ipopt turns it into a status, and HiGHS is not written to be left that way.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

_WATCHED = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, n)]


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
