"""HiGHS in process, restarted from its last basis.

On a large MILP, HiGHS goes many seconds without a look at its clock or a call back. So such a one
is solved in a second process, which can be ended.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from pyomo_fuzzy.backends.guards import failed_under, stopped_by
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime import worker
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline, OutOfTime, in_force
from pyomo_fuzzy.runtime.worker import hears_signals, interruptions

_Status = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError
_Callback = highspy.cb.HighsCallbackType
_STATUSES = {
    _Status.kOptimal: LpStatus.OPTIMAL,
    _Status.kInfeasible: LpStatus.INFEASIBLE,
    _Status.kTimeLimit: LpStatus.OUT_OF_TIME,
    _Status.kInterrupt: LpStatus.OUT_OF_TIME,
    _Status.kIterationLimit: LpStatus.STOPPED,
    _Status.kSolutionLimit: LpStatus.STOPPED,  # also a limit on nodes
}
_SETTINGS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,  # the default drops entries below 1e-9
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "infinite_bound": 1e30,  # the default takes a bound of 1e20 for none
}
# The MILPs of one run are many and alike, so effort spent before branching is mostly lost.
_LEAN_SEARCH = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Left to write the model itself, HiGHS does not solve it if the write so much as warns.
_MODEL_FILE = ("write_model_file", "write_model_to_file")
_WIDE_GAP = 2e-5  # a relative gap from which a good solution ends the search, so heuristics pay
_KEPT_BASES = 4  # one for each shape of LP that a series of solves goes through
# On a small LP that is already scaled, presolve and scaling cost more than they save.
_SMALL = 20_000  # nonzeros below which an LP counts as small
_NO_PRESOLVE = {"presolve": "off", "simplex_scale_strategy": 0}
_RELAXED = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_ATTEMPTS: list[dict[str, Any]] = [{}, {"presolve": "off", **_RELAXED}, _RELAXED]
_BRIEF_LP = 5000  # entries, below which an LP ends before Ctrl-C would be missed
# The entries of a MILP from which HiGHS may not call back for a second. Heuristics are slowest to.
_LARGE_MILP, _LARGE_WITH_HEURISTICS = 10_000, 3000


class Highs:
    """The default backend: HiGHS in this process, or in the worker for a large MILP.

    Args:
        options: The user's options, which go before the library's settings.
        sends_incumbents: Whether it runs in the worker, and hands over each better MILP solution.
    """

    name = "highs"
    precision = 1e-9

    def __init__(
        self, options: Mapping[str, Any] | None = None, sends_incumbents: bool = False
    ) -> None:
        """Store the options, and raise `OptionError` now if HiGHS rejects one.

        For warm starts, `_bases` has the last basis for each shape of LP, and `_last` the instance
        and the last LP of a series. `_user_seconds` is the user's own time limit.
        """
        self._options, self._sends_incumbents = dict(options or {}), sends_incumbents
        if self._options.get("log_file") and "output_flag" not in self._options:
            self._options = {"output_flag": True, "log_to_console": False} | self._options
        self._bases: dict[tuple[int, int], Any] = {}
        self._last: tuple[Any, LinearProgram] | None = None
        self._spare: Any = None  # making an instance costs more than a small LP does
        self._user_seconds = np.inf
        if self._options:
            self._user_seconds = self._configured(0).getOptionValue("time_limit")[1]

    def _configured(self, attempt: int, is_lean: bool = True) -> Any:
        """Return a HiGHS instance with the settings of this `attempt` and the user's options.

        `is_lean` turns off restarts and the costly MILP heuristics.

        `_ATTEMPTS` has three sets of settings, taken in turn. An idle instance (`_spare`) is
        reused.
        """
        highs, self._spare = self._spare or highspy.Highs(), None
        highs.resetOptions()
        search = _LEAN_SEARCH if is_lean else {}
        for name, value in {**_SETTINGS, **search, **_ATTEMPTS[attempt % 3]}.items():
            highs.setOptionValue(name, value)  # an older HiGHS lacks some, and does without
        for name, value in self._options.items():
            if name not in _MODEL_FILE and highs.setOptionValue(name, value) == _ERROR:
                raise OptionError(f"solver_options: HiGHS does not accept {name}={value!r}.")
        return highs

    def _ran(self, highs: Any, lp: LinearProgram) -> bool:
        """Run the instance, which holds `lp`, and return whether that ended without an error.

        HiGHS keeps the pool of threads of its first run, and fails if asked for another size. So
        after a failure under the option `threads`, it runs again on the pool that there is.
        """
        if _run(highs, lp, self._sends_incumbents) != _ERROR:
            return True
        highs.setOptionValue("threads", 0)  # whatever pool there is
        return "threads" in self._options and _run(highs, lp, self._sends_incumbents) != _ERROR

    def _loaded(self, lp: LinearProgram, attempt: int) -> Any:
        """Return an instance that holds `lp`, with its hints and any earlier basis of its shape.

        Returns None if HiGHS does not take the LP.

        The hints are a MILP's gaps and its start. An `attempt` above 0 has other settings, and uses
        neither the start nor a basis.
        """
        highs = self._configured(attempt, is_lean=lp.relative_gap < _WIDE_GAP)
        matrix = lp.matrix
        loaded = highs.passModel(
            *(len(lp.cost), len(lp.row_lower), matrix.nnz, int(highspy.MatrixFormat.kRowwise)),
            *(int(highspy.ObjSense.kMinimize), lp.constant),
            *(lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            lp.integer.astype(np.int32),
        )
        if loaded == _ERROR:
            return None
        if lp.gap:
            highs.setOptionValue("mip_abs_gap", max(lp.gap, 1e-6))
        if lp.relative_gap:
            highs.setOptionValue("mip_rel_gap", lp.relative_gap)
        if lp.start is not None and not attempt:
            integers = np.flatnonzero(lp.integer[: len(lp.start)])
            highs.setSolution(len(integers), integers.astype(np.int32), lp.start[integers])
        if not attempt and not lp.integer.any():
            if matrix.nnz < _SMALL or lp.series:
                for name in _NO_PRESOLVE.keys() - self._options.keys():
                    highs.setOptionValue(name, _NO_PRESOLVE[name])
            if matrix.shape in self._bases and not lp.series:
                highs.setBasis(self._bases[matrix.shape])
        return highs

    def _continued(self, lp: LinearProgram) -> Any:
        """Update the instance of the last LP to hold `lp`, so that HiGHS restarts warm.

        Returns None unless both LPs are of one `Series`.

        LPs of a series differ only in their limits and rows, and each row has a key. So rows whose
        keys are gone are deleted, limits are changed, and the new rows, which come last, are added.
        """
        if self._last is None or lp.series is None:
            return None
        highs, before = self._last
        assert before.series is not None
        if before.series.token is not lp.series.token:
            return None
        kept = np.isin(before.series.keys, lp.series.keys, assume_unique=True)
        if not kept.all():
            gone = np.flatnonzero(~kept).astype(np.int32)
            highs.deleteRows(len(gone), gone)
        count = int(kept.sum())
        lower, upper = lp.row_lower[:count], lp.row_upper[:count]
        for row in np.flatnonzero(
            (lower != before.row_lower[kept]) | (upper != before.row_upper[kept])
        ):
            highs.changeRowBounds(row, lower[row], upper[row])
        moved = np.flatnonzero((lp.lower != before.lower) | (lp.upper != before.upper))
        highs.changeColsBounds(len(moved), moved.astype(np.int32), lp.lower[moved], lp.upper[moved])
        if count < len(lp.row_lower):
            matrix, first = lp.matrix, lp.matrix.indptr[count]
            highs.addRows(
                *(len(lp.row_lower) - count, lp.row_lower[count:], lp.row_upper[count:]),
                *(matrix.nnz - first, (matrix.indptr[count:-1] - first).astype(np.int32)),
                *(matrix.indices[first:].astype(np.int32), matrix.data[first:]),
            )
        return highs

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Solve `lp` within `seconds`. An `attempt` above 0 uses other settings.

        A solve that might not heed the deadline runs in the worker, a second process that can be
        killed.
        """
        if not self._needs_worker(lp):
            return self._solve_here(lp, seconds, attempt)
        deadline = in_force().within(seconds)
        try:
            with deadline.enforced():
                arguments = self._options, replace(lp, series=None), deadline, attempt
                return worker.in_time("HiGHS", _solve_in_worker, *arguments, grace=GRACE / 2)
        except OutOfTime:
            return Answer(LpStatus.OUT_OF_TIME)

    def _needs_worker(self, lp: LinearProgram) -> bool:
        """Whether HiGHS may go so long without a call back that it must run in the worker.

        Only a callback lets Ctrl-C or the deadline stop it, whereas the worker process can be
        killed. That concerns large MILPs, from a smaller size if a wide gap turns the heuristics
        on, and all but small LPs under PDLP.
        """
        if self._options.get("output_flag") and self._options.get("log_to_console", True):
            return False  # the user's log would be lost in the second process
        if not lp.integer.any():
            return lp.matrix.nnz >= _BRIEF_LP and "pdlp" in str(self._options.get("solver"))
        is_lean = lp.relative_gap < _WIDE_GAP
        return lp.matrix.nnz >= (_LARGE_MILP if is_lean else _LARGE_WITH_HEURISTICS)

    def _solve_here(self, lp: LinearProgram, seconds: float, attempt: int) -> Answer:
        """Solve `lp` in this process, and keep its basis for the next LP of that shape.

        `attempt` selects the settings. The time limit is `seconds`, or the user's own
        (`_user_seconds`) if that is less, and a stop at the latter is `STOPPED`. The instance is
        kept for the next LP of a series (`_last`), or for reuse (`_spare`).
        """
        highs = self._continued(lp) or self._loaded(lp, attempt)
        if highs is None:
            return Answer(LpStatus.NO_OPTIMUM)
        if lp.series:
            self._last = highs, lp
        elif lp.matrix.nnz < _SMALL and not lp.integer.any():
            self._spare = highs
        # HiGHS counts its time limit from the first run of an instance.
        allowed = max(min(seconds, self._user_seconds), 1e-3)
        highs.setOptionValue("time_limit", highs.getRunTime() + allowed)
        if (path := self._options.get(_MODEL_FILE[0])) and highs.writeModel(str(path)) == _ERROR:
            raise OptionError(f"solver_options: HiGHS cannot write write_model_file={path!r}.")
        if not self._ran(highs, lp):
            return Answer(LpStatus.NO_OPTIMUM, reason=failed_under(self.name, self._options))

        status = _STATUSES.get(model_status := highs.getModelStatus(), LpStatus.NO_OPTIMUM)
        if status in (LpStatus.INFEASIBLE, LpStatus.NO_OPTIMUM):
            return Answer(status)
        if model_status == _Status.kTimeLimit and self._user_seconds < seconds:
            status = LpStatus.STOPPED
        reason = stopped_by(self.name, self._options) if status is LpStatus.STOPPED else ""
        info, solution = highs.getInfo(), highs.getSolution()
        has_point = status is LpStatus.OPTIMAL or info.primal_solution_status == 2  # 2: feasible
        x = np.array(solution.col_value) if has_point else None
        if lp.integer.any():
            return Answer(status, x, info.mip_dual_bound, reason=reason)
        if status is not LpStatus.OPTIMAL:
            return Answer(status, x, reason=reason)
        basis, basic = None if lp.series else highs.getBasis(), None
        if basis is not None and basis.valid:
            self._bases[lp.matrix.shape] = basis
            if len(self._bases) > _KEPT_BASES:
                del self._bases[next(iter(self._bases))]
            statuses = basis.col_status + basis.row_status
            basic = np.fromiter(map(int, statuses), int) == int(highspy.HighsBasisStatus.kBasic)
        return Answer(status, x, info.objective_function_value, np.array(solution.row_dual), basic)


