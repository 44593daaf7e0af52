"""Two workers on hosts of their own: what crosses their links.

The hosts come from a script, given with --hosts, that is called as `SCRIPT 2 COMMAND...`. It runs the command at
10.77.0.1, on a bridge called `switch` in a private network. Host K is the network namespace `hostK` at
10.77.0.(K + 1), behind the link `linkK`, whose speed is the variable RATE.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pandas as pd
import psutil

import gosf_dist as gd
from benchmarks.measuring import head, store
from gosf_dist.api.simulation import sheet_path


@contextmanager
def cluster_of_hosts(memory):
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        cluster = stack.enter_context(
            LocalCluster(n_workers=0, host="10.77.0.1", dashboard_address="127.0.0.1:0")
        )
        client = stack.enter_context(Client(cluster))
        for host in (1, 2):
            worker = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                cluster.scheduler_address,
                "--no-nanny",
            ]
            flags = [
                "--nthreads=1",
                f"--memory-limit={memory}",
                f"--host=10.77.0.{host + 1}",
                "--no-dashboard",
            ]
            process = subprocess.Popen(
                ["ip", "netns", "exec", f"host{host}", *worker, *flags], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        client.wait_for_workers(2, timeout=120)
        yield client


def crossed():
    """The bytes that have crossed the client's link and each worker's, both ways together."""
    links = psutil.net_io_counters(pernic=True)
    return [links[name].bytes_sent + links[name].bytes_recv for name in ("switch", "link1", "link2")]


def _measure(path):
    outcome = pd.read_csv(sheet_path(path), sep="\t", index_col=0)["outcome"]
    job = {"replicates": 400, "max_size": 10}
    with cluster_of_hosts("1.5GB") as client:
        plan, before, start = gd.plan(path, outcome, client=client, **job), crossed(), time.perf_counter()
        result = gd.select(path, outcome, rng=0, client=client, **job)
        moved = [after - first for after, first in zip(crossed(), before, strict=True)]
        print(
            json.dumps([time.perf_counter() - start, plan.seconds, plan.moved_bytes, moved, result.features])
        )


def traffic(options):
    if not options.hosts:
        yield "Skipped: give --hosts."
        return
    path, _, planted = store(options, 10_000, 20_000)
    command = [options.hosts, "2", sys.executable, "-m", "benchmarks.hosts", path]
    output = subprocess.check_output(command, env=os.environ | {"RATE": "1gbit"})
    seconds, estimate, projected, (client, *workers), found = json.loads(output)
    yield head("Seconds", "Planned s", "Client's link MB", "Workers' links MB", "Planned MB", "Planted found")
    yield (
        f"| {seconds:.0f} | {estimate:.0f} | {client / 1e6:.0f} | {workers[0] / 1e6:.0f} and {workers[1] / 1e6:.0f} | "
        f"{projected / 1e6:.0f} | {len(set(found) & set(planted))} of {len(planted)} |"
    )


if __name__ == "__main__":
    _measure(sys.argv[1])
