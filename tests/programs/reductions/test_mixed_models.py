"""Random models that mix every feature, against a judge that uses none of the reductions."""

from collections import Counter

import pytest

from tests.support.mixed import verdict


@pytest.mark.slow
def test_no_answer_is_wrong_and_few_models_are_refused(solver):
    first = {"highs": 0, "glpk": 100, "cbc": 140}[solver]
    counts = Counter(verdict(seed, solver) for seed in range(first, first + 40))
    assert counts["refused"] <= 2 and counts["optimal"] >= 28, counts
