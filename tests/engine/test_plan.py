import re

import dask
import dask.array as da
import pytest

import gosf_dist as gd
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.engine.planning.plan import Storage
from gosf_dist.engine.planning.planner import make_plan
from gosf_dist.engine.planning.resources import Resources, local_memory

GB = 10**9


def plan(n, p, memory, chunk=1000, workers=2):
    return make_plan(Workload(n, p, 4, 1000, 10), Storage(chunk, n, 4), Resources(workers, 1, int(memory)))


@pytest.mark.parametrize(
    ("workers", "memory", "layout"),
    [(2, 100 * GB, "resident"), (16, 2 * GB, "blockwise"), (2, GB, "streamed")],
)
def test_layout_follows_the_workers_memory(workers, memory, layout):
    chosen = plan(1000, 2_000_000, memory, workers=workers)
    assert (chosen.layout, chosen.staged) == (layout, False)
    assert chosen.peak_bytes < memory
    assert chosen.block_features % 1000 == 0


def test_a_tall_matrix_chunked_by_sample_is_staged():
    assert plan(50_000, 20_000, 1.5 * GB, chunk=20_000).staged


def test_a_job_that_cannot_fit_is_refused_with_a_number_that_is_enough():
    with pytest.raises(gd.InputError, match="need at least") as refusal:
        plan(2_000_000, 20_000, GB, chunk=1)
    needed = int(re.search(r"at least ([\d,]+) MB", str(refusal.value))[1].replace(",", "")) * 10**6
    assert plan(2_000_000, 20_000, needed, chunk=1).peak_bytes < needed
    with pytest.raises(gd.InputError):
        plan(2_000_000, 20_000, 0.9 * needed, chunk=1)


def test_a_batch_jobs_memory_limit_is_respected(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "200")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert local_memory() == 600 * 2**20
    with dask.config.set({"gosf.memory-limit": "500MB"}):
        assert local_memory() == 500 * 10**6


def test_planning_reads_no_values():
    def unreadable(block):
        raise AssertionError("read")

    X = da.zeros((1000, 2_000_000), chunks=(1000, 10**5), dtype="f4").map_blocks(unreadable, dtype="f4")
    with dask.config.set({"gosf.memory-limit": "2GB"}):
        assert "streamed" in str(gd.plan(X))
