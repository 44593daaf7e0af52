"""The command against stand-ins for each batch system's programs, which answer as the real ones do."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from commands import gosf

PROGRAMS = {
    "slurm": ("sbatch", "scancel", "squeue"),
    "pbs": ("qsub", "qdel", "qstat"),
    "sge": ("qsub", "qdel", "qstat"),
    "lsf": ("bsub", "bkill", "bjobs"),
    "htcondor": ("condor_submit", "condor_rm", "condor_q"),
}
BANNER = "*** Maintenance on 2031-03-14, ticket 77; caf\\351 closed ***\\n2031\\n"
SECRET = "it's $ecret"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "m.zarr"
    gosf("simulate", path, "--n-samples", 30, "--n-features", 40)
    return path


@pytest.fixture
def submit(store, tmp_path, monkeypatch):
    """Runs the command until it gives up on its workers. `answer` and `state` are programs' shell text."""

    def run(system, answer, lines="", status=1, state="echo waiting"):
        keep = f'if [ $# = 0 ]; then cat; else cat "$1"; ls -ld "${{1%/*}}" >{tmp_path}/folder; fi >{tmp_path}/script'
        bodies = (f"{keep}\n{answer}", f'echo "$@" >>{tmp_path}/cancelled', state)
        (tmp_path / "bin").mkdir()
        for name, body in zip(PROGRAMS[system], bodies, strict=True):
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
        keys = {"workers": 1, "memory": "4GB", "walltime": "1h", "wait": "0.1s", "host": "127.0.0.1"}
        usual = "".join(f"{key}: {value}\n" for key, value in keys.items() if f"{key}:" not in lines)
        (tmp_path / "cluster.yaml").write_text(f"type: {system}\n{usual}{lines}")
        place = ["--cluster", tmp_path / "cluster.yaml", "--out", tmp_path / "out"]
        return gosf("quantiles", store, "--max-size", 1, *place, status=status).stderr

    return run


def cancelled(folder):
    return set((folder / "cancelled").read_text().splitlines()) if (folder / "cancelled").exists() else set()


@pytest.mark.parametrize(
    ("system", "answer", "expected"),
    [
        ("slurm", f"{BANNER}Submitted batch job 4242\\nYou have 9 jobs", "4242"),
        ("slurm", f"{BANNER}Submitted batch job 4242 on cluster west", "--clusters=west 4242"),
        ("slurm", "Quota: 93 of 100 used\\n4242", "4242"),
        ("pbs", f"{BANNER}4242.head-1.example.org", "4242.head-1.example.org"),
        ("sge", f'{BANNER}Your job 4242 ("gosf") has been submitted', "4242"),
        ("lsf", f"{BANNER}Job <4242> is submitted to queue <normal>.", "4242"),
        ("htcondor", f"{BANNER}1 job(s) submitted to cluster 4242.", "4242.0"),
    ],
)
def test_the_job_that_is_cancelled_is_ours_whatever_the_site_prints(
    system, answer, expected, submit, tmp_path
):
    assert "No worker came" in submit(system, f"printf '{answer}\\n'")
    assert cancelled(tmp_path) == {expected}
    if system != "lsf":
        assert (tmp_path / "folder").read_text().startswith("drwx------")


def test_an_answer_that_names_no_job_cancels_none(submit, tmp_path):
    said = submit("slurm", "echo Queued as ticket 77", status=2)
    assert "cancel it by hand" in said
    assert "ticket 77" in said
    assert cancelled(tmp_path) == set()


@pytest.mark.parametrize(("system", "stream"), [("lsf", ">&2"), ("lsf", ""), ("sge", "")])
def test_a_refusal_keeps_its_reason(system, stream, submit):
    said = submit(system, f"echo Bad queue name. Job not submitted. {stream}; exit 255", status=2)
    assert f"{PROGRAMS[system][0]} refused the job. Check the cluster file.\nBad queue name." in said


def test_the_jobs_that_were_accepted_are_cancelled_when_another_is_refused(submit, tmp_path):
    answer = f"mkdir {tmp_path}/first || exit 1; echo Submitted batch job 4242"
    submit("slurm", answer, "workers: 2\n", status=2)
    assert cancelled(tmp_path) == {"4242"}


@pytest.mark.parametrize(
    ("lines", "requests"),
    [
        ("", {"-l mem_free=4G", "-l h_rss=4G"}),
        ("threads: 8\n", {"-pe smp 8", "-l mem_free=477M", "-l h_rss=4G"}),
        ("threads: 4\ndirectives: [-pe shm 4, -l h_data=1G]\n", {"-pe shm 4", "-l h_data=1G"}),
    ],
)
def test_grid_engine_is_asked_for_memory_and_slots(lines, requests, submit, tmp_path):
    submit("sge", "echo 4242", lines)
    assert (
        set(re.findall(r"^#\$ (-pe .*|-l (?!h_rt).*)", (tmp_path / "script").read_text(), re.M)) == requests
    )


