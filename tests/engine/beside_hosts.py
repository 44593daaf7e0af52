"""Tests that need workers on other hosts. test_hosts.py makes a private network and runs them."""

import subprocess
import threading

import bed_reader
import dask
import numpy as np
import pytest
import xarray as xr

import gosf_dist as gd
from benchmarks.genotypes import genotypes
from benchmarks.hosts import cluster_of_hosts, crossed
from gosf_dist.engine.progress import listening

N, REPLICATES = 8000, 400


def link(state):
    subprocess.run(["ip", "link", "set", "link2", state], check=True)


def test_a_host_that_is_cut_off_for_a_while_or_for_good_changes_no_bit(tmp_path):
    X = np.asarray(genotypes(N, 1024, linked=True)).T
    bed_reader.to_bed(tmp_path / "a.bed", X.copy())
    y = np.nan_to_num(X[:, 100]) + 5 * np.random.default_rng(0).normal(size=N)

    def select(strike):
        strikes = [strike]

        def listen(stage, done, total):
            if stage == "Drawing the null" and 0 < done < total and strikes:
                strikes.pop()()

        with listening(listen):
            result = gd.select(tmp_path / "a.bed", y, max_size=4, replicates=REPLICATES, rng=0, client=client)
        assert not strikes
        return result

    def for_a_while():
        link("down")
        threading.Timer(1, link, ["up"]).start()

    # Dask waits minutes before it gives a silent worker up.
    impatient = {"distributed.scheduler.worker-ttl": "8s", "distributed.comm.timeouts.tcp": "11s"}
    impatient |= {"distributed.comm.timeouts.connect": "4s", "gosf.batch-size": 200}
    with dask.config.set(impatient), pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_INTERNAL_INHERIT_CONFIG", dask.config.serialize(dask.config.config))
        with cluster_of_hosts("2GB") as client:
            marks = []
            expected = select(lambda: marks.append(crossed()[0]))
            # The noise alone would take this much, were it to pass the client even once.
            assert crossed()[0] - marks[0] < 4 * N * REPLICATES
            paused, lost = select(for_a_while), select(lambda: link("down"))
            assert len(client.nthreads()) == 1
    for result in (paused, lost):
        xr.testing.assert_identical(result.null, expected.null)
        assert (result.features, result.any_signal_p) == (expected.features, expected.any_signal_p)
