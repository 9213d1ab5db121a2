"""Every tolerance of the engine. Each is relative, or applies to a scaled problem."""


# What floating-point arithmetic does

ROUNDING = 2e-15  # the error of a sum, as a share of its terms. No gap can be closed further
LAST_DIGIT = 1e-15  # an entry or residual this small beside the largest is only rounding
LAST_PLACES = 2.0  # the error of a limit that was added to a big-M, in last places of the M
LOST_LIMIT = 2e-6  # the largest such error that is accepted, as a share of the limit
RESTORED_LIMIT = 2e-3  # as LOST_LIMIT, if the limit is known to have two decimals
SOLVE_ERROR = 1e-14  # what a linear solve spreads from its largest figure over all the others
FLAT = 1e-13  # a pivot or a distance this small, in units of about 1, is what is left of 0
RESIDUE = 1e-12  # a solver's value or direction that is this near 0, or a bound, was meant to be it
NO_GAP = 1e-20  # the gap of a scaled objective whose terms are all 0
JUST_POSITIVE = 1e-30  # keeps the slopes of log and of roots finite at 0
VANISHED = 1e-100  # a row or slope this small has no direction, and cannot be scaled to 1
TINY = 1e-300  # keeps a divisor off 0

# What the verifier asks

DEFAULT_GAP = 1e-7  # how far the value may lie from the bound, unless the user says otherwise
LOOSE_GAP = 1e-5  # a tolerance from which the user wants speed: MILP solvers stop at it themselves
FEASIBLE = 1e-7  # a row's violation, as a share of what it has moved from the origin
SOLVER_NOISE = 1e-9  # of the terms: what remains of a gap or a range when an LP is solved again
NOTABLE_ROUNDING = 1e-6  # of a value: rounding that is worth a note, or hides a row's violation
DECISIVE_ROUNDING = 1e-4  # of a value: rounding that leaves a comparison of values undecided
DESCENT = 1e-9  # the least slope along a ray, beside its terms, that proves unboundedness
LOCAL_SLOPE = 1e-6  # a slope or curvature of the Lagrangian this small beside its terms is 0
LOCAL_GAIN = 1e-7  # of the objective: the most that a step from a local optimum may promise
NEARBY = 1e-4  # of a unit step: the nearest neighbour that is tried, and how near a bound is at it

# What the methods aim at, so that their points pass

STRICT_FEASIBILITY = 1e-11  # after Newton steps. Larger violations add up along a chain of rows
AIMED_FEASIBILITY = 1e-9  # in the tree and the local method
LOOSE_FEASIBILITY = 1e-8  # where refinement can do no better, as with data rounded to 8 digits
ROW_FLOOR = 1e-2  # the size given to a scaled row whose terms are all 0, to divide a violation by
STATIONARITY = 1e-9  # a reduced cost, a dual or a component of a step this small counts as 0

# What LP and MILP solvers can see

SOLVER_FEASIBILITY = 1e-6  # a row, a bound or an integer that is violated by less may hold for them
INTEGRAL = 1e-7  # how far from an integer, or from its limit, the tree lets an LP's value be
TIGHT = 1e-8  # of a trust region: a limit that the LP's step is this near to is on its face
VIOLATED = 3e-9  # the least by which a cut must be violated for an LP to heed it
TINY_ENTRY = 1e-9  # an entry that is this small misleads a MILP solver
MILP_GAP = 1e-5  # an absolute difference in value that any of them can see
FINEST = 1e-7  # of a curve's unit: closer tangents cannot be told apart
SAME = 1e-9  # two points, or the ends of a range, that differ by this share are one
RANGE_MARGIN = 1e-4  # by which a range is widened before a bound or a big-M is taken from it
NARROW = 1e-5  # of a range's ends: a smaller unit would blow their rounding up to a violation
NEGLIGIBLE = 1e-11  # an entry or limit this small beside the others says nothing about units

# Curvature and factors

FLOAT_CURVATURE = 1e-11  # negative curvature up to this share comes from the arithmetic
DATA_CURVATURE = 1e-5  # and up to this, from data printed to five or six digits
NEARLY_SINGULAR = 1e-6  # an eigenvalue, under a unit diagonal, that leaves no diagonal to take
DEPENDENT = 1e-10  # a singular value of rows of unit length that counts as 0
UNPIVOTED = 1e-9  # the shift that a KKT factor needs without pivoting, and so its accuracy
SPARSE_FLAT = 1e-8  # a pivot that should be 0, once a sparse factor has magnified RESIDUE

# When a search has done all that it usefully can

CONVERGED = 1e-9  # a Newton step this short leaves an error of about its square
SPENT = 1e-11  # a step that predicts less than this share of the objective is the last
LEAST_REGION = 1e-10  # the radius of a trust region in which an LP still means something
LITTLE = 1e-4  # a share of a predicted gain, or a cut's violation, that is too small to pursue
CUT_GAIN = 1e-5  # of the bound: a round of cuts that gains less is the last before the MILPs
