"""A cluster made by the Dask operator for Kubernetes.

dask-kubernetes' `KubeCluster` talks to its scheduler without TLS. So the DaskCluster resource comes from its
`make_cluster_spec`, and is submitted with its API client, kr8s.
"""

import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import Any

from distributed import Client, Security

from gosf_dist.clusters.delays import Delay, Watch
from gosf_dist.clusters.extras import launcher
from gosf_dist.clusters.interrupts import uninterrupted
from gosf_dist.clusters.keys import Keys, key_flags, temporary_keys
from gosf_dist.clusters.pods import pod_delays
from gosf_dist.clusters.private import NO_WORKER_PAGES
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.workers import ALLOCATOR, check_installed, wait_for_workers, wait_until
from gosf_dist.errors import InputError

SCHEDULER_PORT = 8786
KEY_FOLDER = PurePosixPath("/etc/gosf-tls")  # in a pod, whatever the client runs on


def manifests(spec: ClusterSpec, name: str, namespace: str, keys: Keys) -> tuple[Any, Any]:
    """The Secret that holds the keys, and the DaskCluster that mounts it."""
    secret = {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": name, "namespace": namespace},
        "stringData": {path.name: path.read_text() for path in (keys.certificate, keys.key)},
    }
    # Kubernetes expands $(NAME) in values, and reads $$ as one dollar sign.
    environment = (
        ALLOCATOR
        | NO_WORKER_PAGES
        | {key: value.replace("$", "$$") for key, value in spec.environment.items()}
    )
    # The probes need the scheduler's plain HTTP server, but none of its other pages.
    environment["DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES"] = "['distributed.http.health']"
    size = {"cpu": str(spec.threads), "memory": str(spec.memory)}
    cluster = launcher("dask_kubernetes.operator", "kubernetes").make_cluster_spec(
        name=name,
        image=spec.image,
        n_workers=spec.workers,
        resources={"requests": size, "limits": size},
        env=environment,
    )
    cluster["metadata"]["namespace"] = namespace
    address = f"tls://{name}-scheduler.{namespace}.svc.cluster.local:{SCHEDULER_PORT}"
    commands = {
        "scheduler": ["--host", "0.0.0.0", "--protocol", "tls", "--no-dashboard"],
        "worker": [
            *(address, "--name", "$(DASK_WORKER_NAME)", "--no-dashboard"),
            *("--nthreads", str(spec.threads), "--memory-limit", str(spec.memory)),
            *("--dashboard-address", "127.0.0.1:0", "--death-timeout", "300"),
        ],
    }
    for role, flags in commands.items():
        pod = cluster["spec"][role]["spec"]
        pod["volumes"] = [{"name": "tls", "secret": {"secretName": name}}]
        pod["containers"][0] |= {
            "args": ["dask", role, *flags, *key_flags(KEY_FOLDER)],
            "volumeMounts": [{"name": "tls", "mountPath": str(KEY_FOLDER), "readOnly": True}],
            "terminationMessagePolicy": "FallbackToLogsOnError",  # so a crashed pod's state says why
        }
    return secret, cluster


@contextmanager
def kubernetes_cluster(spec: ClusterSpec) -> Iterator[Client]:
    objects = launcher("kr8s.objects", "kubernetes")
    namespace = spec.namespace or launcher("kr8s", "kubernetes").api().namespace
    name = f"gosf-{uuid.uuid4().hex[:10]}"
    with ExitStack() as stack:
        keys = stack.enter_context(temporary_keys())
        secret, cluster = manifests(spec, name, namespace, keys)
        dask_cluster = objects.new_class(cluster["kind"], cluster["apiVersion"])
        for resource in (objects.Secret(secret), dask_cluster(cluster)):
            uninterrupted(_create, resource, stack)
        service = objects.Service({"metadata": {"name": f"{name}-scheduler", "namespace": namespace}})
        watch = Watch(lambda: pod_delays(name, namespace, "scheduler"))
        wait_until(lambda: service.exists() and service.ready(), "the scheduler's pod", watch)
        port = stack.enter_context(service.portforward(SCHEDULER_PORT, local_port="auto"))
        address = f"tls://127.0.0.1:{port}"
        client = stack.enter_context(Client(address, security=Security(**keys.settings())))
        keys.announce(address)

        def delays() -> Iterator[Delay]:
            present = client.scheduler_info(n_workers=-1)["workers"].values()
            return pod_delays(name, namespace, "worker", [worker["name"] for worker in present])

        advice = "If the cluster is busy, raise 'wait' in the cluster file."
        wait_for_workers(client, spec.workers, advice=advice, watch=Watch(delays))
        check_installed(client)
        yield client


def _create(resource: Any, stack: ExitStack) -> None:
    try:
        resource.create()
    except launcher("kr8s", "kubernetes").ServerError as error:
        raise InputError(
            f"Kubernetes refused the {resource.kind}: {str(error).strip()}\nCheck 'namespace' in the "
            "cluster file, your rights there, and that the Dask operator is installed."
        ) from None
    stack.callback(resource.delete)
