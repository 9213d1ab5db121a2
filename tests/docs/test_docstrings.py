"""Every public name says what it takes and returns, with an example that runs."""

import doctest
import inspect
import typing

import pyomo.environ as pyo
import pytest

import pyomo_fuzzy as pf

PUBLIC = {name: getattr(pf, name) for name in pf.__all__ if name != "plotting"}
PUBLIC |= {f"plotting.{name}": getattr(pf.plotting, name) for name in pf.plotting.__all__}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_of_a_public_name_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PUBLIC[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {"pf": pf, "pyo": pyo}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_arguments_and_its_value(name):
    function = inspect.unwrap(PUBLIC[name])
    text, code = function.__doc__, function.__code__
    for argument in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
        assert f"{argument}:" in text or f"`{argument}`" in text
    assert "Returns:" in text or typing.get_type_hints(function)["return"] is type(None)


def test_solve_shows_and_describes_each_option_with_its_default():
    parameters = inspect.signature(pf.solve).parameters
    assert len(pf.SolveOptions.__annotations__) == 15
    for name in pf.SolveOptions.__annotations__:
        assert name in parameters and f"{name}:" in pf.solve.__doc__
    assert (parameters["ranking"].default, parameters["tolerance"].default) == ("expected", 1e-7)


@pytest.mark.parametrize("name", [name for name in pf.__all__ if name != "plotting"])
def test_the_types_of_a_public_name_can_be_looked_up(name):
    assert not any(isinstance(hint, str) for hint in typing.get_type_hints(PUBLIC[name]).values())
