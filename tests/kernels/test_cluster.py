"""The same results from threads, processes and a Dask cluster that loses a worker."""

import os
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spreg_ext as sx
from spreg_ext.kernels.parallel import parallel_map
from spreg_ext.simulate import lattice, transfer_design

distributed = pytest.importorskip("distributed")
cloudpickle = pytest.importorskip("cloudpickle")

# The workers cannot import this file.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Crash(distributed.WorkerPlugin):
    """Ends the first worker that starts a joblib task after finishing one."""

    def __init__(self, marker):
        self.marker, self.finished = marker, False

    def transition(self, key, start, finish, **_):
        if str(key).startswith("loads"):
            return
        self.finished |= start == "executing" and finish == "memory"
        if finish == "executing" and self.finished:
            try:
                Path(self.marker).touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.fixture(scope="module")
def client():
    import dask

    with (
        # By default, Dask waits 30 s for a dead worker to answer.
        dask.config.set({"distributed.comm.timeouts.connect": "4s"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def averaging(**options):
    rng = np.random.default_rng(0)
    w = {kind: lattice(26, 26, kind) for kind in ("queen", "rook")}
    x = rng.normal(size=(676, 2))
    y = x.sum(axis=1) + 0.3 * w["rook"] @ x.sum(axis=1) + rng.normal(size=676)
    fit = sx.Average_SARAR(y, x, w, criterion="mallows", **options)
    return np.r_[fit.betas[:, 0], fit.std_err, fit.model_weights.to_numpy().ravel()]


def bootstrap(**options):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(64, 6))
    y = x[:, 0] + rng.normal(size=64)
    fit = sx.Shrinkage_Error(y, x, lattice(8, 8), [2, 3, 4, 5])
    return fit.efficiency("bootstrap", draws=2000, **options).to_numpy()


def transfer(**options):
    data = transfer_design(good=4, sources=8, k=20)
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources, **options)
    return np.r_[fit.betas[:, 0], fit.source_table["kept"]]


def test_probes_are_shared_out(client):
    rng = np.random.default_rng(2)
    y, x, w = rng.normal(size=900), rng.normal(size=(900, 2)), lattice(30, 30)
    expected = sx.ML_SARAR(y, x, w, method="series").output
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as tasks:
        found = sx.ML_SARAR(y, x, w, method="series").output
    assert len(tasks.data) > 1
    assert_array_equal(found, expected)


@pytest.mark.parametrize("work", [averaging, bootstrap, transfer])
def test_a_lost_worker_changes_nothing(client, tmp_path, work):
    expected = work()
    assert_array_equal(work(n_jobs=2), expected)
    marker = tmp_path / "crashed"
    client.register_plugin(Crash(str(marker)), name="crash")
    with joblib.parallel_config(backend="dask"):
        found = work()
    client.wait_for_workers(2)  # the lost one is restarted
    assert marker.exists()
    assert_array_equal(found, expected)


def test_shared_arguments_are_sent_once(client):
    sent = []

    class Counted:
        def __reduce__(self):
            sent.append(1)
            return np.arange, (100_000,)

    with joblib.parallel_config(backend="dask"):
        sums = parallel_map(lambda i, values: values[i], range(20), Counted())
    assert sums == list(range(20))
    assert len(sent) == 1


def test_summaries_are_built_where_the_rows_live(client):
    def summarise(name):
        rows = transfer_design(good=2, sources=2, k=20).sources[name]
        return sx.SourceSummary.from_data(*rows)

    data = transfer_design(good=2, sources=2, k=20)
    summaries = client.gather({n: client.submit(summarise, n) for n in data.sources})
    fit = sx.TranSAR(data.y, data.x, data.w, summaries)
    assert_allclose(fit.betas, sx.TranSAR(data.y, data.x, data.w, data.sources).betas)
