"""What `select`, `assess`, `scan` and `quantiles` have in common: read, go where the work runs, call, write."""

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from gosf_dist.cli.flags import OF_ONE_OUTCOME
from gosf_dist.cli.head_start import start_compiling
from gosf_dist.cli.inputs import Inputs
from gosf_dist.cli.place import Place
from gosf_dist.cli.screen import answer
from gosf_dist.errors import warn, without_login
from gosf_dist.options import DECLARED, WHERE, Options

_MAIN_TABLES = {"scan": "scan.tsv", "null_quantiles": "quantiles.tsv", "validation": "scores.tsv"}


@dataclass(frozen=True)
class Invocation:
    inputs: Inputs
    place: Place
    out: Path | str | None  # a URL is text
    dry_run: bool
    command: str | None = None  # the one that repeats this run, if not the one that was typed

    @classmethod
    def taken_from(cls, flags: dict[str, Any], *also_reads: Path) -> "Invocation":
        """Take the shared flags out of `flags` and check them. The rest are the call's own options."""
        inputs = Inputs(
            **{field.name: flags.pop(field.name) for field in fields(Inputs) if field.name in flags}
        )
        place = Place(**{field.name: flags.pop(field.name) for field in fields(Place)})
        invocation = cls(inputs, place, flags.pop("out"), flags.pop("dry_run"))
        if invocation.out is None and not invocation.dry_run:
            raise click.UsageError("Missing option '--out', the folder for the results.")
        inputs.check(flags)
        place.check()
        if invocation.out is not None:
            from gosf_dist.io.files.locations import check_output_path

            files = [flags[name] for name, each in DECLARED.items() if each.metavar and name in flags]
            files = [
                file
                for file in (*inputs.outcomes, *files)
                if isinstance(file, str | Path) and os.path.exists(file)
            ]
            check_output_path(invocation.out, [*inputs.matrix, *inputs.samples, *files, *also_reads])
        return invocation

    def run(self, call: Callable[..., Any], options: dict[str, Any]) -> None:
        from gosf_dist.cli.destinations import output_folder

        self.place.keep_client_small()
        with self.place.settings():
            if self.dry_run:
                answer(str(self._plan(self.inputs.arguments(options))))
                return
            assert self.out is not None
            if call.__name__ != "validation":
                start_compiling()
            with output_folder(self.out, _MAIN_TABLES.get(call.__name__, "selected.tsv")) as folder:
                told = self._run_in(folder, call, options)
        answer(told)

    def _run_in(self, folder: Path, call: Callable[..., Any], options: dict[str, Any]) -> str:
        """Returns the answer for the terminal."""
        data, out = self.inputs.arguments(options), without_login(str(self.out))
        if self.place.promised is not None and options.get("null") is None:
            # What would be refused anyway should not first cost a wait in the queue.
            self._plan({"max_size": 1} | data if "features" in data else data)
        from gosf_dist.cli.destinations import takes_one_table
        from gosf_dist.records.fields import Record
        from gosf_dist.report.outputs import summary_in, write_outputs
        from gosf_dist.report.terminal import describe, wrapped

        earlier = summary_in(folder)
        if foreseen := bool(earlier) and self._is_another_question(earlier, data):
            warn(
                f"This run replaces the earlier result in {out}, for {_subject(earlier)}. "
                "To keep that, stop now and choose another --out."
            )
        with self.place.client(folder) as client:
            result = call(**data, checkpoint=folder / "checkpoint", client=client)
            if isinstance(result, Record):
                result = replace(result, command=self.command or repeating_command())
            written = write_outputs(result, folder)
        # Another event column, or another sheet's column of the same name, shows only in the result.
        if earlier and not foreseen and earlier.get("outcome") != summary_in(folder).get("outcome"):
            warn(f"This run replaces the earlier result in {out}, for {_subject(earlier)}.")
        if takes_one_table(self.out or ""):
            return describe(result)
        files = wrapped(f"Wrote to {out}: {', '.join(path.name for path in written)}", "")
        return "\n".join([describe(result), "", *files])

    def _is_another_question(self, earlier: dict[str, Any], data: dict[str, Any]) -> bool:
        outcome, inputs = earlier.get("outcome") or {}, self.inputs
        chosen = {name: data.get(name) for name in OF_ONE_OUTCOME}
        return (
            outcome.get("name") != inputs.outcome
            or Path(earlier.get("source") or "").stem != Path(data["X"].origin or "").stem
            or any(value not in (None, "auto", outcome.get(name)) for name, value in chosen.items())
        )

    def _plan(self, data: dict[str, Any]) -> object:
        from gosf_dist.api.planning import plan_on
        from gosf_dist.engine.running.runners import runner_for
        from gosf_dist.study import settings

        if "alpha" in data:
            settings.level(data["alpha"], data["replicates"])
        options = Options.among(({"max_size": len(data["features"])} if "features" in data else {}) | data)
        job = data["X"], options, data.get("y"), data.get("Y")
        if (resources := self.place.promised) is not None:
            return plan_on(resources, *job)
        with self.place.client(self.out if isinstance(self.out, Path) else Path()) as client:
            return plan_on(runner_for(client).resources(), *job)


def _subject(summary: dict[str, Any]) -> str:
    outcome = summary.get("outcome") or {}
    subject = (
        f"the outcome {outcome.get('name')!r}"
        if outcome
        else "a scan"
        if "n_outcomes" in summary
        else "no outcome"
    )
    if outcome.get("case") is not None:
        subject += f" ({outcome['case']!r} against {outcome.get('control')!r})"
    return f"{subject} and the matrix {summary.get('source')!r}"


def repeating_command() -> str:
    """Where it ran and where it wrote change no result, so they are left out, and equal runs give equal files."""
    context = click.get_current_context()
    words = ["gosf", str(context.command.name)]
    for parameter in context.command.params:
        name = str(parameter.name)
        if name in ("out", "dry_run", "quiet") or getattr(parameter, "section", None) == WHERE:
            continue
        if name != "rng" and context.get_parameter_source(name) is click.core.ParameterSource.DEFAULT:
            continue
        given = context.params[name]
        for value in given if isinstance(given, tuple) else [given]:
            text = without_login(str(value))
            if isinstance(parameter, click.Argument):
                words.append(text)
            else:
                spelled = (parameter.secondary_opts if value is False else parameter.opts)[:1]
                words += spelled if isinstance(value, bool) else [*spelled, text]
    return shlex.join([*words, "--out", "results"])
