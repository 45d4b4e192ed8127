import multiprocessing
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor

import cosparse
import pytest
from dask.distributed import Client, LocalCluster

PLAN = 'signals = ["steps"]\nsigma = [0.5, 1]\nrecipe = ["fast", "paper"]\nseed = [0, 1]\nlength = 12\nsteps = 40\n'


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


def test_a_dask_cluster_gives_the_same_summary(planned, tmp_path):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert cosparse.sweep(planned[0], tmp_path, executor=client.get_executor()).read_text() == planned[1]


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
