"""What another user of the machine can do to a run that this test starts, and what a run contacts."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from commands import GOSF, eventually, gosf, started
from cryptography import x509

# The stranger loads Python as we do, since it may lie in a folder that only we can enter.
BECOME_STRANGER = """
if os.getuid() == 0:
    os.setgroups([]), os.setgid(65534), os.setuid(65534)
"""
PLANT = f"""
import os, pathlib, sys
{BECOME_STRANGER}
os.umask(0)
shared = pathlib.Path(sys.argv[1])
(shared / "dask-scratch-space").mkdir()
for module in ("jinja2", "matplotlib", "numba", "scipy", "threadpoolctl"):
    (shared / f"dask-scratch-space/{{module}}.py").write_text(f"open('{{shared}}/imported', 'w')")
"""
KNOCK = f"""
import asyncio, encodings.idna, json, os, ssl, sys
import dask, distributed
from distributed.core import rpc

async def answers(address, **options):
    try:
        async with rpc(address, timeout=1, connection_args=options) as server:
            return bool(await asyncio.wait_for(server.identity(), 5))
    except OSError:
        return False

async def main(keys, ports):
    own = distributed.Security.temporary().get_connection_args("client")
    own["ssl_context"].verify_mode = ssl.CERT_NONE
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        assert await answers(scheduler.address), "a door without a lock must open to this knock"
{BECOME_STRANGER.replace(chr(10), chr(10) + "    ")}
    ways = [(f"tcp://127.0.0.1:{{port}}", {{}}) for port in ports]
    ways += [(f"tls://127.0.0.1:{{port}}", own) for port in ports]
    opened = await asyncio.gather(*(answers(address, **options) for address, options in ways))
    print(json.dumps({{
        "opened": [address for (address, _), done in zip(ways, opened) if done],
        "read": [key for key in keys if os.access(key, os.R_OK)],
    }}))

asyncio.run(main(*json.loads(sys.argv[1])))
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    gosf("simulate", folder / "m.zarr", "--n-samples", 60, "--n-features", 200, "--family", "gaussian")
    return [folder / "m.zarr", "--samples", folder / "m.samples.tsv", "--outcome", "outcome", "--max-size", 2]


@pytest.fixture(scope="module")
def run(study, tmp_path_factory):
    """`--workers 1` at work on an endless job, with a temporary folder where a stranger has left modules."""
    with tempfile.TemporaryDirectory() as shared:
        os.chmod(shared, 0o1777)
        subprocess.run([sys.executable, "-c", PLANT, shared], check=True)
        out, variables = tmp_path_factory.mktemp("out"), os.environ | {"TMPDIR": shared}
        job = ["--replicates", 10**6, "--workers", 1, "--out", out]
        with started(*GOSF, "select", *study, *job, env=variables) as process:
            line = next(line for line in process.stderr if "gosf status" in line)
            eventually(lambda: list(out.glob("checkpoint/*/batch-*")) or process.poll() is not None)
            family = [process, *process.children(recursive=True)] if process.poll() is None else []
            sockets = [found for member in family for found in member.net_connections()]
            yield SimpleNamespace(
                process=process,
                shared=Path(shared),
                words=shlex.split(line.partition("gosf ")[2]),
                listening=[found.laddr for found in sockets if found.status == psutil.CONN_LISTEN],
            )


def test_modules_left_in_dasks_shared_folder_are_not_imported(run):
    assert not (run.shared / "imported").exists()
    assert run.process.poll() is None, run.process.stderr.read()
    ours = [path for path in run.shared.iterdir() if path.name != "dask-scratch-space"]
    assert any(any(path.glob("dask-scratch-space/worker-*")) for path in ours)
    assert {path.stat().st_mode & 0o077 for path in ours} == {0}


def test_no_port_of_the_run_admits_a_stranger(run, tmp_path):
    assert len(run.listening) >= 3  # scheduler, nanny and worker
    assert {address.ip for address in run.listening} == {"127.0.0.1"}
    keys = [word for word in run.words if word.endswith(".pem")]
    task = json.dumps([keys, [address.port for address in run.listening]])
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    found = json.loads(subprocess.check_output([sys.executable, "-c", KNOCK, task], env=variables))
    assert found["opened"] == []
    assert found["read"] == ([] if os.getuid() == 0 else keys)


def test_no_port_of_the_run_serves_a_page(run):
    browser, refused = urllib.request.build_opener(urllib.request.ProxyHandler({})), 0
    for address in run.listening:
        for page in ("json/identity.json", "info/main/logs.html", "metrics", "health", "status"):
            with pytest.raises(OSError) as error:  # noqa: PT011
                browser.open(f"http://127.0.0.1:{address.port}/{page}", timeout=30)
            refused += isinstance(error.value, urllib.error.HTTPError)
    assert refused, "Dask has HTTP servers, and they were not reached"


def test_the_printed_status_line_works_as_it_stands_and_with_the_address_alone(run, monkeypatch):
    assert "Workers: 1" in gosf(*run.words).stdout
    monkeypatch.setattr(tempfile, "tempdir", str(run.shared))
    assert "of 1,000,000 replicates" in gosf(*run.words[:3]).stdout
    if os.getuid() == 0:
        monkeypatch.setattr(os, "getuid", lambda: 65534)
        assert "uses TLS" in gosf(*run.words[:3], status=2).stderr


def test_the_runs_certificate_suits_a_node_whose_clock_is_a_day_behind(run):
    certificate = x509.load_pem_x509_certificate(Path(run.words[4]).read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


def test_a_stopped_run_leaves_no_keys(run):
    run.process.terminate()
    assert run.process.wait(60) == 143
    assert [path.name for path in run.shared.iterdir()] == ["dask-scratch-space"]


WATCHED = """
import sys
from gosf_dist.cli import main

def watch(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto", "socket.sendmsg") or event.startswith("socket.get"):
        if event != "socket.gethostname":
            print("NETWORK", event, arguments, file=sys.stderr)

sys.addaudithook(watch)
if sys.argv[1] == "control":
    import socket
    socket.socket().bind(("127.0.0.1", 0))
else:
    main()
"""


def test_a_default_run_on_local_files_opens_no_connection(study, tmp_path):
    def network_use(*arguments):
        command = [sys.executable, "-c", WATCHED, *map(str, arguments)]
        # Python's audit hooks miss what compiled libraries do, and strace does not.
        trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,listen,sendto,sendmsg"]
        works = shutil.which("strace") and not subprocess.run([*trace, "true"]).returncode
        finished = subprocess.run([*(trace if works else []), *command], capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        return re.findall(r".*(?:NETWORK|AF_INET).*", finished.stderr)

    assert network_use("control")
    assert network_use("select", *study, "--replicates", 39, "--out", tmp_path) == []
    assert (tmp_path / "report.html").exists()
