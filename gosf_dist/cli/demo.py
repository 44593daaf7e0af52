"""`gosf demo`: a small made-up study, and `gosf select` on it."""

import shlex
import textwrap
from pathlib import Path

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.head_start import start_compiling
from gosf_dist.cli.inputs import Inputs
from gosf_dist.cli.place import Place
from gosf_dist.cli.run import Invocation
from gosf_dist.cli.screen import answer
from gosf_dist.errors import InputError
from gosf_dist.options import MAIN

DEMO_SAMPLES, GENES, SIGNALS = 150, 1000, 3


@click.command(cls=flags.Sectioned, epilog="\b\nExample:\n  gosf demo --out demo")
@flags.flag("--out", MAIN, "The folder for its files.", type=flags.FOLDER, default="gosf-demo")
@flags.flag("--eqtl", MAIN, "Only write the files of an eQTL study, for `gosf scan`.", is_flag=True)
@flags.quiet
def demo(out: Path, eqtl: bool) -> None:
    """Run `select` on a small made-up study, and write its report."""
    if eqtl:
        _write_eqtl_study(out)
        return
    start_compiling()
    matrix, sheet = out / "expression.tsv", out / "samples.tsv"
    matrix_text, sheet_text, planted = _study()
    _write_new({matrix: matrix_text.encode(), sheet: sheet_text.encode()})
    _say(f"A made-up study whose outcome depends on {', '.join(planted)}. Can they be told from chance?")
    answer("")
    inputs = Inputs((str(matrix),), (str(sheet),), outcome="outcome")
    command = (
        shlex.join(["gosf", "select", str(matrix), "--samples", str(sheet)]),
        "--outcome outcome --out results",
    )
    Invocation(inputs, Place(), out, dry_run=False, command=" ".join(command)).run(
        gosf_dist.select, {"rng": 0}
    )
    _say(f"Open {out / 'report.html'} in a browser. To do the same with your own files, adapt:")
    answer(f"  {command[0]} \\\n      {command[1]}")


def _write_eqtl_study(out: Path) -> None:
    from gosf_dist.cli.demo_eqtl import eqtl_files

    files = {out / name: text.encode() for name, text in eqtl_files().items()}
    _write_new(files)
    genotypes, expression, covariates = (shlex.quote(str(path)) for path in list(files)[:3])
    _say(
        f"Wrote to {out}: {', '.join(path.name for path in files)}. Every third gene has an eQTL. To map them:"
    )
    answer(f"  gosf scan {genotypes} --outcomes {expression} \\")
    answer(f"      --window 1Mb --samples {covariates} --covariates all --out map")


def _say(text: str) -> None:
    answer(textwrap.fill(text, 80, break_long_words=False, break_on_hyphens=False))


def _study() -> tuple[str, str, list[str]]:
    """The matrix and the sheet as text, and the planted genes. Age and batch have no effect."""
    import numpy as np

    from gosf_dist.api.simulation import simulated

    matrix, sheet, planted = simulated(DEMO_SAMPLES, GENES, n_signals=SIGNALS)
    survival = simulated(DEMO_SAMPLES, GENES, n_signals=SIGNALS, family="cox")[1]
    rng = np.random.default_rng(0)
    sheet["age"] = rng.integers(35, 80, DEMO_SAMPLES)
    sheet["batch"] = rng.choice(["A", "B", "C"], DEMO_SAMPLES)
    sheet["time"], sheet["event"] = survival["outcome"], survival["event"]
    text = {"sep": "\t", "lineterminator": "\n"}
    return matrix.T.to_csv(float_format="%.3f", **text), sheet.to_csv(float_format="%.4g", **text), planted


def _write_new(contents: dict[Path, bytes]) -> None:
    """A second demo finds its own files. Anything else under these everyday names is somebody's data."""
    from gosf_dist.io.files.atomic import write_files

    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and is not the demo's. Choose another folder with --out.")
    write_files(contents)
