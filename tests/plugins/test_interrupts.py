"""Ctrl-C leaves the model as it was."""

import itertools

import pytest
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pytest import approx

from pyomo_fuzzy import solve
from pyomo_fuzzy.backends.choose import choose_backend
from tests.support.models import dispatch
from tests.support.states import rank, refused, state, taylor_lp


def interrupt(patch, cls, name, number, counts=lambda target: True):
    """Raise KeyboardInterrupt as the given call of a method returns."""
    original, calls = getattr(cls, name), itertools.count(1)

    def method(self, *arguments, **keywords):
        answer = original(self, *arguments, **keywords)
        if counts(self) and next(calls) == number:
            raise KeyboardInterrupt
        return answer

    patch.setattr(cls, name, method)


@pytest.mark.parametrize("run", [solve, taylor_lp])
def test_an_interrupt_during_a_solve_changes_nothing(solver, run, monkeypatch):
    m = dispatch()
    interrupt(monkeypatch, type(choose_backend(solver)), "solve", 1)
    with refused(m, KeyboardInterrupt):
        run(m, solver=solver)


@pytest.mark.parametrize(
    ("run", "cls", "name", "number"),
    [
        (solve, VarData, "set_value", 3),
        (taylor_lp, VarData, "set_value", 6),
        *[
            (run, cls, name, number)
            for run in (taylor_lp, rank)
            for cls, name, number in [
                (BlockData, "del_component", 1),
                (BlockData, "add_component", 1),
                (VarData, "setub", 1),
                (VarData, "setub", 2),
            ]
        ],
    ],
)
def test_an_interrupt_while_writing_brings_back_the_earlier_run(run, cls, name, number):
    m = dispatch()
    m.P[0].setub(m.demand)
    taylor_lp(m)
    m.demand = 300
    own = {id(m), *map(id, m.P.values())}
    with pytest.MonkeyPatch.context() as patch:
        interrupt(patch, cls, name, number, lambda target: id(target) in own)
        with refused(m, KeyboardInterrupt):
            run(m)
    assert sum(solve(m).point.values()) == approx(300)


def test_an_interrupt_in_the_first_run_leaves_no_trace(monkeypatch):
    m = dispatch()
    own = set(map(id, m.P.values()))
    interrupt(monkeypatch, VarData, "set_value", 4, lambda target: id(target) in own)
    with pytest.raises(KeyboardInterrupt):
        taylor_lp(m)
    assert state(m) == state(dispatch())
