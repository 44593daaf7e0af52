"""What the files here share. tests/backends/run starts each of them beside its system; plain pytest collects none."""

import os
import signal
import time

import pandas as pd
import pytest
import yaml
from commands import GOSF, eventually, gosf, started


class Study:
    """A made-up study, analysed by the command as a user would start it."""

    def __init__(self, folder):
        self.folder, store = folder, folder / "m.zarr"
        # Large enough for several blocks.
        said = gosf("simulate", store, "--n-samples", 200, "--n-features", 30_000, "--n-signals", 3).output
        self.planted = said.partition("Planted:")[2].split()
        sheet = ["--samples", folder / "m.samples.tsv", "--outcome", "outcome"]
        self.command = [*GOSF, "select", store, *sheet, "--max-size", 5]

    def start(self, *flags, layout="resident"):
        return started(*self.command, *flags, env=os.environ | {"DASK_GOSF__LAYOUT": layout})

    def run(self, *flags, layout="resident", status=0):
        """All that the command printed."""
        with self.start(*flags, layout=layout) as process:
            said = "".join(process.communicate(timeout=90))
        assert process.returncode == status, said
        return said

    def fails_at_once(self, *flags, status=1):
        """The cluster files of these tests would wait for 10 minutes."""
        began = time.monotonic()
        said = self.run(*flags, status=status)
        assert time.monotonic() - began < 45, said
        assert "Traceback" not in said, said
        return said

    def interrupt(self, *flags, when):
        with self.start(*flags, "--replicates", 10**6) as process:
            eventually(lambda: time.sleep(0.2) or when() or process.poll() is not None)
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate()[1]
        assert process.returncode == 130, said
        assert "Traceback" not in said, said

    def assert_local_result(self, out, layout):
        local = self.folder / layout
        if not local.exists():
            self.run("--out", local, layout=layout)
        assert set(pd.read_csv(out / "selected.tsv", sep="\t")["feature"]) == set(self.planted)
        for table in ("quantiles.tsv", "path.tsv", "selected.tsv", "signals.tsv"):
            assert (out / table).read_text() == (local / table).read_text(), table


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"))


@pytest.fixture
def cluster_flags(tmp_path):
    def write(**keys):
        (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(keys))
        return ["--cluster", tmp_path / "cluster.yaml"]

    return write
