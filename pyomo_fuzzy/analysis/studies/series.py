"""Many related solves, here or on an executor. Only arrays are shipped."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from pyomo_fuzzy.analysis.studies.progress import progress
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import FuzzyError, OptionError, SolverError
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.run import Run
from pyomo_fuzzy.taylor.methods import Solver

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def as_levels(levels: Any, name: str) -> list[float]:
    """A count of evenly spaced levels in [0, 1], or the levels themselves."""
    if isinstance(levels, Integral) and int(levels) >= 2:
        return (np.arange(int(levels)) / (int(levels) - 1)).tolist()
    found = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else []
    if not found:
        raise OptionError(
            f"{name} must be a count of at least 2 or a list of levels, not {levels!r}."
        )
    return [fraction(level, "A level") for level in found]


@dataclass(frozen=True)
class _Recipe:
    """How a worker makes a solver of its own. The deadline is on the wall clock, which travels."""

    solver: tuple[Any, ...]
    tolerance: float
    max_iterations: int
    deadline: float
    method: str
    start: Floats = field(repr=False)

    def made(self) -> Solver:
        deadline = time.monotonic() + self.deadline - time.time()
        run = Run(choose_backend(*self.solver), self.tolerance, self.max_iterations, deadline)
        return Solver(
            replace(run, in_series=True, global_backend=global_backend), self.method, self.start
        )


def _work(task: Callable[[Job, Solver], Outcome], job: Job, recipe: _Recipe) -> Outcome:
    return task(job, recipe.made())


def each(
    study: Study,
    task: Callable[[Job, Solver], Outcome],
    jobs: Iterable[Job],
    labels: Sequence[str],
    executor: Any = None,
) -> list[Outcome]:
    """`task(job, solver)` for each job, in order. `task` must be a module's own function."""
    outcomes: list[Outcome] = []
    if executor is None:
        solver = replace(study, run=replace(study.run, in_series=True)).solver()
        with progress(len(labels), wanted=not study.options.tee) as advance:
            for job in jobs:
                outcomes.append(task(job, solver))
                advance()
        return outcomes

    options = study.options
    if not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    if not (options.solver is None or isinstance(options.solver, str)):
        raise OptionError("With an executor, give the solver by name: each worker makes its own.")
    recipe = _Recipe(
        (options.solver, options.solver_options, options.executable, options.method),
        options.tolerance,
        options.max_iterations,
        time.time() + study.run.seconds_left if math.isfinite(study.run.deadline) else math.inf,
        study.method,
        study.reading.values(),
    )
    futures = []
    try:
        with progress(len(labels)) as advance:
            for job in jobs:
                futures.append(executor.submit(_work, task, job, recipe))
            for future in futures:
                outcomes.append(future.result())
                advance()
    except (FuzzyError, Refusal):
        raise
    except Exception as error:
        raise SolverError(
            f"The executor gave no answer for {labels[len(outcomes)]}: {error!r}. A worker may "
            "have died. Run again on a working executor, or without one."
        ) from error
    finally:
        for future in futures[len(outcomes) :]:
            future.cancel()
    return outcomes
