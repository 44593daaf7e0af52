"""Running `gosf` from tests: in this process where that will do, else as a user's shell would."""

import os
import re
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from gosf_dist.cli import main

GOSF = [sys.executable, "-m", "gosf_dist"]


def gosf(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def walk_through(page, data):
    """Run a page's commands here, on these published files. It must print what the page shows."""
    for file in data.glob("*.tsv*"):
        Path(file.name).symlink_to(file)
    text = (Path(__file__).resolve().parents[1] / "docs" / page).read_text()
    blocks = re.findall(r"(?ms)^```(bash|py|text)\n(.*?)^```", text)
    commands = [code.replace("\\\n", "").split()[1:] for kind, code in blocks if kind == "bash"]
    printed = "".join(gosf(*words).output for words in commands)
    shown = [
        line.removesuffix(" ...") for kind, code in blocks if kind == "text" for line in code.splitlines()
    ]
    assert shown
    assert [line for line in shown if line not in printed] == []
    return blocks


def with_gosf_on_path(**variables):
    """The environment of a user who has activated this installation."""
    return os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]} | variables


@contextmanager
def started(*command, **options):
    """A process that leads a group of its own, like a shell's foreground job. It never outlives the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([str(word) for word in command], start_new_session=True, **pipes | options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()


def eventually(condition, seconds=120):
    """The first true value of `condition()`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value
