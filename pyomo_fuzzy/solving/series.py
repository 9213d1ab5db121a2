"""Many related solves, here or on an executor. Only arrays are shipped."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.runtime import executors
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.runtime.executors import progress
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import OUT_OF_TIME, Run

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


MOST_SOLVES = 10_000
"""The levels, values or points that one call may ask for."""


def require_few(count: int, name: str) -> None:
    """Refuse an option, of this `name`, that asks for more than `MOST_SOLVES` solves."""
    if count > MOST_SOLVES:
        raise OptionError(
            f"{name} asks for more than the limit of {MOST_SOLVES:,} solves in one call. Take "
            "fewer, and refine where it matters in a second call."
        )


def as_list(given: Any, name: str) -> list[Any]:
    """Return the items of the option `name`, which asks for one solve each, as a list.

    It is empty if `given` is text or is not iterable. More than `MOST_SOLVES` are refused.
    """
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    items = list(islice(given, MOST_SOLVES + 1)) if is_list else []
    require_few(len(items), name)
    return items


def as_levels(levels: Any, name: str) -> list[float]:
    """Return the `levels` in [0, 1], from a list or from a count of evenly spaced ones.

    `name` is the option's, for errors.
    """
    if isinstance(levels, Integral) and int(levels) >= 2:
        require_few(int(levels), name)
        return (np.arange(int(levels)) / (int(levels) - 1)).tolist()
    if not (items := as_list(levels, name)):
        raise OptionError(
            f"{name} must be a count of at least 2 or a list of levels, not {levels!r}."
        )
    return [fraction(level, "A level") for level in items]


@dataclass(frozen=True)
class TimedOut:
    """The outcome of a job that the deadline left undone."""

    message: str = OUT_OF_TIME


def each(
    context: SolveContext,
    task: Callable[[Job, Solver], Outcome],
    jobs: Iterable[Job],
    labels: Sequence[str],
    executor: Any = None,
) -> Generator[Outcome | TimedOut]:
    """Yield `task(job, solver)` for each of the `jobs` in order, or `TimedOut` if it is undone.

    There is one outcome for each of the `labels`, which name the jobs in errors. With an
    `executor`, `task` must be a function at the top of a module. A job is drawn only when its turn
    has come, and none after the deadline. Drawing one may raise `OutOfTime`, and so may `task`.
    """
    jobs = _until(context.run.deadline, jobs)
    outcomes: Generator[Outcome | TimedOut]
    if executor is None:
        solver = replace(context, run=replace(context.run, in_series=True)).solver()
        outcomes = (_done(task, job, solver) for job in jobs)
    else:
        outcomes = _on_executor(context, task, jobs, labels, executor)
    shows_bar = executor is not None or not context.options.tee
    with progress(len(labels), shows_bar) as advance, closing(outcomes):
        for _ in labels:
            yield next(outcomes, TimedOut())
            advance()


def _until(deadline: Deadline, jobs: Iterable[Job]) -> Iterator[Job]:
    """The `jobs` that can be drawn before the `deadline`."""
    waiting = iter(jobs)
    with suppress(OutOfTime, StopIteration):
        while True:
            with deadline.enforced():
                job = next(waiting)
            yield job


def _done(task: Callable[[Job, Solver], Outcome], job: Job, solver: Solver) -> Outcome | TimedOut:
    """The outcome of one job, or `TimedOut` if the solver's deadline passes during it."""
    try:
        with solver.run.deadline.enforced():
            return task(job, solver)
    except OutOfTime:
        return TimedOut()


@dataclass(frozen=True)
class _Recipe:
    """What a worker needs to make its own `Solver`.

    `solver` has the arguments of `choose_backend`.
    """

    solver: tuple[Any, ...]
    tolerance: float
    max_iterations: int
    deadline: Deadline
    method: str
    start: Floats = field(repr=False)

    def made(self) -> Solver:
        """Make the `Solver` that these settings describe, with a backend of the worker's own."""
        run = Run(choose_backend(*self.solver), self.tolerance, self.max_iterations, self.deadline)
        return Solver(
            replace(run, in_series=True, global_backend=global_backend), self.method, self.start
        )


@one_worker()
def _work(task: Callable[[Job, Solver], Outcome], job: Job, recipe: _Recipe) -> Outcome | TimedOut:
    """Do one job on an executor's worker, with a solver that is made there."""
    return _done(task, job, recipe.made())


def check_executor(context: SolveContext, executor: Any) -> None:
    """Refuse an `executor` that has no `submit`, or a solver that cannot be sent to its workers."""
    if executor is None:
        return
    if not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    if not (context.options.solver is None or isinstance(context.options.solver, str)):
        raise OptionError("With an executor, give the solver by name: each worker makes its own.")


def _on_executor(
    context: SolveContext,
    task: Callable[[Job, Solver], Outcome],
    jobs: Iterable[Job],
    labels: Sequence[str],
    executor: Any,
) -> Generator[Outcome | TimedOut]:
    """Run `task(job, solver)` on `executor` for all `jobs`, and yield the outcomes in order.

    Each worker makes its own solver from the options of `context`. `labels` name the jobs in
    errors. A job that does not answer by the deadline gives `TimedOut`. Jobs left over at the end
    are cancelled, and running ones are told to stop through a file at the path `recall`.
    """
    check_executor(context, executor)
    options, run = context.options, context.run
    solver = options.solver, options.solver_options, options.executable, options.method
    recall = executors.unused_path()
    deadline, start = Deadline(run.deadline.seconds_left, recall), context.compiled.values()
    recipe = _Recipe(solver, run.tolerance, run.max_iterations, deadline, context.method, start)
    sent, silence = [], None
    try:
        for label, job in zip(labels, jobs, strict=False):
            with executors.blamed_on_executor(label):
                sent.append(executor.submit(_work, task, job, recipe))
        for future, label in zip(sent, labels, strict=False):
            with executors.blamed_on_executor(label):
                outcome = executors.awaited(future, deadline)
            if outcome is None:
                outcome = silence = silence or TimedOut(
                    f"{OUT_OF_TIME} {executors.why_silent(executor)}"
                )
            yield outcome
    finally:
        executors.end_all(sent, recall)
