"""The long runs of the random models that mix features. The tests run their first few."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.timing import Row
from tests.support import mixed, real_units

SOLVERS = ("highs", "glpk", "cbc")
ENDINGS = ("optimal", "locally_optimal", "infeasible", "limit", "refused", "wrong")


def _judged(verdict, seed):
    try:
        return verdict(seed, SOLVERS[seed % len(SOLVERS)])
    except AssertionError as error:
        print(f"Draw {seed} is wrong: {error}", file=sys.stderr)
        return "wrong"


def _counted(verdict, draws):
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(partial(_judged, verdict), range(draws)))
    return counts, ", ".join(f"{counts[ending]:,} {ending.replace('_', ' ')}" for ending in ENDINGS)


def judged(data):
    counts, measured = _counted(mixed.verdict, 5000)
    yield Row(
        "5,000 small models that mix treatments, rankings, signs, states and functions",
        "A search of their data and plans",
        measured,
        "0 wrong; ≤ 5% refused",
        not counts["wrong"] and counts["refused"] <= 250,
    )


def in_real_units(data):
    counts, measured = _counted(real_units.verdict, 3000)
    yield Row(
        "3,000 small models that mix classes of term, in units from 1e-3 to 1e7",
        "SCIP on a copy in unit scale",
        measured,
        "0 wrong; ≤ 3% limit",
        not counts["wrong"] and counts["limit"] <= 90,
    )
