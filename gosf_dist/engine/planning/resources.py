"""The cores and memory that a run may use."""

import math
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dask.config
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from gosf_dist.errors import InputError

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# SLURM, Grid Engine, PBS Pro, Torque and LSF.
CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
# A thread's stack, its arena in malloc and its buffer in BLAS take addresses, though little memory.
THREAD_ADDRESSES = 128 * 2**20


@dataclass(frozen=True)
class Resources:
    workers: int
    threads: int  # of each worker
    memory: int  # of each worker, in bytes
    cluster: bool = True  # false for threads in this process
    networked: bool = False  # the workers are on several hosts

    @classmethod
    def of_this_process(cls) -> "Resources":
        return cls(1, local_threads(), local_memory(), cluster=False)

    @property
    def all_threads(self) -> int:
        return self.workers * self.threads


def local_threads() -> int:
    """Dask's setting num_workers, else the least that the machine, the batch job and `ulimit` allow."""
    if setting := dask.config.get("num_workers", None):
        return int(setting)
    limits = [CPU_COUNT, *map(_number, CORE_VARIABLES), _slots_on_this_host(), *_cgroup_cores()]
    if addresses := _ulimit("AS"):
        limits.append(max(1, addresses // (4 * THREAD_ADDRESSES)))
    if processes := _ulimit("NPROC"):  # threads count, and so do the user's other programs
        limits.append(max(1, processes // 4))
    return min(limit for limit in limits if limit > 0)


def local_memory(processes: int = 1) -> int:
    """What each of so many processes may use: the least of what is free, what the container, the batch job
    and `ulimit` allow, and the setting gosf.memory-limit."""
    used = psutil.Process().memory_info()
    shared = [psutil.virtual_memory().available + used.rss, *_cgroup_memory(), *_job_memory()]
    if setting := dask.config.get("gosf.memory-limit", None):
        try:
            shared.append(parse_bytes(setting))
        except ValueError:
            raise InputError(f"The memory limit {setting!r} is not a size. Write it like 2GB.") from None
    limits = [*(limit // processes for limit in shared), _ulimit("RSS")]
    # These two count addresses that are only reserved. Grid Engine's h_vmem and PBS's vmem set the first.
    for name, mapped in (("AS", used.vms), ("DATA", getattr(used, "data", used.rss))):
        if limit := _ulimit(name):
            reserved = max(0, mapped - used.rss) + THREAD_ADDRESSES * max(1, local_threads() // processes)
            limits.append(max(limit - reserved, limit // 4))
    return int(min(limit for limit in limits if limit > 0))


def _number(variable: str) -> int:
    """0 where the variable holds no whole number. LSF writes some in hexadecimal."""
    text = os.environ.get(variable, "").strip()
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        return 0


def _slots_on_this_host() -> int:
    """A job that spans hosts lists its slots on each."""
    words = os.environ.get("LSB_MCPU_HOSTS", "").split()
    pairs = list(zip(words[::2], words[1::2], strict=False))
    with suppress(OSError, KeyError, ValueError, IndexError):
        lines = map(str.split, Path(os.environ["PE_HOSTFILE"]).read_text().splitlines())
        pairs += [(fields[0], fields[1]) for fields in lines if fields]
    here = socket.gethostname().partition(".")[0]
    return sum(int(slots) for host, slots in pairs if host.partition(".")[0] == here and slots.isdecimal())


def _job_memory() -> list[int]:
    """What batch systems state in the environment. They set the rest as `ulimit` or on a cgroup."""
    limits = [
        _number("SLURM_MEM_PER_NODE") << 20,
        _number("SLURM_MEM_PER_CPU") * max(1, _number("SLURM_CPUS_ON_NODE")) << 20,
        *map(_number, ("LSB_CG_MEMLIMIT", "PBS_RESC_MEM", "PBS_VMEM")),
    ]
    with suppress(KeyError, ValueError):  # Grid Engine's G is binary, and its g decimal
        granted = os.environ["SGE_HGR_m_mem_free"]  # noqa: SIM112
        limits.append(parse_bytes(granted + "iB" if granted[-1:].isupper() else granted))
    return limits


def _ulimit(name: str) -> int:
    """0 for no limit."""
    if sys.platform == "win32":
        return 0
    import resource

    limit = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
    return limit if 0 < limit < sys.maxsize else 0  # "no limit" is -1 or a huge number, by system and Python


def _cgroup_memory() -> list[int]:
    """Past memory.high nothing is killed, but the run is slowed to a crawl."""
    files = ("memory.max", "memory.high", "memory.limit_in_bytes")
    values = [_words(folder / name) for folder in _cgroups("memory") for name in files]
    return [int(words[0]) for words in values if words and words[0].isdecimal()]


def _cgroup_cores() -> Iterator[int]:
    for folder in _cgroups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(ValueError):
            quota, period = (int(word) for name in files for word in _words(folder / name))
            yield math.ceil(quota / period)


def _cgroups(controller: str) -> Iterator[Path]:
    """A limit may be set on any group between this process's own and the root."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                for folder in (Path(group), *Path(group).parents):
                    yield GROUPS / controllers / str(folder).lstrip("/")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
