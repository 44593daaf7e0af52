"""The command `gosf`: flags to calls, nothing else.

Modules here import the rest of the package inside their functions, so that `--help` answers at once.
"""

from typing import Any

import click

from gosf_dist import __version__
from gosf_dist.cli.analyses import assess, quantiles, scan, select
from gosf_dist.cli.demo import demo
from gosf_dist.cli.exits import exit_status
from gosf_dist.cli.predict import predict
from gosf_dist.cli.screen import messages
from gosf_dist.cli.status import status
from gosf_dist.cli.stores import convert, simulate
from gosf_dist.cli.validate import validate

EXAMPLES = """\b
Examples:
  gosf demo
  gosf select expression.tsv --samples samples.tsv --outcome status --out results
  gosf predict results new.tsv --out predictions.tsv
  gosf validate results new.tsv --samples new_samples.tsv --outcome status --out validated
  gosf assess expression.tsv --samples samples.tsv --outcome status --features genes.txt --out results
  gosf scan genotypes.bed --outcomes expression.tsv --out eqtl
  gosf convert expression.tsv.gz expression.zarr
  gosf select expression.zarr --samples samples.tsv --outcome status --cluster slurm.yaml --out results

`gosf COMMAND --help` lists a command's flags. The exit status is 0 whatever the verdict, 2 for bad input,
1 for another failure and 130 after Ctrl-C.
"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with exit_status(), messages():
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    commands=[demo, select, predict, validate, assess, scan, quantiles, convert, simulate, status],
    epilog=EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110},
)
@click.version_option(__version__, prog_name="gosf", message="%(prog)s %(version)s")
def main() -> None:
    """Does a model fit your outcome better than the best that chance could do on your matrix?"""
