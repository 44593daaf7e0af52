"""From the flags that say where to run to a Dask client."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gosf_dist.cli.screen import debugging

if TYPE_CHECKING:
    from distributed import Client

    from gosf_dist.clusters.spec import ClusterSpec
    from gosf_dist.engine.planning.resources import Resources

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
CLIENT_ALLOCATOR = {M_TRIM_THRESHOLD: 16_000_000, M_MMAP_THRESHOLD: 2_000_000}


@dataclass(frozen=True)
class Place:
    workers: int | None = None
    memory_limit: str | None = None
    cluster: Path | None = None
    scheduler: str | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    cache_limit: str | None = None

    def check(self) -> None:
        """Refuse what can be refused before any data is read."""
        if self.scheduler is not None and (self.workers or self.memory_limit or self.cluster):
            raise click.UsageError(
                "--scheduler uses a cluster as it is. Leave out --workers, --memory-limit and --cluster."
            )
        if self.scheduler is None and (self.tls_ca_file or self.tls_cert or self.tls_key):
            raise click.UsageError("The --tls flags go with --scheduler; a --cluster makes its own keys.")
        if self.cache_limit is not None:
            from gosf_dist.engine.planning.disk import cache_room

            with self.settings():
                cache_room(0, 1)
        spec, memory = self.spec, self.memory
        if spec is not None and spec.type == "gateway" and memory is not None:
            raise click.UsageError("A gateway sizes its own workers. Use 'options' in the cluster file.")

    @cached_property
    def memory(self) -> int | None:
        from gosf_dist.clusters.spec import parse_memory

        return None if self.memory_limit is None else parse_memory(self.memory_limit)

    @cached_property
    def spec(self) -> "ClusterSpec | None":
        """The cluster to start, if any. Flags override its file."""
        from gosf_dist.clusters.spec import ClusterSpec, read_spec

        if self.cluster is not None:
            spec = read_spec(self.cluster)
            return replace(spec, workers=self.workers or spec.workers, memory=self.memory or spec.memory)
        return ClusterSpec(type="local", workers=self.workers, memory=self.memory) if self.workers else None

    @property
    def promised(self) -> "Resources | None":
        """The workers to come, where that is known without starting them."""
        return None if self.spec is None or self.spec.type == "gateway" else self.spec.resources()

    def settings(self) -> AbstractContextManager[object]:
        import dask

        return dask.config.set({} if self.cache_limit is None else {"gosf.cache-limit": self.cache_limit})

    def keep_client_small(self) -> None:
        """glibc keeps the holes that a biobank's columns leave. Beside workers, speed here does not need them."""
        if (self.scheduler or self.spec) and platform.libc_ver()[0] == "glibc":
            for setting, value in CLIENT_ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(setting, value)

    @contextmanager
    def client(self, out: Path) -> Iterator["Client | None"]:
        """None stands for threads in this process."""
        import dask

        if self.scheduler is not None:
            from gosf_dist.clusters.existing import connect
            from gosf_dist.clusters.workers import check_installed, wait_for_workers

            with connect(self.scheduler, self.tls_ca_file, self.tls_cert, self.tls_key) as client:
                wait_for_workers(client, 1, advice="Start some with `dask worker`.")
                check_installed(client)
                yield client
        elif self.spec is not None:
            from gosf_dist.clusters.launch import launch

            with launch(self.spec, out / "workers", quiet=not debugging()) as client:
                yield client
        else:
            with dask.config.set({} if self.memory is None else {"gosf.memory-limit": self.memory}):
                yield None
