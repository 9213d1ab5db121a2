"""The two promises to users, held against files that commit 78c6df4 wrote."""

import json
import pickle
from pathlib import Path

import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.promises.first_release import PICKLE, plant, signatures

STORED = Path(__file__).parent / "stored"
INTERNAL = ("Result.of", "Result", "Iteration", "FeasibilityReport", "OptimalValue", "Sweep")


@pytest.fixture
def stored():
    if not (STORED / PICKLE).exists():
        pytest.skip("no models were pickled under this version of Pyomo")
    return pickle.loads((STORED / PICKLE).read_bytes())


def test_every_public_name_takes_the_arguments_that_it_took():
    now = signatures()
    for name, before in json.loads((STORED / "signatures.json").read_text()).items():
        assert name in now
        if before is None or name in INTERNAL:  # only the library builds its results
            continue
        by_position = [argument for argument in before if argument[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(argument in now[name] for argument in before), name
        added = [argument for argument in now[name] if argument not in before]
        assert all(kind.startswith("VAR") or default != "required" for _, kind, default in added)


def test_the_two_taught_import_paths_still_extend_the_library():
    from pyomo_fuzzy.numbers.rankings import Ranking
    from pyomo_fuzzy.programs.treatments import Graded

    class Highest(Ranking):
        def of_corners(self, corners):
            return corners[:, 3]

        def of_cuts(self, number):
            return number.support[1]

    class Hurwicz(Graded):
        def intervals(self, atoms):
            return atoms.cuts(0.0)

        def weight(self, equality):
            return self.level

    result = pf.solve(plant(), ranking=Highest(), constraints=Hurwicz(0.75))
    assert result.ranked_objective == approx(3 * 5 + 5**2)


@pytest.mark.parametrize(
    ("name", "cost"), [("kinds", 24), ("decided", 24), ("ranked", 35), ("solved", 24)]
)
def test_a_pickled_model_loads_and_solves(stored, name, cost):
    m = stored[name]
    assert pf.solve(m).ranked_objective == approx(cost)
    with pytest.raises(pf.FuzzyDataError, match="not within"):
        m.fuel = (-1, 0, 1)


def test_a_pickled_model_keeps_its_numbers(stored):
    cores = [entry.number.core for entry in stored["kinds"].others.values()]
    assert cores == [(2, 3), (2, 2), (3, 3), (4, 4), (6, 6)]
    assert stored["decided"].z[1].value == pf.Triangular(1, 2, 3)
