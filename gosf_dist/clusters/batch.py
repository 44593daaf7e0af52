"""Workers as the jobs of a batch system, through dask-jobqueue, with the scheduler in this process."""

import asyncio
import logging
import math
import shutil
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, Security

from gosf_dist.clusters.delays import Delay, Watch
from gosf_dist.clusters.environment import environment_file
from gosf_dist.clusters.extras import launcher
from gosf_dist.clusters.interrupts import children_ignore_ctrl_c
from gosf_dist.clusters.jobs import job_options, prologue, shell_word
from gosf_dist.clusters.keys import Keys, temporary_keys
from gosf_dist.clusters.queues import job_delay
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.submitting import SubmissionError, careful_job
from gosf_dist.clusters.workers import Departures, check_installed, wait_for_workers
from gosf_dist.errors import InputError, warn

logger = logging.getLogger("gosf_dist")

REFILL_SECONDS = 2.0
_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
}


@contextmanager
def batch_cluster(spec: ClusterSpec, folder: Path) -> Iterator[Client]:
    """`folder` must be visible from the nodes: it takes the run's keys and the workers' logs."""
    folder = folder.absolute()
    if not str(folder).isprintable():
        raise InputError(f"{str(folder)!r} cannot be written into a job script. Choose a plainer path.")
    submit_command = _cluster_class(spec).job_cls.submit_command
    if shutil.which(submit_command) is None:
        raise InputError(
            f"There is no {submit_command} here. Run on a node that can submit {spec.type} jobs."
        )
    departures = Departures()
    with ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        stack.callback(_remove_if_empty, folder)
        keys = stack.enter_context(temporary_keys(folder))
        with children_ignore_ctrl_c():
            cluster = stack.enter_context(idle_cluster(spec, keys))
        cluster.scheduler.add_plugin(departures)
        client = stack.enter_context(Client(cluster))
        stack.callback(departures.expect)
        try:
            cluster.sync(_submit, cluster, spec.workers)
        except SubmissionError as error:
            raise InputError(str(error)) from None
        logger.info("Submitted %d %s jobs. Their logs go to %s.", spec.workers, spec.type, folder)
        keys.announce(cluster.scheduler_address)
        delays = partial(_delays, cluster, spec.type, departures)
        started = stack.enter_context(_replacing(client, spec.workers, Watch(delays)))
        advice = f"If the queue is slow, raise 'wait' in the cluster file. If the jobs ran, see {folder}."
        wait_for_workers(client, spec.workers, advice=advice, watch=Watch(delays))
        started.set()
        check_installed(client)
        yield client


def _delays(cluster: Any, system: str, departures: Departures) -> Iterator[Delay]:
    # In the order of submission, since the first job is the likeliest to have been tried.
    for name in list(cluster.worker_spec):
        job = cluster.workers.get(name)
        if job is None or job.job_id is None:
            yield Delay("")  # it is being submitted
        elif departures.arrivals.get(name, -math.inf) < job.made:
            yield job_delay(system, job.job_id, job.site_flags, job.log)
        elif name not in _connected(cluster):
            yield Delay("")  # it has lost its worker, and will be replaced


def _connected(cluster: Any) -> set[Any]:
    return {worker.name for worker in list(cluster.scheduler.workers.values())}


def idle_cluster(spec: ClusterSpec, keys: Keys) -> Any:
    """A listening scheduler that knows its job script and has submitted nothing."""
    cluster_class = _cluster_class(spec)
    first_lines = partial(prologue, spec, environment_file(keys.folder))
    return cluster_class(
        job_cls=careful_job(cluster_class.job_cls, spec.type, keys.folder, first_lines),
        interface=spec.interface,
        protocol="tls://",
        security=_JobSecurity(spec, keys),
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", **_listening(spec)},
        **job_options(spec),
    )


def _cluster_class(spec: ClusterSpec) -> Any:
    return getattr(launcher("dask_jobqueue", "hpc"), _CLASSES[spec.type])


def _listening(spec: ClusterSpec) -> dict[str, str]:
    """One address, where dask-jobqueue would listen on all of them."""
    if spec.host is None and spec.interface is not None:
        if spec.interface not in (names := [name for _, name in socket.if_nameindex()]):
            raise InputError(f"This machine has no interface {spec.interface!r}, only {', '.join(names)}.")
        return {"interface": spec.interface}
    name = spec.host or socket.gethostname()
    remedy = "Set 'interface' or 'host' in the cluster file."
    try:
        address = socket.gethostbyname(name)
    except OSError:
        raise InputError(f"The name {name!r} has no address for the scheduler. {remedy}") from None
    if spec.host is None and address.startswith("127."):
        message = f"{name} stands for {address}, which other nodes cannot reach. {remedy}"
        warn(message)
    return {"host": address}


class _JobSecurity(Security):
    """dask-jobqueue pastes the workers' key paths into the job script as they are, so they come quoted."""

    def __init__(self, spec: ClusterSpec, keys: Keys) -> None:
        Security.__init__(self, **keys.settings())
        certificate = shell_word(spec, keys.certificate)
        self._for_jobs = {"ca_file": certificate, "cert": certificate, "key": shell_word(spec, keys.key)}

    def get_tls_config_for_role(self, role: str) -> Any:
        return self._for_jobs if role == "worker" else Security.get_tls_config_for_role(self, role)


async def _submit(cluster: Any, workers: int) -> None:
    """Bring the jobs up to their number. `scale` alone would only log a refusal."""
    cluster.scale(workers)
    # Cancelled halfway, as by Ctrl-C, Dask would forget the jobs that it had submitted.
    await asyncio.shield(cluster)
    await asyncio.gather(*cluster.workers.values())


@contextmanager
def _replacing(client: Client, workers: int, watch: Watch) -> Iterator[threading.Event]:
    """Submit a new job for each worker that retired or died: Dask forgets such jobs, and asks for no more.

    Once the event that this gives is set, the run ends if it has no worker and none can come.
    """
    cluster: Any = client.cluster
    started, stop, given_up = threading.Event(), threading.Event(), threading.Event()

    def refill() -> None:
        pause = REFILL_SECONDS
        while not stop.wait(pause):
            try:
                cluster.sync(_submit, cluster, workers)
                pause = REFILL_SECONDS
            except (RuntimeError, OSError) as error:
                pause = 60
                logger.info("A job could not be replaced; trying again in a minute.\n%s", error)
            if started.is_set() and not _connected(cluster) and watch.hopeless() and not _connected(cluster):
                given_up.set()
                client.close()  # which wakes whatever waits for a task
                return

    thread = threading.Thread(target=refill, name="gosf-refill", daemon=True)
    thread.start()
    try:
        yield started
    except Exception:
        if given_up.is_set():
            raise watch.failure() from None
        raise
    finally:
        stop.set()
        thread.join()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
