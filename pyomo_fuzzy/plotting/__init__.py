"""Pictures of fuzzy numbers and results.

Each function draws on `ax`, or on a new figure, and returns the matplotlib `Axes`. matplotlib is
imported at the first call.
"""

from pyomo_fuzzy.plotting.charts import (
    comparison,
    convergence,
    feasibility,
    optimal_value,
    pareto,
    sensitivity,
    simulation,
    sweep,
)
from pyomo_fuzzy.plotting.plane import region
from pyomo_fuzzy.plotting.profiles import membership, over_index

__all__ = [
    "comparison",
    "convergence",
    "feasibility",
    "membership",
    "optimal_value",
    "over_index",
    "pareto",
    "region",
    "sensitivity",
    "simulation",
    "sweep",
]
