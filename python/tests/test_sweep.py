import multiprocessing
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cosparse
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

PLAN = 'signals = ["steps"]\nsigma = [0.5, 1]\nrecipe = ["fast", "paper"]\nseed = [0, 1]\nlength = 12\nsteps = 40\n'
OWN_PLAN = 'clean = "clean.npy"\nsigma = 0.5\nbatch = [4, 8]\nsteps = 10\n'


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    plan = tmp_path_factory.mktemp("sweep") / "plan.toml"
    plan.write_text(PLAN)
    summary = cosparse.sweep(plan).read_text()
    assert len(summary.splitlines()) == 9
    return plan, summary


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork"))]
)
def test_an_executor_gives_the_same_summary(planned, tmp_path, make):
    with make() as executor:
        assert cosparse.sweep(planned[0], tmp_path, executor=executor).read_text() == planned[1]


def test_a_dask_cluster_gives_the_same_tables_and_figure(tmp_path):
    example = (Path(__file__).parents[2] / "examples/inner_iterations.toml").read_text()
    np.save(tmp_path / "clean.npy", np.repeat(np.random.default_rng(0).normal(0, 3, (2000, 3)), 3, axis=1))
    plans = {"generated": example.replace("length = 32", "length = 8\nsteps = 10"), "own": OWN_PLAN}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        Client(cluster) as client,
    ):
        for name, text in plans.items():
            plan = tmp_path / f"{name}.toml"
            plan.write_text(text)
            here = cosparse.sweep(plan).parent
            there = cosparse.sweep(plan, tmp_path / name, executor=client.get_executor()).parent
            for file in ("summary.csv", "history.csv", "table.tex", "figure.csv", "figure.pdf"):
                assert (here / file).read_bytes() == (there / file).read_bytes()


def test_a_cancelled_run_loses_no_other(planned, tmp_path):
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted != 2:
                return super().submit(*arguments)
            cancelled = Future()
            cancelled.cancel()
            return cancelled

    with Counting(2) as executor, pytest.raises(CancelledError):
        cosparse.sweep(planned[0], tmp_path, executor=executor)
    with Counting(2) as executor:
        assert cosparse.sweep(planned[0], tmp_path, executor=executor).read_text() == planned[1]
    assert executor.submitted == 1


def test_a_misspelt_key_is_refused_with_its_line(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN.replace("seed", "sead"))
    with pytest.raises(ValueError, match="plan.toml: line 4: unknown field `sead`"):
        cosparse.sweep(tmp_path / "plan.toml")
    assert not (tmp_path / "plan.results").exists()
