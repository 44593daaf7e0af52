"""Every ```sh and ```python block of the README and the manual runs, page by page, in order."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from commands import gosf, walk_through, with_gosf_on_path

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("io/*.md"), *ROOT.glob("examples/*.md")]
)
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def named(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    gosf("demo", "--out", folder)
    return folder


def run_shell(code):
    assert not re.search(r"\b(pytest|pip install)\b", code), "set-up commands belong in a ```console block"
    lines = [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
    commands = [words for words in lines if words]
    if all(words[0] == "gosf" for words in commands) and not re.search(r"[|<>$;&*~`]", code):
        for words in commands:  # in this process, which saves importing the package for each
            gosf(*words[1:])
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, env=with_gosf_on_path())


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=named)
def test_the_snippets_of_a_page_run(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {"__name__": "__main__"}
    if page == ROOT / "README.md":  # a newcomer has only what its set-up line wrote
        run_shell(re.search(r"&& (gosf demo.*)", text)[1])
    else:
        shutil.copytree(demo, tmp_path / "demo")
    for block in BLOCK.finditer(text):
        if block[1] == "sh":
            run_shell(block[2])
        else:
            lines_above = "\n" * text.count(
                "\n", 0, block.start(2)
            )  # so that a traceback points into the page
            exec(compile(lines_above + block[2], page, "exec"), namespace)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "data"), [("biobank.md", "mice"), ("scan.md", "yeast")])
def test_a_walk_through_prints_what_it_shows(page, data, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk_through(page, shared / "data" / data)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose)
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [(path.name, anchor) for path, anchor in targets if anchor and anchor not in anchors(path)] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
