"""The long run of the random models that mix every feature. The tests run its first few."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import Row
from tests.support.mixed import verdict

DRAWS = 5000
SOLVERS = ("highs", "glpk", "cbc")


def _judged(seed):
    try:
        return verdict(seed, SOLVERS[seed % len(SOLVERS)])
    except AssertionError as error:
        print(f"Draw {seed} is wrong: {error}", file=sys.stderr)
        return "wrong"


def judged(data):
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(_judged, range(DRAWS)))
    endings = ("optimal", "locally_optimal", "infeasible", "limit", "refused", "wrong")
    yield Row(
        f"{DRAWS:,} small models that mix treatments, rankings, signs, states and functions",
        "A search of their data and plans",
        ", ".join(f"{counts[ending]:,} {ending.replace('_', ' ')}" for ending in endings),
        "0 wrong; ≤ 5% refused",
        not counts["wrong"] and counts["refused"] <= 0.05 * DRAWS,
    )
