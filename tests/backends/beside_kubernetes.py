"""The command against a real Kubernetes control plane and Dask operator.

There is no node, so `Node` plays one: it runs the pods' own commands as processes, and forwards their ports.
"""

import asyncio
import base64
import json
import os
import re
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import pytest
from aiohttp import web
from commands import eventually, started

KINDS = "daskclusters,daskworkergroups,deployments,pods,services,secrets"
KUBELET_PORT = 10250


def kubectl(*words, given=None):
    text = given and json.dumps(given)
    return subprocess.run(
        ["kubectl", *words], input=text, text=True, check=True, stdout=subprocess.PIPE
    ).stdout


def ours(kinds):
    items = json.loads(kubectl("get", kinds, "--output=json"))["items"]
    return [item for item in items if item["metadata"]["name"].startswith("gosf-")]


def pods(count):
    return eventually(lambda: time.sleep(0.2) or (len(found := ours("pods")) == count and found), seconds=60)


def set_status(kind, resource, **status):
    patch = json.dumps({"status": status})
    kubectl("patch", kind, resource["metadata"]["name"], "--subresource=status", "--patch", patch)


def is_scheduler(pod):
    return pod["metadata"]["labels"]["dask.org/component"] == "scheduler"


async def forward(request):
    """A kubelet's side of `kubectl port-forward`: channel 0 has the data, and channel 1 the errors."""
    socket, port = web.WebSocketResponse(), int(request.query["port"])
    await socket.prepare(request)
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for channel in (0, 1):
        await socket.send_bytes(bytes([channel]) + port.to_bytes(2, "little"))

    async def answer():
        with suppress(OSError):
            while data := await reader.read(2**15):
                await socket.send_bytes(b"\0" + data)
        await socket.close()

    answering = asyncio.create_task(answer())
    async for message in socket:
        writer.write(message.data[1:])
    writer.close()
    await answering
    return socket


class Node:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.resource = {"apiVersion": "v1", "kind": "Node", "metadata": {"name": "node"}}
        kubectl("create", "--filename=-", given=self.resource)
        stack.callback(kubectl, "delete", "node", "node")
        # Only a kubelet would confirm that a deleted pod has stopped.
        stack.callback(kubectl, "delete", "pods", "--field-selector=spec.nodeName=node", "--force")
        endpoints = {"kubeletEndpoint": {"Port": KUBELET_PORT}}
        addresses = [{"type": "InternalIP", "address": "127.0.0.1"}]
        set_status("node", self.resource, addresses=addresses, daemonEndpoints=endpoints)

    def mount(self, secret):
        for name, content in secret["data"].items():
            (self.folder / name).write_bytes(base64.b64decode(content))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.folder / "certificate.pem", self.folder / "key.pem")
        application, loop = web.Application(), asyncio.new_event_loop()
        application.router.add_get("/portForward/{pod:.*}", forward)
        runner = web.AppRunner(application, shutdown_timeout=1)
        loop.run_until_complete(runner.setup())
        loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", KUBELET_PORT, ssl_context=context).start())
        threading.Thread(target=loop.run_forever, daemon=True).start()
        self.stack.callback(loop.call_soon_threadsafe, loop.stop)
        self.stack.callback(lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result())

    def run(self, pod):
        """Only the mounted folder and the service's name differ from what a container would see."""
        [container] = pod["spec"]["containers"]
        variables = {entry["name"]: entry["value"] for entry in container["env"]}

        def here(word):
            word = re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], word)
            word = re.sub(r"gosf-\w+-scheduler\.default\.svc\.cluster\.local", "127.0.0.1", word)
            return word.replace(container["volumeMounts"][0]["mountPath"], str(self.folder))

        log = self.stack.enter_context((self.folder / pod["metadata"]["name"]).open("w"))
        environment = {"PATH": os.environ["PATH"], "TMPDIR": self.folder} | variables
        command = map(here, container["args"])
        self.stack.enter_context(started(*command, env=environment, stdout=log, stderr=log))
        binding = {"apiVersion": "v1", "kind": "Binding", "metadata": {"name": pod["metadata"]["name"]}}
        kubectl("create", "--filename=-", given=binding | {"target": {"name": "node"}})
        if probe := container.get("readinessProbe", {}).get("httpGet"):
            [port] = [port["containerPort"] for port in container["ports"] if port["name"] == probe["port"]]
            eventually(lambda: answers(port, probe["path"]), seconds=60)
        ready = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
        set_status("pod", pod, phase="Running", conditions=ready)


