"""A cluster's description in the words of each batch system: the arguments of dask-jobqueue's job."""

import math
import shlex
import sys
from pathlib import Path
from typing import Any

from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.workers import ALLOCATOR

# A retiring worker needs time to hand its results over, and the job's clock starts before the worker's.
RETIREMENT_SHARE = 0.1
RETIREMENT_SECONDS = 600.0


def shell_word(spec: ClusterSpec, text: str | Path) -> str:
    """`text` as one word of the job's shell, with nothing in it expanded."""
    return _shell_line(spec, shlex.quote(str(text)))


def _shell_line(spec: ClusterSpec, line: str) -> str:
    # HTCondor expands $(...) itself, before any shell sees the line.
    return line.replace("$", "$(DOLLAR)") if spec.type == "htcondor" else line


def job_options(spec: ClusterSpec, logs: Path) -> dict[str, Any]:
    """One job is one worker, so a job that ends can be replaced on its own."""
    worker_flags = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if spec.walltime is not None:
        margin = min(RETIREMENT_SHARE * spec.walltime, RETIREMENT_SECONDS)
        # The stagger keeps workers that started together from leaving together.
        lifetime, stagger = spec.walltime - 1.5 * margin, margin / 2
        worker_flags += ["--lifetime", f"{lifetime:.1f}s", "--lifetime-stagger", f"{stagger:.1f}s"]
    # The shell opens the log, since no quoting of a path is safe in every system's directives.
    open_log = f"exec >>{shlex.quote(str(logs))}/worker-$(hostname)-$$.log 2>&1"
    prologue = [open_log, *(f"export {name}={value}" for name, value in ALLOCATOR.items()), *spec.setup]
    return {
        "job_name": "gosf",
        "cores": spec.threads,
        "processes": 1,
        "memory": spec.memory,
        "python": shell_word(spec, spec.python or sys.executable),
        "job_script_prologue": [_shell_line(spec, line) for line in prologue if line.strip()],
        "worker_extra_args": worker_flags,
        **_system_options(spec),
    }


def _system_options(spec: ClusterSpec) -> dict[str, Any]:
    if spec.type == "htcondor":
        pairs = (line.partition("=") for line in spec.directives)
        directives = {name.strip(): value.strip() for name, _, value in pairs}
        return {"disk": "1GB", "job_extra_directives": directives}
    assert spec.walltime is not None
    seconds, minutes = math.ceil(spec.walltime), math.ceil(spec.walltime / 60)
    options: dict[str, Any] = {
        "queue": spec.queue,
        "account" if spec.type in ("slurm", "pbs") else "project": spec.account,
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
    }
    no_output_files = ["-o /dev/null", "-e /dev/null"]
    if spec.type == "lsf":
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
    if spec.type == "sge":
        no_output_files.append("-S /bin/bash")  # Grid Engine may ignore the script's first line
    return options | {"job_extra_directives": [*no_output_files, *spec.directives]}