def _solve_in_worker(
    options: Mapping[str, Any], lp: LinearProgram, deadline: Deadline, attempt: int
) -> Answer:
    """Solve `lp` by a new `Highs`. This is what the worker process runs."""
    return Highs(options, sends_incumbents=True)._solve_here(lp, deadline.seconds_left, attempt)


def _run(highs: Any, lp: LinearProgram, sends_incumbents: bool) -> Any:
    """Call `highs.run()` with callbacks, so that Ctrl-C and the deadline can stop it.

    A thread other than the main one gets no signal, but its deadline may be recalled. Each callback
    there has to wait for the interpreter, which an LP's many would do too often. With
    `sends_incumbents`, each better solution of a MILP goes to `worker.keep`. Returns HiGHS's
    status.
    """
    is_discrete, deadline = lp.integer.any(), in_force()
    if not (is_discrete or (lp.matrix.nnz >= _BRIEF_LP and hears_signals())):
        return highs.run()
    kinds = [_Callback.kCallbackSimplexInterrupt, _Callback.kCallbackIpmInterrupt]
    if is_discrete:
        kinds = [_Callback.kCallbackMipInterrupt]
        if sends_incumbents:
            kinds.append(_Callback.kCallbackMipImprovingSolution)

    with interruptions(held_back=True) as raised:

        def listen(kind: int, message: str, state: Any, reply: Any, data: Any) -> None:
            """Handle a callback of HiGHS: hand over a better MILP solution, or say whether to stop.

            `state` is HiGHS's output and `reply` its input. It must stop if a signal's handler has
            `raised` something, as on Ctrl-C, or the deadline has passed. A solution goes to the
            parent process, as the answer in case this one is killed.
            """
            if kind == int(_Callback.kCallbackMipImprovingSolution):
                worker.keep(Answer(LpStatus.OUT_OF_TIME, np.array(state.mip_solution)))
            else:
                reply.user_interrupt = bool(raised) or deadline.has_passed

        highs.setCallback(listen, None)
        for kind in kinds:
            highs.startCallback(kind)
        try:
            return highs.run()
        finally:
            for kind in kinds:
                highs.stopCallback(kind)