@pytest.mark.parametrize(
    ("system", "lines", "requests"),
    [
        ("slurm", "directives: [--mem-per-cpu=2G]", {"--mem-per-cpu=2G"}),
        ("slurm", "directives: [--mem-bind=local]", {"--mem=4G", "--mem-bind=local"}),
        ("pbs", "directives: [-l select=1:mem=5gb]", {"-l select=1:mem=5gb"}),
        ("pbs", "threads: 2\ndirectives: [-l mem=5gb]", {"-l ncpus=2", "-l mem=5gb"}),
        ("pbs", "directives: [-l nodes=1:ppn=1]", {"-l nodes=1:ppn=1", "-l mem=3815MB"}),
        ("lsf", "threads: 2", {"-M 4", '-R "rusage[mem=4]"'}),
        ("lsf", "directives: [-M 5, '-R rusage[mem=3]']", {"-M 5", "-R rusage[mem=3]"}),
    ],
)
def test_memory_is_asked_for_once(system, lines, requests, submit, tmp_path, monkeypatch):
    (tmp_path / "lsf.conf").write_text("LSF_UNIT_FOR_LIMITS=GB\n")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    submit(system, "echo 4242", lines)
    directives = re.findall(r"^#[A-Z]+ (.*)", (tmp_path / "script").read_text(), re.M)
    assert {line for line in directives if re.search("mem|-M|ncpus|nodes", line)} == requests


PBS_HISTORY = "[ $1 = -x ] || { echo qstat: 4242.head Job has finished, use -x or -H; exit 35; }; "
PBS_RECORD = r"printf 'Job Id: 4242.head\n    job_state = %s\n    %b\n' "


@pytest.mark.parametrize(
    ("system", "state", "said"),
    [
        (
            "pbs",
            PBS_RECORD + r"H 'comment = too many fai\n\tled attempts'",
            "held .* too many failed attempts",
        ),
        ("pbs", PBS_RECORD + "Q 'comment = Can Never Run: ncpus'", "cannot run: .* Can Never Run: ncpus"),
        ("pbs", PBS_HISTORY + PBS_RECORD + "F 'Exit_status = 271'", "ended .* Exit_status = 271\n.*no log"),
        ("pbs", PBS_RECORD + "H 'depend = afterok:7.head'", "No worker came.*\n.*depend = afterok"),
        ("pbs", "echo cannot connect to server; exit 1", "No worker came.*\n.*cannot connect"),
        ("lsf", "echo PSUSP - - Job was suspended by the user", "held .* suspended by the user"),
        ("lsf", "echo EXIT 130 TERM_MEMLIMIT -", "ended .* TERM_MEMLIMIT"),
        ("lsf", "echo PEND - - Not enough hosts", "No worker came.*\n.*Not enough hosts"),
        ("slurm", "echo 'PENDING in short (PartitionTimeLimit)'", "cannot run: .*PartitionTimeLimit"),
        ("slurm", "echo 'PENDING in short,long (PartitionTimeLimit)'", "No worker came"),
    ],
)
def test_only_a_job_that_cannot_start_ends_the_wait(system, state, said, submit, tmp_path):
    assert re.search(said, submit(system, "echo 4242", state=state))
    assert cancelled(tmp_path) == {"4242"}


@pytest.mark.parametrize("system", PROGRAMS)
def test_a_job_runs_its_setup_and_has_the_buckets_variables_and_a_private_folder(
    system, submit, tmp_path, monkeypatch
):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    worker = tmp_path / "worker"
    worker.write_text(
        '#!/bin/sh\nwhile [ "$1" != --local-directory ]; do shift || exit; done\n'
        f'printf "%s\\n" "$AWS_SECRET_ACCESS_KEY" "$GREETING" "$2" "$(ls -ld "$2")" >{tmp_path}/seen\n'
    )
    worker.chmod(0o755)
    setup = ["# the site's advice", "if true; then", '  export GREETING="it\'s $(echo me)"  # why', "fi"]
    setup += [f"export TMPDIR={tmp_path}/node"]
    lines = f"python: {worker}\nsetup: |\n" + "".join(f"  {line}\n" for line in setup)
    script = f"cat {tmp_path}/script"
    if system == "htcondor":  # the submit language doubles both kinds of quote, and expands $(...) itself
        script += r""" | sed -n "/^Arguments/{s/^[^']*'//; s/'\"$//; s/\"\"/\"/g; s/''/'/g; s/\$(DOLLAR)/$/g; p}" """
    submit(system, f'env -i PATH="$PATH" sh -c "$({script})"; echo 4242', lines)
    secret, greeting, folder, listing = (tmp_path / "seen").read_text().splitlines()
    assert (secret, greeting) == (SECRET, "it's me")
    assert (Path(folder).parent, listing[:10]) == (tmp_path / "node", "drwx------")
    assert not Path(folder).exists()
    assert "ecret" not in (tmp_path / "script").read_text()
    assert subprocess.run(["grep", "-r", "ecret", tmp_path / "out"]).returncode == 1
