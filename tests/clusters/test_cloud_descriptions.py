"""Kubernetes and Dask Gateway are checked against their own libraries. Nothing is contacted."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

from gosf_dist import InputError
from gosf_dist.clusters.gateway import gateway_of
from gosf_dist.clusters.keys import temporary_keys
from gosf_dist.clusters.kubernetes import KEY_FOLDER, manifests
from gosf_dist.clusters.spec import read_spec

CONFIGS = Path(__file__).resolve().parents[2] / "cluster_configs"


@pytest.fixture(scope="module")
def resources():
    spec = replace(read_spec(CONFIGS / "kubernetes.yaml"), environment={"WORD": "$(OTHER)"})
    with temporary_keys() as keys:
        return manifests(spec, "gosf-1", "lab", keys)


def test_the_kubernetes_resource_meets_the_operators_schema(resources):
    crds = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds"
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    [version] = yaml.load((crds / "daskcluster.yaml").read_text(), loader)["spec"]["versions"]
    jsonschema.Draft4Validator(version["schema"]["openAPIV3Schema"]).validate(resources[1])
    assert resources[1]["spec"]["worker"]["replicas"] == 8


@pytest.mark.parametrize(("role", "command"), [("scheduler", dask_scheduler), ("worker", dask_worker)])
def test_kubernetes_pods_run_dask_with_the_mounted_keys(role, command, resources, tmp_path):
    secret, cluster = resources
    pod = cluster["spec"][role]["spec"]
    [container] = pod["containers"]
    assert pod["volumes"][0]["secret"]["secretName"] == secret["metadata"]["name"]
    assert container["volumeMounts"][0]["mountPath"] == str(KEY_FOLDER) == "/etc/gosf-tls"
    assert {"name": "WORD", "value": "$$(OTHER)"} in container["env"]
    for name, text in secret["stringData"].items():
        (tmp_path / name).write_text(text)
    arguments = [word.replace(str(KEY_FOLDER), str(tmp_path)) for word in container["args"]]
    assert arguments[:2] == ["dask", role]
    parsed = command.main.make_context(role, arguments[2:]).params
    assert not parsed["preload_argv"]  # where Dask puts the flags that it does not know
    assert "PRIVATE KEY" in Path(parsed["tls_key"]).read_text()
    assert (parsed["protocol"] or parsed["scheduler"]).startswith("tls")


@pytest.mark.filterwarnings("ignore:Exception ignored in.*Gateway.__del__")
def test_the_gateway_file_configures_its_client():
    spec = replace(read_spec(CONFIGS / "gateway.yaml"), address="https://127.0.0.1:1", proxy_address="2")
    with gateway_of(spec) as gateway:
        assert (gateway.address, gateway.proxy_address) == ("https://127.0.0.1:1", "gateway://127.0.0.1:2")
    with pytest.raises(InputError, match="'address' and 'auth'"):
        gateway_of(replace(spec, auth="password"))
