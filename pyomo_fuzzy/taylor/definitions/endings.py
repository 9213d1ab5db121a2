"""Why a run ended."""

from enum import Enum

OUT_OF_TIME = "The time_limit was reached."


class Ending(Enum):
    """Why a method stopped. The value tells the user, if that leaves the matter open."""

    # A method's claims, which the judge checks.
    CLOSED = "The best plan does not meet the bound. The model may be badly scaled."
    STATIONARY = "The last point does not meet the first-order conditions."
    EMPTY = "No plan satisfies the constraints."
    RAY = "The objective improves without end along a feasible ray."

    # What the judge found wrong with one.
    MISSED = "The best point is no plan. The model may be badly scaled."
    DOWNHILL = "The local search kept stopping at kinks or saddles, beside which are better plans."
    NO_PROOF_OF_RAY = "The solver takes the model for unbounded, but no ray proves that."
    CANCELLED = (
        "The terms of a function cancel, so rounding hides whether this plan is right. Write it "
        "in differences from a point near the plan."
    )

    # Limits.
    LATE = OUT_OF_TIME
    ITERATIONS = "The limit of max_iterations={run.max_iterations} was reached."
    SOLVER_LIMIT = 1  # the finding's note names the solver and its options
    UNSETTLED = "No method could settle the matter. The model may be badly scaled."
    BUDGET = (
        "The global search could not close the gap within its budget of LPs, which grows with "
        "max_iterations. The bound says what it proved."
    )

    # Trouble.
    STALLED = (
        "The LP solver repeats a point without closing the gap. The model may be badly scaled, "
        "have a very large big-M, or have constraints with no interior; another solver may "
        "finish it."
    )
    BORDERLINE = (
        "The LP solver finds no plan, though the constraints are missed by little more than "
        "rounding. Give the tightest ones some room."
    )
    NO_RAY = (
        "The LPs have no optimum, yet no ray proves the model unbounded. The objective may fall "
        "without end along a curve; bounds on the variables would settle it."
    )
    NEVER_ATTAINED = (
        "No plan is best: along a feasible ray the objective keeps improving, by less and less. "
        "Bounds on the variables of its exp terms and negative powers would settle it."
    )
    BIG_M = (
        "A constraint has a big-M of 1e9 or more, under which no MILP solver's bound can be "
        "trusted, and the search without one did not end. Use a smaller M, or give the variables "
        "in that constraint bounds."
    )
    LOST = "The local search ended at a point that is no plan. There may be one from another start."
    KINK = (
        "The local search stalled at a plan that does not pass the check of first-order "
        "conditions. A function may have a kink there, or the model may be badly scaled."
    )
    FALLS = (
        "The objective keeps improving as the variables grow without end, so the model appears "
        "to be unbounded. Give the variables bounds."
    )
    NO_PROOF = 2  # the paper's loop, or a solver of whole programs, says why in its note
    CYCLE = 3

    @property
    def sentence(self) -> str:
        return self.value if isinstance(self.value, str) else ""
