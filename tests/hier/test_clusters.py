"""Work that goes through joblib gives the same result on a Dask cluster of worker processes."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import calibrate
import joblib
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream
from oracles import quiet_fit

import gmrf
from gmrf.hier.samplers import _course
from gmrf.mcmc._run import Run

DATA = {"y": [0, 3, 1, 7, 2, 4, 3, 5], "t": range(8)}
CASE = "icar | logit | two_block"
QUIET = {"rng": 1, "progress": False}


def fit(sampler="auto", family="poisson", **options):
    usual = {"chains": 9, "draws": 100, "warmup": 60, "sampler": sampler, "family": family}
    return quiet_fit("y ~ rw1(t)", DATA, **usual | options)


def lattice_fit():
    model = gmrf.automodels.Autologistic(gmrf.Graph.lattice(12, 12), kappa=0.4, eta=0.5)
    return type(model).fit(model.graph, model.sample(1, burn=50, rng=1)[0])


def own_chains(log_density=lambda state: -state["x"] @ state["x"] / 2):
    step = gmrf.mcmc.RandomWalk("x", log_density)
    start = {"x": pd.Series(0.0, ["a", "b"])}
    found = gmrf.mcmc.sample(step, start, draws=50, warmup=50, n_jobs=2, **QUIET)
    return found.posterior.to_dataframe().assign(rate=found.acceptance.iloc[0])


def auto_chains(fitted, scheme, statistic):
    model = gmrf.automodels.Ising(fitted.model.graph, coupling=0.3)
    fields = model.sample(4, burn=5, chains=2, scheme=scheme, statistic=statistic, **QUIET)
    return pd.DataFrame(fields.reshape(8, -1))


@pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
def test_plain_multiprocessing_and_steps_that_cannot_be_sent():
    lock = threading.Lock()

    def local(state):
        with lock:
            return -state["x"] @ state["x"] / 2

    with joblib.parallel_config(backend="multiprocessing"):
        found = own_chains(), own_chains(local)
    for frame in found:
        pd.testing.assert_frame_equal(frame, own_chains(), check_exact=True)


@pytest.mark.filterwarnings("ignore:.*refit", "ignore::gmrf.ConvergenceWarning")
def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(tmp_path, monkeypatch):
    """In one test, since a cluster takes seconds to start."""
    parent, flag, poisson, auto = os.getpid(), tmp_path / "died", fit(), lattice_fit()

    def deadly(y, eta):  # the first worker to get here is killed, in the midst of its task
        if os.getpid() != parent and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return y * eta - np.exp(eta)

    def in_short_stretches(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(_course, "_WORK", 0)
            return fit(*arguments, **options).posterior.to_dataframe()

    def faulty(y, eta):
        return y * eta - np.exp(eta) + 0 / (os.getpid() == parent)

    jobs = [
        in_short_stretches,
        lambda: in_short_stretches("marginal", "gaussian", chains=2),
        lambda: in_short_stretches("sub_block", "student_t"),
        lambda: poisson.cross_validate(3, **QUIET).pointwise,
        lambda: auto.bootstrap(600, burn=20, **QUIET).replicates,
        lambda: auto.goodness_of_fit(300, burn=20, **QUIET).pvalues.to_frame(),
        own_chains,
        lambda: auto_chains(auto, "conclique", None),
        lambda: auto_chains(auto, "swendsen_wang", "sufficient"),
        lambda: pd.DataFrame([r.ranks for r in calibrate.run([CASE], 2, n_jobs=2)[CASE]]),
        lambda: fit(family=gmrf.Family(deadly), draws=20).posterior.to_dataframe(),
    ]
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
            fit(family=gmrf.Family(faulty), draws=20)
        for job in jobs:
            with joblib.parallel_config(backend="dask"), get_task_stream() as tasks:
                remote = job()
            assert len(tasks.data) > 1
            pd.testing.assert_frame_equal(remote, job(), check_exact=True)
        assert flag.exists()


@pytest.mark.parametrize("sampler", ["whitened", "marginal", "sub_block"])
def test_fits_on_threads_do_not_disturb_each_other(sampler):
    g = gmrf.Graph.lattice(2, 4)
    model = gmrf.hier.Model("y ~ leroux(t, graph=g)", DATA)
    chosen = gmrf.hier.samplers.SAMPLERS[sampler]

    def sample(seed):
        return model._sample(chosen, Run(2, 60, 60, 1, seed, 2, False), quiet=True).posterior

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(sample, range(4)))
    for seed, posterior in enumerate(together):
        xr.testing.assert_equal(posterior, sample(seed))


def test_blas_has_one_thread_during_a_fit_and_its_own_after():
    def threads():
        return {own["num_threads"] for own in controller.info()}

    def log_density(y, eta):
        seen.append(threads() if len(seen) % 100 == 99 else set())
        return y * eta - np.exp(eta)

    controller, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), []
    model = gmrf.hier.Model("y ~ 1", DATA, family=gmrf.Family(log_density))
    with controller.limit(limits=2):
        with pytest.warns(gmrf.ConvergenceWarning):
            model.sample(draws=20, **QUIET)
        assert set().union(*seen) == {1} and threads() == {2}
