"""Ways to look at a Pyomo model from outside the library."""

import io
import tempfile
from contextlib import contextmanager

import highspy
import pyomo.environ as pyo
import pytest


def printed(component):
    stream = io.StringIO()
    component.pprint(ostream=stream)
    return stream.getvalue()


def structure(model):
    """Every component, what is active, and the variables' bounds as they were written."""
    switched = model.component_data_objects((pyo.Objective, pyo.Constraint, pyo.Block))
    return (
        sorted(component.name for component in model.component_objects()),
        sorted((member.name, bool(member.active)) for member in switched),
        sorted((var.name, str(var.lower), str(var.upper), var.fixed) for var in variables(model)),
    )


def variables(model):
    return model.component_data_objects(pyo.Var)


def state(model):
    return structure(model), {var.name: repr(var.value) for var in variables(model)}


@contextmanager
def refused(model, error, match=None):
    """Expect `error`, and a model that is exactly as it was."""
    before = state(model)
    with pytest.raises(error, match=match) as caught:
        yield caught
    assert state(model) == before


def taylor_lp(model, **options):
    return pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(model, **options)


def rank(model, **options):
    return pyo.TransformationFactory("fuzzy.rank").apply_to(model, **options)


def plain_optimum(model, solver="highs"):
    """The optimum by a solver that knows nothing of this library, loaded into the model."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    if objective.expr.polynomial_degree() == 2:
        _by_lp_file(model)  # the oldest supported Pyomo gives HiGHS no quadratic objective
    else:
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    return pyo.value(objective)


def _by_lp_file(model):
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        path, symbols = model.write(f"{folder}/model.lp")
        highs.readModel(path)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    variables = model.solutions.symbol_map.pop(symbols).bySymbol
    for name, value in zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True):
        if name in variables:
            variables[name].set_value(value, skip_validation=True)
