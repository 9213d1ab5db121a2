"""The two promises to users, held against files that the released commits wrote."""

import io
import json
import pickle
from pathlib import Path

import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.promises.first_release import PICKLE, models, plant, signatures
from tests.promises.pickled_results import RESULTS, observed, results

STORED = Path(__file__).parent / "stored"
INTERNAL = ("Result.of", "Result", "Iteration", "FeasibilityReport", "OptimalValue", "Sweep")
INTERNAL += ("Necessity.budgets",)


RELEASES = {"78c6df4": STORED, "b55b2e6": STORED / "b55b2e6", "cb8858a": STORED / "cb8858a"}
JSON_FILES = sorted(set(STORED.glob("*/*.json")) - set(STORED.glob("*/signatures.json")))


def unpickled(path):
    if not path.exists():
        pytest.skip("nothing was pickled under this version of Pyomo")
    return pickle.loads(path.read_bytes())


@pytest.fixture(params=RELEASES)
def stored(request):
    return unpickled(RELEASES[request.param] / PICKLE)


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_takes_the_arguments_that_it_took(release):
    now = signatures()
    for name, before in json.loads((RELEASES[release] / "signatures.json").read_text()).items():
        assert name in now
        if before is None or name in INTERNAL:  # only the library builds its results
            continue
        by_position = [argument for argument in before if argument[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(argument in now[name] for argument in before), name
        added = [argument for argument in now[name] if argument not in before]
        assert all(kind.startswith("VAR") or default != "required" for _, kind, default in added)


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


def holds(now, before):
    """Whether all that was there is there still. Keys may have been added."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == (approx(before, rel=1e-12, abs=1e-12) if type(before) is float else before)


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_result_shows_all_that_it_showed(release):
    pickled, seen = unpickled(STORED / release / RESULTS)
    for name, result in pickle.loads(pickled).items():
        assert type(result) is getattr(pf, type(result).__name__), name
        for copy in (result, pickle.loads(pickle.dumps(result))):
            assert holds(observed(copy), seen[name]), name
            assert str(copy) and len(copy.to_frame().columns), name


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_result_has_its_model_and_its_fuzzy_gradient(release):
    result = pickle.loads(unpickled(STORED / release / RESULTS)[0])["result"]
    step, (x,) = result.iterations[-1], result.point
    at = step.expanded_at[x]
    assert tuple(step.gradient[x]) == approx((1 + 2 * at, 2 + 2 * at, 3 + 2 * at))
    assert pf.solve(x.model()).ranked_objective == approx(24) and not result.conflict


@pytest.mark.parametrize("path", JSON_FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_json_of_a_release_opens_whole(path):
    assert holds(json.loads(pf.read_result(path).to_json()), json.loads(path.read_text()))


def test_a_pickle_from_a_later_release_says_so(monkeypatch):
    result = pf.solve(plant())
    with monkeypatch.context() as later:
        later.setattr("pyomo_fuzzy.storage.exportable.LAYOUT", 99)
        pickled = pickle.dumps(result)
    with pytest.raises(pf.FuzzyDataError, match=r"layout 99.*Upgrade"):
        pickle.loads(pickled)


def names_in(pickled):
    """The names of the package that opening a pickle looks up."""
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Noting(io.BytesIO(pickled)).load()
    return {name for name in names if name.startswith("pyomo_fuzzy")}


def test_a_pickle_names_only_what_is_public_and_shows_all_that_its_original_does():
    made = results(is_first=False)
    pickled = pickle.dumps((made, models()))
    assert {"pyomo_fuzzy.Result", "pyomo_fuzzy.Rule"} < names_in(pickled)
    assert names_in(pickled) <= {f"pyomo_fuzzy.{name}" for name in pf.__all__}
    for name, copy in pickle.loads(pickled)[0].items():
        assert observed(copy) == observed(made[name]), name


@pytest.mark.parametrize("release", RELEASES)
def test_an_old_pickle_is_stored_again_with_public_names_only(release):
    old = pickle.loads(unpickled(STORED / release / RESULTS)[0])
    assert names_in(pickle.dumps(old)) <= {f"pyomo_fuzzy.{name}" for name in pf.__all__}


def test_a_result_that_its_model_holds_pickles():
    m = plant()
    m.result = pf.solve(m, method="tangent")
    (x,) = (last := pickle.loads(pickle.dumps(m.result.iterations[-1]))).point
    assert x.model().result.iterations[-1] is last and last.point[x] == approx(4)
