"""Asking a batch system what has become of a job.

Only a known answer counts as final. A server that is slow, or that words things differently, leaves the job waiting.
"""

import re
import subprocess
from collections.abc import Callable
from enum import Enum, auto
from pathlib import Path

from gosf_dist.clusters.delays import Delay

ANSWER_SECONDS = 20
LOG_LINES = 8


class State(Enum):
    WAITING = auto()  # or running, or unknown
    STUCK = auto()
    ENDED = auto()


def job_delay(system: str, job_id: str, flags: list[str], log: Path) -> Delay:
    """`flags` choose among a site's clusters."""
    try:
        state, words = _SYSTEMS[system](job_id, *flags)
    except (OSError, subprocess.TimeoutExpired) as error:
        return Delay(f"The state of job {job_id} is not known: {error}")
    words = " ".join(words.split())
    if state is State.WAITING:
        return Delay(f"Job {job_id} has no worker yet: {words}")
    if state is State.STUCK:
        remedy = "Correct the cluster file, or show this to the cluster's administrator."
        return Delay(f"Job {job_id} is held or cannot run: {words}\n{remedy}", final=True)
    return Delay(f"Job {job_id} ended before its worker came: {words}\n{_last_words(log)}", final=True)


def _last_words(log: Path) -> str:
    try:
        lines = log.read_text(errors="replace").splitlines()[-LOG_LINES:]
    except OSError:
        return f"It wrote no log. If nobody cancelled it, check that the nodes can write to {log.parent}."
    ending = "".join(f"\n  {line}" for line in lines) or " nothing"
    return f"Check 'python', 'setup' and 'memory' in the cluster file. {log} ends with:{ending}"


def _ask(*command: str) -> str:
    # In a session of its own, it is not ended by Ctrl-C halfway through an answer.
    done = subprocess.run(
        command, input=b"", capture_output=True, timeout=ANSWER_SECONDS, start_new_session=True
    )
    return (done.stdout + done.stderr).decode(errors="replace")


def _state(answer: str, *, ended: str, stuck: str) -> State:
    if re.search(ended, answer, re.MULTILINE):
        return State.ENDED
    return State.STUCK if re.search(stuck, answer, re.MULTILINE) else State.WAITING


def _slurm(job_id: str, *flags: str) -> tuple[State, str]:
    answer = _ask(
        "squeue", *flags, "--noheader", "--states=all", f"--jobs={job_id}", "--format=%T in %P (%r)"
    )
    ended = (
        r"^(COMPLETED|FAILED|CANCELLED|TIMEOUT|OUT_OF_MEMORY|NODE_FAIL|BOOT_FAIL|DEADLINE) |Invalid job id"
    )
    held = r"\(.*([Hh]eld|DependencyNeverSatisfied|BadConstraints)"
    # With several partitions, a limit may be that of only one.
    too_large = r" in [^,\s]+ \((PartitionTimeLimit|\w+PerJob)"
    return _state(answer, ended=ended, stuck=f"{held}|{too_large}"), answer


def _pbs(job_id: str) -> tuple[State, str]:
    answer = _ask("qstat", "-f", job_id)
    if "Job has finished" in answer:
        answer += _ask("qstat", "-x", "-f", job_id)
    answer = answer.replace("\n\t", "")  # long values are folded
    words = "; ".join(
        re.findall(r"^ *((?:job_state|comment|[Ee]xit_status|depend) = .*)", answer, re.MULTILINE)
    )
    # A job that waits for another is shown as held too.
    stuck = r"job_state = H(?!.*depend =)|Can Never Run"
    state = _state(words or answer, ended=r"job_state = [FC]|Job has finished|Unknown Job Id", stuck=stuck)
    return state, words or answer


def _grid_engine(job_id: str) -> tuple[State, str]:
    answer = _ask("qstat", "-j", job_id)
    if "do not exist" in answer:
        return State.ENDED, answer
    listed = re.search(rf"^ *{job_id} +\S+ +\S+ +\S+ +(\w+)", _ask("qstat"), re.MULTILINE)
    if listed is None:
        return State.WAITING, "qstat does not list it"
    reasons = re.findall(r"^(?:error reason|scheduling info).*(?:\n .*)*", answer, re.MULTILINE)
    held = "h" in listed[1] and "jid_predecessor_list:" not in answer
    state = State.STUCK if held or "E" in listed[1] else State.WAITING
    return state, "; ".join([f"state {listed[1]}", *reasons])


def _lsf(job_id: str) -> tuple[State, str]:
    answer = _ask("bjobs", "-noheader", "-o", "stat exit_code exit_reason pend_reason", job_id)
    return _state(answer, ended=r"^(EXIT|DONE)\b|> is not found", stuck=r"^PSUSP\b"), answer


def _htcondor(job_id: str) -> tuple[State, str]:
    answer = _ask("condor_q", job_id, "-af:l", "JobStatus", "HoldReasonCode", "HoldReason")
    answer = answer.strip() or _ask(
        "condor_history",
        job_id,
        "-limit",
        "1",
        "-af:l",
        "JobStatus",
        "ExitCode",
        "ExitSignal",
        "RemoveReason",
    )
    # Removed or completed; and held, unless only while its files are copied.
    state = _state(answer, ended=r"JobStatus = [34]\b", stuck=r"JobStatus = 5 (?!HoldReasonCode = 16\b)")
    return state, re.sub(r"\w+ = undefined", "", answer).replace("JobStatus = 1", "idle")


_SYSTEMS: dict[str, Callable[..., tuple[State, str]]] = {
    "slurm": _slurm,
    "pbs": _pbs,
    "sge": _grid_engine,
    "lsf": _lsf,
    "htcondor": _htcondor,
}
