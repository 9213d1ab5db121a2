"""The native method: the whole program goes to a solver that takes it as it is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import NativeBackend
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.box import implied_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run
from pyomo_fuzzy.taylor.separable.scaling import typical
from pyomo_fuzzy.taylor.smooth.start import first_point

_EARLY = 1.0  # seconds before the limit at which a solver's clock may stop it
_INFINITY = 1e20  # SCIP takes any value from here for infinite, in its verdicts too


def solve_natively(form: Form, start: Floats, run: Run) -> Finding:
    """The solver's point. Only a global solver has a bound, or knows that there is no plan."""
    backend, program = run.backend, form.program
    assert isinstance(backend, NativeBackend)
    given, start = start, np.clip(np.nan_to_num(start), program.lower, program.upper)
    with suppress(Refusal):  # a global solver needs no start
        start = first_point(form.functions, given)
    unit = min(typical(program.objective[1:]), 1.0)  # a solver's tolerances are absolute below 1
    scaled = program.with_objective(program.sense * program.objective / unit)
    answer = backend.solve_whole(scaled, start, run.seconds_left, run.tolerance)
    note = f"{backend.name} ended as {answer.ending}, with no proof of a global optimum."
    found = Finding(ending=Ending.NO_PROOF, note=note, method="native", solver=backend.name)
    if answer.proves and answer.unbounded:
        return replace(found, ending=Ending.RAY, note="")
    if answer.proves and answer.infeasible and not _reaches_infinity(program):
        return replace(EMPTY, method="native", solver=backend.name)
    if run.seconds_left < _EARLY:
        found = replace(found, ending=Ending.LATE, note="")
    elif answer.has_converged:
        found = replace(found, ending=Ending.CLOSED, note="")
    is_trusted = abs(answer.bound) < _INFINITY**0.75 or not _reaches_infinity(program)
    x = None if answer.x is None else np.where(np.isnan(answer.x), start, answer.x)
    return replace(found, x=x, bound=answer.bound * unit if is_trusted else -np.inf)


def _reaches_infinity(program: CrispProgram) -> bool:
    """Whether a nonlinear term in use has a finite range that the solver cannot see the end of."""
    used = np.unique(program.functions.indices)
    ends = abs(np.array(program.terms.ranges(*implied_box(program))))
    ends = ends[:, used[used < program.terms.first_variable]]
    return bool((np.isfinite(ends) & (ends >= _INFINITY)).any())
