"""Ways to look at a Pyomo model from outside the library."""

import io
from contextlib import contextmanager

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
    """The optimum that Pyomo finds with no help from the library."""
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)
