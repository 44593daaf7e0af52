"""A cluster made by a Dask Gateway server, which issues its TLS keys and replaces its workers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from distributed import Client

from gosf_dist.clusters.extras import launcher
from gosf_dist.clusters.interrupts import uninterrupted
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.workers import check_installed, wait_for_workers, wait_until
from gosf_dist.errors import InputError


def gateway_of(spec: ClusterSpec) -> Any:
    """The server's client, not yet connected. What the file leaves out comes from Dask's configuration."""
    gateway = launcher("dask_gateway", "gateway").Gateway
    proxy = int(spec.proxy_address) if spec.proxy_address and spec.proxy_address.isdecimal() else None
    try:
        return gateway(address=spec.address, proxy_address=proxy or spec.proxy_address, auth=spec.auth)
    except (ValueError, ImportError) as error:
        raise InputError(f"Dask Gateway: {error}. Check 'address' and 'auth' in the cluster file.") from None


@contextmanager
def gateway_cluster(spec: ClusterSpec) -> Iterator[Client]:
    with ExitStack() as stack:
        gateway = stack.enter_context(_closing_once(gateway_of(spec)))
        name = uninterrupted(_submit, gateway, spec, stack)
        wait_until(lambda: gateway.get_cluster(name).status.name != "PENDING", "the gateway's scheduler")
        cluster = uninterrupted(lambda: stack.enter_context(gateway.connect(name)))
        _closing_once(cluster.gateway)
        cluster.scale(spec.workers)
        client = stack.enter_context(cluster.get_client())
        advice = "Check the gateway's limits, or raise 'wait' in the cluster file."
        wait_for_workers(client, spec.workers, advice=advice)
        check_installed(client)
        yield client


def _closing_once(gateway: Any) -> Any:
    """Its finaliser would close it again, which prints a traceback or hangs the thread that collects it."""
    gateway.close = cache(gateway.close)
    return gateway


def _submit(gateway: Any, spec: ClusterSpec, stack: ExitStack) -> str:
    """`new_cluster` would wait for the scheduler without a limit."""
    try:
        name: str = gateway.submit(**spec.options)
    except ValueError as error:
        raise InputError(f"Dask Gateway refused the cluster. Check the cluster file.\n{error}") from None
    stack.callback(gateway.stop_cluster, name)
    return name
