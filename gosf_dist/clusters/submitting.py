"""Handing a job to a batch system, and reading its answer."""

import asyncio
import re
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

from distributed.core import Status

from gosf_dist.clusters.private import write_private

# A site's wrapper may print anything around the answer, and a wrong id would cancel another job.
_ANSWERS = {
    "slurm": r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>[\w.-]+))?",
    "pbs": r"^\s*(?P<id>\d+\.[\w.-]*[A-Za-z][\w.@-]*)\s*$",
    "sge": r"Your job (?P<id>\d+) \(.*\) has been submitted",
    "lsf": r"Job <(?P<id>\d+)> is submitted",
    "htcondor": r"submitted to cluster (?P<id>\d+)",
}
_TERSE = r"^\s*(?P<id>\d+)(?:;(?P<cluster>[\w.-]+)|(?:\.\d+){4})?\s*$"  # as with --parsable or -terse


class SubmissionError(RuntimeError):
    """The message has the batch system's own words."""


def careful_job(job_class: Any, system: str, private: Path, prologue: Callable[[Path], list[str]]) -> type:
    """dask-jobqueue's job, with its script in the folder `private`, and with all that the system answers.

    Each has a log of its own beside that folder, for which `prologue` gives the script's first lines.
    """

    def initialise(job: Any, *arguments: Any, **options: Any) -> None:
        job.log = private.with_name(f"worker-{uuid4().hex[:12]}.log")
        job.made, job.site_flags = time.monotonic(), []
        job_class.__init__(job, *arguments, job_script_prologue=prologue(job.log), **options)

    @contextmanager
    def job_file(job: Any) -> Iterator[str]:
        # dask-jobqueue frees a name in the shared temporary folder and reopens it, so another user can step in.
        script = private / f"job-{uuid4().hex}.sh"
        write_private(script, job.job_script())
        try:
            yield str(script)
        finally:
            script.unlink(missing_ok=True)

    async def submit(job: Any, script: str) -> str:
        # HTCondor notes the file's name in the job, and then expands any $$( in it.
        on_stdin = getattr(job, "use_stdin", system == "htcondor" and "$$(" in script)
        return await _submit(shlex.split(job.submit_command), Path(script), on_stdin)

    def job_id(job: Any, answer: str) -> str:
        found = _job_in(answer, system)
        if cluster := found.groupdict().get("cluster"):  # each of SLURM's clusters numbers its own jobs
            job.site_flags = [f"--clusters={cluster}"]
            job.cancel_command = shlex.join([job_class.cancel_command, *job.site_flags])
        return found["id"] + (".0" if system == "htcondor" else "")

    async def close(job: Any) -> None:
        await job_class.close(job)
        job.status = Status.closed  # left as it was, it can fail Dask's check on closing

    methods = {"job_file": job_file, "_submit_job": submit, "_job_id_from_submit_output": job_id}
    return type(job_class.__name__, (job_class,), methods | {"__init__": initialise, "close": close})


async def _submit(command: list[str], script: Path, on_stdin: bool) -> str:
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(*command, *([] if on_stdin else [script]), **pipes)
    streams = await process.communicate(script.read_bytes() if on_stdin else b"")
    output, errors = (stream.decode(errors="replace") for stream in streams)
    if process.returncode:
        reason = "\n".join(filter(None, (errors.strip(), output.strip())))
        raise SubmissionError(f"{command[0]} refused the job. Check the cluster file.\n{reason}")
    return f"{errors}\n{output}"


def _job_in(answer: str, system: str) -> re.Match[str]:
    found = list(re.finditer(_ANSWERS[system], answer, re.MULTILINE))
    found = found or list(re.finditer(_TERSE, answer, re.MULTILINE))
    if len({match["id"] for match in found}) != 1:
        raise SubmissionError(
            "The batch system's answer does not name one job, so none will be cancelled. Look for a job "
            f"called gosf in the queue, and cancel it by hand. The answer was:\n{answer.strip()}"
        )
    return found[0]
