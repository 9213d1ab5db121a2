"""The tolerances that decide a status. All are relative, so a model's units do not matter."""

DEFAULT_GAP = 1e-7
"""How far the best value may lie from the bound, unless the user says otherwise."""

ROUNDING = 2e-15
"""The error of a sum, as a share of its terms' sizes. No gap can be closed further."""

SWAMPED = 1e-4
"""Rounding of this share of the objective's value leaves a comparison of values undecided."""

SOLVER_NOISE = 1e-9
"""The gap, as a share of the terms' sizes, that may remain when an LP is exact at its own
solution and repeats it under every setting: what is left is the LP solver's tolerance."""

STRICT_FEASIBILITY = 1e-11
"""A row missed by this share of its terms holds. It is tight because small misses add up
along a chain of rows, and can buy an objective far below the true optimum."""

LOOSE_FEASIBILITY = 1e-8
"""A miss accepted only where refinement cannot remove it, as with data rounded to 8 digits."""

ROW_FLOOR = 1e-2
"""The size given to a scaled row whose terms are all 0, so that its miss can be relative."""

STATIONARITY = 1e-9
"""A reduced cost this small beside its own terms counts as 0."""

DESCENT = 1e-9
"""The least slope along a ray, beside the terms of that slope, that proves unboundedness."""

FLAT = 1e-13
"""A pivot this small, in a matrix with unit diagonal, is what rounding left of 0."""

FLOAT_CURVATURE = 1e-11
"""Negative curvature up to this share of the largest comes from floating-point arithmetic."""

DATA_CURVATURE = 1e-5
"""Negative curvature up to this share can come from data printed to five or six digits."""
FEASIBLE = 1e-7
AIMED_FEASIBILITY = 1e-9
DUST = 1e-14
RESIDUE = 1e-12
LOCAL_GAIN = 1e-7
LOCAL_SLOPE = 1e-6
BLURRED = 1e-6
NEARBY = 1e-4
OFF_THE_EDGE = 1e-14
RANGE_MARGIN = 1e-4
FRACTIONAL = 1e-6
SAME = 1e-9
LOOSE_GAP = 1e-5
