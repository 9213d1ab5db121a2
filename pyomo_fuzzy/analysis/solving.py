"""The optimal plan of a model."""

from __future__ import annotations

from typing import Any

from pyomo_fuzzy.analysis.studies.optimum import optimise
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.results.result import Result


def solve(model: Any, **options: Any) -> Result:
    """Find the plan with the best ranked objective, and load it into the variables.

    The model is not rewritten. Only the variables' values change, and the model's import
    Suffixes, such as `dual` and `rc`. The options are those of `fuzzy.taylor_lp`.

    Raises:
        FuzzyError: On bad input, and on any status but optimal unless `raise_on_failure=False`.
    """
    study = Study.of(model, options, lexicographic=True)
    result = optimise(study)[0]
    study.accept(result)
    with changing() as changes:
        study.load(result, changes)
    return result
