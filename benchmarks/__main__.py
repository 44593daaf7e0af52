"""python -m benchmarks [SECTION ...]: run on an idle machine, from the checkout. With no section, all run."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    biobank,
    combine,
    command,
    cost_model,
    hosts,
    lasso,
    null_table,
    polygenic,
    remote,
    scale,
    scan,
    scoring,
    signals,
    windows,
)

SECTIONS = {
    "null": null_table.paper_job,
    "quality": null_table.quality,
    "lasso": lasso.logistic_path,
    "command": command.whole_command,
    "workers": scale.two_workers,
    "streamed": scale.million_features,
    "scheduler": scale.many_blocks,
    "wide": command.wide,
    "tall": command.tall,
    "genotypes": biobank.beside_plink,
    "biobank": biobank.full_height,
    "variants": biobank.ten_million,
    "polygenic": polygenic.commands,
    "long": polygenic.beside_adelie,
    "alone": polygenic.one_thread,
    "linkage": biobank.quality,
    "outcomes": biobank.many_outcomes,
    "bytes": biobank.kernel,
    "hosts": hosts.traffic,
    "remote": remote.fetching,
    "combine": combine.atlas,
    "signals": signals.share,
    "scan": scan.eqtl,
    "yeast": scan.yeast,
    "scoring": scoring.beside_plink,
    "windows": windows.genome,
    "model": cost_model.check,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--data", type=Path, help="folder of published sets, each with expression.tsv.gz")
    parser.add_argument("--adelie", metavar="PYTHON", help="interpreter of an environment that has adelie")
    parser.add_argument("--hosts", metavar="SCRIPT", help="makes two private hosts: see hosts.py")
    parser.add_argument("--slow-server", metavar="SCRIPT", help="serves a folder with a delay: see remote.py")
    parser.add_argument("--scratch", type=Path, help="keeps the made-up stores (40 GB) between runs")
    options = parser.parse_args()
    # Some machines pin an old BLAS kernel, which would slow the yardstick and flatter us.
    if {"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & set(os.environ):
        usual = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
        os.execve(sys.executable, [sys.executable, "-m", "benchmarks", *sys.argv[1:]], usual)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        options.scratch = options.scratch or Path(folder)
        options.scratch.mkdir(parents=True, exist_ok=True)
        for name in options.sections or SECTIONS:
            print(f"\n## {name} (load average before: {os.getloadavg()[0]:.1f})", flush=True)
            for line in SECTIONS[name](options):
                print(line, flush=True)


if __name__ == "__main__":
    main()