def answers(port, path):
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status == 200


@pytest.fixture(autouse=True)
def nothing_is_left():
    yield
    eventually(lambda: time.sleep(0.2) or not ours(KINDS), seconds=60)


@pytest.fixture
def node(tmp_path, nothing_is_left):
    (tmp_path / "node").mkdir()
    with ExitStack() as stack:
        yield Node(tmp_path / "node", stack)
        eventually(lambda: time.sleep(0.2) or not ours("deployments"), seconds=60)


@pytest.fixture
def place(cluster_flags, tmp_path):
    usual = {"type": "kubernetes", "workers": 2, "memory": "1GB", "image": "gosf:test"}
    return lambda **keys: [*cluster_flags(**usual | keys), "--out", tmp_path / "out"]


@pytest.mark.parametrize(("layout", "threads"), [("resident", 1), ("blockwise", 2)])
def test_the_pods_own_commands_give_the_local_result(layout, threads, study, place, node, tmp_path):
    with study.start(*place(threads=threads), layout=layout) as process:
        made = pods(3)
        node.mount(*ours("secrets"))
        for pod in sorted(made, key=is_scheduler):
            node.run(pod)
        said = process.communicate(timeout=90)
    assert process.returncode == 0, said
    study.assert_local_result(tmp_path / "out", layout)
    for log in node.folder.glob("*-worker-*"):
        assert re.search(rf"Threads: +{threads}\n.*Memory: +0\.93 GiB\n", log.read_text())


def test_ctrl_c_removes_the_resources(study, place):
    study.interrupt(*place(), when=lambda: len(ours("pods")) == 3)


def test_a_pod_that_stays_pending_is_explained(study, place):
    assert "Pending: no node has been chosen" in study.run(*place(wait="8s"), status=1)


def test_a_pod_without_room_is_waited_for_and_explained(study, place):
    words = "0/3 nodes are available: 3 Insufficient memory."
    unplaced = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": words}
    with study.start(*place(wait="12s")) as process:
        for pod in pods(3):
            set_status("pod", pod, conditions=[unplaced])
        said = process.communicate(timeout=45)[1]
    assert re.search(f"Gave up waiting .*\nPod .* is Pending: Unschedulable: {words}", said), said


def stick(pod, reason, **more):
    [container] = pod["spec"]["containers"]
    state = {"name": container["name"], "image": container["image"], "state": {"waiting": reason}}
    set_status("pod", pod, containerStatuses=[state | more])


def test_an_image_that_cannot_be_pulled_ends_the_wait(study, place):
    with study.start(*place()) as process:
        for pod in pods(3):
            stick(pod, {"reason": "ErrImagePull", "message": "manifest unknown"})
        said = process.communicate(timeout=20)[1]
    assert "ErrImagePull: manifest unknown\nCheck 'image'" in said


def test_workers_that_crash_end_the_wait(study, place, node):
    death = {"terminated": {"exitCode": 137, "reason": "OOMKilled"}}
    with study.start(*place()) as process:
        *workers, scheduler = sorted(pods(3), key=is_scheduler)
        node.mount(*ours("secrets"))
        node.run(scheduler)
        for pod in workers:
            stick(pod, {"reason": "CrashLoopBackOff"}, lastState=death)
        said = process.communicate(timeout=20)[1]
    assert re.search("worker.* cannot start: CrashLoopBackOff OOMKilled", said), said


def test_a_quota_ends_the_wait_with_the_servers_reason(study, place):
    kubectl("create", "namespace", "small")
    kubectl("create", "quota", "little", "--hard=memory=100M", "--namespace=small")
    assert "exceeded quota: little" in study.fails_at_once(*place(namespace="small"))


def test_a_missing_namespace_is_refused_in_the_servers_words(study, place):
    assert 'namespaces "absent" not found' in study.fails_at_once(*place(namespace="absent"), status=2)
