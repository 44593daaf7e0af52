"""A cluster's description in the words of each batch system: the arguments of dask-jobqueue's job."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask

from gosf_dist.clusters.extras import launcher
from gosf_dist.clusters.private import NO_WORKER_PAGES, PREFIX
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.clusters.workers import ALLOCATOR

# A retiring worker needs time to hand its results over, and the job's clock starts before the worker's.
RETIREMENT_SHARE = 0.1
RETIREMENT_SECONDS = 600.0


def shell_word(spec: ClusterSpec, text: str | Path) -> str:
    """`text` as one word of the job's shell, with nothing in it expanded."""
    word = shlex.quote(str(text))
    # HTCondor has no escape for $$, which it expands when it places the job. Quotes part the two signs.
    return _shell_line(spec, re.sub(r"\$(?=\$)", "$''", word)) if spec.type == "htcondor" else word


def _shell_line(spec: ClusterSpec, line: str) -> str:
    # HTCondor expands $(...) itself, before any shell sees the line.
    return line.replace("$", "$(DOLLAR)") if spec.type == "htcondor" else line


def job_options(spec: ClusterSpec) -> dict[str, Any]:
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
        "local_directory": _shell_line(spec, '"$DASK_TEMPORARY_DIRECTORY"'),
        "worker_extra_args": worker_flags,
        **_system_options(spec),
    }


def prologue(spec: ClusterSpec, environment: Path, log: Path) -> list[str]:
    """What the job's shell does before it starts the worker."""
    variables = shlex.quote(str(environment))
    # The site's choice of a disk is shell text, such as $SCRATCH.
    disk = dask.config.get(f"jobqueue.{spec.type}.local-directory", None)
    disk = disk or "${DASK_TEMPORARY_DIRECTORY:-${TMPDIR:-/tmp}}"
    lines = [
        *(f"export {name}={shlex.quote(value)}" for name, value in (ALLOCATOR | NO_WORKER_PAGES).items()),
        f"if [ -e {variables} ]; then . {variables}; fi",
        *(line for line in spec.setup if line.strip()),
        f'mkdir -p "{disk}"',
        f'DASK_TEMPORARY_DIRECTORY=$(mktemp -d "{disk}/{PREFIX}XXXXXXXX") || exit',
        "export DASK_TEMPORARY_DIRECTORY",
        """trap 'rm -rf "$DASK_TEMPORARY_DIRECTORY"' EXIT""",
        "trap 'exit 143' TERM",  # which waits for the worker, and so never frees a name that it imports from
    ]
    if spec.type == "htcondor":
        # Its script is a single line, in which a comment would swallow all that follows.
        words = " ".join(shell_word(spec, line) for line in lines)
        lines = [f"""eval "$(DOLLAR)(printf '%s\\n' {words})\""""]
    # The shell opens the log, since no quoting of a path is safe in every system's directives.
    return [f"exec >>{shell_word(spec, log)} 2>&1", *lines]


def _system_options(spec: ClusterSpec) -> dict[str, Any]:
    if spec.type == "htcondor":
        pairs = (line.partition("=") for line in spec.directives)
        settings = {name.strip(): value.strip() for name, _, value in pairs}
        return {"disk": "1GB", "job_extra_directives": {"batch_name": "gosf"} | settings}
    assert spec.walltime is not None
    assert spec.memory is not None
    seconds, minutes = math.ceil(spec.walltime), math.ceil(spec.walltime / 60)
    requests, replaced = _REQUESTS[spec.type](" ".join(["", *spec.directives]), spec.threads, spec.memory)
    skipped_by_site = dask.config.get(f"jobqueue.{spec.type}.job-directives-skip", None) or []
    options: dict[str, Any] = {
        "queue": spec.queue,
        "account" if spec.type in ("slurm", "pbs") else "project": spec.account,
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *requests, *spec.directives],
        # None leaves the choice to the site's Dask settings.
        "job_directives_skip": [*skipped_by_site, *replaced] if replaced else None,
    }
    if spec.type == "lsf":
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
    return options


# Sites differ in how memory and cores must be asked for, so our requests give way to any in the file's directives.
# Each function takes those directives, and gives the lines to add and the parts of dask-jobqueue's lines to drop.
_Requests = tuple[list[str], list[str]]


def _slurm(given: str, threads: int, memory: int) -> _Requests:
    return [], ["--mem="] if re.search(r"\s--mem(-per-[cg]pu)?[=\s]", given) else []


def _pbs(given: str, threads: int, memory: int) -> _Requests:
    requests = ["-S /bin/bash"]  # else the user's login shell, which may be csh
    named = set(re.findall(r"(?:\s-l|[\s,])(select|nodes|ncpus|mem)=", given))
    if named and "select" not in named:  # PBS refuses these beside a select statement
        requests += [] if named & {"nodes", "ncpus"} else [f"-l ncpus={threads}"]
        requests += [] if "mem" in named else [f"-l mem={math.ceil(memory / 2**20)}MB"]
    return requests, ["-l select="] if named else []


def _grid_engine(given: str, threads: int, memory: int) -> _Requests:
    def size(amount: float) -> str:
        return f"{amount / 10**9:.0f}G" if amount % 10**9 == 0 else f"{math.ceil(amount / 2**20)}M"

    requests = ["-S /bin/bash"]  # it may ignore the script's first line
    if threads > 1 and not re.search(r"\s-pe\s", given):
        requests.append(f"-pe smp {threads}")
    if not re.search(r"(mem|rss|h_data|ram|virtual_free|\bvf|\bmf)\w*=", given):
        # mem_free counts for each slot, but h_rss becomes the whole worker's limit as it stands.
        # h_vmem would limit addresses, of which Python reserves many.
        requests += [f"-l mem_free={size(memory / threads)}", f"-l h_rss={size(memory)}"]
    return requests, []


def _lsf(given: str, threads: int, memory: int) -> _Requests:
    requests = []
    if "rusage" not in given:  # -M is only a limit: without this, LSF may start many workers on a full node
        lsf = launcher("dask_jobqueue.lsf", "hpc")
        # "kb" stands for a site that sets no unit. Its limits are then in KB, but its reservations in MB.
        unit = dask.config.get("jobqueue.lsf.lsf-units", None) or lsf.lsf_detect_units().replace("kb", "mb")
        requests.append(f'-R "rusage[mem={lsf.lsf_format_bytes_ceil(memory, unit)}]"')
    return requests, ["#BSUB -M "] if re.search(r"\s-M\s*\d", given) else []


_REQUESTS = {"slurm": _slurm, "pbs": _pbs, "sge": _grid_engine, "lsf": _lsf}
