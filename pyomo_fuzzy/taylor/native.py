"""The native method: the whole program goes to a solver that takes it as it is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import NativeBackend
from pyomo_fuzzy.errors import MissingDependencyError
from pyomo_fuzzy.limits.deadline import EARLY
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.box import implied_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run, Solve
from pyomo_fuzzy.taylor.judge.rays import is_ray
from pyomo_fuzzy.taylor.separable.scaling import typical
from pyomo_fuzzy.taylor.smooth.start import first_point

_INFINITY = 1e20  # SCIP takes any value from here for infinite, in its verdicts too
_HUGE = 1e15  # a figure that may be where it has stopped short of that
_MOST_AXES = 100


def solve_natively(form: Form, start: Floats, run: Run, strict: bool = False) -> Finding:
    """The solver's point. Only a global solver has a bound, or knows that there is no plan."""
    backend, program = run.backend, form.program
    assert isinstance(backend, NativeBackend)
    given, start = start, np.clip(np.nan_to_num(start), program.lower, program.upper)
    with suppress(Refusal):  # a global solver needs no start
        start = first_point(form.functions, given)
    unit = min(typical(program.objective[1:]), 1.0)  # a solver's tolerances are absolute below 1
    scaled = program.with_objective(program.sense * program.objective / unit)
    answer = backend.solve_whole(scaled, start, run.deadline.seconds_left, run.tolerance, strict)
    note = f"{backend.name} ended as {answer.ending}, with no proof of a global optimum."
    found = Finding(ending=Ending.NO_PROOF, note=note, method="native", solver=backend.name)
    if answer.proves and answer.unbounded:
        return replace(found, ending=Ending.RAY, note="")
    if answer.proves and answer.infeasible and not _reaches_infinity(program):
        return replace(EMPTY, method="native", solver=backend.name)
    if run.deadline.seconds_left < EARLY:
        found = replace(found, ending=Ending.LATE, note="")
    elif answer.has_converged:
        found = replace(found, ending=Ending.CLOSED, note="")
    x = None if answer.x is None else np.where(np.isnan(answer.x), start, answer.x)
    is_far = x is not None and (abs(x) >= _HUGE)[np.isinf(program.upper - program.lower)].any()
    if is_far or (abs(answer.bound) >= _HUGE and _reaches_infinity(program)):
        ending = Ending.NO_PROOF if found.ending is Ending.CLOSED else found.ending
        return replace(found, x=x, ending=ending, note=note * (ending is Ending.NO_PROOF))
    return replace(found, x=x, bound=answer.bound * unit)


def find_native_ray(form: Form, start: Floats, run: Run, solve: Solve) -> Finding:
    """A solver that takes a program for unbounded shows no ray, so one is looked for here: by the
    library's own methods, and then along each variable from a plan of the solver's."""
    program, functions = form.program, form.functions
    with suppress(MissingDependencyError, Refusal):
        if (found := solve(program, start, run.inner())).status.is_proved:
            return replace(found, steps=(), method="")
    x = solve_natively(Form(program.with_objective(np.zeros(1))), start, run, strict=True).x
    for j in np.flatnonzero(np.isinf(program.upper - program.lower))[:_MOST_AXES].tolist():
        for direction in ((np.arange(len(start)) == j) * sign for sign in (1.0, -1.0)):
            if x is not None and is_ray(functions, functions.at(x), direction):
                return Finding(ending=Ending.RAY, ray=(x, direction), method="")
    return Finding(method="")


def _reaches_infinity(program: CrispProgram) -> bool:
    """Whether a nonlinear term in use has a finite range that the solver cannot see the end of."""
    used = np.unique(program.functions.indices)
    ends = abs(np.array(program.terms.ranges(*implied_box(program))))
    ends = ends[:, used[used < program.terms.first_variable]]
    return bool((np.isfinite(ends) & (ends >= _INFINITY)).any())
