"""The figures of docs/performance.md, beside their targets. Name parts to run only those."""

import argparse
import os
from pathlib import Path

from benchmarks import (
    adapting,
    branching,
    growth,
    limits,
    linear,
    maros,
    mixed,
    portfolios,
    products,
    smooth,
    tables,
    trials,
)

PARTS = {
    "dense": portfolios.dense,
    "small": maros.small,
    "levels": portfolios.levels,
    "front": portfolios.front,
    "inventory": growth.worst_case,
    "dispatch": growth.dispatch,
    "import": growth.importing,
    "lp": linear.decision_rules,
    "rsome": adapting.beside_rsome,
    "rules": adapting.beside_the_lp,
    "plants": adapting.growth,
    "draws": trials.draws,
    "arcs": trials.arcs,
    "gap": linear.knapsacks,
    "holdings": portfolios.holdings,
    "nonconvex": growth.non_convex,
    "box": branching.box,
    "commitment": branching.commitment,
    "cardinality": branching.cardinality,
    "chords": branching.chords,
    "products": branching.products,
    "risks": products.risks,
    "states": products.states,
    "mixed": mixed.judged,
    "units": mixed.in_real_units,
    "control": smooth.control,
    "cute": smooth.cute,
    "tables": tables.memory,
    "limits": limits.overruns,
    "defaults": maros.defaults,
    "lps": maros.by_lps,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if not os.environ.get("PYOMO_FUZZY_DATA") or set(parts) - set(PARTS):
        parser.error("set PYOMO_FUZZY_DATA to the public test problems, and name known parts")
    print("| Work | Beside | Measured | Target | Where our time goes |\n|---|---|---|---|---|")
    for part in parts:
        for row in PARTS[part](Path(os.environ["PYOMO_FUZZY_DATA"])):
            target = row.target + ("" if row.met else " (**missed**)")
            print(
                f"| {row.work} | {row.beside} | {row.measured} | {target} | {row.split} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
