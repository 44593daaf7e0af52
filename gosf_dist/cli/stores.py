"""`gosf convert` and `gosf simulate`, which write the project's Zarr store."""

from pathlib import Path
from typing import Any

import click

from gosf_dist.cli import flags
from gosf_dist.cli.flags import choice, count, flag
from gosf_dist.cli.place import Place
from gosf_dist.cli.screen import answer
from gosf_dist.engine.progress import advance
from gosf_dist.options import MAIN

overwrite = flag("--overwrite", MAIN, "Replace an existing store.", is_flag=True)


@click.command(cls=flags.Sectioned, epilog="\b\nExample:\n  gosf convert counts.tsv.gz counts.zarr")
@flags.matrix
@click.argument("store", metavar="OUTPUT.zarr")
@flag("--samples", MAIN, "A sample sheet, whose ids settle the orientation.", metavar="SHEET", multiple=True)
@flags.id_column(MAIN)
@flags.layout(MAIN)
@overwrite
@flags.place
def convert(
    matrix: tuple[str, ...],
    store: str,
    samples: tuple[str, ...],
    id_column: tuple[str, ...],
    layer: str | None,
    orientation: str | None,
    anonymous: bool,
    overwrite: bool,
    **where: Any,
) -> None:
    """Copy a matrix into a Zarr store that is quick to sweep.

    Memory stays bounded whatever the size. It pays for a matrix that is large, or used more than once.
    Several files with the same samples become one store. Genotypes take 2 bits each.
    """
    from gosf_dist.engine.matrix.copying import spread_over
    from gosf_dist.engine.running.runners import runner_for
    from gosf_dist.io.files.locations import anonymously, check_output_path
    from gosf_dist.io.matrix.several import files_named
    from gosf_dist.io.open import open_with_sheets
    from gosf_dist.io.zarr.encodings import DOSAGES, GENOTYPES
    from gosf_dist.io.zarr.store import check_store_path, write_store

    if store == "-":
        raise click.UsageError("A store is a folder, so it cannot go to standard output. Give a path.")
    place = Place(**where)
    place.check()
    with anonymously(anonymous):
        files = files_named(matrix) or ()
    check_output_path(store, [*(file.label for file in files), *samples])
    check_store_path(store, overwrite=overwrite)
    with anonymously(anonymous):
        opened, _ = open_with_sheets(
            matrix, samples, layer=layer, orientation=orientation, id_columns=id_column
        )
    with place.client(Path(f"{Path(store).name if '://' in store else store}.logs")) as client:
        spread = spread_over(runner_for(client), opened.cells)
        written = write_store(
            opened,
            store,
            overwrite=overwrite,
            progress=lambda *done: advance("Converting", *done),
            spread=spread,
        )
    form = {GENOTYPES: "2-bit genotypes", DOSAGES: "8-bit dosages"}.get(written.name, opened.dtype)
    answer(f"Wrote {store}: {opened.shape[0]:,} samples x {opened.shape[1]:,} features, {form}.")


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Example:
  gosf simulate big.zarr --n-samples 1000 --n-features 200000
  gosf select big.zarr --samples big.samples.tsv --outcome outcome --out results
""",
)
@click.argument("store", metavar="OUTPUT.zarr")
@count("--n-samples", MAIN, "Samples.", least=2, required=True)
@count("--n-features", MAIN, "Features.", required=True)
@count("--n-signals", MAIN, "Features that the outcome depends on.", least=0, default=5)
@flag("--design", MAIN, "How features are correlated.", type=choice(*flags.DESIGNS), default="genes")
@flag("--family", MAIN, "The kind of outcome.", type=flags.FamilyChoice(), default="logistic")
@count("--seed", MAIN, "The same seed gives the same data.", least=0, default=0)
@overwrite
def simulate(store: str, **options: Any) -> None:
    """Make up a study of any size, with planted features.

    Also writes OUTPUT.samples.tsv, with the column `outcome` (and `event` for cox).
    """
    from gosf_dist.api import simulation

    planted = simulation.simulate(store, **options)
    answer(f"Wrote {store} and {simulation.sheet_path(store)}.\nPlanted: {' '.join(planted) or 'none'}")
