"""The cores and memory that a run may use."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dask.config
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from gosf_dist.errors import InputError


@dataclass(frozen=True)
class Resources:
    workers: int
    threads: int  # of each worker
    memory: int  # of each worker, in bytes
    cluster: bool = True  # false for threads in this process

    @classmethod
    def of_this_process(cls) -> "Resources":
        threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _slurm("CPUS_PER_TASK") or CPU_COUNT)
        return cls(1, threads, local_memory(), cluster=False)

    @property
    def all_threads(self) -> int:
        return self.workers * self.threads


def local_memory() -> int:
    """The least of what is free, what the container or batch job allows, and the setting gosf.memory-limit."""
    free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    cpus = _slurm("CPUS_ON_NODE") or 1
    limits = [free, *_cgroup_limits(), _slurm("MEM_PER_NODE") << 20, _slurm("MEM_PER_CPU") * cpus << 20]
    if setting := dask.config.get("gosf.memory-limit", None):
        try:
            limits.append(parse_bytes(setting))
        except ValueError:
            raise InputError(f"The memory limit {setting!r} is not a size. Write it like 2GB.") from None
    return int(min(limit for limit in limits if limit > 0))


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdigit() else 0


def _cgroup_limits() -> list[int]:
    """A batch system sets its limit on a group somewhere between this process's own and the root."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}").read_text()))
    return limits
