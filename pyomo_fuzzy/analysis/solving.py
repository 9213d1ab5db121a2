"""The optimal plan of a model, and the fuzzy value of an expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.optimum import optimise
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling.contents import Contents
from pyomo_fuzzy.modeling.param import FuzzyParamData
from pyomo_fuzzy.modeling.reading.expansion import shortened
from pyomo_fuzzy.modeling.reading.reader import read
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.numbers.base import FuzzyNumber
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


def fuzzy_value(expr: Any) -> FuzzyNumber:
    """The fuzzy number that an expression takes at the variables' current values.

    `expr` may also be an objective, a named expression, a parameter entry or a variable.
    """
    expr = referent(expr)
    if isinstance(expr, (FuzzyParamData, FuzzyNumber)):
        return expr if isinstance(expr, FuzzyNumber) else expr.number
    if getattr(expr, "is_indexed", bool)() or not getattr(expr, "is_numeric_type", lambda: True)():
        raise ModelError(
            f"fuzzy_value takes one numeric expression, and {shortened(expr)} is not one. Pass a "
            "single member of an indexed component, or the body of a constraint."
        )
    reading = read(Contents(), [expr], to_solve=False)
    program, x = reading.program, reading.known_values(range(len(reading.variables)))
    if not np.isfinite(program.terms.values(x)).all():
        raise ModelError(f"{shortened(expr)} is undefined at the variables' current values.")
    return program.value(0, x)
