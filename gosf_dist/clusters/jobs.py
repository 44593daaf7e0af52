"""A cluster's description in the words of each batch system: the arguments of dask-jobqueue's job."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask

from gosf_dist.clusters.private import NO_WORKER_PAGES, PREFIX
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


def job_options(spec: ClusterSpec, logs: Path, environment: Path) -> dict[str, Any]:
    """One job is one worker, so a job that ends can be replaced on its own."""
    worker_flags = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if spec.walltime is not None:
        margin = min(RETIREMENT_SHARE * spec.walltime, RETIREMENT_SECONDS)
        # The stagger keeps workers that started together from leaving together.
        lifetime, stagger = spec.walltime - 1.5 * margin, margin / 2
        worker_flags += ["--lifetime", f"{lifetime:.1f}s", "--lifetime-stagger", f"{stagger:.1f}s"]
    return {
        "job_name": "gosf",
        "cores": spec.threads,
        "processes": 1,
        "memory": spec.memory,
        "python": shell_word(spec, spec.python or sys.executable),
        "job_script_prologue": [_shell_line(spec, line) for line in _prologue(spec, logs, environment)],
        "local_directory": _shell_line(spec, '"$DASK_TEMPORARY_DIRECTORY"'),
        "worker_extra_args": worker_flags,
        **_system_options(spec),
    }


def _prologue(spec: ClusterSpec, logs: Path, environment: Path) -> list[str]:
    setup = [line for line in spec.setup if line.strip()]
    if setup and spec.type == "htcondor":
        # Its script is a single line, in which a comment would swallow all that follows.
        setup = [f"""eval "$(printf '%s\\n' {shlex.join(setup)})\""""]
    variables = shlex.quote(str(environment))
    # The site's choice of a disk is shell text, such as $SCRATCH.
    disk = dask.config.get(f"jobqueue.{spec.type}.local-directory", None)
    disk = disk or "${DASK_TEMPORARY_DIRECTORY:-${TMPDIR:-/tmp}}"
    return [
        # The shell opens the log, since no quoting of a path is safe in every system's directives.
        f"exec >>{shlex.quote(str(logs))}/worker-$(hostname)-$$.log 2>&1",
        *(f"export {name}={shlex.quote(value)}" for name, value in (ALLOCATOR | NO_WORKER_PAGES).items()),
        f"if [ -e {variables} ]; then . {variables}; fi",
        *setup,
        f'mkdir -p "{disk}"',
        f'DASK_TEMPORARY_DIRECTORY=$(mktemp -d "{disk}/{PREFIX}XXXXXXXX") || exit',
        "export DASK_TEMPORARY_DIRECTORY",
        """trap 'rm -rf "$DASK_TEMPORARY_DIRECTORY"' EXIT""",
        "trap 'exit 143' TERM",  # which waits for the worker, and so never frees a name that it imports from
    ]


def _system_options(spec: ClusterSpec) -> dict[str, Any]:
    if spec.type == "htcondor":
        pairs = (line.partition("=") for line in spec.directives)
        settings = {name.strip(): value.strip() for name, _, value in pairs}
        return {"disk": "1GB", "job_extra_directives": settings}
    assert spec.walltime is not None
    seconds, minutes = math.ceil(spec.walltime), math.ceil(spec.walltime / 60)
    options: dict[str, Any] = {
        "queue": spec.queue,
        "account" if spec.type in ("slurm", "pbs") else "project": spec.account,
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
    }
    directives = ["-o /dev/null", "-e /dev/null"]
    if spec.type == "lsf":
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
    if spec.type == "sge":
        directives += ["-S /bin/bash", *_grid_engine_requests(spec)]  # it may ignore the script's first line
    return options | {"job_extra_directives": [*directives, *spec.directives]}


def _grid_engine_requests(spec: ClusterSpec) -> list[str]:
    """Each site names its own resources, so these usual names give way to any in the file's directives."""
    assert spec.memory is not None
    given, requests = " ".join(spec.directives), []
    if spec.threads > 1 and not re.search(r"(^|\s)-pe\s", given):
        requests.append(f"-pe smp {spec.threads}")
    if not re.search(r"(mem|rss|h_data|ram|virtual_free|\bvf|\bmf)\w*=", given):
        # Requests count for each slot. h_vmem would limit addresses, of which Python reserves many.
        each = spec.memory / spec.threads
        size = f"{each / 10**9:.0f}G" if each % 10**9 == 0 else f"{math.ceil(each / 2**20)}M"
        requests += [f"-l mem_free={size}", f"-l h_rss={size}"]
    return requests
