"""Random models that mix every feature, against a judge that uses none of the reductions."""

from collections import Counter

import pytest

from tests.support.mixed import verdict


@pytest.mark.slow
def test_no_answer_is_wrong_and_few_models_are_refused(solver):
    seeds = {"highs": range(40), "glpk": range(40, 60), "cbc": range(60, 80)}[solver]
    counts = Counter(verdict(seed, solver) for seed in seeds)
    assert counts["refused"] <= 0.05 * len(seeds) and counts["optimal"] >= len(seeds) / 2, counts
