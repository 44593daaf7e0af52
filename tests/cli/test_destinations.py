"""`--out` as -, as a pipe and as a link, and one folder for two runs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import gosf

import gosf_dist as gd
from gosf_dist.io.files.atomic import write_files

SELECT = "select x.tsv --samples s.tsv --outcome outcome --max-size 2 --replicates 19".split()


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, sheet, _ = gd.simulated(40, 10, n_signals=1)
    X.T.to_csv("x.tsv", sep="\t")
    sheet.to_csv("s.tsv", sep="\t")


def pipe(name):
    os.mkfifo(name)
    return open(os.open(name, os.O_RDONLY | os.O_NONBLOCK), "rb")


def test_a_dash_or_a_pipe_gets_the_table_and_nothing_else():
    gosf(*SELECT, "--out", "out")
    gosf("predict", "out", "x.tsv", "--out", "risk.tsv")
    before, table = set(os.listdir()), Path("out/selected.tsv").read_text()
    printed = gosf(*SELECT, "--out", "-")
    assert printed.stdout == table
    assert "chance" in printed.stderr
    assert gosf("predict", "out", "x.tsv", "--out", "-", "--quiet").stdout == Path("risk.tsv").read_text()
    assert set(os.listdir()) == before
    with pipe("pipe") as reader:
        gosf(*SELECT, "--out", "pipe")
        assert reader.read().decode() == table


def test_links_and_pipes_in_the_folder_stay_what_they_are():
    os.symlink("elsewhere/run", "out")
    gosf(*SELECT, "--out", "out")
    table = Path("elsewhere/run/selected.tsv").read_bytes()
    for name in ("selected.tsv", "summary.json"):
        os.remove(f"out/{name}")
    os.symlink(Path("kept.tsv").absolute(), "out/selected.tsv")
    with pipe("out/summary.json") as reader:
        gosf(*SELECT, "--out", "out")
        assert b'"beats_chance"' in reader.read()
    assert Path("kept.tsv").read_bytes() == table
    assert (Path("out/selected.tsv").is_symlink(), Path("out/summary.json").is_fifo()) == (True, True)

    os.symlink("real.gosf", "link.gosf")
    gd.load("out").save("link.gosf")
    assert gd.load("real.gosf").features == gd.load("out").features


def test_a_failed_write_leaves_the_target_of_a_link_whole():
    def failing(file):
        file.write(b"half")
        raise RuntimeError

    os.symlink("s.tsv", "link")
    before = Path("s.tsv").read_bytes()
    with pytest.raises(RuntimeError):
        write_files({Path("link"): failing})
    assert Path("link").read_bytes() == before


def test_a_file_that_the_shell_opened_is_added_to():
    with open("log", "ab", buffering=0) as file:
        file.write(b"first\n")
        os.symlink(f"/dev/fd/{file.fileno()}", "descriptor")
        write_files({Path("descriptor"): b"second\n"})
    assert Path("log").read_bytes() == b"first\nsecond\n"


def test_a_second_run_in_the_same_folder_says_so_and_leaves_the_first_alone(monkeypatch):
    original, said = gd.select, []

    def select(**arguments):
        monkeypatch.setattr(gd, "select", original)
        os.symlink("out", "alias")
        said.append(gosf(*SELECT, "--seed", 5, "--out", "alias", status=2).stderr)
        return original(**arguments)

    monkeypatch.setattr(gd, "select", select)
    gosf(*SELECT, "--out", "out")
    assert f"Another run (process {os.getpid()} on" in said[0]
    assert "--seed 0" in gd.load("out").command
    assert [name for name in os.listdir("out") if name.startswith(".")] == []


def test_a_killed_run_does_not_keep_its_folder():
    os.mkdir("out")
    script = "import fcntl, os; fcntl.flock(f := open('out/.gosf-running', 'w'), fcntl.LOCK_EX); os._exit(9)"
    subprocess.run([sys.executable, "-c", script], check=False)
    gosf(*SELECT, "--out", "out")
    assert not Path("out/.gosf-running").exists()


def test_refused_input_leaves_no_folder():
    gosf(*SELECT, "--covariates", "absent", "--out", "new/out", status=2)
    assert not Path("new").exists()
