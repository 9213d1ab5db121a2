"""Fuzzy parameters for Pyomo models, solved by ranked Taylor LPs with a proof of optimality.

Importing the package registers the transformations `fuzzy.taylor_lp` and `fuzzy.rank`, and the
solver `fuzzy.taylor_lp`, with Pyomo.
"""

# First, since Pyomo and SciPy take a fifth longer to load from deep within a chain of imports.
import pyomo.environ  # noqa: F401
import scipy.sparse  # noqa: F401

from pyomo_fuzzy import migration, pickling, plotting
from pyomo_fuzzy.adjustable.past import Past
from pyomo_fuzzy.adjustable.policy import Policy, Reaction, Rule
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
from pyomo_fuzzy.evaluation.comparison import Compared, Comparison, compare
from pyomo_fuzzy.evaluation.display import display
from pyomo_fuzzy.evaluation.feasibility import Degrees, FeasibilityReport, feasibility
from pyomo_fuzzy.evaluation.simulate import simulate
from pyomo_fuzzy.evaluation.simulation import Simulation
from pyomo_fuzzy.evaluation.values import fuzzy_value
from pyomo_fuzzy.modeling.maps import ByComponent, ByName, Name
from pyomo_fuzzy.modeling.param import (
    FuzzyParam,
    FuzzyParamData,
    IndexedFuzzyParam,
    ScalarFuzzyParam,
)
from pyomo_fuzzy.modeling.variable import FuzzyVar, FuzzyVarData, IndexedFuzzyVar, ScalarFuzzyVar
from pyomo_fuzzy.multiobjective.compromise import compromise
from pyomo_fuzzy.multiobjective.pareto import pareto
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import LR, PiecewiseLinear, Trapezoidal, Triangular
from pyomo_fuzzy.numbers.rankings import Adamo, Average, CutPoint, Optimism, Ranking
from pyomo_fuzzy.numbers.shapes import Shape
from pyomo_fuzzy.parametric.optimal_value import optimal_value
from pyomo_fuzzy.parametric.sensitivity import Sensitivity, Swing, sensitivity
from pyomo_fuzzy.parametric.sweep import Sweep, sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue, ValueCut
from pyomo_fuzzy.pickling import from_stored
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
from pyomo_fuzzy.solving.iteration import Iteration
from pyomo_fuzzy.solving.objectives import Achieved, Objectives, Payoff
from pyomo_fuzzy.solving.options import SolveOptions
from pyomo_fuzzy.solving.result import Result, last_result
from pyomo_fuzzy.solving.solve import solve
from pyomo_fuzzy.storage.exportable import read_result
from pyomo_fuzzy.tables.reading import read_table
from pyomo_fuzzy.taylor.run import Status

__version__ = "0.1.0"

__all__ = [
    "LR",
    "Achieved",
    "Adamo",
    "Average",
    "ByComponent",
    "ByName",
    "Compared",
    "Comparison",
    "Credibility",
    "CutPoint",
    "CyclingError",
    "Degrees",
    "Feasibility",
    "FeasibilityReport",
    "FuzzyDataError",
    "FuzzyError",
    "FuzzyEvaluationError",
    "FuzzyNumber",
    "FuzzyParam",
    "FuzzyParamData",
    "FuzzyVar",
    "FuzzyVarData",
    "Graded",
    "IndexedFuzzyParam",
    "IndexedFuzzyVar",
    "InfeasibleError",
    "Iteration",
    "Lexicographic",
    "LimitError",
    "MeanVariance",
    "MissingDependencyError",
    "ModelError",
    "Name",
    "Necessity",
    "Objectives",
    "OptimalValue",
    "Optimism",
    "OptionError",
    "Past",
    "Payoff",
    "PiecewiseLinear",
    "Policy",
    "Possibility",
    "Ranking",
    "Reaction",
    "Result",
    "Rule",
    "ScalarFuzzyParam",
    "ScalarFuzzyVar",
    "Sensitivity",
    "Shape",
    "Simulation",
    "Soft",
    "SolveOptions",
    "SolverError",
    "Status",
    "Sweep",
    "Swing",
    "Trapezoidal",
    "Triangular",
    "UnboundedError",
    "UnsupportedModelError",
    "ValueCut",
    "compare",
    "compromise",
    "display",
    "feasibility",
    "from_stored",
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

_public = {name: globals()[name] for name in __all__}
pickling.register(_public)
migration.restore_old_paths(_public)
