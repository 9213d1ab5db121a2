"""Keep the user's `solver_options`, and very large limits, from making an answer false.

The solver does not see the user's model. It sees a series of relaxations, each scaled, minimised
and measured from the best value so far. A cutoff or a gap means something else there, and would
make the solver say "optimal" or "infeasible" of a program that is neither. So `admitted` drops
such options by name, with a warning, and the run goes on without them.

No such list is complete. So for HiGHS, GLPK and CBC, an option that is not known to be harmless
is passed on and not trusted: it still works, and `Confirmed` solves a second time without it.
"""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.protocol import Answer, Backend, LpStatus, NativeAnswer, NativeBackend
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import Deadline

# The harmless options: each choice of algorithm, cut, heuristic or branching rule, logs and files
# to write, and the limits at which a solver says that it has stopped. Tolerances, files to read,
# bit masks and anything that fixes variables are not here. The lists were drawn from the help of
# HiGHS 1.16, GLPK 5.0 and CBC 2.10.
HIGHS = """
    presolve presolve_mode solver solver_select_strategy parallel threads random_seed run_crossover
    ranging simplex_strategy simplex_scale_strategy simplex_crash_strategy simplex_price_strategy
    simplex_dual_edge_weight_strategy simplex_primal_edge_weight_strategy simplex_permute_strategy
    simplex_dualize_strategy simplex_update_limit simplex_min_concurrency simplex_max_concurrency
    simplex_callback_frequency ipx_dualize_strategy hipo_system hipo_parallel_type hipo_ordering
    hipo_factor hipo_block_size pdlp_scaling_mode pdlp_restart_strategy pdlp_step_size_strategy
    mip_lp_solver mip_ipm_solver mip_detect_symmetry mip_allow_restart mip_root_presolve_only
    mip_lifting_for_probing mip_lp_age_limit mip_pool_age_limit mip_pool_soft_limit
    mip_pscost_minreliable mip_min_cliquetable_entries_for_parallelism mip_find_analytic_centre
    mip_allow_cut_separation_at_nodes mip_max_start_nodes mip_heuristic_effort
    mip_heuristic_run_feasibility_jump mip_heuristic_run_rins mip_heuristic_run_rens
    mip_heuristic_run_root_reduced_cost mip_heuristic_run_zi_round mip_heuristic_run_shifting

    time_limit simplex_iteration_limit ipm_iteration_limit pdlp_iteration_limit mip_max_nodes
    mip_max_stall_nodes mip_max_leaves mip_max_improving_sols

    output_flag log_to_console log_file log_dev_level log_githash timeless_log mip_report_level
    mip_min_logging_interval write_model_to_file write_model_file write_solution_to_file
    write_solution_style solution_file write_basis_file mip_improving_solution_save
    mip_improving_solution_file mip_improving_solution_report_sparse
"""

GLPK_FLAGS = """
    simplex scale noscale luf btf ft cbg cgr primal dual std adv bib steep nosteep relax norelax
    flip presol nopresol exact xcheck first last mostf drtom pcost dfs bfs bestp bestb intopt
    nointopt binarize fpump gomory mir cover clique cuts hide
"""
GLPK_VALUES = "tmlim memlim seed name log output ranges wmps wfreemps wlp wglp"

# A name may be cut short anywhere within its brackets. Each takes a value.
CBC = """
    presolve passP(resolve) scal(ing) crash idiot(Crash) sprint(Crash) dualP(ivot) primalP(ivot)
    perturb(ation) fact(orization) maxF(actor) dense(Threshold) small(Factorization) spars(eFactor)
    cross(over) chol(esky) randomS(eed) randomC(bcSeed) thread(s)

    cuts(OnOff) clique(Cuts) flow(CoverCuts) gomory(Cuts) knapsack(Cuts) lift(AndProjectCuts)
    mixed(IntegerRoundingCuts) probing(Cuts) reduce(AndSplitCuts) residual(CapacityCuts)
    two(MirCuts) zero(HalfCuts) cutD(epth) cutL(ength) passC(uts) passT(reeCuts) slow(cutpasses)

    heur(isticsOnOff) combine(Solutions) Dins DivingS(ome) DivingC(oefficient) DivingF(ractional)
    DivingG(uided) DivingL(ineSearch) DivingP(seudoCost) DivingV(ectorLength) diveO(pt) diveS(olves)
    feas(ibilityPump) passF(easibilityPump) pumpT(une) greedy(Heuristic) naive(Heuristics)
    pivotAndF(ix) randomi(zedRounding) Rens Rins round(ingHeuristic) Vnd(VariableNeighborhoodSearch)

    node(Strategy) cost(Strategy) strat(egy) strong(Branching) trust(PseudoCosts)

    sec(onds) timeM(ode) maxN(odes) maxSo(lutions) maxSaved(Solutions) log(Level) slog(Level)
"""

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


def is_harmless(family: str, name: Any, value: Any) -> bool:
    """Whether the answers of the solver `family` are known to stay true under this option.

    For GLPK and CBC the value counts too: on a command line, one that is missing or unexpected
    shifts all the words after it. Solvers that have no list here are trusted.
    """
    name = str(name).lstrip("-")
    if family == "glpk":
        return name in (GLPK_FLAGS if is_flag(value) else GLPK_VALUES).split()
    if family == "cbc":
        return not is_flag(value) and any(_abbreviates(name, known) for known in CBC.split())
    return family != "highs" or name in HIGHS.split()


