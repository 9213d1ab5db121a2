"""Which of a user's `solver_options` reach the solver.

The solver does not see the user's model. It sees a series of relaxations, each scaled, minimised
and measured from the best value so far. A cutoff or a gap means something else there, and would
make the solver say "optimal" or "infeasible" of a program that is neither. So such options are
refused by name, with a warning, and the run goes on without them.

No such list is complete. So for HiGHS, GLPK and CBC, whatever is not in `harmless.py` is passed on
and not trusted: see `confirmed.py`.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

_FAMILIES = ("highs", "glpk", "cbc", "scip", "gurobi", "cplex", "xpress")

# Patterns for whole names, in lower case and without punctuation. CBC takes abbreviations.
_GAPS = {
    "highs": r"mip(rel|abs)gap",
    "glpk": r"mipgap",
    "cbc": r"ratio\w*|allow\w*|inc\w*",
    "scip": r"limits(abs)?gap",
    "gurobi": r"mipgap(abs)?",
    "cplex": r"\w*(mipgap|objdifference)",
    "xpress": r"mip(rel|abs)stop|mip(rel|add)cutoff",
}
_CUTOFFS = {
    "highs": r"objective(bound|target)",
    "cbc": r"cuto\w*|(dual|primal)?objectivelimit",
    "scip": r"limits(primal|dual|objectivestop)",
    "gurobi": r"cutoff|best(obj|bd)stop",
    "cplex": r"\w*(cutoff|upperobj|lowerobj|objstop)",
    "xpress": r"mipabscutoff",
}
_PROOFS = {
    "highs": r"solverelaxation|(dual|mip)feasibilitytolerance|infinite(cost|bound)"
    r"|smallmatrixvalue|userobjectivescale|usercostscale",
    "glpk": r"max|min|nomip|check|proxy",
    "cbc": r"max|maxim\w*|min|minim\w*|direction|dualt\w*|integert\w*|objectivescale",
    "scip": r"numericsdualfeastol",
    "gurobi": r"optimalitytol",
    "cplex": r"simplextolerancesoptimality",
    "xpress": r"optimalitytol",
}
_REASONS = [
    (_GAPS, "The library closes the gap itself. To accept a wider one, pass tolerance=."),
    (_CUTOFFS, "The solver sees the objective in other units. Write the limit as a constraint."),
    (_PROOFS, "The solver's bound would not hold under it."),
]


def family_of(name: str) -> str:
    """The solver behind the name of a Pyomo interface, such as "cbc" for "appsi_cbc"."""
    return next((family for family in _FAMILIES if family in name.lower()), name)


def plain_name(option: Any) -> str:
    return re.sub(r"[^a-z0-9]", "", str(option).lower())


def is_flag(value: Any) -> bool:
    """Whether an option with this value goes on a command line by its name alone."""
    return value is None or value is True or not str(value).strip()


def admitted(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` without those that would falsify a bound."""
    family, kept = family_of(solver), {}
    for name, value in options.items():
        for patterns, reason in _REASONS:
            if family in patterns and re.fullmatch(patterns[family], plain_name(name)):
                warnings.warn(f"solver_options: {name} is not used. {reason}", stacklevel=2)
                break
        else:
            kept[name] = value
    return kept


def listed(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())


def failed_under(solver: str, options: Mapping[str, Any]) -> str:
    """The sentence that names the user's options when a solver fails; empty if there are none."""
    if not options:
        return ""
    return f"The solver {solver} failed under solver_options ({listed(options)}). Check those."


def stopped_by(solver: str, options: Mapping[str, Any]) -> str:
    """The message for a solver that stopped early, when the library's clock was not the cause."""
    cause = f"under its solver_options ({listed(options)})" if options else "at a limit of its own"
    return f"The solver {solver} stopped early, {cause}."
