"""Asking Kubernetes why a cluster's pods have not started."""

from collections.abc import Collection, Iterator
from typing import Any

from gosf_dist.clusters.delays import Delay
from gosf_dist.clusters.extras import launcher

_IMAGE = "Check 'image' in the cluster file, and that the namespace may pull it."
_PROGRAM = "Check 'memory' and 'environment' in the cluster file, and that the image has Dask and gosf_dist."
_REMEDIES = {
    **dict.fromkeys(["ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName"], _IMAGE),
    **dict.fromkeys(["CreateContainerConfigError", "CreateContainerError", "RunContainerError"], _PROGRAM),
    "CrashLoopBackOff": _PROGRAM,
}


def pod_delays(cluster: str, namespace: str, role: str, present: Collection[str] = ()) -> Iterator[Delay]:
    """`present` has the names of the workers that have come, with which their pods' names begin."""
    kr8s = launcher("kr8s", "kubernetes")
    labels = {"dask.org/cluster-name": cluster, "dask.org/component": role}

    def listed(kind: str) -> list[Any]:
        return [found.raw for found in kr8s.get(kind, namespace=namespace, label_selector=labels)]

    try:
        for pod in listed("pods"):
            if not any(pod["metadata"]["name"].startswith(f"{name}-") for name in present):
                yield _delay(pod)
        deployments = listed("deployments")
    except Exception as error:  # such as a role that may not list them, which must not stop the run
        yield Delay(f"The state of the pods is not known: {error}")
        return
    if not deployments:
        yield Delay(
            f"No {role} pod has been made. Check that the Dask operator runs, and watches {namespace}."
        )
    for deployment in deployments:
        if refusal := _condition(deployment, "ReplicaFailure", "True"):
            remedy = "Ask for less in the cluster file, or show this to the cluster's administrator."
            yield Delay(f"Kubernetes refused a {role} pod: {_words(refusal)}\n{remedy}", final=True)
        elif not deployment.get("status", {}).get("replicas"):
            yield Delay(f"A {role} pod is being made.")


def _delay(pod: Any) -> Delay:
    name, status = pod["metadata"]["name"], pod["status"]
    for container in status.get("containerStatuses", []):
        if waiting := container["state"].get("waiting"):
            words = (
                f"{_words(waiting)} {_words(container.get('lastState', {}).get('terminated', {}))}".strip()
            )
            if remedy := _REMEDIES.get(waiting.get("reason")):
                return Delay(f"Pod {name} cannot start: {words}\n{remedy}", final=True)
            return Delay(f"Pod {name} is waiting: {words}")
    # Not final: other pods may end, and many clusters add a node only for a pod that has none.
    if unplaced := _condition(pod, "PodScheduled", "False"):
        return Delay(f"Pod {name} is Pending: {_words(unplaced)}")
    if not pod["spec"].get("nodeName"):
        return Delay(f"Pod {name} is Pending: no node has been chosen for it. Check `kubectl get nodes`.")
    return Delay(f"Pod {name} is {status.get('phase')}. {_words(status)}".strip())


def _condition(resource: Any, kind: str, value: str) -> Any:
    conditions = resource.get("status", {}).get("conditions", [])
    return next((found for found in conditions if (found["type"], found["status"]) == (kind, value)), None)


def _words(state: Any) -> str:
    return ": ".join(state[key].strip() for key in ("reason", "message") if state.get(key))
