"""Worker processes on this machine, listening on loopback only, and only to holders of the run's keys."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, LocalCluster, Security, Worker, WorkerPlugin

from gosf_dist.clusters.interrupts import children_ignore_ctrl_c
from gosf_dist.clusters.keys import temporary_keys
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.workers import ALLOCATOR, Departures, wait_for_workers

# The workers fill every core, and no dashboard shows what this sampling would collect at their cost.
UNWATCHED = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}


@contextmanager
def local_cluster(spec: ClusterSpec, *, quiet: bool = True) -> Iterator[Client]:
    """The workers share this process's standard error; `quiet` keeps their libraries' messages off it."""
    departures = Departures()
    with ExitStack() as stack:
        # Nannies restart their workers. Dask would close for good a nanny that takes over 15 s to do so.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"}))
        environ = "distributed.nanny.pre-spawn-environ"
        stack.enter_context(dask.config.set({environ: dask.config.get(environ) | ALLOCATOR}))
        stack.enter_context(dask.config.set(UNWATCHED))
        keys = stack.enter_context(temporary_keys())
        with children_ignore_ctrl_c():
            cluster = LocalCluster(
                n_workers=0,
                processes=True,
                threads_per_worker=spec.threads,
                memory_limit=spec.resources().memory,
                host="127.0.0.1",
                protocol="tls://",
                security=Security(**keys.settings()),
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL if quiet else logging.WARNING,
                scheduler_kwargs={"dashboard": False, "plugins": [departures]},
                plugins=(_Silence(),) if quiet else (),
            )
            stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster))
        stack.callback(departures.expect)
        cluster.scale(spec.workers)
        keys.announce(cluster.scheduler_address)
        wait_for_workers(client, spec.workers, advice="Set GOSF_DEBUG=1 to see why.")
        yield client


class _Silence(WorkerPlugin):
    def setup(self, worker: Worker) -> None:
        warnings.simplefilter("ignore")
        logging.disable()