def _abbreviates(name: str, known: str) -> bool:
    """Whether CBC takes `name` for the option `known`, which is written as "scal(ing)"."""
    whole, shortest = re.sub("[()]", "", known), known.partition("(")[0]
    return whole.lower().startswith(name.lower()) and len(name) >= len(shortest)


def family_of(name: str) -> str:
    """The solver behind the name of a Pyomo interface, such as "cbc" for "appsi_cbc"."""
    return next((family for family in _FAMILIES if family in name.lower()), name)


def plain_name(option: Any) -> str:
    """Return an option's name in lower case and without punctuation."""
    return re.sub(r"[^a-z0-9]", "", str(option).lower())


def is_flag(value: Any) -> bool:
    """Whether an option with this value goes on a command line by its name alone."""
    return value is None or value is True or not str(value).strip()


def admitted(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options` without those that would falsify a bound, and warn of each of those.

    These are gaps, cutoffs, and options that void a proof. `_REASONS` has, for each kind, a pattern
    of names by solver and the reason for the warning.
    """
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
    """Return options as text for a message: "a=1, b=2"."""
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


class Confirmed:
    """A backend under options that are not known to be harmless.

    Args:
        as_asked: The solver with all the user's options. It finds solutions, and proves nothing.
        trusted: The same solver without the doubtful options. It solves again, for the proof.
        doubtful: The names of those options, for a warning.
    """

    def __init__(self, as_asked: Backend, trusted: Backend, doubtful: Sequence[str]) -> None:
        """Pair the solver `as_asked` with the `trusted` one that lacks the `doubtful` options."""
        self._as_asked, self._trusted, self._unannounced = as_asked, trusted, list(doubtful)
        self.name, self.precision = trusted.name, trusted.precision

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Solve `lp` as asked, and then by the trusted solver from the first solution.

        If a limit stops the first solve, its answer is returned without a bound.

        `_as_asked` has all the user's options, and `_trusted` only those that are known to be
        harmless, so only its bound counts. The two solves share `seconds`, and `attempt` selects
        their settings.
        """
        deadline = Deadline(seconds)
        try:
            first = self._as_asked.solve(lp, seconds, attempt)
        except SolverError:  # the options may be the cause
            self._announce()
            return self._trusted.solve(lp, deadline.seconds_left, attempt)
        self._announce()
        incumbent = first.x if lp.integer.any() else None
        if first.cut_short:
            return replace(first, bound=-math.inf)
        start = lp.start if incumbent is None else incumbent
        second = self._trusted.solve(replace(lp, start=start), deadline.seconds_left, attempt)
        if second.cut_short and incumbent is not None:
            is_better = second.x is None or lp.cost @ incumbent < lp.cost @ second.x
            return replace(second, x=incumbent) if is_better else second
        return second

    def solve_native(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        """Solve a whole program as asked, and if that reaches an end, by the trusted solver.

        `_as_asked` has all the user's options, and `_trusted` only the harmless ones, so only its
        bound counts. Both begin at the point `start`, aim at the relative gap `tolerance`, and
        share `seconds`. `strict` tightens their feasibility tolerance.
        """
        assert isinstance(self._as_asked, NativeBackend)
        assert isinstance(self._trusted, NativeBackend)
        deadline = Deadline(seconds)
        first = self._as_asked.solve_native(program, start, seconds, tolerance, strict)
        self._announce()
        if deadline.has_passed or not (first.has_converged or first.infeasible or first.unbounded):
            return NativeAnswer(first.x, -math.inf, False, first.termination)
        second = self._trusted.solve_native(
            program, start, deadline.seconds_left, tolerance, strict
        )
        return replace(second, x=first.x) if second.x is None else second

    def _announce(self) -> None:
        """Warn once of each doubtful option.

        This comes after the first solve, since an option that the solver rejects is an error by
        then.
        """
        names, self._unannounced = self._unannounced, []
        for name in names:
            warnings.warn(
                f"solver_options: {name} is not among the options of {self.name} that are known to "
                "be harmless, so each answer is confirmed by a second solve without it.",
                stacklevel=2,
            )


_FAR = 1e8  # a limit of a scaled LP from this size is first left out


def solve_within_far_limits(
    backend: Backend, lp: LinearProgram, deadline: Deadline, attempt: int
) -> Answer:
    """Solve `lp`, but keep each limit such as 1e20 from the solver unless it binds.

    A simplex method may rest a column at such a limit, and the solution's digits are then lost. The
    LP without those limits is a relaxation, so a solution of it that keeps them is optimal. If
    there is no such solution, `lp` is solved as it is.
    """

    def solved(program: LinearProgram) -> Answer:
        """Solve `program` by the backend in the time that the deadline leaves, if there is any."""
        seconds = deadline.seconds_left
        return (
            backend.solve(program, seconds, attempt)
            if seconds > 0
            else Answer(LpStatus.OUT_OF_TIME)
        )

    n = len(lp.cost)
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    far_below = np.isfinite(lower) & (lower <= -_FAR)
    far_above = np.isfinite(upper) & (upper >= _FAR)
    if not (far_below.any() or far_above.any()):
        return solved(lp)
    low, high = np.where(far_below, -np.inf, lower), np.where(far_above, np.inf, upper)
    near = replace(lp, lower=low[:n], upper=high[:n], row_lower=low[n:], row_upper=high[n:])
    answer = solved(near)
    if answer.x is not None:
        values = np.append(answer.x, lp.matrix @ answer.x)
        if not (far_below & (values < lower) | far_above & (values > upper)).any():
            return answer
    elif answer.status is not LpStatus.NO_OPTIMUM:
        return answer
    return solved(lp)
