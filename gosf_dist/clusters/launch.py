"""Starting the cluster that a description asks for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import dask
from distributed import Client

from gosf_dist.clusters.batch import batch_cluster
from gosf_dist.clusters.gateway import gateway_cluster
from gosf_dist.clusters.kubernetes import kubernetes_cluster
from gosf_dist.clusters.local import local_cluster
from gosf_dist.clusters.private import private_dask
from gosf_dist.clusters.spec import ClusterSpec


@contextmanager
def launch(spec: ClusterSpec, folder: Path, *, quiet: bool = True) -> Iterator[Client]:
    """A client whose workers have come. The cluster is shut down when the block ends, however it ends.

    `folder` takes the keys and logs of a batch system's jobs, and must be visible from its nodes.
    """
    settings = {"gosf.worker-timeout": spec.wait, "gosf.scratch": spec.scratch}
    given = {key: value for key, value in settings.items() if value is not None}
    with dask.config.set(given), private_dask(), _cluster(spec, folder, quiet) as client:
        yield client


def _cluster(spec: ClusterSpec, folder: Path, quiet: bool) -> AbstractContextManager[Client]:
    match spec.type:
        case "local":
            return local_cluster(spec, quiet=quiet)
        case "kubernetes":
            return kubernetes_cluster(spec)
        case "gateway":
            return gateway_cluster(spec)
        case _:
            return batch_cluster(spec, folder)
