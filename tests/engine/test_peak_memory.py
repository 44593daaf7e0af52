"""The plan's projection against what a run takes. Only public calls are used, so any plan must pass."""

import json
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
import zarr

import gosf_dist as gd

SAMPLES, FEATURES = 1000, 60_000
OPTIONS = {"max_size": 2, "replicates": 39}
RUN = f"""
import json, pathlib, re, sys
import dask, numpy, gosf_dist

store, outcome = sys.argv[1], numpy.load(sys.argv[2])
with dask.config.set(json.loads(sys.argv[3])):
    plan = gosf_dist.plan(store, outcome, **{OPTIONS})
    found = gosf_dist.select(store, outcome, rng=0, **{OPTIONS}).features
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(json.dumps([plan.layout, plan.peak_bytes, peak, list(found)]))
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """240 MB, so that one copy too many shows."""
    folder, rng = tmp_path_factory.mktemp("memory"), np.random.default_rng(0)
    values = rng.random((FEATURES, SAMPLES), np.float32)
    outcome = values[0] + values[1] + 0.1 * rng.normal(size=SAMPLES)
    layout = {"chunks": (500, SAMPLES), "compressors": None, "dimension_names": ("feature", "sample")}
    zarr.create_array(folder / "m.zarr", data=values, **layout)
    zarr.create_array(folder / "small.zarr", data=values[:1000], **layout)
    np.save(folder / "y.npy", outcome)
    return folder


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads the peak from Linux's /proc")
@pytest.mark.parametrize(
    ("layout", "limit"),
    [
        pytest.param("resident", 2e9, marks=pytest.mark.slow),
        pytest.param("blockwise", 1e9, marks=pytest.mark.slow),
        ("streamed", 6e8),
    ],
)
def test_the_peak_is_within_the_projection_and_not_far_below_it(layout, limit, study):
    settings = {"gosf.layout": layout, "gosf.memory-limit": int(limit), "num_workers": 2}
    with dask.config.set(settings):  # fills the kernels' cache, since only a first run compiles
        gd.select(study / "small.zarr", np.load(study / "y.npy"), rng=0, **OPTIONS)
    command = [sys.executable, "-c", RUN, study / "m.zarr", study / "y.npy", json.dumps(settings)]
    planned, projected, measured, found = json.loads(subprocess.check_output(command))
    assert (planned, sorted(found)) == (layout, [0, 1])
    print(f"{layout}: {measured / 1e6:.0f} MB measured, {projected / 1e6:.0f} MB projected")
    assert projected / 3 < measured <= projected <= limit
