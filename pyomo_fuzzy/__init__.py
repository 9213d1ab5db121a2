"""Fuzzy parameters for Pyomo models, solved by ranked Taylor LPs with a proof of optimality.

Importing the package registers the transformations `fuzzy.taylor_lp` and `fuzzy.rank`, and the
solver `fuzzy.taylor_lp`, with Pyomo.
"""

from pyomo_fuzzy import plotting
from pyomo_fuzzy.adjustable.past import Past
from pyomo_fuzzy.errors import (
    CyclingError,
    FuzzyDataError,
    FuzzyError,
    FuzzyEvaluationError,
    InfeasibleError,
    LimitError,
    MissingDependencyError,
    ModelError,
    OptionError,
    SolverError,
    UnboundedError,
    UnsupportedModelError,
)
from pyomo_fuzzy.evaluation.comparison import Comparison
from pyomo_fuzzy.evaluation.display import display
from pyomo_fuzzy.evaluation.feasibility import FeasibilityReport, feasibility
from pyomo_fuzzy.evaluation.simulate import compare, simulate
from pyomo_fuzzy.evaluation.simulation import Simulation
from pyomo_fuzzy.evaluation.values import fuzzy_value
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.modeling.variable import FuzzyVar
from pyomo_fuzzy.multiobjective.compromise import compromise
from pyomo_fuzzy.multiobjective.pareto import pareto
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import LR, PiecewiseLinear, Trapezoidal, Triangular
from pyomo_fuzzy.numbers.rankings import Adamo, Average, CutPoint, Optimism, Ranking
from pyomo_fuzzy.numbers.shapes import Shape
from pyomo_fuzzy.parametric.optimal_value import optimal_value
from pyomo_fuzzy.parametric.sensitivity import Sensitivity, sensitivity
from pyomo_fuzzy.parametric.sweep import Sweep, sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue
from pyomo_fuzzy.plugins import solver, transformations  # noqa: F401
from pyomo_fuzzy.programs.treatments import (
    Credibility,
    Feasibility,
    Graded,
    Lexicographic,
    MeanVariance,
    Necessity,
    Possibility,
    Soft,
)
from pyomo_fuzzy.reporting.report import report
from pyomo_fuzzy.solving.last_result import last_result
from pyomo_fuzzy.solving.result import Iteration, Result
from pyomo_fuzzy.solving.solve import solve
from pyomo_fuzzy.storage import migration  # noqa: F401
from pyomo_fuzzy.storage.stored import read_result
from pyomo_fuzzy.tables.reading import read_table

__version__ = "0.1.0"

__all__ = [
    "LR",
    "Adamo",
    "Average",
    "Comparison",
    "Credibility",
    "CutPoint",
    "CyclingError",
    "Feasibility",
    "FeasibilityReport",
    "FuzzyDataError",
    "FuzzyError",
    "FuzzyEvaluationError",
    "FuzzyNumber",
    "FuzzyParam",
    "FuzzyVar",
    "Graded",
    "InfeasibleError",
    "Iteration",
    "Lexicographic",
    "LimitError",
    "MeanVariance",
    "MissingDependencyError",
    "ModelError",
    "Necessity",
    "OptimalValue",
    "Optimism",
    "OptionError",
    "Past",
    "PiecewiseLinear",
    "Possibility",
    "Ranking",
    "Result",
    "Sensitivity",
    "Shape",
    "Simulation",
    "Soft",
    "SolverError",
    "Sweep",
    "Trapezoidal",
    "Triangular",
    "UnboundedError",
    "UnsupportedModelError",
    "compare",
    "compromise",
    "display",
    "feasibility",
    "fuzzy_value",
    "last_result",
    "optimal_value",
    "pareto",
    "plotting",
    "read_result",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]
