"""A FuzzyParam from pandas, NumPy and DataPortal, and numbers from percentages and samples."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_fuzzy import LR, FuzzyDataError, FuzzyParam, Trapezoidal, Triangular, read_table

COSTS = {1: Triangular(1, 2, 4), 2: Triangular(3, 5.5, 6)}
FRAME = pd.DataFrame({"High": [6, 4], "Low": [3, 1], "Likely": [5.5, 2]}, index=[2, 1])


def values(*sets, **keywords):
    m = pyo.ConcreteModel()
    m.c = FuzzyParam(*sets, **keywords)
    return m.c.extract_values()


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME.assign(note="text"),
        FRAME.convert_dtypes(),
        pd.concat({"fuel": FRAME}, axis=1),
        pd.DataFrame([[1, 2, 4], [3, 5.5, 6]], index=[1, 2], columns=["p10", "p50", "p90"]),
        pd.DataFrame({"cost": COSTS}),
        pd.Series({2: (3, 5.5, 6), 1: "(1, 2, 4)"}),
        lambda m, i: FRAME.loc[i],
        np.array([[1, 2, 4], [3, 5.5, 6]]),
    ],
)
def test_tables_are_matched_with_the_index(given):
    assert values([1, 2], initialize=given) == COSTS


def test_a_series_of_three_is_three_crisp_values():
    found = values([0, 1, 2], initialize=pd.Series([1, 2, 3]))
    assert found == {i: Triangular(i + 1, i + 1, i + 1) for i in range(3)}


def test_a_row_gives_a_scalar():
    assert values(initialize=FRAME.loc[1]) == values(initialize=FRAME.loc[[1]]) == {None: COSTS[1]}


def test_spreads_are_known_by_their_names():
    frame = pd.DataFrame({"mode": [1], "left": [2], "right": [3]})
    assert values([0], initialize=frame) == {0: LR(1, 2, 3)}


def test_a_multiindex_gives_tuples():
    frame = pd.concat({"x": FRAME, "y": FRAME + 1})
    found = values(["x", "y"], [1, 2], initialize=frame)
    assert (found["x", 2], found["y", 1]) == (COSTS[2], Triangular(2, 3, 5))


def test_the_columns_of_a_matrix_are_the_second_index():
    frame = pd.DataFrame([[1, (1, 2, 4), 3]], index=["x"], columns=[1, 2, 3])
    found = values(["x"], [1, 2, 3], initialize=frame)
    assert (found["x", 2], found["x", 3]) == (COSTS[1], Triangular(3, 3, 3))


def test_store_values_takes_a_frame():
    m = pyo.ConcreteModel()
    m.c = FuzzyParam([1, 2], default=0)
    m.c.store_values(FRAME)
    assert m.c.extract_values() == COSTS


def test_an_array_has_an_axis_for_each_set():
    array = np.arange(24).reshape(2, 3, 4)
    for given in (array, array.reshape(6, 4)):
        found = values(["x", "y"], [1, 2, 3], initialize=given)
        assert found["y", 1] == Trapezoidal(12, 13, 14, 15)


@pytest.mark.parametrize(
    ("sets", "given", "why"),
    [
        ([[1, 2], [1, 2, 3]], np.zeros((3, 2, 3)), r"needs \(2, 3, 3\)"),
        ([[1, 2, 3, 4]], np.zeros((3, 4)), r"needs \(4, 3\)"),
        ([[1, 2, 3, 4]], np.zeros((2, 2, 3)), r"needs \(4, 3\)"),
        ([[1, 2]], np.zeros((2, 5)), r"shape \(2, 5\)"),
        ([[1, 2, 3]], np.array([10, 20, 30]), "one fuzzy number or a crisp value for each"),
        ([[1, 2]], FRAME.reset_index(), "label 0 is not in the index set"),
        ([[1, 2]], pd.concat([FRAME, FRAME]), "label 2 occurs twice"),
        ([[1, 2]], FRAME.replace(5.5, np.nan), "at 2: The mode is nan"),
        ([[1, 2]], FRAME.assign(Low=5), "at 1: .* not ordered"),
        ([[1, 2]], FRAME[["Low", "Likely"]], "not the columns of a fuzzy number"),
        ([[1, 2]], FRAME.join(FRAME.add_prefix("co2 ")), "more than one set"),
        ([], FRAME, "2 rows"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(sets, given, why):
    with pytest.raises(FuzzyDataError, match=f"^c: .*{why}"):
        values(*sets, initialize=given)


def test_a_series_is_no_default():
    with pytest.raises(FuzzyDataError, match="default= takes one value"):
        values([0, 1, 2], default=pd.Series([1, 2, 3]))


@pytest.fixture
def abstract():
    m = pyo.AbstractModel()
    m.I = pyo.Set(initialize=[1, 2])
    m.c = FuzzyParam(m.I)
    return m


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("c.dat", "param c := 1 (1,2,4) 2 (3, 5.5, 6);"),
        ("c.csv", 'I,c\n1,"(1,2,4)"\n2,"(3, 5.5, 6)"\n'),
        ("c.csv", "I,c\n1,(1 2 4)\n2,(3; 5.5; 6)\n"),
        ("c.json", json.dumps({"c": {"1": [1, 2, 4], "2": [3, 5.5, 6]}})),
        ("c.json", json.dumps({"c": [{"index": i, "value": list(n)} for i, n in COSTS.items()]})),
    ],
)
def test_dataportal_loads_each_format(tmp_path, abstract, name, text):
    (tmp_path / name).write_text(text)
    data = pyo.DataPortal(model=abstract)
    data.load(filename=str(tmp_path / name), **({"param": abstract.c} if "csv" in name else {}))
    assert abstract.create_instance(data).c.extract_values() == COSTS


def test_dataportal_takes_several_columns_through_read_table(tmp_path, abstract):
    (path := tmp_path / "c.csv").write_text("I,low,mode,high\n1,1,2,4\n2,3,5.5,6\n")
    data = pyo.DataPortal(model=abstract, filename=str(path), param=abstract.c)
    with pytest.raises(FuzzyDataError, match="read_table"):
        abstract.create_instance(data)
    data["c"] = read_table(path)
    assert abstract.create_instance(data).c.extract_values() == COSTS


def test_a_percentage_spreads_to_both_sides():
    assert Triangular.from_percent(200, 5) == Triangular(190, 200, 210)
    assert Triangular.from_percent(-200, 5, 25) == Triangular(-210, -200, -150)
    with pytest.raises(FuzzyDataError, match="negative"):
        Triangular.from_percent(200, -5)


def test_samples_give_their_quantiles():
    samples = range(100, -1, -1)
    assert tuple(Triangular.from_samples(samples)) == pytest.approx((5, 50, 95))
    assert tuple(Trapezoidal.from_samples(pd.Series(samples))) == pytest.approx((5, 25, 75, 95))
    assert Triangular.from_samples([4, 1, 2], (0, 0.5, 1)) == COSTS[1]


@pytest.mark.parametrize("arguments", [[[]], [[1, np.nan]], [[1, 2], (0.9, 0.5, 0.1)]])
def test_unusable_samples_are_refused(arguments):
    with pytest.raises(FuzzyDataError):
        Triangular.from_samples(*arguments)
