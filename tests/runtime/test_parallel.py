"""Runs on an executor end, whatever has become of its workers."""

import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import models


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_pool_works_after_a_milp_on_several_threads():
    m, weights, gains = models.knapsack(14, 20)
    options = {"solver_options": {"threads": 2}, "time_limit": 20}
    pf.solve(m, **options)
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
    try:
        rows = pf.sweep(m, m.gain[0], [gains[0]] * 2, executor=pool, **options)
    finally:
        for process in pool._processes.values():
            process.kill()
        pool.shutdown()
    best = models.best_knapsack(weights, gains)
    assert [row.ranked_objective for row in rows] == approx([best] * 2)
    assert pf.solve(m, **options).ranked_objective == approx(best)


class Stuck(ThreadPoolExecutor):
    """It does its first job, and never begins another."""

    def submit(self, function, *arguments):
        self.submit = lambda *_: Future()
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_what_an_executor_has_finished_is_returned_and_its_silence_is_named():
    rows = pf.sweep(models.dispatch(), pf.Possibility, 3, executor=Stuck(), time_limit=1)
    assert [row.status for row in rows] == ["optimal", "limit", "limit"]
    assert "time_limit" in rows[2].message and "executor gave no answer" in rows[2].message


def test_a_dask_cluster_with_no_worker_ends_at_the_limit():
    from distributed import Client, LocalCluster

    own = {"n_workers": 0, "processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**own, protocol="tcp://") as cluster, Client(cluster) as client:
        found = pf.optimal_value(models.dispatch(), 2, client.get_executor(), time_limit=0.5)
    assert "time_limit" in found.reason and "no worker left" in found.reason
