"""Interleaved timing, and where the library's own time goes."""

import gc
import math
import statistics
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from unittest import mock

from pyomo_fuzzy.backends.highs import Highs
from pyomo_fuzzy.modeling import writer
from pyomo_fuzzy.solving import context as study
from pyomo_fuzzy.taylor import direct
from pyomo_fuzzy.taylor import newton as refinement

PARTS = {
    "reading": [(study, "read")],
    "LPs": [(Highs, "solve")],
    "PIQP": [(direct, "_piqp")],
    "refinement": [(refinement, "_newton"), (refinement._Review, "of")],
    "writing": [(writer, "rewrite"), (study.SolveContext, "load")],
}


@dataclass
class Row:
    work: str
    beside: str
    measured: str
    target: str
    met: bool
    split: str = ""


class Split:
    """Adds up the time spent in each of `PARTS` while it is watching."""

    def __init__(self):
        self.seconds = Counter()

    def _timed(self, part, function):
        def timed(*arguments, **keywords):
            start = time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds[part] += time.perf_counter() - start

        return timed

    def watch(self, function):
        with ExitStack() as patches:
            for part, places in PARTS.items():
                for owner, name in places:
                    timed = self._timed(part, getattr(owner, name))
                    patches.enter_context(mock.patch.object(owner, name, timed))
            return self._timed("all", function)()

    def __str__(self):
        shares = {part: self.seconds[part] / self.seconds["all"] for part in PARTS}
        shares["rest"] = 1 - sum(shares.values())
        return ", ".join(f"{part} {share:.0%}" for part, share in shares.items() if share >= 0.005)


def race(contestants, repeats=5):
    """The median seconds of each contestant, run in turns; inf for one that gets it wrong.

    A contestant prepares its input, untimed, and returns (run, check): `run()` is timed, and
    `check(outcome)` says whether the answer is right.
    """
    times = [[] for _ in contestants]
    for _ in range(repeats):
        for prepare, own in zip(contestants, times, strict=True):
            if math.inf in own:
                continue
            run, check = prepare()
            gc.collect()
            start = time.perf_counter()
            outcome = run()
            seconds = time.perf_counter() - start
            own.append(seconds if check(outcome) else math.inf)
    return [math.inf if math.inf in own else statistics.median(own) for own in times]


def geometric_mean(ratios):
    return math.exp(statistics.fmean(map(math.log, ratios)))
