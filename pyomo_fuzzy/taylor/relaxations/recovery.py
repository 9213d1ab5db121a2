"""What a search does when an LP has no optimum, or when its LPs stop making progress."""

from __future__ import annotations

import math

import numpy as np

from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.endings import Ending
from pyomo_fuzzy.taylor.definitions.run import EMPTY, Finding, Run, ending_of
from pyomo_fuzzy.taylor.proof.diagnosis import Minimise, find_ray, is_infeasible
from pyomo_fuzzy.taylor.proof.incumbent import Incumbent
from pyomo_fuzzy.taylor.relaxations.oracle import Oracle

_MOST_STALLS = 4
_MOST_FAILURES = 8  # LPs in a row with no optimum


class Recovery:
    """Has the oracle try other settings. Each `after_*` gives the ending, or None to go on."""

    def __init__(self, oracle: Oracle, incumbent: Incumbent, run: Run, minimise: Minimise) -> None:
        self._oracle, self._incumbent = oracle, incumbent
        self._run, self._minimise = run.inner(), minimise
        self._landed: Floats | None = None
        self._failures = self._stalls = 0
        self._always_infeasible = True

    def after_failure(self, lp: LinearProgram, answer: Answer) -> Finding | None:
        incumbent = self._incumbent
        if incumbent.leader is None and is_infeasible(lp, self._run):
            return EMPTY
        if ending := self.unbounded():
            return ending
        self._failures += 1
        self._always_infeasible &= answer.verdict is Verdict.INFEASIBLE
        if self._failures > _MOST_FAILURES:
            no_plan = self._always_infeasible and incumbent.best is None
            return incumbent.finding(Ending.BORDERLINE if no_plan else Ending.NO_RAY)
        self._oracle.attempt += self._failures > 1 or answer.verdict is Verdict.INFEASIBLE
        return None

    def after_early_stop(self, answer: Answer) -> Finding:
        ending = ending_of(answer)
        return self._incumbent.finding(ending, answer.reason * (ending is Ending.SOLVER_LIMIT))

    def has_stalled(self, landed: Floats, gap_before: float, same_lp_next: bool) -> bool:
        """Note a round that left the gap open; say whether every remedy has been tried."""
        incumbent, self._failures, self._always_infeasible = self._incumbent, 0, False
        if incumbent.gap < 0 and not incumbent.closed(stalled=True):  # a plan refutes the bound
            incumbent.bound = -math.inf
            self._oracle.attempt += 1
        repeated = self._landed is not None and np.allclose(
            landed, self._landed, tol.SAME, tol.SAME
        )
        self._landed = landed
        at_solver_noise = repeated or incumbent.closed(stalled=True)
        gap_halved = abs(incumbent.gap) < abs(gap_before) / 2
        if same_lp_next or (at_solver_noise and not gap_halved):
            self._stalls += 1
            self._oracle.try_harder()
        return self._stalls > _MOST_STALLS

    def unbounded(self) -> Finding | None:
        """A solver may call an unbounded LP optimal, and far down a ray any point looks so."""
        best = self._incumbent.best
        return find_ray(
            self._incumbent.problem, best.x if best else None, self._run, self._minimise
        )
